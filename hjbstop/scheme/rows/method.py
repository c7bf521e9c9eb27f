"""What every method provides."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints, round_up, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.problem.coefficients import Coefficients
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.layers.timeline import Timeline
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.rows import Generator, Rows, generator_of

_BLOCK_ENTRIES = 3 * 2**16  # weights that are built at a time; their temporaries then stay in cache
_RETRY_MARGIN = 1.05


class StepTooLongError(Exception):
    """The coefficients of some layer need at least `steps` steps for the method to be monotone."""

    def __init__(self, steps: int) -> None:
        self.steps = steps

    def steps_to_retry(self, tried: int, marches: int = 1) -> int:
        """For the coarsest of the `marches`, with a margin, since later layers may need still more."""
        return math.ceil(_RETRY_MARGIN * max(self.steps / marches, tried))


class Method(ABC):
    """The discretisation in space. It builds rows for the `nominal` time step; its `clock` may have more steps."""

    name: ClassVar[str]
    keys: ClassVar[tuple[str, ...]] = ()  # the options that its constructor takes
    pairs = 0  # of its cubature, if it has one
    on_lattice: ClassVar[bool] = False  # its nodes are a lattice, and it does not interpolate
    is_general: ClassVar[bool] = False  # it solves more than the paper's kind of problem
    ties_read_terminal: ClassVar[bool] = False  # a contact at exactly t = T reads the terminal data

    def __init__(self, discretisation: Discretisation, nominal: Clock) -> None:
        self.discretisation = discretisation
        self.nominal = self.clock = nominal
        self.width = self.row_width(discretisation.mesh.domain.dimension, self.pairs, discretisation.mesh.width)
        self.growth = self._largest_negative_discount(nominal)  # the rate at which u may grow

    def on_clock(self, clock: Clock) -> Self:
        """The same method, with other layers."""
        method = copy.copy(self)
        method.clock = clock
        return method

    def with_steps(self, steps: int) -> Self:
        limits.require_at_most(steps, limits.STEPS, f"steps for {self.name} to be monotone", ("method",))
        if steps == self.clock.steps:
            return self
        method = self.on_clock(replace(self.nominal, steps=steps))
        if self.discretisation.problem.discount.node.uses & TIME:
            method.growth = self._largest_negative_discount(method.clock)
        return method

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
        """The fewest steps with which no weight of an explicit step is negative."""
        return 1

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
        discretisation = self.discretisation
        discount = self.discretisation.problem.discount
        nodes = discretisation.unknowns[: None if discount.node.uses & SPACE else 1]
        layers = range(clock.steps if discount.node.uses & TIME else 1)

        def least(span: slice) -> float:
            timeline = Timeline(discount, discretisation.points(nodes[span]), discretisation.controls, clock)
            return float(min(timeline.at(layer).min() for layer in reversed(layers)))

        return max(0.0, -min(threaded_map(least, discount.chunks(len(nodes), discretisation.controls))))
