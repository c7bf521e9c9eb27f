"""What calamine does not tell of a workbook: its cells' number formats, its first day, and how far a sheet reaches.

calamine sets memory aside for every cell up to the farthest, so that has to be known before it loads a sheet.
"""

import io
import posixpath
import re
import zipfile
from collections import defaultdict
from datetime import datetime
from functools import cache
from xml.etree import ElementTree
from xml.parsers import expat

from hjbstop.base import limits
from hjbstop.base.errors import InputError
from hjbstop.base.tabular.calendar import SERIAL_ZERO, SERIAL_ZERO_OF_1904

Codes = dict[str, list[tuple[int, int]]]  # for each format, as Excel writes it: the rows and columns of its cells

NOT_CALCULATED = "#NOT_CALCULATED!"  # in place of a format: a formula whose value was never stored
_XLS_MARK = bytes.fromhex("d0cf11e0")
_BUILT_IN_PERCENTAGES = {"9": "0%", "10": "0.00%"}


class Formats:
    """As it stands, that of an .xlsb file: no library reads those."""

    serial_zero = SERIAL_ZERO
    are_known = False

    def of_sheet(self, name: str) -> Codes:
        return {}


def formats_of(data: bytes) -> Formats:
    if data.startswith(_XLS_MARK):
        return _Xls(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(part.file_size for part in archive.infolist())
    limits.require_at_most(unpacked, limits.SHEET_BYTES, "bytes in the workbook, once it is unpacked")
    parts = archive.namelist()
    return _Xlsx(archive) if "xl/workbook.xml" in parts else _Ods(archive) if "content.xml" in parts else Formats()


class _Reach:
    """Of the cells of a sheet that have anything in them."""

    def __init__(self, sheet: str) -> None:
        self._sheet = sheet
        self._columns = 0

    def extend(self, row: int, column: int) -> None:
        self._columns = max(self._columns, column + 1)
        if (row + 1) * self._columns > limits.WORKBOOK_CELLS:
            raise InputError(
                f"with its cell {_letters_of(column)}{row + 1}, the sheet {self._sheet} spans "
                f"{(row + 1) * self._columns:,} cells, and the limit is {limits.WORKBOOK_CELLS:,}; "
                "delete any stray cell, or save a larger table as CSV"
            )


def _letters_of(column: int) -> str:
    return (_letters_of(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


@cache
def _column_of(letters: str) -> int:
    return sum(26**place * (ord(letter) - ord("A") + 1) for place, letter in enumerate(reversed(letters))) - 1


class _Xlsx(Formats):
    are_known = True

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        if any(each.get("date1904") in ("1", "true") for each in self._book.iterfind("{*}workbookPr")):
            self.serial_zero = SERIAL_ZERO_OF_1904
        has_styles = "xl/styles.xml" in archive.namelist()
        styles = ElementTree.fromstring(archive.read("xl/styles.xml") if has_styles else b"<none/>")
        own = {each.get("numFmtId"): each.get("formatCode") for each in styles.iterfind("{*}numFmts/{*}numFmt")}
        codes = [(_BUILT_IN_PERCENTAGES | own).get(each.get("numFmtId")) for each in styles.iterfind("{*}cellXfs/*")]
        self._code_of_style = {str(style): code for style, code in enumerate(codes) if code}

    def _part(self, name: str) -> str:
        sheet = next(each for each in self._book.iterfind("{*}sheets/*") if each.get("name") == name)
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        return posixpath.join("xl", {each.get("Id"): each.attrib["Target"] for each in links}[link]).lstrip("/")

    def of_sheet(self, name: str) -> Codes:
        codes: Codes = defaultdict(list)
        reach = _Reach(name)
        row = column = -1
        style = "0"
        is_text = False

        def has_a_value(_: str) -> None:
            codes[NOT_CALCULATED].pop()
            reader.CharacterDataHandler = None

        def start(tag: str, attributes: dict[str, str]) -> None:
            nonlocal row, column, style, is_text
            match tag.rpartition(":")[2]:
                case "c":
                    letters = attributes.get("r", "").rstrip("0123456789")
                    row = int(attributes["r"][len(letters) :]) - 1 if letters else row
                    column = _column_of(letters) if letters else column + 1
                    style = attributes.get("s", "0")
                    is_text = attributes.get("t") == "str"
                    reader.CharacterDataHandler = None
                case "f" if not is_text:
                    reach.extend(row, column)
                    codes[NOT_CALCULATED].append((row, column))
                case "v" | "is":
                    if codes[NOT_CALCULATED][-1:] == [(row, column)]:
                        reader.CharacterDataHandler = has_a_value
                    reach.extend(row, column)
                    if style in self._code_of_style:
                        codes[self._code_of_style[style]].append((row, column))
                case "row":
                    row = int(attributes.get("r", row + 2)) - 1
                    column = -1

        reader = expat.ParserCreate()
        reader.StartElementHandler = start
        with self._archive.open(self._part(name)) as file:
            reader.ParseFile(file)
        return codes


class _Ods(Formats):
    """Each cell has the text that it shows. calamine loads all sheets at once, so all are looked at."""

    are_known = True

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._codes: dict[str, Codes] = {}
        with archive.open("content.xml") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag.endswith("}null-date"):
                    self.serial_zero = datetime.fromisoformat(_attribute(element, "date-value", "1899-12-30"))
                elif element.tag.endswith("table:1.0}table"):
                    self._read(element)
                    element.clear()

    def _read(self, table: ElementTree.Element) -> None:
        name = _attribute(table, "name")
        codes = self._codes[name] = defaultdict(list)
        reach = _Reach(name)
        rows = range(0)
        for line in table.iterfind(".//{*}table-row"):
            rows = range(rows.stop, rows.stop + int(_attribute(line, "number-rows-repeated", "1")))
            columns = range(0)
            for cell in line:
                columns = range(columns.stop, columns.stop + int(_attribute(cell, "number-columns-repeated", "1")))
                if kind := _attribute(cell, "value-type"):
                    reach.extend(rows.stop - 1, columns.stop - 1)
                shown = "".join(text for part in cell.iterfind("{*}p") for text in part.itertext())
                unit = re.sub(r'[\d.,]+(E[-+]\d+)?|"', "", shown) if kind == "float" else ""
                if unit or kind == "percentage":
                    codes[f'0"{unit}"' if unit else "0%"] += [(row, column) for row in rows for column in columns]

    def of_sheet(self, name: str) -> Codes:
        return self._codes[name]


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    return next((value for key, value in element.attrib.items() if key.endswith("}" + name)), default)


class _Xls(Formats):
    """calamine loads all sheets at once, so all are looked at."""

    are_known = True

    def __init__(self, data: bytes) -> None:
        import xlrd

        try:
            book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        except Exception as error:  # a damaged file may make it raise anything at all
            raise ValueError(error) from None
        self.serial_zero = SERIAL_ZERO_OF_1904 if book.datemode else SERIAL_ZERO
        self._codes: dict[str, Codes] = defaultdict(lambda: defaultdict(list))
        for sheet in book.sheets():
            reach = _Reach(sheet.name)
            for row in range(sheet.nrows):
                for column, cell in enumerate(sheet.row(row)):
                    if cell.value != "":
                        reach.extend(row, column)
                        code = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
                        self._codes[sheet.name][code or ""].append((row, column))

    def of_sheet(self, name: str) -> Codes:
        return self._codes[name]
