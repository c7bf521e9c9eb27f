"""SU2's native meshes, whose markers have names."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from hjbstop.base.errors import InputError
from hjbstop.base.text import read_text
from hjbstop.geometry.readers.contents import Block, Contents, damaged

_TYPES = {3: ("line", 2), 5: ("triangle", 3), 9: ("quad", 4), 10: ("tetra", 4)}
_TYPES |= {12: ("hexahedron", 8), 13: ("wedge", 6), 14: ("pyramid", 5)}


def read_su2(path: Path) -> Contents:
    entries: dict[str, list[tuple[str, list[list[str]]]]] = defaultdict(list)  # by keyword: its value, and the lines
    lines: list[list[str]] = []
    for line in read_text(path).split("\n"):
        keyword, equals, value = line.partition("%")[0].partition("=")
        if equals:
            entries[keyword.strip()].append((value.strip(), lines := []))
        elif keyword.strip():
            lines.append(keyword.split())
    if len(entries["NELEM"]) > 1:
        raise InputError("it has several zones; save them as one")
    for keyword in ("NDIME", "NELEM", "NPOIN"):
        if not entries[keyword]:
            raise damaged(f"it has no {keyword}")
    for keyword in ("NELEM", "NPOIN", "MARKER_ELEMS"):
        if any(int(count.split()[0]) != len(lines) for count, lines in entries[keyword]):
            raise damaged(f"{keyword} is not the number of lines that follow it")
    if any(int(count) != len(entries["MARKER_ELEMS"]) for count, _ in entries["NMARK"]):
        raise damaged("NMARK is not the number of markers")
    points = np.array([line[: int(entries["NDIME"][0][0])] for line in entries["NPOIN"][0][1]], np.float64)
    groups: dict[str, list[Block]] = defaultdict(list)
    for (name, _), (_, lines) in zip(entries["MARKER_TAG"], entries["MARKER_ELEMS"], strict=True):
        groups[name] += _blocks(lines)
    return Contents(points, _blocks(entries["NELEM"][0][1]), groups)


def _blocks(lines: list[list[str]]) -> list[Block]:
    rows = defaultdict(list)
    for kind, *nodes in lines:
        shape, size = _TYPES[int(kind)]
        if len(nodes) < size:
            raise damaged(f"a {shape} has fewer than {size} nodes")
        rows[shape].append(nodes[:size])
    return [Block(shape, np.array(nodes, np.int64)) for shape, nodes in rows.items()]
