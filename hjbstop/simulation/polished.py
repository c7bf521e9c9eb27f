"""With no noise, the path that was polished is the one that the best control makes."""

from collections.abc import Sequence

import numpy as np

from hjbstop.answers.probes.point import Point
from hjbstop.base.arrays import Floats
from hjbstop.polish.search import Found
from hjbstop.problem.problem import Problem
from hjbstop.simulation.paths import AT_HORIZON, DISCOUNTED, STOPPED, Payoffs
from hjbstop.simulation.recording import TIMES, Recording
from hjbstop.study.run import Solved


def path_from(solved: Solved, point: Floats, t: float = 0.0) -> Found | None:
    for name, found in solved.paths.items():
        probe = solved.questions.probes[name]
        if found.answers and isinstance(probe, Point) and probe.time == t and np.array_equal(probe.point, point):
            return found
    return None


def replayed(problem: Problem, found: Found, count: int, times: Sequence[float] | None = None) -> Recording:
    """As `record`, for `count` paths that are all the same."""
    domain = problem.domain
    t, points, controls = np.split(np.array(found.trace), [1, 1 + domain.dimension], axis=1)
    end = float(t[-1, 0])
    kept = (
        np.linspace(0, end if problem.is_stationary else problem.horizon, TIMES) if times is None else np.array(times)
    )
    payoffs = Payoffs(count, domain.dimension)
    payoffs.total[:], payoffs.end_time[:], payoffs.end_point[:] = found.value, end, points[-1]
    at_last = DISCOUNTED if problem.is_stationary else AT_HORIZON
    payoffs.ending[:] = STOPPED if found.stops else at_last if found.part is None else found.part
    for axis in np.flatnonzero(domain.periodic):
        points[:, axis] = np.unwrap(points[:, axis], period=domain.sides[axis])
    states = np.column_stack([np.interp(kept, t[:, 0], each) for each in points.T])
    states = np.where(domain.periodic, domain.within_bounds(states), states)
    held = controls[(np.searchsorted(t[:, 0], kept, "right") - 1).clip(0, len(t) - 2)]
    return Recording(payoffs, kept, np.tile(states, (count, 1, 1)), np.ones((count, len(kept)), np.int64), held)
