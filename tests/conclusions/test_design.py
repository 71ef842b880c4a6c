"""Estimates from spot checks hold though the model is wrong."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.auditing import spot_checks
from bayeslabels.conclusions import design
from bayeslabels.conclusions.cases import Cases
from bayeslabels.conclusions.shares import Shares

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


@cache
def understated():
    """An audit of labels that miss a third of class b, and the true classes."""
    rows, truth = bl.datasets.simulate_uncertain_labels(800, 2, 2, distance=1, epsilon=0)
    is_missed = (truth == "b") & (np.random.default_rng(0).random(800) < 1 / 3)
    rows["label"] = truth.mask(is_missed, "a")
    rows["site"] = np.where(rows.index < 3, "small", "large")
    return bl.audit(rows, "label", ["x1", "x2"], quick=True), rows, truth


def test_check_probabilities_are_how_often_rows_are_picked():
    result, _, truth = understated.__wrapped__()  # its own, as an audit remembers what it offered
    for audit in (result, result.with_checks(truth[result.to_check(300)])):
        picked = np.concatenate([audit.to_check(100, seed) for seed in range(1, 1001)])
        frequencies = np.bincount(picked, minlength=800) / 1000
        probabilities = audit.check_probabilities(100)

        assert probabilities.sum() == pytest.approx(100)
        errors = (frequencies - probabilities) / np.sqrt(probabilities * (1 - probabilities) / 1000)
        assert errors.dropna().std() == pytest.approx(1, abs=0.1)
    assert (result.check_probabilities(800) == 1).all()


def test_the_interval_covers_whatever_the_model_believes():
    rng = np.random.default_rng(0)
    true = (rng.random(2000) < 0.3).astype(int)
    believed = np.where(true & (rng.random(2000) < 0.6), 0.99, 0.01)
    predictions = np.c_[1 - believed, believed]
    weights = rng.uniform(0.2, 0.5, 2000)
    inclusion = spot_checks.inclusion_probabilities(weights, 150)

    found = []
    for seed in range(400):
        checked = np.full(2000, -1)
        rows = spot_checks.random_order(weights, seed)[:150]
        checked[rows] = true[rows]
        cases = Cases(predictions, None, None, checked, np.ones(2000), is_sample=False)
        checks = design.Design(inclusion, checked, predictions)
        estimates = design.estimate(Shares(np.zeros(2000, int)), cases, checks, None, 0.9)
        found.append([values[0, 1] for values in estimates])

    estimate, low, high = np.transpose(found)
    assert estimate.mean() == pytest.approx(true.mean(), abs=0.004)
    assert 0.85 < np.mean((low < true.mean()) & (true.mean() < high)) < 0.95


def test_rounds_of_checks_add_up():
    result, _, truth = understated()
    first = result.with_checks(truth[result.to_check(60)])
    second = first.with_checks(truth[first.to_check(90)])
    at_once = result.with_checks(truth[result.to_check(150)])

    pd.testing.assert_frame_equal(second.prevalence(), at_once.prevalence())
    assert second.prevalence().attrs["basis"] == "spot checks"


def test_rows_that_a_reviewer_chose_are_not_taken_for_a_sample():
    result, rows, truth = understated()
    wrong = rows.index[rows["label"] != truth]
    with pytest.warns(bl.FitWarning, match="rests on the model"):
        assert result.with_checks(truth[wrong]).prevalence().columns.name == "from the model"

    shares = []
    for seed in range(1, 9):
        verified = result.to_check(150, seed).union(wrong[:60])
        shares.append(result.with_checks(truth[verified]).prevalence().loc["b", "estimate"])
    assert np.mean(shares) == pytest.approx((truth == "b").mean(), abs=0.03)


def test_spot_checks_count_when_they_come_as_decisions():
    result, rows, truth = understated()
    sampled = result.to_check(200)
    decided = sampled.union(result.review().index[:50])
    decisions = pd.DataFrame({"decision": truth[decided], "spot_check": decided.isin(sampled)})

    again = bl.audit(rows, "label", ["x1", "x2"], decisions=decisions, quick=True).prevalence()
    expected = result.with_checks(truth[decided]).prevalence()
    assert again.attrs["basis"] == "spot checks"
    np.testing.assert_allclose(again["naive"], expected["naive"])
    np.testing.assert_allclose(again.iloc[:, :3], expected.iloc[:, :3], atol=0.02)


def test_a_group_without_checks_gets_a_wide_interval():
    result, _, truth = understated()
    picked = result.to_check(40)
    data = pd.DataFrame({"missed": truth.index.isin(truth.index.difference(picked)[:5])})
    small = result.with_checks(truth[picked]).prevalence(by="missed", data=data).loc[True]
    assert (small["high"] - small["low"] > 0.9).all()


def test_with_every_row_checked_the_shares_and_the_accuracy_are_counts():
    result, rows, truth = understated()
    checked = result.with_checks(truth)

    shares = checked.prevalence(by="site")
    counted = pd.crosstab(rows["site"], truth, normalize="index").stack()
    for column in ("estimate", "low", "high"):
        np.testing.assert_allclose(shares[column], counted, atol=1e-12)

    accuracy = checked.accuracy_of(rows["label"][::-1])
    np.testing.assert_allclose(accuracy, [(rows["label"] == truth).mean()] * 3 + [1])


def test_rows_without_a_label_are_imputed_beside_the_checks():
    _, rows, truth = understated()
    result = bl.audit(rows.assign(label=rows["label"][:400]), "label", ["x1", "x2"], quick=True)
    with pytest.warns(bl.FitWarning, match="400 rows have no label"):
        share = result.with_checks(truth[:400]).prevalence().loc["b"]
    assert share["high"] - share["low"] > 0.02
