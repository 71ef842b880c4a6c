"""`OptimalClassifier`, against the paper's algorithm and tables, and statsmodels' probit."""

import numpy as np
import pytest
import statsmodels.api as sm

import bayeslabels as bl
from bayeslabels.datasets import hand, simulate_two_groups


def papers_als(design, first, weights, ridge):
    """Steps 1 to 5 as printed, with (11) and (14)."""
    y = np.where(first, 1 / (weights @ first), -1 / (weights @ ~first))
    gram = design.T * weights @ design + ridge * np.diag([0] + [1] * (design.shape[1] - 1))
    for _ in range(20_000):
        b = np.linalg.solve(gram, design.T @ (weights * y))
        y = np.where(first, np.maximum(design @ b, 0), np.minimum(design @ b, 0))
        y /= np.sqrt(weights @ y**2)
    return b


def test_hands_data_give_the_papers_tables_one_and_two():
    printed = hand(printed=True)
    fit = bl.OptimalClassifier(hand(), "group").fit()
    np.testing.assert_allclose(fit.params["coefficients"], [-0.1747, -0.0457, 0.0696], atol=5e-5)
    np.testing.assert_allclose(fit.scores(), printed["score"], atol=0.0055)
    assert fit.review()["flagged"].sort_index().equals(printed["misclassified"] == 1)
    assert np.sqrt(-2 * fit.history[0] / 49) == pytest.approx(0.18448, abs=1e-5)
    assert fit.criterion == pytest.approx(0.15061, abs=1e-5)


def test_hands_data_give_the_error_rates_of_table_three():
    fit = bl.OptimalClassifier(hand(), "group").fit()
    rates = fit.error_rates(bootstrap=500)
    np.testing.assert_allclose(rates["leave_one_out"], [6 / 28, 6 / 21, 12 / 49])
    np.testing.assert_allclose(rates["bootstrap"], [0.211, 0.274, 0.234], atol=0.015)
    linear = fit.discriminant_function().error_rates(0, False)
    np.testing.assert_allclose(linear["apparent"][:2], [6 / 28, 7 / 21])


@pytest.mark.parametrize(("degree", "ridge"), [(1, 0), (1, 8), (2, 0), (2, 3)])
def test_the_fit_is_the_limit_of_the_printed_algorithm(degree, ridge):
    rows = simulate_two_groups(120, distance=1.5)[0]
    rng = np.random.default_rng(0)
    rows = rows.assign(x1=rows["x1"] + 3)
    weights = rng.uniform(0.5, 2, 120)
    a = rows["x1"]
    b = rows["x2"]
    design = np.transpose([a**0, a, b, a * a, a * b, b * b][: 3 * degree])
    fit = bl.OptimalClassifier(rows, "label", degree=degree, ridge=ridge, weights=weights).fit()
    expected = papers_als(design, (rows["label"] == "a").to_numpy(), weights, ridge)
    np.testing.assert_allclose(fit.params["coefficients"], expected, atol=1e-7)


def test_probit_with_a_discrete_predictor_agrees_with_statsmodels():
    rows = hand().assign(site=np.resize(["north", "south", "west"], 49))
    fit = bl.OptimalClassifier(rows, "group", likelihood="probit").fit()
    design = np.c_[np.ones(49), rows[["x1", "x2"]], rows["site"] == "south", rows["site"] == "west"]
    peer = sm.Probit((rows["group"] == 1).to_numpy(), design.astype(float)).fit(disp=False)
    np.testing.assert_allclose(fit.params["coefficients"], peer.params, atol=1e-7)
    np.testing.assert_allclose(fit.standard_errors["coefficients"], peer.bse, rtol=1e-5)
    np.testing.assert_allclose(fit.probabilities[1], peer.predict(), atol=1e-8)
    assert fit.bic == pytest.approx(peer.bic)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_profile_posterior_is_as_wide_as_the_bootstrap(seed):
    model = bl.OptimalClassifier(simulate_two_groups(400, seed=seed)[0], "label")
    spread = model.sample(progress=False).summary()["sd"] / model.fit().summary()["sd"]
    assert len(spread) == 4
    assert spread.between(0.7, 1.4).all()


