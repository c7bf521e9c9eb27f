"""A CSV file or one sheet of a workbook, as a grid of cells; and the rows that stand under a header."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hjbstop.base import limits
from hjbstop.base.arrays import Ints
from hjbstop.base.errors import InputError, log
from hjbstop.base.files import read_bytes
from hjbstop.base.tabular.calendar import SERIAL_ZERO
from hjbstop.base.tabular.cells import is_datum, is_error, text_of
from hjbstop.base.text import read_text

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
UNIT = re.compile(r"\s*[(\[].*[)\]]$")

_DELIMITERS = ",;\t|"
_SAMPLE = 20_000  # characters that decide the delimiter
_CELLS_AT_THE_TOP = 20_000  # among which a header is sought
_FEWEST_ROWS_AT_THE_TOP = 20


class Line(NamedTuple):
    row: int  # of the sheet's `cells`; -1 for a header that the file lacks
    texts: list[str]


class Sheet:
    """`cells` (rows, columns) has the rows with anything in them, and `numbers` (rows,) their lines in the file."""

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        """`sheet` is that of a workbook."""
        self.path = path
        self.delimiter = ""
        self.serial_zero = SERIAL_ZERO
        self.knows_formats = True
        try:
            cells, numbers = self._read_workbook(sheet) if is_workbook(path) else self._read_csv(sheet)
        except InputError as error:
            error.place = error.place or str(path)
            raise
        is_filled = (cells != "").any(axis=1)
        self.cells: NDArray[np.object_] = cells[is_filled]
        self.numbers: Ints = numbers[is_filled]
        count = max(_CELLS_AT_THE_TOP // max(cells.shape[1], 1), _FEWEST_ROWS_AT_THE_TOP)
        self.top = [self.line(row) for row in range(min(count, len(self.cells)))]

    def _read_workbook(self, sheet: str | None) -> tuple[NDArray[np.object_], Ints]:
        from hjbstop.base.tabular.workbook import read_worksheet

        cells, self.serial_zero, self.knows_formats = read_worksheet(read_bytes(self.path, limits.SHEET_BYTES), sheet)
        return cells, np.arange(1, len(cells) + 1)

    def _read_csv(self, sheet: str | None) -> tuple[NDArray[np.object_], Ints]:
        if sheet is not None:
            raise InputError(f"only a workbook has a `sheet`: {', '.join(WORKBOOK_SUFFIXES)}")
        text = read_text(self.path, limits.SHEET_BYTES).replace("\0", "\ufffd")
        self.delimiter = _delimiter_of(text[:_SAMPLE])
        limits.require_at_most(text.count(self.delimiter) + text.count("\n"), limits.SHEET_CELLS, "cells")
        reader = csv.reader(io.StringIO(text), delimiter=self.delimiter, skipinitialspace=True)
        texts: list[str] = []
        widths = []
        numbers = []
        try:
            for row in reader:
                texts += row
                widths.append(len(row))
                numbers.append(reader.line_num)
        except csv.Error as error:
            raise InputError(f"not a CSV file: {error}", place=f"{self.path}:{reader.line_num}") from None
        width = max(widths, default=0)
        limits.require_at_most(len(widths) * width, limits.SHEET_CELLS, "cells")
        cells = np.full((len(widths), width), "", object)
        cells[np.arange(width) < np.array(widths)[:, None]] = np.fromiter(map(str.strip, texts), object)
        return cells, np.array(numbers, np.int64)

    def line(self, row: int) -> Line:
        return Line(row, list(map(text_of, self.cells[row])))

    def place(self, row: int = -1) -> str:
        return f"{self.path}:{self.numbers[row]}" if row >= 0 else str(self.path)

    def error(self, cause: str, row: int = -1) -> InputError:
        return InputError(cause, place=self.place(row))

    def rows_under(self, header: Line) -> Ints:
        """Without comments, and without the header where it is repeated."""
        firsts = self.cells[:, 0]
        is_kept = np.arange(len(self.cells)) > header.row
        odd = np.flatnonzero(is_kept & ((firsts == header.texts[0]) | (firsts.astype("U1") == "#"))).tolist()
        is_kept[[row for row in odd if self._is_comment(row) or self.cells[row].tolist() == header.texts]] = False
        return np.flatnonzero(is_kept)

    def _is_comment(self, row: int) -> bool:
        first, *others = self.cells[row]
        return str(first).startswith("#") and not (is_error(first) or any(map(is_datum, others)))

    def require_rows(self, header: Line, rows: Ints) -> None:
        if not len(rows):
            raise self.error("there are no rows of data")
        last_named = max(k for k, name in enumerate(header.texts) if name)
        if (is_longer := (self.cells[rows, last_named + 1 :] != "").any(axis=1)).any():
            cause = "there are more cells than columns; look for a missing header, or a decimal comma"
            raise self.error(cause, rows[is_longer.argmax()])

    def says_total(self, row: int) -> bool:
        return any(re.fullmatch(r"(grand )?totals?:?|sum", text, re.IGNORECASE) for text in self.line(row).texts)

    def without_totals(self, rows: Ints) -> Ints:
        """Without the last of them."""
        log.warning("%s: left out a row of totals", self.place(rows[-1]))
        return rows[:-1]


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES


def _delimiter_of(sample: str) -> str:
    candidates = [mark for mark in _DELIMITERS if mark in sample]
    if len(candidates) < 2:
        return "".join(candidates) or ","
    import clevercsv  # takes 0.15 s, which a file with only one kind of mark is spared

    dialect = clevercsv.Detector().detect(sample, candidates)
    return dialect.delimiter if dialect and dialect.delimiter else ","


def named_columns(texts: Sequence[str], name: str) -> list[int]:
    """The columns with this very name; or else in another letter case; or else with a unit in brackets."""
    for spelling in (str, str.casefold, lambda text: UNIT.sub("", text), lambda text: UNIT.sub("", text).casefold()):
        if found := [k for k, text in enumerate(texts) if spelling(_normal(text)) == spelling(_normal(name))]:
            return found
    return []


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip()
