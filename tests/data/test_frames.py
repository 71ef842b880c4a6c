"""Frames that have tripped peer libraries: each gives the right answer or a clear error."""

import numpy as np
import pandas as pd
import polars
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels as simulate
from tests.cases import CASES, build

FEATURES = ["x1", "x2", "x3"]


def vectors(data, label="label", **options):
    return bl.UncertainLabels(data, label, **options).fit().probabilities


@pytest.mark.parametrize("names", [(1, 2, 26), (-1, 0, 1), ("NA", "None", "nan"), (0.5, 2.5, "x")])
def test_any_class_names(noisy, noisy_fit, names):
    found = vectors(
        noisy[0].assign(label=noisy[0]["label"].map(dict(zip("abc", names, strict=True))))
    )
    assert tuple(found.columns) == names
    np.testing.assert_allclose(found, noisy_fit.probabilities, atol=1e-7)


def test_gaps_in_labels_and_unused_categories(noisy):
    rows = noisy[0]
    gapped = rows["label"].where(rows.index % 9 > 0)
    expected = vectors(rows.assign(label=gapped))
    for labels in (
        gapped.astype(object).where(gapped.notna(), None),
        gapped.fillna(" "),
        gapped.astype(pd.CategoricalDtype(["a", "unused", "b", "c"])),
        gapped.map({"a": 1, "b": 2, "c": 3}),
    ):
        np.testing.assert_allclose(vectors(rows.assign(label=labels)), expected, atol=1e-7)


def test_labels_that_differ_by_case_or_spaces_are_one(noisy, noisy_fit):
    rows = noisy[0]
    sloppy = rows["label"].mask(rows.index % 10 == 0, rows["label"].str.upper() + " ")
    with pytest.warns(bl.DataWarning, match="'a' = 'A '"):
        pd.testing.assert_frame_equal(vectors(rows.assign(label=sloppy)), noisy_fit.probabilities)


def test_both_codings_of_an_accent_are_one_label(noisy, noisy_fit):
    rows, names = noisy[0], ["a\N{COMBINING ACUTE ACCENT}", "\N{LATIN SMALL LETTER A WITH ACUTE}"]
    either = np.where(rows.index % 10 == 0, names[1], names[0])
    with pytest.warns(bl.DataWarning, match="count as one"):
        found = vectors(rows.assign(label=rows["label"].mask(rows["label"] == "a", either)))
    np.testing.assert_allclose(found, noisy_fit.probabilities, atol=1e-7)


def test_a_class_of_one_row_works_and_all_classes_of_one_row_do_not(noisy):
    rows = noisy[0].copy()
    rows.loc[0, ["x3", "label"]] = 30, "z"
    assert vectors(rows).loc[0, "z"] > 0.99
    with pytest.raises(bl.InputError, match="40 classes in 40 rows"):
        vectors(rows[:40].assign(label=range(40)))


