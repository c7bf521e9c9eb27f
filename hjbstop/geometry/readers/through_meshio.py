"""The formats that meshio reads rightly, once it is kept from reading past the end of a file."""

import importlib
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError, log
from hjbstop.geometry.readers.contents import Block, Contents, damaged

_MODULES = {"dolfin-xml": "dolfin"}
# These readers wait for ever for the rest of a truncated file. For each: whether it reads text.
_ENDLESS = {"ansys": False, "tecplot": True, "ply": False, "mdpa": False, "off": True, "permas": True, "nastran": True}
_BOUNDARY_TAGS = ("gmsh:physical", "medit:ref", "CellEntityIds", "cell_tags")


class _EndsOnce:
    """A file that raises once its end has been read many times."""

    _ends = 0

    def _counted(self, data: Any) -> Any:
        self._ends += not data
        if self._ends > 1000:
            raise damaged("it ends too early")
        return data

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]


class _Bytes(_EndsOnce, io.BufferedReader):
    pass


class _Text(_EndsOnce, io.TextIOWrapper):
    pass


def read_through_meshio(path: Path, kind: str) -> Contents:
    """meshio.read prints and exits when it fails, so the format's own reader is called."""
    read = importlib.import_module(f"meshio.{_MODULES.get(kind, kind)}").read
    if kind in _ENDLESS and path.suffix != ".gz":
        with _Text(path.open("rb"), "utf-8", "replace") if _ENDLESS[kind] else _Bytes(io.FileIO(path)) as file:
            mesh = read(file)
    else:
        mesh = read(str(path))
    blocks = [Block(str(block.type).rstrip("0123456789"), np.asarray(block.data)) for block in mesh.cells]
    dimension = max((block.dimension for block in blocks if len(block.nodes)), default=0)
    groups = defaultdict(list)
    for name, number, members in _facet_sets(mesh, [block.dimension == dimension - 1 for block in blocks], dimension):
        groups[name].append(Block(blocks[number].shape, blocks[number].nodes[members]))
    if lost := [name for name in groups if re.fullmatch(r"G_\dD_-\d+", name)]:
        log.warning(
            "%s: Gmsh has moved the reversed members of a group to %s; give that part its data too", path, lost[0]
        )
    return Contents(np.asarray(mesh.points, np.float64), blocks, groups, open_ended=kind in ("obj", "permas", "flac3d"))


def _facet_sets(mesh: Any, is_facets: list[bool], dimension: int) -> Iterator[tuple[str, int, Any]]:
    """A name, a block and rows of it: from arrays of whole numbers on the cells, and from sets of cells."""
    facets = np.flatnonzero(is_facets).tolist()
    arrays = {
        name: {k: np.ravel(values[k]) for k in facets}
        for name, values in mesh.cell_data.items()
        if name != "gmsh:geometrical" and all(_is_tags(values[k], len(mesh.cells[k])) for k in facets)
    }
    main = next((name for name in _BOUNDARY_TAGS if name in arrays), next(iter(arrays)) if len(arrays) == 1 else None)
    if main in ("CellEntityIds", "medit:ref"):
        # Gmsh negates the tag of a reversed element. In VTK it also gives -1 to those in no group, such as points.
        others = [values for k, values in enumerate(mesh.cell_data[main]) if k not in facets]
        none = -1 if any((np.asarray(values) == -1).any() for values in others) else 0
        arrays[main] = {k: np.where(tags == none, 0, abs(tags)) for k, tags in arrays[main].items()}
    labels = {
        int(entry[0]): [name]
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,) and entry[1] == dimension - 1
    }
    labels |= getattr(mesh, "cell_tags", {})  # MED's families, each of which is in some groups
    for name, tags in arrays.items() if main is None else [(main, arrays[main])]:
        for tag in sorted({int(tag) for values in tags.values() for tag in np.unique(values)} - {0}):
            for label in labels.get(tag, [str(tag)] * (tag > 0)) if main else [f"{name}={tag}"]:
                yield from ((label, k, values == tag) for k, values in tags.items())
    for name, members in mesh.cell_sets.items():
        if len(members) == len(mesh.cells) and not name.startswith("gmsh:"):
            yield from ((name, k, np.asarray(members[k], np.int64)) for k in facets if members[k] is not None)


def _is_tags(values: Any, count: int) -> bool:
    values = np.asarray(values)
    return (
        values.size == count
        and values.dtype.kind in "iuf"
        and bool((abs(values) < 2**62).all() and (values == values.round()).all())
    )


def format_of(path: Path) -> str:
    """meshio's name for the format, by the file's suffix."""
    import meshio

    for count in (2, 1):
        if kinds := meshio.extension_to_filetypes.get("".join(path.suffixes[-count:]).lower()):
            return str(kinds[0])
    raise InputError(f"the suffix '{path.suffix}' is not that of a mesh format; Gmsh's .msh is the usual one")
