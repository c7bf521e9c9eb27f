"""What happens to u at once: stopping at an obstacle, and chains of impulses."""

from collections.abc import Sequence

import numpy as np

from hjbstop.base import limits
from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.heartbeat import beat
from hjbstop.problem.layers.obstacles import Obstacles
from hjbstop.scheme.moves.impulses import Impulses
from hjbstop.scheme.moves.landing import StateSpace
from hjbstop.scheme.rows.policy import Policy

_LOSS = 0.05  # times (h / L)^2 times the spread of u: what all steps together may leave undone
_ROUNDING = 1e-11  # of max |u|
_FEE = 4  # tolerances; an impulse must gain this much, so that a circle of free ones comes to rest


class Interventions:
    """Of all regimes. u has the shape (regimes, nodes), and `policies` is empty or has one for each regime."""

    def __init__(self, space: StateSpace) -> None:
        self._space = space
        self._obstacles = [
            Obstacles(regime.problem, space.mesh.points, regime.controls, space.clock) for regime in space.regimes
        ]
        self._has_obstacles = bool(space.problem.obstacle)
        self.impulses = [Impulses(space, k, regime.problem.impulses) for k, regime in enumerate(space.regimes)]
        self._made: dict[int, tuple[Ints, Ints]] = {}  # by regime: where an impulse is made, and which

    @property
    def sup_norm(self) -> float:
        return max(obstacles.sup_norm for obstacles in self._obstacles)

    def stop(self, layer: int, u: Floats, policies: Sequence[Policy] = ()) -> None:
        """Clip u to the obstacles."""
        for k, obstacles in enumerate(self._obstacles if self._has_obstacles else ()):
            obstacles.clip(layer, u[k], policies[k].stops if policies else None)

    def intervene(self, layer: int, u: Floats, policies: Sequence[Policy] = ()) -> None:
        """Iterate u = opt(u, best impulse from u) within the obstacles, until no chain of impulses pays."""
        if not self.impulses[0]:
            self.stop(layer, u, policies)
            return
        clock, problem = self._space.clock, self._space.problem
        # The tolerance must not grow with the spread of u: that would hide a gain without end.
        tolerance = _LOSS * min(clock.dt / problem.horizon, 1) * self._space.solver_error * np.ptp(u)
        for _ in range(limits.CHAIN):
            before = u.copy()
            tolerance = max(tolerance, _ROUNDING * abs(u).max())
            for regime in range(len(u)):
                self._make_impulses(layer, u, regime, _FEE * tolerance, policies)
            gains = abs(u - before).max(axis=0)
            if gains.max() <= tolerance:
                return
            beat()
        place = problem.notation.describe(clock.time(layer), self._space.mesh.points[gains.argmax()])
        raise InputError(
            f"from {place} a chain of impulses gains without end, or is longer than the limit of {limits.CHAIN:,}; "
            "`add` is a gain under sup and a cost under inf",
            ("impulses",),
        )

    def _make_impulses(self, layer: int, u: Floats, regime: int, fee: float, policies: Sequence[Policy]) -> None:
        nodes = self._space.regimes[regime].unknowns
        sign = self._space.problem.players.sign
        worth, which = self.impulses[regime].best(layer, u)
        worth += sign * fee
        better = np.minimum if sign > 0 else np.maximum
        u[regime, nodes] = better(u[regime, nodes], worth)
        self._obstacles[regime].clip(layer, u[regime], policies[regime].stops if policies else None)
        columns = np.flatnonzero(abs(u[regime, nodes] - worth) <= fee / 2)
        self._made[regime] = columns, which[columns]

    def record(self, layer: int, policies: Sequence[Policy]) -> None:
        """The impulses with which `intervene` last ended."""
        for regime, (columns, which) in self._made.items() if policies else ():
            self.impulses[regime].record(layer, columns, which, policies[regime])
