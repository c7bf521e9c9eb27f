"""Giving each axis, and time, the cells that it needs.

A level costs the product of those counts, and errs by the sum of their errors. That is least when the errors are equal.
A trial with twice the cells on one axis shows its error, which falls as the square of the count.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hjbstop.auto.fit import Fit
from hjbstop.auto.ladder import unit_for
from hjbstop.auto.trial import Trial, Trials, trial_n, trial_of
from hjbstop.base.arrays import Floats
from hjbstop.base.errors import RunError
from hjbstop.scheme.time.step_law import steps_for_swings

_LEAST_SHARE = 1 / 4  # of n, for an axis: a trial is too coarse to promise more
_STEPS = 1 / 2, 12  # the least and the most, as multiples of its own
_MOST_DOUBLINGS = 4
_ROUGH = 0.1  # of the probes
_ASIDE = 0.3  # of the process's width
_SLIGHT = 0.05  # of the tolerance: a smaller error asks for nothing
_ROUNDING = 1e-12


def with_enough_steps(trials: Trials, fit: Fit) -> Fit:
    """For the later trials to mean something. Nothing tells beforehand how fast an unbounded control changes u."""
    if not (fit.step_share and trials.problem.controls.unbounded):
        return fit
    for _ in range(_MOST_DOUBLINGS):
        finer = replace(fit, step_share=2 * fit.step_share)
        with suppress(RunError):
            own, better = (trials.readings(each.plainest) for each in (fit, finer))
            if abs(own - better).max() <= _ROUGH * abs(better).max():
                break
        fit = finer
    return fit


def balanced(trials: Trials, fit: Fit, widths: Floats) -> Fit:
    """`widths` (N,) are those of the process."""
    # A trial holds an equilibrium's paths still, and would blame the steps for what those paths take up.
    chooses_steps = bool(fit.step_share) and not (trials.brief.has_own_steps or trials.questions.settle)
    if len(fit.refined) + chooses_steps < 2:
        return fit
    aside = _ASIDE * np.diag(widths)[fit.refined]
    offsets = np.vstack([np.zeros(len(widths)), aside, -aside])

    def readings(trial: Trial) -> Floats:
        return np.column_stack([trials.readings(trial, offset) for offset in offsets])

    first = trial_of(fit)
    base = readings(first)
    allowed = trials.allowed(first)
    units = np.ones((len(base), 1)) if allowed is None else allowed[:, None]

    def error(finer: Trial) -> float:
        """An error may vanish at a probe by chance, so points beside it count too."""
        changes = np.nan_to_num(abs(readings(finer) - base) / units, posinf=0.0)
        return float(np.maximum(changes[:, 0], np.sqrt((changes**2).mean(axis=1))).max())

    errors = np.zeros(len(widths))
    for axis in fit.refined:
        errors[axis] = error(Trial(fit, tuple(count * (1 + (k == axis)) for k, count in enumerate(first.cells))))
    rounding = _ROUNDING * np.nan_to_num(abs(base) / units, posinf=0.0).max() + np.finfo(float).tiny
    errors = errors.clip(min=rounding if allowed is None else _SLIGHT)
    unit = unit_for(len(fit.refined))
    counts = (unit * np.sqrt(errors / errors.max())).round().clip(min=math.ceil(_LEAST_SHARE * unit))
    shape = tuple(own._replace(share=count / unit) for own, count in zip(fit.shape, counts.tolist(), strict=True))
    if not chooses_steps:
        return replace(fit, shape=shape)
    n = trial_n(fit)
    in_time = error(first._replace(steps=round(2 * fit.step_share * n)))
    factor = np.clip(math.sqrt(in_time / errors.max()), *_STEPS)
    return replace(
        fit, shape=shape, step_share=max(float(factor) * fit.step_share, steps_for_swings(trials.problem, n) / n)
    )
