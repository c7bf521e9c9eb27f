"""A first finite box for a problem that has an infinite side, or data that are infinite at a free edge."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.domains import Box
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.reach import Start, any_controls, reach_of

_RARE = 0.002  # of the time: so much is spent beyond the range that the paths are taken to cover
_MARGIN = 2.0  # times that range
_MOST_GROWTH = 20  # times the size of the start, or of the early range: controls that nobody would choose may explode
_EARLY = 0.05
_USUAL = 0.3, 0.7  # quantiles of the time
_UNSTABLE = 20  # times that size: the usual range of paths that grow exponentially
_HELD_GROWTH = 4  # in place of the most growth for those, which a controller holds near the start
_CLEARANCE = 0.02  # of the way from a pole to the nearest start


def with_finite_box(problem: Problem, starts: Sequence[Start]) -> Problem:
    """It covers the starts, and where the process mostly goes from them. A trial may later widen it."""
    if not isinstance(problem.domain, Box):
        return problem
    return _clear_of_poles(_without_infinite_sides(problem, problem.domain, starts), starts)


def _clear_of_poles(problem: Problem, starts: Sequence[Start]) -> Problem:
    """As that of log(x) at 0. The edge then cuts off a far field like any other, and trials move it toward the pole."""
    box = problem.domain
    assert isinstance(box, Box)
    points = np.array([start.point for start in starts])
    bounds = np.array([box.lower, box.upper])
    sides = [(axis, end) for axis in np.flatnonzero(~box.periodic) for end in (0, 1)]
    for edge, (axis, end) in zip(problem.edges, sides, strict=True):
        on_wall = np.where(np.arange(box.dimension) == axis, bounds[end], points[:1])
        if edge.type == "free" and any(_has_pole(regime, on_wall) for regime in problem.regimes):
            gaps = points[:, axis] - bounds[end, axis]
            bounds[end, axis] += _CLEARANCE * gaps[abs(gaps).argmin()]
    is_same = np.array_equal(bounds, [box.lower, box.upper])
    return problem if is_same else problem.changed(domain=box.cut_off(bounds, core=bounds))


def _has_pole(regime: Problem, point: Floats) -> bool:
    """Whatever the control is."""
    controls = regime.controls.a_few(4, regime.domain.size)
    timed = [(field, 0.0) for field in (regime.source, *regime.obstacle.values())]
    timed += [] if regime.is_stationary else [(regime.terminal, regime.horizon)]
    return any(np.isnan(field.sampled(t, point, controls, np.nan)).all() for field, t in timed)


def _without_infinite_sides(problem: Problem, box: Box, starts: Sequence[Start]) -> Problem:
    if not box.is_infinite.any():
        return problem
    unbounded = np.where(box.is_infinite, [[-np.inf], [np.inf]], box.core)
    reach = reach_of(problem, starts, any_controls(problem), bounds=unbounded)
    points = np.array([start.point for start in starts])
    bounds = box.core.copy()
    is_steered = any(entry.node.uses & CONTROL for regime in problem.regimes for entry in regime.drift)
    for axis in np.flatnonzero(box.is_infinite.any(axis=0)).tolist():
        known = np.array([points[:, axis].min(), points[:, axis].max()])
        distance = abs(reach.points[axis] - known.mean())
        usual = abs(reach.quantiles(axis, _USUAL) - known.mean()).max()
        size = max(*abs(known), np.quantile(distance, _EARLY) / _EARLY)
        is_unstable = is_steered and usual > _UNSTABLE * size > 0  # without feedback, it runs off on every path
        if not is_unstable:
            size = max(size, usual) or 1.0
        spread = abs(reach.quantiles(axis, [_RARE, 1 - _RARE]) - known).max()
        growth = _HELD_GROWTH if is_unstable else _MOST_GROWTH
        room = min(_MARGIN * spread, growth * size) or 2 * size
        bounds[:, axis] = np.where(box.is_infinite[:, axis], known + room * np.array([-1, 1]), bounds[:, axis])
    return problem.changed(domain=box.cut_off(bounds, core=bounds))
