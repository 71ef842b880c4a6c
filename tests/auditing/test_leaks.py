"""A column that gives the label away is left out, and one that is only good is kept."""

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.auditing import sources
from bayeslabels.auditing.leaks import find_leaks
from bayeslabels.data.build import build_table

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")
ROWS, TRUTH = datasets.simulate_uncertain_labels(400, 3, 4, epsilon=0.1, distance=5)
ROWS = ROWS.sort_values("label", kind="stable")
GIVEN = ROWS["label"]
TRUTH = TRUTH[ROWS.index]
RNG = np.random.default_rng(0)
CODES = pd.factorize(GIVEN)[0]
LEAKS = {
    "near_copy": GIVEN.mask(RNG.random(400) < 0.04, "a"),
    "subclass": GIVEN + RNG.choice(list("123"), 400),
    "parent": GIVEN.isin(["a", "b"]),
    "is_c": (GIVEN == "c").astype(int),
    "ticket": RNG.integers(1, 9, 400).cumsum(),
    "blurred_code": CODES + 0.05 * RNG.normal(size=400),
    "reason": pd.Series(RNG.choice(["moved", "price"], 400), ROWS.index).where(GIVEN == "b"),
    "refund": RNG.gamma(2, 50, 400) * (GIVEN == "d"),
    "household": [f"h{code}-{k // 5}" for k, code in enumerate(CODES)],
}
GOOD = {
    "assay": pd.factorize(TRUTH, sort=True)[0] + 0.05 * RNG.normal(size=400),
    "expert": TRUTH,
    "expert_parent": TRUTH.isin(["a", "b"]),
}


@pytest.fixture
def one_learner(monkeypatch):
    """Spare the audit its forests. Leaks are left out before any learner is chosen."""
    monkeypatch.setattr(sources, "useful_learners", lambda *arguments: ["linear"])


def test_every_kind_of_leak_is_named_and_left_out():
    with pytest.warns(bl.DataWarning, match="near_copy .gives the label away"):
        audit = bl.audit(ROWS.assign(**LEAKS), "label", quick=True)
    assert set(audit.left_out) == set(LEAKS)
    assert "share a fold" in audit.left_out["household"]
    assert (audit.review()["flagged"][ROWS.index] == (GIVEN != TRUTH)).mean() > 0.98


@pytest.mark.usefixtures("one_learner")
def test_a_serial_number_is_found_in_shuffled_rows():
    rows = ROWS.assign(ticket=LEAKS["ticket"]).sample(frac=1, random_state=0)
    assert list(bl.audit(rows, "label", quick=True).left_out) == ["ticket"]


@pytest.mark.parametrize("rate", [0.01, 0.05])
@pytest.mark.usefixtures("one_learner")
def test_features_that_are_simply_good_stay(rate):
    rows = ROWS.assign(**GOOD, label=datasets.flip_labels(TRUTH, rate, seed=0))
    assert bl.audit(rows, "label", quick=True).left_out == {}


@pytest.mark.usefixtures("one_learner")
def test_a_named_leak_is_used_with_a_warning():
    rows = ROWS.assign(subclass=LEAKS["subclass"])
    with pytest.warns(bl.FitWarning, match="'subclass' is used because it is named"):
        assert bl.audit(rows, "label", ["x1", "x2", "subclass"], quick=True).left_out == {}


@pytest.mark.usefixtures("one_learner")
def test_a_leak_is_found_beside_strong_features_and_junk():
    rows, _ = datasets.simulate_uncertain_labels(400, 1, 2, epsilon=0.03, distance=6)
    rng = np.random.default_rng(0)
    rows = rows.assign(
        code=(rows["label"] == "a") + 0.05 * rng.normal(size=400), junk=rng.normal(size=400)
    )
    assert list(bl.audit(rows, "label", quick=True).left_out) == ["code"]


@pytest.mark.usefixtures("one_learner")
def test_a_measurement_that_the_rows_were_sorted_by_is_no_counter():
    rows = ROWS.assign(label=TRUTH, assay=GOOD["assay"]).sort_values("assay")
    assert bl.audit(rows, "label", quick=True).left_out == {}


def test_a_feature_that_parts_one_class_from_the_rest_is_no_leak():
    for seed in range(8):
        rows, _ = datasets.simulate_uncertain_labels(500, distance=6, seed=seed)
        assert find_leaks(build_table(rows, "label"), None, seed) == {}
