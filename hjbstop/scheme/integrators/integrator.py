"""What every time integrator provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.problem.problem import Problem
from hjbstop.scheme.implicit.hamiltonian import Hamiltonian
from hjbstop.scheme.moves.interventions import Interventions
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy


class Stretch(NamedTuple):
    """All of the time; or, if steps must be equal, that between two dates."""

    methods: Sequence[Method]  # one for each regime, all with the clock of `space`
    space: StateSpace
    interventions: Interventions
    always_lu: bool = False
    decay: float = 0.0  # the rate at which u is known to shrink, backward in time; negative if it grows

    def hamiltonian(self, step: float) -> Hamiltonian:
        return Hamiltonian(self.methods, self.space, self.interventions.impulses, step)

    def failure(self, layer: int, later: Floats, error: RunError) -> RunError:
        """Of an implicit step, with its time. If the cause is a chain of impulses without end, that is raised."""
        self.interventions.intervene(layer, later.copy())
        return RunError(f"at t = {self.space.clock.time(layer):g}, {error}; try more time steps")


class NodeCost(NamedTuple):
    """Of a node of one regime, in a march that builds no rows."""

    arrays: int  # of numbers, beyond the two layers
    seconds: float  # in a step, on one core


class Integrator(ABC):
    """Makes the layers of one stretch, from the last to the first. u has the shape (regimes, nodes)."""

    keeps_all_rows: ClassVar[bool] = True
    takes_any_steps: ClassVar[bool] = False  # they need not be equal, so one stretch can span all dates
    linear_solves = 0  # so far; a table shows those of a stationary problem as its `steps`

    def __init__(self, stretch: Stretch) -> None:
        self._stretch = stretch

    @classmethod
    def fewest_steps(cls, method: Method) -> int:
        """For the method's nominal span of time."""
        return 1

    @classmethod
    def node_cost(cls, problem: Problem) -> NodeCost | None:
        """None if it builds rows, whose cost is the method's."""
        return None

    @classmethod
    def lack_on_a_gpu(cls, problem: Problem) -> str | None:
        """What a GPU cannot take of these steps on this problem, in words."""
        return "implicit steps and stationary problems"

    @staticmethod
    def smooths(stretch: Stretch) -> bool:
        """Whether its steps need data that are averaged where they kink or jump."""
        return False

    def notes(self) -> list[str]:
        """Reasons to doubt the layers that it has made."""
        return []

    def restart(self) -> None:  # noqa: B027
        """Forget the later layers, since a date has changed u."""

    @classmethod
    def start(cls, stretch: Stretch, terminal: Floats) -> Floats:
        """What the first step is made from."""
        return terminal

    @abstractmethod
    def advance(self, layer: int, old: Floats, new: Floats, policies: Sequence[Policy]) -> None:
        """Fill the unknowns of `new`, whose Dirichlet data are set, from the later layer `old`; and any `policies`."""

    @property
    @abstractmethod
    def sup_norm(self) -> float:
        """A bound on |boundary data| + T |source|, as read so far."""
