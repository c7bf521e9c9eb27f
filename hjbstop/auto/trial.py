"""Coarse solves of a case, on a mesh that is being tried."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.calibration.solver import calibrate
from hjbstop.answers.probes.point import Point
from hjbstop.answers.readings import Calibrated, readings
from hjbstop.auto.brief import Brief
from hjbstop.auto.fit import Fit
from hjbstop.base.arrays import Floats
from hjbstop.geometry.meshes.shape import shaped_cells
from hjbstop.problem.problem import Problem
from hjbstop.scheme.methods.stepping import BDF2, IMPLICIT

_CELLS = 12, 48, 24, 12, 8, 8, 6  # by the number of refined axes: about the fewest that a trial can learn from
_KEPT = np.array([0, 0.2, 0.5, 0.7, 0.9, 0.97])  # of the horizon: the layers from which paths take their controls
_ROUGHLY = 1e-3  # of the range of a calibrated constant
LEAST_STEPS_IN_A_LEG = 2


class Trial(NamedTuple):
    fit: Fit
    cells: tuple[int, ...]
    steps: int | None = None  # in place of those of the fit


def trial_n(fit: Fit) -> int:
    return _CELLS[len(fit.refined)]


def trial_of(fit: Fit) -> Trial:
    cells = shaped_cells(fit.shape, trial_n(fit))
    assert isinstance(cells, tuple)
    return Trial(fit, cells)


class Trials:
    """With `calibrated`, the problem has those constants, and a reading is what the calibration would make of it.

    Without probes, u at the starts stands in for them. `watch` may end a trial by raising.
    """

    def __init__(self, brief: Brief, watch: Callable[[], None], calibrated: Calibrated | None = None) -> None:
        self.brief = brief
        self.calibrated = calibrated
        self._watch = watch
        self.problem, questions = brief.problem, brief.questions
        if calibrated:
            self.problem, questions = questions.at(brief.problem, calibrated.values)
        self.starts = questions.starts(self.problem) or brief.starts
        stand_ins = {f"u{k}": Point(start.point, start.regime + 1) for k, start in enumerate(self.starts)}
        self.questions = replace(questions, probes=questions.probes or stand_ins)
        self._settles = False
        self._problems: dict[object, Problem] = {}
        self._solved: dict[object, Answered] = {}
        self.times = [0.0] if self.problem.is_stationary else (self.problem.horizon * _KEPT).tolist()

    @contextmanager
    def settling(self) -> Iterator[None]:
        """Inside, each trial finds its own equilibrium, if there is any. Elsewhere the first one serves for all."""
        self._settles = bool(self.questions.settle)
        try:
            yield
        finally:
            self._settles = False

    def sturdiest(self, fit: Fit) -> Fit:
        """For a box that may be far off. Long steps of BDF2 overshoot, and an unbounded control runs away with that."""
        is_delicate = fit.steps == BDF2 and self.problem.controls.unbounded
        return replace(fit.plainest, stepping=IMPLICIT.name) if is_delicate else fit.plainest

    def solve(self, trial: Fit | Trial) -> Answered:
        fit, cells, steps = trial = trial_of(trial) if isinstance(trial, Fit) else trial
        key = (
            fit.bounds,
            fit.core,
            fit.mirrors,
            fit.shape,
            fit.stepping,
            fit.is_high_order,
            fit.decay,
            fit.step_share,
            cells,
            steps,
            self._settles,
        )
        if key not in self._solved:
            self._solved[key] = answer(self.problem_on(fit), self.questions, self._setting(trial))
        return self._solved[key]

    def readings(self, trial: Fit | Trial, offset: Floats | None = None) -> Floats:
        return readings(self.solve(trial), self.calibrated, offset)

    def allowed(self, trial: Fit | Trial) -> Floats | None:
        """The error that each probe may have. One with a target is of no account."""
        if not (tolerance := self.brief.tolerance):
            return None
        values = dict(zip(self.questions.probes, self.readings(trial).tolist(), strict=True))
        is_wanted = np.isin(list(values), self.questions.wanted)
        return np.where(is_wanted, tolerance.allowed(values), np.inf).clip(min=np.finfo(float).tiny)

    def calibrate(self, fit: Fit) -> Calibrated:
        return calibrate(self.problem_on(fit), self.questions, self._setting(trial_of(fit)), None, _ROUGHLY)[1]

    def problem_on(self, fit: Fit) -> Problem:
        if (key := (fit.bounds, fit.core, fit.mirrors, fit.exits)) not in self._problems:
            self._problems[key] = fit.applied_to(self.problem)
        return self._problems[key]

    def _setting(self, trial: Trial) -> Setting:
        n = trial_n(trial.fit)
        options = trial.fit.options(self.problem_on(trial.fit)).with_cells(trial.cells, n)
        options = replace(options, unit=n // LEAST_STEPS_IN_A_LEG)
        steps = None if self.problem.is_stationary else trial.steps
        setting = Setting(options, n, steps, self.times, on_progress=lambda _: self._watch())
        return replace(setting, tolerance=self.brief.tolerance, roughness=0.0 if self._settles else 1.0)
