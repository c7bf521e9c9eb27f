"""The table that `hjbstop eval` prints."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic_core import to_json

from hjbstop.base.arrays import Floats, slices
from hjbstop.base.csv_text import as_text, write_csv
from hjbstop.base.errors import InputError
from hjbstop.base.spreadsheet import is_number
from hjbstop.expr.tree import Node
from hjbstop.results.queries import Queries
from hjbstop.solution.derivatives import coordinate_scope, evaluate_quantity, read_quantity
from hjbstop.solution.snapshots import Snapshots

_NEEDS_CARE = re.compile(r"""[^\w .\0]|\0\s""")


def evaluation_table(snapshots: Snapshots, every: Sequence[Queries], formulas: Sequence[str] = ()) -> Iterator[str]:
    """CSV, piece by piece: the coordinates, t, u, the controls, the `formulas` and the labels."""
    quantities = [read_quantity(text, ("--of",), coordinate_scope(snapshots.notation)) for text in formulas]
    found = [_evaluate(snapshots, queries, quantities) for queries in every]
    header = [*snapshots.notation.coordinates, "t", "u", *snapshots.notation.controls, *formulas]
    labels = [f"{name} (given)" if name in header else name for _, name in every[-1].labels]
    lines = (_lines(queries, values, len(labels)) for queries, values in zip(every, found, strict=True))
    return itertools.chain([write_csv([header + labels])], *lines)


def _evaluate(snapshots: Snapshots, queries: Queries, quantities: list[Node]) -> Floats:
    if fault := snapshots.first_fault(queries.points, queries.times):
        raise InputError(fault[1], place=queries.place(fault[0]))
    found = np.empty((len(queries.points), 1 + len(snapshots.notation.controls)))
    for span in slices(len(found), 2**14):
        found[span, 0], found[span, 1:] = snapshots.value_and_control(queries.points[span], queries.times[span])
    return np.column_stack([found, *(evaluate_quantity(node, snapshots, *queries[:2]) for node in quantities)])


def _lines(queries: Queries, found: Floats, labels: int) -> Iterator[str]:
    start = 0
    for chunk in queries.chunks or [None]:  # type: ignore[list-item]
        span = slice(start, start := start + len(chunk.numbers if chunk else found))
        columns = [_texts(column) for column in (*queries.points[span].T, queries.times[span], *found[span].T)]
        columns += [_labels(chunk.columns[k]) for k, _ in queries.labels] if chunk else [[""] * len(found)] * labels
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _texts(values: Floats) -> list[str]:
    """Every digit. This is ten times as fast as repr."""
    return to_json(values.tolist(), inf_nan_mode="constants")[1:-1].decode().split(",")


def _labels(column: str) -> list[str]:
    cells = column.split("\0")
    if not _NEEDS_CARE.search("\0" + column):
        return cells
    texts = {cell: cell.strip() if is_number(cell) else as_text(cell.strip()) for cell in set(cells)}
    texts = {
        cell: '"' + text.replace('"', '""') + '"' if re.search('[",\n]', text) else text for cell, text in texts.items()
    }
    return [texts[cell] for cell in cells]
