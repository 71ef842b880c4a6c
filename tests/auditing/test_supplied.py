"""The user's own probabilities."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.cli import main

RNG = np.random.default_rng(0)
CLASSES = ["cat", "dog", "fox"]
LOGITS = 4 * RNG.normal(size=(3000, 3))
EXACT = pd.DataFrame(softmax(LOGITS, axis=1), columns=CLASSES)
TRUTH = pd.Series(np.array(CLASSES)[(LOGITS + RNG.gumbel(size=LOGITS.shape)).argmax(axis=1)])
LABELS = datasets.flip_labels(TRUTH, 0.1, seed=0).to_frame("pet")


def audit(probabilities, rows=LABELS, **options):
    return bl.audit(rows, "pet", probabilities=probabilities, **{"quick": True} | options)


@pytest.mark.parametrize(("power", "quick"), [(0.4, True), (3, False)])
def test_too_timid_or_too_bold_probabilities_are_recalibrated(power, quick):
    """Without a look at its label, a row gets the probabilities that its class was drawn from."""
    probabilities = pd.DataFrame(softmax(power * LOGITS, axis=1), columns=CLASSES)
    result = audit(probabilities, quick=quick)
    before, after = (
        (estimate - EXACT).abs().mean(axis=None)
        for estimate in (probabilities, result.predict_proba(probabilities))
    )
    assert after < before / 5
    assert result.params["epsilon"] == pytest.approx(0.1, abs=0.015)


@pytest.mark.usefixtures("unrendered_figures")
def test_columns_and_rows_are_matched_by_name(tmp_path):
    expected = audit(EXACT.to_numpy())
    shuffled = EXACT[CLASSES[::-1]].add_prefix("p_").sample(frac=1, random_state=0)
    for result in (audit(shuffled), audit(CLASSES, LABELS.join(EXACT))):
        reviews = (audited.review().drop(columns="reason") for audited in (result, expected))
        pd.testing.assert_frame_equal(*reviews)  # a reason quotes the columns by their own names
    loaded = bl.load(expected.save(tmp_path / "audit.nc"))
    assert (loaded.predict(EXACT) == EXACT.idxmax(axis=1)).mean() > 0.97
    assert "your probabilities" in loaded.report(tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_supplied_probabilities_are_pooled_with_the_features(tmp_path):
    rows = LABELS.assign(weak=LOGITS[:, 0] + 4 * RNG.normal(size=3000))[:600]
    result = bl.load(audit(EXACT[:600], rows).save(tmp_path / "audit.nc"))
    assert result.members.index[0] == "your probabilities"
    assert list(result.predict(pd.DataFrame({"weak": [15.0]}))) == ["cat"]


def test_an_arrays_columns_are_sorted_whatever_the_order_of_the_categories():
    rows = LABELS.astype(pd.CategoricalDtype(["fox", "cat", "dog"]))
    ours, plain = (audit(EXACT.to_numpy(), x).probabilities[CLASSES] for x in (rows, LABELS))
    np.testing.assert_allclose(ours, plain, atol=1e-3)
    with pytest.warns(bl.FitWarning, match="'cat', 'fox' would agree with far more labels"):
        audit(EXACT.to_numpy()[:, ::-1])


def test_the_report_does_not_call_a_sources_departures_errors(tmp_path):
    result = audit(EXACT[:300], LABELS[:300])
    page = result.report(tmp_path / "report.html").read_text()
    section = page.partition("<h2>Sources of scores</h2>")[2].partition("</table>")[0]
    headings = section.partition("<table")[2].replace("_", " ")
    assert "departure rate" in headings
    assert "error rate" not in headings
    assert "error_rate" in result.members


def test_scores_that_look_in_sample_get_a_warning():
    with pytest.warns(bl.FitWarning, match="look in-sample"):
        audit(0.3 * EXACT + 0.7 * pd.get_dummies(LABELS["pet"]))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (EXACT[1:], r"shape \(2999, 3\), but needs \(3000, 3\)"),
        (EXACT["cat"], r"shape \(3000,\)"),
        (EXACT.to_numpy()[:, :2], r"shape \(3000, 2\)"),
        (EXACT.rename(columns={"fox": "wolf"}), "no column for the class 'fox'"),
        (EXACT.assign(wolf=0.0), "'wolf', but no row has such a label"),
        (EXACT.mask(EXACT.index.to_series() == 7), r"\(NaN\) in row 7"),
        (EXACT * 0.9, "do not sum to one in row 0"),
        (pd.DataFrame(LOGITS, columns=CLASSES), "outside 0 to 1"),
        (EXACT.set_axis(range(1, 3001)), "index"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_bad_probabilities_are_refused_by_name(bad, message):
    with pytest.raises(bl.InputError, match=message):
        audit(bad)


@pytest.mark.usefixtures("unrendered_figures")
def test_the_command_takes_a_file_or_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = pd.Series([f"r{k}" for k in LABELS.index], name="key")
    LABELS.join(keys).to_csv("pets.csv", index=False)
    EXACT.join(keys)[::-1].to_csv("scores.csv", index=False)
    LABELS.join(EXACT).to_csv("both.csv", index=False)
    expected = audit(EXACT).review()["p_wrong"]
    for words in (
        "pets.csv --id key --probabilities scores.csv",
        "both.csv --probabilities cat dog fox",
    ):
        assert main(f"audit {words} --label pet --quick".split()) == 0
        np.testing.assert_allclose(pd.read_csv("review.csv")["p_wrong"], expected, atol=1e-6)


def test_two_swapped_columns_among_many_are_named():
    labels = RNG.integers(24, size=2400)
    probabilities = softmax(RNG.normal(size=(2400, 24)) + 5 * np.eye(24)[labels], axis=1)
    probabilities[:, [3, 4]] = probabilities[:, [4, 3]]
    with pytest.warns(bl.FitWarning, match="probabilities of 3, 4 would agree"):
        audit(probabilities, pd.DataFrame({"pet": labels}))
