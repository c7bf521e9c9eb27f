"""A stationary problem with walls in place of its free edges, from whose solution policy iteration can start.

With a free edge the equation has further solutions, in which the state flees and the cost that it leaves behind is
never counted: a regulator's other Riccati root is one. From a policy that keeps the state inside, Newton's method stays
with the true one (Kleinman, IEEE Trans. Automat. Control 13, 1968). A constraint gives such a policy. So does a mirror
that charges for every push, where no control can keep the state inside.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hjbstop.expr.tree import CONTROL
from hjbstop.problem.edges import is_by_part
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls, sliding_parts
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import scales_of

_STEEPER = 10  # than the solution is likely to be
_UNDERRATED = 2  # times that likely slope. At its ends, a quadratic has 4 times its mean slope


@once_per_problem
def walled(problem: Problem) -> list[Problem]:
    """To try in turn. There is none if there is no free edge, or no control that could steer toward one."""
    free = [part for part, edge in enumerate(problem.edges) if edge.type == "free" and not sliding_parts(problem)[part]]
    if not (free and any(field.node.uses & CONTROL for regime in problem.regimes for field in regime.drift)):
        return []
    mirrors = _mirrors(free, steep_charge(problem))
    walls = sample_walls(problem)
    quiet = [] if problem.players.answers else [part for part in free if walls.may_be_quiet[walls.part == part].all()]
    constraints = mirrors | {part: {"type": "constrained"} for part in quiet}
    return [_with_edges(problem, edges) for edges in ([constraints, mirrors] if quiet else [mirrors])]


def with_steeper_mirrors(problem: Problem, within_walls: Problem, spread: float) -> Problem | None:
    """One of `walled(problem)` again, if the `spread` of its solution shows that its charge was too low.

    To hold an unstable plant can cost more than that charge, and the state would then rather flee into the mirror.
    """
    pairs = enumerate(zip(problem.edges, within_walls.edges, strict=True))
    mirrors = [part for part, (own, wall) in pairs if own.type == "free" and wall.reflects]
    slope = spread / problem.domain.size
    if not (mirrors and problem.controls.unbounded and slope > _UNDERRATED * _likely_slope(problem)):
        return None
    return with_mirrors(within_walls, mirrors, _sign_of_the_charge(problem) * _STEEPER * slope)


def with_mirrors(problem: Problem, parts: Iterable[int], charge: float = 0.0) -> Problem:
    """These parts reflect, with the `charge` as the slope of u."""
    return _with_edges(problem, _mirrors(parts, charge))


def with_sticky_mirrors(problem: Problem) -> Problem:
    """A reflecting edge that no noise crosses becomes free.

    A drift into it holds the state on it, where a scheme's mirror image would share that mass with the next node.
    """
    mirrors = [part for part, edge in enumerate(problem.edges) if edge.type == "neumann" and not edge.direction]
    samples = [sample_walls(regime) for regime in problem.regimes if mirrors]
    quiet = [part for part in mirrors if all(walls.is_quiet[walls.part == part].all() for walls in samples)]
    return _with_edges(problem, {part: {"type": "free"} for part in quiet}) if quiet else problem


def with_exits(problem: Problem, parts: Iterable[int]) -> Problem:
    """At these parts the process ends, and nothing is paid."""
    return _with_edges(problem, {part: {"type": "dirichlet", "value": 0} for part in parts})


def steep_charge(problem: Problem) -> float:
    """One that keeps a controller away."""
    return _sign_of_the_charge(problem) * _STEEPER * _likely_slope(problem)


def _mirrors(parts: Iterable[int], charge: float) -> dict[int, Mapping[str, Any]]:
    return {part: {"type": "neumann", "value": charge} for part in parts}


def _with_edges(problem: Problem, edges: Mapping[int, Mapping[str, Any]]) -> Problem:
    """These parts get other edges."""
    given = problem.arguments.boundary
    names = problem.domain.part_names(problem.notation.coordinates)
    boundary = dict(given) if is_by_part(given, names) else {} if given is None else {"default": given}  # type: ignore[arg-type]
    for part, edge in edges.items():
        written = problem.edges[part].key[-1]  # one of the part's names, unless it took the default
        own_name = names[part][0] if names[part] else "default"
        boundary[written if written in names[part] else own_name] = edge
    return problem.changed(boundary=boundary)


def _sign_of_the_charge(problem: Problem) -> float:
    """+1 if the minimiser pays. In a game, that is the player whom the source already keeps away from the edges."""
    if not problem.players.answers:
        return problem.players.sign
    controls = problem.controls.a_few(16, problem.domain.size)
    places = sample_walls(problem).points, problem.domain.sample(256, np.random.default_rng(0))
    on_walls, inside = (problem.source.sampled(0.0, points, controls).mean() for points in places)
    return float(np.sign(on_walls - inside))


def _likely_slope(problem: Problem) -> float:
    """What the source adds up to in the problem's own time, and the obstacles, over the size of the domain."""
    size = problem.domain.size
    points = problem.domain.sample(256, np.random.default_rng(0))
    controls = problem.controls.a_few(16, size)
    noise, drift, discount = scales_of(problem, controls).sizes()
    rate = max((noise / size) ** 2, drift / size, discount) or 1.0
    source, *obstacles = (
        float(abs(field.sampled(0.0, points, controls)).max()) for field in (problem.source, *problem.obstacle.values())
    )
    return float((source / rate + sum(obstacles)) / size)
