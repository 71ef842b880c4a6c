"""`from_pymc` on a user's own model, against Bayes' rule worked out from the same draws."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels import datasets
from tests.pages import page_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]
ROWS, TRUTH = datasets.simulate_uncertain_labels(80, 2, 2, epsilon=0.15, distance=4)
ROWS = ROWS.rename(index="r{}".format)
X = ROWS[["x1", "x2"]].to_numpy()
CODES = (ROWS["label"] == "b").to_numpy(int)
CENTRES = ROWS.groupby("label").mean().to_numpy()


def short_nuts(model):
    """A short run of PyMC's own NUTS, which needs no compiling."""
    options = {"nuts_sampler": "pymc", "cores": 1, "random_seed": 0, "quiet": True}
    return pm.sample(60, tune=80, chains=2, model=model, **options)


def metropolis():
    """A short random walk in the open model, which needs no gradient."""
    return pm.sample(
        50, tune=50, chains=2, step=pm.Metropolis(), cores=1, random_seed=0, quiet=True
    )


def flat(trace, name):
    return np.concatenate(trace.posterior[name].to_numpy())


def bayes_rule(weights, means):
    """Average P(class | label, features) over draws of (row, class) weights and unit normals."""
    joint = weights * stats.norm(means[:, None]).pdf(X[:, None]).prod(axis=-1)
    return (joint / joint.sum(axis=-1, keepdims=True)).mean(axis=0)


@pytest.fixture(scope="module")
def by_hand():
    """A mixture in which each of two clerks has an error rate, with starts given by `initval`."""
    clerk = np.arange(len(ROWS)) % 2
    with bl.lazy.uncompiled(), pm.Model() as model:
        rate = pm.Beta("rate", 1, 4, shape=2)[clerk, None]
        means = pm.Normal("means", 0, 5, shape=(2, 2), initval=CENTRES)
        weights = pm.math.where(np.eye(2)[CODES], 1 - rate, rate)
        pm.Mixture("x", weights, pm.MvNormal.dist(means, chol=np.eye(2)), observed=X)
        trace = short_nuts(model)
    rates = flat(trace, "rate")[:, clerk, None]
    return model, trace, np.where(np.eye(2)[CODES], 1 - rates, rates)


def test_the_review_of_a_mixture_is_bayes_rule(by_hand):
    model, trace, weights = by_hand
    result = bl.from_pymc(model, trace, given=ROWS["label"])
    expected = bayes_rule(weights, flat(trace, "means"))
    np.testing.assert_allclose(result.probabilities, expected, atol=1e-10)
    review = result.review().loc[ROWS.index]
    np.testing.assert_allclose(review["p_wrong"], expected[range(80), 1 - CODES], atol=1e-10)
    assert result.params["error_rate"] == pytest.approx(review["p_wrong"].mean(), abs=0.01)
    assert (result.predict(X).to_numpy() == TRUTH).mean() > 0.9
    assert "rate[1]" in result.summary().index
    assert result.model.to_pymc() is model


@pytest.mark.usefixtures("unrendered_figures")
def test_a_mixture_is_scored_compared_reported_and_saved(by_hand, tmp_path):
    model, trace, weights = by_hand
    result = bl.from_pymc(model, trace, given=ROWS["label"])
    densities = stats.norm(flat(trace, "means")[:, None]).pdf(X[:, None]).prod(axis=-1)
    tree = result.to_arviz()
    np.testing.assert_allclose(
        np.concatenate(tree["log_likelihood"]["x"]), np.log((weights * densities).sum(-1))
    )
    assert az.loo(tree).elpd == pytest.approx(result.loo().elpd, abs=0.3)
    certain = bl.UncertainLabels(ROWS, "label", noise="none").sample(progress=False)
    assert list(bl.compare({"certain": certain, "mine": result}).index) == ["mine", "certain"]

    loaded = bl.load(result.save(tmp_path / "mine.nc"))
    assert loaded.review().equals(result.review())
    assert page_of(result, tmp_path) == page_of(loaded, tmp_path)
    with pytest.raises(bl.InputError, match="does not hold your PyMC model"):
        loaded.predict(X)


def test_swapped_components_are_pointed_out(by_hand):
    with pytest.warns(bl.FitWarning, match="In 2 of 2 chains"):
        bl.from_pymc(*by_hand[:2], given=ROWS["label"].map({"a": "z", "b": "b"}))


