"""From a problem and a level to nodes, controls and time layers."""

import numpy as np

from hjbstop.base.errors import InputError, blame
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.singular_walls import off_singular_walls
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.time.step_law import StepLaw, nominal_clock


def discretise(
    problem: Problem, options: Options, n: Level, steps: int | StepLaw | None
) -> tuple[Discretisation, Clock]:
    """The mesh and the controls of level n, and its nominal time layers."""
    with blame("mesh", "levels"):
        mesh = options.mesh(problem, n)
        if (mesh.part >= 0).all():
            raise InputError(f"the mesh of level {n} has no interior node; start from a finer level")
    controls = problem.controls.values(np.max(n), mesh.h)
    slack = mesh.relative_h**options.sharpness
    # An explicit step takes a control first, so the penalty of a forbidden one would spread.
    leaves_at_once = problem.can_leave_at_once and (
        problem.is_stationary or not (options.stepping.is_explicit or options.stepping.is_by_axis)
    )
    discretisation = Discretisation(off_singular_walls(problem, mesh), mesh, controls, slack, leaves_at_once)
    return discretisation, nominal_clock(problem, options, n, mesh.h, steps)
