"""Finding a square matrix in a sheet, perhaps with labels along its top and its side."""

import re

import numpy as np

from hjbstop.base.tabular.cells import is_datum
from hjbstop.base.tabular.columns import Block
from hjbstop.base.tabular.sheet import Line, Sheet
from hjbstop.base.text import plain_spelling, quoted
from hjbstop.problem.tables.layouts import Layout, margin_of, rows_and_captions


def find_matrix(sheet: Sheet) -> Layout:
    """Labels that are numbers are told from entries by the corner, which is then no number.

    A rate is from its row to its column, unless the corner says `to/from`.
    """
    wide = [line for line in sheet.top if sum(map(bool, line.texts)) > 1]
    if not any(is_datum(text) for line in wide for text in line.texts):
        raise sheet.error("expected a square matrix of numbers, with a row for each regime")
    left = margin_of(sheet)
    first = next(line for line in wide if sum(map(is_datum, line.texts)) > 1 or line is wide[-1])
    right = max(k for k, text in enumerate(first.texts) if text)
    has_side = not is_datum(first.texts[left])
    columns = np.arange(left + has_side, right + 1)
    rows, captions = rows_and_captions(sheet, Line(first.row - 1, ["rate"] * (right + 1)), columns.tolist())
    labels = sheet.line(first.row - 1).texts if first.row else []
    if has_side and len(rows) == len(columns) + 1:
        labels = first.texts
        rows = rows[1:]
    last = [line.row for line in wide if line.row > rows[-1]]
    if len(rows) + len(last) == len(columns):  # they have no number, and their cells are then named as faults
        rows = np.append(rows, last).astype(int)
    if len(rows) != len(columns):
        raise sheet.error(f"expected a square matrix, but there are {len(rows)} rows of {len(columns)} entries")
    top = [plain_spelling(labels[k]) for k in columns] if labels else []
    side = [plain_spelling(sheet.line(row).texts[left]) for row in rows] if has_side else []
    if set(top) == set(side) and len(set(top)) == len(top):  # so each column goes with the row of its name
        columns = columns[[top.index(label) for label in side]] if top else columns
    elif wrong := [k for k, label in enumerate(side) if label in top and top[k] != label]:
        raise sheet.error(f"{quoted(sheet.line(rows[wrong[0]]).texts[left])} is not in the same place along the top")
    is_turned = has_side and labels and re.match(r"to\b.*\bfrom\b", labels[left], re.IGNORECASE)
    block = Block("value", rows, columns[:, None]) if is_turned else Block("value", rows[:, None], columns)
    return Layout([block], [""], [" ".join(filter(None, labels)), *captions])
