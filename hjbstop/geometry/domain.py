"""What every domain provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import Node

if TYPE_CHECKING:
    from hjbstop.geometry.mesh import Mesh

# A mesh resolution: one number, or on a box one for each axis.
Level = int | tuple[int, ...]


class Domain(ABC):
    """A bounded open set. Points are arrays of shape (m, N); boundary parts are numbered from 0."""

    kind: ClassVar[str]

    def __init__(self, lower: Floats, upper: Floats, periodic: Flags | None = None) -> None:
        self.lower = lower
        self.upper = upper
        self.dimension = len(lower)
        self.periodic = np.zeros(len(lower), bool) if periodic is None else periodic
        self.sides = upper - lower
        self.size = float(self.sides.max())
        # Points this near the boundary, axis by axis, are on it. The second term is the rounding of coordinates.
        self.tolerance = 1e-12 * self.sides + 16 * np.spacing(np.maximum(abs(lower), abs(upper)))
        if not (1e-100 < self.sides.min() <= self.size < 1e100 and (self.tolerance < 1e-4 * self.sides).all()):
            raise InputError("double precision cannot resolve a domain of this size and position")

    def part_names(self, coordinates: Sequence[str]) -> list[tuple[str, ...]]:
        """The names of each boundary part; it may have none, or several."""
        return [()]

    @abstractmethod
    def first_contact(self, start: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Ints]:
        """The least s in (0, 1] at which start + s noise + s^2 drift is on the boundary, and the part there.

        A path that stays inside gives s = 1 and the part -1. Starts lie inside. Shapes: (m, N) to (m,).
        """

    @abstractmethod
    def boundary_part(self, points: Floats) -> Ints:
        """The lowest-numbered part on which each point lies, or -1."""

    @abstractmethod
    def contains(self, points: Floats) -> Flags:
        """Whether each point is in the closure."""

    @abstractmethod
    def mesh(self, n: Level) -> Mesh:
        """The mesh of resolution n, with linear interpolation."""

    @abstractmethod
    def estimate(self, n: Level) -> tuple[float, float]:
        """About how many nodes mesh(n) has, and about its h, without building it."""

    @abstractmethod
    def arguments(self) -> dict[str, Any]:
        """Numbers and arrays that determine the shape, for saving it."""

    def is_inside(self, points: Floats) -> Flags:
        """Whether each point is in the open domain."""
        return self.contains(points) & (self.boundary_part(points) < 0)

    def is_clear(self, start: Floats, step: Floats) -> Flags:
        """Whether each segment from an inner `start` to start + step meets the boundary at its end or not at all."""
        return self.first_contact(start, step, np.zeros(start.shape))[0] > 1 - 1e-6

    def within_bounds(self, points: Floats) -> Floats:
        """Wrap periodic axes, and undo any rounding past the bounding box, where data may not be defined."""
        if self.periodic.any():
            points = np.where(self.periodic, self.lower + (points - self.lower) % self.sides, points)
        return np.clip(points, self.lower, self.upper)

    def onto_boundary(self, points: Floats) -> Floats:
        """Points of a mesh's flat boundary facets, moved to the true boundary."""
        return points

    def barrier(self, x: Sequence[Node]) -> Node | None:
        """A smooth function that is positive inside and zero on the boundary, if there is a natural one."""
        return None


def numbers(value: object, key: str, shape: tuple[int, ...], expected: str) -> Floats:
    """A constructor's argument as a finite array of `shape`, in which -1 stands for any length."""
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"expected {expected}", (key,)) from None
    fits = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (fits and array.size and np.isfinite(array).all()):
        raise InputError(f"expected {expected}", (key,))
    return array


def single(n: Level) -> int:
    if isinstance(n, tuple):
        raise InputError("only a box takes a list of cells an axis; give one number for each level")
    return n
