"""A copy of a Parquet file keeps its types and metadata, whichever program wrote it."""

import datetime
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from tests.io.helpers import copy_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


def test_a_file_from_pandas_keeps_its_types_unless_a_number_needs_another(tmp_path):
    kinds = pd.Categorical(["a", "b"], ordered=True)
    rows = pd.DataFrame({"kind": kinds, "size": pd.array([5000, 6], "Int32")})
    path = tmp_path / "rows.parquet"
    rows.to_parquet(path, compression="zstd")

    copy = copy_of(path, "size", 0, 5.0)
    schema = pyarrow.parquet.read_schema(path)
    assert pyarrow.parquet.read_schema(copy).equals(schema, check_metadata=True)
    assert pd.read_parquet(copy)["size"].tolist() == [5, 6]

    widened = pd.read_parquet(copy_of(path, "size", 1, 0.006))
    assert widened["size"].tolist() == [5000, 0.006]

    relabelled = pd.read_parquet(copy_of(path, "kind", 1, "a"))
    pd.testing.assert_frame_equal(relabelled, rows.assign(kind=kinds[[0, 0]]))


def test_a_file_from_duckdb_keeps_the_types_that_arrow_lacks(case, tmp_path):
    path = tmp_path / "in.parquet"
    database = duckdb.connect()
    database.register("drawn", case.frame)
    amount_type = ["DECIMAL(9, 2)", "INTEGER", "DECIMAL(38, 18)"][case.seed // 2]
    database.sql(f"""
        COPY (SELECT * REPLACE (amount::{amount_type} AS amount),
            uuid() AS key, to_days(amount::INTEGER) AS wait, TIME '12:00:01' AS noon,
            TIMESTAMP '9999-12-31' AS until, [ratio, 'nan'::DOUBLE] AS list,
            '\\xF0\\x00'::BLOB AS bytes,
            {{'a': note, 'b': MAP {{1: ratio}}}} AS nested, '[1]'::JSON AS record,
            18446744073709551615::UBIGINT AS large, 1.5::DECIMAL(4, 1) AS small
        FROM drawn) TO '{path}' (KV_METADATA {{owner: 'survey'}}, COMPRESSION zstd)
    """)

    def cells(file):
        query = f"SELECT COLUMNS(* EXCLUDE (amount))::VARCHAR, amount FROM '{file}'"
        return database.sql(query).df()

    def types(file):
        rows = database.sql(f"SELECT * FROM '{file}'")
        return dict(zip(rows.columns, map(str, rows.types), strict=True))

    copy = case.copy(path)
    case.check(cells(path), cells(copy))
    widened = {"amount": "DOUBLE"} if case.seed == 3 else {}  # an integer gets decimals
    assert types(copy) == types(path) | widened
    assert pyarrow.parquet.read_metadata(copy).metadata[b"owner"] == b"survey"


def test_a_file_from_spark_keeps_its_far_dates_nanoseconds_and_row_groups(case, tmp_path):
    amounts = pyarrow.array(map(Decimal, case.frame["amount"].tolist()), pyarrow.decimal128(5, 1))
    far_dates = [datetime.datetime(9999, 12, 31)] * case.ROWS
    fine_times = pyarrow.array(10**18 + np.arange(case.ROWS), pyarrow.timestamp("ns"))
    cells = case.frame.to_dict("list") | {"amount": amounts, "until": far_dates, "fine": fine_times}
    path = tmp_path / "in.parquet"
    pyarrow.parquet.write_table(
        pyarrow.table(cells),
        path,
        row_group_size=10,
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )

    copy = case.copy(path)
    case.check(duckdb.sql(f"FROM '{path}'").df(), duckdb.sql(f"FROM '{copy}'").df())
    assert pyarrow.parquet.read_table(copy)["fine"].to_pylist() == fine_times.to_pylist()
    footer = pyarrow.parquet.read_metadata(copy)
    assert footer.num_row_groups == 3
    assert footer.schema.column(4).physical_type == "INT96"
