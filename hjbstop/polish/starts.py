"""First paths: those that a coarse solution's feedback gives, and random ones."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.heartbeat import beat
from hjbstop.polish import kernels
from hjbstop.polish.formulas import DURATION, FACTOR
from hjbstop.polish.newton import Compiled, Newton, Path
from hjbstop.solution.snapshots import Snapshots

ROUND = 16  # starts that are made at a time
_FEWEST_INTERVALS, _MOST_INTERVALS = 40, 640
_INTERVALS_A_RADIAN = 2.0
_SCOUTING_STEPS = 400
_STRIDE = 0.04  # of the box, in a step of the scout
_DONE = 0.03  # of the costs: with so little to go, the scout has arrived
_MARGIN = 2.0  # on the scout's time
_WITHIN = 0.02  # of a control's size: so far inside its range a start stays
_MOST_SWITCHES = 24


class Starts:
    """From one place. A scout follows the feedback first, and finds the scales."""

    def __init__(self, compiled: Compiled, guide: Snapshots, t: float, point: Floats) -> None:
        self._compiled = compiled
        self._formulas = formulas = compiled.formulas
        self._problem = problem = formulas.problem
        self.guide = guide
        self._t = t
        self._point = point
        self._random = np.random.default_rng(0)
        self._rest = np.zeros(len(formulas.rest))
        lower, upper = formulas.bounds
        periods = np.diff(problem.controls.periods)[:, 0]
        used = abs(guide.controls[guide.policy[0]] - np.nan_to_num(lower, neginf=0.0))
        typical = np.nan_to_num(np.median(used, axis=0), posinf=0.0)
        sizes = np.where(periods > 0, periods, np.where(np.isfinite(upper - lower), upper - lower, typical))
        span = 1.0 if problem.is_stationary else problem.horizon - t
        self.newton = Newton(compiled, t, span, self._scale(), np.where(sizes > 0, sizes, 1.0))
        self._ticks = self._scout()

    def rounds(self) -> Iterator[list[Path]]:
        """Half of each follows the feedback, after a random control for a while or for no time."""
        for number in count():
            until = np.where(np.arange(ROUND) % 2, np.inf, self._random.random(ROUND) ** 2 / 2)
            until[0] = 0.0
            rows = self._followed(until)
            endings = range(len(self._formulas.endings))
            yield [
                self._ended(own, endings if k % 4 < 3 else [endings[(number * ROUND + k) // 4 % len(endings)]])
                for k, own in enumerate(rows)
            ]

    def _read(self, t: float, points: Floats) -> tuple[Floats, Floats]:
        """The cost to go and the control, at the nearest place that the guide has."""
        guide = self.guide
        layer = abs(guide.times - t).argmin()
        nodes, weights = guide.mesh.scheme_weights(guide.mesh.domain.within_bounds(np.nan_to_num(points)))
        values = guide.values[layer][nodes]
        costs = self._problem.players.sign * (np.where(weights > 0, values, 0.0) * weights).sum(axis=1)
        return costs, guide.blend(guide.controls[guide.policy[layer][nodes]], weights)

    def _scale(self) -> float:
        """Of u at the place, or of its changes nearby."""
        offsets = self._formulas.sides * np.vstack([np.eye(len(self._point)), -np.eye(len(self._point))]) / 8
        points = np.vstack([self._point, self._point + offsets])
        costs = self._read(self._t, points[self._problem.domain.may_contain(points)])[0]
        costs = costs[np.isfinite(costs)]
        return (float(max(abs(costs[0]), np.median(abs(costs - costs[0])))) if len(costs) else 0.0) or 1.0

    def _within(self, controls: Floats) -> Floats:
        margin = _WITHIN * self.newton.control_sizes
        return np.asarray(np.clip(np.nan_to_num(controls), *(self._formulas.bounds + np.array([margin, -margin]))))

    def _first_state(self) -> Floats:
        first = {DURATION: self.newton.span, FACTOR: 1.0}
        return np.append(self._point, [first.get(state, 0.0) for state in self._formulas.states[len(self._point) :]])

    def _scout(self) -> Floats:
        """The ends of the intervals. Without a horizon it also sets the span, and the place of rest."""
        problem, formulas, newton = self._problem, self._formulas, self.newton
        size, n = len(self._point), len(formulas.states)
        state, share = self._first_state(), 0.0
        quickest: list[float] = []
        visited: list[Floats] = []
        newton.set_for(Path(0, np.empty(0), np.empty(0), self._rest), barriers=0.0)
        slopes = self._compiled.slopes
        for _ in range(_SCOUTING_STEPS):
            (cost,), controls = self._read(self._t + share * newton.span, state[None, :size])
            controls = self._within(controls)
            slopes.inputs[:, 0] = *state, *controls[0], share
            kernels.run(slopes.code)
            if not np.isfinite(slopes.outputs).all() or (visited and self._has_arrived(state, cost, share)):
                break
            visited.append(abs(controls[0]))
            jacobian = slopes.outputs[n:, 0].reshape(n, -1)[:, :n]
            quickest.append(abs(np.linalg.eigvals(jacobian)).max())
            pace = max(abs(slopes.outputs[:size, 0] / formulas.sides).max() / _STRIDE, 2 * quickest[-1])
            pace = max(pace, 0.0 if problem.is_stationary else _FEWEST_INTERVALS, 8 / share if share else 0.0) or 1.0
            state = kernels.advanced(self._compiled.rates.code, state[None], controls, share, 1 / pace)[0]
            share += 1 / pace
        span = _MARGIN * share if problem.is_stationary and share else newton.span
        unbounded = np.isinf(np.diff(formulas.bounds, axis=0)[0]) & (np.diff(problem.controls.periods)[:, 0] == 0)
        reached = np.max([0 * newton.control_sizes, *visited], axis=0)
        sizes = np.where(unbounded & (reached > 0), reached, newton.control_sizes)
        self.newton = replace(newton, span=span, control_sizes=sizes)
        if formulas.is_discounted and np.isfinite([cost, *state]).all():
            self._rest[: 1 + size] = cost, *state[:size]
        radians = np.quantile(quickest or [0.0], 0.9) * span / newton.span
        return self._intervals(int(np.clip(_INTERVALS_A_RADIAN * radians, _FEWEST_INTERVALS, _MOST_INTERVALS)))

    def _has_arrived(self, state: Floats, cost: float, share: float) -> bool:
        if not self._problem.is_stationary:
            return share >= 1
        newton, formulas = self.newton, self._formulas
        factor = state[formulas.states.index(FACTOR)] if formulas.is_discounted else 1.0
        finals = [self._soft_final(ending, state) for ending in range(1, len(formulas.endings))]
        return bool(
            min([abs(factor * cost), *(final - state[-1] - factor * cost for final in finals)]) < _DONE * newton.scale
        )

    def _soft_final(self, ending: int, state: Floats, share: float = 1.0) -> float:
        self.newton.set_for(Path(ending, np.empty(0), np.empty(0), self._rest), barriers=0.0)
        return float(np.nan_to_num(self.newton.final(ending, state, share)[0], nan=np.inf))

    def _intervals(self, intervals: int) -> Floats:
        """They end on the breaks of the data. On a path without end they grow, since most happens at first."""
        if self._problem.is_stationary:
            return np.linspace(0, 1, intervals + 1) ** (1 if self._formulas.may_end_early else 1.5)
        breaks = (self._formulas.breaks - self._t) / self.newton.span
        legs = pairwise([0.0, *breaks[breaks > 0], 1.0])
        ticks = [np.linspace(first, last, math.ceil((last - first) * intervals) + 1)[1:] for first, last in legs]
        return np.concatenate([[0.0], *ticks])

    def _random_controls(self) -> Floats:
        """Shape (K, m): a few straight pieces, between values that favour the ends of a range."""
        lower, upper = self._formulas.bounds
        sizes = self.newton.control_sizes
        knots = np.linspace(0, 1, round(_MOST_SWITCHES ** self._random.random()))
        draws = self._random.uniform(-1, 1, (len(sizes), len(knots)))
        shares = np.reshape(
            [np.interp(self._ticks[:-1], knots, each) for each in draws],
            (len(sizes), -1 if len(sizes) else len(self._ticks) - 1),
        ).T
        is_bounded = np.isfinite(upper - lower)
        middles = np.select(
            [is_bounded, np.isfinite(lower), np.isfinite(upper)],
            [(lower + upper) / 2, lower + sizes / 2, upper - sizes / 2],
        )
        return np.asarray(middles + sizes * shares * np.where(is_bounded, 1.0, 0.5))

    def _followed(self, until: Floats) -> Floats:
        """The rows (S, K + 1, W) of paths that take a random control up to these shares of the time."""
        ticks, size, n = self._ticks, len(self._point), len(self._formulas.states)
        random = np.array([self._random_controls() for _ in until])
        rows = np.zeros((len(until), len(ticks), n + random.shape[2]))
        rows[:, 0, :n] = self._first_state()
        self.newton.set_for(Path(0, ticks, rows[0], self._rest), barriers=0.0)
        for k, (share, width) in enumerate(zip(ticks, np.diff(ticks), strict=False)):
            beat()
            controls = self._read(self._t + (share + width / 2) * self.newton.span, rows[:, k, :size])[1]
            rows[:, k, n:] = controls = self._within(np.where((share < until)[:, None], random[:, k], controls))
            rows[:, k + 1, :n] = kernels.advanced(
                self._compiled.rates.code, rows[:, k, :n].copy(), controls, share, width
            )
        return rows

    def _ended(self, rows: Floats, endings: range | list[int]) -> Path:
        """With the cheapest of these endings, at its cheapest time."""
        formulas, ticks = self._formulas, self._ticks
        last = len(ticks) - 1
        choices = [(e, k) for e in endings for k in (range(1, last) if formulas.endings[e].is_early else [last])]
        ending, k = min(choices, key=lambda choice: self._soft_final(choice[0], rows[choice[1]], ticks[choice[1]]))
        if k < last:
            n = len(formulas.states)
            rows = rows.copy()
            rows[:, n:] = rows[np.searchsorted(ticks, ticks * ticks[k], "right") - 1, n:]
            rows[:, formulas.states.index(DURATION)] *= ticks[k]
        return Path(ending, ticks, rows, self._rest)
