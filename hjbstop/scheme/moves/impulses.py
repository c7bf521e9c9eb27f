"""The impulses that are on offer in one regime."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.expr.tree import TIME
from hjbstop.problem.moves.move import Move
from hjbstop.scheme.moves.chooser import Chooser
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.outcomes import Outcomes, Starts, ends_vary
from hjbstop.scheme.moves.transitions import Transition
from hjbstop.scheme.rows.policy import Policy

NOT_ON_OFFER = 1e100  # the cost of an impulse, or of any other way to stop, where there is none
_ROUNDING = 1e-9  # of a weight, and of max |u|


class Impulses:
    """At the unknowns. u has the shape (regimes, nodes)."""

    def __init__(self, space: StateSpace, number: int, moves: Sequence[Move]) -> None:
        regime = space.regimes[number]
        self._regime = number
        self._first_state = number * len(space.mesh.points)
        self._nodes = regime.unknowns
        self._sign = regime.problem.players.sign
        self._choosers = [Chooser(move, space, Starts(regime.points(self._nodes), self._nodes)) for move in moves]
        self.are_searched = any(not move.choose.is_empty for move in moves)
        self.vary = any(move.add.node.uses & TIME or ends_vary(move, space) for move in moves)
        self._chosen: list[Floats] = []  # the latest choices of each impulse
        self._offered = [np.empty(0)] * len(moves)

    def __len__(self) -> int:
        return len(self._choosers)

    def best(self, layer: int, u: Floats) -> tuple[Floats, Ints]:
        """The worth (m,) of the best impulse, and which that is."""
        found = [chooser.best(layer, u) for chooser in self._choosers]
        self._chosen = [chosen for _, chosen in found]
        costs = np.minimum([self._sign * worth for worth, _ in found], NOT_ON_OFFER)
        return self._sign * costs.min(axis=0), costs.argmin(axis=0)

    def terms(self, layer: int, u: Floats) -> list[Transition]:
        """Each impulse with its best choices, at the rate 1; or at the rate 0 where it is not on offer."""
        found = [chooser.improved(layer, u, to_beat=u[self._regime, self._nodes]) for chooser in self._choosers]
        self._chosen = [chosen for chosen, _ in found]
        no_gain = _ROUNDING * abs(u).max()
        return [self._term(number, layer, outcomes, no_gain) for number, (_, outcomes) in enumerate(found)]

    def _term(self, number: int, layer: int, outcomes: Outcomes, no_gain: float) -> Transition:
        """One that goes nowhere and gains nothing would tie with every solution, and so is left out."""
        row, reads, weight = outcomes.landings.entries
        staying = np.bincount(row, weight * (reads == self._nodes[row] + self._first_state), len(self._nodes))
        cost = self._sign * outcomes.constant(layer)
        is_idle = (staying > 1 - _ROUNDING) & (cost >= -no_gain)
        is_offered: Flags = np.isfinite(cost) & ~is_idle
        if not np.array_equal(is_offered, self._offered[number]):
            self._offered[number] = is_offered.astype(float)
        return Transition(self._offered[number], outcomes, moves_in_space=True)

    def record(self, layer: int, columns: Ints, which: Ints, policy: Policy) -> None:
        """At the unknowns `columns`, the impulses `which` are made with their latest choices."""
        pairs = zip(self._choosers, self._chosen, strict=True)
        targets = np.array([chooser.targets(layer, chosen) for chooser, chosen in pairs])
        policy.intervene(self._nodes[columns], targets[which, columns])
