"""`PartialLabels`, against the paper's equations and printed tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.datasets import simulate_partial_labels as simulate
from bayeslabels.datasets.simulate import class_means


@pytest.fixture(scope="module")
def rows():
    return simulate(20, 300, 2, proportions=[0.25, 0.75])[0]


@pytest.mark.parametrize("sampling", ["separate", "mixture"])
def test_likelihood_and_proportions_are_the_papers(rows, sampling):
    fit = bl.PartialLabels(rows, "label", sampling=sampling).fit()
    params = fit.params
    x = rows[["x1", "x2"]]
    known = rows["label"].notna()
    density = np.transpose(
        [stats.multivariate_normal(m, params["covariance"]).pdf(x) for m in params["means"]]
    )
    proportions = params["proportions"].to_numpy()
    weights = np.where(known.to_numpy()[:, None], pd.get_dummies(rows["label"]), proportions)
    if sampling == "mixture":
        weights[known] *= proportions
    assert fit.log_likelihood == pytest.approx(np.log((density * weights).sum(axis=1)).sum())
    counted = fit.probabilities if sampling == "mixture" else fit.probabilities[~known]
    np.testing.assert_allclose(proportions, counted.mean(), atol=1e-8)
    low, high = fit.interval("proportions").sel({"class": "a"})
    assert low < 0.25 < high


def test_rules_before_and_after_follow_section_three(rows):
    fit = bl.PartialLabels(rows, "label").fit()
    x = rows[["x1", "x2"]]
    first, second = x.groupby(rows["label"]).mean().to_numpy()
    residuals = (x - x.groupby(rows["label"]).transform("mean")).dropna()
    a = np.linalg.solve(residuals.T @ residuals / 20, second - first)
    before = fit.before.rule(0.25)
    np.testing.assert_allclose(before.coefficients.loc["b"], a)
    assert before.intercepts["b"] == pytest.approx(-a @ (first + second) / 2 - np.log(1 / 3))

    gap = np.diff(fit.params["means"], axis=0)[0]
    star = fit.probabilities.mean()
    pull = np.linalg.solve(np.cov(x.T, bias=True), gap)
    updated = pull / (1 - star.prod() * gap @ pull)
    np.testing.assert_allclose(fit.rule().coefficients.loc["b"], updated, rtol=1e-7)


def test_a_chosen_prior_moves_the_cut_off(rows):
    fit = bl.PartialLabels(rows, "label").fit()
    for prior in (0.1, {"a": 0.9, "b": 0.1}):
        rule = fit.rule(prior)
        scores = rows[["x1", "x2"]] @ rule.coefficients.T + rule.intercepts
        assert (scores.idxmax(axis=1) == fit.predict(rows, prior=prior)).all()
    with pytest.raises(bl.InputError, match="summing to 1"):
        fit.rule([0.5, 0.7])


def test_update_equals_fitting_all_rows_at_once(rows):
    early = bl.PartialLabels(rows[:12], "label").fit()
    later = early.update(rows[12:100]).update(rows[100:].drop(columns="label"))
    whole = bl.PartialLabels(rows, "label").fit()
    pd.testing.assert_frame_equal(later.probabilities, whole.probabilities, atol=1e-7)
    assert len(early.probabilities) == 12


@pytest.mark.parametrize("classes", [2, 4])
def test_exact_error_rate_matches_counting(classes):
    fit = bl.PartialLabels(simulate(20, 30, 3, classes, distance=2)[0], "label").fit()
    even = np.full(classes, 1 / classes)
    new, truth = simulate(0, 400_000, 3, classes, distance=2, seed=1)
    exact = fit.rule(even).error_rate(class_means(classes, 3, 2), np.eye(3))
    assert exact == pytest.approx((fit.predict(new, prior=even) != truth).mean(), abs=0.003)


@pytest.mark.parametrize(
    ("features", "unlabelled", "printed"),
    [(1, 50, [23, 62, 28, 67]), (1, 200, [48, 84, 55, 86]), (8, 100, [48, 79, 40, 77])],
)
def test_the_asymptotic_efficiencies_are_those_of_table_two(features, unlabelled, printed):
    gains = [bl.updating_gain(d, p, features, 20, unlabelled) for p in (0.25, 0.5) for d in (2, 3)]
    np.testing.assert_allclose([100 * g["efficiency"].item() for g in gains], printed, atol=1)


def test_rows_needed_is_the_first_count_that_is_enough(rows):
    fit = bl.PartialLabels(rows, "label").fit()
    needed = fit.rows_needed(0.8)
    fewer, enough = fit.updating_gain([needed - 1, needed])["efficiency"]
    assert fewer < 0.8 <= enough


def test_a_rule_can_be_scored_on_another_population():
    rows, _ = bl.datasets.simulate_partial_labels(features=1)
    rule = bl.PartialLabels(rows, "label").fit().rule(0.5)
    means = [[1.5], [-1.5]]
    cut = -rule.intercepts["b"] / rule.coefficients["x1"]["b"]
    expected = 0.1 * stats.norm.cdf(cut, 1.5) + 0.9 * stats.norm.sf(cut, -1.5)
    assert rule.error_rate(means, [[1]], [0.1, 0.9]) == pytest.approx(expected)
