"""The explicit step: the best row at every interior node, by the cheapest route that fits in memory."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import SPACE, TIME
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.problem.timeline import Expansion, expansion_terms
from hjbstop.scheme.explicit.operands import Source, State
from hjbstop.scheme.explicit.row_table import RowTable
from hjbstop.scheme.explicit.stencil import Stencil
from hjbstop.scheme.rows.memory import row_budget
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.rows import assemble, row_bytes


class ExplicitStep:
    """Splits the interior three ways: a stencil where all rows are alike, stored rows, and rebuilt rows.

    Nodes are named by their column, which is their place in `mesh.interior`.
    """

    def __init__(self, method: Method) -> None:
        self._method = method
        discretisation = method.discretisation
        problem, controls, self._interior = (
            discretisation.problem,
            discretisation.controls,
            discretisation.mesh.interior,
        )
        self._sign = 1.0 if problem.optimize == "inf" else -1.0
        self._varies = problem.rows_use(TIME)
        self._datum = self._source_value = 0.0  # the largest that rebuilt rows have read
        self._stencil: Stencil | None = None
        self._stored: RowTable | None = None
        self._rebuilt: Ints = np.arange(len(self._interior))

        source_bytes = 8 * expansion_terms(problem.source) * problem.source.rows(controls) * len(self._interior)
        budget = row_budget(len(self._interior)) - source_bytes
        self._source = None
        if budget < 0:
            return
        self._source = Expansion(problem.source, discretisation.points(self._interior), controls, method.clock)
        if self._varies:
            return
        self._find_stencil(0.0)
        fitting = int(budget / (len(controls) * row_bytes(method.width)))
        kept, self._rebuilt = self._rebuilt[:fitting], self._rebuilt[fitting:].copy()
        if len(kept):
            rows = assemble(lambda nodes: method.rows(nodes, 0.0), self._interior[kept], method.block)
            self._stored = RowTable(method, rows, kept, self._source.fixed_basis)

    @property
    def sup_norm(self) -> float:
        data = max(self._datum, self._stored.sup_norm if self._stored else 0.0)
        return data + self._method.clock.horizon * (self._source.sup_norm if self._source else self._source_value)

    def advance(self, layer: int, old: Floats, new: Floats, policy: Ints) -> None:
        state = State(old, new, policy, self._sign)
        source = None
        if self._source:
            source = Source(*self._source.at(layer), self._interior)
            if self._varies:
                self._find_stencil(self._method.clock.time(layer))
            if self._stencil:
                self._stencil.advance(state, source)
            if self._stored:
                self._stored.advance(layer, state, source)
        if len(self._rebuilt):
            blocks = slices(len(self._rebuilt), self._method.block)
            sup_norms = threaded_map(lambda span: self._rebuild(self._rebuilt[span], layer, state, source), blocks)
            self._datum, self._source_value = np.max([(self._datum, self._source_value), *sup_norms], axis=0)

    def _rebuild(self, columns: Ints, layer: int, state: State, source: Source | None) -> tuple[float, float]:
        """Advance a block whose rows are not kept. Returns the largest datum and source that it read."""
        method, discretisation = self._method, self._method.discretisation
        nodes, t, source_sup_norm = self._interior[columns], method.clock.time(layer), 0.0
        if source is None:
            values = discretisation.problem.source(t, discretisation.points(nodes), discretisation.controls)
            source, columns = Source(np.ones(1), values[None], nodes), np.arange(len(nodes))
            source_sup_norm = abs(values).max()
        table = RowTable(method, method.rows(nodes, t), columns)
        table.advance(layer, state, source)
        return table.sup_norm, source_sup_norm

    def _find_stencil(self, t: float) -> None:
        """With constant coefficients on Cartesian nodes, hand those far from the boundary to a stencil."""
        method, mesh = self._method, self._method.discretisation.mesh
        if not isinstance(mesh, CartesianMesh) or method.discretisation.problem.rows_use(SPACE):
            return
        by_rows = np.zeros(len(self._interior), bool)
        if not mesh.domain.periodic.all():
            blocks = slices(len(self._interior), method.block)
            by_rows = np.concatenate(threaded_map(lambda span: method.touches(self._interior[span], t), blocks))
        self._stencil = None
        if len(clear := np.flatnonzero(~by_rows)):
            some = self._interior[clear[:: len(clear) // 4096 + 1]]
            points = method.discretisation.points(some)
            centre = some[[abs(points - points.mean(axis=0)).sum(axis=1).argmin()]]
            template = method.rows(centre, t)
            # A row that reads the boundary may be one-sided, and then it is no pattern for the others.
            if (mesh.part[template.index[template.weight != 0]] < 0).all():
                self._stencil = Stencil(mesh, clear, int(centre[0]), template)
        by_rows[:] = True
        if self._stencil:
            by_rows[self._stencil.columns] = False
        self._rebuilt = np.flatnonzero(by_rows)
