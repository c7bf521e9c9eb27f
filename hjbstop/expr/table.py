"""A function that is given by its values on a grid."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.pointers import address_of, floats_at
from hjbstop.expr.native import HasNative, Native
from hjbstop.expr.tree import Node, constant

_ROUNDING = 1e-12  # of an axis's size


@dataclass(frozen=True, eq=False)
class Table(HasNative):
    """Multilinear, or the value at the grid point before; constant outside the grid."""

    axes: Sequence[Floats]
    values: Floats
    interpolation: str

    def __call__(self, *arguments: Any) -> Any:
        corners = []
        for axis, x in zip(self.axes, arguments, strict=True):
            # A time layer that falls on a grid point, up to rounding, is not before it.
            before = np.clip(np.searchsorted(axis, x + _ROUNDING * abs(axis).max(), side="right") - 1, 0, len(axis) - 1)
            if self.interpolation == "previous":
                corners.append([(before, 1 + 0 * x)])
            else:
                share = np.clip((x - axis[before]) / np.diff(axis, append=np.inf)[before], 0, 1)
                corners.append([(before, 1 - share), (np.minimum(before + 1, len(axis) - 1), share)])
        total = 0.0
        for corner in itertools.product(*corners):
            places, weights = zip(*corner, strict=True)
            total = total + self.values[places] * math.prod(weights)
        return total

    @cached_property
    def _packed(self) -> Floats:
        """The number of axes and whether it is linear; the length and the ticks of each axis; and the values."""
        axes = [part for axis in self.axes for part in ([len(axis)], axis)]
        return np.concatenate([[len(self.axes), self.interpolation == "linear"], *axes, self.values.ravel()])

    def as_native(self, args: Sequence[Node]) -> Node:
        return Native(_look_up, room=1 + 3 * len(args)).of(constant(address_of(self._packed)), *args)[0]


def _look_up(address: int) -> None:
    """From the packed table and the arguments. Each argument is turned into its share of its cell."""
    frame = floats_at(address)
    table = floats_at(frame[0])
    count = int(table[0])
    at = 2
    for axis in range(count):
        length = int(table[at])
        first = at + 1
        at = first + length
        x = frame[1 + axis]
        nudged = x + _ROUNDING * max(abs(table[first]), abs(table[at - 1]))
        before, after = first, at
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (before, middle) if nudged < table[middle] else (middle, after)
        share = (x - table[before]) / (table[after] - table[before] if after < at else np.inf) if table[1] else 0 * x
        frame[1 + axis] = 0.0 if share < 0 else 1.0 if share > 1 else share
        frame[1 + count + axis] = before - first
        frame[1 + 2 * count + axis] = length
    total = 0.0
    for corner in range(1 << count if table[1] else 1):
        place = 0
        weight = 1.0
        for axis in range(count):
            is_upper = corner >> axis & 1
            length = int(frame[1 + 2 * count + axis])
            place = place * length + min(int(frame[1 + count + axis]) + is_upper, length - 1)
            weight *= frame[1 + axis] if is_upper else 1 - frame[1 + axis]
        total += weight * table[at + place]
    frame[0] = total
