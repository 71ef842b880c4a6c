import datetime

import openpyxl
import pandas as pd
import pytest
import xlwt

import bayeslabels as bl

ROWS = [["kind", "size"], ["a", 1.5], [None, 2.5], ["b", 3.5], [None, 4.5]]
PLAIN = [["size", "count"], [1.5, 1], [2.5, 2]]


def write_new(path, sheets, hidden, merged):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        page.sheet_state = "veryHidden" if name in hidden else "visible"
        for row in rows:
            page.append(row)
    for top, bottom, left, right in merged:
        page.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.active = len(sheets) - 1
    book.save(path)


def write_old(path, sheets, hidden, merged):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    for name, rows in sheets.items():
        page = book.add_sheet(name, cell_overwrite_ok=True)
        page.visibility = 2 * (name in hidden)
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                page.write(line, place, value, *[dated] * isinstance(value, datetime.date))
    for block in merged:
        page.merge(*block)
    book.save(path)


@pytest.fixture(params=[("xlsx", write_new), ("xls", write_old)], ids=["xlsx", "xls"])
def book(request, tmp_path):
    def write(sheets, hidden=(), merged=()):
        suffix, writer = request.param
        writer(tmp_path / f"book.{suffix}", sheets, hidden, merged)
        return tmp_path / f"book.{suffix}"

    return write


@pytest.mark.filterwarnings("ignore:The header is line")
def test_a_merged_cell_holds_for_its_rows_but_a_title_stays_one(book):
    path = book({"Data": [["Sizes"], *ROWS]}, merged=[(0, 0, 0, 1), (2, 3, 0, 0), (4, 5, 0, 0)])
    with pytest.warns(bl.DataWarning, match="merged over lines '3 to 4', '5 to 6'"):
        found = bl.read_table(path)
    assert found.to_dict("list") == {"kind": list("aabb"), "size": [1.5, 2.5, 3.5, 4.5]}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
def test_hidden_sheets_and_prose_need_no_option(book):
    prose = [["About this file"], ["It has sizes."], ["Ask the office."]]
    path = book({"lookup": ROWS, "Start": prose, "Data": PLAIN}, hidden=["lookup"])
    assert list(bl.read_table(path)) == list(bl.read_table(path, sheet=2)) == PLAIN[0]
    assert list(bl.read_table(path, sheet="lookup")) == ROWS[0]


def test_a_sheet_named_for_notes_gives_way_but_two_tables_need_a_choice(book):
    with pytest.warns(bl.DataWarning, match="'Read me' seems to hold notes"):
        assert list(bl.read_table(book({"Read me": ROWS, "Data": PLAIN}))) == PLAIN[0]
    with pytest.raises(bl.InputError, match="'North', 'South'.*--sheet"):
        bl.read_table(book({"North": ROWS, "South": PLAIN}))


def test_dates_are_no_categories(book, noisy):
    days = [datetime.date(2024, 3, 1 + k % 6) for k in range(120)]
    rows = noisy[0][:120].assign(visited=days)
    found = bl.read_table(book({"Data": [list(rows), *rows.to_numpy().tolist()]}))
    pd.testing.assert_frame_equal(found.reset_index(drop=True), rows.astype({"visited": "str"}))
    with pytest.warns(bl.DataWarning, match=r"Left out: visited \(dates\)"):
        assert "3 features" in repr(bl.UncertainLabels(found, "label"))


def test_padded_codes_stay_codes_and_a_formula_needs_its_result(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in (["id", "b"], [7, 1], [8, 2]):
        book.active.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "000"
    book.save(path)
    assert bl.read_table(path)["id"].tolist() == ["007", "008"]
    book.active["B3"] = "=1+1"
    book.save(path)
    with pytest.raises(bl.InputError, match="B3 is a formula"):
        bl.read_table(path)
