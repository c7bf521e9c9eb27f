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
from hjbstop.results.queries import Queries
from hjbstop.solution.snapshots import Snapshots

_NEEDS_CARE = re.compile(r"""[^\w .\0]|\0\s""")


def evaluation_table(snapshots: Snapshots, every: Sequence[Queries]) -> Iterator[str]:
    """CSV, piece by piece: the coordinates, t, u, the controls and the labels. A fault is raised before any piece."""
    found = [_evaluate(snapshots, queries) for queries in every]
    header = [*snapshots.notation.coordinates, "t", "u", *snapshots.notation.controls]
    labels = [f"{name} (given)" if name in header else name for _, name in every[-1].labels]
    lines = (_lines(queries, values, len(labels)) for queries, values in zip(every, found, strict=True))
    return itertools.chain([write_csv([header + labels])], *lines)


def _evaluate(snapshots: Snapshots, queries: Queries) -> Floats:
    if fault := snapshots.first_fault(queries.points, queries.times):
        raise InputError(fault[1], place=queries.place(fault[0]))
    found = np.empty((len(queries.points), 1 + len(snapshots.notation.controls)))
    for span in slices(len(found), 2**14):
        found[span, 0], found[span, 1:] = snapshots.value_and_control(queries.points[span], queries.times[span])
    return found


def _lines(queries: Queries, found: Floats, labels: int) -> Iterator[str]:
    start = 0
    for chunk in queries.chunks or [None]:  # type: ignore[list-item]
        span = slice(start, start := start + len(chunk.numbers if chunk else found))
        columns = [_texts(column) for column in (*queries.points[span].T, queries.times[span], *found[span].T)]
        columns += [_labels(chunk.columns[k]) for k, _ in queries.labels] if chunk else [[""] * len(found)] * labels
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _texts(values: Floats) -> list[str]:
    """Every digit. This is ten times as fast as repr."""
    return to_json(values.tolist())[1:-1].decode().split(",")


def _labels(column: str) -> list[str]:
    cells = column.split("\0")
    if not _NEEDS_CARE.search("\0" + column):
        return cells
    texts = {cell: cell.strip() if is_number(cell) else as_text(cell.strip()) for cell in set(cells)}
    texts = {
        cell: '"' + text.replace('"', '""') + '"' if re.search('[",\n]', text) else text for cell, text in texts.items()
    }
    return [texts[cell] for cell in cells]
