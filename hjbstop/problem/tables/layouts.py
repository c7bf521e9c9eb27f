"""The three ways in which a sheet may hold a table: a row for each point, two ways, or a curve along one row."""

import re
from typing import NamedTuple

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.calendar import date_in, is_day_first, looks_like_a_date
from hjbstop.base.tabular.published import PublishedSheet, is_quantity
from hjbstop.base.tabular.spreadsheet import Line, named_columns
from hjbstop.base.text import listed, plain_spelling, quoted

_MOST_LISTED = 12  # names, in a message
SHARE_UNITS = re.compile(r"(?<!\d)(?<!\d )(%|\bper ?cent\w*|\bpct\b|\bbps?\b|\bbasis points?)", re.IGNORECASE)
_CORNER = re.compile(r"[\\/|,]| vs\.? | by ")


class Points(NamedTuple):
    rows: Floats  # (points, arguments + 1), with the value last
    lines: Ints  # of each in its file
    names: list[str]  # of those columns, as the spec has them
    headings: list[str]  # as the file has them, with any unit
    first_cells: list[str]  # of each, which may have a unit of their own, as 5% and 3M do
    captions: list[str]  # the text around the table, which may give the unit of its values


def read_points(sheet: PublishedSheet, arguments: list[str], value: str | None) -> Points:
    if found := _row_by_row(sheet, arguments, value):
        return found
    sheet.drop_margin()
    # Above the first line with data may be titles, of one cell or with a date in the second.
    headers = [line for line in sheet.lines if any(map(is_quantity, line.cells[1:]))]
    long = [line for line in headers if sum(map(is_quantity, line.cells)) > 1]
    # The same tenors may be given twice, as `months:` and as `years:`.
    named = [line for line in long if _bare_name(line.cells[0]) in map(plain_spelling, arguments)]
    header = next(iter(named or long or headers), None)
    if header and _is_mostly_data(header.cells[1:]) and not _has_names_above(sheet, header):
        if len(arguments) == 2 and not is_quantity(header.cells[0]):
            return _two_way(sheet, header, arguments, value)
        if len(arguments) == 1 and sum(map(is_quantity, header.cells)) > 1 + is_quantity(header.cells[0]):
            return _along_a_row(sheet, header, arguments[0], value)
    raise _no_header(sheet, arguments, value)


def _is_mostly_data(cells: list[str]) -> bool:
    """The others are then named as faults."""
    return 2 * sum(map(is_quantity, cells)) > sum(map(bool, cells))


def _has_names_above(sheet: PublishedSheet, line: Line) -> bool:
    """Then it is a first row of data, under a header that lacks a wanted column."""
    above = [each for each in sheet.lines if each.number < line.number][-1:]
    return is_quantity(line.cells[0]) and any(sum(map(bool, each.cells)) > 1 for each in above)


def _no_header(sheet: PublishedSheet, arguments: list[str], value: str | None) -> InputError:
    wanted = [*arguments, *filter(None, [value])]
    lines = [line for line in sheet.lines[:50] if not any(map(is_quantity, line.cells))]
    if not lines:
        other = {1: ", or a curve along one row", 2: ", or a two-way table"}.get(len(arguments), "")
        return sheet.error(f"expected a header with the columns {', '.join([*arguments, value or 'the value'])}{other}")
    header = max(
        lines, key=lambda line: (sum(bool(named_columns(line, n)) for n in wanted), sum(map(bool, line.cells)))
    )
    missing = [quoted(name) for name in wanted if not named_columns(header, name)]
    return sheet.error(f"there is no column {' or '.join(missing)}; the columns are {_some(header.cells)}", header)


def _some(cells: list[str]) -> str:
    names = list(map(quoted, filter(None, cells)))
    return listed(names[:_MOST_LISTED] + ["more"] * (len(names) > _MOST_LISTED))


def _row_by_row(sheet: PublishedSheet, arguments: list[str], value: str | None) -> Points | None:
    """None if no header names the columns."""
    names = [*arguments, *filter(None, [value])]
    header = next((line for line in sheet.lines if all(named_columns(line, name) for name in names)), None)
    if header is None or (value is None and sum(map(is_quantity, header.cells)) > 1):
        return None
    columns = {}
    for name in names:
        if len(found := named_columns(header, name)) > 1 or found[0] in columns:
            raise sheet.error(f"there are two columns named {name}, or it is asked for twice", header)
        columns[found[0]] = name
    if value is None:
        if len(others := {k: name for k, name in enumerate(header.cells) if name and k not in columns}) != 1:
            raise sheet.error(f"say which column is the `value`; the columns are {_some(header.cells)}", header)
        columns |= others
    headings = [header.cells[k] for k in columns]
    sheet.drop_footer(header, columns)
    captions = sheet.captions(header)
    if units := _row_of_units(sheet, header, list(columns)):
        headings = [f"{header.cells[k]} ({units.cells[k].strip('()[]')})" for k in columns]
        header = Line(units.number, header.cells)
    if not (chunks := list(sheet.chunks(header))):
        raise sheet.error("the table has no rows")
    sheet.settle_dates(
        cell for chunk in chunks for k in columns if _may_have_dates(chunk.columns[k]) for cell in chunk.cells(k)
    )
    lines = np.concatenate([chunk.numbers for chunk in chunks])
    return Points(
        sheet.numbers(chunks, columns),
        lines,
        list(columns.values()),
        headings,
        [chunks[0].line(0).cells[k] for k in columns],
        captions,
    )


