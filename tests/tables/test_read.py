import csv
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslabels as bl

CLEAN = "name,size,count\nZürich,1234.5,3\nBern,0.25,\nGenève,-7.5,12\n"
EXPECTED = pd.DataFrame(
    {"name": ["Zürich", "Bern", "Genève"], "size": [1234.5, 0.25, -7.5], "count": [3, np.nan, 12]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def from_contents(contents, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return bl.read_table(path, **options)

    return from_contents


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows ends": CLEAN.replace("\n", "\r\n"),
    "old mac ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "point thousands": GERMAN.replace("1234", "1.234"),
    "space thousands": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "comma thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "excel hint": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " , "),
    "empty rows and columns": "\n" + "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "saved index": EXPECTED.to_csv(),
    "R row names": 'name,size,count\n"1",Zürich,1234.5,3\n"2",Bern,0.25,NA\n"3",Genève,-7.5,12\n',
    "accountant's negative": CLEAN.replace("-7.5", "(7.5)"),
    **{
        f"missing as {word}": CLEAN.replace("0.25,", f"0.25,{word}")
        for word in ("NA", "n/a", ".", "-", "#N/A", "NULL")
    },
}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
@pytest.mark.parametrize("name", SAME)
def test_these_read_as_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]).reset_index(drop=True), EXPECTED)


@pytest.mark.parametrize(
    ("contents", "notice", "lines"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*'Zürich'.*--encoding", [2, 3, 4]),
        ("Census 2020\n\n" + CLEAN, "header is line 3.*'Census 2020'", [4, 5, 6]),
        ("Exported,today\n" + CLEAN, "header is line 2", [3, 4, 5]),
        (CLEAN + "\nSource: the office\n", "a note: line 6", [2, 3, 4]),
        (CLEAN + "Total,1227.25,15\n", "a total or a note: line 5", [2, 3, 4]),
        (CLEAN.replace("Bern", "name,size,count\nBern"), "repeated header.*line 3", [2, 4, 5]),
        (CLEAN.replace("0.25,", "0.25"), "Lines 3 have fewer cells", [2, 3, 4]),
    ],
)
def test_these_read_the_same_with_a_notice(read, contents, notice, lines):
    with pytest.warns(bl.DataWarning, match=notice):
        found = read(contents)
    pd.testing.assert_frame_equal(found, EXPECTED.set_axis(pd.Index(lines, name="line")))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("a;b\nx;1.234\ny;950\n", "'b' has '1.234' in line 2.*--decimal"),
        ('a,b\nx,"1,234"\ny,950\n', "'b' has '1,234' in line 2.*--decimal"),
        ("b\n1,234\n950\n", "'b' has '1,234'.*--decimal"),
        ("a;b\nx;1.5\ny;2,5\n", "mixes decimal marks"),
        ("город,b\nМосква,1\n".encode("cp1251"), "--encoding"),  # noqa: RUF001
        (CLEAN + "Basel,1,2,3\n", "Line 5 has 4 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "Line 2.*quote"),
        (CLEAN.split("\n", 1)[1], "Line 1 looks like data.*--header"),
        ("a,b,a\n1,2,3\n", "Two columns are called 'a'"),
        ("", "no rows"),
        ("a,b\n", "no rows"),
        (b"\xd0\xcf\x11\xe0 old workbook", "old Excel"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
    ],
)
def test_these_are_refused_with_the_cause(read, contents, message):
    with pytest.raises(bl.InputError, match=message):
        read(contents)


def test_a_flag_or_the_rest_of_the_file_settles_a_thousand(read):
    unclear = "a;b\nx;1.234\ny;950\n"
    assert read(unclear, decimal=",")["b"].tolist() == [1234, 950]
    assert read(unclear, decimal=".")["b"].tolist() == [1.234, 950]
    with pytest.warns(bl.DataWarning, match="'1.234' in line 2, read as thousands"):
        assert read("a;b\n0,5;1.234\n1,5;950\n")["b"].tolist() == [1234, 950]
    with pytest.warns(bl.DataWarning, match="read as a decimal"):
        assert read(unclear.replace(";", ","))["b"].tolist() == [1.234, 950]


