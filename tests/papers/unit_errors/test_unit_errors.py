"""`UnitErrors`, against the paper's equations and on tables with planted errors."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.datasets import simulate_unit_errors as simulate
from bayeslabels.papers.unit_errors.impact import DRAWS, column_sums
from tests.cases import accounts

pytestmark = pytest.mark.filterwarnings("error::bayeslabels.FitWarning")


@pytest.fixture(scope="module")
def survey():
    """Accounts with zeros, gaps, losses and columns of other kinds; and the right values."""
    rng = np.random.default_rng(1)
    right = pd.DataFrame(np.exp(8 + rng.normal(size=(300, 1)) / 2 + rng.normal(size=(300, 3)) / 5))
    right = right.round().set_axis(["sales", "wages", "profit"], axis=1)
    right.loc[::7, "profit"] *= -1
    right.loc[::11, "wages"] = 0
    right.loc[::13, "profit"] = np.nan
    right = right.astype({"sales": "int64"}).assign(name="firm", weight=rng.uniform(1, 9, 300))
    reported = right.copy()
    reported.iloc[:, :3] *= np.where(rng.random((300, 3)) < 0.1, 1000, 1)
    index = pd.Index([f"f{k % 290}" for k in range(300)], name="firm")
    return reported.set_axis(index), right.set_axis(index)


def test_likelihood_and_updates_are_the_papers():
    rows, _ = simulate(400, "T1")
    fit = bl.UnitErrors(rows, components=2, covariance="shared").fit()
    params = fit.params
    x = np.log(rows.to_numpy())
    moved = x - np.log(1000) * np.array(list(product([0, 1], repeat=2)))[:, None]
    density = [
        stats.multivariate_normal(m, params["covariance"]).pdf(moved) for m in params["means"]
    ]
    joint = np.einsum("m,l,mli->mli", params["component_weights"], params["proportions"], density)
    responsibilities = joint / joint.sum(axis=(0, 1))
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=(0, 1))).sum())
    assert fit.n_parameters == 3 + 1 + 4 + 3
    np.testing.assert_allclose(fit.probabilities, responsibilities.sum(axis=0).T, atol=1e-10)
    np.testing.assert_allclose(
        params["proportions"], responsibilities.sum(axis=(0, 2)) / 400, atol=1e-8
    )
    means = (
        np.einsum("mli,lif->mf", responsibilities, moved)
        / responsibilities.sum(axis=(1, 2))[:, None]
    )
    np.testing.assert_allclose(params["means"], means, atol=1e-7)


def test_corrections_restore_the_table_and_touch_nothing_else(survey):
    reported, right = survey
    before = reported.copy()
    fit = bl.UnitErrors(reported, ["sales", "wages", "profit"]).fit()
    pd.testing.assert_frame_equal(fit.corrected(), right, check_exact=True)
    pd.testing.assert_frame_equal(reported, before)
    wrong = (reported != right).iloc[:, :3] & reported.iloc[:, :3].notna()
    assert (fit.cell_probabilities > 0.5).equals(wrong)
    assert fit.cell_probabilities["wages"][reported["wages"] == 0].max() == 0
    log = fit.changes()
    assert len(log) == wrong.sum(axis=None)
    np.testing.assert_allclose(log["old"], 1000 * log["new"])
    assert fit.review()["flagged"].sum() == wrong.any(axis=1).sum()


def test_impact_gives_weighted_totals_and_whom_to_call(survey):
    reported, right = survey
    columns = ["sales", "wages", "profit"]
    posterior = bl.UnitErrors(reported, columns).sample(progress=False)
    totals = posterior.impact("weight")
    np.testing.assert_allclose(
        totals["before"], reported[columns].mul(right["weight"], axis=0).sum()
    )
    np.testing.assert_allclose(totals["after"], right[columns].mul(right["weight"], axis=0).sum())
    sizes = right[columns].abs().mul(right["weight"], axis=0).sum()
    excess = (reported[columns] - right[columns]).abs().mul(right["weight"], axis=0) / sizes
    first = posterior.impact("weight", by="row").iloc[0]
    assert first["effect"] == pytest.approx(excess.max(axis=None))
    assert first["column"] == excess.max().idxmax()


def test_the_interval_of_a_total_covers_the_truth_where_rows_are_in_doubt():
    rows, truth = accounts(400, 2, factor=4, spread=0.5)
    wrong = np.transpose([truth.str.contains(name) for name in rows])
    totals = bl.UnitErrors(rows, factor=4).sample(4000, progress=False).impact()
    assert (rows / 4.0**wrong).sum().between(totals["low"], totals["high"]).all()
    assert (totals["high"] < totals["before"]).all()


def test_several_factors_are_undone_and_ties_do_not_collapse_a_component():
    rng = np.random.default_rng(0)
    inches = rng.normal(68, 3, 900).round()
    unit = rng.choice([1, 2.54, 1 / 12], 900, p=[0.8, 0.1, 0.1])
    rows = pd.DataFrame({"height": inches * unit})
    fit = bl.UnitErrors(rows, factor=[2.54, 1 / 12], components="auto").fit()
    assert fit.params.sizes["component"] == 1
    np.testing.assert_allclose(fit.corrected()["height"], inches)
    many = bl.UnitErrors(rows, factor=[2.54, 1 / 12], components=5).fit()
    assert np.sqrt(many.params["covariance"]).min() > 0.5 / 68  # half the gap between ties


def test_only_the_listed_patterns_of_each_columns_factors_are_used():
    rows, _ = accounts(200, 3, rate=0)
    reported = rows.copy()
    reported.iloc[:10, :2] *= [1000, 0.001]
    options = {
        "factor": {"c0": 1000, "c1": [0.001, 100]},
        "patterns": [{"c0": 1000, "c1": 0.001}, "c0"],
    }
    fit = bl.UnitErrors(reported, **options).fit()
    assert set(fit.probabilities) == {"none", "c0 x1000", "c0 x1000, c1 /1000"}
    pd.testing.assert_frame_equal(fit.corrected(), rows)


def test_the_patterns_of_twelve_columns_are_found():
    rows, truth = accounts(1000, 12)
    fit = bl.UnitErrors(rows).fit()
    assert (fit.review()["suggested"].sort_index() == truth).mean() > 0.995
    new = rows[truth == "none"][:2] * ([1000, 1] * 6)
    assert set(fit.predict(new)) == {", ".join(f"c{k} x1000" for k in range(0, 12, 2))}


@pytest.mark.parametrize("factor", [1000, 10])
def test_pruning_agrees_with_full_enumeration(factor, monkeypatch):
    rows, _ = accounts(400, 7, factor)
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < 0.05)
    pruned = bl.UnitErrors(rows, factor=factor).fit()
    monkeypatch.setattr("bayeslabels.papers.unit_errors.model.MAX_ENUMERATED", 128)
    full = bl.UnitErrors(rows, factor=factor, pattern_prior="structured").fit()
    assert pruned.record.mixture.pruned.shape[1] < 32
    assert full.record.mixture.pruned is None
    assert pruned.log_likelihood == pytest.approx(full.log_likelihood, abs=1e-2)
    np.testing.assert_allclose(pruned.cell_probabilities, full.cell_probabilities, atol=1e-3)


def test_too_many_columns_are_refused_at_once():
    with pytest.raises(bl.InputError, match="21 columns.*limit is 20.*2\\^columns"):
        bl.UnitErrors(accounts(30, 21)[0])


@pytest.mark.parametrize("share", [0.75, 1])
def test_a_typical_value_says_which_cluster_is_right(share):
    right, _ = accounts(400, 2, rate=0)
    reported = right.assign(c0=right["c0"] * np.where(right.index < 400 * share, 1000, 1))
    if share < 1:
        with pytest.warns(bl.FitWarning, match="'c0'.*assumption: set typical"):
            bl.UnitErrors(reported).fit()
    pd.testing.assert_frame_equal(
        bl.UnitErrors(reported, typical={"c0": 200}).fit().corrected(), right
    )


def test_one_tiny_value_does_not_make_the_rest_wrong():
    rows, _ = accounts(200, 2, rate=0)
    rows.iloc[0] /= 1000
    assert bl.UnitErrors(rows).fit().changes().empty


def test_patterns_that_are_not_identified_get_a_warning():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"a": np.exp(rng.normal(size=2000)) * 1000.0 ** rng.binomial(2, 0.25, 2000)}
    )
    with pytest.warns(bl.FitWarning, match="nearly not identified"):
        bl.UnitErrors(rows, components=2).fit()
    lone = [{name: factor} for name in ("c0", "c1") for factor in (1000, 0.001)]
    with pytest.warns(bl.FitWarning, match="No listed pattern is at an extreme"):
        bl.UnitErrors(accounts(200, 2, rate=0)[0], factor=[1000, 0.001], patterns=lone).fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factor": 1}, "other than 1"),
        ({"factor": {"x9": 10}}, "'x9'"),
        ({"patterns": [{"x1": 10}]}, "one of its factors"),
        ({"typical": 0}, "zero"),
        ({"components": 0}, "whole number"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.UnitErrors(simulate(50)[0], **options)


@pytest.mark.parametrize("counted", [True, False])
def test_totals_of_counts_and_of_expanded_rows_have_the_binomial_spread(counted):
    rows = bl.datasets.simulate_unit_errors(100, "T1")[0].clip(upper=1e4)
    expanded = rows.loc[rows.index.repeat(30)]
    fit = (bl.UnitErrors(rows, weights=[30] * 100) if counted else bl.UnitErrors(expanded)).fit()
    probabilities = fit.cell_probabilities
    moves = 0.999 * (rows if counted else expanded)
    variances = (probabilities * (1 - probabilities) * moves**2).sum() * (30 if counted else 1)
    np.testing.assert_allclose(column_sums(fit)[DRAWS].std(axis=0), np.sqrt(variances), rtol=0.1)


@pytest.mark.parametrize(("together", "prior"), [(False, "independent"), (True, "free")])
def test_bic_tells_independent_slips_from_whole_rows(together, prior):
    right, _ = accounts(1000, 3, rate=0)
    wrong = np.random.default_rng(0).random((1000, 1 if together else 3)) < 0.1
    fit = bl.UnitErrors(right * 1000.0**wrong, components="auto").fit()
    assert fit.selection.sort_values("bic")["pattern_prior"].iloc[0] == prior
    rates = np.broadcast_to(wrong, right.shape).mean(axis=0)
    clean = 1 - rates[0] if together else np.prod(1 - rates)
    np.testing.assert_allclose(fit.params["cell_error_rate"], rates, atol=1e-4)
    assert float(fit.params["proportions"].sel(pattern="none")) == pytest.approx(clean, abs=1e-4)
    assert float(fit.params["error_rate"]) == pytest.approx(1 - clean, abs=1e-4)
