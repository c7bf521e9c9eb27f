"""A function that is given by its values on a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import load
from hjbstop.base.pointers import address_of, floats_at
from hjbstop.expr.native import HasNative, Native
from hjbstop.expr.tree import Node, constant

_ROUNDING = 1e-12  # of an axis's size
# The weight of each entry that a cell reads, as a polynomial in the share of the way across it. Hermite's cubics read a
# value and a slope at each end.
_BASES = {
    "linear": [[1, -1, 0, 0], [0, 1, 0, 0]],
    "previous": [[1, 0, 0, 0]],
    "cubic": [[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]],
}
TABLE_INTERPOLATIONS = tuple(_BASES)
CONTINUATIONS = ("constant", "linear")


@dataclass(frozen=True, eq=False)
class Table(HasNative):
    """Multilinear, a cubic spline, or the value at the grid point before. A tick that is there twice is a jump.

    As a function of arrays it is constant outside its grid; a formula gets its `outside` from `continuation.py`.
    """

    axes: Sequence[Floats]
    values: Floats
    interpolation: str
    name: str = ""
    outside: str | None = None  # one of the CONTINUATIONS; or None, if no answer may depend on it
    arguments: Sequence[str] = ()  # as its file names them
    time_axes: Sequence[int] = ()  # to judge by their names and cells
    unitless_column: str | None = None  # the name of the values, if nothing has said what their unit is
    trial: float = 0.0  # with no `outside`: how much of another continuation it gets, to see whether that matters
    orders: tuple[int, ...] = ()  # along each axis, if it stands for a derivative
    is_sought: bool = False  # its values are the unknowns of an equilibrium, and their kinks and jumps are no data
    _derivatives: dict[int, "Table"] = field(default_factory=dict, init=False)

    @property
    def key(self) -> Key:
        return "tables", self.name

    def order(self, axis: int) -> int:
        return self.orders[axis] if self.orders else 0

    def derivative(self, axis: int) -> "Table":
        if self.order(axis) + 1 >= len(_BASES[self.interpolation]):
            which = "no derivative" if self.interpolation == "previous" else "no further derivative"
            advice = "" if self.interpolation == "cubic" else "; give it `interpolation: cubic`"
            raise InputError(f"the table {self.name} has {which}, with {self.interpolation} interpolation{advice}")
        orders = tuple(self.order(k) + (k == axis) for k in range(len(self.axes)))
        return self._derivatives.setdefault(axis, replace(self, orders=orders))

    def jumps_along(self, axis: int) -> Floats:
        """The grid points at which it does. A derivative is 0 outside the grid."""
        ticks = self.axes[axis]
        is_stepwise = self.order(axis) + 1 == len(_BASES[self.interpolation])
        repeated = ticks[1:][np.diff(ticks) == 0]
        inner = ticks[1:] if is_stepwise else repeated
        return np.union1d(inner, ticks[[0, -1]] if self.order(axis) else [])

    @property
    def is_continuous(self) -> bool:
        return self.is_sought or not any(len(self.jumps_along(axis)) for axis in range(len(self.axes)))

    def replace_values(self, values: Floats) -> None:
        """Of one that `is_sought`, in place, so that formulas and machine code read the new ones."""
        self.values[...] = values.reshape(self.values.shape)
        self.packed[-self.values.size :] = self.values.ravel()

    def slack(self, axis: int) -> float:
        """A point that is so little before a tick is not before it, as a time layer that falls on it up to rounding."""
        return float(_ROUNDING * abs(self.axes[axis]).max())

    def slopes(self, axis: int, values: Floats) -> Floats:
        """Of the spline through these, at each tick. Its ends are not-a-knot, and so are both sides of a jump."""
        ticks = self.axes[axis]
        jumps = np.flatnonzero(np.diff(ticks) == 0) + 1
        pieces = [
            load("scipy.interpolate").CubicSpline(x, y, axis=axis)(x, 1) if len(x) > 1 else 0 * y
            for x, y in zip(np.split(ticks, jumps), np.split(values, jumps, axis), strict=True)
        ]
        return np.concatenate(pieces, axis)

    @cached_property
    def _entries(self) -> Floats:
        """The values; or for a spline, with its slope after each along every axis."""
        entries = self.values
        for k in range(len(self.axes)) if self.interpolation == "cubic" else ():
            pairs = np.stack([entries, self.slopes(k, entries)], axis=k + 1)
            entries = pairs.reshape(*entries.shape[:k], -1, *entries.shape[k + 1 :])
        return entries

    def _basis(self, axis: int) -> Floats:
        """Shape (entries of a cell, 4)."""
        basis = polynomial.polyder(np.array(_BASES[self.interpolation], float), self.order(axis), axis=1)
        return np.asarray(np.pad(basis, [(0, 0), (0, 4 - basis.shape[1])]))

    def __call__(self, *arguments: Any) -> Any:
        return self._native(address_of(self.packed), *arguments)[0].copy()[()]

    @cached_property
    def _native(self) -> Native:
        return Native(_look_up, room=1 + 7 * len(self.axes))

    @cached_property
    def packed(self) -> Floats:
        """The counts of axes and of terms; the length, order, basis and ticks of each axis; and the entries."""
        axes = [
            part
            for k, axis in enumerate(self.axes)
            for part in ([len(axis), self.order(k)], self._basis(k).ravel(), axis)
        ]
        return np.concatenate([[len(self.axes), len(_BASES[self.interpolation])], *axes, self._entries.ravel()])

    def as_native(self, args: Sequence[Node]) -> Node:
        return self._native.of(constant(address_of(self.packed)), *args)[0]


def _look_up(address: int) -> None:
    """From the packed table and the arguments. After those, each axis notes its first place, its length and weights."""
    frame = floats_at(address)
    table = floats_at(frame[0])
    count = int(table[0])
    terms = int(table[1])
    stride = 2 if terms == 4 else 1
    at = 2
    for axis in range(count):
        length = int(table[at])
        order = int(table[at + 1])
        basis = at + 2
        first = basis + 4 * terms
        at = first + length
        x = frame[1 + axis]
        nudged = x + _ROUNDING * max(abs(table[first]), abs(table[at - 1]))
        before, after = first, at
        while after - before > 1:
            middle = (before + after) // 2
            before, after = (before, middle) if nudged < table[middle] else (middle, after)
        is_inside = 1.0 if after < at and nudged >= table[first] else 0.0
        width = table[after] - table[before] if is_inside else 1.0
        s = (x - table[before]) / width
        s = 0.0 if s < 0 else is_inside if s > is_inside else s
        factor = is_inside / width**order if order else 1.0
        notes = 1 + count + 6 * axis
        frame[notes] = stride * (before - first)
        frame[notes + 1] = stride * length
        for term in range(terms):
            own = basis + 4 * term
            weight = table[own] + s * (table[own + 1] + s * (table[own + 2] + s * table[own + 3]))
            frame[notes + 2 + term] = weight * factor * (width if term % stride else 1.0)
    bits = terms // 2
    total = 0.0
    for corner in range(1 << bits * count):
        place = 0
        weight = 1.0
        for axis in range(count):
            term = corner >> bits * axis & terms - 1
            notes = 1 + count + 6 * axis
            length = int(frame[notes + 1])
            place = place * length + min(int(frame[notes]) + term, length - 1)
            weight *= frame[notes + 2 + term]
        total += weight * table[at + place]
    frame[0] = total
