"""Obstacles in an explicit step."""

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import TIME
from hjbstop.problem.timeline import Clock, Timeline
from hjbstop.scheme.rows.discretisation import Discretisation


class Obstacles:
    """Clips a layer to the problem's obstacles."""

    def __init__(self, discretisation: Discretisation, clock: Clock) -> None:
        self._discretisation, self._clock = discretisation, clock
        fields = discretisation.problem.obstacle
        self._sides = {
            side: Timeline(f, discretisation.mesh.points, discretisation.controls, clock) for side, f in fields.items()
        }
        self._may_cross = len(fields) == 2

    def clip(self, layer: int, values: Floats, stopping: Flags | None = None) -> None:
        """`stopping` gets the nodes that were moved by more than rounding."""
        before = values if stopping is None else values.copy()
        if self._may_cross:
            self._require_order(layer)
        for side, obstacle in self._sides.items():
            (np.maximum if side == "lower" else np.minimum)(values, obstacle.at(layer)[0], out=values)
        if stopping is not None:
            np.greater(abs(values - before), 1e-14 * self.sup_norm, out=stopping)

    def _require_order(self, layer: int) -> None:
        problem = self._discretisation.problem
        excess = self._sides["lower"].at(layer)[0] - self._sides["upper"].at(layer)[0]
        if excess.max() > 1e-12 * self.sup_norm:
            place = problem.notation.describe(
                self._clock.time(layer), self._discretisation.mesh.points[excess.argmax()]
            )
            raise InputError(f"the lower obstacle is above the upper at {place}", ("obstacle",))
        self._may_cross = any(field.node.uses & TIME for field in problem.obstacle.values())

    @property
    def sup_norm(self) -> float:
        return max((obstacle.sup_norm for obstacle in self._sides.values()), default=0.0)
