"""Calendar dates and tenors, as years of 365 days."""

import calendar
import re
from collections.abc import Iterable
from datetime import datetime, timedelta, timezone

from hjbstop.base.errors import InputError
from hjbstop.base.text import quoted

_YEAR = timedelta(days=365)
_SERIALS = 20_000, 80_000  # a spreadsheet's numbers for the days from 1954 to 2119
_SERIAL_ZERO = datetime(1899, 12, 30)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)? ?(Z|UTC|[-+][01]\d:?[0-5]\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_CLOCK}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_CLOCK}", re.IGNORECASE)
_ZONED = re.compile(r"\d{4}.*:\d\d(?:\.\d+)? ?[-+]\d\d:?\d\d")
_DAY_AND_NAME = re.compile(r"(\d\d?)\.?[- /]?([a-z]{3})[a-z]*\.?[- /,]*(\d{4}|\d\d)", re.IGNORECASE)
_NAME_AND_DAY = re.compile(r"([a-z]{3})[a-z]*\.? (\d\d?),? (\d{4})", re.IGNORECASE)
# Such as 2027-03, 2027M03, 2027-Q1, 03/2027, Mar 2027 and Mar-27. `Mar 27` may be a day.
_MONTH_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>(?:19|20|21)\d\d)(?:[-/M](?P<month>0[1-9]|1[012])|[- ]?Q(?P<quarter>[1-4]))",
        r"(?:(?P<month>0?[1-9]|1[012])/|Q(?P<quarter>[1-4])[- ])(?P<year>(?:19|20|21)\d\d)",
        rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?:-|'| (?=\d{{4}}))"
        r"(?P<year>\d{4}|\d\d)",
    )
]
_TERM = r"(\d+(?:[.,]\d+)?) ?-?(d|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?)\.?"
_TENOR = re.compile(rf"{_TERM}(?: ?{_TERM})?", re.IGNORECASE)
_YEARS_IN = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
NEEDS_A_START = "is a calendar date; give `time.start`, the date of t = 0"


def tenor_in(text: str) -> float | None:
    """Such as `3M`, `6 Mo`, `10 Yr`, `1Y6M`, or `ON` for overnight."""
    if text.upper() in ("ON", "O/N", "OVERNIGHT"):
        return _YEARS_IN["d"]
    if not (found := _TENOR.fullmatch(text)):
        return None
    terms = found.group(1, 2), found.group(3, 4)
    return sum(float(count.replace(",", ".")) * _YEARS_IN[unit[0].lower()] for count, unit in terms if count)


def is_day_first(texts: Iterable[str]) -> bool | None:
    """Whether dates such as 1/2/2027 have the day first, if some of these tell."""
    pairs = [(int(found[1]), int(found[3])) for text in texts if (found := _YEAR_LAST.fullmatch(text))]
    orders = {first > 12 for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def looks_like_a_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _DAY_AND_NAME, _NAME_AND_DAY, *_MONTH_FORMS))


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
        return _first_of_the_month(text)
    year += 2000 * (year < 100)
    if not (year and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
        return None
    return _with_clock(datetime(year, month, day), *clock)


def _first_of_the_month(text: str) -> datetime | None:
    for found in filter(None, (form.fullmatch(text) for form in _MONTH_FORMS)):
        parts = found.groupdict()
        month = _month(parts["name"]) if "name" in parts else int(parts["month"] or 3 * int(parts["quarter"]) - 2)
        year = int(parts["year"])
        return datetime(year + 2000 * (year < 100), month, 1)
    return None


def _month(name: str) -> int:
    return _MONTHS.index(name.lower()) + 1 if name.lower() in _MONTHS else 0


def _with_clock(day: datetime, *parts: str | None) -> datetime:
    """The parts are the hour, minute, second, AM or PM, and zone."""
    if not (parts and parts[0]):
        return day
    hour, minute, second = (float(part or 0) for part in parts[:3])
    half, zone = parts[3:]
    if half:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    if zone:
        minutes_ahead = int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[-2:])) if zone[0] in "+-" else 0
        day = day.replace(tzinfo=timezone(timedelta(minutes=minutes_ahead)))
    return day + timedelta(hours=hour, minutes=minute, seconds=second)


def date_of_number(number: float) -> datetime | None:
    """From a spreadsheet's serial number, or from digits such as 20270319."""
    if _SERIALS[0] <= number <= _SERIALS[1]:
        return _SERIAL_ZERO + timedelta(days=number)
    digits = re.fullmatch(r"((?:19|20|21)\d\d)(\d\d)(\d\d)\.0", repr(number))
    return digits and date_in("-".join(digits.groups()))


def years_from(start: datetime, date: datetime) -> float:
    """If only one of the two has a zone, the other is in that zone too."""
    zone = start.tzinfo or date.tzinfo
    return (date.replace(tzinfo=date.tzinfo or zone) - start.replace(tzinfo=zone)) / _YEAR


def in_zone_of(start: datetime, texts: Iterable[str]) -> datetime:
    """A start without a zone gets that of the nearest date that has one, as a file's may change with the season."""
    dates = (date_in(text) for text in texts if not start.tzinfo and _ZONED.fullmatch(text))
    nearest = min(filter(None, dates), key=lambda date: abs(years_from(start, date)), default=start)
    return start.replace(tzinfo=nearest.tzinfo)


def read_start_date(given: object) -> datetime | None:
    if given is None or isinstance(given, datetime):
        return given
    if (start := date_in(str(given).strip())) is None:
        raise InputError(f"expected a date such as 2026-12-18, not {quoted(given)}")
    return start
