"""Coarse solves of a case, on a mesh that is being tried."""

import numpy as np

from hjbstop.answers.answered import Answered, Setting
from hjbstop.answers.calibration.solver import calibrate
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated, readings
from hjbstop.base.arrays import Flags, Floats
from hjbstop.geometry.meshes.shape import shaped_cells
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.reach import Feedback, Stopping
from hjbstop.scheme.methods.fit import Fit
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.deadline import Deadline

_KEPT = np.array([0, 0.2, 0.5, 0.7, 0.9, 0.97])  # of the horizon: the layers from which paths take their controls
_ROUGHLY = 1e-3  # of the range of a calibrated constant


class Trials:
    """With `calibrated`, the problem has those constants, and a reading is what the calibration would make of it."""

    def __init__(
        self, problem: Problem, questions: Questions, deadline: Deadline, calibrated: Calibrated | None = None
    ) -> None:
        self.problem = problem
        self.questions = questions
        self._deadline = deadline
        self._calibrated = calibrated
        self._problems: dict[object, Problem] = {}
        self._solved: dict[object, Answered] = {}
        self.times = [0.0] if problem.is_stationary else (problem.horizon * _KEPT).tolist()

    def solve(self, fit: Fit, cells: tuple[int, ...] | None = None, steps: int | None = None) -> Answered:
        """By default on the first level of the fit."""
        scheme = fit.stepping, fit.is_high_order, fit.decay
        key = fit.bounds, fit.shape, scheme, cells or first_cells(fit), steps or fit.step_share
        if key not in self._solved:
            self._solved[key] = Answered(self._widened(fit), self.questions, self._setting(fit, cells, steps))
        return self._solved[key]

    def steps(self, fit: Fit, cells: tuple[int, ...] | None = None) -> int:
        """That such a solve takes; without those that the times of probes add."""
        outcome = self.solve(fit, cells).outcome
        return (
            outcome.nominal.steps if len(self.questions.times(self.problem)) > 1 and fit.step_share else outcome.updates
        )

    def readings(self, trial: Answered, offset: Floats | None = None) -> Floats:
        return readings(trial, self._calibrated, offset)

    def calibrate(self, fit: Fit) -> Calibrated:
        return calibrate(self._widened(fit), self.questions, self._setting(fit), None, _ROUGHLY)[1]

    def _widened(self, fit: Fit) -> Problem:
        if fit.bounds not in self._problems:
            self._problems[fit.bounds] = fit.widened(self.problem)
        return self._problems[fit.bounds]

    def _setting(self, fit: Fit, cells: tuple[int, ...] | None = None, steps: int | None = None) -> Setting:
        options = fit.options(self._widened(fit)).with_cells(cells or first_cells(fit), fit.first_n)
        steps = None if self.problem.is_stationary else steps
        return Setting(options, fit.first_n, steps, self.times, on_progress=lambda _: self._deadline.require_time())


def first_cells(fit: Fit) -> tuple[int, ...]:
    cells = shaped_cells(fit.shape, fit.first_n)
    assert isinstance(cells, tuple)
    return cells


def feedback_of(snapshots: Snapshots) -> Feedback:
    """The controls of the nearest node and layer."""
    mesh = snapshots.mesh

    def feedback(regime: int, t: float, points: Floats) -> Floats:
        own = snapshots.regimes[regime]
        nodes, weights = mesh.scheme_weights(np.ascontiguousarray(points))
        controls = own.controls[own.policy[abs(own.times - t).argmin(), nodes]]
        if is_inner is not None:
            weights = weights + (weights > 0) * is_inner[nodes]  # no control is chosen where there are data
        return np.asarray(controls[np.arange(len(points)), weights.argmax(axis=1)])

    is_inner = mesh.part < 0 if len(mesh.boundary) else None
    return feedback


def stopping_of(snapshots: Snapshots) -> Stopping | None:
    """Likewise. None without an obstacle."""

    def stopping(regime: int, t: float, points: Floats) -> Flags:
        own = snapshots.regimes[regime]
        assert own.stopping is not None
        nodes, weights = snapshots.mesh.scheme_weights(np.ascontiguousarray(points))
        nearest = nodes[np.arange(len(points)), weights.argmax(axis=1)]
        return np.asarray(own.stopping[abs(own.times - t).argmin(), nearest])

    return None if snapshots.stopping is None else stopping
