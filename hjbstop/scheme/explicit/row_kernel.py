"""The time step over stored rows.

Indices are unsigned throughout: that spares numba its test for negative ones, and lets loops vectorise.
"""

import numpy as np
from numba import carray

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined, kernel, prefetch
from hjbstop.base.pointers import address_in, floats_at, int32s_at, int64s_at, uint32s_at
from hjbstop.base.work_sharing import Share, next_item
from hjbstop.scheme.explicit.operands import Schedule, Source, State, Table

NODE_ROOM = 3


@fused_kernel
def _weighted_sums(old: Floats, index: Ints, weight: Floats, width: int, first: int, count: int, sums: Floats) -> None:
    """The loop that takes the time. It does nothing else, so that it keeps up with memory."""
    one = np.uint64(1)
    two = np.uint64(2)
    three = np.uint64(3)
    four = np.uint64(4)
    k = np.uint64(first * width)
    ahead = np.uint64(1024)
    whole = np.uint64(width - width % 4)
    rest = np.uint64(width % 4)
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
    low = 0
    high = len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < row else (low, middle)
    return low


@inlined
def _prefetch_source(basis: Floats, row: int, column: int, length: int) -> None:
    """A tile that skips controls is too short for the hardware to foresee."""
    for k in range(len(basis)):
        for ahead in range(0, length, 8):
            prefetch(basis, (k * basis.shape[1] + row) * basis.shape[2] + column + ahead)


@inlined
def _sum_source(source: Source, row: int, columns: Ints, start: int, length: int, f: Floats) -> None:
    at = np.uint64(start)
    count = np.uint64(length)
    column = np.uint64(columns[start])
    in_a_row = columns[start + length - 1] - columns[start] == length - 1
    for k in range(len(source.factors)):
        factor = source.factors[k, row]
        if in_a_row:
            for j in range(count):
                f[j] = (f[j] if k else 0.0) + factor * source.basis[k, row, column + j]
        else:
            for j in range(count):
                f[j] = (f[j] if k else 0.0) + factor * source.basis[k, row, columns[at + j]]


@inlined
def _add_contacts(table: Table, first_row: int, length: int, f: Floats, sums: Floats) -> bool:
    """Returns whether these rows have any."""
    contact = first = _first_at_least(table.contact_row, first_row)
    while contact < len(table.contact_row) and table.contact_row[contact] < first_row + length:
        i = table.contact_row[contact] - first_row
        sums[i] += table.contact_term[contact] + table.contact_tau[contact] * f[i]
        contact += 1
    return contact > first


@inlined
def _keep_best(sums: Floats, f: Floats, dt: float, sign: float, length: int, is_first: bool, best: Floats) -> None:
    """`sums` becomes sign S^a[old], and `best` the least of those so far."""
    for j in range(np.uint64(length)):
        sums[j] = value = sign * (sums[j] + dt * f[j])
        best[j] = value if is_first or value < best[j] else best[j]


@inlined
def _write(state: State, nodes: Ints, columns: Ints, start: int, length: int, best: Floats) -> None:
    at = np.uint64(start)
    node = np.uint64(nodes[columns[start]])
    if nodes[columns[start + length - 1]] - nodes[columns[start]] == length - 1:
        for j in range(np.uint64(length)):
            state.new[node + j] = state.sign * best[j]
    else:
        for j in range(np.uint64(length)):
            state.new[np.uint64(nodes[columns[at + j]])] = state.sign * best[j]


