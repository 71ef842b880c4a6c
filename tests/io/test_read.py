import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest

import bayeslabels as bl
from bayeslabels.data import limits

CLEAN = "name,size,count\nZürich,1234.5,3\nBern,0.25,\nGenève,-7.5,12\n"
EXPECTED = pd.DataFrame(
    {"name": ["Zürich", "Bern", "Genève"], "size": [1234.5, 0.25, -7.5], "count": [3, np.nan, 12]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def from_contents(contents, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return bl.read_table(path, **options)

    return from_contents


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows ends": CLEAN.replace("\n", "\r\n"),
    "old mac ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "point thousands": GERMAN.replace("1234", "1.234"),
    "space thousands": GERMAN.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "comma thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "excel hint": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " , "),
    "empty rows and columns": "\n" + "".join(f",{line},,\n,,,,,\n" for line in CLEAN.splitlines()),
    "saved index": EXPECTED.to_csv(),
    "R row names": 'name,size,count\n"1",Zürich,1234.5,3\n"2",Bern,0.25,NA\n"3",Genève,-7.5,12\n',
    "full-width digits": CLEAN.replace("1234.5", "\uff11\uff12\uff13\uff14\uff0e\uff15"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "markdown": "|name|size|count|\n|---|--:|---|\n|Zürich|1234.5|3|\n|Bern|0.25||\n"
    "|Genève|-7.5|12|",
    **{
        f"unit {unit}": "name,size,count\nZürich,{},3\nBern,{},\nGenève,{},12\n".format(
            *map(unit.format, (1234.5, 0.25, -7.5))
        )
        for unit in ("{} mm", "{}kg", "{}%", "{} %", "${}", "{} €", "CHF {}", "{} m²", "{} years")
    },
    **{codec.__name__: codec.compress(CLEAN.encode()) for codec in (gzip, bz2, lzma)},
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped({"rows.csv": CLEAN, "__MACOSX/._rows.csv": "x"}),
    "accountant's negative": CLEAN.replace("-7.5", "(7.5)"),
    **{
        f"missing as {word}": CLEAN.replace("0.25,", f"0.25,{word}")
        for word in ("NA", "n/a", ".", "-", "#N/A", "NULL")
    },
}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
@pytest.mark.parametrize("name", SAME)
def test_these_read_as_the_clean_file(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]).reset_index(drop=True), EXPECTED)


@pytest.mark.parametrize(
    ("contents", "notice", "lines"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252.*'Zürich'.*--encoding", [2, 3, 4]),
        ("Census 2020\n\n" + CLEAN, "header is line 3.*'Census 2020'", [4, 5, 6]),
        ("Exported,today\n" + CLEAN, "header is line 2", [3, 4, 5]),
        (CLEAN + "\nSource: the office\n", "a note: line 6", [2, 3, 4]),
        (CLEAN + "Total,1227.25,15\n", "a total or a note: line 5", [2, 3, 4]),
        (CLEAN.replace("Bern", "name,size,count\nBern"), "repeated header.*line 3", [2, 4, 5]),
        (CLEAN.replace("0.25,", "0.25,UNK"), "'UNK' counts as missing", [2, 3, 4]),
        (CLEAN.replace("0.25,", "0.25"), "Lines 3 have fewer cells", [2, 3, 4]),
    ],
)
def test_these_read_the_same_with_a_notice(read, contents, notice, lines):
    with pytest.warns(bl.DataWarning, match=notice):
        found = read(contents)
    pd.testing.assert_frame_equal(found, EXPECTED.set_axis(pd.Index(lines, name="line")))


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("a;b\nx;1.234\ny;950\n", "'b' has '1.234' in line 2.*--decimal"),
        ('a,b\nx,"1,234"\ny,950\n', "'b' has '1,234' in line 2.*--decimal"),
        ("b\n1,234\n950\n", "'b' has '1,234'.*--decimal"),
        ("a;b\nx;1.5\ny;2,5\n", "mixes decimal marks"),
        (CLEAN.replace("Bern", "Be\0rn"), "NUL byte in line 3"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "holds 'a.csv', 'b.csv'"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be read"),
        (gzip.compress(b"PAR1"), "another format, compressed"),
        (CLEAN.encode() + "Köln,1,2".encode("cp1252"), "UTF-8 in part, but not at line 5"),
        (CLEAN + "Basel,1,2,3\n", "Line 5 has 4 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "Line 2.*quote"),
        (CLEAN.split("\n", 1)[1], "Line 1 looks like data.*--header"),
        ("a,b,a\n1,2,3\n", "Two columns are called 'a'"),
        ("", "no rows"),
        ("a,b\n", "no rows"),
        (b"\xd0\xcf\x11\xe0 old workbook", "is no workbook"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,  # archives hold the time
)
def test_these_are_refused_with_the_cause(read, contents, message):
    with pytest.raises(bl.InputError, match=message):
        read(contents)


def test_a_flag_or_the_rest_of_the_file_settles_a_thousand(read):
    unclear = "a;b\nx;1.234\ny;950\n"
    assert read(unclear, decimal=",")["b"].tolist() == [1234, 950]
    assert read(unclear, decimal=".")["b"].tolist() == [1.234, 950]
    with pytest.warns(bl.DataWarning, match="'1.234' in line 2, read as thousands"):
        assert read("a;b\n0,5;1.234\n1,5;950\n")["b"].tolist() == [1234, 950]
    with pytest.warns(bl.DataWarning, match="read as a decimal"):
        assert read(unclear.replace(";", ","))["b"].tolist() == [1.234, 950]


def test_codes_and_classes_called_na_survive(read):
    contents = 'id,region,note\n007,NA,"two\nlines"\n010,None,b\n11,EU,\n'
    with pytest.warns(bl.DataWarning, match="'NA' is kept.*--missing"):
        found = read(contents)
    assert found["id"].tolist() == ["007", "010", "11"]
    assert found["region"].tolist() == ["NA", "None", "EU"]
    assert found.index.tolist() == [2, 4, 5]
    assert read(contents, missing=["NA", "None"])["region"].isna().tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", "Москва Новосибирск Екатеринбург Казань Челябинск"),
        ("cp932", "東京都 大阪府 ほっかいどう 神奈川県 さいたま市"),
        ("gb18030", "北京市 上海市 广州市 深圳市 这是一个城市"),
        ("cp949", "서울특별시 부산광역시 대구광역시 인천광역시"),
    ],
)
def test_a_foreign_code_page_is_refused_by_name(read, encoding, words):
    contents = "town,size\n" + "".join(f"{word},{len(word)}\n" for word in words.split())
    with pytest.raises(bl.InputError, match=f"--encoding {encoding} "):
        read(contents.encode(encoding))
    assert read(contents.encode(encoding), encoding=encoding)["town"].tolist() == words.split()


def test_a_stray_cell_is_named_by_line(read, noisy):
    rows = noisy[0].astype({"x1": object})
    rows.loc[40, "x1"] = "1O.5"
    with pytest.warns(bl.DataWarning, match="'1O.5' in line 42"):
        found = read(rows.to_csv(index=False))
    with pytest.raises(bl.InputError, match="line 42 holds '1O.5'"):
        bl.UncertainLabels(found, "LABEL")


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda d, p: d.to_excel(p, index=False)),
        ("parquet", pd.DataFrame.to_parquet),
        ("dta", lambda d, p: d.to_stata(p, write_index=False, version=118)),
        ("sav", pyreadstat.write_sav),
        ("xpt", pyreadstat.write_xport),
    ],
)
def test_other_formats(tmp_path, suffix, write):
    rows, path = EXPECTED.assign(size=[1.234, 5.678, 9.012]), str(tmp_path / f"table.{suffix}")
    write(rows, path)
    pd.testing.assert_frame_equal(bl.read_table(path).reset_index(drop=True), rows)


