"""A mesh and its domain as plain arrays, for a saved file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.geometry.domains import DOMAINS
from hjbstop.geometry.domains.domain import Domain
from hjbstop.geometry.domains.point import ONE_CELL, Point
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.layouts import Layout, build_mesh
from hjbstop.geometry.meshes.graded import GradedLattice
from hjbstop.geometry.meshes.level import Level
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.geometry.meshes.quadratic import QuadraticMesh
from hjbstop.geometry.meshes.triangulation import SimplexMesh


def pack_mesh(mesh: Mesh, n: Level, layout: Layout) -> dict[str, Any]:
    """Plain arrays from which unpack_mesh gives the same mesh, whatever a later mesher would do."""
    domain = mesh.domain
    assert isinstance(domain, Domain)
    if isinstance(domain, Point):  # it is kept as the box that it is
        n = ONE_CELL
        layout = "lattice" if layout == "lattice" else "linear"
    arrays = {f"domain_{name}": value for name, value in domain.arguments().items()}
    arrays |= {"domain": Polytope.kind if isinstance(domain, Polytope) else domain.kind}
    arrays |= {"points": mesh.points, "level": n, "layout": layout}
    if isinstance(mesh, GradedLattice):
        arrays["graded"] = True
    linear = mesh.linear if isinstance(mesh, QuadraticMesh) else mesh
    if isinstance(linear, SimplexMesh):
        arrays |= {"cells": linear.cells, "corners": len(linear.points)}
    return arrays


def unpack_mesh(arrays: Mapping[str, Any]) -> tuple[Mesh, Level, Layout]:
    arguments = {name.removeprefix("domain_"): arrays[name] for name in arrays if name.startswith("domain_")}
    kind = str(arrays["domain"])
    points = arrays["points"]
    core = arguments.pop("core", None)
    domain = Polytope(arguments["points"], arguments["cells"]) if kind == Polytope.kind else DOMAINS[kind](**arguments)
    domain.core = domain.core if core is None else core
    n = int(arrays["level"]) if np.ndim(arrays["level"]) == 0 else tuple(arrays["level"].tolist())
    layout: Layout = np.asarray(arrays["layout"]).item()
    linear = SimplexMesh(domain, points[: int(arrays["corners"])], arrays["cells"]) if "cells" in arrays else None
    mesh = _graded_lattice(domain, points) if "graded" in arrays else build_mesh(domain, n, layout, linear)
    if mesh.points.shape != points.shape or (abs(mesh.points - points) > 100 * domain.tolerance).any():
        raise InputError("its nodes are not those of its domain and level")
    return mesh, n, layout


def _graded_lattice(box: Domain, points: Floats) -> GradedLattice:
    return GradedLattice(box, [np.union1d(x, [upper]) for x, upper in zip(points.T, box.upper, strict=True)])
