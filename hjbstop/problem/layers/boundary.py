"""Lateral data, part by part."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.problem.field import Field
from hjbstop.problem.layers.clock import Clock
from hjbstop.problem.layers.timeline import Timeline


class BoundaryTimeline:
    """The data `by_part` at boundary points (m, N) that lie on the parts `part` (m,), at the times t_n + delay.

    The part -1 gives 0.
    """

    def __init__(
        self,
        by_part: Sequence[Field],
        points: Floats,
        part: Ints,
        controls: Floats,
        clock: Clock,
        delay: Any = 0.0,
    ) -> None:
        self._count = len(points)
        self._groups: list[tuple[Ints, Timeline]] = []
        for field in dict.fromkeys(by_part):
            chosen = np.flatnonzero(np.array([*(other is field for other in by_part), False])[part])
            if len(chosen):
                later = delay[chosen] if np.ndim(delay) else delay
                self._groups.append((chosen, Timeline(field, points[chosen], controls, clock, later)))

    def at(self, layer: int) -> Floats:
        if len(self._groups) == 1 and len(self._groups[0][0]) == self._count:
            return self._groups[0][1].at(layer)[0]
        values = np.zeros(self._count)
        for chosen, timeline in self._groups:
            values[chosen] = timeline.at(layer)[0]
        return values

    @property
    def sup_norm(self) -> float:
        return max((timeline.sup_norm for _, timeline in self._groups), default=0.0)
