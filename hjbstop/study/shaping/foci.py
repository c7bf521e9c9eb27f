"""Where the nodes of an axis should crowd: where the process goes, at kinks of the data, and where u is singular."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import SPACE, is_smooth, variables_of
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import moved_axes, noisy_axes
from hjbstop.problem.survey.reach import Reach, Start
from hjbstop.problem.survey.rest import resting_states
from hjbstop.solution.snapshots import Snapshots

_MOST_OF_THE_TIME = 0.1, 0.9  # the quantiles between which the process is taken to be
_NARROWEST = 1e-5  # of the box
_IF_STILL = 0.05  # of the box: the width where paths do not move, or moves that they leave out take over
_IF_STEERED = 0.25  # and where impulses can take the state anywhere
_WITHIN_REACH = 4  # widths: a kink farther than that from the process is left to the tails
_SECONDARY = 0.5  # the weight of any focus but that of the process
_MOST_KINKS = 3
_LINE_POINTS = 2048
_ONE_PLACE = 1e-3  # of the process's width
_VISITS = 0.002  # of the time, next to a wall: then it counts as reached
# The widths of further foci, as shares of the process's.
_KINK_WITH_NOISE = 0.5
_SINGULAR = {1: 1e-3, 2: 0.03}  # by the dimension; on a line, nodes cost next to nothing
_SINGULAR_IN_SPACE = 0.2
_GROWING = 1.25  # the ratio of u'' at two nodes in a row, on the way to a wall, that marks a singularity
_STANDING_OUT = 3  # times u'' two nodes away, on both sides, marks a kink


class Feature(NamedTuple):
    focus: Focus
    is_anchor: bool = False  # no noise smooths it, so a node should lie on it


def process_focus(problem: Problem, reach: Reach, starts: Sequence[Start], axis: int) -> Focus:
    side = problem.domain.core[1, axis] - problem.domain.core[0, axis]
    places = [*reach.quantiles(axis, _MOST_OF_THE_TIME), *(start.point[axis] for start in starts)]
    width = (max(places) - min(places)) / 2 or _IF_STILL * side
    if any(axis in move.to for move in problem.impulses):
        width = max(width, _IF_STEERED * side)
    elif moved_axes(problem)[axis] and (problem.jumps or not noisy_axes(problem)[axis]):
        width = max(width, _IF_STILL * side)
    return Focus(float(max(places) + min(places)) / 2, float(max(width, _NARROWEST * side)))


def singular_share(problem: Problem) -> float:
    return _SINGULAR.get(problem.domain.dimension, _SINGULAR_IN_SPACE)


def kinks(problem: Problem, process: Sequence[Focus], axis: int) -> list[Feature]:
    """Of the terminal data, the obstacles and the dates, on the line through the middle of the process."""
    is_noisy = noisy_axes(problem)
    share = _KINK_WITH_NOISE if is_noisy[axis] else 10 * singular_share(problem)
    if not is_noisy[axis] and problem.domain.dimension > 1:  # the drift carries it away, and every line has its own
        return []
    sources = [(problem.terminal, problem.horizon, share)] * (not problem.is_stationary)
    sources += [(field, 0.0, share) for field in problem.obstacle.values()]
    for date in problem.dates:  # the noise has only the time to the date before to smooth it
        sources += [(field, date.times[0], share / math.sqrt(len(date.times))) for field in date.obstacle.values()]
    narrowest: dict[float, float] = {}
    for field, t, own_share in sources:
        for at in _rough_places(problem, field, t, process, axis):
            at = next((known for known in narrowest if abs(known - at) < _ONE_PLACE * process[axis].width), at)
            narrowest[at] = min(narrowest.get(at, 1.0), own_share)
    nearest = sorted(narrowest, key=lambda at: abs(at - process[axis].at))[:_MOST_KINKS]
    return [Feature(Focus(at, narrowest[at] * process[axis].width, _SECONDARY), not any(is_noisy)) for at in nearest]


def _rough_places(problem: Problem, field: Field, t: float, process: Sequence[Focus], axis: int) -> Iterator[float]:
    if is_smooth(field.node) or axis not in variables_of(field.node, SPACE):
        return
    domain = problem.domain
    controls = problem.controls.a_few(1, domain.size)

    def bends(x: Floats) -> tuple[Floats, float]:
        points = np.tile([focus.at for focus in process], (len(x), 1))
        points[:, axis] = x
        values = np.broadcast_to(field.sampled(t, points, controls, np.nan), (1, len(x)))[0]
        return np.nan_to_num(abs(np.diff(values, 2))), float(np.nan_to_num(abs(values)).max())

    at, width, _ = process[axis]
    first = max(at - _WITHIN_REACH * width, domain.lower[axis])
    last = min(at + _WITHIN_REACH * width, domain.upper[axis])
    x = np.linspace(first, last, _LINE_POINTS)
    bend, size = bends(x)
    middle = bend[2:-2]
    is_peak = (middle >= bend[1:-3]) & (middle > bend[3:-1])
    stands_out = middle > _STANDING_OUT**2 * np.maximum(bend[:-4], bend[4:]) + 1e-10 * size
    for peak in np.flatnonzero(is_peak & stands_out)[: 8 * _MOST_KINKS] + 3:
        near = x[peak - 2 : peak + 3]
        for _ in range(3):  # each zoom gains two digits
            near = np.linspace(near[0], near[-1], 401)
            closer = max(int(bends(near)[0].argmax()) + 1, 2)
            near = near[closer - 2 : closer + 3]
        yield float(near.mean())


def singularities(
    problem: Problem, trial: Snapshots, reach: Reach, starts: Sequence[Start], process: Sequence[Focus], axis: int
) -> list[Feature]:
    """Of the trial's solution: at a wall that the process reaches, and at a start."""
    mesh = trial.mesh
    assert isinstance(mesh, Lattice)
    width = process[axis].width
    narrow = singular_share(problem) * width
    found = []
    if not mesh.domain.periodic[axis]:
        first_part = 2 * int((~mesh.domain.periodic[:axis]).sum())
        for end, wall in enumerate((mesh.domain.lower[axis], mesh.domain.upper[axis])):
            is_near = abs(reach.points[axis] - wall) < width / 4
            if reach.weights[is_near].sum() < _VISITS * reach.weights.sum():
                continue
            there = np.average(reach.points[:, is_near], axis=1, weights=reach.weights[is_near])
            inward = _curvatures(trial, there, axis)[:, :: 1 - 2 * end]
            grows = (inward[:, 0] > _GROWING * inward[:, 1]) & (inward[:, 1] > inward[:, 2])
            kind = problem.edges[first_part + end].type
            has_noise = reach.variances[axis, is_near].min() > 0.01 * reach.variances[axis].mean()
            if (kind == "constrained" and not has_noise) or (kind == "dirichlet" and grows.any()):
                own_width = _KINK_WITH_NOISE * width if has_noise else narrow
                found.append(Feature(Focus(float(wall), own_width, _SECONDARY)))
    x = mesh.axes.coordinates()[axis][1:-1]
    for start in starts[:_MOST_KINKS]:
        bend = _curvatures(trial.regimes[start.regime], start.point, axis)[0]
        k = int(abs(x - start.point[axis]).argmin())
        if 3 <= k < len(x) - 3 and bend[k - 1 : k + 2].max() > _STANDING_OUT * max(bend[k - 3], bend[k + 3]):
            found.append(Feature(Focus(float(start.point[axis]), narrow, _SECONDARY), is_anchor=True))
    return found


