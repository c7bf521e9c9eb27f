"""Reading CSV files as spreadsheets save them: any delimiter, a decimal comma, a title above the header."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.workbook import DELIMITER, WORKBOOK_SUFFIXES, workbook_text
from hjbstop.base.text import quoted, read_text

_DELIMITERS = ";\t|,"
UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_LOOK = 200_000  # characters that decide the delimiter and hold the header
_CHUNK = 20_000  # rows
_LAST_LINES = 100
_DIGITS_ALIKE = str.maketrans("023456789", "1" * 9)


class Line(NamedTuple):
    number: int
    cells: list[str]


_Cell = tuple[Line, str]


class Chunk(NamedTuple):
    """Many lines, column by column. Each column is one string, which takes a tenth of the memory of its cells."""

    numbers: Sequence[int]
    columns: list[str]

    def cells(self, column: int) -> list[str]:
        return self.columns[column].split("\0")

    def line(self, row: int) -> Line:
        return Line(self.numbers[row], [self.cells(k)[row].strip() for k in range(len(self.columns))])

    def specimens(self, column: int) -> list[Line]:
        """A line, of this column alone, for each way in which its cells are written, whatever their digits."""
        forms = "\0" + self.columns[column]
        for before in "\0+- ":
            forms = forms.replace(before + "0", before + "o")  # a leading zero tells decimals from thousands
        cells = self.cells(column)
        rows = range(len(self.numbers))
        firsts = dict(zip(reversed(forms.translate(_DIGITS_ALIKE).split("\0")[1:]), reversed(rows), strict=True))
        return [Line(self.numbers[row], [cells[row].strip()]) for row in sorted(firsts.values())]


class Sheet:
    """`lines` are those at the top of the file that have anything in them, with trimmed cells."""

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        """`sheet` is that of a workbook."""
        self.path = path
        self._is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
        if sheet is not None and not self._is_workbook:
            raise InputError(f"only a workbook has a `sheet`: {', '.join(WORKBOOK_SUFFIXES)}", place=str(path))
        text = (workbook_text(path, sheet) if self._is_workbook else read_text(path)).replace("\0", "\ufffd")
        declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
        self._text = "\n" + text[declared.end() :] if declared else text
        top = next(_pieces(self._text), "")
        readings = {
            mark: _filled(*self._rows(csv.reader(io.StringIO(top), **_dialect(mark)), None))
            for mark in (declared[1] if declared else DELIMITER if self._is_workbook else _DELIMITERS)
        }
        # A comma may be a decimal mark, so it is the delimiter only if no other splits most lines.
        splitting = (m for m, lines in readings.items() if 2 * sum(len(line.cells) > 1 for line in lines) > len(lines))
        self._delimiter = next(splitting, list(readings)[-1])
        self.lines = readings[self._delimiter]
        self._decimal = "."

    def _rows(self, reader: Any, count: int | None) -> tuple[Sequence[int], list[list[str]]]:
        """The next rows, and the line on which each ends."""
        first = reader.line_num + 1
        try:
            rows = list(itertools.islice(reader, count))
        except csv.Error as error:
            raise InputError(f"not a CSV file: {error}", place=f"{self.path}:{reader.line_num}") from None
        if reader.line_num + 1 - first == len(rows):
            return range(first, first + len(rows)), rows
        return list(itertools.accumulate((1 + "".join(row).count("\n") for row in rows), initial=first - 1))[1:], rows

    def error(self, cause: str, line: Line | None = None) -> InputError:
        return InputError(cause, place=f"{self.path}:{line.number}" if line else str(self.path))

    def last_lines(self) -> list[Line]:
        """Some that have anything in them."""
        above, *lines = self._text.rstrip().rsplit("\n", _LAST_LINES)
        first = above.count("\n") + 2
        rows = [next(csv.reader([line], **_dialect(self._delimiter))) for line in lines]
        return _filled(range(first, first + len(rows)), rows)

    def end_before(self, line: Line) -> None:
        self._text = self._text.rsplit("\n", self._text.count("\n") + 2 - line.number)[0]
        self.lines = [each for each in self.lines if each.number < line.number]

    def drop_margin(self) -> None:
        """Leave out the empty columns to the left of the table. A title may stand in them."""
        rows = [line.cells for line in self.lines if sum(map(bool, line.cells)) > 1]
        if margin := min((next(k for k, cell in enumerate(row) if cell) for row in rows), default=0):
            self._text = re.sub(rf"(?m)^(?: *{re.escape(self._delimiter)}){{{margin}}}", "", self._text)
            self.lines = [
                Line(number, cells if any(cells[:margin]) else cells[margin:]) for number, cells in self.lines
            ]

    def numeral(self, cell: str) -> str:
        """The part of a cell that is its number."""
        return _tidy(cell)

    def chunks(self, header: Line) -> Iterator[Chunk]:
        """The lines under `header`, each with a cell for each of its columns. Comments and its repeats are left out."""
        lines = itertools.chain.from_iterable(map(io.StringIO, _pieces(self._text)))
        reader = csv.reader(lines, **_dialect(self._delimiter))
        width = len(header.cells)
        while reader.line_num < header.number:
            next(reader)
        while (found := self._rows(reader, _CHUNK))[1]:
            numbers, rows = found
            is_plain = header.cells[-1] and set(map(len, rows)) == {width}
            if is_plain:
                chunk = Chunk(numbers, ["\0".join(cells) for cells in zip(*rows, strict=True)])
                # Only a row that starts in one of these ways can be empty, a comment or the header.
                odd = rf"\0\s*(#|\0|{re.escape(header.cells[0])}\s*\0)"
                is_plain = not re.search(odd, f"\0{chunk.columns[0]}\0")
            if not is_plain:
                tidy = list(self._under(header, _filled(numbers, rows)))
                chunk = Chunk(
                    [line.number for line in tidy], ["\0".join(line.cells[k] for line in tidy) for k in range(width)]
                )
            if chunk.numbers:
                yield chunk

    def _under(self, header: Line, lines: list[Line]) -> Iterator[Line]:
        width = len(header.cells)
        last_named = max(k for k, name in enumerate(header.cells) if name)
        for line in lines:
            is_comment = line.cells[0].startswith("#") and not any(map(is_number, line.cells[1:]))
            if line.cells == header.cells or is_comment:
                continue
            if any(line.cells[last_named + 1 :]):
                raise self.error(
                    "there are more cells than columns; look for a missing header, or a decimal comma", line
                )
            yield Line(line.number, (line.cells + [""] * width)[:width])

    def body(self, header: Line) -> list[Line]:
        """The same line by line, for a small file."""
        return [
            Line(number, [cell.strip() for cell in cells])
            for chunk in self.chunks(header)
            for number, *cells in zip(chunk.numbers, *map(chunk.cells, range(len(header.cells))), strict=True)
        ]

    def numbers(self, chunks: Sequence[Chunk], columns: Mapping[int, str]) -> Floats:
        """The named columns as numbers: shape (lines, len(columns))."""
        marks = ",." if self._delimiter == ";" else ","
        if any(mark in chunk.columns[k] for mark in marks for chunk in chunks for k in columns):
            self.settle_decimal_mark((line for chunk in chunks for k in columns for line in chunk.specimens(k)), [0])
        return np.vstack(
            [np.column_stack([self._column(chunk, *column) for column in columns.items()]) for chunk in chunks]
        )

    def _column(self, chunk: Chunk, column: int, name: str) -> Floats:
        """Python's own reading is quick, and is right for cells that have only digits, signs and the decimal mark."""
        text = chunk.columns[column]
        if not text.translate(str.maketrans("", "", f"0123456789+-eE\0 {self._decimal}")):
            with suppress(ValueError):
                if np.isfinite(values := np.array(text.replace(",", ".").split("\0"), np.float64)).all():
                    return values
        cells = zip(chunk.numbers, chunk.cells(column), strict=True)
        return np.array([self.number(Line(number, [cell]), 0, name) for number, cell in cells])

    def settle_decimal_mark(self, lines: Iterable[Line], columns: Iterable[int]) -> None:
        """Find out from the cells of numeric columns whether 1,234 is a thousand or a little over one."""
        columns = list(columns)
        sure, doubtful = self._decimal_marks((line, line.cells[k]) for line in lines for k in columns)
        if not sure and self._delimiter == ";":  # 99.500 is then in thousands, if another column has 0,5
            others = self._decimal_marks((line, cell) for line in self.lines for cell in line.cells)[0]
            sure = others if list(others) == [","] else {}
        if len(sure) == 2:
            line, cell = sure[","]
            raise self.error(f"{quoted(cell)} has a decimal comma, but {quoted(sure['.'][1])} has a point", line)
        if doubtful and not sure and self._delimiter != ";":
            line, cell = doubtful
            raise self.error(f"the comma in {quoted(cell)} may mark decimals or thousands; use a point or none", line)
        self._decimal = next(iter(sure), "," if doubtful else ".")

    def _decimal_marks(self, cells: Iterable[_Cell]) -> tuple[dict[str, _Cell], _Cell | None]:
        """A cell for each mark that surely is one; and a cell, if there is any, whose comma may be either kind."""
        sure: dict[str, _Cell] = {}
        doubtful = None
        for line, cell in ((line, self.numeral(text)) for line, text in cells):
            marks = re.findall("[.,]", cell)
            if not marks or not is_number(cell):
                continue
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
                doubtful = (line, cell) if "," in cell else doubtful
            elif marks.count(marks[-1]) == 1:
                sure.setdefault(marks[-1], (line, cell))
        return sure, doubtful

    def number(self, line: Line, column: int, name: str) -> float:
        cell = self.numeral(line.cells[column])
        grouping = "." if self._decimal == "," else ","
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{self._decimal}]\d*)?", cell):
            cell = cell.replace(grouping, "")
        well_formed = is_number(cell) and grouping not in cell and cell.count(self._decimal) <= 1
        if well_formed and math.isfinite(value := float(cell.replace(",", "."))):
            return value
        found = quoted(line.cells[column]) if line.cells[column].strip() else "an empty cell"
        raise self.error(f"{name}: expected a number, not {found}", line)


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, some thousands at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _LOOK) + 1 or len(text)
        yield text[start:end]
        start = end


