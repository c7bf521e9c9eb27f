"""One axis of a box as a node sees it: its cells, its walls, and what stands for u beyond them.

Lengths are in units of the axis's mean spacing. A *way* is +1 or -1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.compiled.grid_translation import Cell
from hjbstop.expr.tree import NODAL, ONE, SPACE, ZERO, Node, apply, constant, substituted, variable
from hjbstop.geometry.meshes.grid import Axes
from hjbstop.problem.edges import Edge
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sliding_parts
from hjbstop.scheme.lattice.compact import Arms
from hjbstop.scheme.lattice.formulas import density

WAYS = 1, -1
U = Cell("u").node
_SIXTH_ORDER = np.array([1, -8, 37, 37, -8, 1]) / 60  # from the widths of six cells to dx/dk in their middle
_SLIGHT_LOSS = 1e-6  # below it, 1 - exp(-loss) is mostly rounding


class Along(NamedTuple):
    """The name of a variable that has one value for each site of an axis."""

    axis: int
    what: str
    step: int = 0


class Ghost(NamedTuple):
    """u one cell beyond a wall is own u(wall) + mirror u(one cell inside) + added."""

    own: Node
    mirror: Node
    added: Node = ZERO


class Axis:
    def __init__(self, problem: Problem, number: int, is_graded: bool) -> None:
        self._problem = problem
        self.number = number
        self.is_graded = is_graded
        periodic = problem.domain.periodic
        first = 2 * int((~periodic[:number]).sum())
        self.parts = {} if periodic[number] else {-1: first, 1: first + 1}
        self.edges: dict[int, Edge] = {way: problem.edges[part] for way, part in self.parts.items()}
        self.arms = Arms(self.width(1), self.width(0))
        self.metric = self._variable("metric") if is_graded else ONE  # dx/dk

    def _variable(self, what: str, step: int = 0) -> Node:
        return variable(NODAL, Along(self.number, what, step))

    def width(self, step: int) -> Node:
        """Of the cell that ends this many sites ahead."""
        return self._variable("width", step) if self.is_graded else ONE

    def is_near_wall(self, way: int, cells: int = 0) -> Node:
        return apply("<=", self._variable("cells to the wall", way), cells) if self.edges else ZERO

    def is_on(self, *kinds: str) -> Node:
        """Whether the node is on a wall of one of these types."""
        return any_of([self.is_near_wall(way) for way, edge in self.edges.items() if edge.type in kinds])

    def u(self, step: int) -> Node:
        """It means nothing beyond a wall."""
        return Cell("u", tuple(step * (k == self.number) for k in range(self._problem.domain.dimension))).node

    def moved(self, way: int) -> Node:
        """The coordinate of the next site, or of the wall."""
        x = variable(SPACE, self.number) + way * self.width(way > 0) / density(self.number)
        return apply("min" if way > 0 else "max", x, self._wall(way)) if self.edges else x

    def _wall(self, way: int) -> float:
        domain = self._problem.domain
        return float((domain.upper if way > 0 else domain.lower)[self.number])

    def ghost(self, way: int) -> Ghost | None:
        """By the rules of `beyond`. None if no unknown reads it."""
        edge = self.edges.get(way)
        if edge is None or edge.type == "dirichlet":
            return None
        if edge.type == "constrained" or sliding_parts(self._problem)[self.parts[way]]:
            return Ghost(ONE, ZERO)
        if edge.type == "free":
            return Ghost(constant(2), -ONE)
        c = edge.coefficient.node if edge.coefficient else ZERO
        if edge.value:
            value = edge.value.node
        else:
            exact, *slopes = self._problem.boundary[len(self._problem.edges) + 1 :]
            value = c * exact.node + way * slopes[self.number].node
        c, value = substituted([c, value], {variable(SPACE, self.number): constant(self._wall(way))})
        length = 2 * self.width(way > 0) / density(self.number)
        loss = c * length
        kept = apply("exp", -loss)
        share = apply("where", apply("<", apply("abs", loss), _SLIGHT_LOSS), 1 - loss / 2, (1 - kept) / loss)
        return Ghost(ZERO, kept, value * length * share)


def any_of(conditions: Sequence[Node]) -> Node:
    found = ZERO
    for condition in conditions:
        found = condition if found is ZERO else found if condition is ZERO else apply("or", found, condition)
    return found


def neighbour(axes: Sequence[Axis], ways: dict[int, int]) -> Node:
    """u one site away along each of some axes. Beyond several walls it is continued across one after the other."""

    def value(offset: dict[int, int], crossed: Sequence[int]) -> Node:
        if not crossed:
            return Cell("u", tuple(offset.get(k, 0) for k in range(len(axes)))).node
        axis, *others = crossed
        way = offset[axis]
        inside = value(offset, others)
        if not (ghost := axes[axis].ghost(way)):
            return inside
        shifted = {variable(SPACE, k): axes[k].moved(offset[k]) for k in offset if k != axis and offset[k]}
        own, mirror, added = substituted(ghost, shifted)
        beyond = own * value(offset | {axis: 0}, others) + mirror * value(offset | {axis: -way}, others) + added
        return apply("where", axes[axis].is_near_wall(way), beyond, inside)

    return value(ways, sorted(ways))


def values_along(axes: Axes, name: Along) -> Floats:
    count = axes.shape[name.axis]
    wraps = axes.periodic[name.axis]
    sites = np.arange(count)
    cells = axes.widths[name.axis, 1 : count + wraps] / axes.spacing[name.axis]
    if name.what == "width":
        return np.asarray(cells.take(sites + name.step - 1, mode="wrap" if wraps else "clip"))
    if name.what == "metric":
        around = np.pad(cells, 3, "wrap") if wraps else np.pad(cells, 3, "reflect", reflect_type="odd")
        return np.maximum(np.convolve(around, _SIXTH_ORDER, "valid"), cells.min() / 2)[:count]
    return sites[:: -name.step].astype(float)
