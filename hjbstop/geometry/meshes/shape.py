"""How the cells of a lattice are spread over its axes, and along each."""

from typing import NamedTuple

from hjbstop.geometry.meshes.graded import Focus
from hjbstop.geometry.meshes.level import Level


class AxisShape(NamedTuple):
    share: float = 1.0  # of n: the number of its cells
    foci: tuple[Focus, ...] = ()
    fixed_cells: int = 0  # if not 0, so many make no error along this axis, and every level has them
    anchors: tuple[float, ...] = ()  # places that get a node


# One for each side of the bounding box; or none, for square cells. The levels of a study all have the same.
Shape = tuple[AxisShape, ...]
Foci = tuple[tuple[Focus, ...], ...]  # for each axis


def shaped_cells(shape: Shape, n: Level) -> Level:
    if isinstance(n, tuple) or not shape:
        return n
    return tuple(axis.fixed_cells or max(round(n * axis.share), min(n, 2)) for axis in shape)


def is_graded(shape: Shape) -> bool:
    return any(axis.foci or axis.anchors for axis in shape)
