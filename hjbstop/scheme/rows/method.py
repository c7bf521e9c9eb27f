"""What every method provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Protocol

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints, round_up, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.problem.clock import Clock
from hjbstop.problem.coefficients import Coefficients
from hjbstop.problem.timeline import Timeline
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Generator, Rows, generator_of

_BLOCK_ENTRIES = 3 * 2**16


class Policy:
    """What is done at each node of a layer."""

    def __init__(self, nodes: int, controls: Floats) -> None:
        self.controls = controls  # (A, C)
        self.choice = np.zeros(nodes, np.int32)  # a row of `controls`
        self.stops = np.zeros(nodes, bool)  # an obstacle binds
        self.targets: Floats | None = None  # (nodes, N + 1): the point and the regime of an impulse, or NaN

    def intervene(self, nodes: Ints, targets: Floats) -> None:
        if self.targets is None:
            self.targets = np.full((len(self.choice), targets.shape[1]), np.nan)
        self.targets[nodes], self.stops[nodes] = targets, False

    def assign(self, nodes: Ints, controls: Floats) -> None:
        """Give each of the nodes its own control."""
        self.controls, self.choice[nodes] = controls, np.arange(len(nodes))


class Stepper(Protocol):
    @property
    def sup_norm(self) -> float:
        """A bound on |boundary data| + T |source| as read so far."""

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        """Fill the unknowns of `new`, whose other nodes are set, from the later layer `old`; and their `policy`."""


class Coupling(Protocol):
    """What moves bring to the unknowns."""

    impulse: Floats  # the worth of the best one

    def jumps(self, nodes: Ints, controls: Floats) -> tuple[Floats, Floats]:
        """The sums of the rates, and of rate * E[u(to) + add]: both (A, m)."""


class StepTooLongError(Exception):
    """The coefficients of some layer need at least `steps` steps for the method to be monotone."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def steps_to_retry(self, tried: int, marches: int = 1) -> int:
        """For the coarsest of the `marches`, with a margin, since later layers may need still more."""
        return math.ceil(1.05 * max(self.steps / marches, tried))


class Method(ABC):
    """Builds rows for the `nominal` time step. Its `clock` may have more steps, and has at least `least_steps`."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()  # the options that its constructor takes
    pairs = 0  # of its cubature, if it has one
    on_lattice: ClassVar[bool] = False  # its nodes are a lattice, and it does not interpolate
    keeps_all_rows: ClassVar[bool] = False
    is_general: ClassVar[bool] = False  # it solves more than the paper's kind of problem
    ties_read_terminal: ClassVar[bool] = False  # a contact at exactly t = T reads the terminal data
    coupling: Coupling | None = None

    def __init__(self, discretisation: Discretisation, nominal: Clock, least_steps: int = 0) -> None:
        self.discretisation = discretisation
        self.nominal = nominal
        self.width = self.row_width(discretisation.mesh.domain.dimension, self.pairs, discretisation.mesh.width)
        self.shift = self._largest_negative_discount(nominal)
        steps = max(nominal.steps, least_steps, self.monotone_steps())
        limits.require_at_most(steps, limits.STEPS, f"steps for {self.name} to be monotone", ("method",))
        self.clock = replace(nominal, steps=steps)
        if self.clock != nominal and discretisation.problem.discount.node.uses & TIME:
            self.shift = self._largest_negative_discount(self.clock)

    @classmethod
    @abstractmethod
    def row_width(cls, dimension: int, pairs: int, interpolation_width: int) -> int:
        """At most how many nodal weights a row has."""

    @abstractmethod
    def rows(self, nodes: Ints, t: float, controls: Floats | None = None) -> Rows:
        """The rows of these nodes, with the coefficients frozen at t. The controls are the level's unless given."""

    def generator(self, nodes: Ints, t: float, controls: Floats | None = None) -> Generator:
        return generator_of(self.rows(nodes, t, controls))

    def verify(self, nodes: Ints, t: float, controls: Floats) -> None:  # noqa: B027
        """Refuse controls (1, m, C) that a search has chosen, if the method can only approximate their rows."""

    def clear_step(self, nodes: Ints, coefficients: Coefficients, old: Floats) -> tuple[Floats, Flags]:
        """S[old] without its source, and without building rows; and the rows, near the boundary, where that is wrong.

        Both have the shape (A, m). A method that has no such shortcut flags every row.
        """
        shape = len(coefficients.discount), len(nodes)
        return np.zeros(shape), np.ones(shape, bool)

    @abstractmethod
    def touches(self, nodes: Ints, t: float) -> Flags:
        """Whether any branch of each node is stopped."""

    @abstractmethod
    def reach(self, node: Ints, t: float) -> float:
        """A bound on the length of any branch of one node."""

    def monotone_steps(self) -> int:
        """The fewest steps with which no weight is negative."""
        return 1

    def with_jumps(self, stepped: Floats, tau: Floats | float, nodes: Ints, controls: Floats) -> Floats:
        """(S + tau inflow) / (1 + tau rate), which keeps a step S (A, m) monotone at any rate."""
        if self.coupling is None or not self.discretisation.problem.jumps:
            return stepped
        rate, inflow = self.coupling.jumps(nodes, controls)
        return np.asarray((stepped + tau * inflow) / (1 + tau * rate))

    def stepper(self) -> Stepper | None:
        """The method's own way to make a step, or None to take the best row."""
        return None

    @property
    def block(self) -> int:
        """How many nodes to build rows for at a time."""
        return max(_BLOCK_ENTRIES // (len(self.discretisation.controls) * self.width), 1)

    def largest(self, measure: Callable[[Ints, float], float], nodes: Ints | None = None) -> float:
        """The largest measure(nodes, t) over blocks of interior nodes and a sample of the nominal layers."""
        nodes = self.discretisation.unknowns if nodes is None else nodes
        times = self.nominal.sample() if self.discretisation.problem.rows_use(TIME) else [0.0]
        tasks = [(nodes[span], t) for t in times for span in slices(len(nodes), self.block)]
        return max(threaded_map(lambda task: measure(*task), tasks), default=0.0)

    def steps_for(self, rate: float) -> int:
        """The fewest steps with dt * rate <= 1."""
        return round_up(min(self.nominal.span * rate, 1e18))

    def _largest_negative_discount(self, clock: Clock) -> float:
        discretisation, discount = self.discretisation, self.discretisation.problem.discount
        nodes = discretisation.unknowns[: None if discount.node.uses & SPACE else 1]
        layers = range(clock.steps if discount.node.uses & TIME else 1)

        def least(span: slice) -> float:
            timeline = Timeline(discount, discretisation.points(nodes[span]), discretisation.controls, clock)
            return float(min(timeline.at(layer).min() for layer in reversed(layers)))

        return max(0.0, -min(threaded_map(least, discount.chunks(len(nodes), discretisation.controls))))