def test_robust_weights_discount_a_row_deep_on_the_wrong_side():
    rows = simulate_two_groups(100, distance=3, skew=0)[0]
    spoilt = rows.copy()
    spoilt.loc[0, ["x1", "x2"]] = -9, 9
    clean = bl.OptimalClassifier(rows, "label").fit().scores(rows)
    plain, robust = (bl.OptimalClassifier(spoilt, "label", robust=r).fit() for r in (False, True))
    assert robust.case_weights[0] < 0.01
    assert robust.scores(rows).corr(clean) > 0.995 > 0.95 > plain.scores(rows).corr(clean)


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
@pytest.mark.parametrize("likelihood", ["profile", "probit"])
def test_separable_groups_are_all_classified(likelihood):
    rows = simulate_two_groups(80, distance=6, skew=0.8)[0]
    rows["label"] = np.where(rows["x1"] + rows["x2"] > 3.5, "a", "b")
    model = bl.OptimalClassifier(rows, "label", likelihood=likelihood)
    for fit in (model.fit(), model.fit("map")):
        assert (fit.predict(rows) == rows["label"]).all()
    assert (model.sample(progress=False).predict(rows) == rows["label"]).mean() > 0.9


def test_separable_probit_warns():
    with pytest.warns(bl.FitWarning, match="perfectly separable"):
        bl.OptimalClassifier(
            simulate_two_groups(distance=12)[0], "label", likelihood="probit"
        ).fit()


def test_three_groups_point_to_the_other_models(birds):
    with pytest.raises(bl.InputError, match="two groups.*UncertainLabels"):
        bl.OptimalClassifier(birds, "species")


def test_the_territorial_map_draws_both_boundaries():
    ax = bl.OptimalClassifier(hand(), "group", degree=2).fit().plot_territories()
    assert [text.get_text() for text in ax.get_legend().get_texts()][2:] == [
        "optimal quadratic classifier",
        "quadratic discriminant function",
    ]


def test_leave_one_out_of_another_classifier_matches_scikit_learn():
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import LeaveOneOut, cross_val_score

    rows = hand()
    right = cross_val_score(
        LinearDiscriminantAnalysis(solver="lsqr"),
        rows[["x1", "x2"]],
        rows["group"],
        cv=LeaveOneOut(),
    )
    rates = bl.PartialLabels(rows, "group").fit().error_rates(bootstrap=0)
    assert rates.loc["overall", "leave_one_out"] == pytest.approx(1 - right.mean())


def test_a_robust_fit_has_no_bic_and_no_loo():
    plain, robust = (
        bl.OptimalClassifier(bl.datasets.hand(), "group", likelihood="probit", robust=is_robust)
        for is_robust in (False, True)
    )
    assert np.isnan(robust.fit().bic)
    with pytest.raises(bl.InputError, match="without robust=True"):
        bl.compare({"plain": plain.fit(), "robust": robust.fit()})
    with pytest.raises(bl.InputError, match="without robust=True"):
        robust.sample(50, 2, progress=False).loo()


def test_the_bootstrap_survives_a_rare_gap():
    rows = bl.datasets.simulate_two_groups(200, 2)[0]
    gapped = rows.assign(x1=rows["x1"].mask(rows.index < 2))
    errors = bl.OptimalClassifier(gapped, "label").fit().standard_errors["coefficients"]
    assert errors.size == 4
    assert (errors > 0).all()


@pytest.mark.slow
def test_the_intervals_of_a_fit_and_of_a_posterior_cover_at_100_rows():
    def model(rows, seed):
        return bl.OptimalClassifier(bl.datasets.simulate_two_groups(rows, seed=seed)[0], "label")

    true = model(100_000, 1000).fit().params["coefficients"].values * np.sqrt(100_000 / 100)
    ends = []
    for seed in range(200, 230):
        small = model(100, seed)
        results = small.fit(), small.sample(300, 1, progress=False)
        ends.append([result.interval("coefficients") for result in results])
    low, high = np.moveaxis(ends, 2, 0)
    covered = ((low < true) & (true < high)).mean(axis=(0, 2))
    assert (covered > 0.8).all()  # 0.9, less two Monte Carlo errors
