"""Whether the process can cross each part of the boundary, judged from a seeded sample."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints, all_combinations
from hjbstop.base.errors import Key
from hjbstop.expr.tree import TIME, ZERO
from hjbstop.problem.field import Field
from hjbstop.problem.moves.sizes import product_rule
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.once import once_per_problem

_BESIDE = 1e-9  # of the domain
_NEAR_WALLS = 1e-3  # of the way from a wall to a point inside


class WallSample(NamedTuple):
    points: Floats
    part: Ints
    normals: Floats
    is_crossed: Flags  # some control has a noise across the boundary there, or a drift out of it
    is_quiet: Flags  # none has such a noise
    may_be_quiet: Flags  # none has, or the noise is controlled
    is_repelling: Flags  # none has such a noise, and every drift points inward


@once_per_problem
def sample_walls(problem: Problem) -> WallSample:
    domain = problem.domain
    random = np.random.default_rng(0)
    inside = domain.sample(400, random)
    rays = 4 * domain.sides * random.normal(size=inside.shape)
    fraction, part, normals = domain.first_wall(inside, rays)
    points = domain.within_bounds(inside + (fraction[:, None] + 1e-12 * domain.is_box) * rays)[part >= 0]
    inside = inside[part >= 0]
    normals = normals[part >= 0]
    part = part[part >= 0]
    controls = problem.controls.far_apart(64, domain.size)
    t = random.uniform(0, problem.horizon, len(points)) if problem.rows_use(TIME) else 0.0

    def across(fields: list[Field]) -> tuple[Floats, Floats]:
        """The normal component (A, m) of a vector, and the vector's size inside (A, 1)."""
        shape = len(controls), len(points)
        at_wall, within = (
            [np.broadcast_to(field.sampled(t, at, controls, np.nan), shape) for field in fields]
            for at in (points, inside)
        )
        size = np.nan_to_num(np.abs(within)).max(axis=(0, 2), initial=0)
        return np.einsum("kam,mk->am", at_wall, normals), size[:, None]

    noises = [across(list(column)) for column in zip(*problem.sigma, strict=True)]
    is_quiet = np.all([abs(noise) <= 1e-5 * size for noise, size in noises], axis=(0, 1))
    outward, speed = across(problem.drift)
    # As in a radial problem, a drift that is infinite at a wall may keep the noise from crossing it.
    near = points - _BESIDE * domain.sides * normals
    push = -sum(n * field.sampled(t, near, controls) for n, field in zip(normals.T, problem.drift, strict=True))
    variance = sum(noise**2 for noise, _ in noises)
    is_barred = (2 * push * _BESIDE * (abs(normals) @ domain.sides) > 0.99 * variance).all(axis=0) & ~is_quiet
    return WallSample(
        points,
        part,
        normals,
        ~is_barred & (~is_quiet | (outward > 1e-9 * speed).any(axis=0)),
        is_quiet,
        is_quiet | (np.ptp(variance, axis=0) > 0),
        is_quiet & (outward < -1e-9 * speed).all(axis=0),
    )


@once_per_problem
def sliding_parts(problem: Problem) -> Flags:
    """For each part, whether it is a free edge along which the state slides instead of crossing it.

    To take u as linear across an edge is not monotone where the drift leaves. A discount or a time step outweighs
    that. With neither, a controller would find ways to gain by it.
    """
    slides = np.array([edge.type == "free" for edge in problem.edges], bool)
    if not (slides.any() and problem.notation.controls and is_undiscounted(problem)):
        return slides & False
    walls = sample_walls(problem)
    slides[walls.part[~walls.is_quiet]] = False
    return slides


def crossed_parts(problem: Problem) -> list[int]:
    """By the noise, the drift or a move, in any regime."""
    return sorted({part for regime in problem.regimes for part in (*_crossed_continuously(regime), *_leapt(regime))})


def cut_off_parts(problem: Problem) -> list[int]:
    """The free edges that the process can cross, each of which cuts off a far field."""
    return [part for part in crossed_parts(problem) if problem.edges[part].type == "free"]


def _part_name(problem: Problem, part: int) -> str:
    """As a key of `boundary`."""
    names = problem.domain.part_names(problem.notation.coordinates)[part]
    return names[0] if names else "default"


