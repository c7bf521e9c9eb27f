"""The explicit step: the best row at every interior node, by the cheapest route that fits in memory."""

from functools import partial
from itertools import chain

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.threads import threaded_map
from hjbstop.expr.tree import TIME
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.gpu.device import current_device
from hjbstop.problem.layers.coefficients import CoefficientTimeline
from hjbstop.problem.layers.timeline import Expansion, expansion_terms
from hjbstop.scheme.explicit.operands import Source, State
from hjbstop.scheme.explicit.row_kernel import take_best
from hjbstop.scheme.explicit.row_table import GpuRowTable, RowTable
from hjbstop.scheme.explicit.stencil import Stencil
from hjbstop.scheme.lattice.varying import VaryingPairs, varying_pairs
from hjbstop.scheme.rows.memory import row_budget
from hjbstop.scheme.rows.method import Method
from hjbstop.scheme.rows.policy import Policy
from hjbstop.scheme.rows.rows import assemble, row_bytes

_NO_POLICY = np.empty(0, np.int32)
_CLEAR_BLOCKS = 3  # of rows; a step without rows needs so much less memory


class ExplicitStep:
    """Splits the interior three ways: a stencil where all rows are alike, stored rows, and rebuilt rows.

    Coefficients that vary in time leave nothing to store, and then rows are built only near the boundary; or on a
    lattice, not at all.

    Nodes are named by their column, which is their place in `discretisation.unknowns`.
    """

    def __init__(self, method: Method) -> None:
        self._method = method
        discretisation = method.discretisation
        problem = discretisation.problem
        controls = discretisation.controls
        self._nodes = discretisation.unknowns
        self._sign = problem.players.sign
        self._varies = problem.rows_use(TIME)
        self._datum = self._source_value = 0.0  # the largest that rebuilt rows have read
        self._stencil: Stencil | None = None
        self._stored: RowTable | None = None
        self._pairs: VaryingPairs | None = None
        self._rebuilt: Ints = np.arange(len(self._nodes))

        source_bytes = 8 * expansion_terms(problem.row_source) * problem.row_source.rows(controls) * len(self._nodes)
        budget = row_budget(len(self._nodes)) - source_bytes
        self._source = None
        if budget < 0:
            return
        self._source = Expansion(problem.row_source, discretisation.points(self._nodes), controls, method.clock)
        self._timelines: dict[int, CoefficientTimeline] = {}  # by a block's first column
        self._keeps_timelines = 32 * len(problem.row_fields) * len(controls) * len(self._nodes) < budget
        if self._varies:
            self._pairs = varying_pairs(method, controls, is_explicit=True)
            return
        if current_device().is_gpu:
            kept, self._rebuilt = self._rebuilt, self._rebuilt[:0]
            rows = assemble(lambda nodes: method.rows(nodes, 0.0), self._nodes, method.block)
            self._stored = GpuRowTable(method, rows, kept)
            return
        self._find_stencil(0.0)
        fitting = int(budget / (len(controls) * row_bytes(method.width)))
        kept = self._rebuilt[:fitting]
        self._rebuilt = self._rebuilt[fitting:].copy()
        if len(kept):
            rows = assemble(lambda nodes: method.rows(nodes, 0.0), self._nodes[kept], method.block)
            self._stored = RowTable(method, rows, kept, self._source.fixed_basis)

    @property
    def sup_norm(self) -> float:
        data = max(self._datum, self._stored.sup_norm if self._stored else 0.0)
        data = max(data, self._pairs.neighbours.largest_datum if self._pairs else 0.0)
        return data + self._method.clock.horizon * (self._source.sup_norm if self._source else self._source_value)

    def advance(self, layer: int, old: Floats, new: Floats, policy: Policy | None) -> None:
        state = State(old, new, policy.choice if policy else _NO_POLICY, self._sign)
        source = None
        if self._source:
            source = Source(*self._source.at(layer), self._nodes)
            if self._pairs and self._pairs.advance(layer, old, source[:2], new, state.policy):
                return
            if self._varies:
                self._find_stencil(self._method.clock.time(layer))
            if self._stencil:
                self._stencil.advance(state, source)
            if self._stored:
                self._stored.advance(layer, state, source)
        if source and self._varies and not self._stencil:
            # The last nodes are often those at the boundary, which take longest.
            spans = slices(len(self._nodes), _CLEAR_BLOCKS * self._method.block)[::-1]
            found = threaded_map(partial(self._step_clear, layer, state, source), spans)
        elif len(self._rebuilt):
            spans = slices(len(self._rebuilt), self._method.block)
            found = threaded_map(lambda span: [self._rebuild(self._rebuilt[span], layer, state, source)], spans)
        else:
            return
        self._datum, self._source_value = np.max([(self._datum, self._source_value), *chain(*found)], axis=0)

    def _step_clear(self, layer: int, state: State, source: Source, span: slice) -> list[tuple[float, float]]:
        """Advance a block, with rows only near the boundary. Returns what `_rebuild` does for those."""
        method = self._method
        discretisation = method.discretisation
        nodes = self._nodes[span]
        timeline = self._timelines.get(span.start) or CoefficientTimeline(
            discretisation.problem.row_fields, discretisation.points(nodes), discretisation.controls, method.clock
        )
        if self._keeps_timelines:
            self._timelines[span.start] = timeline
        values, near = method.clear_step(nodes, timeline.at(layer), state.old)
        take_best(state, source, span.start, values, method.clock.dt)
        columns = span.start + np.flatnonzero(near.any(axis=0))
        return [self._rebuild(columns[at], layer, state, source) for at in slices(len(columns), method.block)]

    def _rebuild(self, columns: Ints, layer: int, state: State, source: Source | None) -> tuple[float, float]:
        """Advance a block whose rows are not kept. Returns the largest datum and source that it read."""
        method = self._method
        discretisation = self._method.discretisation
        nodes = self._nodes[columns]
        t = method.clock.time(layer)
        source_sup_norm = 0.0
        if source is None:
            values = discretisation.problem.row_source(t, discretisation.points(nodes), discretisation.controls)
            source = Source(np.ones((1, len(values))), values[None], nodes)
            columns = np.arange(len(nodes))
            source_sup_norm = abs(values).max()
        table = RowTable(method, method.rows(nodes, t), columns)
        table.advance(layer, state, source)
        return table.sup_norm, source_sup_norm

    def _find_stencil(self, t: float) -> None:
        """With constant coefficients on Cartesian nodes, hand those far from the boundary to a stencil."""
        method = self._method
        mesh = self._method.discretisation.mesh
        if not isinstance(mesh, CartesianMesh) or method.discretisation.rows_vary_in_space:
            return
        by_rows = mesh.part[self._nodes] >= 0
        if not mesh.domain.periodic.all():
            near = np.flatnonzero((mesh.clearance[self._nodes] <= method.reach(self._nodes[:1], t)) & ~by_rows)
            blocks = [near[span] for span in slices(len(near), method.block)]
            for block, touch in zip(
                blocks, threaded_map(lambda at: method.touches(self._nodes[at], t), blocks), strict=True
            ):
                by_rows[block] = touch
        self._stencil = None
        if len(clear := np.flatnonzero(~by_rows)):
            some = self._nodes[clear[:: len(clear) // 4096 + 1]]
            points = method.discretisation.points(some)
            centre = some[[abs(points - points.mean(axis=0)).sum(axis=1).argmin()]]
            template = method.rows(centre, t)
            # A row that reads the boundary may be one-sided, and then it is no pattern for the others.
            if (mesh.part[template.index[template.weight != 0]] < 0).all():
                self._stencil = Stencil(mesh, self._nodes, clear, int(centre[0]), template)
        by_rows[:] = True
        if self._stencil:
            by_rows[self._stencil.columns] = False
        self._rebuilt = np.flatnonzero(by_rows)
