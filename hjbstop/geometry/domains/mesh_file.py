"""Domains read from a mesh file."""

from os import PathLike
from pathlib import Path

import numpy as np

from hjbstop.base.arrays import Flags, Floats, Ints
from hjbstop.base.errors import InputError, log
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.domains.soundness import place, require_sound_cells, require_true_boundary
from hjbstop.geometry.readers.contents import CORNERS, Block, Contents, damaged
from hjbstop.geometry.readers.formats import read_mesh
from hjbstop.geometry.simplices.topology import (
    are_among,
    boundary_facets,
    distinct_rows,
    faces,
    longest_edges,
    signed_volumes,
)


class MeshFile(Polytope):
    """Triangles, quadrilaterals or tetrahedra from a file."""

    kind = "mesh"

    def __init__(self, file: str | PathLike[str]) -> None:
        path = Path(file)
        try:
            contents = read_mesh(path)
            cells = _simplices(contents, path)
            used, corners = np.unique(cells, return_inverse=True)
            points = _flatten(contents.points[used], cells.shape[1] - 1)
            corners = corners.reshape(cells.shape)
            require_sound_cells(points, corners)
            outline, _ = boundary_facets(cells)
            named = {name: outline[_named(outline, blocks)] for name, blocks in contents.groups.items()}
            super().__init__(
                points, corners, {name: np.searchsorted(used, at) for name, at in named.items() if len(at)}
            )
            require_true_boundary(self)
            if contents.open_ended:
                self._require_all_cells(contents, cells, outline, path)
        except InputError as error:
            raise InputError(f"mesh file {path}: {error.cause}", ("file",)) from None

    def _require_all_cells(self, contents: Contents, cells: Ints, outline: Ints, path: Path) -> None:
        """A file with no end mark that has lost its last cells still has their nodes and sides."""
        from scipy.spatial import KDTree

        points = contents.points[:, : self.dimension]
        sides = _facets(contents.blocks, self.dimension)
        if are_among(outline, sides).all():
            return
        if (loose := ~are_among(sides, faces(cells, self.dimension)[0])).any():
            raise damaged(f"the boundary element near {place(points[sides[loose.argmax()]].mean(axis=0))} has no cell")
        used = np.concatenate([block.nodes.ravel() for block in contents.blocks])
        spare = np.delete(points, used, axis=0)
        if len(spare := spare[~self.contains(spare)]):
            distance, nearest = KDTree(points[outline].mean(axis=1)).query(spare)
            if (near := distance < 2 * longest_edges(points, outline)[nearest]).any():
                raise damaged(
                    f"no cell uses the node at {place(spare[near.argmax()])}; if the file is whole, remove it"
                )
            log.warning("%s: no cell uses the node at %s; is the file whole?", path, place(spare[0]))
        elif not path.read_bytes().endswith(b"\n"):
            log.warning("%s ends in the middle of a line; is the file whole?", path)


def _simplices(contents: Contents, path: Path) -> Ints:
    """The distinct cells, with their corners in increasing order."""
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension < 2:
        raise InputError("it has no triangles or tetrahedra; it may be truncated, or saved without its surface")
    blocks = [block for block in blocks if block.dimension == dimension]
    for shape, nodes in blocks:
        if shape not in CORNERS:
            raise InputError(f"it has cells of type {shape}; use triangles, quadrilaterals or tetrahedra")
        if nodes.shape[1] < CORNERS[shape] or nodes.min() < 0 or nodes.max() >= len(contents.points):
            raise damaged("a cell uses a node that the file does not have")
    if curved := sorted({f"{shape}{nodes.shape[1]}" for shape, nodes in blocks if nodes.shape[1] > CORNERS[shape]}):
        log.warning("%s has higher-order cells (%s); solving on their corner nodes", path, ", ".join(curved))
    cells = np.vstack([_split_quads(contents.points, b.corners) if b.shape == "quad" else b.corners for b in blocks])
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    return distinct_rows(np.sort(cells, axis=1))[0]


def _facets(blocks: list[Block], dimension: int) -> Ints:
    shape = "line" if dimension == 2 else "triangle"
    found = [block.corners for block in blocks if block.shape == shape]
    return np.sort(np.vstack([np.empty((0, dimension), np.int64), *found]), axis=1)


def _named(outline: Ints, group: list[Block]) -> Flags:
    """Which facets of the outline are in the group, or have all their corners in it."""
    nodes = [node for block in group if block.shape == "vertex" for node in block.nodes.ravel()]
    return are_among(outline, _facets(group, outline.shape[1])) | np.isin(outline, nodes).all(axis=1)


def _split_quads(points: Floats, quads: Ints) -> Ints:
    """Cut each along the diagonal from its first corner, unless that one runs outside it."""
    first, second = (signed_volumes(points[:, :2], quads[:, half]) for half in ([0, 1, 2], [0, 2, 3]))
    quads = np.where((first * second > 0)[:, None], quads, np.roll(quads, 1, axis=1))
    return np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def _flatten(points: Floats, dimension: int) -> Floats:
    if not np.isfinite(points).all():
        raise InputError("a node's coordinates are not finite")
    if points.shape[1] < dimension:
        raise InputError(f"its nodes have fewer than {dimension} coordinates")
    extent = np.ptp(points, axis=0)
    if (extent[dimension:] > 1e-9 * extent.max()).any():
        raise InputError("it is not planar: triangles must lie in a plane z = constant")
    return points[:, :dimension]
