"""From the mass at the nodes to a density."""

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.geometry.meshes.grid import CartesianMesh
from hjbstop.geometry.meshes.integrals import nodal_integrals
from hjbstop.geometry.meshes.mesh import Mesh

_EMPTY = 1e-9  # of the greatest mass
_MOST_GAPS = 8  # ends of the parts that have mass
_REACH = 4  # nodes to each side, of which the nearest may be part of a needle
_BEYOND_BENDING = 6  # second differences: a smooth curve stands 3 of them above those lines


def nodal_densities(mesh: Mesh, mass: Floats) -> Floats:
    """Each node's mass over its volume. Shapes: (layers, nodes)."""
    volumes = nodal_integrals(mesh)
    density = np.divide(mass, volumes, out=np.zeros(mass.shape), where=volumes > 0)
    if isinstance(mesh, CartesianMesh):
        on_sites = np.where(mesh.node_at >= 0, density[:, mesh.node_at], np.nan).reshape(-1, *mesh.axes.shape)
        for axis in range(1, on_sites.ndim):
            on_sites = without_needles(on_sites.swapaxes(axis, -1)).swapaxes(axis, -1)
        density[:, : len(mesh.sites)] = on_sites.reshape(len(mass), -1)[:, mesh.sites]
    return np.asarray(density)


def is_a_comb(mass: Floats) -> bool:
    """Whether the nodes along an axis have mass and none by turns.

    A quadrature of jump sizes leaves it so, if no noise or drift spreads what lands.
    """
    return bool(np.count_nonzero(np.diff(mass > _EMPTY * mass.max())) > _MOST_GAPS)


def without_needles(density: Floats) -> Floats:
    """Along the last axis, in which the nodes are in their order.

    Where a drift with no noise turns round, upwind links cross one cell in both directions, and its two nodes get too
    much. If the drift falls at the rate k and mass leaves at the rate l, the excess is k / l times the density. So a
    needle is cut down to the lines that lead up to it. With k > l the true density is infinite, and that peak stays.
    """
    count = density.shape[-1]
    padded = np.pad(density, [(0, 0)] * (density.ndim - 1) + [(_REACH, _REACH)], constant_values=np.nan)

    def beside(offset: int) -> Floats:
        return padded[..., _REACH + offset :][..., :count]

    line = np.maximum(*(3 * beside(2 * side) - 2 * beside(3 * side) for side in (-1, 1)))
    bend = np.maximum(*(abs(beside(2 * side) - 2 * beside(3 * side) + beside(4 * side)) for side in (-1, 1)))
    excess = density - line
    return np.where((excess > _BEYOND_BENDING * bend) & (excess < line), line, density)
