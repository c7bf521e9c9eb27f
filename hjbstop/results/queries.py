"""Points at which to evaluate a solution, from the command line or a CSV file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from hjbstop.base.errors import InputError
from hjbstop.base.spreadsheet import Line, Sheet, is_number
from hjbstop.base.text import quoted
from hjbstop.expr.scope import Scope
from hjbstop.expr.tokens import normal_name


class Query(NamedTuple):
    point: list[float]
    t: float
    place: str


def parse_numbers(text: str, option: str) -> list[float]:
    """Numbers or constant formulas, separated by commas."""
    pieces = re.split(r",(?![^()]*\))", text.strip().removeprefix("[").removesuffix("]"))
    try:
        return [Scope().number(piece, ()) for piece in pieces]
    except InputError as error:
        raise InputError(error.cause, place=option) from None


def _parse_point(text: str, coordinates: Sequence[str]) -> list[float]:
    point = parse_numbers(text, "--at")
    if len(point) != len(coordinates):
        cause = f"{quoted(text)} has {len(point)} entries, but a point is {','.join(coordinates)}"
        raise InputError(f"{cause}; write decimals with a point", place="--at")
    return point


def gather_queries(at: Sequence[str], file: Path | None, t: float | None, coordinates: Sequence[str]) -> list[Query]:
    queries = [Query(_parse_point(text, coordinates), t or 0.0, "") for text in at]
    return queries + (_read_queries(file, t, coordinates) if file else [])


def _read_queries(path: Path, t: float | None, coordinates: Sequence[str]) -> list[Query]:
    """Columns are found by the names of the coordinates and `t`. With no header, they are the coordinates."""
    sheet = Sheet(path)
    header = next((line for line in sheet.lines if all(_column(line, name) is not None for name in coordinates)), None)
    if header is None:
        if not sheet.lines or not all(is_number(cell) for cell in sheet.lines[0].cells if cell):
            raise sheet.error(f"expected a header with the columns {', '.join(coordinates)}, or numbers alone")
        header = Line(0, list(coordinates))
    times = [name for name in ("t", "time") if name not in coordinates and _column(header, name) is not None]
    names = [*coordinates, *times[:1]]
    columns = [int(_column(header, name) or 0) for name in names]
    for name, column in zip(names, columns, strict=True):
        if header.cells.count(header.cells[column]) > 1:
            raise sheet.error(f"there are two columns named {name}", header)
    if not (lines := sheet.body(header)):
        raise sheet.error("there are no points")
    sheet.settle_decimal_mark(lines, columns)
    if t is not None and len(names) > len(coordinates):
        raise sheet.error("the file has a column t; drop it, or --time", header)
    rows = [[sheet.number(line, k, name) for k, name in zip(columns, names, strict=True)] for line in lines]
    return [
        Query(
            row[: len(coordinates)],
            row[-1] if len(row) > len(coordinates) else t or 0.0,
            f"{path}:{line.number}",
        )
        for row, line in zip(rows, lines, strict=True)
    ]


def _column(header: Line, name: str) -> int | None:
    cells, name = [normal_name(cell) for cell in header.cells], normal_name(name)
    if name in cells:
        return cells.index(name)
    alike = [k for k, cell in enumerate(cells) if cell.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None
