"""A copy of a Stata, SPSS or SAS file keeps its codes, labels and special missing values."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl
from tests.io.helpers import LABELLED, copy_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_labelled_column_keeps_its_codes_and_labels(tmp_path, suffix):
    write = getattr(pyreadstat, f"write_{suffix}")
    read = getattr(pyreadstat, f"read_{suffix}")
    columns = {"kind": [1, 2, 1], "size": [5000, 6, 7]}
    labels = {
        "variable_value_labels": {"kind": {1: "low", 2: "high"}},
        "column_labels": ["Kind", "Size"],
    }
    path = tmp_path / f"rows.{suffix}"
    write(pd.DataFrame(columns), str(path), **labels)

    for column, row, new, expected in [
        ("kind", 0, "high", [2, 2, 1]),
        ("size", 1, 0.006, [5000, 0.006, 7]),
    ]:
        table, metadata = read(str(copy_of(path, column, row, new)))
        assert table.to_dict("list") == columns | {column: expected}
        assert {name: getattr(metadata, name) for name in labels} == labels


# Stata


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_keeps_its_version_and_is_widened_only_as_needed(case, version, tmp_path):
    rows = case.frame.astype({"amount": "Int16", "ratio": "float32"}).replace("Zoë", "Zoe")
    rows.loc[(case.row + 1) % case.ROWS, "amount"] = None
    byte_order = ">" if case.seed < 2 else "<"
    long_texts = {"convert_strl": ["note", "label"]} if version > 114 and case.seed > 1 else {}
    path = tmp_path / "in.dta"
    rows.assign(grade=pd.Categorical(rows["label"])).to_stata(
        path,
        write_index=False,
        version=version,
        byteorder=byte_order,
        variable_labels={"amount": "Turnover"},
        **long_texts,
    )

    plain_missing = struct.pack(byte_order + "h", 32741)
    missing_b = struct.pack(byte_order + "h", 32743)
    assert plain_missing in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(plain_missing, missing_b))

    def read(file):
        frame = pd.read_stata(file, convert_missing=True)
        return frame.assign(amount=[getattr(value, "string", value) for value in frame["amount"]])

    copy = case.copy(path)
    after = read(copy)
    case.check(read(path), after)
    assert ".b" in after["amount"].tolist()
    assert copy.read_bytes()[:60] == path.read_bytes()[:60]
    _, metadata = pyreadstat.read_dta(copy)
    expected_type = {3: "double", 5: "int32"}.get(case.seed, "int16")
    assert metadata.readstat_variable_types["amount"] == expected_type


def test_statas_own_missing_codes_stay_in_a_column_of_numbers(tmp_path):
    rows = pd.DataFrame({"size": [5000, "a", 7]})
    path = tmp_path / "rows.dta"
    pyreadstat.write_dta(rows, str(path), missing_user_values={"size": ["a"]})
    table, _ = pyreadstat.read_dta(str(copy_of(path, "size", 2, 0.007)), user_missing=True)
    assert table["size"].tolist() == [5000, "a", 0.007]


def test_a_stata_copy_is_no_longer_said_to_be_sorted_by_a_corrected_column(tmp_path):
    path = tmp_path / "in.dta"
    LABELLED.to_stata(path, write_index=False, version=118)
    path.write_bytes(path.read_bytes().replace(b"<sortlist>\0\0\0\0", b"<sortlist>\3\0\2\0"))
    assert b"<sortlist>\3\0\0\0" in copy_of(path, "size", 0, 1500.0).read_bytes()


# SPSS


@pytest.mark.parametrize(
    ("suffix", "compression"),
    [("sav", {}), ("sav", {"row_compress": True}), ("zsav", {"compress": True})],
)
def test_spss_keeps_its_dictionary_and_its_compression(case, suffix, compression, tmp_path):
    codes = [1, 9, None] * 7 + [1, 1]
    rows = case.frame.assign(note=case.frame["note"] * 20, weight=0.5, code=codes)
    path = tmp_path / f"in.{suffix}"
    pyreadstat.write_sav(
        rows,
        path,
        column_labels={"amount": "Turnover"},
        variable_value_labels={"code": {1: "agrees", 9: "refused"}},
        missing_ranges={"code": [9]},
        note="A note",
        **compression,
    )
    raw = bytearray(path.read_bytes())
    raw[76:80] = struct.pack("<i", 4)  # WEIGHT BY, which pyreadstat cannot write
    path.write_bytes(raw)

    copy = case.copy(path)
    before, _ = pyreadstat.read_sav(path, user_missing=True)
    after, _ = pyreadstat.read_sav(copy, user_missing=True)
    case.check(before, after)
    dictionary_end = raw.index(struct.pack("<2i", 999, 0))
    assert copy.read_bytes()[:dictionary_end] == raw[:dictionary_end]
    if suffix == "sav":
        assert len(copy.read_bytes()) < len(raw) + 24


def test_only_the_corrected_cell_of_a_portable_file_changes(case, tmp_path):
    rows = case.frame.replace("Zoë", "Zoe").rename(columns=str.upper).assign(GAP=np.nan)
    case.column = case.column.upper()  # as the format requires
    path = tmp_path / "in.por"
    pyreadstat.write_por(rows, path, column_labels={"AMOUNT": "Turnover"})
    before, _ = pyreadstat.read_por(path)
    after, _ = pyreadstat.read_por(case.copy(path))
    case.check(before, after)


# SAS


@pytest.mark.parametrize("version", [5, 8])
def test_only_the_corrected_cells_bytes_change_in_a_transport_file(case, version, tmp_path):
    path = tmp_path / "in.xpt"
    labels = {"amount": "Turnover " * version}  # in version 8, one that needs a record of its own
    pyreadstat.write_xport(case.frame, path, column_labels=labels, file_format_version=version)

    copy = case.copy(path)
    before, _ = pyreadstat.read_xport(path)
    after, _ = pyreadstat.read_xport(copy)
    case.check(before, after)
    differs = np.frombuffer(path.read_bytes(), "u1") != np.frombuffer(copy.read_bytes(), "u1")
    assert np.ptp(np.flatnonzero(differs)) < len("perhaps not")


def test_sas7bdat_becomes_a_transport_file_with_its_special_missing_values(case, tmp_path):
    incomes = ["A", "Z", None, *np.arange(1.5, case.ROWS - 2).tolist()]
    path = tmp_path / "in.sas7bdat"
    rows = case.frame.assign(income=incomes)
    pyreadstat.write_sas7bdat(rows, path, missing_user_values={"income": ["A", "Z"]})

    copy = case.copy(path)
    before, _ = pyreadstat.read_sas7bdat(path)
    after, _ = pyreadstat.read_xport(copy)
    case.check(before, after)
    for letter in (b"A", b"Z", b"."):
        assert letter + bytes(7) in copy.read_bytes()


def test_a_sas7bdat_file_with_dates_and_a_long_label_is_copied(tmp_path):
    rows = LABELLED.assign(day=pd.date_range("2024-03-01", periods=4).date)
    path = tmp_path / "in.sas7bdat"
    pyreadstat.write_sas7bdat(rows, path, file_label="long " * 10)
    table = bl.read_table(copy_of(path, "label", 0, "b"))
    pd.testing.assert_frame_equal(table, bl.read_table(path).assign(label=list("bbab")))
