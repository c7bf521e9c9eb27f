"""Functions given by a CSV file of their values on a grid."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.tabular.spreadsheet import Line, Sheet, is_number, named_columns
from hjbstop.base.text import all_digits, choose, plain_spelling, unknown
from hjbstop.expr.table import Table

TABLE_INTERPOLATIONS = ("linear", "previous")


def read_table(spec: Mapping[str, Any], key: Key, folder: Path = Path()) -> Table:
    for name in spec:
        if name not in (known := ("file", "arguments", "value", "interpolation")):
            raise InputError(unknown("key", name, known), (*key, name))
    if missing := [name for name in ("file", "arguments") if not spec.get(name)]:
        raise InputError("is required", (*key, missing[0]))
    with blame(*key, "interpolation"):
        interpolation = choose("interpolation", spec.get("interpolation", "linear"), TABLE_INTERPOLATIONS)
    arguments = [spec["arguments"]] if isinstance(spec["arguments"], str) else list(spec["arguments"])
    with blame(*key):
        sheet = Sheet(folder / str(spec["file"]).replace("\\", "/"))
        rows, lines = _long_rows(sheet, arguments, spec.get("value")) or _two_way_rows(
            sheet, arguments, spec.get("value")
        )
        return Table(*_on_grid(sheet, arguments, rows, lines), interpolation)


def _long_rows(sheet: Sheet, arguments: list[str], value: str | None) -> tuple[Floats, Ints] | None:
    """The arguments and the value of each point, and its line; None if no header names them."""
    names = [*arguments, *filter(None, [value])]
    header = next((line for line in sheet.lines if all(named_columns(line, name) for name in names)), None)
    if header is None or (value is None and sum(map(is_number, header.cells)) > 1):
        return None
    columns = {}
    for name in names:
        if len(found := named_columns(header, name)) > 1 or found[0] in columns:
            raise sheet.error(f"there are two columns named {name}, or it is asked for twice", header)
        columns[found[0]] = name
    if value is None:
        if len(others := {k: name for k, name in enumerate(header.cells) if name and k not in columns}) != 1:
            raise sheet.error("say which column is the `value`", header)
        columns |= others
    if not (chunks := list(sheet.chunks(header))):
        raise sheet.error("the table has no rows")
    return sheet.numbers(chunks, columns), np.concatenate([chunk.numbers for chunk in chunks])


def _two_way_rows(sheet: Sheet, arguments: list[str], value: str | None) -> tuple[Floats, Ints]:
    """The first argument runs down the side, unless the corner names the second first."""
    header = next((line for line in sheet.lines if any(map(is_number, line.cells[1:]))), None)
    if (
        len(arguments) != 2
        or header is None
        or is_number(header.cells[0])
        or not all(map(is_number, filter(None, header.cells[1:])))
    ):
        wanted = ", ".join([*arguments, value or "the value"])
        raise sheet.error(
            f"expected a header with the columns {wanted}" + ", or a two-way table" * (len(arguments) == 2)
        )
    top = [k for k, cell in enumerate(header.cells) if k and cell]
    lines = sheet.body(header)
    if not lines:
        raise sheet.error("the table has no rows")
    sheet.settle_decimal_mark([header, *lines], [0, *top])
    is_turned = plain_spelling(re.split(r"[\\/|,(]", header.cells[0])[0]) == plain_spelling(arguments[1])
    side, along = arguments[:: -1 if is_turned else 1]

    def point(line: Line, k: int) -> list[float]:
        place = [sheet.number(line, 0, side), sheet.number(header, k, along)]
        return [*place[:: -1 if is_turned else 1], sheet.number(line, k, f"{along} = {header.cells[k]}")]

    return np.array([point(line, k) for line in lines for k in top]), np.repeat(
        [line.number for line in lines], len(top)
    )


def _on_grid(sheet: Sheet, arguments: list[str], rows: Floats, lines: Ints) -> tuple[list[Floats], Floats]:
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in rows[:, :-1].T), strict=True)

    def describe(place: Sequence[int]) -> str:
        return ", ".join(
            f"{name} = {all_digits(axis[k])}" for name, axis, k in zip(arguments, axes, place, strict=True)
        )

    order = np.lexsort(places[::-1])
    found = np.column_stack(places)[order]
    if (twice := ~np.diff(found, axis=0).any(axis=1)).any():
        first, second = lines[order[twice.argmax() :][:2]]
        raise sheet.error(
            f"the point {describe(found[twice.argmax()])} is repeated from line {first}", Line(second, [])
        )
    shape = tuple(map(len, axes))
    if len(rows) < math.prod(shape):
        grid = itertools.product(*map(range, shape))
        missing = next(place for place, has in itertools.zip_longest(grid, map(tuple, found.tolist())) if place != has)
        raise sheet.error(f"there is no value for {describe(missing)}; a table needs every point of its grid")
    return list(axes), rows[order, -1].reshape(shape)
