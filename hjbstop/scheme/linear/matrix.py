"""The linear system of a policy."""

from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel, load
from hjbstop.scheme.rows.choices import TINY, Choices

_ROUNDING = 1e-13


class Sparse(NamedTuple):
    """Minus the entries off the diagonal. Each row has room for its longest choice, so it can change in place."""

    spans: Ints  # (m, 3): where a row's lower entries begin, where its upper ones begin, and where they end
    columns: Ints
    rates: Floats
    halves: Floats  # (m, 2): the sums of the absolute lower and upper entries


class Matrix:
    """Minus the derivative of the picked choices' values. `column_of` is -1 for a node that is not unknown."""

    def __init__(self, choices: Choices, column_of: Ints) -> None:
        self.choices = choices
        self._column_of = column_of
        size = len(choices.killing)
        spans, room = _empty_spans(choices.starts, size)
        self.sparse = Sparse(spans, np.zeros(room, np.uint32), np.zeros(room), np.empty((size, 2)))
        self.diagonal = np.empty(size)
        # The sum of each row. It may be lost in the rounding of the diagonal, so it is added up by itself.
        self.row_sums = np.empty(size)
        self._sums = np.empty((size, 2))  # of the rates of each row: all, and those that lead to no unknown
        self._stored = np.full(size, -1, np.int32)  # the choice whose entries each row holds
        self._mass = 0.0
        self.bandwidth = 0
        self.version = object()  # another whenever an entry changes

    def update(self, picked: Ints, controls: int, mass: float) -> None:
        choices = self.choices
        if abs(mass - self._mass) <= _ROUNDING * mass:  # equal steps, so the factors stay of use
            mass = self._mass
        widest = _update(
            choices.starts,
            choices.reads,
            choices.rate,
            choices.diagonal,
            choices.killing,
            self._column_of,
            picked,
            controls,
            mass,
            self._stored,
            *self.sparse,
            self.diagonal,
            self._sums,
            self.row_sums,
        )
        if widest >= 0 or mass != self._mass:
            self.bandwidth = max(self.bandwidth, widest)
            self._mass = mass
            self.version = object()

    @property
    def has_mass(self) -> bool:
        """Whether it is that of a time step."""
        return self._mass != 0

    @property
    def scale(self) -> Floats:
        """The size of each row. It is the diagonal, except next to a free edge, where that may vanish."""
        return np.maximum(abs(self.diagonal), self.sparse.halves.sum(axis=1))

    def for_scipy(self) -> Any:
        """With each row divided by its `scale`."""
        entries, columns, first = _scaled(*self.sparse[:3], self.diagonal, self.scale)
        matrix = load("scipy.sparse").csr_matrix((entries, columns, first), shape=(len(self.diagonal),) * 2)
        matrix.sum_duplicates()
        return matrix


@kernel
def _empty_spans(starts: Ints, size: int) -> tuple[Ints, int]:
    """With the room that all rows take."""
    count = (len(starts) - 1) // size
    spans = np.empty((size, 3), np.uint32)
    room = 0
    for i in range(size):
        spans[i, 0] = spans[i, 1] = spans[i, 2] = room
        longest = 0
        for row in range(i * count, (i + 1) * count):
            longest = max(longest, starts[row + 1] - starts[row])
        room += longest
    return spans, room


@kernel
def _update(
    starts: Ints,
    reads: Ints,
    rate: Floats,
    row_diagonals: Floats,
    killing: Floats,
    column_of: Ints,
    picked: Ints,
    controls: int,
    mass: float,
    stored: Ints,
    spans: Ints,
    columns: Ints,
    rates: Floats,
    halves: Floats,
    diagonal: Floats,
    sums: Floats,
    row_sums: Floats,
) -> int:
    """Returns the bandwidth of the rows that changed, or -1 if none did."""
    widest = -1
    for i in range(len(diagonal)):
        k = picked[i, 1]
        row = i * row_diagonals.shape[1] + k
        if k != stored[i]:
            sums[i, 0] = sums[i, 1] = 0.0
            for entry in range(starts[row], starts[row + 1]):
                sums[i, 0] += rate[entry]
                sums[i, 1] += rate[entry] if column_of[reads[entry]] < 0 else 0.0
        own_mass = (mass if k < controls else 0.0) + TINY
        diagonal[i] = row_diagonals[i, k] + own_mass
        leaving = row_diagonals[i, k] - sums[i, 0]  # the killing and any wide jumps, but for rounding
        is_killing = abs(leaving - killing[i, k]) <= _ROUNDING * abs(row_diagonals[i, k])
        row_sums[i] = (killing[i, k] if is_killing else leaving) + sums[i, 1] + own_mass
        if k == stored[i]:
            continue
        stored[i] = k
        filled = np.int64(spans[i, 0])
        widest = max(widest, 0)
        for half in range(2):  # the lower entries, and then the upper
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                column = column_of[reads[entry]]
                if column > i if half else 0 <= column < i:
                    columns[filled] = column
                    rates[filled] = rate[entry]
                    filled += 1
                    total += abs(rate[entry])
                    widest = max(widest, abs(column - i))
            spans[i, half + 1] = filled
            halves[i, half] = total
    return widest


@kernel
def _scaled(spans: Ints, columns: Ints, rates: Floats, diagonal: Floats, scale: Floats) -> tuple[Floats, Ints, Ints]:
    """The arrays of a CSR matrix."""
    entries = np.empty(len(rates) + len(diagonal))
    indices = np.empty(len(entries), np.int32)
    first = np.zeros(len(diagonal) + 1, np.int32)
    filled = 0
    for i in range(len(diagonal)):
        entries[filled] = diagonal[i] / scale[i]
        indices[filled] = i
        filled += 1
        for entry in range(spans[i, 0], spans[i, 2]):
            entries[filled] = -rates[entry] / scale[i]
            indices[filled] = columns[entry]
            filled += 1
        first[i + 1] = filled
    return entries[:filled], indices[:filled], first
