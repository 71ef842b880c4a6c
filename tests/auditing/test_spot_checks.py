"""Rows that a person has verified narrow an audit's interval and recalibrate its review."""

import re

import numpy as np
import pytest
from scipy import stats

import bayeslabels as bl
from tests.auditing.test_learners import hard_cases

ROWS, TRUTH = hard_cases(2000, 1)
ROWS = ROWS.rename(index="r{}".format)
TRUTH = TRUTH.rename(index="r{}".format)
WRONG = ROWS["label"] != TRUTH


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return bl.audit(ROWS, "label", quick=True).save(tmp_path_factory.mktemp("audit") / "audit.nc")


@pytest.fixture
def audit(saved):
    return bl.load(saved)


@pytest.mark.slow
def test_the_interval_covers_the_real_rate_and_beats_random_checks(audit):
    ends = np.array(
        [audit.with_checks(TRUTH[audit.to_check(100, seed)]).interval() for seed in range(20)]
    )
    assert ((ends[:, 0] <= WRONG.mean()) & (WRONG.mean() <= ends[:, 1])).sum() >= 16
    plain = np.ptp(
        stats.beta(100 * WRONG.mean() + 0.5, 100 * (1 - WRONG.mean()) + 0.5).interval(0.9)
    )
    assert np.diff(ends).mean() < 0.75 * plain


@pytest.mark.usefixtures("unrendered_figures")
def test_rounds_add_up_and_the_review_is_recalibrated(audit, tmp_path):
    first = audit.with_checks(TRUTH[audit.to_check(60, seed=3)])
    first = bl.load(first.save(tmp_path / "first.nc"))
    more = first.to_check(140, seed=3)
    second = first.with_checks(TRUTH[more])
    both = audit.to_check(200, seed=3)
    assert list(both[60:]) == list(more)
    assert second.interval().equals(audit.with_checks(TRUTH[both]).interval())
    assert np.ptp(second.interval().values) < np.ptp(first.interval().values)

    review = second.review()
    assert (review["p_wrong"][both] == WRONG[both]).all()
    assert (review["suggested"][both] == TRUTH[both]).all()
    rest = review.index.difference(both)
    before, after = (
        ((x["p_wrong"][rest] - WRONG[rest]) ** 2).mean() for x in (audit.review(), review)
    )
    assert after < before
    loaded = bl.load(second.save(tmp_path / "second.nc"))
    assert loaded.review().equals(review)
    assert "It rests on 200 verified rows" in loaded.report(tmp_path / "report.html").read_text()


def test_rows_that_the_user_chose_count_as_they_turned_out_and_say_nothing_of_the_others(audit):
    sample = audit.to_check(100)
    chosen = WRONG.index[WRONG].difference(sample)[:80]
    alone, mixed = (audit.with_checks(TRUTH[rows]) for rows in (sample, sample.union(chosen)))
    before, after = (result.review()["p_wrong"].sort_index() for result in (alone, mixed))
    assert (after[chosen] == 1).all()
    assert after.drop(chosen).equals(before.drop(chosen))
    assert mixed.params["error_rate"] == pytest.approx(after.mean())
    with pytest.warns(bl.FitWarning, match="Only 0 of the verified rows"):
        assert audit.with_checks(TRUTH[chosen]).params["error_rate"] < 0.2


@pytest.mark.slow
def test_the_checks_that_the_summary_asks_for_about_halve_the_interval(audit):
    count = int(re.search(r"to_check\((\d+)\)", repr(audit))[1])
    checked = (audit.with_checks(TRUTH[audit.to_check(count, seed)]) for seed in range(10))
    width = np.mean([np.ptp(result.interval().values) for result in checked])
    assert 0.3 < width / np.ptp(audit.interval().values) < 0.6


def test_corrections_alone_are_not_taken_for_the_sample(audit):
    offered = audit.to_check(200)
    with pytest.warns(bl.FitWarning, match="the right ones too"):
        assert audit.with_checks(TRUTH[offered[WRONG[offered]]]).params["error_rate"] < 0.2


def test_a_new_process_knows_the_default_rows_and_all_rows_give_the_exact_rate(audit, saved):
    checks = TRUTH[audit.to_check(50)]
    assert (
        bl.load(saved).with_checks(checks).interval().equals(audit.with_checks(checks).interval())
    )
    np.testing.assert_allclose(audit.with_checks(TRUTH).interval(), WRONG.mean())


def test_bad_checks_are_refused(audit):
    for checks, message in [
        ({"r1": 0, "nobody": 1}, "'nobody' are not in the index"),
        ({"r1": 7}, "labels 7 are not among the classes"),
        (TRUTH[["r1", "r1"]] * 0 + [0, 1], "'r1' have two labels"),
        ([0, 1], "must be a Series or a dict"),
    ]:
        with pytest.raises(bl.InputError, match=message):
            audit.with_checks(checks)
