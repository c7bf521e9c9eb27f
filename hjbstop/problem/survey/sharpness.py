"""Features of the data that nodes cannot place, judged along seeded lines through the domain."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import TIME, is_smooth, may_jump
from hjbstop.geometry.meshes.shape import Shape
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.once import once_per_problem

_POINTS = 2**14
_STRIDE = 8
_NO_ANCHORS = np.empty(0)
_LINES = 4  # along each axis, in two dimensions or more


@once_per_problem
def _lines(problem: Problem) -> Floats:
    """Evenly spread points across the core of the bounding box: shape (lines, points, N)."""
    domain = problem.domain
    through = domain.sample(1 if domain.dimension == 1 else _LINES, np.random.default_rng(0))
    count = _POINTS // len(through) // domain.dimension
    lower, upper = domain.core
    across = lower + (upper - lower) * (np.arange(count)[:, None] + 0.382) / count
    return np.array([np.where(axis, across, point) for axis in np.eye(domain.dimension) for point in through])


def _running_times(problem: Problem, field: Field) -> Floats:
    """Three, and one in each of the first few stretches between the breaks."""
    if not field.node.uses & TIME:
        return np.zeros(1)
    ends = np.r_[0, time_breaks(problem), problem.horizon]
    return np.r_[problem.horizon * np.array([0.03, 0.47, 0.97]), ((ends[1:] + ends[:-1]) / 2)[: 8 * (len(ends) > 2)]]


def values_of(problem: Problem, field: Field, points: Floats, is_terminal: bool = False) -> Floats:
    """At points (..., N), for K pairs of a time and a control: shape (K, ...). NaN outside the domain."""
    flat = points.reshape(-1, points.shape[-1])
    controls = problem.controls.a_few(4, problem.domain.size)
    times = [problem.horizon] if is_terminal and not problem.is_stationary else _running_times(problem, field)
    inside = problem.domain.contains(flat)
    values = np.full((len(times), field.rows(controls), len(flat)), np.nan)
    for layer, t in zip(values, times, strict=True):
        layer[:, inside] = field.sampled(t, flat[inside], controls, np.nan)
    return values.reshape(-1, *points.shape[:-1])


def _is_sharp(values: Floats, order: int, sign: float = 0) -> bool:
    """Whether the derivative before this `order` jumps: upward, downward, or with no `sign` either way.

    Differences of a smooth function grow 8^order times with eight times the spacing; at such a jump, an eighth of that.
    """
    fine, coarse = (np.nan_to_num(np.diff(values[..., ::stride], order)) for stride in (1, _STRIDE))
    near, wide = ((sign * each if sign else abs(each)).max(axis=(1, 2)) for each in (fine, coarse))
    return bool(((near > 1e-9 * np.nan_to_num(abs(values)).max()) & (wide < _STRIDE**order / 4 * near)).any())


def _along_lines(problem: Problem, field: Field, anchors: Floats, is_terminal: bool = False) -> Floats:
    """Its values, with NaN next to the `anchors`, which are rows of an axis and a place."""
    lines = _lines(problem)
    values = values_of(problem, field, lines, is_terminal)
    for axis, place in np.reshape(anchors, (-1, 2)):
        x = lines[..., int(axis)]
        values[:, abs(x - place) < _STRIDE * (x[:, 1:2] - x[:, :1])] = np.nan
    return values


@once_per_problem
def has_sharp_obstacle(problem: Problem, anchors: Floats = _NO_ANCHORS) -> bool:
    """One that jumps, or has a corner that u must bend around, as at the cap of an option. There is no smooth fit."""
    return any(
        _is_sharp(_along_lines(regime, field, anchors), 2, -1 if side == "lower" else 1)
        for regime in problem.regimes
        for side, field in regime.obstacle.items()
        if not is_smooth(field.node)
    )


def snaps_to_nodes(problem: Problem, reads_terminal: bool, shape: Shape = ()) -> bool:
    """Whether the data have a feature that a scheme in effect moves to a node. That is an error of first order, and
    it hides while finer levels have no nearer node. One on an anchor of the `shape` stays where it is.

    `reads_terminal` says that the scheme does not average those data first. With controls, averaging is not enough.
    """
    reads_terminal = reads_terminal or bool(problem.notation.controls)
    anchors = np.array([(axis, place) for axis, own in enumerate(shape) for place in own.anchors])
    jumps = (_jumps_in_space(regime, reads_terminal, anchors) for regime in problem.regimes)
    return has_sharp_obstacle(problem, anchors) or any(jumps)


@once_per_problem
def _jumps_in_space(problem: Problem, with_terminal: bool, anchors: Floats) -> bool:
    if any(may_jump(field.node) for field in problem.move_fields):  # these take choices and sizes, so are not sampled
        return True
    running = [*problem.row_fields, problem.source, *(jump.rate for jump in problem.jumps)]
    of_edges = [field for edge in problem.edges for field in (edge.value, *edge.row_fields) if field]
    # They are judged inside the domain. u is singular where they jump, so no anchor helps.
    if problem.domain.dimension > 1 and any(
        may_jump(field.node) and _is_sharp(_along_lines(problem, field, _NO_ANCHORS), 1) for field in of_edges
    ):
        return True
    data = dict.fromkeys([*((field, False) for field in running), *[(problem.terminal, True)] * with_terminal])
    return any(
        _is_sharp(_along_lines(problem, field, anchors, is_terminal), 1)
        for field, is_terminal in data
        if may_jump(field.node)
    )
