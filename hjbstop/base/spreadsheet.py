"""Reading CSV files as spreadsheets save them: any delimiter, a decimal comma, a title above the header."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted, read_text

_DELIMITERS = ";\t|,"
_FORMULA_START = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


class Line(NamedTuple):
    number: int
    cells: list[str]


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{cell}" if _FORMULA_START.match(cell) else cell


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell[1:]) else cell


def write_csv(rows: Iterable[Iterable[object]]) -> str:
    """Numbers keep every digit, and None is an empty cell."""
    buffer = io.StringIO()
    lines = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(lines)
    return buffer.getvalue()


class Sheet:
    """The lines of a file that have anything in them, with trimmed cells."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path)
        declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
        text = "\n" + text[declared.end() :] if declared else text
        readings = {mark: self._split(text, mark) for mark in (declared[1] if declared else _DELIMITERS)}
        # A comma may be a decimal mark, so it is the delimiter only if no other splits most lines.
        splitting = (m for m, lines in readings.items() if 2 * sum(len(line.cells) > 1 for line in lines) > len(lines))
        self._delimiter = next(splitting, list(readings)[-1])
        self.lines = readings[self._delimiter]
        self._decimal = "."

    def _split(self, text: str, delimiter: str) -> list[Line]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
        try:
            lines = [Line(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"not a CSV file: {error}", place=f"{self.path}:{reader.line_num}") from None
        return [line for line in lines if any(line.cells)]

    def error(self, cause: str, line: Line | None = None) -> InputError:
        return InputError(cause, place=f"{self.path}:{line.number}" if line else str(self.path))

    def body(self, header: Line) -> list[Line]:
        """The lines under `header`, each with a cell for each of its columns. Comments and its repeats are left out."""
        lines, width = [], len(header.cells)
        last_named = max(k for k, name in enumerate(header.cells) if name)
        for line in self.lines:
            is_comment = line.cells[0].startswith("#") and not any(map(is_number, line.cells[1:]))
            if line.number <= header.number or line.cells == header.cells or is_comment:
                continue
            if any(line.cells[last_named + 1 :]):
                raise self.error(
                    "there are more cells than columns; look for a missing header, or a decimal comma", line
                )
            lines.append(Line(line.number, (line.cells + [""] * width)[:width]))
        return lines

    def settle_decimal_mark(self, lines: Iterable[Line], columns: Iterable[int]) -> None:
        """Find out from the cells of numeric columns whether 1,234 is a thousand or a little over one."""
        columns = list(columns)
        sure: dict[str, tuple[Line, str]] = {}
        doubtful = None
        for line, cell in ((line, _tidy(line.cells[k])) for line in lines for k in columns):
            marks = re.findall("[.,]", cell)
            if not marks or not is_number(cell):
                continue
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful = (line, cell) if "," in cell else doubtful
            elif marks.count(marks[-1]) == 1:
                sure.setdefault(marks[-1], (line, cell))
        if len(sure) == 2:
            line, cell = sure[","]
            raise self.error(f"{quoted(cell)} has a decimal comma, but {quoted(sure['.'][1])} has a point", line)
        if doubtful and not sure and self._delimiter != ";":
            line, cell = doubtful
            raise self.error(f"the comma in {quoted(cell)} may mark decimals or thousands; use a point or none", line)
        self._decimal = next(iter(sure), "," if doubtful else ".")

    def number(self, line: Line, column: int, name: str) -> float:
        cell, grouping = _tidy(line.cells[column]), "." if self._decimal == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{self._decimal}]\d*)?", cell):
            cell = cell.replace(grouping, "")
        well_formed = is_number(cell) and grouping not in cell and cell.count(self._decimal) <= 1
        if well_formed and math.isfinite(value := float(cell.replace(",", "."))):
            return value
        raise self.error(
            f"{name}: expected a number, not {quoted(line.cells[column]) if cell else 'an empty cell'}", line
        )


def _tidy(cell: str) -> str:
    """A number without its typographic minus, and without spaces or apostrophes between its thousands."""
    cell = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).strip().removeprefix("'")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(?=[.,]?\d)[\d.,]+([eE][-+]?\d+)?", _tidy(cell), re.ASCII))
