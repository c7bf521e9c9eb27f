"""The worth u(to) + add of a move: its mean over the sizes, and its best over the choices."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.controls.optimum import RUNAWAY
from hjbstop.problem.controls.search import Search
from hjbstop.problem.moves.move import Move
from hjbstop.scheme.moves.landing import Arrivals, Landings, StateSpace

CERTAIN = np.ones(1)  # the weights of a move that has no random size
_LANDINGS_AT_ONCE = 2**17  # some tens of megabytes
_SEARCH_LOSS = 0.1  # times (h / L)^2, so that the search stays below the error of a second-order method
_TIE = 1e-13  # of max |u|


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
        ends, regimes = self._move.targets(self._space.clock.time(self._layer), starts.points, self._columns)
        self._is_lost = np.isnan(ends.sum(axis=2))
        if self._is_lost.any():
            ends = np.where(self._is_lost[..., None], starts.points, ends)
        rows = np.arange(groups).repeat(self.draws)[:, None] * count + np.arange(count)
        arrivals = Arrivals(
            row=rows.ravel(),
            weight=np.tile(self._weights, groups).repeat(count),
            node=np.tile(starts.nodes, len(rows)),
            point=ends.reshape(-1, ends.shape[2]),
            regime=regimes.ravel(),
        )
        self.landings = Landings(self._space, self._layer, arrivals, groups * count)
        if self._space.curved:
            self._arrivals = arrivals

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
        arrivals = self._arrivals
        assert isinstance(mesh, Lattice)
        sag = np.zeros(len(arrivals.row))
        is_inside = mesh.domain.contains(arrivals.point)
        for regime in np.unique(arrivals.regime):
            there = is_inside & (arrivals.regime == regime)
            sag[there] = mesh.sag(u[regime], mesh.domain.within_bounds(arrivals.point[there]))
        return sag


def ends_vary(move: Move, space: StateSpace) -> bool:
    """Whether the nodes that a move reads, or their weights, change with time."""
    if any(field.node.uses & TIME for field in (*move.to.values(), move.regime)):
        return True
    problems = [regime.problem for regime in space.regimes]
    return any(problem.rows_use(TIME) and not problem.has_dirichlet_edges_only for problem in problems)


class Chooser:
    """The best of a move's choices at fixed `starts`. `given` (m, C + sizes) are the columns before them, if any."""

    def __init__(self, move: Move, space: StateSpace, starts: Starts, given: Floats | None = None) -> None:
        self._move = move
        self._space = space
        self._starts = starts
        self._given = given
        self._sign = space.problem.players.sign
        self._listed = move.choose.values(space.n, space.mesh.h)
        self._listed_outcomes: Outcomes | None = None
        self._search: Search | None = None
        if move.choose.is_continuous:
            loss = _SEARCH_LOSS * space.mesh.relative_h**2
            self._search = Search(move.choose.searched(), self._listed, len(starts.nodes), loss)
        self._held: tuple[Floats, Outcomes] | None = None

    def best(self, layer: int, u: Floats) -> tuple[Floats, Floats]:
        """The worth (m,) and the choices (m, choices). The worth is the worst infinity where no choice has one."""
        if self._search:
            chosen, costs = self._search(lambda which, tried: self._costs(layer, u, which, tried))
            self._require_bounded(chosen)
            return self._sign * costs, chosen
        if self._listed_outcomes is None:
            self._listed_outcomes = Outcomes(self._move, self._space, layer, self._starts, self.columns(self._listed))
        values = self._listed_outcomes(layer, u)
        best = (self._sign * values).argmin(axis=0)
        return values[best, np.arange(len(best))], self._listed[best]

    def improved(self, layer: int, u: Floats, to_beat: Floats | None = None) -> tuple[Floats, Outcomes]:
        """The choices of the last call, each replaced if another is now better; and their outcomes (1, m).

        A tie keeps the old choice, as policy iteration needs. So does a choice that is no better than `to_beat` (m,).
        If all are kept, so is the very object.
        """
        if self._held and self._move.choose.is_empty:
            return self._held
        worth, chosen = self.best(layer, u)
        if self._held:
            held, outcomes = self._held
            tie = _TIE * abs(u).max()
            is_kept = self._sign * (outcomes(layer, u)[0] - worth) <= tie
            if to_beat is not None:
                is_kept |= self._sign * (to_beat - worth) <= tie
            if is_kept.all():
                return self._held
            chosen = np.where(is_kept[:, None], held, chosen)
        self._held = chosen, Outcomes(self._move, self._space, layer, self._starts, self.columns(chosen[None]))
        return self._held

    def targets(self, layer: int, chosen: Floats) -> Floats:
        """Where these choices lead: the point, and the regime counting from 1. Shape (m, N + 1)."""
        t = self._space.clock.time(layer)
        (ends,), (regimes,) = self._move.targets(t, self._starts.points, self.columns(chosen[None]))
        return np.column_stack([ends, regimes + 1])

    def columns(self, choices: Floats, which: Ints | slice = slice(None)) -> Floats:
        """All columns of the move, for choices (k, choices) or (k, m, choices) at the starts `which`."""
        if self._given is None:
            unused_controls = np.zeros((*choices.shape[:-1], self._move.controls))
            return np.concatenate([unused_controls, choices], axis=-1)
        given = self._given[which]
        if choices.ndim == 2:
            choices = choices[:, None].repeat(len(given), axis=1)
        return np.concatenate([np.broadcast_to(given, (len(choices), *given.shape)), choices], axis=2)

    def _costs(self, layer: int, u: Floats, which: Ints, tried: Floats) -> Floats:
        def worth(at: slice) -> Floats:
            columns = self.columns(tried[:, at], which[at])
            return Outcomes(self._move, self._space, layer, self._starts.only(which[at]), columns)(layer, u)

        values = np.hstack([worth(at) for at in slices(len(which), _LANDINGS_AT_ONCE // len(tried))])
        return np.where(np.isnan(values), np.inf, self._sign * values)

    def _require_bounded(self, chosen: Floats) -> None:
        for column, interval in self._move.choose.unbounded.items():
            if (interval.distance(chosen[:, column]) > RUNAWAY).any():
                raise InputError("its optimum runs away; bound it, or make it costly", (*self._move.key, "choose"))
