"""Rows that are one shifted stencil: constant coefficients on Cartesian nodes. Nothing is stored for a node."""

from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined, kernel, prefetch
from hjbstop.base.work_sharing import Repeated, Share, next_item, share_out, threads_for
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.scheme.explicit.operands import Source, State
from hjbstop.scheme.rows.rows import Rows

_LONGEST_RUN = 1024  # so that the sums of a run stay in the first-level cache
_GROUP = 4  # entries added in one pass over a run


class Pattern(NamedTuple):
    runs: Ints  # (count, 3): the source's column, the place in the padded layer, and the length
    offsets: Ints
    weights: Floats
    starts: Ints  # (A + 1,): where each control's offsets and weights begin
    dt: float


class Stencil:
    """The row `template` of the node `centre`, applied to those of `nodes[columns]` where it fits."""

    def __init__(self, mesh: CartesianMesh, nodes: Ints, columns: Ints, centre: int, template: Rows) -> None:
        axes = mesh.axes
        shape = np.array(axes.shape)
        shifts = axes.position(mesh.sites[template.index[:, 0]]) - axes.position(mesh.sites[centre])
        shifts = np.where(axes.periodic, (shifts + shape // 2) % shape - shape // 2, shifts)
        shifts[template.weight[:, 0] == 0] = 0
        below = np.maximum(-shifts.min(axis=(0, 1)), 0)
        above = np.maximum(shifts.max(axis=(0, 1)), 0)
        sites = mesh.sites[nodes[columns]]
        chosen = np.zeros(axes.shape, bool)
        wanted = np.zeros(axes.shape, bool)
        wanted.ravel()[sites] = True
        fits = tuple(
            slice(None) if axes.periodic[k] else slice(below[k], shape[k] - above[k]) for k in range(len(shape))
        )
        chosen[fits] = wanted[fits]
        self.columns = columns[chosen.ravel()[sites]]

        # Periodic axes get a halo, so that every shift is one offset into a flat array.
        halo = np.column_stack([below, above]) * axes.periodic[:, None]
        chosen = np.pad(chosen, halo)
        self._padded = np.empty(0)
        self._copies: Ints = np.empty((0, 3), np.int64)
        if axes.periodic.any() or len(mesh.sites) < shape.prod():
            origins = np.pad(mesh.node_at.reshape(axes.shape), halo, mode="wrap").ravel()
            places = np.flatnonzero(origins >= 0)
            self._padded = np.zeros(len(origins))
            self._copies = _runs(origins[places], places)
        # A flag takes one byte, so these strides count places.
        offsets, weights, starts = _merge(shifts @ np.array(chosen.strides), template.weight[:, 0])
        self._pattern = Pattern(_runs(self.columns, np.flatnonzero(chosen)), offsets, weights, starts, template.dt)
        self._advance = Repeated(_advance)
        self._work = len(self.columns) * len(offsets) // 4

    def advance(self, state: State, source: Source) -> None:
        padded = self._padded if len(self._padded) else state.old
        threads = threads_for(self._work)
        if len(self._copies):
            share_out(_pad, (state.old, padded, self._copies), len(self._copies), threads)
        self._advance((state, source, self._pattern, padded), len(self._pattern.runs), threads)


def _runs(numbers: Ints, places: Ints) -> Ints:
    """The stretches (first number, first place, length) in which both are consecutive."""
    begins = np.ones(len(numbers), bool)
    begins[1:] = (np.diff(numbers) != 1) | (np.diff(places) != 1)
    first = np.flatnonzero(begins)
    lengths = np.diff(first, append=len(numbers))
    for start, length in zip(first[lengths > _LONGEST_RUN], lengths[lengths > _LONGEST_RUN], strict=True):
        begins[start : start + length : _LONGEST_RUN] = True
    first = np.flatnonzero(begins)
    return np.column_stack([numbers[first], places[first], np.diff(first, append=len(numbers))])


def _merge(offsets: Ints, weights: Floats) -> tuple[Ints, Floats, Ints]:
    """For each control, one entry for each distinct offset, filled up with zeros to whole groups."""
    merged_offsets, merged_weights = [], []
    for offset, weight in zip(offsets, weights, strict=True):
        distinct, which = np.unique(offset[weight != 0], return_inverse=True)
        size = max(len(distinct) + -len(distinct) % _GROUP, _GROUP)
        merged_offsets.append(np.resize(distinct, size))
        merged_weights.append(np.bincount(which, weight[weight != 0], minlength=size).astype(np.float64))
    return (
        np.concatenate(merged_offsets),
        np.concatenate(merged_weights),
        np.cumsum([0, *map(len, merged_offsets)]),
    )


@kernel
def _pad(old: Floats, padded: Floats, copies: Ints, share: Share) -> None:
    while True:
        copy = next_item(share)
        if copy < 0:
            return
        node = np.uint64(copies[copy, 0])
        place = np.uint64(copies[copy, 1])
        for j in range(np.uint64(copies[copy, 2])):
            padded[place + j] = old[node + j]


@inlined
def _four(padded: Floats, at: tuple[np.uint64, ...], weights: tuple[float, ...], j: int) -> float:
    first = weights[0] * padded[at[0] + j] + weights[1] * padded[at[1] + j]
    return first + weights[2] * padded[at[2] + j] + weights[3] * padded[at[3] + j]


@inlined
def _group(pattern: Pattern, e: int, place: int, sign: float) -> tuple[tuple[np.uint64, ...], tuple[float, ...]]:
    """The places and the signed weights of the four entries from e."""
    offsets, weights = pattern.offsets, pattern.weights
    at = (
        np.uint64(place + offsets[e]),
        np.uint64(place + offsets[e + 1]),
        np.uint64(place + offsets[e + 2]),
        np.uint64(place + offsets[e + 3]),
    )
    return at, (sign * weights[e], sign * weights[e + 1], sign * weights[e + 2], sign * weights[e + 3])


@inlined
def _sum_source(source: Source, a: int, scale: float, column: np.uint64, length: np.uint64, f: Floats) -> None:
    for k in range(len(source.factors)):
        factor = scale * source.factors[k, a]
        for j in range(length):
            f[j] = (f[j] if k else 0.0) + factor * source.basis[k, a, column + j]


@inlined
def _add_group(padded: Floats, group: Any, length: np.uint64, is_first: bool, f: Floats, sums: Floats) -> None:
    at, weights = group
    if is_first:
        for j in range(length):
            sums[j] = f[j] + _four(padded, at, weights, j)
    else:
        for j in range(length):
            sums[j] += _four(padded, at, weights, j)


@inlined
def _keep_best(padded: Floats, group: Any, length: np.uint64, is_first: bool, so_far: Floats, best: Floats) -> None:
    """Add a control's last group and compare with the others in one pass."""
    at, weights = group
    if is_first:
        for j in range(length):
            best[j] = so_far[j] + _four(padded, at, weights, j)
    else:
        for j in range(length):
            value = so_far[j] + _four(padded, at, weights, j)
            best[j] = value if value < best[j] else best[j]


@fused_kernel
def _advance(state: State, source: Source, pattern: Pattern, padded: Floats, share: Share) -> None:
    """Few passes over each run, all with unsigned indices so that they vectorise."""
    _, new, policy, sign = state
    runs, starts = pattern.runs, pattern.starts
    f = np.empty(_LONGEST_RUN)
    sums = np.empty(_LONGEST_RUN)
    best = np.empty(_LONGEST_RUN)
    while True:
        run = next_item(share)
        if run < 0:
            return
        column = np.uint64(runs[run, 0])
        place = runs[run, 1]
        length = np.uint64(runs[run, 2])
        node = np.uint64(source.nodes[column])
        for j in range(0, runs[run, 2], 8):  # what this run writes, and the source of the next
            prefetch(new, source.nodes[column] + j)
            prefetch(source.basis, runs[run, 0] + runs[run, 2] + j)
        for a in range(len(starts) - 1):
            if a < source.basis.shape[1]:
                _sum_source(source, a, sign * pattern.dt, column, length, f)
            for e in range(starts[a], starts[a + 1], _GROUP):
                group = _group(pattern, e, place, sign)
                if e + _GROUP < starts[a + 1] or len(policy):
                    _add_group(padded, group, length, e == starts[a], f, sums)
                else:
                    _keep_best(padded, group, length, a == 0, f if e == starts[a] else sums, best)
            for j in range(length if len(policy) else np.uint64(0)):
                if a == 0 or sums[j] < best[j]:
                    best[j] = sums[j]
                    policy[node + j] = a
        for j in range(length):
            new[node + j] = sign * best[j]