FORMS = {
    "text index": lambda d: d.set_axis([f"r{k}" for k in range(len(d))]),
    "repeated index": lambda d: d.set_axis(np.zeros(len(d), int)),
    "shuffled columns": lambda d: d[d.columns[::-1]],
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "numbers as text": lambda d: d.astype(str),
    "polars": polars.from_pandas,
    "wild scales": lambda d: d.assign(x1=d["x1"] * 1e-12, x2=d["x2"] * 1e14 + 1e16),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_frame_gives_one_result(noisy, noisy_fit, form):
    np.testing.assert_allclose(vectors(FORMS[form](noisy[0])), noisy_fit.probabilities, atol=1e-7)


def test_arrays_and_float32_with_a_large_offset(noisy):
    rows = noisy[0]
    x = (rows[FEATURES].to_numpy() * 8).round()
    shifted, labels = (x + 1e7).astype(np.float32), list(rows["label"])
    fit = bl.UncertainLabels(shifted, labels).fit()
    np.testing.assert_allclose(fit.probabilities, vectors(x, labels), atol=1e-7)
    assert fit.predict(shifted[0]).item() == fit.predict(shifted)[0]


def test_a_series_of_labels_is_matched_by_index(noisy, noisy_fit):
    rows = noisy[0]
    np.testing.assert_allclose(
        vectors(rows[FEATURES], rows["label"][::-1]), noisy_fit.probabilities, atol=1e-7
    )
    with pytest.raises(bl.InputError, match="index of the label Series"):
        vectors(rows[FEATURES], rows["label"].set_axis(rows.index + 1))


def test_a_stray_text_cell_is_named(noisy):
    rows = noisy[0].astype({"x2": object})
    rows.loc[17, "x2"] = "about 3"
    with pytest.raises(bl.InputError, match="'x2' is numeric, but row 17 holds 'about 3'"):
        vectors(rows)


def test_a_column_constant_within_one_class(noisy):
    rows = noisy[0].assign(dose=np.where(noisy[0]["label"] == "a", 0, np.arange(600) % 7))
    assert np.isfinite(vectors(rows)).all(axis=None)
    model = bl.UncertainLabels(rows, "label", covariance="per_class", noise="none")
    with pytest.raises(bl.InputError, match="singular in column 'dose'.*regularize=True"):
        model.fit()
    assert np.isfinite(model.fit(regularize=True).log_likelihood)


def test_a_row_with_nothing_observed_keeps_its_prior(noisy):
    rows = noisy[0].copy()
    rows.loc[3, FEATURES] = np.nan
    fit = bl.UncertainLabels(rows, "label").fit()
    assert fit.review()["p_wrong"][3] == pytest.approx(float(fit.params["epsilon"]))
    assert fit.log_likelihood == pytest.approx(
        bl.UncertainLabels(rows.drop(3), "label").fit().log_likelihood
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.zeros(600), "All weights"),
        (np.r_[np.ones(599), -1], "row 599.*-1"),
        (np.r_[np.nan, np.ones(599)], "row 0.*nan"),
        (np.ones(5), r"shape \(5,\).*600 rows"),
    ],
)
def test_bad_weights(noisy, weights, message):
    with pytest.raises(bl.InputError, match=message):
        vectors(noisy[0], weights=weights)


@pytest.mark.parametrize("name", CASES)
def test_counts_equal_expanded_rows(name):
    case, rows = CASES[name], build(name)[1]
    counts = np.random.default_rng(1).integers(0, 4, len(rows))
    short = case.model(rows, weights=counts, **case.options).fit(regularize=case.regularize)
    long = case.model(rows.loc[rows.index.repeat(counts)], **case.options).fit(
        regularize=case.regularize
    )
    np.testing.assert_allclose([short.log_likelihood, short.bic], [long.log_likelihood, long.bic])
    np.testing.assert_allclose(short._doubt().repeat(counts), long._doubt(), atol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_odd_new_rows_get_finite_probabilities(name):
    model, rows, _ = build(name)
    before, fit = rows.copy(), model.fit(regularize=True, starts=1)
    far = rows[:1].assign(**dict.fromkeys(model.definition.table.numbers, 1e6))
    for new in (far, rows[:1].mask(rows[:1].notna()), rows.iloc[0], rows.iloc[0].to_dict()):
        np.testing.assert_allclose(fit.predict_proba(new).sum(axis=1), [1])
    for item in list(model.definition.table.codes)[:1]:
        with pytest.warns(bl.DataWarning, match="unseen in training: 'new'"):
            found = fit.predict_proba(rows[:1].assign(**{item: "new"}))
        np.testing.assert_allclose(found, fit.predict_proba(rows[:1].assign(**{item: None})))
    pd.testing.assert_frame_equal(rows, before)


def test_changing_the_input_afterwards_changes_nothing(noisy, noisy_fit):
    rows, weights = noisy[0].copy(), np.ones(600)
    model = bl.UncertainLabels(rows, "label", weights=weights)
    rows.loc[:, "x1"], weights[:300] = 0.0, 0
    np.testing.assert_allclose(model.fit().probabilities, noisy_fit.probabilities, atol=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: (np.broadcast_to(1.0, (10**9, 1)), None), "rows"),
        (lambda: (np.ones((3, 20_001)), [0, 1, 1]), "20,001 features"),
        (lambda: (np.arange(9000.0), np.arange(9000) % 600), "600 classes"),
        (
            lambda: (
                pd.DataFrame({"a": [f"v{k % 1500}" for k in range(9000)]}),
                np.arange(9000) % 2,
            ),
            "1,500 levels",
        ),
        (lambda: (np.random.default_rng(0).random((6, 4000)), [0, 1] * 3), "covariance='diagonal'"),
    ],
)
def test_limits(make, message):
    with pytest.raises(bl.InputError, match=message):
        bl.UncertainLabels(*make())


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
    rows = simulate(200, 3, distance=4, seed=seed)[0]
    changed = rows.sample(frac=1, random_state=seed).assign(
        x1=lambda d: (d["x1"] + 50) * 10.0**power
    )
    changed["label"] = changed["label"].map(dict(zip("abc", names, strict=True)))
    one, other = (
        bl.UncertainLabels(d, "label", **options).fit(regularize=True) for d in (rows, changed)
    )
    np.testing.assert_allclose(
        other.probabilities.sort_index()[list(names)], one.probabilities, atol=1e-5
    )
    jacobian = 0 if options.get("density") == "logistic" else 200 * power * np.log(10)
    assert other.log_likelihood == pytest.approx(one.log_likelihood - jacobian, abs=1e-4)


