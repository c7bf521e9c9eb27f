"""Paths with their states at common times."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base import machine
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.csv_text import write_csv
from hjbstop.problem.problem import Problem
from hjbstop.simulation.follow import follow
from hjbstop.simulation.paths import Paths, Payoffs
from hjbstop.simulation.traces import Traces
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.deadline import Deadline

TIMES = 101
_ROWS_AT_ONCE = 2**14
_PILOT_PATHS = 32  # of a stationary problem, which show for how long it is worth watching


class Recording(NamedTuple):
    payoffs: Payoffs
    times: Floats
    states: Floats  # (paths, times, N)
    regimes: Ints  # (paths, times), counting from 1
    controls: Floats | None = None  # (times, C), if they are not those of the solution

    def rows(self, solution: Snapshots) -> Iterator[list[Any]]:
        """The number of the path, t, the state, any regime and the controls; up to the first time after its end."""
        shown = self.states.shape[2] * solution.notation.has_coordinates
        for number, (states, regimes) in enumerate(zip(self.states, self.regimes, strict=True)):
            count = np.searchsorted(self.times, self.payoffs.end_time[number]) + 1
            times, states, regimes = self.times[:count], states[:count], regimes[:count]
            controls = np.empty((len(times), len(solution.notation.controls)))
            for regime in np.unique(regimes).tolist() if controls.size and self.controls is None else ():
                own = regimes == regime
                inside = solution.mesh.domain.within_bounds(states[own])
                controls[own] = solution.regime(regime).value_and_control(inside, times[own])[1]
            controls = controls if self.controls is None else self.controls[:count]
            for t, state, regime, control in zip(
                *(each.tolist() for each in (times, states, regimes, controls)), strict=True
            ):
                yield [number + 1, t, *state[:shown], *[regime] * bool(solution.others), *control]


def record(
    problem: Problem,
    guide: Snapshots,
    start: tuple[Floats, Ints],
    random: np.random.Generator,
    times: Sequence[float] | None,
    deadline: Deadline,
) -> Recording:
    """From points (paths, N) and regimes that count from 0. By default the `times` go to T, or until most paths end."""
    points, regimes = start
    if times is None and problem.is_stationary:
        few = np.resize(points, (_PILOT_PATHS, points.shape[1])), np.resize(regimes, _PILOT_PATHS)
        pilot = follow(problem, guide, *few, np.random.default_rng(0), lambda _: deadline.require_time())
        times = np.linspace(0, np.quantile(pilot.end_time, 0.9), TIMES).tolist()
    kept = np.linspace(0, problem.horizon, TIMES) if times is None else np.array(times)
    if 8 * len(points) * len(kept) * (problem.domain.dimension + 1) > machine.memory() / 2:
        raise InputError("their states would not fit in memory; take fewer, or fewer `times`", ("paths",))
    traces = Traces(kept, len(points), problem.domain.dimension)

    def observe(under_way: Paths) -> None:
        deadline.require_time()
        traces.observe(under_way)

    payoffs = follow(problem, guide, points, regimes, random, observe)
    traces.finish(payoffs)
    return Recording(payoffs, kept, traces.states, traces.regimes)


class PathTable:
    """Recordings as one CSV file. Cases may differ in their columns."""

    def __init__(self) -> None:
        self._recordings: list[tuple[list[str], list[str], Iterator[list[Any]]]] = []

    def add(self, case: str, start: str, recording: Recording, solution: Snapshots) -> None:
        notation = solution.notation
        names = ["path", "t", *filter(None, notation.coordinates), *["regime"] * bool(solution.others)]
        self._recordings.append(([case, start], [*names, *notation.controls], recording.rows(solution)))

    def pieces(self) -> Iterator[str]:
        columns = list(dict.fromkeys(name for _, names, _ in self._recordings for name in names))
        yield write_csv([["case", "start", *columns]])
        for labels, names, rows in self._recordings:
            places = [names.index(name) if name in names else None for name in columns]
            while piece := list(islice(rows, _ROWS_AT_ONCE)):
                yield write_csv([*labels, *(None if k is None else row[k] for k in places)] for row in piece)
