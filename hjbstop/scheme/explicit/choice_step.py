"""The explicit step where the least row is not simply the best: in a game, or with jumps."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import TIME
from hjbstop.problem.boundary import BoundaryTimeline
from hjbstop.problem.timeline import Timeline
from hjbstop.scheme.rows.method import Method, Policy
from hjbstop.scheme.rows.rows import Rows, assemble, weighted_sums


class ChoiceStep:
    sup_norm = np.inf  # no bound is known on what jumps bring

    def __init__(self, method: Method) -> None:
        self._method, discretisation = method, method.discretisation
        self._problem, self._nodes, self._controls = (
            discretisation.problem,
            discretisation.unknowns,
            discretisation.controls,
        )
        self._source = Timeline(self._problem.source, discretisation.points(self._nodes), self._controls, method.clock)
        self._kept: tuple[Rows, Floats, BoundaryTimeline] | None = None

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        method = self._method
        if self._kept is None or self._problem.rows_use(TIME):
            rows = assemble(lambda nodes: method.rows(nodes, method.clock.time(layer)), self._nodes, method.block)
            at = rows.contacts
            data = BoundaryTimeline(self._problem.boundary, at.point, at.part, self._controls, method.clock, at.delay)
            self._kept = rows, rows.tau, data
        rows, tau, data = self._kept
        values = weighted_sums(old, rows.index.reshape(tau.size, -1), rows.weight.reshape(tau.size, -1))
        values += np.bincount(rows.contacts.row, rows.contacts.read(data.at(layer), old), tau.size)
        values = values.reshape(tau.shape) + tau * self._source.at(layer)
        values = method.with_jumps(values, tau, self._nodes, self._controls)
        choice = self._problem.players.best(values, self._controls)
        new[self._nodes] = values[choice, np.arange(len(choice))]
        if policy:
            policy.choice[self._nodes] = choice
