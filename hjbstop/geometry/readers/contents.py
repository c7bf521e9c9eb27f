"""What a reader finds in a mesh file."""

from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}  # every other shape is a solid
CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}


class Block(NamedTuple):
    """Elements of one shape, which has meshio's name for it."""

    shape: str
    nodes: Ints  # (count, nodes of one element): rows of the points, corners first

    @property
    def dimension(self) -> int:
        return DIMENSIONS.get(self.shape, 3)

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : CORNERS[self.shape]].astype(np.int64)


class Contents(NamedTuple):
    points: Floats  # (count, 2 or 3)
    blocks: list[Block]
    groups: dict[str, list[Block]]  # named elements of any dimension; a block of vertices is a set of nodes
    open_ended: bool = False  # nothing in the file says that its last element is the last


def damaged(detail: str) -> InputError:
    return InputError(f"it is truncated or damaged: {detail}")


class Numbering:
    """From a file's own numbers for its nodes, in any order and with gaps, to their ranks."""

    def __init__(self, numbers: Ints) -> None:
        self.order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self.order]
        if (twice := np.diff(self._sorted) == 0).any():
            raise damaged(f"two nodes have the number {self._sorted[twice.argmax()]}")

    def ranks(self, numbers: Ints) -> Ints:
        if not (known := np.isin(numbers, self._sorted)).all():
            raise damaged(f"it uses the node {numbers[~known][0]}, which it does not have")
        return np.searchsorted(self._sorted, numbers)
