"""Probes: the numbers that a user wants of a solution."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key
from hjbstop.expr.tree import Node
from hjbstop.problem.moves.move import unknown_regime
from hjbstop.problem.problem import Problem
from hjbstop.solution.derivatives import evaluate_quantity, read_quantity
from hjbstop.solution.snapshots import Snapshots
from hjbstop.spec.levels import read_count
from hjbstop.spec.resources import numbers


class Probe(NamedTuple):
    point: Floats
    reference: float | None
    of: Node | None  # None for u itself
    regime: int  # counting from 1

    def read(self, snapshots: Snapshots) -> float:
        value = self.values(snapshots, self.point[None])[0]
        if self.of is not None and not np.isfinite(value):
            raise InputError("the formula of a probe is not finite there", ("probes",))
        return float(value)

    def values(self, snapshots: Snapshots, points: Floats) -> Floats:
        """What it would read at other points (m, N)."""
        snapshots = snapshots.regime(self.regime)
        if self.of is None:
            return snapshots.value(points, 0.0)
        return evaluate_quantity(self.of, snapshots, points, np.zeros(len(points)))


def read_probe(given: Any, problem: Problem, key: Key) -> Probe:
    """From a point, or from a mapping with the point `at`."""
    is_mapping = isinstance(given, Mapping)
    probe = given if is_mapping else {"at": given}
    regime = read_count(probe.get("regime", 1), problem.scope, (*key, "regime"))
    if regime > len(problem.regimes):
        raise InputError(unknown_regime(regime, len(problem.regimes)), (*key, "regime"))
    scope = problem.regimes[regime - 1].scope
    point = _read_point(probe.get("at"), problem.regimes[regime - 1], key, (*key, "at") if is_mapping else key)
    of = None if probe.get("of", "u") == "u" else read_quantity(probe["of"], (*key, "of"), scope)
    reference = scope.number(probe["reference"], (*key, "reference")) if "reference" in probe else None
    return Probe(point, reference, of, regime)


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
        raise InputError(f"the probe at {place} is outside the domain", key)
    return point
