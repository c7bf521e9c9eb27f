"""The time limit of a run."""

import math
import time
from typing import Any

from hjbstop.base.errors import OutOfTimeError
from hjbstop.base.jit import first_use_seconds

_LEAST_GRACE = 2.0  # seconds
_GRACE = 0.2  # of the limit
_OPTIMISM = 1.5  # a forecast may be this much too long, and a level that is cut short costs only time that was granted


class Deadline:
    """`seconds` from now, or never. Compiling on first use does not count: that would leave no time to solve."""

    def __init__(self, seconds: float | None = None, end: float | None = None) -> None:
        self.seconds = seconds or math.inf
        self._end = time.time() + self.seconds if end is None else end
        self._compiled_before = first_use_seconds()

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may read it long after it was sent, so it travels as a time of day."""
        return Deadline, (self.seconds, time.time() + self.left)

    @property
    def left(self) -> float:
        return self._end + first_use_seconds() - self._compiled_before - time.time()

    @property
    def grace(self) -> float:
        """By how much the checks that follow the levels may run over."""
        return max(_GRACE * self.seconds, _LEAST_GRACE)

    def share(self, share: float) -> "Deadline":
        """Of the time that is left."""
        return Deadline(self.seconds, time.time() + share * self.left)

    def less(self, spent: float) -> "Deadline":
        """By the seconds that reading the spec took; but a long spec leaves at least half."""
        return Deadline(self.seconds, time.time() + max(self.left - spent, self.left / 2))

    def with_grace(self) -> "Deadline":
        return Deadline(self.seconds, time.time() + self.left + self.grace)

    def allows(self, forecast: float) -> bool:
        return forecast <= _OPTIMISM * self.left

    def require_time(self) -> None:
        if self.left < 0:
            raise OutOfTimeError
