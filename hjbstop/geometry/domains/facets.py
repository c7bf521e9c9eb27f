"""First contact with a boundary made of segments (2D) or triangles (3D)."""

import math

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.jit import kernel
from hjbstop.geometry.simplices.bins import Bins


class Facets:
    """Flat facets with `corners` (count, N, N), each in one boundary `part`."""

    def __init__(self, corners: Floats, part: Ints, tolerance: float) -> None:
        self._part = part.astype(np.int32)
        self._tolerance = tolerance
        self._anchors = np.ascontiguousarray(corners[:, 0])
        self._planes = _planes(corners)
        self.normals = self._planes[:, 0, :-1]  # of unit length, to either side
        self._bins = Bins(corners.min(axis=1) - 2 * tolerance, corners.max(axis=1) + 2 * tolerance)

    def first_contact(self, start: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Ints]:
        fraction = np.ones(len(start))
        part = np.full(len(start), -1, np.int32)
        bins = self._bins
        grid = (bins.origin[0], bins.density[0], bins.shape[0], bins.start, bins.items)
        _meet(
            start,
            noise,
            drift,
            grid,
            self._anchors,
            self._planes,
            self._part,
            self._tolerance,
            fraction,
            part,
        )
        return fraction, part

    def part_at(self, points: Floats) -> Ints:
        """A path that stands still makes contact just where its point is on the boundary."""
        still = np.zeros(points.shape)
        return self.first_contact(np.ascontiguousarray(points), still, still)[1]


def _planes(corners: Floats) -> Floats:
    """Signed distances as rows (normal, offset) from corner 0: to the facet's plane, then inward from its sides."""
    edges = corners[:, 1:] - corners[:, :1]
    normal = edges[:, 0, ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(edges[:, 0], edges[:, 1])
    normal *= (np.linalg.norm(edges[:, 0], axis=1) / np.linalg.norm(normal, axis=1))[:, None]
    # The gradients of the barycentric coordinates of corners 1, 2, ..., and last the normal.
    gradients = np.linalg.inv(np.concatenate([edges, normal[:, None]], axis=1)).transpose(0, 2, 1)
    sides = gradients[:, :-1]
    normals = np.concatenate([normal[:, None], -sides.sum(axis=1, keepdims=True), sides], axis=1)
    offsets = np.zeros((*normals.shape[:2], 1))
    offsets[:, 1] = 1
    return np.ascontiguousarray(np.concatenate([normals, offsets], axis=2) / np.linalg.norm(normals, axis=2)[..., None])


@kernel
def _crossings(d: float, z: float, m: float, tolerance: float) -> tuple[float, float, float, float]:
    """Where d + z s + m s^2 vanishes: its roots, and its turning point and s = 1 if they come close. Else nan."""
    q = -(z + math.copysign(np.sqrt(z * z - 4 * m * d), z)) / 2
    turn = -z / (2 * m)
    grazes = abs(d + z * turn / 2) <= tolerance
    return d / q, q / m, turn if grazes else np.nan, 1.0 if abs(d + z + m) <= tolerance else np.nan


@kernel
def _meet(
    start: Floats,
    noise: Floats,
    drift: Floats,
    grid: tuple[Floats, Floats, Ints, Ints, Ints],
    anchors: Floats,
    planes: Floats,
    facet_part: Ints,
    tolerance: float,
    fraction: Floats,
    part: Ints,
) -> None:
    """Try every facet in the bins that the path's bounding box overlaps."""
    origin, density, shape, bin_start, items = grid
    dimension = start.shape[1]
    low, high = np.zeros(3, np.int64), np.zeros(3, np.int64)
    for i in range(len(start)):
        for k in range(dimension):
            # The parabola lies in the triangle of its start, its end and start + noise / 2.
            half = noise[i, k] / 2
            whole = noise[i, k] + drift[i, k]
            at = start[i, k] - origin[k]
            low[k] = int(min(max((at + min(0.0, half, whole)) * density[k], 0.0), shape[k] - 1.0))
            high[k] = int(min(max((at + max(0.0, half, whole)) * density[k], 0.0), shape[k] - 1.0))
        for row in range(low[0], high[0] + 1):
            for column in range(low[1], high[1] + 1 if dimension == 3 else low[1] + 1):
                # Bins along the last axis are consecutive, and so are their facets.
                line = (row * shape[1] + column) * shape[2] if dimension == 3 else row * shape[1]
                for slot in range(bin_start[line + low[dimension - 1]], bin_start[line + high[dimension - 1] + 1]):
                    facet = items[slot]
                    d = z = m = 0.0
                    for k in range(dimension):
                        d += planes[facet, 0, k] * (start[i, k] - anchors[facet, k])
                        z += planes[facet, 0, k] * noise[i, k]
                        m += planes[facet, 0, k] * drift[i, k]
                    if abs(d) > abs(z) + abs(m) + tolerance:
                        continue
                    for s in _crossings(d, z, m, tolerance):
                        if 0 < s < 1 and (1 - s) * (abs(z) + 2 * abs(m)) <= tolerance:
                            s = 1.0
                        tie = s == fraction[i] and not 0 <= part[i] <= facet_part[facet]
                        if not (0 < s < fraction[i] or tie):
                            continue
                        within = True
                        for side in range(1, dimension + 1):
                            distance = planes[facet, side, dimension]
                            for k in range(dimension):
                                x = start[i, k] - anchors[facet, k] + s * (noise[i, k] + s * drift[i, k])
                                distance += planes[facet, side, k] * x
                            within &= distance >= -tolerance
                        if within:
                            fraction[i] = s
                            part[i] = facet_part[facet]
