"""The explicit step where the least row is not simply the best: in a game, or with jumps."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import TIME
from hjbstop.geometry.meshes.mesh import weighted_sums
from hjbstop.problem.layers.boundary import BoundaryTimeline
from hjbstop.problem.layers.timeline import Timeline
from hjbstop.scheme.moves.jumps import Jumps, after_jumps, totals
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.rows.rows import assemble


class ChoiceStep:
    def __init__(self, method: Method, jumps: Jumps, regime: int) -> None:
        self._method = method
        self._jumps = jumps
        self._regime = regime
        discretisation = method.discretisation
        self._problem = discretisation.problem
        self._nodes = discretisation.unknowns
        self._controls = discretisation.controls
        self._source = Timeline(
            self._problem.row_source, discretisation.points(self._nodes), self._controls, method.clock
        )
        self._has_rows = False
        self._largest_datum = 0.0

    @property
    def sup_norm(self) -> float:
        source = self._source.sup_norm + self._jumps.largest_source
        return self._largest_datum + self._method.clock.horizon * source

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        """`old` is of all regimes, and `new` of this one."""
        if not self._has_rows or self._problem.rows_use(TIME):
            self._assemble(layer)
        rows = self._rows
        tau = self._tau
        own = old[self._regime]
        values = weighted_sums(own, rows.index.reshape(tau.size, -1), rows.weight.reshape(tau.size, -1))
        values += np.bincount(rows.contacts.row, rows.contacts.read(self._data.at(layer), own), tau.size)
        values = values.reshape(tau.shape) + tau * self._source.at(layer)
        if terms := self._jumps.terms(layer, old, self._controls):
            values = after_jumps(values, tau, *totals(terms, layer, old))
        choice = self._problem.players.best(values, self._controls)
        new[self._nodes] = values[choice, np.arange(len(choice))]
        self._largest_datum = max(self._largest_datum, self._data.sup_norm)
        if policy:
            policy.choice[self._nodes] = choice

    def _assemble(self, layer: int) -> None:
        method = self._method
        t = method.clock.time(layer)
        self._rows = assemble(lambda nodes: method.rows(nodes, t), self._nodes, method.block)
        self._tau = self._rows.tau
        at = self._rows.contacts
        self._data = BoundaryTimeline(self._problem.boundary, at.point, at.part, self._controls, method.clock, at.delay)
        self._has_rows = True
