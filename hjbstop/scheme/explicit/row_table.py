"""Rows, ready to be applied step after step."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.work_sharing import Repeated, threads_for
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.scheme.explicit.elimination import Elimination
from hjbstop.scheme.explicit.operands import Schedule, Source, State, Table
from hjbstop.scheme.explicit.row_kernel import advance_rows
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
        self._rows = (columns.astype(np.uint32), rows.index, rows.weight, dt)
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
        method = self._method
        contacts = self._contacts
        columns, index, _, dt = self._rows
        data = self._data.at(layer)
        terms = contacts.read(data, state.old) if self._reads_nodes else contacts.weight * data
        is_last = layer == method.clock.steps - 1 and method.clock.horizon == method.discretisation.problem.horizon
        if method.ties_read_terminal and is_last:
            ties = (contacts.delay >= dt) & self._is_dirichlet
            discretisation = method.discretisation
            terminal = discretisation.problem.terminal(
                method.clock.horizon, contacts.point[ties], discretisation.controls
            )
            terms[ties] = contacts.weight[ties] * terminal[0]
            self._terminal_sup_norm = abs(terminal).max(initial=0.0)
        table = Table(*self._rows, contacts.row, terms, self._contact_tau)
        threads = threads_for(index.size)
        if self._elimination:
            schedule = self._elimination.schedule(state.old, source.factors[:, 0])
        else:
            schedule = Schedule(
                min(_TILE, -(-len(columns) // (1 if threads == 1 else 4 * threads))),
                _NO_SKIPPING,
                0.0,
            )
        tiles = -(-len(columns) // schedule.tile_size)
        self._advance((state, source, table, schedule), tiles, threads)
