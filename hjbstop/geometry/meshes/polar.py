"""The paper's polar mesh of a disk."""

import math
from functools import cached_property

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.geometry.meshes.triangulation import Triangulation
from hjbstop.geometry.region import Region


def polar_size(rings: int) -> tuple[int, float]:
    """The number of spokes, and h on the unit disk: the outermost chord or diagonal."""
    spokes = math.ceil(2 * math.pi * rings)
    chord = 2 * math.sin(math.pi / spokes)
    return spokes, max(chord, math.sqrt(rings**-2 + (1 - 1 / rings) * chord**2))


class PolarMesh(Triangulation):
    """The centre, then ring after ring. A cell is split from its inner corner on spoke j to its outer on j + 1."""

    def __init__(self, disk: Region, rings: int) -> None:
        self.rings = rings
        self.spokes, h = polar_size(rings)
        self._center, self._radius = (disk.lower + disk.upper) / 2, disk.size / 2
        angles = 2 * math.pi / self.spokes * np.arange(self.spokes + 1)
        self._directions = np.column_stack([np.cos(angles), np.sin(angles)])
        radii = self._radius * np.arange(1, rings + 1) / rings
        offsets = (radii[:, None, None] * self._directions[:-1]).reshape(-1, 2)
        super().__init__(disk, self._center + np.vstack([[0.0, 0.0], offsets]), h * self._radius)

    @cached_property
    def cells(self) -> Ints:  # type: ignore[override]
        here = 1 + np.arange(self.rings * self.spokes, dtype=np.int32).reshape(self.rings, self.spokes)
        ahead = np.roll(here, -1, axis=1)
        corners = [
            (0 * here[0], here[0], ahead[0]),
            (here[:-1], here[1:], ahead[1:]),
            (here[:-1], ahead[1:], ahead[:-1]),
        ]
        return np.vstack([np.stack(triangle, axis=-1).reshape(-1, 3) for triangle in corners])

    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        nodes, weights = np.empty((len(points), 3), np.uint32), np.empty((len(points), 3))
        _polar_weights(points, self._center, self.rings / self._radius, self.rings, self._directions, nodes, weights)
        return nodes, weights


@kernel
def _polar_weights(
    points: Floats, center: Floats, scale: float, rings: int, directions: Floats, nodes: Ints, weights: Floats
) -> None:
    """Barycentric weights; between the outer polygon and the circle, weights linear in the angle."""
    spokes = len(directions) - 1
    per_radian, per_sine = spokes / (2 * math.pi), 1 / directions[1, 1]
    for i in range(len(points)):
        x, y = (points[i, 0] - center[0]) * scale, (points[i, 1] - center[1]) * scale
        turn = math.atan2(y, x) * per_radian
        turn += spokes if turn < 0 else 0
        j = min(int(turn), spokes - 1)
        following = j + 1 if j + 1 < spokes else 0
        # (x, y) = a e_j + b e_(j+1), and ring k is the line a + b = k.
        a = max((x * directions[j + 1, 1] - y * directions[j + 1, 0]) * per_sine, 0.0)
        b = max((y * directions[j, 0] - x * directions[j, 1]) * per_sine, 0.0)
        k = min(int(a + b), rings - 1)
        inner, outer = 1 + (k - 1) * spokes, 1 + k * spokes
        nodes[i, 0], nodes[i, 1], nodes[i, 2] = inner + j if k else 0, outer + j, outer + following
        outward = a + b - k
        if outward > 1:
            weights[i, 0], weights[i, 1], weights[i, 2] = 0.0, 1 - (turn - j), turn - j
        elif outward * (k + 1) >= b:
            ahead = b / (k + 1)
            weights[i, 0], weights[i, 1], weights[i, 2] = 1 - outward, max(outward - ahead, 0.0), ahead
        else:
            nodes[i, 1] = inner + following
            weights[i, 0], weights[i, 1], weights[i, 2] = a / k, max(1 - a / k - outward, 0.0), outward
