"""Rows that are one shifted stencil: constant coefficients on Cartesian nodes. Nothing is stored for a node."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, kernel, kernel_threads, prange, threaded_kernel
from hjbstop.geometry.grid import CartesianMesh
from hjbstop.scheme.row_kernel import Source, State
from hjbstop.scheme.rows import Rows

_LONGEST_RUN = 1024  # so that the sums of a run stay in the first-level cache
_GROUP = 4  # entries added in one pass over a run

# Runs (source column, place in the padded layer, length); then offsets, weights, first entry and tau by control.
Table = tuple[Ints, Ints, Floats, Ints, Floats]


class Stencil:
    """The row `template` of the node `centre`, applied to those of the interior `columns` where it fits."""

    def __init__(self, mesh: CartesianMesh, columns: Ints, centre: int, template: Rows) -> None:
        axes = mesh.axes
        shape = np.array(axes.shape)
        shifts = axes.position(mesh.sites[template.index[:, 0]]) - axes.position(mesh.sites[centre])
        shifts = np.where(axes.periodic, (shifts + shape // 2) % shape - shape // 2, shifts)
        shifts[template.weight[:, 0] == 0] = 0
        below, above = np.maximum(-shifts.min(axis=(0, 1)), 0), np.maximum(shifts.max(axis=(0, 1)), 0)
        position = axes.position(mesh.sites[mesh.interior[columns]])
        fits = (axes.periodic | ((position >= below) & (position < shape - above))).all(axis=1)
        self.columns = columns[fits]

        # Periodic axes get a halo, so that every shift is one offset into a flat array.
        below, above = below * axes.periodic, above * axes.periodic
        strides = np.cumprod([1, *(shape + below + above)[:0:-1]])[::-1]
        self._origins = np.empty(0, np.uint32)
        if axes.periodic.any() or len(mesh.sites) < shape.prod():
            node_at = np.zeros(axes.shape, np.uint32)
            node_at.flat[mesh.sites] = np.arange(len(mesh.sites))
            self._origins = np.pad(node_at, np.column_stack([below, above]), mode="wrap").ravel()
        self._padded = np.empty(len(self._origins))
        runs = _runs(self.columns, (position[fits] + below) @ strides)
        self._table = (runs, *_merge(shifts @ strides, template.weight[:, 0]), template.tau[:, 0].copy())
        self._work = len(self.columns) * len(self._table[1]) // 4

    def advance(self, state: State, source: Source) -> None:
        threads = kernel_threads(self._work)
        padded = self._padded if len(self._origins) else state[0]
        if threads > 1:
            _advance_threaded(state, source, self._table, padded, self._origins, threads)
        else:
            _pad(state[0], padded, self._origins, 0, len(self._origins))
            _advance(state, source, self._table, padded, 0, len(self._table[0]))


def _runs(columns: Ints, places: Ints) -> Ints:
    """Stretches that are consecutive both as columns and as places."""
    begins = np.ones(len(columns), bool)
    begins[1:] = (np.diff(columns) != 1) | (np.diff(places) != 1)
    begins[::_LONGEST_RUN] = True
    first = np.flatnonzero(begins)
    return np.column_stack([columns[first], places[first], np.diff(first, append=len(columns))])


def _merge(offsets: Ints, weights: Floats) -> tuple[Ints, Floats, Ints]:
    """For each control, one entry for each distinct offset, filled up with zeros to whole groups."""
    merged_offsets, merged_weights = [], []
    for offset, weight in zip(offsets, weights, strict=True):
        distinct, which = np.unique(offset[weight != 0], return_inverse=True)
        size = len(distinct) + -len(distinct) % _GROUP
        merged_offsets.append(np.resize(distinct, size))
        merged_weights.append(np.bincount(which, weight[weight != 0], minlength=size).astype(np.float64))
    return np.concatenate(merged_offsets), np.concatenate(merged_weights), np.cumsum([0, *map(len, merged_offsets)])


@kernel
def _pad(old: Floats, padded: Floats, origins: Ints, first: int, last: int) -> None:
    for place in range(np.uint64(first), np.uint64(last)):
        padded[place] = old[origins[place]]


@fused_kernel
def _advance(state: State, source: Source, table: Table, padded: Floats, first: int, last: int) -> None:
    """Unsigned indices spare numba its test for negative ones, which lets the inner loops vectorise."""
    _, new, policy, sign = state
    factors, basis, nodes = source
    runs, offsets, weights, starts, tau = table
    sums, best = np.empty(_LONGEST_RUN), np.empty(_LONGEST_RUN)
    for run in range(first, last):
        column, place, length = np.uint64(runs[run, 0]), runs[run, 1], np.uint64(runs[run, 2])
        node = np.uint64(nodes[column])
        for a in range(len(tau)):
            row = a if basis.shape[1] > 1 else 0
            factor = tau[a] * factors[0]
            for j in range(length):
                sums[j] = factor * basis[0, row, column + j]
            for k in range(1, len(factors)):
                factor = tau[a] * factors[k]
                for j in range(length):
                    sums[j] += factor * basis[k, row, column + j]
            for e in range(starts[a], starts[a + 1], _GROUP):
                w0, w1, w2, w3 = weights[e], weights[e + 1], weights[e + 2], weights[e + 3]
                p0, p1 = np.uint64(place + offsets[e]), np.uint64(place + offsets[e + 1])
                p2, p3 = np.uint64(place + offsets[e + 2]), np.uint64(place + offsets[e + 3])
                for j in range(length):
                    sums[j] += (w0 * padded[p0 + j] + w1 * padded[p1 + j]) + (w2 * padded[p2 + j] + w3 * padded[p3 + j])
            if len(policy):
                for j in range(length):
                    if a == 0 or sign * sums[j] < best[j]:
                        policy[node + j] = a
            for j in range(length):
                value = sign * sums[j]
                best[j] = value if a == 0 or value < best[j] else best[j]
        for j in range(length):
            new[node + j] = sign * best[j]


@threaded_kernel
def _advance_threaded(state: State, source: Source, table: Table, padded: Floats, origins: Ints, threads: int) -> None:
    places, runs = len(origins), len(table[0])
    for share in prange(threads):
        _pad(state[0], padded, origins, places * np.int64(share) // threads, places * np.int64(share + 1) // threads)
    for share in prange(threads):
        _advance(state, source, table, padded, runs * np.int64(share) // threads, runs * np.int64(share + 1) // threads)
