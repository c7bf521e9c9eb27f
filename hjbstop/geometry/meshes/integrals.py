"""Integrals against the interpolation weight of each node, by the midpoint rule."""

from collections.abc import Callable

import numpy as np

from hjbstop.base.arrays import Floats, slices
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.geometry.meshes.mesh import Mesh

_POINTS_ACROSS_A_CELL = {1: 32, 2: 4}  # by the dimension
_POINTS_IN_SPACE = 2


def nodal_integrals(mesh: Mesh, function: Callable[[Floats], Floats] | None = None) -> Floats:
    """Of a function from points (m, N) to (m,); by default of 1, which gives each node's volume. Shape (nodes,)."""
    ticks = [_fine_ticks(mesh, axis) for axis in range(mesh.domain.dimension)]
    shape = [len(own) - 1 for own in ticks]
    integrals = np.zeros(len(mesh.points))
    for span in slices(int(np.prod(shape)), 2**18):
        cells = np.unravel_index(np.arange(span.start, min(span.stop, int(np.prod(shape)))), shape)
        lower, upper = (np.column_stack([own[k + end] for own, k in zip(ticks, cells, strict=True)]) for end in (0, 1))
        is_inside = mesh.domain.contains((lower + upper) / 2)
        points = ((lower + upper) / 2)[is_inside]
        amounts = (upper - lower)[is_inside].prod(axis=1) * (function(points) if function else 1.0)
        nodes, weights = mesh.scheme_weights(np.ascontiguousarray(points))
        integrals += np.bincount(nodes.ravel(), (weights * amounts[:, None]).ravel(), len(integrals))
    return integrals


def _fine_ticks(mesh: Mesh, axis: int) -> Floats:
    lower, upper = mesh.domain.lower[axis], mesh.domain.upper[axis]
    if isinstance(mesh, CartesianMesh):
        inner = mesh.axes.coordinates()[axis][1:]
        ticks = np.r_[lower, inner[inner < upper - mesh.domain.tolerance[axis]], upper]
    else:
        ticks = np.linspace(lower, upper, int(np.ceil((upper - lower) / mesh.h)) + 1)
    parts = _POINTS_ACROSS_A_CELL.get(mesh.domain.dimension, _POINTS_IN_SPACE)
    return np.asarray(np.interp(np.arange(parts * (len(ticks) - 1) + 1) / parts, np.arange(len(ticks)), ticks))
