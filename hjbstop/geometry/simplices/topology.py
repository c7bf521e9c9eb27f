"""Edges, facets and uniform refinement of simplices."""

import itertools
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints


def longest_edges(points: Floats, cells: Ints) -> Floats:
    longest = np.zeros(len(cells))
    for a, b in itertools.combinations(cells.T, 2):
        edge = points.take(a, axis=0) - points.take(b, axis=0)
        np.maximum(longest, np.einsum("ij,ij->i", edge, edge), out=longest)
    return np.sqrt(longest)


def signed_volumes(points: Floats, cells: Ints) -> Floats:
    """N! times the signed volume of each cell."""
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows, and which of them each row is. Many times faster than np.unique(axis=0)."""
    label = rows[:, 0].astype(np.int64)
    base = int(rows.max(initial=0)) + 1
    for column in rows.T[1:] if rows.shape[1] > 1 else [0]:
        _, label = np.unique(label * base + column, return_inverse=True)
    distinct = np.empty((label.max(initial=-1) + 1, rows.shape[1]), rows.dtype)
    distinct[label] = rows
    return distinct, label


def are_among(rows: Ints, others: Ints) -> Flags:
    """Whether each row is one of the `others`."""
    _, label = distinct_rows(np.vstack([rows, others]))
    return np.isin(label[: len(rows)], label[len(rows) :])


def faces(cells: Ints, corners: int) -> tuple[Ints, Ints]:
    """The distinct faces with this many corners, and each cell's, in the order of itertools.combinations.

    The corners of every cell must be in increasing order.
    """
    choices = list(itertools.combinations(range(cells.shape[1]), corners))
    distinct, label = distinct_rows(cells[:, choices].reshape(-1, corners))
    return distinct, label.reshape(len(cells), len(choices))


def boundary_facets(cells: Ints) -> tuple[Ints, Ints]:
    """The facets that belong to one cell only, with sorted corners, and that cell."""
    facets, label = faces(np.sort(cells, axis=1), cells.shape[1] - 1)
    owner, side = np.nonzero(np.bincount(label.ravel())[label] == 1)
    return facets[label[owner, side]], owner


def in_spatial_order(points: Floats, cells: Ints) -> tuple[Floats, Ints]:
    """The same mesh, renumbered strip by strip so that neighbours are close in memory."""
    unit = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    strips = np.floor(unit[:, :-1] * len(points) ** (1 / points.shape[1]) / np.e)
    order = np.lexsort((unit[:, -1].round(7), *strips.T))
    renumbered = np.argsort(order).astype(np.int32)[cells]
    return points[order], renumbered[np.argsort(renumbered.min(axis=1), kind="stable")]


class Subdivision(NamedTuple):
    points: Floats  # (count, N)
    nodes: Ints  # (cells, L): the new nodes in each old cell
    weights: Ints  # (L, N + 1): n times their barycentric coordinates
    pattern: Ints  # (n^N, N + 1): one set of new cells, as columns of `nodes`

    def cells(self) -> Ints:
        """The new cells. A tetrahedron's faces split in one way, but its inside in three: take the shortest edges."""
        corners = self.weights.shape[1]
        orders = [[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]] if corners == 4 else [list(range(corners))]
        _, label = distinct_rows(np.vstack([self.weights[:, np.argsort(order)] for order in orders]))
        label = label.reshape(len(orders), -1)
        patterns = np.argsort(label[0])[label][:, self.pattern]
        old = self.points[self.nodes[:, self.weights.argmax(axis=0)]]
        # In the order a, b, c, d, the new inner edges are parallel to a + c - b - d.
        lengths = [
            np.linalg.norm(old[:, order[::2]].sum(axis=1) - old[:, order[1::2]].sum(axis=1), axis=1) for order in orders
        ]
        chosen = patterns[np.argmin(lengths, axis=0)].reshape(len(old), -1)
        return np.take_along_axis(self.nodes, chosen, axis=1).reshape(-1, corners)


def subdivide(points: Floats, cells: Ints, n: int) -> Subdivision:
    """Split every edge in n, by Freudenthal's rule. The corners of every cell must be in increasing order."""
    weights, pattern = split_simplex(cells.shape[1] - 1, n)
    nodes = np.empty((len(cells), len(weights)), np.int64)
    new_points: list[Floats] = []
    for corners in range(1, min(n, cells.shape[1]) + 1):
        distinct, label = faces(cells, corners)
        numbered = sum(map(len, new_points))
        for column, face in enumerate(itertools.combinations(range(cells.shape[1]), corners)):
            within = np.flatnonzero(((weights > 0) == np.isin(range(cells.shape[1]), face)).all(axis=1))
            nodes[:, within] = numbered + label[:, [column]] * len(within) + np.arange(len(within))
        # Offsets from the first corner keep a coordinate that is constant on the face exact.
        first = points[distinct[:, :1]]
        shares = weights[within][:, face] / n
        new_points.append((first + shares @ (points[distinct] - first)).reshape(-1, points.shape[1]))
    return Subdivision(np.vstack(new_points), nodes, weights, pattern)


def split_simplex(dimension: int, n: int) -> tuple[Ints, Ints]:
    """The integer points of n >= y_1 >= ... >= y_N >= 0 as barycentric weights, and Kuhn's simplices on them."""
    y = np.indices((n + 1,) * dimension).reshape(dimension, -1).T
    y = y[(np.diff(y, axis=1) <= 0).all(axis=1)]
    number = np.full((n + 2,) * dimension, -1)
    number[tuple(y.T)] = np.arange(len(y))
    paths = []
    for order in itertools.permutations(np.eye(dimension, dtype=int)):
        steps = np.cumsum([np.zeros(dimension, int), *order], axis=0)
        paths.append(np.stack([number[tuple((y + step).T)] for step in steps], axis=1))
    pattern = np.vstack(paths)
    return -np.diff(y, axis=1, prepend=n, append=0), pattern[(pattern >= 0).all(axis=1)]