def resting_place(problem: Problem, trial: Snapshots, process: Sequence[Focus], axis: int) -> list[Feature]:
    """If the state can rest at only one place along the axis. A node beside it would rest in its stead."""
    mesh = trial.mesh
    cells = mesh.cell_sides(mesh.points)
    places = resting_states(problem, mesh.points, problem.controls.a_few(64, problem.domain.size), cells)[:, axis]
    places = places[np.isfinite(places)]
    if not len(places) or np.ptp(places) > _ONE_PLACE * process[axis].width:
        return []
    return [Feature(Focus(float(places.mean()), process[axis].width, _SECONDARY), is_anchor=True)]


def _curvatures(trial: Snapshots, point: Floats, axis: int) -> Floats:
    """|u''| at the inner nodes of the axis, on the line through the point: shape (regimes * layers, nodes - 2).

    What is only rounding counts as zero.
    """
    mesh = trial.mesh
    assert isinstance(mesh, Lattice)
    x = mesh.axes.coordinates()[axis]
    line = np.tile(mesh.domain.within_bounds(point[None]), (len(x), 1))
    line[:, axis] = x
    values = np.nan_to_num(
        mesh.interpolate(np.vstack([each.values for each in trial.regimes]), line), posinf=0, neginf=0
    )
    bends = abs(np.diff(np.diff(values) / np.diff(x)))
    is_real = bends * np.diff(x)[1:] > 1e-7 * abs(values).max()
    return np.asarray(bends * is_real / (x[2:] - x[:-2]))
