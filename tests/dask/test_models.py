"""A model of a Dask DataFrame gives what the same model gives in memory."""

import os
from collections import Counter

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.dask import partitions, subsample
from bayeslabels.results import scoring
from tests.cases import accounts
from tests.pages import page_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


def awkward():
    """Sorted by label, with gaps, counts, trusted rows, and a level that occurs once."""
    rows, truth = datasets.simulate_uncertain_labels(3000, 3, 3, distance=4)
    rng = np.random.default_rng(0)
    rows["colour"] = np.where((truth == "a") ^ (rng.random(3000) < 0.2), "red", "blue")
    rows = rows.mask(rng.random(rows.shape) < 0.02)
    rows.loc[1777, "colour"] = "green"
    checked = (rows["label"] == truth) & (rng.random(3000) < 0.05)
    rows = rows.assign(checked=checked, count=rng.integers(0, 3, 3000))
    return rows.sort_values("label").reset_index(drop=True)


def answers():
    return datasets.simulate_latent_classes(3000, [[0.15] * 6, [0.8] * 6], proportions=[0.7, 0.3])[
        0
    ]


ROLES = {"label": "label", "trusted": "checked", "weights": "count"}
CASES = {
    "uncertain": (bl.UncertainLabels, awkward, ROLES | {"noise": "per_class"}),
    "partial": (
        bl.PartialLabels,
        lambda: datasets.simulate_partial_labels(60, 3000, 2)[0],
        {"label": "label"},
    ),
    "latent": (bl.LatentClasses, answers, {"classes": 2}),
    "units": (bl.UnitErrors, lambda: datasets.simulate_unit_errors(3000)[0], {}),
    "units, pruned": (bl.UnitErrors, lambda: accounts(1500)[0], {}),
}


def both(name):
    model, simulate, options = CASES[name]
    rows = simulate()
    return model(rows, **options), model(dd.from_pandas(rows, npartitions=4), **options)


