"""Solves of one level at chosen values of the constants, which are given as shares of the way through each range."""

from dataclasses import dataclass

import numpy as np

from hjbstop.answers.answered import Answered, Setting, answer
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated, misses, outputs
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, UnanswerableError
from hjbstop.base.text import listed
from hjbstop.problem.problem import Problem

KEY = ("calibrate",)
_FIRST_STEP = 1e-3  # of each range, for a Jacobian
_FLAT = 1e-7  # of a probe: if a whole range would change it by less, it determines nothing


@dataclass(frozen=True)
class Trial:
    shares: Floats
    answered: Answered
    outputs: Floats
    misses: Floats  # of the targets

    @property
    def targets(self) -> Floats:
        return self.outputs[len(self.answered.questions.probes) :]

    def constants(self, digits: int = 6) -> str:
        """As `vol = 0.1, r = 0.05`."""
        named = zip(self.answered.questions.probes, self.outputs[: len(self.shares)], strict=False)
        return ", ".join(f"{name} = {value:.{digits}g}" for name, value in named)

    def __str__(self) -> str:
        """As `price = 3.1 (not 5) at vol = 0.1`."""
        pairs = zip(self.answered.questions.probes.items(), self.outputs, strict=False)
        met = [f"{name} = {x:.6g} (not {probe.target:.6g})" for (name, probe), x in pairs if probe.target is not None]
        return f"{', '.join(met)} at {self.constants()}"


class Trials:
    """A Jacobian is that of a trial's `outputs` by the shares."""

    def __init__(self, problem: Problem, questions: Questions, setting: Setting) -> None:
        self._problem = problem
        self._questions = questions
        self._setting = setting
        self._lowest = np.array([constant.lowest for constant in questions.constants])
        self.ranges = np.array([constant.highest for constant in questions.constants]) - self._lowest
        self._last: Trial | None = None

    @property
    def caveat(self) -> str:
        """For a target that seems out of reach."""
        names = [name for name, table in self._problem.tables.items() if not table.outside]
        return f". That is with {listed(names)} constant beyond the file's grid; see `outside`" if names else ""

    def shares_of(self, values: list[float]) -> Floats:
        return np.asarray((values - self._lowest) / self.ranges)

    def at(self, shares: Floats) -> Trial:
        """A failure says at which values it came."""
        if not (self._last and np.array_equal(shares, self._last.shares)):
            values = (self._lowest + self.ranges * shares).tolist()
            try:
                problem, questions = self._questions.at(self._problem, values)
                guess = self._last.answered.guess if self._last else None
                answered = answer(problem, questions, self._setting, guess)
                found = outputs(answered)
            except InputError as error:
                raise type(error)(f"{error.cause} {self._with(values)}", error.key, error.place) from None
            except RunError as error:
                raise RunError(f"{error} {self._with(values)}") from None
            self._last = Trial(shares.copy(), answered, found, misses(questions, found))
        if not np.isfinite(self._last.misses).all():
            raise RunError(f"a probe with a target is not finite: {self._last}")
        return self._last

    def _with(self, values: list[float]) -> str:
        named = zip(self._questions.constants, values, strict=True)
        return "(with " + ", ".join(f"{constant.name} = {value:.6g}" for constant, value in named) + ")"

    def jacobian(self, trial: Trial) -> Floats:
        steps = np.where(trial.shares < 0.5, _FIRST_STEP, -_FIRST_STEP)
        return np.column_stack([change(trial, self.at(trial.shares + step)) for step in np.diag(steps)]) / steps

    def slopes(self, jacobian: Floats) -> Floats:
        """Its part that is of the misses."""
        return misses(self._questions, jacobian)

    def newton_step(self, trial: Trial, jacobian: Floats) -> Floats | None:
        """None if the targets hardly move along some direction."""
        slopes = self.slopes(jacobian)
        sizes = np.maximum(abs(slopes).max(axis=1), abs(trial.targets))
        if not sizes.all() or np.linalg.svd(slopes / sizes[:, None], compute_uv=False).min() < _FLAT:
            return None
        return np.asarray(-np.linalg.solve(slopes, trial.misses))

    def undetermined(self, trial: Trial) -> UnanswerableError:
        names = listed([constant.name for constant in self._questions.constants])
        cause = f"the targets do not determine {names}: near {trial.constants()}, other values meet them as well"
        return UnanswerableError(cause, KEY)

    def calibrated(self, trial: Trial, jacobian: Floats, error: float) -> Calibrated:
        values = self._lowest + self.ranges * trial.shares
        return Calibrated(values.tolist(), (jacobian / self.ranges).tolist(), error)


def change(before: Trial, after: Trial) -> Floats:
    """Of the outputs. One that is infinite has none."""
    return np.asarray(np.nan_to_num(after.outputs - before.outputs, posinf=0.0, neginf=0.0))
