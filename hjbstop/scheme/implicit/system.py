"""The nonlinear system that implicit steps and stationary problems solve, for all regimes at once.

Each unknown has K choices: its controls, then stopping at each obstacle, then each impulse. The value of a choice is

    what its row gives + its constant + what the wide jumps give + (known - mass u_i, if it is a control).

`mass` and `known` come from the time integrator. One player picks a group of choices, and the other a choice in that
group. The system says that the value at which they arrive is zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.scheme.moves.transitions import Term
from hjbstop.scheme.rows.choices import Choices, choice_values


class MinMax(NamedTuple):
    """Who picks what."""

    sign: float  # +1 if the choice in a group is the least, and the group the greatest; -1 the other way round
    starts: Ints  # where each group begins in `members`
    members: Ints
    controls: int  # how many of the choices are controls


def min_max(sign: float, groups: list[list[int]], controls: int) -> MinMax:
    return MinMax(sign, np.cumsum([0, *map(len, groups)]), np.concatenate(groups), controls)


class WideJumps:
    """Jumps that read too many nodes, or too distant ones, to be worth a place in the matrix.

    Only their rate is there, on the diagonal. Each term comes with the unknowns (m',) of its regime.
    """

    def __init__(self, terms: Sequence[tuple[Ints, Term]], shape: tuple[int, int]) -> None:
        self._terms = terms
        self.rate = np.zeros(shape)  # (m, controls)
        for unknowns, term in terms:
            self.rate[unknowns] += term.rate.T

    def inflow(self, u: Floats) -> Floats:
        """The sum of rate E[u(to)], without boundary data: shape (m, controls)."""
        inflow = np.zeros(self.rate.shape)
        for unknowns, term in self._terms:
            inflow[unknowns] += term.inflow(u).T
        return inflow


class System(NamedTuple):
    choices: Choices
    constant: Floats  # (m, K)
    players: MinMax
    impulses: int = 0  # how many of the choices, the last ones
    wide: WideJumps | None = None

    def lagged_constant(self, states: Ints, u: Floats) -> Floats:
        """With what the wide jumps give for this u."""
        if self.wide is None:
            return self.constant
        constant = self.constant.copy()
        constant[:, : self.players.controls] += self.wide.inflow(u) - self.wide.rate * u[states, None]
        return constant

    def values(self, states: Ints, u: Floats) -> Floats:
        """Of every choice, without the time derivative: shape (m, K)."""
        return choice_values(self.choices, self.lagged_constant(states, u), states, u)
