"""Standard errors and likelihood ratio tests, against numerical derivatives and refits."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tools.numdiff import approx_hess

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels as simulate
from tests.cases import awkward_table


def test_standard_errors_invert_a_numerical_hessian():
    rows, _ = simulate(800, 1, 2, epsilon=0.2)
    fit = bl.UncertainLabels(rows, "label").fit()

    def log_likelihood(theta):
        first, second, variance, epsilon = theta
        p_first = np.where(rows["label"] == "a", 1 - epsilon, epsilon)
        a, b = (stats.norm(mean, variance**0.5).pdf(rows["x1"]) for mean in (first, second))
        return np.log(p_first * a + (1 - p_first) * b).sum()

    def flat(values):
        return np.concatenate([np.ravel(values[n]) for n in ("means", "covariance", "epsilon")])

    expected = np.sqrt(np.diag(np.linalg.inv(-approx_hess(flat(fit.params), log_likelihood))))
    np.testing.assert_allclose(flat(fit.standard_errors), expected, rtol=1e-4)


def test_each_of_the_four_tests_is_a_ratio_of_two_fits(noisy, noisy_fit):
    def best(**options):
        return bl.UncertainLabels(noisy[0], "label", **options).fit().log_likelihood

    common = best()
    separate = best(noise="per_class")
    cases = [
        (noisy_fit.test_epsilon(), common - best(noise="none"), 1, 0.5),
        (noisy_fit.test_epsilon(0.2), common - best(epsilon=0.2), 1, 1),
        (
            noisy_fit.test_epsilon(label="b"),
            separate - best(noise="per_class", epsilon={"b": 0}),
            1,
            0.5,
        ),
        (noisy_fit.test_equal_epsilons(), separate - common, 2, 1),
    ]
    for test, gain, df, part in cases:
        assert test.statistic == pytest.approx(2 * gain, abs=1e-6)
        assert test.p_value == pytest.approx(part * stats.chi2.sf(2 * gain, df), rel=1e-5, abs=0)


def test_on_the_boundary_the_statistic_is_zero_and_there_is_no_standard_error():
    fit = bl.UncertainLabels(simulate(300, epsilon=0, distance=10)[0], "label").fit()
    assert fit.test_epsilon().statistic == pytest.approx(0, abs=1e-8)
    assert np.isnan(fit.standard_errors["epsilon"])
    np.testing.assert_allclose(fit.standard_errors["means"], 0.1, rtol=0.2)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_chi_square_away_from_the_boundary():
    fit = bl.UncertainLabels(simulate(300, 2, epsilon=0.15)[0], "label").fit()
    value = float(fit.params["epsilon"] + fit.standard_errors["epsilon"])
    limit = fit.test_epsilon(value)
    simulated = fit.test_epsilon(value, bootstrap=199)
    assert simulated.statistic == limit.statistic
    error = np.sqrt(limit.p_value * (1 - limit.p_value) / 199)
    assert simulated.p_value == pytest.approx(limit.p_value, abs=3 * error)
    assert "199 simulations" in str(simulated)


@pytest.mark.parametrize("density", ["gaussian", "logistic"])
def test_the_bootstrap_takes_gaps_counts_and_text_and_ranks_a_clear_case_first(density):
    options = {"weights": "count", "trusted": "checked", "density": density}
    rows = awkward_table()[0]
    test = bl.UncertainLabels(rows, "label", **options).fit().test_epsilon(bootstrap=9)
    assert test.p_value == pytest.approx(1 / 10)
    halves = bl.UncertainLabels(rows.assign(count=rows["count"] / 2), "label", **options).fit()
    with pytest.raises(bl.InputError, match="whole weights"):
        halves.test_epsilon(bootstrap=9)
