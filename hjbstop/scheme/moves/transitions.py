"""Moves as terms of a generator: rate (worth - u), where the worth is affine in u.

Arrays have the shape (A', m), for m unknowns. A' is the number of controls, or 1 if they make no difference.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.scheme.moves.outcomes import Outcomes
from hjbstop.scheme.rows.choices import Entries

_ROUNDING = 1e-10  # a smaller weight is what is left of landing on a node


class Transition(NamedTuple):
    """One move at its rate."""

    rate: Floats
    outcomes: Outcomes
    moves_in_space: bool
    added: Floats | float = 0.0  # to the worth, besides what the outcomes add

    @property
    def origin(self) -> tuple[object, ...]:
        """The entries are the same for as long as these very objects are."""
        return self.rate, self.outcomes.landings

    def constant(self, layer: int) -> Floats:
        """The rate times the worth for u = 0."""
        return np.where(self.rate > 0, self.rate * (self.outcomes.constant(layer) + self.added), 0.0)

    def inflow(self, u: Floats) -> Floats:
        """The rate times the part of the worth that is linear in u."""
        return np.asarray(self.rate * self.outcomes.landings.times(u).reshape(self.outcomes.shape))

    def entries(self, controls: int) -> Entries:
        """Those of `inflow`. Row a m + i belongs to unknown i and control a."""
        row, reads, weight = self.outcomes.landings.entries
        groups, count = self.outcomes.shape
        is_kept = abs(weight) > _ROUNDING
        rows = row[is_kept] + count * np.arange(controls // groups)[:, None]
        rates = np.broadcast_to(self.rate, (controls, count)).ravel()[rows] * weight[is_kept]
        return Entries(rows.ravel(), np.tile(reads[is_kept], len(rows)), rates.ravel())


class Switches:
    """All changes of regime that stay at the node and add nothing. They need no interpolation."""

    moves_in_space = False

    def __init__(self, rates: Floats, states: Ints) -> None:
        """For S switches: their rates (S, A', m), and the states (S, m) to which they lead."""
        self._rates = rates
        self._states = states
        self.rate: Floats = rates.sum(axis=0)
        self.origin: tuple[object, ...] = (rates,)

    def constant(self, layer: int) -> Floats:
        return np.zeros((1, 1))

    def inflow(self, u: Floats) -> Floats:
        return np.asarray(np.einsum("sam,sm->am", self._rates, u.ravel()[self._states]))

    def entries(self, controls: int) -> Entries:
        rows = np.arange(controls * self._states.shape[1]).reshape(controls, -1)
        row, reads, rate = np.broadcast_arrays(rows, self._states[:, None], self._rates)
        return Entries(row.ravel(), reads.ravel(), rate.ravel())


class Linearised(NamedTuple):
    """A source that uses u, as constant - rate u: a jump to nowhere, whose rate may be negative."""

    rate: Floats
    for_zero: Floats
    moves_in_space: bool = False

    @property
    def origin(self) -> tuple[object, ...]:
        return (self.rate,)

    def constant(self, layer: int) -> Floats:
        return self.for_zero

    def inflow(self, u: Floats) -> Floats:
        return np.zeros((1, 1))

    def entries(self, controls: int) -> Entries:
        return Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


Term = Transition | Switches | Linearised
