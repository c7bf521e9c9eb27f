"""One case of a study: a problem, with the settings for solving it."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from hjbstop.answers.probes.probe import Probe
from hjbstop.auto.brief import Brief
from hjbstop.auto.choice import choose_options, default_method, described
from hjbstop.auto.first_box import with_finite_box
from hjbstop.auto.fit import Fit
from hjbstop.auto.fitting import sturdier
from hjbstop.auto.ladder import ladder
from hjbstop.base.errors import InputError, Key, blame, log
from hjbstop.base.tabular.calendar import read_start_date
from hjbstop.base.text import choose, quoted
from hjbstop.expr.scope import Formula
from hjbstop.expr.tokens import normal_name
from hjbstop.geometry.domains import Domain
from hjbstop.problem.calendar_dates import in_years
from hjbstop.problem.field import Field
from hjbstop.problem.names import named_scope
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.breaks import require_no_instant
from hjbstop.scheme.methods.options import Options
from hjbstop.solution.norms import read_norms
from hjbstop.spec.focus import read_foci
from hjbstop.spec.levels import read_levels, read_steps, read_tolerances, require_fitting_levels, require_refinement
from hjbstop.spec.model import ERROR_TIMES, Settings
from hjbstop.spec.percent import require_fractions
from hjbstop.spec.probes import read_questions
from hjbstop.spec.resources import Resources, numbers
from hjbstop.spec.tree import Section, place_of
from hjbstop.spec.validate import validated

_OF_THE_PROBLEM = (
    *("terminal", "boundary", "exact", "obstacle", "controls", "optimize", "define", "coordinates"),
    *("regimes", "jumps", "impulses", "dates"),
)


class Case(ABC):
    """`tree` is what the user wrote, and `spec` is the same after validation, with its defaults."""

    def __init__(self, name: str, tree: Section) -> None:
        self.name = name
        self._tree = tree
        with self.locating():
            self.spec = self._validated()
            self.problem = self._problem()
            self.foci = read_foci(self.spec.get("mesh", {}).get("focus", {}), self.problem)
            self.questions = read_questions(self.spec, self.problem, self._domain)
            self.starts = self._starts()
            require_fractions(self.problem, self.starts[0])
            require_no_instant(self.problem)
            self.problem = with_finite_box(self.problem, self.starts)
            self.tolerance = read_tolerances(self.spec, self.problem.scope)
            self.options = self._options()
            self.brief = self._brief()
            self.fit: Fit | None = None
            self._plan_levels()
            with blame("error", "times"):
                self.error_times = choose("choice", self.spec["error"]["times"], ERROR_TIMES)
            self.norms = read_norms(self.spec["error"], self.problem)
            for name in set(self.probes) & set(self.norms.names) - {"max"}:
                raise InputError("a norm under `error` has this name too; choose another", ("probes", name))
            self.barrier = self._field("barrier")
            self.lifting = self._field("lifting")

    @abstractmethod
    def _validated(self) -> dict[str, Any]: ...

    @abstractmethod
    def _problem(self) -> Problem: ...

    def _domain(self, define: Mapping[str, Formula], horizon: Formula) -> Domain | None:
        """As it is written, if it is written with formulas."""
        return None

    @property
    def swept(self) -> dict[str, float | str]:
        """The value of each swept name; or its formula, if that is no constant."""
        written = {name: self.spec["define"][name] for name in self._tree.swept}
        nodes = {name: self.problem.scope.lookup(normal_name(name)) for name in written}
        return {
            name: float(nodes[name].value) if isinstance(value, str) and nodes[name].op == "constant" else value
            for name, value in written.items()
        }

    @property
    def probes(self) -> Mapping[str, Probe]:
        return self.questions.probes

    def _brief(self) -> Brief:
        time = self.spec["time"]
        return Brief(
            self.problem,
            self.questions,
            self.starts,
            self.options,
            self.tolerance,
            self.foci,
            has_own_stepping=bool(time.get("stepping")),
            has_own_steps="steps" in time or "dt" in time,
            has_own_transport="transport" in self.spec,
        )

    def adopt(self, fit: Fit) -> None:
        """Solve as trials have found best."""
        self.fit = fit
        problem = self.brief.problem
        self.problem = fit.applied_to(self.questions.at(problem, fit.constants)[0] if fit.constants else problem)
        self.options = fit.options(self.problem) if fit.shape else self._options()
        if fit.shape and self.brief.is_auto:
            self.options = replace(
                self.options, choice=described(self.problem, self.options), fallback=self.brief.options
            )
        self._plan_levels()

    def fall_back(self, cause: Exception) -> None:
        """To the next plainer of the choices of `auto`."""
        failed = self.options
        if self.fit and self.fit.shape:
            self.adopt(sturdier(self.brief, self.fit))
        else:
            assert failed.fallback
            self.options = failed.fallback
            self._plan_levels()
        log.debug("%s failed, so auto takes %s: %s", failed.choice, self.options.choice, cause)

    def _plan_levels(self) -> None:
        mesh = self.spec.get("mesh", {})
        self.levels = read_levels(mesh["levels"], self.problem.scope) if "levels" in mesh else []
        if self.tolerance is None and not self.levels:
            key = ("mesh", "levels") if "mesh" in self.spec else ("mesh",)
            raise InputError("is required, unless there is a `tolerance`", key)
        steps_are_listed = bool(self.levels) and isinstance(self.spec["time"].get("steps"), list)
        if self.tolerance and not steps_are_listed:
            self.options, self.levels = ladder(self.problem, self.options, self.levels, bool(self.probes))
        self.steps = read_steps(self.spec["time"], len(self.levels), self.problem.scope)
        require_refinement(self.levels, self.steps, bool(self.tolerance))
        require_fitting_levels(self.problem, self.levels, self.steps[0])

    def _starts(self) -> list[Start]:
        """Where the solution is wanted: at the probes; or else at the foci, or in the middle of the box."""
        if starts := self.questions.starts(self.problem):
            return starts
        middle = self.problem.domain.core.mean(axis=0)
        return [Start(np.array([own[0].at if own else x for own, x in zip(self.foci, middle, strict=True)]))]

    def _options(self) -> Options:
        spec = self.spec
        if "method" not in self._tree:
            spec["method"] = default_method(bool(self.tolerance), spec["interpolation"], spec["extrapolate"])
        cubature = spec["cubature"]
        if isinstance(cubature, dict):
            cubature = {part: numbers(each, self.problem.scope, ("cubature", part)) for part, each in cubature.items()}
        named = {key: spec[key] for key in ("method", "interpolation", "linear_solver", "extrapolate")}
        named |= {"transport": spec.get("transport"), "foci": self.foci}
        return choose_options(self.problem, cubature=cubature, stepping=spec["time"].get("stepping"), **named)

    def _field(self, key: str) -> Field | None:
        return self.problem.data_field(self.spec[key], (key,)) if key in self.spec else None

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


class SpecCase(Case):
    """From a whole spec. It can be pickled, for a worker."""

    def __init__(self, name: str, tree: Section, resources: Resources) -> None:
        self._resources = resources
        super().__init__(name, tree)

    def __reduce__(self) -> tuple[Any, ...]:
        return SpecCase, (self.name, self._tree, self._resources), (self.fit, self.options)

    def __setstate__(self, state: tuple[Fit | None, Options]) -> None:
        if state[0]:
            self.adopt(state[0])
        self.options = state[1]
        self._plan_levels()

    def _validated(self) -> dict[str, Any]:
        spec = validated(self._tree)
        with blame("time", "start"):
            self._start = read_start_date(spec["time"].get("start"))
        return dict(in_years(spec, self._start))

    def _problem(self) -> Problem:
        spec = self.spec
        horizon = self.spec["time"]["horizon"]
        domain = self._domain(spec.get("define", {}), horizon)
        scope = named_scope(spec.get("define", {}), horizon)
        tables = {
            name: self._resources.table(name, table, self._start, scope)
            for name, table in spec.get("tables", {}).items()
        }
        others = {key: spec[key] for key in _OF_THE_PROBLEM if key in spec}
        if isinstance(rates := spec.get("regimes", {}).get("rates"), dict):
            others["regimes"] = spec["regimes"] | {"rates": self._resources.rates(rates)}
        return Problem(domain, horizon, tables=tables, start=self._start, **spec["coefficients"], **others)

    def _domain(self, define: Mapping[str, Formula], horizon: Formula) -> Domain | None:
        given = self.spec.get("domain")
        return given and self._resources.domain(given, named_scope(define, horizon))


class ProblemCase(Case):
    """From a `Problem` that was made in Python, and the other keys of a spec."""

    def __init__(self, problem: Problem, settings: Section) -> None:
        self.problem = problem
        super().__init__("", settings)

    def _validated(self) -> dict[str, Any]:
        time = self._tree.get("time", {})
        laws = {key: time.pop(key) for key in ("steps", "dt") if isinstance(time, dict) and callable(time.get(key))}
        spec: dict[str, Any] = in_years(validated(self._tree, Settings), self.problem.arguments.start)
        spec["time"] |= laws
        # Python functions cannot be compared, so no stored level may ever pass for one of this problem.
        return spec | {"problem": f"made in Python, {uuid.uuid4()}"}

    def _problem(self) -> Problem:
        return self.problem
