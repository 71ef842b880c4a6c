"""Frames that have tripped peer libraries: each gives the right answer or a clear error."""

import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels
from bayeslabels.results.base import reviewer_of
from tests.cases import CASES, build

FEATURES = ["x1", "x2", "x3"]


@pytest.fixture
def rows(noisy):
    """A copy of the 600 noisy rows, which a test may change."""
    return noisy[0].copy()


def probabilities_of(data, label="label", **options):
    """Fit the plain model, and return each row's class probabilities."""
    return bl.UncertainLabels(data, label, **options).fit().probabilities


def assert_same_probabilities(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-7)


def with_class_names(rows, names):
    """Rename the classes a, b and c."""
    return rows.assign(label=rows["label"].map(dict(zip("abc", names, strict=True))))


# Labels


@pytest.mark.parametrize("names", [(1, 2, 26), (-1, 0, 1), ("NA", "None", "nan"), (0.5, 2.5, "x")])
def test_classes_may_have_any_names(rows, noisy_fit, names):
    probabilities = probabilities_of(with_class_names(rows, names))
    assert tuple(probabilities.columns) == names
    assert_same_probabilities(probabilities, noisy_fit.probabilities)


def test_every_way_to_write_a_missing_label_gives_one_result(rows):
    gapped = rows["label"].where(rows.index % 9 > 0)
    expected = probabilities_of(rows.assign(label=gapped))
    for labels in (
        gapped.astype(object).where(gapped.notna(), None),
        gapped.fillna(" "),
        gapped.astype(pd.CategoricalDtype(["a", "unused", "b", "c"])),
        gapped.map({"a": 1, "b": 2, "c": 3}),
    ):
        assert_same_probabilities(probabilities_of(rows.assign(label=labels)), expected)


def test_labels_that_differ_by_case_or_spaces_are_one(rows, noisy_fit):
    rows["label"] = rows["label"].mask(rows.index % 10 == 0, rows["label"].str.upper() + " ")
    with pytest.warns(bl.DataWarning, match="'a' = 'A '"):
        probabilities = probabilities_of(rows)
    pd.testing.assert_frame_equal(probabilities, noisy_fit.probabilities)


def test_both_codings_of_an_accent_are_one_label(rows, noisy_fit):
    composed = "\N{LATIN SMALL LETTER A WITH ACUTE}"
    decomposed = "a\N{COMBINING ACUTE ACCENT}"
    either = np.where(rows.index % 10 == 0, composed, decomposed)
    rows["label"] = rows["label"].mask(rows["label"] == "a", either)
    with pytest.warns(bl.DataWarning, match="count as one"):
        probabilities = probabilities_of(rows)
    assert_same_probabilities(probabilities, noisy_fit.probabilities)


@pytest.mark.parametrize(
    "variant", ["first kind.", '"First kind"', "first_kind", "\uff46irst kind?", "first\u200b kind"]
)
def test_a_label_with_stray_marks_joins_its_class(rows, noisy_fit, variant):
    rows = rows.replace({"a": "first kind", "b": "grade A", "c": "grade A+"})
    rows.loc[(rows.index % 7 == 0) & (rows["label"] == "first kind"), "label"] = variant
    with pytest.warns(bl.DataWarning, match="count as one"):
        probabilities = probabilities_of(rows)
    assert_same_probabilities(probabilities, noisy_fit.probabilities)


def test_a_class_may_have_a_single_row(rows):
    rows.loc[0, "x3"] = 30
    rows.loc[0, "label"] = "z"
    assert probabilities_of(rows).loc[0, "z"] > 0.99


def test_a_class_for_every_row_is_refused(rows):
    with pytest.raises(bl.InputError, match="40 classes in 40 rows"):
        probabilities_of(rows[:40].assign(label=range(40)))


def test_a_series_of_labels_is_matched_by_index(rows, noisy_fit):
    reversed_labels = rows["label"][::-1]
    probabilities = probabilities_of(rows[FEATURES], reversed_labels)
    assert_same_probabilities(probabilities, noisy_fit.probabilities)

    with pytest.raises(bl.InputError, match="index of the label Series"):
        probabilities_of(rows[FEATURES], rows["label"].set_axis(rows.index + 1))


# Features

