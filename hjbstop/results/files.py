"""Finding and reading stored results."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hjbstop.base.arrays import Ints
from hjbstop.base.errors import InputError, log
from hjbstop.base.files import TABLES_FORMAT, note_input, require_known_format
from hjbstop.base.tabular.cells import text_of
from hjbstop.base.tabular.columns import Block, read_columns
from hjbstop.base.tabular.csv_text import from_text, without_controls
from hjbstop.base.tabular.sheet import Sheet
from hjbstop.base.text import quoted, read_text, unknown
from hjbstop.results.table import COLUMNS, Results, Row

TABLE = "convergence.csv"
LATEX = "convergence.tex"
MANIFEST = "run.json"
ANSWERS = "answers.csv"
FRONTIERS = "frontiers.csv"
COURSES = "paths.csv"
_OF_TEXT = ("study", "case", "failure")
_BLANKS = ("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none")
_PROBE_COLUMN = re.compile(r"(u|error|order|limit|best|uncertainty)\s*(\(.*\))", re.IGNORECASE | re.DOTALL)


def read_manifest(folder: Path) -> dict[str, Any]:
    """The folder's run.json, or nothing if it has none."""
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        manifest: dict[str, Any] = json.loads(read_text(path))
        require_known_format(manifest["format_version"], TABLES_FORMAT)
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except (ValueError, LookupError, TypeError):
        raise InputError("it is damaged, or not written by hjbstop; move it away", place=str(path)) from None
    if source := manifest.get("source"):  # a command that shows results must not write over what they came from
        for name in _files_in(manifest.get("spec")):
            note_input((folder / source).parent / name)
    return manifest


def _files_in(spec: object) -> Iterator[str]:
    for key, value in spec.items() if isinstance(spec, dict) else ():
        yield from [value] if key == "file" and isinstance(value, str) else _files_in(value)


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
    header = next((line for line in sheet.top if {"n", "h"} <= set(map(_column_name, line.texts))), None)
    if header is None:
        raise sheet.error("not a convergence table: no line has the columns n and h")
    names = {k: name for k, text in enumerate(header.texts) if (name := _column_name(text))}
    if len(set(names.values())) < len(names):
        raise sheet.error("two columns have the same name", header.row)
    sheet.require_rows(header, lines := sheet.rows_under(header))
    if _ends_in_totals(sheet, lines, next(k for k, name in names.items() if name == "n")):
        lines = sheet.without_totals(lines)
    manifest = read_manifest(path.parent) if path.name == TABLE else {}
    default = path.resolve().parent.name if path.name == TABLE else path.stem
    studies: dict[str, dict[tuple[Any, ...], Row]] = {}
    for line, row in _rows(sheet, lines, names).items():
        if row["n"] is None or (row["h"] is None and not row.get("failure")):
            raise sheet.error("n and h may not be empty", line)
        rows = studies.setdefault(row.pop("study", default), {})
        # Refinement in time repeats n, and a method that needs more steps than it is given repeats those too.
        if rows.setdefault((row["case"], row["n"], row.get("steps"), row.get("seconds")), row) is not row:
            raise sheet.error(f"there is a second row for n = {row['n']} of the case {quoted(row['case'])}", line)
    extras: dict[str, Any] = {
        name: {without_controls(case): entry for case, entry in manifest.get(name, {}).items()}
        for name in ("caveats", "histories", "notes", "asides", "swept")
    }
    extras |= {name: manifest.get(name, []) for name in ("frontiers", "courses")}
    return [Results(name, manifest.get("title", name), list(rows.values()), **extras) for name, rows in studies.items()]


def _ends_in_totals(sheet: Sheet, lines: Ints, n_column: int) -> bool:
    """Whether the last line says so, and its n is empty or the sum of those above."""
    *above, last = map(text_of, sheet.cells[lines, n_column])
    return (
        sheet.says_total(lines[-1])
        and len(above) > 1
        and (not last.isdecimal() or int(last) == sum(int(n) for n in above if n.isdecimal()))
    )


def _column_name(cell: str) -> str | None:
    if probe := _PROBE_COLUMN.fullmatch(cell):
        return probe[1].lower() + probe[2]
    return cell.lower() if cell.lower() in (*COLUMNS, "iterations", "study", "failure") else None


def _rows(sheet: Sheet, lines: Ints, names: Mapping[int, str]) -> dict[int, Row]:
    rows: dict[int, Row] = {line: {"case": ""} for line in lines.tolist()}
    blocks = []
    for k, name in names.items():
        for line, row in rows.items():
            row[name] = _special(text_of(sheet.cells[line, k]), name)
        if len(numeric := lines[[row[name] is ... for row in rows.values()]]):
            blocks.append(Block(name, numeric, k))
    for (name, read, _), column in zip(blocks, read_columns(sheet, blocks), strict=True):
        for line, value in zip(np.ravel(read).tolist(), column.values.tolist(), strict=True):
            is_count = name in ("n", "nodes", "steps", "iterations")
            if is_count and not value.is_integer():
                raise sheet.error(f"{name}: expected a whole number, not {quoted(value)}", line)
            rows[line][name] = int(value) if is_count else value
    return rows


def _special(text: str, name: str) -> Any:
    """The value of a cell that is not a finite number; or else an ellipsis."""
    if name in _OF_TEXT:
        return from_text(text)
    if text.lower() in _BLANKS:
        return None
    if name == "n" and re.fullmatch(r"\d+(x\d+)+", text.lower()):
        return text.lower()
    if text.lower() in ("inf", "-inf") and "(" in name:  # a probe from which the process cannot end
        return float(text)
    return ...
