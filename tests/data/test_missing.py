"""The same cells mean missing in a frame and in every file format, and the user is told which."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl
from tests.cases import accounts

SCALE = [1, 2, 3, 4, 5] * 20
AGES = list(range(18, 91)) * 2
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
}


@pytest.fixture(params=WRITERS)
def through_a_file(request, tmp_path):
    """A function that writes rows in one of the formats, and reads them back with some options."""
    path = str(tmp_path / f"rows.{request.param}")

    def write_and_read(rows, **options):
        WRITERS[request.param](rows, path)
        return bl.read_table(path, **options)

    return write_and_read


def table_of(rows):
    """Return the table that a model makes of some rows."""
    return bl.UncertainLabels(rows, "label").definition.table


def gaps_and_warnings(values, **attrs):
    """Return the values of a feature that a model takes as missing, and its warnings as text."""
    rows = pd.DataFrame({"x": values, "label": np.arange(len(values)) % 2})
    rows.attrs = attrs
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = table_of(rows)

    is_gap = np.isnan(table.numbers["x"]) if table.numbers else table.codes["x"] < 0
    return set(rows["x"][is_gap]), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (SCALE, [99]),
        (SCALE, [98, 98, 99, 99]),
        (SCALE, [-9]),
        (SCALE, [-1, -1]),
        ([0, 1] * 20, [999]),
        (AGES, [999]),
        (AGES, [-1, -1, -8, -8]),
        (list(np.linspace(-20, 40, 99)), [-999, 999.9]),
        (list(np.geomspace(10, 10**7, 200)), [99999] * 4),
        (["red", "green"] * 20, ["n/a", "?", "NA", "-99"]),
    ],
)
def test_sure_codes_are_missing_and_named_unless_kept(values, codes):
    gaps, warned = gaps_and_warnings(values + codes)
    assert gaps == set(codes)
    assert all(str(code) in warned for code in codes)
    assert gaps_and_warnings(values + codes, keep=codes) == (set(), "")


@pytest.mark.parametrize(
    ("values", "code"), [(SCALE, 9), (AGES, 99), (list(range(60)), -1), (["EU", "AS"] * 20, "NA")]
)
def test_doubtful_codes_are_kept_and_named(values, code):
    gaps, warned = gaps_and_warnings(values + [code] * 12)
    assert not gaps
    assert f"{code!r} is kept as a value" in warned


@pytest.mark.parametrize(
    "values",
    [
        [*AGES, 99],
        [*AGES, 97, 99, 99],
        list(range(100)) * 5,
        list(range(10)) * 9,
        [-2, -1, 0, 1, 2] * 9,
        [-1, 0, 1] * 9,
        [-1, 1] * 9,
        [-7, -7, -3, -2, -1, *range(30)],
        [0] * 50 + [1] * 20 + [2] * 9 + [3, 3, 4, 9, 9],
        ["None", "Mild", "Severe", "Unknown"] * 9,
        ["+", "-"] * 9,
    ],
)
def test_real_values_are_kept_without_a_warning(values):
    assert gaps_and_warnings(values) == (set(), "")


def test_a_code_is_no_unit_error_and_no_part_of_a_total_even_after_saving(tmp_path):
    right = accounts(columns=3, rate=0)[0].round()
    has_code = right.index % 30 == 0
    rows = right.assign(c1=right["c1"].mask(has_code, 99999))
    with pytest.warns(bl.DataWarning, match="99999 is taken to mean missing"):
        fit = bl.UnitErrors(rows).fit()

    loaded = bl.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.corrected(), rows)
    assert loaded.impact().loc["c1", "before"] == right["c1"][~has_code].sum()
    assert loaded.predict(rows[:1]).item() == "none"


@pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
def test_minus_one_is_unlabelled_unless_it_may_be_a_class():
    rows, _ = bl.datasets.simulate_partial_labels(40, 100, 2)
    numbered = rows.assign(label=pd.factorize(rows["label"])[0])
    fit = bl.PartialLabels(numbered, "label").fit()
    expected = bl.PartialLabels(rows, "label").fit()
    np.testing.assert_allclose(fit.probabilities, expected.probabilities)

    # To a model that expects every row to have a label, -1, 0 and 1 may be a scale.
    with pytest.warns(bl.DataWarning, match="-1 is kept as a value"):
        assert list(table_of(numbered).classes) == [-1, 0, 1]

    from_minus_one_to_two = numbered.assign(label=np.arange(140) % 4 - 1)
    assert list(table_of(from_minus_one_to_two).classes) == [0, 1, 2]


def test_the_missing_option_matches_a_number_however_it_is_written(through_a_file):
    rows = pd.DataFrame({"a": [2.5, 99.0, 3.5], "b": ["x", "99.0", "y"], "c": [1, 99, 3]})
    for missing in ("99", 99, ["99.0"]):
        assert through_a_file(rows, missing=missing).isna().sum().tolist() == [1, 1, 1]
    for missing in ("c=99", {"c": [99]}):
        assert through_a_file(rows, missing=missing).isna().sum().tolist() == [0, 0, 1]
    with pytest.raises(bl.InputError, match="names 'd'"):
        through_a_file(rows, missing={"d": 99})


def test_the_text_na_is_unlabelled_in_every_source_unless_kept(through_a_file, noisy):
    rows = noisy[0].copy()
    is_na = rows.index % 10 == 0
    rows.loc[is_na, "label"] = "NA"

    with pytest.warns(bl.DataWarning, match="'NA' is taken to mean missing"):
        from_frame = table_of(rows)
    with pytest.warns(bl.DataWarning, match="'NA' is taken to mean missing"):
        from_file = table_of(through_a_file(rows))
    assert list(from_frame.labels < 0) == list(is_na)
    assert list(from_file.labels < 0) == list(is_na)

    assert "NA" in table_of(through_a_file(rows, keep="NA")).classes


@pytest.mark.parametrize("suffix", ["sav", "dta"])
def test_a_code_with_a_value_label_can_be_declared_missing_by_either(tmp_path, suffix):
    rows = pd.DataFrame({"trust": [1, 2, 3, 4, 99], "age": [30, 99, 41, 52, 63]})
    value_labels = {
        "trust": {1: "Low", 2: "Mid", 3: "Mid", 4: " ", 99: "Refused"},
        "age": {99: "Refused"},
    }
    path = str(tmp_path / f"rows.{suffix}")
    WRITERS[suffix](rows, path, variable_value_labels=value_labels)

    for missing in ("99", "Refused"):
        with warnings.catch_warnings(action="error"):
            frame = bl.read_table(path, missing=missing)
        assert frame["trust"].dropna().tolist() == ["Low", "Mid (2)", "Mid (3)", "4"]
        assert frame["age"].isna().tolist() == list(rows["age"] == 99)

    with pytest.warns(bl.DataWarning) as caught:
        undeclared = bl.read_table(path)
    assert undeclared.isna().sum().tolist() == [1, 0]
    assert "'age' is read as numbers, but has the labels" in str(caught[1].message)


def test_an_unknown_word_among_numbers_is_named_and_the_advice_works(tmp_path, noisy):
    rows = noisy[0].astype({"x1": object})
    rows.loc[::4, "x1"] = "ABSENT"
    path = tmp_path / "rows.csv"
    rows.to_csv(path, index=False)

    with pytest.warns(bl.DataWarning, match="--missing 'ABSENT'"):
        bl.read_table(path)
    assert bl.read_table(path, missing="ABSENT")["x1"].dtype == float