FORMS = {
    "text index": lambda rows: rows.set_axis([f"r{index}" for index in range(len(rows))]),
    "repeated index": lambda rows: rows.set_axis(np.zeros(len(rows), int)),
    "shuffled columns": lambda rows: rows[rows.columns[::-1]],
    "nullable": lambda rows: rows.convert_dtypes(),
    "arrow": lambda rows: rows.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda rows: rows.astype(object),
    "numbers as text": lambda rows: rows.astype(str),
    "numbers with a unit": lambda rows: rows.assign(x1=rows["x1"].map("{:.12f} mm".format)),
    "polars": polars.from_pandas,
    "wild scales": lambda rows: rows.assign(x1=rows["x1"] * 1e-12, x2=rows["x2"] * 1e14 + 1e16),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_frame_gives_one_result(rows, noisy_fit, form):
    assert_same_probabilities(probabilities_of(FORMS[form](rows)), noisy_fit.probabilities)


def test_a_float32_array_with_a_large_offset_loses_no_precision(rows):
    values = (rows[FEATURES].to_numpy() * 8).round()
    shifted = (values + 1e7).astype(np.float32)
    labels = list(rows["label"])

    fit = bl.UncertainLabels(shifted, labels).fit()
    assert_same_probabilities(fit.probabilities, probabilities_of(values, labels))
    assert fit.predict(shifted[0]).item() == fit.predict(shifted)[0]


def test_a_stray_text_cell_is_named(rows):
    rows = rows.astype({"x2": object})
    rows.loc[17, "x2"] = "about 3"
    with pytest.raises(bl.InputError, match="'x2' is numeric, but row 17 holds 'about 3'"):
        probabilities_of(rows)


def test_a_column_constant_in_one_class_needs_a_shared_covariance_or_a_prior(rows):
    rows["dose"] = np.where(rows["label"] == "a", 0, np.arange(600) % 7)
    assert np.isfinite(probabilities_of(rows)).all(axis=None)

    model = bl.UncertainLabels(rows, "label", covariance="per_class", noise="none")
    with pytest.raises(bl.InputError, match="singular in column 'dose'.*regularize=True"):
        model.fit()
    assert np.isfinite(model.fit(regularize=True).log_likelihood)


def test_a_row_with_nothing_observed_keeps_its_prior(rows):
    rows.loc[3, FEATURES] = np.nan
    fit = bl.UncertainLabels(rows, "label").fit()
    without_the_row = bl.UncertainLabels(rows.drop(3), "label").fit()
    assert fit.review()["p_wrong"][3] == pytest.approx(float(fit.params["epsilon"]))
    assert fit.log_likelihood == pytest.approx(without_the_row.log_likelihood)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("respondentID", np.arange(300) // 20, "an identifier"),
        ("participant", [f"P{row // 5}" for row in range(300)], "an identifier"),
        ("day", ["3/14/2024", "3/15/2024"] * 150, "dates"),
        ("nace2", np.arange(300) % 40 + 10, "a code"),
        ("branch", [111, 236, 4451, 5411, 541110, 722511] * 50, "a code"),
    ],
)
def test_columns_that_measure_nothing_are_left_out_unless_named(name, values, reason):
    tables = {bl.UnitErrors: bl.datasets.simulate_unit_errors(300)[0]}
    if reason != "a code":  # a code is a good categorical feature
        tables[bl.LatentClasses] = bl.datasets.simulate_latent_classes(300)[0]
    for estimator, rows in tables.items():
        with pytest.warns(bl.DataWarning, match=rf"Left out: {name} \({reason}"):
            model = estimator(rows.assign(**{name: values}))
        assert model.definition.table.features == list(rows)

    named = bl.LatentClasses(pd.DataFrame({name: values}), features=[name])
    assert "1 features" in repr(named)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    names=st.permutations("abc"),
    power=st.integers(-9, 9),
    options=st.sampled_from(
        [
            {},
            {"noise": "matrix"},
            {"density": "student"},
            {"density": "logistic"},
            {"covariance": "per_class"},
        ]
    ),
)
def test_row_order_class_names_and_units_do_not_matter(seed, names, power, options):
    rows, _ = simulate_uncertain_labels(200, 3, distance=4, seed=seed)
    changed = with_class_names(rows.sample(frac=1, random_state=seed), names)
    changed["x1"] = (changed["x1"] + 50) * 10.0**power

    fit = bl.UncertainLabels(rows, "label", **options).fit(regularize=True)
    changed_fit = bl.UncertainLabels(changed, "label", **options).fit(regularize=True)

    restored = changed_fit.probabilities.sort_index()[list(names)]
    np.testing.assert_allclose(restored, fit.probabilities, atol=1e-5)
    log_jacobian = 0 if options.get("density") == "logistic" else 200 * power * np.log(10)
    assert changed_fit.log_likelihood == pytest.approx(fit.log_likelihood - log_jacobian, abs=1e-4)


