"""Draw an awkward table, let another program write it, change one cell, and find only that one."""

import csv
import datetime
import io
import re
import struct
import zipfile
from decimal import Decimal

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow.parquet
import pyreadstat
import pytest
import xlrd
import xlsxwriter
import xlwt

import bayeslabels as bl
from bayeslabels.io.copies import copy_name, corrected_copy
from bayeslabels.io.read import open_table

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning"),
    pytest.mark.parametrize("seed", range(6)),
]
ROWS = 23
WORDS = ["plain", "two words", 'a "quote"', "semi;colon, comma", "Zoë", "=1+1", "x" * 40]


class Case:
    """A drawn table, and one change to it: a label for an even seed, or else an amount."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.frame = pd.DataFrame(
            {
                "note": rng.choice(WORDS, ROWS),
                "label": rng.permutation(np.resize(["yes", "no", "perhaps not"], ROWS)),
                "amount": rng.integers(10, 100, ROWS) * 10,
                "ratio": rng.normal(size=ROWS),
            }
        )
        self.row = int(rng.integers(ROWS))
        self.column = "amount" if seed % 2 else "label"
        old = self.frame[self.column][self.row]
        if self.column == "label":
            self.new = "no" if old == "perhaps not" else "perhaps not"
        else:
            self.new = old * {1: 0.1, 3: 0.001, 5: 1000.0}[seed]
            self.new = round(float(self.new), 6)

    def copy(self, path, **reading):
        options = dict.fromkeys(["sheet", "encoding", "delimiter", "decimal", "header"]) | reading
        source = open_table(path, **options, missing=(), keep=())
        name = next(name for name in source.frame if name.lower() == self.column)
        log = pd.DataFrame({"column": name, "new": self.new}, source.frame.index[[self.row]])
        copy = path.with_name(copy_name(path))
        copy.write_bytes(
            corrected_copy(source, log.assign(factor=1) if name.lower() == "amount" else log)
        )
        return copy

    def check(self, before, after):
        """Compare two frames that another reader made of the input and of the copy."""
        name = next(name for name in before if name.lower() == self.column)
        pd.testing.assert_frame_equal(
            after.drop(columns=name), before.drop(columns=name), check_exact=True
        )
        expected, found = before[name].tolist(), after[name].tolist()
        changed = found.pop(self.row)
        del expected[self.row]
        assert found == expected
        assert changed == self.new or float(changed) == pytest.approx(self.new, rel=1e-12)


@pytest.fixture
def case(seed):
    return Case(seed)


def test_delimited_text(case, tmp_path):
    encoding = case.rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    delimiter = str(case.rng.choice([",", ";", "\t", "|"]))
    ending = str(case.rng.choice(["\n", "\r\n", "\r"]))
    case.frame.loc[3, "note"] = "one\r\nand\rtwo"
    text = polars.from_pandas(case.frame).write_csv(separator=delimiter, line_terminator=ending)
    (path := tmp_path / "in.csv").write_bytes(text.encode(encoding))
    copied = case.copy(path, decimal=".").read_bytes().decode(encoding)
    before, after = (
        list(csv.reader(io.StringIO(own, newline=""), delimiter=delimiter))
        for own in (text, copied)
    )
    case.check(*(pd.DataFrame(rows[1:], columns=rows[0]) for rows in (before, after)))
    assert copied.count("\r") == text.count("\r")


def test_columns_that_spaces_align(case, tmp_path):
    rows = case.frame.replace("perhaps not", "maybe")
    case.new = "maybe" if case.new == "perhaps not" else case.new
    lines = [
        f"  {a:<8}{b:<9}{c}" for a, b, c in [["label", "amount", "ratio"], *rows.to_numpy()[:, 1:]]
    ]
    (path := tmp_path / "in.dat").write_text("\n".join(lines) + "\n")
    columns = [(2, 10), (10, 19), (19, 50)]
    case.check(*(pd.read_fwf(own, colspecs=columns, dtype=str) for own in (path, case.copy(path))))


SPELLINGS = [
    lambda xml: re.sub(r'(<(?:c|row)) r="\w+"', r"\1", xml),
    lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    lambda xml: re.sub(r'<c r="(\w+)"([^>]*)>', r"\n<!-- c --><c\2 r='\1' >", xml),
]


def test_xlsx(case, seed, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "in.xlsx", {"date_1904": seed < 3}) as book:
        sheet = book.add_worksheet("Data & more")
        sheet.write_row(0, 0, [*case.frame, "day", "twice"])
        for line, row in enumerate(case.frame.to_numpy().tolist(), 1):
            sheet.write_string(line, 0, row[0] + "\r_x0041_")
            sheet.write_row(line, 1, row[1:], book.add_format({"bold": line % 2}))
            sheet.write(line, 4, datetime.date(2024, 3, line), book.add_format({"num_format": 14}))
            sheet.write_formula(line, 5, f"=2*D{line + 1}")
        sheet.data_validation(1, 1, ROWS, 1, {"validate": "list", "source": ["yes", "no"]})
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, SPELLINGS[seed // 2](xml) if "sheet1.xml" in name else xml)
    assert bl.read_table(path)["note"].str.endswith("\r_x0041_").all()

    before, after = (openpyxl.load_workbook(own).active for own in (path, case.copy(path)))
    case.check(
        *(pd.DataFrame(list(own.values)[1:], columns=next(own.values)) for own in (before, after))
    )
    assert [[c.style_id for c in row] for row in after] == [
        [c.style_id for c in row] for row in before
    ]
    assert after.data_validations.dataValidation[0].formula1 == '"yes,no"'


def test_xls(case, seed, tmp_path):
    book = xlwt.Workbook()
    book.dates_1904 = seed < 3
    sheet = book.add_sheet("Data")
    rows = case.frame.assign(day=[datetime.datetime(2024, 3, 1 + k) for k in range(ROWS)])
    for line, row in enumerate([list(rows), *rows.to_numpy().tolist()]):
        for column, value in enumerate(row):
            sheet.write(
                line,
                column,
                value,
                xlwt.easyxf(num_format_str="General" if column < 4 else "yyyy-mm-dd"),
            )
    book.save(path := tmp_path / "in.xls")
    assert xlrd.open_workbook(path).datemode == (seed < 3)
    case.check(pd.read_excel(path), pd.read_excel(case.copy(path)))


def test_parquet_from_duckdb(case, seed, tmp_path):
    path = tmp_path / "in.parquet"
    database = duckdb.connect()
    database.register("drawn", case.frame)
    amount = ["DECIMAL(9, 2)", "INTEGER", "DECIMAL(38, 18)"][seed // 2]
    database.sql(f"""
        COPY (SELECT * REPLACE (amount::{amount} AS amount),
            uuid() AS key, to_days(amount::INTEGER) AS wait, TIME '12:00:01' AS noon,
            TIMESTAMP '9999-12-31' AS until, [ratio, 'nan'::DOUBLE] AS list,
            '\\xF0\\x00'::BLOB AS bytes,
            {{'a': note, 'b': MAP {{1: ratio}}}} AS nested, '[1]'::JSON AS record,
            18446744073709551615::UBIGINT AS large, 1.5::DECIMAL(4, 1) AS small
        FROM drawn) TO '{path}' (KV_METADATA {{owner: 'survey'}}, COMPRESSION zstd)
    """)
    copy = case.copy(path)

    def read(file):
        rows = database.sql(f"SELECT * FROM '{file}'")
        as_text = f"SELECT COLUMNS(* EXCLUDE (amount))::VARCHAR, amount FROM '{file}'"
        return dict(zip(rows.columns, map(str, rows.types), strict=True)), database.sql(
            as_text
        ).df()

    (old_types, before), (new_types, after) = read(path), read(copy)
    case.check(before, after)
    assert new_types == old_types | ({"amount": "DOUBLE"} if seed == 3 else {})
    assert pyarrow.parquet.read_metadata(copy).metadata[b"owner"] == b"survey"


def test_parquet_as_spark_writes_it(case, tmp_path):
    cells = pyarrow.table(case.frame.to_dict("list"))
    cells = cells.set_column(
        2,
        "amount",
        pyarrow.array(map(Decimal, case.frame["amount"].tolist()), pyarrow.decimal128(5, 1)),
    )
    cells = cells.append_column("until", [[datetime.datetime(9999, 12, 31)] * ROWS])
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    fine = pyarrow.array(10**18 + np.arange(ROWS), pyarrow.timestamp("ns"))
    pyarrow.parquet.write_table(
        cells.append_column("fine", fine), path := tmp_path / "in.parquet", 10, **options
    )
    copy = case.copy(path)
    case.check(*(duckdb.sql(f"FROM '{own}'").df() for own in (path, copy)))
    assert pyarrow.parquet.read_table(copy)["fine"].to_pylist() == fine.to_pylist()
    footer = pyarrow.parquet.read_metadata(copy)
    assert (footer.num_row_groups, footer.schema.column(4).physical_type) == (3, "INT96")


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata(case, seed, version, tmp_path):
    rows = case.frame.astype({"amount": "Int16", "ratio": "float32"}).replace("Zoë", "Zoe")
    rows.loc[(case.row + 1) % ROWS, "amount"] = None
    options = {"convert_strl": ["note", "label"]} if version > 114 and seed > 1 else {}
    rows.assign(grade=pd.Categorical(rows["label"])).to_stata(
        path := tmp_path / "in.dta",
        write_index=False,
        version=version,
        byteorder="<>"[seed < 2],
        variable_labels={"amount": "Turnover"},
        **options,
    )
    gap = np.array([32741, 32743], "<>"[seed < 2] + "i2")  # the missing values . and .b
    assert path.read_bytes().count(gap[:1].tobytes()) >= 1
    path.write_bytes(path.read_bytes().replace(gap[:1].tobytes(), gap[1:].tobytes()))
    copy = case.copy(path)
    before, after = (pd.read_stata(own, convert_missing=True) for own in (path, copy))
    for frame in (before, after):
        frame["amount"] = [getattr(value, "string", value) for value in frame["amount"]]
    case.check(before, after)
    assert ".b" in after["amount"].tolist()
    assert copy.read_bytes()[:60] == path.read_bytes()[:60]
    kind = pyreadstat.read_dta(copy)[1].readstat_variable_types["amount"]
    assert kind == {3: "double", 5: "int32"}.get(seed, "int16")


@pytest.mark.parametrize("options", [{}, {"row_compress": True}, {"compress": True}])
def test_spss(case, options, tmp_path):
    rows = case.frame.assign(
        note=case.frame["note"] * 20, weight=0.5, code=[1, 9, None] * 7 + [1, 1]
    )
    pyreadstat.write_sav(
        rows,
        path := tmp_path / ("in.zsav" if "compress" in options else "in.sav"),
        column_labels={"amount": "Turnover"},
        variable_value_labels={"code": {1: "agrees", 9: "refused"}},
        missing_ranges={"code": [9]},
        note="A note",
        **options,
    )
    raw = path.read_bytes()
    path.write_bytes(raw := raw[:76] + struct.pack("<i", 4) + raw[80:])  # WEIGHT BY
    copy = case.copy(path)
    case.check(*(pyreadstat.read_sav(own, user_missing=True)[0] for own in (path, copy)))
    dictionary = raw.index(struct.pack("<2i", 999, 0))
    assert copy.read_bytes()[:dictionary] == raw[:dictionary]
    assert "compress" in options or len(copy.read_bytes()) < len(raw) + 24


def test_spss_portable(case, tmp_path):
    rows = case.frame.replace("Zoë", "Zoe").rename(columns=str.upper).assign(GAP=np.nan)
    pyreadstat.write_por(rows, path := tmp_path / "in.por", column_labels={"AMOUNT": "Turnover"})
    case.check(*(pyreadstat.read_por(own)[0] for own in (path, case.copy(path))))


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport(case, version, tmp_path):
    options = {"column_labels": {"amount": "Turnover " * version}, "file_format_version": version}
    pyreadstat.write_xport(case.frame, path := tmp_path / "in.xpt", **options)
    copy = case.copy(path)
    case.check(*(pyreadstat.read_xport(own)[0] for own in (path, copy)))
    differs = np.frombuffer(path.read_bytes(), "u1") != np.frombuffer(copy.read_bytes(), "u1")
    assert np.ptp(np.flatnonzero(differs)) < len("perhaps not")


def test_sas7bdat(case, tmp_path):
    rows = case.frame.assign(income=["A", "Z", None, *np.arange(1.5, ROWS - 2).tolist()])
    path = tmp_path / "in.sas7bdat"
    pyreadstat.write_sas7bdat(rows, path, missing_user_values={"income": ["A", "Z"]})
    copy = case.copy(path)
    case.check(pyreadstat.read_sas7bdat(path)[0], pyreadstat.read_xport(copy)[0])
    assert all(letter + bytes(7) in copy.read_bytes() for letter in (b"A", b"Z", b"."))
