"""A table's value as a tree, which goes on beyond its grid."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.text import listed
from hjbstop.expr.tables.table import Table
from hjbstop.expr.tree import TIME, Node, apply, call, constant, total

_LONGEST_WAIT = 1.0  # years before a curve's first tenor; nor may it be over twice the widest step between its tenors


def value_of(table: Table, args: Sequence[Node]) -> Node:
    """f(y) + sum over k of (x_k - y_k) f_k(y), where y is the nearest point of the grid; or f(y) alone."""
    nearest = _look_up(table, args)
    if table.outside == "linear":
        return nearest + total(_linear_terms(table, args))
    if table.outside or not table.trial:
        return nearest
    other = nearest + total(_trial_terms(table, args))
    # What is never negative may be a variance or a rate of jumps.
    other = apply("max", other, 0) if table.values.min() >= 0 else other
    return nearest + table.trial * (other - nearest)


def _look_up(table: Table, args: Sequence[Node]) -> Node:
    return call(table, args) if any(arg.uses for arg in args) else constant(table(*(arg.value for arg in args)))


def _past(x: Node, tick: float, end: int) -> Node:
    """x - tick beyond that end, 0 or -1, and else 0. At the tick, it has the slope of what is to the right."""
    return apply("max", x - tick, 0) if end else apply("min", 0, x - tick)


def _linear_terms(table: Table, args: Sequence[Node]) -> Iterator[Node]:
    for k, x in enumerate(args):
        for end in (0, -1):
            slope = _look_up(_end_slopes(table, k, end), args)
            yield _past(x, table.axes[k][end] - table.slack(k), end) * slope


def _trial_terms(table: Table, args: Sequence[Node]) -> Iterator[Node]:
    """Linear, but for what a table may be trusted to do.

    A step lasts as long as the one before. A flat end stays flat for as long again, and then takes the table's mean
    slope. A curve is flat for a short time before its first tenor.
    """
    for k, x in enumerate(args):
        ticks = np.unique(table.axes[k])
        steps = np.diff(ticks)
        is_time = k in table.time_axes or x.uses == TIME
        for end, outward in ((0, -1), (-1, 1)) if len(steps) else ():
            slopes = _end_slopes(table, k, end)
            is_flat = abs(slopes.values).max() * np.ptp(ticks) <= 1e-12 * abs(table.values).max()
            slope = constant(np.ptp(table.values, k).max() / np.ptp(ticks)) if is_flat else _look_up(slopes, args)
            is_last_step = end and table.interpolation == "previous"
            tick = ticks[end] + outward * (steps[end] if is_flat or is_last_step else 0.0)
            if is_time and not end and 0 < ticks[0] <= min(2 * steps.max(), _LONGEST_WAIT * 366 / 365):
                tick = min(tick, 0.0)
            yield _past(x, tick + outward * table.slack(k), end) * slope


@lru_cache(maxsize=64)
def _end_slopes(table: Table, axis: int, end: int) -> Table:
    """Along this axis, as a table that does not vary along it."""
    ticks = table.axes[axis]
    if table.interpolation == "cubic":
        slopes: Floats = table.slopes(axis, table.values).take([end], axis)
    else:
        pair = [-2, -1] if end else [0, 1]
        step = np.ptp(ticks[pair]) if len(ticks) > 1 else 0.0
        slopes = np.diff(table.values.take(pair, axis), axis=axis) / step if step else 0 * table.values.take([0], axis)
    axes = [own[:1] if k == axis else own for k, own in enumerate(table.axes)]
    return Table(axes, slopes, table.interpolation, table.name)


def outside_advice(table: Table) -> str:
    """The end of a sentence that says what depends on the table."""
    names = table.arguments or [f"argument {k}" for k in range(1, len(table.axes) + 1)]
    grid = listed(
        [f"{name} from {ticks[0]:.8g} to {ticks[-1]:.8g}" for name, ticks in zip(names, table.axes, strict=True)]
    )
    kinds = "`outside: constant`" + ("" if table.interpolation == "previous" else " or `outside: linear`")
    return f"beyond its grid, which has {grid}. Say how it goes on, with {kinds}, or extend the file"
