"""Covariates, noise by group, ordered labels, and labels that are missing for a reason."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm

import bayeslabels as bl
from bayeslabels.arrays import log_sum_exp
from bayeslabels.cli import main
from bayeslabels.results.loo import ratio
from tests.cases import grades


def survey(rows=400, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.normal(40, 10, rows)
    second = rng.random(rows) < expit(-0.6 + 0.1 * (age - 40))
    answers = rng.random((rows, 5)) < np.where(second, 0.8, 0.15)[:, None]
    return pd.DataFrame(answers.astype(int)).add_prefix("q").assign(age=age), second


def sites(rows=1000):
    """Site C gets three labels in ten wrong, and the other four none."""
    table, truth = bl.datasets.simulate_uncertain_labels(rows, 2, 3, epsilon=0, distance=5)
    table["site"] = np.resize(list("ABCDE"), rows)
    bad = table["site"] == "C"
    table.loc[bad, "label"] = bl.datasets.flip_labels(table["label"][bad], 0.3, seed=1)
    return table, truth


def assert_comes_back(result, rows, tmp_path):
    loaded = bl.load(result.save(tmp_path / "result.nc"))
    assert repr(loaded) == repr(result)
    pd.testing.assert_frame_equal(loaded.predict_proba(rows), result.predict_proba(rows))


@pytest.mark.usefixtures("unrendered_figures")
def test_latent_class_regression_reaches_scipys_maximum(tmp_path):
    rows = survey()[0]
    answers = rows.drop(columns="age").to_numpy()
    age = rows["age"].to_numpy()

    def loss(free):
        p_second = expit(free[0] + free[1] * (age - 40))
        p_yes = expit(free[2:].reshape(2, 5))
        terms = answers @ np.log(p_yes).T + (1 - answers) @ np.log1p(-p_yes).T
        return -logsumexp(terms, 1, np.c_[1 - p_second, p_second]).sum()

    best = minimize(loss, np.r_[0, 0, [-1] * 5, [1] * 5])
    fit = bl.LatentClasses(rows, covariates=["age"]).fit()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.n_parameters == 12
    assert fit.odds_ratios()["odds_ratio"].item() == pytest.approx(np.exp(best.x[1]), abs=1e-4)
    np.testing.assert_allclose(fit.params["proportions"], fit.probabilities.mean(), atol=1e-6)
    assert fit.class_shares()[2].is_monotonic_increasing
    assert "Covariates" in fit.report(tmp_path / "page.html").read_text()
    assert_comes_back(fit, rows, tmp_path)


def test_with_every_label_the_odds_ratios_are_a_logistic_regressions():
    rows, second = survey()
    plain = sm.Logit(second, sm.add_constant(rows["age"])).fit(disp=0)
    fit = bl.LatentClasses(rows, second, covariates="age").fit()
    expected = np.exp([plain.params["age"], *plain.conf_int(0.1).loc["age"]])
    np.testing.assert_allclose(fit.odds_ratios().iloc[0], expected, rtol=1e-5)


def test_a_separate_labelled_sample_informs_the_slopes_and_not_the_shares():
    rows, second = survey(1500)
    rows = rows[["age"]].assign(x=np.random.default_rng(1).normal(3.0 * second), label=second)
    chosen = rows[:700].groupby("label").head(150).query("label or index < 100")
    both = pd.concat([chosen, rows[700:].assign(label=None)])
    fit = bl.PartialLabels(both, "label", covariates=["age"]).fit()
    assert fit.params["proportions"].values[1] == pytest.approx(second[700:].mean(), abs=0.03)
    assert fit.odds_ratios().loc[(True, "age"), "odds_ratio"] == pytest.approx(1.105, abs=0.025)


def test_a_covariate_with_gaps_keeps_its_rows():
    rows = survey()[0]
    rows.loc[:29, "age"] = np.nan
    with pytest.warns(bl.DataWarning, match="30 rows lack 'age'"):
        fit = bl.LatentClasses(rows, classes=2, covariates="age").fit(starts=1)
    assert len(fit.probabilities) == 400
    assert list(fit.odds_ratios().index.unique("term")) == ["age", "age is missing"]
    with pytest.raises(bl.InputError, match="'q0' is the label or a feature"):
        bl.LatentClasses(rows, features=["q0", "q1"], covariates="q0")


@pytest.fixture(scope="module")
def by_site():
    return bl.UncertainLabels(sites()[0], "label", noise_by="site").fit(regularize=True)


def test_one_bad_site_stands_out(by_site, tmp_path):
    rows, truth = sites()
    rates = by_site.noise_rates().loc["site"]
    wrong = rows["label"] != truth
    assert rates.loc["C", "low"] < wrong[rows["site"] == "C"].mean() < rates.loc["C", "high"]
    assert rates.drop("C")["error_rate"].max() < 0.01
    assert float(by_site.params["error_rate"]) == pytest.approx(wrong.mean(), abs=0.005)
    assert len(by_site.predict(rows.drop(columns="site"))) == len(rows)
    with pytest.warns(bl.DataWarning, match="unseen in training: 'F'"):
        by_site.predict(rows[:2].assign(site="F"), "label")
    assert_comes_back(by_site, rows, tmp_path)


@pytest.mark.parametrize(
    "groups", [["07", "12", "3"], pd.period_range("2020-01", periods=3, freq="M"), [7.5, 1, 2]]
)
def test_text_and_months_name_groups_and_floats_do_not(groups):
    model = bl.UncertainLabels(
        sites(90)[0].assign(site=list(groups) * 30), "label", noise_by="site"
    )
    assert ("group_effects" in model.definition.mixture.dims) == (groups[0] != 7.5)


def test_both_loo_targets_use_the_sites_own_matrix(by_site):
    rows = sites()[0]
    params = by_site.params
    odds = np.exp(params["group_effects"].values[pd.factorize(rows["site"])[0]])[:, None, None]
    matrices = params["typical_noise"].values * odds ** (1 - np.eye(3))
    labels = by_site.record.table.labels
    given = (matrices / matrices.sum(2, keepdims=True))[range(len(rows)), :, labels]
    gaps = rows[["x1", "x2"]].to_numpy()[:, None] - params["means"].values
    covariance = params["covariance"].values
    proportions = params["proportions"].values
    squares = np.einsum("rca,ab,rcb->rc", gaps, np.linalg.inv(covariance), gaps)
    densities = np.exp(-squares / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))
    joint = (given * densities) @ proportions
    terms = by_site.record.terms
    for target, below in {
        "label": densities @ proportions,
        "features": given @ proportions,
    }.items():
        scores = terms.by_row(lambda chunk, t=target: np.subtract(*ratio(terms, t)(chunk))[0])
        if target == "features":  # the kernel's density is of standardised columns
            scores += terms.offsets()
        np.testing.assert_allclose(scores, np.log(joint / below), atol=1e-9)


def test_a_numeric_column_gets_a_slope_under_a_regression_too():
    rows, truth = bl.datasets.simulate_uncertain_labels(1500, 2, 2, epsilon=0, distance=6)
    rows["hours"] = np.random.default_rng(5).uniform(0, 10, 1500)
    wrong = np.random.default_rng(6).random(1500) < expit(-4 + 0.3 * rows["hours"])
    rows["label"] = truth.where(~wrong, truth.map({"a": "b", "b": "a"}))
    plain = sm.Logit(wrong, sm.add_constant(rows["hours"])).fit(disp=0)
    wide = {"coefficient_scale": 10}  # the default would take the classes to overlap
    model = bl.UncertainLabels(rows, "label", density="logistic", noise_by="hours", priors=wide)
    posterior = model.sample(100, 2, method="laplace")
    assert posterior.params["noise_slopes"].item() == pytest.approx(plain.params["hours"], abs=0.03)
    assert posterior.noise_rates()["error_rate"].is_monotonic_increasing
    drawn = posterior.to_arviz(predictive=True)["posterior_predictive"]["given"].values
    flips = (drawn != (truth == "b").to_numpy()).mean(axis=(0, 1))
    assert flips[rows["hours"] > 8].mean() > 2 * flips[rows["hours"] < 2].mean()


@pytest.mark.usefixtures("unrendered_figures")
def test_the_audit_command_finds_the_site(tmp_path):
    rows = sites(600)[0]
    rows.assign(site=rows["site"].map(ord) - 64).to_csv(tmp_path / "rows.csv", index=False)
    words = ["--label", "label", "--noise-by", "site", "--quick", "--out", str(tmp_path)]
    assert main(["audit", str(tmp_path / "rows.csv"), *words]) == 0
    rates = pd.read_csv(tmp_path / "noise_rates.csv", index_col="level")["error_rate"]
    assert rates[3] == pytest.approx(0.3, abs=0.04)
    assert rates.drop(3).max() < 0.02
    loaded = bl.load(tmp_path / "result.nc")
    far = rows[:1].assign(label={"a": "b"}.get(rows["label"][0], "a"))
    doubts = [loaded.predict_proba(far.assign(site=k), "label")[far["label"][0]][0] for k in (1, 3)]
    assert doubts[1] < doubts[0] / 10


def test_missing_labels_reach_scipys_maximum(tmp_path):
    rng = np.random.default_rng(0)
    second = rng.random(400) < 0.4
    x = rng.normal(2.0 * second)

    def parts(free):
        joint = norm.logpdf(x[:, None], free[:2], np.exp(free[2])) + np.log(softmax([0, free[3]]))
        log_p = joint - log_sum_exp(joint, 1)[:, None]
        return joint, expit(free[4] + free[5] * np.log(-(np.exp(log_p) * log_p).sum(axis=1)))

    hidden = rng.random(400) < parts([0, 2, 0, np.log(0.4 / 0.6), 2, 1.5])[1]

    def loss(free):
        joint, p_missing = parts(free)
        labelled = joint[range(400), second.astype(int)] + np.log1p(-p_missing)
        return -np.where(hidden, logsumexp(joint, 1) + np.log(p_missing), labelled).sum()

    best = minimize(loss, [0, 2, 0, 0, 0, 0])
    rows = pd.DataFrame({"x": x, "label": pd.Series(second.astype(int)).mask(hidden)})
    fit = bl.PartialLabels(rows, "label", missing_labels="uncertainty").fit()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(fit.params["missingness"], best.x[4:], atol=1e-3)
    assert "missingness" not in fit.before.params
    assert_comes_back(fit, rows, tmp_path)
    with pytest.raises(bl.InputError, match="different things"):
        bl.compare({"a": fit, "b": bl.PartialLabels(rows, "label", sampling="mixture").fit()})
    with pytest.raises(bl.InputError, match="Every row has a label"):
        bl.PartialLabels(rows.dropna(), "label", missing_labels="uncertainty")


def test_ordinal_noise_finds_the_share_of_one_step_errors():
    rows, truth = grades(3000)
    steps = (rows["label"].cat.codes - rows["label"].cat.categories.get_indexer(truth)).abs()
    fit = bl.UncertainLabels(rows, "label", noise="ordinal").fit()
    assert float(fit.params["epsilon"]) == pytest.approx((steps > 0).mean(), abs=0.01)
    assert float(fit.params["one_step_share"]) == pytest.approx(
        (steps[steps > 0] == 1).mean(), 0.02
    )
    with pytest.raises(bl.InputError, match="needs the order of"):
        bl.UncertainLabels(rows.astype({"label": str}), "label", noise="ordinal")


@pytest.mark.usefixtures("unrendered_figures")
def test_the_audit_of_a_file_takes_the_grades_in_order(tmp_path):
    rows, truth = grades(400)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    words = ["audit", str(tmp_path / "rows.csv"), "--label", "label", "--out", str(tmp_path)]
    assert main([*words, "--ordered"]) == 2
    assert main([*words, "--quick", "--ordered", *rows["label"].cat.categories]) == 0
    result = bl.load(tmp_path / "result.nc")
    wrong = (rows["label"] != truth).to_numpy()
    matrix = result.params["label_given_true"].values
    assert matrix[0, 1] > 4 * matrix[0, 3]
    assert (result.review()["flagged"].sort_index() == wrong).mean() > 0.98


@pytest.mark.slow
def test_the_spread_of_many_clerks_does_not_collapse():
    rng = np.random.default_rng(1)
    rows, truth = bl.datasets.simulate_uncertain_labels(2000, 2, 2, distance=3.5, epsilon=0)
    clerk = rng.integers(40, size=2000)
    rates = expit(rng.normal(-3, 1, 40))
    rows["label"] = truth.mask(rng.random(2000) < rates[clerk], truth.map({"a": "b", "b": "a"}))
    model = bl.UncertainLabels(rows, "label", noise_by=np.char.zfill(clerk.astype(str), 2))
    estimates = model.fit(regularize=True).noise_rates().sort_index()
    assert ((estimates["low"] < rates) & (rates < estimates["high"])).mean() > 0.75
    assert estimates["error_rate"].iloc[rates.argmax()] > rates.max() / 2


def test_an_infinite_odds_ratio_is_named():
    rng = np.random.default_rng(0)
    second = rng.random(300) < 0.3
    rows = pd.DataFrame(rng.random((300, 8)) < np.where(second, 0.95, 0.05)[:, None]).add_prefix(
        "q"
    )
    rows["insured"] = np.where(second, 0, rng.integers(2, size=300))
    with pytest.warns(bl.FitWarning, match="odds ratios of 'insured=1' are zero or infinite"):
        bl.LatentClasses(rows, classes=2, covariates=["insured"]).fit()


def test_ordinal_noise_spreads_an_error_evenly_over_the_near_and_over_the_far_grades():
    rows, _ = grades(300)
    params = bl.UncertainLabels(rows, "label", noise="ordinal").fit(regularize=True).params
    epsilon = float(params["epsilon"])
    near = epsilon * float(params["one_step_share"])
    far = epsilon - near
    expected = [
        [1 - epsilon, near, far / 2, far / 2],
        [near / 2, 1 - epsilon, near / 2, far],
        [far, near / 2, 1 - epsilon, near / 2],
        [far / 2, far / 2, near, 1 - epsilon],
    ]
    np.testing.assert_allclose(params["label_given_true"], expected)
