"""Tables that the process mostly reads outside their grids, where they are only constant."""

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
from hjbstop.problem.tables.units import are_serials

_MUCH = 1 / 3  # of the time. A curve that starts at its first tenor, or a smile without its far wings, has less
_MOSTLY = 0.05, 0.95
_ROUNDING = 1e-9  # of an axis


def off_grid_notices(problem: Problem, starts: Sequence[Start]) -> Iterator[tuple[Key, str]]:
    """One for each such table."""
    if not problem.tables:
        return
    reach = reach_of(problem, starts, any_controls(problem))
    told = set()
    for table, arguments in _readings(problem, reach):
        shares = [
            _share_outside(axis, values, reach.weights) for axis, values in zip(table.axes, arguments, strict=True)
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
        f"{table.arguments[k]} from {axis[0]:g} to {axis[-1]:g}, and it is mostly wanted from {low:.3g} to {high:.3g}. "
    )
    if len(arguments) == 2 and max(map(_share_outside, table.axes[::-1], arguments, [weights] * 2)) < _MUCH:
        first, second = table.arguments
        return (
            text
            + f"It would fit if transposed: write `{second}/{first}` in its corner, or swap what the formula gives it"
        )
    if are_serials(axis):
        return text + "If those are a spreadsheet's numbers for dates, give `time.start`, the date of t = 0"
    return text + "Check its units; `scale` converts them"
