"""The levels of a case, and their time steps."""

from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.expr.scope import Scope
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.rest import rests_beside_nodes
from hjbstop.problem.survey.sharpness import snaps_to_nodes
from hjbstop.scheme.methods.options import Options
from hjbstop.scheme.time.step_law import StepLaw

_COARSEST = {1: 25, 2: 8}  # cells, by the dimension: about the fewest that show the shape of a solution
_COARSEST_IN_SPACE = 4
_MOST_NODES = 2**24  # on a line or in a plane; in space the memory runs out first


def ladder(problem: Problem, options: Options, first: list[Level]) -> list[Level]:
    """The levels on which a tolerance is sought: the `first` ones, if any are given, and then ever twice as fine."""
    domain = problem.domain
    refines_a_file = domain.kind == "mesh" and not options.method.on_lattice
    levels = list(
        first or [options.first_n or (1 if refines_a_file else _COARSEST.get(domain.dimension, _COARSEST_IN_SPACE))]
    )
    # Twice as fine would cost 16 times as much or more, and waste most of a time limit.
    refined = sum(not axis.fixed_cells for axis in options.shape) if options.first_n else 0
    growth = 2 if refined <= 2 else 3 / 2 if refined <= 4 else 4 / 3
    # Nested levels could all move a feature of the data to the same node, and so hide that error.
    snaps = snaps_to_nodes(problem, options.stepping.is_explicit) or rests_beside_nodes(problem, options.shape)
    finest = _MOST_NODES ** (1 / min(domain.dimension, 2))
    while np.max(levels[-1]) < finest and len(levels) < limits.LEVELS:
        last = levels[-1]
        offset = len(levels) if snaps else 0
        levels.append(
            tuple(round(growth * k) + offset for k in last)
            if isinstance(last, tuple)
            else round(growth * last) + offset
        )
    return levels


def read_level(level: Any, scope: Scope, key: Key) -> Level:
    if isinstance(level, list | tuple):
        if not level:
            raise InputError("a level needs a number of cells for each axis", key)
        return tuple(read_count(entry, scope, (*key, k)) for k, entry in enumerate(level))
    return read_count(level, scope, key)


def read_count(formula: Any, scope: Scope, key: Key) -> int:
    value = scope.number(formula, key)
    if value < 1 or abs(value - round(value)) > 1e-9 * value:
        raise InputError(f"expected a positive whole number, not {value:g}", key)
    limits.require_at_most(value, 10**15, "cells or steps", key)
    return round(value)


def read_levels(entries: list[Any], scope: Scope) -> list[Level]:
    key = ("mesh", "levels")
    limits.require_at_most(len(entries), limits.LEVELS, "levels", key)
    levels = [read_level(entry, scope, (*key, k)) for k, entry in enumerate(entries)]
    fineness = [np.log(level).mean() for level in levels]
    for k in range(1, len(levels)):
        if fineness[k] <= fineness[k - 1]:
            raise InputError(f"levels go from coarse to fine, but {levels[k]} follows {levels[k - 1]}", (*key, k))
    return levels


def require_fitting_levels(problem: Problem, levels: list[Level], steps: int | StepLaw | None) -> None:
    with blame("mesh", "levels"):
        for n in levels if not problem.domain.is_box else ():
            single(n)
    if problem.is_stationary and steps is not None and not (isinstance(steps, StepLaw) and steps.gives_dt):
        raise InputError(
            "a stationary problem has no time steps; `dt` sets the length of the branches of `stopped`",
            ("time", "steps"),
        )


def read_step_law(steps: Any, dt: Any, scope: Scope) -> StepLaw | None:
    if steps is not None and dt is not None:
        raise InputError("give `steps` or `dt`, not both", ("time", "dt"))
    if steps is None and dt is None:
        return None
    name, formula = ("steps", steps) if dt is None else ("dt", dt)
    return StepLaw(LevelLaw(formula, scope, ("time", name)), gives_dt=dt is not None)


def read_steps(time: dict[str, Any], levels: int, scope: Scope) -> list[int | StepLaw | None]:
    steps = time.get("steps")
    key = ("time", "steps")
    if not isinstance(steps, list) or "dt" in time:
        return [read_step_law(steps, time.get("dt"), scope)] * levels
    if len(steps) != levels:
        raise InputError(f"needs one count for each of the {levels} levels, but has {len(steps)}", key)
    counts: list[int | StepLaw | None] = []
    for k, formula in enumerate(steps):
        counts.append(count := read_count(formula, scope, (*key, k)))
        limits.require_at_most(count, limits.STEPS, "time steps", (*key, k))
    return counts
