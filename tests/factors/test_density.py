"""A user's own density: priors and a PyMC distribution, from which all else follows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeslabels as bl
from tests.fitted import mode_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
BY_CLASS = ("class", "feature")


class LogNormal(bl.Density):
    def parameters(self, features):
        centre = np.log(features).mean().to_numpy()
        return {
            "means": pm.Normal("means", centre, 2, dims=BY_CLASS),
            "sigma": pm.HalfNormal("sigma", 1, dims="feature"),
        }

    def dist(self, means, sigma):
        return pm.LogNormal.dist(means, sigma)


class FullNormal(bl.Density):
    """The library's Gaussian, as a user would write it."""

    def parameters(self, features):
        spread = pm.HalfNormal.dist(2)
        root, _, _ = pm.LKJCholeskyCov("root", n=features.shape[1], eta=1, sd_dist=spread)
        centres = pm.Normal("centres", features.mean().to_numpy(), 5, dims=BY_CLASS)
        return {"centres": centres, "lower": root}

    def dist(self, centres, lower):
        return pm.MvNormal.dist(centres, chol=lower)


class ZeroInflated(bl.Density):
    """It has a constant among its arguments, and its distribution is itself a mixture."""

    def parameters(self, features):
        return {"psi": 0.8, "mu": pm.Exponential("mu", 0.2, dims=BY_CLASS)}

    def dist(self, psi, mu):
        return pm.ZeroInflatedPoisson.dist(psi, mu)


@pytest.fixture(scope="module")
def logs():
    """Normal classes with wrong labels, and with gaps in a tenth of the cells."""
    rows, _ = bl.datasets.simulate_uncertain_labels(150, 2, 2, epsilon=0.1, seed=3)
    gaps = np.random.default_rng(0).random(rows.shape) < [0.1, 0.1, 0]
    return rows[["x1", "x2", "label"]].mask(gaps)


@pytest.fixture(scope="module")
def amounts(logs):
    return logs.assign(x1=np.exp(logs["x1"]), x2=np.exp(logs["x2"]))


@pytest.fixture(scope="module")
def fit(amounts):
    return bl.UncertainLabels(amounts, "label", density=LogNormal()).fit(starts=1)


def test_the_likelihood_is_scipys_and_a_gap_drops_out(fit, amounts):
    params = fit.params
    cells = stats.lognorm.logpdf(
        amounts[["x1", "x2"]].to_numpy()[:, None], params["sigma"], scale=np.exp(params["means"])
    )
    weights = params["true_given_label"].sel(label=amounts["label"].to_numpy()).values
    likelihoods = (weights * np.exp(np.nansum(cells, axis=2))).sum(axis=1)
    assert fit.log_likelihood == pytest.approx(np.log(likelihoods).sum())
    assert fit.n_parameters == 7


def test_a_multivariate_normal_with_gaps_reaches_the_librarys_own_maximum(logs):
    partly = logs.assign(label=logs["label"].mask(np.arange(len(logs)) % 2 == 0))
    ours = bl.PartialLabels(partly, "label").fit()
    theirs = bl.PartialLabels(partly, "label", density=FullNormal()).fit(starts=1)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-4)
    np.testing.assert_allclose(theirs.probabilities, ours.probabilities, atol=1e-4)


def test_replicates_have_the_moments_of_the_distribution(fit):
    params = {name: values.to_numpy() for name, values in fit.params.items()}
    density = fit.record.mixture.density
    classes = np.arange(20_000) % 2
    drawn = np.log(density.draw(params, classes, np.random.default_rng(0)))
    for number in (0, 1):
        own = drawn[classes == number]
        np.testing.assert_allclose(own.mean(axis=0), params["means"][number], atol=0.04)
        np.testing.assert_allclose(own.std(axis=0), params["sigma"], rtol=0.03)


def test_a_saved_fit_says_the_same_without_the_class(fit, amounts, tmp_path):
    loaded = bl.load(bl.load(fit.save(tmp_path / "fit.nc")).save(tmp_path / "again.nc"))
    pd.testing.assert_frame_equal(loaded.review(), fit.review())
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert loaded.bic == fit.bic
    assert "Predictive fit" in loaded.report(tmp_path / "report.html").read_text()
    with pytest.raises(bl.InputError, match="needs the density LogNormal"):
        loaded.predict(amounts.assign(x1=amounts["x1"] * 2))
    with pytest.raises(bl.InputError, match="needs the density LogNormal"):
        loaded.model.fit()


