"""What a search compares: the term of the equation over which the controls are optimised."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import Node
from hjbstop.problem.controls.objective import Objective
from hjbstop.problem.controls.optimiser import Optimiser
from hjbstop.scheme.rows.choices import Choices


class Bracket(ABC):
    """Of one regime, at its unknowns. It is the value of the rows that the scheme then uses."""

    objective: Objective
    reports: Sequence[Node] = ()
    nodal: Sequence[Node] = ()
    shared: Sequence[Node] = ()
    duration = 1.0  # the objective is this times a rate of change of u

    def attach(self, optimiser: Optimiser) -> None:
        """Fill in the named variables that never change."""
        self._optimiser = optimiser

    @abstractmethod
    def read(self, layer: int, u: Floats) -> None:
        """Fill in the others, from u (regimes, nodes)."""

    def was_incomplete(self) -> bool:
        """Whether the last search lacked something that is now there."""
        return False

    @property
    def may_be_inexact(self) -> bool:
        """Whether the method may only be able to approximate the rows of the best controls."""
        return True

    @property
    def jump_rates(self) -> Floats | None:
        """Of the controlled jumps (J, 1, m), at the best controls; if the search has reported them."""
        return None

    def choices(self, stops: int) -> tuple[Choices, Floats] | None:
        """The generator's rows for the best controls, and their constants; if it has a quick way to them."""
        return None

    @abstractmethod
    def step(self, layer: int, u: Floats) -> Floats:
        """The explicit step (m,) from u (regimes, nodes) with the best controls."""
