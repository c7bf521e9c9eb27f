"""The linear system of a policy."""

from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel, load
from hjbstop.scheme.rows.choices import TINY, Choices


class Sparse(NamedTuple):
    """Minus the entries off the diagonal. Each row has room for its longest choice, so it can change in place."""

    spans: Ints  # (m, 3): where a row's lower entries begin, where its upper ones begin, and where they end
    columns: Ints
    rates: Floats
    halves: Floats  # (m, 2): the sums of the absolute lower and upper entries


class Matrix:
    """Minus the derivative of the picked choices' values. `column_of` is -1 for a node that is not unknown."""

    def __init__(self, choices: Choices, column_of: Ints) -> None:
        self.choices, self._column_of = choices, column_of
        size, room = len(choices.killing), np.diff(choices.starts).reshape(choices.killing.shape).max(axis=1)
        spans = np.repeat(np.cumsum(room) - room, 3).reshape(size, 3).astype(np.uint32)
        self.sparse = Sparse(spans, np.zeros(room.sum(), np.uint32), np.zeros(room.sum()), np.empty((size, 2)))
        self.diagonal, self._stored, self._mass = np.empty(size), np.full(size, -1, np.int32), 0.0
        self.bandwidth = 0
        self.version = object()  # another whenever an entry changes

    def update(self, picked: Ints, controls: int, mass: float) -> None:
        choices = self.choices
        mass = self._mass if abs(mass - self._mass) <= 1e-13 * mass else mass
        widest = _update(
            choices.starts,
            choices.reads,
            choices.rate,
            choices.diagonal,
            self._column_of,
            picked,
            controls,
            mass,
            self._stored,
            *self.sparse,
            self.diagonal,
        )
        if widest >= 0 or mass != self._mass:
            self.bandwidth, self._mass, self.version = max(self.bandwidth, widest), mass, object()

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
def _update(
    starts: Ints,
    reads: Ints,
    rate: Floats,
    row_diagonals: Floats,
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
) -> int:
    """Returns the bandwidth of the rows that changed, or -1 if none did."""
    widest = -1
    for i in range(len(diagonal)):
        k = picked[i, 1]
        diagonal[i] = row_diagonals[i, k] + (mass if k < controls else 0.0) + TINY
        if k == stored[i]:
            continue
        stored[i], row, filled, widest = k, i * row_diagonals.shape[1] + k, np.int64(spans[i, 0]), max(widest, 0)
        for half in range(2):
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                column = column_of[reads[entry]]
                if column > i if half else 0 <= column < i:
                    columns[filled], rates[filled], filled = column, rate[entry], filled + 1
                    total, widest = total + abs(rate[entry]), max(widest, abs(column - i))
            spans[i, half + 1], halves[i, half] = filled, total
    return widest


@kernel
def _scaled(spans: Ints, columns: Ints, rates: Floats, diagonal: Floats, scale: Floats) -> tuple[Floats, Ints, Ints]:
    entries, indices = np.empty(len(rates) + len(diagonal)), np.empty(len(rates) + len(diagonal), np.int32)
    first, filled = np.zeros(len(diagonal) + 1, np.int32), 0
    for i in range(len(diagonal)):
        entries[filled], indices[filled], filled = diagonal[i] / scale[i], i, filled + 1
        for entry in range(spans[i, 0], spans[i, 2]):
            entries[filled], indices[filled], filled = -rates[entry] / scale[i], columns[entry], filled + 1
        first[i + 1] = filled
    return entries[:filled], indices[:filled], first
