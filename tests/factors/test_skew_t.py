"""The skew-t density of `UnitErrors`, against SciPy and the optimal rule."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import bayeslabels as bl
from bayeslabels.arrays import select
from bayeslabels.datasets import simulate
from bayeslabels.papers.unit_errors.plots import clean_density

PATTERNS = np.array(list(product([0, 1], repeat=2)))


def skew_t(x, location, scale, slant, df):
    """Azzalini & Capitanio's (26)."""
    z = np.atleast_2d(x) - location
    distances = (z @ np.linalg.inv(scale) * z).sum(axis=1)
    lean = z / np.sqrt(np.diag(scale)) @ slant * np.sqrt((df + 2) / (df + distances))
    return 2 * stats.multivariate_t(location, scale, df).pdf(x) * stats.t.cdf(lean, df + 2)


def parameters(fit):
    means = fit.record.means
    return means["means"][0], means["covariance"][0], means["slant"][0], float(means["tail_df"])


@pytest.fixture(scope="module")
def gapped():
    rows = simulate.simulate_unit_errors(300, "T1")[0]
    rows.iloc[:3, 0] = np.nan
    return rows, bl.UnitErrors(rows, density="skew_t").fit()


def test_the_likelihood_is_scipys_and_a_gap_is_integrated_out(gapped):
    rows, fit = gapped
    logs = np.log(rows.to_numpy())
    total = np.zeros(len(rows))

    def marginal(second):
        return integrate.quad(lambda x: skew_t([x, second], *parameters(fit))[0], -np.inf, np.inf)

    for proportion, shift in zip(
        fit.params["proportions"].values, np.log(1000) * PATTERNS, strict=True
    ):
        moved = logs - shift
        seen = [marginal(second)[0] for second in moved[:3, 1]]
        total += proportion * np.r_[seen, skew_t(moved[3:], *parameters(fit))]
    assert fit.log_likelihood == pytest.approx(np.log(total).sum(), abs=1e-6)
    assert fit.n_parameters == 3 + 2 + 3 + 2 + 1
    np.testing.assert_allclose(clean_density(fit.record.means, [1], moved[:3, 1:]), seen, rtol=1e-6)


def test_replicates_have_the_mean_of_the_closed_form(gapped):
    fit = gapped[1]
    location, scale, slant, df = parameters(fit)
    tilt = slant / np.sqrt(np.diag(scale))
    size = stats.t(df).expect(abs) / np.sqrt(1 + tilt @ scale @ tilt)
    classes = np.zeros(200_000, int)
    rng = np.random.default_rng(0)
    drawn = fit.record.mixture.density.draw(select(fit.record.draws, 0), classes, rng)
    np.testing.assert_allclose(drawn.mean(axis=0), location + size * scale @ tilt, atol=0.03)


@pytest.mark.slow
def test_the_hardest_design_comes_within_three_percent_of_the_optimal_rule():
    truth = simulate.UNIT_LOCATION, 10 * simulate.UNIT_DISPERSION, (10, 50), 5
    ours = optimal = 0
    for seed in range(10):
        rows, patterns = simulate.simulate_unit_errors(1000, "T2", seed=seed)
        fit = bl.UnitErrors(rows, factor=100, density="skew_t").fit()
        moved = np.log(rows.to_numpy()) - np.log(100) * PATTERNS[:, None]
        joint = np.transpose([skew_t(x, *truth) for x in moved]) * simulate.UNIT_PROPORTIONS
        optimal += (fit.probabilities.columns[joint.argmax(axis=1)] == patterns).sum()
        ours += (fit.predict(rows) == patterns).sum()
    assert ours > 0.97 * optimal


@pytest.mark.parametrize("design", simulate.UNIT_DESIGNS)
def test_bic_chooses_the_density(design):
    rows = simulate.simulate_unit_errors(500, design)[0]
    factor = simulate.UNIT_DESIGNS[design][3]
    fit = bl.UnitErrors(rows, factor=factor, density="auto").fit()
    density = "gaussian" if design == "S0" else "skew_t"
    assert fit.selection["density"].iloc[fit.selection["bic"].argmin()] == density
    assert fit.bic == pytest.approx(fit.selection["bic"].min(), abs=1e-3)
    assert set(fit.selection["density"]) == {"gaussian", "skew_t"}


def test_fixed_degrees_of_freedom_are_refused(gapped):
    with pytest.raises(bl.InputError, match="estimates its degrees of freedom"):
        bl.UnitErrors(gapped[0], density="skew_t", priors={"tail_df": 9}).fit()
