"""Parquet is read as Spark and Delta write it. Plain folders are tested with Dask."""

import datetime
import struct

import deltalake
import pyarrow.parquet
import pytest

import bayeslabels as bl
from tests.io.helpers import LABELLED


def test_sparks_far_dates_are_kept_and_a_column_of_bytes_stops_no_report(tmp_path):
    rows, _ = bl.datasets.simulate_uncertain_labels(60, 2, 2, distance=5)
    far_date = datetime.datetime(9999, 12, 31)
    shapes = [struct.pack("<d", row + 0.1) for row in range(60)]
    cells = pyarrow.table(rows.to_dict("list") | {"until": [far_date] * 60, "shape": shapes})
    path = tmp_path / "in.parquet"
    pyarrow.parquet.write_table(
        cells, path, use_deprecated_int96_timestamps=True, store_schema=False
    )

    table = bl.read_table(path)
    assert (table["until"] == far_date).all()
    with pytest.warns(bl.DataWarning, match=r"shape \(binary\)"):
        bl.audit(table, "label", quick=True).report(tmp_path / "page.html")


@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_delta_table_is_read_as_it_is_now(tmp_path, has_checkpoint):
    rows = LABELLED.assign(id=[1, 2, 3, 4], label=["a b", "c/d", "a b", None])
    deltalake.write_deltalake(tmp_path, rows.assign(size=0.0), partition_by="label")
    deltalake.write_deltalake(tmp_path, rows, mode="overwrite")
    delta_table = deltalake.DeltaTable(tmp_path)
    if has_checkpoint:
        delta_table.create_checkpoint()
        first_commit = next((tmp_path / "_delta_log").glob("*0.json"))
        first_commit.unlink()
    delta_table.delete("id = 1")

    table = bl.read_table(tmp_path).sort_values("id")
    assert table["size"].tolist() == [2.5, 3.5, 4.5]
    assert table["label"].fillna("").tolist() == ["c/d", "a b", ""]
