"""Where the nodes of an axis should crowd: where the process goes, at kinks of the data, and where u is singular."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hjbstop.auto.fit import Fit
from hjbstop.auto.ladder import unit_for
from hjbstop.auto.placing import Features, Placed
from hjbstop.base.arrays import Floats
from hjbstop.expr.program import Program
from hjbstop.expr.switches import changes, kinks_of, switches_of
from hjbstop.expr.tree import SPACE, in_order, is_smooth, variables_of
from hjbstop.geometry.meshes.graded import Focus, stretched
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.motion import noisy_axes
from hjbstop.problem.survey.rest import resting_states
from hjbstop.problem.survey.sharpness import has_sharp_obstacle, values_of
from hjbstop.solution.snapshots import Snapshots

_WITHIN_REACH = 4  # widths: a kink farther than that from the process is left to the tails
_SECONDARY = 0.5  # the weight of any focus but that of the process
_MOST_KINKS = 3
_FAR = 100  # times the box: a focus so far away leaves its cells as good as even
_FLOOR = 5  # cells stop shrinking toward a place where the noise vanishes, once they are so many times smaller
_MOST_ANCHORS = 8
_JUST_BEFORE = 1e-13
_LINE_POINTS = 2048
_ONE_PLACE = 1e-3  # of the process's width
_VISITS = 0.002  # of the time, next to a wall: then it counts as reached
# The widths of further foci, as shares of the process's.
_KINK_WITH_NOISE = 0.5
_SINGULAR = {1: 1e-3, 2: 0.03}  # by the dimension; on a line, nodes cost next to nothing
_SINGULAR_IN_SPACE = 0.2
_GROWING = 1.25  # the ratio of u'' at two nodes in a row, on the way to a wall, that marks a singularity
_STANDING_OUT = 3  # times u'' two nodes away, on both sides, marks a kink


def of_the_data(problem: Problem, placed: Placed, axis: int) -> Features:
    """Jumps; and kinks of the terminal data, the obstacles and the dates, on the line through the process.

    A scheme in effect moves a jump, or a corner that u must bend around, to the nearest node. So each gets one.
    """
    process = placed.process
    is_noisy = noisy_axes(problem)
    share = _KINK_WITH_NOISE if is_noisy[axis] else 10 * _singular_share(problem)
    sources = [(problem.terminal, problem.horizon, share)] * (not problem.is_stationary)
    sources += [(field, 0.0, share) for field in problem.obstacle.values()]
    for date in problem.dates:  # the noise has only the time to the date before to smooth it
        sources += [(field, date.times[0], share / math.sqrt(len(date.times))) for field in date.obstacle.values()]
    if not is_noisy[axis] and problem.domain.dimension > 1:  # the drift carries it away, and every line has its own
        sources = []
    at, width, _ = process[axis]
    jumps = sorted(_jumps(problem, placed.centre, axis), key=lambda place: abs(place - at))[:_MOST_ANCHORS]
    narrowest = {
        place: _KINK_WITH_NOISE for place in jumps if is_noisy[axis] and abs(place - at) < _WITHIN_REACH * width
    }
    for field, t, own_share in sources:
        for place in _rough_places(problem, field, t, process, axis):
            place = next((known for known in (*jumps, *narrowest) if abs(known - place) < _ONE_PLACE * width), place)
            narrowest[place] = min(narrowest.get(place, 1.0), own_share)
    nearest = sorted(narrowest, key=lambda place: abs(place - at))[:_MOST_KINKS]
    corners = nearest if not any(is_noisy) or has_sharp_obstacle(problem) else []
    foci = tuple(Focus(place, narrowest[place] * width, _SECONDARY) for place in nearest)
    return Features(foci, tuple(dict.fromkeys([*jumps, *corners])))


def _singular_share(problem: Problem) -> float:
    return _SINGULAR.get(problem.domain.dimension, _SINGULAR_IN_SPACE)


def _jumps(problem: Problem, centre: Floats, axis: int) -> list[float]:
    """Of the data that are read on every layer, across this axis alone. An obstacle's is on the side where it binds."""
    lower, upper = problem.domain.lower[axis], problem.domain.upper[axis]
    fields = [field.node for regime in problem.regimes for field in regime.running_fields]
    # With no noise, u keeps a kink of the drift, and the state may rest there.
    drifts = [regime.drift[axis].node for regime in problem.regimes if not noisy_axes(problem)[axis]]
    found = [switch for node in in_order(fields) for switch in switches_of(node)]
    found += [kink for node in in_order(drifts) if node.op != "call" for kink in kinks_of(node)]
    switches = [switch for switch in found if switch.uses == SPACE and variables_of(switch, SPACE) == {axis}]
    if not switches:
        return []
    program = Program(switches)
    after = changes(
        lambda x: np.nan_to_num(program({SPACE: {axis: x}})), np.linspace(lower, upper, _LINE_POINTS), _MOST_ANCHORS
    )
    if not len(after):
        return []
    sides = np.array([after - _JUST_BEFORE * np.maximum(upper - lower, abs(after)), after])
    points = np.where(np.arange(len(centre)) == axis, sides[..., None], centre)
    slack = np.zeros(sides.shape)
    for side, field in problem.obstacle.items():
        slack += np.nansum(values_of(problem, field, points), axis=0) * (1 if side == "upper" else -1)
    places = np.where(slack[0] < slack[1], *sides)
    # A node must not sit on a pole.
    beside = points + np.outer([-1, 1], _ONE_PLACE * problem.domain.sides * (np.arange(len(centre)) == axis))[:, None]
    is_pole = np.zeros(len(after), bool)
    for field in (problem.source, *problem.row_fields):
        there, near = (abs(values_of(problem, field, at)).max(axis=(0, 1)) for at in (points, beside))
        is_pole |= ~(there <= near / _ONE_PLACE) & np.isfinite(near)
    return list(places[(lower < sides[0]) & (after < upper) & ~is_pole].tolist())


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


