"""Cartesian nodes, and tensor-product interpolation on a box."""

import itertools
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import fused_kernel, kernel
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.region import Region

# A cell's corners in VTK's order.
_CELLS = {
    1: ("line", [0, 1]),
    2: ("quad", [0, 2, 3, 1]),
    3: ("hexahedron", [0, 4, 6, 2, 1, 5, 7, 3]),
}


@dataclass(frozen=True)
class Axes:
    """The sites origin + k * spacing for 0 <= k < shape, numbered with the last axis fastest."""

    origin: Floats
    spacing: Floats
    shape: tuple[int, ...]
    periodic: Flags
    is_graded: ClassVar[bool] = False

    def coordinates(self) -> list[Floats]:
        """Of the sites along each axis."""
        return [o + s * np.arange(k) for o, s, k in zip(self.origin, self.spacing, self.shape, strict=True)]

    def points(self, upper: Floats | None = None) -> Floats:
        """None is beyond `upper`: data such as sqrt(upper - x) must not see a wall overshot by rounding."""
        coordinates = self.coordinates() if upper is None else map(np.minimum, self.coordinates(), upper)
        return np.stack(np.meshgrid(*coordinates, indexing="ij", copy=False), axis=-1).reshape(-1, len(self.shape))

    @property
    def has_inner_sites(self) -> bool:
        return bool(((np.array(self.shape) > 2) | self.periodic).all())

    @cached_property
    def widths(self) -> Floats:
        """[axis, k] is the width of the cell that ends at site k. One beyond a wall mirrors the one inside."""
        return self.spacing[:, None].repeat(max(self.shape) + 1, axis=1)

    @cached_property
    def places(self) -> Floats:
        """[axis, k] is the place of site k. After the last comes the end of the period, or one more cell."""
        return np.asarray(self.origin[:, None] + self.widths.cumsum(axis=1) - self.widths[:, :1])

    def arms(self, positions: Ints) -> tuple[Floats, Floats]:
        """The widths of the cells ahead of and behind the multi-indices (m, N), along each axis."""
        axes = np.arange(len(self.shape))
        return self.widths[axes, positions + 1], self.widths[axes, positions]

    def evened(self, points: Floats) -> Floats:
        """Where points (m, N) would be if all cells were made equal."""
        return points

    def position(self, sites: Ints) -> Ints:
        """The multi-index k of each site: shape (m, N)."""
        return np.stack(np.unravel_index(sites, self.shape), axis=-1)

    def site(self, position: Ints) -> Ints:
        """The number of each multi-index (..., N). Periodic axes wrap; the others are clipped."""
        modes: Any = tuple("wrap" if periodic else "clip" for periodic in self.periodic)
        return np.asarray(np.ravel_multi_index(tuple(np.moveaxis(position, -1, 0)), self.shape, mode=modes))

    def weights(self, points: Floats, degree: int, anchors: Floats | None = None) -> tuple[Ints, Floats]:
        """Degree 2 takes the nodes nearest to the `anchors`, which by default are the points."""
        anchors = points if anchors is None else anchors
        shape = (len(points), (degree + 1) ** len(self.shape))
        sites = np.empty(shape, np.uint32)
        weights = np.empty(shape)
        counts = np.array(self.shape)
        _tensor_weights(points, anchors, self.origin, self.spacing, counts, self.periodic, degree, sites, weights)
        return sites, weights

    def cells(self) -> tuple[str, Ints]:
        """meshio's name for the cells, and their corner sites. Those across a periodic seam are left out."""
        name, order = _CELLS[len(self.shape)]
        sites = np.arange(math.prod(self.shape)).reshape(self.shape)
        corners = itertools.product((slice(-1), slice(1, None)), repeat=len(self.shape))
        return name, np.stack([sites[corner].ravel() for corner in corners], axis=1)[:, order]


class CartesianMesh(Mesh):
    """A mesh whose first len(sites) nodes are the given sites of `axes`, in increasing order."""

    axes: Axes

    @cached_property
    def sites(self) -> Ints:
        """All, unless a mesh says otherwise."""
        return np.arange(len(self.points))

    @cached_property
    def node_at(self) -> Ints:
        """The node at each site, or -1."""
        nodes = np.full(math.prod(self.axes.shape), -1, np.int32)
        nodes[self.sites] = np.arange(len(self.sites), dtype=np.int32)
        return nodes

    def cell_sides(self, points: Floats) -> Floats:
        return np.broadcast_to(self.axes.spacing, points.shape)


