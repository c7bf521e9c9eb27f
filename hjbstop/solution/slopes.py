"""The first and second derivatives of u at the nodes, and quick reading between the nodes."""

import math
from collections.abc import Sequence

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.geometry.meshes.grid import Axes, CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.quintic import add_multilinear


class Differences:
    """Along each axis: central ones, and one-sided ones of second order at the boundary.

    A scheme that interpolates is rough on the scale of its branches, so off a lattice they span several of those.
    """

    def __init__(self, mesh: Mesh, branch_length: float) -> None:
        self._mesh = mesh
        self._step = max(mesh.h, 2 * branch_length)
        self._grid = _axes_of(mesh) if 2 * branch_length < mesh.h else None

    def slope(self, values: Floats, axis: int) -> Floats:
        behind, ahead, (before, after) = self.one_sided(values, axis)
        with np.errstate(invalid="ignore"):
            central = (behind * after + ahead * before) / (before + after)
            for own, other, way in ((ahead, behind, 1), (behind, ahead, -1)):
                if (is_at_wall := np.isnan(other) & ~np.isnan(own)).any():
                    inner = self._shifted(central, axis, way)
                    central = np.where(is_at_wall, np.where(np.isnan(inner), own, 2 * own - inner), central)
        return np.asarray(central)

    def curvature(self, values: Floats, axis: int) -> Floats:
        """It is NaN at the boundary."""
        behind, ahead, (before, after) = self.one_sided(values, axis)
        with np.errstate(invalid="ignore"):
            return np.asarray(2 * (ahead - behind) / (before + after))

    def one_sided(self, values: Floats, axis: int) -> tuple[Floats, Floats, Sequence[Floats | float]]:
        """The slopes behind and ahead, which are NaN across the boundary; and their arms."""
        arms: Sequence[Floats | float] = self._step, self._step
        if self._grid:
            place = np.arange(len(values)) // int(np.prod(self._grid.shape[axis + 1 :])) % self._grid.shape[axis]
            arms = self._grid.widths[axis, place], self._grid.widths[axis, place + 1]
        with np.errstate(invalid="ignore"):
            behind = (values - self._shifted(values, axis, -1)) / arms[0]
            return behind, (self._shifted(values, axis, 1) - values) / arms[1], arms

    def beside(self, values: Floats, axis: int, steps: int) -> Floats:
        for _ in range(abs(steps)):
            values = self._shifted(values, axis, int(np.sign(steps)))
        return values

    def _shifted(self, values: Floats, axis: int, way: int) -> Floats:
        if self._grid:
            moved = np.roll(values.reshape(self._grid.shape), -way, axis)
            if not self._grid.periodic[axis]:
                moved.swapaxes(0, axis)[-1 if way > 0 else 0] = np.nan
            return moved.ravel()
        mesh = self._mesh
        points = mesh.points + way * self._step * (np.arange(mesh.domain.dimension) == axis)
        is_inside = mesh.domain.contains(points)
        moved = np.full(len(values), np.nan)
        moved[is_inside] = mesh.interpolate(values, mesh.domain.within_bounds(points[is_inside]))
        return moved


def _axes_of(mesh: Mesh) -> Axes | None:
    """If it is a whole grid."""
    is_whole = isinstance(mesh, CartesianMesh) and mesh.domain.is_box and len(mesh.points) == math.prod(mesh.axes.shape)
    return mesh.axes if is_whole and isinstance(mesh, CartesianMesh) else None


def add_interpolated(mesh: Mesh, table: Floats, share: float, points: Floats, found: Floats, nearest: Ints) -> None:
    """Add this share of the columns of a table (nodes, K) at the points (m, N) to `found` (K, m), linearly.

    `nearest` gets the nodes of the greatest weight.
    """
    if axes := _axes_of(mesh):
        add_multilinear(axes, table, share, points, found, nearest)
        return
    nodes, weights = mesh.weights(points)
    nearest[:] = nodes[np.arange(len(points)), weights.argmax(axis=1)]
    found += share * np.einsum("ij,ijk->ki", weights, np.where(weights[..., None], table[nodes], 0.0))
