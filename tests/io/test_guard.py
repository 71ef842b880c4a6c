"""A copy that would differ in anything but its corrections is never written."""

import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl
from bayeslabels.io.copies import copier_of
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.read import open_table
from tests.io.helpers import LABELLED, copy_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")

CORRECTED = LABELLED.assign(label=list("bbab"))
WRITERS = {
    ".csv": lambda rows, path: rows.to_csv(path, index=False),
    ".xlsx": lambda rows, path: rows.to_excel(path, index=False, engine="openpyxl"),
    ".parquet": lambda rows, path: rows.to_parquet(path, index=False),
    ".dta": lambda rows, path: rows.to_stata(path, write_index=False),
    ".sav": pyreadstat.write_sav,
    ".xpt": pyreadstat.write_xport,
}


@pytest.fixture
def copy_by_faulty_copier(monkeypatch):
    """Correct a file's first label, by a copier that writes the given rows whatever it is asked."""

    def copy(path, rows):
        faulty = path.with_stem("faulty")
        WRITERS[path.suffix](rows, faulty)
        copier = copier_of(open_table(path))
        monkeypatch.setattr(copier, "corrected_bytes", lambda *_: faulty.read_bytes())
        return copy_of(path, "label", 0, "b")

    return copy


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize(
    ("written", "message"),
    [
        (CORRECTED.assign(size=[1.5, 2.5, 3.5, 4.5000001]), "'size' in (line 5|row 4)"),
        (LABELLED, "'label' in (line 2|row 1)"),
        (CORRECTED[:3], "number of rows|'label' in line 5"),
        (CORRECTED.drop(columns="count"), "'count'"),
    ],
)
def test_a_changed_cell_or_a_lost_row_or_column_is_named(
    copy_by_faulty_copier, tmp_path, suffix, written, message
):
    path = tmp_path / f"in{suffix}"
    WRITERS[suffix](LABELLED, path)
    with pytest.raises(NoCopy, match=message):
        copy_by_faulty_copier(path, written)


@pytest.mark.parametrize("suffix", [".parquet", ".dta"])
def test_a_changed_type_is_named(copy_by_faulty_copier, tmp_path, suffix):
    path = tmp_path / f"in{suffix}"
    WRITERS[suffix](LABELLED, path)
    with pytest.raises(NoCopy, match="the type of 'count'"):
        copy_by_faulty_copier(path, CORRECTED.astype({"count": float}))


def test_lost_metadata_is_named(copy_by_faulty_copier, tmp_path):
    path = tmp_path / "in.sav"
    pyreadstat.write_sav(LABELLED, path, missing_ranges={"count": [9]}, note="Kept?")
    with pytest.raises(NoCopy, match="the codes for a missing value; the notes"):
        copy_by_faulty_copier(path, CORRECTED)


def test_a_widened_column_is_allowed_with_a_remark(tmp_path):
    path = tmp_path / "in.parquet"
    LABELLED.to_parquet(path)
    remark = "'count' is stored as double in the copy, and not as int64"
    with pytest.warns(bl.DataWarning, match=remark):
        copy = copy_of(path, "count", 0, 0.001)
    assert pd.read_parquet(copy)["count"].tolist() == [0.001, 2, 3, 4]


def test_a_copy_that_loses_the_proof_of_its_decimal_mark_says_so(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text('y,x\na,"1.234.000"\nb,1.200\na,1.300\n')
    with pytest.warns(bl.DataWarning, match="Read it with --decimal ,"):
        copy = copy_of(path, "x", 0, 1234.0)
    assert bl.read_table(copy, decimal=",")["x"].tolist() == [1234, 1200, 1300]
