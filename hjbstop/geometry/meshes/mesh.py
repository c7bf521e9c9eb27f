"""What every mesh provides."""

from abc import ABC, abstractmethod

import numpy as np

from hjbstop.base.arrays import Floats, Ints, slices
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import kernel, load
from hjbstop.geometry.region import Region

SIMPLEX_NAMES = {2: "triangle", 3: "tetra"}


class Mesh(ABC):
    """Nodes `points` (count, N) in a domain, and a rule to interpolate between them."""

    width: int  # how many nodes one interpolation reads
    mirrors_stencils = False  # whether `branch_weights` differ from `weights`

    def __init__(self, domain: Region, points: Floats, h: float) -> None:
        self.domain = domain
        self.points = np.ascontiguousarray(points)
        self.h = h
        self.part = domain.boundary_part(self.points)

    @property
    def relative_h(self) -> float:
        """h / L, for a domain of size L."""
        return self.h / self.domain.size

    @property
    def finest_share(self) -> float:
        """The same for the smallest cells. They set how exactly a solver must work."""
        return self.relative_h

    def cell_sides(self, points: Floats) -> Floats:
        """About those of the cells at points (m, N): shape (m, N)."""
        return np.full(points.shape, self.h)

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

    def scheme_weights(self, points: Floats) -> tuple[Ints, Floats]:
        """`weights`, by a rule that a scheme can use: where the mesh's own may be negative by accident, another."""
        return self.weights(points)

    def just_inside(self, nodes: Ints) -> Floats:
        """These boundary nodes, moved inward by next to nothing, so that paths can start from them."""
        points = self.points[nodes]
        domain = self.domain
        step = max(1e-7 * self.finest_share * domain.size, 100 * domain.tolerance.max())
        moved = np.full(points.shape, np.nan)
        for direction in (*self._inward(points), *np.random.default_rng(0).normal(size=(64, domain.dimension))):
            if not (left := np.isnan(moved[:, 0])).any():
                break
            trial = (points + step * direction / np.linalg.norm(direction, axis=-1, keepdims=True))[left]
            moved[left] = np.where(domain.is_inside(trial)[:, None], trial, np.nan)
        return np.where(np.isnan(moved), points, moved)

    def _inward(self, points: Floats) -> list[Floats]:
        """Directions worth trying first: to the middle of a box, or else to the nearest interior node."""
        if self.domain.is_box:
            return [np.where(self.domain.periodic, 0.0, np.sign((self.domain.lower + self.domain.upper) / 2 - points))]
        inner = self.points[self.interior]
        return [inner[load("scipy.spatial").KDTree(inner, balanced_tree=False).query(points)[1]] - points]

    def branch_weights(self, ends: Floats, noise: Floats, drift: Floats) -> tuple[Ints, Floats]:
        """`weights` at the ends of branches, which come in pairs with opposite `noise`."""
        return self.weights(ends)

    def arms(self, points: Floats) -> tuple[Floats, Floats]:
        """The vectors (m, width, N) from each point to the nodes that interpolate at it, and their weights."""
        nodes, weights = self.weights(points)
        arms = self.points[nodes] - points[:, None]
        sides = self.domain.sides
        return arms - np.where(self.domain.periodic, sides * np.round(arms / sides), 0), weights

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Nodal values (..., count) at points (m, N): shape (..., m)."""
        result = np.empty((*values.shape[:-1], len(points)))
        for block in slices(len(points), 2**17):
            nodes, weights = self.weights(np.ascontiguousarray(points[block]))
            for layer in np.ndindex(values.shape[:-1]):
                result[layer][block] = weighted_sums(np.ascontiguousarray(values[layer]), nodes, weights)
        return result

    def interpolate_curved(self, values: Floats, points: Floats) -> Floats:
        """The same to third order, on a mesh that has a rule for that."""
        return self.interpolate(values, points)


@kernel
def weighted_sums(values: Floats, index: Ints, weight: Floats) -> Floats:
    """(weight * values[index]).sum(axis=1), which NumPy does slowly when rows are short."""
    sums = np.empty(len(index))
    for i in range(len(index)):
        total = 0.0
        for w in range(index.shape[1]):
            total += weight[i, w] * values[index[i, w]]
        sums[i] = total
    return sums