def test_one_cell_with_the_other_decimal_mark_only_stops_a_model_that_uses_it(tmp_path):
    cells = [f"{k}.5" for k in range(30)] + ["5,4"]
    (path := tmp_path / "rows.csv").write_text("a;b\n" + "".join(f"{c};x{c}\n" for c in cells))
    with pytest.warns(bl.DataWarning, match="numeric but for '5,4' in line 32"):
        rows = bl.read_table(path)
    assert list(rows["a"][-2:]) == [29.5, "5,4"]
    with pytest.raises(bl.InputError, match="line 32 holds '5,4'"):
        bl.UnitErrors(rows, ["a"])
    with pytest.raises(bl.InputError, match="'b' must be numeric, but holds text"):
        bl.UnitErrors(rows, ["b"])


def survey(extra):
    rows = pd.DataFrame({"id": [f"R_{k}x" for k in range(24)], "age": range(20, 44)})
    rows = rows.assign(**{name: ["Never", "Often", "Always"] * 8 for name in ("q1", "q2")})
    above = pd.DataFrame(extra, columns=rows.columns)
    return rows, pd.concat([above, rows.astype(object)]).to_csv(index=False)


QUESTIONS = ["Response ID", "How old are you?", "Do you\nwalk?", "Do you run, or jog?"]


