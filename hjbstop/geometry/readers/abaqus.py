"""Abaqus input files: parts and their instances, and sets of elements, nodes and faces."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted, read_text
from hjbstop.geometry.readers.contents import Block, Contents, Numbering, damaged

_PLANE = r"(?:D?C(?:PS|PE|PEG|AX|GAX)|DC2D|DCC2D|AC2D|ACAX|S|DS|STRI|M3D|R3D|SFM3D)"
_SOLID = r"(?:D?C3D|DCC3D|AC3D)"
# A type's name gives its family and then its number of nodes.
_FAMILIES = {
    r"(?:T2D|T3D|R2D|RB2D|RB3D|DC1D|RAX|MAX)(\d)": {2: "line", 3: "line"},
    _PLANE + r"(\d)": {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    _SOLID + r"(\d\d?)": {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    r"(?:SC|CSS)(\d)": {6: "wedge", 8: "hexahedron"},  # shells that have a thickness
}
_BEAM = r"(?:B|PIPE)[23]([123])"
_NO_EXTENT = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|GAP|JOINT"
_FACES = {
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
}
_MOVES_NODES = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")

_Member = tuple[str, str, list[int]]  # the instance, the shape and the nodes


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    lines: list[list[str]]


@dataclass
class _Part:
    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: list[_Card] = field(default_factory=list)


def read_abaqus(path: Path) -> Contents:
    cards = _cards(_lines(path, 0))
    parts = {}
    model = _Part()
    instances: dict[str, tuple[_Part, list[list[str]]]] = {}
    current = model
    unclosed = []
    for card in cards:
        if card.keyword in ("part", "instance", "assembly"):
            unclosed.append(card.keyword)
        if card.keyword == "part":
            current = parts[card.options["name"].lower()] = _Part()
        elif card.keyword == "instance":
            if (part := parts.get(card.options["part"].lower())) is None:
                raise damaged(f"an instance is of the part {quoted(card.options['part'])}, which it does not have")
            current = _Part(dict(part.nodes), dict(part.elements), list(part.sets))
            instances[card.options["name"].lower()] = current, card.lines
        elif card.keyword in ("endpart", "endinstance", "endassembly"):
            current = model
            unclosed = unclosed[:-1]
        else:
            _take(card, current)
    if unclosed:
        raise damaged(f"*{unclosed[-1].capitalize()} is not closed")
    if len(parts) > 1 and not instances:
        raise InputError(f"it has {len(parts)} parts, and no assembly that places them; it may be truncated")
    instances = instances or {name: (part, []) for name, part in parts.items()}
    instances[""] = model, []
    return _Assembly(instances).contents(open_ended=bool(cards) and cards[-1].keyword == "element")


def _lines(path: Path, depth: int) -> Iterator[str]:
    """The lines that say something, with those of included files in their place."""
    if depth > 8:
        raise InputError("its included files include each other")
    for line in re.sub(r"(?m)^(\*[^*\n].*,)[ \t]*\n(?=\s*[A-Za-z ]+=)", r"\1", read_text(path)).split("\n"):
        other = re.match(r'\s*\*(include|node|element)\s*,(?:.*,)?\s*input\s*=\s*"?([^,"]+)', line, re.IGNORECASE)
        if line.strip() and not line.lstrip().startswith("**") and not (other and other[1].lower() == "include"):
            yield line.strip()
        if other:
            if not (included := path.parent / other[2].strip().replace("\\", "/")).is_file():
                raise InputError(f"it includes {included}, and there is no such file")
            yield from _lines(included, depth + 1)


def _cards(lines: Iterator[str]) -> list[_Card]:
    cards: list[_Card] = []
    for line in lines:
        cells = [cell.strip().strip('"') for cell in line.rstrip(", ").split(",")]
        if line.startswith("*"):
            pairs = (cell.partition("=") for cell in cells[1:])
            options = {name.strip().lower(): value.strip(' "') for name, _, value in pairs}
            cards.append(_Card(cells[0][1:].replace(" ", "").lower(), options, []))
        elif cards:
            cards[-1].lines.append(cells)
    return cards


def _take(card: _Card, part: _Part) -> None:
    if (card.keyword in _MOVES_NODES and card.lines) or (
        card.keyword == "node" and card.options.get("system", "R").upper() != "R"
    ):
        raise InputError(
            f"it makes or moves nodes with *{card.keyword.upper()}; write them out in Cartesian coordinates"
        )
    if card.keyword in ("elset", "nset", "surface"):
        part.sets.append(card)
    elif card.keyword == "node":
        part.nodes |= {int(line[0]): [_number(x) for x in [*line[1:], "", "", ""][:3]] for line in card.lines}
        if "nset" in card.options:
            part.sets.append(_Card("nset", card.options, [line[:1] for line in card.lines]))
    elif card.keyword == "element":
        shape, size = _element_type(card)
        numbers = [int(cell) for line in card.lines for cell in line]
        if len(numbers) % (1 + size):
            raise damaged(f"an element of type {card.options['type']} does not have {size} nodes")
        rows = np.reshape(numbers, (-1, 1 + size))
        if shape == "line" and size >= 3:  # the ends are the first node and the last, but for a beam's orientation
            rows = rows[:, [0, 1, 2 if re.match(r"(B|PIPE).[13]", card.options["type"].upper()) else 3]]
        part.elements |= {number: (shape, nodes) for number, *nodes in rows.tolist()}
        if "elset" in card.options:
            part.sets.append(_Card("elset", card.options, [list(map(str, rows[:, 0]))]))


def _number(cell: str) -> float:
    """As Fortran reads it: 1.0D0 is a number, and so is nothing."""
    return float(cell.lower().replace("d", "e") or 0)


def _element_type(card: _Card) -> tuple[str, int]:
    name = card.options["type"].upper()
    if re.match(f"{_BEAM}|{_NO_EXTENT}", name):
        return "line" if re.match(_BEAM, name) else "vertex", len(card.lines[0]) - 1 if card.lines else 1
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise InputError(f"it has elements of the unknown type {quoted(name)}; use triangles, quadrilaterals or tetrahedra")


def _moved(points: Floats, lines: list[list[str]]) -> Floats:
    """An instance's first line is a translation, and its second a rotation: two points on the axis, and degrees."""
    for line in lines:
        numbers = np.array([*map(_number, line), 0, 0])
        if len(line) < 7:
            points = points + numbers[:3]
            continue
        from scipy.spatial.transform import Rotation

        origin = numbers[:3]
        axis = numbers[3:6] - numbers[:3]
        points = origin + Rotation.from_rotvec(axis / np.linalg.norm(axis) * numbers[6], degrees=True).apply(
            points - origin
        )
    return points


