"""Where a problem without a discount can come to rest: some control has no drift, noise, jump or cost there.

If the cost is never negative, the value is the least cost of reaching such a state, or the boundary.
"""

import itertools
from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.tree import ZERO, total
from hjbstop.geometry.meshes.shape import Shape
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import is_undiscounted
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import scales_of

_NOWHERE_FREE = 0.1  # of the largest cost: if the least that is sampled is above this, no zero lies between the samples
_HALVINGS = 22
_ROUNDING = 1e-13
_ZERO = 1e-5  # of the change across a cell; a zero is found to about 2^-_HALVINGS of it


@once_per_problem
def _unrest(problem: Problem) -> Field | None:
    """A function of x that is zero where the state can rest, and else positive; None if it can nowhere."""
    has_alternatives = problem.notation.controls or len(problem.regimes) > 1
    if not (is_undiscounted(problem) and has_alternatives) or problem.players.answers:
        return None
    controls = problem.controls.a_few(64, problem.domain.size)
    points = problem.domain.sample(2000, np.random.default_rng(0))
    sign = problem.players.sign
    largest = max(float((sign * each.source.sampled(0.0, points, controls)).max()) for each in problem.regimes)
    if largest <= 0:
        return None
    cheapest = replace(problem.source, node=sign * problem.best(problem.source.node))
    if not -_ROUNDING * largest <= cheapest.sampled(0.0, points, controls, -np.inf).min() < _NOWHERE_FREE * largest:
        return None
    noise, drift, rate = scales_of(problem, controls).sizes()
    own = problem.regimes.index(problem)
    speeds = [(entry.node, noise) for row in problem.sigma for entry in row]
    speeds += [(entry.node, drift) for entry in problem.drift]
    speeds += [(jump.rate.node, rate) for jump in problem.jumps if jump.move.switches_to != own]
    motion = total((node / (size or 1.0)) ** 2 for node, size in speeds if node is not ZERO)
    unrest = sign * problem.source.node / largest + motion  # a sum, so that its controls can be searched apart
    return Field(problem.scope.optimum("inf", unrest), problem.source.key, problem.notation)


def may_rest(problem: Problem) -> bool:
    return _unrest(problem) is not None


def rests_beside_nodes(problem: Problem, shape: Shape) -> bool:
    """Then the nearest node rests in its stead, and levels that share that node share the error."""
    is_anchored = bool(shape) and all(axis.anchors or axis.fixed_cells for axis in shape)
    return problem.is_stationary and problem.notation.has_coordinates and not is_anchored and may_rest(problem)


def can_rest(problem: Problem, points: Floats, controls: Floats, cells: Floats) -> Flags:
    """Whether a resting state lies in the box of the sides `cells` (m, N) around each of the points (m, N)."""
    return np.asarray(np.isfinite(resting_states(problem, points, controls, cells)[:, 0]))


def resting_states(problem: Problem, points: Floats, controls: Floats, cells: Floats) -> Floats:
    """One in each such box, or NaN: shape (m, N)."""
    states = np.full(points.shape, np.nan)
    if (field := _unrest(problem)) is None:
        return states

    dimension = points.shape[1]

    def unrest(at: Floats) -> Floats:
        flat = problem.domain.within_bounds(at.reshape(-1, dimension))
        return np.broadcast_to(field.sampled(0.0, flat, controls, np.inf), (1, len(flat))).reshape(at.shape[:-1])

    own = unrest(points)
    steps = np.eye(dimension)[:, None] * cells / 2
    change = sum(np.maximum(*abs(unrest(np.array([points + step, points - step])) - own)) for step in steps)
    near = np.flatnonzero((own <= 2 * change + _ROUNDING) & np.isfinite(own))
    best = points[near]
    pattern = np.array(list(itertools.product((0, -1, 1), repeat=dimension)))[:, None] * cells[near]
    for halving in range(2, 2 + _HALVINGS) if len(near) else ():
        tried = best + pattern / 2**halving
        best = tried[unrest(tried).argmin(axis=0), np.arange(len(near))]
    rests = unrest(best) <= _ZERO * np.asarray(change)[near] + _ROUNDING
    states[near[rests]] = best[rests]
    return states
