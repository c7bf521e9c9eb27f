"""One sheet of a workbook, as the text of a CSV file. Formulas are not run: their stored values are read."""

import csv
import io
from datetime import date
from pathlib import Path

from hjbstop.base.errors import InputError
from hjbstop.base.text import choose

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
DELIMITER = "\t"


def workbook_text(path: Path, sheet: str | None) -> str:
    """`sheet` is a name, or a number that counts from 1. It may be left out if only one sheet has anything in it."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if sheet is None:
            names = [name for name in names if book.get_sheet_by_name(name).end] or names[:1]
            if len(names) > 1:
                raise InputError(f"it has several sheets: {', '.join(names)}; name one with `sheet`")
        elif sheet not in names and sheet.isdecimal() and 1 <= int(sheet) <= len(names):
            names = [names[int(sheet) - 1]]
        else:
            names = [sheet if sheet in names else choose("sheet", sheet, names)]
        rows = book.get_sheet_by_name(names[0]).to_python(skip_empty_area=False)
    except InputError as error:
        raise InputError(error.cause, place=str(path)) from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror or error}", place=str(path)) from None
    except (CalamineError, IndexError) as error:
        raise InputError(f"it is damaged, or no workbook: {error}", place=str(path)) from None
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=DELIMITER, lineterminator="\n").writerows(map(_text, row) for row in rows)
    return buffer.getvalue()


def _text(cell: object) -> str:
    """On one line, so that lines count as rows do."""
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).split())
