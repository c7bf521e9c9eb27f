"""The nodes of one level, for each kind of interpolation."""

import math
from typing import Literal

from hjbstop.geometry.domains.domain import Domain
from hjbstop.geometry.domains.point import ONE_CELL, Point
from hjbstop.geometry.meshes.grid import Grid
from hjbstop.geometry.meshes.lattice import Lattice, lattice_axes
from hjbstop.geometry.meshes.level import Level, cells_by_axis, single
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.quadratic import QuadraticMesh
from hjbstop.geometry.meshes.triangulation import Triangulation

Layout = Literal["linear", "quadratic", "lattice"]


def build_mesh(domain: Domain, n: Level, layout: Layout, linear: Mesh | None = None) -> Mesh:
    """The mesh of level n. `linear`, if given, stands for domain.mesh(n)."""
    if isinstance(domain, Point):
        mesh = Lattice(domain, ONE_CELL) if layout == "lattice" else Grid(domain, ONE_CELL)
        mesh.h = 1 / single(n)
        return mesh
    if layout == "lattice":
        return Lattice(domain, n)
    if layout == "quadratic" and domain.is_box:
        return Grid(domain, cells_by_axis(n, domain.dimension), degree=2)
    linear = linear or domain.mesh(n)
    return QuadraticMesh(linear) if layout == "quadratic" and isinstance(linear, Triangulation) else linear


def estimate_mesh(domain: Domain, n: Level, layout: Layout) -> tuple[float, float, int]:
    """About how many nodes build_mesh gives, about its h, and how many nodes one interpolation reads."""
    dimension = domain.dimension
    if isinstance(domain, Point):
        return 1.0, 1 / single(n), 1
    if layout == "lattice":
        axes = lattice_axes(domain, n)
        return math.prod(map(float, axes.shape)), float(axes.spacing.max()), 1
    nodes, h = domain.estimate(n)
    degree = 2 if layout == "quadratic" else 1
    if domain.is_box:
        return nodes, h, (degree + 1) ** dimension
    return nodes * degree**dimension, h, math.comb(dimension + degree, degree)
