"""One case of a study: a validated spec turned into a problem and its settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import choose, quoted
from hjbstop.expr.scope import Scope
from hjbstop.expr.tree import Node
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.problem.level_law import LevelLaw
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.problem.problem import Problem, named_scope
from hjbstop.scheme.methods.auto import choose_options
from hjbstop.scheme.time.step_law import StepLaw
from hjbstop.solution.derivatives import evaluate_quantity, read_quantity
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.model import ERROR_TIMES
from hjbstop.spec.resources import Resources, numbers
from hjbstop.spec.tree import Section, place_of
from hjbstop.spec.validate import validated

_OF_THE_PROBLEM = (
    *("terminal", "boundary", "exact", "obstacle", "controls", "optimize", "define", "coordinates"),
    *("regimes", "jumps", "impulses", "dates"),
)


class Probe(NamedTuple):
    point: Floats
    reference: float | None
    of: Node | None
    regime: int

    def read(self, snapshots: Snapshots) -> float:
        snapshots = snapshots.regime(self.regime)
        if self.of is None:
            return float(snapshots.value(self.point[None], 0.0)[0])
        if not np.isfinite(value := evaluate_quantity(self.of, snapshots, self.point[None], np.zeros(1))[0]):
            raise InputError("the formula of a probe is not finite there", ("probes",))
        return float(value)


class Case:
    def __init__(self, name: str, tree: Section, resources: Resources) -> None:
        self.name, self._tree, self._resources = name, tree, resources
        with self.locating():
            self.spec = spec = validated(tree).model_dump(by_alias=True, exclude_none=True)
            horizon, define = spec["time"]["horizon"], spec.get("define", {})
            domain = resources.domain(spec["domain"], named_scope(define, horizon))
            tables = {name: resources.table(name, table) for name, table in spec.get("tables", {}).items()}
            self.problem = Problem(
                domain,
                horizon,
                **spec["coefficients"],
                tables=tables,
                **{k: spec[k] for k in _OF_THE_PROBLEM if k in spec},
            )
            scope, cubature = self.problem.scope, spec["cubature"]
            if isinstance(cubature, dict):
                cubature = {part: numbers(values, scope, ("cubature", part)) for part, values in cubature.items()}
            self.options = choose_options(
                self.problem,
                spec["method"],
                cubature,
                spec["interpolation"],
                spec["linear_solver"],
                spec["extrapolate"],
                spec["time"].get("stepping"),
            )
            with blame("error", "times"):
                self.error_times = choose("choice", spec["error"]["times"], ERROR_TIMES)
            self.levels = _levels(spec["mesh"]["levels"], scope)
            self.steps = _steps(spec["time"], len(self.levels), scope)
            require_fitting_levels(self.problem, self.levels, self.steps[0])
            self.probes = {name: self._probe(name, probe) for name, probe in spec.get("probes", {}).items()}
            self.barrier, self.lifting = (
                self.problem.data_field(spec[key], (key,)) if key in spec else None for key in ("barrier", "lifting")
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.name, self._tree, self._resources), {"options": self.options}

    def place(self, key: Key) -> str:
        return place_of(self._tree, key)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file, the line and the case to any InputError raised inside."""
        try:
            yield
        except InputError as error:
            if not error.place:
                error.place = self.place(error.key)
                error.cause += f" (in the case {quoted(self.name)})" if self.name else ""
            raise

    def _probe(self, name: str, probe: Any) -> Probe:
        problem, key = self.problem, ("probes", name)
        at, reference = (probe["at"], probe.get("reference")) if isinstance(probe, dict) else (probe, None)
        regime = _count(probe.get("regime", 1) if isinstance(probe, dict) else 1, problem.scope, (*key, "regime"))
        if regime > len(problem.regimes):
            raise InputError(unknown_regime(regime, len(problem.regimes)), (*key, "regime"))
        problem = problem.regimes[regime - 1]
        point = np.atleast_1d(numbers(at, problem.scope, (*key, "at") if isinstance(probe, dict) else key))
        if len(point) != problem.domain.dimension:
            raise InputError(f"the point needs {problem.domain.dimension} coordinates, but has {len(point)}", key)
        if not problem.domain.contains(point[None])[0]:
            raise InputError(
                f"the probe at {problem.notation.describe(None, point, exactly=True)} is outside the domain", key
            )
        has_formula = isinstance(probe, dict) and probe.get("of", "u") != "u"
        of = read_quantity(probe["of"], (*key, "of"), problem.scope) if has_formula else None
        return Probe(
            point, None if reference is None else problem.scope.number(reference, (*key, "reference")), of, regime
        )


def read_level(level: Any, scope: Scope, key: Key) -> Level:
    if isinstance(level, list | tuple):
        if not level:
            raise InputError("a level needs a number of cells for each axis", key)
        return tuple(_count(entry, scope, (*key, k)) for k, entry in enumerate(level))
    return _count(level, scope, key)


def _count(formula: Any, scope: Scope, key: Key) -> int:
    value = scope.number(formula, key)
    if value < 1 or abs(value - round(value)) > 1e-9 * value:
        raise InputError(f"expected a positive whole number, not {value:g}", key)
    limits.require_at_most(value, 10**15, "cells or steps", key)
    return round(value)


def _levels(entries: list[Any], scope: Scope) -> list[Level]:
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


def _steps(time: dict[str, Any], levels: int, scope: Scope) -> list[int | StepLaw | None]:
    steps, key = time.get("steps"), ("time", "steps")
    if not isinstance(steps, list) or "dt" in time:
        return [read_step_law(steps, time.get("dt"), scope)] * levels
    if len(steps) != levels:
        raise InputError(f"needs one count for each of the {levels} levels, but has {len(steps)}", key)
    counts: list[int | StepLaw | None] = []
    for k, formula in enumerate(steps):
        counts.append(count := _count(formula, scope, (*key, k)))
        limits.require_at_most(count, limits.STEPS, "time steps", (*key, k))
    return counts
