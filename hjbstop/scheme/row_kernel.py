"""The time step over stored rows.

Indices are unsigned throughout: that spares numba its test for negative ones, and lets loops vectorise.
"""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, kernel, prange, prefetch, share_of, threaded_kernel

# The later layer, the new one, the best controls (or empty), and +1 for inf or -1 for sup.
State = tuple[Floats, Floats, Ints, float]
# The factors (K,), the basis (K, A', columns), and the node of each column.
Source = tuple[Floats, Floats, Ints]
# Each node's source column; index and weight; the tau of every row that has no contact; and for each contact
# its row, its weight times its datum, and how far it takes its row's tau from that.
Table = tuple[Ints, Ints, Floats, float, Ints, Floats, Floats]
# The nodes in a tile; and, to skip controls, for each (tile, control) the `drift` at which it is next needed
# (or no tiles), and the present drift. See elimination.py.
Schedule = tuple[int, Floats, float]


@fused_kernel
def _weighted_sums(old: Floats, index: Ints, weight: Floats, width: int, first: int, count: int, sums: Floats) -> None:
    """The loop that takes the time. It does nothing else, so that it keeps up with memory."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    k, ahead = np.uint64(first * width), np.uint64(1024)
    whole, rest = np.uint64(width - width % 4), np.uint64(width % 4)
    for row in range(np.uint64(count)):
        end = k + whole
        prefetch(index, k + ahead)
        prefetch(weight, k + ahead)
        prefetch(weight, k + ahead + four + four)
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
def advance_rows(state: State, source: Source, table: Table, schedule: Schedule, first: int, last: int) -> None:
    """new[i] = opt_a S^a[old] for the nodes in the tiles first to last. Of equal controls the first wins."""
    old, new, policy, sign = state
    factors, basis, nodes = source
    columns, index, weight, dt, contact_row, contact_term, contact_tau = table
    tile_size, due, drift = schedule
    controls, size, width = index.shape
    flat_index, flat_weight = index.reshape(-1), weight.reshape(-1)
    values, f, best = (
        np.empty((controls if len(due) else 1, tile_size)),
        np.empty(tile_size),
        np.empty(tile_size),
    )
    for tile in range(first, last):
        start = tile * tile_size
        length = min(tile_size, size - start)
        at, count, column = np.uint64(start), np.uint64(length), np.uint64(columns[start])
        in_a_row = columns[start + length - 1] - columns[start] == length - 1
        evaluated, met_boundary = 0, False
        for a in range(controls):
            if len(due) and due[tile, a] > drift:
                continue
            row, new_source = a % basis.shape[1], basis.shape[1] > 1 or not evaluated
            for k in range(len(factors) if len(due) and new_source else 0):  # too short for the hardware to foresee
                for ahead in range(0, length, 8):
                    prefetch(basis, (k * basis.shape[1] + row) * basis.shape[2] + columns[start] + ahead)
            sums, first_row = values[a % len(values)], a * size + start
            _weighted_sums(old, flat_index, flat_weight, width, first_row, length, sums)
            if new_source:
                for k in range(len(factors)):
                    factor = factors[k]
                    if in_a_row:
                        for j in range(count):
                            f[j] = (f[j] if k else 0.0) + factor * basis[k, row, column + j]
                    else:
                        for j in range(count):
                            f[j] = (f[j] if k else 0.0) + factor * basis[k, row, columns[at + j]]
            contact = _first_at_least(contact_row, first_row)
            while contact < len(contact_row) and contact_row[contact] < first_row + length:
                i = contact_row[contact] - first_row
                sums[i] += contact_term[contact] + contact_tau[contact] * f[i]
                contact, met_boundary = contact + 1, True
            if len(policy):
                for j in range(count):
                    if not evaluated or sign * (sums[j] + dt * f[j]) < best[j]:
                        policy[nodes[columns[at + j]]] = a
            for j in range(count):
                sums[j] = value = sign * (sums[j] + dt * f[j])
                best[j] = value if not evaluated or value < best[j] else best[j]
            evaluated += 1
        if len(due) and evaluated > 1 and not met_boundary:
            for a in range(controls):
                if due[tile, a] <= drift:
                    due[tile, a] = drift + _least_gap(values[a], best, length)
        node = np.uint64(nodes[column])
        if nodes[columns[start + length - 1]] - nodes[column] == length - 1:
            for j in range(count):
                new[node + j] = sign * best[j]
        else:
            for j in range(count):
                new[np.uint64(nodes[columns[at + j]])] = sign * best[j]


@kernel
def _least_gap(values: Floats, best: Floats, count: int) -> float:
    least = np.inf
    for j in range(count):
        if values[j] == best[j]:
            return 0.0
        least = min(least, values[j] - best[j])
    return least


@threaded_kernel
def advance_rows_threaded(
    state: State, source: Source, table: Table, schedule: Schedule, tiles: int, threads: int
) -> None:
    """Threads take stretches of tiles in turn, since skipped controls make some parts of a mesh cheaper."""
    stretches = threads * max(min(tiles // (64 * threads), 16), 1)
    for thread in prange(threads):
        for stretch in range(thread, stretches, threads):
            first, last = share_of(tiles, stretch, stretches)
            advance_rows(state, source, table, schedule, first, last)
