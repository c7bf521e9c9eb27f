"""The order of the trials: where the process goes, where u is singular, the far field, and then the counts of cells."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hjbstop.answers.readings import Calibrated
from hjbstop.auto.balance import balanced, with_enough_steps
from hjbstop.auto.brief import Brief
from hjbstop.auto.choice import may_be_graded, quickest_steps
from hjbstop.auto.decay import with_decay
from hjbstop.auto.far.escape import escape_routes
from hjbstop.auto.far.field import measured, widened
from hjbstop.auto.far.walls import FarWall, far_walls, side_of, unfelt_parts
from hjbstop.auto.fit import Fit, corners
from hjbstop.auto.foci import even_in_the_noise, of_the_data, of_the_solution
from hjbstop.auto.ladder import unit_for
from hjbstop.auto.placing import Features, Placed, followed, graded, placements, stands_still
from hjbstop.auto.trial import LEAST_STEPS_IN_A_LEG, Trials, trial_n
from hjbstop.base import limits
from hjbstop.base.arrays import round_up
from hjbstop.base.errors import InputError, OutOfTimeError, RunError, UnanswerableError, log
from hjbstop.base.heartbeat import listening
from hjbstop.expr.tree import CONTROL
from hjbstop.geometry.domains import Box
from hjbstop.geometry.meshes.graded import Focus, graded_ticks
from hjbstop.geometry.meshes.shape import AxisShape
from hjbstop.problem.survey.breaks import time_breaks
from hjbstop.problem.survey.crossing import cut_off_parts
from hjbstop.problem.survey.motion import whole_cells
from hjbstop.scheme.methods.stepping import BDF2, Stepping
from hjbstop.scheme.time.step_law import steps_for_swings

_TRIAL_STEPS = 0.5  # of n
_UPWIND_TIME = 0.02  # the share of its time that the process may spend where the drift outweighs the noise
_TELLING_LEVEL = 6  # units: the cells for which that is judged

Watch = Callable[[], None]


def needs_fit(brief: Brief) -> bool:
    box = brief.problem.domain
    return (
        isinstance(box, Box) and brief.problem.notation.has_coordinates and bool(box.infinite_parts() or _shapes(brief))
    )


def _shapes(brief: Brief) -> bool:
    """Probes say what the mesh is for. Where the error is measured at all nodes, those should be evenly spread."""
    box = brief.problem.domain
    if box.dimension > limits.LATTICE_DIMENSION:
        return False
    if box.infinite_parts():
        return brief.is_auto or brief.options.method.on_lattice
    return brief.is_auto and bool(brief.questions.probes) and bool(brief.tolerance or not brief.problem.exact)


def fit_of(brief: Brief, watch: Watch, neighbour: Fit | None = None, is_rough: bool = False) -> Fit:
    """As far as the trials get. If they fail, it gives the box alone, and the levels will say why.

    They start from the fit of a `neighbour` in a sweep, and keep its counts if the process goes where that one did.
    """
    # A free edge may leave a controller no way to hold the state. A mirror far enough away does no harm.
    infinite = brief.problem.domain.infinite_parts()
    far = tuple(sorted({*infinite, *(cut_off_parts(brief.problem) if brief.moves_free_edges else ())}))
    first = brief.options.stepping if brief.options.method.on_lattice else quickest_steps(brief.problem)
    steppings = (first, BDF2) if first.lacks and not brief.has_own_stepping else (first,)
    with np.errstate(all="ignore"):
        for stepping, mirrors in (
            product(steppings, dict.fromkeys([(), tuple(infinite), far])) if _shapes(brief) else ()
        ):
            fitting = _Fitting(Trials(brief, watch), stepping, mirrors, is_rough)
            try:
                with listening(watch):
                    fitting.complete(watch, neighbour)
            except OutOfTimeError:
                log.debug("the trials have had their share of the time")
            except UnanswerableError:
                pass  # the levels will say so, unless the trial was only too coarse
            except (InputError, RunError) as error:
                log.debug("a trial failed: %s", error)
                continue
            if set(mirrors) <= {*infinite, *fitting.fit.measured_parts}:
                return fitting.for_the_levels()
        return _Fitting(Trials(brief, watch), first, is_rough=is_rough).unguided().box_alone


def cut_off_of(brief: Brief, fit: Fit | None, calibrated: Calibrated | None, watch: Watch) -> Fit | None:
    """For a box that is solved as it stands. What its walls do to the probes hardly depends on the method."""
    box = brief.problem.domain
    if not isinstance(box, Box) or box.dimension > limits.LATTICE_DIMENSION:
        return None
    with suppress(InputError, RunError), np.errstate(all="ignore"), listening(watch):
        return _Fitting(Trials(brief, watch, calibrated), quickest_steps(brief.problem)).cut_off(fit)
    return None


def sturdier(brief: Brief, fit: Fit) -> Fit:
    """What to try when a level of this fit has failed."""
    if fit.steps.lacks and not brief.has_own_stepping:
        return replace(fit, stepping=BDF2.name)
    has_plainer = fit.is_high_order and not (brief.has_own_transport or fit.steps.is_explicit)
    return replace(fit, is_high_order=False) if has_plainer else fit.box_alone


class _Fitting:
    """Each stage improves `fit`, so that there is one whenever the time runs out."""

    def __init__(
        self, trials: Trials, stepping: Stepping, mirrors: tuple[int, ...] = (), is_rough: bool = False
    ) -> None:
        self._trials = trials
        self._brief = brief = trials.brief
        problem = trials.problem
        box = problem.domain
        assert isinstance(box, Box)
        points = np.array([start.point for start in trials.starts])
        may_be_fixed = [not (brief.foci[axis] or box.is_infinite[:, axis].any()) for axis in range(box.dimension)]
        fixed = [whole_cells(problem, axis, points) if may else 0 for axis, may in enumerate(may_be_fixed)]
        shape = tuple(AxisShape(1.0, foci, cells) for foci, cells in zip(brief.foci, fixed, strict=True))
        bounds = corners([box.lower, box.upper])
        is_high_order = brief.options.is_high_order
        self.fit = Fit(bounds, bounds, shape, stepping.name, is_high_order, mirrors=mirrors, is_rough=is_rough)

    def unguided(self) -> Fit:
        return followed(self._trials, self.fit, self._trials.starts, None).fit

    def complete(self, watch: Watch, neighbour: Fit | None) -> None:
        brief = self._brief
        self.fit = replace(self._with_trial_steps(self.fit), exits=self._exits())
        if not self.fit.refined:
            self.fit = with_decay(self._trials, self.fit)
            return
        is_alike = neighbour is not None and self._start_from(neighbour)
        if self.fit.is_rough:
            self.fit = self.fit if brief.has_own_transport else self.fit.plainest
            if brief.problem.domain.infinite_parts():
                self._place()
            return
        placed = self._place()
        if brief.questions.constants:
            with suppress(UnanswerableError):  # a trial may be too coarse to tell, so the levels decide
                self._trials = Trials(brief, watch, self._trials.calibrate(self._trials.sturdiest(self.fit)))
                placed = self._place()
        trials = self._trials
        if not may_be_graded(trials.problem):
            self.fit = even_in_the_noise(trials.problem_on(self.fit), placed)
            return
        walls, features = self._walls_and_features(placed, only_infinite=not brief.moves_free_edges)
        if brief.moves_free_edges:
            self.fit = replace(self.fit, measured_parts=unfelt_parts(trials.problem_on(self.fit), placed.reach))
        self.fit = graded(trials, self.fit, placed.process, features)
        self.fit = self._with_transport(placed)
        self.fit = with_enough_steps(trials, self.fit)
        self.fit = with_decay(trials, self.fit)
        solved = trials.solve(self.fit)
        for axis, (foci, anchors) in features.items():
            more = of_the_solution(solved.problem, solved.snapshots, placed, axis)
            features[axis] = Features(foci + more.foci, anchors + more.anchors)
        self.fit = graded(trials, self.fit, placed.process, features)
        if movable := [wall for wall in walls if self.fit.shape[wall.axis].foci]:
            with trials.settling():
                self.fit = widened(trials, self.fit, movable)
        if neighbour and is_alike and stands_still(neighbour, self.fit):
            shape = tuple(
                own._replace(share=other.share) for own, other in zip(self.fit.shape, neighbour.shape, strict=True)
            )
            self.fit = replace(self.fit, shape=shape, step_share=neighbour.step_share)
        else:
            self.fit = balanced(trials, self.fit, placed.widths)

    def for_the_levels(self) -> Fit:
        fit = self.fit
        unit = unit_for(len(fit.refined))
        values, jacobian, _ = self._trials.calibrated or Calibrated([], [])
        return replace(fit, step_share=round_up(fit.step_share * unit) / unit, constants=values, jacobian=jacobian)

    def cut_off(self, solved_on: Fit | None) -> Fit:
        own = replace(self.fit, core=solved_on.core, bounds=solved_on.bounds) if solved_on else self.fit
        self.fit = own = self._with_trial_steps(own)
        if not own.refined:
            return own
        placed = self._place()
        self.fit = own
        walls, features = self._walls_and_features(placed, only_infinite=False)
        fit = graded(self._trials, own, placed.process, features)
        fit = replace(fit, measured_parts=unfelt_parts(self._trials.problem_on(fit), placed.reach))
        with self._trials.settling():
            return measured(self._trials, fit, walls) if walls else fit

    def _start_from(self, neighbour: Fit) -> bool:
        """Whether it can: the neighbour has the same axes, and the same finite sides."""
        box = self._trials.problem.domain
        assert isinstance(box, Box)
        fit = self.fit
        if [axis.fixed_cells for axis in neighbour.shape] != [axis.fixed_cells for axis in fit.shape]:
            return False
        lower, upper = core = np.array(neighbour.core)
        holds_the_starts = all(((lower <= point) & (point <= upper)).all() for point, _ in self._trials.starts)
        if not (holds_the_starts and (box.is_infinite | (core == fit.core)).all()):
            return False
        process = [axis.foci[0] if axis.foci else Focus(0.0, 1.0) for axis in neighbour.shape]
        self.fit = graded(self._trials, replace(fit, core=neighbour.core, bounds=neighbour.core), process)
        return neighbour.stepping == fit.stepping

    def _place(self) -> Placed:
        for placed in placements(self._trials, self.fit):
            self.fit = placed.fit
            log.debug("the process goes within %s", self.fit.box)
        return placed

    def _with_trial_steps(self, fit: Fit) -> Fit:
        problem = self._trials.problem
        if fit.steps.order == 1 or problem.is_stationary:
            return fit
        n = trial_n(fit)
        legs = len(time_breaks(problem)) + sum(len(date.times) for date in problem.dates)
        steps = max(_TRIAL_STEPS * n, steps_for_swings(problem, n), LEAST_STEPS_IN_A_LEG * legs)
        return replace(fit, step_share=math.ceil(steps) / n)

    def _exits(self) -> tuple[int, ...]:
        problem = self._trials.problem
        return tuple(
            part
            for part in escape_routes(problem, self._trials.starts[0].point)
            if side_of(problem, part)[0] in self.fit.refined
            and (self._brief.moves_free_edges or part in problem.domain.infinite_parts())
        )

    def _walls_and_features(self, placed: Placed, only_infinite: bool) -> tuple[list[FarWall], dict[int, Features]]:
        problem = self._trials.problem_on(replace(self.fit, mirrors=(), exits=()))
        walls = far_walls(problem, placed.reach, placed.centre, only_infinite)
        walls = [wall for wall in walls if wall.axis in self.fit.refined]
        features = {axis: of_the_data(problem, placed, axis) for axis in self.fit.refined}
        for frontier, axis in product(self._trials.questions.frontiers.values(), self.fit.refined):
            own, ends = features[axis], frontier.ends[:, axis]
            if 0 < np.ptp(ends) < placed.widths[axis]:
                features[axis] = own._replace(foci=(*own.foci, Focus(float(ends.mean()), float(np.ptp(ends) / 2))))
        for wall in walls:
            own = features[wall.axis]
            features[wall.axis] = own._replace(foci=own.foci + wall.approach(problem))
        return walls, features

    def _with_transport(self, placed: Placed) -> Fit:
        """Of high order if the process spends time where the drift outweighs the noise, on the levels that count."""
        fit, brief, reach = self.fit, self._brief, placed.reach
        is_fixed = fit.steps.is_monotone and not brief.problem.is_stationary  # by the transport, or by the user
        if brief.has_own_transport or not brief.is_auto or is_fixed:
            return fit
        is_upwind = np.zeros(len(reach.weights), bool)
        for axis in fit.refined:
            # A control of the noise takes as much of it as the trial's upwind differences would add anyway.
            is_steered = any(entry.node.uses & CONTROL for entry in brief.problem.sigma[axis])
            n = trial_n(fit) // 2 if is_steered else _TELLING_LEVEL * unit_for(len(fit.refined))
            ticks = graded_ticks(fit.shape[axis].foci, fit.bounds[0][axis], fit.bounds[1][axis], n)
            cells = np.interp(reach.points[axis], (ticks[1:] + ticks[:-1]) / 2, np.diff(ticks))
            is_upwind |= abs(reach.drift[axis]) * cells > reach.variances[axis]
        if not brief.problem.notation.controls:  # the differences on a wall are then of second order anyway
            is_upwind &= ~(reach.points[..., None] == np.transpose(fit.bounds)[:, None]).any(axis=(0, 2))
        return replace(fit, is_high_order=bool(reach.weights[is_upwind].sum() > _UPWIND_TIME * reach.weights.sum()))
