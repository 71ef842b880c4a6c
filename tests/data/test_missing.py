"""One rule for what means missing, whatever the source."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayeslabels as bl
from tests.cases import accounts

SCALE, AGES = [1, 2, 3, 4, 5] * 20, list(range(18, 91)) * 2
WRITERS = {
    "csv": lambda rows, path: rows.to_csv(path, index=False),
    "xlsx": lambda rows, path: rows.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
}


@pytest.fixture(params=WRITERS)
def through_a_file(request, tmp_path):
    def read(rows, **options):
        WRITERS[request.param](rows, path := str(tmp_path / f"rows.{request.param}"))
        return bl.read_table(path, **options)

    return read


def coded(values, **attrs):
    """Give the values that a model takes as missing, and all that it says."""
    rows = pd.DataFrame({"x": values, "label": np.arange(len(values)) % 2})
    rows.attrs = attrs
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = bl.UncertainLabels(rows, "label").definition.table
    gaps = np.isnan(table.numbers["x"]) if table.numbers else table.codes["x"] < 0
    return set(rows["x"][gaps]), " ".join(str(own.message) for own in caught)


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
def test_sure_codes_are_missing_and_named(values, codes):
    gaps, said = coded(values + codes)
    assert gaps == set(codes)
    assert all(str(code) in said for code in codes)
    assert coded(values + codes, keep=codes) == (set(), "")


@pytest.mark.parametrize(
    ("values", "code"), [(SCALE, 9), (AGES, 99), (list(range(60)), -1), (["EU", "AS"] * 20, "NA")]
)
def test_doubtful_codes_are_kept_and_named(values, code):
    gaps, said = coded(values + [code] * 12)
    assert not gaps
    assert f"{code!r} is kept as a value" in said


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
def test_real_values_get_no_notice(values):
    assert coded(values) == (set(), "")


def test_a_code_is_no_unit_error_and_no_part_of_a_total_even_after_saving(tmp_path):
    right = accounts(columns=3, rate=0)[0].round()
    rows = right.assign(c1=right["c1"].mask(right.index % 30 == 0, 99999))
    with pytest.warns(bl.DataWarning, match="99999 is taken to mean missing"):
        fit = bl.load(bl.UnitErrors(rows).fit().save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(fit.corrected(), rows)
    assert fit.impact().loc["c1", "before"] == right["c1"][right.index % 30 > 0].sum()
    assert fit.predict(rows[:1]).item() == "none"


@pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
def test_minus_one_is_unlabelled_unless_it_may_be_a_class():
    rows = bl.datasets.simulate_partial_labels(40, 100, 2)[0]
    numbered = rows.assign(label=pd.factorize(rows["label"])[0])
    found, expected = (bl.PartialLabels(own, "label").fit() for own in (numbered, rows))
    np.testing.assert_allclose(found.probabilities, expected.probabilities)
    with pytest.warns(bl.DataWarning, match="-1 is kept as a value"):
        assert list(bl.UncertainLabels(numbered, "label").definition.table.classes) == [-1, 0, 1]
    four = numbered.assign(label=np.arange(140) % 4 - 1)
    assert list(bl.UncertainLabels(four, "label").definition.table.classes) == [0, 1, 2]


def test_the_missing_option_matches_a_number_however_it_is_written(through_a_file):
    rows = pd.DataFrame({"a": [2.5, 99.0, 3.5], "b": ["x", "99.0", "y"], "c": [1, 99, 3]})
    for missing in ("99", 99, ["99.0"]):
        assert through_a_file(rows, missing=missing).isna().sum().tolist() == [1, 1, 1]
    for missing in ("c=99", {"c": [99]}):
        assert through_a_file(rows, missing=missing).isna().sum().tolist() == [0, 0, 1]
    with pytest.raises(bl.InputError, match="names 'd'"):
        through_a_file(rows, missing={"d": 99})


def test_the_text_na_is_unlabelled_in_every_source(through_a_file, noisy):
    rows = noisy[0].assign(label=noisy[0]["label"].mask(noisy[0].index % 10 == 0, "NA"))
    for read in (lambda: rows, lambda: through_a_file(rows)):
        with pytest.warns(bl.DataWarning, match="'NA' is taken to mean missing"):
            table = bl.UncertainLabels(read(), "label").definition.table
        assert list(table.labels < 0) == list(rows["label"] == "NA")
    kept = bl.UncertainLabels(through_a_file(rows, keep="NA"), "label")
    assert "NA" in kept.definition.table.classes


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels(tmp_path, write):
    rows = pd.DataFrame({"trust": [1, 2, 3, 4, 99], "age": [30, 99, 41, 52, 63]})
    labels = {
        "trust": {1: "Low", 2: "Mid", 3: "Mid", 4: " ", 99: "Refused"},
        "age": {99: "Refused"},
    }
    path = str(tmp_path / f"rows.{write.__name__[-3:]}")
    write(rows, path, variable_value_labels=labels)
    for missing in ("99", "Refused"):
        with warnings.catch_warnings(action="error"):
            found = bl.read_table(path, missing=missing)
        assert found["trust"].dropna().tolist() == ["Low", "Mid (2)", "Mid (3)", "4"]
        assert found["age"].isna().tolist() == list(rows["age"] == 99)
    with pytest.warns(bl.DataWarning) as caught:
        assert bl.read_table(path).isna().sum().tolist() == [1, 0]
    assert "'age' is read as numbers, but has the labels" in str(caught[1].message)


def test_an_unknown_word_among_numbers_is_named(tmp_path, noisy):
    rows = noisy[0].astype({"x1": object})
    rows.loc[::4, "x1"] = "ABSENT"
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    with pytest.warns(bl.DataWarning, match="--missing 'ABSENT'"):
        bl.read_table(path)
    assert bl.read_table(path, missing="ABSENT")["x1"].dtype == float
