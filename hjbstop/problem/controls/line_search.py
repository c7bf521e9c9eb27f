"""Minimising many functions of one variable at once, with few calls that each evaluate a few points of each."""

from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, Ints

# The values (k, m) of the functions `which` (m,) at the points (k, m). They are inf where there is none.
Line = Callable[[Ints, Floats], Floats]

_MOST_CALLS = 40
_BARRED = 1e50  # a value above this is a penalty, and says nothing of the shape


def bracket(points: Floats, values: Floats, best: Ints) -> tuple[Floats, Floats]:
    """Of rising points (k, m), the `best` and its neighbours, with their values: both (3, m)."""
    rows = np.clip(best + np.arange(-1, 2)[:, None], 0, len(points) - 1)
    return np.take_along_axis(points, rows, axis=0), np.take_along_axis(values, rows, axis=0)


def refine(
    line: Line, which: Ints, points: Floats, values: Floats, tolerance: float, call_worth: int
) -> tuple[Floats, Floats]:
    """Narrow brackets (3, m) until they are shorter than `tolerance`, or a parabola foretells their least value as
    well as that. Returns the best points and their values."""
    points = points.copy()
    values = values.copy()
    active = np.arange(len(which))
    with np.errstate(all="ignore"):
        enough = np.nan_to_num(tolerance * _parabola(points, values)[2])
        for _ in range(_MOST_CALLS):
            active = active[points[2, active] - points[0, active] > tolerance]
            if not len(active):
                break
            old, old_values = points[:, active], values[:, active]
            vertex, foretold, curvature = _parabola(old, old_values)
            new = _trials(old, vertex, tolerance, call_worth)
            new_values = line(which[active], new)
            points[:, active], values[:, active] = _narrowed(old, old_values, new, new_values)
            is_flat = np.ptp(values[:, active], axis=0) <= 1e-15 * abs(values[1, active])
            is_known = np.maximum(abs(new_values[0] - foretold), new_values[0] - values[1, active]) <= enough[active]
            rise = curvature * (new[1:3] - vertex) ** 2  # at a kink, the vertex alone can be right by chance
            is_known &= (abs(new_values[1:3] - foretold - rise) <= rise / 4 + enough[active]).all(axis=0)
            active = active[~(is_flat | is_known)]
    return points[1], values[1]


def _parabola(points: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The vertex, the value there and the curvature; NaN if the three give no parabola."""
    left, right = np.diff(values, axis=0) / np.diff(points, axis=0)
    curvature = (right - left) / (points[2] - points[0])
    curvature[~((curvature > 0) & (abs(values).max(axis=0) < _BARRED))] = np.nan
    vertex = (points[0] + points[1]) / 2 - left / (2 * curvature)
    return vertex, values[1] - curvature * (vertex - points[1]) ** 2, curvature


def _trials(points: Floats, vertex: Floats, tolerance: float, call_worth: int) -> Floats:
    """The vertex and a point to either side; or else the middles, and a point that tests an end. More if cheap."""
    low, best, high = points
    side = np.maximum(abs(vertex - best), (high - low) / 16)
    wider = np.where(high - best > best - low, high, low)
    is_at_end = (low == best) | (high == best)
    probe = best + np.where(is_at_end, np.sign(wider - best) * tolerance / 2, (wider - best) / 8)
    plain = [probe, (best + wider) / 2, np.where(is_at_end, best + (wider - best) / 6, (best + low + high - wider) / 2)]
    trials = np.where(np.isfinite(vertex), np.clip([vertex, vertex - side, vertex + side], low, high), plain)
    more = min(call_worth // len(best), 30)
    return np.vstack([trials, low + (high - low) * (np.arange(1, more + 1) / (more + 1))[:, None]])


def _narrowed(old: Floats, old_values: Floats, new: Floats, new_values: Floats) -> tuple[Floats, Floats]:
    """The best point, of equal ones the old, and the nearest on each side of it."""
    points = np.vstack([old[[1, 0, 2]], new])
    values = np.vstack([old_values[[1, 0, 2]], new_values])
    best = values.argmin(axis=0)
    each = np.arange(points.shape[1])
    gaps = points - points[best, each]
    rows = [best, best, best]
    for row, gap in ((0, -gaps), (2, gaps)):
        gap = np.where(gap > 1e-15, gap, np.inf)
        rows[row] = np.where(np.isfinite(gap.min(axis=0)), gap.argmin(axis=0), best)
    return points[rows, each], values[rows, each]
