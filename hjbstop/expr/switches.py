"""The places at which a formula may jump or kink."""

from collections.abc import Callable, Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.operations import TESTS
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import Node, apply, call

_HALVINGS = 50
_FEW_ROWS = 64
_BEND = 1e-3  # of its values: a longer table that bends by less from row to row only samples a smooth curve


def switches_of(node: Node) -> Iterator[Node]:
    """Formulas that are constant between the jumps of this one operation."""
    if node.op in ("sign", "floor", "ceil", *TESTS):
        yield node
    elif node.op == "mod":
        yield apply("floor", node.args[0] / node.args[1])
    elif node.op == "atan2":
        yield apply("sign", node.args[0])
    elif isinstance(node.value, Table) and not node.value.is_sought:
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


def kinks_of(node: Node) -> Iterator[Node]:
    """Formulas that are constant between the kinks of this one operation."""
    if node.op in ("abs", "min", "max"):
        yield apply("<", node.args[0], 0 if node.op == "abs" else node.args[1])
    elif isinstance(table := node.value, Table) and table.interpolation == "linear" and not table.is_sought:
        for axis, argument in enumerate(node.args):
            if len(kinks := _table_kinks(table, axis)):
                ticks = np.append(kinks[0] - np.ptp(table.axes[axis]), kinks)
                yield call(Table([ticks], np.arange(len(ticks), dtype=float), "previous"), [argument])


def _table_kinks(table: Table, axis: int) -> Floats:
    ticks = table.axes[axis]
    if len(ticks) < 2:
        return ticks[:0]
    rows = np.moveaxis(table.values, axis, 0).reshape(len(ticks), -1)
    widths = np.diff(ticks)
    slopes = np.diff(rows, axis=0) / np.where(widths > 0, widths, np.inf)[:, None]
    bends = abs(np.diff(slopes, axis=0, prepend=0, append=0)).max(axis=1) * np.gradient(ticks)
    least = _BEND if len(ticks) > _FEW_ROWS else np.finfo(float).eps * len(ticks)
    return np.unique(ticks[bends > least * abs(rows).max()])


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
