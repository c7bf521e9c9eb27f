"""The paper's polar mesh of a disk."""

import math
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import fused_kernel, inlined
from hjbstop.geometry.meshes.triangulation import Triangulation
from hjbstop.geometry.region import Region

_PASS = 1000  # points that are located at a time, within the cache


class _Layout(NamedTuple):
    center: Floats
    scale: float  # rings in a unit of length
    rings: int
    cosine: Floats  # of each spoke, and of the first again
    sine: Floats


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
        self._layout = _Layout(self._center, rings / self._radius, rings, np.cos(angles), np.sin(angles))
        directions = np.column_stack([self._layout.cosine, self._layout.sine])
        radii = self._radius * np.arange(1, rings + 1) / rings
        offsets = (radii[:, None, None] * directions[:-1]).reshape(-1, 2)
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
        _polar_weights(points, self._layout, nodes, weights)
        return nodes, weights

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        if values.ndim > 1:
            return super().interpolate(values, points)
        return _polar_values(np.ascontiguousarray(points), self._layout, np.ascontiguousarray(values))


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
def _locate(points: Floats, layout: _Layout, nodes: Ints, weights: Floats) -> None:
    """Barycentric weights; between the outer polygon and the circle, weights linear in the angle.

    For at most _PASS points: `nodes` and `weights` have the shape (3, _PASS). Short loops without branches or calls
    vectorise, so what is rare is mended in a loop of its own.
    """
    center, scale, rings, cosine, sine = layout
    spokes = len(cosine) - 1
    one = np.uint64(1)
    count = np.uint64(len(points))
    per_radian = spokes / (2 * math.pi)
    per_sine = 1 / sine[1]
    flat = points.reshape(-1)
    xs, ys, along, ahead = np.empty(_PASS), np.empty(_PASS), np.empty(_PASS), np.empty(_PASS)
    spoke = np.empty(_PASS, np.int32)
    missed = np.empty(_PASS, np.uint64)
    centre_x, centre_y = center
    for i in range(count):
        xs[i] = (flat[i << one] - centre_x) * scale
        ys[i] = (flat[(i << one) + one] - centre_y) * scale
    for i in range(count):
        turn = _rough_angle(xs[i], ys[i]) * per_radian
        spoke[i] = np.int32(0.0 if not turn > 0 else turn if turn < spokes - 1 else spokes - 1)
    # (x, y) = a e_j + b e_(j+1), and ring k is the line a + b = k.
    misses = 0
    for i in range(count):
        j = np.uint64(spoke[i])
        along[i] = a = (xs[i] * sine[j + one] - ys[i] * cosine[j + one]) * per_sine
        ahead[i] = b = (ys[i] * cosine[j] - xs[i] * sine[j]) * per_sine
        if a < 0 or b < 0:
            missed[misses] = i
            misses += 1
    for i in missed[:misses]:  # by the rough angle
        spoke[i] = j = np.uint64(min(int(math.atan2(ys[i], xs[i]) % (2 * math.pi) * per_radian), spokes - 1))
        along[i] = max(xs[i] * sine[j + one] - ys[i] * cosine[j + one], 0.0) * per_sine
        ahead[i] = max(ys[i] * cosine[j] - xs[i] * sine[j], 0.0) * per_sine
    outermost = rings - 1.0
    beyond = 0
    for i in range(count):
        a = along[i]
        b = ahead[i]
        k = np.floor(a + b if a + b < outermost else outermost)
        outward = a + b - k
        beyond += outward > 1
        is_upper = (outward * (k + 1) < b) & (outward <= 1)  # the triangle with two corners on the inner ring
        share = (a if is_upper else b) / (k if is_upper else k + 1)
        first = share if is_upper else 1 - outward
        last = outward if is_upper else share
        middle = 1 - first - last
        weights[0, i] = first
        weights[1, i] = middle if middle > 0 else 0.0
        weights[2, i] = last
        inner = 1 + (k - 1) * spokes
        here = np.float64(spoke[i])
        following = here + 1 if here + 1 < spokes else 0.0
        nodes[0, i] = np.int32(inner + here if k else 0.0)
        nodes[1, i] = np.int32(inner + (following if is_upper else spokes + here))
        nodes[2, i] = np.int32(inner + spokes + following)
    for i in range(count if beyond else np.uint64(0)):
        if along[i] + ahead[i] - outermost > 1:
            last = min(math.atan2(ahead[i] * sine[1], along[i] + ahead[i] * cosine[1]) * per_radian, 1.0)
            weights[0, i] = 0.0
            weights[1, i] = 1 - last
            weights[2, i] = last


@fused_kernel
def _polar_weights(points: Floats, layout: _Layout, nodes: Ints, weights: Floats) -> None:
    corners = np.empty((3, _PASS), np.uint32)
    shares = np.empty((3, _PASS))
    for start in range(0, len(points), _PASS):
        _locate(points[start : start + _PASS], layout, corners, shares)
        at = np.uint64(start)
        for i in range(np.uint64(min(_PASS, len(points) - start))):
            for corner in range(3):
                nodes[at + i, corner] = corners[corner, i]
                weights[at + i, corner] = shares[corner, i]


@fused_kernel
def _polar_values(points: Floats, layout: _Layout, values: Floats) -> Floats:
    result = np.empty(len(points))
    corners = np.empty((3, _PASS), np.uint32)
    shares = np.empty((3, _PASS))
    for start in range(0, len(points), _PASS):
        _locate(points[start : start + _PASS], layout, corners, shares)
        at = np.uint64(start)
        for i in range(np.uint64(min(_PASS, len(points) - start))):
            first = shares[0, i] * values[corners[0, i]]
            result[at + i] = first + shares[1, i] * values[corners[1, i]] + shares[2, i] * values[corners[2, i]]
    return result
