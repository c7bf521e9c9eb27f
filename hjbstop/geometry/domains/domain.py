"""What every domain provides."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hjbstop.base.arrays import Flags, Floats
from hjbstop.expr.tree import Node
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.region import Region


class Wall(NamedTuple):
    part: int
    beyond: Sequence[Node]  # all are at most 0 beyond it. Near it they are distances, as shares of the domain


class Domain(Region):
    """A region that a spec can name: it has named boundary parts, and meshes."""

    kind: ClassVar[str]

    def part_names(self, coordinates: Sequence[str]) -> list[tuple[str, ...]]:
        """The names of each boundary part; it may have none, or several."""
        return [()]

    def infinite_parts(self) -> list[int]:
        """Those that only stand for a side at infinity."""
        return []

    def may_contain(self, points: Floats) -> Flags:
        return self.contains(points)

    @abstractmethod
    def mesh(self, n: Level) -> Mesh:
        """The mesh of resolution n, with linear interpolation."""

    @abstractmethod
    def estimate(self, n: Level) -> tuple[float, float]:
        """About how many nodes mesh(n) has, and about its h, without building it."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Numbers and arrays that determine the shape, for saving it."""

    @abstractmethod
    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Points drawn evenly from the domain: shape (count, N)."""

    def barrier(self, x: Sequence[Node]) -> Node | None:
        """A smooth function that is positive inside and zero on the boundary, if there is a natural one."""
        return None

    def walls(self, x: Sequence[Node]) -> list[Wall] | None:
        """All that is outside, in pieces that have smooth formulas; None if it has no such pieces."""
        return None
