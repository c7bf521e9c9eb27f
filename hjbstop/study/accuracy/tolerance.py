"""Refining each case until its tolerance is met, or until the time or the memory runs out."""

import time
from collections.abc import Sequence

import numpy as np

from hjbstop.results.table import Row
from hjbstop.spec.case import Case

LEAST_LEVELS = 4  # fewer can agree by chance
_GRACE = 2.0  # seconds


class OutOfTimeError(Exception):
    """The level that is running will not be finished."""


def shortfall(case: Case, rows: Sequence[Row]) -> str | None:
    """How far the finished levels are from the case's tolerance; None if they meet it."""
    assert case.tolerance is not None
    if len(rows) < (LEAST_LEVELS if case.probes else 3):
        return f"{len(rows)} level{'s' * (len(rows) != 1)} cannot tell"
    for name in case.probes:
        if (doubt := rows[-1][f"uncertainty({name})"]) is None:
            return f"{name} has not settled"
        if doubt > case.tolerance:
            return f"{name} is known to {doubt:.1e}"
    if not case.probes and rows[-1]["change"] > case.tolerance:
        return f"the change is {rows[-1]['change']:.1e}"
    return None


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self.seconds, self._end = seconds, time.monotonic() + (seconds or np.inf)

    def allows(self, rows: Sequence[Row]) -> bool:
        """Whether one more level is likely to end in time. The first is always tried."""
        times = [row["seconds"] for row in rows[-2:]]
        growth = np.clip(times[-1] / max(times[0], 1e-9), 2, 16) if times else 0
        return not times or time.monotonic() + growth * times[-1] < self._end

    @property
    def has_passed(self) -> bool:
        return time.monotonic() > self._end

    def require_grace(self) -> None:
        """For the checks that follow the levels, which may run a little over."""
        if time.monotonic() > self._end + max((self.seconds or 0) / 5, _GRACE):
            raise OutOfTimeError
