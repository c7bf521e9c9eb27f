"""Quadratic interpolation on simplices."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.geometry.meshes.mesh import SIMPLEX_NAMES, Mesh
from hjbstop.geometry.meshes.triangulation import Triangulation
from hjbstop.geometry.simplices.topology import subdivide

_MOST_BEND = 0.2  # how far a midpoint may move, in the barycentric coordinates of a cell that it is in


class QuadraticMesh(Mesh):
    """The corners and edge midpoints of a triangulation; boundary midpoints lie on the true boundary.

    The interpolant in a cell is the quadratic polynomial in x through its nodes, wherever they are.
    """

    def __init__(self, linear: Triangulation) -> None:
        self.linear = linear
        self._order = np.argsort(linear.cells, axis=1)
        self._split = subdivide(linear.points, np.sort(linear.cells, axis=1), 2)
        self._nodes = self._split.nodes.astype(np.uint32)
        self.width = self._nodes.shape[1]
        # Node k of a cell is halfway between its corners _ends[k], which may be one corner twice.
        self._ends = np.array([np.repeat(np.arange(len(row)), row) for row in self._split.weights])
        points = self._bend()
        super().__init__(linear.domain, points, linear.h)
        bent = np.flatnonzero((points != self._split.points).any(axis=1)[self._nodes].any(axis=1))
        self._correction_of = np.full(len(self._nodes), -1)
        self._correction_of[bent] = np.arange(len(bent))
        self._corrections = np.linalg.inv(self._basis(self._barycentric(bent, points)))

    def _bend(self) -> Floats:
        """Move midpoints to a curved boundary, except those that are inside and would distort a cell."""
        domain, straight = self.linear.domain, self._split.points
        parts = np.take_along_axis(self.linear.part[self.linear.cells], self._order, axis=1)
        first = parts[:, self._ends[:, 0]]
        second = parts[:, self._ends[:, 1]]
        chords = (first >= 0) & (first == second) & (self._ends[:, 0] != self._ends[:, 1])
        cells = np.flatnonzero(chords.any(axis=1))
        middles = np.unique(self._nodes[chords])
        points = straight.copy()
        points[middles] = domain.onto_boundary(straight[middles])
        moved = abs(self._barycentric(cells, points) - self._split.weights / 2).max(axis=2)
        distorting = np.unique(self._nodes[cells][moved > _MOST_BEND])
        distorting = distorting[domain.contains(straight[distorting])]
        points[distorting] = straight[distorting]
        return points

    def _barycentric(self, cells: Ints, points: Floats) -> Floats:
        """Where the nodes of the cells are, if the nodes are at `points`: shape (cells, width, N + 1)."""
        corners = self.linear.points[np.sort(self.linear.cells[cells], axis=1)]
        inner = (points[self._nodes[cells]] - corners[:, :1]) @ np.linalg.inv(corners[:, 1:] - corners[:, :1])
        return np.concatenate([1 - inner.sum(axis=2, keepdims=True), inner], axis=2)

    def _basis(self, barycentric: Floats) -> Floats:
        """l_i (2 l_i - 1) at corners and 4 l_i l_j at midpoints: (..., N + 1) to (..., width)."""
        values = np.empty((*barycentric.shape[:-1], self.width))
        for node, (i, j) in enumerate(self._ends):
            first, second = barycentric[..., i], barycentric[..., j]
            values[..., node] = first * (2 * first - 1) if i == j else 4 * first * second
        return values

    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        cell, barycentric = self.linear.locate(points)
        weights = self._basis(np.take_along_axis(barycentric, self._order[cell], axis=1))
        correction = self._correction_of[cell]
        bent = correction >= 0
        weights[bent] = np.einsum("ij,ijk->ik", weights[bent], self._corrections[correction[bent]])
        return self._nodes.take(cell, axis=0), weights

    def pieces(self) -> list[tuple[str, Ints]]:
        return [(SIMPLEX_NAMES[self.domain.dimension], self._split.cells())]
