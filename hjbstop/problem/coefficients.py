"""The coefficients that shape a row, as arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.expr.tree import SPACE
from hjbstop.problem.clock import Clock
from hjbstop.problem.field import Field
from hjbstop.problem.timeline import Timeline


class Coefficients(NamedTuple):
    """Frozen at one time, for A controls and m points. m' is m, or 1 if they are the same at all points."""

    sigma: Floats  # (N, p, A, m')
    drift: Floats  # (N, A, m')
    discount: Floats  # (A, m')


def stacked(entries: Sequence[Any], dimension: int, controls: int, points: int) -> Coefficients:
    values = np.empty((len(entries), controls, points))
    for k, entry in enumerate(entries):
        values[k] = entry
    return Coefficients(
        values[: -dimension - 1].reshape(dimension, -1, controls, points), values[-dimension - 1 : -1], values[-1]
    )


def _distinct(fields: Sequence[Field], points: Floats, controls: Floats) -> Floats:
    return points if controls.ndim == 3 or any(field.node.uses & SPACE for field in fields) else points[:1]


def coefficients_at(fields: Sequence[Field], t: float, points: Floats, controls: Floats) -> Coefficients:
    """`fields` are sigma row by row, the drift and the discount."""
    points = _distinct(fields, points, controls)
    return stacked(
        [field.compute(t, points, controls) for field in fields], points.shape[1], len(controls), len(points)
    )


class CoefficientTimeline:
    """The same, layer after layer. What does not depend on time is computed once."""

    def __init__(self, fields: Sequence[Field], points: Floats, controls: Floats, clock: Clock) -> None:
        points = _distinct(fields, points, controls)
        self._sizes = points.shape[1], len(controls), len(points)
        self._entries = [
            Timeline(field, points if field.node.uses & SPACE else points[:1], controls, clock) for field in fields
        ]

    def at(self, layer: int) -> Coefficients:
        return stacked([entry.at(layer) for entry in self._entries], *self._sizes)
