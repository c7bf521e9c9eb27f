"""Finding the triangle or tetrahedron that holds a point."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.geometry.simplices.bins import Bins


class Locator:
    """Simplices `cells` (count, N + 1) on `points`. Those flagged `outer` also serve points just outside."""

    def __init__(self, points: Floats, cells: Ints, outer: Flags | None = None) -> None:
        self._points = points
        self._cells = np.ascontiguousarray(cells, dtype=np.int32)
        lower, upper = points[cells[:, 0]], points[cells[:, 0]]
        for corner in cells.T[1:]:
            at = points.take(corner, axis=0)
            np.minimum(lower, at, out=lower)
            np.maximum(upper, at, out=upper)
        if outer is not None:
            margin = 0.3 * (upper[outer] - lower[outer]).max(axis=1, keepdims=True)
            lower[outer] -= margin
            upper[outer] += margin
        self._bins = Bins(lower, upper)

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """The cell (m,) and the barycentric coordinates (m, N + 1) of each point.

        A point in no cell gets the nearby one that it is least outside, or -1 if there is none.
        """
        cell = np.full(len(points), -1)
        coordinates = np.full((len(points), points.shape[1] + 1), -np.inf)
        bins = self._bins
        _locate(points, bins.find(points), bins.start, bins.items, self._points, self._cells, cell, coordinates)
        return cell, coordinates


@inlined
def _in_triangle(x: Floats, i: int, p: Floats, a: int, b: int, c: int) -> tuple[float, float, float]:
    ux = p[b, 0] - p[a, 0]
    uy = p[b, 1] - p[a, 1]
    vx = p[c, 0] - p[a, 0]
    vy = p[c, 1] - p[a, 1]
    dx, dy = x[i, 0] - p[a, 0], x[i, 1] - p[a, 1]
    scale = 1 / (ux * vy - uy * vx)
    return (dx * vy - dy * vx) * scale, (ux * dy - uy * dx) * scale, 0.0


@kernel
def _volume(u: tuple[float, ...], v: tuple[float, ...], w: tuple[float, ...]) -> float:
    return u[0] * (v[1] * w[2] - v[2] * w[1]) + u[1] * (v[2] * w[0] - v[0] * w[2]) + u[2] * (v[0] * w[1] - v[1] * w[0])


@inlined
def _in_tetrahedron(x: Floats, i: int, p: Floats, a: int, b: int, c: int, d: int) -> tuple[float, float, float]:
    u = (p[b, 0] - p[a, 0], p[b, 1] - p[a, 1], p[b, 2] - p[a, 2])
    v = (p[c, 0] - p[a, 0], p[c, 1] - p[a, 1], p[c, 2] - p[a, 2])
    w = (p[d, 0] - p[a, 0], p[d, 1] - p[a, 1], p[d, 2] - p[a, 2])
    y = (x[i, 0] - p[a, 0], x[i, 1] - p[a, 1], x[i, 2] - p[a, 2])
    scale = 1 / _volume(u, v, w)
    return _volume(y, v, w) * scale, _volume(u, y, w) * scale, _volume(u, v, y) * scale


@kernel
def _locate(
    x: Floats,
    bins: Ints,
    start: Ints,
    items: Ints,
    points: Floats,
    cells: Ints,
    found: Ints,
    coordinates: Floats,
) -> None:
    solid = x.shape[1] == 3
    for i in range(len(x)):
        best = -np.inf
        for slot in range(start[bins[i]], start[bins[i] + 1]):
            cell = items[slot]
            a = cells[cell, 0]
            b = cells[cell, 1]
            c = cells[cell, 2]
            if solid:
                u, v, w = _in_tetrahedron(x, i, points, a, b, c, cells[cell, 3])
                least = min(1 - u - v - w, u, v, w)
            else:
                u, v, w = _in_triangle(x, i, points, a, b, c)
                least = min(1 - u - v, u, v)
            if least > best:
                best, found[i] = least, cell
                coordinates[i, 0] = 1 - u - v - w
                coordinates[i, 1] = u
                coordinates[i, 2] = v
                if solid:
                    coordinates[i, 3] = w
                if least >= 0:
                    break
