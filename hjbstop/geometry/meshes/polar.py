"""The paper's polar mesh of a disk."""

import math
from functools import cached_property

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import fused_kernel, inlined
from hjbstop.geometry.meshes.triangulation import Triangulation
from hjbstop.geometry.region import Region

_PASS = 256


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
        self._center = (disk.lower + disk.upper) / 2
        self._radius = disk.size / 2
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
        nodes = np.empty((len(points), 3), np.uint32)
        weights = np.empty((len(points), 3))
        _polar_weights(points, self._center, self.rings / self._radius, self.rings, self._directions, nodes, weights)
        return nodes, weights


@inlined
def _rough_angle(x: float, y: float) -> float:
    """atan2(y, x) in [0, 2 pi], to about 1e-5 and several times as fast."""
    z = (abs(y) - abs(x)) / (abs(y) + abs(x) + 1e-300)
    square = z * z
    angle = math.pi / 4 + z * (
        0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351)))
    )
    angle = math.pi - angle if x < 0 else angle
    return 2 * math.pi - angle if y < 0 else angle


@fused_kernel
def _polar_weights(
    points: Floats, center: Floats, scale: float, rings: int, directions: Floats, nodes: Ints, weights: Floats
) -> None:
    """Barycentric weights; between the outer polygon and the circle, weights linear in the angle.

    Short passes over a few points at a time, without branches, are three times as fast as one pass.
    """
    spokes = len(directions) - 1
    one = np.uint64(1)
    per_radian = spokes / (2 * math.pi)
    per_sine = 1 / directions[1, 1]
    flat = points.reshape(-1)
    cosine = directions[:, 0].copy()
    sine = directions[:, 1].copy()
    xs = np.empty(_PASS)
    ys = np.empty(_PASS)
    along = np.empty(_PASS)
    ahead = np.empty(_PASS)
    spoke = np.empty(_PASS, np.uint32)
    centre_x, centre_y = center
    for start in range(0, len(points), _PASS):
        at = np.uint64(start)
        count = np.uint64(min(_PASS, len(points) - start))
        for i in range(count):
            xs[i] = (flat[(at + i) << one] - centre_x) * scale
            ys[i] = (flat[((at + i) << one) + one] - centre_y) * scale
        for i in range(count):
            turn = _rough_angle(xs[i], ys[i]) * per_radian
            spoke[i] = np.int32(0.0 if not turn > 0 else turn if turn < spokes - 1 else spokes - 1)
        for i in range(count):
            # (x, y) = a e_j + b e_(j+1), and ring k is the line a + b = k.
            x = xs[i]
            y = ys[i]
            j = np.uint64(spoke[i])
            a = x * sine[j + one] - y * cosine[j + one]
            b = y * cosine[j] - x * sine[j]
            if a < 0 or b < 0:  # the rough angle has missed
                spoke[i] = j = np.uint64(min(int(math.atan2(y, x) % (2 * math.pi) * per_radian), spokes - 1))
                a = max(x * sine[j + one] - y * cosine[j + one], 0.0)
                b = max(y * cosine[j] - x * sine[j], 0.0)
            along[i], ahead[i] = a * per_sine, b * per_sine
        for i in range(count):
            a = along[i]
            b = ahead[i]
            here = np.int64(spoke[i])
            k = min(int(a + b), rings - 1)
            inner = 1 + (k - 1) * spokes
            following = here + 1 if here + 1 < spokes else 0
            outward = a + b - k
            is_upper = outward * (k + 1) < b and outward <= 1  # the triangle with two corners on the inner ring
            share = (a if is_upper else b) / (k + 1 - is_upper)
            first = share if is_upper else 1 - outward
            last = outward if is_upper else share
            if outward > 1:
                first = 0.0
                last = min(math.atan2(b * sine[1], a + b * cosine[1]) * per_radian, 1.0)
            middle = 1 - first - last
            nodes[at + i, 0] = inner + here if k else 0
            nodes[at + i, 2] = inner + spokes + following
            nodes[at + i, 1] = inner + (following if is_upper else spokes + here)
            weights[at + i, 0] = first
            weights[at + i, 1] = middle if middle > 0 else 0.0
            weights[at + i, 2] = last