def _may_have_dates(column: str) -> bool:
    return bool(re.search(r"\d[-/]\d", column))


def _row_of_units(sheet: PublishedSheet, header: Line, columns: list[int]) -> Line | None:
    """Just under the header, with no digit at the start of any cell that is read."""
    below = next((line for line in sheet.lines if line.number > header.number), None)
    if below is None or below.cells == header.cells or below.cells[0].startswith("#"):
        return None
    cells = below.cells + [""] * len(header.cells)
    has_data = any(is_quantity(cells[k]) and cells[k] != "1" for k in columns) or all(cells[k] == "1" for k in columns)
    return None if has_data else Line(below.number, cells)


def _body(sheet: PublishedSheet, header: Line, first: int) -> tuple[list[int], list[Line]]:
    """The columns from the `first` on that have a heading, and the lines under it."""
    top = [k for k, cell in enumerate(header.cells) if k >= first and cell]
    sheet.drop_footer(header, [0, *top])
    if not (lines := sheet.body(header)):
        raise sheet.error("the table has no rows")
    for k in range(first, top[-1]):
        if not header.cells[k] and any(line.cells[k] for line in lines):
            raise sheet.error(f"column {k + 1} has values, but its heading is an empty cell", header)
    sheet.settle_decimal_mark([header, *lines], [0, *top])
    sheet.settle_dates([*header.cells, *(line.cells[0] for line in lines)])
    return top, lines


def _two_way(sheet: PublishedSheet, header: Line, arguments: list[str], value: str | None) -> Points:
    """The first argument runs down the side, unless the corner names the second first."""
    top, lines = _body(sheet, header, 1)
    corner, captions = _corner(sheet, header, arguments)
    names = list(map(_bare_name, corner))
    is_turned = names[0] == plain_spelling(arguments[1]) or names[1] == plain_spelling(arguments[0])
    order = -1 if is_turned else 1
    side, along = arguments[::order]

    def point(line: Line, k: int) -> list[float]:
        place = [sheet.number(line, 0, side), sheet.number(header, k, along)]
        return [*place[::order], sheet.number(line, k, f"{along} = {header.cells[k]}")]

    rows = np.array([point(line, k) for line in lines for k in top])
    numbers = np.repeat([line.number for line in lines], len(top))
    first_cells = [*[lines[0].cells[0], header.cells[top[0]]][::order], lines[0].cells[top[0]]]
    return Points(rows, numbers, [*arguments, value or "value"], [*corner[::order], ""], first_cells, captions)


def _corner(sheet: PublishedSheet, header: Line, arguments: list[str]) -> tuple[list[str], list[str]]:
    """The headings of the side and of the top, and the captions. A corner such as `Vol (%)` is one of those."""
    cell = header.cells[0]
    first, second, *rest = [part.strip() for part in _CORNER.split(cell)] + ["", ""]
    names_two = len(arguments) == 2 and _bare_name(second) not in ("", "in", "percent")
    if SHARE_UNITS.search(cell) and not names_two and _bare_name(first) not in map(plain_spelling, arguments):
        return ["", ""], [cell, *sheet.captions(header)]
    return [first, second] if len(arguments) == 2 else [cell, ""], [*rest, *sheet.captions(header)]


def _bare_name(heading: str) -> str:
    return plain_spelling(re.split(r"[(\[%:]", heading)[0])


def _along_a_row(sheet: PublishedSheet, header: Line, argument: str, value: str | None) -> Points:
    """Of several rows, it is the one whose first cell is the `value`."""
    top, lines = _body(sheet, header, first := int(not is_quantity(header.cells[0])))
    if len(lines) > 1:
        labels = Line(0, [line.cells[0] if first else "" for line in lines])
        found = (named_columns(labels, value) or _rows_of_the_day(labels.cells, value)) if value else []
        if len(found) != 1:
            cause = f"there are {len(lines)} rows of values, so `value` must name one of them"
            cause += f", and {quoted(value)} names {len(found) or 'none'}" if value else ""
            raise sheet.error(cause + f"; they start with {_some(labels.cells)}" * first, header)
        lines = [lines[found[0]]]
    (line,) = lines
    rows = [[sheet.number(header, k, argument), sheet.number(line, k, f"{argument} = {header.cells[k]}")] for k in top]
    label = line.cells[0] if first and not looks_like_a_date(line.cells[0]) else ""
    corner, captions = _corner(sheet, header, [argument]) if first else ([""], sheet.captions(header))
    return Points(
        np.array(rows),
        np.full(len(top), line.number),
        [argument, value or label or "value"],
        [corner[0], label],
        [each.cells[top[0]] for each in (header, line)],
        captions,
    )


def _rows_of_the_day(labels: list[str], value: str) -> list[int]:
    """Those whose date is the `value`, however the two are written. If the labels leave it open, in either order."""
    day_first = is_day_first([*labels, value])
    orders = (True, False) if day_first is None else (day_first,)
    return [
        k
        for k, label in enumerate(labels)
        if any(date_in(value, order) and date_in(label, order) == date_in(value, order) for order in orders)
    ]
