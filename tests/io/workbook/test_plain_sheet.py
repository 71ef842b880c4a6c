"""The fast way through a sheet reads what openpyxl reads, and leaves other spellings to it."""

import datetime
import re

import openpyxl
import pytest
import xlsxwriter

import bayeslabels as bl
from bayeslabels.io.workbook.plain_sheet import plain_rows
from bayeslabels.io.workbook.reader import PREVIEW_ROWS, lines_by_openpyxl, open_worksheets
from tests.io.helpers import respell, write_xlsx

VALUES = [7, 0.5, -1e-7, 2.5e20, 45000.25, 1e9, True, None, "a & <b>", " two\nlines ", "_x000D_é"]
VALUES += ["#N/A", "=1+1", datetime.datetime(2024, 3, 1, 12, 30), datetime.time(8, 15)]
FORMATS = ["General", "000", "0.00", "yyyy-mm-dd", "[h]:mm", "@"]
CELLS = [  # every other line and column is left out
    (2 * row + 1, 2 * column + 1, value, number_format)
    for row, value in enumerate(VALUES)
    for column, number_format in enumerate(FORMATS)
]


def write_by_openpyxl(path):
    book = openpyxl.Workbook(iso_dates=True)
    for line, column, value, number_format in CELLS:
        book.active.cell(line, column, value).number_format = number_format
    book.save(path)


def write_by_xlsxwriter(path):
    with xlsxwriter.Workbook(path, {"date_1904": True}) as book:
        sheet = book.add_worksheet()
        for line, column, value, number_format in CELLS:
            sheet.write(line, column, value, book.add_format({"num_format": number_format}))


@pytest.mark.parametrize("write", [write_by_openpyxl, write_by_xlsxwriter])
def test_every_kind_of_cell_reads_as_in_openpyxl(tmp_path, write):
    write(tmp_path / "book.xlsx")
    (sheet,) = open_worksheets(tmp_path / "book.xlsx")
    assert plain_rows(sheet.xml) is not None
    assert list(sheet.lines()) == list(lines_by_openpyxl(sheet.sheet))


@pytest.fixture
def long_xlsx(tmp_path):
    """A workbook whose last row lies beyond the preview, which openpyxl always reads."""
    path = tmp_path / "long.xlsx"
    rows = [["word", "size"], *[["first", 1.5]] * 2 * PREVIEW_ROWS, ["last", 2.5]]
    write_xlsx(path, {"Data": rows})
    return path


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("<v>2.5", "<!-- <v>9</v> --><v>2.5"),
        ("<v>2.5", "<v><![CDATA[2.5]]>"),
        (r' r="B\d+"', ""),
        ("<t>last</t>", "<r><t>la</t></r><r><t>st</t></r>"),
        ('"', "'"),
    ],
)
def test_another_spelling_reads_the_same(long_xlsx, usual, other):
    expected = bl.read_table(long_xlsx)
    respell(long_xlsx, lambda xml: re.sub(usual, other, xml))
    assert bl.read_table(long_xlsx).equals(expected)


def test_damaged_xml_is_refused(long_xlsx):
    respell(long_xlsx, lambda xml: xml.replace("</worksheet>", ""))
    with pytest.raises(bl.InputError, match="cannot be read.*Check that it is whole"):
        bl.read_table(long_xlsx)
