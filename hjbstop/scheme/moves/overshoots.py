"""Draws for a jump whose size has a density, where it may overshoot a wall at which u itself jumps.

That is so at a Dirichlet wall that no noise crosses, as in a problem of ruin. A Gauss rule then errs by the weight of a
whole draw. So the cell of the rule that straddles the wall is cut there, and each of its two draws stands for one side,
with that side's mass and mean.
"""

from collections.abc import Iterator

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.moves.move import Move
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls

_SECANTS = 3  # to find the size that lands on the wall; one is exact if `to` is linear in it


def may_overshoot(problem: Problem, move: Move) -> bool:
    has_density = len(move.sizes) == 1 and move.sizes[0].density is not None
    return has_density and move.choose.is_empty and any(axis in move.to for axis, _ in _quiet_dirichlet_walls(problem))


def cut_at_walls(
    problem: Problem, move: Move, t: float, points: Floats, columns: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """From the `columns` (G Q, C) or (G Q, m, C) and `weights` (Q,) of `Law.rule`, those of each of the m `points`.

    The shapes are (G Q, m, C) and (G, Q, m).
    """
    (law,) = move.sizes
    cells = len(weights) // 2
    by_point = columns if columns.ndim == 3 else columns[:, None]
    own = np.broadcast_to(by_point, (len(columns), len(points), columns.shape[-1])).copy()
    grouped = own.reshape(-1, len(weights), *own.shape[1:])
    draws = grouped[..., move.controls]
    own_weights = np.broadcast_to(weights[:, None], draws.shape).copy()

    # The mass and the first moment below each edge of a cell.
    masses, moments = (
        np.append(0, each.reshape(2, -1).sum(axis=0).cumsum()) for each in (weights, weights * draws[0, :, 0])
    )
    mass_below, moment_below = law.integrals()
    edges = np.interp(masses, mass_below(law.values), law.values)

    at_edges = grouped[:, :1].repeat(cells + 1, axis=1)
    at_edges[..., move.controls] = edges[:, None]
    for axis, wall in _quiet_dirichlet_walls(problem):
        if axis not in move.to:
            continue
        gaps = move.values(move.to[axis], t, points, at_edges.reshape(-1, *own.shape[1:])) - wall
        gaps = gaps.reshape(at_edges.shape[:3])
        group, cell, point = np.nonzero(gaps[:, 1:] * gaps[:, :-1] < 0)
        trial = at_edges[group, cell, point][None]
        sizes = np.array([edges[cell], edges[cell + 1]])
        misses = np.array([gaps[group, cell, point], gaps[group, cell + 1, point]])
        for _ in range(_SECANTS):
            size = trial[0, :, move.controls] = sizes[0] + (sizes[1] - sizes[0]) * misses[0] / (misses[0] - misses[1])
            miss = move.values(move.to[axis], t, points[point], trial)[0] - wall
            side = (miss * misses[0] <= 0).astype(int), np.arange(len(size))
            sizes[side], misses[side] = size, miss

        mass = mass_below(size)
        moment = moment_below(size)
        for upper, sign in enumerate((1, -1)):
            share = np.maximum(sign * (mass - masses[cell + upper]), 0.0)
            mean = sign * (moment - moments[cell + upper]) / np.maximum(share, 1e-300)
            edge = edges[cell + upper]
            own_weights[group, cell + upper * cells, point] = share
            draws[group, cell + upper * cells, point] = np.clip(mean, *np.sort([edge, (edge + 9 * size) / 10], axis=0))
    return own, own_weights


def _quiet_dirichlet_walls(problem: Problem) -> Iterator[tuple[int, float]]:
    """Of a box: the axis, and the place on it."""
    box = problem.domain
    sample = sample_walls(problem)
    walls = [(int(axis), end[axis]) for axis in np.flatnonzero(~box.periodic) for end in (box.lower, box.upper)]
    for part, wall in enumerate(walls if box.is_box else ()):
        if problem.is_dirichlet[part] and sample.is_quiet[sample.part == part].all():
            yield wall
