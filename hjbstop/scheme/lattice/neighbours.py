"""Where the jumps of a lattice lead, worked out once for each direction and for all controls.

A control changes the rates of a node's jumps, but not their ends. For the direction e, let the jumps +-e be cut to the
shares s+- by the boundary, and let d+- be what they add to u. A pair with the rate l and the push b then gives

    l S + b P,    S = (d+ / s+ + d- / s-) / (s+ + s-),    P = (d+ s- / s+ - d- s+ / s-) / (s+ + s-).
"""

from typing import NamedTuple

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.pointers import address_of
from hjbstop.expr.tree import TIME
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.scheme.lattice.jumps import land
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.lattice.neighbour_kernels import (
    BASE,
    COLUMNS,
    FIRST_SLOT,
    FRACTIONS,
    IS_KNOWN,
    IS_WANTED,
    NODES,
    RANKS_WITH_SLOTS,
    SHIFT,
    U,
    generator_rows,
    one_sided_differences,
)
from hjbstop.scheme.rows.beyond import Beyond, Excursions
from hjbstop.scheme.rows.choices import Choices
from hjbstop.scheme.rows.rows import Contacts, data_contacts, merged

_ROUNDING = 1e-13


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
    """Of the unknowns. It starts with the axes, and learns other directions when a kernel has asked for them.

    If it `is_delayed`, a jump that is cut to the share s reads its data s^2 dt after the layer, as in an explicit step.
    """

    def __init__(self, method: LatticeMethod, is_delayed: bool = False) -> None:
        self._method = method
        self._is_delayed = is_delayed
        self.largest_datum = 0.0
        lattice = method.lattice
        axes = lattice.axes
        self._nodes = nodes = method.discretisation.unknowns.astype(np.int64)
        self._strides = np.append(np.cumprod(axes.shape[:0:-1])[::-1], 1).astype(np.int64)
        positions = lattice.positions[nodes]
        to_seam = np.minimum(positions + 0.5, np.subtract(axes.shape, positions) - 0.5) * axes.spacing
        room = np.minimum(lattice.even_clearance[nodes], to_seam.min(axis=1, where=axes.periodic, initial=np.inf))
        self._by_room = room.argsort(kind="stable")
        self._rooms = room[self._by_room]
        ranks = np.empty(len(nodes), np.int64)
        ranks[self._by_room] = np.arange(len(nodes))
        self._directions = np.zeros((BASE ** len(axes.shape) // 2 + 1, COLUMNS), np.int64)
        self._fixed = nodes, positions @ self._strides, lattice.node_at.astype(np.int64), ranks, self._directions
        self._directory = np.zeros(12, np.int64)
        self._directory[NODES:FRACTIONS] = list(map(address_of, self._fixed))
        self.address = address_of(self._directory)
        self._slots: list[_Slots] = []
        self._contacts: list[Contacts] = []
        self.is_cut = np.zeros(len(nodes), bool)  # whether Dirichlet data stop a jump in a known direction
        self._data_vary = any(field.node.uses & TIME for field in method.discretisation.problem.boundary)
        self._layer = -1  # whose data have been read
        self._learn(BASE ** np.arange(len(axes.shape)))

    def read(self, layer: int, u: Floats) -> None:
        """Take in u (nodes,), which must stay alive, and the boundary data of a layer."""
        self._directory[U] = address_of(u)
        self.read_data(layer)

    def read_data(self, layer: int) -> None:
        contacts = self._contacts_now
        if (self._layer < 0 or (self._data_vary and layer != self._layer)) and contacts.row.size:
            self._data[:] = np.bincount(contacts.row, contacts.weight * self._timeline.at(layer), len(self._data))
            self.largest_datum = max(self.largest_datum, self._timeline.sup_norm)
        self._layer = layer

    def learn_wanted(self) -> bool:
        """Whether any direction was missing. What kernels gave since `read` is then wrong, and must be read again."""
        wanted = np.flatnonzero(self._directions[:, IS_WANTED] > self._directions[:, IS_KNOWN])
        if len(wanted):
            self._learn(wanted)
        return bool(len(wanted))

    def one_sided_differences(self, out: Floats) -> None:
        """P + S and P - S along each axis, which are d+ and -d- for whole jumps: shape (2 N, m)."""
        one_sided_differences(self.address, out)

    def choices(self, pairs: Floats, source: tuple[Floats, Floats], stops: int) -> tuple[Choices, Floats]:
        """As `choices_of` gives them, and their constants (m, A + stops)."""
        room = len(pairs) // 3 * pairs.shape[1] * (2 * len(self._nodes) + self._most_further_reads)
        *arrays, constant = generator_rows(self.address, pairs, *source, stops, room)
        return Choices(*arrays), constant  # type: ignore[arg-type]

    def _learn(self, codes: Ints) -> None:
        method = self._method
        discretisation = method.discretisation
        offsets = (codes[:, None] + len(self._directions) - 1) // BASE ** np.arange(len(self._strides)) % BASE
        offsets -= limits.STENCIL_WIDTH
        lengths = np.linalg.norm(offsets * method.lattice.axes.spacing, axis=1)
        counts = np.searchsorted(self._rooms, lengths * (1 + 1e-9), side="right")
        first = sum(len(slots.lost) for slots in self._slots)
        self._directions[codes, IS_KNOWN] = 1
        self._directions[codes, SHIFT] = offsets @ self._strides
        self._directions[codes, FIRST_SLOT] = first + 2 * (counts.cumsum() - counts)
        self._directions[codes, RANKS_WITH_SLOTS] = counts
        columns = np.concatenate([self._by_room[:count] for count in counts])
        slots, contacts = self._ends(columns, offsets.repeat(counts, axis=0))
        self._slots.append(slots)
        self._contacts.append(contacts._replace(row=contacts.row + first))
        fractions, lost, entries, reads, weights = map(np.concatenate, zip(*self._slots, strict=True))
        self._data = np.zeros(len(lost))
        self._joined = fractions, lost, self._data, np.append(0, entries.cumsum()), reads, weights
        self._directory[FRACTIONS:] = list(map(address_of, self._joined))
        self._most_further_reads = 2 * int(self._directions[:, RANKS_WITH_SLOTS].max() * entries.max(initial=0))
        self._contacts_now = at = merged(self._contacts)
        boundary = discretisation.problem.boundary
        delay = fractions[at.row] ** 2 * method.clock.dt if self._is_delayed else 0.0
        self._timeline = BoundaryTimeline(boundary, at.point, at.part, discretisation.controls, method.clock, delay)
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
