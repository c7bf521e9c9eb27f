"""A stationary problem with walls in place of its free edges, from whose solution policy iteration can start.

With a free edge the equation has further solutions, in which the state flees and the cost that it leaves behind is
never counted: a regulator's other Riccati root is one. From a policy that keeps the state inside, Newton's method stays
with the true one (Kleinman, IEEE Trans. Automat. Control 13, 1968). A wall that charges for every push gives such a
policy.
"""

import numpy as np

from hjbstop.expr.tree import CONTROL
from hjbstop.problem.problem import Problem
from hjbstop.problem.survey.crossing import sample_walls, sliding_parts
from hjbstop.problem.survey.once import once_per_problem
from hjbstop.problem.survey.scales import scales_of

_STEEPER = 10  # than the solution is likely to be


@once_per_problem
def walled(problem: Problem) -> Problem | None:
    """None if there is no free edge, or no control that could steer toward one."""
    keys = {
        edge.key
        for edge, slides in zip(problem.edges, sliding_parts(problem), strict=True)
        if edge.type == "free" and not slides
    }
    if not (keys and any(field.node.uses & CONTROL for regime in problem.regimes for field in regime.drift)):
        return None
    wall = {"type": "neumann", "value": _sign_of_the_charge(problem) * _STEEPER * _likely_slope(problem)}
    if ("boundary",) in keys:
        return problem.changed(boundary=wall)
    given = dict(problem.arguments.boundary)  # type: ignore[arg-type]
    return problem.changed(boundary=given | {name: wall for _, name in keys})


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
