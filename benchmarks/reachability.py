"""The two-aircraft game in hj_reachability, which runs on JAX."""

import math
import time

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np

REFERENCE = -1.4644  # at the probe of configs/two-aircraft.yaml
PROBE = 10.0, -5.0, math.pi / 2


def two_aircraft(n: int, accuracy: str, cfl: float = 0.75) -> tuple[float, float]:
    """The error and the seconds, on n nodes along each axis. A first, very short, solve does the compiling."""
    box = hj.sets.Box(np.array([-6.0, -10.0, 0.0]), np.array([20.0, 10.0, 2 * math.pi]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (n, n, n), periodic_dims=2)
    separation = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 5
    tube = hj.solver.backwards_reachable_tube
    settings = hj.SolverSettings.with_accuracy(accuracy, hamiltonian_postprocessor=tube, CFL_number=cfl)
    dynamics = hj.systems.Air3d()
    hj.step(settings, dynamics, grid, 0.0, separation, -1e-6, progress_bar=False).block_until_ready()
    started = time.perf_counter()
    values = hj.step(settings, dynamics, grid, 0.0, separation, -2.8, progress_bar=False).block_until_ready()
    seconds = time.perf_counter() - started
    return abs(float(grid.interpolate(values, np.array(PROBE))) - REFERENCE), seconds
