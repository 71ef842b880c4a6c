"""A copy of delimited text differs from it only in the bytes of the corrected cells."""

import csv
import gzip
import io

import pandas as pd
import polars
import pytest

import bayeslabels as bl
from tests.io.helpers import copy_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")

UNTIDY = (
    "Bücher 2024\r\n"
    "\r\n"
    "id;note;sales;kind\r\n"
    '007;"a;\n""b""";120500,00;"Zoë"\r\n'
    "008; =x ;1,50;01\r\n"
    "009;;7,25\r\n"
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("pack", "unpack"), [(bytes, bytes), (gzip.compress, gzip.decompress)])
def test_untidy_text_stays_byte_for_byte(tmp_path, encoding, pack, unpack):
    path = tmp_path / "rows.csv"
    path.write_bytes(pack(UNTIDY.encode(encoding)))
    for edit, old, new in [
        (("sales", 0, 120.5), "120500,00", "120,50"),
        (("kind", 0, "01"), '"Zoë"', "01"),
        (("kind", 2, "Zoë"), "7,25", '7,25;"Zoë"'),
    ]:
        copied = unpack(copy_of(path, *edit).read_bytes())
        assert copied == UNTIDY.replace(old, new).encode(encoding)


def test_only_the_corrected_cell_changes_in_any_dialect(case, tmp_path):
    encoding = case.rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    delimiter = str(case.rng.choice([",", ";", "\t", "|"]))
    line_end = str(case.rng.choice(["\n", "\r\n", "\r"]))
    case.frame.loc[3, "note"] = "one\r\nand\rtwo"
    text = polars.from_pandas(case.frame).write_csv(separator=delimiter, line_terminator=line_end)
    path = tmp_path / "in.csv"
    path.write_bytes(text.encode(encoding))

    def parse(text):
        header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        return pd.DataFrame(rows, columns=header)

    copied = case.copy(path, decimal=".").read_bytes().decode(encoding)
    case.check(parse(text), parse(copied))
    assert copied.count("\r") == text.count("\r")


def test_columns_that_spaces_align_stay_aligned(case, tmp_path):
    rows = case.frame.replace("perhaps not", "maybe")[["label", "amount", "ratio"]]
    if case.new == "perhaps not":
        case.new = "maybe"
    lines = [list(rows), *rows.to_numpy()]
    path = tmp_path / "in.dat"
    path.write_text("".join(f"  {label:<8}{amount:<9}{ratio}\n" for label, amount, ratio in lines))

    def parse(file):
        return pd.read_fwf(file, colspecs=[(2, 10), (10, 19), (19, 50)], dtype=str)

    case.check(parse(path), parse(case.copy(path)))


ODD_CELLS = {
    "a point before the number": (
        "y,x\na,Rs.5000\nb,Rs.12\na,Rs.13\n",
        ("x", 0, 5.5),
        "y,x\na,Rs.5.5\nb,Rs.12\na,Rs.13\n",
    ),
    "a point after it": (
        "y,x\na,5000.\nb,12.\na,13.\n",
        ("x", 0, 5.5),
        "y,x\na,5.5\nb,12.\na,13.\n",
    ),
    "fifteen digits": (
        "y,x\na,123456.789012345\nb,1\n",
        ("x", 0, 123.456789012345),
        "y,x\na,123.456789012345\nb,1\n",
    ),
    "a line break": (
        'x,y\n1,a\n2,"b\nc"\n3,a\n',
        ("y", 0, "b\nc"),
        'x,y\n1,"b\nc"\n2,"b\nc"\n3,a\n',
    ),
    "the DOS end of file": ("x,y\n1,a\n2,a\n3,bb\x1a", ("y", 0, "bb"), "x,y\n1,bb\n2,a\n3,bb\x1a"),
    "aligned left": (
        "y    x\nabcd 5\nb    6\nb    7\n",
        ("y", 0, "b"),
        "y    x\nb    5\nb    6\nb    7\n",
    ),
    "aligned right": (
        "x     y\n5     b\n6  abcd\n7     b\n",
        ("y", 0, "abcd"),
        "x     y\n5  abcd\n6  abcd\n7     b\n",
    ),
}


@pytest.mark.parametrize("name", ODD_CELLS)
def test_an_odd_cell_keeps_its_form(tmp_path, name):
    text, edit, expected = ODD_CELLS[name]
    path = tmp_path / "in.txt"
    path.write_text(text)
    assert copy_of(path, *edit).read_text() == expected


def test_whole_numbers_that_get_decimals_read_back_right(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("a;b\n931397;x\n12;y\n")
    assert bl.read_table(copy_of(path, "a", 0, 931.397))["a"].tolist() == [931.397, 12]


def test_a_code_page_with_two_codes_for_a_letter_keeps_the_one_that_came(tmp_path):
    raw = b"name,label\n\xfb\xfc\x8b\xb4,\x82\xa0\n\xfb\xfc,b\n\xee\xe0,b\n"
    path = tmp_path / "in.csv"
    path.write_bytes(raw)
    copy = copy_of(path, "label", 1, b"\x82\xa0".decode("cp932"), encoding="cp932", header=1)
    assert copy.read_bytes() == raw.replace(b"\xfc,b", b"\xfc,\x82\xa0")


def test_text_that_is_named_xls_keeps_its_name_and_its_stray_quotes(tmp_path):
    text = 'id\ttext\tlabel\n1\tfine\ta\n2\t"Great film\ta\n3\ta 5" disk\tb\n4\tdull\tb\n'
    path = tmp_path / "in.xls"
    path.write_text(text)
    copy = copy_of(path, "label", 1, "b")
    assert copy.name == "corrected.xls"
    assert copy.read_text() == text.replace("film\ta", "film\tb")
