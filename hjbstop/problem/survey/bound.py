"""The most that a controller can get, whatever it does."""

from dataclasses import replace

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.problem.field import Field
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls
from hjbstop.problem.survey.once import once_per_problem

_WIDER = (3, 30, 1000)  # times the domain: how far the data are followed past a free edge


@once_per_problem
def best_possible(problem: Problem) -> float:
    """With s = 1 for inf and -1 for sup, and a discount r >= 0, a bound from samples:

        s u >= min(s data, 0) + min(s source, 0) min(T, 1 / r).

    It is -inf where fluxes, moves, a source that uses u or a negative discount could add to that.
    """
    if problem.moves or problem.has_reaction or any(edge.reflects for edge in problem.edges):
        return -np.inf
    try:
        return _sampled_bound(problem)
    except InputError:  # a Python function need not be defined outside the domain
        return -np.inf


def _sampled_bound(problem: Problem) -> float:
    domain = problem.domain
    sign = problem.players.sign
    random = np.random.default_rng(0)
    inside = domain.sample(2000, random)
    centre = (domain.lower + domain.upper) / 2
    on_walls = sample_walls(problem).points
    has_far_field = any(edge.type == "free" for edge in problem.edges)
    beyond = [centre + factor * (inside[:200] - centre) for factor in _WIDER] if has_far_field else []
    points = np.vstack([inside, on_walls, *beyond])
    controls = problem.controls.a_few(1024, domain.size)

    horizon = 0.0 if problem.is_stationary else problem.horizon

    def least(field: Field, at: Floats, factor: float = sign, earliest: float = 0.0) -> float:
        values = factor * field.sampled(random.uniform(earliest, horizon, len(at)), at, controls, np.nan)
        return float(np.nan_to_num(values, nan=np.inf).min())

    if (discount := least(problem.discount, points, 1)) < 0:
        return -np.inf
    data = [
        least(problem.terminal, points, earliest=horizon),
        *(least(each, points) for each in problem.obstacle.values()),
    ]
    data += [least(edge.value, on_walls) for edge in problem.edges if edge.value]
    source = replace(problem.source, node=problem.best(problem.source.node))
    if np.isnan(source.sampled(0.0, inside[:50], controls, np.nan)).any():  # the optimum runs away
        return -np.inf
    rate = least(source, points)
    duration = min(problem.horizon, 1 / discount if discount else np.inf)
    return min(*data, 0.0) + (rate * duration if rate < 0 else 0.0)