def test_a_list_of_count_components_that_differ_by_row():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(1, 3, 60)
    true = rng.random(60) < 0.4
    counts = rng.poisson(exposure * np.where(true, 9, 2))
    with pm.Model() as model:
        proportion = pm.Beta("share", 2, 2)
        low = pm.Gamma("low", 4, 2)
        components = [pm.Poisson.dist(exposure * low), pm.Poisson.dist(exposure * 9)]
        pm.Mixture("count", [1 - proportion, proportion], components, observed=counts)
        trace = metropolis()
    proportions = flat(trace, "share")[:, None]
    second = proportions * stats.poisson(exposure * 9).pmf(counts)
    first = (1 - proportions) * stats.poisson(exposure * flat(trace, "low")[:, None]).pmf(counts)
    result = bl.from_pymc(model, trace)
    np.testing.assert_allclose(result.probabilities[2], (second / (first + second)).mean(axis=0))
    assert "Energy" not in result.checks().index
    with pytest.raises(bl.InputError, match="same for every row"):
        result.predict(np.array([[3], [4]]))


def test_censored_components_and_labels_in_another_order():
    with pm.Model(coords={"row": ROWS.index}) as model:
        shift = pm.Normal("shift", 0, 0.1)
        parts = [pm.Censored.dist(pm.Normal.dist(mean + shift), -9, 9) for mean in CENTRES[:, 0]]
        pm.Mixture("x", [0.5, 0.5], parts, observed=X[:, 0], dims="row")
    shifts = np.random.default_rng(0).normal(0, 0.1, (2, 30))
    result = bl.from_pymc(
        model, az.from_dict({"posterior": {"shift": shifts}}), ROWS["label"].sort_values()
    )
    joint = stats.norm(CENTRES[:, 0] + shifts.reshape(-1, 1, 1)).pdf(X[:, :1])
    expected = (joint / joint.sum(axis=2, keepdims=True)).mean(axis=0)[range(80), 1 - CODES]
    np.testing.assert_allclose(result.review()["p_wrong"][ROWS.index], expected)


@pytest.mark.usefixtures("unrendered_figures")
def test_an_extended_model_keeps_the_papers_result(tmp_path):
    base = bl.UncertainLabels(ROWS, "label")
    with pm.do(base.to_pymc(), {"covariance": np.eye(2)}, prune_vars=True) as model:
        pm.Binomial("checked", n=200, p=model["epsilon"], observed=80)
        pm.Deterministic("odds", model["epsilon"] / (1 - model["epsilon"]))
        trace = metropolis()
    result = bl.from_pymc(model, trace, given=ROWS["label"])
    weights = flat(trace, "true_given_label")[:, CODES]
    np.testing.assert_allclose(
        result.probabilities, bayes_rule(weights, flat(trace, "means")), atol=1e-10
    )
    assert result.params["epsilon"] > 0.28
    assert result.params["odds"] == pytest.approx(flat(trace, "odds").mean())
    assert result.discriminants()["eigenvalues"].item() > 1

    loaded = bl.load(result.save(tmp_path / "extended.nc"))
    assert loaded.params.identical(result.params)
    assert page_of(loaded, tmp_path) == page_of(result, tmp_path)
    for refit in (result.model.sample, loaded.model.fit):
        with pytest.raises(bl.InputError, match="leave out your own PyMC model"):
            refit()


def test_what_cannot_be_read_is_told_what_it_needs(by_hand):
    model, trace, _ = by_hand
    with pm.Model() as plain:
        pm.Normal("x", pm.Normal("rate", shape=2), observed=X)
    with pm.Model() as by_cell:
        pm.NormalMixture("x", [0.5, 0.5], pm.Normal("rate", shape=2), 1, observed=X)
    ours = bl.UncertainLabels(ROWS, "label")
    moved = ours.to_pymc()
    tree = ours.sample(50, progress=False).to_arviz()
    pm.set_data({"values": X + 1}, moved)
    for arguments, message in [
        ((trace, model), "needs a pm.Model first"),
        ((model, None), "no posterior group"),
        ((plain, trace), "exactly one observed pm.Mixture"),
        ((by_cell, trace), "one class for each row"),
        ((moved, trace), "lacks the model's free variables 'epsilon'"),
        ((moved, tree), "no longer follows from the table"),
        ((ours.to_pymc(), tree, TRUTH.to_numpy()), "differs from the labels"),
        ((model, trace, np.arange(80) % 3), "has 2 components"),
        ((model, trace, CODES[:50]), "one value for each row"),
        ((model, trace, "label"), "the labels themselves"),
    ]:
        with pytest.raises(bl.InputError, match=message):
            bl.from_pymc(*arguments)
