"""Reading what a spec asks: its probes, its distribution and the constants to calibrate."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hjbstop.answers.distribution import Initial
from hjbstop.answers.equilibrium.ends import at_rest
from hjbstop.answers.equilibrium.solver import Equilibrium
from hjbstop.answers.equilibrium.terms import Condition, Memory, Terms
from hjbstop.answers.probes.frontier import CHOICES, Frontier
from hjbstop.answers.probes.inequality import Statistic
from hjbstop.answers.probes.mean import Mean
from hjbstop.answers.probes.point import Point
from hjbstop.answers.probes.probe import Constant, Probe
from hjbstop.answers.questions import Questions
from hjbstop.answers.variation import DomainOf, value_of
from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.text import quoted, unknown
from hjbstop.expr.tokens import normal_name
from hjbstop.expr.tree import TIME, ZERO, Node, jets_in
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.mass.inequality import require_share
from hjbstop.solution.quantities import quantity_scope, read_quantity
from hjbstop.solution.snapshots import require_time
from hjbstop.spec.levels import read_count
from hjbstop.spec.resources import numbers

# The keys of each kind of probe, by the one that marks it; and those that any may have.
_KINDS: dict[str, tuple[str, ...]] = {
    "frontier": ("between", "regime"),
    "mean": ("regime",),
    "quantile": ("of", "regime"),
}
_KINDS |= {"gini": ("regime",), "share": ("top", "regime"), "at": ("of", "regime")}
_OF_THE_DISTRIBUTION = ("mean", "quantile", "gini", "share")
_COMMON = ("time", "reference", "target")


def read_questions(
    spec: Mapping[str, Any], problem: Problem, domain_of: DomainOf, memory: Memory | None = None
) -> Questions:
    limits.require_at_most(len(spec.get("probes", ())), limits.PROBES, "probes", ("probes",))
    initial = _read_initial(spec["distribution"], problem) if "distribution" in spec else None
    probes: dict[str, Probe] = {
        name: _read_constant(name, given, problem)
        for name, given in spec.get("calibrate", {}).items()
        if not given.get("path")
    }
    constants = len(probes)
    for name, given in spec.get("probes", {}).items():
        if name in spec.get("calibrate", {}):
            raise InputError("a calibrated constant has this name, and is reported under it", ("probes", name))
        if not _holds_at_every_time(given, spec):
            probes[name] = _read_probe(given, problem, initial, ("probes", name))
    targets = [name for name, probe in probes.items() if probe.target is not None]
    if targets and not constants:
        raise InputError("a target needs a constant under `calibrate`", ("probes", targets[0], "target"))
    if len(targets) != constants:
        cause = f"needs as many probes with a `target` as it has constants, {constants}, but there are {len(targets)}"
        raise InputError(cause, ("calibrate",))

    own = memory or Memory(partial(_read_terms, spec), partial(_questions_at_rest, spec, domain_of))
    terms = _read_terms(spec, problem)
    questions = Questions(probes, initial, lambda varied: read_questions(spec, varied, domain_of, own), domain_of)
    if not terms:
        return questions
    _require_an_equilibrium(terms, problem, questions)
    return replace(questions, settle=Equilibrium(terms, own), is_sharp=True)


def _holds_at_every_time(probe: Any, spec: Mapping[str, Any]) -> bool:
    has_paths = any(given.get("path") for given in spec.get("calibrate", {}).values())
    return has_paths and isinstance(probe, Mapping) and "target" in probe and "time" not in probe


def _read_terms(spec: Mapping[str, Any], problem: Problem) -> Terms:
    """After the probes, whose formulas may use the density too."""
    initial = _read_initial(spec["distribution"], problem) if "distribution" in spec else None
    paths = [_read_constant(name, own, problem) for name, own in spec.get("calibrate", {}).items() if own.get("path")]
    conditions = {}
    for name, given in spec.get("probes", {}).items():
        if _holds_at_every_time(given, spec):
            key = "probes", name
            probe = _read_probe({own: given[own] for own in given if own != "target"}, problem, initial, key)
            conditions[name] = Condition(probe, problem.scope.read(given["target"], (*key, "target"), TIME))
    start, end = (
        given["stationary"] or {} if isinstance(given, Mapping) and "stationary" in given else None
        for given in (spec.get("distribution"), problem.arguments.terminal)
    )
    return Terms(paths, conditions, any(regime.scope.fallen_back for regime in problem.regimes), start, end)


def _questions_at_rest(spec: Mapping[str, Any], domain_of: DomainOf, problem: Problem, memory: Memory) -> Questions:
    calibrate = {
        name: {**given, "path": False} for name, given in spec.get("calibrate", {}).items() if given.get("path")
    }
    probes = {name: given for name, given in spec.get("probes", {}).items() if _holds_at_every_time(given, spec)}
    resting = {"calibrate": calibrate, "probes": probes, "distribution": "stationary"}
    memory.terms_of = partial(_read_terms, resting)
    return read_questions(resting, problem, domain_of, memory)


def _require_an_equilibrium(terms: Terms, problem: Problem, questions: Questions) -> None:
    if terms.paths and problem.is_stationary:
        raise InputError("a path needs a finite horizon; drop `path`", ("calibrate", terms.paths[0].name, "path"))
    if len(terms.paths) != len(terms.conditions):
        counts = f"as it has paths, {len(terms.paths)}, but there are {len(terms.conditions)}"
        raise InputError(f"needs as many probes with a `target` and no `time` {counts}", ("calibrate",))
    if terms.has_density and not (questions.initial and questions.initial.is_stationary == problem.is_stationary):
        wanted = "`distribution: stationary`" if problem.is_stationary else "the key `distribution`"
        raise InputError(f"a formula uses `density`, which needs {wanted}; or define that name", ("coefficients",))
    if questions.has_sensitivities:
        raise InputError("there is no derivative by a constant in an equilibrium; use `sweep`", ("probes",))
    for key, redefined in (("distribution", terms.start), ("terminal", terms.end)):
        if redefined is not None and not any(table.is_sought for table in problem.tables.values()):
            at_rest(problem, redefined, (key, "stationary"))


def _read_constant(name: str, given: Mapping[str, Any], problem: Problem) -> Constant:
    key = ("calibrate", name)
    if normal_name(name) not in map(normal_name, problem.arguments.define):
        raise InputError(f"{unknown('defined name', name, problem.arguments.define)} (add it to `define`)", key)
    with blame(*key):
        if given.get("path"):
            problem.scope.read(name, key, TIME)
        else:
            value_of(problem, normal_name(name))
    lowest, highest = (problem.scope.number(given[end], (*key, end)) for end in ("from", "to"))
    if lowest >= highest:
        raise InputError(f"`from` must be below `to`, but they are {lowest:g} and {highest:g}", key)
    reference = problem.scope.number(given["reference"], (*key, "reference")) if "reference" in given else None
    return Constant(normal_name(name), lowest, highest, reference=reference)


def _read_initial(given: Any, problem: Problem) -> Initial:
    key = ("distribution",)
    if not isinstance(given, Mapping):
        if given.lower() != "stationary":
            raise InputError(f"expected `stationary`, or a mapping with `start` or `density`, not {quoted(given)}", key)
        if not problem.is_stationary:
            raise InputError("only an infinite horizon has a stationary distribution; give a `start`", key)
        return Initial()
    if "stationary" in given:
        if len(given) > 1:
            raise InputError("`stationary` gives the whole distribution; drop the other keys", key)
        return Initial(is_found_later=True)
    if "density" not in given:
        return Initial(read_start(given.get("start"), given.get("regime", 1), problem, key, (*key, "start")))
    if "start" in given:
        raise InputError("give `start` or `density`, not both", key)
    only = _read_regime(given["regime"], problem, key) if "regime" in given else None
    densities = [
        regime.data_field(given["density"], (*key, "density")) if only in (None, number) else None
        for number, regime in enumerate(problem.regimes, 1)
    ]
    return Initial(densities=densities)


def _read_probe(given: Any, problem: Problem, initial: Initial | None, key: Key) -> Probe:
    """From a point, or from a mapping."""
    probe = given if isinstance(given, Mapping) else {"at": given}
    kind = next((kind for kind in _KINDS if kind in probe), "at")
    for name in probe:
        if name not in (kind, *_KINDS[kind], *_COMMON, "tolerance"):
            raise InputError(f"a probe with `{kind}` has no `{name}`", (*key, name))
    number = _read_regime(probe.get("regime", 1), problem, key)
    regime = problem.regimes[number - 1]
    common: dict[str, Any] = {name: regime.scope.number(probe[name], (*key, name)) for name in _COMMON if name in probe}
    if "time" in common:
        has_time = not problem.is_stationary or (kind in _OF_THE_DISTRIBUTION and initial and not initial.is_stationary)
        if not has_time:
            raise InputError("a stationary solution, and a stationary distribution, have no time", (*key, "time"))
        with blame(*key, "time"):
            require_time(common["time"], problem.horizon)
        common["time"] = problem.horizon if math.isclose(common["time"], problem.horizon) else common["time"]

    if kind in _OF_THE_DISTRIBUTION and initial is None:
        raise InputError(
            f"a {kind if kind != 'gini' else 'Gini coefficient'} needs the key `distribution`", (*key, kind)
        )
    if kind in _OF_THE_DISTRIBUTION[1:]:
        return _read_statistic(kind, probe, problem, key, number, {"time": problem.horizon} | common)
    if kind == "mean":
        formulas = [
            _read_formula(probe["mean"], each, (*key, "mean")) if each is regime or "regime" not in probe else ZERO
            for each in problem.regimes
        ]
        return Mean(formulas, **{"time": problem.horizon} | common)
    if kind == "frontier":
        choice = _read_choice(probe["frontier"], regime, (*key, "frontier"))
        return Frontier(
            choice, _read_ends(probe.get("between"), regime, (*key, "between")), number, str(key[-1]), **common
        )
    point = _read_point(probe.get("at"), regime, key, (*key, "at") if probe is given else key)
    is_plain = probe.get("of", "u") == "u" and ("of" not in probe or "u" not in problem.notation.controls)
    of = None if is_plain else _read_formula(probe["of"], regime, (*key, "of"))
    return Point(point, number, None if of is regime.scope.solution else of, **common)


def _read_statistic(
    kind: str, probe: Mapping[str, Any], problem: Problem, key: Key, regime: int, common: dict[str, Any]
) -> Statistic:
    of, share = {"quantile": ("of", "quantile"), "gini": ("gini", None), "share": ("share", "top")}[kind]
    for name in filter(None, (of, share)):
        if name not in probe:
            raise InputError(f"a probe with `{kind}` needs `{name}`", key)
    formulas = [_read_formula(probe[of], each, (*key, of)) for each in problem.regimes]
    with blame(*key, share or kind):
        size = require_share(problem.scope.number(probe[share], (*key, share))) if share else 0.0
    return Statistic(formulas, kind, size, regime if "regime" in probe else None, **common)


def _read_formula(formula: Any, regime: Problem, key: Key) -> Node:
    node = read_quantity(formula, key, quantity_scope(regime.scope, regime.notation, regime.is_average))
    with blame(*key):
        for name in (name for index in jets_in(node) for name in index.constants):
            value_of(regime.regimes[0], name)
    return node


def _read_choice(given: Any, regime: Problem, key: Key) -> str | Node:
    word = str(given).lower()
    if word not in CHOICES or regime.scope.defines(str(given)):
        return _read_formula(given, regime, key)
    if word == "stop" and not regime.can_stop:
        raise InputError("there is no `obstacle`, so the process never stops", key)
    if word == "intervene" and not (regime.impulses or any(not date.move.choose.is_empty for date in regime.dates)):
        raise InputError("there are no `impulses`, so the controller never intervenes", key)
    return word


def _read_ends(given: Any, regime: Problem, key: Key) -> Floats:
    if not (isinstance(given, list) and len(given) == 2):
        raise InputError("needs two points", key)
    ends = np.array([_read_point(end, regime, key, (*key, k)) for k, end in enumerate(given)])
    if (ends[0] == ends[1]).all():
        raise InputError("the two points are the same", key)
    return ends


def _read_regime(given: Any, problem: Problem, key: Key) -> int:
    regime = read_count(given, problem.scope, (*key, "regime"))
    if regime > len(problem.regimes):
        raise InputError(unknown_regime(regime, len(problem.regimes)), (*key, "regime"))
    return regime


def read_start(at: Any, regime: Any, problem: Problem, key: Key, own_key: Key) -> Start:
    number = _read_regime(regime, problem, key) - 1
    return Start(_read_point(at, problem.regimes[number], key, own_key), number)


def _read_point(at: Any, problem: Problem, key: Key, own_key: Key) -> Floats:
    domain = problem.domain
    if not problem.notation.has_coordinates:
        if at is not None:
            raise InputError("there is no domain, and so no point; name a `regime` instead", own_key)
        return np.zeros(1)
    if at is None:
        raise InputError("is required", own_key)
    point = np.atleast_1d(numbers(at, problem.scope, own_key))
    if point.shape != (domain.dimension,):
        raise InputError(f"the point needs {domain.dimension} coordinates, but has {point.size}", key)
    if not domain.may_contain(point[None])[0]:
        place = problem.notation.describe(None, point, exactly=True)
        raise InputError(f"the {'probe at' if key[0] == 'probes' else 'point'} {place} is outside the domain", key)
    return point
