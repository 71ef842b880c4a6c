"""The tree that `to_arviz()` gives, in ArviZ's and PyMC's own functions."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.results import trees
from tests.cases import CORE, build
from tests.fitted import posterior_of, pymc_model_of, tree_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]
WITH_LIKELIHOOD = [name for name in CORE if name != "profile"]  # which minimises a loss
SCORED = [*WITH_LIKELIHOOD, "flips", "full table"]


def test_the_log_prior_keeps_a_concentration_below_one():
    model = bl.UncertainLabels(build("uncertain")[1], "label", priors={"epsilon": (0.3, 2)})
    tree = model.sample(50, 2, progress=False).to_arviz()
    expected = stats.beta(0.3, 2).logpdf(tree["posterior"]["epsilon"])
    np.testing.assert_allclose(tree["log_prior"]["epsilon"], expected)


@pytest.mark.parametrize("name", SCORED)
def test_arviz_summarises_and_scores_the_tree(name):
    posterior = posterior_of(name)
    tree = tree_of(name)
    assert len(az.summary(tree)) >= len(posterior.summary())
    assert az.loo(tree).elpd == pytest.approx(posterior.loo().elpd, abs=0.5)


@pytest.mark.parametrize("name", SCORED)
def test_pymc_takes_the_tree(name):
    """Were a free variable missing, PyMC would draw it from its prior, far from the data."""
    model = pymc_model_of(name)
    tree = tree_of(name).isel(draw=slice(10))
    observed = model.observed_RVs[0].name

    scores = pm.compute_log_likelihood(
        tree, model=model, extend_inferencedata=False, progressbar=False
    )
    pymc_scores_labels_too = posterior_of(name).record.mixture.labels.joint_likelihood
    if not pymc_scores_labels_too:
        ours = tree["log_likelihood"][observed]
        np.testing.assert_allclose(scores[observed].sum("row"), ours.sum(ours.dims[2]), rtol=1e-9)

    free = [variable.name for variable in model.free_RVs]
    drawn = pm.sample_posterior_predictive(
        tree, model, var_names=[observed, *free], progressbar=False
    )
    for variable in free:
        np.testing.assert_array_equal(
            drawn["posterior_predictive"][variable], tree["posterior"][variable]
        )


@pytest.mark.parametrize("name", [*WITH_LIKELIHOOD, "profile"])
def test_from_pymc_turns_the_tree_back_into_the_same_result(name):
    posterior = posterior_of(name)
    again = bl.from_pymc(pymc_model_of(name), tree_of(name))
    assert type(again) is type(posterior)
    np.testing.assert_allclose(again.probabilities, posterior.probabilities, atol=1e-9)


@pytest.mark.parametrize("name", WITH_LIKELIHOOD)
def test_replicates_are_like_the_table_and_prior_draws_are_finite(name):
    tree = posterior_of(name).to_arviz(prior=True, predictive=True, draws=50)
    ((observed, values),) = tree["observed_data"].items()
    replicates = tree["posterior_predictive"][observed].where(values.notnull())

    standard_error = values.std("row") / len(values) ** 0.5
    z_scores = (replicates.mean("row") - values.mean("row")) / standard_error
    assert float((z_scores**2).mean() ** 0.5) < 2
    assert np.isfinite(tree["prior_predictive"][observed]).all()
    assert set(tree["prior"].dims) <= set(tree["posterior"].dims)


def test_a_loss_has_prior_draws_and_no_predictive_ones():
    posterior = posterior_of("profile")
    coefficients = posterior.to_arviz(prior=True)["prior"]["coefficients"].to_numpy()[0]
    directions = posterior.record.mixture.density.directions({"coefficients": coefficients})
    np.testing.assert_allclose(np.cov(directions.T), np.eye(3) / 3, atol=0.06)
    with pytest.raises(bl.InputError, match="no predictive draws"):
        posterior.to_arviz(predictive=True)


def test_arviz_plots_the_tree_and_notices_a_firm_prior(noisy, noisy_posterior):
    weak = noisy_posterior.to_arviz(prior=True, predictive=True, draws=100)
    for plot in (az.plot_trace, az.plot_prior_posterior):
        assert "epsilon" in plot(weak, var_names=["epsilon"]).viz["plot"]
    assert "features" in az.plot_ppc_dist(weak, num_samples=5).viz["plot"]

    def sensitivity(tree):
        return az.psense(tree, group="prior", var_names=["epsilon"])["epsilon"]

    model = bl.UncertainLabels(noisy[0], "label", priors={"epsilon": (300, 300)})
    firm = model.sample(100, progress=False).to_arviz()
    assert sensitivity(weak) < 0.05 < sensitivity(firm)
    assert list(az.compare({"firm": firm, "weak": weak}).index) == ["weak", "firm"]


def test_counts_are_expanded_to_individuals():
    counts = datasets.solomon().assign(count=lambda table: table["count"] // 10)
    posterior = bl.LatentClasses(counts, "iq", weights="count").sample(300, 2, progress=False)
    by_arviz = az.loo(posterior.to_arviz())
    assert by_arviz.n_data_points == counts["count"].sum()
    assert by_arviz.elpd == pytest.approx(posterior.loo().elpd, abs=0.5)


def test_rows_keep_their_index_whatever_its_name():
    rows = datasets.hand()
    model = bl.OptimalClassifier(rows, "group", likelihood="probit")
    tree = model.sample(50, progress=False).to_arviz()
    assert list(tree["log_likelihood"]["row"]) == list(rows.index)


def test_the_log_likelihood_is_bounded(noisy_posterior, monkeypatch):
    monkeypatch.setattr(trees, "MAX_GROUP_SIZE", 4 * 50 * 600)
    with pytest.warns(bl.FitWarning, match="keeps 50 of each chain's 1,000"):
        tree = noisy_posterior.to_arviz()
    assert tree["log_likelihood"]["features"].shape == (4, 50, 600)
    assert tree["posterior"].sizes["draw"] == tree["log_prior"].sizes["draw"] == 50


def test_a_log_likelihood_that_cannot_be_thinned_enough_is_left_out(monkeypatch):
    monkeypatch.setattr(trees, "MAX_GROUP_SIZE", 1000)
    with pytest.warns(bl.FitWarning, match="left out"):
        assert "log_likelihood" not in posterior_of("uncertain").to_arviz().children


def test_idata_and_params_keep_the_dim_label(noisy):
    posterior = bl.UncertainLabels(noisy[0], "label").sample(50, progress=False)
    with pytest.warns(UserWarning, match=r"to_arviz\(\)"):
        matrix = posterior.idata.posterior["label_given_true"]
    np.testing.assert_allclose(matrix.sum("label"), 1)
    np.testing.assert_allclose(posterior.params["label_given_true"].sum("label"), 1)
