"""Formulas of a continuous control: their values for trial controls, and their inf or sup."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.program import Program, parts_free_of
from hjbstop.expr.tree import CONTROL, SPACE, TIME, Node, call, variable
from hjbstop.problem.controls.control_set import ControlSet
from hjbstop.problem.controls.game import Players
from hjbstop.problem.field import bind

RUNAWAY = 1e8  # a control this far out has no optimum


class Trials:
    """`roots` at fixed times and points (m, N), with all that does not depend on the controls computed once."""

    def __init__(self, roots: Sequence[Node], t: Any, points: Floats) -> None:
        parts = parts_free_of(CONTROL, roots)
        self._t = t
        self._points = points
        self._program = Program(roots, given=set(parts))
        self._known = dict(zip(parts, Program(parts)(bind(t, points, np.empty((1, 0)))), strict=True))

    def __call__(self, which: Ints, controls: Floats) -> list[Any]:
        """At the points `which` (m,) with the controls (k, m, C). Values broadcast to (k, m), and may not be finite."""
        t, *known = (value[..., which] if np.size(value) > 1 else value for value in (self._t, *self._known.values()))
        return self._program(bind(t, self._points[which], controls), dict(zip(self._known, known, strict=True)))


def continuous_optimum(controls: ControlSet, dimension: int, players: Players, node: Node) -> Node:
    """What the players make of `node`, as a function of t and x. Intervals that have `points` count as whole too."""
    if not node.uses & CONTROL:
        return node
    intervals = controls.searched(every_interval=True)
    sign = players.sign
    sample = controls.values(1, 1.0)

    def optimum(*arguments: Any) -> Floats:
        *x, t = np.broadcast_arrays(*arguments, *[0.0] * (not node.uses & TIME))
        trials = Trials([node], t.ravel(), np.column_stack([axis.ravel() for axis in x]))

        def cost(which: Ints, tried: Floats) -> Floats:
            values = np.broadcast_to(sign * trials(which, tried)[0], tried.shape[:2])
            return np.where(np.isfinite(values), values, np.inf)

        best, costs = (
            players.search(intervals, sample, t.size, 1e-11)(cost) if t.size else (np.empty((0, 0)), np.empty(0))
        )
        for column, interval in intervals.items() if t.size else ():
            costs[(interval.distance(best[:, column]) > RUNAWAY) & (not interval.is_bounded)] = -np.inf
        return sign * costs.reshape(t.shape)

    return call(optimum, [*(variable(SPACE, k) for k in range(dimension)), *[variable(TIME)] * bool(node.uses & TIME)])
