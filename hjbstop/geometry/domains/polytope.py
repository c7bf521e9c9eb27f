"""Domains that are a union of triangles or tetrahedra."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.forks import cached_property
from hjbstop.base.jit import load
from hjbstop.geometry.domains.domain import Domain
from hjbstop.geometry.domains.facets import Facets
from hjbstop.geometry.meshes.level import Level, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.triangulation import SimplexMesh
from hjbstop.geometry.simplices.locate import Locator
from hjbstop.geometry.simplices.topology import (
    are_among,
    boundary_facets,
    in_spatial_order,
    longest_edges,
    signed_volumes,
    split_simplex,
    subdivide,
)


class Polytope(Domain):
    """The simplices `cells` on `points`. `named` gives facets (count, N) a name; inner ones are ignored."""

    kind = "polytope"

    def __init__(self, points: Floats, cells: Ints, named: Mapping[str, Ints] | None = None) -> None:
        super().__init__(points.min(axis=0), points.max(axis=0))
        self.points = np.ascontiguousarray(points)
        self.cells = np.sort(cells, axis=1)
        self._outline, _ = boundary_facets(self.cells)
        names = list(named or {})
        has_name = np.zeros((len(self._outline), len(names) + 1), bool)
        for column, facets in enumerate((named or {}).values()):
            has_name[:, column] = are_among(self._outline, np.sort(facets, axis=1))
        # A part is the facets with one set of names. Earlier names come first, and no name last.
        lacks, self.facet_part = np.unique(~has_name, axis=0, return_inverse=True)
        self._names = [tuple(names[k] for k in np.flatnonzero(~row)) for row in lacks]

    @cached_property
    def _facets(self) -> Facets:
        return Facets(self.points[self._outline], self.facet_part, float(self.tolerance.max()))

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.points, self.cells)

    @cached_property
    def _longest_edge(self) -> float:
        return float(longest_edges(self.points, self.cells).max())

    def part_names(self, coordinates: Sequence[str]) -> list[tuple[str, ...]]:
        return self._names

    def first_contact(self, start: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Ints]:
        return self._facets.first_contact(start, noise, drift)

    @cached_property
    def _numbered_facets(self) -> Facets:
        return Facets(self.points[self._outline], np.arange(len(self._outline)), float(self.tolerance.max()))

    def first_wall(self, start: Floats, step: Floats) -> tuple[Floats, Ints, Floats]:
        fraction, facet = self._numbered_facets.first_contact(start, step, np.zeros(start.shape))
        normals = self._numbered_facets.normals[facet]
        inward = np.einsum("ij,ij->i", normals, start - self.points[self._outline[facet, 0]]) > 0
        return fraction, np.where(facet < 0, -1, self.facet_part[facet]), np.where(inward[:, None], -normals, normals)

    def part_among(self, points: Floats, parts: Flags) -> Ints:
        if not (chosen := parts[self.facet_part]).any():
            return np.full(len(points), -1)
        return Facets(self.points[self._outline[chosen]], self.facet_part[chosen], float(self.tolerance.max())).part_at(
            points
        )

    def boundary_part(self, points: Floats) -> Ints:
        return self._facets.part_at(points)

    def cell_at(self, points: Floats) -> Ints:
        """A cell that holds each point, or -1."""
        cells, coordinates = self._locator(np.ascontiguousarray(points))
        return np.where(coordinates.min(axis=1) >= -1e-12, cells, -1)

    def contains(self, points: Floats) -> Flags:
        return (self.cell_at(points) >= 0) | (self.boundary_part(points) >= 0)

    def clearance(self, points: Floats) -> Floats:
        tree, gap = self._outline_samples
        # Far from a straight wall, the nearest sample is slow to find and of little use.
        return np.asarray(np.minimum(tree.query(points, distance_upper_bound=16 * gap)[0], 16 * gap) - gap)

    def distance(self, points: Floats) -> Floats:
        """Near the boundary, the least distance to the walls that rays along the axes meet."""
        found = self.clearance(points)
        gap = self._outline_samples[1]
        near = np.flatnonzero(found < gap)
        steps = np.tile(3 * gap * np.vstack([np.eye(self.dimension), -np.eye(self.dimension)]), (len(near), 1))
        fraction, part, normal = self.first_wall(points[near].repeat(2 * self.dimension, axis=0), steps)
        heights = np.where(part >= 0, fraction * abs((steps * normal).sum(axis=1)), gap)
        found[near] = heights.reshape(len(near), 2 * self.dimension).min(axis=1)
        return found

    @cached_property
    def _outline_samples(self) -> tuple[Any, float]:
        """A search tree of points on the boundary, and a distance within which it has one for every other."""
        corners = self.points[self._outline]
        sizes = longest_edges(self.points, self._outline)
        gap = self.size / (200 if self.dimension == 2 else 80)
        samples = []
        splits = np.ceil(sizes / gap).astype(int)
        for split in np.unique(splits):
            shares = split_simplex(self.dimension - 1, int(split))[0] / split
            samples.append((shares @ corners[splits == split]).reshape(-1, self.dimension))
        return load("scipy.spatial").KDTree(np.vstack(samples)), gap

    def mesh(self, n: Level) -> Mesh:
        finer = subdivide(self.points, self.cells, single(n))
        return SimplexMesh(self, *in_spatial_order(finer.points, finer.cells()))

    def estimate(self, n: Level) -> tuple[float, float]:
        split = float(single(n))
        inner = len(self.cells) * split**self.dimension / math.factorial(self.dimension)
        outer = len(self._outline) * split ** (self.dimension - 1) / self.dimension
        return inner + outer, self._longest_edge / split

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        volumes = abs(signed_volumes(self.points, self.cells))
        corners = self.points[random.choice(self.cells, count, p=volumes / volumes.sum())]
        return np.einsum("ij,ijk->ik", random.dirichlet(np.ones(self.dimension + 1), count), corners)

    def arguments(self) -> dict[str, Any]:
        return {"points": self.points, "cells": self.cells, "facet_part": self.facet_part}