def of_the_solution(problem: Problem, trial: Snapshots, placed: Placed, axis: int) -> Features:
    """Where the trial's u is singular: at a wall that the process reaches, at a start, and where the state rests."""
    _, starts, reach, process = placed
    mesh = trial.mesh
    assert isinstance(mesh, Lattice)
    width = process[axis].width
    narrow = _singular_share(problem) * width
    found = []
    anchors = []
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
                found.append(Focus(float(wall), own_width, _SECONDARY))
    x = mesh.axes.coordinates()[axis][1:-1]
    for start in starts[:_MOST_KINKS]:
        bend = _curvatures(trial.regimes[start.regime], start.point, axis)[0]
        k = int(abs(x - start.point[axis]).argmin())
        if 3 <= k < len(x) - 3 and bend[k - 1 : k + 2].max() > _STANDING_OUT * max(bend[k - 3], bend[k + 3]):
            found.append(Focus(float(start.point[axis]), narrow, _SECONDARY))
            anchors.append(found[-1].at)
    for place in _resting_place(problem, trial, process, axis):
        found.append(Focus(place, width, _SECONDARY))
        anchors.append(place)
    return Features(tuple(found), tuple(anchors))


def _resting_place(problem: Problem, trial: Snapshots, process: Sequence[Focus], axis: int) -> list[float]:
    """If the state can rest at only one place along the axis. A node beside it would rest in its stead."""
    mesh = trial.mesh
    cells = mesh.cell_sides(mesh.points)
    places = resting_states(problem, mesh.points, problem.controls.a_few(64, problem.domain.size), cells)[:, axis]
    places = places[np.isfinite(places)]
    if not len(places) or np.ptp(places) > _ONE_PLACE * process[axis].width:
        return []
    return [float(places.mean())]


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


def even_in_the_noise(problem: Problem, placed: Placed) -> Fit:
    """Cells that the noise crosses in the same time along every axis, on which cross differences stay monotone.

    A focus has cells in proportion to hypot(x - at, width), so that is fitted to the noise around the process.
    """
    fit = placed.fit
    if not any(entry.node.uses & SPACE for row in problem.sigma for entry in row):
        return fit.box_alone
    controls = problem.controls.a_few(16, problem.domain.size)
    foci = []
    lengths = []
    for axis, (at, width, _) in enumerate(placed.process):
        ends = np.transpose(fit.core)[axis]
        x = np.linspace(max(at - width, ends[0]), min(at + width, ends[1]), 3)
        points = np.where(np.arange(len(fit.shape)) == axis, x[:, None], placed.centre)
        noises = [
            np.broadcast_to(each.sampled(0.0, points, controls), (len(controls), 3)) for each in problem.sigma[axis]
        ]
        behind, noise, ahead = np.sqrt(np.square(noises).sum(axis=0).mean(axis=0))
        if not noise:
            return fit.box_alone
        distance = noise * (x[2] - x[0]) / ((ahead - behind) or _JUST_BEFORE * noise)  # to where it would vanish
        distance = np.clip(distance, *np.ptp(ends) * np.array([-_FAR, _FAR]))
        foci.append(Focus(float(x[1] - distance), float(abs(distance)) / _FLOOR))
        lengths.append(float(np.ptp(stretched(foci[-1:], ends))) * math.hypot(distance, foci[-1].width) / noise)
    unit = unit_for(len(fit.refined))
    shares = [max(round(unit * length / max(lengths)), 1) / unit for length in lengths]
    return replace(fit, shape=tuple(AxisShape(share, (focus,)) for share, focus in zip(shares, foci, strict=True)))
