"""Weights for a jump whose size has a density, where it may overshoot a wall at which u itself jumps.

That is so at a Dirichlet wall that no noise crosses, as in a problem of ruin. A Gauss rule then errs by the weight of a
whole draw. So the two draws on either side of the wall trade weight, until each side has its true mass. Neither weight
turns negative, by the inequalities of Chebyshev, Markov and Stieltjes.
"""

from collections.abc import Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.moves.sizes import Law
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls


def traded_weights(problem: Problem, law: Law, draws: Floats, weights: Floats, ends: Floats) -> Floats:
    """From the law's `draws` and `weights` (Q,), and the `ends` (G, Q, m, N) to which they lead: shape (G, Q, m)."""
    traded = np.broadcast_to(weights[:, None], ends.shape[:3]).copy()
    order = draws.argsort()
    rule_mass = weights[order].cumsum()
    true_mass = law.weights.cumsum() - law.weights / 2
    for axis, wall in _quiet_dirichlet_walls(problem):
        gaps = ends[:, order, :, axis] - wall
        group, k, start = np.nonzero(np.diff(gaps > 0, axis=1))
        before = gaps[group, k, start]
        share = before / (before - gaps[group, k + 1, start])
        crossing = draws[order[k]] + share * np.diff(draws[order])[k]
        missing = np.interp(crossing, law.values, true_mass) - rule_mass[k]
        traded[group, order[k], start] += missing
        traded[group, order[k + 1], start] -= missing
    return np.maximum(traded, 0.0)


def _quiet_dirichlet_walls(problem: Problem) -> Iterator[tuple[int, float]]:
    """Of a box: the axis, and the place on it."""
    box = problem.domain
    sample = sample_walls(problem)
    walls = [(int(axis), end[axis]) for axis in np.flatnonzero(~box.periodic) for end in (box.lower, box.upper)]
    for part, wall in enumerate(walls if box.is_box else ()):
        if problem.is_dirichlet[part] and sample.is_quiet[sample.part == part].all():
            yield wall
