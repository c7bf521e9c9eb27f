"""Domains read from a mesh file."""

import io
import re
import warnings
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, log
from hjbstop.base.text import quoted
from hjbstop.geometry.domains.polytope import Polytope
from hjbstop.geometry.simplices.topology import distinct_rows, faces, longest_edges, signed_volumes

_CORNERS = {"triangle": 3, "quad": 4, "tetra": 4}


class MeshFile(Polytope):
    """Triangles, quadrilaterals or tetrahedra in any format that meshio reads."""

    kind = "mesh"

    def __init__(self, file: str | PathLike[str]) -> None:
        path = Path(file)
        try:
            super().__init__(*_simplices(_read(path), path))
        except InputError as error:
            raise InputError(f"mesh file {path}: {error.cause}", ("file",)) from None


def _read(path: Path) -> Any:
    import meshio

    if not path.is_file():
        raise InputError("there is no such file")
    chatter = io.StringIO()
    # meshio prints its complaints, and exits or raises anything at all when it fails.
    try:
        with redirect_stdout(chatter), redirect_stderr(chatter), warnings.catch_warnings(action="ignore"):
            mesh = meshio.read(path)
    except (Exception, SystemExit) as error:
        detail = f" ({quoted(error)})" if isinstance(error, Exception) and str(error) else ""
        raise InputError(f"it is truncated, damaged or not in a format that meshio reads{detail}") from None
    if re.search(r"not\s+closed", chatter.getvalue()):
        raise InputError("it is truncated: a section is not closed")
    return mesh


def _shape(block: Any) -> str:
    return str(block.type).rstrip("0123456789")


def _simplices(mesh: Any, path: Path) -> tuple[Floats, Ints, dict[str, Ints]]:
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dimension < 2:
        raise InputError("it has no triangles or tetrahedra; it may be truncated, or saved without its surface")
    blocks = [block for block in mesh.cells if block.dim == dimension and len(block)]
    points = np.asarray(mesh.points, dtype=np.float64)
    for block in blocks:
        if _shape(block) not in _CORNERS:
            raise InputError(f"it has cells of type {block.type}; use triangles, quadrilaterals or tetrahedra")
        if block.data.min() < 0 or block.data.max() >= len(points):
            raise InputError("a cell uses a node that the file does not have")
    if curved := sorted({block.type for block in blocks if block.type != _shape(block)}):
        log.warning("%s has higher-order cells (%s); solving on their corner nodes", path, ", ".join(curved))
    corners = [(_shape(block), block.data[:, : _CORNERS[_shape(block)]].astype(np.int64)) for block in blocks]
    cells = np.vstack([_split_quads(points, data) if shape == "quad" else data for shape, data in corners])
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    cells, _ = distinct_rows(np.sort(cells, axis=1))
    used, cells = np.unique(cells, return_inverse=True)
    renumber = np.full(len(points), len(used))
    renumber[used] = np.arange(len(used))
    points, cells = _flatten(points[used], dimension), cells.reshape(-1, dimension + 1)
    _check_cells(points, cells)
    if twins := len(points) - len(np.unique(points, axis=0)):
        log.warning("%s has %d nodes on top of others; the cut between them is boundary", path, twins)
    return points, cells, {name: renumber[facets] for name, facets in _named_facets(mesh, dimension).items()}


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


def _check_cells(points: Floats, cells: Ints) -> None:
    def refuse(cell: int, cause: str) -> InputError:
        return InputError(f"the cell near ({', '.join(f'{x:g}' for x in points[cells[cell]].mean(axis=0))}) {cause}")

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


def _named_facets(mesh: Any, dimension: int) -> dict[str, Ints]:
    """Facets by Gmsh physical name (by number if there is no name) or by the name of a cell set."""
    tags = mesh.cell_data.get("gmsh:physical")
    labels = {
        int(entry[0]): name
        for name, entry in mesh.field_data.items()
        if tags is not None and np.shape(entry) == (2,) and entry[1] == dimension - 1
    }
    named: dict[str, list[Ints]] = defaultdict(list)
    for number, block in enumerate(mesh.cells):
        if block.dim != dimension - 1 or _shape(block) == "quad":
            continue
        facets = block.data[:, :dimension].astype(np.int64)
        if facets.max(initial=0) >= len(mesh.points):
            raise InputError("a boundary element uses a node that the file does not have")
        if tags is not None:
            for tag in np.setdiff1d(tags[number], [0]):
                named[labels.get(int(tag), str(int(tag)))].append(facets[tags[number] == tag])
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:") and number < len(members) and members[number] is not None:
                named[name].append(facets[np.asarray(members[number], dtype=np.int64)])
    return {name: np.vstack(facets) for name, facets in named.items()}