def assert_equal_fits(on_dask, expected):
    assert on_dask.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5)
    assert on_dask.bic == pytest.approx(expected.bic, abs=1e-5)
    xr.testing.assert_allclose(on_dask.params, expected.params, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_cluster_gives_the_answer_in_memory(name, on_cluster):
    expected, on_dask = (model.fit() for model in both(name))
    assert len(on_dask.record.table) < 600
    assert_equal_fits(on_dask, expected)
    assert repr(on_dask) == repr(expected)
    reviews = on_dask.review().compute(), expected.review()
    one, other = (review.sort_index() for review in reviews)
    assert list(one.pop("given").dropna()) == list(other.pop("given").dropna())
    reasons = one.pop("reason"), other.pop("reason")  # what is typical is each partition's own
    assert all((review[other["flagged"]] != "").all() for review in reasons)
    pd.testing.assert_frame_equal(one, other, check_dtype=False, atol=1e-5)


def stop_worker_once(part, flag):
    """End this worker's process in the middle of a task, if the flag is there to be taken."""
    try:
        flag.rename(flag.with_name("taken"))
    except FileNotFoundError:
        return part
    os._exit(1)


@pytest.mark.parametrize("kept", [False, True])
def test_a_worker_that_stops_part_way_changes_nothing(kept, on_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "room", lambda: 1e9 if kept else 0)
    on_cluster.wait_for_workers(2)
    rows = awkward()
    flag = tmp_path / "stop"
    passes = Counter()
    frame = dd.from_pandas(rows, npartitions=4)
    frame = frame.map_partitions(stop_worker_once, flag, meta=frame._meta)
    add_up = partitions.Partitions.add_up

    def raise_the_flag(*arguments):
        passes["made"] += 1
        if passes["made"] == 3:
            flag.touch()
            if kept:  # nothing is read again, so stop a worker that holds some partitions
                holder = next(worker for worker, keys in on_cluster.has_what().items() if keys)
                on_cluster.submit(
                    stop_worker_once, 0, flag, workers=holder, allow_other_workers=True
                ).result()
        return add_up(*arguments)

    monkeypatch.setattr(partitions.Partitions, "add_up", raise_the_flag)
    before = set(on_cluster.nthreads())
    on_dask = bl.UncertainLabels(frame, **ROLES).fit()
    assert len(before - set(on_cluster.nthreads())) == 1
    assert_equal_fits(on_dask, bl.UncertainLabels(rows, **ROLES).fit())


def test_latent_classes_agree_when_the_patterns_are_too_many_to_gather(monkeypatch):
    monkeypatch.setattr(subsample, "MAX_PATTERNS", 10)
    local, spread = both("latent")
    assert not spread.definition.table.partitions.complete
    assert_equal_fits(spread.fit(), local.fit())


def test_empty_partitions_do_not_change_a_logistic_fit():
    rows = datasets.simulate_uncertain_labels(3000, 2, 2)[0].sort_values("x1", ignore_index=True)
    frame = dd.from_pandas(rows, npartitions=6)
    on_dask, expected = (
        bl.UncertainLabels(table[table["x1"] > -1.5], "label", density="logistic").fit()
        for table in (frame, rows)
    )
    assert_equal_fits(on_dask, expected)
    assert len(on_dask.probabilities.compute()) == len(expected.probabilities) < 2500


@pytest.mark.usefixtures("unrendered_figures")
def test_the_laplace_posterior_is_the_one_in_memory(tmp_path):
    local, spread = both("uncertain")
    expected = local.sample(method="laplace")
    on_dask = spread.sample()
    assert on_dask.method == "laplace"
    one = on_dask.summary()
    other = expected.summary()
    assert ((one["estimate"] - other["estimate"]).abs() < 0.1 * other["sd"]).all()
    rare = one.index.str.contains("green")  # seen once, so its long tail is compared in logs
    np.testing.assert_allclose(one["sd"][~rare], other["sd"][~rare], rtol=0.02)
    logs = (np.log(x.record.draws["item_probabilities"]).std(axis=0) for x in (on_dask, expected))
    np.testing.assert_allclose(*logs, rtol=0.02)
    reviews = on_dask.review().compute().sort_index(), expected.review().sort_index()
    assert (reviews[0].filter(like="p_") - reviews[1].filter(like="p_")).abs().max(axis=None) < 0.05

    loaded = bl.load(on_dask.save(tmp_path / "result.nc"))
    page = page_of(on_dask, tmp_path)
    assert page == page_of(loaded, tmp_path)
    assert "3,000 rows" in page
    pd.testing.assert_frame_equal(loaded.predict_proba(awkward()), on_dask.predict_proba(awkward()))
    with pytest.raises(bl.InputError, match="rows are not in the saved file"):
        loaded.review()


def test_what_follows_from_a_fit_uses_every_row():
    expected, on_dask = (model.fit() for model in both("partial"))
    assert_equal_fits(on_dask.before, expected.before)
    assert on_dask.classification_error() == pytest.approx(expected.classification_error())
    xr.testing.assert_allclose(on_dask.standard_errors, expected.standard_errors, rtol=0.01)
    pd.testing.assert_frame_equal(on_dask.project().compute(), expected.project(), atol=1e-6)
    rows = CASES["partial"][1]()
    lazy = expected.predict(dd.from_pandas(rows, npartitions=3), prior=0.2)
    assert list(lazy.compute()) == list(expected.predict(rows, prior=0.2))


@pytest.mark.parametrize("name", ["partial", "latent"])
def test_label_vectors_and_shares_are_of_every_row(name):
    expected, on_dask = (model.fit() for model in both(name))
    first_class = expected.probabilities.columns[0]
    counts = [
        (fit == first_class).sum()
        for fit in (expected.draw_labels(), on_dask.draw_labels().compute())
    ]
    assert counts[1].mean() == pytest.approx(counts[0].mean(), abs=counts[0].std())
    assert counts[1].std() == pytest.approx(counts[0].std(), rel=0.3)

    share = on_dask.prevalence(level=0.99).loc[first_class]
    assert share["low"] < expected.probabilities[first_class].mean() < share["high"]


def test_corrections_and_totals_are_those_in_memory():
    rows = (1000 * accounts(3000, 3)[0]).round().astype(int)
    expected, on_dask = (
        bl.UnitErrors(table).fit() for table in (rows, dd.from_pandas(rows, npartitions=3))
    )
    pd.testing.assert_frame_equal(on_dask.corrected().compute(), expected.corrected())
    pd.testing.assert_frame_equal(
        on_dask.changes().compute(), expected.changes(), check_dtype=False
    )
    pd.testing.assert_frame_equal(on_dask.impact(), expected.impact(), rtol=1e-4)
    effects = (
        on_dask.impact(by="row").compute().sort_index(),
        expected.impact(by="row").sort_index(),
    )
    np.testing.assert_allclose(effects[0]["effect"], effects[1]["effect"], atol=1e-8)


def test_what_needs_the_rows_in_memory_says_so():
    model = both("partial")[1]
    fit = model.fit()
    frame = model.definition.table.partitions.frame
    for refused in (
        lambda: model.fit("map"),
        lambda: model.sample(method="nuts"),
        model.to_pymc,
        fit.error_rates,
        lambda: fit.update(frame.head()),
        lambda: model.sample(50).loo(refit=True),
        lambda: bl.audit(frame, "label", noise_by="x1"),
        lambda: bl.OptimalClassifier(frame, "label"),
    ):
        with pytest.raises(bl.InputError, match="in memory, not"):
            refused()
    with pytest.raises(bl.InputError, match="label must name a column"):
        bl.PartialLabels(frame, frame["label"])


def test_a_bad_cell_outside_the_sample_is_named(on_cluster):
    rows = awkward()
    rows.loc[2345, "x2"] = np.inf
    with pytest.raises(bl.InputError, match="'x2' is infinite in row 2345"):
        bl.UncertainLabels(dd.from_pandas(rows, npartitions=4), **ROLES)


COUNTS = Counter()


def counted(part):
    COUNTS["reads"] += 1
    return part


@pytest.mark.parametrize("kept", [False, True])
def test_a_few_passes_do_and_kept_partitions_are_read_twice(kept, monkeypatch):
    rows = datasets.simulate_uncertain_labels(20_000)[0]
    counts = COUNTS
    counts.clear()
    add_up = partitions.Partitions.add_up
    monkeypatch.setattr(partitions, "room", lambda: 1e9 if kept else 0)
    monkeypatch.setattr(subsample, "SAMPLE_ROWS", 4000)
    monkeypatch.setattr(
        partitions.Partitions, "add_up", lambda *x: counts.update(["passes"]) or add_up(*x)
    )
    frame = dd.from_pandas(rows, npartitions=1).map_partitions(counted, meta=rows[:0])
    on_dask = bl.UncertainLabels(frame, "label").fit()
    assert_equal_fits(on_dask, bl.UncertainLabels(rows, "label").fit())
    assert counts["passes"] <= 10
    repeated_reads = 0 if kept else counts["passes"]
    assert counts["reads"] == 3 + repeated_reads  # one of them counts the rows


def test_subsampled_loo_estimates_that_of_all_rows(monkeypatch):
    monkeypatch.setattr(subsample, "SAMPLE_ROWS", 2500)
    monkeypatch.setattr(scoring, "MAX_SUBSAMPLE", 2000)
    rows = datasets.simulate_uncertain_labels(8000, 2, epsilon=[0, 0, 0.3])[0]
    whole, part = (
        bl.compare(
            {
                noise: bl.UncertainLabels(table, "label", noise=noise).sample(100, method="laplace")
                for noise in ("common", "per_class")
            }
        )
        for table in (rows, dd.from_pandas(rows, npartitions=3))
    )
    assert list(part.index) == list(whole.index) == ["per_class", "common"]
    assert ((part["elpd"] - whole["elpd"]).abs() < 3 * part["se"]).all()
    assert abs(part["elpd_diff"] - whole["elpd_diff"])["common"] < 3 * part["dse"]["common"]
    assert part["dse"]["common"] == pytest.approx(2 * whole["dse"]["common"], rel=0.25)


def test_the_audit_of_partitions_has_the_learners_too(tmp_path, monkeypatch):
    monkeypatch.setattr(subsample, "SAMPLE_ROWS", 800)
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(-1, 1, (4000, 2)), columns=["x", "y"])
    wrong = rng.random(4000) < 0.1
    rows["label"] = np.where((rows["x"] * rows["y"] > 0) ^ wrong, "same", "opposite")
    result = bl.audit(dd.from_pandas(rows, npartitions=3), "label")
    review = result.review().compute().sort_index()
    seen = rows.index.isin(result.record.table.index)
    assert result.members.index[0] in ("extra trees", "random forest", "short boosting")
    assert list(review) == list(bl.audit(rows[:300], "label").review())
    for part in (seen, ~seen):  # the learners must not vouch for the rows that they learnt from
        assert review["shortlist"][part & wrong].mean() > 0.85
        assert review["flagged"][part & ~wrong].mean() < 0.02
    vectors = result.draw_labels(20).compute()
    drawn_wrong = vectors.astype(str).ne(rows["label"], axis=0).mean(axis=1)
    assert drawn_wrong[seen & wrong].mean() > 0.6 < drawn_wrong[~seen & wrong].mean()
    assert f"{review['flagged'].sum()} rows are flagged" in repr(result)
    assert repr(bl.load(result.save(tmp_path / "audit.nc"))) == repr(result)
