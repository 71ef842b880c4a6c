"""The exported model in PyMC's own functions, and the tree in ArviZ's."""

from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.results import trees
from tests.cases import CORE, awkward_table, build

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]
SCORED = [name for name in [*CORE, "flips", "full table"] if name != "profile"]


@cache
def sampled(name):
    posterior = build(name)[0].sample(200, 2, progress=False)
    return posterior, posterior.to_arviz()


@pytest.mark.parametrize("name", [*CORE, "uncertain, matrix", "units, two components"])
def test_find_map_gives_the_regularised_fit(name):
    model = build(name)[0]
    pymc, fit = model.to_pymc(), model.fit(regularize=True)
    mode, counted = (
        pm.find_MAP(model=pymc, progressbar=False),
        fit.record.mixture.labels.counts_proportions,
    )
    # The PyMC model has no score_sd, and its proportions are not those counted from the rows.
    for parameter in fit.params.keys() - {"score_sd"} - ({"proportions"} if counted else set()):
        np.testing.assert_allclose(mode[parameter], fit.params[parameter], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("name", ["uncertain", "latent", "units, two components"])
def test_every_chain_starts_among_the_same_classes(name):
    """PyMC's jittered starts leave each class nearest to itself."""
    model = build(name)[0]
    pymc, params = model.to_pymc(), model.fit(regularize=True).params
    parameter = "item_probabilities" if name == "latent" else "means"
    starts = pm.initial_point.make_initial_point_fn(
        model=pymc, jitter_rvs=set(pymc.free_RVs), return_transformed=True
    )
    value = pymc.compile_fn(
        pymc.replace_rvs_by_values([pymc[parameter]])[0],
        inputs=pymc.value_vars,
        on_unused_input="ignore",
    )
    mode = params[parameter].to_numpy().reshape(len(params[parameter]), -1)
    for seed in range(40):
        distances = np.linalg.norm(value(starts(seed)).reshape(mode.shape)[:, None] - mode, axis=2)
        assert list(distances.argmin(axis=1)) == list(range(len(mode)))


def test_the_two_engines_sample_the_same_posterior():
    model = build("probit")[0]
    ours, theirs = (model.sample(engine=e, progress=False).summary() for e in ("auto", "pymc"))
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.15 * ours["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)


def test_a_prior_below_one_is_sampled_as_it_is():
    pymc = bl.UncertainLabels(
        build("uncertain")[1], "label", priors={"epsilon": (0.3, 2)}
    ).to_pymc()
    log_p, rates = pymc.compile_logp([pymc["epsilon"]]), np.array([0.01, 0.3])
    points = [pymc.initial_point() | {"epsilon_logodds__": np.log(p / (1 - p))} for p in rates]
    expected = stats.beta(0.3, 2).logpdf(rates) + np.log(rates * (1 - rates))
    np.testing.assert_allclose([log_p(point) for point in points], expected)


def test_the_log_prior_keeps_a_concentration_below_one():
    model = bl.UncertainLabels(build("uncertain")[1], "label", priors={"epsilon": (0.3, 2)})
    tree = model.sample(50, 2, progress=False).to_arviz()
    expected = stats.beta(0.3, 2).logpdf(tree["posterior"]["epsilon"])
    np.testing.assert_allclose(tree["log_prior"]["epsilon"], expected)


@pytest.mark.parametrize("name", CORE)
def test_the_table_is_data_that_can_be_swapped(name):
    pymc = build(name)[0].to_pymc()
    log_p = pymc.compile_logp(pymc.observed_RVs, sum=False)
    (before,) = log_p(pymc.initial_point())
    pm.set_data(
        {x.name: x.get_value()[20:60] for x in pymc.data_vars}, pymc, coords={"row": range(40)}
    )
    np.testing.assert_allclose(log_p(pymc.initial_point())[0], before[20:60])
    assert pymc.observed_RVs[0].name in pm.model_to_mermaid(pymc)


def test_gaps_stay_gaps_and_dims_have_the_users_names():
    rows = awkward_table()[0].rename(index="r{}".format)
    model = bl.UncertainLabels(rows, "label", weights="count", trusted="checked")
    drawn = pm.sample_prior_predictive(2, model.to_pymc(), random_seed=0)
    observed = drawn["observed_data"]["features"].to_pandas()
    assert observed.isna().equals(
        rows[observed.columns].isna().rename_axis(index="row", columns="column")
    )
    assert list(drawn["prior"]["true_given_label"]["given"]) == list("abc")


def test_a_model_of_complete_rows_refuses_gaps():
    pymc = build("uncertain")[0].to_pymc()
    pymc["values"].set_value(np.full((200, 2), np.nan))
    with pytest.raises(AssertionError, match="new rows have gaps"):
        pymc.compile_logp()(pymc.initial_point())


@pytest.mark.parametrize("name", SCORED)
def test_arviz_summarises_and_scores_the_tree(name):
    posterior, tree = sampled(name)
    assert len(az.summary(tree)) >= len(posterior.summary())
    assert az.loo(tree).elpd == pytest.approx(posterior.loo().elpd, abs=0.5)


@pytest.mark.parametrize("name", SCORED)
def test_pymc_takes_the_tree(name):
    """Were a free variable missing, PyMC would draw it from its prior, far from the data."""
    (posterior, tree), pymc = sampled(name), build(name)[0].to_pymc()
    few, observed = tree.isel(draw=slice(10)), pymc.observed_RVs[0].name
    scores = pm.compute_log_likelihood(
        few, model=pymc, extend_inferencedata=False, progressbar=False
    )
    if not posterior.record.mixture.labels.joint_likelihood:  # there PyMC scores the labels too
        ours = few["log_likelihood"][observed]
        np.testing.assert_allclose(scores[observed].sum("row"), ours.sum(ours.dims[2]), rtol=1e-9)
    free = [x.name for x in pymc.free_RVs]
    drawn = pm.sample_posterior_predictive(
        few, pymc, var_names=[observed, *free], progressbar=False
    )
    for variable in free:
        np.testing.assert_array_equal(
            drawn["posterior_predictive"][variable], few["posterior"][variable]
        )


@pytest.mark.parametrize("name", [name for name in CORE if name != "profile"])  # a loss
def test_prior_and_predictive_groups(name):
    posterior = sampled(name)[0]
    tree = posterior.to_arviz(prior=True, predictive=True, draws=50)
    ((observed, values),) = tree["observed_data"].items()
    replicates = tree["posterior_predictive"][observed].where(values.notnull())
    errors = (replicates.mean("row") - values.mean("row")) / (
        values.std("row") / len(values) ** 0.5
    )
    assert float((errors**2).mean() ** 0.5) < 2
    assert np.isfinite(tree["prior_predictive"][observed]).all()
    assert set(tree["prior"].dims) <= set(tree["posterior"].dims)


def test_a_loss_has_prior_draws_and_no_predictive_ones():
    posterior = sampled("profile")[0]
    directions = posterior.record.mixture.density.directions(
        {"coefficients": posterior.to_arviz(prior=True)["prior"]["coefficients"].to_numpy()[0]}
    )
    np.testing.assert_allclose(np.cov(directions.T), np.eye(3) / 3, atol=0.06)
    with pytest.raises(bl.InputError, match="no predictive draws"):
        posterior.to_arviz(predictive=True)


def test_arviz_plots_compares_and_scales(noisy, noisy_posterior):
    tree = noisy_posterior.to_arviz(prior=True, predictive=True, draws=100)
    for plot in (az.plot_trace, az.plot_prior_posterior):
        assert "epsilon" in plot(tree, var_names=["epsilon"]).viz["plot"]
    assert "features" in az.plot_ppc_dist(tree, num_samples=5).viz["plot"]
    firm = bl.UncertainLabels(noisy[0], "label", priors={"epsilon": (300, 300)}).sample(
        100, progress=False
    )
    sway = [
        az.psense(t, group="prior", var_names=["epsilon"])["epsilon"]
        for t in (tree, firm.to_arviz())
    ]
    assert sway[0] < 0.05 < sway[1]
    assert list(az.compare({"firm": firm.to_arviz(), "weak": tree}).index) == ["weak", "firm"]


def test_counts_are_expanded_to_individuals():
    counts = datasets.solomon().assign(count=lambda d: d["count"] // 10)
    posterior = bl.LatentClasses(counts, "iq", weights="count").sample(300, 2, progress=False)
    theirs, ours = az.loo(posterior.to_arviz()), posterior.loo()
    assert theirs.n_data_points == counts["count"].sum()
    assert theirs.elpd == pytest.approx(ours.elpd, abs=0.5)


def test_rows_keep_their_index_whatever_its_name():
    rows = datasets.hand()
    model = bl.OptimalClassifier(rows, "group", likelihood="probit")
    tree = model.sample(50, progress=False).to_arviz()
    assert list(tree["log_likelihood"]["row"]) == list(rows.index)


def test_the_log_likelihood_is_bounded(noisy_posterior, monkeypatch):
    monkeypatch.setattr(trees, "MOST_NUMBERS", 4 * 50 * 600)
    with pytest.warns(bl.FitWarning, match="keeps 50 of each chain's 1,000"):
        tree = noisy_posterior.to_arviz()
    assert tree["log_likelihood"]["features"].shape == (4, 50, 600)
    assert tree["posterior"].sizes["draw"] == tree["log_prior"].sizes["draw"] == 50
    monkeypatch.setattr(trees, "MOST_NUMBERS", 1000)
    with pytest.warns(bl.FitWarning, match="left out"):
        assert "log_likelihood" not in noisy_posterior.to_arviz().children


def test_idata_and_params_keep_the_dim_label(noisy):
    posterior = bl.UncertainLabels(noisy[0], "label").sample(50, progress=False)
    with pytest.warns(UserWarning, match=r"to_arviz\(\)"):
        matrix = posterior.idata.posterior["label_given_true"]
    np.testing.assert_allclose(matrix.sum("label"), 1)
    np.testing.assert_allclose(posterior.params["label_given_true"].sum("label"), 1)
