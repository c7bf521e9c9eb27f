"""The first level looks across the ranges, and each later one starts from what the one before has found."""

from contextlib import suppress

import numpy as np

from hjbstop.answers.answered import Answered, Setting
from hjbstop.answers.calibration.broyden import by_broyden
from hjbstop.answers.calibration.roots import only_root
from hjbstop.answers.calibration.trials import Trials
from hjbstop.answers.questions import Questions
from hjbstop.answers.readings import Calibrated
from hjbstop.answers.variation import value_of
from hjbstop.base.errors import InputError, RunError
from hjbstop.problem.problem import Problem

_ACCURACY = 1e-4  # times h^2 times each range: far below a level's own error, so that it can be extrapolated
_ROUNDING = 1e-11  # of each range


@np.errstate(all="ignore")
def calibrate(
    problem: Problem,
    questions: Questions,
    setting: Setting,
    start: Calibrated | None,
    accuracy: float | None = None,
    is_exact: bool = False,
) -> tuple[Answered, Calibrated]:
    """The `accuracy` is a share of each range. By default it suits the level.

    The answers are those of a trial that is one step of Newton's from the root, unless that `is_exact` too.
    """
    accuracy = accuracy or max(_ACCURACY / float(np.max(setting.n)) ** 2, _ROUNDING)
    trials = Trials(problem, questions, setting)
    root = None
    if start:
        guess = trials.shares_of(start.values).clip(0, 1)
        with suppress(InputError, RunError):
            trial = trials.at(guess)
            root = by_broyden(trials, trial, np.array(start.jacobian) * trials.ranges, accuracy)
            root = root or by_broyden(trials, trial, trials.jacobian(trial), accuracy)
    else:
        guess = trials.shares_of([value_of(problem, constant.name) for constant in questions.constants])
    root = root or only_root(trials, np.where((guess >= 0) & (guess <= 1), guess, 0.5), accuracy)
    if is_exact and (step := trials.newton_step(root.trial, root.jacobian)) is not None and abs(step).max() > accuracy:
        root = root._replace(trial=trials.at(root.trial.shares + step))
    return root.trial.answered, trials.calibrated(*root)
