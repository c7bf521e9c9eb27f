"""The nodes of one level, for each kind of interpolation, and their form in a saved file."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.geometry import DOMAINS
from hjbstop.geometry.box import Box
from hjbstop.geometry.domain import Domain, Level
from hjbstop.geometry.grid import Grid
from hjbstop.geometry.lattice import Lattice, lattice_axes
from hjbstop.geometry.mesh import Mesh
from hjbstop.geometry.polytope import Polytope
from hjbstop.geometry.quadratic import QuadraticMesh
from hjbstop.geometry.simplices import SimplexMesh, Triangulation

Layout = Literal["linear", "quadratic", "lattice"]


def build_mesh(domain: Domain, n: Level, layout: Layout, linear: Mesh | None = None) -> Mesh:
    """The mesh of level n. `linear`, if given, stands for domain.mesh(n)."""
    if layout == "lattice":
        return Lattice(domain, n)
    if layout == "quadratic" and isinstance(domain, Box):
        return Grid(domain, domain.cells(n), degree=2)
    linear = linear or domain.mesh(n)
    return QuadraticMesh(linear) if layout == "quadratic" and isinstance(linear, Triangulation) else linear


def estimate_mesh(domain: Domain, n: Level, layout: Layout) -> tuple[float, float, int]:
    """About how many nodes build_mesh gives, about its h, and how many nodes one interpolation reads."""
    dimension = domain.dimension
    if layout == "lattice":
        axes = lattice_axes(domain, n)
        return math.prod(map(float, axes.shape)), float(axes.spacing.max()), 1
    nodes, h = domain.estimate(n)
    degree = 2 if layout == "quadratic" else 1
    if isinstance(domain, Box):
        return nodes, h, (degree + 1) ** dimension
    return nodes * degree**dimension, h, math.comb(dimension + degree, degree)


def pack_mesh(mesh: Mesh, n: Level, layout: Layout) -> dict[str, Any]:
    """Plain arrays from which unpack_mesh gives the same mesh, whatever a later mesher would do."""
    domain = mesh.domain
    arrays = {f"domain_{name}": value for name, value in domain.arguments().items()}
    arrays |= {"domain": Polytope.kind if isinstance(domain, Polytope) else domain.kind}
    arrays |= {"points": mesh.points, "level": n, "layout": layout}
    linear = mesh.linear if isinstance(mesh, QuadraticMesh) else mesh
    if isinstance(linear, SimplexMesh):
        arrays |= {"cells": linear.cells, "corners": len(linear.points)}
    return arrays


def unpack_mesh(arrays: Mapping[str, Any]) -> tuple[Mesh, Level, Layout]:
    arguments = {name.removeprefix("domain_"): arrays[name] for name in arrays if name.startswith("domain_")}
    kind, points = str(arrays["domain"]), arrays["points"]
    domain = Polytope(arguments["points"], arguments["cells"]) if kind == Polytope.kind else DOMAINS[kind](**arguments)
    n = int(arrays["level"]) if np.ndim(arrays["level"]) == 0 else tuple(arrays["level"].tolist())
    layout: Layout = np.asarray(arrays["layout"]).item()
    linear = SimplexMesh(domain, points[: int(arrays["corners"])], arrays["cells"]) if "cells" in arrays else None
    mesh = build_mesh(domain, n, layout, linear)
    if mesh.points.shape != points.shape or (abs(mesh.points - points) > 100 * domain.tolerance).any():
        raise InputError("its nodes are not those of its domain and level")
    return mesh, n, layout