def _dialect(delimiter: str) -> dict[str, Any]:
    return {"delimiter": delimiter, "skipinitialspace": delimiter != " "}


def _filled(numbers: Sequence[int], rows: list[list[str]]) -> list[Line]:
    lines = (Line(number, [cell.strip() for cell in row]) for number, row in zip(numbers, rows, strict=True))
    return [line for line in lines if any(line.cells)]


def _tidy(cell: str) -> str:
    """A number without its typographic minus, and without spaces or apostrophes between its thousands."""
    cell = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell)).strip().removeprefix("'")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", cell)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(?=[.,]?\d)[\d.,]+([eE][-+]?\d+)?", _tidy(cell), re.ASCII))


def says_total(line: Line) -> bool:
    return any(re.fullmatch(r"(grand )?totals?:?|sum", cell, re.IGNORECASE) for cell in line.cells)


def named_columns(header: Line, name: str) -> list[int]:
    """The columns with this very name; or else in another letter case; or else with a unit in brackets."""
    for spelling in (str, str.casefold, lambda text: UNIT.sub("", text), lambda text: UNIT.sub("", text).casefold()):
        if found := [k for k, cell in enumerate(header.cells) if spelling(_normal(cell)) == spelling(_normal(name))]:
            return found
    return []


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()
