"""A factor with no accelerator, through everything that a model offers."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayeslabels as bl
from tests.cases import counts
from tests.pages import page_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
ROWS, TRUTH = counts()
COUNTS = ["calls", "visits"]


def joint_by_scipy(params):
    """Give each row's (row, class) probability of its class and its cells, given its label."""
    terms = stats.poisson(params["rates"].to_numpy()).logpmf(ROWS[COUNTS].to_numpy()[:, None])
    hints = params["item_probabilities"].sel(item="hint").to_pandas().T.reindex(ROWS["hint"])
    weights = params["true_given_label"].to_pandas().loc[ROWS["label"]].to_numpy()
    return weights * hints.fillna(1).to_numpy() * np.exp(np.nansum(terms, axis=2))


@pytest.fixture(scope="module")
def fit():
    return bl.UncertainLabels(ROWS, "label", density="poisson").fit()


def test_the_fit_is_a_fixed_point_of_em_written_by_hand(fit, tmp_path):
    joint = joint_by_scipy(fit.params)
    values = ROWS[COUNTS]
    probabilities = joint / joint.sum(axis=1, keepdims=True)
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum())
    np.testing.assert_allclose(fit.probabilities, probabilities, atol=1e-10)
    rates = (probabilities.T @ values.fillna(0).to_numpy()) / (
        probabilities.T @ values.notna().to_numpy()
    )
    np.testing.assert_allclose(fit.params["rates"], rates, rtol=1e-6)
    assert fit.params["epsilon"] == pytest.approx(fit.review()["p_wrong"].mean(), abs=1e-7)
    assert fit.n_parameters == 1 + 6 + 3
    assert fit.test_epsilon().p_value < 1e-6
    assert bl.load(fit.save(tmp_path / "fit.nc")).review().equals(fit.review())


def test_standard_errors_with_certain_labels_are_a_means():
    rows = ROWS[COUNTS].assign(label=TRUTH)
    fit = bl.PartialLabels(rows, "label", density="poisson").fit()
    groups = rows.groupby("label")
    np.testing.assert_allclose(
        fit.standard_errors["rates"], np.sqrt(groups.mean() / groups.count()), rtol=1e-4
    )


def test_nuts_gives_the_conjugate_posterior_and_its_loo(tmp_path):
    """With trusted rows alone to go on, a rate's posterior is the conjugate gamma."""
    rows = ROWS[COUNTS].assign(label=TRUTH)
    model = bl.UncertainLabels(
        rows, "label", density="poisson", trusted=rows.index, priors={"mean": 0.05}
    )
    posterior = model.sample(500, 2, progress=False)
    groups = rows.groupby("label")
    shape = 1 + groups.sum()
    rate = 1 / 0.05 + groups.count()
    np.testing.assert_allclose(posterior.params["rates"], shape / rate, rtol=0.015)

    cells = rows[COUNTS].to_numpy()  # left out, a count is negative binomial
    a = shape.loc[TRUTH].to_numpy() - cells
    b = rate.loc[TRUTH].to_numpy() - 1
    exact = np.nansum(stats.nbinom(a, b / (b + 1)).logpmf(cells))
    assert az.loo(posterior.to_arviz()).elpd == pytest.approx(exact, abs=1.5)
    loaded = bl.load(posterior.save(tmp_path / "result.nc"))
    assert repr(loaded.diagnostics) == repr(posterior.diagnostics)
    assert (loaded.predict(ROWS) == TRUTH).mean() > 0.95


@pytest.fixture(scope="module")
def posteriors():
    return {
        density: bl.UncertainLabels(ROWS, "label", density=density).sample(100, 2, method="laplace")
        for density in ("gaussian", "poisson")
    }


def test_it_beats_a_gaussian_on_counts_and_its_replicates_are_like_the_table(posteriors):
    assert bl.compare(posteriors).index[0] == "poisson"
    assert posteriors["poisson"].checks()["status"]["Predictive fit"] == "pass"
    assert posteriors["gaussian"].checks()["status"]["Predictive fit"] != "pass"


@pytest.mark.usefixtures("unrendered_figures")
def test_a_saved_posterior_has_the_same_report(posteriors, tmp_path):
    posterior = posteriors["poisson"]
    loaded = bl.load(posterior.save(tmp_path / "result.nc"))
    assert page_of(loaded, tmp_path) == page_of(posterior, tmp_path)


@pytest.mark.parametrize("value", [-1, 2.5])
def test_what_is_no_count_is_refused(value, fit):
    bad = ROWS.assign(calls=ROWS["calls"].mask(ROWS.index == 3, value))
    for refused in (
        lambda: bl.UncertainLabels(bad, "label", density="poisson"),
        lambda: fit.predict(bad),
    ):
        with pytest.raises(bl.InputError, match=f"'calls' holds {value}"):
            refused()
