"""The nodes of one level, for each kind of interpolation."""

import math
from typing import Literal

import numpy as np

from hjbstop.geometry.domains.domain import Domain
from hjbstop.geometry.domains.point import ONE_CELL, Point
from hjbstop.geometry.meshes.graded import GradedLattice, graded_ticks
from hjbstop.geometry.meshes.grid import Axes, Grid
from hjbstop.geometry.meshes.lattice import Lattice, lattice_axes
from hjbstop.geometry.meshes.level import Level, cells_by_axis, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.quadratic import QuadraticMesh
from hjbstop.geometry.meshes.shape import Shape, is_graded, shaped_cells
from hjbstop.geometry.meshes.triangulation import Triangulation

Layout = Literal["linear", "quadratic", "lattice"]


def build_mesh(domain: Domain, n: Level, layout: Layout, linear: Mesh | None = None, shape: Shape = ()) -> Mesh:
    """The mesh of level n. `linear`, if given, stands for domain.mesh(n)."""
    if isinstance(domain, Point):
        mesh = Lattice(domain, ONE_CELL) if layout == "lattice" else Grid(domain, ONE_CELL)
        mesh.h = 1 / single(n)
        return mesh
    if layout == "lattice":
        return _lattice(domain, n, shape)
    if layout == "quadratic" and domain.is_box:
        return Grid(domain, cells_by_axis(n, domain.dimension), degree=2)
    linear = linear or domain.mesh(n)
    return QuadraticMesh(linear) if layout == "quadratic" and isinstance(linear, Triangulation) else linear


def _lattice(domain: Domain, n: Level, shape: Shape) -> Lattice:
    if is_graded(shape):
        sides = zip(
            shape, domain.lower, domain.upper, cells_by_axis(shaped_cells(shape, n), domain.dimension), strict=True
        )
        ticks = [graded_ticks(axis.foci, lower, upper, cells, axis.anchors) for axis, lower, upper, cells in sides]
        lattice: Lattice = GradedLattice(domain, ticks)
    else:
        lattice = Lattice(domain, shaped_cells(shape, n))
    lattice.h = _largest_spacing(domain, lattice.axes, n, shape)
    return lattice


def _largest_spacing(domain: Domain, axes: Axes, n: Level, shape: Shape) -> float:
    """An axis whose cells make no error does not count. If there is no other, n refines only the time steps."""
    is_exact = [
        own.fixed_cells and not cells % own.fixed_cells
        for own, cells in zip(shape, (domain.sides / axes.spacing).round(), strict=False)
    ]
    refined = np.delete(axes.spacing, np.flatnonzero(is_exact))
    return float(refined.max() if len(refined) else domain.size / np.max(n))


def estimate_mesh(domain: Domain, n: Level, layout: Layout, shape: Shape = ()) -> tuple[float, float, int]:
    """About how many nodes build_mesh gives, about its h, and how many nodes one interpolation reads."""
    dimension = domain.dimension
    if isinstance(domain, Point):
        return 1.0, 1 / single(n), 1
    if layout == "lattice":
        axes = lattice_axes(domain, shaped_cells(shape, n))
        return math.prod(map(float, axes.shape)), _largest_spacing(domain, axes, n, shape), 1
    nodes, h = domain.estimate(n)
    degree = 2 if layout == "quadratic" else 1
    if domain.is_box:
        return nodes, h, (degree + 1) ** dimension
    return nodes * degree**dimension, h, math.comb(dimension + degree, degree)
