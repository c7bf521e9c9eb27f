"""The steps of the paths in one regime. Each path has its own time and its own length of step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.tree import CONTROL
from hjbstop.problem.field import Field
from hjbstop.problem.moves.move import Move
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.simulation.guide import Advice, Guide
from hjbstop.simulation.paths import AT_HORIZON, DISCOUNTED, STOPPED, Paths, Payoffs, joined
from hjbstop.simulation.walls import Walls

_STEPS = 200  # at least, to the horizon
_STRIDE = 0.04  # of the domain's sides, for one deviation of the noise; the drift gets a quarter
_MARGIN = 3  # deviations of a step that fit between a path and a Dirichlet part
_NEAREST = 2e-4  # of the domain's sides: steps are no shorter, so an exit this shallow can be missed
_DECAY = 0.02  # of the weight in one step
_BEND = 0.07  # of the drift's change with x, times a step
_LAYER = 0.02  # of the time to cross a boundary layer
_LIGHT = 0.01  # a weight below which a path of a stationary problem is paid the computed u


class Walker:
    def __init__(self, guide: Guide, payoffs: Payoffs, random: np.random.Generator) -> None:
        self._guide, self._payoffs, self._random, self._problem = guide, payoffs, random, guide.problem
        self._walls, self.others = Walls(guide, payoffs), list[Walker]()
        self._events = sorted((t, k) for k, date in enumerate(self._problem.dates) for t in date.times)
        self._breaks = np.append(time_breaks(self._problem), np.inf)
        self._holds_control = any(field.node.uses & CONTROL for row in self._problem.sigma for field in row)
        self._stiffness = np.inf  # the drift's change with x under the control, in the median of the last step
        self._deadlines = np.minimum([*(t for t, _ in self._events), np.inf], self._problem.horizon)

    def step(self, paths: Paths) -> Paths:
        """Each path passes a date, ends, intervenes or moves on. Returns those that are left."""
        guide, problem, left = self._guide, self._problem, []
        due, paths = paths.split(paths.t >= self._deadlines[paths.event] * (1 - 1e-12))
        for event in np.unique(due.event):
            own = due.only(due.event == event)
            if event < len(self._events):
                left.append(self._pass_date(own, event))
            else:
                self._payoffs.end(own, guide.read(problem.terminal, own.t, own.x), AT_HORIZON)
        if len(paths):
            advice = guide.advice(paths.t, paths.x)
            if advice.stops.any():
                self._stop(paths.only(advice.stops))
            if (intervenes := advice.intervenes & ~advice.stops).any():
                left.append(self._intervene(paths.only(intervenes)))
            if (halts := advice.stops | advice.intervenes).any():
                paths, advice = paths.only(~halts), advice.only(~halts)
            if len(paths):
                paths = self._diffuse(paths, advice)
        return joined([paths, *left])

    def _stop(self, paths: Paths) -> None:
        """At the obstacle that is nearer to u."""
        sides = np.array([self._guide.read(field, paths.t, paths.x) for field in self._problem.obstacle.values()])
        side = abs(sides - self._guide.value(paths.t, paths.x)).argmin(axis=0)
        self._payoffs.end(paths, sides[side, np.arange(len(paths))], STOPPED)

    def _pass_date(self, paths: Paths, event: int) -> Paths:
        date = self._problem.dates[self._events[event][1]]
        *outcome, worth = self._guide.decide(date.move, paths.t, paths.x, np.zeros((len(paths), date.move.controls)))
        paid = self._clipped(paths, worth, (date.obstacle, self._problem.obstacle))
        self._payoffs.end(paths.only(paid != worth), paid[paid != worth], STOPPED)
        paths.event = paths.event + 1
        return self._move(paths, outcome, paid == worth)

    def _clipped(self, paths: Paths, values: Floats, obstacles: Sequence[Mapping[str, Field]]) -> Floats:
        for side, field in (pair for obstacle in obstacles for pair in obstacle.items()):
            values = (np.fmax if side == "lower" else np.fmin)(values, self._guide.read(field, paths.t, paths.x))
        return values

    def _intervene(self, paths: Paths) -> Paths:
        moves = self._problem.impulses
        outcomes = [self._guide.decide(move, paths.t, paths.x, np.zeros((len(paths), move.controls))) for move in moves]
        best = np.argmin([self._problem.players.sign * outcome[3] for outcome in outcomes], axis=0)
        return joined([self._move(paths, outcome[:3], best == k) for k, outcome in enumerate(outcomes)])

    def _move(self, paths: Paths, outcome: Sequence[Any], chosen: Flags) -> Paths:
        paths, (ends, regimes, added) = paths.only(chosen), (column[chosen] for column in outcome)
        self._payoffs.earn(paths, added)
        paths.regime = regimes.astype(np.int64)
        there = [(self.others[k], paths.regime == k) for k in np.unique(paths.regime)]
        return joined([other._walls.go(paths.only(own), ends[own], leaps=True) for other, own in there] or [paths])

    def _rates(self, t: Floats, x: Floats, advice: Advice) -> Floats:
        """The drift, the discount and the source: shape (N + 2, m)."""
        fields = (*self._problem.drift, self._problem.discount, self._problem.source)
        return np.array([self._guide.read(field, t, x, advice) for field in fields])

    def _diffuse(self, paths: Paths, advice: Advice) -> Paths:
        """An Euler step for the noise, and the trapezoidal rule for the rest. A control of the noise is held."""
        problem, domain, t, x = self._problem, self._problem.domain, paths.t, paths.x
        sigma = np.array([[self._guide.read(field, t, x, advice) for field in row] for row in problem.sigma])
        first = self._rates(t, x, advice)
        jumps = np.reshape([self._guide.read(jump.rate, t, x, advice) for jump in problem.jumps], (-1, len(t)))
        dt = self._length(paths, np.sqrt((sigma**2).sum(axis=1)), first, jumps.sum(axis=0))
        noise = np.einsum("kpm,pm->mk", sigma, self._random.standard_normal(sigma.shape[1:]) * np.sqrt(dt))
        move = noise + (dt * first[:-2]).T
        ahead = t + (1 - 1e-9) * dt, domain.within_bounds(x + move)  # short of a break
        last = self._rates(*ahead, advice if self._holds_control else self._guide.advice(*ahead))
        last = np.where(np.isnan(last), first, last)
        change, length = (np.linalg.norm(each / domain.sides, axis=1) for each in ((last - first)[:-2].T, move))
        self._stiffness = np.median(np.nan_to_num(change / length))
        decay = np.exp(-dt * (first[-2] + last[-2]) / 2)
        self._payoffs.earn(paths, dt * (first[-1] + decay * last[-1]) / 2)
        ends = x + paths.owed + noise + (dt * (first[:-2] + last[:-2]) / 2).T
        paths.t, paths.weight, paths.owed = t + dt, paths.weight * decay, np.zeros(x.shape)
        paths.hazard = paths.hazard - dt * jumps.sum(axis=0)
        before, paths = paths.number, self._walls.go(paths, ends)
        if problem.jumps:
            order = before.argsort()
            was = order[np.searchsorted(before, paths.number, sorter=order)]
            paths = self._jump(paths, jumps[:, was], advice.controls[was])
        if problem.is_stationary and (light := paths.weight < _LIGHT).any():
            spent, paths = paths.split(light)
            self._payoffs.end(spent, self._guide.value(spent.t, spent.x, spent.regime), DISCOUNTED)
        return paths

    def _length(self, paths: Paths, noise: Floats, rates: Floats, jumping: Floats) -> Floats:
        """Steps shrink next to Dirichlet data and sharp obstacles, so that no exit between two of them goes unseen."""
        problem, sides = self._problem, self._problem.domain.sides[:, None]
        widest = _STRIDE * sides
        if problem.impulses:  # each that comes late is a loss; and with a finite horizon, their region moves
            free = self._guide.room_to_intervene(paths.x) / _MARGIN if problem.is_stationary else 0.0
            widest = np.clip(free, widest / 6, widest)
        to_walls = self._walls.room(paths.x).T
        room = np.minimum(to_walls, self._guide.room_to_stop(paths.x))
        stride = np.clip(room / _MARGIN, _NEAREST * sides, widest)
        longest = [
            ((stride / noise) ** 2).min(axis=0),
            (stride / 4 / abs(rates[:-2])).min(axis=0),
            _DECAY / abs(rates[-2]),
        ]
        dt = np.minimum(np.min(longest, axis=0), min(problem.horizon / _STEPS, 1e30))
        # By a mirror, a drift makes a layer that a path crosses in the time (noise / drift)^2.
        crossing = np.fmin.reduce(np.where(self._walls.is_by_a_mirror(to_walls), noise / rates[:-2], np.inf) ** 2)
        # Either limit can be zero, as for a control that switches.
        dt = np.clip(np.fmin(_BEND / self._stiffness, _LAYER * crossing), dt / 16, dt)
        due = np.minimum(self._deadlines[paths.event], self._breaks[np.searchsorted(self._breaks, paths.t, "right")])
        return np.asarray(np.min([dt, paths.hazard / jumping, due - paths.t], axis=0))

    def _jump(self, paths: Paths, rates: Floats, controls: Floats) -> Paths:
        is_due = paths.hazard <= 1e-12
        (due, rest), cumulative = paths.split(is_due), rates[:, is_due].cumsum(axis=0)
        kind = (cumulative < self._random.random(len(due)) * cumulative[-1]).sum(axis=0)
        due.hazard = self._random.exponential(size=len(due))
        moved = [
            self._draw(self._problem.jumps[k].move, due.only(kind == k), controls[is_due][kind == k])
            for k in np.unique(kind)
        ]
        return joined([rest, *moved])

    def _draw(self, move: Move, paths: Paths, controls: Floats) -> Paths:
        draws = [self._random.choice(law.values, len(paths), p=law.weights) for law in move.sizes]
        outcome = self._guide.decide(move, paths.t, paths.x, np.column_stack([controls, *draws]))
        return self._move(paths, outcome[:3], np.ones(len(paths), bool))
