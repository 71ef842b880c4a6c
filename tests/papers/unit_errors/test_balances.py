"""Balance rules, the call list and the headline of `UnitErrors`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.data.rules import Rule
from bayeslabels.factors.totals import find_totals
from tests.cases import accounts, balanced

SUM = "sales + other == total"
COLUMNS = pd.DataFrame(columns=["a", "b.c", "d e"])


def test_rules_are_parsed():
    rule = Rule.parse("2 * a - b.c + 5 >= `d e` * 0.5 within 1%", COLUMNS)
    assert rule.coefficients == {"a": -2, "b.c": 1, "d e": 0.5}
    assert (rule.constant, rule.equality, rule.relative_tolerance) == (-5, False, 0.01)
    assert Rule.parse("a = b.c +/- 2", COLUMNS).tolerance == 2


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w') == a",
        "a * b.c == 1",
        "a + == b.c",
        "a",
        "a == a",
        "a b.c == 1",
        "a <= 1e999",
        5,
    ],
)
def test_anything_else_is_refused_and_not_run(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bl.InputError, match="not understood|no column"):
        Rule.parse(text, COLUMNS)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(3))
def test_a_sum_rule_undoes_a_factor_of_ten_in_99_of_100_rows(seed):
    rows, truth = balanced(1000, seed)
    fit = bl.UnitErrors(rows, factor=10, rules=[SUM]).fit()
    assert (fit.predict(rows) == truth).mean() >= 0.99


def test_the_likelihood_has_the_rules_term():
    rows = balanced()[0][["sales", "total"]]
    fit = bl.UnitErrors(rows, factor=10, rules="sales <= total").fit()
    cleaned = rows.to_numpy() / 10.0 ** np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, None]
    broken = ((rows["sales"] > rows["total"]).sum() + 1) / (len(rows) + 2)
    density = stats.multivariate_normal(fit.params["means"][0], fit.params["covariance"][0])
    terms = density.pdf(np.log(cleaned)) * np.where(
        cleaned[..., 0] <= cleaned[..., 1], 1 - broken, broken
    )
    assert fit.log_likelihood == pytest.approx(
        np.log(fit.params["proportions"].values @ terms).sum()
    )


@pytest.fixture(scope="module")
def shops():
    """One shop has a rare but true other income, three have it x1000, and one has a typing slip."""
    rng = np.random.default_rng(0)
    sales = np.exp(rng.normal(8, 0.5, 80)).round()
    rows = pd.DataFrame({"sales": sales, "other": (sales * rng.lognormal(-4, 0.4, 80)).round()})
    rows.loc[7, "other"] = 4 * sales[7]
    rows["total"] = rows["sales"] + rows["other"]
    rows.loc[[20, 30, 40], "other"] *= 1000
    rows.loc[50, "total"] += 300
    return rows


@pytest.mark.parametrize("rules", [SUM, "auto"])
def test_a_value_that_a_sum_confirms_stays_even_after_saving(shops, rules, tmp_path):
    fit = bl.UnitErrors(shops, ["sales", "other"], rules=rules).fit()
    for result in (fit, bl.load(fit.save(tmp_path / "fit.nc"))):
        assert list(result.changes().index) == [20, 30, 40]
        assert f"Used as evidence: {SUM}" in repr(result)
        assert result.checks().loc["Balances", "status"] == "pass"


def test_without_the_rule_the_broken_sum_is_named(shops):
    with pytest.warns(bl.FitWarning, match=r"break the balance sales \+ other == total.*rows 7\."):
        fit = bl.UnitErrors(shops, ["sales", "other"]).fit()
    assert f"Most rows obey {SUM}" in repr(fit)
    assert "obey" not in repr(bl.UnitErrors(accounts()[0].round()).fit())


def test_the_calls_bring_the_weighted_error_under_the_share():
    rows, truth = accounts(400, 3, factor=10, spread=0.1)
    right = rows / 10.0 ** np.transpose([truth.str.contains(name) for name in rows])
    rows["size"] = right.prod(axis=1) * np.random.default_rng(2).lognormal(0, 0.1, 400)
    weights = np.arange(400) % 7 + 1
    fit = bl.UnitErrors(rows, factor=dict.fromkeys(right, 10)).fit()
    calls = fit.calls(weights, 0.05)
    errors = (rows[list(right)] - right).abs().mul(weights, axis=0)

    def left(called):
        return (errors.drop(called).sum() / right.mul(weights, axis=0).sum()).max()

    assert left(calls.index) <= 0.05 < left(calls.index[:-1])
    assert calls["remaining"].iloc[-1] == pytest.approx(left(calls.index), rel=0.01)
    assert calls["effect"].is_monotonic_decreasing
    assert len(fit.calls(weights, 0.05, corrected=True)) == 0


@pytest.mark.parametrize("empty", [0, np.nan])
def test_the_headline_counts_only_cells_that_have_a_value(empty):
    rows = accounts(200, 3, rate=0)[0]
    rows.loc[40:, "c2"] = empty
    rows.loc[:9, "c2"] *= 1000
    model = bl.UnitErrors(rows)
    for result in (model.fit(), model.sample(300, 2, progress=False)):
        assert "with a unit error: 5.0%" in repr(result)


def test_a_total_that_was_added_up_from_a_wrong_part_spares_the_right_part():
    rows = accounts(200, 2, rate=0)[0].round()
    rows.loc[:4, "c0"] *= 1000
    rows["total"] = rows["c0"] + rows["c1"]
    with pytest.warns(bl.FitWarning, match="break the balance.*rows 0, 1, 2, 3, 4"):
        fit = bl.UnitErrors(rows, rules="auto").fit()
    assert set(fit.changes()["column"]) == {"c0", "total"}


def test_a_rule_that_no_row_obeys_is_doubted(shops):
    with pytest.warns(bl.FitWarning, match="or more break the rule other == total"):
        bl.UnitErrors(shops, rules=["other == total", SUM]).fit()


def firms(rows, seed, share_of_other=0.5, skew=0.0):
    """Right figures: sales, other income and their total. `skew` lengthens the tail of sizes."""
    rng = np.random.default_rng(seed)
    sales = np.exp(rng.normal(7, 0.8, rows) + skew * rng.exponential(size=rows)).round()
    other = (share_of_other * sales * rng.lognormal(0, 0.8, rows)).round() + 1
    return pd.DataFrame({"sales": sales, "other": other, "total": sales + other})


def test_rows_that_are_wrong_throughout_are_found_although_their_sum_holds():
    rows = firms(200, seed=3)
    wrong = [10, 70, 130, 190]
    rows.loc[wrong] *= 1000
    fit = bl.UnitErrors(rows, density="auto", components="auto", rules="auto").fit()
    assert sorted(fit.review().query("flagged").index) == wrong

    # The rate is that of a binomial count.
    rate = len(wrong) / len(rows)
    assert float(fit.params["error_rate"]) == pytest.approx(rate, abs=1e-3)
    standard_error = np.sqrt(rate * (1 - rate) / len(rows))
    assert float(fit.standard_errors["error_rate"]) == pytest.approx(standard_error, rel=0.1)


def test_a_total_that_is_nearly_one_of_its_parts_converges():
    rows = firms(80, seed=4, share_of_other=0.005)
    rows.loc[3] *= 1000
    fit = bl.UnitErrors(rows, density="skew_t", rules=SUM).fit()
    assert fit.converged
    assert list(fit.review().query("flagged").index) == [3]


def test_a_long_tail_of_large_firms_does_not_pass_for_rows_in_the_wrong_unit():
    right = firms(600, seed=5, skew=0.9)
    planted = np.random.default_rng(6).random(right.shape) < 0.05
    fit = bl.UnitErrors(right * np.where(planted, 10, 1), factor=10, rules=SUM).fit()
    assert np.isclose(fit.corrected(), right).all(axis=1).mean() >= 0.99


def test_a_total_is_judged_by_the_other_parts_where_one_is_missing():
    rows = firms(200, seed=7, share_of_other=0.1)
    rows.loc[:29, "other"] = np.nan
    rows.loc[[5, 15], "total"] *= 1000
    changes = bl.UnitErrors(rows, rules=SUM).fit().changes()
    assert changes["column"].to_dict() == {5: "total", 15: "total"}


def test_beside_a_total_the_likelihood_is_that_of_the_parts():
    rows = firms(150, seed=8)
    fit = bl.UnitErrors(rows, rules=SUM, pattern_prior="free").fit()
    logs = np.log(rows[["sales", "other"]])
    parts = stats.multivariate_normal(logs.mean(), logs.cov(ddof=0))
    sum_holds = np.log(1 - 1 / (len(rows) + 2))
    assert fit.log_likelihood == pytest.approx((parts.logpdf(logs) + sum_holds).sum(), abs=1e-3)
    means = fit.params["means"].sel(component=1, feature=list(rows))
    np.testing.assert_allclose(means, np.log(rows).mean(), atol=1e-4)


@pytest.mark.parametrize(
    ("texts", "totals"),
    [
        (["a + b == c"], ["c"]),
        (["d - a - b == 0"], ["d"]),
        (["a + b == c", "c + d == e", "a + b + d == e"], ["c", "e"]),
        (["a + b == e", "c + d == e"], ["e", "d"]),
        (["a == 5"], []),
    ],
)
def test_each_independent_sum_determines_one_column(texts, totals):
    frame = pd.DataFrame(columns=list("abcde"))
    rules = [Rule.parse(text, frame) for text in texts]
    determined = find_totals(rules, list(frame), sizes=np.arange(5.0))
    assert list(frame.columns[list(determined.values())]) == totals


def test_a_lone_row_in_the_wrong_unit_is_found_and_counted():
    rows = firms(100, seed=9)
    rows.loc[40] *= 1000
    fit = bl.UnitErrors(rows, density="auto", components="auto", rules=SUM).fit()
    assert list(fit.changes().index.unique()) == [40]
    assert "with a unit error: 1.0%" in repr(fit)


def test_a_total_is_not_rescaled_with_a_small_part_of_a_sum_that_holds():
    rows = firms(200, seed=10)
    rows["other"] = (rows["sales"] * np.random.default_rng(0).lognormal(0, 0.2, 200)).round()
    rows["total"] = rows["sales"] + rows["other"]
    rows.loc[0] = [6000, 6, 6006]
    rows.loc[1:9, "other"] /= 1000
    rows.loc[10:19, "total"] /= 1000
    fit = bl.UnitErrors(rows, factor=0.001, rules=SUM, pattern_prior="independent").fit()
    assert fit.corrected().loc[0, "total"] == 6006
