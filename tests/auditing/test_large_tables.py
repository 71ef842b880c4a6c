"""What the audit spares itself on large tables, and that it keeps what it needs."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score

import bayeslabels as bl
from bayeslabels.auditing import folds, sources


def precision(result, wrong):
    return average_precision_score(wrong, result.review()["p_wrong"].sort_index())


def test_trees_drop_out_where_classes_are_gaussian(monkeypatch):
    monkeypatch.setattr(folds, "MAX_ROWS", 2000)
    rows, truth = bl.datasets.simulate_uncertain_labels(6000, 6, distance=4)
    result = bl.audit(rows, "label")
    wrong = rows["label"] != truth
    assert not set(sources.TREES) & set(result.members.index)
    assert (
        precision(result, wrong) > precision(bl.UncertainLabels(rows, "label").fit(), wrong) - 0.005
    )
    low, high = result.interval(level=0.99)
    assert low < wrong.mean() < high
    assert "fail" not in set(result.checks()["status"])


def test_trees_stay_where_they_are_needed():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(-1, 1, (3200, 8)))
    wrong = rng.random(3200) < 0.1
    result = bl.audit(rows, (np.sin(12 * rows[0]) > 0) ^ wrong, quick=True)
    assert "short boosting" in result.members.index
    assert precision(result, wrong) > 0.9


def test_one_way_errors_survive_the_race():
    rows, truth = bl.datasets.simulate_uncertain_labels(4000, 3, epsilon=0, distance=4)
    wrong = (truth == "a") & (np.random.default_rng(1).random(4000) < 0.25)
    result = bl.audit(rows.assign(label=truth.mask(wrong, "b")), "label", quick=True)
    assert result.params["label_given_true"].values[0, 1] == pytest.approx(0.25, abs=0.03)


def test_embeddings_get_a_closed_form_that_is_nearly_the_best_rule(monkeypatch, tmp_path):
    monkeypatch.setattr(sources, "WIDE_CELLS", 1e6)
    rng = np.random.default_rng(0)
    means = rng.normal(0, 0.35, (20, 160))
    truth = rng.integers(20, size=3000)
    rows = means[truth] + rng.normal(size=(3000, 160))
    given = bl.datasets.flip_labels(truth, 0.1)
    result = bl.audit(rows, given, quick=True)
    best = ((rows[:, None] - means) ** 2).sum(axis=2).argmin(axis=1)
    assert "discriminant" in result.members.index
    assert precision(result, given != truth) > 0.98
    assert (bl.load(result.save(tmp_path / "wide.nc")).predict(rows) == best).mean() > 0.97


def test_starts_that_compete_on_a_subsample_end_at_the_same_maximum(monkeypatch):
    rows = bl.datasets.simulate_uncertain_labels(5000, proportions=[0.69, 0.3, 0.01])[0]
    expected = bl.UncertainLabels(rows, "label", noise="per_class").fit()
    monkeypatch.setattr("bayeslabels.data.table.ROUGH_SAMPLE_ROWS", 500)
    raced = bl.UncertainLabels(rows, "label", noise="per_class").fit()
    assert raced.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert raced.history[0] > expected.history[0]


def test_all_rows_and_not_the_subsample_tell_whether_a_column_is_redundant(monkeypatch):
    monkeypatch.setattr("bayeslabels.data.table.ROUGH_SAMPLE_ROWS", 500)
    rows = bl.datasets.simulate_uncertain_labels(5000)[0]
    unseen = rows.index.difference(
        bl.UncertainLabels(rows, "label").definition.table.rough_sample.index
    )
    rows["twin"] = rows["x1"]
    with pytest.raises(bl.InputError, match="'twin' is a copy"):
        bl.UncertainLabels(rows, "label")
    rows.loc[unseen[:20], "twin"] += np.linspace(-1, 1, 20)
    gaps = rows["twin"] - rows["x1"]
    covariance = bl.UncertainLabels(rows, "label").fit().params["covariance"]
    contrast = rows.columns.drop("label").map({"twin": 1, "x1": -1}).fillna(0).to_numpy()
    assert contrast @ covariance.to_numpy() @ contrast == pytest.approx(gaps.var(), rel=0.01)
