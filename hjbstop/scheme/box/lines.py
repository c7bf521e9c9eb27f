"""Solving tridiagonal systems along all lines of one axis of a grid, by elimination without pivoting.

The recurrence runs along the lines, so the inner loops go across them, and are vectorised. On a GPU each line has
a thread.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.jit import fused_kernel, inlined
from hjbstop.base.pointers import Pointer, address_in, address_of, floats_at
from hjbstop.base.work_sharing import Repeated, Share, next_item, threads_for
from hjbstop.gpu.device import current_device
from hjbstop.gpu.natives import EachItem

_SIDE_BY_SIDE = 256  # lines at most, where they are neighbours in memory
_INTERLEAVED = 8  # lines, where they are not: enough to keep the processor busy while it waits for a quotient
_IS_OLD: Any = np.False_  # not Python's, for which numba would compile a kernel of its own
_WORK = 20  # multiplications that take as long as a node

_Operands = tuple[int, int, int, int, int, int, int, int, int, int, bool, int, int]


class Lines:
    """`bands` (3, nodes) has the weights behind, at and ahead of each node. It is overwritten by the factors."""

    def __init__(self, bands: Floats, shape: Sequence[int], axis: int, is_periodic: bool) -> None:
        nodes = math.prod(shape)
        count = shape[axis]
        inner = math.prod(shape[axis + 1 :])
        self._threads = threads_for(_WORK * nodes)
        device = current_device()
        self._spike = device.zeros(nodes * is_periodic)
        if inner == 1:
            across, width = nodes // count, _INTERLEAVED
        else:
            across = inner
            width = min(_SIDE_BY_SIDE, math.ceil(nodes / count / self._threads))
        self._on_gpu = EachItem(_solve_line, device) if device.is_gpu else None
        width = 1 if device.is_gpu else width
        self._bundles = nodes // (count * across) * math.ceil(across / width)
        spike = address_of(self._spike) * is_periodic
        self._system = *map(address_of, bands), spike, count, inner, across, width
        self._solve = Repeated(_solve)

    def solve(self, known: int, found: int, is_new: bool, base: int = 0, total: int = 0) -> None:
        """For the arrays at these addresses; `found` may be `known`. If there is a `base`, total = base + found."""
        operands = *self._system, known, found, is_new, base, total
        if self._on_gpu:
            self._on_gpu(operands, self._bundles)
        else:
            self._solve((operands,), self._bundles, self._threads)


@inlined
def _at(address: int, start: int) -> Pointer:
    return floats_at(address_in(floats_at(address), start))


@inlined
def _factorise(bands: tuple[int, int, int], start: int, count: int, along: int, across: int, width: int) -> None:
    """`own` becomes one over the pivots, and `ahead` is divided by them."""
    own, ahead = _at(bands[1], start), _at(bands[2], start)
    for j in range(width):
        own[j * across] = 1 / own[j * across]
        ahead[j * across] *= own[j * across]
    for i in range(1, count):
        before = ahead
        behind, own, ahead = (
            _at(bands[0], start + i * along),
            _at(bands[1], start + i * along),
            _at(bands[2], start + i * along),
        )
        for j in range(width):
            inverse = 1 / (own[j * across] - behind[j * across] * before[j * across])
            own[j * across] = inverse
            ahead[j * across] *= inverse


@inlined
def _substitute(
    bands: tuple[int, int, int], known: int, found: int, start: int, count: int, along: int, across: int, width: int
) -> None:
    x, own = _at(found, start), _at(bands[1], start)
    if known != found:  # apart, since a loop is vectorised only if it is known which arrays overlap
        for i in range(count):
            source, target = _at(known, start + i * along), _at(found, start + i * along)
            for j in range(width):
                target[j * across] = source[j * across]
    for j in range(width):
        x[j * across] *= own[j * across]
    for i in range(1, count):
        before, x = x, _at(found, start + i * along)
        behind, own = _at(bands[0], start + i * along), _at(bands[1], start + i * along)
        for j in range(width):
            x[j * across] = (x[j * across] - behind[j * across] * before[j * across]) * own[j * across]
    for i in range(count - 2, -1, -1):
        after, x = x, _at(found, start + i * along)
        ahead = _at(bands[2], start + i * along)
        for j in range(width):
            x[j * across] -= ahead[j * across] * after[j * across]


@fused_kernel
def _open(
    bands: tuple[int, int, int], known: int, found: int, is_new: bool, place: tuple[int, int, int, int, int]
) -> None:
    """The first `count` nodes of a bundle of lines, as if they were all."""
    start, count, along, across, width = place
    if across == 1:  # as a constant, so that the loops are vectorised
        if is_new:
            _factorise(bands, start, count, along, 1, width)
        _substitute(bands, known, found, start, count, along, 1, width)
    else:
        if is_new:
            _factorise(bands, start, count, along, across, width)
        _substitute(bands, known, found, start, count, along, across, width)


@fused_kernel
def _closed(
    bands: tuple[int, int, int], spike: int, known: int, found: int, is_new: bool, place: tuple[int, int, int, int, int]
) -> None:
    """On a periodic line x = p + x_last q, where p and the spike q solve the open line without the last node."""
    start, count, along, across, width = place
    behind, own, ahead = _at(bands[0], start), _at(bands[1], start), _at(bands[2], start)
    q, x, b = _at(spike, start), _at(found, start), _at(known, start)
    last = (count - 1) * along
    if count == 1:
        for j in range(0, width * across, across):
            x[j] = b[j] / (behind[j] + own[j] + ahead[j])
        return
    shorter = start, count - 1, along, across, width
    if is_new:
        for j in range(0, width * across, across):
            for i in range(0, last, along):
                q[i + j] = 0.0
            q[j] -= behind[j]
            q[last - along + j] -= ahead[last - along + j]
        _open(bands, spike, spike, is_new, shorter)
    _open(bands, known, found, _IS_OLD, shorter)
    for j in range(0, width * across, across):
        k = last + j
        rest = b[k] - behind[k] * x[k - along] - ahead[k] * x[j]
        x[k] = rest / (own[k] + behind[k] * q[k - along] + ahead[k] * q[j])
    for i in range(0, last, along):
        for j in range(0, width * across, across):
            x[i + j] += x[last + j] * q[i + j]


@inlined
def _solve_bundle(operands: _Operands, bundle: int) -> None:
    """The grid is slabs of `lines` lines each, and a *bundle* is up to `widest` lines of one slab."""
    behind, own, ahead, spike, count, inner, lines, widest, known, found, is_new, base, total = operands
    across = count if inner == 1 else 1
    slab, part = divmod(bundle, -(-lines // widest))
    start = slab * lines * count + part * widest * across
    width = min(widest, lines - part * widest)
    place = start, count, inner, across, width
    if spike:
        _closed((behind, own, ahead), spike, known, found, is_new, place)
    else:
        _open((behind, own, ahead), known, found, is_new, place)
    runs, length = (1, count * width) if inner == 1 else (count, width)
    for run in range(runs if base else 0):
        first = start + run * inner
        a, b, both = _at(base, first), _at(found, first), _at(total, first)
        for j in range(length):
            both[j] = a[j] + b[j]


@fused_kernel
def _solve(operands: _Operands, share: Share) -> None:
    while True:
        bundle = next_item(share)
        if bundle < 0:
            return
        _solve_bundle(operands, bundle)


def _solve_line(address: int) -> None:
    """A native, for `EachItem`."""
    frame = floats_at(address)
    system = int(frame[1]), int(frame[2]), int(frame[3]), int(frame[4]), int(frame[5]), int(frame[6]), int(frame[7]), 1
    sides = int(frame[9]), int(frame[10]), frame[11] != 0, int(frame[12]), int(frame[13])
    _solve_bundle(system + sides, int(frame[0]))
