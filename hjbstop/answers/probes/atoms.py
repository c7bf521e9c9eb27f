"""Atoms at the threshold of a mean, such as the households with b = 0 for the mean of b < 0.

Mass can come to rest at one place only where an axis has no noise. A node must lie there, or else the mass is shared
between the nodes on both sides, on every level.
"""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.landmarks import landmarks
from hjbstop.expr.switches import switches_of
from hjbstop.expr.tree import CONTROL, SPACE, Node, in_order, may_jump, variable, variables_of
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import moved_axes, moving_axes, noisy_axes
from hjbstop.scheme.methods.options import Options

_SAME_PLACE = 1e-6  # of the domain


def with_nodes_at_atoms(options: Options, problem: Problem, means: Sequence[Node], n: Level) -> Options:
    """Where the drift switches, and at each threshold at which a formula kinks or a plain drift may vanish."""
    if not (options.method.on_lattice and problem.domain.is_box):
        return options
    box = problem.domain
    fields = [field.node for regime in problem.regimes for field in (*regime.running_fields, *regime.move_fields)]
    kinks = [node for node in in_order(fields) if node.op in ("abs", "min", "max") or any(switches_of(node))]
    places: dict[int, list[float]] = {}
    for axis in gathering_axes(problem):
        drifts = [regime.drift[axis].node for regime in problem.regimes]
        switches = _landmarks(problem, [each for node in in_order(drifts) for each in switches_of(node)], axis)
        named = _landmarks(problem, [*kinks, *(node for node in drifts if not node.uses & CONTROL)], axis)
        thresholds = _landmarks(problem, [node for node in means if may_jump(node)], axis)
        is_near = (abs(named[:, None] - thresholds) < _SAME_PLACE * box.sides[axis]).any(axis=1)
        if found := [*named[is_near].tolist(), *switches.tolist()]:
            places[axis] = found
    for axis in np.flatnonzero(noisy_axes(problem)).tolist():
        thresholds = _landmarks(problem, [node for node in means if may_jump(node)], axis)
        if found := [at for at in thresholds.tolist() if _is_quiet_at(problem, axis, at)]:
            places[axis] = found
    points = options.mesh(problem, n).points if places else np.empty(0)
    if all(at in points[:, axis] for axis in places for at in places[axis]):
        return options
    shape = options.shape or tuple(map(AxisShape, (box.sides / box.size).tolist()))
    shape = tuple(own._replace(anchors=(*places.get(k, ()), *own.anchors)) for k, own in enumerate(shape))
    return options.shaped(problem, shape)


def gathering_axes(problem: Problem) -> list[int]:
    may_gather = (moving_axes(problem) | moved_axes(problem)) & ~np.array(noisy_axes(problem))
    return list(np.flatnonzero(may_gather).tolist())


def _is_quiet_at(problem: Problem, axis: int, at: float) -> bool:
    """Whether the noise along an axis may vanish there."""
    points = problem.domain.sample(8, np.random.default_rng(0))
    points[:, axis] = at
    for regime in problem.regimes:
        controls = regime.controls.a_few(4, problem.domain.size)
        if np.any(sum(entry.sampled(0.0, points, controls) ** 2 for entry in regime.sigma[axis]) == 0):
            return True
    return False


def _landmarks(problem: Problem, nodes: Sequence[Node], axis: int) -> Floats:
    lower, upper = problem.domain.lower[axis], problem.domain.upper[axis]
    margin = _SAME_PLACE * (upper - lower)
    own = [node for node in set(nodes) if axis in variables_of(node, SPACE)]
    found = [landmarks(node, variable(SPACE, axis), lower + margin, upper - margin) for node in own]
    return np.unique(np.concatenate([[], *found]))
