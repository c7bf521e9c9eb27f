"""Interpolation on a whole grid, one axis after another: of the fifth degree where u is smooth.

What a lower degree misses depends on where in its cell a probe falls. That differs from level to level, and an
extrapolation magnifies it.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.geometry.meshes.grid import Axes

_MOST_AXES = 4  # with more, the degree is three: a point reads the nodes of a line to the power of the dimension
_SMOOTH = 0.5  # the most that the differences two orders up may be, as a share of the second ones


def curved_values(axes: Axes, values: Floats, points: Floats) -> Floats:
    """From the `values` at all sites, at points (m, N). It is not finite where a corner of the cell is not."""
    places = np.ascontiguousarray((axes.evened(points) - axes.origin) / axes.spacing)
    width = 6 if len(axes.shape) <= _MOST_AXES else 4
    return _interpolated(np.ascontiguousarray(values), places, np.array(axes.shape), axes.periodic, axes.widths, width)


@inlined
def _half_curvature(x: Floats, u: Floats, first: int, k: int) -> float:
    ahead = (u[first + k + 1] - u[first + k]) / (x[k + 1] - x[k])
    behind = (u[first + k] - u[first + k - 1]) / (x[k] - x[k - 1])
    return (ahead - behind) / (x[k + 1] - x[k - 1])


@kernel
def _along_a_line(u: Floats, first: int, count: int, x: Floats, lagrange: Floats, cell: int) -> float:
    """From u[first:][:count] at the places x, to the place 0, which is in this `cell`.

    Next to a kink it is the straight line, with a bend that is at most twice the lesser of those at the cell's ends.
    """
    polynomial = second = fourth = 0.0
    for k in range(count):
        polynomial += lagrange[k] * u[first + k]
    for k in range(first + 1, first + count - 1):
        second = max(second, abs(u[k - 1] - 2 * u[k] + u[k + 1]))
    for k in range(first + 2, first + count - 2):
        fourth = max(fourth, abs(u[k - 2] - 4 * (u[k - 1] + u[k + 1]) + 6 * u[k] + u[k + 2]))
    if count > 4 and fourth <= _SMOOTH * second and np.isfinite(polynomial):
        return polynomial
    share = -x[cell] / (x[cell + 1] - x[cell])
    if share == 0 or share == 1:
        return float(u[first + cell + int(share)])
    straight = (1 - share) * u[first + cell] + share * u[first + cell + 1]
    if count < 3:
        return float(straight)
    near, far = _half_curvature(x, u, first, max(cell, 1)), _half_curvature(x, u, first, min(cell + 1, count - 2))
    if not near * far > 0 or np.isinf(near * far):
        return float(straight)
    most = 2 * min(abs(near), abs(far))
    bend = min(max(((2 - share) * near + (1 + share) * far) / 3, -most), most)
    return float(straight + x[cell] * x[cell + 1] * bend)


@kernel
def _interpolated(values: Floats, places: Floats, shape: Ints, periodic: Flags, widths: Floats, width: int) -> Floats:
    """`places` (m, N) count cells from the first site."""
    dimension = len(shape)
    found = np.empty(len(places))
    u = np.empty(width**dimension)
    sites = np.empty(width**dimension, np.int64)
    x, lagrange = np.empty((dimension, width)), np.empty((dimension, width))
    counts, cells = np.empty(dimension, np.int64), np.empty(dimension, np.int64)
    for i in range(len(places)):
        sites[0] = 0
        size = 1
        for axis in range(dimension):
            length = shape[axis]
            counts[axis] = count = width if periodic[axis] else min(width, length)
            cell = int(np.floor(places[i, axis]))
            cell = cell if periodic[axis] else min(max(cell, 0), length - 2)
            first = cell - width // 2 + 1
            first = first if periodic[axis] else min(max(first, 0), length - count)
            cells[axis] = cell - first
            x[axis, 0] = 0.0
            for k in range(1, count):
                x[axis, k] = x[axis, k - 1] + widths[axis, (first + k - 1) % length + 1]
            here = x[axis, cell - first] + (places[i, axis] - cell) * widths[axis, cell % length + 1]
            for k in range(count):
                x[axis, k] -= here
            for k in range(count):
                lagrange[axis, k] = 1.0
                for other in range(count):
                    lagrange[axis, k] *= 1.0 if other == k else x[axis, other] / (x[axis, other] - x[axis, k])
            for line in range(size - 1, -1, -1):
                start = sites[line] * length
                for k in range(count):
                    sites[line * count + k] = start + (first + k) % length
            size *= count
        for k in range(size):
            u[k] = values[sites[k]]
        for axis in range(dimension - 1, -1, -1):
            size //= counts[axis]
            for line in range(size):
                u[line] = _along_a_line(u, line * counts[axis], counts[axis], x[axis], lagrange[axis], cells[axis])
        found[i] = u[0]
    return found
