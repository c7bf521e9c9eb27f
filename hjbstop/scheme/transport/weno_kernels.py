"""Fifth-order one-sided differences on a box, and a Runge-Kutta stage that uses them.

They are those of Jiang and Peng (SIAM J. Sci. Comput. 21, 2000), with the weights of Borges, Carmona, Costa and Don
(J. Comput. Phys. 227, 2008). Work goes by tiles along the last axis, so that every inner loop is vectorised. A box
always has four axes here; one of fewer dimensions has leading axes with a single node.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined, kernel
from hjbstop.base.pointers import Pointer, address_in, floats_at, int64s_at
from hjbstop.base.work_sharing import Share, next_item

AXES = 4
GHOSTS = 3  # nodes beyond each wall
TILE = 256  # nodes; with a fixed length the compiler can tell that the rows of a tile do not overlap
WORK_ROWS = 2 * AXES + 4
SOURCE, DISCOUNT, FIRST_DRIFT = range(3)
FIELDS = FIRST_DRIFT + AXES
IS_ZERO = -1  # in place of the start of a table
_FLAT = 1e-24  # squared second differences below this, in units of the steepest first one, are rounding


class Box(NamedTuple):
    """It holds no arrays, since numba would count the references to them on every tile."""

    shape: tuple[int, ...]  # (4,)
    strides: tuple[int, ...]  # of the padded array
    periodic: tuple[bool, ...]
    first_axis: int  # the first that is the problem's
    longest: int  # of `shape`
    densities: int  # the address of (4, longest): one over dx/dk at each site k
    first_densities: tuple[float, ...]  # one over the width of the first cell
    last_densities: tuple[float, ...]
    scales: int  # the address of (4,): one over the largest difference of u


class Tables(NamedTuple):
    """The source, the discount and the drift along each of the four axes, for A controls."""

    values: Floats
    layout: Ints  # (A, 6, 4): where a field starts in `values`, and its strides along the first three axes
    groups: Ints  # (G, answers): the controls, by the choice of the outer player
    sign: float  # the choice in a group makes sign * H least, and the group makes it greatest


@inlined
def _position(box: Box, line: int) -> tuple[int, int, int]:
    return line // (box.shape[1] * box.shape[2]), line // box.shape[2] % box.shape[1], line % box.shape[2]


@inlined
def _padded_start(box: Box, position: tuple[int, int, int]) -> int:
    start = GHOSTS
    for axis in range(box.first_axis, AXES - 1):
        start += (position[axis] + GHOSTS) * box.strides[axis]
    return start


@inlined
def _extrapolate(padded: Pointer, wall: int, inward: int, count: int) -> None:
    """By a parabola, or a straight line if the nearest two second differences do not agree."""
    step = padded[wall] - padded[wall + inward]
    bend = 0.0
    if count > 3:
        near = step - (padded[wall + inward] - padded[wall + 2 * inward])
        far = padded[wall + inward] - 2 * padded[wall + 2 * inward] + padded[wall + 3 * inward]
        bend = max(min(near, far), 0.0) + min(max(near, far), 0.0)
    for ghost in range(GHOSTS):
        step += bend
        padded[wall - (ghost + 1) * inward] = padded[wall - ghost * inward] + step


@inlined
def _fill_ghosts(padded: Pointer, first: int, stride: int, count: int, wraps: bool) -> None:
    last = first + (count - 1) * stride
    if wraps:
        for ghost in range(1, GHOSTS + 1):
            padded[first - ghost * stride] = padded[last - (ghost - 1) * stride]
            padded[last + ghost * stride] = padded[first + (ghost - 1) * stride]
    else:
        _extrapolate(padded, first, stride, count)
        _extrapolate(padded, last, -stride, count)


@kernel
def pad(box: Box, u: Floats, out: Floats) -> None:
    """Copy u (nodes,), and continue it beyond each wall."""
    padded = floats_at(out.ctypes.data)
    length = box.shape[3]
    lines = len(u) // length
    for line in range(lines):
        start = _padded_start(box, _position(box, line))
        for j in range(length):
            padded[start + j] = u[np.uint64(line * length + j)]
        _fill_ghosts(padded, start, 1, length, box.periodic[3])
    for line in range(lines):
        position = _position(box, line)
        for axis in range(box.first_axis, AXES - 1):
            start = _padded_start(box, position)
            for j in range(0 if position[axis] else length):
                _fill_ghosts(padded, start + j, box.strides[axis], box.shape[axis], box.periodic[axis])


@inlined
def _departure(a: float, b: float, c: float, d: float) -> float:
    """From the central difference of fourth order, for four second differences that start farthest upwind."""
    rough0 = 13 * (a - b) * (a - b) + 3 * (a - 3 * b) * (a - 3 * b) + _FLAT
    rough1 = 13 * (b - c) * (b - c) + 3 * (b + c) * (b + c) + _FLAT
    rough2 = 13 * (c - d) * (c - d) + 3 * (3 * c - d) * (3 * c - d) + _FLAT
    contrast = abs(rough0 - rough2)
    # Each weight is its ideal value times 1 + contrast / rough. They share a denominator, to save divisions.
    weight0 = (rough0 + contrast) * rough1 * rough2
    weight1 = 6 * (rough1 + contrast) * rough0 * rough2
    weight2 = 3 * (rough2 + contrast) * rough0 * rough1
    total = weight0 + weight1 + weight2
    return (2 * weight0 * (a - 2 * b + c) + (weight2 - 0.5 * total) * (b - 2 * c + d)) / (6 * total)


@inlined
def _clipped(value: float, most: float) -> float:
    below = value if value < most else most
    return below if below > -most else -most


@fused_kernel
def _differences(u: Pointer, stride: int, length: int, scale: float, most: float, out: Pointer) -> None:
    """Along one axis: the forward ones go to out[j], and the backward ones to out[TILE + j].

    Neither departs from the plain difference by more than `most` / `scale`.
    """
    unscale = 1 / scale
    for j in range(length):
        d0 = (u[j - 2 * stride] - u[j - 3 * stride]) * scale
        d1 = (u[j - stride] - u[j - 2 * stride]) * scale
        d2 = (u[j] - u[j - stride]) * scale
        d3 = (u[j + stride] - u[j]) * scale
        d4 = (u[j + 2 * stride] - u[j + stride]) * scale
        d5 = (u[j + 3 * stride] - u[j + 2 * stride]) * scale
        central = (7 * (d2 + d3) - (d1 + d4)) * (1 / 12)
        ahead = central + _departure(d5 - d4, d4 - d3, d3 - d2, d2 - d1) - d3
        behind = central - _departure(d1 - d0, d2 - d1, d3 - d2, d4 - d3) - d2
        out[j] = (d3 + _clipped(ahead, most)) * unscale
        out[TILE + j] = (d2 + _clipped(behind, most)) * unscale


class _Tile(NamedTuple):
    """Up to TILE nodes in a row along the last axis."""

    position: tuple[int, int, int, int]  # of the first
    first: int  # its number
    length: int
    u: Pointer  # in the padded array


@inlined
def _from(pointer: Pointer, start: int) -> Pointer:
    return floats_at(address_in(pointer, start))


@inlined
def _tile(box: Box, padded: Floats, number: int) -> _Tile:
    line, part = divmod(number, -(-box.shape[3] // TILE))
    position = _position(box, line)
    along = part * TILE
    u = _from(floats_at(padded.ctypes.data), _padded_start(box, position) + along)
    return _Tile((*position, along), line * box.shape[3] + along, min(TILE, box.shape[3] - along), u)


@inlined
def _slopes(box: Box, tile: _Tile, largest_share: float, slopes: Pointer) -> None:
    """`slopes` (4, 2, TILE) gets the forward and the backward ones. Across a wall, u is taken to be linear."""
    u = tile.u
    for axis in range(box.first_axis, AXES):
        stride = box.strides[axis]
        here = tile.position[axis]
        out = _from(slopes, 2 * TILE * axis)
        densities = _from(floats_at(box.densities), box.longest * axis + here)
        _differences(u, stride, tile.length, floats_at(box.scales)[axis], largest_share, out)
        is_last = axis == AXES - 1
        density = densities[0]
        for j in range(tile.length if is_last else 0):
            out[j] *= densities[j]
            out[TILE + j] *= densities[j]
        for j in range(0 if is_last else tile.length):
            out[j] *= density
            out[TILE + j] *= density
        if box.periodic[axis]:
            continue
        across = 1 if is_last else tile.length  # nodes of the tile that a wall may have
        for j in range(across if here == 0 else 0):
            out[TILE + j] = (u[j + stride] - u[j]) * box.first_densities[axis]
        if here + (tile.length if is_last else 1) == box.shape[axis]:
            for j in range(tile.length - across, tile.length):
                out[j] = (u[j] - u[j - stride]) * box.last_densities[axis]


@fused_kernel
def all_slopes(box: Box, padded: Floats, largest_share: float, out: Floats, share: Share) -> None:
    """`out` (2 N, nodes) gets the forward and the backward slope along each axis."""
    slopes = np.zeros((2 * AXES, TILE))
    while True:
        number = next_item(share)
        if number < 0:
            return
        tile = _tile(box, padded, number)
        _slopes(box, tile, largest_share, floats_at(slopes.ctypes.data))
        for row in range(len(out)):
            for j in range(tile.length):
                out[row, np.uint64(tile.first + j)] = slopes[2 * box.first_axis + row, j]


@inlined
def _bracket(values: Pointer, layout: Pointer, tile: _Tile, slopes: Pointer, value: Pointer) -> None:
    """source - discount u + drift . Du for the control with this `layout`. Each slope is upwind of its own drift."""
    length = tile.length
    for j in range(length):
        value[j] = 0.0
    for field in range(FIELDS):
        start = layout[AXES * field]
        if start == IS_ZERO:
            continue
        for axis in range(AXES - 1):
            start += tile.position[axis] * layout[AXES * field + axis + 1]
        row = _from(values, start + tile.position[3])
        if field == SOURCE:
            for j in range(length):
                value[j] += row[j]
        elif field == DISCOUNT:
            for j in range(length):
                value[j] -= row[j] * tile.u[j]
        else:
            own = _from(slopes, 2 * TILE * (field - FIRST_DRIFT))
            for j in range(length):
                forward = own[j]
                backward = own[TILE + j]
                value[j] += row[j] * (forward if row[j] > 0 else backward)


@fused_kernel
def stage(
    box: Box,
    tables: Tables,
    padded: Floats,
    largest_share: float,
    dt: float,
    start: Floats,
    kept: float,
    out: Floats,
    policy: Ints,
    work: Floats,
    share: Share,
) -> None:
    """out = kept start + (1 - kept) (u + dt H(u)), for the `padded` u. `policy` gets the controls, unless it is empty.

    `work` has the shape (threads, WORK_ROWS, TILE).
    """
    slopes = _from(floats_at(work.ctypes.data), share.thread * WORK_ROWS * TILE)
    value = _from(slopes, 2 * AXES * TILE)
    least = _from(value, TILE)
    greatest = _from(least, TILE)
    answer = _from(greatest, TILE)
    values, layout, groups, sign = tables
    while True:
        number = next_item(share)
        if number < 0:
            return
        tile = _tile(box, padded, number)
        length = tile.length
        _slopes(box, tile, largest_share, slopes)
        for j in range(length):
            greatest[j] = -np.inf
        for group in range(len(groups)):
            for j in range(length):
                least[j] = np.inf
            for member in range(groups.shape[1]):
                control = groups[group, member]
                own_layout = int64s_at(address_in(int64s_at(layout.ctypes.data), control * FIELDS * AXES))
                _bracket(floats_at(values.ctypes.data), own_layout, tile, slopes, value)
                for j in range(length if len(policy) else 0):
                    answer[j] = control if sign * value[j] < least[j] else answer[j]
                for j in range(length):
                    least[j] = sign * value[j] if sign * value[j] < least[j] else least[j]
            for j in range(length if len(policy) else 0):
                if least[j] > greatest[j]:
                    policy[tile.first + j] = int(answer[j])
            for j in range(length):
                greatest[j] = least[j] if least[j] > greatest[j] else greatest[j]
        before = _from(floats_at(start.ctypes.data), tile.first)
        after = _from(floats_at(out.ctypes.data), tile.first)
        for j in range(length):
            after[j] = kept * before[j] + (1 - kept) * (tile.u[j] + dt * sign * greatest[j])
