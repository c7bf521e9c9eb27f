"""The units of a table's columns.

One in a cell is converted. One beside the cells is ambiguous, since the spec's formulas may convert it themselves; so
`scale` has to say.
"""

import math
import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.calendar import date_of_number, looks_like_a_date, years_from
from hjbstop.base.tabular.cells import WithUnit, text_of
from hjbstop.base.tabular.columns import Column
from hjbstop.base.tabular.sheet import Sheet
from hjbstop.base.text import quoted
from hjbstop.expr.scope import Scope

SHARE_UNITS = re.compile(
    r"(?<!\d)(?<!\d )(%|‰|\bper ?cent\w*|\bpct\b|\bbps?\b|\bbasis points?|\bper mille)", re.IGNORECASE
)
OF_TIME = re.compile(
    r"^(t|tau|ttm)$|time|date|day|expir|matur|deliver|settle|tenor|term|period|month|horizon", re.IGNORECASE
)
_NO_COUNT = r"(?<!\d)(?<!\d[- ])"  # a 3-month rate is not in months
# The factor to fractions, to years and to ones.
_SHARES = {r"%|per ?cent\w*|pct": "0.01", r"bps?|basis points?": "0.0001", r"‰|per mille": "0.001"}
_TIMES = {
    rf"{_NO_COUNT}(months?|mos?|mths?)": "1/12",
    rf"{_NO_COUNT}(weeks?|wks?)": "7/365",
    rf"{_NO_COUNT}days?": "1/365",
}
_MULTIPLES = {rf"{_NO_COUNT}thousands?|(?<![\d,.])'?000s?": "1e3", "millions?|mn|mio": "1e6", "billions?|bn": "1e9"}
_EARLIEST_YEAR = 1900
_LETTERS_OF_TIME = {"m": "1/12", "w": "7/365", "d": "1/365"}


def factor_in(heading: str, name: str = "") -> str | None:
    """Of the unit that follows the name in a heading, as a formula."""
    unit = "".join(re.split(r"[(\[,_ ]", re.sub("[%‰]", r" \g<0>", heading), maxsplit=1)[1:])
    if OF_TIME.search(name) and (letter := unit.strip("()[] ").lower()) in _LETTERS_OF_TIME:
        return _LETTERS_OF_TIME[letter]
    return _factor_among(_SHARES | _TIMES | _MULTIPLES, unit)


def _factor_among(factors: dict[str, str], text: str) -> str | None:
    for words, factor in factors.items():
        if re.search(rf"(?<![a-z/])(?<!per )({words})(?![a-z]|-1)", text, re.IGNORECASE):
            return factor
    return None


def scale_advice(name: str, first: float, factor: str) -> str:
    """`first` is a value of the column, as it has been read."""
    key = name if name.isidentifier() else "value" if looks_like_a_date(name) else quoted(name)
    converted = first * Scope().number(factor, ())
    return (
        f"Write `scale: {{{key}: {factor}}}` if {first:.6g} stands for {converted:.6g}, "
        f"or `scale: {{{key}: 1}}` if your formulas are to get {first:.6g}"
    )


def scaled(column: Column, factor: float) -> Floats:
    """By the factor that `scale` gives it."""
    if not factor:
        raise InputError("must not be 0")
    if factor != 1 and column.factors:
        at = next(k for k, value in enumerate(column.values) if value or k == len(column.values) - 1)
        cell = f"the cell {quoted(text_of(column.cells[at]))}"
        if column.bare is not None:
            raise InputError("only some cells of this column have a unit, so no one factor fits; write them alike")
        if any(math.isclose(factor, own, rel_tol=1e-2) for own in column.factors):
            value = column.values[at]
            raise InputError(
                f"{cell} is read as {value:.6g} already, and this factor would make it {value * factor:.6g}; drop it"
            )
    return factor * column.values


def unscaled(
    sheet: Sheet,
    name: str,
    column: Column,
    heading: str,
    captions: Sequence[str],
    start: datetime | None,
    is_value: bool,
) -> Floats:
    """Of a column that `scale` does not name. With a `start`, arguments that stand for dates become years.

    Of the units in the `captions`, only those of time are taken to be an argument's.
    """
    is_time = OF_TIME.search(name)
    if start and is_time and not is_value and not column.factors and are_dates(column.values):
        days = [date_of_number(number, sheet.serial_zero) for number in column.values.tolist()]
        return np.array(years_from(start, list(filter(None, days))))
    if start and is_time and not is_value and not column.factors and column.values.min() >= _EARLIEST_YEAR:
        first = quoted(text_of(column.cells[0]))
        advice = f"Write dates in full, as 2027-01-31; or `scale: {{{name}: 1}}`, if it is a number"
        raise sheet.error(f"{name}: {first} may be a year or a month, and names no day. {advice}")
    doubt = None if is_time else _months_or_not(name, column, "mM" if is_value else "m")
    if doubt := doubt or _doubt_of(sheet, name, column, heading, captions if is_value or is_time else []):
        cause, factor = doubt
        raise sheet.error(f"{cause}. {scale_advice(name, column.values[column.bare or 0], factor)}")
    return column.values


def _months_or_not(name: str, column: Column, letters: str) -> tuple[str, str] | None:
    shown = text_of(column.cells[-1])
    if column.factors != {1 / 12} or not (letter := re.fullmatch(rf"[\d.,]+ ?([{letters}])", shown)):
        return None
    other, factor = ("metres", "12") if letter[1] == "m" else ("millions", "12e6")
    return f"{name}: {quoted(shown)} is read as months, and given in years; but it may be {other}", factor


def _doubt_of(sheet: Sheet, name: str, column: Column, heading: str, captions: Sequence[str]) -> tuple[str, str] | None:
    """Why its unit is not sure, in words; and the other factor that it may need."""
    if column.bare is None:
        return None
    is_named = name.casefold() in heading.casefold()  # a corner need not be, and may be nothing but a unit
    if found := factor_in(heading if is_named else f"{name} {heading}", name):
        return f"the column {quoted(heading)} has a unit, which your formulas may or may not convert", found
    cell = column.cells[column.bare]
    if isinstance(cell, WithUnit) and (found := _factor_among(_MULTIPLES | {"^k$": "1e3"}, cell.unit)):
        return f"{name}: the cells show a unit, as in {quoted(text_of(cell))}", found
    for caption in captions:
        if found := _factor_in_caption(caption, name):
            return f"it says {quoted(caption)}, which may be the unit of {name}", found
    if not sheet.knows_formats:
        return f"the formats of an .xlsb file cannot be read, and may give {name} a unit; best save it as .xlsx", "0.01"
    return None


def _factor_in_caption(caption: str, name: str) -> str | None:
    """A word such as `month` is a unit only after `in`, or in brackets."""
    stated = " ".join(re.findall(r"(?:\bin |[(\[]|\bunits?: ?)[^.;)\]]*", caption, re.IGNORECASE))
    if OF_TIME.search(name):
        return _factor_among(_TIMES, stated)
    share = SHARE_UNITS.search(caption)
    return _factor_among(_SHARES, share[0]) if share else _factor_among(_MULTIPLES, caption)


def are_dates(numbers: Floats) -> bool:
    return all(map(date_of_number, np.unique(numbers).tolist()))
