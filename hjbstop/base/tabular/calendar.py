"""Calendar dates and tenors, as years of 365 days."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache

from dateutil import parser

from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted

SERIAL_ZERO = datetime(1899, 12, 30)  # the day from which spreadsheets count
SERIAL_ZERO_OF_1904 = datetime(1904, 1, 1)
NEEDS_A_START = "is a calendar date; give `time.start`, the date of t = 0"

_YEAR = timedelta(days=365)
_SERIALS = 20_000, 80_000  # for the days from 1954 to 2119
_YEAR_WITHOUT_A_START = 2000
_NO_YEAR = datetime(1, 1, 1)
# A month or a quarter of delivery stands for its first day. A zone such as GMT+1 is ahead, as on a clock.
_RESPELLINGS = {
    r"^(\d{4})[-/M](0[1-9]|1[012])$": r"\1-\2-01",
    r"^(0?[1-9]|1[012])/(\d{4})$": r"\2-\1-01",
    r"^([a-z]{3,9})(?:[-']| (?=\d{4}))(\d{4}|\d\d)$": r"1 \1 \2",
    r"^Q([1-4])[- ](\d{4})$": r"\2Q\1",
    r"^(\d{4})[- ]?Q([1-4])$": lambda found: f"{found[1]}-{3 * int(found[2]) - 2}-01",
    r"(GMT|UTC)(?=[-+]\d)": "",
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d($|[T ])")
_HAS_A_DAY = re.compile(r"\d+([-/.])\d\d?\1\d\d?|\d\d?\W*[a-z]{3,9}\W*\d\d|[a-z]{3,9}\W+\d\d?\W+\d{4}", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")
_TERM = r"(\d+(?:[.,]\d+)?) ?-?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?"
_TENOR = re.compile(rf"{_TERM}(?: ?{_TERM})?", re.IGNORECASE)
_YEARS_IN = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


def tenor_in(text: str) -> float | None:
    """Such as `3M`, `6 Mo`, `10 Yr`, `1Y6M`, or `ON` for overnight."""
    if text.upper() in ("ON", "O/N", "OVERNIGHT"):
        return _YEARS_IN["d"]
    if not (found := _TENOR.fullmatch(text)):
        return None
    terms = found.group(1, 2), found.group(3, 4)
    return sum(float(count.replace(",", ".")) * _YEARS_IN[unit[0].lower()] for count, unit in terms if count)


class _Century(parser.parserinfo):
    """A year of two digits is the one nearest to a given year. dateutil's own choice changes with today's date."""

    def __init__(self, near: int) -> None:
        super().__init__()
        self._near = near

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        return year if century_specified or year >= 100 else self._near - 50 + (year - self._near + 50) % 100


@cache
def _parser(near: int) -> parser.parser:
    return parser.parser(_Century(near))


def _zone(name: str | None, offset: int | None) -> int | None:
    if name and offset is None:
        raise ValueError(f"{name} names several zones")
    return offset


def date_in(text: str, start: datetime | None = None, day_first: bool | None = None) -> datetime | None:
    """None if it is no date. One that could be either of two is refused; with points, the day is always first."""
    if _ISO.match(text):
        with suppress(ValueError):  # far faster than dateutil, for a long series of readings
            return datetime.fromisoformat(text)
    for form, spelling in _RESPELLINGS.items():
        text = re.sub(form, spelling, text, flags=re.IGNORECASE)  # type: ignore[call-overload]
    if not _HAS_A_DAY.match(text):
        return None

    def read(is_day_first: bool) -> datetime | None:
        reader = _parser(start.year if start else _YEAR_WITHOUT_A_START)
        try:
            date = reader.parse(text, _NO_YEAR, tzinfos=_zone, dayfirst=is_day_first)
        except (ValueError, OverflowError):
            return None
        return None if date.year == _NO_YEAR.year else date

    if not (found := _YEAR_LAST.match(text)):
        return read(False)
    is_day_first = found[2] == "." or (_order_of(found) if day_first is None else day_first)
    date = read(bool(is_day_first))
    if date and is_day_first is None and (other := read(True)) != date:
        raise InputError(f"the date {quoted(text)} is ambiguous; write it as {date:%Y-%m-%d} or {other:%Y-%m-%d}")
    # dateutil takes any order that fits, and the one that is meant may not.
    return date if date and date.day == int(found[1 if is_day_first else 3]) else None


def _order_of(found: re.Match[str]) -> bool | None:
    first, second = int(found[1]), int(found[3])
    return first > 12 if max(first, second) > 12 else None


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 1/2/2027 have the day first, if some of these tell."""
    orders = {_order_of(found) for found in map(_YEAR_LAST.match, texts) if found} - {None}
    return orders.pop() if len(orders) == 1 else None


def looks_like_a_date(text: str) -> bool:
    return any(date_in(text, None, day_first) for day_first in (False, True))


def date_of_number(number: float, serial_zero: datetime = SERIAL_ZERO) -> datetime | None:
    """From a spreadsheet's serial number, or from digits such as 20270319."""
    if _SERIALS[0] <= number <= _SERIALS[1]:
        return serial_zero + timedelta(days=number)
    digits = re.fullmatch(r"((?:19|20|21)\d\d)(\d\d)(\d\d)\.0", repr(number))
    return digits and date_in("-".join(digits.groups()))


def years_from(start: datetime, dates: Sequence[datetime]) -> list[float]:
    """A start without a zone is in that of the nearest date that has one, as a file's may change with the season.

    A date without a zone is in the start's.
    """
    if not start.tzinfo and (zoned := [date for date in dates if date.tzinfo]):
        start = start.replace(tzinfo=min(zoned, key=lambda date: abs(date.replace(tzinfo=None) - start)).tzinfo)
    return [(date.replace(tzinfo=date.tzinfo or start.tzinfo) - start) / _YEAR for date in dates]


def read_start_date(given: object) -> datetime | None:
    if given is None or isinstance(given, datetime):
        return given
    if (start := date_in(str(given).strip())) is None:
        raise InputError(f"expected a date such as 2026-12-18, not {quoted(given)}")
    return start
