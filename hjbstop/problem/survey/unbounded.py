"""A first finite box for a problem that has an infinite side."""

from collections.abc import Sequence

import numpy as np

from hjbstop.geometry.domains import Box
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.reach import Start, any_controls, reach_of

_RARE = 0.002  # of the time: so much is spent beyond the range that the paths are taken to cover
_MARGIN = 2.0  # times that range
_MOST_GROWTH = 20  # times the size of the start, or of the early range: controls that nobody would choose may explode
_EARLY = 0.05


def with_finite_box(problem: Problem, starts: Sequence[Start]) -> Problem:
    """It covers the starts, and where the process mostly goes from them. A trial may later widen it."""
    box = problem.domain
    if not (isinstance(box, Box) and box.is_infinite.any()):
        return problem
    unbounded = np.where(box.is_infinite, [[-np.inf], [np.inf]], box.core)
    reach = reach_of(problem, starts, any_controls(problem), unbounded)
    points = np.array([start.point for start in starts])
    bounds = box.core.copy()
    for axis in np.flatnonzero(box.is_infinite.any(axis=0)).tolist():
        known = np.array([points[:, axis].min(), points[:, axis].max()])
        distance = abs(reach.points[axis] - known.mean())
        size = max(*abs(known), np.quantile(distance, _EARLY) / _EARLY) or 1.0
        spread = abs(reach.quantiles(axis, [_RARE, 1 - _RARE]) - known).max()
        room = min(_MARGIN * spread, _MOST_GROWTH * size) or 2 * size
        bounds[:, axis] = np.where(box.is_infinite[:, axis], known + room * np.array([-1, 1]), bounds[:, axis])
    return problem.changed(domain=box.cut_off(bounds, core=bounds))
