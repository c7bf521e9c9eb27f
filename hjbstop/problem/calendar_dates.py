"""Calendar dates, wherever a formula may stand; and tenors, wherever a time is wanted."""

import re
from collections.abc import Mapping
from datetime import date, datetime
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError, Key, blame, log_caveat
from hjbstop.base.tabular.calendar import NEEDS_A_START, date_in, tenor_in, years_from
from hjbstop.base.text import quoted

# They hold names and files, which may look like dates.
_NO_FORMULAS = {("title",), ("tables",), ("coordinates",), ("domain", "file"), ("time", "start"), ("start",)}
_YEAR = r"(?:19|20|21)\d\d"
_CLOCK = r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?"
_DATE = re.compile(rf"(?<![\w.])(?:{_YEAR}([-/.])\d\d?\1\d\d?(?:{_CLOCK})?|\d\d?([-/.])\d\d?\2{_YEAR})(?![\w.])")
_SHORT_YEAR = re.compile(r"(?<![\w./])(?:[012]?\d|3[01])([-/])(?:[012]?\d|3[01])\1\d\d(?![\w./])")
_QUOTIENT = re.compile(r"[1-9]\d*/\d+(/\d{4})?")


def in_years(value: Any, start: datetime | None, key: Key = ()) -> Any:
    """A spec or any part of one, with years from the `start` in place of its dates."""
    if key in _NO_FORMULAS:
        return value
    if isinstance(value, str | date | np.datetime64):
        with blame(*key):
            text = str(value)
            return time_formula(text, start) if _is_a_time(key) else without_dates(text, start)
    if isinstance(value, Mapping):
        return {name: in_years(entry, start, (*key, name)) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(in_years(entry, start, (*key, k)) for k, entry in enumerate(value))
    return value


def _is_a_time(key: Key) -> bool:
    match key:
        case ("horizon",) | ("time", "horizon") | ("probes", _, "time"):
            return True
        case ("dates", _, "at", *within):
            return within != ["points"]
    return False


def time_formula(text: str, start: datetime | None) -> str:
    """As `without_dates`. Since a time is wanted, 2Y is no product, and a date may have any of a table's forms."""
    whole = text.strip()
    if whole[:1].isdecimal() and (years := tenor_in(whole)) is not None:
        return repr(years)
    if start is None and _SHORT_YEAR.fullmatch(whole):
        advice = "If it is a date, give `time.start`; if not, put spaces in it"
        log_caveat(f"the time {quoted(whole)} is read as arithmetic. {advice}")
        return text
    if _QUOTIENT.fullmatch(whole) or (day := date_in(whole)) is None:
        return without_dates(text, start)
    return _years_to(day, whole, start)


def without_dates(formula: str, start: datetime | None) -> str:
    """With the years from the `start` in place of each date. Otherwise 2027-03-19 would be a difference."""

    def replaced(found: re.Match[str]) -> str:
        if (day := date_in(found[0])) is None:
            if start is None:
                return found[0]
            raise InputError(f"there is no such date as {quoted(found[0])}")
        years = _years_to(day, found[0], start)
        return years if found[0] == formula.strip() else f"({years})"

    formula_in_years = _DATE.sub(replaced, formula)
    if start and (found := _SHORT_YEAR.search(formula_in_years)):
        raise InputError(f"{quoted(found[0])} may be a date or arithmetic; write its year in full, or put spaces in it")
    return formula_in_years


def _years_to(day: datetime, written: str, start: datetime | None) -> str:
    if start is None:
        raise InputError(f"{quoted(written)} {NEEDS_A_START}. If it is arithmetic, put spaces in it")
    return repr(years_from(start, day))
