"""Meshes of triangles or tetrahedra, with linear interpolation."""

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import RunError
from hjbstop.base.forks import cached_property
from hjbstop.geometry.meshes.mesh import SIMPLEX_NAMES, Mesh
from hjbstop.geometry.region import Region
from hjbstop.geometry.simplices.locate import Locator
from hjbstop.geometry.simplices.topology import longest_edges


class Triangulation(Mesh):
    """Simplices `cells` (count, N + 1) whose corners are the nodes."""

    cells: Ints

    @property
    def width(self) -> int:  # type: ignore[override]
        return self.domain.dimension + 1

    @cached_property
    def _locator(self) -> Locator:
        on_boundary = sum((self.part >= 0)[corner].astype(np.int8) for corner in self.cells.T)
        return Locator(self.points, self.cells, np.asarray(on_boundary >= self.domain.dimension))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Cells and barycentric coordinates; slightly negative ones between the mesh and a curved boundary."""
        cell, coordinates = self._locator(points)
        if (cell < 0).any():
            raise RunError(f"no cell is near the point {points[cell.argmin()].tolist()}; refine the mesh")
        return cell, coordinates

    def pieces(self) -> list[tuple[str, Ints]]:
        return [(SIMPLEX_NAMES[self.domain.dimension], self.cells)]


class SimplexMesh(Triangulation):
    """Any conforming triangulation."""

    def __init__(self, domain: Region, points: Floats, cells: Ints) -> None:
        super().__init__(domain, points, float(longest_edges(points, cells).max()))
        self.cells = np.ascontiguousarray(cells, dtype=np.int32)

    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        cell, weights = self.locate(points)
        # Clipping moves a point of a crescent onto the mesh, by O(h^2).
        np.maximum(weights, 0.0, out=weights)
        weights /= np.einsum("ij->i", weights)[:, None]
        return self.cells.take(cell, axis=0).view(np.uint32), weights
