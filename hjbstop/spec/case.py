"""One case of a study: a validated spec turned into a problem and its settings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import choose, quoted
from hjbstop.expr.tree import Node
from hjbstop.geometry.meshes.level import Level
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.problem.problem import Problem, named_scope
from hjbstop.scheme.methods.auto import choose_options, default_method
from hjbstop.solution.derivatives import evaluate_quantity, read_quantity
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.levels import ladder, read_count, read_levels, read_steps, require_fitting_levels
from hjbstop.spec.model import ERROR_TIMES
from hjbstop.spec.overlay import expand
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
            if "method" not in tree:
                spec["method"] = default_method("tolerance" in spec, spec["interpolation"], spec["extrapolate"])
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
            self.tolerance = scope.number(spec["tolerance"], ("tolerance",)) if "tolerance" in spec else None
            self.levels = self._levels()
            self.steps = read_steps(spec["time"], len(self.levels), scope)
            require_fitting_levels(self.problem, self.levels, self.steps[0])
            self.probes = {name: self._probe(name, probe) for name, probe in spec.get("probes", {}).items()}
            self.barrier, self.lifting = (
                self.problem.data_field(spec[key], (key,)) if key in spec else None for key in ("barrier", "lifting")
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.name, self._tree, self._resources), {"options": self.options}

    def with_settings(self, settings: Sequence[tuple[str, Any]]) -> "Case":
        (tree,) = expand(self._tree, settings).values()
        return Case(self.name, tree, self._resources)

    def _levels(self) -> list[Level]:
        given = (
            read_levels(self.spec["mesh"]["levels"], self.problem.scope)
            if "levels" in self.spec.get("mesh", {})
            else []
        )
        if self.tolerance is None and not given:
            raise InputError(
                "is required, unless there is a `tolerance`", ("mesh", "levels") if "mesh" in self.spec else ("mesh",)
            )
        if self.tolerance is not None and self.tolerance <= 0:
            raise InputError(f"must be positive, not {self.tolerance:g}", ("tolerance",))
        if self.tolerance is None or (given and isinstance(self.spec["time"].get("steps"), list)):
            return given
        return ladder(self.problem, self.options, given)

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
        regime = read_count(probe.get("regime", 1) if isinstance(probe, dict) else 1, problem.scope, (*key, "regime"))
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
