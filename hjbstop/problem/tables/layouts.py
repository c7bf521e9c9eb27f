"""The ways in which a sheet may hold a table: a row for each point, two ways, or a curve along one row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Ints
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.calendar import date_in, is_day_first, looks_like_a_date
from hjbstop.base.tabular.cells import is_datum
from hjbstop.base.tabular.columns import Block
from hjbstop.base.tabular.sheet import Line, Sheet, named_columns
from hjbstop.base.text import listed, plain_spelling, quoted
from hjbstop.problem.tables.units import SHARE_UNITS

_MOST_LISTED = 12  # names, in a message
_CORNER = re.compile(r"[\\/|,]| vs\.? | by ")
_SURE_UNIT = re.compile(r"[(\[].*[)\]]|years?|months?|days?|hours?|seconds?|s|k?m|UTC|degrees?\w*", re.IGNORECASE)


class Layout(NamedTuple):
    """Where a table's arguments, and last its values, are. Their shapes broadcast to that of the values."""

    blocks: list[Block]  # each has its name in the spec
    headings: list[str]  # as the file has them, with any unit
    captions: list[str]  # the text around the table, which may give the unit of its values


def find_layout(sheet: Sheet, arguments: list[str], value: str | None) -> Layout:
    if found := _row_by_row(sheet, arguments, value):
        return found
    left = margin_of(sheet)
    lines = [Line(row, texts[left:]) for row, texts in sheet.top]
    # Above the first line with data may be titles, of one cell or with a date in the second.
    headers = [line for line in lines if any(map(is_datum, line.texts[1:]))]
    long = [line for line in headers if _has_data(line.texts, 2)]
    # The same tenors may be given twice, as `months:` and as `years:`.
    named = [line for line in long if _bare_name(line.texts[0]) in map(plain_spelling, arguments)]
    header = next(iter(named or long or headers), None)
    if header and _is_mostly_data(header.texts[1:]) and not _has_names_above(lines, header):
        has_corner = not is_datum(header.texts[0])
        if len(arguments) == 2 and has_corner:
            return _two_way(sheet, sheet.top[header.row], left, arguments, value)
        if len(arguments) == 1 and _has_data(header.texts[1:], 2):
            return _along_a_row(sheet, sheet.top[header.row], left, arguments[0], value)
    raise _no_header(sheet, arguments, value)


def margin_of(sheet: Sheet) -> int:
    """The number of empty columns to the left of the table. A title may stand in them."""
    rows = [texts for _, texts in sheet.top if sum(map(bool, texts)) > 1]
    return min((next(k for k, text in enumerate(texts) if text) for texts in rows), default=0)


def _has_data(texts: Sequence[str], count: int) -> bool:
    """In at least so many cells."""
    data = filter(is_datum, texts)
    return all(next(data, None) for _ in range(count))


def _is_mostly_data(texts: list[str]) -> bool:
    """The others are then named as faults."""
    return 2 * sum(map(is_datum, texts)) > sum(map(bool, texts))


def _has_names_above(lines: Sequence[Line], line: Line) -> bool:
    """Then it is a first row of data, under a header that lacks a wanted column."""
    return is_datum(line.texts[0]) and line.row > 0 and sum(map(bool, lines[line.row - 1].texts)) > 1


def _no_header(sheet: Sheet, arguments: list[str], value: str | None) -> InputError:
    wanted = [*arguments, *filter(None, [value])]
    lines = [line for line in sheet.top[:50] if not any(map(is_datum, line.texts))]
    if not lines:
        other = {1: ", or a curve along one row", 2: ", or a two-way table"}.get(len(arguments), "")
        return sheet.error(f"expected a header with the columns {', '.join([*arguments, value or 'the value'])}{other}")
    row, texts = max(
        lines, key=lambda line: (sum(bool(named_columns(line.texts, n)) for n in wanted), sum(map(bool, line.texts)))
    )
    missing = [quoted(name) for name in wanted if not named_columns(texts, name)]
    return sheet.error(f"there is no column {' or '.join(missing)}; the columns are {_some(texts)}", row)


def _some(texts: Sequence[str]) -> str:
    names = list(map(quoted, filter(None, texts)))
    return listed(names[:_MOST_LISTED] + ["more"] * (len(names) > _MOST_LISTED))


def rows_and_captions(sheet: Sheet, header: Line, columns: Sequence[int]) -> tuple[Ints, list[str]]:
    """The rows under the header, down to the last with data in these columns; and the text above and below them."""
    rows = sheet.rows_under(header)
    while len(rows):
        has_datum = list(map(is_datum, sheet.cells[rows[-1], columns]))
        if sheet.says_total(rows[-1]) and not all(has_datum):
            rows = sheet.without_totals(rows)
        elif any(has_datum):
            break
        else:
            rows = rows[:-1]
    sheet.require_rows(header, rows)
    around = [*range(header.row), *range(rows[-1] + 1, len(sheet.cells))]
    return rows, [" ".join(filter(None, sheet.line(row).texts)) for row in around]


