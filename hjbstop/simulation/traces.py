"""Where all paths are at common times, although each has its own steps."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.simulation.paths import Paths, Payoffs


class Traces:
    """A time gets the state of the step that is nearest to it. A path that has ended stays where it ended."""

    def __init__(self, times: Floats, count: int, dimension: int) -> None:
        self._times = times
        self.states = np.empty((count, len(times), dimension))
        self.regimes = np.empty((count, len(times)), np.int16)  # counting from 1
        self._filled = np.zeros(count, np.int64)  # how many of the times
        self._last: Paths | None = None

    def observe(self, paths: Paths) -> None:
        if self._last is None:
            self._last = paths.only(np.arange(len(paths)))
            self._fill(self._last, self._last.t)  # the start, even if an impulse comes at once
        before = self._last.only(paths.number)
        self._fill(before, np.nextafter((before.t + paths.t) / 2, -np.inf))
        self._last.t[paths.number] = paths.t
        self._last.x[paths.number] = paths.x
        self._last.regime[paths.number] = paths.regime

    def finish(self, payoffs: Payoffs) -> None:
        last = self._last
        assert last is not None
        self._fill(last, np.nextafter((last.t + payoffs.end_time) / 2, -np.inf))
        last.x = payoffs.end_point
        self._fill(last, np.full(len(last), np.inf))

    def _fill(self, paths: Paths, until: Floats) -> None:
        wanted = np.searchsorted(self._times, until, side="right")
        while len(due := np.flatnonzero(self._filled[paths.number] < wanted)):
            number = paths.number[due]
            self.states[number, self._filled[number]] = paths.x[due]
            self.regimes[number, self._filled[number]] = paths.regime[due] + 1
            self._filled[number] += 1
