"""A corrected copy differs from its input only in the corrected cells."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest
from openpyxl.chart import BarChart, Reference

import bayeslabels as bl
from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.edits import NoCopy, replace_number
from bayeslabels.io.read import open_table
from tests.io.test_workbooks import write_old

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


def copy_of(path, column, row, new):
    source = open_table(path, None, None, None, None, None, (), ())
    log = pd.DataFrame({"column": column, "new": new}, source.frame.index[[row]])
    copy = path.with_name(copy_name(path))
    copy.write_bytes(
        corrected_copy(source, log.assign(factor=1000) if isinstance(new, float) else log)
    )
    return copy


@pytest.mark.parametrize(
    ("cell", "number", "mark", "expected"),
    [
        ("120500.00", 120.5, ".", "120.50"),
        ("931397", 931.397, ".", "931.397"),
        (" 1.234.500,00 €", 1234.5, ",", " 1.234,50 €"),
        ('"($1,200,000)"', -1200, ".", '"($1,200)"'),
        ("1.2e6", 1200, ".", "1200.0"),
        ("5", 0.005, ".", "0.005"),
        ("170", 170 / 2.54, ".", "66.9291338583"),
    ],
)
def test_a_number_keeps_its_form(cell, number, mark, expected):
    assert replace_number(cell, number, mark) == expected


TEXT = "Bücher 2024\r\n\r\nid;note;sales;kind\r\n"
TEXT += '007;"a;\n""b""";120500,00;"Zoë"\r\n008; =x ;1,50;01\r\n009;;7,25\r\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_text_stays_byte_for_byte(tmp_path, encoding, pack):
    (path := tmp_path / "rows.csv").write_bytes(pack(TEXT.encode(encoding)))
    unpack = bytes if pack is bytes else gzip.decompress
    for edit, old, new in [
        (("sales", 0, 120.5), "120500,00", "120,50"),
        (("kind", 0, "01"), '"Zoë"', "01"),
        (("kind", 2, "Zoë"), "7,25", '7,25;"Zoë"'),
    ]:
        assert unpack(copy_of(path, *edit).read_bytes()) == TEXT.replace(old, new).encode(encoding)


def test_whole_numbers_that_get_decimals_read_back_right(tmp_path):
    (path := tmp_path / "rows.csv").write_text("a;b\n931397;x\n12;y\n")
    assert bl.read_table(copy_of(path, "a", 0, 931.397))["a"].tolist() == [931.397, 12]


def test_a_workbook_keeps_every_other_part(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "rows.xlsx"
    for row in (
        ["Sales"],
        ["kind", "sales", "text"],
        ["a", 5000, "7000 kg"],
        [None, 6, "8 kg"],
        ["=b", 7, "9 kg"],
    ):
        book.active.append(row)
    book.active["A5"].data_type, book.active["B3"].number_format = "s", "#,##0.00"
    (chart := BarChart()).add_data(Reference(book.active, 2, 2, 2, 5))
    book.create_sheet("Notes").add_chart(chart)
    book["Notes"]["A1"] = "=SUM(Sheet!B3:B5)"
    book.save(path)
    for edit, place, value in [
        (("sales", 0, 5.0), "B3", 5),
        (("kind", 1, "=b"), "A4", "=b"),
        (("text", 0, 7.0), "C3", "7 kg"),
    ]:
        copy = copy_of(path, *edit)
        old, new = (openpyxl.load_workbook(own).active for own in (path, copy))
        pairs = zip(np.ravel(list(old)), np.ravel(list(new)), strict=True)
        assert [(b.coordinate, b.value) for a, b in pairs if a.value != b.value] == [(place, value)]
        assert (new["B3"].number_format, new[place].data_type == "f") == ("#,##0.00", False)
        with zipfile.ZipFile(path) as one, zipfile.ZipFile(copy) as other:
            assert [n for n in one.namelist() if one.read(n) != other.read(n)] == [
                "xl/worksheets/sheet1.xml"
            ]


def test_an_old_workbook_comes_back_as_a_new_one_and_a_merged_cell_is_refused(tmp_path):
    rows = [["kind", "size"], ["a", 1.5], [None, 2.5], ["b", 3.5]]
    write_old(
        path := tmp_path / "rows.xls", {"Notes": [["=kept"]], "Data": rows}, (), [(1, 2, 0, 0)]
    )
    copy = copy_of(path, "kind", 2, "a")
    assert bl.read_table(copy).to_dict("list") == {"kind": list("aaa"), "size": [1.5, 2.5, 3.5]}
    assert (copy.name, openpyxl.load_workbook(copy)["Notes"]["A1"].value) == (
        "corrected.xlsx",
        "=kept",
    )
    with pytest.raises(NoCopy, match="A3 must change, but is merged"):
        copy_of(path, "kind", 1, "b")


def test_parquet_keeps_its_types(tmp_path):
    rows = pd.DataFrame(
        {"kind": pd.Categorical(["a", "b"], ordered=True), "size": pd.array([5000, 6], "Int32")}
    )
    rows.to_parquet(path := tmp_path / "rows.parquet", compression="zstd")
    copy = copy_of(path, "size", 0, 5.0)
    assert pyarrow.parquet.read_schema(copy).equals(pyarrow.parquet.read_schema(path), True)
    assert pd.read_parquet(copy)["size"].tolist() == [5, 6]
    assert pd.read_parquet(copy_of(path, "size", 1, 0.006))["size"].tolist() == [5000, 0.006]
    pd.testing.assert_frame_equal(
        pd.read_parquet(copy_of(path, "kind", 1, "a")), rows.assign(kind=rows["kind"][[0, 0]].array)
    )


@pytest.mark.parametrize("ending", ["sav", "dta"])
def test_statistical_files_keep_their_codes_and_labels(tmp_path, ending):
    rows, path = (
        pd.DataFrame({"kind": [1, 2, 1], "size": [5000, 6, 7]}),
        tmp_path / f"rows.{ending}",
    )
    notes = {
        "variable_value_labels": {"kind": {1: "low", 2: "high"}},
        "column_labels": ["Kind", "Size"],
    }
    getattr(pyreadstat, f"write_{ending}")(rows, str(path), **notes)
    for edit, expected in [
        (("kind", 0, "high"), [2, 2, 1]),
        (("size", 1, 0.006), [5000, 0.006, 7]),
    ]:
        found, about = getattr(pyreadstat, f"read_{ending}")(str(copy_of(path, *edit)))
        assert found.to_dict("list") == rows.to_dict("list") | {edit[0]: expected}
        assert {name: getattr(about, name) for name in notes} == notes


def test_statas_own_missing_codes_stay_in_a_column_of_numbers(tmp_path):
    rows, path = pd.DataFrame({"size": [5000, "a", 7]}), tmp_path / "rows.dta"
    pyreadstat.write_dta(rows, str(path), missing_user_values={"size": ["a"]})
    found = pyreadstat.read_dta(str(copy_of(path, "size", 2, 0.007)), user_missing=True)[0]
    assert found["size"].tolist() == [5000, "a", 0.007]
