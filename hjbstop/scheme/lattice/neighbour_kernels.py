"""Differences, rows and explicit steps from the tables of `Neighbours`.

They find the tables through one `directory` of addresses, which is all that compiled formulas can hand on. The *rank*
of an unknown is its place in the order of distance from the boundary. A *slot* holds what one jump near the boundary
reads. S and P are the second and the first difference, as in `neighbours`.

`pairs` (3 M + 1, A, m') has the code, the rate and the push of each of M pairs, and then the discount. m' is the number
of unknowns, or 1 if all have the same. The source comes as the `factors` and the `basis` of an `Expansion`.
"""

import math

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined, kernel
from hjbstop.base.pointers import Pointer, floats_at, int64s_at
from hjbstop.base.work_sharing import Share, next_item

BASE = 2 * limits.STENCIL_WIDTH + 1  # the *code* of an offset has its entries as digits; that of -e is minus that of e
TILE = 256  # unknowns that a thread steps at a time
# The places in the directory.
U, NODES, SITES, NODE_AT, RANKS, DIRECTIONS, FRACTIONS, LOST, DATA, STARTS, READS, WEIGHTS = range(12)
# The columns of a direction. Only the unknowns with the least ranks have slots, two each; the others' jumps are whole.
IS_KNOWN, IS_WANTED, SHIFT, FIRST_SLOT, RANKS_WITH_SLOTS = range(5)
COLUMNS = 5


@inlined
def _slot(directory: Pointer, i: int, direction: int) -> int:
    """That of the jump forward from the unknown i, which the one backward follows; or -1."""
    directions = int64s_at(directory[DIRECTIONS])
    rank = int64s_at(directory[RANKS])[i]
    has_slots = rank < directions[COLUMNS * direction + RANKS_WITH_SLOTS]
    return directions[COLUMNS * direction + FIRST_SLOT] + 2 * rank if has_slots else -1


@inlined
def _whole_ends(directory: Pointer, i: int, direction: int) -> tuple[int, int]:
    site = int64s_at(directory[SITES])[i]
    shift = int64s_at(directory[DIRECTIONS])[COLUMNS * direction + SHIFT]
    node_at = int64s_at(directory[NODE_AT])
    return node_at[site + shift], node_at[site - shift]


@kernel
def _added(address: int, slot: int, own: float) -> float:
    directory = int64s_at(address)
    u = floats_at(directory[U])
    starts = int64s_at(directory[STARTS])
    added = floats_at(directory[DATA])[slot] - floats_at(directory[LOST])[slot] * own
    for entry in range(starts[slot], starts[slot + 1]):
        added += floats_at(directory[WEIGHTS])[entry] * (u[int64s_at(directory[READS])[entry]] - own)
    return added


@kernel
def _one_sided(address: int, i: int, direction: int) -> tuple[float, float]:
    """P + S and P - S."""
    directory = int64s_at(address)
    u = floats_at(directory[U])
    own = u[int64s_at(directory[NODES])[i]]
    slot = _slot(directory, i, direction)
    if slot < 0:
        ahead, behind = _whole_ends(directory, i, direction)
        return u[ahead] - own, own - u[behind]
    plus = floats_at(directory[FRACTIONS])[slot]
    minus = floats_at(directory[FRACTIONS])[slot + 1]
    forward = _added(address, slot, own) / (plus * (plus + minus))
    backward = _added(address, slot + 1, own) / (minus * (plus + minus))
    return forward * (1 + minus) + backward * (1 - plus), -backward * (1 + plus) - forward * (1 - minus)


