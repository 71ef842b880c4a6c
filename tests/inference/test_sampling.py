"""NUTS and Laplace's method, against conjugate posteriors and against each other."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels as simulate
from bayeslabels.inference.whiten import whiten
from bayeslabels.report.diagnostics import diagnose


@pytest.mark.parametrize("prior", [(1, 4), (30, 30)])
def test_epsilon_is_beta_when_the_classes_do_not_overlap(prior):
    rows, truth = simulate(200, 2, epsilon=0.1, distance=20)
    wrong = (rows["label"] != truth).sum()
    model = bl.UncertainLabels(rows, "label", priors={"epsilon": prior})
    draws = model.sample(progress=False).idata.posterior["epsilon"].to_numpy().ravel()
    exact = stats.beta(prior[0] + wrong, prior[1] + 200 - wrong)
    assert stats.kstest(draws, exact.cdf).statistic < 0.04


def test_covariance_is_inverse_wishart_under_flat_means():
    rows, _ = simulate(20, 2, 2, epsilon=0)
    priors = bl.Priors(mean_scale=1e4, covariance=[2.0, 0.5], covariance_rows=3)
    model = bl.UncertainLabels(rows, "label", noise="none", priors=priors)
    posterior = model.sample(4000, progress=False)
    residuals = rows[["x1", "x2"]] - rows.groupby("label").transform("mean")
    exact = stats.invwishart(2 + 1 + 3 + 20 - 2, residuals.T @ residuals + 3 * np.diag([2, 0.5]))
    np.testing.assert_allclose(posterior.params["covariance"], exact.mean(), atol=0.02)


def test_posterior_surrounds_the_fit(noisy_fit, noisy_posterior):
    assert noisy_posterior.diagnostics.ok
    assert set(noisy_posterior.idata.posterior) == set(noisy_fit.params)
    ours = noisy_posterior.summary()
    theirs = noisy_fit.summary()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.5 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)
    review = noisy_posterior.review()
    ends = noisy_posterior.probability_interval()
    assert review["p_wrong"].is_monotonic_decreasing
    unsure = review[review["p_wrong"].between(0.05, 0.95)]
    assert unsure["p_wrong"].between(unsure["p_wrong_low"], unsure["p_wrong_high"], "neither").all()
    assert (ends["low"] <= ends["high"]).all(axis=None)
    rhat = az.rhat(noisy_posterior.idata, var_names=["epsilon", "means", "covariance"])
    assert max(v.max() for v in rhat.values()) <= noisy_posterior.diagnostics.r_hat + 1e-9


def test_the_seed_settles_the_draws(noisy, noisy_posterior):
    model = bl.UncertainLabels(noisy[0], "label")
    assert model.sample(progress=False).params.equals(noisy_posterior.params)
    assert not model.sample(seed=5, progress=False).params.equals(noisy_posterior.params)


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_chains_keep_the_class_names_when_labels_are_nearly_useless():
    rows, _ = simulate(150, 1, 2, epsilon=0.48, distance=1.5)
    posterior = bl.UncertainLabels(rows, "label", priors={"epsilon": (1, 1)}).sample(progress=False)
    assert posterior.idata.posterior["epsilon"].max() <= 0.5


def test_a_short_run_warns_and_says_what_to_do(noisy):
    with pytest.warns(bl.FitWarning, match="Raise draws"):
        bl.UncertainLabels(noisy[0], "label").sample(30, 2, progress=False)


def test_each_sampler_check_can_fail():
    rng = np.random.default_rng(0)
    apart = (rng.normal(size=(4, 500)) + np.arange(4)[:, None]).ravel()
    statistics = {"energy": rng.normal(size=(4, 500)).cumsum(1), "diverging": np.eye(4, 500)}
    assert set(diagnose({"a": apart}, statistics, 4).problems) == {
        "r_hat",
        "ess",
        "divergences",
        "bfmi",
    }
    heavy = {"log_ratio": np.log(rng.pareto(0.7, 1000))}
    assert set(diagnose({"a": apart}, heavy, 4).problems) == {"pareto_k"}


def test_laplace_agrees_with_nuts():
    model = bl.UncertainLabels(simulate(8000, 3)[0], "label", noise="per_class")
    exact = model.sample(progress=False)
    quick = model.sample(method="laplace")
    assert quick.diagnostics.pareto_k < 0.5
    ours = quick.summary()
    theirs = exact.summary()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.15 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)


def test_laplace_has_the_mean_of_a_skewed_posterior():
    rows, truth = simulate(100, 2, 2, epsilon=0.01, distance=20)
    n_wrong = (rows["label"] != truth).sum()
    model = bl.UncertainLabels(rows, "label", priors={"epsilon": (1, 4)})
    draws = model.sample(5000, method="laplace", progress=False).record.draws["epsilon"]

    a = 1 + n_wrong
    b = 4 + 100 - n_wrong
    mean_log_odds = special.digamma(a) - special.digamma(b)
    mode = np.log(a / b)
    assert abs(special.logit(draws).mean() - mean_log_odds) < abs(mode - mean_log_odds) / 3


def test_laplace_warns_when_it_is_poor():
    model = bl.UncertainLabels(simulate(40, 6, distance=1.5)[0], "label", noise="matrix")
    with pytest.warns(bl.FitWarning, match="Laplace approximation is poor"):
        model.sample(method="laplace")


def test_whitening_by_blocks_samples_the_same_posterior(noisy, noisy_posterior, monkeypatch):
    monkeypatch.setattr(
        "bayeslabels.inference.compiled.objective.whiten", lambda *given: whiten(*given, 0)
    )
    ours = bl.UncertainLabels(noisy[0], "label").sample(progress=False).summary()
    theirs = noisy_posterior.summary()
    assert (abs(ours["estimate"] - theirs["estimate"]) < 0.15 * theirs["sd"]).all()
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1)
