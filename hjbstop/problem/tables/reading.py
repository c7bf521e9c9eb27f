"""From the keys of a table to its function."""

import itertools
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.tabular.calendar import tenor_in
from hjbstop.base.tabular.published import PublishedSheet
from hjbstop.base.tabular.spreadsheet import Line, Sheet
from hjbstop.base.text import all_digits, choose, unknown
from hjbstop.expr.scope import Scope
from hjbstop.expr.table import TABLE_INTERPOLATIONS, Table
from hjbstop.problem.tables.layouts import read_points
from hjbstop.problem.tables.units import in_wanted_units

_KEYS = ("file", "sheet", "arguments", "value", "scale", "interpolation")


def read_table(spec: Mapping[str, Any], key: Key, start: datetime | None = None, folder: Path = Path()) -> Table:
    """Dates count from the `start`, and the file is relative to the `folder`."""
    for name in spec:
        if name not in _KEYS:
            raise InputError(unknown("key", name, _KEYS), (*key, name))
    if missing := [name for name in ("file", "arguments") if not spec.get(name)]:
        raise InputError("is required", (*key, missing[0]))
    with blame(*key, "interpolation"):
        interpolation = choose("interpolation", spec.get("interpolation", "linear"), TABLE_INTERPOLATIONS)
    arguments = [spec["arguments"]] if isinstance(spec["arguments"], str) else list(spec["arguments"])
    if not isinstance(scale := spec.get("scale", {}), Mapping):
        raise InputError("expected a factor for each column that is named, such as {yield: 0.01}", (*key, "scale"))
    factors = {str(name): Scope().number(factor, (*key, "scale", name)) for name, factor in scale.items()}
    with blame(*key):
        path = folder / str(spec["file"]).replace("\\", "/")
        sheet = PublishedSheet(path, None if spec.get("sheet") is None else str(spec["sheet"]), start)
        points = read_points(sheet, arguments, spec.get("value"))
        rows, has_value_unit = in_wanted_units(points, factors, start, sheet, key)
        axes, values = _on_grid(sheet, arguments, rows, points.lines)
    tenor_axes = [k for k, cell in enumerate(points.first_cells[:-1]) if tenor_in(cell) is not None]
    unitless_column = None if has_value_unit else points.names[-1]
    return Table(axes, values, interpolation, str(key[-1]), arguments, tenor_axes, unitless_column)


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
