"""Moving out the walls that cut off a far field, until the probes no longer feel them.

A wider box continues the same grading by whole cells. So it has the same inner nodes, and the difference between two
coarse solutions is that of their walls alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.domains import Box
from hjbstop.geometry.meshes.graded import Focus, stretched, unstretched
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls
from hjbstop.problem.survey.motion import moved_axes
from hjbstop.scheme.methods.fit import Fit
from hjbstop.study.shaping.trial import Trials, first_cells

_FACTOR = 3.0  # on the distance of a wall from the process, at each widening
_MOST_WIDENINGS = 8
_FARTHEST = 1e4  # times the box: formulas are looked at so far out
_SAFETY = 2.0  # on the last change, for those that would follow; it allows each to be half the one before
_SLOWEST = 0.9  # the ratio of two changes in a row beyond which they do not count as shrinking
_QUIET = 1e-4  # of the variance at a wall: where it has fallen to this, the process can go no farther
_LOGARITHMIC = 1e-6  # of the distance to such a place: the width of its focus


class Wall(NamedTuple):
    axis: int
    end: int  # 0 for the lower, 1 for the upper
    limit: float  # up to which the formulas hold, and the process can go; or infinite


def far_walls(problem: Problem, centre: Floats, only_infinite: bool) -> list[Wall]:
    """Those that stand for infinity, and the free edges that the process can cross. `centre` is where it mostly is."""
    box = problem.domain
    assert isinstance(box, Box)
    walls = []
    sides = [(int(axis), end) for axis in np.flatnonzero(~box.periodic) for end in (0, 1)]
    for part, (axis, end) in enumerate(sides):
        is_crossed = moved_axes(problem)[axis] and any(axis in jump.move.to for jump in problem.jumps)
        for regime in problem.regimes:
            sample = sample_walls(regime)
            is_crossed |= bool(sample.is_crossed[sample.part == part].any())
        if box.is_infinite[end, axis] or (problem.edges[part].type == "free" and is_crossed and not only_infinite):
            walls.append(Wall(axis, end, _limit(problem, centre, axis, end)))
    return walls


def _limit(problem: Problem, centre: Floats, axis: int, end: int) -> float:
    """The first place beyond the wall at which a formula is not finite, or the noise dies away."""
    box = problem.domain
    wall = (box.lower, box.upper)[end][axis]
    outward = 2 * end - 1
    distances = box.sides[axis] * np.geomspace(1e-6, _FARTHEST, 400)
    to_round_places = outward * (np.array([-1.0, 0.0, 1.0]) - wall)  # where a pole mostly is, and samples would miss it
    x = wall + outward * np.sort(np.concatenate([[0.0], distances, to_round_places[to_round_places > 0]]))
    x[abs(x) < 1e-15 * abs(wall)] = 0.0
    points = np.tile(centre, (len(x), 1))
    points[:, axis] = x
    is_sound = np.ones(len(x), bool)
    variance = np.zeros(len(x))
    for regime in problem.regimes:
        controls = regime.controls.a_few(4, box.size)

        def values(field: Field, t: float = 0.0, controls: Floats = controls) -> Floats:
            return np.broadcast_to(field.sampled(t, points, controls, np.nan), (len(controls), len(x)))

        try:
            for field in regime.running_fields:
                is_sound &= np.isfinite(values(field)).all(axis=0)
            is_sound &= regime.is_stationary or np.isfinite(values(regime.terminal, regime.horizon)).all(axis=0)
            variance += sum(values(entry) ** 2 for entry in regime.sigma[axis]).max(axis=0)  # type: ignore[union-attr]
        except InputError:  # a Python function need not be defined outside the domain
            return float(wall)
    is_quiet = (variance < _QUIET * variance[0]) & (variance <= np.append(variance[1:], 0.0))
    stops = np.flatnonzero((~is_sound | is_quiet)[1:]) + 1
    if not len(stops):
        return outward * math.inf
    is_round = x[stops[0]] in (-1.0, 0.0, 1.0)
    return float(x[stops[0] if is_round or is_sound[stops[0]] else stops[0] - 1])


def approach(wall: Wall, problem: Problem) -> tuple[Focus, ...]:
    """A focus that lets the wall come ever closer to a near limit, with cells in proportion to the distance."""
    gap = abs(wall.limit - problem.domain.core[wall.end, wall.axis])
    is_near = 0 < gap < problem.domain.sides[wall.axis]
    return (Focus(wall.limit, _LOGARITHMIC * gap, 0.5),) if is_near else ()


class _Box(NamedTuple):
    fit: Fit
    cells: tuple[int, ...]


def widened(trials: Trials, fit: Fit, walls: Sequence[Wall], centre: Floats, enough: float) -> Fit:
    """With the narrowest box whose `cut_off` is below `enough`; or else the one where it is least."""
    box = _Box(fit, first_cells(fit))
    best: tuple[float, Fit] | None = None
    last_change = math.inf
    for _ in range(_MOST_WIDENINGS):
        try:
            changes = _changes(trials, box, _wider(box, walls, centre))
        except (InputError, RunError):
            break
        change = float(changes.max())
        ratio = min(change / last_change, _SLOWEST) if last_change else 0.0
        errors = changes * max(_SAFETY, 1 / (1 - ratio))
        if best is None or errors.max() < best[0]:
            best = errors.max(), replace(box.fit, cut_off=dict(zip(trials.probes, errors.tolist(), strict=True)))
        if errors.max() <= enough or change > last_change:
            break
        last_change = change
        box = _wider(box, _felt(trials, box, walls, centre, max(enough / _SAFETY, change / 10) / len(walls)), centre)
    return best[1] if best else fit


def _felt(trials: Trials, box: _Box, walls: Sequence[Wall], centre: Floats, least: float) -> list[Wall]:
    """The walls whose moving changes a probe by more than this. On a line, nodes are too cheap to ask."""
    if len(box.cells) == 1 or len(walls) == 1:
        return list(walls)
    try:
        felt = [wall for wall in walls if _changes(trials, box, _wider(box, [wall], centre)).max() > least]
    except (InputError, RunError):
        felt = []
    return felt or list(walls)


def _changes(trials: Trials, box: _Box, wider: _Box) -> Floats:
    if wider == box:
        raise InputError("the formulas allow no wider box")
    steps = trials.steps(*wider) if box.fit.stepping == "explicit" else None  # or else both take the same anyway
    outer = trials.readings(trials.solve(*wider))
    inner = trials.readings(trials.solve(*box, steps))
    if not np.isfinite([inner, outer]).all():
        raise RunError("a probe is infinite")
    return np.asarray(abs(outer - inner))


def _wider(box: _Box, walls: Sequence[Wall], centre: Floats) -> _Box:
    bounds = np.array(box.fit.bounds)
    cells = list(box.cells)
    for axis, end, limit in walls:
        foci = box.fit.shape[axis].foci
        now = bounds[end, axis]
        outward = 2 * end - 1
        cell = float(np.diff(stretched(foci, bounds[:, axis]))[0]) / cells[axis]
        goal = now + outward * (_FACTOR - 1) * max(abs(now - centre[axis]), foci[0].width)
        if math.isfinite(limit):
            goal = now + outward * min(abs(goal - now), abs(limit - now) * (1 - 1 / _FACTOR**2))
        start, wanted, farthest = stretched(foci, np.array([now, goal, limit if math.isfinite(limit) else np.inf * outward]))
        more = max(round(abs(wanted - start) / cell), 1)
        more = min(more, math.ceil(min(abs(farthest - start) / cell, more + 1)) - 1)
        if more > 0:
            target = np.array([start + outward * more * cell])
            far = limit if math.isfinite(limit) else now + 1e3 * (goal - now)
            bounds[end, axis] = unstretched(foci, target, min(now, far), max(now, far))[0]
            cells[axis] += more
    return _Box(replace(box.fit, bounds=tuple(map(tuple, bounds.tolist()))), tuple(cells))
