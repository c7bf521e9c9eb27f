"""Calendar dates and tenors, as years of 365 days."""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted

_YEAR = timedelta(days=365)
SERIALS = 20_000, 80_000  # a spreadsheet's numbers for the days from 1954 to 2119
_SERIAL_ZERO = datetime(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_CLOCK}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
_DAY_AND_NAME = re.compile(r"(\d\d?)\.?[- /]?([a-z]{3})[a-z]*\.?[- /,]*(\d{4}|\d\d)", re.IGNORECASE)
_NAME_AND_DAY = re.compile(r"([a-z]{3})[a-z]*\.? (\d\d?),? (\d{4})", re.IGNORECASE)
_IN_A_FORMULA = re.compile(
    r"(?<![\w.])(?:(?:19|20|21)\d\d([-/.])\d\d?\1\d\d?(?:T\d\d:\d\d(?::\d\d)?Z?)?|\d\d?([-/.])\d\d?\2(?:19|20|21)\d\d)(?![\w.])"
)
_TENOR = re.compile(
    r"(\d+(?:[.,]\d+)?) ?-?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?", re.IGNORECASE
)
_YEARS_IN = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
NEEDS_A_START = "is a calendar date; give `time.start`, the date of t = 0"


def tenor_in(text: str) -> float | None:
    """Such as `3M`, `6 Mo`, `10 Yr`, or `ON` for overnight."""
    if text.upper() in ("ON", "O/N", "OVERNIGHT"):
        return _YEARS_IN["d"]
    found = _TENOR.fullmatch(text)
    return float(found[1].replace(",", ".")) * _YEARS_IN[found[2][0].lower()] if found else None


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 1/2/2027 have the day first, if some of these tell."""
    pairs = [(int(found[1]), int(found[3])) for text in texts if (found := _YEAR_LAST.fullmatch(text))]
    orders = {first > 12 for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def looks_like_a_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _DAY_AND_NAME, _NAME_AND_DAY))


def date_in(text: str, day_first: bool | None = None) -> datetime | None:
    """None if it is no date. One that could be either of two is refused; with points, the day is always first."""
    clock: tuple[str | None, ...] = ()
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day, clock = int(found[1]), int(found[3]), int(found[4]), found.groups()[4:]
    elif found := _YEAR_LAST.fullmatch(text):
        first, second, year, clock = int(found[1]), int(found[3]), int(found[4]), found.groups()[4:]
        day_first = True if found[2] == "." else is_day_first([text]) if day_first is None else day_first
        if day_first is None and first != second and max(first, second) <= 12:
            year += 2000 * (year < 100)
            readings = f"{year}-{first:02}-{second:02} or {year}-{second:02}-{first:02}"
            raise InputError(f"the date {quoted(text)} is ambiguous; write it as {readings}")
        month, day = (second, first) if day_first else (first, second)
    elif found := _DAY_AND_NAME.fullmatch(text):
        day, month, year = int(found[1]), _month(found[2]), int(found[3])
    elif found := _NAME_AND_DAY.fullmatch(text):
        month, day, year = _month(found[1]), int(found[2]), int(found[3])
    else:
        return None
    year += 2000 * (year < 100)
    if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return None
    return datetime(year, month, day) + _time_of_day(*clock)


def _month(name: str) -> int:
    return _MONTHS.index(name.lower()) + 1 if name.lower() in _MONTHS else 0


def _time_of_day(*parts: str | None) -> timedelta:
    """In UTC, if it has a zone."""
    if not (parts and parts[0]):
        return timedelta()
    hour, minute, second = (float(part or 0) for part in parts[:3])
    half, zone = parts[3:]
    if half:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    if zone and zone[0] in "+-":
        minute -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:]))
    return timedelta(hours=hour, minutes=minute, seconds=second)


def date_of_serial(serial: float) -> datetime:
    return _SERIAL_ZERO + timedelta(days=serial)


def years_from(start: datetime, date: datetime) -> float:
    return (date - start) / _YEAR


def read_start_date(given: object) -> datetime | None:
    if given is None or isinstance(given, datetime):
        return given
    if (start := date_in(str(given).strip())) is None:
        raise InputError(f"expected a date such as 2026-12-18, not {quoted(given)}")
    return start


def without_dates(formula: str, start: datetime | None) -> str:
    """With the years from the `start` in place of each date. Otherwise 2027-03-19 would be a difference."""

    def in_years(found: re.Match[str]) -> str:
        if (date := date_in(found[0])) is None:
            if start is None:
                return found[0]
            raise InputError(f"there is no such date as {quoted(found[0])}")
        if start is None:
            raise InputError(f"{quoted(found[0])} {NEEDS_A_START}. If it is arithmetic, put spaces in it")
        years = repr(years_from(start, date))
        return years if found[0] == formula.strip() else f"({years})"

    return _IN_A_FORMULA.sub(in_years, formula)