# Weights


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.zeros(600), "All weights"),
        (np.r_[np.ones(599), -1], "row 599.*-1"),
        (np.r_[np.nan, np.ones(599)], "row 0.*nan"),
        (np.ones(5), r"shape \(5,\).*600 rows"),
    ],
)
def test_unusable_weights_are_refused_with_the_cause(rows, weights, message):
    with pytest.raises(bl.InputError, match=message):
        probabilities_of(rows, weights=weights)


@pytest.mark.parametrize("name", CASES)
def test_a_count_has_the_effect_of_repeating_its_row(name):
    case = CASES[name]
    _, rows, _ = build(name)
    counts = np.random.default_rng(1).integers(0, 4, len(rows))
    repeated_rows = rows.loc[rows.index.repeat(counts)]

    counted = case.model(rows, weights=counts, **case.options).fit(regularize=case.regularize)
    repeated = case.model(repeated_rows, **case.options).fit(regularize=case.regularize)

    np.testing.assert_allclose(counted.log_likelihood, repeated.log_likelihood)
    np.testing.assert_allclose(counted.bic, repeated.bic)
    p_wrong = reviewer_of(counted).p_wrong().repeat(counts)
    np.testing.assert_allclose(p_wrong, reviewer_of(repeated).p_wrong(), atol=1e-5)


@pytest.mark.parametrize("decimals", [0, 2])
def test_survey_weights_do_not_multiply_the_classes(decimals):
    rows, _ = bl.datasets.simulate_latent_classes(400)
    weights = np.random.default_rng(1).uniform(700, 1300, 400).round(decimals)
    with pytest.warns(bl.DataWarning, match="look like a survey's"):
        fit = bl.LatentClasses(rows, classes="auto", weights=weights).fit()

    effective_weights = weights * weights.sum() / (weights @ weights)
    expected = bl.LatentClasses(rows, classes=2, weights=effective_weights).fit()
    assert fit.bic == pytest.approx(expected.bic)


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
def test_a_table_of_large_frequencies_is_still_counts():
    rows, _ = bl.datasets.simulate_latent_classes(100_000)
    fit = bl.LatentClasses(rows.value_counts().reset_index(), classes=2, weights="count").fit()
    assert fit.bic == pytest.approx(bl.LatentClasses(rows, classes=2).fit().bic)


# New rows, and the user's own frame


@pytest.mark.parametrize("name", CASES)
def test_odd_new_rows_get_finite_probabilities(name):
    model, rows, _ = build(name)
    table = model.definition.table
    before = rows.copy()
    fit = model.fit(regularize=True, starts=1)

    first = rows[:1]
    far = first.assign(**dict.fromkeys(table.numbers, 1e6))
    empty = first.mask(first.notna())
    for new in (far, empty, rows.iloc[0], rows.iloc[0].to_dict()):
        np.testing.assert_allclose(fit.predict_proba(new).sum(axis=1), [1])

    if table.codes:
        feature = next(iter(table.codes))
        with pytest.warns(bl.DataWarning, match="unseen in training: 'new'"):
            with_unseen_level = fit.predict_proba(first.assign(**{feature: "new"}))
        with_gap = fit.predict_proba(first.assign(**{feature: None}))
        np.testing.assert_allclose(with_unseen_level, with_gap)

    pd.testing.assert_frame_equal(rows, before)


def test_changing_the_input_afterwards_changes_nothing(rows, noisy_fit):
    weights = np.ones(600)
    model = bl.UncertainLabels(rows, "label", weights=weights)
    rows.loc[:, "x1"] = 0.0
    weights[:300] = 0
    assert_same_probabilities(model.fit().probabilities, noisy_fit.probabilities)


# Limits

# For each message, a function that makes the data and the labels which must provoke it.
TOO_LARGE = {
    "rows": lambda: (np.broadcast_to(1.0, (10**9, 1)), None),
    "20,001 features": lambda: (np.ones((3, 20_001)), [0, 1, 1]),
    "600 classes": lambda: (np.arange(9000.0), np.arange(9000) % 600),
    "1,500 levels": lambda: (
        pd.DataFrame({"a": [f"v{row % 1500}" for row in range(9000)]}),
        np.arange(9000) % 2,
    ),
    "covariance='diagonal'": lambda: (np.random.default_rng(0).random((6, 4000)), [0, 1] * 3),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_a_table_past_a_limit_is_refused(message):
    data, labels = TOO_LARGE[message]()
    with pytest.raises(bl.InputError, match=message):
        bl.UncertainLabels(data, labels)
