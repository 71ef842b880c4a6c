"""`from_pymc` on models with further observed variables, data and dims, against Bayes' rule."""

import warnings
from functools import cache

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import bayeslabels as bl
from bayeslabels import datasets
from tests import cases
from tests.pages import page_of

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("in_numpy"),
]
RNG = np.random.default_rng(0)
ROWS, TRUTH = datasets.simulate_uncertain_labels(40, 1, 2, epsilon=0.2, distance=2)
X = ROWS["x1"].round(0).to_numpy()  # equal rows, which the kernels would merge
ROWS["x1"] = X
CODES = (ROWS["label"] == "b").to_numpy(int)
TEST = (TRUTH == "b").to_numpy(int) ^ (RNG.random(40) < 0.15)
MARKER = RNG.normal(2.0 * (TRUTH == "b"))
AGE = RNG.normal(size=40)
HITS = RNG.uniform(0.7, 0.95, (2, 25))  # draws of the second test's accuracy
SLOPES = RNG.normal(1, 0.2, (2, 25))


@cache
def plain():
    return bl.UncertainLabels(ROWS, "label", noise="per_class").sample(25, 2, progress=False)


@cache
def plain_tree():
    return plain().to_arviz()


def with_draws(**added):
    tree = plain_tree().copy()
    for name, values in added.items():
        tree["posterior"][name] = xr.DataArray(values, dims=("chain", "draw"))
    return tree


def class_probabilities(model):
    """Write P(class | label, features) in an exported model."""
    density = pm.Normal.dist(model["means"][:, 0], pt.sqrt(model["covariance"][0, 0]))
    log_weights = pt.log(model["true_given_label"][model["label_group"]])
    return pt.special.softmax(log_weights + pm.logp(density, model["values"]), axis=1)


def joint_by_draw():
    """Give the (draw, row, class) probabilities of the class and the feature, given the label."""
    draws = {name: np.concatenate(x.to_numpy()) for name, x in plain_tree()["posterior"].items()}
    density = stats.norm(draws["means"].mT, np.sqrt(draws["covariance"])).pdf(X[:, None])
    return draws["true_given_label"][:, CODES] * density


def normalised(joint):
    return joint / joint.sum(axis=-1, keepdims=True)


def likelihood_of_test():
    hits = HITS.reshape(-1, 1, 1)
    return np.where(TEST[:, None] == [0, 1], hits, 1 - hits)


