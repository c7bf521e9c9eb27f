"""The units of a table's columns. One in a heading is pointed out and never converted: a spec may do that itself."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, blame, format_key, log
from hjbstop.base.tabular.calendar import date_of_number, looks_like_a_date, years_from
from hjbstop.base.tabular.published import has_unit
from hjbstop.base.tabular.spreadsheet import Line, Sheet, named_columns
from hjbstop.base.text import quoted, unknown
from hjbstop.problem.tables.layouts import SHARE_UNITS, Points

_NO_COUNT = r"(?<!\d)(?<!\d[- ])"  # a 3-month rate is not in months
# The factor to fractions, to years and to ones, by what follows the name in a heading.
_FACTORS = {
    r"%|per ?cent\w*|pct": "0.01",
    r"bps?|basis points?": "0.0001",
    rf"{_NO_COUNT}(months?|mos?|mths?)": "1/12",
    rf"{_NO_COUNT}(weeks?|wks?)": "7/365",
    rf"{_NO_COUNT}days?": "1/365",
    r"thousands?|'?000s?": "1e3",
    r"millions?": "1e6",
    r"billions?": "1e9",
}
_OF_TIME = re.compile(r"^t$|time|date|day|expir|matur|deliver|settle|tenor|term|period|month", re.IGNORECASE)
_METRES_OR_MONTHS = re.compile(r"[\d.,]+ ?m")


def in_wanted_units(
    points: Points, factors: Mapping[str, float], start: datetime | None, sheet: Sheet, key: Key
) -> tuple[Floats, bool]:
    """The rows, times the factors of `scale`; and whether the unit of the values is known, or has been asked for.

    With a `start`, numbers that stand for dates become years.
    """
    rows = points.rows.copy()
    scaled = set()
    for name, factor in factors.items():
        with blame(*key, "scale", name):
            scaled.add(column := _column_named(points, name))
            if not factor:
                raise InputError("must not be 0")
        rows[:, column] *= factor
    last = len(points.names) - 1
    has_value_unit = last in scaled or has_unit(points.first_cells[last])
    for k, (name, heading) in enumerate(zip(points.names, points.headings, strict=True)):
        if k in scaled:
            continue
        if start and k < last and _OF_TIME.search(name) and are_dates(rows[:, k]):
            rows[:, k] = [years_from(start, day) for day in filter(None, map(date_of_number, rows[:, k].tolist()))]
        elif _METRES_OR_MONTHS.fullmatch(cell := points.first_cells[k]) and not _OF_TIME.search(name):
            what = f"{quoted(cell)} is read as months and given in years; it may be metres"
            log.warning("%s: %s. %s", sheet.path, what, scale_advice(name, "12", key))
        elif has_unit(points.first_cells[k]):
            continue
        elif unit := _written_unit(name, heading, points.captions if k == last else []):
            what, written = unit
            log.warning("%s: %s. %s", sheet.path, what, scale_advice(name, written, key))
            has_value_unit |= k == last
    return rows, has_value_unit


def scale_advice(column: str, factor: str, key: Key) -> str:
    name = column if column.isidentifier() else "value" if looks_like_a_date(column) else quoted(column)
    return (
        f"To convert it, write `scale: {{{name}: {factor}}}` under {format_key(key)}; "
        "if it is right as it is, or your formulas convert it, write a factor of 1 to end this warning"
    )


def _column_named(points: Points, name: str) -> int:
    """The last one also goes by `value`."""
    for names in (points.names, points.headings, [""] * (len(points.names) - 1) + ["value"]):
        if found := named_columns(Line(0, names), name):
            return found[0]
    raise InputError(unknown("column", name, dict.fromkeys([*points.names, "value"])))


def _written_unit(name: str, heading: str, captions: Sequence[str]) -> tuple[str, str] | None:
    """Where it was seen, in words, and its factor. Of the units in a caption, only shares are surely the values'."""
    is_named = name.casefold() in heading.casefold()  # a corner need not be, and may be nothing but a unit
    if factor := _factor_for(heading if is_named else f"{name} {heading}"):
        return f"the column {quoted(heading)} is read as it stands", factor
    for caption in captions:
        if (unit := SHARE_UNITS.search(caption)) and (factor := _factor_for(f"in {unit[0]}")):
            return f"it says {quoted(caption)}, but the column of values is read as it stands", factor
    return None


def are_dates(numbers: Floats) -> bool:
    return all(map(date_of_number, np.unique(numbers).tolist()))


def _factor_for(heading: str) -> str | None:
    unit = re.split(r"[(\[,_ ]", heading.replace("%", " %"), maxsplit=1)[1:]
    for words, factor in _FACTORS.items():
        if unit and re.search(rf"(?<![a-z/])(?<!per )({words})(?![a-z]|-1)", unit[0], re.IGNORECASE):
            return factor
    return None
