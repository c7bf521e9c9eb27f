"""Means under the distribution, from paths.

A stationary distribution is checked by its invariance: paths start from it, and run until they have forgotten where.
"""

import math
from collections.abc import Callable

import numpy as np

from hjbstop.answers.distribution import Initial, density_of
from hjbstop.answers.probes.mean import Mean
from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.edges import of_type
from hjbstop.problem.problem import Problem
from hjbstop.simulation.follow import follow, repeated
from hjbstop.simulation.paths import AT_HORIZON, Paths
from hjbstop.solution.mass.means import mass_at
from hjbstop.solution.quantities import evaluate_quantity
from hjbstop.solution.snapshots import Snapshots

_CANDIDATES = 2**19  # points, among which starts are drawn by their density
_MEMORIES = 4  # times that in which the state crosses the bulk of its distribution, along the slowest axis
_MOST_MEMORIES = 200  # along the fastest, which sets the steps
_SAMPLE = 512


def can_be_simulated(mean: Mean, initial: Initial) -> bool:
    """Nothing says how long paths from a start would take to reach the long run."""
    return math.isfinite(mean.time) or initial.is_stationary


def values_of_paths(
    problem: Problem,
    solution: Snapshots,
    initial: Initial,
    mean: Mean,
    count: int,
    random: np.random.Generator,
    observe: Callable[[Paths], None],
) -> Floats:
    """The formula at the end of each path, or 0 for one that has stopped or left."""
    points, regimes = draw_starts(problem, solution, initial, count, random)
    until = _time_to_forget(problem, solution, points, regimes) if initial.is_stationary else mean.time
    ends = follow(problem.with_discount(0.0), solution, points, regimes, random, observe, until=until)
    is_there = (ends.ending == AT_HORIZON) | ((ends.ending >= 0) & of_type(problem.edges, "free")[ends.ending.clip(-1)])
    values = np.zeros(count)
    for number, (formula, snapshots) in enumerate(zip(mean.of, solution.regimes, strict=True)):
        if len(own := np.flatnonzero(is_there & (ends.end_regime == number))):
            times = np.full(len(own), min(mean.time, solution.times[-1]))
            values[own] = ends.end_weight[own] * evaluate_quantity(formula, snapshots, ends.end_point[own], times)
    return values


def draw_starts(
    problem: Problem, solution: Snapshots, initial: Initial, count: int, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """Points (count, N), and regimes that count from 0."""
    if initial.start:
        return repeated(initial.start, count)
    if initial.is_stationary:
        points = solution.mesh.points
        weights = np.array([mass_at(regime, None) for regime in solution.regimes])
    elif initial.masses:
        points, weights = initial.masses
    else:
        domain = problem.domain
        points = domain.lower + domain.sides * random.random((_CANDIDATES, domain.dimension))
        points = points[domain.contains(points)]
        weights = np.array([density_of(each, points) if each else np.zeros(len(points)) for each in initial.densities])
    regimes, chosen = np.divmod(random.choice(weights.size, count, p=weights.ravel() / weights.sum()), len(points))
    return points[chosen], regimes


def _time_to_forget(problem: Problem, solution: Snapshots, points: Floats, regimes: Ints) -> float:
    """By the noise and the drift along the slowest axis, and by the jumps."""
    spread = points.std(axis=0)
    points, regimes = points[:_SAMPLE], regimes[:_SAMPLE]
    rates = np.zeros(len(spread) + 1)
    for number in np.unique(regimes).tolist():
        regime, own = problem.regimes[number], points[regimes == number]
        controls = regime.moving_ends.chosen(0.0, own, solution.regimes[number].control(own, 0.0))[None]
        sigma, drift, _ = regime.coefficients(0.0, own, controls)
        spreading = (sigma**2).sum(axis=(1, 2, 3)) + spread * abs(drift).sum(axis=(1, 2))
        rates[:-1] += np.divide(spreading, spread**2, out=np.zeros(len(spread)), where=spread > 0)
        rates[-1] += sum(jump.rates(0.0, own, controls).sum() for jump in regime.jumps)
    if not rates.any():
        return 1.0
    return float(len(points) * min(_MEMORIES / rates[rates > 0].min(), _MOST_MEMORIES / rates.max()))
