"""Going back across a date."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import may_jump
from hjbstop.geometry.meshes.lattice import Lattice
from hjbstop.problem.clock import SAME_TIME, Clock
from hjbstop.problem.moves.move import Date
from hjbstop.scheme.lattice.smoothing import FEWEST_POINTS, smoothed
from hjbstop.scheme.moves.chooser import Chooser
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.moves.outcomes import Starts
from hjbstop.scheme.rows.discretisation import Discretisation
from hjbstop.scheme.rows.policy import Policy

_MOST_VALUES = 2**15  # for the averages of one date
# The closer the dates, the weaker the kink that each makes, and the fewer points its average needs.
_MANY_DATES = 64
_FEWEST_AMONG_MANY = 16


def before_dates(
    space: StateSpace, t: float, u: Floats, policies: Sequence[Policy] = (), smooth: bool = False
) -> Floats:
    """u (regimes, nodes) just before t, from u just after. With `smooth`, averaged over the cells where it kinks."""
    space = space._replace(clock=Clock(t, 1))
    problem = space.problem
    for number in reversed(range(len(problem.dates))):  # dates at one time happen in the order of the list
        if (abs(problem.dates[number].times - t) > SAME_TIME * problem.horizon).all():
            continue
        crossings = [_Crossing(space, regime, regime.problem.dates[number], u) for regime in space.regimes]
        u = np.array([each.nodal(u[k], policies[k] if policies else None) for k, each in enumerate(crossings)])
        if smooth:
            u = np.array([each.smoothed(u[k]) for k, each in enumerate(crossings)])
    return u


class _Crossing:
    """Of one date, in one regime. `after` is u (regimes, nodes) just after it."""

    def __init__(self, space: StateSpace, regime: Discretisation, date: Date, after: Floats) -> None:
        self._space = space
        self._regime = regime
        self._date = date
        self._after = after

    def nodal(self, after: Floats, policy: Policy | None) -> Floats:
        """Nodes with Dirichlet data do not move."""
        nodes = self._regime.unknowns
        moved = after.copy()
        chooser = Chooser(self._date.move, self._space, Starts(self._regime.points(nodes), nodes))
        moved[nodes], chosen = chooser.best(1, self._after)
        values = self._clipped(moved, self._regime.mesh.points)
        if policy:
            policy.targets = None
            if not self._date.move.choose.is_empty:
                policy.intervene(nodes, chooser.targets(1, chosen))
            policy.stops |= abs(values - moved) > 1e-14 * abs(values).max()
        return values

    def smoothed(self, values: Floats) -> Floats:
        lattice = self._regime.mesh
        date = self._date
        assert isinstance(lattice, Lattice)

        def at(nodes: Ints, points: Floats) -> Floats:
            worth, _ = Chooser(date.move, self._space, Starts(points, nodes)).best(1, self._after)
            return self._clipped(worth, points)

        jumps = any(may_jump(field.node) for field in (*date.move.fields, *date.obstacle.values()))
        # Between its nodes u has small kinks everywhere, so only the nodes can tell where it has a true one.
        fewest = _FEWEST_AMONG_MANY if len(date.times) > _MANY_DATES and not jumps else FEWEST_POINTS
        return smoothed(lattice, self._regime.unknowns, values, at, jumps, 1.0, _MOST_VALUES, fewest)

    def _clipped(self, values: Floats, points: Floats) -> Floats:
        t = self._space.clock.horizon
        problem = self._regime.problem
        controls = self._regime.controls
        own = {side: field(t, points, controls)[0] for side, field in self._date.obstacle.items()}
        if len(own) == 2 and (crossed := own["lower"] > own["upper"] + 1e-12 * abs(own["upper"])).any():
            place = problem.notation.describe(t, points[crossed.argmax()])
            raise InputError(f"the lower obstacle is above the upper at {place}", (*self._date.move.key, "obstacle"))
        lasting = [
            (side, field.sampled(t, points, controls, np.nan).ravel()) for side, field in problem.obstacle.items()
        ]
        for side, obstacle in (*own.items(), *lasting):
            values = (np.fmax if side == "lower" else np.fmin)(values, obstacle)
        return values
