"""A constrained edge at the top of an axis, which is often there only to end the box."""

import numpy as np

from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots
from hjbstop.study.shaping.far_walls import side_of

_NOTICEABLE = 1e-4  # of the mass. Where the state turns back before the edge, next to none is on it


def cap_remarks(problem: Problem, solution: Snapshots) -> list[str]:
    """Of those that hold back some of the distribution, on its last layer. A lower edge is a true limit as a rule."""
    masses = [regime.distribution.mass[-1] for regime in solution.regimes if regime.distribution]
    if not (masses and problem.domain.is_box):
        return []
    remarks = []
    for part, edge in enumerate(problem.edges):
        axis, is_upper = side_of(problem, part)
        cap = solution.mesh.domain.upper[axis]
        is_on_cap = solution.mesh.points[:, axis] >= cap - problem.domain.tolerance[axis]
        held = float(np.sum(masses, axis=0) @ is_on_cap)
        if is_upper and edge.type == "constrained" and held > _NOTICEABLE:
            remarks.append(
                f"{100 * held:.2g}% of the mass is held back by the constrained edge at "
                f"{problem.notation.coordinates[axis]} = {cap:g}, and the answers are those with that cap; "
                "if it is only there to end the box, raise it"
            )
    return remarks
