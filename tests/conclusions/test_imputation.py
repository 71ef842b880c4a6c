"""Label vectors, and the estimates that rest on the model."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import bayeslabels as bl
from tests.fitted import mode_of, posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")

# Four tests on 1,000 people, of whom a third are of the second class.
TESTS, CLASSES = bl.datasets.simulate_latent_classes(
    1000, [[0.25] * 4, [0.75] * 4], proportions=[2 / 3, 1 / 3]
)


@pytest.fixture(scope="module")
def latent():
    return bl.LatentClasses(TESTS, classes=2).sample(300, 2, progress=False)


@pytest.fixture(scope="module")
def votes():
    return bl.datasets.simulate_annotators(300)


@pytest.fixture(scope="module")
def consensus(votes):
    return bl.consensus(votes[0], "label", item="item", annotator="annotator", quick=True)


@pytest.fixture(params=["audit", "consensus", "uncertain", "partial", "units, pruned"])
def result(request):
    fixtures = {"audit": "noisy_audit", "consensus": "consensus"}
    if request.param in fixtures:
        return request.getfixturevalue(fixtures[request.param])
    return (posterior_of if request.param == "uncertain" else mode_of)(request.param)


def test_label_vectors_average_to_the_probabilities(result):
    vectors = result.draw_labels(400, seed=1)
    frequencies = pd.DataFrame(
        {name: (vectors == name).mean(axis=1) for name in result.probabilities}
    )
    p = result.probabilities.to_numpy()
    errors = (frequencies.to_numpy() - p) / np.sqrt((p * (1 - p) + 0.01) / 400)

    assert vectors.index.equals(result.probabilities.index)
    assert np.sqrt(np.mean(errors**2)) < 1.5  # the rows share draws, and so some of their error
    pd.testing.assert_frame_equal(vectors, result.draw_labels(400, seed=1))


def test_every_result_gives_arviz_its_label_vectors(result):
    labels = result.to_arviz(labels=True, draws=50)["posterior"]["true_class"]
    assert labels.shape[1:] == (50, len(result.probabilities))
    p_first = result.probabilities.iloc[:, 0].to_numpy()
    assert np.corrcoef((labels == 0).mean(("chain", "draw")), p_first)[0, 1] > 0.97


def test_each_vector_is_drawn_under_its_own_draw_of_the_parameters(latent):
    posterior = latent.to_arviz(labels=True, draws=100)["posterior"]
    shares = (posterior["true_class"] == 1).mean("row")
    proportions = posterior["proportions"].isel({"class": 1})
    assert np.corrcoef(shares.values.ravel(), proportions.values.ravel())[0, 1] > 0.85


def test_a_trees_labels_are_bounded(noisy_audit, monkeypatch):
    monkeypatch.setattr("bayeslabels.results.trees.MAX_GROUP_SIZE", 6000)
    with pytest.warns(bl.FitWarning, match="keeps 10 of"):
        tree = noisy_audit.to_arviz(labels=True)
    assert dict(tree["posterior"].sizes) == {"chain": 1, "draw": 10, "row": 600}


def test_a_fit_spreads_its_counts_as_the_posterior_does(latent):
    fit = latent.model.fit()
    spreads = [(result.draw_labels(400) == 1).sum().std() for result in (fit, latent)]
    p = fit.probabilities[1]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.25)
    assert spreads[0] > 2 * np.sqrt((p * (1 - p)).sum())


def test_a_fit_without_a_normal_approximation_says_so(monkeypatch):
    monkeypatch.setattr("bayeslabels.inference.laplace.MAX_PARAMETERS", 1)
    with pytest.warns(bl.FitWarning, match="parameters are held fixed"):
        bl.LatentClasses(TESTS, classes=2).fit().draw_labels(2)


def test_counts_give_the_prevalence_of_their_individuals(latent):
    patterns = TESTS.value_counts().reset_index()
    counted = bl.LatentClasses(patterns, classes=2, weights="count").sample(300, 2, progress=False)
    np.testing.assert_allclose(counted.prevalence(), latent.prevalence(), atol=0.025)


def test_a_survey_has_the_sampling_error_of_its_effective_size():
    rows, truth = bl.datasets.simulate_uncertain_labels(400, 2, 2)
    weights = np.random.default_rng(0).uniform(100, 900, 400)
    with pytest.warns(bl.DataWarning, match="survey"):
        fit = bl.PartialLabels(rows.assign(label=truth), "label", weights=weights).fit()

    share = np.average(truth == "a", weights=weights)
    size = weights.sum() ** 2 / (weights @ weights)
    expected = [share, *proportion_confint(share * size, size, 0.1, "wilson"), share]
    np.testing.assert_allclose(fit.prevalence().loc["a"], expected, atol=0.002)

    eight = truth.index[truth == "a"][:8]
    data = pd.DataFrame({"small": truth.index.isin(eight)})
    size = weights[eight].sum() ** 2 / (weights[eight] @ weights[eight])
    found = fit.prevalence("small", data=data).loc[(True, "a"), ["low", "high"]]
    np.testing.assert_allclose(found, proportion_confint(size, size, 0.1, "wilson"), atol=1e-6)


def test_groups_that_the_model_did_not_see_keep_their_difference(latent):
    is_second = CLASSES.value_counts().idxmin() == CLASSES
    exposed = np.random.default_rng(0).random(1000) < np.where(is_second, 0.8, 0.2)
    found = latent.prevalence(by="exposed", data=pd.DataFrame({"exposed": exposed})).xs(2, level=1)
    true = is_second.groupby(exposed).mean()

    assert true.between(found["low"], found["high"]).all()
    assert np.ptp(found["estimate"]) > 0.85 * np.ptp(true) > np.ptp(found["naive"])


def test_gaps_are_a_group_and_the_groups_add_up(noisy_posterior):
    data = pd.DataFrame({"site": np.resize(["north", None, "south"], 600)})
    found = noisy_posterior.prevalence(by="site", data=data)["estimate"]
    assert len(found) == 9
    overall = noisy_posterior.prevalence()["estimate"]
    np.testing.assert_allclose(found.groupby("class").mean(), overall, atol=1e-4)


def test_accuracy_tells_new_evidence_from_a_copy_of_the_labels():
    rows, truth = bl.datasets.simulate_uncertain_labels(1000, 2, 2, distance=2, epsilon=0.15)
    fit = bl.UncertainLabels(rows, "label").fit()
    for predictions in (bl.datasets.flip_labels(truth, 0.05, seed=1), rows["label"]):
        found = fit.accuracy_of(predictions, level=0.99)
        assert found["low"] < (predictions == truth).mean() < found["high"]
        assert found["high"] - found["low"] < 0.15


def test_votes_are_concluded_on_by_item(votes, consensus):
    rows, truth = votes
    tallies = pd.crosstab(rows["item"], rows["label"])
    majority = tallies.eq(tallies.max(axis=1), axis=0)
    naive = majority.div(majority.sum(axis=1), axis=0).mean()

    np.testing.assert_allclose(consensus.prevalence()["naive"], naive)
    assert consensus.accuracy_of(truth[::-1])["high"] > 0.99


def test_an_annotators_own_votes_are_no_new_evidence():
    fit = bl.Annotators(TESTS, list(TESTS)).fit()
    votes = TESTS.iloc[:, 0]
    expected = fit.probabilities.to_numpy()[np.arange(1000), votes].mean()
    assert fit.accuracy_of(votes)["estimate"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result: result.prevalence(by="x9"), "no column 'x9'"),
        (lambda result: result.prevalence(by=pd.Series([1])), "takes names of columns"),
        (lambda result: result.prevalence(by="label"), "the label itself"),
        (lambda result: result.prevalence(data=TESTS), "Name some"),
        (lambda result: result.prevalence(level=90), "between 0 and 1"),
        (lambda result: result.prevalence("x", data=pd.DataFrame({"x": [1]})), "lacks the rows"),
        (lambda result: result.accuracy_of(["a"]), "has 1 rows"),
        (lambda result: result.accuracy_of(["z"] * 600), "not among the classes"),
        (lambda result: result.accuracy_of(result.probabilities), "one class for each row"),
        (lambda result: result.draw_labels(0), "whole number"),
        (lambda result: result.plot_estimates(result.review()), "need the columns"),
    ],
)
def test_bad_arguments_are_refused(noisy_fit, call, message):
    with pytest.raises(bl.InputError, match=message):
        call(noisy_fit)


def test_the_forest_plot_shows_both_figures(noisy_posterior):
    shares = noisy_posterior.prevalence()
    corrected, naive = noisy_posterior.plot_estimates(shares).lines
    np.testing.assert_array_equal(corrected.get_xdata(), shares["estimate"])
    np.testing.assert_array_equal(naive.get_xdata(), shares["naive"])
