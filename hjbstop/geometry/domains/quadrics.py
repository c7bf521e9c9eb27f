"""Round domains: the disk, ellipse, annulus and ball."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base.arrays import Flags, Floats, Ints, finite_array
from hjbstop.base.errors import InputError
from hjbstop.expr.tree import Node, total
from hjbstop.geometry.domains.domain import Domain, Wall
from hjbstop.geometry.domains.quartic import meet_sphere
from hjbstop.geometry.meshes import mesher
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.polar import PolarMesh, polar_size
from hjbstop.geometry.meshes.triangulation import SimplexMesh


def _length(value: float, key: str) -> float:
    length = float(finite_array(value, key, (), "a positive number"))
    if length <= 0:
        raise InputError(f"expected a positive number, not {length:g}", (key,))
    return length


class Quadric(Domain):
    """hole < |y| < 1 in the coordinates y = (x - center) / semi_axes; with hole = 0, the centre is in."""

    def __init__(self, center: ArrayLike, semi_axes: Floats, hole: float = 0.0) -> None:
        self.center = finite_array(center, "center", semi_axes.shape, f"a point with {len(semi_axes)} coordinates")
        self.semi_axes = semi_axes
        self.hole = hole
        super().__init__(self.center - semi_axes, self.center + semi_axes)
        self._radii = (hole, 1.0) if hole else (1.0,)
        self._slack = float((self.tolerance / semi_axes).max())

    def _radius_at(self, points: Floats) -> Floats:
        y = (points - self.center) / self.semi_axes
        return np.sqrt(np.einsum("ij,ij->i", y, y))

    def first_contact(self, start: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Ints]:
        fraction = np.ones(len(start))
        part = np.full(len(start), -1, np.int32)
        for number, radius in enumerate(self._radii):
            sphere = (radius, 1.0 if radius == 1 else -1.0, self._slack)
            meet_sphere(start, noise, drift, self.center, 1 / self.semi_axes, sphere, number, fraction, part)
        return fraction, part

    def first_wall(self, start: Floats, step: Floats) -> tuple[Floats, Ints, Floats]:
        fraction, part = self.first_contact(start, step, np.zeros(start.shape))
        return fraction, part, self.normal_near(start + fraction[:, None] * step, step)

    def normal_near(self, points: Floats, normals: Floats) -> Floats:
        gradient = (points - self.center) / self.semi_axes**2
        sign = np.where(self._radius_at(points) < (1 + self.hole) / 2, -1, 1) if self.hole else 1
        return np.asarray(gradient * (sign / np.maximum(np.linalg.norm(gradient, axis=1), 1e-300))[:, None])

    def boundary_part(self, points: Floats) -> Ints:
        part = np.full(len(points), -1, np.int32)
        at = self._radius_at(points)
        for number, radius in enumerate(self._radii):
            part[abs(at - radius) <= self._slack] = number
        return part

    def contains(self, points: Floats) -> Flags:
        at = self._radius_at(points)
        return (at <= 1 + self._slack) & (at >= self.hole - self._slack)

    def clearance(self, points: Floats) -> Floats:
        at = self._radius_at(points)
        return np.asarray(
            (np.minimum(1 - at, at - self.hole if self.hole else 1) - 4 * self._slack) * self.semi_axes.min()
        )

    def onto_boundary(self, points: Floats) -> Floats:
        at = np.maximum(self._radius_at(points), 1e-300)
        target = np.where(at < (1 + self.hole) / 2, self._radii[0], 1.0)
        return self.center + (points - self.center) / at[:, None] * target[:, None]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        directions = random.normal(size=(count, self.dimension))
        radii = random.uniform(self.hole**self.dimension, 1, count) ** (1 / self.dimension)
        return self.center + self.semi_axes * directions * (radii / np.linalg.norm(directions, axis=1))[:, None]

    def _squared_radius(self, x: Sequence[Node]) -> Node:
        return total(((x[k] - self.center[k]) / self.semi_axes[k]) ** 2 for k in range(self.dimension))

    def walls(self, x: Sequence[Node]) -> list[Wall]:
        squared = self._squared_radius(x)
        gaps = [(squared**0.5 - self.hole) / 2] * bool(self.hole) + [(1 - squared) / 4]
        return [Wall(part, [gap]) for part, gap in enumerate(gaps)]

    def barrier(self, x: Sequence[Node]) -> Node:
        squared = self._squared_radius(x)
        if not self.hole:
            return 1 - squared
        return (squared**0.5 - self.hole) * (1 - squared**0.5) / ((1 - self.hole) / 2) ** 2

    def mesh(self, n: Level) -> Mesh:
        spacing = self.size / single(n)
        # Chords of the outer circle must stay clear of the hole.
        along = min(spacing, self.size / 2 * math.sqrt(2 * (1 - self.hole)))
        loops = [self.center + mesher.ellipse_points(radius * self.semi_axes, along) for radius in self._radii]
        return SimplexMesh(self, *mesher.fill_loops(self, loops, spacing))

    def estimate(self, n: Level) -> tuple[float, float]:
        area = math.pi * float(np.prod(self.semi_axes)) * (1 - self.hole**2)
        return mesher.planar_estimate(area, math.pi * self.size * (1 + self.hole), self.size / single(n))


class Disk(Quadric):
    """A disk, with the paper's polar mesh."""

    kind = "disk"

    def __init__(self, center: ArrayLike = (0, 0), radius: float = 1) -> None:
        super().__init__(center, np.full(2, _length(radius, "radius")))

    def mesh(self, n: Level) -> Mesh:
        return PolarMesh(self, single(n))

    def estimate(self, n: Level) -> tuple[float, float]:
        spokes, h = polar_size(single(n))
        return 1.0 + single(n) * spokes, h * self.size / 2

    def arguments(self) -> dict[str, Any]:
        return {"center": self.center, "radius": self.semi_axes[0]}


