"""The time step over stored rows.

Indices are unsigned throughout: that spares numba its test for negative ones, and lets loops vectorise.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, kernel, prange, threaded_kernel

# The later layer, the new one, the best controls (or empty), and +1 for inf or -1 for sup.
State = tuple[Floats, Floats, Ints, float]
# The factors (K,), the basis (K, A', columns), and the node of each column.
Source = tuple[Floats, Floats, Ints]
# Each node's source column; index, weight and tau; the tau of every row that has no contact;
# and for each contact its row, and its weight times its datum.
Table = tuple[Ints, Ints, Floats, Floats, float, Ints, Floats]

_TILE = 2048  # nodes at a time: long enough to stream from memory, short enough for the sums to stay in cache


@fused_kernel
def _weighted_sums(old: Floats, index: Ints, weight: Floats, width: int, first: int, count: int, sums: Floats) -> None:
    """The loop that takes the time. It does nothing else, so that it keeps up with memory."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    k = np.uint64(first * width)
    whole, rest = np.uint64(width - width % 4), np.uint64(width % 4)
    for row in range(np.uint64(count)):
        end = k + whole
        even = odd = 0.0
        while k < end:
            even += weight[k] * old[index[k]]
            odd += weight[k + one] * old[index[k + one]]
            even += weight[k + two] * old[index[k + two]]
            odd += weight[k + three] * old[index[k + three]]
            k += four
        if rest:
            even += weight[k] * old[index[k]]
            if rest > one:
                odd += weight[k + one] * old[index[k + one]]
            if rest > two:
                even += weight[k + two] * old[index[k + two]]
            k += rest
        sums[row] = even + odd


@kernel
def _first_at_least(rows: Ints, row: int) -> int:
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low


@kernel
def advance_rows(state: State, source: Source, table: Table, first: int, last: int) -> None:
    """new[i] = opt_a S^a[old] for the nodes first to last of the table. Of equal controls the first wins."""
    old, new, policy, sign = state
    factors, basis, nodes = source
    columns, index, weight, tau, dt, contact_row, contact_term = table
    controls, size, width = index.shape
    flat_index, flat_weight = index.reshape(-1), weight.reshape(-1)
    sums, f, best = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    for start in range(first, last, _TILE):
        length = min(_TILE, last - start)
        at, count, column = np.uint64(start), np.uint64(length), np.uint64(columns[start])
        in_a_row = columns[start + length - 1] - columns[start] == length - 1
        for a in range(controls):
            if a < basis.shape[1]:
                for k in range(len(factors)):
                    factor = factors[k]
                    if in_a_row:
                        for j in range(count):
                            f[j] = (f[j] if k else 0.0) + factor * basis[k, a, column + j]
                    else:
                        for j in range(count):
                            f[j] = (f[j] if k else 0.0) + factor * basis[k, a, columns[at + j]]
            first_row = a * size + start
            _weighted_sums(old, flat_index, flat_weight, width, first_row, length, sums)
            seen = -1
            for c in range(_first_at_least(contact_row, first_row), _first_at_least(contact_row, first_row + length)):
                i = contact_row[c] - first_row
                sums[i] += contact_term[c] + ((tau[a, start + i] - dt) * f[i] if i != seen else 0.0)
                seen = i
            if len(policy):
                for j in range(count):
                    if a == 0 or sign * (sums[j] + dt * f[j]) < best[j]:
                        policy[nodes[columns[at + j]]] = a
            for j in range(count):
                value = sign * (sums[j] + dt * f[j])
                best[j] = value if a == 0 or value < best[j] else best[j]
        node = np.uint64(nodes[column])
        if nodes[columns[start + length - 1]] - nodes[column] == length - 1:
            for j in range(count):
                new[node + j] = sign * best[j]
        else:
            for j in range(count):
                new[np.uint64(nodes[columns[at + j]])] = sign * best[j]


@threaded_kernel
def advance_rows_threaded(state: State, source: Source, table: Table, threads: int) -> None:
    count = len(table[0])
    for share in prange(threads):
        advance_rows(state, source, table, count * np.int64(share) // threads, count * np.int64(share + 1) // threads)
