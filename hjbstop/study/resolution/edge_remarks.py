"""Edges that shape an answer in a way that the user may not have meant."""

import numpy as np

from hjbstop.answers.answered import Answered
from hjbstop.answers.probes.point import Point, reads_u
from hjbstop.auto.far.walls import side_of
from hjbstop.problem.edges import of_type
from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots

_NOTICEABLE = 1e-4  # of the mass. Where the state turns back before the edge, next to none is on it
_JUMP = 8  # times the change over the next cell. Where u rises like a square root, it is 2.4
_SLIGHT_JUMP = 1e-3  # of u


def edge_remarks(answered: Answered) -> list[str]:
    remarks = _caps(answered.problem, answered.solution)
    for name, probe in answered.questions.probes.items():
        if isinstance(probe, Point) and reads_u(probe):
            remarks += _on_a_jump(answered.problem, answered.solution, name, probe)
    return remarks


def _on_a_jump(problem: Problem, solution: Snapshots, name: str, probe: Point) -> list[str]:
    """Where no noise leads to Dirichlet data, u need not tend to them: an insurer with no reserve is not yet ruined."""
    ((point, regime),) = probe.starts
    mesh = solution.mesh
    part = mesh.domain.boundary_part(point[None])[0]
    if not (problem.edges and of_type(problem.edges, "dirichlet")[part] and len(mesh.interior)):
        return []
    arms = mesh.points[mesh.interior] - point
    line = point + np.outer(range(3), arms[np.linalg.norm(arms / mesh.domain.sides, axis=1).argmin()])
    if not mesh.domain.contains(line).all():
        return []
    on_it, inside, deeper = solution.regimes[regime].value(line, probe.time).tolist()
    if not abs(inside - on_it) > max(_JUMP * abs(deeper - inside), _SLIGHT_JUMP * abs(inside)):
        return []
    return [
        f"{name} lies on the boundary, so it is just the value that you gave there, {on_it:.4g}; but u is about "
        f"{inside:.3g} just inside. If you want that, move the probe a little inward"
    ]


def _caps(problem: Problem, solution: Snapshots) -> list[str]:
    """Constrained upper edges that hold back some of the distribution at its end. A lower one is mostly meant."""
    masses = [regime.distribution.mass[-1] for regime in solution.regimes if regime.distribution]
    if not (masses and problem.domain.is_box):
        return []
    mass = np.sum(masses, axis=0)
    remarks = []
    for part, edge in enumerate(problem.edges):
        axis, is_upper = side_of(problem, part)
        if not (is_upper and edge.type == "constrained"):
            continue
        cap = solution.mesh.domain.upper[axis]
        is_on_cap = solution.mesh.points[:, axis] >= cap - problem.domain.tolerance[axis]
        held = float(mass @ is_on_cap)
        if held > _NOTICEABLE:
            remarks.append(
                f"{100 * held:.2g}% of the mass is held back by the constrained edge at "
                f"{problem.notation.coordinates[axis]} = {cap:g}, and the answers are those with that cap; "
                "if it is only there to end the box, raise it"
            )
    return remarks
