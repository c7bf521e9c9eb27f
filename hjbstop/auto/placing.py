"""The mesh follows the process.

Solve; follow paths from the starts under that solution's choices; fit the box and the grading to where they go; and
repeat until both stand still. A first box that is far too wide or too narrow is so mended, whatever the units are.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.answers.distribution import bulk_of
from hjbstop.auto.fit import Fit, corners
from hjbstop.auto.reach import Reach, reach_of
from hjbstop.auto.trial import Trials
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import UnanswerableError
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.domains import Box
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.problem.problem import Problem
from hjbstop.problem.start import Start
from hjbstop.solution.snapshots import Snapshots

_MOST_ROUNDS = 7
_USUAL = 0.1, 0.9  # the quantiles of the time between which the nodes crowd
_ALL_BUT_RARE = 0.002, 0.998  # and those that the box covers
_ROOM = 0.5  # beyond that, as a share of the cells from the middle
_MOST_ZOOM = 8  # in or out, in one round: a trial tells little of what is far beyond its box, or within one cell
_MOST_TAIL = 30  # times the usual range: beyond that, the far field's own trials decide
_STILL = 1.6  # a factor by which a width may yet change
_IF_AT_REST = 0.05  # of the box: the width where paths do not move
_WIDEST_EXPLICIT = 0.1  # of the box: the least width of a focus, where the smallest cell sets the time step


class Features(NamedTuple):
    """Of one axis, besides the process."""

    foci: tuple[Focus, ...] = ()
    anchors: tuple[float, ...] = ()  # places that need a node, the most urgent first


class Placed(NamedTuple):
    fit: Fit
    starts: list[Start]
    reach: Reach
    process: list[Focus]  # for each axis

    @property
    def centre(self) -> Floats:
        return np.array([focus.at for focus in self.process])

    @property
    def widths(self) -> Floats:
        return np.array([focus.width for focus in self.process])


def placements(trials: Trials, fit: Fit) -> Iterator[Placed]:
    """One for each round; the last stands still. If nothing is chosen that moves the process, there is one."""
    questions = trials.questions
    is_steered = _is_steered(trials.problem)
    has_places_to_find = bool(questions.frontiers) or _starts_at_rest(trials)
    if not any(axis.foci for axis in fit.shape):
        middle = np.mean([start.point for start in trials.starts], axis=0)
        fit = graded(trials, fit, [Focus(*each) for each in zip(middle, np.ptp(fit.core, axis=0) / 4, strict=True)])
    for _ in range(_MOST_ROUNDS):
        guide = trials.solve(trials.sturdiest(fit)).snapshots if is_steered else None
        starts = _found_starts(trials, fit) if has_places_to_find else trials.starts
        placed = followed(trials, fit, starts, guide)
        yield placed
        if not (is_steered or has_places_to_find) or stands_still(fit, placed.fit):
            return
        fit = placed.fit


def followed(trials: Trials, fit: Fit, starts: list[Start], guide: Snapshots | None) -> Placed:
    problem = trials.problem_on(fit)
    box = problem.domain
    assert isinstance(box, Box)
    reach = reach_of(problem, starts, guide, np.where(box.is_infinite, [[-np.inf], [np.inf]], box.core))
    points = np.array([start.point for start in starts])
    usual, whole = (_ranges(reach, points, shares) for shares in (_USUAL, _ALL_BUT_RARE))
    core = np.clip(_with_tails(usual, whole), *_widened(usual, _MOST_TAIL))
    sides = np.ptp(box.core, axis=0)
    core = np.where(np.ptp(core, axis=0) > 0, core, box.core)
    if guide:
        core = np.clip(core, *_widened(box.core, _MOST_ZOOM / 2))
        core = core + np.outer([-0.5, 0.5], (sides / _MOST_ZOOM - np.ptp(core, axis=0)).clip(min=0))
    # Every probe must lie inside, and so must a line on which a frontier is sought.
    asked = _widened(_ranges(None, np.array([start.point for start in trials.starts]), ()), _ROOM / 10)
    core = np.where(box.is_infinite, [np.minimum(core[0], asked[0]), np.maximum(core[1], asked[1])], box.core)
    usual = np.clip(usual, *core)
    widths = np.ptp(usual, axis=0) / 2
    widths = np.where(widths > 0, widths, _IF_AT_REST * np.ptp(core, axis=0))
    if guide:
        before = [axis.foci[0].width if axis.foci else 0.0 for axis in fit.shape]
        widths = np.maximum(widths, np.divide(before, _MOST_ZOOM))
    process = [Focus(*each) for each in zip(usual.mean(axis=0).tolist(), widths.tolist(), strict=True)]
    return Placed(
        graded(trials, replace(fit, core=corners(core), bounds=corners(core)), process), starts, reach, process
    )


def _ranges(reach: Reach | None, points: Floats, shares: Sequence[float]) -> Floats:
    """Of the points (m, N), and of these quantiles: shape (2, N)."""
    if reach:
        points = np.vstack([points, np.transpose([reach.quantiles(axis, shares) for axis in range(points.shape[1])])])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _with_tails(usual: Floats, whole: Floats) -> Floats:
    """The `whole` range, and more in the measure of the graded cells. So a heavy tail gets the most room."""
    middle, width = usual.mean(axis=0), np.ptp(usual, axis=0) / 2
    cells = np.arcsinh(np.divide(whole - middle, width, out=np.zeros(whole.shape), where=width > 0))
    return np.asarray(middle + width * np.sinh((1 + _ROOM) * cells))


def _widened(bounds: Floats, share: float) -> Floats:
    return np.asarray(bounds + np.outer([-share, share], np.ptp(bounds, axis=0)))


def _is_steered(problem: Problem) -> bool:
    return bool(problem.impulses) or any(
        regime.rows_use(CONTROL) or any(jump.uses_controls and jump.move.to for jump in regime.jumps)
        for regime in problem.regimes
    )


def _starts_at_rest(trials: Trials) -> bool:
    """Whether a stationary distribution counts."""
    questions = trials.questions
    if trials.problem.is_stationary:
        return questions.has_means or bool(questions.settle)
    return bool(questions.initial and questions.initial.is_found_later)


def _found_starts(trials: Trials, fit: Fit) -> list[Start]:
    """With the places that only a trial can tell: a frontier, and the bulk of the long run."""
    questions = trials.questions
    solution = trials.solve(trials.sturdiest(fit)).solution
    others = {name: probe for name, probe in questions.probes.items() if name not in questions.frontiers}
    starts = replace(questions, probes=others).starts(trials.problem)
    for frontier in questions.frontiers.values():
        try:
            starts.append(frontier.place(solution))
        except UnanswerableError:  # a box that is far too wide may hide it
            starts += frontier.starts
    layer = -1 if trials.problem.is_stationary else 0
    mass = sum(own.distribution.mass[layer] for own in solution.regimes if own.distribution)
    if _starts_at_rest(trials) and np.any(mass):
        starts += map(Start, bulk_of(solution.mesh.points, np.asarray(mass)))
    return starts or trials.starts


def stands_still(before: Fit, after: Fit) -> bool:
    pairs = [(*each, np.ptp(each[0])) for each in zip(np.transpose(before.core), np.transpose(after.core), strict=True)]
    for old, new in zip(before.shape, after.shape, strict=True):
        if old.foci and new.foci:
            (at, width, _), (new_at, new_width, _) = old.foci[0], new.foci[0]
            pairs.append(([at - width, at + width], [new_at - new_width, new_at + new_width], 2 * width))
    return all(abs(np.subtract(old, new)).sum() <= (_STILL - 1) * min(size, np.ptp(new)) for old, new, size in pairs)


def graded(trials: Trials, fit: Fit, process: Sequence[Focus], features: Mapping[int, Features] | None = None) -> Fit:
    """An axis that the user has graded stays so."""
    shape = list(fit.shape)
    for axis in fit.refined:
        foci, anchors = (features or {}).get(axis, Features())
        foci = process[axis], *foci
        if fit.steps.is_explicit:
            least = _WIDEST_EXPLICIT * (fit.core[1][axis] - fit.core[0][axis])
            foci = (process[axis]._replace(width=max(process[axis].width, least)),)
            anchors = *anchors, float(trials.starts[0].point[axis])
        if not trials.brief.foci[axis]:
            shape[axis] = AxisShape(1.0, () if trials.problem.domain.periodic[axis] else foci, 0, anchors)
    return replace(fit, shape=tuple(shape))
