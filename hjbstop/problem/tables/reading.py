"""From the keys of a table to its function, and from those of a file of rates to their matrix."""

import itertools
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Floats, Ints
from hjbstop.base.errors import InputError, Key, blame
from hjbstop.base.tabular.columns import Column, read_columns
from hjbstop.base.tabular.sheet import Sheet, named_columns
from hjbstop.base.text import all_digits, choose, unknown
from hjbstop.expr.scope import Scope
from hjbstop.expr.tables.table import CONTINUATIONS, TABLE_INTERPOLATIONS, Table
from hjbstop.problem.tables.layouts import Layout, find_layout
from hjbstop.problem.tables.matrix import find_matrix
from hjbstop.problem.tables.units import OF_TIME, scaled, unscaled

_OF_A_FILE = ("file", "sheet", "scale")
_OF_A_TABLE = (*_OF_A_FILE, "arguments", "value", "interpolation", "outside")


def read_table(spec: Mapping[str, Any], key: Key, start: datetime | None = None, folder: Path = Path()) -> Table:
    """Dates count from the `start`, and the file is relative to the `folder`."""
    _require_keys(spec, key, _OF_A_TABLE, required=("file", "arguments"))
    with blame(*key, "interpolation"):
        interpolation = choose("interpolation", spec.get("interpolation", "linear"), TABLE_INTERPOLATIONS)
    with blame(*key, "outside"):
        outside = choose("continuation", spec["outside"], CONTINUATIONS) if spec.get("outside") else None
        if outside == "linear" and interpolation == "previous":
            raise InputError("steps have no slope with which to go on; use `constant`")
    arguments = [spec["arguments"]] if isinstance(spec["arguments"], str) else list(spec["arguments"])
    if not isinstance(scale := spec.get("scale") or {}, Mapping):
        raise InputError("expected a factor for each column that is named, such as {yield: 0.01}", (*key, "scale"))
    with blame(*key):
        sheet = _sheet_of(spec, folder)
        layout = find_layout(sheet, arguments, spec.get("value"))
        columns = read_columns(sheet, layout.blocks, start)
        factors = _factors(layout, scale, key)
        *places, values = _in_wanted_units(sheet, layout, columns, factors, start, key)
        axes, grid = _on_grid(sheet, layout, places, values)
    of_time = [k for k, name in enumerate(arguments) if OF_TIME.search(name) or columns[k].factors - {0.01}]
    has_unit = len(arguments) in factors or columns[-1].bare is None
    unitless_column = None if has_unit else layout.blocks[-1].name
    return Table(axes, grid, interpolation, str(key[-1]), outside, arguments, of_time, unitless_column)


def read_rates(spec: Mapping[str, Any], key: Key, folder: Path = Path()) -> list[list[float]]:
    """A square matrix. Its `scale` is one factor."""
    _require_keys(spec, key, _OF_A_FILE, required=("file",))
    with blame(*key):
        sheet = _sheet_of(spec, folder)
        layout = find_matrix(sheet)
        scale = spec.get("scale")
        factors = _factors(layout, scale if isinstance(scale, Mapping) else {"value": scale} if scale else {}, key)
        (rates,) = _in_wanted_units(sheet, layout, read_columns(sheet, layout.blocks), factors, None, key)
    return list(rates.reshape(len(rates), -1).tolist())


def _require_keys(spec: Mapping[str, Any], key: Key, known: Sequence[str], required: Sequence[str]) -> None:
    for name in spec:
        if name not in known:
            raise InputError(unknown("key", name, known), (*key, name))
    if missing := [name for name in required if not spec.get(name)]:
        raise InputError("is required", (*key, missing[0]))


def _sheet_of(spec: Mapping[str, Any], folder: Path) -> Sheet:
    path = folder / str(spec["file"]).replace("\\", "/")
    return Sheet(path, None if spec.get("sheet") is None else str(spec["sheet"]))


def _factors(layout: Layout, scale: Mapping[str, Any], key: Key) -> dict[int, tuple[str, float]]:
    """By the number of a block: its name in `scale`, and its factor. The last block also goes by `value`."""
    own_names = [block.name for block in layout.blocks]
    spellings = own_names, layout.headings, [""] * (len(own_names) - 1) + ["value"]
    factors = {}
    for name, factor in scale.items():
        if not (found := [k for names in spellings for k in named_columns(names, str(name))]):
            raise InputError(unknown("column", str(name), dict.fromkeys([*own_names, "value"])), (*key, "scale", name))
        factors[found[0]] = name, Scope().number(factor, (*key, "scale", name))
    return factors


def _in_wanted_units(
    sheet: Sheet,
    layout: Layout,
    columns: Sequence[Column],
    factors: Mapping[int, tuple[str, float]],
    start: datetime | None,
    key: Key,
) -> list[Floats]:
    """Each in the shape of its block."""
    found = []
    for k, (block, heading, column) in enumerate(zip(layout.blocks, layout.headings, columns, strict=True)):
        if k in factors:
            with blame(*key, "scale", factors[k][0]):
                values = scaled(column, factors[k][1])
        else:
            values = unscaled(sheet, block.name, column, heading, layout.captions, start, k == len(columns) - 1)
        found.append(values.reshape(np.broadcast(block.rows, block.columns).shape))
    return found


def _on_grid(sheet: Sheet, layout: Layout, places: Sequence[Floats], values: Floats) -> tuple[list[Floats], Floats]:
    rows = np.broadcast_to(layout.blocks[-1].rows, values.shape).ravel()
    coordinates = [np.broadcast_to(each, values.shape).ravel() for each in places]
    if len(places) == 1 and (order := _order_with_jumps(coordinates[0])) is not None:
        return [coordinates[0][order]], values[order]
    axes, indices = zip(*(np.unique(each, return_inverse=True) for each in coordinates), strict=True)

    def describe(place: Sequence[int]) -> str:
        named = zip(layout.blocks, axes, place, strict=False)
        return ", ".join(f"{block.name} = {all_digits(axis[k])}" for block, axis, k in named)

    order = np.lexsort(indices[::-1])
    found = np.column_stack(indices)[order]
    if (twice := ~np.diff(found, axis=0).any(axis=1)).any():
        first, second = rows[order[twice.argmax() :][:2]]
        cause = f"the point {describe(found[twice.argmax()])} is repeated from line {sheet.numbers[first]}"
        advice = "; for a jump, keep all points in order and list that one twice" if len(axes) == 1 else ""
        raise sheet.error(cause + advice, second)
    shape = tuple(map(len, axes))
    if len(found) < math.prod(shape):
        grid = itertools.product(*map(range, shape))
        missing = next(place for place, has in itertools.zip_longest(grid, map(tuple, found.tolist())) if place != has)
        raise sheet.error(f"there is no value for {describe(missing)}; a table needs every point of its grid")
    return list(axes), values.ravel()[order].reshape(shape)


def _order_with_jumps(ticks: Floats) -> Ints | None:
    """That in which they rise, if they are in either order and none is there three times."""
    for order in (np.arange(len(ticks)), np.arange(len(ticks))[::-1]):
        steps = np.diff(ticks[order])
        if steps.any() and (steps >= 0).all() and (steps[1:] + steps[:-1]).all():
            return order
    return None
