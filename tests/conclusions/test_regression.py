"""Regressions on the true class, against statsmodels where every class is known."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import bayeslabels as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


@cache
def study():
    """Noisy labels, an outcome and a covariate that the models do not see, and the true rows."""
    rows, truth = bl.datasets.simulate_uncertain_labels(600, 2, 2, distance=2, epsilon=0.15)
    rng = np.random.default_rng(0)
    rows["age"] = rng.normal(50, 10, 600)
    rows["income"] = 2 * (truth == "b") + 0.1 * rows["age"] + rng.normal(size=600)
    rows["ill"] = (rng.random(600) < np.where(truth == "b", 0.7, 0.2)).astype(int)
    rows["count"] = rng.integers(1, 4, 600)
    return rows, rows.assign(label=truth)


@cache
def audit(weights=None):
    return bl.audit(study()[0], "label", ["x1", "x2"], weights=weights, quick=True)


@cache
def fully_checked(weights=None):
    return audit(weights).with_checks(study()[1]["label"])


def robust_interval(fit):
    """Give White's interval, with what its leverage took added back to each squared residual."""
    x, weights = fit.model.exog, fit.model.var_weights
    slopes = fit.family.variance(fit.mu)
    squares = fit.resid_response.to_numpy() ** 2
    variances = np.average(squares, weights=weights) if np.ptp(slopes) == 0 else slopes
    squares = squares + fit.get_hat_matrix_diag() * variances

    bread = np.linalg.inv(x.T * weights * slopes @ x)
    errors = np.sqrt(np.diag(bread @ (x.T * weights**2 * squares @ x) @ bread))
    return fit.params.to_numpy()[:, None] + np.outer(errors, [-1.644854, 1.644854])


@pytest.mark.parametrize(
    ("formula", "family", "reference"),
    [
        ("income ~ label * age", "gaussian", "income ~ label * age"),
        ("ill ~ label + np.log(age)", "binomial", "ill ~ label + np.log(age)"),
        ("label ~ age + ill", "binomial", "I(1 * (label == 'b')) ~ age + ill"),
    ],
)
@pytest.mark.parametrize("weights", [None, "count"])
def test_with_every_row_checked_it_is_the_usual_regression(formula, family, reference, weights):
    model = partial(smf.glm, family=getattr(sm.families, family.title())())
    given, true = (
        model(reference, rows.loc[rows.index.repeat(rows[weights])] if weights else rows)
        for rows in study()
    )
    expected = true.fit()

    found = fully_checked(weights).regression(formula, family)
    np.testing.assert_allclose(found["estimate"], expected.params, rtol=1e-6)
    np.testing.assert_allclose(found[["low", "high"]], robust_interval(expected), rtol=1e-4)
    np.testing.assert_allclose(found["naive"], given.fit().params, rtol=1e-6)


def test_survey_weights_count_as_a_sample_whatever_their_scale():
    true = study()[1]
    weights = np.random.default_rng(0).uniform(500, 3000, 600)
    with pytest.warns(bl.DataWarning, match="survey"):
        fit = bl.PartialLabels(true, "label", ["x1", "x2"], weights=weights).fit()

    found = fit.regression("income ~ label")
    expected = smf.glm("income ~ label", true, var_weights=weights).fit()
    np.testing.assert_allclose(found[["low", "high"]], robust_interval(expected), rtol=1e-4)


def test_a_level_with_one_row_has_the_spread_of_one_row():
    data = pd.DataFrame({"site": ["alone"] + ["rest"] * 599})
    found = fully_checked().regression(
        "age ~ 0 + site + I((label == 'a') * (site == 'rest'))", data=data
    )
    half_width = (found["high"] - found["low"])["site[alone]"] / 2
    assert half_width == pytest.approx(1.645 * 10, rel=0.1)


@pytest.mark.parametrize("term", ["center(age)", "`a.b`", "a.b", "Q('a.b')", "exp", "I(`a.b` + 0)"])
def test_transforms_and_awkward_names_find_their_columns(term):
    age = study()[0]["age"]
    data = pd.DataFrame({"a.b": age, "exp": age, "site": ["u", "v"] * 300}).convert_dtypes()
    found, expected = (
        fully_checked().regression(f"income ~ label + site + {x}", data=data) for x in (term, "age")
    )
    np.testing.assert_allclose(found[1:], expected[1:])


@pytest.mark.parametrize(
    ("formula", "family", "term"),
    [
        ("income ~ label + age", "gaussian", "label[T.b]"),
        ("ill ~ label", "binomial", "label[T.b]"),
        ("label ~ income + age", "binomial", "income"),
    ],
)
def test_a_variable_that_the_model_did_not_see_keeps_its_effect(formula, family, term):
    fit = bl.UncertainLabels(study()[0], "label", ["x1", "x2"]).fit()
    true = fully_checked().regression(formula, family).loc[term, "estimate"]

    found = fit.regression(formula, family).loc[term]
    assert found["low"] < true < found["high"]
    assert abs(found["estimate"] - true) < abs(found["naive"] - true) / 3


def test_rows_with_gaps_are_left_out_with_a_warning():
    true = study()[1]
    age = true[["age"]].mask(true.index.to_series() < 50, axis=0)
    with pytest.warns(bl.DataWarning, match="leaves out 50 of 600 rows.*'age'"):
        found = fully_checked().regression("income ~ label + age", data=age)
    expected = smf.ols("income ~ label + age", true[50:]).fit()
    np.testing.assert_allclose(found["estimate"], expected.params)


def test_names_and_values_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    rows = study()[0][["x1", "label"]].assign(**{code: np.resize([code, "plain"], 600)})
    fit = bl.UncertainLabels(rows, "label", ["x1"]).fit()

    assert len(fit.regression("x1 ~ .")) == 3
    assert len(fit.regression(f"x1 ~ label + `{code}`")) == 3
    assert len(fit.prevalence(by=code)) == 4
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("income ~ age", "gaussian", "does not name the class"),
        ("income ~ label + agee", "gaussian", "Did you mean 'age'"),
        ("label + age", "gaussian", "needs an outcome"),
        ("income ~ label +* age", "gaussian", "cannot be used"),
        ("income + age ~ label", "gaussian", "several outcomes"),
        ("income ~ label", "binomial", "has two values"),
        ("income ~ label", "poisson", "not known"),
        ("income ~ label + age + I(2 * age)", "gaussian", "follow from the others"),
        ("income ~ label + np.log(ill)", "gaussian", "infinite or undefined"),
        ("ill ~ label + I(ill + 0)", "binomial", "no finite solution"),
    ],
)
def test_a_formula_that_cannot_be_fitted_is_refused(formula, family, message):
    with pytest.raises(bl.InputError, match=message):
        audit().regression(formula, family)


def test_a_saved_result_needs_only_the_columns_that_it_lacks(tmp_path):
    loaded = bl.load(fully_checked().save(tmp_path / "audit.nc"))
    for formula, data in {"x1 ~ label": None, "income ~ label": study()[0][::-1]}.items():
        expected = fully_checked().regression(formula)
        pd.testing.assert_frame_equal(loaded.regression(formula, data=data), expected)
    with pytest.raises(bl.InputError, match="Pass its table as data="):
        loaded.regression("income ~ label")
