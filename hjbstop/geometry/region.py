"""The shape of a domain: all that a mesh needs to know of it."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError


class Region(ABC):
    """A bounded open set. Points are arrays of shape (m, N); boundary parts are numbered from 0."""

    is_box: ClassVar[bool] = False  # it fills its bounding box

    def __init__(self, lower: Floats, upper: Floats, periodic: Flags | None = None) -> None:
        self.lower = lower
        self.upper = upper
        self.dimension = len(lower)
        self.periodic = np.zeros(len(lower), bool) if periodic is None else periodic
        self.sides = upper - lower
        self.core = np.array([lower, upper])  # the part that matters: all but a margin that stands for the far field
        self.size = float(self.sides.max())
        # Points this near the boundary, axis by axis, are on it. The second term is the rounding of coordinates.
        self.tolerance = 1e-12 * self.sides + 16 * np.spacing(np.maximum(abs(lower), abs(upper)))
        if not (1e-100 < self.sides.min() <= self.size < 1e100 and (self.tolerance < 1e-4 * self.sides).all()):
            raise InputError("double precision cannot resolve a domain of this size and position")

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
    def clearance(self, points: Floats) -> Floats:
        """At most the distance from each point to the boundary: a shorter path from there makes no contact."""

    def distance(self, points: Floats) -> Floats:
        """`clearance`, but close to the true distance even next to the boundary."""
        return self.clearance(points)

    @abstractmethod
    def first_wall(self, start: Floats, step: Floats) -> tuple[Floats, Ints, Floats]:
        """`first_contact` of straight paths, with the outward unit normals (m, N) where there is one."""

    def part_among(self, points: Floats, parts: Flags) -> Ints:
        """`boundary_part`, as if there were only the `parts` that are flagged."""
        part = self.boundary_part(points)
        return np.where(parts[part] & (part >= 0), part, -1)

    def normal_near(self, points: Floats, normals: Floats) -> Floats:
        """The normals at boundary points near others that have these `normals`; a flat wall keeps its own."""
        return normals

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
