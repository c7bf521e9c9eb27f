"""The controls that a system offers at each unknown of one regime: a list, or what a search has found."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.tree import TIME
from hjbstop.problem.layers.timeline import Expansion
from hjbstop.scheme.implicit.assembly import Assembly
from hjbstop.scheme.lattice.varying import varying_pairs
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.search.best_controls import BestControls
from hjbstop.scheme.transport.correction import Correction


def aligned_controls(regimes: Sequence[Discretisation]) -> list[Ints]:
    """For each regime, rows of its controls: shape (groups, answers). All have one shape, so some may be repeated.

    A group is a choice of the outer player in a game. Without a game there is one.
    """
    players = regimes[0].problem.players
    grouped = [
        players.groups(regime.controls) if players.answers else [np.arange(len(regime.controls))] for regime in regimes
    ]
    most_groups = max(map(len, grouped))
    most_answers = max(len(group) for groups in grouped for group in groups)
    filled = [[np.resize(group, most_answers) for group in groups] for groups in grouped]
    return [np.resize(groups, (most_groups, most_answers)) for groups in filled]


class ListedControls:
    """The same controls (A, C) at every unknown, and at every round."""

    jump_rates = None  # only a search has them at hand

    def __init__(self, method: Method, rows: Ints, correction: Correction | None) -> None:
        self._method = method
        self._correction = correction
        self._excess: tuple[float, Floats] | None = None  # with the time for which it holds
        discretisation = method.discretisation
        self._nodes = discretisation.unknowns
        self._rows = rows.ravel()
        self.groups = len(rows)
        self.controls: Floats = discretisation.controls[self._rows]
        points = discretisation.points(self._nodes)
        self._source = Expansion(discretisation.problem.row_source, points, self.controls, method.clock)
        self._assembly = Assembly(method)
        self._pairs = varying_pairs(method, self.controls, is_explicit=False)

    @property
    def largest_source(self) -> float:
        return self._source.sup_norm

    @property
    def largest_datum(self) -> float:
        return max(self._assembly.largest_datum, self._pairs.neighbours.largest_datum if self._pairs else 0.0)

    def rows(self, layer: int, stops: int) -> tuple[Choices, Floats]:
        """With their constants (m, A + stops)."""
        source = self._source.at(layer)
        quick = self._pairs and self._pairs.choices(layer, source, stops)
        choices, constant = quick or self._assembly(layer, self.controls, source, stops)
        if self._correction:
            t = self._method.clock.time(layer) * self._method.discretisation.problem.rows_use(TIME)
            if not self._excess or self._excess[0] != t:
                self._excess = t, self._correction.excess(t, self.controls)
            constant[:, : len(self.controls)] += self._correction.source(self._excess[1]).T
        return choices, constant

    def record(self, best: Ints, policy: Policy) -> None:
        """`best` (m,) are rows of `controls`."""
        policy.choice[self._nodes] = self._rows[best]


class SearchedControls:
    """Each unknown has one control of its own (1, m, C), which a search has just found."""

    groups = 1  # in a game, the search plays for both
    largest_source = largest_datum = np.inf

    def __init__(self, method: Method, jumps: Jumps, regime: int, correction: Correction | None) -> None:
        self._method = method
        self._correction = correction
        self._nodes = method.discretisation.unknowns
        self.best = BestControls(method, jumps, regime, is_explicit=False, correction=correction)
        self._assembly = Assembly(method)

    @property
    def jump_rates(self) -> Floats | None:
        return self.best.bracket.jump_rates

    def rows(self, layer: int, stops: int) -> tuple[Choices, Floats]:
        self.controls: Floats = self.best.optimiser.controls.T[None]
        if quick := self.best.bracket.choices(stops):
            return quick
        discretisation = self._method.discretisation
        t = self._method.clock.time(layer)
        source = discretisation.problem.row_source.compute(t, discretisation.points(self._nodes), self.controls)
        if self._correction:
            source = source + self._correction.source(self._correction.excess(t, self.controls))
        basis = np.broadcast_to(source, (1, 1, len(self._nodes))).copy()
        return self._assembly(layer, self.controls, (np.ones((1, 1)), basis), stops)

    def record(self, best: Ints, policy: Policy) -> None:
        policy.assign(self._nodes, self.best.optimiser.controls.T.copy())
