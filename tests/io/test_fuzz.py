"""Any bytes give a table or an `InputError`, and what is written in any dialect is read back."""

import csv
import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslabels as bl
from bayeslabels.io.read import read_cells
from bayeslabels.io.text import reader
from tests.io.test_workbooks import ROWS, write_new, write_old

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning", "ignore::UnicodeWarning")
SEEDED = settings(max_examples=150, deadline=10_000, derandomize=True, database=None)
TABLE = pd.DataFrame({"name": ["Zürich", "Bern", "NA"], "size": [1234.5, 0.25, None]})
TOKENS = [*",;\t|\n\r\"' .-%()", "1", "007", "1.234", "1,2", "NA", "a", "é", "kg", "Total", "sep=;"]
TOKENS += ["```", "---", "\x1f", "\uff11", "\u0663", "1e999", "inf", "true", "date", "45000"]
ANY_BYTES = st.binary().map(lambda rest: b"a" + rest)  # so no other format's signature
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=6)), max_size=4)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.fixture(scope="module")
def samples(folder, noisy_fit):
    write_new(folder / "rows.xlsx", {"Data": ROWS}, (), [(1, 2, 0, 0)])
    write_old(folder / "rows.xls", {"Data": ROWS}, (), [(1, 2, 0, 0)])
    noisy_fit.save(folder / "rows.nc")
    text = TABLE.to_csv(index=False).encode()
    saved = {kind: (folder / f"rows.{kind}").read_bytes() for kind in ("xlsx", "xls", "nc")}
    return saved | {"csv": text, "gz": gzip.compress(text, mtime=0), "parquet": TABLE.to_parquet()}


def edited(contents, edits):
    for place, length, new in edits:
        start = int(place * len(contents))
        contents = contents[:start] + new + contents[start + (length or len(new)) :]
    return contents


def read_or_refuse(path, contents):
    """Read some bytes. Give whether they were refused for an error that nothing foresaw."""
    path.write_bytes(contents)
    tracemalloc.start()
    try:
        assert isinstance(bl.read_table(path), pd.DataFrame)
    except bl.InputError as error:
        return "cannot be read (" in str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 100e6
    return False


@SEEDED
@given(st.lists(st.sampled_from(TOKENS), max_size=40).map("".join).map(str.encode) | ANY_BYTES)
def test_any_text_is_read_or_refused_for_a_cause(folder, contents):
    assert not read_or_refuse(folder / "any.csv", contents)


@SEEDED
@given(kind=st.sampled_from(["csv", "gz", "xlsx", "xls", "parquet"]), edits=EDITS)
def test_a_damaged_file_is_read_or_refused(folder, samples, kind, edits):
    read_or_refuse(folder / f"damaged.{kind}", edited(samples[kind], edits))


@SEEDED
@given(edits=EDITS)
def test_a_damaged_sheet_is_read_or_refused(folder, samples, edits):
    source = zipfile.ZipFile(io.BytesIO(samples["xlsx"]))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            archive.writestr(name, edited(source.read(name), edits * ("sheet1" in name)))
    read_or_refuse(folder / "sheet.xlsx", buffer.getvalue())


@SEEDED
@given(edits=EDITS)
def test_a_damaged_result_is_refused_and_never_read_wrong(folder, samples, noisy_fit, edits):
    (folder / "damaged.nc").write_bytes(edited(samples["nc"], edits))
    with suppress(bl.InputError):
        assert bl.load(folder / "damaged.nc").params.equals(noisy_fit.params)


WORDS = st.text("abcé ,;\"'\t|\n", min_size=1, max_size=8).map(lambda text: f"w{text}w")
NUMBERS = st.floats(-1e9, 1e9, allow_nan=False)


@SEEDED
@given(
    rows=st.lists(st.tuples(WORDS, NUMBERS, st.integers(-(10**9), 10**9)), min_size=2, max_size=8),
    dialect=st.fixed_dictionaries(
        {
            "sep": st.sampled_from(",;\t|"),
            "decimal": st.sampled_from(".,"),
            "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
            "lineterminator": st.sampled_from(["\n", "\r\n"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
            "compression": st.sampled_from([None, "gzip", "bz2", "zip"]),
        }
    ),
)
def test_what_is_written_is_read_back(folder, rows, dialect):
    frame = pd.DataFrame([("first", 0.5, 1), *rows], columns=["word", "real", "whole"])
    frame.to_csv(path := folder / "written.csv", index=False, **dialect)
    pd.testing.assert_frame_equal(
        bl.read_table(path).reset_index(drop=True), frame, check_exact=True
    )


@settings(SEEDED, max_examples=100)
@given(st.lists(st.lists(st.sampled_from(TOKENS), max_size=3).map("".join), min_size=6, max_size=6))
def test_arrows_reader_and_ours_agree_on_a_long_file(folder, cells):
    lines = "a,b,c\n" + "x,1,2\n" * 200 + "{},{},{}\n\n{},{},{}\ny,3,4".format(*cells)
    (path := folder / "long.csv").write_bytes(lines.encode())

    def outcome():
        try:
            return read_cells(path).to_csv()
        except bl.InputError as error:
            return str(error)

    quick = outcome()
    with mock.patch.object(reader, "split_at_once", return_value=None):
        assert outcome() == quick
