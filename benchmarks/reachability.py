"""Reachable sets in hj_reachability, which runs on JAX."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import hj_reachability as hj
import jax.numpy as jnp
import numpy as np


def _box(lower: Sequence[float], upper: Sequence[float]) -> Any:
    return hj.sets.Box(jnp.array(lower), jnp.array(upper))


class _Car(hj.ControlAndDisturbanceAffineDynamics):
    def __init__(self) -> None:
        super().__init__("min", "max", _box([-1.0, -1.0], [1.0, 1.0]), _box([-0.3], [0.3]))

    def open_loop_dynamics(self, state: Any, time: float) -> Any:
        _, _, heading, speed = state
        return jnp.array([speed * jnp.cos(heading), speed * jnp.sin(heading), 0.0, 0.0])

    def control_jacobian(self, state: Any, time: float) -> Any:
        return jnp.array([[0.0, 0.0], [0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])

    def disturbance_jacobian(self, state: Any, time: float) -> Any:
        return jnp.array([[0.0], [0.0], [0.0], [-1.0]])


class _Quadrotor(hj.ControlAndDisturbanceAffineDynamics):
    def __init__(self) -> None:
        super().__init__("min", "max", _box([0.0, 0.0], [7.0, 7.0]), _box([0.0], [0.0]))

    def open_loop_dynamics(self, state: Any, time: float) -> Any:
        return jnp.array([state[2], state[3], 0.0, -10.0, state[5], 0.0])

    def control_jacobian(self, state: Any, time: float) -> Any:
        across, up = -jnp.sin(state[4]), jnp.cos(state[4])
        return jnp.array([[0.0, 0.0], [0.0, 0.0], [across, across], [up, up], [0.0, 0.0], [-1.0, 1.0]])

    def disturbance_jacobian(self, state: Any, time: float) -> Any:
        return jnp.zeros((6, 1))


class _Reach(NamedTuple):
    dynamics: type
    bounds: list[tuple[float, float]]
    periodic_axis: int
    radius: float  # of the target, in the first two coordinates
    horizon: float
    probe: tuple[float, ...]
    reference: float


_TURN = -math.pi, math.pi
_PROBLEMS = {
    "two-aircraft": _Reach(
        hj.systems.Air3d, [(-6, 20), (-10, 10), (0, 2 * math.pi)], 2, 5, 2.8, (10, -5, math.pi / 2), -1.4644
    ),
    "car": _Reach(_Car, [(-5, 5), (-5, 5), _TURN, (0, 3)], 2, 1, 1.0, (-4, 0, 0, 1), 1.65),
    "quadrotor": _Reach(
        _Quadrotor, [(-3, 3), (-4, 2), (-4, 4), (-4, 4), _TURN, (-4, 4)], 4, 1, 0.5, (0, -3, 0, 0, 0, 0), 1.5
    ),
}


def reachable_set(name: str, nodes: Sequence[int], accuracy: str, cfl: float = 0.75) -> tuple[float, float]:
    """The error at the probe, and the seconds. A first, very short, solve does the compiling."""
    problem = _PROBLEMS[name]
    box = hj.sets.Box(*np.array(problem.bounds, float).T)
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, nodes, periodic_dims=problem.periodic_axis)
    gap = jnp.linalg.norm(grid.states[..., :2], axis=-1) - problem.radius
    tube = hj.solver.backwards_reachable_tube
    settings = hj.SolverSettings.with_accuracy(accuracy, hamiltonian_postprocessor=tube, CFL_number=cfl)
    dynamics = problem.dynamics()
    hj.step(settings, dynamics, grid, 0.0, gap, -1e-6, progress_bar=False).block_until_ready()
    started = time.perf_counter()
    values = hj.step(settings, dynamics, grid, 0.0, gap, -problem.horizon, progress_bar=False).block_until_ready()
    seconds = time.perf_counter() - started
    return abs(float(grid.interpolate(values, np.array(problem.probe, float))) - problem.reference), seconds


def two_aircraft(n: int, accuracy: str, cfl: float) -> tuple[float, float]:
    return reachable_set("two-aircraft", (n, n, n), accuracy, cfl)
