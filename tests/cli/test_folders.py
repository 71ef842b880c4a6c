"""A command on a folder of Parquet files writes a faithful copy of it."""

from argparse import Namespace
from decimal import Decimal
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
import pyarrow.parquet
import pytest
from distributed import LocalCluster

import bayeslabels as bl
from bayeslabels.cli.folders import sample_of


def test_a_folders_copy_keeps_its_types_and_its_other_cells(run, amounts):
    decimals = [Decimal(f"{amount:.2f}") for amount in amounts["x1"]]
    cells = pyarrow.table(
        {
            "x1": pyarrow.array(decimals, pyarrow.decimal128(9, 2)),
            "x2": amounts["x2"],
            "day": pd.date_range("2024-03-01", periods=60).date,
            "gappy": pyarrow.array([None, *range(59)], pyarrow.int8()),
            "padded": [" a "] * 60,
            "bytes": [b"\xf0"] * 60,
        }
    )
    Path("in").mkdir()
    pyarrow.parquet.write_table(cells.slice(0, 30), "in/0.parquet")
    pyarrow.parquet.write_table(cells.slice(30), "in/1.parquet")

    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        flags = "--features x1 x2 --components 1 --density gaussian --quick"
        assert run(f"units in {flags} --scheduler {cluster.scheduler_address}") == 0

    copy = pyarrow.parquet.read_table("corrected.parquet")
    assert copy.drop_columns(["row", "x1", "x2"]).equals(cells.drop_columns(["x1", "x2"]))
    assert copy["x1"].to_pylist() == [Decimal("151.23"), *decimals[1:]]


def test_a_mistyped_trusted_column_is_not_called_the_label():
    rows = dd.from_pandas(pd.DataFrame({"kind": ["a", "b"], "seen": [True, False]}), 1)
    with pytest.raises(bl.InputError, match="no column 'sean' to use as trusted"):
        sample_of(rows, Namespace(label="kind", trusted="sean"))
