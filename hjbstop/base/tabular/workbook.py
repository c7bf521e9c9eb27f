"""The cells of one sheet of a workbook. Formulas are not run: their stored values are read."""

import io
import re
import zipfile
import zlib
from datetime import date, datetime
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import numpy as np
from numpy.typing import NDArray
from python_calamine import CalamineError, CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

from hjbstop.base.errors import InputError
from hjbstop.base.tabular.cells import Cell, Percentage, WithUnit
from hjbstop.base.tabular.number_formats import NOT_CALCULATED, Formats, formats_of
from hjbstop.base.text import choose

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ExpatError, ParseError, EOFError, LookupError, ValueError)
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')


class Worksheet(NamedTuple):
    cells: NDArray[np.object_]  # (rows, columns), from A1
    serial_zero: datetime
    knows_formats: bool


def read_worksheet(data: bytes, sheet: str | None) -> Worksheet:
    """`sheet` is a name, or the number of a visible tab. It may be left out if only one of those has anything in it."""
    try:
        formats = formats_of(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        found = {name: _cells(book, name, formats) for name in _candidates(book, sheet)}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"it is damaged, or no workbook: {error}") from None
    filled = [name for name, cells in found.items() if cells.size]
    if len(filled) > 1:
        raise InputError(f"it has several sheets: {', '.join(filled)}; name one with `sheet`")
    if not filled:
        raise InputError("no visible sheet has anything in it" if sheet is None else "the sheet is empty")
    return Worksheet(found[filled[0]], formats.serial_zero, formats.are_known)


def _candidates(book: CalamineWorkbook, sheet: str | None) -> list[str]:
    visible = [each for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
    if sheet is None:
        return [each.name for each in visible if each.typ == SheetTypeEnum.WorkSheet]
    if sheet in book.sheet_names:
        return [sheet]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(visible):
        return [visible[int(sheet) - 1].name]
    return [choose("sheet", sheet, [each.name for each in visible])]


def _cells(book: CalamineWorkbook, name: str, formats: Formats) -> NDArray[np.object_]:
    codes = formats.of_sheet(name)  # first, since it refuses a sheet that is too large to load
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    cells = np.asarray(np.frompyfunc(_cell, 1, 1)(np.array(rows, object, ndmin=2)))
    if places := codes.pop(NOT_CALCULATED, None):
        missing = np.maximum(np.max(places, axis=0) + 1 - cells.shape, 0)
        cells = np.pad(cells, [(0, count) for count in missing], constant_values="")
        cells[tuple(np.transpose(places))] = NOT_CALCULATED
    for code, places in codes.items():
        is_percentage, unit = _unit_of(code)
        for place in places if is_percentage or unit else ():
            if place[0] < len(cells) and place[1] < cells.shape[1] and isinstance(cells[place], float):
                cells[place] = Percentage(cells[place]) if is_percentage else _with_unit(cells[place], unit)
    return cells


def _cell(stored: Any) -> Cell:
    if isinstance(stored, float | date):
        return stored
    if type(stored) is int:
        return float(stored)
    return stored.value if isinstance(stored, CellError) else " ".join(str(stored).split())


def _with_unit(value: float, unit: str) -> WithUnit:
    cell = WithUnit(value)
    cell.unit = unit
    return cell


def _unit_of(code: str) -> tuple[bool, str]:
    """Whether the format shows a hundred times the number; and the unit that it writes beside the number itself."""
    positive = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', code)[0]
    pattern = _LITERAL.sub("", positive)
    if re.search(r",(?![#0?])", pattern):  # it shows thousands or millions, of a number that is stored in ones
        return False, ""
    text = "".join(quoted + escaped for quoted, escaped in _LITERAL.findall(positive)).strip(" ()[]-")
    return "%" in pattern, text if re.search(r"[^\W\d]|[%‰]", text) else ""
