"""A first finite box for a problem that has an infinite side, or data that are infinite at a free edge."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.domains import Box
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start

_DEVIATIONS = 4
_CLEARANCE = 0.02  # of the way from a pole to the nearest start


def with_finite_box(problem: Problem, starts: Sequence[Start]) -> Problem:
    """It covers the starts, and is a first guess of where the process goes from them. `placing` mends it."""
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
    points = np.array([start.point for start in starts])
    room = np.max([_first_stride(regime, points) for regime in problem.regimes], axis=0)
    to_the_wall = np.where(box.is_infinite, 0.0, abs(box.core - points.mean(axis=0))).max(axis=0)
    size = np.maximum(abs(points).max(axis=0), to_the_wall)
    # Nothing says how far a control will go, and the size of the state is as good a guess as any.
    is_steered = [
        any(field.node.uses & CONTROL for field in (*row, drift))
        for row, drift in zip(problem.sigma, problem.drift, strict=True)
    ]
    is_steered = [
        steered or any(axis in move.to for move in problem.impulses) for axis, steered in enumerate(is_steered)
    ]
    room = np.where(np.logical_or(is_steered, room == 0) & (size > 0), 2 * size, np.where(room > 0, room, 2.0))
    bounds = np.where(box.is_infinite, [points.min(axis=0) - room, points.max(axis=0) + room], box.core)
    return problem.changed(domain=box.cut_off(bounds, core=bounds))


def _first_stride(regime: Problem, points: Floats) -> Floats:
    """How far the process would get along each axis, if its coefficients stayed as they are at the points (m, N)."""
    controls = regime.controls.a_few(4, regime.domain.size)

    def largest(field: Field) -> float:
        return float(abs(field.sampled(0.0, points, controls)).max())

    duration = regime.horizon if not regime.is_stationary else 1 / (largest(regime.discount) or np.inf)
    noise = np.array([np.linalg.norm(list(map(largest, row))) for row in regime.sigma])
    return np.asarray(_DEVIATIONS * noise * np.sqrt(duration) + np.array(list(map(largest, regime.drift))) * duration)
