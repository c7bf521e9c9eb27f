"""The one layer of a stationary problem."""

from contextlib import suppress

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.obstacles import Obstacles
from hjbstop.scheme.implicit.stationary import Stationary
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.search.hamiltonian import hamiltonian_of
from hjbstop.scheme.time.discretise import discretise
from hjbstop.scheme.time.march import Layer

_FEW_CELLS = 24  # across a mesh that is solved from no guess at all


def steady_layer(method: Method, options: Options, n: Level) -> tuple[Layer, int]:
    """With the number of linear systems that were solved on this mesh."""
    discretisation = method.discretisation
    problem, mesh, controls = discretisation.problem, discretisation.mesh, discretisation.controls
    u, policy = _guess(method, options, n), Policy(len(mesh.points), controls)
    u[discretisation.fixed] = discretisation.lateral_data(method.clock).at(0)
    Obstacles(problem, mesh.points, controls, method.clock).clip(0, u)
    stationary = Stationary(method, hamiltonian_of(method))
    stationary.solve(u, policy)
    return Layer(0, u, policy), stationary.iteration.rounds


def _guess(method: Method, options: Options, n: Level) -> Floats:
    """The solution on a coarser mesh: policy iteration moves a front or a free boundary by one cell a round."""
    problem, mesh = method.discretisation.problem, method.discretisation.mesh
    is_linear = len(method.discretisation.controls) == 1 and not (problem.obstacle or problem.controls.is_continuous)
    # An interpolated layer is flat between its nodes, and there an unbounded noise would run away.
    is_bounded = all(interval.is_bounded for interval in problem.controls.searched().values())
    if not is_linear and is_bounded and mesh.domain.size / mesh.h > _FEW_CELLS and np.max(n) > 1:
        coarser = tuple(-(-k // 2) for k in n) if isinstance(n, tuple) else -(-n // 2)
        with suppress(InputError, RunError):  # this level will say so, if it is at fault too
            coarse = options.build(*discretise(problem, options, coarser, None))
            return coarse.discretisation.mesh.interpolate(steady_layer(coarse, options, coarser)[0].values, mesh.points)
    return np.zeros(len(mesh.points))
