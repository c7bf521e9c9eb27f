"""Where the process goes, to judge by a few rough paths. They only shape a mesh, so each keeps to its regime."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.program import Program
from hjbstop.problem.coefficients import Coefficients, stacked
from hjbstop.problem.controls.control_set import evenly_chosen
from hjbstop.problem.edges import of_type
from hjbstop.problem.field import Field, bind
from hjbstop.problem.moves.move import Move
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.problem.survey.scales import scales_of
from hjbstop.solution.snapshots import Snapshots

_PATHS = 128
_STEPS = 32
_STEPS_IN_HALF_A_TURN = 12
_MOST_STEPS = 512
_MOST_MOVES = 6  # of one kind in a step
_HALVINGS = 6
_MOST_REGIMES = 3  # in which paths start, besides those of the starts
_LIFETIMES = 3  # times 1 / discount: by then all but a twentieth of a stationary value has been paid
_FIRST_STEP = 1e-3  # of that time. A stationary process has no one time scale, so its steps grow geometrically


class Reach(NamedTuple):
    """The states after each step of each path: the last axis counts those."""

    points: Floats  # (N, count)
    weights: Floats  # the discounted time spent there
    variances: Floats  # (N, count): of the noise along each axis, in a unit of time
    drift: Floats  # (N, count)
    has_stopped: Flags  # at an obstacle, in an earlier step. The path goes on, since a coarse trial may stop too soon

    def quantiles(self, axis: int, shares: Sequence[float]) -> Floats:
        order = self.points[axis].argsort()
        mass = self.weights[order].cumsum()
        return np.asarray(np.interp(np.multiply(shares, mass[-1]), mass, self.points[axis, order]))


def reach_of(problem: Problem, starts: Sequence[Start], guide: Snapshots | None, bounds: Floats) -> Reach:
    """Paths stay within the `bounds` (2, N), and end at Dirichlet data. With no `guide`, each keeps one control."""
    others = evenly_chosen(np.arange(float(len(problem.regimes))), _MOST_REGIMES).astype(int).tolist()
    regimes = list(dict.fromkeys([*(start.regime for start in starts), *others]))[: 2 * _MOST_REGIMES]
    points = _first_points(starts)
    with np.errstate(all="ignore"):
        parts = [_Paths(problem.regimes[k], guide and guide.regimes[k], bounds).follow(points) for k in regimes]
    return Reach(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def share_that_leaves(problem: Problem, starts: Sequence[Start], guide: Snapshots, parts: Sequence[int]) -> float:
    """Of the paths, through these parts, and with the discount. Any other wall that has no data holds them back.

    Where u is infinite there is no control to follow.
    """
    domain = problem.domain
    starts = [each for each in starts if np.isfinite(guide.regimes[each.regime].value(each.point[None], 0.0))]
    if not starts:
        return 0.0
    x = _first_points(starts)
    regime = starts[0].regime
    with np.errstate(all="ignore"):
        paths = _Paths(problem.regimes[regime], guide.regimes[regime], np.array([[-np.inf], [np.inf]]))
        reach = paths.follow(x)
        survival = reach.weights.reshape(-1, _PATHS) / np.diff(paths.times(x))[:, None]
    is_under_way = np.ones(_PATHS, bool)
    leaving = np.zeros(_PATHS)
    steps = zip(reach.points.T.reshape(len(survival), *x.shape), reach.has_stopped.reshape(survival.shape), strict=True)
    for (ends, has_stopped), weight in zip(steps, survival, strict=True):
        part = domain.first_wall(x, ends - x)[1]
        leaving += is_under_way * ~has_stopped * np.isin(part, parts) * weight
        is_under_way &= ~(np.isin(part, parts) | of_type(problem.edges, "dirichlet")[part])
        x = np.where((part < 0)[:, None], domain.within_bounds(ends), x)
    return float(leaving.mean())


def _first_points(starts: Sequence[Start]) -> Floats:
    """In pairs, whose noises are opposite."""
    points = evenly_chosen(np.array([start.point for start in starts]), _PATHS // 2)
    return np.resize(points.repeat(2, axis=0), (_PATHS, points.shape[1]))


class Choices(NamedTuple):
    controls: Floats  # (m, C)
    stops: Flags
    targets: Floats  # (m, N): of an impulse, or NaN


def choices_at(guide: Snapshots, t: float, points: Floats) -> Choices:
    """Those of the nearest layer and node. Nothing is chosen where there are data, so inner nodes come first."""
    mesh = guide.mesh
    layer = abs(guide.times - t).argmin()
    nodes, weights = mesh.scheme_weights(np.ascontiguousarray(mesh.domain.within_bounds(points)))
    nearest = nodes[np.arange(len(points)), (weights + (weights > 0) * (mesh.part[nodes] < 0)).argmax(axis=1)]
    return Choices(
        guide.controls[guide.policy[layer, nearest]],
        np.zeros(len(points), bool) if guide.stopping is None else guide.stopping[layer, nearest],
        np.full(points.shape, np.nan) if guide.targets is None else guide.targets[layer, nearest, :-1],
    )


class _Paths:
    def __init__(self, regime: Problem, guide: Snapshots | None, bounds: Floats) -> None:
        self._problem = regime
        self._guide = guide
        self._bounds = np.where(regime.domain.periodic, [[-np.inf], [np.inf]], bounds)
        self._sides = np.diff(regime.domain.core, axis=0)
        self._program = Program([field.node for field in regime.row_fields])
        self._jumps = [jump for jump in regime.jumps if jump.move.to]
        self._random = np.random.default_rng(0)
        few = regime.controls.a_few(8, regime.domain.size)
        no_targets = np.full((_PATHS, regime.domain.dimension), np.nan)
        self._unguided = Choices(few[np.arange(_PATHS) // 2 % len(few)], np.zeros(_PATHS, bool), no_targets)

    def follow(self, x: Floats) -> Reach:
        problem = self._problem
        times = self.times(x)
        alive = np.ones(len(x))
        has_stopped = np.zeros(len(x), bool)
        steps = []
        for t, dt in zip(times, np.diff(times), strict=False):
            controls, stops, targets = self._choices(t, x)
            x = np.where(np.isnan(targets), x, targets)
            here = self._coefficients(t, x, controls)
            seen, x = self._until_an_impulse(t, x, self._moved(t, dt, self._diffused(t, dt, x, here), controls))
            has_stopped = has_stopped | stops
            steps.append(
                Reach(seen.T, alive * dt, (here.sigma[:, :, 0] ** 2).sum(axis=1), here.drift[:, 0], has_stopped)
            )
            has_ended = problem.domain.part_among(x, problem.is_dirichlet) >= 0
            alive = alive * np.exp(-dt * here.discount[0].clip(min=0)) * ~has_ended
        return Reach(*(np.concatenate(column, axis=-1) for column in zip(*steps, strict=True)))

    def _choices(self, t: float, x: Floats) -> Choices:
        return choices_at(self._guide, t, x) if self._guide else self._unguided

    def _until_an_impulse(self, t: float, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """A typical place of the step, and its end. A long step would go far past where an impulse is made."""
        if not (self._guide and self._problem.impulses):
            return end, end
        is_cut = ~np.isnan(self._choices(t, end).targets[:, :1])
        before = start
        for _ in range(_HALVINGS):
            middle = (before + end) / 2
            is_past = ~np.isnan(self._choices(t, middle).targets[:, :1])
            before, end = np.where(is_past, before, middle), np.where(is_past & is_cut, middle, end)
        return end + is_cut * self._random.random(is_cut.shape) * (start - end), end

    def _diffused(self, t: float, dt: float, x: Floats, here: Coefficients) -> Floats:
        """By Heun's rule, so that a rotation does not spiral out; but a strong pull back must not overshoot."""
        sigma, drift = here.sigma[:, :, 0], here.drift[:, 0]
        draws = self._random.normal(size=(sigma.shape[1], len(x) // 2)).repeat(2, axis=1)
        draws[:, 1::2] *= -1
        noise = np.sqrt(dt) * (sigma * draws).sum(axis=1).T
        step = dt * drift.T + noise
        ahead = np.clip(x + step, *self._bounds)
        change = dt * (self._coefficients(t, ahead, self._choices(t, ahead).controls).drift[:, 0] - drift).T
        is_mild = ((change / self._sides) ** 2).sum(axis=1) < ((step / self._sides) ** 2).sum(axis=1)
        pull = np.fmax(-change / np.where(step, step, np.inf), 0)
        pulled = dt * drift.T / np.hypot(1, pull) + noise / np.sqrt(1 + 2 * pull)
        return np.asarray(np.clip(x + np.where(is_mild[:, None], step + change / 2, pulled), *self._bounds))

    def _moved(self, t: float, dt: float, x: Floats, controls: Floats) -> Floats:
        """By the jumps and the dates of a step."""
        counts = [
            (jump.move, self._random.poisson(dt * self._rates(jump.rate, t, x, controls))) for jump in self._jumps
        ]
        counts += [
            (date.move, np.full(len(x), ((t <= date.times) & (date.times < t + dt)).sum()))
            for date in self._problem.dates
            if date.move.to
        ]
        for move, count in counts:
            for done in range(min(count.max(), _MOST_MOVES)):
                x = np.where((count > done)[:, None], self._ends(move, t, x, controls), x)
        return x

    def _ends(self, move: Move, t: float, x: Floats, controls: Floats) -> Floats:
        sizes, weights = product_rule(move.sizes, 4)
        options = move.choose.a_few(4, self._problem.domain.size)
        drawn = sizes[self._random.choice(len(sizes), len(x), p=weights / weights.sum())]
        columns = np.column_stack([controls, drawn, options[self._random.integers(len(options), size=len(x))]])
        ends = x.copy()
        for axis, field in move.to.items():
            ends[:, axis] = move.values(field, t, x, columns[None])[0]
        return np.asarray(np.clip(np.where(np.isnan(ends), x, ends), *self._bounds))

    def _rates(self, rate: Field, t: float, x: Floats, controls: Floats) -> Floats:
        return np.broadcast_to(rate.sampled(t, x, controls[None]), (1, len(x)))[0].clip(0, 1e9)

    def _coefficients(self, t: float, x: Floats, controls: Floats) -> Coefficients:
        domain = self._problem.domain
        x = np.where(domain.periodic, domain.within_bounds(x), x) if domain.periodic.any() else x
        found = stacked(self._program(bind(t, x, controls[None])), domain.dimension, 1, len(x))
        return Coefficients(*(np.where(np.isfinite(each), each, 0.0) for each in found))

    def times(self, x: Floats) -> Floats:
        problem = self._problem
        controls = self._choices(0.0, x).controls
        jumps = sum(self._rates(jump.rate, 0.0, x, controls).mean() for jump in self._jumps)
        half_turn = scales_of(problem, problem.controls.a_few(64, problem.domain.size)).half_turn
        pace = max(2 * jumps / _MOST_MOVES, _STEPS_IN_HALF_A_TURN / half_turn)  # steps in a unit of time
        if not problem.is_stationary:
            return np.linspace(0, problem.horizon, int(np.clip(problem.horizon * pace, _STEPS, _MOST_STEPS)) + 1)
        if problem.is_average:  # the start may be at rest, and what counts is how soon the state returns from afar
            x = problem.domain.sample(len(x), np.random.default_rng(0))
            controls = self._choices(0.0, x).controls
        sigma, drift, discount = self._coefficients(0.0, x, controls)
        spreading, speed = (sigma[:, :, 0] ** 2).sum(axis=1) / self._sides.T**2, abs(drift[:, 0]) / self._sides.T
        rate = max(discount.mean(), 0.0) or max(spreading.max(), speed.max()) or jumps / _STEPS or 1.0
        times = np.append(0, np.geomspace(_FIRST_STEP, 1, _STEPS) * _LIFETIMES / rate)
        return np.union1d(times, np.linspace(0, times[-1], min(int(pace * times[-1]), _MOST_STEPS)))
