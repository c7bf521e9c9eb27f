"""Reading what a spec asks: its probes, its distribution and the constants to calibrate."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hjbstop.answers.distribution import Initial
from hjbstop.answers.probes.frontier import CHOICES, Frontier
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
from hjbstop.expr.tree import ZERO, Node, jets_in
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.quantities import quantity_scope, read_quantity
from hjbstop.solution.snapshots import require_time
from hjbstop.spec.levels import read_count
from hjbstop.spec.resources import numbers

# The keys of each kind of probe, by the one that marks it; and those that any may have.
_KINDS = {"frontier": ("between", "regime"), "mean": ("regime",), "at": ("of", "regime")}
_COMMON = ("time", "reference", "target")


def read_questions(spec: Mapping[str, Any], problem: Problem, domain_of: DomainOf) -> Questions:
    limits.require_at_most(len(spec.get("probes", ())), limits.PROBES, "probes", ("probes",))
    initial = _read_initial(spec["distribution"], problem) if "distribution" in spec else None
    probes: dict[str, Probe] = {
        name: _read_constant(name, given, problem) for name, given in spec.get("calibrate", {}).items()
    }
    constants = len(probes)
    for name, given in spec.get("probes", {}).items():
        if name in probes:
            raise InputError("a calibrated constant has this name, and is reported under it", ("probes", name))
        probes[name] = _read_probe(given, problem, initial, ("probes", name))
    targets = [name for name, probe in probes.items() if probe.target is not None]
    if targets and not constants:
        raise InputError("a target needs a constant under `calibrate`", ("probes", targets[0], "target"))
    if len(targets) != constants:
        cause = f"needs as many probes with a `target` as it has constants, {constants}, but there are {len(targets)}"
        raise InputError(cause, ("calibrate",))
    return Questions(probes, initial, lambda varied: read_questions(spec, varied, domain_of), domain_of)


def _read_constant(name: str, given: Mapping[str, Any], problem: Problem) -> Constant:
    key = ("calibrate", name)
    if normal_name(name) not in map(normal_name, problem.arguments.define):
        raise InputError(f"{unknown('defined name', name, problem.arguments.define)} (add it to `define`)", key)
    with blame(*key):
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
        has_time = not problem.is_stationary or (kind == "mean" and initial and not initial.is_stationary)
        if not has_time:
            raise InputError("a stationary solution, and a stationary distribution, have no time", (*key, "time"))
        with blame(*key, "time"):
            require_time(common["time"], problem.horizon)
        common["time"] = problem.horizon if math.isclose(common["time"], problem.horizon) else common["time"]

    if kind == "mean":
        if initial is None:
            raise InputError("a mean needs the key `distribution`", (*key, "mean"))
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


def _read_formula(formula: Any, regime: Problem, key: Key) -> Node:
    node = read_quantity(formula, key, quantity_scope(regime.scope, regime.notation))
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
