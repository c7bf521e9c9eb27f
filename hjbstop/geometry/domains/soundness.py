"""Refusing cells that do not fit together: each flaw would be a wall that nobody drew."""

import itertools

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.simplices.topology import boundary_facets, faces, longest_edges, signed_volumes

_GAP = 1e-4  # of a facet's size: a narrower gap between cells is rounding, and no slit


def place(point: Floats) -> str:
    return f"({', '.join(f'{x + 0.0:g}' for x in point)})"


def require_sound_cells(points: Floats, cells: Ints) -> None:
    """No cell is flat, or folded over one with which it shares a facet. Corners are in increasing order."""

    def refuse(cell: int, cause: str) -> InputError:
        return InputError(f"the cell near {place(points[cells[cell]].mean(axis=0))} {cause}")

    dimension = points.shape[1]
    volumes = signed_volumes(points, cells)
    flat = abs(volumes) <= 1e-12 * longest_edges(points, cells) ** dimension
    if flat.any():
        raise refuse(int(flat.argmax()), f"is degenerate: it has no {'area' if dimension == 2 else 'volume'}")
    # Two cells that share a facet lie on opposite sides of it.
    _, facet = faces(cells, dimension)
    side = np.sign(volumes)[:, None] * (-1) ** np.arange(dimension + 1) > 0
    overlap = (np.bincount((2 * facet + side).ravel())[2 * facet + side] > 1).any(axis=1)
    if overlap.any():
        raise refuse(int(overlap.argmax()), "overlaps its neighbour")


def require_true_boundary(domain: Polytope) -> None:
    """A facet of one cell only has that cell alone on its inner side, and none on its outer."""
    points = domain.points
    facets, owners = boundary_facets(domain.cells)
    corners = points[facets]
    sizes = longest_edges(points, facets)[:, None]
    middles = corners.mean(axis=1)
    edges = corners[:, 1:] - corners[:, :1]
    inward = points[domain.cells[owners]].mean(axis=1) - middles
    normals = edges[:, 0, ::-1] * [1, -1] if domain.dimension == 2 else np.cross(edges[:, 0], edges[:, 1])
    normals *= -np.sign((normals * inward).sum(axis=1, keepdims=True)) / np.linalg.norm(normals, axis=1)[:, None]
    lift = np.maximum(_GAP * sizes, 8 * domain.tolerance.max()) * normals

    covered = domain.cell_at(middles + lift) >= 0
    shared = domain.cell_at(middles + 0.01 * inward) != owners
    # Thin cells can cross where no middle is, so the facet's sides are followed too, just outside it.
    rim = 0.9 * corners + (0.1 * middles + lift / 100)[:, None]
    crossed = np.zeros(len(facets), bool)
    for a, b in itertools.combinations(range(domain.dimension), 2):
        crossed |= domain.first_contact(rim[:, a].copy(), rim[:, b] - rim[:, a], np.zeros(middles.shape))[1] >= 0
    if not (flawed := covered | shared | crossed).any():
        return
    deep = (domain.cell_at(middles + 100 * lift) == domain.cell_at(middles - 100 * lift)) & covered
    if (overlaps := shared | deep).any() or not covered.any():
        where = middles[(overlaps if overlaps.any() else flawed).argmax()]
        raise InputError(f"its cells overlap near {place(where)}; mesh the shapes together, so that they share nodes")
    raise InputError(_seam(points, np.unique(facets[covered]), middles[covered.argmax()], float(sizes[covered].min())))


def _seam(points: Floats, nodes: Ints, middle: Floats, size: float) -> str:
    from scipy.spatial import KDTree

    if len(twins := KDTree(points[nodes]).query_pairs(_GAP * size, output_type="ndarray")):
        return (
            f"it has an unmerged seam: two nodes lie at {place(points[nodes[twins.min()]])}, so the cells on either "
            "side are not joined. Merge them, or give a slit some width"
        )
    return f"it has a hanging node near {place(middle)}: cells there touch, but do not share a whole side"
