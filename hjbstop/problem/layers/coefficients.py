"""Sigma, the drift and the discount, layer after layer."""

from collections.abc import Sequence

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import SPACE
from hjbstop.problem.coefficients import Coefficients, distinct_points, stacked
from hjbstop.problem.field import Field
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.layers.timeline import Timeline


class CoefficientTimeline:
    """As `coefficients_at`. What does not depend on time is computed once."""

    def __init__(self, fields: Sequence[Field], points: Floats, controls: Floats, clock: Clock) -> None:
        points = distinct_points(fields, points, controls)
        self._sizes = points.shape[1], len(controls), len(points)
        self._entries = [
            Timeline(field, points if field.node.uses & SPACE else points[:1], controls, clock) for field in fields
        ]

    def at(self, layer: int) -> Coefficients:
        return stacked([entry.at(layer) for entry in self._entries], *self._sizes)