def test_codes_and_classes_called_na_survive(read):
    contents = 'id,region,note\n007,NA,"two\nlines"\n010,None,b\n11,EU,\n'
    with pytest.warns(bl.DataWarning, match="'NA', 'None' is kept.*--missing"):
        found = read(contents)
    assert found["id"].tolist() == ["007", "010", "11"]
    assert found["region"].tolist() == ["NA", "None", "EU"]
    assert found.index.tolist() == [2, 4, 5]
    assert read(contents, missing=["NA", "None"])["region"].isna().tolist() == [True, True, False]


def test_a_stray_cell_is_named_by_line(read, noisy):
    rows = noisy[0].astype({"x1": object})
    rows.loc[40, "x1"] = "1O.5"
    with pytest.warns(bl.DataWarning, match="'1O.5' in line 42"):
        found = read(rows.to_csv(index=False))
    with pytest.raises(bl.InputError, match="line 42 holds '1O.5'"):
        bl.UncertainLabels(found, "LABEL")


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda d, p: d.to_excel(p, index=False)),
        ("parquet", pd.DataFrame.to_parquet),
        ("dta", lambda d, p: d.to_stata(p, write_index=False, version=118)),
        ("sav", pyreadstat.write_sav),
        ("xpt", pyreadstat.write_xport),
    ],
)
def test_other_formats(tmp_path, suffix, write):
    rows, path = EXPECTED.assign(size=[1.234, 5.678, 9.012]), str(tmp_path / f"table.{suffix}")
    write(rows, path)
    pd.testing.assert_frame_equal(bl.read_table(path).reset_index(drop=True), rows)


def test_value_labels(tmp_path):
    rows = pd.DataFrame({"sex": [1.0, 2, 1], "age": [30.0, 99, 41]})
    labels = {"sex": {1: "f", 2: "m"}, "age": {99: "refused"}}
    pyreadstat.write_sav(rows, str(tmp_path / "t.sav"), variable_value_labels=labels)
    with pytest.warns(bl.DataWarning, match="'age'.*refused"):
        found = bl.read_table(tmp_path / "t.sav", missing="99")
    assert found["sex"].tolist() == ["f", "m", "f"]
    assert found["age"].isna().tolist() == [False, True, False]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for sheet, rows in (
        (book.active, [["id", "b"], [7, 1], [8, 2]]),
        (book.create_sheet("Sums"), [["c"], [1], ["=1+1"]]),
    ):
        for row in rows:
            sheet.append(row)
    book.active["A2"].number_format = book.active["A3"].number_format = "000"
    book.save(path)
    with pytest.raises(bl.InputError, match="'Sheet', 'Sums'.*--sheet"):
        bl.read_table(path)
    assert bl.read_table(path, sheet=1)["id"].tolist() == ["007", "008"]
    with pytest.raises(bl.InputError, match="A3 is a formula"):
        bl.read_table(path, sheet="sums")


WORDS = st.text("abcé ,;\"'\t|", min_size=1, max_size=8).map(lambda text: f"w{text}w")
NUMBERS = st.floats(-1e9, 1e9, allow_nan=False)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(st.tuples(WORDS, NUMBERS, st.integers(-(10**9), 10**9)), min_size=2, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n"]),
)
def test_what_is_written_is_read_back(tmp_path_factory, rows, delimiter, decimal, encoding, end):
    frame = pd.DataFrame([("first", 0.5, 1), *rows], columns=["word", "real", "whole"])
    path = tmp_path_factory.mktemp("written") / "table.csv"
    options = {"sep": delimiter, "decimal": decimal, "encoding": encoding, "lineterminator": end}
    frame.to_csv(path, index=False, quoting=csv.QUOTE_MINIMAL, **options)
    with warnings.catch_warnings(action="ignore", category=bl.DataWarning):
        pd.testing.assert_frame_equal(
            bl.read_table(path).reset_index(drop=True), frame, check_exact=True
        )


def test_one_cell_with_the_other_decimal_mark_only_stops_a_model_that_uses_it(tmp_path):
    cells = [f"{k}.5" for k in range(30)] + ["5,4"]
    (path := tmp_path / "rows.csv").write_text("a;b\n" + "".join(f"{c};x{c}\n" for c in cells))
    with pytest.warns(bl.DataWarning, match="numeric but for '5,4' in line 32"):
        rows = bl.read_table(path)
    assert list(rows["a"][-2:]) == [29.5, "5,4"]
    with pytest.raises(bl.InputError, match="line 32 holds '5,4'"):
        bl.UnitErrors(rows, ["a"])
    with pytest.raises(bl.InputError, match="'b' must be numeric, but holds text"):
        bl.UnitErrors(rows, ["b"])
