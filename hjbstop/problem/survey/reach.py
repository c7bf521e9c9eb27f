"""Where the process goes, to judge by a few rough paths. They leave out its moves, and only shape a mesh."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.program import Program
from hjbstop.problem.coefficients import Coefficients, stacked
from hjbstop.problem.controls.control_set import evenly_chosen
from hjbstop.problem.field import bind
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.scales import scales_of

_PATHS = 128
_STEPS = 32
_STEPS_IN_HALF_A_TURN = 12
_MOST_STEPS = 1024
_MOST_REGIMES = 3  # in which paths start, besides those of the starts
_LIFETIMES = 3  # times 1 / discount: by then all but a twentieth of a stationary value has been paid
_FIRST_STEP = 1e-3  # of that time. A stationary process has no one time scale, so its steps grow geometrically

# The controls (m, C) in a regime, counting from 0, at a time and at points (m, N).
Feedback = Callable[[int, float, Floats], Floats]
# Likewise, whether an obstacle binds there: shape (m,).
Stopping = Callable[[int, float, Floats], Flags]


class Start(NamedTuple):
    point: Floats
    regime: int = 0


class Reach(NamedTuple):
    """The states after each step of each path: the last axis counts those."""

    points: Floats  # (N, count)
    weights: Floats  # the discounted time spent there
    times: Floats
    variances: Floats  # (N, count): of the noise along each axis, in a unit of time
    drift: Floats  # (N, count)
    has_stopped: Flags  # at an obstacle, in an earlier step. The path goes on, since a coarse trial may stop too soon

    def quantiles(self, axis: int, shares: Sequence[float]) -> Floats:
        order = self.points[axis].argsort()
        mass = self.weights[order].cumsum()
        return np.asarray(np.interp(np.multiply(shares, mass[-1]), mass, self.points[axis, order]))


def any_controls(problem: Problem) -> Feedback:
    """Each path keeps one of a few."""

    def feedback(regime: int, t: float, points: Floats) -> Floats:
        few = problem.regimes[regime].controls.a_few(8, problem.domain.size)
        return np.asarray(few[np.arange(len(points)) // 2 % len(few)])

    return feedback


def reach_of(
    problem: Problem,
    starts: Sequence[Start],
    feedback: Feedback,
    stopping: Stopping | None = None,
    bounds: Floats | None = None,
) -> Reach:
    """Paths stay within the `bounds` (2, N), which are the box's by default, and end at Dirichlet data."""
    domain = problem.domain
    others = evenly_chosen(np.arange(float(len(problem.regimes))), _MOST_REGIMES).astype(int).tolist()
    regimes = list(dict.fromkeys([*(start.regime for start in starts), *others]))[: 2 * _MOST_REGIMES]
    points = np.resize(np.repeat([start.point for start in starts], 2, axis=0), (_PATHS, domain.dimension))
    bounds = np.array([domain.lower, domain.upper]) if bounds is None else bounds
    with np.errstate(all="ignore"):
        parts = [_Paths(problem, regime, feedback, stopping, bounds).follow(points) for regime in regimes]
    return Reach(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


class _Paths:
    """In one regime."""

    def __init__(
        self, problem: Problem, regime: int, feedback: Feedback, stopping: Stopping | None, bounds: Floats
    ) -> None:
        self._problem = problem.regimes[regime]
        self._regime = regime
        self._feedback = feedback
        self._stopping = stopping
        self._bounds = np.where(problem.domain.periodic, [[-np.inf], [np.inf]], bounds)
        self._program = Program([field.node for field in self._problem.row_fields])

    def follow(self, x: Floats) -> Reach:
        domain = self._problem.domain
        random = np.random.default_rng(0)
        times = self._times(x)
        sides = np.diff(domain.core, axis=0)
        alive = np.ones(len(x))
        has_stopped = np.zeros(len(x), dtype=bool)
        steps = []
        for t, dt in zip(times, np.diff(times), strict=False):
            sigma, drift, discount = self._coefficients(t, x)
            draws = random.normal(size=(sigma.shape[1], len(x) // 2)).repeat(2, axis=1) * np.resize([1, -1], len(x))
            step = (dt * drift[:, 0] + np.sqrt(dt) * (sigma[:, :, 0] * draws).sum(axis=1)).T
            # Heun's rule, so that a rotation does not spiral out; but a strong pull back must not overshoot.
            change = (self._coefficients(t, np.clip(x + step, *self._bounds)).drift - drift)[:, 0].T
            pull = np.nan_to_num(-change / step, posinf=0.0, neginf=0.0).clip(min=0)
            is_mild = np.linalg.norm(dt * change / sides, axis=1) < np.linalg.norm(step / sides, axis=1)
            step = np.where(is_mild[:, None], step + dt * change / 2, step / np.maximum(1 + dt * pull / 2, dt * pull))
            x = np.clip(x + step, *self._bounds)
            steps.append(
                Reach(
                    x.T,
                    alive * dt,
                    np.full(len(x), t + dt / 2),
                    (sigma[:, :, 0] ** 2).sum(axis=1),
                    drift[:, 0],
                    has_stopped,
                )
            )
            if self._stopping:
                has_stopped = has_stopped | self._stopping(self._regime, t + dt, domain.within_bounds(x))
            has_ended = domain.part_among(x, self._problem.is_dirichlet) >= 0
            alive = alive * np.exp(-dt * discount[0].clip(min=0)) * ~has_ended
        return Reach(*(np.concatenate(column, axis=-1) for column in zip(*steps, strict=True)))

    def _coefficients(self, t: float, x: Floats) -> Coefficients:
        domain = self._problem.domain
        inside = domain.within_bounds(x)
        x = np.where(domain.periodic, inside, x)
        entries = self._program(bind(t, x, self._feedback(self._regime, t, inside)[None]))
        found = stacked(entries, domain.dimension, 1, len(x))
        return Coefficients(*(np.where(np.isfinite(each), each, 0.0) for each in found))

    def _times(self, x: Floats) -> Floats:
        problem = self._problem
        if not problem.is_stationary:
            half_turn = scales_of(problem, problem.controls.a_few(64, problem.domain.size)).half_turn
            steps = np.clip(_STEPS_IN_HALF_A_TURN * problem.horizon / half_turn, _STEPS, _MOST_STEPS)
            return np.linspace(0, problem.horizon, int(steps) + 1)
        sigma, drift, discount = self._coefficients(0.0, x)
        sides = np.diff(problem.domain.core, axis=0).T
        crossing = max(((sigma[:, :, 0] ** 2).sum(axis=1) / sides**2).max(), (abs(drift[:, 0]) / sides).max())
        rate = max(discount.mean(), 0.0) or crossing or 1.0
        return np.append(0, np.geomspace(_FIRST_STEP, 1, _STEPS) * _LIFETIMES / rate)
