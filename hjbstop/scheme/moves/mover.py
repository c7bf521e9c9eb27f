"""The worth u(to) + add of a move: its mean over the sizes, and its best over the choices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.clock import Clock
from hjbstop.problem.controls.optimum import RUNAWAY
from hjbstop.problem.controls.search import Search
from hjbstop.problem.moves.move import Move
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.scheme.moves.landing import Landings
from hjbstop.scheme.rows.discretisation import Discretisation

_AT_ONCE = 2**17  # landings


class Stage(NamedTuple):
    """What all moves of a level share."""

    regimes: Sequence[Discretisation]
    clock: Clock
    n: int
    curved: bool = False  # interpolate a lattice to third order


class Starts(NamedTuple):
    points: Floats  # (m, N)
    nodes: Ints  # (m,): a node at or near each

    def only(self, chosen: Ints | slice) -> "Starts":
        return Starts(self.points[chosen], self.nodes[chosen])


class Outcomes:
    """For G Q columns, the G means with these `weights` (Q,): shape (G, m). NaN where a column on trial gives none."""

    def __init__(self, move: Move, stage: Stage, layer: int, starts: Starts, columns: Floats, weights: Floats) -> None:
        self._move, self._stage, self._starts, self._columns, self._weights = move, stage, starts, columns, weights
        self._shape = len(columns) // len(weights), len(starts.nodes)
        self._adds_vary = bool(move.add.node.uses & TIME)
        edges = any(
            regime.problem.rows_use(TIME) for regime in stage.regimes if not regime.problem.has_dirichlet_edges_only
        )
        self._ends_vary = edges or any(field.node.uses & TIME for field in (*move.to.values(), move.regime))
        self._land(layer)
        self._layer, self._added = layer, self._add(layer)

    def _land(self, layer: int) -> None:
        (groups, count), starts = self._shape, self._starts
        ends, regimes = self._move.targets(self._stage.clock.time(layer), starts.points, self._columns)
        self._lost = np.isnan(ends.sum(axis=2))
        ends = np.where(self._lost[..., None], starts.points, ends) if self._lost.any() else ends
        rows = np.arange(groups).repeat(len(self._weights))[:, None] * count + np.arange(count)
        landings = (
            rows.ravel(),
            np.tile(self._weights, groups).repeat(count),
            np.tile(starts.nodes, len(rows)),
            ends.reshape(-1, ends.shape[2]),
            regimes.ravel(),
        )
        self._landings = Landings(self._stage.regimes, self._stage.clock, layer, landings, groups * count)
        self._bent = (ends, regimes) if self._stage.curved else None

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(self._weights @ values.reshape(self._shape[0], len(self._weights), self._shape[1]))

    def _add(self, layer: int) -> Floats:
        added = self._move.values(self._move.add, self._stage.clock.time(layer), self._starts.points, self._columns)
        return self._mean(np.where(self._lost, np.nan, added))

    def __call__(self, layer: int, u: Floats) -> Floats:
        if layer != self._layer and self._ends_vary:
            self._land(layer)
        if layer != self._layer and (self._ends_vary or self._adds_vary):
            self._layer, self._added = layer, self._add(layer)
        values = self._landings(layer, u).reshape(self._shape) + self._added
        if self._bent and isinstance(mesh := self._stage.regimes[0].mesh, Lattice):
            (ends, regimes), sag = self._bent, np.zeros(self._lost.shape)
            inside = mesh.domain.contains(ends.reshape(-1, ends.shape[2])).reshape(sag.shape)
            for regime in np.unique(regimes):
                there = inside & (regimes == regime)
                sag[there] = mesh.sag(u[regime], mesh.domain.within_bounds(ends[there]))
            values += self._mean(sag)
        return np.asarray(values)


class Chooser:
    """The best of a move's choices at fixed `starts`, after the columns `given` (m, C + sizes), if it uses any."""

    def __init__(self, move: Move, stage: Stage, starts: Starts, given: Floats | None = None) -> None:
        self._move, self._stage, self._starts, self._given = move, stage, starts, given
        mesh, self._sign = stage.regimes[0].mesh, stage.regimes[0].problem.players.sign
        self._options, self._intervals = move.choose.values(stage.n, mesh.h), move.choose.searched()
        tolerance = 0.1 * (mesh.h / mesh.domain.size) ** 2
        self._search = Search(self._intervals, self._options, len(starts.nodes), tolerance) if self._intervals else None
        self._listed: Outcomes | None = None

    def __call__(self, layer: int, u: Floats) -> Floats:
        """The best worth (m,); the worst infinity where no choice has one."""
        if self._search:
            self._chosen, costs = self._search(lambda which, tried: self._costs(layer, u, which, tried))
            for k, interval in self._intervals.items():
                if not interval.is_bounded and (interval.distance(self._chosen[:, k]) > RUNAWAY).any():
                    raise InputError("its optimum runs away; bound it, or make it costly", (*self._move.key, "choose"))
            return self._sign * costs
        if self._listed is None:
            columns = self._columns(slice(None), self._options)
            self._listed = Outcomes(self._move, self._stage, layer, self._starts, columns, np.ones(1))
        values = self._listed(layer, u)
        best = (self._sign * values).argmin(axis=0)
        self._chosen = self._options[best]
        return np.asarray(values[best, np.arange(len(best))])

    def targets(self, layer: int) -> Floats:
        """Where the last best choices lead: the point, and the regime counting from 1. Shape (m, N + 1)."""
        columns = self._columns(slice(None), self._chosen[None])
        (ends,), (regimes,) = self._move.targets(self._stage.clock.time(layer), self._starts.points, columns)
        return np.column_stack([ends, regimes + 1])

    def _columns(self, which: Ints | slice, choices: Floats) -> Floats:
        if self._given is None:
            return np.concatenate([np.zeros((*choices.shape[:-1], self._move.controls)), choices], axis=-1)
        given = self._given[which]
        choices = choices if choices.ndim == 3 else choices[:, None].repeat(len(given), axis=1)
        return np.concatenate([np.broadcast_to(given, (len(choices), *given.shape)), choices], axis=2)

    def _costs(self, layer: int, u: Floats, which: Ints, tried: Floats) -> Floats:
        def worth(at: slice) -> Floats:
            columns = self._columns(which[at], tried[:, at])
            return Outcomes(self._move, self._stage, layer, self._starts.only(which[at]), columns, np.ones(1))(layer, u)

        values = np.hstack([worth(at) for at in slices(len(which), _AT_ONCE // len(tried))])
        return np.where(np.isnan(values), np.inf, self._sign * values)


def quadrature_cells(n: int) -> int:
    """A rule of fourth order needs only sqrt(n) cells to match the mesh, so a jump costs far less than n^2."""
    return math.ceil(4 * math.sqrt(n)) + 8


class Mean:
    """The mean worth (A, m) of a jump at fixed `starts`, for controls (A, C) or (A, m, C)."""

    def __init__(self, move: Move, stage: Stage, layer: int, starts: Starts, controls: Floats) -> None:
        draws, self._weights = product_rule(move.sizes, quadrature_cells(stage.n))
        draws = np.tile(draws, (len(controls), 1))
        columns = controls.repeat(len(self._weights), axis=0)
        draws = draws if controls.ndim == 2 else draws[:, None].repeat(len(starts.nodes), axis=1)
        columns, self._shape = np.concatenate([columns, draws], axis=-1), (len(controls), -1, len(starts.nodes))
        if move.choose.is_empty:
            self._worth: Outcomes | Chooser = Outcomes(move, stage, layer, starts, columns, self._weights)
        else:  # the choice is made when the size is known
            count = len(starts.nodes)
            given = columns.repeat(count, axis=0) if controls.ndim == 2 else columns.reshape(len(columns) * count, -1)
            self._worth = Chooser(move, stage, starts.only(np.tile(np.arange(count), len(columns))), given)

    def __call__(self, layer: int, u: Floats) -> Floats:
        values = self._worth(layer, u)
        return values if isinstance(self._worth, Outcomes) else self._weights @ values.reshape(self._shape)