@kernel
def one_sided_differences(address: int, out: Floats) -> None:
    for axis in range(len(out) // 2):
        direction = BASE**axis
        for i in range(out.shape[1]):
            out[2 * axis, i], out[2 * axis + 1, i] = _one_sided(address, i, direction)


def differences_along(address: int) -> None:
    """A native: from the directory, the unknown and the code of an offset, to S and P."""
    frame = floats_at(address)
    directory = int(frame[0])
    code = int(frame[2])
    row = int64s_at(int64s_at(directory)[DIRECTIONS] + 8 * COLUMNS * abs(code))
    forward = backward = 0.0
    if row[IS_KNOWN]:
        forward, backward = _one_sided(directory, int(frame[1]), abs(code))
    elif code:
        row[IS_WANTED] = 1
    frame[0] = (forward - backward) / 2
    frame[1] = (forward + backward) / (2 if code > 0 else -2)


@kernel
def survey_pairs(address: int, pairs: Floats) -> tuple[float, int, bool]:
    """The largest total rate, or NaN if anything is not finite; the ranks that have slots; and whether it has had to
    ask for a direction."""
    directions = int64s_at(int64s_at(address)[DIRECTIONS])
    flat = pairs.reshape(len(pairs), -1)
    fastest = 0.0
    ranks = 0
    is_lacking = False
    for i in range(flat.shape[1]):
        total = 0.0
        others = flat[-1, i]
        for row in range(0, len(flat) - 1, 3):
            total += abs(flat[row + 1, i])
            others += flat[row + 2, i]
            if flat[row + 1, i] != 0:
                at = COLUMNS * abs(int(flat[row, i]))
                ranks = max(ranks, directions[at + RANKS_WITH_SLOTS])
                if not directions[at + IS_KNOWN]:
                    directions[at + IS_WANTED] = is_lacking = True
        if not math.isfinite(total + others):
            return np.nan, 0, False
        fastest = max(fastest, total)
    return fastest, ranks, is_lacking


@kernel
def generator_rows(
    address: int, pairs: Floats, factors: Floats, basis: Floats, stops: int, room: int
) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """The arrays of `Choices`, and the constants. `room` bounds the number of entries."""
    directory = int64s_at(address)
    fractions = floats_at(directory[FRACTIONS])
    entries = int64s_at(directory[STARTS])
    size = basis.shape[2]
    controls = pairs.shape[1]
    count = controls + stops
    starts = np.empty(size * count + 1, np.int64)
    reads = np.empty(room, np.uint32)
    rates = np.empty(room)
    killing = np.ones((size, count))
    diagonal = np.ones((size, count))
    constant = np.zeros((size, count))
    starts[0] = kept = 0
    for i in range(size):
        own = min(i, pairs.shape[2] - 1)
        for a in range(controls):
            killed = pairs[-1, a, own]
            source = 0.0
            for k in range(len(factors)):
                source += factors[k, min(a, basis.shape[1] - 1)] * basis[k, min(a, basis.shape[1] - 1), i]
            first = kept
            for row in range(0, len(pairs) - 1, 3):
                rate = pairs[row + 1, a, own]
                if rate == 0 and pairs[row + 2, a, own] == 0:
                    continue
                direction = abs(int(pairs[row, a, own]))
                push = np.sign(pairs[row, a, own]) * pairs[row + 2, a, own]
                slot = _slot(directory, i, direction)
                if slot < 0:
                    ahead, behind = _whole_ends(directory, i, direction)
                    reads[kept], rates[kept] = ahead, (rate + push) / 2
                    kept += rate + push != 0
                    reads[kept], rates[kept] = behind, (rate - push) / 2
                    kept += rate - push != 0
                    continue
                for side in range(2):
                    cut = _cut_rate(rate, push, fractions, slot, side)
                    killed += cut * floats_at(directory[LOST])[slot + side]
                    source += cut * floats_at(directory[DATA])[slot + side]
                    for entry in range(entries[slot + side], entries[slot + side + 1] if cut else 0):
                        reads[kept] = int64s_at(directory[READS])[entry]
                        rates[kept] = cut * floats_at(directory[WEIGHTS])[entry]
                        kept += 1
            total = killed
            for entry in range(first, kept):
                total += rates[entry]
            killing[i, a] = killed
            diagonal[i, a] = total
            constant[i, a] = source
            starts[i * count + a + 1] = kept
        for k in range(controls, count):
            starts[i * count + k + 1] = kept
    return starts, reads[:kept], rates[:kept], killing, diagonal, constant


@inlined
def _cut_rate(rate: float, push: float, fractions: Pointer, slot: int, side: int) -> float:
    """(l +- b s-+) / (s+- (s+ + s-)), for the side 0 or 1."""
    own = fractions[slot + side]
    other = fractions[slot + 1 - side]
    return (rate + (1 - 2 * side) * push * other) / (own * (own + other))


@inlined
def _decay(discount: float, duration: float) -> float:
    """As `discount_factor`."""
    return math.exp(-discount * duration) if discount < 0 else 1 / (1 + discount * duration)


@inlined
def _stopped_step(address: int, pairs: Floats, a: int, i: int, dt: float, source: float) -> float:
    """For an unknown with slots, by the formulas of `stopped_weights`. Its data must be those after the delay."""
    directory = int64s_at(address)
    fractions = floats_at(directory[FRACTIONS])
    u = floats_at(directory[U])
    here = u[int64s_at(directory[NODES])[i]]
    own = min(i, pairs.shape[2] - 1)
    discount = pairs[-1, a, own]
    moving = masses = whole = stopped = 0.0
    for row in range(0, len(pairs) - 1, 3):
        mass = dt * pairs[row + 1, a, own]
        if mass == 0:
            continue
        moving += mass
        direction = abs(int(pairs[row, a, own]))
        skew = dt * np.sign(pairs[row, a, own]) * pairs[row + 2, a, own]
        slot = _slot(directory, i, direction)
        if slot < 0:
            ahead, behind = _whole_ends(directory, i, direction)
            whole += (mass + skew) / 2 * u[ahead] + (mass - skew) / 2 * u[behind]
            masses += mass
            continue
        for side in range(2):
            weight = _cut_rate(mass, skew, fractions, slot, side)
            masses += weight
            read = weight * (here + _added(address, slot + side, here))
            if fractions[slot + side] == 1:
                whole += read
            else:
                stopped += read * _decay(discount, fractions[slot + side] ** 2 * dt)
    staying = max(1 - moving, 0.0)
    return ((whole + staying * here) * _decay(discount, dt) + stopped + dt * source) / (masses + staying)


@inlined
def _add_whole_jumps(directory: Pointer, pairs: Floats, a: int, first: int, is_clear: Ints, moved: Floats) -> None:
    """moved += L u, without the discount, where the tile that starts at `first` is clear."""
    u = floats_at(directory[U])
    node_at = int64s_at(directory[NODE_AT])
    sites = int64s_at(directory[SITES] + 8 * first)
    nodes = int64s_at(directory[NODES] + 8 * first)
    directions = int64s_at(directory[DIRECTIONS])
    is_shared = pairs.shape[2] == 1
    for row in range(0, len(pairs) - 1, 3):
        if is_shared and not pairs[row + 1, a, 0]:
            continue
        offset = 0
        forward = backward = 0.0
        for j in range(len(is_clear)):
            if not (j and is_shared):
                own = np.uint64(0 if is_shared else first + j)
                rate = pairs[row + 1, a, own]
                code = int(pairs[row, a, own]) if rate else 0
                offset = np.sign(code) * directions[COLUMNS * abs(code) + SHIFT]
                forward = (rate + pairs[row + 2, a, own]) / 2
                backward = rate - forward
            here = u[nodes[j]]
            reach = offset * is_clear[np.uint64(j)]
            change = forward * (u[node_at[sites[j] + reach]] - here) + backward * (u[node_at[sites[j] - reach]] - here)
            moved[np.uint64(j)] += change


@fused_kernel
def explicit_step(
    address: int,
    pairs: Floats,
    ranks_with_slots: int,
    factors: Floats,
    basis: Floats,
    dt: float,
    sign: float,
    new: Floats,
    policy: Ints,
    share: Share,
) -> None:
    """new = the best of the controls' steps, tile by tile. `policy` gets that control, unless it is empty."""
    directory = int64s_at(address)
    u = floats_at(directory[U])
    nodes = int64s_at(directory[NODES])
    clear = np.empty(TILE, np.int64)
    values = np.empty(TILE)
    f = np.empty(TILE)
    best = np.empty(TILE)
    while True:
        tile = next_item(share)
        if tile < 0:
            return
        first = tile * TILE
        at = np.uint64(first)
        length = np.uint64(min(TILE, basis.shape[2] - first))
        for j in range(length):
            clear[j] = int64s_at(directory[RANKS])[at + j] >= ranks_with_slots
        for a in range(pairs.shape[1]):
            for k in range(len(factors) if a < basis.shape[1] else 0):  # or else all controls have the first one's f
                for j in range(length):
                    f[j] = (f[j] if k else 0.0) + factors[k, a] * basis[k, a, at + j]
            values[:] = 0.0
            _add_whole_jumps(directory, pairs, a, first, clear[:length], values)
            decay = 0.0
            for j in range(length):
                if not j or pairs.shape[2] > 1:
                    decay = _decay(pairs[-1, a, at + j if pairs.shape[2] > 1 else np.uint64(0)], dt)
                if clear[j]:
                    value = sign * (decay * (u[nodes[at + j]] + dt * values[j]) + dt * f[j])
                else:
                    value = sign * _stopped_step(address, pairs, a, first + int(j), dt, f[j])
                if len(policy) and (not a or value < best[j]):
                    policy[nodes[at + j]] = a
                best[j] = value if not a or value < best[j] else best[j]
        for j in range(length):
            new[nodes[at + j]] = sign * best[j]