class Grid(CartesianMesh):
    """Equal cells on a box. Degree 1 is multilinear; degree 2 takes the three nearest nodes on each axis."""

    def __init__(self, box: Region, cells: tuple[int, ...], degree: int = 1) -> None:
        if min(cells) < degree:
            raise InputError(f"interpolation of degree {degree} needs at least {degree} cells on each axis")
        shape = tuple(int(count) for count in np.array(cells) + ~box.periodic)
        self.axes = Axes(box.lower, box.sides / cells, shape, box.periodic)
        super().__init__(box, self.axes.points(box.upper), float(self.axes.spacing.max()))
        self.degree = degree
        self.mirrors_stencils = degree == 2
        self.width = (degree + 1) ** box.dimension

    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        return self.axes.weights(points, self.degree)

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        if self.degree == 2 or values.ndim > 1 or self.axes.periodic.any():
            return super().interpolate(values, points)
        axes = self.axes
        return _multilinear(
            values, np.ascontiguousarray(points), tuple(axes.origin), tuple(1 / axes.spacing), axes.shape
        )

    def branch_weights(self, ends: Floats, noise: Floats, drift: Floats) -> tuple[Ints, Floats]:
        """A pair's errors of third order cancel only if its stencils are mirror images.

        So in mid-cell both signs take the nodes nearer to their start, and a small drift has no say.
        """
        if not self.mirrors_stencils:
            return self.weights(ends)
        spacing = self.axes.spacing
        anchors = ends - np.clip(drift, -spacing / 4, spacing / 4) - 1e-5 * spacing * np.sign(noise)
        return self.axes.weights(ends, 2, anchors)

    def pieces(self) -> list[tuple[str, Ints]]:
        return [self.axes.cells()]


@kernel
def _tensor_weights(
    points: Floats,
    anchors: Floats,
    origin: Floats,
    spacing: Floats,
    shape: Ints,
    periodic: Flags,
    degree: int,
    sites: Ints,
    weights: Floats,
) -> None:
    """Products of one-dimensional Lagrange weights, built up in place. Each axis is one pass over the points."""
    flat_sites = sites.reshape(-1)
    flat_weights = weights.reshape(-1)
    width = np.uint64(sites.shape[1])
    filled = np.uint64(1)
    for axis in range(len(shape)):
        count = shape[axis]
        wraps = periodic[axis]
        start = origin[axis]
        density = 1 / spacing[axis]
        for i in range(np.uint64(len(points))):
            y = (points[i, axis] - start) * density
            offset = (anchors[i, axis] - points[i, axis]) * density
            if wraps:
                y -= count * np.floor(y / count)
            # The nudge settles ties between two stencils the same way at every node.
            low = int(np.floor(y if degree == 1 else y + offset - 0.5 + 1e-7))
            if not wraps:
                low = min(max(low, 0), count - 1 - degree)
            y -= low
            middle, high = low + 1, low + 2
            if wraps and not 0 <= low < count - 2:
                low = low % count
                middle = middle % count
                high = high % count
            for j in range(i * width, i * width + filled):
                site, weight = (flat_sites[j] * count, flat_weights[j]) if axis else (0, 1.0)
                flat_sites[j] = site + low
                flat_sites[j + filled] = site + middle
                if degree == 1:
                    y = min(max(y, 0.0), 1.0)
                    flat_weights[j] = weight * (1 - y)
                    flat_weights[j + filled] = weight * y
                else:
                    flat_sites[j + filled + filled] = site + high
                    flat_weights[j] = weight * (y - 1) * (y - 2) / 2
                    flat_weights[j + filled] = weight * y * (2 - y)
                    flat_weights[j + filled + filled] = weight * y * (y - 1) / 2
        filled *= np.uint64(degree + 1)


@fused_kernel
def _multilinear(
    values: Floats, points: Floats, origin: tuple[float, ...], density: tuple[float, ...], shape: tuple[int, ...]
) -> Floats:
    """Without storing weights. The length of a tuple is known when compiling, so the inner loops unroll."""
    result, share = np.empty(len(points)), np.empty(len(shape))
    for i in range(len(points)):
        first = 0
        for axis in range(len(shape)):
            y = min(max((points[i, axis] - origin[axis]) * density[axis], 0.0), shape[axis] - 1.0)
            low = max(min(int(y), shape[axis] - 2), 0)
            first = first * shape[axis] + low
            share[axis] = y - low
        total = 0.0
        for corner in range(1 << len(shape)):
            offset, weight = 0, 1.0
            for axis in range(len(shape)):
                is_upper = corner >> axis & 1
                offset = offset * shape[axis] + is_upper
                weight *= share[axis] if is_upper else 1 - share[axis]
            total += weight * values[np.uint64(first + offset)]
        result[i] = total
    return result
