"""Finding the constants at which some probes meet their targets, on one level.

Broyden's method starts from what a coarser level found, and mostly needs two solves. Where it fails, SciPy's bracketing
or least squares take over, and they also tell whether the targets can be reached at all.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hjbstop.answers.answered import Answered, Setting
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated, misses, outputs
from hjbstop.answers.variation import value_of
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError, UnanswerableError
from hjbstop.base.jit import load
from hjbstop.base.text import listed
from hjbstop.problem.problem import Problem

_KEY = ("calibrate",)
_ACCURACY = 1e-4  # times h^2 times each range: far below a level's own error, so that it can be extrapolated
_ROUNDING = 1e-11  # of each range
_FIRST_STEP = 1e-3  # of each range, for a first Jacobian
_MOST_STEPS = 12
_HALVINGS = 3  # of a step to constants for which there is no solution
_SCAN = np.linspace(0, 1, 9)
_FLAT = 1e-7  # of a probe: if a whole range would change it by less, it determines nothing
_MET = 1e-4  # of the range, as the last step of Newton's: for more, a least square is no root


@dataclass(frozen=True)
class _Trial:
    shares: Floats  # of the way through each range
    answered: Answered
    outputs: Floats


def calibrate(
    problem: Problem, questions: Questions, setting: Setting, start: Calibrated | None, accuracy: float | None = None
) -> tuple[Answered, Calibrated]:
    """The `accuracy` is a share of each range. By default it suits the level."""
    accuracy = accuracy or max(_ACCURACY / float(np.max(setting.n)) ** 2, _ROUNDING)
    return _Calibration(problem, questions, setting, accuracy).solve(start)


class _Calibration:
    """It works in shares of each range."""

    def __init__(self, problem: Problem, questions: Questions, setting: Setting, accuracy: float) -> None:
        self._problem = problem
        self._questions = questions
        self._setting = setting
        self._accuracy = accuracy
        self._lowest = np.array([constant.lowest for constant in questions.constants])
        self._ranges = np.array([constant.highest for constant in questions.constants]) - self._lowest
        self._last: _Trial | None = None

    def solve(self, start: Calibrated | None) -> tuple[Answered, Calibrated]:
        values = start.values if start else [value_of(self._problem, each.name) for each in self._questions.constants]
        shares = (values - self._lowest) / self._ranges
        shares = shares.clip(0, 1) if start else np.where((shares >= 0) & (shares <= 1), shares, 0.5)
        with suppress(InputError, RunError, np.linalg.LinAlgError):
            trial = self._try(shares)
            jacobian = np.array(start.jacobian) * self._ranges if start else self._jacobian(trial)
            if found := self._by_broyden(trial, jacobian):
                return found
        trial = self._try(self._by_bracketing() if len(shares) == 1 else self._by_least_squares(shares))
        jacobian = self._jacobian(trial)
        self._require_determined(trial, jacobian)
        step = float(abs(self._newton_step(trial, jacobian)).max())
        if len(shares) > 1 and step > _MET:
            raise UnanswerableError(f"the targets cannot be reached: the nearest is {self._describe(trial)}", _KEY)
        return self._result(trial, jacobian, step)

    def _try(self, shares: Floats) -> _Trial:
        if not (self._last and np.array_equal(shares, self._last.shares)):
            problem, questions = self._questions.at(self._problem, (self._lowest + self._ranges * shares).tolist())
            answered = Answered(problem, questions, self._setting, self._last.answered.guess if self._last else None)
            self._last = _Trial(shares.copy(), answered, outputs(answered))
        if not np.isfinite(self._misses(self._last.outputs)).all():
            raise RunError(f"a probe with a target is infinite at {self._describe(self._last)}")
        return self._last

    def _misses(self, rows: Floats) -> Floats:
        return misses(self._questions, rows)

    def _jacobian(self, trial: _Trial) -> Floats:
        steps = np.where(trial.shares < 0.5, _FIRST_STEP, -_FIRST_STEP)
        changes = [self._try(trial.shares + step).outputs - trial.outputs for step in np.diag(steps)]
        return np.asarray(np.nan_to_num(np.transpose(changes), posinf=0.0, neginf=0.0) / steps)

    def _newton_step(self, trial: _Trial, jacobian: Floats) -> Floats:
        return np.asarray(-np.linalg.solve(self._misses(jacobian), self._misses(trial.outputs)))

    def _by_broyden(self, trial: _Trial, jacobian: Floats) -> tuple[Answered, Calibrated] | None:
        last_size = 0.0
        for _ in range(_MOST_STEPS):
            self._require_determined(trial, jacobian)
            step = self._newton_step(trial, jacobian)
            size = float(abs(step).max())
            left = size * min(size / last_size, 1) if last_size else size  # the next step, if they go on shrinking so
            is_within = (abs(trial.shares + step - 0.5) <= 0.5 + self._accuracy).all()
            if left <= self._accuracy and is_within:
                return self._result(trial, jacobian, left)
            step = (trial.shares + step).clip(0, 1) - trial.shares
            if not step.any():
                return None
            before, trial = trial, self._toward(trial.shares, step)
            step = trial.shares - before.shares
            change = np.nan_to_num(trial.outputs - before.outputs, posinf=0.0, neginf=0.0)
            jacobian = jacobian + np.outer(change - jacobian @ step, step) / (step @ step)
            last_size = float(abs(step).max())
        return None

    def _toward(self, shares: Floats, step: Floats) -> _Trial:
        for halvings in range(_HALVINGS):
            with suppress(InputError, RunError):
                return self._try(shares + step / 2**halvings)
        return self._try(shares + step / 2**_HALVINGS)

    def _by_bracketing(self) -> Floats:
        lines = []
        failures: list[Exception] = []
        before: tuple[float, float] | None = None
        for share in _SCAN.tolist():
            try:
                trial = self._try(np.array([share]))
            except (InputError, RunError) as error:
                failures.append(error)
                continue
            miss = float(self._misses(trial.outputs)[0])
            if before and before[1] * miss <= 0:
                root = load("scipy.optimize").brentq(
                    lambda s: self._misses(self._try(np.array([s])).outputs)[0], before[0], share, xtol=self._accuracy
                )
                return np.array([root])
            before = share, miss
            lines.append((miss, self._describe(trial)))
        if not lines:
            raise failures[0]
        found = listed(list(dict.fromkeys(text for _, text in (min(lines), max(lines)))))
        cause = (
            f"the target cannot be reached within the range: {len(lines)} values across it gave at the extremes {found}"
        )
        raise UnanswerableError(cause + (f". {len(failures)} more failed: {failures[0]}" if failures else ""), _KEY)

    def _by_least_squares(self, shares: Floats) -> Floats:
        scales = abs(self._misses(self._jacobian(self._try(shares)))).max(axis=1).clip(min=1e-300)
        found = load("scipy.optimize").least_squares(
            lambda at: self._misses(self._try(at).outputs) / scales,
            shares,
            lambda at: self._misses(self._jacobian(self._try(at))) / scales[:, None],
            bounds=(0, 1),
            xtol=self._accuracy,
            gtol=None,
            max_nfev=4 * _MOST_STEPS,
        )
        return np.asarray(found.x)

    def _require_determined(self, trial: _Trial, jacobian: Floats) -> None:
        slopes = self._misses(jacobian)
        targets = trial.outputs[len(self._questions.probes) :]
        sizes = np.maximum(abs(slopes).max(axis=1), abs(targets)).clip(min=1e-300)
        if np.linalg.svd(slopes / sizes[:, None], compute_uv=False).min() < _FLAT:
            names = listed([constant.name for constant in self._questions.constants])
            cause = (
                f"the targets do not determine {names}: near {self._describe(trial)}, other values meet them as well"
            )
            raise UnanswerableError(cause, _KEY)

    def _result(self, trial: _Trial, jacobian: Floats, error: float) -> tuple[Answered, Calibrated]:
        values = self._lowest + self._ranges * trial.shares
        return trial.answered, Calibrated(values.tolist(), (jacobian / self._ranges).tolist(), error)

    def _describe(self, trial: _Trial) -> str:
        """As `price = 3.1 (not 5) at vol = 0.1`."""
        pairs = list(zip(trial.answered.questions.probes.items(), trial.outputs, strict=False))
        met = [
            f"{name} = {value:.6g} (not {probe.target:.6g})"
            for (name, probe), value in pairs
            if probe.target is not None
        ]
        constants = [f"{name} = {value:.6g}" for (name, _), value in pairs[: len(self._ranges)]]
        return f"{', '.join(met)} at {', '.join(constants)}"
