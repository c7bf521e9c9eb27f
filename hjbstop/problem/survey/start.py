"""The controls from which a search starts."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import scales_of

_SIZES = 10.0 ** np.arange(-9, 15, 0.5)


@once_per_problem
def first_controls(problem: Problem, sample: Floats) -> Floats:
    """The `sample` (A, C), in which an unbounded noise of a stationary problem is as strong as the other motions.

    Where u is flat, as a guess of zero is, a search keeps its start. With too little noise, what the boundary pays
    would then spread by only a cell a round.
    """
    if not problem.is_stationary:
        return sample
    domain = problem.domain
    points = domain.sample(64, np.random.default_rng(0))
    _, drift, discount = scales_of(problem, sample[:1]).sizes()
    wanted = domain.size**2 * (max(drift / domain.size, discount) or 1.0) / 4
    sample = sample.copy()
    for column, interval in problem.unbounded_noises.items():
        tried = sample[:1].repeat(len(_SIZES), axis=0)
        tried[:, column] = interval.origin + _SIZES * (1 if interval.last == np.inf else -1)
        variances = sum(entry.sampled(0.0, points, tried) ** 2 for row in problem.sigma for entry in row)
        is_enough = np.broadcast_to(variances, (len(tried), len(points))).mean(axis=1) >= wanted
        if is_enough.any() and not is_enough[0]:
            sample[:, column] = tried[is_enough.argmax(), column]
    return sample
