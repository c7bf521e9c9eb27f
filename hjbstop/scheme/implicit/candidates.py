"""The controls that a system offers at each unknown of one regime: a list, or what a search has found."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.timeline import Expansion
from hjbstop.scheme.moves.jumps import Jumps
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.search.best_controls import BestControls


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

    is_held_back = False

    def __init__(self, method: Method, rows: Ints) -> None:
        discretisation = method.discretisation
        self._nodes = discretisation.unknowns
        self._rows = rows.ravel()
        self.groups = len(rows)
        self.controls: Floats = discretisation.controls[self._rows]
        points = discretisation.points(self._nodes)
        self._source = Expansion(discretisation.problem.source, points, self.controls, method.clock)

    @property
    def largest_source(self) -> float:
        return self._source.sup_norm

    def search(self, layer: int, u: Floats) -> None:
        """There is nothing to look for."""

    def source(self, layer: int) -> tuple[Floats, Floats]:
        """As an `Expansion` gives it."""
        return self._source.at(layer)

    def keep(self, best: Ints) -> None:
        """The best of `controls` at each unknown."""
        self._best = best

    def require_sound(self, layer: int) -> None:
        """Listed controls were checked when their rows were built."""

    def record(self, policy: Policy) -> None:
        policy.choice[self._nodes] = self._rows[self._best]


class SearchedControls:
    """Each unknown has its own controls (A, m, C): the one that a search has just found, and its best so far."""

    groups = 1  # in a game, the search plays for both
    largest_source = np.inf

    def __init__(self, method: Method, rows: Ints, jumps: Jumps, regime: int) -> None:
        discretisation = method.discretisation
        self._nodes = discretisation.unknowns
        self._is_game = bool(discretisation.problem.players.answers)
        self._search = BestControls(method, jumps, regime)
        self._sample = discretisation.controls[rows.ravel()]
        self._best: Floats | None = None

    def search(self, layer: int, u: Floats) -> None:
        radius = self._search.trust_radius(self._best)
        self._found = self._search(layer, u, radius)
        self.is_held_back = self._search.is_held_back(self._found, radius)
        if self._is_game:  # two players do not improve on what they had
            self.controls = self._found[None]
        elif self._best is None:  # if there is any way out, the sample has one
            sample = self._sample[:, None].repeat(len(self._nodes), axis=1)
            self.controls = np.concatenate([self._found[None], sample])
        else:
            self.controls = np.stack([self._found, self._best])

    def source(self, layer: int) -> tuple[Floats, Floats]:
        return np.ones(1), self._search.source(layer, self.controls)[None]

    def keep(self, best: Ints) -> None:
        self._best = self.controls[best, np.arange(len(best))]

    def require_sound(self, layer: int) -> None:
        assert self._best is not None
        self._search.require_sound(layer, self._best)

    def record(self, policy: Policy) -> None:
        assert self._best is not None
        policy.assign(self._nodes, self._best)
