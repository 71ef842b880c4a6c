"""The priors against closed forms, and priors that are PyMC distributions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.distributions import UnsavedPrior, from_saved, to_saved
from tests import cases
from tests.fitted import mode_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
APART, TRUTH = datasets.simulate_uncertain_labels(90, 2, 3, epsilon=0.2, distance=30)
COUNTS = pd.crosstab(APART["label"], TRUTH).to_numpy()
WRONG = COUNTS.sum() - np.trace(COUNTS)


def mean_of(model, name):
    return model.sample(2000, 2, progress=False).params[name].to_numpy()


def normalised(counts):
    return counts / np.sum(counts, axis=-1, keepdims=True)


def test_a_matrix_splits_the_prior_of_error_over_the_wrong_classes():
    model = bl.UncertainLabels(APART, "label", noise="matrix", priors={"epsilon": (20, 10)})
    expected = normalised(COUNTS + np.where(np.eye(3), 10, 20 / 2))
    np.testing.assert_allclose(mean_of(model, "true_given_label"), expected, atol=0.005)


@pytest.mark.parametrize("model", ["uncertain", "partial"])
def test_proportions_are_dirichlet(model):
    rows = APART.assign(label=TRUTH)[:20]
    priors = {"proportions": 4}
    made = {
        "uncertain": bl.UncertainLabels(rows, "label", direction="label_given_true", priors=priors),
        "partial": bl.PartialLabels(rows, "label", sampling="mixture", priors=priors),
    }[model]
    expected = normalised(rows["label"].value_counts().sort_index().to_numpy() + 4 - 1)
    np.testing.assert_allclose(made.fit(regularize=True).params["proportions"], expected, atol=1e-6)


def test_item_probabilities_are_dirichlet():
    rows = pd.DataFrame({"label": list("aaaabbbb"), "item": list("xxxyxyyz")})
    model = bl.LatentClasses(rows, "label", priors={"items": 3})
    expected = normalised(pd.crosstab(rows["label"], rows["item"]).to_numpy() + 3)
    np.testing.assert_allclose(mean_of(model, "item_probabilities")[:, 0], expected, atol=0.01)


@pytest.mark.parametrize("prior", ["free", "independent"])
def test_the_rate_of_unit_errors_is_beta_when_they_are_obvious(prior):
    amounts = np.random.default_rng(0).lognormal(5, 0.2, 30) * 1000.0 ** (np.arange(30) < 4)
    model = bl.UnitErrors({"sales": amounts}, pattern_prior=prior, priors={"epsilon": (2, 18)})
    assert mean_of(model, "error_rate") == pytest.approx((2 + 4) / (20 + 30), abs=0.004)


def test_the_default_prior_of_a_mean_has_two_and_a_half_standard_deviations():
    priors = bl.UncertainLabels(APART, "label").priors
    features = APART.drop(columns="label")
    np.testing.assert_allclose(priors.mean_scale, 2.5 * features.std(ddof=0))
    np.testing.assert_allclose(priors.mean, features.mean())


@pytest.mark.parametrize("link", ["probit", "logistic"])
def test_the_mode_of_a_regression_has_normal_priors_on_the_standardised_design(link):
    rows = datasets.simulate_two_groups(40, distance=2)[0][["x1", "label"]][:-12]
    x = stats.zscore(rows["x1"])
    first = rows["label"] == rows["label"].min()
    priors = {"coefficient_scale": 0.5}
    sides = np.where(first, 1, -1)
    if link == "probit":
        model = bl.OptimalClassifier(rows, "label", likelihood="probit", priors=priors)
        log_link = special.log_ndtr
        variances = np.array([5, 0.5]) ** 2
    else:  # the difference of two classes' coefficients has twice the variance
        model = bl.UncertainLabels(rows, "label", density="logistic", noise="none", priors=priors)
        log_link = special.log_expit
        variances = 2 * np.array([5, 0.5]) ** 2

    def loss(b):
        return (b**2 / variances).sum() / 2 - log_link(sides * (b[0] + b[1] * x)).sum()

    b = optimize.minimize(loss, [0, 0], tol=1e-10).x
    fit = model.fit(regularize=True)
    np.testing.assert_allclose(
        fit.predict_proba(rows).iloc[:, 0], np.exp(log_link(b[0] + b[1] * x)), atol=1e-5
    )
    assert fit.n_parameters == 2


GRID = np.linspace(0, 1, 4001)[1:-1]


def with_logit_normal_prior():
    """Give a model, and its posterior density of epsilon on `GRID`, up to a constant.

    The classes do not overlap, so epsilon's likelihood is binomial.
    """
    model = bl.UncertainLabels(APART, "label", priors={"epsilon": pm.LogitNormal.dist(-3, 0.4)})
    prior = stats.norm(-3, 0.4).pdf(special.logit(GRID)) / (GRID * (1 - GRID))
    return model, prior * stats.binom(len(APART), GRID).pmf(WRONG)


@pytest.mark.slow
def test_a_distribution_gives_the_posterior_that_quadrature_gives(tmp_path):
    model, density = with_logit_normal_prior()
    posterior = model.sample(progress=False)
    assert posterior.params["epsilon"] == pytest.approx(GRID @ normalised(density), abs=0.002)
    assert bl.load(posterior.save(tmp_path / "result.nc")).checks().equals(posterior.checks())


def test_a_saved_distribution_gives_the_mode_that_a_grid_gives(tmp_path):
    model, density = with_logit_normal_prior()
    posterior = model.sample(50, 2, method="laplace")
    loaded = bl.load(posterior.save(tmp_path / "result.nc"))
    assert loaded.review().equals(posterior.review())
    assert loaded.plot_epsilon().get_legend_handles_labels()[1] == ["posterior", "prior"]

    mode = loaded.model.fit(regularize=True).params["epsilon"]
    assert mode == pytest.approx(GRID[density.argmax()], abs=1e-3)


def test_a_bounded_prior_bounds_the_mode_and_not_the_likelihood():
    model = bl.UncertainLabels(APART, "label", priors={"epsilon": pm.Uniform.dist(0, 0.1)})
    assert model.fit(regularize=True).params["epsilon"] == pytest.approx(0.1, abs=1e-4)
    for method in ("em", "map"):
        assert model.fit(method, starts=1).params["epsilon"] == pytest.approx(WRONG / len(APART))


SAME = {
    "uncertain": {"epsilon": ((3, 9), lambda: pm.Beta.dist(3, 9))},
    "diagonal": {"mean": (0.5, lambda: pm.Normal.dist(0.5, 2)), "mean_scale": (2, lambda: 2)},
    "partial": {"proportions": (3, lambda: pm.Dirichlet.dist([3, 3, 3]))},
    "latent, some labels": {"items": (3, lambda: pm.Dirichlet.dist([3, 3]))},
    "units": {"epsilon": ((3, 5), lambda: pm.Dirichlet.dist([5, 1, 1, 1]))},
}


@pytest.mark.parametrize("name", SAME)
def test_a_distribution_gives_the_mode_that_its_numbers_give(name):
    case = cases.CASES[name]
    rows = cases.CASES[name].simulate()[0]
    numbers = {prior: pair[0] for prior, pair in SAME[name].items()}
    distributions = {prior: pair[1]() for prior, pair in SAME[name].items()}
    fits = [
        case.model(rows, **case.options | {"priors": priors}).fit(regularize=True, starts=1)
        for priors in (numbers, distributions)
    ]
    assert [repr(fit).split(",")[0].split()[-1] for fit in fits] == ["EM", "L-BFGS"]
    np.testing.assert_allclose(fits[1].probabilities, fits[0].probabilities, atol=1e-5)


def lkj():
    return pm.LKJCholeskyCov.dist(2, 2, pm.HalfNormal.dist(2), compute_corr=False)


OTHERS = [
    ("uncertain, matrix", "epsilon", lambda: pm.Kumaraswamy.dist(2, 8)),
    ("units", "epsilon", lambda: pm.Beta.dist(2, 4)),
    ("units, independent", "epsilon", lambda: pm.LogitNormal.dist(-1, 1)),
    ("uncertain", "mean", lambda: pm.StudentT.dist(3, mu=0, sigma=5)),
    ("uncertain", "mean_scale", lambda: pm.LogNormal.dist(1, 0.3)),
    ("uncertain", "covariance", lambda: pm.Wishart.dist(5, V=np.eye(2) / 5)),
    ("per-class covariance", "covariance", lkj),
    ("diagonal", "covariance", lambda: pm.InverseGamma.dist(3, 2)),
    ("student, mixed with gaps", "tail_df", lambda: pm.Gamma.dist(4, 0.5)),
    ("probit", "coefficient_scale", lambda: pm.LogNormal.dist(0, 0.3)),
    ("partial", "proportions", lambda: pm.Gamma.dist(20, 10)),
    ("latent", "items", lambda: pm.Gamma.dist(20, 15)),
]


@pytest.mark.parametrize(("name", "prior", "make"), OTHERS, ids=[f"{n}: {p}" for n, p, _ in OTHERS])
def test_every_prior_can_be_a_distribution(name, prior, make, tmp_path):
    usual, rows, _ = cases.build(name)
    options = cases.CASES[name].options
    model = type(usual)(rows, **options, priors={prior: make()})
    posterior = model.sample(50, 2, method="laplace")
    gaps = posterior.probabilities - mode_of(name).probabilities
    assert 0 < gaps.abs().to_numpy().mean() < 0.03
    loaded = bl.load(posterior.save(tmp_path / "result.nc"))
    assert loaded.summary().equals(posterior.summary())
    assert loaded.to_arviz()["log_prior"].equals(posterior.to_arviz()["log_prior"])


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.Truncated.dist(pm.Beta.dist(2, 5), upper=0.3),
        lambda: pm.Truncated.dist(pm.Normal.dist(0.1, 0.2), 0, 0.4),
        lambda: pm.Mixture.dist([0.3, 0.7], [pm.Beta.dist(1, 50), pm.Beta.dist(mu=0.2, sigma=0.1)]),
        lambda: pm.Interpolated.dist(np.linspace(0, 1, 5), np.arange(5.0, 0, -1)),
        lambda: pm.Exponential.dist(7),
        pm.HalfFlat.dist,
        lambda: pm.Truncated.dist(pm.HalfCauchy.dist(0.3), 0.005, 0.6, max_n_steps=50),
        lambda: pm.Censored.dist(pm.LogitNormal.dist(-1, 1), None, 0.5),
        lambda: pm.Mixture.dist([0.3, 0.7], pm.Beta.dist(2, 5, shape=2)),
        lambda: pm.HurdleGamma.dist(0.9, 2, 9),
        lambda: pm.Normal.dist(0, 2, shape=(2, 9)),
        lambda: pm.GaussianRandomWalk.dist(0, 2, init_dist=pm.Normal.dist(), steps=8),
        lambda: pm.AR.dist([1, 0.5], constant=True, init_dist=pm.Normal.dist(), steps=8),
    ],
)
@pytest.mark.usefixtures("in_numpy")
def test_pymcs_distributions_are_saved_as_data(make):
    rebuilt = from_saved(to_saved(make()))
    grid = np.linspace(0.01, 0.5, 9)
    np.testing.assert_allclose(pm.logp(rebuilt, grid).eval(), pm.logp(make(), grid).eval())
    assert rebuilt.type.shape == make().type.shape


@pytest.mark.parametrize("family", ["CustomDist", "Simulator", "sample", "__class__"])
def test_a_file_can_ask_only_for_a_distribution_that_runs_no_code(family):
    saved = {"name": "x", "data": {"family": family, "arguments": [1]}}
    assert isinstance(from_saved(saved), UnsavedPrior)


def test_a_series_is_numbers_whatever_its_labels():
    rows = APART.rename(columns={"x2": "owner"})
    priors = {"mean": pd.Series({"x1": 1.0, "owner": 2.0})}
    assert list(bl.UncertainLabels(rows, "label", priors=priors).priors.mean) == [1, 2]


@pytest.mark.usefixtures("unrendered_figures")
def test_a_prior_that_is_code_is_saved_by_name_and_the_result_is_whole(tmp_path):
    code = pm.CustomDist.dist(dist=lambda size: pm.math.sigmoid(pm.Normal.dist(-2, size=size)))
    posterior = bl.UncertainLabels(APART, "label", priors={"epsilon": code}).sample(
        50, method="laplace"
    )
    loaded = bl.load(posterior.save(tmp_path / "result.nc"))
    pd.testing.assert_frame_equal(loaded.checks(), posterior.checks())
    assert loaded.review().equals(posterior.review())
    assert isinstance(loaded.model.priors.epsilon, UnsavedPrior)
    assert loaded.report(tmp_path / "report.html").exists()
    with pytest.raises(bl.InputError, match="not in the saved file"):
        loaded.model.sample()
    assert isinstance(from_saved({"name": "x", "data": {"family": "eval"}}), UnsavedPrior)


@pytest.mark.parametrize(
    ("prior", "make", "message"),
    [
        ("epsilon", lambda: pm.Normal.dist(0.1, 0.1), "between 0 and 1"),
        ("tail_df", pm.Normal.dist, "above 0"),
        ("epsilon", lambda: pm.Beta.dist(1, 2) / 2, "one continuous distribution"),
        ("mean", lambda: pm.Poisson.dist(2), "one continuous distribution"),
        ("mean", lambda: pm.Normal.dist(pm.Normal.dist()), "another random variable"),
        ("mean", lambda: pm.Normal.dist(np.zeros(5)), r"shape \(5,\), but needs \(3, 2\)"),
        ("covariance", pm.HalfNormal.dist, "must be of a matrix"),
        ("covariance_rows", pm.HalfNormal.dist, "whole number"),
    ],
)
def test_a_distribution_that_does_not_suit_is_refused(prior, make, message):
    with pytest.raises(bl.InputError, match=message):
        bl.UncertainLabels(APART, "label", priors={prior: make()}).to_pymc()
