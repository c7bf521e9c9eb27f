"""The steps of the paths in one regime. Each path has its own time and its own length of step."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.tree import CONTROL
from hjbstop.problem.field import Field
from hjbstop.problem.layers.clock import SAME_TIME
from hjbstop.problem.moves.move import Move
from hjbstop.problem.survey.rest import may_rest
from hjbstop.simulation.dynamics import Dynamics
from hjbstop.simulation.guide import Advice, Guide
from hjbstop.simulation.paths import AT_HORIZON, DISCOUNTED, STOPPED, Paths, Payoffs, joined
from hjbstop.simulation.step_length import StepLength
from hjbstop.simulation.walls import Walls

_LIGHT = 0.01  # a weight below which a path of a stationary problem is paid the computed u
_NEARLY_AT_REST = 1e-3  # of u at the start: likewise, for a path that only ever approaches a resting state


class Walker:
    def __init__(
        self, guide: Guide, payoffs: Payoffs, random: np.random.Generator, start_value: float, until: float | None
    ) -> None:
        """With a time `until`, it is where the paths then are that matters, and not what they earn."""
        horizon = guide.problem.horizon if until is None else until
        self._earns = until is None
        self._may_be_spent = math.isinf(horizon)
        self._guide = guide
        self._little_left = _NEARLY_AT_REST * abs(start_value) if may_rest(guide.problem) else None
        self._payoffs = payoffs
        self._random = random
        self._problem = guide.problem
        self._dynamics = Dynamics(guide, len(payoffs.total))
        self._walls = Walls(guide, payoffs)
        self._length = StepLength(guide, self._walls, until)
        self.others: list[Walker] = []  # of all regimes
        self._events = sorted(
            (t, k) for k, date in enumerate(self._problem.dates) for t in date.times if t <= horizon * (1 + SAME_TIME)
        )
        self._holds_control = any(field.node.uses & CONTROL for row in self._problem.sigma for field in row)
        self._deadlines = np.minimum([*(t for t, _ in self._events), np.inf], horizon)

    def step(self, paths: Paths) -> Paths:
        """Each path passes a date, ends, intervenes or moves on. Returns those that are left."""
        guide = self._guide
        problem = self._problem
        left = []
        due, paths = paths.split(paths.t >= self._deadlines[paths.event] * (1 - 1e-12))
        for event in np.unique(due.event):
            own = due.only(due.event == event)
            if event < len(self._events):
                left.append(self._pass_date(own, event))
            else:
                self._payoffs.end(own, guide.read(problem.terminal, own.t, own.x) if self._earns else 0.0, AT_HORIZON)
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
        paths = paths.only(chosen)
        ends, regimes, added = (column[chosen] for column in outcome)
        self._payoffs.earn(paths, added)
        paths.regime = regimes.astype(np.int64)
        there = [(self.others[k], paths.regime == k) for k in np.unique(paths.regime)]
        return joined([other._walls.go(paths.only(own), ends[own], leaps=True) for other, own in there] or [paths])

    def _diffuse(self, paths: Paths, advice: Advice) -> Paths:
        """An Euler step for the noise, and the trapezoidal rule for the rest. A control of the noise is held."""
        problem = self._problem
        domain = self._problem.domain
        t = paths.t
        x = paths.x
        sigma, first, jumps = self._dynamics(t, x, advice)
        dt = self._length(paths, np.sqrt((sigma**2).sum(axis=1)), first[:-2], first[-2])
        dt = np.min([dt, paths.hazard / jumps.sum(axis=0), self._deadlines[paths.event] - t], axis=0)
        noise = np.einsum("kpm,pm->mk", sigma, self._random.standard_normal(sigma.shape[1:]) * np.sqrt(dt))
        move = noise + (dt * first[:-2]).T
        ahead = t + (1 - 1e-9) * dt, domain.within_bounds(x + move)  # short of a break
        last = self._dynamics(*ahead, advice if self._holds_control else self._guide.advice(*ahead)).rates
        last = np.where(np.isnan(last), first, last)
        change, length = (np.linalg.norm(each / domain.sides, axis=1) for each in ((last - first)[:-2].T, move))
        self._length.stiffness = np.median(np.nan_to_num(change / length))
        decay = np.exp(-dt * (first[-2] + last[-2]) / 2)
        self._payoffs.earn(paths, dt * (first[-1] + decay * last[-1]) / 2)
        ends = x + paths.owed + noise + (dt * (first[:-2] + last[:-2]) / 2).T
        paths.t = t + dt
        paths.weight = paths.weight * decay
        paths.owed = np.zeros(x.shape)
        paths.hazard = paths.hazard - dt * jumps.sum(axis=0)
        before = paths.number
        paths = self._walls.go(paths, ends)
        if problem.jumps:
            order = before.argsort()
            was = order[np.searchsorted(before, paths.number, sorter=order)]
            paths = self._jump(paths, jumps[:, was], advice.controls[was])
        is_spent = paths.weight < _LIGHT
        if self._little_left is not None and len(paths):
            is_spent |= abs(self._guide.value(paths.t, paths.x, paths.regime)) <= self._little_left
        if self._may_be_spent and is_spent.any():
            spent, paths = paths.split(is_spent)
            self._payoffs.end(spent, self._guide.value(spent.t, spent.x, spent.regime), DISCOUNTED)
        return paths

    def _jump(self, paths: Paths, rates: Floats, controls: Floats) -> Paths:
        is_due = paths.hazard <= 1e-12
        due, rest = paths.split(is_due)
        cumulative = rates[:, is_due].cumsum(axis=0)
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
