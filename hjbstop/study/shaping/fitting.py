"""The order of the trials: where the process goes, where u is singular, the far field, and then the counts of cells."""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hjbstop.answers.answered import Answered
from hjbstop.answers.distribution import bulk_of
from hjbstop.answers.probes.point import Point
from hjbstop.answers.readings import Calibrated
from hjbstop.base import limits
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, UnanswerableError, log
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.domains import Box
from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.problem.survey.motion import whole_cells
from hjbstop.problem.survey.reach import Reach, Start, any_controls, reach_of
from hjbstop.scheme.methods.auto import may_be_graded, quickest_steps
from hjbstop.scheme.methods.fit import Fit
from hjbstop.scheme.methods.stepping import BDF2, Stepping
from hjbstop.scheme.time.step_law import steps_for_swings
from hjbstop.spec.case import Case
from hjbstop.study.deadline import Deadline, OutOfTimeError
from hjbstop.study.shaping.balance import balanced
from hjbstop.study.shaping.decay import with_decay
from hjbstop.study.shaping.escape import escape_routes
from hjbstop.study.shaping.far_field import measured, widened
from hjbstop.study.shaping.far_walls import FarWall, far_walls, side_of, unfelt_parts
from hjbstop.study.shaping.foci import Feature, kinks, process_focus, resting_place, singularities
from hjbstop.study.shaping.trial import Trials, feedback_of, stopping_of

# By the number of refined axes: about the fewest cells that a trial can learn from, and those of the first level.
_TRIAL_N = 16, 96, 24, 12, 12, 8, 6
_FIRST_N = 12, 24, 12, 12, 12, 8, 6
_TRIAL_STEPS = 0.5  # of n
_FAR_FIELD_SHARE = 0.1  # of the tolerance
_FAR_FIELD_WITHOUT_TOLERANCE = 1e-6  # of the probes
_UPWIND_TIME = 0.02  # the share of its time that the process may spend where the drift outweighs the noise
_RESOLVED = 2  # cells of a trial, across the process's width; with fewer, its controls say little
_WIDEST_EXPLICIT = 0.1  # of the box: the least width of a focus, where the smallest cell sets the time step


def fit_of(case: Case, deadline: Deadline) -> Fit | None:
    """None if there is nothing to fit, or if a trial fails: the levels will then say why."""
    if not needs_fit(case):
        return None
    # A free edge may leave a controller no way to hold the state. A mirror far enough away does no harm.
    mirrors = (False, True)[: 1 + bool(case.problem.domain.infinite_parts())]
    first = case.options.stepping if case.options.method.on_lattice else quickest_steps(case.problem)
    steppings = (first, BDF2) if first.lacks and not case.has_own_stepping else (first,)
    for stepping, has_mirrors in product(steppings, mirrors):
        fitting = _Fitting(case, deadline, stepping, has_mirrors)
        try:
            with np.errstate(all="ignore"):
                if case.questions.constants:
                    with suppress(UnanswerableError):  # the first box may be too small to tell, so the levels decide
                        fitting = _Fitting(case, deadline, stepping, has_mirrors, fitting.calibrate())
                return fitting.fit()
        except OutOfTimeError:
            log.debug("the trials have had their share of the time")
            return fitting.so_far
        except UnanswerableError:  # the levels will say so, unless the trial was only too coarse
            return fitting.so_far
        except (InputError, RunError) as error:
            log.debug("a trial failed: %s", error)
    return None


def cut_off_of(case: Case, calibrated: Calibrated | None, deadline: Deadline) -> Fit | None:
    """For a box that is solved as it stands. What its walls do to the probes hardly depends on the method."""
    box = case.problem.domain
    if not isinstance(box, Box) or box.dimension > limits.LATTICE_DIMENSION:
        return None
    with suppress(InputError, RunError), np.errstate(all="ignore"):
        return _Fitting(case, deadline, quickest_steps(case.problem), calibrated=calibrated).cut_off()
    return None


def needs_fit(case: Case) -> bool:
    """Probes say what the mesh is for. Where the error is measured at all nodes, those should be evenly spread."""
    problem = case.problem
    box = problem.domain
    if not (isinstance(box, Box) and problem.notation.has_coordinates and may_be_graded(problem)):
        return False
    if box.is_infinite.any():
        return case.is_auto or case.options.method.on_lattice
    return case.is_auto and bool(case.probes) and bool(case.tolerance or not problem.exact)


def sturdier(case: Case) -> Fit | None:
    """What to try when a level of the case's fit has failed."""
    fit = case.fit
    assert fit
    if fit.steps.lacks and not case.has_own_stepping:
        return replace(fit, stepping=BDF2.name)
    has_plainer = fit.is_high_order and "transport" not in case.spec and not fit.steps.is_explicit
    return replace(fit, is_high_order=False) if has_plainer else None


def _plainest(fit: Fit) -> Fit:
    """Upwind differences are the surest on a coarse mesh, and their solves leave no noise of an iteration."""
    return fit if fit.steps.is_explicit else replace(fit, is_high_order=False)


