"""Every model goes through simulate, EM, MAP and a short NUTS run."""

import numpy as np
import pandas as pd
import pytest

from tests.cases import CASES, build
from tests.fitted import mode_of


@pytest.mark.filterwarnings("error::bayeslabels.FitWarning")
@pytest.mark.parametrize("name", CASES)
def test_map_agrees_with_em(name):
    model = build(name)[0]
    regularize = CASES[name].regularize
    em = model.fit(regularize=regularize, starts=2)
    by_gradient = model.fit("map", regularize=regularize, starts=2)
    assert em.converged
    assert by_gradient.converged
    assert np.diff(em.history).min(initial=0) > -1e-8
    assert by_gradient.history[-1] - by_gradient.history[0] > 1e-3  # it climbed on its own
    np.testing.assert_allclose(by_gradient.log_likelihood, em.log_likelihood, rtol=0, atol=1e-3)
    np.testing.assert_allclose(by_gradient.probabilities, em.probabilities, rtol=0, atol=1e-4)
    for parameter, values in em.params.items():
        np.testing.assert_allclose(by_gradient.params[parameter], values, rtol=0, atol=1e-4)


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
@pytest.mark.parametrize("name", CASES)
def test_nuts_surrounds_the_mode_and_finds_the_truth(name):
    model, rows, truth = build(name)
    fit = mode_of(name)
    posterior = model.sample(400, 2, progress=False)
    assert posterior.diagnostics.r_hat < 1.05
    assert posterior.diagnostics.divergences <= 4
    if np.isnan(fit.log_likelihood):  # a loss: its probabilities are calibrated afterwards
        low, high = posterior.interval("coefficients")
        assert ((low < fit.params["coefficients"]) & (fit.params["coefficients"] < high)).all()
    else:
        assert (posterior.probabilities - fit.probabilities).abs().to_numpy().mean() < 0.03
    for result in (fit, posterior):
        probabilities = result.probabilities
        review = result.review()
        assert probabilities.index.equals(rows.index)
        np.testing.assert_allclose(probabilities.sum(axis=1), 1)
        assert review["p_wrong"].dropna().is_monotonic_decreasing
        assert review["flagged"].equals(review["p_wrong"] > 0.5)
        for classes in (review["suggested"].sort_index(), result.predict(rows)):
            assert pd.crosstab(classes, truth).max(axis=1).sum() > 0.78 * len(rows)
        assert type(model).__name__ in repr(result)
        assert np.isfinite(result.summary()["estimate"]).all()
    assert set(posterior.idata.posterior) == set(fit.params)
