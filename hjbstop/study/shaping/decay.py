"""Finding a steady rate at which u shrinks or grows over a long horizon, as with exponential or power utility.

Plain steps would need many for each factor of e, to keep the relative error small. Fitted ones need next to none.
"""

from dataclasses import replace

import numpy as np

from hjbstop.scheme.methods.fit import Fit
from hjbstop.study.shaping.trial import Trials

_LEAST_DECAY = 2.0  # factors of e over the horizon
_STEADY = 0.1  # how far the rates may differ, among the probes and over the earlier half of the time
_TRIALS = 3  # each finds the rate better, since its own steps are fitted to the last


def with_decay(trials: Trials, fit: Fit) -> Fit:
    if not fit.step_share:
        return fit
    fitted = fit
    for _ in range(_TRIALS):
        trial = trials.solve(fitted)
        times = trial.times[:3]
        if len(times) < 3:
            return fit
        readings = np.array(
            [
                [trial.regimes[probe.regime - 1].value(probe.point[None], t)[0] for t in times]
                for probe in trials.probes.values()
            ]
        )
        rates = np.log(readings[:, 1:] / readings[:, :-1]) / np.diff(times)
        rate = float(rates[:, 0].mean())
        if not (abs(rate) * trials.problem.horizon > _LEAST_DECAY and np.ptp(rates) < _STEADY * abs(rate)):
            return fit
        is_found = abs(rate - fitted.decay) < _STEADY * abs(rate)
        fitted = replace(fitted, decay=rate)
        if is_found:
            break
    return fitted
