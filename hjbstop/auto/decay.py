"""Finding a steady rate at which u shrinks or grows over a long horizon, as with exponential or power utility.

Plain steps would need many for each factor of e, to keep the relative error small. Fitted ones need next to none.
"""

import math
from dataclasses import replace

import numpy as np

from hjbstop.auto.fit import Fit
from hjbstop.auto.trial import Trials, trial_of
from hjbstop.base.arrays import Floats
from hjbstop.problem.survey.scales import scales_of
from hjbstop.scheme.methods.stepping import BDF2

_LEAST_DECAY = 2.0  # factors of e over the horizon
_STEADY = 0.1  # how far the rates may differ, among the probes and over the earlier half of the time
_FOUND = 0.3  # factors of e over the horizon, by which the rate may still move
_WHOLE_STEPS = 12  # with a multiple of it, the times that a trial keeps are layers, and no blend of two
_STEPS_PER_DECAY = 3  # for each factor of e; with under two, BDF2 oscillates
_MOST_STEPS = 200  # of a trial
_TRIALS = 3  # each finds the rate better, since its own steps are fitted to the last


def with_decay(trials: Trials, fit: Fit) -> Fit:
    has_own_stepping = trials.brief.has_own_stepping
    if not fit.step_share or trials.questions.initial or (has_own_stepping and not fit.steps.follows_decay):
        return fit
    problem = trials.problem
    rates = _rates(trials, fit, None)
    if abs(rates).max() * problem.horizon <= _LEAST_DECAY:
        return fit
    if not fit.steps.follows_decay:
        following = with_decay(trials, replace(fit, stepping=BDF2.name))
        return following if following.decay else fit
    if _is_steady(rates) and (fitted := _fitted(trials, replace(fit, decay=float(rates[:, 0].mean())), _WHOLE_STEPS)):
        return fitted
    # With longer steps than these, a trial's own error may outlast the solution.
    discount = scales_of(problem, problem.controls.a_few(64, problem.domain.size)).sizes()[2]
    steps = _WHOLE_STEPS * math.ceil(min(_STEPS_PER_DECAY * discount * problem.horizon, _MOST_STEPS) / _WHOLE_STEPS)
    return (steps >= _WHOLE_STEPS and _fitted(trials, fit, steps)) or fit


def _fitted(trials: Trials, fit: Fit, steps: int) -> Fit | None:
    for _ in range(_TRIALS):
        rates = _rates(trials, fit, steps)
        rate = float(rates[:, 0].mean())
        if not (abs(rate) * trials.problem.horizon > _LEAST_DECAY and _is_steady(rates)):
            return None
        is_found = abs(rate - fit.decay) * trials.problem.horizon < _FOUND
        fit = replace(fit, decay=rate)
        if is_found:
            break
    return fit


def _is_steady(rates: Floats) -> bool:
    return bool(np.ptp(rates) < _STEADY * abs(rates[:, 0].mean()))


def _rates(trials: Trials, fit: Fit, steps: int | None) -> Floats:
    """At each start, between the first three times that are kept: shape (probes, 2)."""
    trial = trials.solve(trial_of(fit)._replace(steps=steps)).snapshots
    times = trials.times[:3]
    readings = np.array(
        [
            [trial.regimes[start.regime].value(start.point[None], t)[0] for t in times]
            for start in trials.questions.starts(trials.problem)
        ]
    )
    return np.asarray(np.log(readings[:, 1:] / readings[:, :-1]) / np.diff(times))