def test_a_saved_posterior_keeps_its_review_and_its_loo(tmp_path):
    rng = np.random.default_rng(0)
    classes = np.arange(80) % 2
    counts = rng.poisson(np.array([[2, 9], [9, 2]])[classes]) * (rng.random((80, 2)) < 0.8)
    model = bl.UncertainLabels(counts, classes, density=ZeroInflated())
    posterior = model.sample(40, 1, method="laplace", progress=False)
    loaded = bl.load(posterior.save(tmp_path / "posterior.nc"))
    pd.testing.assert_frame_equal(loaded.review(), posterior.review())
    assert loaded.loo().elpd == pytest.approx(posterior.loo().elpd)


def test_unit_errors_take_a_density_of_the_logs(tmp_path):
    rows, _ = bl.datasets.simulate_unit_errors(150)
    ours = bl.UnitErrors(rows).fit()
    theirs = bl.UnitErrors(rows, density=FullNormal()).fit(starts=1)
    assert theirs.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-3)
    assert theirs.params["centres"].dims == ("component", "feature")
    assert "Whom to call" in theirs.report(tmp_path / "report.html").read_text()
    loaded = bl.load(theirs.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.corrected(), ours.corrected())


class OneForAllClasses(LogNormal):
    def dist(self, means, sigma):
        return pm.LogNormal.dist(means[0], sigma)


class SpreadByClass(LogNormal):
    def parameters(self, features):
        means = pm.Normal("means", 0, 2, dims=BY_CLASS)
        return {"means": means, "sigma": pm.HalfNormal("sigma", 1, dims="class")}


class WithOtherArguments(LogNormal):
    def dist(self, mu, sigma):
        return pm.LogNormal.dist(mu, sigma)


class NamedLikeOurs(bl.Density):
    def parameters(self, features):
        return {"epsilon": pm.HalfNormal("epsilon", 1, dims=BY_CLASS)}

    def dist(self, epsilon):
        return pm.Exponential.dist(epsilon)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": LogNormal}, r"density=LogNormal\(\)"),
        ({"density": OneForAllClasses()}, r"shape \(2,\), but needs \(2, 2\)"),
        ({"density": SpreadByClass()}, "applies 'sigma' by feature"),
        ({"density": WithOtherArguments()}, "must be the keys of the dict"),
        ({"density": NamedLikeOurs()}, "its own 'epsilon'"),
        ({"density": ZeroInflated()}, "gives no probability to the rows"),
        ({"density": LogNormal(), "covariance": "diagonal"}, "Drop the argument covariance"),
        ({"density": LogNormal(), "priors": {"mean": 1}}, "'mean' are for the library's"),
    ],
)
def test_a_density_that_cannot_work_is_refused_with_the_cause(amounts, options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.UncertainLabels(amounts, "label", **options)


@pytest.mark.parametrize(
    "name",
    ["uncertain", "student, mixed with gaps", "per-class covariance", "diagonal", "units, skew-t"],
)
@pytest.mark.usefixtures("in_numpy")
def test_our_own_densities_compute_the_distribution_that_they_state(name):
    fit = mode_of(name)
    density = fit.record.mixture.density
    params = {name: pt.as_tensor(fit.params[name].to_numpy()) for name in density.dims}
    rows = fit.params["means"].to_numpy()[0] + np.random.default_rng(0).normal(size=(5, 2))

    assert isinstance(density, bl.Density)
    stated = pm.logp(density.dist(**params), rows[:, None]).eval()
    by_class = stated.reshape(len(rows), density.classes, -1).sum(axis=-1)
    np.testing.assert_allclose(density.log_terms(pt.constant(rows), params).eval(), by_class)


def test_a_parameter_by_class_is_taken_as_a_column(amounts):
    class ByClass(SpreadByClass):
        def dist(self, means, sigma):
            return pm.LogNormal.dist(means, sigma[:, None])

    assert "density=ByClass()" in repr(bl.UncertainLabels(amounts, "label", density=ByClass()))
