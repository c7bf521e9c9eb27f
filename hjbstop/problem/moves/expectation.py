"""What jumps add to the equation of a known solution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import CONTROL, SPACE, TIME, Node, call, variable
from hjbstop.problem.field import Field
from hjbstop.problem.moves.move import Jump
from hjbstop.problem.moves.sizes import product_rule

_CELLS = 96


def jump_term(jump: Jump, own: Node, exact: Callable[[], Sequence[Field]], dimension: int) -> Node:
    """rate E[u(to) + add - u], where u is `own` here, and `exact` gives it for every regime once all are read."""
    move = jump.move
    if not move.choose.is_empty:
        raise InputError("a manufactured source cannot be made for a jump with `choose`", (*move.key, "choose"))
    draws, weights = product_rule(move.sizes, _CELLS)
    timed = own.uses & TIME or any(field.node.uses & TIME for field in move.fields)
    variables = [variable(SPACE, k) for k in range(dimension)]
    variables += [variable(CONTROL, k) for k in range(move.controls * move.uses_controls)]

    def mean(*arguments: Any) -> Floats:
        arrays = np.broadcast_arrays(*arguments, *[0.0] * (not timed))
        table = np.column_stack([array.ravel() for array in arrays])
        found = np.empty(arrays[0].size)
        for span in slices(len(table), 2**16 // len(draws)):
            points = table[span, :dimension]
            t = table[span, -1]
            columns = np.zeros((len(draws), len(points), move.controls + draws.shape[1]))
            columns[..., : len(variables) - dimension] = table[span, dimension:-1]
            columns[..., move.controls :] = draws[:, None]
            ends, regimes = move.targets(t, points, columns)
            values = move.values(move.add, t, points, columns).copy()
            for regime in np.unique(regimes):
                there = regimes == regime
                times = np.broadcast_to(t, there.shape)[there]
                values[there] += (
                    exact()[regime].sampled(times, ends[there], np.zeros((1, move.controls)), np.nan).ravel()
                )
            found[span] = weights @ values
        return found.reshape(arrays[0].shape)

    return jump.rate.node * (call(mean, [*variables, *[variable(TIME)] * bool(timed)]) - own)
