"""Iterating a sweep until u stands still, with Anderson's acceleration where that is slow."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.scheme.rows.heartbeat import beat

_FAST = 0.2  # a sweep that shrinks the change by this factor needs no help
_MEMORY = 30


def settle(sweep: Callable[[], float], u: Floats, most: int, accelerate: bool) -> bool:
    """Whether u settled within `most` sweeps. A sweep changes u in place, and returns the error that may remain."""
    past: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    last = least = np.inf
    is_slow, stalls, patience = False, 0, 2
    for number in range(most):
        beat()
        before = u.copy()
        tolerance = sweep()
        change = u - before
        moved = float(abs(change).max())
        if moved <= 1e-4 * tolerance or not np.isfinite(moved):
            return bool(np.isfinite(moved))
        ratio, last = moved / last, moved
        if number and not is_slow and moved <= tolerance and moved * ratio <= tolerance * (1 - ratio):
            return True
        is_slow |= accelerate and ratio > _FAST
        stalls, least = (0, moved) if moved < 0.9 * least else (stalls + 1, least)
        if is_slow and stalls > patience:  # the past may have had other controls
            past.clear()
            stalls, least, patience = 0, moved, patience + 2
        if accelerate:
            past.append((u.flatten(), change.ravel()))
        if is_slow and len(past) > 1:
            # The blend of the past whose change would be least, if a sweep were affine.
            values, changes = (np.diff(column, axis=0) for column in zip(*past, strict=True))
            sizes = np.linalg.norm(changes, axis=1) + 1e-300
            step = np.linalg.lstsq(changes.T / sizes, change.ravel(), rcond=1e-10)[0] / sizes @ values
            if max(moved, abs(step).max()) <= tolerance:
                return True
            u -= step.reshape(u.shape)
    return False
