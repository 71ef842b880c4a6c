"""The error rate's interval where the density does not fit, and under a regression."""

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl

CHECK = "Second opinion on the rate"
WIDE = {"coefficient_scale": 5}


def long_tailed(rate, rows=800):
    """Two classes that a threshold divides well, of which the upper one has a long tail."""
    rng = np.random.default_rng(0)
    truth = rng.random(rows) < 0.5
    size = np.where(truth, 1 + rng.exponential(4, rows), rng.normal(0, 0.4, rows))
    return pd.DataFrame({"size": size, "label": truth ^ (rng.random(rows) < rate)})


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_the_interval_reaches_the_regressions_where_the_density_misses_errors():
    rows = long_tailed(0.1)
    regression = bl.UncertainLabels(rows, "label", density="logistic", priors=WIDE).sample(
        progress=False
    )
    _, regressions_high = regression.interval("epsilon").to_numpy()

    model = bl.UncertainLabels(rows, "label")
    for result in (model.fit(), model.sample(300, 1, progress=False)):
        assert result.params["error_rate"] < 0.05
        for name in ("error_rate", "epsilon"):
            low, high = result.interval(name).to_numpy()
            assert low <= result.params[name]
            assert high == pytest.approx(regressions_high, abs=0.01)
        assert result.checks().loc[CHECK, "status"] == "warn"
    assert "the interval is widened" in repr(result)


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_a_prior_that_the_fit_does_not_use_does_not_move_its_interval():
    fits = [
        bl.UncertainLabels(long_tailed(0.1), "label", priors=priors).fit()
        for priors in (None, {"epsilon": (300, 300)})
    ]
    np.testing.assert_allclose(*(fit.interval("epsilon") for fit in fits))


def test_the_interval_is_the_posteriors_own_where_the_density_fits(noisy_posterior):
    draws = noisy_posterior.to_arviz()["posterior"]["epsilon"]
    np.testing.assert_allclose(noisy_posterior.interval("epsilon"), draws.quantile([0.05, 0.95]))
    assert CHECK not in noisy_posterior.checks().index


def test_a_regularised_regression_has_the_posteriors_interval(birds):
    birds["species"] = bl.datasets.flip_labels(birds["species"], 0.1, seed=0)
    model = bl.UncertainLabels(birds, "species", density="logistic", priors=WIDE)
    low, high = model.fit(regularize=True).interval("epsilon")
    posterior = model.sample(progress=False)
    assert low < 0.1 < high
    assert float(high) == pytest.approx(float(posterior.interval("epsilon")[1]), abs=0.01)


def test_the_default_prior_of_a_regression_does_not_hide_errors():
    """Only a small difference between two features tells the classes apart: steep slopes."""
    rng = np.random.default_rng(0)
    truth = np.arange(600) % 2
    size = rng.normal(size=600)
    rows = pd.DataFrame({"length": size, "width": size + rng.normal(0.2 * truth, 0.04)})
    given = truth ^ (np.arange(600) % 20 < 2)

    fit = bl.UncertainLabels(rows, given, density="logistic").fit(regularize=True)
    low, high = fit.interval("error_rate")
    assert low <= fit.params["error_rate"] < 0.02
    assert fit.checks().loc[CHECK, "status"] == "warn"
    chain_high = np.quantile(fit.model.sample(progress=False).record.draws["error_rate"], 0.95)
    assert high > chain_high
