"""Going back across a date."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME, may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.layers.clock import SAME_TIME, Clock
from hjbstop.scheme.lattice.smoothing import Averaging, smoothed
from hjbstop.scheme.moves.chooser import Chooser
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.outcomes import Starts, ends_vary
from hjbstop.scheme.rows.policy import Policy

_MOST_VALUES = 2**15  # for the averages of one date
# The closer the dates, the weaker the kink that each makes, and the errors of so many cancel. Only jumps are averaged.
_MANY_DATES = 64
_MOST_VALUES_AMONG_MANY = 2**11
_TIE = 1e-12  # of max |u|
_ROUNDING = 1e-14  # likewise


class Fate(NamedTuple):
    """Of the mass at each node of one regime, on a date."""

    survives: Floats  # the share that no obstacle stops
    targets: Floats  # (nodes, N + 1): the point and the regime to which that goes; NaN at Dirichlet data


class Dates:
    """All dates of one march. u has the shape (regimes, nodes)."""

    def __init__(self, space: StateSpace) -> None:
        self._problem = space.problem
        regimes = range(len(space.regimes))
        self._crossings = [[_Crossing(space, k, number) for k in regimes] for number in range(len(space.problem.dates))]

    def before(self, t: float, u: Floats, policies: Sequence[Policy] = (), smooth: bool = False) -> Floats:
        """u just before t, from u just after. With `smooth`, the change is averaged over the cells where it kinks."""
        for crossings in self._last_first(t):
            after = u
            u = np.array([each.nodal(t, after, policies[k] if policies else None) for k, each in enumerate(crossings)])
            if smooth:
                u = np.array([each.smoothed(t, after, u[k]) for k, each in enumerate(crossings)])
        return u

    def fates(self, t: float, u: Floats) -> list[list[Fate]]:
        """For each date at t in the order in which they happen, and each regime; from u just after t."""
        fates: list[list[Fate]] = []
        for crossings in self._last_first(t):
            fates.insert(0, [each.fate(t, u) for each in crossings])
            u = np.array([each.nodal(t, u, None) for each in crossings])
        return fates

    def _last_first(self, t: float) -> Iterator[list["_Crossing"]]:
        """Dates at one time happen in the order of the list."""
        problem = self._problem
        for date, crossings in zip(problem.dates[::-1], self._crossings[::-1], strict=True):
            if abs(date.times - t).min() <= SAME_TIME * problem.horizon:
                yield crossings


class _Crossing:
    """Of one entry of `dates`, in one regime. `after` is u just after the date."""

    def __init__(self, space: StateSpace, regime: int, number: int) -> None:
        self._space = space
        self._own = regime
        self._regime = space.regimes[regime]
        self._date = date = self._regime.problem.dates[number]
        move = date.move
        keeps_regime = move.regime.node.op == "constant" and move.regime.node.value == regime + 1
        self._stays = keeps_regime and not move.to and move.choose.is_empty
        read = [move.add, *(field for each in space.regimes for field in each.problem.boundary)]
        self._varies = ends_vary(move, space) or any(field.node.uses & TIME for field in read)
        self._chooser: Chooser | None = None
        self._jumps = any(may_jump(field.node) for field in (*move.fields, *date.obstacle.values()))

    def nodal(self, t: float, after: Floats, policy: Policy | None) -> Floats:
        """Nodes with Dirichlet data do not move."""
        nodes = self._regime.unknowns
        moved = after[self._own].copy()
        if policy:
            policy.targets = None
        if self._stays:
            moved[nodes] += self._added(t, self._regime.points(nodes))
        else:
            if self._varies or not self._chooser:
                self._chooser = self._chooser_at(t, Starts(self._regime.points(nodes), nodes))
            moved[nodes], chosen = self._chooser.best(1, after)
            if policy and not self._date.move.choose.is_empty:
                targets = self._chooser.targets(1, chosen)
                here = np.column_stack([self._regime.points(nodes), np.full(len(nodes), self._own + 1)])
                moves = (targets != here).any(axis=1)
                policy.intervene(nodes[moves], targets[moves])
        values = self._clipped(t, moved, self._regime.mesh.points)
        if policy:
            rounding = _ROUNDING * abs(values).max()
            policy.stops &= abs(moved - after[self._own]) <= rounding  # elsewhere it pays to wait for the date
            policy.stops |= abs(values - moved) > rounding
        return values

    def smoothed(self, t: float, after: Floats, nodal: Floats) -> Floats:
        """Only what the date changes is averaged. To average u itself would blur it a little more on every date."""
        are_many = len(self._date.times) > _MANY_DATES
        own = after[self._own]
        if (are_many and not self._jumps) or np.array_equal(own, nodal):
            return nodal

        def change(nodes: Ints, points: Floats) -> Floats:
            return np.asarray(self._clipped(t, self._worth(t, after, nodes, points), points) - self._at(own, points))

        # Between its nodes u has small kinks everywhere, so only the nodes can tell where it has a true one.
        averaging = Averaging(self._jumps, 1.0, _MOST_VALUES_AMONG_MANY if are_many else _MOST_VALUES)
        return own + smoothed(self._regime, nodal - own, change, averaging)

    def fate(self, t: float, after: Floats) -> Fate:
        """The share is that of the node's hat function, so that it does not matter where a barrier falls in a cell."""
        mesh = self._regime.mesh
        nodes = self._regime.unknowns
        targets = np.full((len(mesh.points), mesh.domain.dimension + 1), np.nan)
        targets[nodes] = np.column_stack([mesh.points[nodes], np.full(len(nodes), self._own + 1)])
        if not self._stays:
            chooser = self._chooser_at(t, Starts(mesh.points[nodes], nodes))
            targets[nodes] = chooser.targets(1, chooser.best(1, after)[1])

        def goes_on(nodes: Ints, points: Floats) -> Floats:
            worth = self._worth(t, after, nodes, points)
            return np.asarray(abs(self._clipped(t, worth, points) - worth) <= _TIE * abs(after).max(), float)

        survives = np.zeros(len(mesh.points))
        survives[nodes] = goes_on(nodes, mesh.points[nodes])
        if isinstance(mesh, Lattice) and not survives[nodes].all():
            survives = smoothed(self._regime, survives, goes_on, Averaging(True, 1.0, _MOST_VALUES))
        return Fate(survives, targets)

    def _worth(self, t: float, after: Floats, nodes: Ints, points: Floats) -> Floats:
        """Of going on, at points near these nodes."""
        if self._stays:
            return self._at(after[self._own], points) + self._added(t, points)
        return self._chooser_at(t, Starts(points, nodes)).best(1, after)[0]

    def _at(self, values: Floats, points: Floats) -> Floats:
        mesh = self._regime.mesh
        return mesh.interpolate_curved(values, points) if self._space.curved else mesh.interpolate(values, points)

    def _chooser_at(self, t: float, starts: Starts) -> Chooser:
        """For the layer 1."""
        return Chooser(self._date.move, self._space._replace(clock=Clock(t, 1)), starts)

    def _added(self, t: float, points: Floats) -> Floats:
        move = self._date.move
        return np.asarray(move.values(move.add, t, points, np.zeros((1, move.controls)))[0])

    def _clipped(self, t: float, values: Floats, points: Floats) -> Floats:
        problem = self._regime.problem
        controls = self._regime.controls
        own = {side: field(t, points, controls)[0] for side, field in self._date.obstacle.items()}
        if len(own) == 2 and (crossed := own["lower"] > own["upper"] + 1e-12 * abs(own["upper"])).any():
            place = problem.notation.describe(t, points[crossed.argmax()])
            raise InputError(f"the lower obstacle is above the upper at {place}", (*self._date.move.key, "obstacle"))
        lasting = [
            (side, field.sampled(t, points, controls, np.nan).ravel()) for side, field in problem.obstacle.items()
        ]
        for side, obstacle in (*own.items(), *lasting):
            values = (np.fmax if side == "lower" else np.fmin)(values, obstacle)
        return values