def _row_by_row(sheet: Sheet, arguments: list[str], value: str | None) -> Layout | None:
    """None if no header names the columns."""
    names = [*arguments, *filter(None, [value])]
    header = next((line for line in sheet.top if all(named_columns(line.texts, name) for name in names)), None)
    if header is None or (value is None and _has_data(header.texts, 2)):
        return None
    columns = {}
    for name in names:
        if len(found := named_columns(header.texts, name)) > 1 or found[0] in columns:
            raise sheet.error(f"there are two columns named {name}, or it is asked for twice", header.row)
        columns[found[0]] = name
    if value is None:
        if len(others := {k: name for k, name in enumerate(header.texts) if name and k not in columns}) != 1:
            raise sheet.error(f"say which column is the `value`; the columns are {_some(header.texts)}", header.row)
        columns |= others
    rows, captions = rows_and_captions(sheet, header, list(columns))
    headings = [header.texts[k] for k in columns]
    below = sheet.line(rows[0]).texts
    if _are_units(units := [below[k] for k in columns]):
        headings = [f"{heading} ({unit.strip('()[]')})" for heading, unit in zip(headings, units, strict=True)]
        sheet.require_rows(header, rows := rows[1:])
    return Layout([Block(name, rows, k) for k, name in columns.items()], headings, captions)


def _are_units(texts: list[str]) -> bool:
    """1 is the unit of a pure number, but `Spot, 1` may be a point."""
    if "1" in texts and not any(_SURE_UNIT.fullmatch(text) and re.search(r"[^\W\d]", text) for text in texts[:-1]):
        return False
    return not any(is_datum(text.strip("()[]")) or re.match(r"[-+(]?\d", text) for text in texts if text != "1")


def _body(sheet: Sheet, header: Line, first: int) -> tuple[Ints, Ints, list[str]]:
    """The rows, the columns from the `first` on that have a heading, and the captions."""
    top = [k for k, text in enumerate(header.texts) if k >= first and text]
    rows, captions = rows_and_captions(sheet, header, [max(first - 1, 0), *top])
    for k in range(first, top[-1]):
        if not header.texts[k] and (sheet.cells[rows, k] != "").any():
            raise sheet.error(f"column {k + 1} has values, but its heading is an empty cell", header.row)
    return rows, np.array(top), captions


def _two_way(sheet: Sheet, header: Line, left: int, arguments: list[str], value: str | None) -> Layout:
    """The first argument runs down the side, unless the corner names the second first."""
    rows, top, captions = _body(sheet, header, left + 1)
    corner, remarks = _corner(header.texts[left], arguments)
    names = list(map(_bare_name, corner))
    is_turned = names[0] == plain_spelling(arguments[1]) or names[1] == plain_spelling(arguments[0])
    order = -1 if is_turned else 1
    side, along = arguments[::order]
    blocks = [Block(side, rows[:, None], left), Block(along, header.row, top)][::order]
    return Layout([*blocks, Block(value or "value", rows[:, None], top)], [*corner[::order], ""], remarks + captions)


def _corner(text: str, arguments: list[str]) -> tuple[list[str], list[str]]:
    """The headings of the side and of the top, and what else it says. `Vol (%)` is all of the latter."""
    first, second, *rest = [part.strip() for part in _CORNER.split(text)] + ["", ""]
    names_two = len(arguments) == 2 and _bare_name(second) not in ("", "in", "percent")
    if SHARE_UNITS.search(text) and not names_two and _bare_name(first) not in map(plain_spelling, arguments):
        return ["", ""], [text]
    return [first, second] if len(arguments) == 2 else [text, ""], rest


def _bare_name(heading: str) -> str:
    return plain_spelling(re.split(r"[(\[%:]", heading)[0])


def _along_a_row(sheet: Sheet, header: Line, left: int, argument: str, value: str | None) -> Layout:
    """Of several rows, it is the one whose first cell is the `value`."""
    has_labels = not is_datum(header.texts[left])
    rows, top, captions = _body(sheet, header, left + has_labels)
    labels = [sheet.line(row).texts[left] if has_labels else "" for row in rows]
    found = [0]
    if len(rows) > 1:
        found = (named_columns(labels, value) or _rows_of_the_day(labels, value)) if value else []
    if len(found) != 1:
        cause = f"there are {len(rows)} rows of values, so `value` must name one of them"
        cause += f", and {quoted(value)} names {len(found) or 'none'}" if value else ""
        raise sheet.error(f"{cause}; they start with {_some(labels)}" if has_labels else cause, header.row)
    label = "" if looks_like_a_date(labels[found[0]]) else labels[found[0]]
    corner, remarks = _corner(header.texts[left] if has_labels else "", [argument])
    blocks = [Block(argument, header.row, top), Block(value or label or "value", rows[found[0]], top)]
    return Layout(blocks, [corner[0], label], remarks + captions)


def _rows_of_the_day(labels: list[str], value: str) -> list[int]:
    """Those whose date is the `value`, however the two are written. If the labels leave it open, in either order."""
    day_first = is_day_first([*labels, value])
    days = {order: date_in(value, None, order) for order in ((True, False) if day_first is None else (day_first,))}
    near = next(filter(None, days.values()), None)
    return [
        k
        for k, label in enumerate(labels)
        if any(day and date_in(label, near, order) == day for order, day in days.items())
    ]
