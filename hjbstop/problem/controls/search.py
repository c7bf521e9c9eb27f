"""The best continuous controls for many points at once, with no derivative, scale or guess from the user.

Each control is scanned over its whole range, and its two best basins are refined. Several controls take turns, with a
step along their joint move after each round. Every combination of the listed controls is searched by itself.
"""

import itertools
from collections.abc import Callable, Mapping

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.controls.interval import Interval
from hjbstop.problem.controls.line_search import Line, bracket, refine

# The cost (k, m) at the points `which` (m,) of the controls (k, m, C). It is inf where there is none.
Cost = Callable[[Ints, Floats], Floats]

_MOST_ROUNDS = 30
_GOLDEN = 0.6180339887498949


class Search:
    """For `count` points. `tolerance` is the loss that may remain, as a share of the cost's variation."""

    call_worth = 4000  # evaluations that cost about as much as one more call

    def __init__(self, intervals: Mapping[int, Interval], sample: Floats, count: int, tolerance: float) -> None:
        self._columns = list(intervals)
        self._intervals = list(intervals.values())
        self._tolerance = tolerance
        listed = sample.copy()
        listed[:, self._columns] = 0
        listed = listed[np.sort(np.unique(listed, axis=0, return_index=True)[1])]
        # A task is one combination of the listed controls at one point.
        self._point = np.tile(np.arange(count), len(listed))
        self._listed = listed.repeat(count, axis=0)
        self._z = np.full((len(self._point), len(intervals)), 0.5)
        self._count = count
        self._calls = 0

    def __call__(self, cost: Cost) -> tuple[Floats, Floats]:
        """The best controls (count, C) and their costs. It starts from where it last ended."""
        self._cost = cost
        self._calls = self._calls + 1
        tasks = np.arange(len(self._z))
        self._best = self._costs(tasks, self._z[None])[0]
        aside = self._try_grids(tasks)
        start = self._z.copy()
        for axis in range(len(self._intervals)):
            self._scan(tasks, axis)
        for _ in range(_MOST_ROUNDS if len(self._intervals) > 1 else 0):
            move = self._z[tasks] - start[tasks]
            if not (moving := abs(move).max(axis=1) > np.sqrt(self._tolerance) / 100).any():
                break
            tasks = tasks[moving]
            move = move[moving]
            start = self._z.copy()
            self._explore(tasks, move)
            for unit in np.eye(len(self._intervals)):
                self._explore(tasks, unit * np.minimum(abs(move).max(axis=1, keepdims=True), 0.05))
        self._keep(*aside)
        winner = self._best.reshape(-1, self._count).argmin(axis=0) * self._count + np.arange(self._count)
        return self._controls(winner, self._z[None, winner])[0], self._best[winner]

    def _controls(self, tasks: Ints, z: Floats) -> Floats:
        controls = np.repeat(self._listed[None, tasks], len(z), axis=0)
        for k, (column, interval) in enumerate(zip(self._columns, self._intervals, strict=True)):
            controls[..., column] = interval.at(z[..., k])
        return controls

    def _costs(self, tasks: Ints, z: Floats) -> Floats:
        return self._cost(self._point[tasks], self._controls(tasks, z))

    def _within(self, z: Floats) -> Floats:
        return np.where([interval.periodic for interval in self._intervals], z, np.clip(z, 0, 1))

    def _keep(self, tasks: Ints, z: Floats, costs: Floats) -> None:
        better = costs < self._best[tasks]
        self._z[tasks[better]] = z[better]
        self._best[tasks[better]] = costs[better]

    def _try_grids(self, tasks: Ints) -> tuple[Ints, Floats, Floats]:
        """Coarse grids of the bounded controls together, since turns alone can stall between two basins.

        They can at an end too, as where a radius of 0 hides the angle. Those tasks start anew from inside, and where
        they were is returned.
        """
        bounded = [k for k, interval in enumerate(self._intervals) if interval.is_bounded][:6]
        if len(bounded) < 2:
            return tasks[:0], self._z[:0], self._best[:0]
        count = max(round(30 ** (1 / len(bounded))), 2)

        def best_on_grid(tasks: Ints, ticks: Floats) -> tuple[Floats, Floats]:
            z = np.repeat(self._z[None, tasks], count ** len(bounded), axis=0)
            z[..., bounded] = np.array(list(itertools.product(ticks, repeat=len(bounded))))[:, None]
            costs = self._costs(tasks, z)
            return z[costs.argmin(axis=0), np.arange(len(tasks))], costs.min(axis=0)

        self._keep(tasks, *best_on_grid(tasks, np.linspace(0, 1, count)))
        ended = [k for k in bounded if not self._intervals[k].periodic]
        stuck = np.flatnonzero((abs(self._z[:, ended] - 0.5) > 0.4999).any(axis=1))
        aside = stuck, self._z[stuck], self._best[stuck]
        if len(stuck):
            self._z[stuck], self._best[stuck] = best_on_grid(stuck, (np.arange(count) + 0.5) / count)
        return aside

    def _line(self, tasks: Ints, origin: Floats, direction: Floats) -> Line:
        return lambda which, s: self._costs(tasks[which], self._within(origin[which] + s[..., None] * direction[which]))

    def _scan(self, tasks: Ints, axis: int) -> None:
        interval = self._intervals[axis]
        direction = np.broadcast_to(np.eye(len(self._intervals))[axis], self._z.shape)
        count = int(np.clip(4 * self.call_worth // len(tasks), 12 if interval.is_bounded else 32, 96))
        # The grid moves from call to call, so that a narrow basin is found sooner or later, and then kept.
        ticks = (np.arange(count) + self._calls * _GOLDEN % 1) / count
        ticks = ticks if interval.periodic else np.r_[0, ticks, 1]
        origin = self._z * (1 - direction)
        here = self._z[:, axis] % 1 if interval.periodic else self._z[:, axis]
        line = self._line(tasks, origin, direction)
        points = np.broadcast_to(ticks[:, None], (len(ticks), len(tasks)))
        values = line(tasks, points)
        points = np.vstack([points, here])
        values = np.vstack([values, self._best])
        order = points.argsort(axis=0, kind="stable")
        points = np.take_along_axis(points, order, axis=0)
        values = np.take_along_axis(values, order, axis=0)
        if interval.periodic:
            points = np.vstack([points[-1] - 1, points, points[0] + 1])
            values = np.vstack([values[-1], values, values[0]])
        around = np.pad(values, [(1, 1), (0, 0)], constant_values=-np.inf if interval.periodic else np.inf)
        basins = np.where((values < around[:-2]) & (values <= around[2:]), values, np.inf)
        for rank in range(2):
            best = basins.argmin(axis=0)
            ends, end_values = bracket(points, values, best)
            with np.errstate(invalid="ignore"):  # a second basin must be deep enough to have a chance
                which = np.flatnonzero(
                    np.isfinite(basins[best, tasks])
                    & ~(rank * (2 * end_values[1] - end_values.max(axis=0) - self._best) > 0)
                )
            basins[best, tasks] = np.inf
            tolerance = self._tolerance / (1 if interval.is_bounded else 50)
            s, costs = refine(line, which, ends[:, which], end_values[:, which], tolerance, self.call_worth)
            self._keep(which, origin[which] + s[:, None] * direction[which], costs)

    def _explore(self, tasks: Ints, move: Floats) -> None:
        """Along each task's `move`, for a few times its length."""
        length = abs(move).max(axis=1)
        origin = self._z[tasks]
        each = np.arange(len(tasks))
        direction = move / length[:, None]
        line = self._line(tasks, origin, direction)
        points = np.array([-4, -1, 0, 1, 4, 32])[:, None] * length
        values = np.insert(line(each, points[[0, 1, 3, 4, 5]]), 2, self._best[tasks], axis=0)
        best = np.where(values.min(axis=0) < values[2], values.argmin(axis=0), 2)
        s, costs = refine(line, each, *bracket(points, values, best), self._tolerance, self.call_worth)
        self._keep(tasks, self._within(origin + s[:, None] * direction), costs)
