"""`LatentClasses`, against the paper's printed tables and other published fits."""

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.datasets import simulate_latent_classes as simulate
from bayeslabels.papers.latent_classes.bahadur import is_identified
from bayeslabels.papers.latent_classes.population import population_of

THREE = [[0.1] * 8, [0.9] * 8, [0.1, 0.9] * 4]
RISING = [0.2, 0.25, 0.3, 0.35, 0.4, 0.45]


def solomon(**options):
    return bl.LatentClasses(bl.datasets.solomon(), "iq", weights="count", **options).fit()


def test_solomons_table_gives_the_printed_errors_and_the_limit_of_the_papers_em():
    assert solomon(order="full").apparent_error() == pytest.approx(0.4413, abs=5e-5)
    assert solomon().apparent_error() == pytest.approx(0.4423, abs=5e-5)
    limit = solomon(use_labels="start")
    assert limit.log_likelihood == pytest.approx(-6869.708, abs=5e-4)
    np.testing.assert_allclose(limit.params["proportions"], [0.5754, 0.4246], atol=5e-5)
    assert limit.apparent_error() == pytest.approx(0.4571, abs=5e-5)


def test_the_full_model_hands_back_its_start_and_says_so():
    with pytest.warns(bl.FitWarning, match="not identified"):
        fit = solomon(order="full", use_labels="start")
    counts = bl.datasets.solomon(printed=True)
    expected = counts["low_iq"] / (counts["low_iq"] + counts["high_iq"])
    np.testing.assert_allclose(fit.probabilities["low"][:16], expected)


@pytest.mark.parametrize(
    ("pair", "printed"),
    [
        ([[0.2] * 6, [0.4] * 6], [0.28896, 0.27040]),
        ([[0.2] * 6, [0.6] * 6], [0.13904, 0.14219]),
        ([RISING, np.add(RISING, 0.2)], [0.29782, 0.26804]),
        ([RISING, [0.6] * 6], [0.22633, 0.20732]),
    ],
)
def test_the_optimum_errors_are_those_of_table_three(pair, printed):
    rows, truth = simulate([100, 100], pair)
    fit = bl.LatentClasses(rows, truth).fit()
    errors = [fit.optimum_error(pair, [q, 1 - q]) for q in (1 / 2, 1 / 3)]
    np.testing.assert_allclose(errors, printed, atol=1e-5)
    new, true = simulate([100_000, 100_000], pair, seed=1)
    counted = (fit.predict(new) != true).mean()
    assert fit.actual_error(pair, [0.5, 0.5]) == pytest.approx(counted, abs=0.003)


def test_correlation_terms_rebuild_the_table():
    fit = solomon(order="full")
    rows = bl.datasets.solomon().query("iq == 'low'")
    x = rows[["x1", "x2", "x3", "x4"]]
    terms = fit.correlations()["low"]
    theta = np.average(x, axis=0, weights=rows["count"])
    z = (x - theta) / np.sqrt(theta * (1 - theta))
    series = 1 + sum(gamma * z[name.split(":")].prod(axis=1) for name, gamma in terms.items())
    rebuilt = (theta**x * (1 - theta) ** (1 - x)).prod(axis=1) * series
    np.testing.assert_allclose(rebuilt, rows["count"] / 1491)


def test_stouffer_and_tobys_values_reach_polcas_likelihoods():
    counts = [20, 2, 9, 2, 6, 1, 4, 1, 38, 7, 24, 6, 25, 6, 23, 42]  # Goodman (1974), Table 1
    patterns = pd.DataFrame(np.indices([2] * 4).reshape(4, -1).T)
    fit = bl.LatentClasses(patterns, weights=counts).fit()
    np.testing.assert_allclose(fit.selection["log_likelihood"], [-543.6498, -504.4677], atol=1e-4)
    with pytest.warns(bl.FitWarning, match="3 classes are not identified"):
        three = bl.LatentClasses(patterns, weights=counts, classes=3).fit()
    assert three.log_likelihood == pytest.approx(-503.3011, abs=1e-4)


def test_identifiability_follows_known_cases():
    assert is_identified(np.array([2, 2, 2]), 2)
    assert not is_identified(np.array([2, 2]), 2)
    assert not is_identified(np.array([5, 5]), 2)
    assert is_identified(np.array([3, 3, 3]), 3)


def test_bic_finds_three_classes_and_orders_them_by_size():
    rows, _ = simulate(1500, THREE, proportions=[0.2, 0.5, 0.3])
    fit = bl.LatentClasses(rows).fit()
    np.testing.assert_allclose(fit.params["proportions"], [0.5, 0.3, 0.2], atol=0.03)
    population = THREE, [0.2, 0.5, 0.3]
    assert 0 <= fit.actual_error(*population) - fit.optimum_error(*population) < 0.005
    assert fit.model.sample(progress=False).diagnostics.ok


def test_every_coding_of_the_items_gives_one_fit():
    rows, _ = simulate(400)
    codings = (rows + 1, rows.astype(bool), rows.map({0: "no", 1: "yes"}.get))
    expected = bl.LatentClasses(rows, classes=2).fit().probabilities
    for coded in codings:
        probabilities = bl.LatentClasses(coded, classes=2).fit().probabilities
        np.testing.assert_allclose(probabilities, expected, atol=1e-7)


@pytest.mark.parametrize("order", ["first", "full"])
def test_a_missing_cell_is_the_sum_over_its_levels(order):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"u": rng.choice(list("pqr"), 500), "v": rng.choice(2, 500), "w": rng.choice(4, 500)}
    )
    fit = bl.LatentClasses(rows, rng.choice(2, 500), order=order).fit()
    joint = population_of(fit, None, None).joint.reshape(2, 3, 2, 4)[:, :, 1, :].sum(axis=(1, 2))
    predicted = fit.predict_proba({"u": None, "v": 1, "w": np.nan})
    np.testing.assert_allclose(predicted.iloc[0], joint / joint.sum())


def test_an_unseen_pattern_falls_back_on_the_proportions():
    rows, truth = simulate([10, 30], [[0.1] * 8, [0.3] * 8])
    fit = bl.LatentClasses(rows, truth, order="full").fit()
    np.testing.assert_allclose(fit.predict_proba(np.ones(8, int)).iloc[0], [0.25, 0.75])
    assert np.isfinite(fit.correlations(3)).all(axis=None)


def test_separate_sampling_estimates_the_population_from_unlabelled_rows():
    known, truth = simulate([1000, 1000])
    rows = pd.concat([known.assign(label=truth), simulate([600, 2400], seed=1)[0]])
    fit = bl.LatentClasses(rows, "label", sampling="separate").fit()
    np.testing.assert_allclose(fit.params["proportions"], [0.2, 0.8], atol=0.03)


def test_two_thousand_items_do_not_underflow():
    probabilities = np.random.default_rng(0).uniform(0.3, 0.7, (2, 2000))
    rows, truth = simulate(100, probabilities)
    fit = bl.LatentClasses(rows, classes=2).fit(starts=3)
    assert -150_000 < fit.log_likelihood < -100_000
    assert pd.crosstab(fit.predict(rows), truth).max(axis=1).sum() == 100


def test_unidentified_values_get_no_standard_error():
    options = {"weights": "count", "order": "full", "use_labels": "start"}
    with pytest.warns(bl.FitWarning, match="not identified"):
        fit = bl.LatentClasses(bl.datasets.solomon(), "iq", **options).fit()
    assert fit.standard_errors["proportions"].isnull().all()
