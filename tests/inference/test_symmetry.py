"""Priors that differ by class name the classes, in the search and in the chains."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.arrays import generator
from bayeslabels.inference import run
from bayeslabels.inference.align import align_draws
from bayeslabels.inference.symmetry import swappable_classes

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]


def plain_classes(counts, **priors):
    """Make a model of classes of some sizes, each of which gives its own answer to every item."""
    answers = np.arange(len(counts))
    table = pd.DataFrame(dict.fromkeys("abcd", answers)).assign(count=counts)
    return bl.LatentClasses(table, classes=len(counts), weights="count", priors=priors)


def swappable_in(model):
    definition = model.definition
    objective = run.make_objective(definition, "mode", "pymc")
    start = objective.pack(run.starting_points(definition, 1, generator(0)))[0]
    return swappable_classes(objective, start)


def test_a_prior_names_one_class_and_size_names_the_others():
    model = plain_classes([100, 600, 300], proportions=pm.Dirichlet.dist([30.0, 5.0, 30.0]))
    expected = np.array([600 + 29, 100 + 4, 300 + 29]) / (1000 + 62)
    fit = model.fit(regularize=True, starts=2)
    np.testing.assert_allclose(fit.params["proportions"], expected, atol=1e-4)
    assert list(model.fit().params["proportions"].round(3)) == [0.6, 0.3, 0.1]  # it has no prior


@pytest.mark.slow
def test_many_classes_go_to_the_priors_that_suit_them():
    counts = np.array([600, 500, 400, 300, 200, 100])
    order = [3, 5, 0, 4, 1, 2]
    alpha = counts[order] / 5
    posterior = plain_classes(counts, proportions=pm.Dirichlet.dist(alpha)).sample(
        200, 2, method="laplace", progress=False
    )
    np.testing.assert_allclose(posterior.params["proportions"], alpha / alpha.sum(), atol=0.01)


@pytest.mark.slow
def test_the_mode_is_the_highest_under_any_naming():
    """SciPy climbs the same posterior, written out, from each of the two namings."""
    answers = datasets.simulate_latent_classes(200, [[0.2] * 4, [0.8] * 4], proportions=[0.7, 0.3])[
        0
    ]
    ones = answers.to_numpy(float)
    alpha = np.array([[2.0, 3.0], [3.0, 2.0]])

    def loss(logits):
        share = special.expit(logits[0])
        rates = special.expit(logits[1:]).reshape(2, 4)
        terms = stats.bernoulli.logpmf(ones[:, None], rates).sum(-1) + np.log([share, 1 - share])
        prior = stats.beta.logpdf(rates, alpha[:, 1:], alpha[:, :1]).sum()
        return -special.logsumexp(terms, axis=1).sum() - prior

    ends = [optimize.minimize(loss, np.r_[0, [side] * 4, [-side] * 4]) for side in (1, -1)]
    best = special.expit(min(ends, key=lambda end: end.fun).x)
    priors = {"items": pm.Dirichlet.dist(np.repeat(alpha[:, None], 4, axis=1))}
    fit = bl.LatentClasses(answers, classes=2, priors=priors).fit(regularize=True, starts=1)
    found = fit.params["item_probabilities"].sel(level=1)
    np.testing.assert_allclose(found.to_numpy().ravel(), best[1:], atol=1e-3)


@pytest.mark.slow
def test_chains_keep_the_names_that_a_prior_gives():
    """Two classes of one size overlap, so that matching draws by nearness would swap them."""
    answers = pd.DataFrame({"test": [0, 1], "count": [1, 1]})
    priors = {"proportions": pm.Dirichlet.dist([2.0, 3.0])}
    model = bl.LatentClasses(answers, classes=2, weights="count", priors=priors)
    shares = model.sample(500, 2, progress=False).idata["posterior"]["proportions"][..., 0]

    rng = np.random.default_rng(0)
    share = rng.beta(2, 3, 200_000)
    positive = share * rng.random(200_000) + (1 - share) * rng.random(200_000)
    expected = np.average(share, weights=positive * (1 - positive))
    assert float(shares.mean()) == pytest.approx(expected, abs=0.025)


@pytest.mark.slow
def test_a_prior_on_the_means_names_the_components_of_unit_errors():
    rng = np.random.default_rng(0)
    amounts = np.exp(rng.normal(np.repeat([5.0, 7.0], [160, 40]), 0.2))
    priors = {"mean": pm.Normal.dist([[7.0], [5.0]], 1)}
    model = bl.UnitErrors({"sales": amounts}, components=2, priors=priors)
    params = model.sample(100, 2, method="laplace", progress=False).params
    np.testing.assert_allclose(params["means"][:, 0], [7, 5], atol=0.1)
    np.testing.assert_allclose(params["component_weights"], [0.2, 0.8], atol=0.02)


class TwoCentres(bl.Density):
    """Its parameters have no axis of classes, so they cannot be put in another order."""

    def parameters(self, features):
        return {"low": pm.Normal("low", 0, 5), "high": pm.Normal("high", 0, 5)}

    def dist(self, low, high):
        return pm.Normal.dist(pm.math.stack([low, high])[:, None], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (lambda: {"priors": {"mean": pm.Normal.dist([[1.0], [1.0]], 3)}}, True),
        (lambda: {"priors": {"mean": pm.Normal.dist([[0.0], [1.0]], 3)}}, False),
        (lambda: {"noise": "per_class", "priors": {"epsilon": pm.Beta.dist([1, 2], 9)}}, False),
        (lambda: {"priors": {"mean": pm.Uniform.dist(-50, [[50.0], [60.0]])}}, False),
        (lambda: {"density": TwoCentres()}, False),
    ],
)
def test_labelled_classes_are_swappable_only_under_like_priors(options, expected):
    rows = datasets.simulate_uncertain_labels(30, 1, 2)[0]
    assert swappable_in(bl.UncertainLabels(rows, "label", **options()))[0, 1] == expected


def test_draws_are_relabelled_only_among_swappable_classes():
    mixture = plain_classes([10, 10, 10]).definition.mixture
    profiles = np.broadcast_to(np.eye(3)[:, None], (1, 3, 4, 3))
    reference = {"proportions": np.full((1, 3), 1 / 3), "item_probabilities": profiles}
    orders = [[0, 1, 2], [0, 1, 2], [2, 1, 0], [1, 0, 2]]
    draws = {"proportions": np.full((4, 3), 1 / 3), "item_probabilities": profiles[0, orders]}
    ends_only = np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]], bool)

    aligned = align_draws(mixture, draws, reference, ends_only)["item_probabilities"]
    assert aligned[:, :, 0].argmax(axis=-1).tolist() == [[0, 1, 2]] * 3 + [[1, 0, 2]]
