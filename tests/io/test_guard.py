"""A copy that would differ in anything but its corrections is never written."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet
import pyreadstat
import pytest
import xlwt
from distributed import LocalCluster

import bayeslabels as bl
from bayeslabels.cli import main
from bayeslabels.io import copies
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.read import open_table
from tests.io.test_copies import copy_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
ROWS = pd.DataFrame({"label": list("abab"), "size": [1.5, 2.5, 3.5, 4.5], "count": [1, 2, 3, 4]})
RIGHT = ROWS.assign(label=list("bbab"))
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False, engine="openpyxl"),
    "parquet": lambda rows, path: rows.to_parquet(path, index=False),
    "dta": lambda rows, path: rows.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
}
UNITS = ["--components", "1", "--density", "gaussian", "--quick"]


def faulty_copy(monkeypatch, path, write):
    """Correct the first label with a writer that has a fault."""
    write(draft := path.with_stem("faulty"))
    module = copies.STATISTICAL_COPIER_BY_SUFFIX.get(path.suffix) or {
        ".csv": copies.text, ".xlsx": copies.workbook, ".parquet": copies.parquet
    }[path.suffix]  # fmt: skip
    monkeypatch.setattr(module, "corrected_bytes", lambda *_: draft.read_bytes())
    return copy_of(path, "label", 0, "b")


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize(
    ("written", "message"),
    [
        (RIGHT.assign(size=[1.5, 2.5, 3.5, 4.5000001]), "'size' in (line 5|row 4)"),
        (ROWS, "'label' in (line 2|row 1)"),
        (RIGHT[:3], "number of rows|'label' in line 5"),
        (RIGHT.drop(columns="count"), "'count'"),
    ],
)
def test_a_changed_cell_or_a_lost_row_or_column_is_named(
    monkeypatch, tmp_path, ending, written, message
):
    WRITERS[ending](ROWS, path := tmp_path / f"in.{ending}")
    with pytest.raises(NoCopy, match=message):
        faulty_copy(monkeypatch, path, lambda draft: WRITERS[ending](written, draft))


@pytest.mark.parametrize("ending", ["parquet", "dta"])
def test_a_changed_type_is_named(monkeypatch, tmp_path, ending):
    WRITERS[ending](ROWS, path := tmp_path / f"in.{ending}")
    with pytest.raises(NoCopy, match="the type of 'count'"):
        faulty_copy(
            monkeypatch, path, lambda draft: WRITERS[ending](RIGHT.astype({"count": float}), draft)
        )


def test_lost_metadata_is_named(monkeypatch, tmp_path):
    options = {"missing_ranges": {"count": [9]}, "note": "Kept?"}
    pyreadstat.write_sav(ROWS, path := tmp_path / "in.sav", **options)
    with pytest.raises(NoCopy, match="the codes for a missing value; the notes"):
        faulty_copy(monkeypatch, path, lambda draft: pyreadstat.write_sav(RIGHT, draft))


def test_a_widened_column_is_said_in_one_line(tmp_path):
    ROWS.to_parquet(path := tmp_path / "in.parquet")
    with pytest.warns(
        bl.DataWarning, match="'count' is stored as double in the copy, and not as int64"
    ):
        assert pd.read_parquet(copy_of(path, "count", 0, 0.001))["count"].tolist() == [
            0.001,
            2,
            3,
            4,
        ]


def test_a_stata_copy_is_no_longer_said_to_be_sorted_by_a_corrected_column(tmp_path):
    ROWS.to_stata(path := tmp_path / "in.dta", write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"<sortlist>\0\0\0\0", b"<sortlist>\3\0\2\0"))
    assert b"<sortlist>\3\0\0\0" in copy_of(path, "size", 0, 1500.0).read_bytes()


def test_a_code_page_with_two_codes_for_a_letter_keeps_the_one_that_came(tmp_path):
    raw = b"name,label\n\xfb\xfc\x8b\xb4,\x82\xa0\n\xfb\xfc,b\n\xee\xe0,b\n"
    (path := tmp_path / "in.csv").write_bytes(raw)
    source = open_table(path, None, "cp932", None, None, 1, (), ())
    log = pd.DataFrame({"column": "label", "new": source.frame["label"][2]}, [3])
    assert copies.corrected_copy(source, log) == raw.replace(b"\xfc,b", b"\xfc,\x82\xa0")


def test_text_that_is_named_xls_keeps_its_name_and_its_stray_quotes(tmp_path):
    text = 'id\ttext\tlabel\n1\tfine\ta\n2\t"Great film\ta\n3\ta 5" disk\tb\n4\tdull\tb\n'
    (path := tmp_path / "in.xls").write_text(text)
    copy = copy_of(path, "label", 1, "b")
    assert (copy.name, copy.read_text()) == ("corrected.xls", text.replace("film\ta", "film\tb"))


@pytest.fixture
def amounts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).lognormal(5, 0.2, (60, 2)).round(2)
    values[0] = 151_230, 148_120
    return pd.DataFrame(values, columns=["x1", "x2"])


def test_without_a_copy_the_command_still_lists_the_corrections(amounts, capsys):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for line, row in enumerate([list(amounts), *amounts.to_numpy().tolist()]):
        for column, value in enumerate(row):
            sheet.write(line, column, value)
    book.add_sheet("Notes").write(0, 0, xlwt.Formula("1+1"))
    book.save("in.xls")
    assert main(["units", "in.xls", *UNITS]) == 2
    assert re.search("formulas would become values.*changes.csv", capsys.readouterr().err)
    assert pd.read_csv("changes.csv")["new"].tolist() == [151.23, 148.12]
    assert not Path("corrected.xlsx").exists()


def test_a_decision_is_for_the_correction_that_the_reviewer_saw(amounts, capsys):
    amounts.to_csv("in.csv", index=False)
    for factor in ("1000", "100"):
        assert main(["units", "in.csv", *UNITS, "--factor", factor, "--out", factor]) == 0
    pd.read_csv("1000/review.csv").head(1).assign(decision="change").to_csv("d.csv", index=False)
    assert main(["apply", "100/result.nc", "in.csv", "d.csv"]) == 2
    assert "Give the result that was reviewed" in capsys.readouterr().err
    assert main(["apply", "1000/result.nc", "in.csv", "d.csv"]) == 0
    assert pd.read_csv("corrected.csv")["x1"][0] == 151.23


def test_a_folders_copy_keeps_its_types_and_its_other_cells(amounts):
    cells = pyarrow.table(
        {
            "x1": pyarrow.array(
                [Decimal(f"{x:.2f}") for x in amounts["x1"]], pyarrow.decimal128(9, 2)
            ),
            "x2": amounts["x2"],
            "day": pd.date_range("2024-03-01", periods=60).date,
            "gappy": pyarrow.array([None, *range(59)], pyarrow.int8()),
            "padded": [" a "] * 60,
            "bytes": [b"\xf0"] * 60,
        }
    )
    Path("in").mkdir()
    for number in range(2):
        pyarrow.parquet.write_table(cells.slice(30 * number, 30), f"in/{number}.parquet")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        words = ["--features", "x1", "x2", "--scheduler", cluster.scheduler_address]
        assert main(["units", "in", *UNITS, *words]) == 0
    copy = pyarrow.parquet.read_table("corrected.parquet")
    assert copy.drop_columns(["row", "x1", "x2"]).equals(cells.drop_columns(["x1", "x2"]))
    assert copy["x1"].to_pylist() == [Decimal("151.23"), *cells["x1"].to_pylist()[1:]]


@pytest.mark.parametrize(
    ("text", "column", "new", "expected"),
    [
        ("y,x\na,Rs.5000\nb,Rs.12\na,Rs.13\n", "x", 5.5, "y,x\na,Rs.5.5\nb,Rs.12\na,Rs.13\n"),
        ("y,x\na,5000.\nb,12.\na,13.\n", "x", 5.5, "y,x\na,5.5\nb,12.\na,13.\n"),
        ("y,x\na,123456.789012345\nb,1\n", "x", 123.456789012345, "y,x\na,123.456789012345\nb,1\n"),
        ('x,y\n1,a\n2,"b\nc"\n3,a\n', "y", "b\nc", 'x,y\n1,"b\nc"\n2,"b\nc"\n3,a\n'),
        ("x,y\n1,a\n2,a\n3,bb\x1a", "y", "bb", "x,y\n1,bb\n2,a\n3,bb\x1a"),
        ("y    x\nabcd 5\nb    6\nb    7\n", "y", "b", "y    x\nb    5\nb    6\nb    7\n"),
        (
            "x     y\n5     b\n6  abcd\n7     b\n",
            "y",
            "abcd",
            "x     y\n5  abcd\n6  abcd\n7     b\n",
        ),
    ],
)
def test_odd_cells_of_text(tmp_path, text, column, new, expected):
    (path := tmp_path / "in.txt").write_text(text)
    assert copy_of(path, column, 0, new).read_text() == expected


def test_a_copy_that_loses_the_proof_of_its_decimal_mark_says_so(tmp_path):
    (path := tmp_path / "in.csv").write_text('y,x\na,"1.234.000"\nb,1.200\na,1.300\n')
    with pytest.warns(bl.DataWarning, match="Read it with --decimal ,"):
        copy = copy_of(path, "x", 0, 1234.0)
    assert bl.read_table(copy, decimal=",")["x"].tolist() == [1234, 1200, 1300]


def test_an_xls_files_times_blanks_and_padded_codes_read_the_same_in_the_copy(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    rows = [["label", "at", "lasts", "note"], ["other", 0.5, 1.5, " "], [2, 0.25, 0.1, "x"]]
    for line, row in enumerate(rows):
        for column, (value, style) in enumerate(
            zip(row, ["000", "h:mm", "[h]:mm", "@"], strict=True)
        ):
            sheet.write(
                line, column, value, xlwt.easyxf(num_format_str="@" if value == "other" else style)
            )
    book.save(path := tmp_path / "in.xls")
    found = bl.read_table(copy_of(path, "label", 0, "002"))
    pd.testing.assert_frame_equal(found, bl.read_table(path).assign(label="002"))
    assert found["at"].tolist() == ["12:00:00", "06:00:00"]


def test_a_sas7bdat_file_with_dates_and_a_long_label_is_copied(tmp_path):
    rows = ROWS.assign(day=pd.date_range("2024-03-01", periods=4).date)
    pyreadstat.write_sas7bdat(rows, path := tmp_path / "in.sas7bdat", file_label="long " * 10)
    found = bl.read_table(copy_of(path, "label", 0, "b"))
    pd.testing.assert_frame_equal(found, bl.read_table(path).assign(label=list("bbab")))