@pytest.mark.parametrize(
    "extra",
    [
        [QUESTIONS, [f'{{"ImportId":"QID{k}"}}' for k in range(4)]],
        [QUESTIONS],
        [["", "(years)", "", ""]],
        [QUESTIONS, ["", "yrs", "-", "-"]],
    ],
)
def test_more_header_rows_are_skipped(read, extra):
    rows, contents = survey(extra)
    with pytest.warns(bl.DataWarning, match="more of the header"):
        pd.testing.assert_frame_equal(read(contents).reset_index(drop=True), rows)


@pytest.mark.filterwarnings("ignore:.*numeric but for")
@pytest.mark.parametrize("first", [["R_x", "old", "Never", "Rarely"], ["R_x", "UNK", "", ""]])
def test_an_odd_first_row_is_still_a_row(read, first):
    assert read(survey([first])[1])["id"].iloc[0] == "R_x"


@pytest.mark.filterwarnings("ignore:.*ticked options")
@pytest.mark.parametrize(
    ("cells", "other", "ticked"),
    [
        ("1 2 3 1,2 2,1", "0.5", True),
        ("1 2 3 4 1 2 3 4 1,2,4", "1", True),
        ("1 2 3 1,2 1,3 2,3", "1", True),
        ("1 1,5 2 2,5 3,5", "1", False),
        ("1 1,3 1,7 2 2,3 3,3", "0,5", False),
    ],
)
def test_ticked_options_are_told_from_decimals(read, cells, other, ticked):
    found = read("a;b\n" + "".join(f"{cell};{other}\n" for cell in cells.split()))["a"].tolist()
    assert found == [cell if ticked else float(cell.replace(",", ".")) for cell in cells.split()]


def test_units_that_differ_are_not_taken_off(read):
    cells = [f"{k}.5 {'kg' if k % 2 else 'g'}" for k in range(20)]
    with pytest.warns(bl.DataWarning, match="mixes 'g', 'kg'"):
        assert read("a,b\n" + "".join(f"{cell},x\n" for cell in cells))["a"].tolist() == cells
    with pytest.warns(bl.DataWarning, match="have the unit '%', and some have none"):
        read("a,b\n62%,x\n0.45,y\n51%,z\n")
    doses = ["10 mg", "20 mg"] * 5
    assert read("a,b\n" + "".join(f"{dose},x\n" for dose in doses))["a"].tolist() == doses


def test_serial_dates_become_dates_or_get_a_notice(read):
    contents = "visit_date,size\n" + "".join(f"{45_351 + k},{k}\n" for k in range(6))
    with pytest.warns(bl.DataWarning, match="serial dates: 45351 is 2024-02-29"):
        assert read(contents)["visit_date"].tolist()[:2] == ["2024-02-29", "2024-03-01"]
    for name in ("seen", "paid_to_date", "salesToDate"):
        with pytest.warns(bl.DataWarning, match="is read as numbers, but may hold"):
            assert read(contents.replace("visit_date", name))[name].iloc[0] == 45_351


def test_one_notice_serves_many_columns(read):
    with pytest.warns(bl.DataWarning, match="'a'.*Likewise 'b', 'c'") as caught:
        read("a,b,c\n1,2,3\n4,5,6\nUNK,UNK,UNK\n7,8,9\n")
    assert len(caught) == 1


def test_what_would_not_fit_is_refused_before_it_is_held(read, monkeypatch):
    with pytest.raises(bl.InputError, match="30,000 columns in line 1"):
        read(",".join(f"x{k}" for k in range(30_000)) + "\n" + "1," * 29_999 + "1\n")
    with pytest.raises(bl.InputError, match="a line of over 4,000,000 bytes"):
        read(b"1.5," * 2_000_000)
    monkeypatch.setattr(limits, "memory", lambda: 10**8)
    packed = gzip.compress(b"a,b\n" + b"1,2\n" * 10**7, 1)
    assert len(packed) < 10**6
    with pytest.raises(bl.InputError, match="MB of text or more.*0.1 GB. Use Dask"):
        read(packed)
    with pytest.raises(bl.InputError, match="rows and 1,000 columns would take"):
        read(",".join(f"x{k}" for k in range(1000)) + "\n" + "1\n" * 10_000, delimiter=",")
    with pytest.raises(bl.InputError, match="10,000,000 rows and 2 columns.*Dask"):
        bl.UnitErrors(np.broadcast_to(1.0, (10**7, 2)))


def test_a_row_of_dashes_is_a_row(read):
    assert len(read("a,b,c\n1,2,3\n-,-,-\n---,---,---\n4,5,6\n5,6,7\n")) == 5
