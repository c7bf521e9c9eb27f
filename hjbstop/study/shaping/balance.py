"""Giving each axis, and time, the cells that it needs.

A level costs the product of those counts, and errs by the sum of their errors. That is least when the errors are equal.
A trial with twice the cells on one axis shows its error, which falls as the square of the count.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hjbstop.answers.answered import Answered
from hjbstop.base.arrays import Floats
from hjbstop.scheme.methods.fit import Fit
from hjbstop.scheme.time.step_law import steps_for_swings
from hjbstop.study.shaping.trial import Trials, first_cells

_SHARES = np.array([1, 3 / 4, 1 / 2, 1 / 3])  # simple ones, so that the cells double exactly from level to level
_STEP_SHARES = 2.0 ** np.arange(-1, 5) / 3  # of n
_ASIDE = 0.3  # of the process's width


def balanced(trials: Trials, fit: Fit, widths: Floats, has_own_steps: bool) -> Fit:
    """`widths` (N,) are those of the process."""
    cells = first_cells(fit)
    refined = [axis for axis, own in enumerate(fit.shape) if not own.fixed_cells]
    chooses_steps = bool(fit.step_share) and not has_own_steps
    if len(refined) + chooses_steps < 2:
        return fit
    base = _readings(trials, trials.solve(fit), widths, refined)

    def error(finer: Answered) -> float:
        """An error may vanish at a probe by chance, so points beside it count too."""
        changes = np.nan_to_num(abs(_readings(trials, finer, widths, refined) - base), posinf=0.0)
        return float(np.maximum(changes[:, 0], np.sqrt((changes**2).mean(axis=1))).max())

    errors = np.zeros(len(cells))
    for axis in refined:
        errors[axis] = error(trials.solve(fit, tuple(count * (1 + (k == axis)) for k, count in enumerate(cells))))
    largest = max(errors.max(), 1e-12 * abs(base[np.isfinite(base)]).max(initial=0.0), 1e-300)
    if errors.max() == largest:
        wanted = np.sqrt(np.maximum(errors / largest, 1e-6))
        shares = _SHARES[abs(np.log(wanted[:, None] / _SHARES)).argmin(axis=1)].tolist()
        shape = tuple(own._replace(share=share) for own, share in zip(fit.shape, shares, strict=True))
    else:
        shape = fit.shape
    if not chooses_steps:
        return replace(fit, shape=shape)

    steps = trials.steps(fit)
    least_share = steps_for_swings(trials.problem, fit.first_n) / fit.first_n
    in_time = error(trials.solve(fit, steps=2 * steps))
    wanted_share = max(steps / fit.first_n * np.sqrt(in_time / largest), least_share, 1e-3)
    step_share = _STEP_SHARES[abs(np.log(wanted_share / _STEP_SHARES)).argmin()]
    return replace(fit, shape=shape, step_share=max(float(step_share), least_share))


def _readings(trials: Trials, trial: Answered, widths: Floats, axes: Sequence[int]) -> Floats:
    """Of each probe, at its point and then beside it: shape (probes, points)."""
    aside = _ASIDE * np.diag(widths)[list(axes)]
    offsets = np.vstack([np.zeros(len(widths)), aside, -aside])
    return np.column_stack([trials.readings(trial, offset) for offset in offsets])
