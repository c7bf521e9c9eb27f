"""What a computed solution tells a path to do."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.jit import load
from hjbstop.expr.tree import CONTROL_SET
from hjbstop.problem.controls.search import Search
from hjbstop.problem.field import Field
from hjbstop.problem.moves.move import Move
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.sharpness import has_sharp_obstacle
from hjbstop.solution.snapshots import Snapshots
from hjbstop.solution.solve import as_chosen

JUST = 4e-9  # of the horizon: layers are kept this far before and after a date


class Advice(NamedTuple):
    rows: Ints  # (m,): of the solution's controls
    controls: Floats  # (m, C)
    stops: Flags
    intervenes: Flags

    def only(self, chosen: Flags) -> "Advice":
        columns: list[Any] = [column[chosen] for column in self]
        return Advice(*columns)


class Guide:
    """For one regime."""

    def __init__(self, problem: Problem, solution: Snapshots, regime: int) -> None:
        self.problem = problem.regimes[regime]
        self._all = solution.regimes
        self._own = as_chosen(solution.regimes[regime], self.problem)
        self._middles = (solution.times[1:] + solution.times[:-1]) / 2 - min(JUST * problem.horizon, 1e300)
        self._level = int(np.max(solution.n)), solution.mesh.h
        self._sample = self.problem.controls.values(*self._level)
        self._is_sharp = has_sharp_obstacle(problem)
        self._rooms: dict[int, Callable[[Floats], Floats]] = {}
        own = self._own
        none = np.zeros(len(solution.mesh.points), bool)
        # Both as at t = 0. With a smooth fit to its obstacle, a path that stops late loses little.
        self.room_to_stop = self._distance_to(own.stopping[0] if self._is_sharp and own.stopping is not None else none)
        self.room_to_intervene = self._distance_to(none if own.targets is None else np.isfinite(own.targets[0, :, 0]))

    def room_to_halt(self, t: Floats, x: Floats) -> Floats:
        """From each point to where its own layer stops or intervenes. A path that is late there distorts a mean."""
        own = self._own
        layers = np.searchsorted(self._middles, t)
        room = np.empty(len(t))
        for layer in np.unique(layers).tolist():
            if layer not in self._rooms:
                halts = own.stopping[layer] if self.problem.obstacle and own.stopping is not None else False
                halts = halts | (own.targets is not None and np.isfinite(own.targets[layer, :, 0]))
                self._rooms[layer] = self._distance_to(np.atleast_1d(halts))
            room[layers == layer] = self._rooms[layer](x[layers == layer])
        return room

    def _around(self, t: Floats, x: Floats) -> tuple[Ints, Ints, Floats]:
        return np.searchsorted(self._middles, t), *self._own.mesh.scheme_weights(np.ascontiguousarray(x))

    def advice(self, t: Floats, x: Floats) -> Advice:
        """That of the nearest node and layer."""
        own = self._own
        none = np.zeros(len(t), bool)
        if len(own.controls) == 1 and not self.problem.obstacle and not self.problem.impulses:
            return Advice(np.zeros(len(t), np.int64), own.controls.repeat(len(t), axis=0), none, none)
        layer, nodes, weights = self._around(t, x)
        nearest = layer, nodes[np.arange(len(t)), weights.argmax(axis=1)]
        rows = own.policy[nearest]
        controls = own.controls[own.policy[nearest]]
        if self.problem.controls.is_continuous:
            controls = own.blend(own.controls[own.policy[layer[:, None], nodes]], weights)
        stops = own.stopping[nearest] if self.problem.obstacle and own.stopping is not None else none
        if self._is_sharp and stops.any():  # the node may be on the other side of a jump
            gaps = [abs(self.read(field, t, x) - own.values[nearest]) for field in self.problem.obstacle.values()]
            stops = stops & (np.min(gaps, axis=0) <= 0.05 * np.ptp(own.values[0]))
        return Advice(
            rows,
            controls,
            stops,
            np.isfinite(own.targets[nearest][:, 0]) if self.problem.impulses and own.targets is not None else none,
        )

    def _distance_to(self, chosen: Flags) -> Callable[[Floats], Floats]:
        """From points (m, N) to the nearest of these nodes."""
        if not chosen.any():
            return lambda x: np.full(len(x), np.inf)
        tree = load("scipy.spatial").KDTree(self._own.mesh.points[chosen])
        return lambda x: np.asarray(tree.query(x)[0])

    def value(self, t: Floats, x: Floats, regime: Ints | None = None) -> Floats:
        """On the nearest layer; in this regime, unless others are given. Outside the domain, near its boundary."""
        layer, nodes, weights = self._around(t, self.problem.domain.within_bounds(x))
        values = np.empty(len(t))
        for own in [slice(None)] if regime is None else (regime == k for k in np.unique(regime)):
            there = self._own if regime is None else self._all[regime[own][0]]
            values[own] = (there.values[layer[own, None], nodes[own]] * weights[own]).sum(axis=1)
        return values

    def read(self, field: Field, t: Floats, x: Floats, advice: Advice | None = None) -> Floats:
        """Shape (m,), and NaN where it is not finite."""
        if advice and not field.node.uses & CONTROL_SET:
            return np.broadcast_to(field.sampled(t, x, advice.controls[None], np.nan), (1, len(t)))[0]
        values = np.atleast_2d(field.sampled(t, x, self._sample, np.nan))
        values = np.broadcast_to(values, (len(values), len(t)))
        return values[advice.rows, np.arange(len(t))] if advice and len(values) > 1 else values[0]

    def decide(self, move: Move, t: Floats, x: Floats, given: Floats) -> tuple[Floats, Ints, Floats, Floats]:
        """The ends, regimes, adds and worths of a move's best choices, after the columns `given` (m, C + sizes)."""

        def outcome(which: Ints, choices: Floats) -> tuple[Floats, Ints, Floats, Floats]:
            columns = np.concatenate([np.broadcast_to(given[which], (len(choices), *given[which].shape)), choices], 2)
            ends, regimes = move.targets(t[which], x[which], columns)
            added = move.values(move.add, t[which], x[which], columns) + 0 * ends.sum(axis=2)
            there = self.value(
                np.tile(t[which], len(ends)), np.nan_to_num(ends).reshape(-1, x.shape[1]), regimes.ravel()
            )
            return ends, regimes, added, added + there.reshape(added.shape)

        def cost(which: Ints, choices: Floats) -> Floats:
            return np.nan_to_num(self.problem.players.sign * outcome(which, choices)[3], nan=np.inf, posinf=np.inf)

        best = np.empty((len(t), 0))
        if not move.choose.is_empty:
            best = Search(move.choose.searched(), move.choose.values(*self._level), len(t), 1e-4)(cost)[0]
        (ends,), (regimes,), (added,), (worth,) = outcome(np.arange(len(t)), best[None])
        return ends, regimes, added, worth