def left_out(model, tree):
    """Make the result, and list the variables that it warns of having left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bl.from_pymc(model, tree)
    messages = [str(warning.message) for warning in caught]
    return result, [message.split("'")[1] for message in messages if "leave out" in message]


@cache
def with_two_more_tests():
    with plain().model.to_pymc() as model:
        hit = pm.Beta("hit", 8, 2)
        before = class_probabilities(model)
        positive = pt.stack([1 - hit, hit])
        pm.Bernoulli("test", before @ positive, observed=TEST, dims="row")
        after = before * pt.where(TEST[:, None], positive, 1 - positive)
        after /= after.sum(axis=1, keepdims=True)
        pm.NormalMixture("marker", after, [0, 2], 1, observed=MARKER, dims="row")
    return left_out(model, with_draws(hit=HITS))


def test_further_tests_of_the_class_are_counted(tmp_path):
    result, warned = with_two_more_tests()
    joint = joint_by_draw() * likelihood_of_test() * stats.norm([0, 2]).pdf(MARKER[:, None])
    by_draw = normalised(joint)
    assert not warned
    for same in (result, bl.load(result.save(tmp_path / "result.nc"))):
        np.testing.assert_allclose(same.probabilities, by_draw.mean(axis=0), atol=1e-9)
        low = same.probability_interval(0.5)["low"]
        np.testing.assert_allclose(low, np.quantile(by_draw, 0.25, axis=0), atol=1e-9)
    np.testing.assert_allclose(result.predict_proba(ROWS), plain().predict_proba(ROWS), atol=0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
def test_a_row_is_left_out_with_its_further_tests(tmp_path):
    result, _ = with_two_more_tests()
    joint = joint_by_draw() * likelihood_of_test() * stats.norm([0, 2]).pdf(MARKER[:, None])
    log_likelihood = np.concatenate(result.to_arviz()["log_likelihood"]["features"])
    np.testing.assert_allclose(log_likelihood, np.log(joint.sum(axis=-1)))
    assert bl.compare({"more": result, "plain": plain()}).attrs["target"] == "label"
    drawn = result.draw_labels(2000).eq("b").mean(axis=1)
    np.testing.assert_allclose(drawn, normalised(joint).mean(axis=0)[:, 1], atol=0.05)
    loaded = bl.load(result.save(tmp_path / "result.nc"))
    assert page_of(loaded, tmp_path) == page_of(result, tmp_path)


def test_what_cannot_be_counted_is_named_and_other_rows_are_not():
    with plain().model.to_pymc() as model:
        before = class_probabilities(model)
        pm.Normal("regression", before @ np.array([0, 2.0]), observed=MARKER)
        pm.Bernoulli("some_rows", before[:7] @ np.array([0.1, 0.9]), observed=TEST[:7])
        pm.NormalMixture("own_class", model["proportions"], [0, 2], 1, observed=MARKER[:9])
        pm.Potential("by_hand", pt.log(before[np.arange(40), TEST]).sum())
        pm.Binomial("audited", [20, 30], model["epsilon"], observed=[3, 4])
        pm.Bernoulli("audited_singly", model["epsilon"][0], observed=TEST[:15])
        pm.Normal("age", pm.Normal("mean_age"), observed=AGE)
    result, warned = left_out(model, with_draws(mean_age=SLOPES))
    assert warned == ["regression", "some_rows", "own_class", "by_hand"]
    np.testing.assert_allclose(result.probabilities, plain().probabilities, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases.CASES)
def test_an_exported_model_has_nothing_to_leave_out(name):
    posterior = cases.build(name)[0].sample(25, 1, method="laplace", progress=False)
    with posterior.model.to_pymc() as model:
        pm.Normal("unrelated", observed=0.5)
    assert not left_out(model, posterior.to_arviz())[1]


def by_age(age):
    """Add a mixture whose second class is likelier with age, and return its weights."""
    older = pm.math.sigmoid(pm.Normal("slope") * age)
    weights = pt.stack([1 - older, older], axis=1)
    pm.NormalMixture("marker", weights, [0, 2], 1, observed=MARKER)
    return weights


def joint_by_age():
    older = special.expit(SLOPES.reshape(-1, 1) * AGE)
    return np.stack([1 - older, older], axis=-1) * stats.norm([0, 2]).pdf(MARKER[:, None])


def test_a_users_mixture_takes_a_modelled_covariate_and_a_second_mixture():
    with pm.Model() as model:
        weights = by_age(pm.Normal("age", pm.Normal("mean_age", 50), observed=AGE))
        after = weights * pt.exp(pm.logp(pm.Normal.dist([0, 2]), MARKER[:, None]))
        hit = pm.Beta("hit", 8, 2)
        outcomes = pm.Bernoulli.dist(pt.stack([1 - hit, hit]))
        pm.Mixture("test", after / after.sum(axis=1)[:, None], outcomes, observed=TEST)
    draws = {"slope": SLOPES, "mean_age": 50 + SLOPES, "hit": HITS}
    tree = az.from_dict({"posterior": draws})
    result, warned = left_out(model, tree)
    expected = normalised(joint_by_age() * likelihood_of_test()).mean(axis=0)
    np.testing.assert_allclose(result.probabilities, expected)
    assert not warned

    # Ages drawn about 50 would put every simulated row in the second class.
    _, replicates = result.record.engine.replicates(result.record.draws)
    assert np.mean(list(replicates)) == pytest.approx(2 * special.expit(AGE).mean(), abs=0.1)

    with model:
        pm.NormalMixture("height", [0.5, 0.5], [0, 1], 1, observed=AGE)
    with pytest.raises(bl.InputError, match="'height' and 'marker' each have a hidden class"):
        bl.from_pymc(model, tree)


def test_a_result_keeps_the_data_that_it_was_made_from():
    with pm.Model() as model:
        by_age(pm.Data("age", AGE))
    result = bl.from_pymc(model, az.from_dict({"posterior": {"slope": SLOPES}}))
    pm.set_data({"age": np.zeros(3)}, model)
    np.testing.assert_allclose(result.probabilities, normalised(joint_by_age()).mean(axis=0))
    np.testing.assert_allclose(result.to_arviz()["constant_data"]["age"], AGE)


@pytest.mark.slow
def test_an_extension_keeps_the_data_that_it_was_made_from():
    model = plain().model.to_pymc()
    result = bl.from_pymc(model, plain_tree())
    fewer = {data.name: data.get_value()[:5] for data in model.data_vars}
    pm.set_data(fewer, model, coords={"row": range(5)})
    tree = result.to_arviz(predictive=True)
    np.testing.assert_allclose(tree["observed_data"]["features"][:, 0], X)
    assert tree["posterior_predictive"].sizes["row"] == 40


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered_figures")
@pytest.mark.parametrize("name", ["uncertain, matrix", "logistic, matrix", "latent", "units"])
def test_an_added_variable_may_use_any_of_our_dims(name, tmp_path):
    posterior = cases.build(name)[0].sample(25, 2, progress=False)
    tree = posterior.to_arviz()
    with posterior.model.to_pymc() as model:
        for dim, length in model.dim_lengths.items():
            pm.Normal(f"by_{dim}", dims=dim)
            in_tree = "given" if dim == "given_label" else dim
            values = RNG.normal(size=(2, 25, int(length.eval())))
            tree["posterior"][f"by_{dim}"] = xr.DataArray(values, dims=("chain", "draw", in_tree))
    result = bl.from_pymc(model, tree)
    loaded = bl.load(result.save(tmp_path / "result.nc"))
    assert loaded.params.identical(result.params)
    assert "given" not in result.params.dims
    assert loaded.summary().equals(result.summary())
    assert "Sampler" in page_of(loaded, tmp_path)
    for dim in model.coords:
        added = f"by_{dim}"
        np.testing.assert_allclose(result.to_arviz()["posterior"][added], tree["posterior"][added])


def test_an_axis_that_only_has_the_name_of_ours_keeps_its_own_entries(tmp_path):
    coords = {"class": ["1A", "1B", "2A"], "given": ["b", "a"]}
    with pm.Model(coords=coords) as model:
        by_age(AGE)
        pm.Normal("effect", dims=tuple(coords))
    draws = {"slope": SLOPES, "effect": RNG.normal(size=(2, 25, 3, 2))}
    tree = az.from_dict({"posterior": draws}, coords=coords, dims={"effect": list(coords)})
    result = bl.from_pymc(model, tree, ROWS["label"])
    effect = bl.load(result.save(tmp_path / "result.nc")).params["effect"]
    expected = draws["effect"][..., 2, 1].mean()
    assert effect.sel(own_class="2A", own_given="a") == pytest.approx(expected)
    assert "effect" in result.to_arviz()["log_prior"]
