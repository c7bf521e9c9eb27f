"""What every probe provides. A probe is one number that a user wants."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import Jet, Node, jets_in
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.snapshots import Snapshots


class ErrorKind(NamedTuple):
    """How an error shrinks from level to level."""

    order: int = 2  # at best
    is_noisy: bool = False
    snapping_order: int = 0  # of an error that comes from moving something to the nearest node; 0 if there is none
    hides_noise: bool = False  # upwind differences smear in place of a weaker noise, which the limit then lacks


def worst_of(kinds: Iterable[ErrorKind]) -> ErrorKind:
    orders, noisy, snapping, hiding = zip(ErrorKind(), *kinds, strict=True)
    return ErrorKind(min(orders), any(noisy), min(filter(None, snapping), default=0), any(hiding))


def has_resting_free_boundary(problem: Problem) -> bool:
    """It falls anywhere between two nodes, and no motion averages that out."""
    return problem.is_stationary and bool(problem.obstacle or problem.impulses)


@dataclass(frozen=True, kw_only=True, eq=False)
class Probe(ABC):
    reference: float | None = None
    target: float | None = None  # that `calibrate` makes it meet
    time: float = 0.0

    @abstractmethod
    def read(self, solution: Snapshots) -> float: ...

    @property
    def formulas(self) -> list[Node]:
        return []

    @property
    def jets(self) -> list[Jet]:
        return [index for formula in self.formulas for index in jets_in(formula)]

    @property
    def starts(self) -> list[Start]:
        """The places whose neighbourhood the mesh must resolve."""
        return []

    def moved(self, offset: Floats, solution: Snapshots) -> "Probe":
        """One like it, a little way off."""
        return self

    def error_kind(self, problem: Problem, solution: Snapshots) -> ErrorKind:
        """Besides that of u itself."""
        return ErrorKind()

    def unresolved(self, problem: Problem, solution: Snapshots) -> float:
        """An error that this level may share with the coarser ones."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Constant(Probe):
    """One that is calibrated, from within its range."""

    name: str
    lowest: float
    highest: float

    def read(self, solution: Snapshots) -> float:
        return float(solution.definitions[self.name])