class Ellipse(Quadric):
    """An ellipse whose axes are those of the coordinates."""

    kind = "ellipse"

    def __init__(self, *, semi_axes: ArrayLike, center: ArrayLike = (0, 0)) -> None:
        lengths = finite_array(semi_axes, "semi_axes", (2,), "two positive numbers")
        super().__init__(center, np.array([_length(length, "semi_axes") for length in lengths]))

    def arguments(self) -> dict[str, Any]:
        return {"center": self.center, "semi_axes": self.semi_axes}


class Annulus(Quadric):
    """The ring between the radii `inner` and `outer`."""

    kind = "annulus"

    def __init__(self, *, inner: float, outer: float, center: ArrayLike = (0, 0)) -> None:
        self.inner = _length(inner, "inner")
        outer = _length(outer, "outer")
        if not 1e-6 <= self.inner / outer <= 1 - 1e-6:
            raise InputError(
                f"the inner radius must be between 1e-6 and 0.999999 times the outer, {outer:g}", ("inner",)
            )
        super().__init__(center, np.full(2, outer), self.inner / outer)

    def part_names(self, coordinates: Sequence[str]) -> list[tuple[str, ...]]:
        return [("inner",), ("outer",)]

    def arguments(self) -> dict[str, Any]:
        return {"center": self.center, "inner": self.inner, "outer": self.semi_axes[0]}


class Ball(Quadric):
    """A ball in three dimensions."""

    kind = "ball"

    def __init__(self, center: ArrayLike = (0, 0, 0), radius: float = 1) -> None:
        super().__init__(center, np.full(3, _length(radius, "radius")))

    def mesh(self, n: Level) -> Mesh:
        points, cells = mesher.unit_ball(2 / single(n))
        return SimplexMesh(self, self.center + self.semi_axes * points, cells)

    def estimate(self, n: Level) -> tuple[float, float]:
        return 0.7 * float(single(n)) ** 3 + 3.0 * single(n) ** 2, mesher.LONGEST_IN_BALL * self.size / single(n)

    def arguments(self) -> dict[str, Any]:
        return {"center": self.center, "radius": self.semi_axes[0]}
