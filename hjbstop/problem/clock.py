"""The time layers."""

import bisect
from dataclasses import dataclass
from typing import Any

_RAMP = 1 / 3


@dataclass(frozen=True)
class Clock:
    """The layers t_n = n T / steps.

    If `graded`, the steps of the first third of the march grow in proportion to their number, and the rest are equal.
    That resolves the start, where a kink spreads like sqrt(T - t).
    """

    horizon: float
    steps: int
    graded: bool = False

    @property
    def dt(self) -> float:
        """The mean step."""
        return self.horizon / self.steps

    def time(self, layer: Any) -> Any:
        if not self.graded:
            return self.horizon * (layer / self.steps)
        return self.horizon * (1 - _ramp(1 - layer / self.steps) / _ramp(1.0))

    def layer_before(self, t: float) -> int:
        """The layer that starts the step in which t lies."""
        return max(bisect.bisect_right(range(self.steps), t + 1e-9 * self.dt, key=self.time) - 1, 0)

    def sample(self, most: int = 9) -> list[float]:
        """Up to `most` evenly spread times at which a step starts, the first and the last among them."""
        return [self.time(layer) for layer in sorted({round(k * (self.steps - 1) / (most - 1)) for k in range(most)})]


def _ramp(share: Any) -> Any:
    """The integral of min(s, _RAMP) from 0."""
    beyond = (share > _RAMP) * (share - _RAMP)
    return (share * share - beyond * beyond) / 2
