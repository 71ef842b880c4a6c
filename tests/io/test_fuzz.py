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
from bayeslabels.io.text import reader as text_reader
from tests.io.helpers import ROWS_WITH_GAPS, write_xls, write_xlsx

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning", "ignore::UnicodeWarning")

SEEDED = settings(max_examples=150, deadline=10_000, derandomize=True, database=None)
MAX_PEAK_BYTES = 100e6  # a damaged length must not be believed

TOKENS = [*",;\t|\n\r\"' .-%()", "1", "007", "1.234", "1,2", "NA", "a", "é", "kg", "Total", "sep=;"]
TOKENS += ["```", "---", "\x1f", "\uff11", "\u0663", "1e999", "inf", "true", "date", "45000"]
ANY_TEXT = st.lists(st.sampled_from(TOKENS), max_size=40).map("".join).map(str.encode)
ANY_BYTES = st.binary().map(lambda rest: b"a" + rest)  # so no other format's signature
ANY_CELL = st.lists(st.sampled_from(TOKENS), max_size=3).map("".join)

# Each is where to cut, as a fraction of the file; how many bytes; and what to put there.
DAMAGE = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=6)), max_size=4)

WORDS = st.text("abcé ,;\"'\t|\n", min_size=1, max_size=8).map(lambda text: f"w{text}w")
ROWS = st.tuples(WORDS, st.floats(-1e9, 1e9, allow_nan=False), st.integers(-(10**9), 10**9))
DIALECTS = st.fixed_dictionaries(
    {
        "sep": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        "lineterminator": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
        "compression": st.sampled_from([None, "gzip", "bz2", "zip"]),
    }
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@pytest.fixture(scope="module")
def whole_files(folder):
    """The bytes of a small table in each format, by suffix."""
    table = pd.DataFrame({"name": ["Zürich", "Bern", "NA"], "size": [1234.5, 0.25, None]})
    text = table.to_csv(index=False).encode()
    files = {"csv": text, "gz": gzip.compress(text, mtime=0), "parquet": table.to_parquet()}
    for suffix, write in (("xlsx", write_xlsx), ("xls", write_xls)):
        path = folder / f"whole.{suffix}"
        write(path, {"Data": ROWS_WITH_GAPS}, merged=[(1, 2, 0, 0)])
        files[suffix] = path.read_bytes()
    return files


@pytest.fixture(scope="module")
def whole_result(folder, noisy_fit):
    path = folder / "whole.nc"
    noisy_fit.save(path)
    return path.read_bytes()


def damaged(contents, damage):
    for fraction, length, new_bytes in damage:
        start = int(fraction * len(contents))
        end = start + (length or len(new_bytes))
        contents = contents[:start] + new_bytes + contents[end:]
    return contents


def read_or_refuse(path, contents):
    """Read some bytes, in little memory. Return the message of the refusal, if there is one."""
    path.write_bytes(contents)
    tracemalloc.start()
    try:
        assert isinstance(bl.read_table(path), pd.DataFrame)
    except bl.InputError as error:
        return str(error)
    finally:
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < MAX_PEAK_BYTES
    return ""


@SEEDED
@given(ANY_TEXT | ANY_BYTES)
def test_any_text_is_read_or_refused_for_a_foreseen_cause(folder, contents):
    assert "cannot be read (" not in read_or_refuse(folder / "any.csv", contents)


@SEEDED
@given(suffix=st.sampled_from(["csv", "gz", "xlsx", "xls", "parquet"]), damage=DAMAGE)
def test_a_damaged_file_is_read_or_refused(folder, whole_files, suffix, damage):
    read_or_refuse(folder / f"damaged.{suffix}", damaged(whole_files[suffix], damage))


@SEEDED
@given(damage=DAMAGE)
def test_a_damaged_sheet_is_read_or_refused(folder, whole_files, damage):
    whole = zipfile.ZipFile(io.BytesIO(whole_files["xlsx"]))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in whole.namelist():
            part = whole.read(name)
            archive.writestr(name, damaged(part, damage) if "sheet1" in name else part)
    read_or_refuse(folder / "sheet.xlsx", buffer.getvalue())


@SEEDED
@given(damage=DAMAGE)
def test_a_damaged_result_is_refused_and_never_read_wrong(folder, whole_result, noisy_fit, damage):
    path = folder / "damaged.nc"
    path.write_bytes(damaged(whole_result, damage))
    with suppress(bl.InputError):
        assert bl.load(path).params.equals(noisy_fit.params)


@SEEDED
@given(rows=st.lists(ROWS, min_size=2, max_size=8), dialect=DIALECTS)
def test_what_is_written_is_read_back(folder, rows, dialect):
    frame = pd.DataFrame([("first", 0.5, 1), *rows], columns=["word", "real", "whole"])
    path = folder / "written.csv"
    frame.to_csv(path, index=False, **dialect)

    # In Windows-1252, "éé" as a word of its own could as well be Chinese. The reader then asks.
    is_ambiguous = frame["word"].str.contains(r"[^a-zé]é{2,3}[^a-z]|é{4}").any()
    encoding = "cp1252" if is_ambiguous and dialect["encoding"] == "cp1252" else None
    table = bl.read_table(path, encoding=encoding).reset_index(drop=True)
    pd.testing.assert_frame_equal(table, frame, check_exact=True)


@settings(SEEDED, max_examples=100)
@given(st.lists(ANY_CELL, min_size=6, max_size=6))
def test_arrows_reader_and_ours_agree_on_a_long_file(folder, cells):
    text = "a,b,c\n" + "x,1,2\n" * 200 + "{},{},{}\n\n{},{},{}\ny,3,4".format(*cells)
    path = folder / "long.csv"
    path.write_bytes(text.encode())

    def outcome():
        try:
            return read_cells(path).to_csv()
        except bl.InputError as error:
            return str(error)

    with_arrow = outcome()
    with mock.patch.object(text_reader, "split_at_once", return_value=None):
        assert outcome() == with_arrow
