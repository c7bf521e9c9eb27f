"""Rows, ready to be applied step after step."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.pointers import address_of
from hjbstop.base.work_sharing import Repeated, threads_for
from hjbstop.gpu.device import Resident, current_device, on_host
from hjbstop.gpu.natives import EachItem
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.scheme.explicit.elimination import Elimination
from hjbstop.scheme.explicit.operands import Schedule, Source, State, Table
from hjbstop.scheme.explicit.row_kernel import NODE_ROOM, advance_node, advance_rows
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Rows

_TILE = 2048  # nodes at a time: long enough to stream from memory, short enough for the sums to stay in cache
_NO_SKIPPING = np.empty((0, 0))
ELIMINATE_ABOVE = 500_000  # weights; a smaller table is read faster than it is reasoned about


class RowTable:
    """`columns` says where the nodes' sources are. With the source's `fixed_basis`, controls may be skipped."""

    def __init__(self, method: Method, rows: Rows, columns: Ints, fixed_basis: Floats | None = None) -> None:
        discretisation = method.discretisation
        contacts = rows.contacts
        dt = method.clock.dt
        self._method = method
        self._contacts = contacts
        self._rows = columns.astype(np.uint32), rows.index.ravel(), rows.weight.ravel(), rows.weight.shape[2], dt
        # The first contact of a row carries the correction to its tau.
        self._contact_tau = (contacts.tau - dt) * (np.diff(contacts.row, prepend=-1) > 0)
        self._data = BoundaryTimeline(
            discretisation.problem.boundary,
            contacts.point,
            contacts.part,
            discretisation.controls,
            method.clock,
            contacts.delay,
        )
        self._terminal_sup_norm = 0.0
        self._reads_nodes = bool((contacts.part < 0).any())
        self._is_dirichlet = np.isin(contacts.part, np.flatnonzero(discretisation.problem.is_dirichlet))
        self._advance = Repeated(advance_rows)
        self._elimination = None
        if fixed_basis is not None and len(discretisation.controls) > 1 and rows.weight.size > ELIMINATE_ABOVE:
            self._elimination = Elimination(rows, fixed_basis, dt)

    @property
    def sup_norm(self) -> float:
        """The largest absolute datum that a contact has read."""
        return max(self._data.sup_norm, self._terminal_sup_norm)

    def advance(self, layer: int, state: State, source: Source) -> None:
        table = Table(*self._rows, self._contacts.row, self._terms(layer, state.old), self._contact_tau)
        threads = threads_for(table.reads.size)
        size = len(table.columns)
        if self._elimination:
            schedule = self._elimination.schedule(state.old, source.factors[:, 0])
        else:
            schedule = Schedule(min(_TILE, -(-size // (1 if threads == 1 else 4 * threads))), _NO_SKIPPING, 0.0)
        self._advance((state, source, table, schedule), -(-size // schedule.tile_size), threads)

    def _terms(self, layer: int, old: Floats) -> Floats:
        """Of the contacts: weight times datum."""
        method = self._method
        contacts = self._contacts
        dt = method.clock.dt
        data = self._data.at(layer)
        terms = contacts.read(data, on_host(old)) if self._reads_nodes else contacts.weight * data
        is_last = layer == method.clock.steps - 1 and method.clock.horizon == method.discretisation.problem.horizon
        if method.ties_read_terminal and is_last:
            ties = (contacts.delay >= dt) & self._is_dirichlet
            discretisation = method.discretisation
            terminal = discretisation.problem.terminal(
                method.clock.horizon, contacts.point[ties], discretisation.controls
            )
            terms[ties] = contacts.weight[ties] * terminal[0]
            self._terminal_sup_norm = abs(terminal).max(initial=0.0)
        return terms


class GpuRowTable(RowTable):
    """Each node has a thread. The data that the contacts read are computed on the host."""

    def __init__(self, method: Method, rows: Rows, columns: Ints) -> None:
        super().__init__(method, rows, columns)
        self._device = device = current_device()
        own, reads, weight, width, dt = self._rows
        self._sent = device.put(own), device.put(reads), device.put(weight), width, dt
        self._sent_row = device.put(self._contacts.row.astype(np.int64))
        self._sent_tau = device.put(self._contact_tau)
        self._of_the_source = [Resident() for _ in Source._fields]
        self._each_node = EachItem(advance_node, device, NODE_ROOM)

    def advance(self, layer: int, state: State, source: Source) -> None:
        policy = self._device.put(state.policy)
        fields: list[Any] = [
            *state._replace(policy=policy),
            *(resident(array) for resident, array in zip(self._of_the_source, source, strict=True)),
            *Table(*self._sent, self._sent_row, self._device.put(self._terms(layer, state.old)), self._sent_tau),
        ]
        parts = [(address_of(each), *each.shape) if np.ndim(each) else (each,) for each in fields]
        self._each_node([number for part in parts for number in part], len(self._rows[0]))
        if len(state.policy):
            state.policy[:] = on_host(policy)
