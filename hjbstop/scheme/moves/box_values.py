"""u at any point in or around a box, as a tree that can be compiled. It continues u as `Beyond` does.

Only a search uses it. Where a move lands beyond two edges at once it may differ a little, and then a choice that is
not quite the best is valued exactly.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

import numba
import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.pointers import address_of, floats_at
from hjbstop.expr.native import Native
from hjbstop.expr.tree import SHARED, SPACE, ZERO, Node, apply, substituted, variable
from hjbstop.geometry.meshes.grid import Axes, CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.edges import Edge
from hjbstop.problem.problem import Problem

LAYER = variable(SHARED, "layer")  # the address of u (nodes,)
_GRID = variable(SHARED, "grid")
_ON_A_NODE = 1e-9  # of a cell
# What the grid holds of each axis, after the dimension. The ticks are an address, or 0 if the cells are equal.
_ORIGIN, _DENSITY, _COUNT, _WRAPS, _TICKS, _ENTRIES = range(6)


def fills_a_box(mesh: Mesh, problem: Problem) -> bool:
    """Whether the nodes are a whole grid with multilinear interpolation, the edges are plain, and no periodic
    axis is graded."""
    if not (isinstance(mesh, CartesianMesh) and mesh.domain.is_box) or mesh.mirrors_stencils:
        return False
    if any(np.ptp(row[:count]) > 1e-9 * row[0] for row, count in _periodic_widths(mesh.axes)):
        return False
    is_plain = all(edge.type != "robin" and not edge.direction and edge.value for edge in problem.edges)
    return is_plain and len(mesh.points) == len(mesh.sites) == np.prod(mesh.axes.shape)


def _periodic_widths(axes: Axes) -> list[tuple[Floats, int]]:
    return [(row, count) for row, count, wraps in zip(axes.widths, axes.shape, axes.periodic, strict=True) if wraps]


class BoxValues:
    """Of one regime. A free edge takes its slope over at most the share `longest_slope` of the box."""

    def __init__(self, mesh: Mesh, problem: Problem, longest_slope: float) -> None:
        assert isinstance(mesh, CartesianMesh)
        axes = mesh.axes
        self._domain = mesh.domain
        self._longest_slope = longest_slope
        walled = np.flatnonzero(~axes.periodic).tolist()
        self.edges: Mapping[int, Sequence[Edge]] = {
            axis: problem.edges[2 * k : 2 * k + 2] for k, axis in enumerate(walled)
        }
        self._ticks = axes.coordinates()
        ticks = [address_of(own) * axes.is_graded for own in self._ticks]
        self._grid = np.append(
            len(axes.shape), np.column_stack([axes.origin, 1 / axes.spacing, axes.shape, axes.periodic, ticks])
        )
        self._cells = [[variable(SHARED, f"cell {axis} {end}") for end in range(2)] for axis in range(len(axes.shape))]
        self.shared = [LAYER, _GRID, *chain(*self._cells)]
        self._wall_cells = [
            width for row, count in zip(axes.widths, axes.shape, strict=True) for width in row[[0, count]]
        ]

    def read(self, u: Floats, shared: Floats) -> None:
        """Fill in the variables `shared` for u (nodes,), which must stay alive."""
        shared[:] = address_of(u), address_of(self._grid), *self._wall_cells

    def at(self, point: Sequence[Node], reads_data: bool = True) -> Node:
        """Without `reads_data`, the point must not be beyond a Dirichlet edge."""
        moved = [axis for axis in self.edges if point[axis] is not variable(SPACE, axis)]
        value = self._continued(list(point), moved)
        for axis in moved if reads_data else ():
            walls = zip(self.edges[axis], self._depths(point[axis], axis), self._cells[axis], strict=True)
            for edge, depth, cell in walls:
                if edge.type == "dirichlet":
                    value = apply("where", apply(">", depth, _ON_A_NODE * cell), data_at(edge, point), value)
        return value

    def _depths(self, x: Node, axis: int) -> tuple[Node, Node]:
        """Beyond the lower and the upper wall."""
        return apply("max", self._domain.lower[axis] - x, 0), apply("max", x - self._domain.upper[axis], 0)

    def _continued(self, point: list[Node], axes: list[int]) -> Node:
        """Across the edges of these axes that have no Dirichlet data."""
        if not axes:
            return Native(_multilinear, room=2 + 3 * len(point)).of(_GRID, LAYER, *point)[0]
        axis, *others = axes

        def moved_to(x: Node) -> list[Node]:
            return [*point[:axis], x, *point[axis + 1 :]]

        domain = self._domain
        foot = apply("min", apply("max", point[axis], domain.lower[axis]), domain.upper[axis])
        image = foot
        flux = outside = ZERO
        for edge, depth, inward in zip(self.edges[axis], self._depths(point[axis], axis), (1, -1), strict=True):
            if edge.reflects:
                image += inward * depth
                flux += apply("where", depth, 2 * depth * data_at(edge, moved_to(foot)), 0)
            elif edge.type == "free":
                outside += inward * depth
        value = self._continued(moved_to(image), others)
        if outside is ZERO:
            return value + flux
        depth = apply("abs", outside)
        cell = apply("where", apply(">", outside, 0), *self._cells[axis])
        back = apply("max", apply("min", depth, self._longest_slope * domain.sides[axis]), cell)
        inner = self._continued(moved_to(foot + apply("sign", outside) * back), others)
        return value + depth / back * (value - inner) + flux


def data_at(edge: Edge, point: Sequence[Node]) -> Node:
    assert edge.value
    return substituted([edge.value.node], {variable(SPACE, axis): x for axis, x in enumerate(point)})[0]


def _multilinear(address: int) -> None:
    """A native: from the grid, the layer and a point. The point is moved into the box, or wrapped."""
    frame = floats_at(address)
    grid = floats_at(frame[0])
    u = floats_at(frame[1])
    dimension = int(grid[0])
    for axis in range(dimension):
        own = 1 + _ENTRIES * axis
        count = grid[own + _COUNT]
        y = (frame[2 + axis] - grid[own + _ORIGIN]) * grid[own + _DENSITY]
        if not abs(y) < np.inf:
            frame[0] = np.nan
            return
        if grid[own + _TICKS] and not grid[own + _WRAPS]:
            ticks = numba.carray(floats_at(grid[own + _TICKS]), int(count))
            cell = min(max(np.searchsorted(ticks, frame[2 + axis]), 1), len(ticks) - 1) - 1
            y = cell + (frame[2 + axis] - ticks[cell]) / (ticks[cell + 1] - ticks[cell])
        y = y % count if grid[own + _WRAPS] else min(max(y, 0.0), count - 1)
        low = min(np.floor(y), count - 1)
        frame[2 + axis] = y - low
        frame[2 + dimension + axis] = low
        frame[2 + 2 * dimension + axis] = low + 1 if low + 1 < count else 0
    total = 0.0
    for corner in range(1 << dimension):
        node = 0.0
        weight = 1.0
        for axis in range(dimension):
            is_upper = corner >> axis & 1
            node = node * grid[1 + _ENTRIES * axis + _COUNT] + frame[2 + (1 + is_upper) * dimension + axis]
            weight *= frame[2 + axis] if is_upper else 1 - frame[2 + axis]
        total += weight * u[int(node)]
    frame[0] = total
