"""Finding and reading stored results."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hjbstop.base.errors import InputError, log
from hjbstop.base.format_version import require_known_format
from hjbstop.base.tabular.csv_text import from_text, without_controls
from hjbstop.base.tabular.spreadsheet import Line, Sheet, says_total
from hjbstop.base.text import quoted, read_text, unknown
from hjbstop.results.table import COLUMNS, Results, Row

TABLE = "convergence.csv"
LATEX = "convergence.tex"
MANIFEST = "run.json"
ANSWERS = "answers.csv"
FRONTIERS = "frontiers.csv"
_PROBE_COLUMN = re.compile(r"(u|error|limit|best|uncertainty)\s*(\(.*\))", re.IGNORECASE | re.DOTALL)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The folder's run.json, or nothing if it has none."""
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        manifest: dict[str, Any] = json.loads(read_text(path))
        require_known_format(manifest["format_version"])
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except (ValueError, LookupError, TypeError):
        raise InputError("it is damaged, or not written by hjbstop; move it away", place=str(path)) from None
    return manifest


def find_tables(path: Path) -> list[Path]:
    """A CSV file, a study's folder, or a folder of those."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError("there is no such file or folder", place=str(path))
    tables = [path / TABLE] if (path / TABLE).is_file() else sorted(path.glob(f"*/{TABLE}"))
    for folder in (path, *sorted(path.glob("*/"))):
        if not (folder / TABLE).exists() and (stored := len(list(folder.glob("levels/[!.]*.json")))):
            cause = (
                f"its run has not ended, and has stored {stored} level{'s' * (stored > 1)}; "
                "`hjbstop run SPEC --resume` goes on from there, and with `--levels K` tabulates the first K"
            )
            if not tables:
                raise InputError(cause, place=str(folder))
            log.warning("%s: %s", folder, cause)
    if not tables:
        raise InputError(
            f"there is no {TABLE} here or in the folders just below; `hjbstop run` writes one",
            place=str(path),
        )
    return tables


def find_solutions(path: Path, case: str | None = None) -> list[Path]:
    """A .npz file, or the solutions saved in a study's folder: all, or that of one case."""
    if not path.is_dir():
        return [path]
    files: dict[str, str] = read_manifest(path).get("solutions", {})
    if case is not None and files and case not in files:
        raise InputError(unknown("saved case", case, filter(None, files)), place=str(path))
    return [path / f"{Path(stem).name}.npz" for name, stem in files.items() if case in (None, name)]


def read_results(path: Path) -> list[Results]:
    """The studies in a CSV file: one, unless it has the column `study`."""
    sheet = Sheet(path)
    header = next((line for line in sheet.lines if {"n", "h"} <= set(map(_column_name, line.cells))), None)
    if header is None:
        raise sheet.error("not a convergence table: no line has the columns n and h")
    names = {k: name for k, cell in enumerate(header.cells) if (name := _column_name(cell))}
    if len(set(names.values())) < len(names):
        raise sheet.error("two columns have the same name", header)
    if not (lines := sheet.body(header)):
        raise sheet.error("the table has no rows")
    sheet.settle_decimal_mark(lines, (k for k, name in names.items() if name not in ("study", "case", "failure")))
    if _is_total(lines, next(k for k, name in names.items() if name == "n")):
        log.warning("%s:%d: left out a row of totals", path, lines.pop().number)
    manifest = read_manifest(path.parent) if path.name == TABLE else {}
    default = path.resolve().parent.name if path.name == TABLE else path.stem
    studies: dict[str, dict[tuple[str, Any], Row]] = {}
    for line in lines:
        row = {"case": "", **{name: _cell(sheet, line, k, name) for k, name in names.items()}}
        if row["n"] is None or (row["h"] is None and not row.get("failure")):
            raise sheet.error("n and h may not be empty", line)
        rows = studies.setdefault(row.pop("study", default), {})
        if rows.setdefault((row["case"], row["n"]), row) is not row:
            raise sheet.error(f"there is a second row for n = {row['n']} of the case {quoted(row['case'])}", line)
    extras: dict[str, Any] = {
        name: {without_controls(case): entry for case, entry in manifest.get(name, {}).items()}
        for name in ("caveats", "histories", "notes", "asides", "swept")
    }
    extras["frontiers"] = manifest.get("frontiers", [])
    return [Results(name, manifest.get("title", name), list(rows.values()), **extras) for name, rows in studies.items()]


def _is_total(lines: Sequence[Line], n_column: int) -> bool:
    """Whether the last line says so, and its n is empty or the sum of those above."""
    *above, last = (line.cells[n_column] for line in lines)
    return (
        says_total(lines[-1])
        and len(above) > 1
        and (not last.isdecimal() or int(last) == sum(int(n) for n in above if n.isdecimal()))
    )


def _column_name(cell: str) -> str | None:
    if probe := _PROBE_COLUMN.fullmatch(cell):
        return probe[1].lower() + probe[2]
    return cell.lower() if cell.lower() in (*COLUMNS, "study", "failure") else None


def _cell(sheet: Sheet, line: Line, column: int, name: str) -> Any:
    cell = line.cells[column]
    if name in ("study", "case", "failure"):
        return from_text(cell)
    if cell.lower() in ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"):
        return None
    if name == "n" and re.fullmatch(r"\d+(x\d+)+", cell.lower()):
        return cell.lower()
    if cell.lower() in ("inf", "-inf") and "(" in name:  # a probe from which the process cannot end
        return float(cell)
    value = sheet.number(line, column, name)
    if name not in ("n", "nodes", "steps"):
        return value
    if not value.is_integer():
        raise sheet.error(f"{name}: expected a whole number, not {quoted(cell)}", line)
    return int(value)
