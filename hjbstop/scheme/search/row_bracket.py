"""The bracket of any method on any mesh, from its rows. It needs Python for every batch of trials."""

from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import CONTROL, apply, call, variable
from hjbstop.geometry.meshes.mesh import weighted_sums
from hjbstop.problem.coefficients import stacked
from hjbstop.problem.controls.objective import FORBIDDEN, Objective
from hjbstop.problem.controls.optimiser import Optimiser
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.scheme.lattice.formulas import UNKNOWN
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.moves.jumps import Jumps, after_jumps
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import Contacts, weighted_differences
from hjbstop.scheme.search.bracket import Bracket
from hjbstop.scheme.search.edge_fee import EdgeFee
from hjbstop.scheme.transport.correction import Correction

_BLOCK = 2**14  # nodes whose rows are built at once


class RowBracket(Bracket):
    """The value of an explicit step; or on a lattice, L u + f."""

    def __init__(self, method: Method, jumps: Jumps, regime: int, correction: Correction | None = None) -> None:
        self._method = method
        self._correction = correction
        self._jumps = jumps
        self._regime = regime
        self._nodes = method.discretisation.unknowns
        self._problem = problem = method.discretisation.problem
        self._count = method.discretisation.controls.shape[1]
        self.fee = EdgeFee(method)
        self.nodal = [UNKNOWN, *self.fee.nodal]
        self.shared = self.fee.shared
        self.reports = [problem.row_source.node]
        self.duration = 1.0 if method.on_lattice else method.clock.dt
        controls = [variable(CONTROL, k) for k in range(self._count)]
        fields = [field.node for field in (*problem.row_fields, problem.row_source)]
        cost = problem.players.sign * call(self._values, [UNKNOWN, *controls, *fields])
        # The rows themselves read the penalty of a constraint.
        self.objective = Objective(cost + self.fee.value, apply(">", cost, FORBIDDEN**0.75))

    def attach(self, optimiser: Optimiser) -> None:
        super().attach(optimiser)
        optimiser.nodal[0] = np.arange(len(self._nodes))
        optimiser.nodal[1:] = self.fee.rooms

    def read(self, layer: int, u: Floats) -> None:
        self._optimiser.shared[:] = self.fee.slopes(u[self._regime])
        self.take_layer(layer, u)

    def take_layer(self, layer: int, u: Floats) -> None:
        """All that `step_by_rows` needs."""
        self._layer = layer
        self._u = u[self._regime]
        if not self._jumps.are_idle:
            self._jumps.read(layer, u)

    def step(self, layer: int, u: Floats) -> Floats:
        return self.step_by_rows(np.arange(len(self._nodes)), self._optimiser.controls.T, self._optimiser.reports[0])

    def step_by_rows(self, columns: Ints, controls: Floats, source: Floats) -> Floats:
        """At the unknowns `columns` (m,), each with its own control (m, C) and source (m,)."""
        spans = slices(len(columns), _BLOCK)
        return np.concatenate(threaded_map(lambda at: self._step(columns[at], controls[at], source[at]), spans))

    def _values(self, unknowns: Any, *values: Any) -> Floats:
        """From the controls, the coefficients and the source. It is NaN where one of them is not finite."""
        method = self._method
        shape = np.broadcast_shapes((1, 1), *map(np.shape, (unknowns, *values)))
        columns = np.broadcast_to(unknowns, shape[1]).astype(np.int64)
        nodes = self._nodes[columns]
        controls = np.stack([np.broadcast_to(each, shape) for each in values[: self._count]], axis=2)
        entries = values[self._count :]
        sound = np.broadcast_to(np.isfinite(sum(entries)), shape)
        *row_entries, source = entries if sound.all() else [np.where(sound, entry, 0.0) for entry in entries]
        coefficients = stacked(row_entries, self._problem.domain.dimension, *shape)
        if isinstance(method, LatticeMethod):
            found, near, excess = method.clear_generator(nodes, coefficients, self._u)
            if self._correction:
                source = source + self._correction.source(excess, columns)
            found += source
        else:
            found, near = method.clear_step(nodes, coefficients, self._u)
            found = self._with_jumps(found + method.clock.dt * source, method.clock.dt, columns, controls)
        control, node = np.nonzero(near & sound)
        if len(node):
            by_rows = self._generator if method.on_lattice else self._step
            sources = np.broadcast_to(source, shape)[control, node]
            found[control, node] = by_rows(columns[node], controls[control, node], sources)
        if method.on_lattice and not self._jumps.are_idle:
            rate, inflow = self._jumps.on_trial(columns, controls)
            found += inflow - rate * self._u[nodes]
        return np.where(sound, found, np.nan)

    def _with_jumps(self, stepped: Floats, tau: Floats | float, columns: Ints, controls: Floats) -> Floats:
        return stepped if self._jumps.are_idle else after_jumps(stepped, tau, *self._jumps.on_trial(columns, controls))

    def _step(self, columns: Ints, controls: Floats, source: Floats) -> Floats:
        u = self._u
        nodes = self._nodes[columns]
        rows = self._method.rows(nodes, self._method.clock.time(self._layer), controls[None])
        contacts = rows.contacts
        read = np.bincount(contacts.row, contacts.read(self._data(contacts, contacts.delay), u), len(nodes))
        stepped = weighted_sums(u, rows.index[0], rows.weight[0]) + read + rows.tau * source
        return np.asarray(self._with_jumps(stepped, rows.tau, columns, controls[None])[0])

    def _generator(self, columns: Ints, controls: Floats, source: Floats) -> Floats:
        u = self._u
        nodes = self._nodes[columns]
        t = self._method.clock.time(self._layer)
        reads, rate, killing, contacts = self._method.generator(nodes, t, controls[None])
        values = np.where(contacts.part < 0, u[contacts.node] - u[nodes[contacts.row]], self._data(contacts, 0.0))
        read = np.bincount(contacts.row, contacts.weight * values, len(nodes))
        return np.asarray(weighted_differences(u, nodes, reads, rate)[0] - killing[0] * u[nodes] + read + source)

    def _data(self, contacts: Contacts, delay: Floats | float) -> Floats:
        method = self._method
        controls = method.discretisation.controls
        timeline = BoundaryTimeline(
            self._problem.boundary, contacts.point, contacts.part, controls, method.clock, delay
        )
        return timeline.at(self._layer)
