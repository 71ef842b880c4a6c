"""The review and the intervals, against the same numbers worked out by hand."""

import numpy as np
import pytest
from scipy import stats

import bayeslabels as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


@pytest.fixture(scope="module")
def rows():
    """Four classes that overlap, so that `p_wrong` takes all values."""
    return bl.datasets.simulate_uncertain_labels(400, 3, 4, epsilon=0.3, distance=2.5)[0]


@pytest.fixture(scope="module")
def fit(rows):
    return bl.UncertainLabels(rows, "label").fit()


@pytest.fixture(scope="module")
def posterior(rows):
    return bl.UncertainLabels(rows, "label").sample(50, 2, progress=False)


def draws_of(posterior, name):
    return np.concatenate(posterior.idata.posterior[name].to_numpy())


def bayes_rule(rows, true_given_label, means, covariance):
    """Give the (row, class) probabilities under one set of parameters."""
    features = rows.drop(columns="label")
    densities = [stats.multivariate_normal(mean, covariance).pdf(features) for mean in means]
    joint = true_given_label[codes_of(rows)] * np.transpose(densities)
    return joint / joint.sum(axis=1, keepdims=True)


def codes_of(rows):
    return rows["label"].map("abcd".index).to_numpy()


@pytest.fixture(scope="module")
def drawn_probabilities(rows, posterior):
    """The (draw, row, class) probabilities."""
    names = ("true_given_label", "means", "covariance")
    draws = zip(*(draws_of(posterior, name) for name in names), strict=True)
    return np.array([bayes_rule(rows, *draw) for draw in draws])


def test_a_row_is_flagged_when_its_label_is_more_likely_wrong_than_right(rows, fit):
    p_wrong = 1 - fit.probabilities.to_numpy()[rows.index, codes_of(rows)]
    review = fit.review().sort_index()
    np.testing.assert_allclose(review["p_wrong"], p_wrong, atol=1e-12)
    assert list(review["flagged"]) == list(p_wrong > 0.5)
    assert review["p_wrong"].between(0.47, 0.5).any()
    assert review["p_wrong"].between(0.5, 0.53).any()


def test_a_flagged_row_suggests_the_likeliest_other_class(rows, fit):
    review = fit.review().sort_index()
    probabilities = fit.probabilities
    others = probabilities.mask(np.eye(4, dtype=bool)[codes_of(rows)])
    expected = others.idxmax(axis=1).where(review["flagged"], probabilities.idxmax(axis=1))
    assert list(review["suggested"]) == list(expected)
    assert (expected != probabilities.idxmax(axis=1)).any()


def test_rows_that_are_surely_wrong_are_ordered_by_how_unlikely_their_label_is():
    """Their `p_wrong` all round to one."""
    rows, _ = bl.datasets.simulate_uncertain_labels(200, 2, 2, epsilon=0.15, distance=14)
    fit = bl.UncertainLabels(rows, "label").fit()
    certain = fit.review().query("p_wrong == 1")
    p_right = [fit.probabilities.loc[row, label] for row, label in certain["given"].items()]
    assert len(set(p_right)) > 10
    assert p_right == sorted(p_right)


def test_the_interval_of_p_wrong_holds_the_middle_nine_tenths_of_the_draws(
    rows, posterior, drawn_probabilities
):
    p_wrong = 1 - drawn_probabilities[:, rows.index, codes_of(rows)]
    low, high = np.quantile(p_wrong, [0.05, 0.95], axis=0)
    mean = p_wrong.mean(axis=0)

    review = posterior.review().sort_index()
    np.testing.assert_allclose(review["p_wrong"], mean, atol=1e-9)
    np.testing.assert_allclose(review["p_wrong_low"], np.minimum(low, mean), atol=1e-6)
    np.testing.assert_allclose(review["p_wrong_high"], np.maximum(high, mean), atol=1e-6)


def test_a_posteriors_intervals_are_quantiles_at_the_level_asked_for(
    posterior, drawn_probabilities
):
    expected = np.quantile(draws_of(posterior, "epsilon"), [0.1, 0.9])
    np.testing.assert_allclose(posterior.interval("epsilon", 0.8), expected)

    low, high = np.quantile(drawn_probabilities, [0.25, 0.75], axis=0)
    ends = posterior.probability_interval(0.5)
    np.testing.assert_allclose(ends["low"], low, atol=1e-6)
    np.testing.assert_allclose(ends["high"], high, atol=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_a_fits_interval_is_the_normal_one(fit, level):
    normal = stats.norm(fit.params["means"], fit.standard_errors["means"])
    np.testing.assert_allclose(fit.interval("means", level), normal.interval(level))
