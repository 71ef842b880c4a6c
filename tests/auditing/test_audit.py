"""`audit()` from end to end: it finds planted errors, and spares right labels."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.metrics import average_precision_score, f1_score

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.auditing.folds import Splitter
from bayeslabels.data.build import build_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


@pytest.mark.parametrize("quick", [True, False])
def test_it_finds_planted_errors_in_a_mixed_table_with_gaps(quick):
    birds = datasets.penguins()
    noisy = birds.assign(species=datasets.flip_labels(birds["species"], 0.15, seed=3))
    audit = bl.audit(noisy, "species", quick=quick)
    review = audit.review().sort_index()
    planted = noisy["species"] != birds["species"]
    assert average_precision_score(planted, review["p_wrong"]) > 0.97
    assert audit.params["error_rate"] == pytest.approx(0.15, abs=0.03)
    assert audit.members["weight"].sum() == pytest.approx(1)
    assert (audit.predict(birds) == birds["species"]).mean() > 0.97
    low, high = audit.interval()
    assert low < planted.mean() < high
    unsure = review[review["p_wrong"].between(0.1, 0.9)]
    assert (unsure["p_wrong_high"] - unsure["p_wrong_low"] > 0.01).all()
    assert review["p_wrong"].between(review["p_wrong_low"], review["p_wrong_high"]).all()


def test_it_flags_errors_that_all_go_one_way():
    birds = datasets.penguins()
    adelie = birds[birds["species"] == "Adelie"]
    planted = birds.index.isin(adelie.sample(frac=0.25, random_state=0).index)
    noisy = birds.assign(species=birds["species"].mask(planted, "Gentoo"))
    audit = bl.audit(noisy, "species", quick=True)
    assert f1_score(planted, audit.review().sort_index()["flagged"]) > 0.9
    flips = audit.params["label_given_true"].sel({"class": "Adelie"})
    assert flips.sel(label="Gentoo") == pytest.approx(0.25, abs=0.06)
    assert flips.sel(label="Chinstrap") < 0.03


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_it_flags_almost_nothing_in_a_clean_table(load):
    x, y = load(return_X_y=True)
    assert bl.audit(x, y, quick=True).review()["flagged"].mean() < 0.01


def test_it_says_which_columns_it_leaves_out(noisy, noisy_audit):
    rows = noisy[0].assign(
        id=np.arange(600) * 7 + 100,
        code=[f"{k:04}" for k in range(600)],
        site="Oslo",
        note=[f"Field Station {k} North Ridge" for k in range(600)],
        day=pd.date_range("2020", periods=600),
        twice=lambda d: 2 * d["x1"],
        alias=lambda d: d["label"].str.upper(),
    )
    with pytest.warns(bl.DataWarning, match=r"Left out: id \(an identifier\)"):
        audit = bl.audit(rows, "label", quick=True)
    assert set(audit.left_out) == {"id", "code", "site", "note", "day", "twice", "alias"}
    assert audit.left_out["note"] == "free text"
    assert "site (constant)" in repr(audit)
    pd.testing.assert_frame_equal(audit.review(), noisy_audit.review())
    with pytest.raises(bl.InputError, match="No column is usable"):
        bl.audit(rows[["id", "site", "label"]], "label")


def test_rows_that_were_checked_and_trusted_are_not_doubted_again(noisy, noisy_audit):
    rows = noisy[0].copy()
    truth = noisy[1]
    top = noisy_audit.review().index[:30]
    rows.loc[top, "label"] = truth[top]
    rows.loc[top[0], "label"] = noisy[0]["label"][top[0]]  # even a trusted mistake is not flagged
    assert bl.audit(rows, "label", quick=True, trusted=top).review().loc[top, "p_wrong"].max() == 0


def test_it_says_when_overlap_hides_the_noise():
    rows, _ = datasets.simulate_uncertain_labels(500, 2, 2, distance=0.5)
    with pytest.warns(bl.FitWarning, match="cannot tell label noise from class overlap"):
        assert "cannot tell" in repr(bl.audit(rows, "label", quick=True))


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
@pytest.mark.parametrize("shape", ["wide", "items", "lone class", "tiny"])
def test_a_clean_table_of_an_awkward_shape_gets_no_flags(shape):
    rows, truth = datasets.simulate_uncertain_labels(
        90, 300 if shape == "wide" else 8, 2, epsilon=0, distance=12
    )
    if shape == "items":
        rows, truth = datasets.simulate_latent_classes(200, [[0.05] * 12, [0.95] * 12])
        rows["label"] = truth
    if shape == "lone class":
        rows.loc[0, ["label", "x2"]] = "z", 12
    rows = rows[:6] if shape == "tiny" else rows
    review = bl.audit(rows, "label", quick=shape != "tiny").review()
    assert np.isfinite(review["p_wrong"]).all()
    assert not review["flagged"].any()


def test_row_order_does_not_matter(noisy, noisy_audit):
    shuffled = bl.audit(noisy[0].sample(frac=1, random_state=0), "label", quick=True)
    probabilities = shuffled.probabilities.sort_index()
    pd.testing.assert_frame_equal(noisy_audit.probabilities, probabilities, atol=1e-3)


def test_folds_deal_out_individuals_evenly():
    table = build_table(datasets.solomon(), "iq", weights="count")
    fractions = Splitter(table).folds(np.random.default_rng(0))
    np.testing.assert_allclose(fractions.sum(axis=0), 1)
    assert np.ptp(fractions * table.weights, axis=0).max() < 1 + 1e-9


def test_members_and_findings_count_each_individual(noisy):
    rows = noisy[0].assign(count=1 + 3 * (noisy[0]["label"] != noisy[1]))
    expanded = rows.loc[rows.index.repeat(rows["count"])].drop(columns="count")
    short = bl.audit(rows, "label", weights="count", quick=True)
    long = bl.audit(expanded, "label", quick=True)
    np.testing.assert_allclose(
        short.members["elpd"].sort_index(), long.members["elpd"].sort_index(), rtol=0.05
    )
    expected = short.review()["p_wrong"] @ rows["count"]
    assert f"Expected wrong labels: {expected:.0f} of {len(expanded)}." in repr(short)
