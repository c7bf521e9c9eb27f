"""The obstacles at fixed points, layer after layer."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME
from hjbstop.gpu.device import Resident, is_on_host, on_host
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.layers.timeline import Timeline
from hjbstop.problem.problem import Problem


class Obstacles:
    def __init__(self, problem: Problem, points: Floats, controls: Floats, clock: Clock) -> None:
        self._problem = problem
        self._points = points
        self._clock = clock
        self._sides = {side: Timeline(field, points, controls, clock) for side, field in problem.obstacle.items()}
        self._residents = {side: Resident() for side in self._sides}
        self._may_cross = len(self._sides) == 2

    def at(self, layer: int) -> dict[str, Floats]:
        """By side: shape (m,)."""
        sides = {side: obstacle.at(layer)[0] for side, obstacle in self._sides.items()}
        if self._may_cross:
            excess = sides["lower"] - sides["upper"]
            if excess.max() > 1e-12 * self.sup_norm:
                place = self._problem.notation.describe(self._clock.time(layer), self._points[excess.argmax()])
                raise InputError(f"the lower obstacle is above the upper at {place}", ("obstacle",))
            self._may_cross = any(field.node.uses & TIME for field in self._problem.obstacle.values())
        return sides

    def clip(self, layer: int, values: Floats, stopping: Flags | None = None) -> None:
        """`stopping` gets the points that were moved by more than rounding."""
        for side, obstacle in self.at(layer).items():
            obstacle = obstacle if is_on_host(values) else self._residents[side](obstacle)
            if stopping is not None:
                beyond = obstacle - values if side == "lower" else values - obstacle
                stopping |= on_host(beyond > 1e-14 * self.sup_norm)
            (np.maximum if side == "lower" else np.minimum)(values, obstacle, out=values)

    @property
    def sup_norm(self) -> float:
        return max((obstacle.sup_norm for obstacle in self._sides.values()), default=0.0)
