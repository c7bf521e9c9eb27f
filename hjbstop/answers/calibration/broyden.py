"""Broyden's method, which from what a coarser level has found mostly needs two solves."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hjbstop.answers.calibration.trials import Trial, Trials, change
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, RunError

_MOST_STEPS = 12
_ROUGHNESS = 1e-4  # of each range: a step as short that gains little has met the roughness of a level's answers
_HALVINGS = 3  # of a step to constants for which there is no solution


class Root(NamedTuple):
    trial: Trial
    jacobian: Floats
    error: float  # that a last step of Newton's leaves, as a share of each range


def by_broyden(trials: Trials, trial: Trial, jacobian: Floats, accuracy: float) -> Root | None:
    """None if it leaves the range, or does not converge."""
    last_size = 0.0
    for _ in range(_MOST_STEPS):
        if (step := trials.newton_step(trial, jacobian)) is None:
            return None
        size = float(abs(step).max())
        left = size * min(size / last_size, 1) if last_size else size  # the next step, if they go on shrinking so
        is_within = (abs(trial.shares + step - 0.5) <= 0.5 + accuracy).all()
        if left <= accuracy and is_within:
            return Root(trial, jacobian, left)
        step = (trial.shares + step).clip(0, 1) - trial.shares
        if not step.any() or not (after := _toward(trials, trial.shares, step)):
            return None
        step = after.shares - trial.shares
        next_step = trials.newton_step(after, jacobian)
        if size < _ROUGHNESS and is_within and next_step is not None and (next_size := abs(next_step).max()) > size / 2:
            return Root(after, jacobian, float(max(size, next_size)))
        jacobian = jacobian + np.outer(change(trial, after) - jacobian @ step, step) / (step @ step)
        trial = after
        last_size = float(abs(step).max())
        if not np.isfinite(jacobian).all():
            return None
    return None


def _toward(trials: Trials, shares: Floats, step: Floats) -> Trial | None:
    for halvings in range(_HALVINGS + 1):
        with suppress(InputError, RunError):
            return trials.at(shares + step / 2**halvings)
    return None
