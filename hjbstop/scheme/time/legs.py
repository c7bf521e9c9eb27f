"""Cutting time at the dates, and at the times when data jump."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hjbstop.base.arrays import round_up
from hjbstop.base.errors import InputError
from hjbstop.problem.layers.clock import SAME_TIME, Clock
from hjbstop.problem.problem import Problem


def cutting_times(problem: Problem, breaks: list[float]) -> list[float]:
    """All before T, with those that differ by rounding as the latest. A break is a date on which nothing happens."""
    for regime in problem.regimes:
        for own, first in zip(regime.dates, problem.dates, strict=True):
            if not np.array_equal(own.times, first.times):
                raise InputError("a date must be the same in every regime", (*own.move.key, "at"))
    if not (problem.dates or breaks):
        return []
    slack = SAME_TIME * problem.horizon
    times = np.unique(np.concatenate([breaks, *(date.times for date in problem.dates)]))
    times = np.where(times > slack, times, 0.0)
    is_latest = np.diff(times, append=np.inf) > slack
    return [float(t) for t in times[is_latest & (times < problem.horizon - slack)]]


def leg_clocks(nominal: Clock, dates: list[float], refinement: float | None = None) -> list[Clock]:
    """Each leg between two dates gets its share of the steps, and more with every level however short it is.

    A level that is known to be a `refinement` times as fine as its unit has just so many times its steps on each leg.
    """
    if not any(dates):
        return [nominal]
    factor = refinement or 1.0
    steps = nominal.steps / factor
    equal_share = steps / (len(dates) + 1)
    fewest = math.ceil((equal_share if refinement else max(math.sqrt(steps), equal_share)) / 2)
    clocks = []
    for start, end in pairwise([0.0, *filter(None, dates), nominal.horizon]):
        share = max(round_up(steps * (end - start) / nominal.span), fewest)
        clocks.append(replace(nominal, start=start, horizon=end, steps=round_up(factor * share)))
    return clocks
