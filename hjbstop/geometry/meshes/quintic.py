"""Interpolation on a whole grid, one axis after another: of the fifth degree where u is smooth.

What a lower degree misses depends on where in its cell a probe falls. That differs from level to level, and an
extrapolation magnifies it.
"""

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.base.work_sharing import Share, next_item, share_out, threads_for
from hjbstop.geometry.meshes.grid import Axes

_MOST_AXES = 4  # with more, the degree is three: a point reads the nodes of a line to the power of the dimension
_SPAN = 1024  # points
_WORK = 100  # multiplications for a point, at least
_SMOOTH = 0.5  # the most that the differences two orders up may be, as a share of the second ones


def curved_values(axes: Axes, values: Floats, points: Floats) -> Floats:
    """From the `values` at all sites, at points (m, N). It is not finite where a corner of the cell is not."""
    grid = np.array(axes.shape), axes.periodic, axes.places, *_stencils(axes)
    found = np.empty(len(points))
    operands = np.ascontiguousarray(values), np.ascontiguousarray(points), *grid, found
    share_out(_interpolated, operands, -(-len(points) // _SPAN), threads_for(_WORK * len(points)))
    return found


def _stencils(axes: Axes) -> tuple[Ints, Floats, Floats]:
    """For each axis and cell: the sites that it reads, their places, and the denominators of Lagrange's weights."""
    if "stencils" not in vars(axes):
        width = 6 if len(axes.shape) <= _MOST_AXES else 4
        sites = np.zeros((len(axes.shape), max(axes.shape), width), np.int64)
        places, factors = np.zeros((2, *sites.shape))
        for axis, (length, is_periodic) in enumerate(zip(axes.shape, axes.periodic, strict=True)):
            count = width if is_periodic else min(width, length)
            first = np.arange(length) - width // 2 + 1
            turns, own = np.divmod(
                (first if is_periodic else first.clip(0, length - count))[:, None] + np.arange(count), length
            )
            ticks = axes.places[axis]
            sites[axis, :length, :count] = own
            places[axis, :length, :count] = x = ticks[own] + turns * (ticks[length] - ticks[0])
            factors[axis, :length, :count] = 1 / (x[:, :, None] - x[:, None] + np.eye(count)).prod(axis=2)
        vars(axes)["stencils"] = sites, places, factors
    stencils: tuple[Ints, Floats, Floats] = vars(axes)["stencils"]
    return stencils


@inlined
def _half_curvature(x: Floats, u: Floats, first: int, k: int) -> float:
    ahead = (u[first + k + 1] - u[first + k]) / (x[k + 1] - x[k])
    behind = (u[first + k] - u[first + k - 1]) / (x[k] - x[k - 1])
    return (ahead - behind) / (x[k + 1] - x[k - 1])


@inlined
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
def _interpolated(
    values: Floats,
    points: Floats,
    shape: Ints,
    periodic: Flags,
    ticks: Floats,
    stencils: Ints,
    places: Floats,
    factors: Floats,
    found: Floats,
    share: Share,
) -> None:
    dimension, _, width = stencils.shape
    u = np.empty(width**dimension)
    sites = np.empty(width**dimension, np.int64)
    x, lagrange = np.empty((dimension, width)), np.empty((dimension, width))
    counts, cells = np.empty(dimension, np.int64), np.empty(dimension, np.int64)
    while True:
        span = next_item(share)
        if span < 0:
            return
        for i in range(span * _SPAN, min((span + 1) * _SPAN, len(points))):
            sites[0] = 0
            size = 1
            for axis in range(dimension):
                length = shape[axis]
                counts[axis] = count = width if periodic[axis] else min(width, length)
                cell, here = _cell_of(
                    ticks, axis, length if periodic[axis] else length - 1, periodic[axis], points[i, axis]
                )
                cells[axis] = width // 2 - 1 if periodic[axis] else cell - stencils[axis, cell, 0]
                before = after = 1.0
                for k in range(count):
                    x[axis, k] = places[axis, cell, k] - here
                    lagrange[axis, k] = before * factors[axis, cell, k]
                    before *= -x[axis, k]
                for k in range(count - 1, -1, -1):
                    lagrange[axis, k] *= after
                    after *= -x[axis, k]
                for line in range(size - 1, -1, -1):
                    start = sites[line] * length
                    for k in range(count):
                        sites[line * count + k] = start + stencils[axis, cell, k]
                size *= count
            for k in range(size):
                u[k] = values[np.uint64(sites[k])]
            for axis in range(dimension - 1, -1, -1):
                count = counts[axis]
                size //= count
                own, weights = x[axis], lagrange[axis]
                for line in range(size):
                    if count == 6:  # as a constant, so that the loops are unrolled
                        u[line] = _along_a_line(u, line * 6, 6, own, weights, cells[axis])
                    else:
                        u[line] = _along_a_line(u, line * count, count, own, weights, cells[axis])
            found[i] = u[0]


@inlined
def _cell_of(ticks: Floats, axis: int, cells: int, is_periodic: bool, x: float) -> tuple[int, float]:
    """The cell that holds x, and x within the period. The search has no branch to mispredict."""
    if is_periodic and not ticks[axis, 0] <= x < ticks[axis, cells]:
        x = ticks[axis, 0] + (x - ticks[axis, 0]) % (ticks[axis, cells] - ticks[axis, 0])
    cell = 0
    while cells > 1:
        half = cells >> 1
        cell += half * (ticks[axis, cell + half] <= x)
        cells -= half
    return cell, x


def add_multilinear(axes: Axes, table: Floats, share: float, points: Floats, found: Floats, nearest: Ints) -> None:
    """Add this share of the columns of a table (sites, K) to `found` (K, m), and note the `nearest` sites."""
    operands = np.array(axes.shape), axes.periodic, axes.places, table, share, points, found, nearest
    share_out(_add_multilinear, operands, -(-len(points) // _SPAN), threads_for(_WORK * len(points)))


@kernel
def _add_multilinear(
    shape: Ints,
    periodic: Flags,
    ticks: Floats,
    table: Floats,
    share: float,
    points: Floats,
    found: Floats,
    nearest: Ints,
    work: Share,
) -> None:
    dimension = len(shape)
    sites = np.empty(2**dimension, np.int64)
    weights = np.empty(2**dimension)
    while True:
        span = next_item(work)
        if span < 0:
            return
        for i in range(span * _SPAN, min((span + 1) * _SPAN, len(points))):
            sites[0] = near = 0
            weights[0] = share
            for axis in range(dimension):
                length = shape[axis]
                cell, x = _cell_of(
                    ticks, axis, length if periodic[axis] else length - 1, periodic[axis], points[i, axis]
                )
                ahead = (x - ticks[axis, cell]) / (ticks[axis, cell + 1] - ticks[axis, cell])
                after = cell + 1 if cell + 1 < length else 0
                near = near * length + (after if ahead > 0.5 else cell)
                for corner in range(1 << axis):
                    sites[corner + (1 << axis)] = sites[corner] * length + after
                    weights[corner + (1 << axis)] = weights[corner] * ahead
                    sites[corner] = sites[corner] * length + cell
                    weights[corner] *= 1 - ahead
            nearest[i] = near
            for k in range(table.shape[1]):
                total = 0.0
                for corner in range(len(sites)):
                    total += weights[corner] * table[sites[corner], k] if weights[corner] else 0.0
                found[k, i] += total
