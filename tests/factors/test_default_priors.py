"""Each default prior against SciPy, with its numbers written out a second time.

A kernel and its PyMC model read the same constants, so comparing those two cannot show a wrong
one. Here the PyMC models are held to SciPy, and the accelerators' tests hold the kernels to them.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import bayeslabels as bl
from tests import cases
from tests.fitted import pymc_model_of

pytestmark = pytest.mark.usefixtures("in_numpy")
RATES = np.array([0.02, 0.3, 0.7])
REALS = np.array([-2.0, 0.3, 1.5])


def written(model):
    """Give the PyMC model without the search for a start, which is slow with covariates."""
    return model.definition.pymc_model()


def log_prior(model, name, value):
    return pm.logp(model[name], value, warn_rvs=False).eval()


@pytest.fixture(scope="module")
def unlike_scales():
    """Three classes, in two columns whose units and origins are far apart."""
    rows, _ = bl.datasets.simulate_uncertain_labels(90, 2, 3)
    return rows.assign(x2=500 * rows["x2"] + 7000)


def test_an_error_rate_is_beta_one_four():
    actual = log_prior(pymc_model_of("uncertain"), "epsilon", RATES)
    np.testing.assert_allclose(actual, stats.beta(1, 4).logpdf(RATES))


def test_the_share_of_one_step_errors_is_beta_four_one():
    actual = log_prior(pymc_model_of("ordinal"), "one_step_share", RATES)
    np.testing.assert_allclose(actual, stats.beta(4, 1).logpdf(RATES))


def test_unit_patterns_split_the_prior_of_error_but_get_at_least_a_half():
    rows, _ = bl.datasets.simulate_unit_errors(50)
    for errors, each in [(6, 2), (1, 0.5)]:
        model = bl.UnitErrors(rows, pattern_prior="free", priors={"epsilon": (errors, 4)})
        concentrations = written(model)["proportions"].owner.inputs[-1].eval()
        np.testing.assert_allclose(concentrations, [4, each, each, each])


def test_a_users_prior_of_the_means_is_in_the_columns_own_units(unlike_scales):
    """With certain labels, the mode of a class's mean is the conjugate one."""
    centre = np.array([1.0, 6500])
    scale = np.array([0.2, 80])
    priors = {"mean": centre, "mean_scale": scale}
    model = bl.UncertainLabels(unlike_scales, "label", noise="none", priors=priors)
    params = model.fit(regularize=True).params

    row_precision = np.linalg.inv(params["covariance"].to_numpy())
    for name, rows in unlike_scales.set_index("label").groupby("label"):
        precision = len(rows) * row_precision + np.diag(scale**-2)
        pull = row_precision @ rows.sum().to_numpy() + centre / scale**2
        expected = np.linalg.solve(precision, pull)
        np.testing.assert_allclose(params["means"].loc[name], expected, rtol=1e-6)


def test_the_prior_mean_of_a_diagonal_variance_is_the_users(unlike_scales):
    variances = np.array([2.0, 90_000])
    priors = {"covariance": variances, "covariance_rows": 6}
    model = bl.UncertainLabels(unlike_scales, "label", covariance="diagonal", priors=priors)

    standard = variances / unlike_scales[["x1", "x2"]].var(ddof=0).to_numpy()
    variance_prior = stats.invgamma(4, scale=3 * standard)  # whose mean is `standard`
    precisions = np.tile([0.5, 3.0], (3, 1))
    expected = variance_prior.logpdf(1 / precisions) - 2 * np.log(precisions)
    actual = log_prior(model.to_pymc(), "standard_precision", precisions)
    np.testing.assert_allclose(actual, expected)


def test_noise_by_has_an_inverse_gamma_spread_and_normal_slopes(unlike_scales):
    rows = unlike_scales.assign(site=list("ABC") * 30, hours=np.linspace(0, 10, 90))
    model = written(bl.UncertainLabels(rows, "label", noise_by=["site", "hours"]))
    spread = log_prior(model, "group_spread", [0.7])
    slope = log_prior(model, "standard_noise_slopes", [0.7])
    assert spread == pytest.approx(stats.invgamma(3, scale=2).logpdf(0.7))
    assert slope == pytest.approx(stats.norm(0, 1.5).logpdf(0.7))


def test_the_odds_of_a_missing_label_have_normal_priors():
    model = written(bl.PartialLabels(cases.partial()[0], "label", missing_labels="uncertainty"))
    actual = log_prior(model, "missingness", REALS[:2])
    np.testing.assert_allclose(actual, stats.norm(0, [5, 2.5]).logpdf(REALS[:2]))


def test_a_typical_annotator_errs_once_in_four_and_each_one_varies_about_that():
    votes = pd.DataFrame({"ann": list("abca"), "bob": list("abcc"), "cy": list("bbca")})
    model = bl.Annotators(votes, list(votes), noise="per_class", spread=0.6).to_pymc()
    log_odds_of_each_wrong_label = special.logit(0.25) - np.log(2)
    typical = stats.norm(log_odds_of_each_wrong_label, 1.5)
    np.testing.assert_allclose(log_prior(model, "typical_log_odds", REALS), typical.logpdf(REALS))

    shared_skill = 1.5**2
    each = stats.multivariate_normal(REALS, shared_skill + 0.6**2 * np.eye(3))
    log_odds = np.random.default_rng(0).normal(size=(3, 3))
    actual = log_prior(pm.do(model, {"typical_log_odds": REALS}), "log_odds", log_odds)
    np.testing.assert_allclose(actual, each.logpdf(log_odds))
