"""Points at which to evaluate a solution, from the command line or a CSV file."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, log
from hjbstop.base.tabular.cells import Cell, is_number
from hjbstop.base.tabular.columns import Block, read_columns
from hjbstop.base.tabular.sheet import Line, Sheet, named_columns
from hjbstop.base.text import quoted
from hjbstop.expr.scope import Scope
from hjbstop.expr.tokens import normal_name
from hjbstop.problem.calendar_dates import time_formula, without_dates
from hjbstop.problem.tables.units import factor_in

_USUAL_NAMES = {"t", "time", "tau", "date", "maturity", "expiry", "x", "y", "z"}


class Queries(NamedTuple):
    points: Floats  # (m, N)
    times: Floats  # (m,)
    file: Path | None = None
    lines: Ints | None = None  # (m,), of the file
    labels: Sequence[tuple[str, list[Cell]]] = ()  # its other columns, with their names
    regimes: Floats | None = None  # (m,)

    def place(self, row: int) -> str:
        return "" if self.lines is None else f"{self.file}:{self.lines[row]}"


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
    sheet = Sheet(path)
    header = next((line for line in sheet.top if all(named_columns(line.texts, name) for name in coordinates)), None)
    if header is None:
        if not sheet.top or not all(map(is_number, filter(None, sheet.top[0].texts))):
            raise sheet.error(f"expected a header with the columns {', '.join(coordinates)}, or numbers alone")
        header = Line(-1, list(coordinates))
        if sheet.cells.shape[1] < len(coordinates):
            raise sheet.error(f"a point is {','.join(coordinates)}, but there are fewer columns", 0)
    columns = _find_columns(sheet, header, coordinates, ("t", "time", "date") if start else ("t", "time"))
    has_times = len(columns) > len(coordinates)
    if t is not None and has_times:
        raise sheet.error("the file has a column t; drop it, or --time", header.row)
    regime = [k for k in named_columns(header.texts, "regime") if has_regimes and k not in columns][:1]
    columns |= dict.fromkeys(regime, "regime")
    sheet.require_rows(header, rows := sheet.rows_under(header))
    if len(rows) > 1 and sheet.says_total(rows[-1]):
        rows = sheet.without_totals(rows)
    found = read_columns(sheet, [Block(name, rows, k) for k, name in columns.items()], start)
    for (k, name), column in zip(columns.items(), found, strict=True):
        if header.texts[k] != name and column.bare is not None and factor_in(header.texts[k], name):
            cause = f"the column {quoted(header.texts[k])} has a unit, which the spec may not have"
            raise sheet.error(f"{cause}; give {name} in the units of the spec, under its name alone", header.row)
    labels = [(name, sheet.cells[rows, k].tolist()) for k, name in enumerate(header.texts) if name and k not in columns]
    for name, _ in labels:
        if _first_word(name) in _USUAL_NAMES | set(map(_first_word, coordinates)):
            log.warning(
                "%s: the column %s is only carried along; the columns that are read are %s",
                path,
                quoted(name),
                ", ".join([*coordinates, "t"]),
            )
    values = [column.values for column in found]
    times = values[len(coordinates)] if has_times else np.full(len(rows), t or 0.0)
    points = np.column_stack(values[: len(coordinates)])
    return Queries(points, times, path, sheet.numbers[rows], labels, values[-1] if regime else None)


def _find_columns(sheet: Sheet, header: Line, coordinates: Sequence[str], of_time: Sequence[str]) -> dict[int, str]:
    """The column of each coordinate, and then that of the time if there is one."""
    columns: dict[int, str] = {}
    for name in (*coordinates, *of_time):
        found = [k for k in named_columns(header.texts, name) if k not in columns]
        if len(columns) > len(coordinates) or (not found and name not in coordinates):
            continue
        if len(found) != 1:
            raise sheet.error(f"there {'are two columns' if found else 'is no column'} named {name}", header.row)
        columns[found[0]] = name
    return columns


def _first_word(name: str) -> str:
    return re.split(r"[\W\d_]", normal_name(name).casefold())[0]
