"""Calendar dates, wherever a formula may stand; and tenors, wherever a time is wanted."""

import re
from collections.abc import Collection, Iterator, Mapping
from datetime import date, datetime
from typing import Any

import numpy as np

from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.tabular.calendar import NEEDS_A_START, date_in, looks_like_a_date, tenor_in, years_from
from hjbstop.base.text import quoted
from hjbstop.expr.tokens import normal_name

# They hold names and files, which may look like dates.
_NO_FORMULAS = {("title",), ("tables",), ("coordinates",), ("domain", "file"), ("time", "start"), ("start",)}
_NO_FORMULAS |= {("regimes", "rates", "file"), ("regimes", "rates", "sheet")}
_YEAR = r"(?:19|20|21)\d\d"
_CLOCK = r"[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:\d\d)?"
_DATE = re.compile(
    rf"(?<![\w.])(?:{_YEAR}([-/.])\d\d?\1\d\d?(?:{_CLOCK})?|\d\d?([-/.])\d\d?\2{_YEAR}"
    rf"|{_YEAR}[-/]0[1-9]|0[1-9]/{_YEAR})(?![\w.])"
)
# These are arithmetic as well, and are in doubt only where a time may be meant.
_DATE_OR_NOT = re.compile(
    rf"(?<![\w./])(?:\d\d?([-/])\d\d?\1\d\d|{_YEAR}[-/]1[012]|(?P<month>\d\d?/{_YEAR}))(?![\w./])"
)
_QUOTIENT = re.compile(r"[1-9]\d*/\d+(/\d{4})?")
_NAME = re.compile(r"[^\W\d]\w*")


def in_years(spec: Any, start: datetime | None, key: Key = ()) -> Any:
    """A spec or any part of one, with years from the `start` in place of its dates."""
    times = _names_of_times(dict(_formulas(spec, key)))

    def converted(value: Any, key: Key) -> Any:
        if key in _NO_FORMULAS:
            return value
        if isinstance(value, str | date | np.datetime64):
            with blame(*key):
                text = str(value)
                if _is_a_time(key):
                    return time_formula(text, start)
                return without_dates(text, start, _may_be_a_time(key, text, times))
        if isinstance(value, Mapping):
            return {name: converted(entry, (*key, name)) for name, entry in value.items()}
        if isinstance(value, list | tuple):
            return type(value)(converted(entry, (*key, k)) for k, entry in enumerate(value))
        return value

    return converted(spec, key)


def _formulas(value: Any, key: Key) -> Iterator[tuple[Key, str]]:
    if isinstance(value, str) and key not in _NO_FORMULAS:
        yield key, value
    elif isinstance(value, Mapping | list | tuple):
        for name, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _formulas(entry, (*key, name))


def _names_of_times(formulas: Mapping[Key, str]) -> set[str]:
    """t and T; the names in a formula that has those, or that gives a time; and the names in their definitions."""
    times = {"t", "T"}
    if not any(map(_DATE_OR_NOT.search, formulas.values())):
        return times
    while True:
        found = [_names_in(text) for key, text in formulas.items() if _may_be_a_time(key, text, times)]
        if len(more := times.union(*found)) == len(times):
            return times
        times = more


def _names_in(text: str) -> set[str]:
    return set(map(normal_name, _NAME.findall(text)))


def _may_be_a_time(key: Key, text: str, times: Collection[str]) -> bool:
    defined = [normal_name(part) for part in key[1:] if isinstance(part, str) and key[0] in ("define", "regimes")]
    return _is_a_time(key) or any(name in times for name in defined) or not _names_in(text).isdisjoint("tT")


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
    if _QUOTIENT.fullmatch(whole) or (start is None and _DATE_OR_NOT.fullmatch(whole)):
        return without_dates(text, start, may_be_a_time=True)
    if day := date_in(whole, start):
        return _years_to(day, whole, start)
    return without_dates(text, start, may_be_a_time=True)


def without_dates(formula: str, start: datetime | None, may_be_a_time: bool = False) -> str:
    """With the years from the `start` in place of each date. Otherwise 2027-03-19 would be a difference."""

    def replaced(found: re.Match[str]) -> str:
        if (day := date_in(found[0], start)) is None:
            if start is None:
                return found[0]
            raise InputError(f"there is no such date as {quoted(found[0])}")
        years = _years_to(day, found[0], start)
        return years if found[0] == formula.strip() else f"({years})"

    formula_in_years = _DATE.sub(replaced, formula)
    for found in _DATE_OR_NOT.finditer(formula_in_years) if may_be_a_time or start else ():
        is_fraction = found["month"] and not (may_be_a_time and start and int(found[0][-4:]) >= start.year)
        if looks_like_a_date(found[0]) and not is_fraction:
            as_a_date = "write it in full, as 2027-03-19" + ("" if start else ", and give `time.start`")
            advice = f"If it is a date, {as_a_date}; if not, put spaces in it"
            raise InputError(f"{quoted(found[0])} may be a date or arithmetic. {advice}")
    return formula_in_years


def _years_to(day: datetime, written: str, start: datetime | None) -> str:
    if start is None:
        raise InputError(f"{quoted(written)} {NEEDS_A_START}. If it is arithmetic, put spaces in it")
    return repr(years_from(start, [day])[0])
