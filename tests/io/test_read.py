"""Cells become the right numbers, gaps and text, and a file that cannot be read says why."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl
from bayeslabels.data import limits
from tests.io.helpers import CLEAN_CSV, CLEAN_FRAME

SEMICOLONS = CLEAN_CSV.replace(",", ";").replace(".", ",")


def with_unit(template):
    sizes = [template.format(size) for size in CLEAN_FRAME["size"]]
    return "name,size,count\nZürich,{},3\nBern,{},\nGenève,{},12\n".format(*sizes)


SPELLINGS = {
    "decimal commas": SEMICOLONS,
    "point thousands": SEMICOLONS.replace("1234", "1.234"),
    "space thousands": SEMICOLONS.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "comma thousands": CLEAN_CSV.replace("1234.5", '"1,234.5"'),
    "full-width digits": CLEAN_CSV.replace("1234.5", "\uff11\uff12\uff13\uff14\uff0e\uff15"),
    "accountant's negative": CLEAN_CSV.replace("-7.5", "(7.5)"),
    **{
        f"unit {unit}": with_unit(unit)
        for unit in ("{} mm", "{}kg", "{}%", "{} %", "${}", "{} €", "CHF {}", "{} m²", "{} years")
    },
    **{
        f"missing as {word}": CLEAN_CSV.replace("0.25,", f"0.25,{word}")
        for word in ("NA", "n/a", ".", "-", "#N/A", "NULL")
    },
}


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
@pytest.mark.parametrize("name", SPELLINGS)
def test_numbers_and_gaps_read_the_same_however_they_are_spelled(read, name):
    pd.testing.assert_frame_equal(read(SPELLINGS[name]).reset_index(drop=True), CLEAN_FRAME)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        ("xlsx", lambda rows, path: rows.to_excel(path, index=False)),
        ("parquet", pd.DataFrame.to_parquet),
        ("dta", lambda rows, path: rows.to_stata(path, write_index=False, version=118)),
        ("sav", pyreadstat.write_sav),
        ("xpt", pyreadstat.write_xport),
    ],
)
def test_a_table_reads_the_same_from_every_typed_format(tmp_path, suffix, write):
    rows = CLEAN_FRAME.assign(size=[1.234, 5.678, 9.012])  # as text, these could be thousands
    path = str(tmp_path / f"table.{suffix}")
    write(rows, path)
    pd.testing.assert_frame_equal(bl.read_table(path).reset_index(drop=True), rows)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"\xd0\xcf\x11\xe0 old workbook", "is no workbook"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (b"PAR1 cut short", "cannot be read"),
    ],
)
def test_a_damaged_file_is_refused(read, contents, message):
    with pytest.raises(bl.InputError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("a;b\nx;1.234\ny;950\n", "'b' has '1.234' in line 2.*--decimal"),
        ('a,b\nx,"1,234"\ny,950\n', "'b' has '1,234' in line 2.*--decimal"),
        ("b\n1,234\n950\n", "'b' has '1,234'.*--decimal"),
        ("a;b\nx;1.5\ny;2,5\n", "mixes decimal marks"),
    ],
)
def test_a_decimal_mark_in_doubt_is_refused(read, contents, message):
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


def test_a_word_for_unknown_among_numbers_is_missing_with_a_notice(read):
    with pytest.warns(bl.DataWarning, match="'UNK' counts as missing"):
        table = read(CLEAN_CSV.replace("0.25,", "0.25,UNK"))
    pd.testing.assert_frame_equal(table, CLEAN_FRAME.set_axis(pd.Index([2, 3, 4], name="line")))


def test_one_notice_serves_many_columns(read):
    with pytest.warns(bl.DataWarning, match="'a'.*Likewise 'b', 'c'") as caught:
        read("a,b,c\n1,2,3\n4,5,6\nUNK,UNK,UNK\n7,8,9\n")
    assert len(caught) == 1


def test_codes_and_classes_called_na_survive(read):
    contents = 'id,region,note\n007,NA,"two\nlines"\n010,None,b\n11,EU,\n'
    with pytest.warns(bl.DataWarning, match="'NA' is kept.*--missing"):
        table = read(contents)
    assert table["id"].tolist() == ["007", "010", "11"]
    assert table["region"].tolist() == ["NA", "None", "EU"]
    assert table.index.tolist() == [2, 4, 5]
    assert read(contents, missing=["NA", "None"])["region"].isna().tolist() == [True, True, False]


def test_a_stray_cell_is_named_by_line(read, noisy):
    rows = noisy[0].astype({"x1": object})
    rows.loc[40, "x1"] = "1O.5"
    with pytest.warns(bl.DataWarning, match="'1O.5' in line 42"):
        table = read(rows.to_csv(index=False))
    with pytest.raises(bl.InputError, match="line 42 holds '1O.5'"):
        bl.UncertainLabels(table, "LABEL")


def test_one_cell_with_the_other_decimal_mark_only_stops_a_model_that_uses_it(read):
    cells = [f"{whole}.5" for whole in range(30)] + ["5,4"]
    with pytest.warns(bl.DataWarning, match="numeric but for '5,4' in line 32"):
        table = read("a;b\n" + "".join(f"{cell};x{cell}\n" for cell in cells))
    assert list(table["a"][-2:]) == [29.5, "5,4"]

    with pytest.raises(bl.InputError, match="line 32 holds '5,4'"):
        bl.UnitErrors(table, ["a"])
    with pytest.raises(bl.InputError, match="'b' must be numeric, but holds text"):
        bl.UnitErrors(table, ["b"])


@pytest.mark.filterwarnings("ignore:.*ticked options")
@pytest.mark.parametrize(
    ("words", "other_cell", "are_options"),
    [
        ("1 2 3 1,2 2,1", "0.5", True),
        ("1 2 3 4 1 2 3 4 1,2,4", "1", True),
        ("1 2 3 1,2 1,3 2,3", "1", True),
        ("1 1,5 2 2,5 3,5", "1", False),
        ("1 1,3 1,7 2 2,3 3,3", "0,5", False),
    ],
)
def test_ticked_options_are_told_from_decimals(read, words, other_cell, are_options):
    cells = words.split()
    table = read("a;b\n" + "".join(f"{cell};{other_cell}\n" for cell in cells))
    expected = cells if are_options else [float(cell.replace(",", ".")) for cell in cells]
    assert table["a"].tolist() == expected


def test_units_that_differ_are_not_taken_off(read):
    def first_column(cells):
        return read("a,b\n" + "".join(f"{cell},x\n" for cell in cells))["a"].tolist()

    masses = [f"{whole}.5 {'kg' if whole % 2 else 'g'}" for whole in range(20)]
    with pytest.warns(bl.DataWarning, match="mixes 'g', 'kg'"):
        assert first_column(masses) == masses
    with pytest.warns(bl.DataWarning, match="have the unit '%', and some have none"):
        read("a,b\n62%,x\n0.45,y\n51%,z\n")

    doses = ["10 mg", "20 mg"] * 5
    assert first_column(doses) == doses


def test_serial_dates_become_dates_or_get_a_notice(read):
    contents = "visit_date,size\n" + "".join(f"{45_351 + day},{day}\n" for day in range(6))
    with pytest.warns(bl.DataWarning, match="serial dates: 45351 is 2024-02-29"):
        assert read(contents)["visit_date"].tolist()[:2] == ["2024-02-29", "2024-03-01"]
    for name in ("seen", "paid_to_date", "salesToDate"):
        with pytest.warns(bl.DataWarning, match="is read as numbers, but may hold"):
            assert read(contents.replace("visit_date", name))[name].iloc[0] == 45_351


def test_what_would_not_fit_is_refused_before_it_is_held(read, monkeypatch):
    def header(width):
        return ",".join(f"x{index}" for index in range(width)) + "\n"

    with pytest.raises(bl.InputError, match="30,000 columns in line 1"):
        read(header(30_000) + "1," * 29_999 + "1\n")
    with pytest.raises(bl.InputError, match="a line of over 4,000,000 bytes"):
        read(b"1.5," * 2_000_000)

    monkeypatch.setattr(limits, "memory", lambda: 10**8)
    packed = gzip.compress(b"a,b\n" + b"1,2\n" * 10**7, 1)
    assert len(packed) < 10**6
    with pytest.raises(bl.InputError, match="MB of text or more.*0.1 GB. Use Dask"):
        read(packed)
    with pytest.raises(bl.InputError, match="rows and 1,000 columns would take"):
        read(header(1000) + "1\n" * 10_000, delimiter=",")
    with pytest.raises(bl.InputError, match="10,000,000 rows and 2 columns.*Dask"):
        bl.UnitErrors(np.broadcast_to(1.0, (10**7, 2)))


def test_a_digit_of_another_script_among_numbers_is_a_stray_cell(read):
    three = "\N{ARABIC-INDIC DIGIT THREE}"
    with pytest.warns(bl.DataWarning, match=f"numeric but for '{three}' in line 6"):
        table = read(f"size,kind\n1.5,a\n2.5,b\n4,a\n5,b\n{three},a\n")
    assert table["size"].tolist() == [1.5, 2.5, 4, 5, three]


def test_ticked_options_may_have_full_width_digits(read):
    table = read("size;ticked\n1.5;1,2\n2.5;\N{FULLWIDTH DIGIT TWO}\n3.5;1\n")
    assert table["ticked"].dtype == "category"
