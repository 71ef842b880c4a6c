"""A copy of a workbook differs from it only in the corrected cells."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlrd
import xlsxwriter
import xlwt
from openpyxl.chart import BarChart, Reference

import bayeslabels as bl
from bayeslabels.io.edits import NoCopy
from tests.io.helpers import as_rows, copy_of, respell, write_xls

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


def without_references(xml):
    return re.sub(r'(<(?:c|row)) r="\w+"', r"\1", xml)


def with_prefixes(xml):
    return re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x=")


def with_comments_and_other_quotes(xml):
    return re.sub(r'<c r="(\w+)"([^>]*)>', r"\n<!-- c --><c\2 r='\1' >", xml)


SPELLINGS = [without_references, with_prefixes, with_comments_and_other_quotes]


def as_frame(sheet):
    header, *rows = sheet.values
    return pd.DataFrame(rows, columns=header)


def styles(sheet):
    return [[cell.style_id for cell in row] for row in sheet]


@pytest.mark.parametrize(
    ("edit", "reference", "value"),
    [
        (("sales", 0, 5.0), "B3", 5),
        (("kind", 1, "=b"), "A4", "=b"),
        (("text", 0, 7.0), "C3", "7 kg"),
    ],
)
def test_a_workbook_keeps_every_other_cell_and_part(tmp_path, edit, reference, value):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["Sales"])
    sheet.append(["kind", "sales", "text"])
    sheet.append(["a", 5000, "7000 kg"])
    sheet.append([None, 6, "8 kg"])
    sheet.append(["=b", 7, "9 kg"])
    sheet["A5"].data_type = "s"
    sheet["B3"].number_format = "#,##0.00"
    chart = BarChart()
    chart.add_data(Reference(sheet, 2, 2, 2, 5))
    book.create_sheet("Notes").add_chart(chart)
    book["Notes"]["A1"] = "=SUM(Sheet!B3:B5)"
    path = tmp_path / "rows.xlsx"
    book.save(path)

    copy = copy_of(path, *edit)
    before = openpyxl.load_workbook(path).active
    after = openpyxl.load_workbook(copy).active
    pairs = zip(np.ravel(list(before)), np.ravel(list(after)), strict=True)
    changed = {new.coordinate: new.value for old, new in pairs if old.value != new.value}
    assert changed == {reference: value}
    assert after["B3"].number_format == "#,##0.00"
    assert after[reference].data_type != "f"

    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy) as new:
        changed_parts = [name for name in old.namelist() if old.read(name) != new.read(name)]
    assert changed_parts == ["xl/worksheets/sheet1.xml"]


def test_only_the_corrected_cell_changes_however_the_xml_is_spelled(case, tmp_path):
    path = tmp_path / "in.xlsx"
    with xlsxwriter.Workbook(path, {"date_1904": case.seed < 3}) as book:
        sheet = book.add_worksheet("Data & more")
        sheet.write_row(0, 0, [*case.frame, "day", "twice"])
        for line, (note, *cells) in enumerate(case.frame.to_numpy().tolist(), 1):
            sheet.write_string(line, 0, note + "\r_x0041_")
            sheet.write_row(line, 1, cells, book.add_format({"bold": line % 2}))
            sheet.write(line, 4, datetime.date(2024, 3, line), book.add_format({"num_format": 14}))
            sheet.write_formula(line, 5, f"=2*D{line + 1}")
        sheet.data_validation(1, 1, case.ROWS, 1, {"validate": "list", "source": ["yes", "no"]})
    respell(path, SPELLINGS[case.seed // 2], only="sheet1.xml")
    assert bl.read_table(path)["note"].str.endswith("\r_x0041_").all()

    before = openpyxl.load_workbook(path).active
    after = openpyxl.load_workbook(case.copy(path)).active
    case.check(as_frame(before), as_frame(after))
    assert styles(after) == styles(before)
    assert after.data_validations.dataValidation[0].formula1 == '"yes,no"'


def test_only_the_corrected_cell_of_an_xls_file_changes_in_either_epoch(case, tmp_path):
    days = [datetime.datetime(2024, 3, 1 + row) for row in range(case.ROWS)]
    dates_1904 = case.seed < 3
    path = tmp_path / "in.xls"
    write_xls(path, {"Data": as_rows(case.frame.assign(day=days))}, dates_1904=dates_1904)
    assert xlrd.open_workbook(path).datemode == dates_1904
    case.check(pd.read_excel(path), pd.read_excel(case.copy(path)))


@pytest.fixture
def xls_with_a_merge(tmp_path):
    rows = [["kind", "size"], ["a", 1.5], [None, 2.5], ["b", 3.5]]
    path = tmp_path / "rows.xls"
    write_xls(path, {"Notes": [["=kept"]], "Data": rows}, merged=[(1, 2, 0, 0)])
    return path


def test_an_xls_file_comes_back_as_xlsx_with_its_other_sheets(xls_with_a_merge):
    copy = copy_of(xls_with_a_merge, "kind", 2, "a")
    assert copy.name == "corrected.xlsx"
    assert bl.read_table(copy).to_dict("list") == {"kind": list("aaa"), "size": [1.5, 2.5, 3.5]}
    assert openpyxl.load_workbook(copy)["Notes"]["A1"].value == "=kept"


def test_a_change_to_a_merged_cell_is_refused(xls_with_a_merge):
    with pytest.raises(NoCopy, match="A3 must change, but is merged"):
        copy_of(xls_with_a_merge, "kind", 1, "b")


def test_an_xls_files_times_blanks_and_padded_codes_read_the_same_in_the_copy(tmp_path):
    rows = [["label", "at", "lasts", "note"], ["other", 0.5, 1.5, " "], [2, 0.25, 0.1, "x"]]
    number_formats = ["000", "h:mm", "[h]:mm", "@"]
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for line, row in enumerate(rows):
        for column, value in enumerate(row):
            number_format = "@" if value == "other" else number_formats[column]
            sheet.write(line, column, value, xlwt.easyxf(num_format_str=number_format))
    path = tmp_path / "in.xls"
    book.save(path)

    table = bl.read_table(copy_of(path, "label", 0, "002"))
    pd.testing.assert_frame_equal(table, bl.read_table(path).assign(label="002"))
    assert table["at"].tolist() == ["12:00:00", "06:00:00"]
