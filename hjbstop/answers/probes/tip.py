"""The tip of an obstacle, such as the centre of a target whose distance is to be least.

All states from which the tip can be reached have its value. A scheme blunts it by as much as the nearest node misses
it, which changes erratically from level to level.
"""

import itertools

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.problem.problem import Problem
from hjbstop.solution.snapshots import Snapshots

_ZOOMS = 12  # each halves the spacing, so the tip is found to within a thousandth of a cell


def unresolved_tip(regime: Problem, snapshots: Snapshots, point: Floats, t: float) -> float:
    """The distance of u from the value of a tip, if that is less than the obstacle changes in a cell there."""
    if len(point) == 1:  # there every kink is found beforehand
        return 0.0
    hidden = 0.0
    nodes = snapshots.mesh.points
    for side in regime.obstacle:
        sign = 1 if side == "upper" else -1
        start = nodes[_signed(regime, side, nodes, t).argmin()]
        tip, rise = _least_near(regime, side, start, snapshots.mesh.cell_sides(start[None])[0], t)
        distance = abs(sign * snapshots.value(point[None], t)[0] - tip)
        hidden = max(hidden, distance if distance < rise else 0.0)
    return float(hidden)


def _signed(regime: Problem, side: str, points: Floats, t: float) -> Floats:
    """An upper obstacle, or minus a lower one: shape (m,)."""
    values = regime.obstacle[side].sampled(t, points, regime.controls.a_few(1, regime.domain.size))
    return np.broadcast_to(values if side == "upper" else -values, (1, len(points)))[0]


def _least_near(regime: Problem, side: str, centre: Floats, cell: Floats, t: float) -> tuple[float, float]:
    """The least of the signed obstacle, and how much more it is a cell away."""
    offsets = cell * np.array(list(itertools.product((0, -1, 1), repeat=len(cell))))

    def around(centre: Floats, share: float) -> tuple[Floats, Floats]:
        points = centre + share * offsets
        points = np.vstack([centre, points[regime.domain.contains(points)]])
        return points, _signed(regime, side, points, t)

    for zoom in range(1, _ZOOMS):
        points, values = around(centre, 0.5**zoom)
        centre = points[values.argmin()]
    _, values = around(centre, 1)
    return values[0], values.max() - values[0]
