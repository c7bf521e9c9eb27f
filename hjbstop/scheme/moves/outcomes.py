"""The worth u(to) + add of a move: its mean over the sizes, and its best over the choices."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.expr.tree import TIME
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.moves.move import Move
from hjbstop.scheme.moves.landing import Arrivals, Landings, StateSpace
from hjbstop.scheme.moves.overshoots import cut_at_walls, may_overshoot

CERTAIN = np.ones(1)  # the weights of a move that has no random size
_ON_A_NODE = 1e-10  # of a cell


class Starts(NamedTuple):
    points: Floats  # (m, N)
    nodes: Ints  # (m,): a node at or near each

    def only(self, chosen: Ints | slice) -> "Starts":
        return Starts(self.points[chosen], self.nodes[chosen])


class Outcomes:
    """For G Q columns of a move, the G means of its worth with these `weights` (Q,): shape (G, m).

    A mean is affine in u. It is NaN where a column on trial gives no value.
    """

    def __init__(
        self, move: Move, space: StateSpace, layer: int, starts: Starts, columns: Floats, weights: Floats = CERTAIN
    ) -> None:
        self._move = move
        self._space = space
        self._starts = starts
        self._columns = columns
        self._weights = weights
        self.shape = len(columns) // len(weights), len(starts.nodes)
        self._ends_vary = ends_vary(move, space)
        self._layer = layer
        self._land()
        self._added = self._mean_added()

    @property
    def draws(self) -> int:
        return len(self._weights)

    def go_to(self, layer: int) -> None:
        if layer != self._layer:
            self._layer = layer
            if self._ends_vary:
                self._land()
            if self._ends_vary or self._move.add.node.uses & TIME:
                self._added = self._mean_added()

    def constant(self, layer: int) -> Floats:
        """The means for u = 0."""
        self.go_to(layer)
        return self.landings.data(layer).reshape(self.shape) + self._added

    def __call__(self, layer: int, u: Floats) -> Floats:
        means = self.constant(layer) + self.landings.times(u).reshape(self.shape)
        return means + self._mean(self._sag(u)) if self._space.curved else means

    def _land(self) -> None:
        groups, count = self.shape
        starts = self._starts
        t = self._space.clock.time(self._layer)
        columns = self._columns
        weights = np.broadcast_to(self._weights[:, None], (groups, self.draws, count))
        if self._space.is_high_order and self.draws > 1 and may_overshoot(self._space.problem, self._move):
            columns, weights = cut_at_walls(self._space.problem, self._move, t, starts.points, columns, self._weights)
        ends, regimes = self._move.targets(t, starts.points, columns)
        self._is_lost = np.isnan(ends.sum(axis=2))
        if self._is_lost.any():
            ends = np.where(self._is_lost[..., None], starts.points, ends)
        rows = np.arange(groups).repeat(self.draws)[:, None] * count + np.arange(count)
        arrivals = Arrivals(
            row=rows.ravel(),
            weight=weights.ravel(),
            node=np.tile(starts.nodes, len(rows)),
            point=ends.reshape(-1, ends.shape[2]),
            regime=regimes.ravel(),
        )
        self.landings = Landings(self._space, self._layer, arrivals, groups * count)
        if self._space.curved:
            self._find_those_between_nodes(arrivals)

    def _mean(self, values: Floats) -> Floats:
        groups, count = self.shape
        return np.asarray(self._weights @ values.reshape(groups, self.draws, count))

    def _mean_added(self) -> Floats:
        t = self._space.clock.time(self._layer)
        added = self._move.values(self._move.add, t, self._starts.points, self._columns)
        return self._mean(np.where(self._is_lost, np.nan, added))

    def _sag(self, u: Floats) -> Floats:
        """What interpolation of third order adds to the linear one, at each arrival."""
        mesh = self._space.mesh
        assert isinstance(mesh, Lattice)
        sag = np.zeros(self.shape[0] * self.shape[1] * self.draws)
        for regime, (there, points) in self._between_nodes.items():
            sag[there] = mesh.sag(u[regime], points)
        return sag

    def _find_those_between_nodes(self, arrivals: Arrivals) -> None:
        mesh = self._space.mesh
        assert isinstance(mesh, Lattice)
        points = mesh.domain.within_bounds(arrivals.point)
        cells = (mesh.axes.evened(points) - mesh.axes.origin) / mesh.axes.spacing
        is_between = mesh.domain.contains(arrivals.point) & (abs(cells - cells.round()) > _ON_A_NODE).any(axis=1)
        regimes = np.unique(arrivals.regime[is_between])
        places = {regime: np.flatnonzero(is_between & (arrivals.regime == regime)) for regime in regimes}
        self._between_nodes = {regime: (there, points[there]) for regime, there in places.items()}


def ends_vary(move: Move, space: StateSpace) -> bool:
    """Whether the nodes that a move reads, or their weights, change with time."""
    if any(field.node.uses & TIME for field in (*move.to.values(), move.regime)):
        return True
    problems = [regime.problem for regime in space.regimes]
    return any(problem.rows_use(TIME) and not problem.has_dirichlet_edges_only for problem in problems)