class _Fitting:
    def __init__(
        self,
        case: Case,
        deadline: Deadline,
        stepping: Stepping,
        has_mirrors: bool = False,
        calibrated: Calibrated | None = None,
    ) -> None:
        self._case = case
        self._stepping = stepping
        self._has_mirrors = has_mirrors
        self._latest: Fit | None = None
        self._calibrated = calibrated
        self._problem, questions = case.problem, case.questions
        if calibrated:
            self._problem, questions = questions.at(case.problem, calibrated.values)
        self._starts = questions.starts(self._problem) or case.starts
        stand_ins = {f"u{k}": Point(start.point, start.regime + 1) for k, start in enumerate(self._starts)}
        self._trials = Trials(
            self._problem, replace(questions, probes=questions.probes or stand_ins), deadline, calibrated
        )

    def calibrate(self) -> Calibrated:
        """Roughly, so that the mesh can be fitted to those constants."""
        fit = self._first_fit()
        if self._refined:
            self._latest = fit = self._graded(fit, self._follow(fit)[1], {})
        return self._trials.calibrate(_plainest(fit))

    def _first_fit(self) -> Fit:
        fit = self._even_fit()
        routes = escape_routes(self._problem, self._starts[0].point)
        movable_routes = [part for part in routes if side_of(self._problem, part)[0] in self._refined]
        infinite = self._problem.domain.infinite_parts()
        return replace(fit, exits=tuple(part for part in movable_routes if self._moves_free_edges or part in infinite))

    @property
    def _moves_free_edges(self) -> bool:
        return bool(self._case.tolerance and self._case.is_auto)

    def fit(self) -> Fit:
        case = self._case
        fit = self._first_fit()
        if not self._refined:
            return with_decay(self._trials, fit, case.has_own_stepping)
        reach, process = self._follow(fit)
        if starts := self._found_starts(self._graded(fit, process, {})):
            self._starts = starts
            reach, process = self._follow(fit)
        walls, features = self._walls_and_kinks(reach, process, only_infinite=not self._moves_free_edges)
        if self._moves_free_edges:
            fit = replace(fit, measured_parts=unfelt_parts(self._problem, reach))
        self._latest = fit = self._with_transport(self._graded(fit, process, features), reach)

        fit = with_decay(self._trials, fit, case.has_own_stepping)
        trial = self._trials.solve(fit)
        for axis in self._refined:
            features[axis] += singularities(self._problem, trial.snapshots, reach, self._starts, process, axis)
            features[axis] += resting_place(self._problem, trial.snapshots, process, axis)
        self._latest = fit = self._graded(fit, process, features)
        if movable := [wall for wall in walls if fit.shape[wall.axis].foci]:
            unanchored = _plainest(replace(fit, shape=tuple(own._replace(anchors=()) for own in fit.shape)))
            wide = widened(self._trials, unanchored, movable, self._slight_error(trial))
            self._latest = fit = replace(wide, shape=fit.shape, is_high_order=fit.is_high_order)
        widths = np.array([focus.width for focus in process])
        return self._for_levels(balanced(self._trials, fit, widths, has_own_steps=case.steps[0] is not None))

    @property
    def so_far(self) -> Fit | None:
        """What the trials had found when they were cut short."""
        return self._latest and self._for_levels(self._latest)

    def _for_levels(self, fit: Fit) -> Fit:
        return replace(fit, first_n=_FIRST_N[len(self._refined)])

    def cut_off(self) -> Fit:
        fit = self._even_fit()
        if not self._refined:
            return fit
        reach, process = self._follow(fit)
        walls, features = self._walls_and_kinks(reach, process, only_infinite=False)
        unanchored = {axis: [Feature(each.focus) for each in own] for axis, own in features.items()}
        fit = _plainest(self._graded(fit, process, unanchored))
        fit = replace(fit, measured_parts=unfelt_parts(self._problem, reach))
        if not walls:
            return fit
        return measured(self._trials, fit, walls, self._slight_error(self._trials.solve(fit)))

    def _found_starts(self, fit: Fit) -> list[Start]:
        """With the places that only a trial can tell: a frontier, and the bulk of the long run. Or else none."""
        questions = self._trials.questions
        has_long_run = questions.has_means and self._problem.is_stationary
        if not (questions.frontiers or has_long_run):
            return []
        self._latest = fit
        solution = self._trials.solve(_plainest(fit)).solution
        others = {name: probe for name, probe in questions.probes.items() if name not in questions.frontiers}
        starts = replace(questions, probes=others).starts(self._problem)
        starts += [frontier.place(solution) for frontier in questions.frontiers.values()]
        mass = sum(own.distribution.mass[-1] for own in solution.regimes if own.distribution)
        if has_long_run and np.any(mass):
            starts += map(Start, bulk_of(solution.mesh.points, np.asarray(mass)))
        return starts

    def _walls_and_kinks(
        self, reach: Reach, process: list[Focus], only_infinite: bool
    ) -> tuple[list[FarWall], dict[int, list[Feature]]]:
        centre = np.array([focus.at for focus in process])
        walls = [wall for wall in far_walls(self._problem, reach, centre, only_infinite) if wall.axis in self._refined]
        features = {axis: kinks(self._problem, process, axis) for axis in self._refined}
        for wall in walls:
            features[wall.axis] += map(Feature, wall.approach(self._problem))
        return walls, features

    def _slight_error(self, trial: Answered) -> float:
        """Of cutting off the far field."""
        if self._case.tolerance:
            return _FAR_FIELD_SHARE * self._case.tolerance
        return _FAR_FIELD_WITHOUT_TOLERANCE * float(abs(self._trials.readings(trial)).max())

    def _even_fit(self) -> Fit:
        case = self._case
        problem = self._problem
        box = problem.domain
        assert isinstance(box, Box)
        points = np.array([start.point for start in self._starts])
        may_be_fixed = [not (case.foci[axis] or box.is_infinite[:, axis].any()) for axis in range(box.dimension)]
        fixed = [whole_cells(problem, axis, points) if may else 0 for axis, may in enumerate(may_be_fixed)]
        self._refined = [axis for axis, cells in enumerate(fixed) if not cells]
        n = _TRIAL_N[len(self._refined)]
        chooses_steps = self._stepping.order > 1 and not problem.is_stationary
        steps = max(_TRIAL_STEPS * n, steps_for_swings(problem, n)) if chooses_steps else 0.0
        return Fit(
            bounds=(tuple(box.lower.tolist()), tuple(box.upper.tolist())),
            shape=tuple(AxisShape(1.0, foci, cells) for foci, cells in zip(case.foci, fixed, strict=True)),
            stepping=self._stepping.name,
            is_high_order=case.options.is_high_order,
            first_n=n,
            step_share=math.ceil(steps) / n,
            has_mirrors=self._has_mirrors,
            constants=self._calibrated.values if self._calibrated else [],
            jacobian=self._calibrated.jacobian if self._calibrated else [],
        )

    def _follow(self, fit: Fit) -> tuple[Reach, list[Focus]]:
        """With the controls of a trial, if they matter; and again if that trial was too coarse where the paths went."""
        problem = self._problem
        is_steered = any(regime.rows_use(CONTROL) for regime in problem.regimes)
        sides = np.diff(problem.domain.core, axis=0)[0]
        process = [Focus(float(at), float(side / 2)) for at, side in zip(self._starts[0].point, sides, strict=True)]
        for _ in range(2):
            fit = _plainest(self._graded(fit, process, {}))
            trial = self._trials.solve(fit).snapshots if is_steered else None
            rules = (feedback_of(trial), stopping_of(trial)) if trial else (any_controls(problem), None)
            reach = reach_of(problem, self._starts, *rules)
            process = [process_focus(problem, reach, self._starts, axis) for axis in range(len(fit.shape))]
            centre, widths, _ = np.transpose(process)
            if not trial or (_RESOLVED * trial.mesh.cell_sides(centre[None])[0] <= 2 * widths)[self._refined].all():
                break
        return reach, process

    def _graded(self, fit: Fit, process: list[Focus], features: dict[int, list[Feature]]) -> Fit:
        """An axis that the user has graded stays so."""
        box = self._problem.domain
        shape = list(fit.shape)
        for axis in self._refined:
            own = features.get(axis, [])
            anchors = tuple(feature.focus.at for feature in own if feature.is_anchor)
            foci = (process[axis], *(feature.focus for feature in own))
            if fit.steps.is_explicit:
                least = _WIDEST_EXPLICIT * box.sides[axis]
                foci = tuple(focus._replace(width=max(focus.width, least)) for focus in foci[:1])
                anchors = tuple(start.point[axis] for start in self._starts[:1])
            if not self._case.foci[axis]:
                shape[axis] = AxisShape(1.0, () if box.periodic[axis] else foci, 0, tuple(map(float, anchors)))
        return replace(fit, shape=tuple(shape))

    def _is_stepping_fixed(self, fit: Fit) -> bool:
        """Explicit steps were chosen for their transport, or by a user who wants a monotone method."""
        return fit.steps.is_monotone and not self._problem.is_stationary

    def _with_transport(self, fit: Fit, reach: Reach) -> Fit:
        """Of high order if the process spends time where the drift outweighs the noise, on the levels that count."""
        if "transport" in self._case.spec or not self._case.is_auto or self._is_stepping_fixed(fit):
            return fit
        mesh = fit.options(self._problem).mesh(self._problem, 3 * fit.first_n)
        assert isinstance(mesh, Lattice)
        cells: Floats = mesh.cell_sides(mesh.domain.within_bounds(reach.points.T)).T
        is_upwind = (abs(reach.drift) * cells > reach.variances).any(axis=0)
        return replace(fit, is_high_order=bool(reach.weights[is_upwind].sum() > _UPWIND_TIME * reach.weights.sum()))
