"""Features of the data that nodes cannot place, or miss altogether, judged along seeded lines through the domain."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import SPACE, is_smooth, may_jump
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem

_POINTS = 2**14
_LINES = 4  # along each axis, in two dimensions or more


def _lines(problem: Problem) -> Floats:
    """Evenly spread points across the bounding box: shape (lines, points, N)."""
    domain = problem.domain
    through = domain.sample(1 if domain.dimension == 1 else _LINES, np.random.default_rng(0))
    count = _POINTS // len(through) // domain.dimension
    across = domain.lower + domain.sides * (np.arange(count)[:, None] + 0.382) / count
    return np.array([np.where(axis, across, point) for axis in np.eye(domain.dimension) for point in through])


def _values(problem: Problem, field: Field, points: Floats) -> Floats:
    """Of points (..., N), for one control in the middle of the horizon or at its end. NaN outside the domain."""
    flat, controls = points.reshape(-1, points.shape[-1]), problem.controls.values(2, problem.domain.size / 2)
    t = 0.0 if problem.is_stationary else problem.horizon * (1 if field is problem.terminal else 0.5)
    inside, values = problem.domain.contains(flat), np.full(len(flat), np.nan)
    values[inside] = np.atleast_2d(field.sampled(t, flat[inside], controls, np.nan))[-1]
    return values.reshape(points.shape[:-1])


def _is_sharp(values: Floats, order: int, sign: float = 0) -> bool:
    """Whether the derivative before this `order` jumps: upward, downward, or with no `sign` either way.

    Differences of a smooth function grow 8^order times with eight times the spacing; at such a jump, an eighth of that.
    """
    fine, coarse = (np.nan_to_num(np.diff(values[:, ::stride], order)) for stride in (1, 8))
    near, wide = ((sign * each if sign else abs(each)).max() for each in (fine, coarse))
    return bool(near > 1e-9 * np.nan_to_num(abs(values)).max() and wide < 8**order / 4 * near)


def has_sharp_obstacle(problem: Problem) -> bool:
    """One that jumps, or has a kink which points at the solution. The solution meets it without a smooth fit."""
    return any(
        _is_sharp(_values(regime, field, _lines(regime)), 2, -1 if side == "lower" else 1)
        for regime in problem.regimes
        for side, field in regime.obstacle.items()
        if not is_smooth(field.node)
    )


def snaps_to_nodes(problem: Problem, reads_terminal: bool) -> bool:
    """Whether the data have a feature that a scheme in effect moves to a node. That is an error of first order, and
    it hides while finer levels have no nearer node."""
    return has_sharp_obstacle(problem) or any(
        _is_sharp(_values(regime, field, _lines(regime)), 1)
        for regime in problem.regimes
        for field in (*regime.row_fields, regime.source, *[regime.terminal] * reads_terminal)
        if may_jump(field.node)
    )


def missed_feature(problem: Problem, mesh: Mesh) -> Field | None:
    """A datum that has over half of its range between the nodes."""
    fields = [
        field for field in (problem.terminal, problem.source, *problem.obstacle.values()) if field.node.uses & SPACE
    ]
    if not fields or len(mesh.points) > _POINTS / 4:
        return None
    points = _lines(problem).reshape(-1, problem.domain.dimension)
    points = points[problem.domain.clearance(points) > mesh.h]  # a datum may be singular on the boundary
    for field in fields:
        seen, between = (
            values[np.isfinite(values)] for at in (mesh.points, points) for values in [_values(problem, field, at)]
        )
        every = np.concatenate([seen, between])
        if len(seen) and np.ptp(every) > 2 * np.ptp(seen) + 1e-9 * abs(every).max():
            return field
    return None
