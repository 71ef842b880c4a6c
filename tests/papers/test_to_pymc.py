"""Each paper's exported model, in PyMC's own functions."""

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayeslabels as bl
from tests.cases import CORE, awkward_table, build
from tests.fitted import mode_of, pymc_model_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]


@pytest.mark.parametrize("name", [*CORE, "uncertain, matrix", "units, two components"])
def test_find_map_gives_the_regularised_fit(name):
    fit = mode_of(name)
    mode = pm.find_MAP(model=pymc_model_of(name), progressbar=False)

    # The PyMC model has no score_sd, and its proportions are not those counted from the rows.
    parameters = fit.params.keys() - {"score_sd"}
    if fit.record.mixture.labels.counts_proportions:
        parameters -= {"proportions"}
    for parameter in parameters:
        np.testing.assert_allclose(mode[parameter], fit.params[parameter], rtol=0.01, atol=0.01)


@pytest.mark.parametrize("name", ["uncertain", "latent", "units, two components"])
def test_every_chain_starts_among_the_same_classes(name):
    """PyMC's jittered starts leave each class nearest to itself."""
    model = pymc_model_of(name)
    parameter = "item_probabilities" if name == "latent" else "means"
    jittered_start = pm.initial_point.make_initial_point_fn(
        model=model, jitter_rvs=set(model.free_RVs), return_transformed=True
    )
    value_at = model.compile_fn(
        model.replace_rvs_by_values([model[parameter]])[0],
        inputs=model.value_vars,
        on_unused_input="ignore",
    )
    mode = mode_of(name).params[parameter].to_numpy()
    mode = mode.reshape(len(mode), -1)

    for seed in range(40):
        start = value_at(jittered_start(seed)).reshape(mode.shape)
        distances = np.linalg.norm(start[:, None] - mode, axis=2)
        assert list(distances.argmin(axis=1)) == list(range(len(mode)))


@pytest.mark.slow
def test_the_two_engines_sample_the_same_posterior():
    model, _, _ = build("probit")
    compiled = model.sample(engine="auto", progress=False).summary()
    general = model.sample(engine="pymc", progress=False).summary()
    assert (abs(compiled["estimate"] - general["estimate"]) < 0.15 * compiled["sd"]).all()
    np.testing.assert_allclose(compiled["sd"], general["sd"], rtol=0.1)


def test_a_prior_below_one_is_sampled_as_it_is():
    _, rows, _ = build("uncertain")
    model = bl.UncertainLabels(rows, "label", priors={"epsilon": (0.3, 2)}).to_pymc()
    log_prior = model.compile_logp([model["epsilon"]])
    start = model.initial_point()

    rates = np.array([0.01, 0.3])
    points = [start | {"epsilon_logodds__": np.log(rate / (1 - rate))} for rate in rates]
    expected = stats.beta(0.3, 2).logpdf(rates) + np.log(rates * (1 - rates))
    np.testing.assert_allclose([log_prior(point) for point in points], expected)


def test_a_prior_below_one_has_its_own_density_on_its_own_scale():
    model = pymc_model_of("uncertain, matrix")  # the errors' concentrations are a half
    rows = np.array([[0.9, 0.09, 0.01], [0.2, 0.7, 0.1], [0.001, 0.099, 0.9]])
    alphas = np.where(np.eye(3), 4, 0.5)
    expected = [stats.dirichlet(alpha).logpdf(row) for alpha, row in zip(alphas, rows, strict=True)]
    np.testing.assert_allclose(pm.logp(model["noise_rows"], rows).eval(), expected)

    untransformed = remove_value_transforms(model)
    (log_prior,) = untransformed.logp([untransformed["noise_rows"]], sum=False)
    np.testing.assert_allclose(log_prior.eval({"noise_rows": rows}), expected)


@pytest.mark.parametrize("name", CORE)
def test_the_table_is_data_that_can_be_swapped(name):
    model = build(name)[0].to_pymc()
    log_likelihoods = model.compile_logp(model.observed_RVs, sum=False)
    (before,) = log_likelihoods(model.initial_point())

    fewer_rows = {data.name: data.get_value()[20:60] for data in model.data_vars}
    pm.set_data(fewer_rows, model, coords={"row": range(40)})
    (after,) = log_likelihoods(model.initial_point())
    np.testing.assert_allclose(after, before[20:60])
    assert model.observed_RVs[0].name in pm.model_to_mermaid(model)


def test_gaps_stay_gaps_and_dims_have_the_users_names():
    rows = awkward_table()[0].rename(index="r{}".format)
    model = bl.UncertainLabels(rows, "label", weights="count", trusted="checked")
    drawn = pm.sample_prior_predictive(2, model.to_pymc(), random_seed=0)

    observed = drawn["observed_data"]["features"].to_pandas()
    gaps = rows[observed.columns].isna().rename_axis(index="row", columns="column")
    assert observed.isna().equals(gaps)
    assert list(drawn["prior"]["true_given_label"]["given"]) == list("abc")


def test_a_model_of_complete_rows_refuses_gaps():
    model = build("uncertain")[0].to_pymc()
    model["values"].set_value(np.full((200, 2), np.nan))
    with pytest.raises(AssertionError, match="new rows have gaps"):
        model.compile_logp()(model.initial_point())