@once_per_problem
def _leapt(problem: Problem) -> list[int]:
    """The parts beyond which a jump or a date can land. An impulse goes where the user lets it."""
    parts: set[int] = set()
    for starts, steps in _sampled_moves(problem):
        leaves = ~problem.domain.contains(starts + steps)
        parts |= set(problem.domain.first_wall(starts[leaves], steps[leaves])[1].tolist())
    return sorted(parts - {-1})


def may_leap_onto(problem: Problem, axis: int, wall: float) -> bool:
    """Of a box: whether a move can land on the wall itself, or beyond it."""
    moves = (move for regime in problem.regimes for move in _sampled_moves(regime))
    gaps = ((starts[:, axis] - wall, steps[:, axis]) for starts, steps in moves)
    return any((gap * (gap + step) <= _BESIDE * gap**2)[gap != 0].any() for gap, step in gaps) or bool(problem.impulses)


def _sampled_moves(problem: Problem) -> Iterator[tuple[Floats, Floats]]:
    """The starts and the steps (m, N) of each jump and date."""
    domain = problem.domain
    random = np.random.default_rng(0)
    inside = domain.sample(400, random)
    walls = sample_walls(problem).points
    points = np.vstack([inside, walls + _NEAR_WALLS * (inside[: len(walls)] - walls)])
    points = points[domain.contains(points)]
    times = random.uniform(0, 0 if problem.is_stationary else problem.horizon, len(points))
    for move in (move for move in (*(j.move for j in problem.jumps), *(d.move for d in problem.dates)) if move.to):
        choices = move.choose.a_few(4, domain.size)
        columns = all_combinations([problem.controls.a_few(4, domain.size), product_rule(move.sizes, 4)[0], choices])
        steps = np.zeros((len(columns), *points.shape))
        for axis, field in move.to.items():
            steps[..., axis] = np.nan_to_num(field.sampled(times, points, columns, np.nan) - points[:, axis])
        yield np.tile(points, (len(columns), 1)), steps.reshape(-1, domain.dimension)


def _crossed_continuously(problem: Problem) -> list[int]:
    walls = sample_walls(problem)
    return list(np.unique(walls.part[walls.is_crossed]).tolist())


def is_undiscounted(problem: Problem) -> bool:
    return problem.is_stationary and problem.discount.node is ZERO and not problem.has_reaction


def edge_notices(problem: Problem, measured_parts: Collection[int] = ()) -> list[tuple[Key, str]]:
    """What the user should know of the edges before trusting the numbers, but for those whose error is measured."""
    if not problem.edges:
        return []
    first, *others = (list(_idle_data(regime)) for regime in problem.regimes)
    notices = [notice for notice in first if all(notice in own for own in others)]  # one edge serves all regimes
    if parts := [part for part in cut_off_parts(problem) if part not in measured_parts]:
        notices.append((("boundary",), far_field_notice(problem, parts)))
    return notices


def free_edge_at(problem: Problem, parts: Collection[int]) -> str:
    """In words."""
    names = ", ".join(_part_name(problem, part) for part in parts)
    return f"the free edge at {names}".removesuffix(" at default")


def far_field_notice(problem: Problem, parts: Collection[int]) -> str:
    rule = "the state slides along it" if sliding_parts(problem).any() else "u is taken to be linear across it"
    return (
        f"the process can cross {free_edge_at(problem, parts)}, which cuts off a far field; "
        f"{rule}, so check that a wider domain gives the same answer"
    )


def _idle_data(problem: Problem) -> Iterator[tuple[Key, str]]:
    walls = sample_walls(problem)
    for part, edge in enumerate(problem.edges):
        own = walls.part == part
        has_own_data = edge.type == "dirichlet" and edge.value is not problem.exact
        if has_own_data and own.any() and walls.is_repelling[own].mean() > 0.9 and part not in _leapt(problem):
            name = _part_name(problem, part)
            cause = "no noise crosses this part and the drift points inward, so any data spoil the solution"
            yield edge.key, f"at {name}, {cause}; write `{name}: {{type: free}}` under `boundary`"