@inlined
def _advance_tile(
    state: State, source: Source, table: Table, schedule: Schedule, tile: int, values: Floats, f: Floats, best: Floats
) -> None:
    """new[i] = opt_a S^a[old]. Of equal controls the first wins. The last three are room for the tile's numbers."""
    tile_size, due, drift = schedule
    columns, index, weight = table.columns, table.reads, table.weight
    size, width = len(columns), table.width
    controls = len(index) // (size * width)
    sources = source.basis.shape[1]
    start = tile * tile_size
    length = min(tile_size, size - start)
    evaluated, met_boundary = 0, False
    for a in range(controls):
        if len(due) and due[tile, a] > drift:
            continue
        sums = values[a % len(values)]
        new_source = sources > 1 or not evaluated
        if new_source and len(due):
            _prefetch_source(source.basis, a % sources, columns[start], length)
        _weighted_sums(state.old, index, weight, width, a * size + start, length, sums)
        if new_source:
            _sum_source(source, a % sources, columns, start, length, f)
        met_boundary |= _add_contacts(table, a * size + start, length, f, sums)
        for j in range(length if len(state.policy) else 0):
            if not evaluated or state.sign * (sums[j] + table.dt * f[j]) < best[j]:
                state.policy[source.nodes[columns[start + j]]] = a
        _keep_best(sums, f, table.dt, state.sign, length, not evaluated, best)
        evaluated += 1
    for a in range(controls if len(due) and evaluated > 1 and not met_boundary else 0):
        if due[tile, a] <= drift:
            due[tile, a] = drift + _least_gap(values[a], best, length)
    _write(state, source.nodes, columns, start, length, best)


@kernel
def advance_rows(state: State, source: Source, table: Table, schedule: Schedule, share: Share) -> None:
    values = np.empty((max(schedule.due.shape[1], 1), schedule.tile_size))
    f, best = np.empty(schedule.tile_size), np.empty(schedule.tile_size)
    while True:
        tile = next_item(share)
        if tile < 0:
            return
        _advance_tile(state, source, table, schedule, tile, values, f, best)


def advance_node(address: int) -> None:
    """A native, for `EachItem`: from the fields of a State, a Source and a Table, with the shape after each array."""
    at = floats_at(address)
    old, new = carray(floats_at(at[1]), int(at[2])), carray(floats_at(at[3]), int(at[4]))
    state = State(old, new, carray(int32s_at(at[5]), int(at[6])), at[7])
    source = Source(
        carray(floats_at(at[8]), (int(at[9]), int(at[10]))),
        carray(floats_at(at[11]), (int(at[12]), int(at[13]), int(at[14]))),
        carray(int64s_at(at[15]), int(at[16])),
    )
    table = Table(
        carray(uint32s_at(at[17]), int(at[18])),
        carray(uint32s_at(at[19]), int(at[20])),
        carray(floats_at(at[21]), int(at[22])),
        int(at[23]),
        at[24],
        carray(int64s_at(at[25]), int(at[26])),
        carray(floats_at(at[27]), int(at[28])),
        carray(floats_at(at[29]), int(at[30])),
    )
    room = carray(floats_at(address_in(at, 31)), (NODE_ROOM, 1))
    _advance_tile(state, source, table, Schedule(1, room[:0], 0.0), int(at[0]), room[:1], room[1], room[2])


@kernel
def _least_gap(values: Floats, best: Floats, count: int) -> float:
    least = np.inf
    for j in range(count):
        if values[j] == best[j]:
            return 0.0
        least = min(least, values[j] - best[j])
    return least


@kernel
def take_best(state: State, source: Source, first: int, values: Floats, dt: float) -> None:
    """new = opt_a (values + dt f) for the columns from `first`. `values` (A, m) is overwritten."""
    factors, basis, nodes = source
    at = np.uint64(first)
    count = np.uint64(values.shape[1])
    f = np.empty(values.shape[1])
    best = np.empty(values.shape[1])
    for a in range(len(values)):
        for k in range(len(factors) if a < basis.shape[1] else 0):
            for i in range(count):
                f[i] = (f[i] if k else 0.0) + factors[k, a] * basis[k, a, at + i]
        for i in range(count if len(state.policy) else np.uint64(0)):
            if not a or state.sign * (values[a, i] + dt * f[i]) < best[i]:
                state.policy[nodes[at + i]] = a
        _keep_best(values[a], f, dt, state.sign, values.shape[1], not a, best)
    for i in range(count):
        state.new[np.uint64(nodes[at + i])] = state.sign * best[i]
