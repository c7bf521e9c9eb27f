"""Free edges through which the state of a stationary problem escapes for good.

A free edge takes u to be linear. Where the drift makes a linear function grow at least as fast as the discount shrinks
it, that picks a wrong one of the equation's solutions however far away the edge is: ruin becomes certain, and a
perpetuity that is infinite becomes negative. An edge at which the process ends, unpaid, tends to the true value.
"""

import numpy as np

from hjbstop.auto.far.walls import side_of
from hjbstop.base.arrays import Floats, all_combinations
from hjbstop.expr.tree import ZERO
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import cut_off_parts, is_undiscounted

_ROUNDING = 1e-7  # of the discount


def escape_routes(problem: Problem, start: Floats) -> tuple[int, ...]:
    """Those parts of a box, to judge by two points beyond each, in line with the `start` (N,)."""
    if not (problem.is_stationary and problem.domain.is_box and problem.edges):
        return ()
    return tuple(part for part in cut_off_parts(problem) if _escapes(problem, start, *side_of(problem, part)))


def _escapes(problem: Problem, start: Floats, axis: int, end: int) -> bool:
    box = problem.domain
    outward = 2 * end - 1
    points = np.tile(start, (2, 1))
    points[:, axis] = (box.lower, box.upper)[end][axis] + outward * box.sides[axis] * np.array([1, 2])
    controls = problem.controls.far_apart(16, box.size)
    near, far = outward * np.mean([_mean_speed(regime, points, controls, axis) for regime in problem.regimes], axis=0).T
    if is_undiscounted(problem):  # with a running cost, a controller would not go
        if problem.is_average and problem.impulses:
            return False
        is_free_to_go = all(regime.source.node is ZERO for regime in problem.regimes)
        return bool((np.any if is_free_to_go else np.all)(far > 0))
    discount = np.mean([regime.discount.sampled(0.0, points, controls).max() for regime in problem.regimes])
    return bool(((far > 0) & (far - near >= (1 - _ROUNDING) * discount * box.sides[axis])).all())


def _mean_speed(regime: Problem, points: Floats, controls: Floats, axis: int) -> Floats:
    """Of the drift and the jumps along the axis: shape (A, m)."""
    shape = len(controls), len(points)
    speed = np.broadcast_to(regime.drift[axis].sampled(0.0, points, controls), shape)
    for move, rate in (jump for jump in regime.jumps if axis in jump.move.to):
        sizes, weights = product_rule(move.sizes, 4)
        columns = all_combinations([controls, sizes, move.choose.a_few(1, regime.domain.size)])
        ends = np.broadcast_to(move.to[axis].sampled(0.0, points, columns), (len(columns), len(points)))
        steps = weights @ ends.reshape(len(controls), len(weights), -1) - points[:, axis]
        speed = speed + rate.sampled(0.0, points, controls) * steps
    return speed
