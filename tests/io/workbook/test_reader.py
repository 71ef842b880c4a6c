"""The right sheet of a workbook is read, with its cells as a person sees them."""

import datetime
import re

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import bayeslabels as bl
from tests.io.helpers import LABELLED, ROWS_WITH_GAPS, as_rows, respell, write_xls, write_xlsx

PLAIN = [["size", "count"], [1.5, 1], [2.5, 2]]
WRITERS = {"xlsx": write_xlsx, "xls": write_xls}


@pytest.fixture(params=WRITERS)
def workbook(request, tmp_path):
    """Write some sheets in each of the two formats, and return the path."""

    def write(sheets, **options):
        path = tmp_path / f"book.{request.param}"
        WRITERS[request.param](path, sheets, **options)
        return path

    return write


@pytest.fixture
def plain_xlsx(tmp_path):
    path = tmp_path / "in.xlsx"
    LABELLED.to_excel(path, index=False, engine="xlsxwriter")
    return path


@pytest.mark.filterwarnings("ignore:The header is line")
def test_a_merged_cell_holds_for_its_rows_but_a_title_stays_one(workbook):
    merged = [(0, 0, 0, 1), (2, 3, 0, 0), (4, 5, 0, 0)]
    path = workbook({"Data": [["Sizes"], *ROWS_WITH_GAPS]}, merged=merged)
    with pytest.warns(bl.DataWarning, match="merged over lines '3 to 4', '5 to 6'"):
        table = bl.read_table(path)
    assert table.to_dict("list") == {"kind": list("aabb"), "size": [1.5, 2.5, 3.5, 4.5]}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
def test_hidden_sheets_and_prose_need_no_option(workbook):
    prose = [["About this file"], ["It has sizes."], ["Ask the office."]]
    path = workbook({"lookup": ROWS_WITH_GAPS, "Start": prose, "Data": PLAIN}, hidden=["lookup"])
    assert list(bl.read_table(path)) == PLAIN[0]
    assert list(bl.read_table(path, sheet=2)) == PLAIN[0]
    assert list(bl.read_table(path, sheet="lookup")) == ROWS_WITH_GAPS[0]


def test_a_sheet_named_for_notes_gives_way_but_two_tables_need_a_choice(workbook):
    with pytest.warns(bl.DataWarning, match="'Read me' seems to hold notes"):
        table = bl.read_table(workbook({"Read me": ROWS_WITH_GAPS, "Data": PLAIN}))
    assert list(table) == PLAIN[0]
    with pytest.raises(bl.InputError, match="'North', 'South'.*--sheet"):
        bl.read_table(workbook({"North": ROWS_WITH_GAPS, "South": PLAIN}))


def test_dates_are_no_categories(workbook, noisy):
    days = [datetime.date(2024, 3, 1 + row % 6) for row in range(120)]
    rows = noisy[0][:120].assign(visited=days)
    table = bl.read_table(workbook({"Data": as_rows(rows)}))
    pd.testing.assert_frame_equal(table.reset_index(drop=True), rows.astype({"visited": "str"}))
    with pytest.warns(bl.DataWarning, match=r"Left out: visited \(dates\)"):
        assert "3 features" in repr(bl.UncertainLabels(table, "label"))


def test_numbers_that_a_format_pads_with_zeros_are_codes(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "b"], [7, 1], [8, 2]):
        book.active.append(row)
    for reference in ("A2", "A3"):
        book.active[reference].number_format = "000"
    book.save(tmp_path / "book.xlsx")
    assert bl.read_table(tmp_path / "book.xlsx")["id"].tolist() == ["007", "008"]


def test_a_formula_without_a_stored_result_is_refused(tmp_path):
    path = tmp_path / "book.xlsx"
    write_xlsx(path, {"Data": [["id", "b"], [7, 1], [8, "=1+1"]]})
    with pytest.raises(bl.InputError, match="B3 is a formula"):
        bl.read_table(path)


@pytest.mark.parametrize(("result", "totals"), [(0, []), (7, [7, 7, 7, 7])])
def test_formulas_that_were_never_worked_out_are_missing(tmp_path, result, totals, recwarn):
    path = tmp_path / "in.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["size", "total"])
        for line in range(1, 5):
            sheet.write(line, 0, line - 1)
            sheet.write_formula(line, 1, "=7", value=result)

    table = bl.read_table(path)
    assert table["size"].tolist() == [0, 1, 2, 3]
    assert table["total"].dropna().tolist() == totals
    warned = any("never worked out" in str(warning.message) for warning in recwarn)
    assert warned == (result == 0)


def test_strict_open_xml_reads_as_the_usual_kind(plain_xlsx):
    usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    respell(plain_xlsx, lambda xml: re.sub(usual, r"purl.oclc.org/ooxml/\1", xml))
    assert bl.read_table(plain_xlsx).to_dict("list") == LABELLED.to_dict("list")


@pytest.mark.filterwarnings("error")
def test_openpyxl_does_not_say_that_drop_down_lists_will_be_removed(plain_xlsx):
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    respell(plain_xlsx, lambda xml: xml.replace("</worksheet>", extension))
    assert len(bl.read_table(plain_xlsx)) == 4


def test_shared_texts_lose_their_fonts_and_keep_what_looks_like_an_escape(tmp_path):
    texts = ["_x000D_", "two\rlines", "x005F_"]
    with xlsxwriter.Workbook(tmp_path / "in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["note", *texts])
        sheet.write_rich_string(4, 0, "half ", book.add_format({"bold": True}), "bold")
    assert bl.read_table(tmp_path / "in.xlsx")["note"].tolist() == [*texts, "half bold"]
