"""Reading cells as numbers: with either decimal mark, and as shares, tenors or dates."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any, NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.calendar import NEEDS_A_START, date_in, is_day_first, tenor_in, years_from
from hjbstop.base.tabular.cells import Cell, Percentage, WithUnit, is_numeral, numeral_of, text_of
from hjbstop.base.tabular.sheet import Sheet
from hjbstop.base.text import quoted

_OTHER_MARK = {".": ",", ",": "."}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # decimals, or thousands
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_ENOUGH_FOR_ONE_MARK = 50_000  # cells
_DIGITS_ALIKE = str.maketrans("23456789", "1" * 8)


class Block(NamedTuple):
    """Cells that all hold one quantity. `rows` and `columns` broadcast against each other."""

    name: str
    rows: Ints | int
    columns: Ints | int


class Column(NamedTuple):
    """Those cells as numbers, row by row. Shares are fractions, and tenors and dates are years."""

    values: Floats
    cells: list[Cell]
    factors: set[float]  # by which the units in the cells were converted; 0 stands for a date
    bare: int | None = 0  # the first of the cells that has no such unit, and is not 0


class _Reading(NamedTuple):
    value: float | datetime
    factor: float | None = None


def read_columns(sheet: Sheet, blocks: Sequence[Block], start: datetime | None = None) -> list[Column]:
    """Dates count from the `start`."""
    readers = [_Reader(sheet, block, start) for block in blocks]
    mark, has_groups = _decimal_mark(sheet, readers)
    day_first = is_day_first(text for reader in readers if reader.may_have_dates for text in reader.texts)
    return [reader.column(mark, has_groups, day_first) for reader in readers]


def _decimal_mark(sheet: Sheet, readers: Sequence["_Reader"]) -> tuple[str, bool]:
    """Whether 1,234 is a thousand or a little over one; and whether some cell surely has marks between thousands."""
    if sheet.delimiter != ";" and not any("," in reader.joined for reader in readers):
        return ".", False
    numerals = {numeral: (reader, text) for reader in readers for numeral, text in reader.specimens().items()}
    sure = {mark: cell for numeral, cell in reversed(numerals.items()) if (mark := _sure_mark(numeral))}
    if len(sure) == 2:
        reader, text = sure[","]
        raise reader.error(text, f"{quoted(text)} has a decimal comma, but {quoted(sure['.'][1])} has a point")
    if sure:
        return next(iter(sure)), any(_GROUPED.fullmatch(each) and not _EITHER.fullmatch(each) for each in numerals)
    commas = [cell for numeral, cell in numerals.items() if "," in numeral]
    if sheet.delimiter == ";":  # 99.500 is in thousands, if a column that is not read has 0,5
        others = {_sure_mark(numeral_of(text)[0]) for line in sheet.top for text in line.texts} - {None}
        if commas or len(others) == 1:
            return "," if commas or others == {","} else ".", False
        for reader, text in [cell for numeral, cell in numerals.items() if _EITHER.fullmatch(numeral)][:1]:
            cause = f"between semicolons, the point in {quoted(text)} may mark decimals or thousands"
            raise reader.error(text, f"{cause}; use a decimal comma, or no mark for thousands")
    for reader, text in commas[:1]:
        raise reader.error(text, f"the comma in {quoted(text)} may mark decimals or thousands; use a point or none")
    return ".", False


def _sure_mark(numeral: str) -> str | None:
    marks = re.findall("[.,]", numeral)
    if not (marks and is_numeral(numeral)) or _EITHER.fullmatch(numeral):
        return None
    if grouped := _GROUPED.fullmatch(numeral):
        return _OTHER_MARK[grouped[1]]
    return marks[0] if len(marks) == 1 else None


class _Reader:
    """Of one block."""

    def __init__(self, sheet: Sheet, block: Block, start: datetime | None) -> None:
        self._sheet = sheet
        self._block = block
        self._start = start
        self._cells: list[Cell] = np.ravel(sheet.cells[block.rows, block.columns]).tolist()
        self._kinds = set(map(type, self._cells))
        self.texts: list[Any] = self._cells if self._kinds == {str} else [c for c in self._cells if isinstance(c, str)]
        self.joined = "\0".join(self.texts)

    @property
    def may_have_dates(self) -> bool:
        return "/" in self.joined or ("-" in self.joined and bool(re.search(r"\d-", self.joined)))

    def specimens(self) -> dict[str, str]:
        """For each way in which a number is written, whatever its digits: a numeral, and the text of its cell."""
        texts = self.texts if "." in self.joined and "," in self.joined else self.texts[:_ENOUGH_FOR_ONE_MARK]
        forms = re.sub(r"\d{5,}", "11111", "\0".join(texts).translate(_DIGITS_ALIKE)).split("\0")
        firsts = dict(zip(reversed(forms), reversed(texts), strict=False))
        numerals = {numeral_of(firsts[form])[0]: firsts[form] for form in dict.fromkeys(forms) if form in firsts}
        return {numeral: text for numeral, text in numerals.items() if is_numeral(numeral)}

    def error(self, cell: Cell, cause: str) -> InputError:
        """At the first cell that is like this one."""
        rows, columns = (np.ravel(each) for each in np.broadcast_arrays(self._block.rows, self._block.columns))
        at = self._cells.index(cell)
        column = f", column {columns[at] + 1}" if np.ptp(columns) else ""
        return self._sheet.error(f"{self._block.name}{column}: {cause}", rows[at])

    def column(self, mark: str, has_groups: bool, day_first: bool | None) -> Column:
        if (values := self._plain_numbers(mark)) is not None:
            return Column(values, self._cells, set(), int(values.astype(bool).argmax()))
        if not has_groups and _OTHER_MARK[mark] in self.joined:
            self._require_one_mark(mark)
        of_texts = {text: self._read_text(text, mark, day_first) for text in dict.fromkeys(self.texts)}
        readings = [of_texts[cell] if isinstance(cell, str) else _read_stored(cell) for cell in self._cells]
        bare = next((k for k, (value, factor) in enumerate(readings) if factor is None and value), None)
        if bare is not None:
            self._require_alike(self._cells[bare], readings)
        factors = {factor for _, factor in readings if factor is not None}
        return Column(self._in_years([value for value, _ in readings]), self._cells, factors, bare)

    def _plain_numbers(self, mark: str) -> Floats | None:
        """NumPy's own reading is quick, and is right for cells that have only digits, signs and the decimal mark."""
        if self._kinds == {float}:
            return np.array(self._cells)
        if self._kinds == {str} and not self.joined.translate(str.maketrans("", "", f"0123456789+-eE\0{mark}")):
            with suppress(ValueError):
                texts = self.texts if mark == "." else self.joined.replace(",", ".").split("\0")
                if np.isfinite(values := np.array(texts, np.float64)).all():
                    return values
        return None

    def _require_one_mark(self, mark: str) -> None:
        """Beside 4,25, the cell 4.125 is as likely to have been typed with the other mark as to be in thousands."""
        specimens = self.specimens()
        decimals = [text for numeral, text in specimens.items() if mark in numeral]
        for numeral, text in specimens.items() if decimals else ():
            if _EITHER.fullmatch(numeral) and mark not in numeral:
                cause = f"the mark in {quoted(text)} may be for decimals or thousands, beside {quoted(decimals[0])}"
                raise self.error(text, f"{cause}; use one decimal mark, and none for thousands")

    def _require_alike(self, bare: Cell, readings: Sequence[_Reading]) -> None:
        """A bare number beside dates, or beside written shares, may have lost its unit."""
        for cell, (_, factor) in zip(self._cells, readings, strict=True):
            if factor is not None and not isinstance(cell, Percentage) and tenor_in(text_of(cell)) is None:
                shown = quoted(text_of(bare)), quoted(text_of(cell))
                raise self.error(bare, f"{shown[0]} is a bare number, unlike {shown[1]}; write them alike")

    def _read_text(self, text: str, mark: str, day_first: bool | None) -> _Reading:
        numeral, divisor = numeral_of(text)
        if (grouped := _GROUPED.fullmatch(numeral)) and grouped[1] != mark:
            numeral = numeral.replace(grouped[1], "")
        is_well_formed = is_numeral(numeral) and _OTHER_MARK[mark] not in numeral and numeral.count(mark) < 2
        if is_well_formed and math.isfinite(value := float(numeral.replace(",", "."))):
            return _Reading(value / divisor, None if divisor == 1 else 1 / divisor)
        if tenor := _read_tenor(text):
            return tenor
        try:
            if day := date_in(text, self._start, day_first):
                return _Reading(day, 0)
        except InputError as error:
            raise self.error(text, error.cause) from None
        raise self.error(text, f"expected a number, not {quoted(text) if text else 'an empty cell'}")

    def _in_years(self, values: Sequence[float | datetime]) -> Floats:
        dates = [value for value in values if isinstance(value, datetime)]
        if dates and not self._start:
            cell = self._cells[values.index(dates[0])]
            raise self.error(cell, f"{quoted(text_of(cell))} {NEEDS_A_START}")
        years = iter(years_from(self._start, dates) if self._start else ())
        return np.array([next(years) if isinstance(value, datetime) else value for value in values])


def _read_tenor(text: str) -> _Reading | None:
    years = tenor_in(text)
    return None if years is None else _Reading(years, tenor_in(re.sub(r"^[\d.,]+", "1", text)))


def _read_stored(cell: float | date) -> _Reading:
    """A unit that a number format adds counts as if it had been typed."""
    if isinstance(cell, date):
        return _Reading(cell if isinstance(cell, datetime) else datetime.combine(cell, time()), 0)
    if isinstance(cell, WithUnit):
        numeral, divisor = numeral_of(f"1{cell.unit}")
        factor = 1 / divisor if numeral == "1" and divisor > 1 else tenor_in(f"1{cell.unit}")
        return _Reading(cell * (factor or 1), factor)
    return _Reading(float(cell), 0.01 if isinstance(cell, Percentage) else None)
