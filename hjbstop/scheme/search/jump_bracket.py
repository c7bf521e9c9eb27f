"""What the jumps that a control affects add to a bracket: the sum of rate (worth - u)."""

from functools import partial
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import CONTROL, NODAL, Node, call, total, variable
from hjbstop.problem.moves.move import Jump, Move
from hjbstop.scheme.lattice.formulas import UNKNOWN
from hjbstop.scheme.moves.jumps import Jumps

OWN = variable(NODAL, "u")


class JumpBracket:
    """A worth that no control affects is computed before the search, and so is one in which it affects only `add`."""

    def __init__(self, jumps: Jumps, controls: int) -> None:
        self._jumps = jumps
        self._controls = [variable(CONTROL, k) for k in range(controls)]
        self._computed_before: list[Move] = []
        self.nodal: list[Node] = []
        worths = [self._worth(jump) for jump in jumps.controlled]
        rates = [jump.rate.node for jump in jumps.controlled]
        self.rate = total(rates)
        self.inflow = total(rate * worth for rate, worth in zip(rates, worths, strict=True))
        self.value = total(rate * (worth - OWN) for rate, worth in zip(rates, worths, strict=True))
        if jumps.reaction:
            source, rate = jumps.reaction.formulas(OWN)
            self.rate += rate
            self.inflow += source + rate * OWN
            self.value += source

    def read(self, layer: int, u: Floats, nodal: Floats) -> None:
        if not self._jumps.controlled:
            return
        self._jumps.read(layer, u)
        for row, move in zip(nodal, self._computed_before, strict=True):
            row[:] = self._jumps.worth(move)

    def _worth(self, jump: Jump) -> Node:
        move = jump.move
        if move.uses_controls and not move.only_adds_by_control:
            return call(partial(self._on_trial, move), [UNKNOWN, *self._controls])
        worth = variable(NODAL, f"worth {len(self.nodal)}")
        self.nodal.append(worth)
        self._computed_before.append(move.without_add if move.uses_controls else move)
        return worth + move.add.node if move.uses_controls else worth

    def _on_trial(self, move: Move, unknowns: Any, *controls: Any) -> Floats:
        columns, *each = np.broadcast_arrays(np.atleast_2d(unknowns), *controls)
        return self._jumps.worth_on_trial(move, columns[0].astype(np.int64), np.stack(each, axis=2))
