"""Sheets of data as they are published: with percentages, tenors, dates, a row of units and notes below."""

import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from hjbstop.base.errors import InputError, log
from hjbstop.base.tabular.calendar import (
    NEEDS_A_START,
    date_in,
    in_zone_of,
    is_day_first,
    looks_like_a_date,
    tenor_in,
    years_from,
)
from hjbstop.base.tabular.spreadsheet import Line, Sheet, is_number, says_total
from hjbstop.base.text import quoted

_SHARE = re.compile(r"\s*(%|％|‰|bps?)$", re.IGNORECASE)
_DIVISORS = {"%": 100, "％": 100, "‰": 1000}
_BASIS_POINTS = 10_000


def is_quantity(cell: str) -> bool:
    return is_number(_SHARE.sub("", cell)) or tenor_in(cell) is not None or looks_like_a_date(cell)


def has_unit(cell: str) -> bool:
    return is_quantity(cell) and not is_number(cell)


class PublishedSheet(Sheet):
    """A date counts in years from the `start`."""

    def __init__(self, path: Path, sheet: str | None, start: datetime | None) -> None:
        super().__init__(path, sheet)
        self._start = start
        self._is_day_first: bool | None = None
        self._footer: list[Line] = []

    def captions(self, header: Line) -> list[str]:
        """The text above the header, and that of the notes below the data."""
        lines = [*(line for line in self.lines if line.number < header.number), *self._footer]
        return [" ".join(filter(None, line.cells)) for line in lines]

    def numeral(self, cell: str) -> str:
        return "" if looks_like_a_date(cell) else super().numeral(_SHARE.sub("", cell))

    def settle_dates(self, cells: Iterable[str]) -> None:
        """Find out from all of them whether 1/2/2027 is in January or in February, and the zone of the start."""
        texts = list(map(str.strip, cells))
        self._is_day_first = is_day_first(texts)
        self._start = self._start and in_zone_of(self._start, texts)

    def number(self, line: Line, column: int, name: str) -> float:
        cell = line.cells[column].strip()
        if (years := tenor_in(cell)) is not None:
            return years
        try:
            date = date_in(cell, self._is_day_first)
        except InputError as error:
            raise self.error(f"{name}: {error.cause}", line) from None
        if date and not self._start:
            raise self.error(f"{name}: {quoted(cell)} {NEEDS_A_START}", line)
        if date and self._start:
            return years_from(self._start, date)
        share = _SHARE.search(cell)
        return super().number(line, column, name) / (_DIVISORS.get(share[1], _BASIS_POINTS) if share else 1)

    def drop_footer(self, header: Line, columns: Iterable[int]) -> None:
        """Leave out the last lines that have no data in these columns, and a row of totals."""
        columns = list(columns)
        for line in reversed(self.last_lines()):
            has_data = any(is_quantity(line.cells[k]) for k in columns if k < len(line.cells))
            is_total = says_total(line) and not all(k < len(line.cells) and is_quantity(line.cells[k]) for k in columns)
            if line.number <= header.number or (has_data and not is_total):
                return
            if is_total:
                log.warning("%s:%d: left out a row of totals", self.path, line.number)
            self._footer.append(line)
            self.end_before(line)
