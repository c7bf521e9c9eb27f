"""The units of a table's columns. One in a heading is pointed out and never converted: a spec may do that itself."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, blame, format_key, log
from hjbstop.base.tabular.calendar import SERIALS, date_of_serial, looks_like_a_date, years_from
from hjbstop.base.tabular.published import has_unit
from hjbstop.base.tabular.spreadsheet import Line, Sheet, named_columns
from hjbstop.base.text import quoted, unknown
from hjbstop.problem.tables.layouts import SHARE_UNITS, Points

# The factor to fractions, to years and to ones, by what follows the name in a heading.
_FACTORS = {
    r"%|per ?cent\w*|pct": "0.01",
    r"bps?|basis points?": "0.0001",
    r"months?|mos?|mths?": "1/12",
    r"weeks?|wks?": "7/365",
    r"days?": "1/365",
    r"thousands?|'?000s?": "1e3",
    r"millions?": "1e6",
    r"billions?": "1e9",
}
_OF_TIME = re.compile(r"^t$|time|date|day|expir|matur", re.IGNORECASE)


def in_wanted_units(
    points: Points, factors: Mapping[str, float], start: datetime | None, sheet: Sheet, key: Key
) -> tuple[Floats, bool]:
    """The rows, times the factors of `scale`; and whether the unit of the values is known, or has been asked for.

    With a `start`, times that are a spreadsheet's serials become years.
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
        if start and k < last and _OF_TIME.search(name) and are_serials(rows[:, k]):
            rows[:, k] = [years_from(start, date_of_serial(serial)) for serial in rows[:, k].tolist()]
        elif has_unit(points.first_cells[k]):
            continue
        elif unit := _written_unit(heading, points.captions if k == last else []):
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


def _written_unit(heading: str, captions: Sequence[str]) -> tuple[str, str] | None:
    """Where it was seen, in words, and its factor. Of the units in a caption, only shares are surely the values'."""
    if factor := _factor_for(heading):
        return f"the column {quoted(heading)} is read as it stands", factor
    for caption in captions:
        if (unit := SHARE_UNITS.search(caption)) and (factor := _factor_for(f"in {unit[0]}")):
            return f"it says {quoted(caption)}, but the column of values is read as it stands", factor
    return None


def are_serials(times: Floats) -> bool:
    return bool(np.all((SERIALS[0] <= times) & (times <= SERIALS[1])))


def _factor_for(heading: str) -> str | None:
    unit = re.split(r"[(\[,_ ]", heading.replace("%", " %"), maxsplit=1)[1:]
    for words, factor in _FACTORS.items():
        if unit and re.search(rf"(?<![a-z/])(?<!per )({words})(?![a-z]|-1)", unit[0], re.IGNORECASE):
            return factor
    return None
