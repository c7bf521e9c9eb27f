"""How the state moves along each axis, to judge by the formulas."""

import math
from fractions import Fraction
from itertools import combinations

import numpy as np

from hjbstop.base.arrays import Flags, Floats, all_combinations
from hjbstop.expr.tree import CONTROL, SPACE, ZERO, variables_of
from hjbstop.problem.moves.move import Move
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem

_MOST_WHOLE_CELLS = 2000
_MOST_SHARES = 256  # of the places that are looked at; the rest must then lie on the same nodes
_ROUNDING = 1e-7  # of a cell


def has_correlated_noise(problem: Problem) -> bool:
    """Whether some column of sigma moves two axes."""
    return any(
        first.node is not ZERO and second.node is not ZERO
        for regime in problem.regimes
        for column in zip(*regime.sigma, strict=True)
        for first, second in combinations(column, 2)
    )


def noisy_axes(problem: Problem) -> list[bool]:
    rows = zip(*(regime.sigma for regime in problem.regimes), strict=True)
    return [any(entry.node is not ZERO for row in own for entry in row) for own in rows]


def drifting_axes(problem: Problem) -> list[bool]:
    entries = zip(*(regime.drift for regime in problem.regimes), strict=True)
    return [any(entry.node is not ZERO for entry in own) for own in entries]


def moving_axes(problem: Problem) -> Flags:
    """By a noise or a drift."""
    return np.logical_or(noisy_axes(problem), drifting_axes(problem))


def moved_axes(problem: Problem) -> list[bool]:
    """By a jump, an impulse or a date."""
    moved = {axis for regime in problem.regimes for move in _moves(regime) for axis in move.to}
    return [axis in moved for axis in range(problem.domain.dimension)]


def _moves(regime: Problem) -> list[Move]:
    return [*(jump.move for jump in regime.jumps), *regime.impulses, *(date.move for date in regime.dates)]


def whole_cells(problem: Problem, axis: int, starts: Floats) -> int:
    """The fewest cells with which the state, from the `starts` (m, N), is always on a node of this axis; or 0.

    It may move along the axis only in whole steps. An axis that no formula uses needs next to no cells.
    """
    if noisy_axes(problem)[axis] or drifting_axes(problem)[axis]:
        return 0
    domain = problem.domain
    fewest = 1 if domain.periodic[axis] else 2
    if not moved_axes(problem)[axis]:
        return 0 if _is_used(problem, axis) else fewest
    places = starts[:, axis]
    cells = 1
    while True:
        shares = np.unique(((places - domain.lower[axis]) / domain.sides[axis]).round(12))
        fractions = [Fraction(share).limit_denominator(_MOST_WHOLE_CELLS) for share in shares[:_MOST_SHARES]]
        finer = math.lcm(cells, *(fraction.denominator for fraction in fractions))
        if finer > _MOST_WHOLE_CELLS or abs(shares * finer - (shares * finer).round()).max() > _ROUNDING:
            return 0
        if finer == cells and len(places) > len(starts):
            return max(cells, fewest)
        cells = finer
        if (landings := _landings(problem, axis, cells)) is None:
            return 0
        places = np.append(starts[:, axis], landings)


def _is_used(problem: Problem, axis: int) -> bool:
    """By a formula, or by the condition on a wall."""
    for regime in problem.regimes:
        of_dates = [field for date in regime.dates for field in (*date.move.fields, *date.obstacle.values())]
        fields = [*regime.running_fields, regime.terminal, *regime.move_fields, *of_dates]
        if any(axis in variables_of(field.node, SPACE) for field in fields):
            return True
    return bool(not problem.domain.periodic[axis] and not all(edge.type == "free" for edge in problem.edges))


def _landings(problem: Problem, axis: int, cells: int) -> Floats | None:
    """Along the axis, of all moves from its nodes. None if there is a continuum of them, or more on finer levels."""
    domain = problem.domain
    random = np.random.default_rng(0)
    points = domain.sample(4 * (cells + 1), random)
    points[:, axis] = np.tile(np.linspace(domain.lower[axis], domain.upper[axis], cells + 1), 4)
    times = random.uniform(0, 0 if problem.is_stationary else problem.horizon, len(points))
    found = []
    for regime in problem.regimes:
        for move in (move for move in _moves(regime) if axis in move.to):
            is_steered = any(k < move.controls for k in variables_of(move.to[axis].node, CONTROL))
            has_density = any(law.density is not None for law in move.sizes)
            if has_density or not move.choose.is_fixed or (is_steered and not regime.controls.is_fixed):
                return None
            controls = regime.controls.a_few(_MOST_SHARES if is_steered else 1, domain.size)
            parts = all_combinations([controls, product_rule(move.sizes, 1)[0], move.choose.values(1, 1)])
            found.append(move.to[axis].sampled(times, points, parts, domain.lower[axis]).ravel())
    return np.concatenate(found)
