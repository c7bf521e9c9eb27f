"""Regimes: each gives values to some names, and a change of regime is a jump."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.text import unknown
from hjbstop.expr.scope import Formula, Scope
from hjbstop.expr.tree import ZERO
from hjbstop.problem.controls.control_set import ControlSet, control_names, is_list
from hjbstop.problem.moves.move import Jump, MoveReader

STATES = ("regimes", "states")


def read_states(regimes: Mapping[str, Any] | None, scope: Scope) -> list[Mapping[str, Formula]]:
    """The names of each regime. A problem without `regimes` has one, with none."""
    if regimes is None:
        return [{}]
    for name in regimes if isinstance(regimes, Mapping) else ():
        if name not in ("states", "rates"):
            raise InputError(unknown("key", name, ("states", "rates")), ("regimes", name))
    if not isinstance(regimes, Mapping) or "states" not in regimes:
        raise InputError("is required", STATES)
    states = regimes["states"]
    names = control_names(states, STATES)
    if isinstance(states, Mapping):
        if not (axes := ControlSet(states, scope, STATES, "regimes")).is_fixed:
            raise InputError("an interval of states needs a fixed number of `points`", STATES)
        states = [dict(zip(names, row, strict=True)) for row in axes.values(1, 1).tolist()]
    limits.require_at_most(len(states), limits.REGIMES, "regimes", STATES)
    for k, state in enumerate(states):
        if set(state) != set(names):
            raise InputError(f"every record needs the names of the first: {', '.join(names)}", (*STATES, k))
    return list(states)


def read_switches(
    rates: Any, own: int, count: int, reader: MoveReader, sample: tuple[Any, Floats, Floats]
) -> list[Jump]:
    """The jumps from the regime `own`, counting from 0. The diagonal is tried on a `sample` of (t, x, a)."""
    key = ("regimes", "rates")
    if rates is None:
        return []
    if not (is_list(rates) and len(rates) == count and all(is_list(row) and len(row) == count for row in rates)):
        raise InputError(
            f"needs {count} rows of {count} entries, from the regime of the row to that of the column", key
        )
    row = [
        reader.jump({"rate": rate, "to": {"regime": k + 1}}, (*key, own, k), (*key, own, k))
        for k, rate in enumerate(rates[own])
    ]
    diagonal = row.pop(own).rate
    leaving = sum((jump.rates(*sample) for jump in row), np.zeros(1))
    if diagonal.node is not ZERO and (abs(diagonal.compute(*sample) + leaving) > 1e-9 * leaving.max()).any():
        raise InputError("the row does not add up: this entry must be minus the sum of the others, or 0", diagonal.key)
    return [jump for jump in row if jump.rate.node is not ZERO]
