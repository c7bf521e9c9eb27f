"""What every mesh provides."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.geometry.region import Region


class Mesh(ABC):
    """Nodes `points` (count, N) in a domain, and a rule to interpolate between them."""

    width: int  # how many nodes one interpolation reads
    mirrors_stencils = False  # whether `branch_weights` differ from `weights`

    def __init__(self, domain: Region, points: Floats, h: float) -> None:
        self.domain = domain
        self.points = np.ascontiguousarray(points)
        self.h = h
        self.part = domain.boundary_part(self.points)

    @cached_property
    def interior(self) -> Ints:
        return np.flatnonzero(self.part < 0)

    @cached_property
    def boundary(self) -> Ints:
        return np.flatnonzero(self.part >= 0)

    @cached_property
    def clearance(self) -> Floats:
        return self.domain.clearance(self.points)

    @abstractmethod
    def weights(self, points: Floats) -> tuple[Ints, Floats]:
        """The nodes (uint32) and weights that interpolate at points (m, N) of the closure: both (m, width)."""

    @abstractmethod
    def pieces(self) -> list[tuple[str, Ints]]:
        """Cells that cover the mesh, for export: meshio's name for a shape, and the corners of each."""

    def branch_weights(self, ends: Floats, noise: Floats, drift: Floats) -> tuple[Ints, Floats]:
        """`weights` at the ends of branches, which come in pairs with opposite `noise`."""
        return self.weights(ends)

    def arms(self, points: Floats) -> tuple[Floats, Floats]:
        """The vectors (m, width, N) from each point to the nodes that interpolate at it, and their weights."""
        nodes, weights = self.weights(points)
        arms, sides = self.points[nodes] - points[:, None], self.domain.sides
        return arms - np.where(self.domain.periodic, sides * np.round(arms / sides), 0), weights

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Nodal values (..., count) at points (m, N): shape (..., m)."""
        result = np.empty((*values.shape[:-1], len(points)))
        for block in slices(len(points), 2**17):
            nodes, weights = self.weights(np.ascontiguousarray(points[block]))
            result[..., block] = (values[..., nodes] * weights).sum(axis=-1)
        return result


SIMPLEX_NAMES = {2: "triangle", 3: "tetra"}
