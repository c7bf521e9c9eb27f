"""Choosing an optimiser, and the inf or sup of a formula over a continuous control."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import CONTROL, NODAL, SPACE, TIME, Node, call, substituted, variable
from hjbstop.problem.controls.array_optimiser import ArrayOptimiser
from hjbstop.problem.controls.compiled.optimiser import CompiledOptimiser, is_compilable
from hjbstop.problem.controls.control_set import ControlSet
from hjbstop.problem.controls.game import Players
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser, Question

_TOLERANCE = 1e-11  # such an optimum stands for exact data
_OWN_TIME = variable(NODAL, "t")


def optimiser_for(question: Question, points: Floats) -> Optimiser:
    return (CompiledOptimiser if is_compilable(question) else ArrayOptimiser)(question, points)


def continuous_optimum(controls: ControlSet, dimension: int, players: Players, node: Node) -> Node:
    """What the players make of `node`, as a function of t and x. Intervals that have `points` count as whole too."""
    if not node.uses & CONTROL:
        return node
    (value,) = substituted([node], {variable(TIME): _OWN_TIME})
    question = Question(
        Objective(players.sign * value),
        players,
        controls.searched(every_interval=True),
        controls.values(1, 1.0),
        _TOLERANCE,
        reports=[value],
        nodal=[_OWN_TIME],
    )

    def optimum(*arguments: Any) -> Floats:
        *x, t = np.broadcast_arrays(*arguments, *[0.0] * (not node.uses & TIME))
        if not t.size:
            return np.empty(t.shape)
        optimiser = optimiser_for(question, np.column_stack([axis.ravel() for axis in x]))
        optimiser.nodal[0] = t.ravel()
        optimiser.search(0.0)
        return np.where(optimiser.held.any(axis=0), -players.sign * np.inf, optimiser.reports[0]).reshape(t.shape)

    return call(optimum, [*(variable(SPACE, k) for k in range(dimension)), *[variable(TIME)] * bool(node.uses & TIME)])
