"""Boxes with any mix of periodic and Dirichlet axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hjbstop.base import limits
from hjbstop.base.arrays import Flags, Floats, Ints, finite_array
from hjbstop.base.errors import InputError
from hjbstop.base.jit import kernel
from hjbstop.expr.tree import Node
from hjbstop.geometry.domains.domain import Domain, Wall
from hjbstop.geometry.meshes.grid import Grid
from hjbstop.geometry.meshes.level import Level, cells_by_axis


class Box(Domain):
    """The product of the intervals `bounds`. `periodic` is one flag, or one for each axis.

    An end may be infinite. The box then stops short of it, at a place that a run chooses.
    """

    kind = "box"
    is_box = True
    sound: Floats | None = None  # (2, N): as in `Snapshots`

    def __init__(self, bounds: ArrayLike, periodic: bool | Sequence[bool] = False) -> None:
        expected = "one [lower, upper] for each axis, such as [[0, 1], [0, 2]]"
        ends = finite_array(bounds, "bounds", (-1, 2), expected, allows_infinity=True)
        limits.require_at_most(len(ends), limits.DIMENSION, "axes", ("bounds",))
        for axis, (lower, upper) in enumerate(ends):
            if lower >= upper:
                raise InputError(f"the lower end {lower:g} is not below the upper end {upper:g}", ("bounds", axis))
        if np.shape(periodic) not in ((), (len(ends),)):
            raise InputError(f"expected true, false or a list of {len(ends)} of them", ("periodic",))
        self.is_infinite = np.isinf(ends.T)  # (2, N): at the lower and at the upper end
        wraps = np.full(len(ends), periodic, dtype=bool)
        if (endless := wraps & self.is_infinite.any(axis=0)).any():
            raise InputError("a periodic axis needs finite ends", ("bounds", int(endless.argmax())))
        finite_end = np.where(self.is_infinite, 0.0, ends.T).sum(axis=0)
        stand_ins = finite_end + np.array([[-2], [2]]) * np.maximum(abs(finite_end), 1)
        lower, upper = np.where(self.is_infinite, stand_ins, ends.T)
        super().__init__(lower, upper, wraps)
        self._walled: list[int] = np.flatnonzero(~self.periodic).tolist()

    def cut_off(self, bounds: Floats, core: Floats, sound: Sequence[Sequence[float]] = ()) -> "Box":
        """The same box, with its walls at the `bounds` (2, N)."""
        box = Box(bounds.T, self.periodic.tolist())
        box.is_infinite = self.is_infinite
        box.core = core
        box.sound = np.array(sound) if sound else None
        return box

    def may_contain(self, points: Floats) -> Flags:
        """As `contains`, if the infinite sides were not cut off."""
        is_beyond = (self.is_infinite[0] & (points < self.lower)) | (self.is_infinite[1] & (points > self.upper))
        return self.contains(np.where(is_beyond, self.lower, points))

    def infinite_parts(self) -> list[int]:
        return np.flatnonzero(self.is_infinite.T[self._walled]).tolist()

    def part_names(self, coordinates: Sequence[str]) -> list[tuple[str, ...]]:
        return [(f"{coordinates[axis]}_{end}",) for axis in self._walled for end in ("min", "max")]

    def first_contact(self, start: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Ints]:
        fraction = np.ones(len(start))
        part = np.full(len(start), -1, np.int32)
        for number, axis in enumerate(self._walled):
            walls = self.lower[axis], self.upper[axis]
            _meet_walls(start, noise, drift, axis, walls, self.tolerance[axis], 2 * number, fraction, part)
        return fraction, part

    def first_wall(self, start: Floats, step: Floats) -> tuple[Floats, Ints, Floats]:
        fraction, part = self.first_contact(start, step, np.zeros(start.shape))
        normals = [sign * np.eye(self.dimension)[axis] for axis in self._walled for sign in (-1, 1)]
        return fraction, part, np.array([*normals, np.zeros(self.dimension)])[part]

    def boundary_part(self, points: Floats) -> Ints:
        return self.part_among(points, np.ones(2 * len(self._walled), bool))

    def part_among(self, points: Floats, parts: Flags) -> Ints:
        part = np.full(len(points), -1, np.int32)
        walls = [(axis, end[axis]) for axis in self._walled for end in (self.lower, self.upper)]
        for number, (axis, wall) in reversed(list(enumerate(walls))):
            if parts[number]:
                part[abs(points[:, axis] - wall) <= self.tolerance[axis]] = number
        return part

    def contains(self, points: Floats) -> Flags:
        within = (points >= self.lower - self.tolerance) & (points <= self.upper + self.tolerance)
        return np.asarray((within | (self.periodic & np.isfinite(points))).all(axis=1))

    def clearance(self, points: Floats) -> Floats:
        gaps = np.minimum(points - self.lower, self.upper - points) - 4 * self.tolerance
        return np.asarray(gaps[:, self._walled].min(axis=1, initial=np.inf))

    def mesh(self, n: Level) -> Grid:
        return Grid(self, cells_by_axis(n, self.dimension))

    def estimate(self, n: Level) -> tuple[float, float]:
        cells = np.array(cells_by_axis(n, self.dimension), dtype=np.float64)
        return float(np.prod(cells + ~self.periodic)), float((self.sides / cells).max())

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        lower, upper = self.core
        return lower + (upper - lower) * random.random((count, self.dimension))

    def arguments(self) -> dict[str, Any]:
        bounds = np.array([self.lower, self.upper])
        margin = {} if np.array_equal(bounds, self.core) else {"core": self.core}
        return {"bounds": bounds.T.copy(), "periodic": self.periodic, **margin}

    def walls(self, x: Sequence[Node]) -> list[Wall]:
        sides = np.diff(self.core, axis=0)[0].tolist()
        lower, upper = self.lower.tolist(), self.upper.tolist()
        gaps = [gap / sides[axis] for axis in self._walled for gap in (x[axis] - lower[axis], upper[axis] - x[axis])]
        return [Wall(part, [gap]) for part, gap in enumerate(gaps) if part not in self.infinite_parts()]

    def barrier(self, x: Sequence[Node]) -> Node | None:
        if len(self._walled) != 1:  # no smooth function is a strict barrier at a corner
            return None
        (axis,) = self._walled
        return (x[axis] - self.lower[axis]) * (float(self.upper[axis]) - x[axis]) / (self.sides[axis] / 2) ** 2


@kernel
def _meet_walls(
    start: Floats,
    noise: Floats,
    drift: Floats,
    axis: int,
    walls: tuple[float, float],
    tolerance: float,
    first_part: int,
    fraction: Floats,
    part: Ints,
) -> None:
    """Lower `fraction` to the first root of z s + m s^2 = gap, for the two walls of one axis."""
    for i in range(len(start)):
        for side in range(2):
            outward = 2.0 * side - 1.0
            gap = outward * (walls[side] - start[i, axis])
            z, m = outward * noise[i, axis], outward * drift[i, axis]
            if abs(z) + abs(m) < gap - tolerance:
                continue
            slack = min(tolerance, gap / 2)
            discriminant = z * z + 4 * m * gap
            s = math.inf
            if abs(z + m - gap) <= slack and z + 2 * m >= 0:
                s = 1.0
            elif discriminant >= 0 and z + math.sqrt(discriminant) > 0:
                root = math.sqrt(discriminant)
                s = 2 * gap / (z + root) if z >= 0 else (root - z) / (2 * m)
            elif m < 0 < z and -z * z / (4 * m) >= gap - slack:  # grazes the wall at its turning point
                s = -z / (2 * m)
            if s < fraction[i] or (s == 1 and part[i] < 0):
                fraction[i] = s
                part[i] = first_part + side
