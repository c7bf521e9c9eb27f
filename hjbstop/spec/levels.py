"""The levels of a case, their time steps, and the tolerances that call for more."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hjbstop.answers.tolerances import Tolerance, Tolerances
from hjbstop.base import limits
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.expr.scope import Scope
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.problem import Problem
from hjbstop.scheme.time.step_law import StepLaw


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
        if fineness[k] <= fineness[k - 1] and levels[k] != levels[k - 1]:
            raise InputError(f"levels go from coarse to fine, but {levels[k]} follows {levels[k - 1]}", (*key, k))
    return levels


def require_refinement(levels: list[Level], steps: list[int | StepLaw | None], has_tolerance: bool) -> None:
    """A level may repeat the one before, if it has more steps."""
    for k in (k for k in range(1, len(levels)) if levels[k] == levels[k - 1]):
        before, after = steps[k - 1 : k + 1]
        if not (isinstance(before, int) and isinstance(after, int) and before < after):
            cause = f"levels go from coarse to fine, but {levels[k]} follows {levels[k]}"
            raise InputError(f"{cause}; to refine in time alone, list `time.steps` that grow", ("mesh", "levels", k))
        if has_tolerance:
            raise InputError("refining in time alone cannot meet it, since the error in space stays", ("tolerance",))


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


def read_tolerances(spec: Mapping[str, Any], scope: Scope) -> Tolerances | None:
    keys = {
        name: ("probes", name, "tolerance")
        for name, probe in spec.get("probes", {}).items()
        if isinstance(probe, Mapping) and "tolerance" in probe
    }
    own = {name: _read_tolerance(spec["probes"][name]["tolerance"], scope, key) for name, key in keys.items()}
    common = _read_tolerance(spec["tolerance"], scope, ("tolerance",)) if "tolerance" in spec else None
    return Tolerances(common, own) if common or own else None


def _read_tolerance(given: Any, scope: Scope, key: Key) -> Tolerance:
    is_relative = isinstance(given, str) and given.rstrip().endswith("%")
    size = scope.number(given.rstrip().removesuffix("%") if is_relative else given, key)
    if size <= 0:
        raise InputError(f"must be positive, not {size:g}", key)
    return Tolerance(size / 100 if is_relative else size, is_relative)
