"""The time layers."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.forks import cached_property

SAME_TIME = 1e-9  # of the horizon: times that differ by less are one
_RAMP = 1 / 3  # the share of the steps that are graded


@dataclass(frozen=True)
class Clock:
    """Evenly spread layers from `start` to `horizon`.

    If `graded`, the steps of the first third of the march grow in proportion to their number, and the rest are equal.
    That resolves the start, where a kink spreads like sqrt(T - t).
    """

    horizon: float
    steps: int
    graded: bool = False
    start: float = 0.0

    @property
    def span(self) -> float:
        return self.horizon - self.start

    @property
    def dt(self) -> float:
        """The mean step."""
        return self.span / self.steps

    def time(self, layer: Any) -> Any:
        if not self.graded:
            return self.start + self.span * (layer / self.steps)
        return self.start + self.span * (1 - _ramp(1 - layer / self.steps) / _ramp(1.0))

    def layer_before(self, t: float) -> int:
        """The layer that starts the step in which t lies."""
        return max(bisect.bisect_right(range(self.steps), t + 1e-9 * self.dt, key=self.time) - 1, 0)

    def is_date(self, layer: int) -> bool:
        return False

    def sample(self, most: int = 9) -> list[float]:
        """Up to `most` evenly spread times at which a step starts, the first and the last among them."""
        return [self.time(layer) for layer in sorted({round(k * (self.steps - 1) / (most - 1)) for k in range(most)})]


@dataclass(frozen=True)
class Calendar(Clock):
    """The layers of several clocks in a row. Where two meet is a date, with a layer just before and one just after."""

    times: Floats = field(default_factory=lambda: np.empty(0), compare=False)

    @classmethod
    def of(cls, clocks: Sequence[Clock], starts_with_date: bool) -> "Calendar":
        times = [[*clock.time(np.arange(clock.steps)), clock.horizon] for clock in clocks]
        joined = np.concatenate([[0.0] * starts_with_date, *times])
        return cls(clocks[-1].horizon, len(joined) - 1, times=joined)

    @cached_property
    def dt(self) -> float:
        return self.span / int(np.count_nonzero(np.diff(self.times)))

    def time(self, layer: Any) -> Any:
        return self.times[layer]

    def layer_before(self, t: float) -> int:
        """At a date, the layer just before it."""
        first = int(np.searchsorted(self.times, t - SAME_TIME * self.horizon))
        return min(first - int(self.times[first] > t + SAME_TIME * self.horizon), self.steps - 1)

    def is_date(self, layer: int) -> bool:
        return bool((np.diff(self.times[max(layer - 1, 0) : layer + 2]) == 0).any())


def _ramp(share: Any) -> Any:
    """The integral of min(s, _RAMP) from 0."""
    beyond = (share > _RAMP) * (share - _RAMP)
    return (share * share - beyond * beyond) / 2
