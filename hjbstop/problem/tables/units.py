"""The units of a table's columns. One in a heading is pointed out and never converted: a spec may do that itself."""

import re
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from hjbstop.base.arrays import Floats
from hjbstop.base.errors import InputError, Key, format_key, log
from hjbstop.base.tabular.calendar import SERIALS, date_of_serial, years_from
from hjbstop.base.tabular.spreadsheet import Line, Sheet, named_columns
from hjbstop.base.text import quoted, unknown
from hjbstop.problem.tables.layouts import Points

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
) -> Floats:
    """The rows, times the factors of `scale`. With a `start`, times that are a spreadsheet's serials become years."""
    rows = points.rows.copy()
    scaled = set()
    for name, factor in factors.items():
        found = named_columns(Line(0, points.names), name) or named_columns(Line(0, points.headings), name)
        if not found:
            raise InputError(unknown("column", name, points.names), (*key, "scale", name))
        if not factor:
            raise InputError("must not be 0", (*key, "scale", name))
        rows[:, found[0]] *= factor
        scaled.add(found[0])
    for k, (name, heading) in enumerate(zip(points.names, points.headings, strict=True)):
        if k in scaled:
            continue
        if start and k < len(points.names) - 1 and _OF_TIME.search(name) and are_serials(rows[:, k]):
            rows[:, k] = [years_from(start, date_of_serial(serial)) for serial in rows[:, k].tolist()]
        elif (written := _factor_for(heading)) and not points.has_own_units[k]:
            log.warning(
                "%s: the column %s is read as it stands. To convert it, write `scale: {%s: %s}` under %s; "
                "if your formulas convert it already, write a factor of 1 to end this warning",
                *(sheet.path, quoted(heading), _as_a_key(name), written, format_key(key)),
            )
    return rows


def are_serials(times: Floats) -> bool:
    return bool(np.all((SERIALS[0] <= times) & (times <= SERIALS[1])))


def _factor_for(heading: str) -> str | None:
    unit = re.split(r"[(\[,_ ]", heading.replace("%", " %"), maxsplit=1)[1:]
    for words, factor in _FACTORS.items():
        if unit and re.search(rf"(?<![a-z/])(?<!per )({words})(?![a-z]|-1)", unit[0], re.IGNORECASE):
            return factor
    return None


def _as_a_key(name: str) -> str:
    return name if name.isidentifier() else quoted(name)