@pytest.mark.parametrize(
    "other", ["first kind.", '"First kind"', "first_kind", "\uff46irst kind?", "first\u200b kind"]
)
def test_a_label_with_stray_marks_joins_its_class(noisy, noisy_fit, other):
    rows = noisy[0].replace({"a": "first kind", "b": "grade A", "c": "grade A+"})
    rows.loc[(rows.index % 7 == 0) & (rows["label"] == "first kind"), "label"] = other
    with pytest.warns(bl.DataWarning, match="count as one"):
        np.testing.assert_allclose(vectors(rows), noisy_fit.probabilities, atol=1e-7)


def test_numbers_with_a_unit_in_a_frame(noisy, noisy_fit):
    rows = noisy[0].assign(x1=noisy[0]["x1"].map("{:.12f} mm".format))
    np.testing.assert_allclose(vectors(rows), noisy_fit.probabilities, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("respondentID", np.arange(300) // 20, "an identifier"),
        ("participant", [f"P{k // 5}" for k in range(300)], "an identifier"),
        ("day", ["3/14/2024", "3/15/2024"] * 150, "dates"),
        ("nace2", np.arange(300) % 40 + 10, "a code"),
        ("branch", [111, 236, 4451, 5411, 541110, 722511] * 50, "a code"),
    ],
)
def test_columns_that_measure_nothing_are_left_out_unless_named(name, values, reason):
    models = {bl.UnitErrors: bl.datasets.simulate_unit_errors(300)[0]}
    if reason != "a code":
        models[bl.LatentClasses] = bl.datasets.simulate_latent_classes(300)[0]
    for model, rows in models.items():
        with pytest.warns(bl.DataWarning, match=rf"Left out: {name} \({reason}"):
            assert model(rows.assign(**{name: values})).definition.table.features == list(rows)
    assert "1 features" in repr(bl.LatentClasses(pd.DataFrame({name: values}), features=[name]))


@pytest.mark.parametrize("digits", [0, 2])
def test_survey_weights_do_not_multiply_the_classes(digits):
    rows = bl.datasets.simulate_latent_classes(400)[0]
    weights = np.random.default_rng(1).uniform(700, 1300, 400).round(digits)
    with pytest.warns(bl.DataWarning, match="look like a survey's"):
        fit = bl.LatentClasses(rows, classes="auto", weights=weights).fit()
    scaled = bl.LatentClasses(
        rows, classes=2, weights=weights * weights.sum() / (weights @ weights)
    )
    assert fit.bic == pytest.approx(scaled.fit().bic)


@pytest.mark.filterwarnings("error::bayeslabels.DataWarning")
def test_a_table_of_large_frequencies_is_still_counts():
    rows = bl.datasets.simulate_latent_classes(100_000)[0]
    fit = bl.LatentClasses(rows.value_counts().reset_index(), classes=2, weights="count").fit()
    assert fit.bic == pytest.approx(bl.LatentClasses(rows, classes=2).fit().bic)
