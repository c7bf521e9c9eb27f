"""Runge-Kutta stages without rows, for listed controls on a box with no noise."""

import math

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.work_sharing import Repeated, threads_for
from hjbstop.expr.tree import SPACE, TIME, ZERO, variables_of
from hjbstop.problem.field import Field
from hjbstop.problem.layers.timeline import Timeline
from hjbstop.problem.problem import Problem
from hjbstop.scheme.lattice.method import LatticeMethod
from hjbstop.scheme.transport.correction import filter_share
from hjbstop.scheme.transport.weno import WORK, PaddedLayer
from hjbstop.scheme.transport.weno_kernels import (
    AXES,
    DISCOUNT,
    FIELDS,
    FIRST_DRIFT,
    IS_ZERO,
    SOURCE,
    TILE,
    WORK_ROWS,
    Tables,
    stage,
)

_NO_POLICY = np.empty(0, np.int32)


def needs_no_rows(problem: Problem) -> bool:
    """Of a problem that suits WENO."""
    has_plain_edges = all(edge.type in ("dirichlet", "free") for regime in problem.regimes for edge in regime.edges)
    has_jumps = any(regime.jumps for regime in problem.regimes)
    return has_plain_edges and not (has_jumps or problem.has_reaction or problem.controls.is_continuous)


class _Table:
    """A field on the grid of the axes that it uses, and of the last: shape (A', ...), with ones for the others."""

    def __init__(self, field: Field, method: LatticeMethod, coordinates: list[Floats]) -> None:
        used = variables_of(field.node, SPACE) | {len(coordinates) - 1}
        own = [x if axis in used else x[:1] for axis, x in enumerate(coordinates)]
        points = np.stack(np.meshgrid(*own, indexing="ij"), axis=-1).reshape(-1, len(own))
        controls = method.discretisation.controls
        self.timeline = Timeline(field, points, controls, method.clock)
        self.shape = (field.rows(controls), *[1] * (AXES - len(own)), *map(len, own))
        self.varies = bool(field.node.uses & TIME)
        self.values: Floats


class BoxStages:
    """Of one regime. `groups` (G, answers) are its controls by the choice of the outer player."""

    def __init__(self, method: LatticeMethod, groups: Ints) -> None:
        self._method = method
        problem = method.discretisation.problem
        dimension = problem.domain.dimension
        self._padded = PaddedLayer(method.lattice.axes)
        coordinates = _off_dirichlet_walls(problem, method.lattice.axes.coordinates())
        places = [SOURCE, DISCOUNT, *range(FIELDS - dimension, FIELDS)]
        fields = dict(zip(places, [problem.row_source, problem.discount, *problem.drift], strict=True))
        self._tables = {k: _Table(field, method, coordinates) for k, field in fields.items() if field.node is not ZERO}

        values = np.empty(sum(math.prod(table.shape) for table in self._tables.values()))
        layout = np.full((len(method.discretisation.controls), FIELDS, AXES), IS_ZERO)
        start = 0
        for place, table in self._tables.items():
            table.values = values[start : start + math.prod(table.shape)].reshape(table.shape)
            strides = [math.prod(table.shape[k + 1 :]) * (count > 1) for k, count in enumerate(table.shape[:-1])]
            layout[:, place] = strides
            layout[:, place, 0] = start + strides[0] * np.arange(len(layout))
            start += table.values.size
        sign = problem.players.sign
        self._operands = Tables(
            values, layout, np.ascontiguousarray(groups), -sign if problem.players.answers else sign
        )
        self._threads = threads_for(len(method.lattice.points) * dimension * (WORK + 2 * len(layout)))
        self._work = np.zeros((self._threads, WORK_ROWS, TILE))
        self._stage = Repeated(stage)
        self._read(method.clock.steps - 1, everything=True)

    @property
    def sup_norm(self) -> float:
        """Of the source, as read so far."""
        return self._tables[SOURCE].timeline.sup_norm if SOURCE in self._tables else 0.0

    def advance(
        self, layer: int, dt: float, u: Floats, start: Floats, kept: float, out: Floats, policy: Ints | None
    ) -> None:
        """out = kept start + (1 - kept) (u + dt H(u)), with the coefficients of this layer."""
        self._read(layer)
        padded = self._padded
        padded.read(u)
        equation = padded.box, self._operands, padded.values, filter_share(self._method)
        operands = *equation, dt, start, kept, out, _NO_POLICY if policy is None else policy, self._work
        self._stage(operands, padded.tiles, self._threads)

    def _read(self, layer: int, everything: bool = False) -> None:
        changing = {place: table for place, table in self._tables.items() if everything or table.varies}
        for table in changing.values():
            table.values[:] = table.timeline.at(layer).reshape(table.shape)
        if everything or changing.keys() - {SOURCE}:
            self.fastest = self._largest_rate()

    def _largest_rate(self) -> float:
        """Of the sum of |drift| / h over the axes, with the discount."""
        padded = self._padded
        rates = []
        for place, table in self._tables.items():
            if place == DISCOUNT:
                rates.append(abs(table.values))
            elif place != SOURCE:
                axis = place - FIRST_DRIFT
                densities = padded.densities[axis, : padded.box.shape[axis]]
                rates.append(abs(table.values) * densities.reshape(-1, *[1] * (AXES - 1 - axis)))
        controls = range(max(map(len, rates), default=0))
        return max((float(np.max(sum(rate[a % len(rate)] for rate in rates))) for a in controls), default=0.0)


def _off_dirichlet_walls(problem: Problem, coordinates: list[Floats]) -> list[Floats]:
    """Coefficients may be singular there, and what a stage gives there is not used."""
    moved = [np.minimum(x, upper) for x, upper in zip(coordinates, problem.domain.upper, strict=True)]
    for number, axis in enumerate(np.flatnonzero(~problem.domain.periodic)):
        for is_dirichlet, wall, inner in zip(problem.is_dirichlet[2 * number :], (0, -1), (1, -2), strict=False):
            moved[axis][wall] = moved[axis][inner if is_dirichlet else wall]
    return moved