class _Assembly:
    """Instances by name, each with its part and its placing. What is in no instance has the name ""."""

    def __init__(self, instances: dict[str, tuple[_Part, list[list[str]]]]) -> None:
        self._parts = {name: part for name, (part, _) in instances.items()}
        self._numberings: dict[str, tuple[Numbering, int]] = {}
        self._points = np.empty((0, 3))
        for name, (part, placing) in instances.items():
            numbering = Numbering(np.array(list(part.nodes), np.int64))
            self._numberings[name] = numbering, len(self._points)
            points = np.reshape(list(part.nodes.values()), (-1, 3))[numbering.order]
            self._points = np.vstack([self._points, _moved(points, placing)])
        # By keyword, the instance that defines the set, and its name: (instance, number) of each member.
        self._members: dict[tuple[str, str, str], list[tuple[str, int]]] = defaultdict(list)
        self._surfaces: dict[str, list[_Member]] = defaultdict(list)

    def contents(self, open_ended: bool) -> Contents:
        every = [(name, *element) for name, part in self._parts.items() for element in part.elements.values()]
        named: dict[str, dict[str, list[Block]]] = {kind: defaultdict(list) for kind in ("elset", "surface", "nset")}
        spellings: dict[str, str] = {}  # names have no letter case, so the first spelling stands for all
        for instance, part in self._parts.items():
            for card in sorted(part.sets, key=lambda card: card.keyword == "surface"):
                name = card.options["name" if card.keyword == "surface" else card.keyword]
                name = spellings.setdefault(name.lower(), name)
                members = self._surface if card.keyword == "surface" else self._set
                named[card.keyword][name] += self._blocks(members(card, instance, name))
        dimension = max((block.dimension for block in self._blocks(every)), default=0)
        groups: dict[str, list[Block]] = {}
        for sets in named.values():  # of sets with one name, the nodes say least
            for name, blocks in sets.items():
                if name not in groups and not name.startswith("_") and any(b.dimension < dimension for b in blocks):
                    groups[name] = blocks
        return Contents(self._points, self._blocks(every), groups, open_ended)

    def _surface(self, card: _Card, instance: str, name: str) -> list[_Member]:
        owner = card.options.get("instance", instance).lower()
        kind = card.options.get("type", "element").lower()
        members: list[_Member] = []
        if "combine" in card.options:
            members = self._combined(card.options["combine"].lower(), [cell for line in card.lines for cell in line])
        elif kind == "node":
            nodes = [each for line in card.lines for each in self._resolve("nset", owner, line[0])]
            members = [(part, "vertex", [number]) for part, number in nodes]
        elif kind == "element":
            members = [face for cell, *side in card.lines for face in self._faces(owner, cell, "".join(side))]
        self._surfaces[name.lower()] += members
        return members

    def _faces(self, owner: str, cell: str, side: str) -> Iterator[_Member]:
        """With no `side`, all faces of the elements; with no `cell`, those of every element."""
        every = [(name, number) for name, part in self._parts.items() for number in part.elements] if not cell else []
        numbered = re.fullmatch(r"[SE](\d)", side.upper())
        for part, number in every or self._resolve("elset", owner, cell):
            shape, nodes = self._element(part, number)
            if not numbered and shape in ("line", "triangle"):  # it may itself lie on the boundary
                yield part, shape, nodes
            if shape in _FACES and (numbered or side.upper() in ("", "EDGE")):
                for face in [_FACES[shape][int(numbered[1]) - 1]] if numbered else _FACES[shape]:
                    yield part, "triangle" if shape == "tetra" else "line", [nodes[k] for k in face]

    def _combined(self, how: str, names: list[str]) -> list[_Member]:
        own_names = [name.lower() if name.lower() in self._surfaces else name.lower().split(".")[-1] for name in names]
        if missing := [name for name in own_names if name not in self._surfaces]:
            raise damaged(f"it uses the surface {quoted(missing[0])}, which it does not have")
        first, *others = (self._surfaces[name] for name in own_names)
        rest = [member for surface in others for member in surface]
        if how == "union":
            return first + rest
        corners = {(part, *sorted(nodes)) for part, _, nodes in rest}
        return [face for face in first if ((face[0], *sorted(face[2])) in corners) == (how == "intersection")]

    def _set(self, card: _Card, instance: str, name: str) -> Iterator[_Member]:
        owner = card.options.get("instance", instance).lower()
        if "generate" in card.options:
            known = self._parts[owner].nodes if card.keyword == "nset" else self._parts[owner].elements
            spans = [range(int(line[0]), int(line[1]) + 1, int([*line, "1"][2])) for line in card.lines]
            members = [(owner, number) for number in known if any(number in span for span in spans)]
        elif card.keyword == "nset" and "elset" in card.options:
            names = filter(None, [card.options["elset"], *(cell for line in card.lines for cell in line)])
            elements = [each for cell in names for each in self._resolve("elset", owner, cell)]
            members = [(part, node) for part, number in elements for node in self._element(part, number)[1]]
        else:
            members = [
                each
                for line in card.lines
                for cell in filter(None, line)
                for each in self._resolve(card.keyword, owner, cell)
            ]
        self._members[card.keyword, instance, name.lower()] += members
        for part, number in members:
            yield (part, "vertex", [number]) if card.keyword == "nset" else (part, *self._element(part, number))

    def _resolve(self, keyword: str, instance: str, cell: str) -> list[tuple[str, int]]:
        """A number or an earlier set's name, either of which may follow an instance's name and a dot."""
        prefix, dot, rest = cell.lower().partition(".")
        instance, cell = (prefix, rest) if dot and prefix in self._parts else (instance, cell.lower())
        if cell.isdecimal():
            return [(instance, int(cell))]
        if (keyword, instance, cell) not in self._members:
            raise damaged(f"it uses the set {quoted(cell)}, which it does not have")
        return list(self._members[keyword, instance, cell])

    def _element(self, instance: str, number: int) -> tuple[str, list[int]]:
        if number not in self._parts[instance].elements:
            raise damaged(f"a set has the element {number}, which the file does not have")
        return self._parts[instance].elements[number]

    def _blocks(self, elements: Iterable[_Member]) -> list[Block]:
        alike = defaultdict(list)
        for instance, shape, nodes in elements:
            alike[instance, shape, len(nodes)].append(nodes)
        return [
            Block(shape, self._numberings[instance][0].ranks(np.array(rows)) + self._numberings[instance][1])
            for (instance, shape, _), rows in alike.items()
        ]
