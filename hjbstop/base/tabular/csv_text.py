"""Writing CSV in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Iterable

_FORMULA_START = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def without_controls(text: str) -> str:
    """Text that cannot steer the terminal of whoever prints the file."""
    return _CONTROL.sub("\ufffd", text)


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return without_controls(f"'{cell}" if _FORMULA_START.match(cell) else cell)


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA_START.match(cell[1:]) else cell


def write_csv(rows: Iterable[Iterable[object]]) -> str:
    """Numbers keep every digit, and None is an empty cell."""
    buffer = io.StringIO()
    lines = ([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(buffer, lineterminator="\n").writerows(lines)
    return buffer.getvalue()
