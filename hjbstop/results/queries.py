"""Points at which to evaluate a solution, from the command line or a CSV file."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, log
from hjbstop.base.tabular.published import PublishedSheet
from hjbstop.base.tabular.spreadsheet import UNIT, Chunk, Line, Sheet, is_number, named_columns, says_total
from hjbstop.base.text import quoted
from hjbstop.expr.scope import Scope
from hjbstop.expr.tokens import normal_name
from hjbstop.problem.calendar_dates import time_formula, without_dates

_USUAL_NAMES = {"t", "time", "tau", "date", "maturity", "expiry", "x", "y", "z"}


class Queries(NamedTuple):
    points: Floats  # (m, N)
    times: Floats  # (m,)
    file: Path | None = None
    chunks: Sequence[Chunk] = ()  # the file's lines
    labels: Sequence[tuple[int, str]] = ()  # its other columns, and their names
    regimes: Floats | None = None  # (m,)

    def place(self, row: int) -> str:
        numbers = itertools.chain.from_iterable(chunk.numbers for chunk in self.chunks)
        return f"{self.file}:{next(itertools.islice(numbers, row, None))}" if self.file else ""


def parse_numbers(text: str, option: str) -> list[float]:
    """Numbers or constant formulas, separated by commas."""
    with _blaming(option):
        return [Scope().number(without_dates(piece, None), ()) for piece in _pieces(text)]


def parse_times(text: str, option: str, start: datetime | None) -> list[float]:
    return [parse_time(piece, option, start) for piece in _pieces(text)]


def parse_time(text: str, option: str, start: datetime | None) -> float:
    """In years: from a constant formula, a tenor such as 6M, or a calendar date, which counts from the `start`."""
    with suppress(ValueError):
        return float(text)
    with _blaming(option):
        formula = time_formula(text, start)
        if formula.strip().isidentifier() and formula.strip() not in ("pi", "e"):
            raise InputError(f"expected one time, such as 0.5, 6M or 2027-03-19, not {quoted(text)}")
        return Scope().number(formula, ())


def _pieces(text: str) -> list[str]:
    return re.split(r",(?![^()]*\))", text.strip().removeprefix("[").removesuffix("]"))


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, place=option) from None


def _parse_point(text: str, coordinates: Sequence[str]) -> list[float]:
    point = parse_numbers(text, "--at")
    if len(point) != len(coordinates):
        cause = f"{quoted(text)} has {len(point)} entries, but a point is {','.join(coordinates)}"
        raise InputError(f"{cause}; write decimals with a point", place="--at")
    return point


def gather_queries(
    at: Sequence[str],
    file: Path | None,
    t: float | None,
    coordinates: Sequence[str],
    has_regimes: bool = False,
    start: datetime | None = None,
) -> list[Queries]:
    points = np.array([_parse_point(text, coordinates) for text in at])
    given = [Queries(points, np.full(len(at), t or 0.0))] if at else []
    return given + ([_read_queries(file, t, coordinates, has_regimes, start)] if file else [])


def _read_queries(
    path: Path, t: float | None, coordinates: Sequence[str], has_regimes: bool, start: datetime | None
) -> Queries:
    """Columns are found by the names of the coordinates and `t`. With no header, they are the coordinates."""
    sheet = PublishedSheet(path, None, start)
    header = next((line for line in sheet.lines if all(named_columns(line, name) for name in coordinates)), None)
    if header is None:
        if not sheet.lines or not all(is_number(cell) for cell in sheet.lines[0].cells if cell):
            raise sheet.error(f"expected a header with the columns {', '.join(coordinates)}, or numbers alone")
        header = Line(0, list(coordinates))
    columns = _find_columns(sheet, header, coordinates, ("t", "time", "date") if start else ("t", "time"))
    has_times = len(columns) > len(coordinates)
    if t is not None and has_times:
        raise sheet.error("the file has a column t; drop it, or --time", header)
    regime = [k for k in named_columns(header, "regime") if has_regimes and k not in columns][:1]
    columns |= dict.fromkeys(regime, "regime")
    chunks = list(sheet.chunks(header))
    if not chunks:
        raise sheet.error("there are no points")
    if says_total(last := chunks[-1].line(-1)) and (len(chunks) > 1 or len(chunks[0].numbers) > 1):
        log.warning("%s:%d: left out a row of totals", path, last.number)
        numbers, cells = chunks.pop()
        chunks += [Chunk(numbers[:-1], [column.rpartition("\0")[0] for column in cells])] * (len(numbers) > 1)
    if start and has_times:
        sheet.settle_dates({cell for chunk in chunks for cell in chunk.cells(list(columns)[len(coordinates)])})
    values = sheet.numbers(chunks, columns)
    labels = [(k, name) for k, name in enumerate(header.cells) if name and k not in columns]
    for _, name in labels:
        if _first_word(name) in _USUAL_NAMES | set(map(_first_word, coordinates)):
            log.warning(
                "%s: the column %s is only carried along; the columns that are read are %s",
                path,
                quoted(name),
                ", ".join([*coordinates, "t"]),
            )
    times = values[:, len(coordinates)] if has_times else np.full(len(values), t or 0.0)
    return Queries(values[:, : len(coordinates)], times, path, chunks, labels, values[:, -1] if regime else None)


def _find_columns(sheet: Sheet, header: Line, coordinates: Sequence[str], of_time: Sequence[str]) -> dict[int, str]:
    """The column of each coordinate, and then that of the time if there is one."""
    columns: dict[int, str] = {}
    for name in (*coordinates, *of_time):
        found = [k for k in named_columns(header, name) if k not in columns]
        if len(columns) > len(coordinates) or (not found and name not in coordinates):
            continue
        if len(found) != 1:
            raise sheet.error(f"there {'are two columns' if found else 'is no column'} named {name}", header)
        columns[found[0]] = name
        if UNIT.search(header.cells[found[0]]):
            log.warning(
                "%s: the column %s is read as %s, in the units of the spec",
                sheet.path,
                quoted(header.cells[found[0]]),
                name,
            )
    return columns


def _first_word(name: str) -> str:
    return re.split(r"[\W\d_]", normal_name(name).casefold())[0]
