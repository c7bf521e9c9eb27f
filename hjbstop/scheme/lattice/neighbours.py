"""Where the jumps of a lattice lead, worked out once for each direction and for all controls.

A control changes the rates of a node's jumps, but not their ends. For the direction e, let the jumps +-e be cut to the
shares s+- by the boundary, and let d+- be what they add to u. A pair with the rate l and the push b then gives

    l S + b P,    S = (d+ / s+ + d- / s-) / (s+ + s-),    P = (d+ s- / s+ - d- s+ / s-) / (s+ + s-).

Kernels and natives find the arrays through one `directory` of addresses.
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import inlined, kernel
from hjbstop.base.pointers import Pointer, address_of, floats_at, int64s_at
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.scheme.lattice.jumps import land
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.rows.beyond import Beyond, Excursions
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.rows import Contacts, data_contacts, merged

BASE = 2 * limits.STENCIL_WIDTH + 1  # the *code* of an offset has its entries as digits; that of -e is minus that of e
_ROUNDING = 1e-13
# The places in the directory.
_U, _NODES, _SITES, _NODE_AT, _RANKS, _DIRECTIONS, _FRACTIONS, _LOST, _DATA, _STARTS, _READS, _WEIGHTS = range(12)
# The columns of a direction. Only the unknowns with the least ranks have slots, two each; the others' jumps are whole.
_IS_KNOWN, _IS_WANTED, _SHIFT, _FIRST_SLOT, _RANKS_WITH_SLOTS = range(5)
_COLUMNS = 5


class _Slots(NamedTuple):
    """Jumps near the boundary. Each adds sum of weight (u[reads] - u) - lost u + datum."""

    fractions: Floats
    lost: Floats
    lengths: Ints  # how many nodes each reads
    reads: Ints
    weights: Floats


class _WhateverTheControl(Beyond):
    def _forbid_leaving(self, paths: Excursions, met: Floats, normal: Floats) -> None:
        """The search sees to the constraints."""


class Neighbours:
    """Of the unknowns. It starts with the axes, and learns other directions when a native has asked for them."""

    def __init__(self, method: LatticeMethod) -> None:
        self._method = method
        lattice = method.lattice
        axes = lattice.axes
        self._nodes = nodes = method.discretisation.unknowns.astype(np.int64)
        self._strides = np.append(np.cumprod(axes.shape[:0:-1])[::-1], 1).astype(np.int64)
        positions = lattice.positions[nodes]
        to_seam = np.minimum(positions + 0.5, np.subtract(axes.shape, positions) - 0.5) * axes.spacing
        room = np.minimum(lattice.clearance[nodes], to_seam.min(axis=1, where=axes.periodic, initial=np.inf))
        self._by_room = room.argsort(kind="stable")
        self._rooms = room[self._by_room]
        ranks = np.empty(len(nodes), np.int64)
        ranks[self._by_room] = np.arange(len(nodes))
        self._directions = np.zeros((BASE ** len(axes.shape) // 2 + 1, _COLUMNS), np.int64)
        self._fixed = nodes, positions @ self._strides, lattice.node_at.astype(np.int64), ranks, self._directions
        self._directory = np.zeros(12, np.int64)
        self._directory[_NODES:_FRACTIONS] = list(map(address_of, self._fixed))
        self.address = address_of(self._directory)
        self._slots: list[_Slots] = []
        self._contacts: list[Contacts] = []
        self.is_cut = np.zeros(len(nodes), bool)  # whether Dirichlet data stop a jump in a known direction
        self._layer = -1  # whose data have been read
        self._learn(BASE ** np.arange(len(axes.shape)))

    def read(self, layer: int, u: Floats) -> None:
        """Take in u (nodes,), which must stay alive, and the boundary data of a layer."""
        self._directory[_U] = address_of(u)
        if layer != self._layer and self._contacts_now.row.size:
            contacts = self._contacts_now
            self._data[:] = np.bincount(contacts.row, contacts.weight * self._timeline.at(layer), len(self._data))
        self._layer = layer

    def learn_wanted(self) -> bool:
        """Whether any direction was missing. What natives gave since `read` is then wrong, and must be read again."""
        wanted = np.flatnonzero(self._directions[:, _IS_WANTED] > self._directions[:, _IS_KNOWN])
        if len(wanted):
            self._learn(wanted)
        return bool(len(wanted))

    def one_sided_differences(self, out: Floats) -> None:
        """P + S and P - S along each axis, which are d+ and -d- for whole jumps: shape (2 N, m)."""
        _one_sided_differences(self.address, out)

    def choices(self, pairs: Floats, stops: int) -> tuple[Choices, Floats]:
        """As `choices_of` gives them for one control, and their constants (m, 1 + stops).

        `pairs` (3 P + 2, m) has the code, the rate and the push of each pair, and then the discount and the source.
        """
        room = (len(pairs) - 2) // 3 * (2 * len(self._nodes) + self._most_further_reads)
        starts, reads, rates, killing, diagonal, constant = _rows(self.address, pairs, stops, room)
        return Choices(starts, reads, rates, killing, diagonal), constant

    def _learn(self, codes: Ints) -> None:
        method = self._method
        discretisation = method.discretisation
        offsets = (codes[:, None] + len(self._directions) - 1) // BASE ** np.arange(len(self._strides)) % BASE
        offsets -= limits.STENCIL_WIDTH
        lengths = np.linalg.norm(offsets * method.lattice.axes.spacing, axis=1)
        counts = np.searchsorted(self._rooms, lengths * (1 + 1e-9), side="right")
        first = sum(len(slots.lost) for slots in self._slots)
        self._directions[codes, _IS_KNOWN] = 1
        self._directions[codes, _SHIFT] = offsets @ self._strides
        self._directions[codes, _FIRST_SLOT] = first + 2 * (counts.cumsum() - counts)
        self._directions[codes, _RANKS_WITH_SLOTS] = counts
        columns = np.concatenate([self._by_room[:count] for count in counts])
        slots, contacts = self._ends(columns, offsets.repeat(counts, axis=0))
        self._slots.append(slots)
        self._contacts.append(contacts._replace(row=contacts.row + first))
        fractions, lost, entries, reads, weights = map(np.concatenate, zip(*self._slots, strict=True))
        self._data = np.zeros(len(lost))
        self._joined = fractions, lost, self._data, np.append(0, entries.cumsum()), reads, weights
        self._directory[_FRACTIONS:] = list(map(address_of, self._joined))
        self._most_further_reads = 2 * int(self._directions[:, _RANKS_WITH_SLOTS].max() * entries.max(initial=0))
        self._contacts_now = at = merged(self._contacts)
        boundary = discretisation.problem.boundary
        self._timeline = BoundaryTimeline(boundary, at.point, at.part, discretisation.controls, method.clock)
        self._layer = -1

    def _ends(self, columns: Ints, offsets: Ints) -> tuple[_Slots, Contacts]:
        """Of the jumps +-offsets (R, N) from these unknowns (R,); and the data that they read, by slot."""
        discretisation = self._method.discretisation
        nodes = self._nodes[columns]
        target, fraction, part, points, goes_on, ends = land(
            discretisation, self._method.lattice, nodes, offsets[:, None]
        )
        self.is_cut[columns[(part >= 0).any(axis=1)]] = True
        stopped = np.flatnonzero(part >= 0)
        whole = np.flatnonzero((part < 0) & ~goes_on)
        slot = np.concatenate([stopped, whole])
        none = np.zeros(len(slot))
        points = np.vstack([points, np.zeros((len(whole), points.shape[1]))])
        found = [
            data_contacts(slot, none + 1, none, points, part.ravel()[slot], none)._replace(node=target.ravel()[slot])
        ]
        if len(ends):
            beyond = _WhateverTheControl(discretisation, nodes.repeat(2), 0.0)
            found.append(beyond.contacts(np.flatnonzero(goes_on), np.ones(len(ends)), ends, 0.0, np.zeros(part.size)))
        contacts = merged(found)
        lost = 1 - contacts.nodal_mass(part.size)
        links = contacts.only((contacts.part < 0) & (contacts.node != nodes[contacts.row // 2]))
        slots = _Slots(
            fraction.ravel(),
            np.where(abs(lost) > _ROUNDING, lost, 0.0),
            np.bincount(links.row, minlength=part.size),
            links.node.astype(np.int64),
            links.weight,
        )
        return slots, contacts.only(contacts.part >= 0)


@inlined
def _slot(directory: Pointer, i: int, direction: int) -> int:
    """That of the jump forward from the unknown i, which the one backward follows; or -1."""
    directions = int64s_at(directory[_DIRECTIONS])
    rank = int64s_at(directory[_RANKS])[i]
    has_slots = rank < directions[_COLUMNS * direction + _RANKS_WITH_SLOTS]
    return directions[_COLUMNS * direction + _FIRST_SLOT] + 2 * rank if has_slots else -1


@inlined
def _whole_ends(directory: Pointer, i: int, direction: int) -> tuple[int, int]:
    site = int64s_at(directory[_SITES])[i]
    shift = int64s_at(directory[_DIRECTIONS])[_COLUMNS * direction + _SHIFT]
    node_at = int64s_at(directory[_NODE_AT])
    return node_at[site + shift], node_at[site - shift]


@kernel
def _added(address: int, slot: int, own: float) -> float:
    directory = int64s_at(address)
    u = floats_at(directory[_U])
    starts = int64s_at(directory[_STARTS])
    added = floats_at(directory[_DATA])[slot] - floats_at(directory[_LOST])[slot] * own
    for entry in range(starts[slot], starts[slot + 1]):
        added += floats_at(directory[_WEIGHTS])[entry] * (u[int64s_at(directory[_READS])[entry]] - own)
    return added


@kernel
def _one_sided(address: int, i: int, direction: int) -> tuple[float, float]:
    """P + S and P - S."""
    directory = int64s_at(address)
    u = floats_at(directory[_U])
    own = u[int64s_at(directory[_NODES])[i]]
    slot = _slot(directory, i, direction)
    if slot < 0:
        ahead, behind = _whole_ends(directory, i, direction)
        return u[ahead] - own, own - u[behind]
    plus = floats_at(directory[_FRACTIONS])[slot]
    minus = floats_at(directory[_FRACTIONS])[slot + 1]
    forward = _added(address, slot, own) / (plus * (plus + minus))
    backward = _added(address, slot + 1, own) / (minus * (plus + minus))
    return forward * (1 + minus) + backward * (1 - plus), -backward * (1 + plus) - forward * (1 - minus)


@kernel
def _one_sided_differences(address: int, out: Floats) -> None:
    for axis in range(len(out) // 2):
        direction = BASE**axis
        for i in range(out.shape[1]):
            out[2 * axis, i], out[2 * axis + 1, i] = _one_sided(address, i, direction)


def differences_along(address: int) -> None:
    """A native: from the directory, the unknown and the code of an offset, to S and P."""
    frame = floats_at(address)
    directory = int(frame[0])
    code = int(frame[2])
    row = int64s_at(int64s_at(directory)[_DIRECTIONS] + 8 * _COLUMNS * abs(code))
    forward = backward = 0.0
    if row[_IS_KNOWN]:
        forward, backward = _one_sided(directory, int(frame[1]), abs(code))
    elif code:
        row[_IS_WANTED] = 1
    frame[0] = (forward - backward) / 2
    frame[1] = (forward + backward) / (2 if code > 0 else -2)


@kernel
def _rows(address: int, pairs: Floats, stops: int, room: int) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    directory = int64s_at(address)
    fractions = floats_at(directory[_FRACTIONS])
    entries = int64s_at(directory[_STARTS])
    size = pairs.shape[1]
    count = 1 + stops
    starts = np.empty(size * count + 1, np.int64)
    reads = np.empty(room, np.uint32)
    rates = np.empty(room)
    killing = np.empty((size, count))
    diagonal = np.empty((size, count))
    constant = np.empty((size, count))
    starts[0] = kept = 0
    for i in range(size):
        killed = pairs[-2, i]
        source = pairs[-1, i]
        first = kept
        for row in range(0, len(pairs) - 2, 3):
            rate = pairs[row + 1, i]
            if rate == 0:
                continue
            direction = abs(int(pairs[row, i]))
            push = pairs[row + 2, i] if pairs[row, i] > 0 else -pairs[row + 2, i]
            slot = _slot(directory, i, direction)
            if slot < 0:
                ahead, behind = _whole_ends(directory, i, direction)
                reads[kept], rates[kept] = ahead, (rate + push) / 2
                kept += rate + push != 0
                reads[kept], rates[kept] = behind, (rate - push) / 2
                kept += rate - push != 0
                continue
            for side in range(2):
                own, other = fractions[slot + side], fractions[slot + 1 - side]
                cut = (rate + (1 - 2 * side) * push * other) / (own * (own + other))
                killed += cut * floats_at(directory[_LOST])[slot + side]
                source += cut * floats_at(directory[_DATA])[slot + side]
                for entry in range(entries[slot + side], entries[slot + side + 1] if cut else 0):
                    reads[kept] = int64s_at(directory[_READS])[entry]
                    rates[kept] = cut * floats_at(directory[_WEIGHTS])[entry]
                    kept += 1
        total = killed
        for entry in range(first, kept):
            total += rates[entry]
        for k in range(count):
            killing[i, k] = 1.0 if k else killed
            diagonal[i, k] = 1.0 if k else total
            constant[i, k] = 0.0 if k else source
            starts[i * count + k + 1] = kept
    return starts, reads[:kept], rates[:kept], killing, diagonal, constant
