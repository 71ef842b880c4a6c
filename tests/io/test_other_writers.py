"""Files as other programs write them, within their formats' rules."""

import datetime
import re
import struct
import zipfile

import deltalake
import numpy as np
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest
import xlsxwriter

import bayeslabels as bl
from bayeslabels.io.write import write_csv

ROWS = pd.DataFrame({"id": [1, 2, 3, 4], "size": [1.5, 2.5, 3.5, 4.5], "label": list("abab")})


def respelled(path, change):
    ROWS.to_excel(path, index=False, engine="xlsxwriter")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, change(xml))
    return path


def test_a_strict_workbook(tmp_path):
    usual = r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    path = respelled(
        tmp_path / "in.xlsx", lambda xml: re.sub(usual, r"purl.oclc.org/ooxml/\1", xml)
    )
    assert bl.read_table(path).to_dict("list") == ROWS.to_dict("list")


@pytest.mark.filterwarnings("error")
def test_openpyxl_does_not_say_that_drop_down_lists_will_be_removed(tmp_path):
    extension = '<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    path = respelled(tmp_path / "in.xlsx", lambda xml: xml.replace("</worksheet>", extension))
    assert len(bl.read_table(path)) == 4


@pytest.mark.parametrize("result", [0, 7])
def test_formulas_that_were_never_worked_out_are_missing(tmp_path, result, recwarn):
    with xlsxwriter.Workbook(path := tmp_path / "in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["size", "total"])
        for line in range(1, 5):
            sheet.write(line, 0, line - 1)
            sheet.write_formula(line, 1, "=7", value=result)
    found = bl.read_table(path)
    assert found["size"].tolist() == [0, 1, 2, 3]
    assert found["total"].dropna().tolist() == ([7] * 4 if result else [])
    assert any("never worked out" in str(own.message) for own in recwarn) == (not result)


@pytest.mark.parametrize("delimiter", ["\t", ","])
def test_two_stray_quotes_join_no_rows(tmp_path, delimiter):
    lines = ["id|text|label", "1|fine|a", '2|"Great film|a', '3|a 5" disk|b', '4|"dull"|b']
    (path := tmp_path / "in.txt").write_text("\n".join(lines).replace("|", delimiter))
    with pytest.warns(bl.DataWarning, match="quote in line 3"):
        assert bl.read_table(path)["text"].tolist() == ["fine", '"Great film', 'a 5" disk', "dull"]


def test_a_quoted_line_break_stays_in_its_cell_though_each_line_looks_like_a_row(tmp_path):
    (path := tmp_path / "in.csv").write_text('id,text\n1,fine\n2,"Hello\nworld, again"\n3,dull\n')
    assert bl.read_table(path)["text"].tolist() == ["fine", "Hello\nworld, again", "dull"]


def test_a_long_cell_and_a_carriage_return_come_back(tmp_path):
    rows = ROWS.assign(text=["word " * 30_000 + "end", "first\rsecond", "c", "d"])
    write_csv(rows, path := tmp_path / "in.csv")
    assert pd.read_csv(path).equals(rows)
    assert bl.read_table(path).to_dict("list") == rows.to_dict("list")


def test_long_codes_with_one_label_stay_apart(tmp_path):
    rows = pd.DataFrame({"job": [1234561.0, 1234562.0]})
    labels = {"job": dict.fromkeys(rows["job"], "other")}
    pyreadstat.write_sav(rows, path := tmp_path / "in.sav", variable_value_labels=labels)
    assert bl.read_table(path)["job"].tolist() == ["other (1234561)", "other (1234562)"]


def test_a_gap_does_not_hide_a_stata_columns_labelled_code(tmp_path):
    rows = pd.DataFrame({"answer": pd.array([None, 1, 2, 3, 96], "Int16")})
    rows.to_stata(path := tmp_path / "in.dta", value_labels={"answer": {96: "refused"}})
    with pytest.warns(bl.DataWarning, match="refused"):
        bl.read_table(path)


def test_sparks_far_dates_and_a_column_of_bytes(tmp_path):
    rows = bl.datasets.simulate_uncertain_labels(60, 2, 2, distance=5)[0]
    until = datetime.datetime(9999, 12, 31)
    more = {"until": [until] * 60, "shape": [struct.pack("<d", k + 0.1) for k in range(60)]}
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    cells = pyarrow.table(rows.to_dict("list") | more)
    pyarrow.parquet.write_table(cells, path := tmp_path / "in.parquet", **options)
    assert (bl.read_table(path)["until"] == until).all()
    with pytest.warns(bl.DataWarning, match=r"shape \(binary\)"):
        bl.audit(bl.read_table(path), "label", quick=True).report(tmp_path / "page.html")


@pytest.mark.parametrize("checkpoint", [False, True])
def test_a_delta_table_is_read_as_it_is_now(tmp_path, checkpoint):
    rows = ROWS.assign(label=["a b", "c/d", "a b", None])
    deltalake.write_deltalake(tmp_path, rows.assign(size=0.0), partition_by="label")
    deltalake.write_deltalake(tmp_path, rows, mode="overwrite")
    table = deltalake.DeltaTable(tmp_path)
    if checkpoint:
        table.create_checkpoint()
        next((tmp_path / "_delta_log").glob("*0.json")).unlink()
    table.delete("id = 1")
    found = bl.read_table(tmp_path).sort_values("id")
    assert found["size"].tolist() == [2.5, 3.5, 4.5]
    np.testing.assert_array_equal(found["label"].fillna(""), ["c/d", "a b", ""])
