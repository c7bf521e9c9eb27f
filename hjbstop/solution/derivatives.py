"""Derivatives in space, from a polynomial that is fitted to the nodes around each point."""

import itertools
import math
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.errors import InputError
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh
from hjbstop.solution.snapshots import Snapshots

Orders = tuple[int, ...]


_trees: WeakKeyDictionary[Mesh, tuple[Any, Floats]] = WeakKeyDictionary()


def _tree_of(mesh: Mesh) -> tuple[Any, Floats]:
    """Of its nodes, in units of a cell; and that cell."""
    from scipy.spatial import KDTree

    if mesh not in _trees:
        domain = mesh.domain
        cell = mesh.axes.spacing if isinstance(mesh, CartesianMesh) else np.full(domain.dimension, mesh.h)
        period = np.where(domain.periodic, domain.sides / cell, 0)
        scaled = _in_cells(mesh, mesh.points, cell)
        _trees[mesh] = KDTree(np.where(domain.periodic & (scaled >= period), 0, scaled), boxsize=period), cell
    return _trees[mesh]


def _in_cells(mesh: Mesh, points: Floats, cell: Floats) -> Floats:
    inside = mesh.domain.within_bounds(points)
    return np.asarray(
        ((mesh.axes.evened(inside) if isinstance(mesh, CartesianMesh) else inside) - mesh.domain.lower) / cell
    )


def space_derivatives(snapshots: Snapshots, points: Floats, times: Floats, wanted: list[Orders]) -> Floats:
    """Shape (len(wanted), m). The degree is two above the highest order, so the fit adds little error."""
    mesh = snapshots.mesh
    domain = snapshots.mesh.domain
    degree = max(map(sum, wanted)) + 2
    tree, cell = _tree_of(mesh)
    powers = [
        orders for orders in itertools.product(range(degree + 1), repeat=domain.dimension) if sum(orders) <= degree
    ]
    at = _in_cells(mesh, points, cell)
    # A scheme that interpolates is rough on the scale of its branches, so the fit must span several.
    radius = 6 * snapshots.branch_length / cell.min()
    within = tree.query_ball_point(at[:: len(at) // 16 + 1], radius, return_length=True).max(initial=0)
    count = min(max((degree + 3) ** domain.dimension, within), len(mesh.points))
    if count < len(powers) + 2:
        raise InputError("the mesh has too few nodes to give a derivative; start from a finer level")
    found = np.empty((len(wanted), len(points)))
    for span in slices(len(points), 2**21 // (count * len(powers))):
        distance, nodes = tree.query(at[span], count)
        arms = mesh.points[nodes] - points[span, None]
        arms -= domain.sides * np.round(arms / np.where(domain.periodic, domain.sides, np.inf))
        reach = distance[:, -1:] * (1 + 1e-6)
        weights = (1 - (distance / reach) ** 2) ** 2
        if not domain.is_box:  # a node across a slit says nothing of this side
            middles = points[span, None, None] + np.linspace(0.1, 0.9, 5)[:, None] * arms[:, :, None]
            weights *= 1e-6 + (
                domain.contains(middles.reshape(-1, domain.dimension)).reshape(*nodes.shape, -1).all(axis=2)
                | (distance < 1)
            )
        extent = reach * mesh.cell_sides(points[span])
        basis = np.prod((arms / extent[:, None])[:, :, None] ** np.array(powers), axis=3)
        inverse = np.linalg.pinv(basis * weights[..., None], 1e-10)
        values = snapshots.nodal(nodes, times[span])
        coefficients = np.einsum("ipk,ik->pi", inverse, weights * np.where(np.isinf(values), np.nan, values))
        for k, orders in enumerate(wanted):
            unit = math.prod(map(math.factorial, orders)) / np.prod(extent**orders, axis=1)
            found[k, span] = coefficients[powers.index(orders)] * unit
    return found
