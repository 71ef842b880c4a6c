"""The learners, the sources that join them, and the folds."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, f1_score

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.auditing.folds import Splitter
from bayeslabels.auditing.scores import held_out_scores
from bayeslabels.data.build import build_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


def chessboard(rows, seed):
    """A class that only the interaction of two numbers and a category tells, with some gaps."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.uniform(-1, 1, (rows, 2)), columns=["x1", "x2"])
    x["side"] = rng.choice(["left", "right", "up"], rows)
    x["noise"] = rng.normal(size=rows)
    truth = ((x["x1"] * x["x2"] > 0) ^ (x["side"] == "up")).map({True: "a", False: "b"})
    return x.assign(noise=x["noise"].mask(rng.random(rows) < 0.2)), truth


def hard_cases(rows=1500, seed=0):
    """A person reads the class off a feature with some blur, so errs only near the boundary."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x1", "x2"])
    truth = (x["x1"] + 0.15 * rng.normal(size=rows) > 0).astype(int)
    return x.assign(label=(x["x1"] + 0.5 * rng.normal(size=rows) > 0).astype(int)), truth


def test_it_finds_errors_behind_an_interaction_and_predicts_after_loading(tmp_path):
    x, truth = chessboard(1200, 0)
    new, new_truth = chessboard(300, 1)
    given = datasets.flip_labels(truth, 0.1, seed=0)
    audit = bl.audit(x, given, quick=True)
    assert average_precision_score(given != truth, audit.review().sort_index()["p_wrong"]) > 0.85
    assert audit.members["weight"][["linear", "additive"]].sum() < 0.2
    assert (audit.predict(new) == new_truth).mean() > 0.92
    loaded = bl.load(audit.save(tmp_path / "audit.nc"))
    pd.testing.assert_frame_equal(loaded.predict_proba(new), audit.predict_proba(new))


def test_errors_on_hard_cases_are_shortlisted_and_bounded():
    rows, truth = hard_cases()
    audit = bl.audit(rows, "label", quick=True)
    wrong = rows["label"] != truth
    review = audit.review().sort_index()
    lowest, highest = audit.rate_bounds()
    assert f1_score(wrong, review["shortlist"]) > 0.7
    assert lowest < 0.03 < 0.9 * wrong.mean() < highest < 1.2 * wrong.mean()
    assert lowest <= audit.params["epsilon"] < 0.03


@pytest.mark.parametrize("kind", ["audit", "model"])
def test_a_doubted_row_never_suggests_its_own_label(kind):
    rows, _ = datasets.simulate_uncertain_labels(300, 5, 5, distance=3, epsilon=0.35)
    result = (
        bl.audit(rows, "label", quick=True)
        if kind == "audit"
        else bl.UncertainLabels(rows, "label").fit()
    )
    review = result.review()
    doubted = review[review.get("shortlist", review["flagged"])]
    probabilities = result.probabilities
    assert (probabilities.idxmax(axis=1)[doubted.index] == doubted["given"]).any()
    assert (doubted["suggested"] != doubted["given"]).all()
    assert review["flagged"].sum() == doubted["flagged"].sum()
    expected = [probabilities.loc[row, name] for row, name in doubted["suggested"].items()]
    np.testing.assert_allclose(doubted["p_suggested"], expected)


def test_one_obvious_wrong_label_is_flagged(birds):
    row = birds["flipper_length_mm"].idxmin()
    review = bl.audit(
        birds.assign(species=birds["species"].mask(birds.index == row, "Gentoo")),
        "species",
        quick=True,
    ).review()
    assert list(review.index[review["flagged"]]) == [row]


def test_weak_features_do_not_inflate_the_rate_of_slips():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.lognormal(size=(2000, 3)))
    label = rng.random(2000) < 1 / (1 + np.exp(2 - 0.8 * x[0]))
    assert bl.audit(x, label, quick=True).params["epsilon"] < 0.04


def test_groups_and_copies_share_a_fold(noisy):
    rows = pd.concat([noisy[0], noisy[0][:100]])
    rng = np.random.default_rng(0)
    groups = rng.permutation(700) // 4
    fractions = Splitter(build_table(rows, "label"), groups).folds(rng)
    assert set(fractions.ravel()) == {0, 1}
    np.testing.assert_array_equal(fractions[:, :100], fractions[:, 600:])
    assert (pd.Series(fractions.argmax(axis=0)).groupby(groups).nunique() == 1).all()


def test_groups_expose_labels_that_are_wrong_for_a_whole_patient():
    rng = np.random.default_rng(0)
    patients, truth = datasets.simulate_uncertain_labels(100, 6, 2, distance=4)
    visits = patients.loc[patients.index.repeat(6)].rename_axis("patient").reset_index()
    visits[visits.columns[1:-1]] = visits[visits.columns[1:-1]] + 0.02 * rng.normal(size=(600, 6))
    wrong = visits["label"].to_numpy() != truth.to_numpy().repeat(6)
    flagged = (
        bl.audit(visits, "label", groups="patient", quick=True).review().sort_index()["flagged"]
    )
    assert f1_score(wrong, flagged) > 0.7
    with pytest.raises(bl.InputError, match="only 2 groups"):
        bl.audit(visits, "label", groups=visits["patient"] % 2)


def test_a_class_in_one_group_is_split_over_the_folds(noisy):
    rows, truth = noisy
    groups = np.where(rows["label"] == "a", 0, 1 + rows.index % 30)
    with pytest.warns(bl.FitWarning, match="All rows of 'a' are in one group"):
        audit = bl.audit(rows, "label", groups=groups, quick=True)
    assert audit.params["error_rate"] == pytest.approx((rows["label"] != truth).mean(), abs=0.04)


def test_trusted_rows_count_as_right_in_the_rate(noisy):
    rows = noisy[0]
    wrong = noisy[0]["label"] != noisy[1]
    audit = bl.audit(rows, "label", trusted=~wrong & (rows.index % 3 > 0), quick=True)
    low, high = audit.interval()
    assert low < wrong.mean() < high
    assert audit.params["error_rate"] == pytest.approx(audit.review()["p_wrong"].mean(), abs=0.01)


def test_a_category_with_many_levels_is_a_feature():
    rng = np.random.default_rng(0)
    country = np.arange(150).repeat(8)
    truth = pd.Series(rng.integers(4, size=150)[country])
    given = datasets.flip_labels(truth, 0.1, seed=0)
    rows = pd.DataFrame({"country": [f"land {k}" for k in country], "x": rng.normal(size=1200)})
    review = bl.audit(rows, given, quick=True).review().sort_index()
    assert average_precision_score(given != truth, review["p_wrong"]) > 0.95


@pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
@pytest.mark.parametrize("issued_by", ["true class", "given label"])
def test_identifiers_in_blocks_are_used_unless_they_were_issued_by_the_given_label(issued_by):
    rows, truth = datasets.simulate_uncertain_labels(400, 2, 2, distance=1.5, epsilon=0.1)
    blocks = truth if issued_by == "true class" else rows["label"]
    result = bl.audit(rows.assign(id=blocks.rank(method="first").astype(int)), "label", quick=True)
    precision = average_precision_score(
        rows["label"] != truth, result.review().sort_index()["p_wrong"]
    )
    assert ("neighbouring identifiers" in result.members.index) == (issued_by == "true class")
    assert precision > (0.9 if issued_by == "true class" else 0.25)
    assert (result.predict(rows) == truth).mean() > 0.7  # new rows need no identifier


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 1), (0, 1e-9), (0, 1e40)])
def test_the_trees_see_a_column_whatever_its_origin_and_unit(origin, unit):
    values = np.random.default_rng(0).uniform(0, 60, (400, 3))
    labels = (values[:, 0] // 10 % 2 > 0) ^ (np.arange(400) < 20)
    plain, moved = (
        held_out_scores(["extra trees", "boosting"], build_table(x, labels), None, 0)
        for x in (values, origin + unit * values)
    )
    for name in plain:
        accuracy = [np.mean(scores[name].argmax(axis=1) == labels) for scores in (plain, moved)]
        assert accuracy[1] > accuracy[0] - 0.05 > 0.7
