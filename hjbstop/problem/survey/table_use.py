"""Tables whose use shows a mistake: they are mostly read outside their grids, or their values are in percent."""

from collections.abc import Iterator, Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import Key
from hjbstop.expr.program import Program
from hjbstop.expr.table import Table
from hjbstop.expr.tree import CONTROL, CONTROL_SET, Node, in_order
from hjbstop.problem.field import bind
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.reach import Reach, Start, any_controls, reach_of
from hjbstop.problem.tables.units import are_dates, scale_advice

_MUCH = 1 / 3  # of the time. A curve that starts at its first tenor, or a smile without its far wings, has less
_MOSTLY = 0.05, 0.95
_ROUNDING = 1e-9  # of an axis
_EARLIEST_YEAR = 1900
_HUGE_RATE = 0.5  # of interest, in a unit of time
_HUGE_VOLATILITY = 3.0
_ALIKE = 2  # a coefficient within this factor of a table's values is taken to be those


def table_notices(problem: Problem, starts: Sequence[Start]) -> list[tuple[Key, str]]:
    """Values in percent send the paths anywhere, so the grids are then not judged."""
    if not problem.tables:
        return []
    if not (in_percent := list(_in_percent(problem, starts[0]))):
        return list(_off_grid(problem, starts))
    notices: list[tuple[Key, str]] = []
    for table, what in in_percent:
        if table.unitless_column:  # or else the user has had this advice, or has taken it
            key = ("tables", table.name)
            advice = scale_advice(table.unitless_column, "0.01", key)
            notices.append((key, f"it gives {what}, so its column of values may be in percent. {advice}"))
    return notices


def _in_percent(problem: Problem, start: Start) -> Iterator[tuple[Table, str]]:
    """Tables that become the discount, or a volatility that multiplies its coordinate, at a size that no market has."""
    regime = problem.regimes[start.regime]
    controls = regime.controls.a_few(1, problem.domain.size)
    uses = [("discount rate", regime.discount, 1.0, _HUGE_RATE)]
    for row, x in zip(regime.sigma, start.point, strict=True):
        uses += [("volatility", entry, abs(x), _HUGE_VOLATILITY) for entry in row if x]
    for role, field, factor, huge in uses:
        size = float(abs(field.sampled(0.0, start.point[None], controls)).max()) / factor
        for table in (node.value for node in in_order([field.node]) if _is_plain_table(node)):
            least, most = np.quantile(abs(table.values), [0, 1])
            if max(huge, least / _ALIKE) < size < most * _ALIKE:
                yield table, f"a {role} of {size:.0%}"


def _off_grid(problem: Problem, starts: Sequence[Start]) -> Iterator[tuple[Key, str]]:
    """One for each such table."""
    reach = reach_of(problem, starts, any_controls(problem))
    told = set()
    for table, arguments in _readings(problem, reach):
        shares = [
            _share_outside(axis, _from_first_tenor(table, k, values), reach.weights)
            for k, (axis, values) in enumerate(zip(table.axes, arguments, strict=True))
        ]
        if max(shares) > _MUCH and table.name not in told:
            told.add(table.name)
            yield ("tables", table.name), _notice(table, arguments, int(np.argmax(shares)), max(shares), reach.weights)


def _readings(problem: Problem, reach: Reach) -> Iterator[tuple[Table, list[Floats]]]:
    """Each use of a table, with its arguments along the paths."""
    for regime in problem.regimes:
        controls = regime.controls.a_few(1, problem.domain.size)
        running = [*regime.row_fields, regime.source, *regime.obstacle.values(), *(jump.rate for jump in regime.jumps)]
        timed = [(running, reach.times), ([regime.terminal], 0.0 if problem.is_stationary else problem.horizon)]
        for fields, t in timed:
            for node in filter(_is_plain_table, in_order(field.node for field in fields)):
                values = Program(node.args)(bind(t, reach.points.T, controls))
                yield node.value, [np.broadcast_to(each, (1, len(reach.weights)))[0] for each in values]


def _is_plain_table(node: Node) -> bool:
    """Which controls will be chosen is not known."""
    return node.op == "call" and isinstance(node.value, Table) and not node.uses & (CONTROL | CONTROL_SET)


def _from_first_tenor(table: Table, k: int, values: Floats) -> Floats:
    """A curve is meant to be flat before its first tenor, however soon the horizon comes."""
    return np.maximum(values, table.axes[k][0]) if k in table.tenor_axes else values


def _share_outside(axis: Floats, values: Floats, weights: Floats) -> float:
    if len(axis) == 1 or not weights.any():
        return 0.0
    slack = _ROUNDING * np.ptp(axis)
    return float(np.average((values < axis[0] - slack) | (values > axis[-1] + slack), weights=weights))


def _notice(table: Table, arguments: list[Floats], k: int, share: float, weights: Floats) -> str:
    axis = table.axes[k]
    low, high = np.nanquantile(arguments[k][weights > 0], _MOSTLY)
    text = (
        f"for {share:.0%} of the time it is read outside its grid, where it is constant: the file has "
        f"{table.arguments[k]} from {axis[0]:.8g} to {axis[-1]:.8g}, "
        f"and it is mostly wanted from {low:.3g} to {high:.3g}. "
    )
    if len(arguments) == 2 and max(map(_share_outside, table.axes[::-1], arguments, [weights] * 2)) < _MUCH:
        first, second = table.arguments
        return (
            text
            + f"It would fit if transposed: write `{second}/{first}` in its corner, or swap what the formula gives it"
        )
    if are_dates(axis):
        return (
            text
            + "If those numbers stand for dates, give `time.start`, the date of t = 0, and call their column `date`"
        )
    if k in table.tenor_axes:
        return text + "If it should not be flat there, extend the file"
    may_be_dates = bool(axis[0] > max(_EARLIEST_YEAR, high))
    return text + "Check its units; `scale` converts them" + ", and dates need a form such as 2027-03-19" * may_be_dates
