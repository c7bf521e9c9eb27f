"""Gmsh's MSH files of versions 2, 4.0 and 4.1, as text or binary."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.geometry.readers.contents import Block, Contents, Numbering, damaged

# For each shape, Gmsh's element types and their numbers of nodes.
_TYPES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64, 49: 81, 50: 100},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "wedge": {6: 6, 13: 18, 18: 15},
    "pyramid": {7: 5, 14: 14, 19: 13},
}
ELEMENT_TYPES = {number: (shape, size) for shape, sizes in _TYPES.items() for number, size in sizes.items()}
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")

Entity = tuple[int, int]  # dimension and tag
Tagged = tuple[Block, list[int]]  # elements on Gmsh's node numbers, and their physical groups


class _Membership(NamedTuple):
    physical: list[int]
    partitions: list[int]


class _Section:
    """The numbers of one section, read in order. The kinds are i (int), s (size_t) and d (double)."""

    def __init__(self, name: str, body: bytes, binary: dict[str, str] | None) -> None:
        self._name = name
        self._binary = binary
        self._body = body
        self._at = 0
        self._numbers = np.empty(0) if binary else np.array(body.split(), np.float64)

    def records(self, kinds: str, count: int) -> Floats:
        """`count` records with one number of each of the `kinds`: shape (count, len(kinds))."""
        layout = np.dtype([("", self._binary[kind]) for kind in kinds]) if self._binary else None
        start = self._at
        self._at = self._at + count * (layout.itemsize if layout else len(kinds))
        if count < 0 or self._at > len(self._body if layout else self._numbers):
            raise damaged(f"the section ${self._name} ends too early")
        if layout is None:
            return self._numbers[start : self._at].reshape(count, len(kinds))
        found = np.frombuffer(self._body, layout, count, start)
        return np.column_stack([found[name].astype(np.float64) for name in layout.names or ()])

    def integers(self, kinds: str) -> list[int]:
        return [int(number) for number in self.records(kinds, 1)[0]]

    def counted(self) -> list[int]:
        return [int(number) for number in self.records("i", self.integers("s")[0])[:, 0]]

    def rest(self) -> Ints:
        count = (len(self._body) - self._at) // 4 if self._binary else len(self._numbers) - self._at
        return self.records("i", count)[:, 0].astype(np.int64)


def read_gmsh(path: Path) -> Contents:
    bodies = _sections(path.read_bytes())
    version, binary = _format(bodies)
    if missing := [name for name in ("Nodes", "Elements") if name not in bodies and f"Parametric{name}" not in bodies]:
        raise damaged(f"it has no section ${missing[0]}")
    if version < 3:
        numbers, points = _nodes_2(bodies, binary)
        tagged = list(_elements_2(bodies["Elements"], binary))
    else:
        sections = {
            name: _Section(name, bodies[name], binary)
            for name in bodies
            if re.search("^(Nodes|Elements)$|Entities$", name)
        }
        numbers, points = _nodes_4(sections["Nodes"], version)
        tagged = list(_elements_4(sections["Elements"], _entities(sections, version), version))
    numbering = Numbering(numbers)
    names = _physical_names(bodies.get("PhysicalNames", b""))
    blocks = []
    by_group = defaultdict(list)
    for (shape, nodes), physical in tagged:
        blocks.append(block := Block(shape, numbering.ranks(nodes)))
        for tag in {abs(tag) for tag in physical} - {0}:  # the sign only turns the element round
            by_group[block.dimension, tag].append(block)
    groups: dict[str, list[Block]] = defaultdict(list)
    for group in sorted(group for group in by_group if group[0]):
        groups[names.get(group) or str(group[1])] += by_group[group]
    return Contents(points[numbering.order], blocks, groups)


def _sections(data: bytes) -> dict[str, bytes]:
    bodies = {}
    at = 0
    while start := _SECTION.search(data, at):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if name == "NOD":
            raise InputError("it is in Gmsh's format 1, which is not read; save it in format 4.1 or 2.2")
        if end < 0:
            raise damaged(f"the section ${name} is not closed")
        if name in bodies and name in ("Nodes", "Elements"):
            raise InputError(f"it has the section ${name} twice; open it in Gmsh and save it as one mesh")
        bodies[name] = data[start.end() : end]
        at = end + 1
    return bodies


def _format(bodies: dict[str, bytes]) -> tuple[float, dict[str, str] | None]:
    """The version, and for a binary file the dtype of each kind of number."""
    if "MeshFormat" not in bodies:
        raise damaged("it has no section $MeshFormat")
    line, _, one = bodies["MeshFormat"].partition(b"\n")
    version, is_binary, size = map(float, line.split())
    if not (2 <= version < 3 or version in (4, 4.1)):
        raise InputError(f"it is in Gmsh's format {version:g}, which is not read; save it in format 4.1 or 2.2")
    order = "<" if one[:1] == b"\1" else ">"
    return version, {"i": f"{order}i4", "s": f"{order}u{size:.0f}", "d": f"{order}f8"} if is_binary else None


def _physical_names(body: bytes) -> dict[Entity, str]:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", "replace")
    return {
        (int(dimension), abs(int(tag))): name
        for dimension, tag, name in re.findall(r'(\d)[ \t]+(-?\d+)[ \t]+"(.*)"', text)
    }


def _element_type(number: Any) -> tuple[str, int]:
    if int(number) not in ELEMENT_TYPES:
        raise InputError(f"it has elements of Gmsh's type {number}; use triangles, quadrilaterals or tetrahedra")
    return ELEMENT_TYPES[int(number)]


def _nodes_2(bodies: dict[str, bytes], binary: dict[str, str] | None) -> tuple[Ints, Floats]:
    name = "Nodes" if "Nodes" in bodies else "ParametricNodes"
    count, _, body = bodies[name].partition(b"\n")
    section = _Section(name, body, binary)
    if name == "Nodes":
        rows = section.records("iddd", int(count))
    else:
        rows = np.empty((int(count), 6))
        for row in rows:  # each is followed by its parameters on a curve or a surface
            row[:] = section.records("idddii", 1)[0]
            section.records("d", int(row[4]) % 3)
    return rows[:, 0].astype(np.int64), rows[:, 1:4]


def _elements_2(body: bytes, binary: dict[str, str] | None) -> Iterator[Tagged]:
    """As text, a record is an element: number, type, tag count, tags, nodes. In binary it is type, count, tag count,
    and then that many of number, tags, nodes. Runs of like records are taken at once."""
    count, _, body = body.partition(b"\n")
    numbers = _Section("Elements", body, binary).rest()
    at = 0
    left = int(count)
    while left > 0:
        if at + 3 > len(numbers):
            raise damaged("the section $Elements ends too early")
        shape, size = _element_type(numbers[at if binary else at + 1])
        each = int(numbers[at + 2]) + size
        width = 3 + (int(numbers[at + 1]) * (1 + each) if binary else each)
        if width <= 3 or at + width > len(numbers):
            raise damaged("the section $Elements ends too early")
        records = _like_records(numbers[at:], width, slice(0 if binary else 1, 3))
        elements = records[:, 3:].reshape(-1, 1 + each)[:, 1:] if binary else records[:, 3:]
        physical = elements[:, 0] if each > size else np.zeros(len(elements), int)
        for tag in np.unique(physical):
            yield Block(shape, elements[physical == tag, -size:]), [int(tag)]
        at = at + records.size
        left = left - len(elements)


def _like_records(numbers: Ints, width: int, header: slice) -> Ints:
    """The leading records of `width` numbers that have the header of the first."""
    records = numbers[: len(numbers) // width * width].reshape(-1, width)
    tried = 8
    while (alike := (records[:tried, header] == records[0, header]).all(axis=1)).all() and tried < len(records):
        tried *= 8
    return records if alike.all() else records[: alike.argmin()]


def _entities(sections: dict[str, _Section], version: float) -> dict[Entity, _Membership]:
    entities = {}
    for name, partitioned in (("Entities", False), ("PartitionedEntities", True)):
        if (section := sections.get(name)) is None:
            continue
        if partitioned:
            section.records("ii", section.integers("ss")[1])  # ghost entities
        for dimension, count in enumerate(section.integers("ssss")):
            for _ in range(count):
                tag, *parent = section.integers("iii" if partitioned else "i")
                partitions = section.counted() if partitioned else []
                section.records("d", 3 if dimension == 0 and version > 4 else 6)
                physical = section.counted()
                is_cut = partitioned and parent[0] != dimension  # between partitions; it has its parent's groups
                entities[dimension, tag] = _Membership([] if is_cut else physical, partitions)
                if dimension:
                    section.counted()
    return entities


def _nodes_4(section: _Section, version: float) -> tuple[Ints, Floats]:
    found = [np.empty((0, 4))]
    for _ in range(section.integers("ssss" if version > 4 else "ss")[0]):
        first, second, parametric, count = section.integers("iiis")
        place = "d" * (3 + (first if version > 4 else second) * bool(parametric))
        if version > 4:
            found.append(np.hstack([section.records("s", count), section.records(place, count)[:, :3]]))
        else:
            found.append(section.records("i" + place, count)[:, :4])
    rows = np.vstack(found)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _elements_4(section: _Section, entities: dict[Entity, _Membership], version: float) -> Iterator[Tagged]:
    top = max((dimension for dimension, _ in entities), default=0)
    held: set[int] = set()
    for _ in range(section.integers("ssss" if version > 4 else "ss")[0]):
        first, second, kind, count = section.integers("iiis")
        entity = (first, second) if version > 4 else (second, first)
        shape, size = _element_type(kind)
        nodes = section.records(("s" if version > 4 else "i") * (1 + size), count)[:, 1:].astype(np.int64)
        physical, partitions = entities.get(entity, ([], []))
        held.update(partitions if entity[0] == top else ())
        yield Block(shape, nodes), physical
    if held and held != (every := {number for entity in entities.values() for number in entity.partitions}):
        raise InputError(f"it holds only some of the mesh's {len(every)} partitions; save them in one file")
