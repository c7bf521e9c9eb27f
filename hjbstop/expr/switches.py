"""The places at which a formula may jump."""

from collections.abc import Callable, Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.operations import TESTS
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import Node, apply, call

_HALVINGS = 50


def switches_of(node: Node) -> Iterator[Node]:
    """Formulas that are constant between the jumps of this one operation."""
    if node.op in ("sign", "floor", "ceil", *TESTS):
        yield node
    elif node.op == "mod":
        yield apply("floor", node.args[0] / node.args[1])
    elif node.op == "atan2":
        yield apply("sign", node.args[0])
    elif isinstance(node.value, Table):
        for axis, argument in enumerate(node.args):
            yield from _table_switches(node.value, axis, argument)


def _table_switches(table: Table, axis: int, argument: Node) -> Iterator[Node]:
    jumps = table.jumps_along(axis)
    if not len(jumps):
        return
    ticks = np.union1d(jumps, table.axes[axis][[0, -1]])  # with the same ends it rounds as the table does
    yield call(Table([ticks], np.searchsorted(jumps, ticks, "right").astype(float), "previous"), [argument])
    if jumps[0] == ticks[0]:
        yield apply(">=", argument + table.slack(axis), ticks[0])


def changes(states: Callable[[Floats], Floats], samples: Floats, most: int) -> Floats:
    """The places just after those at which states(x), of shape (K, len(x)), changes between the rising `samples`.

    Past the `most`, not all are found.
    """
    found = np.empty(0)
    first = samples[:-1]
    last = samples[1:]
    while len(found) <= most and (differ := (states(first) != states(last)).any(axis=0)).any():
        low, last = first[differ], last[differ]
        high = last
        before = states(low)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_past = (states(middle) != before).any(axis=0)
            low = np.where(is_past, low, middle)
            high = np.where(is_past, middle, high)
        first = high
        found = np.append(found, high)
    return found
