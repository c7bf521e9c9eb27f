"""Moving out the walls that cut off a far field, until the probes no longer feel them.

A wider box continues the same grading by whole cells. So it has the same inner nodes, and the difference between two
coarse solutions is that of their walls alone.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hjbstop.auto.far.walls import FarWall
from hjbstop.auto.fit import Fit, corners
from hjbstop.auto.trial import Trial, Trials, trial_of
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, log
from hjbstop.geometry.meshes.graded import stretched, unstretched
from hjbstop.problem.survey.motion import noisy_axes

_SHARE = 0.2  # of the tolerance: an error that is slight
_WITHOUT_A_TOLERANCE = 1e-6  # of the probes
_MOST_PASSES = 3
_MOST_MOVES = 12  # of one wall
_SAFETY = 2.0  # on the last change, for those that would follow; it allows each to be half the one before
_COARSE_TRIAL = 1.5  # on an error that a coarse mesh has found
_ON_THE_SERIES = 1.3  # of the changes to come, if they shrink slowly
_CRAMPED = 0.5  # of a probe: a change so large, however small beside the tolerance, may be the first of larger ones
_GROWING = 1.5  # times the change before; less may be the noise of the trials
_SPOILT = 0.02  # of u there, or at the starts
_ROUNDING = 1e-11
_SLOWEST = 0.95  # the largest ratio of two changes in a row that is reckoned with
_HOPELESS = 10  # times the change before: the value has no limit, or the far cells are too coarse for the data


def widened(trials: Trials, fit: Fit, walls: Sequence[FarWall]) -> Fit:
    """With the narrowest box whose `cut_off` is slight, if there is one."""
    box, errors, parts = _widest(trials, _nested(fit), walls)
    fit = replace(fit, bounds=box.fit.bounds)
    with suppress(InputError, RunError):
        fit = replace(fit, sound=corners(_sound_part(trials, box, walls)))
    return _with_cut_off(trials, fit, errors, parts)


def measured(trials: Trials, fit: Fit, walls: Sequence[FarWall]) -> Fit:
    """With the same box, and its `cut_off`."""
    own = _nested(fit)
    box, errors, parts = _widest(trials, own, walls)
    if box != own:
        errors = errors + _COARSE_TRIAL * _changes(trials, own, box)[0]
    return _with_cut_off(trials, fit, errors, parts)


def _nested(fit: Fit) -> Trial:
    """An anchor would move the inner nodes as the box grows."""
    return trial_of(replace(fit, shape=tuple(own._replace(anchors=()) for own in fit.shape)).plainest)


def _widest(trials: Trials, box: Trial, walls: Sequence[FarWall]) -> tuple[Trial, Floats, list[int]]:
    """The box, the error that is left at each probe, and the parts whose error that is.

    A wall that is too near can hide what another does, so all are tried again once any has moved.
    """
    allowed = trials.allowed(box)
    sizes = abs(trials.readings(box))
    enough = np.full(len(sizes), _WITHOUT_A_TOLERANCE * sizes.max()) if allowed is None else _SHARE * allowed
    for _ in range(min(len({wall.axis for wall in walls}), _MOST_PASSES)):
        with suppress(InputError, RunError):  # mostly no wall is felt, and one trial shows that
            changes, is_cramped = _changes(trials, box, _wider(box, walls))
            if ((errors := _SAFETY * changes) <= enough).all() and not is_cramped:
                return box, errors, [wall.part for wall in walls if _wider(box, [wall]) != box]
        before = box
        box, errors, parts = _one_by_one(trials, box, walls, enough)
        if box.fit.bounds == before.fit.bounds or (errors > enough).any():
            break
    return box, errors, parts


def _one_by_one(
    trials: Trials, box: Trial, walls: Sequence[FarWall], enough: Floats
) -> tuple[Trial, Floats, list[int]]:
    errors = np.zeros(len(trials.questions.probes))
    parts = []
    for wall in walls:
        # Coarse cells would smear the process out to the wall, and the more so with no noise.
        factors = np.ones(len(box.cells), int)
        factors[wall.axis] = 2 if noisy_axes(trials.problem)[wall.axis] else 4
        finer = Trial(box.fit, tuple((factors * box.cells).tolist()))
        if found := _moved_out(trials, finer, wall, enough / len(walls)):
            box = Trial(found[0].fit, tuple(np.ceil(found[0].cells / factors).astype(int).tolist()))
            errors += found[1]
            parts.append(wall.part)
        if np.isinf(errors).all():
            return box, errors, [each.part for each in walls]
    if (errors > enough).any() and errors.max() > abs(trials.readings(box)).max():
        errors += math.inf  # the value may well be infinite
    return box, errors, parts


def _sound_part(trials: Trials, box: Trial, walls: Sequence[FarWall]) -> Floats:
    """Its corners: out from the starts, up to the first node at which a wider box gives another u on some layer.

    Along each axis only the nodes count that are near the starts on the others.
    """
    inner, outer = (trials.solve(each).snapshots for each in (box, _wider(box, walls)))
    points = inner.mesh.points
    starts = np.array([start.point for start in trials.starts])
    ends = np.array([starts.min(axis=0), starts.max(axis=0)])
    is_near = abs(points - np.clip(points, *ends)) <= inner.mesh.cell_sides(points)
    is_spoilt = np.zeros(len(points), bool)
    for own, other in zip(inner.regimes, outer.regimes, strict=True):
        for layer, wider in zip(own.values, other.mesh.interpolate(other.values, points), strict=True):
            size = np.maximum(abs(wider), abs(wider[is_near.all(axis=1)]).max())
            is_spoilt |= abs(layer - wider) > _SPOILT * size
    sound = np.outer([-1, 1], np.full(points.shape[1], np.inf))
    for wall in walls:
        x = wall.outward * points[:, wall.axis]
        last = wall.outward * ends[wall.end, wall.axis]
        if len(bad := x[is_spoilt & (x > last) & np.delete(is_near, wall.axis, axis=1).all(axis=1)]):
            good = x[x < bad.min()].max(initial=last)
            sound[wall.end, wall.axis] = wall.outward * max(good, (last + bad.min()) / 2)
    return sound


def _with_cut_off(trials: Trials, fit: Fit, errors: Floats, parts: Sequence[int]) -> Fit:
    cut_off = dict(zip(trials.questions.probes, errors.tolist(), strict=True))
    return replace(fit, cut_off=cut_off, measured_parts=(*fit.measured_parts, *parts))


def _moved_out(trials: Trials, box: Trial, wall: FarWall, enough: Floats) -> tuple[Trial, Floats] | None:
    """The box, and the error that this wall then makes at each probe. None if it cannot be moved at all."""
    best: tuple[Trial, Floats] | None = None
    surest = best  # of those that came after the changes had shrunk well
    last_change = math.inf
    shrinkings = 0  # in a row, and by half or more
    for _ in range(_MOST_MOVES):
        wider = _wider(box, [wall])
        try:
            changes, is_cramped = _changes(trials, box, wider)
        except (InputError, RunError):
            break
        ratio = changes.max() / last_change
        errors = changes * max(_SAFETY, _ON_THE_SERIES / (1 - min(ratio, _SLOWEST)))
        if surest and ratio > 1:  # the far cells now spoil more than the wall does
            return surest
        if best and ratio > _HOPELESS and not is_cramped:
            return best[0], best[1] + changes  # there is no telling which of the two is at fault
        is_shrinking = 0 < ratio < 1
        shrinkings = (shrinkings + 1) * (0 < ratio < 1 / _SAFETY)
        if (errors <= enough).all() and (is_shrinking or not is_cramped):
            return box, errors
        best = box, errors if is_shrinking or not (is_cramped or ratio > _GROWING) else np.full(len(errors), math.inf)
        if shrinkings > 1 or (surest and errors.max() < surest[1].max()):
            surest = best
        last_change = changes.max() or math.inf
        box = wider
    return best


def _changes(trials: Trials, box: Trial, wider: Trial) -> tuple[Floats, bool]:
    """Of the probes; and whether the box is so cramped that it gives them only a fraction of their value."""
    if wider == box:
        raise InputError("the formulas allow no wider box")
    outer = trials.readings(wider)
    steps = trials.solve(wider).outcome.updates if box.fit.steps.is_explicit else None  # or else both take the same
    inner = trials.readings(box._replace(steps=steps))
    if not np.isfinite([inner, outer]).all():
        raise RunError("a probe is infinite")
    changes = abs(outer - inner)
    log.debug("the box %s changes the probes by %.1e", wider.fit.box, changes.max())
    return changes, bool(changes.max() > _CRAMPED * abs(inner).max() + _ROUNDING)


def _wider(box: Trial, walls: Sequence[FarWall]) -> Trial:
    bounds = np.array(box.fit.bounds)
    cells = list(box.cells)
    for wall in walls:
        foci = box.fit.shape[wall.axis].foci
        now = bounds[wall.end, wall.axis]
        cell = float(np.diff(stretched(foci, bounds[:, wall.axis]))[0]) / cells[wall.axis]
        farthest = wall.limit if math.isfinite(wall.limit) else wall.places[-1]
        start, *ends = stretched(foci, np.array([now, wall.next_place(now, foci[0]), farthest]))
        wanted, room = (wall.outward * (end - start) / cell for end in ends)
        if (more := min(max(round(wanted), 1), math.ceil(room) - 1)) > 0:
            target = np.array([start + wall.outward * more * cell])
            bounds[wall.end, wall.axis] = unstretched(foci, target, *sorted([now, farthest]))[0]
            cells[wall.axis] += more
    return Trial(replace(box.fit, bounds=corners(bounds)), tuple(cells))
