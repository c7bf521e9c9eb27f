"""Workbooks: their typed cells, number formats, hidden sheets and limits."""

import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from hjbstop import InputError
from hjbstop.base import limits
from hjbstop.problem.tables.reading import read_table

HEADER = ["tenor", "yield"]


def write_xlsx(path, rows):
    """A cell is a value, or a value with its number format and the text that it shows."""
    book = openpyxl.Workbook()
    for i, row in enumerate(rows, 1):
        for j, cell in enumerate(row, 1):
            own = book.active.cell(i, j, cell[0] if isinstance(cell, tuple) else cell)
            own.number_format = cell[1] if isinstance(cell, tuple) else own.number_format
    book.save(path)


def write_xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet")
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value, code, _ = cell if isinstance(cell, tuple) else (cell, "General", "")
            sheet.write(i, j, value, xlwt.easyxf(num_format_str=code))
    book.save(path)


def write_ods(path, rows, gap=0):
    book = opendocument.OpenDocumentSpreadsheet()
    book.spreadsheet.addElement(sheet := table.Table(name="Sheet"))
    for row in rows:
        if gap and row is rows[-1]:
            sheet.addElement(empty := table.TableRow(numberrowsrepeated=gap))
            empty.addElement(table.TableCell())
        sheet.addElement(line := table.TableRow())
        for cell in row:
            value, code, shown = cell if isinstance(cell, tuple) else (cell, "", str(cell))
            typed = {"valuetype": "percentage" if code.endswith("0%") else "float", "value": value}
            line.addElement(own := table.TableCell(**{"valuetype": "string"} if isinstance(value, str) else typed))
            own.addElement(text.P(text=shown))
    book.save(path)


WRITERS = {".xlsx": write_xlsx, ".xls": write_xls, ".ods": write_ods}


def read(path, start=None, **keys):
    return read_table({"file": path, "arguments": ["tenor"], "value": "yield"} | keys, ("tables", "zero"), start)


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(rows):
        WRITERS[request.param](path := tmp_path / f"curve{request.param}", rows)
        return path

    return save


def test_a_percentage_is_the_number_that_is_stored(saved):
    path = saved([["tenor", "yield (%)"], [1, (0.0544, "0.00%", "5.44%")], [2, (0.05, "0.0%", "5.0%")]])
    assert read(path).values.tolist() == [0.0544, 0.05]
    with pytest.raises(InputError, match=r"'5.44%' is read as 0.0544 already"):
        read(path, scale={"yield": 0.01})


def test_a_unit_that_a_format_shows_counts_as_if_typed(saved):
    rows = [[(6, '0"M"', "6M"), (5.44, '0.00"%"', "5.44%")], [(2, r"0\Y", "2Y"), (25, '0" bp"', "25 bp")]]
    curve = read(saved([HEADER, *rows]))
    assert [*curve.axes[0], *curve.values] == pytest.approx([0.5, 2, 0.0544, 0.0025])
    assert read(saved([HEADER, [1, (7.5, '0.00" €"', "7.50 €")]])).values == [7.5]
    with pytest.raises(InputError, match=r"scale: {yield: 1e3}` if 7 stands for 7000"):
        read(saved([HEADER, [1, (7, '0"k"', "7k")]]))


def test_numbers_stay_numbers_beside_a_text(saved):
    assert read(saved([HEADER, [1, 4.125], [2, "4,25"], [3, 4.375]])).values.tolist() == [4.125, 4.25, 4.375]
    with pytest.raises(InputError, match="the comma in '4,250' may mark decimals or thousands"):
        read(saved([HEADER, [1, 4.125], [2, "4,250"]]))


@pytest.mark.parametrize("share", [0, 0.3])
def test_a_damaged_workbook_is_called_so(saved, share):
    data = (path := saved([HEADER, [1, 2]])).read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="it is damaged"):
        read(path)


def test_a_format_that_shows_millions_leaves_the_number_alone(tmp_path):
    write_xlsx(path := tmp_path / "a.xlsx", [HEADER, [1, (3e6, '0.0,,"M"', "3.0M")]])
    assert read(path).values == [3e6]


@pytest.mark.parametrize("row", [1, 2, 3])
@pytest.mark.parametrize("cells", [["#N/A", "#N/A"], [1, "#REF!"]])
def test_an_error_cell_is_named(tmp_path, row, cells):
    rows = [HEADER, [2, 0.1], [3, 0.2]]
    write_xlsx(path := tmp_path / "a.xlsx", [*rows[:row], cells, *rows[row:]])
    with pytest.raises(InputError, match=f"xlsx:{row + 1}: .*not '{cells[1]}'"):
        read(path)


def test_a_number_that_became_a_date_is_refused(tmp_path):
    write_xlsx(path := tmp_path / "a.xlsx", [HEADER, [1, 1.4], [2, date(2027, 5, 1)]])
    with pytest.raises(InputError, match="is a bare number, unlike '2027-05-01'"):
        read(path, datetime(2027, 1, 1))


def test_a_date_that_no_calendar_has_is_no_crash(tmp_path):
    write_xlsx(path := tmp_path / "a.xlsx", [HEADER, [date(2027, 5, 1), 1], [(9e6, "yyyy-mm-dd", ""), 2]])
    with pytest.raises(InputError):
        read(path, datetime(2027, 1, 1))


def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("Today"), 5)):
        sheet.append(HEADER)
        sheet.append([1, value])
    book.active = 1
    book["Sheet"].sheet_state = "hidden"
    book.save(path := tmp_path / "a.xlsx")
    assert [read(path, sheet=sheet).values[0] for sheet in (None, 1, "Sheet")] == [5, 5, 1]


def test_serials_count_from_the_workbooks_own_first_day(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(HEADER)
    book.active.append([(date(2028, 1, 1) - date(1904, 1, 1)).days, 1])
    book.save(path := tmp_path / "a.xlsx")
    assert read(path, datetime(2027, 1, 1)).axes[0] == [1]


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    book.active.append([1, 2])
    book.active["XFD900000"].number_format = "0%"  # with nothing in it, it does no harm
    book.save(path := tmp_path / "a.xlsx")
    assert read(path).values == [2]
    book.active["XFD900000"] = "note"
    book.save(path)
    with pytest.raises(InputError, match="with its cell XFD900000, the sheet Sheet spans 14,745,600,000 cells"):
        read(path)
    write_ods(path := tmp_path / "a.ods", [HEADER, [1, 2], list("abcdefgh")], gap=10**6)
    with pytest.raises(InputError, match="with its cell E1000003"):
        read(path)


def test_files_past_the_limits_are_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(limits.SHEET_BYTES + 1))
    with pytest.raises(InputError, match="too many bytes in the workbook"):
        read(path)
    (path := tmp_path / "a.csv").write_text("tenor,yield\n" + "," * 10_000 + "\n1" * 10_000)
    with pytest.raises(InputError, match="too many cells"):
        read(path)
    with path.open("wb") as file:
        file.truncate(limits.SHEET_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read(path)


def test_a_formula_that_was_never_calculated_is_no_empty_row(tmp_path):
    write_xlsx(tmp_path / "curve.xlsx", [HEADER, [1, 0.01], [2, 0.02], ["=A3+1", "=B3*2"]])
    with pytest.raises(InputError, match=r"curve.xlsx:4: .*not '#NOT_CALCULATED!'"):
        read_table({"file": "curve.xlsx", "arguments": ["tenor"]}, ("tables", "curve"), folder=tmp_path)
