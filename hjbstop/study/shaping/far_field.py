"""Moving out the walls that cut off a far field, until the probes no longer feel them.

A wider box continues the same grading by whole cells. So it has the same inner nodes, and the difference between two
coarse solutions is that of their walls alone.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError
from hjbstop.geometry.meshes.graded import stretched, unstretched
from hjbstop.scheme.methods.fit import Fit
from hjbstop.study.shaping.far_walls import FarWall
from hjbstop.study.shaping.trial import Trials, first_cells

_MOST_MOVES = 12  # of one wall
_SAFETY = 2.0  # on the last change, for those that would follow; it allows each to be half the one before
_COARSE_TRIAL = 1.5  # on an error that a coarse mesh has found
_ON_THE_SERIES = 1.3  # of the changes to come, if they shrink slowly
_CRAMPED = 0.5  # of a probe: a change so large, however small beside the tolerance, may be the first of larger ones
_GROWING = 1.5  # times the change before; less may be the noise of the trials
_ROUNDING = 1e-11
_SLOWEST = 0.95  # the largest ratio of two changes in a row that is reckoned with
_HOPELESS = 10  # times the change before: the value has no limit, or the far cells are too coarse for the data


class _Box(NamedTuple):
    fit: Fit
    cells: tuple[int, ...]


def widened(trials: Trials, fit: Fit, walls: Sequence[FarWall], enough: float) -> Fit:
    """With the narrowest box whose `cut_off` is below `enough`, if there is one."""
    box, errors, parts = _widest(trials, _Box(fit, first_cells(fit)), walls, enough)
    return _with_cut_off(trials, box.fit, errors, parts)


def measured(trials: Trials, fit: Fit, walls: Sequence[FarWall], enough: float) -> Fit:
    """With the same box, and its `cut_off`."""
    own = _Box(fit, first_cells(fit))
    box, errors, parts = _widest(trials, own, walls, enough)
    if box != own:
        errors = errors + _COARSE_TRIAL * _changes(trials, own, box)[0]
    return _with_cut_off(trials, fit, errors, parts)


def _widest(trials: Trials, box: _Box, walls: Sequence[FarWall], enough: float) -> tuple[_Box, Floats, list[int]]:
    """The box, the error that is left at each probe, and the parts whose error that is."""
    with suppress(InputError, RunError):  # mostly no wall is felt, and one trial shows that
        changes, is_cramped = _changes(trials, box, _wider(box, walls))
        if (errors := _SAFETY * changes).max() <= enough and not is_cramped:
            return box, errors, [wall.part for wall in walls if _wider(box, [wall]) != box]
    errors = np.zeros(len(trials.questions.probes))
    parts = []
    for wall in walls:
        if found := _moved_out(trials, box, wall, enough / len(walls)):
            box = found[0]
            errors += found[1]
            parts.append(wall.part)
    if errors.max() > enough and errors.max() > abs(trials.readings(trials.solve(*box))).max():
        errors += math.inf  # the value may well be infinite
    return box, errors, parts


def _with_cut_off(trials: Trials, fit: Fit, errors: Floats, parts: Sequence[int]) -> Fit:
    cut_off = dict(zip(trials.questions.probes, errors.tolist(), strict=True))
    return replace(fit, cut_off=cut_off, measured_parts=(*fit.measured_parts, *parts))


def _moved_out(trials: Trials, box: _Box, wall: FarWall, enough: float) -> tuple[_Box, Floats] | None:
    """The box, and the error that this wall then makes at each probe. None if it cannot be moved at all."""
    best: tuple[_Box, Floats] | None = None
    last_change = math.inf
    for _ in range(_MOST_MOVES):
        wider = _wider(box, [wall])
        try:
            changes, is_cramped = _changes(trials, box, wider)
        except (InputError, RunError):
            break
        ratio = changes.max() / last_change
        errors = changes * max(_SAFETY, _ON_THE_SERIES / (1 - min(ratio, _SLOWEST)))
        if best and ratio > _HOPELESS and not is_cramped:
            return best[0], best[1] + changes  # there is no telling which of the two is at fault
        is_shrinking = 0 < ratio < 1
        if errors.max() <= enough and (is_shrinking or not is_cramped):
            return box, errors
        best = box, errors if is_shrinking or not (is_cramped or ratio > _GROWING) else np.full(len(errors), math.inf)
        last_change = changes.max() or math.inf
        box = wider
    return best


def _changes(trials: Trials, box: _Box, wider: _Box) -> tuple[Floats, bool]:
    """Of the probes; and whether the box is so cramped that it gives them only a fraction of their value."""
    if wider == box:
        raise InputError("the formulas allow no wider box")
    outer = trials.readings(trials.solve(*wider))
    steps = trials.steps(*wider) if box.fit.steps.is_explicit else None  # or else both take the same anyway
    inner = trials.readings(trials.solve(*box, steps))
    if not np.isfinite([inner, outer]).all():
        raise RunError("a probe is infinite")
    changes = abs(outer - inner)
    return changes, bool(changes.max() > _CRAMPED * abs(inner).max() + _ROUNDING)


def _wider(box: _Box, walls: Sequence[FarWall]) -> _Box:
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
    return _Box(replace(box.fit, bounds=tuple(map(tuple, bounds.tolist()))), tuple(cells))
