"""Votes as labelling tools export them give the consensus of the plain votes, or a message."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.cli import main

ROLES = {"item": "item", "annotator": "annotator"}
VOTES, TRUTH = bl.datasets.simulate_annotators(200, [0.9, 0.85, 0.8, 0.6], classes=2)
VOTES["label"] = VOTES["label"].map({"a": "no", "b": "yes"})
LAST = VOTES["annotator"] == "annotator 4"
THIRD = VOTES["annotator"] == "annotator 3"


def merged(votes):
    return bl.consensus(votes, "label", **ROLES, quick=True)


@pytest.fixture(scope="module")
def plain():
    return merged(VOTES).probabilities.to_numpy()


def records(labels):
    results = ([{"id": k, "value": {"choices": [label]}}] for k, label in enumerate(labels))
    return list(map(json.dumps, results))


EXPORTS = {
    "initials": lambda labels: labels.mask(THIRD, labels.str[0].str.upper()),
    "digits": lambda labels: (
        (x := (labels == "yes").astype(int)).astype(object).mask(THIRD, x.astype(str))
    ),
    "tags": lambda labels: labels.replace("yes", "x#y").mask(THIRD & (labels == "yes"), "y#x"),
    "records": records,
}


@pytest.mark.parametrize("kind", EXPORTS)
def test_other_spellings_are_the_same_class(kind, plain, tmp_path):
    votes = VOTES.assign(label=EXPORTS[kind](VOTES["label"]))
    with pytest.warns(bl.DataWarning, match="read as the class that they stand for"):
        result = merged(votes)
    np.testing.assert_allclose(result.probabilities, plain, atol=1e-6)
    loaded = bl.load(result.save(tmp_path / "votes.nc"))
    np.testing.assert_allclose(loaded.predict_proba(votes), plain, atol=1e-6)


def test_a_file_with_initials_is_corrected_and_one_of_records_is_not(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "consensus votes.csv --label label --item item --annotator annotator --quick"
    for kind, status in (("initials", 0), ("records", 2)):
        (votes := VOTES.assign(label=EXPORTS[kind](VOTES["label"]))).to_csv(
            "votes.csv", index=False
        )
        assert main(words.split()) == 0
        pd.read_csv("review.csv")[:3].assign(decision="change").to_csv("d.csv", index=False)
        assert main(["apply", "result.nc", "votes.csv", "d.csv"]) == status
        assert status or (pd.read_csv("corrected.csv") != votes).sum().sum() == 3
    assert "JSON records" in capsys.readouterr().err


def test_copies_of_an_annotation_count_once(plain):
    votes = pd.concat([VOTES, *[VOTES[LAST]] * 3], ignore_index=True)
    with pytest.warns(bl.DataWarning, match="600 votes repeat.*count once"):
        np.testing.assert_allclose(merged(votes).probabilities, plain, atol=1e-6)
    with pytest.warns(bl.DataWarning, match="drop the duplicates"):
        bl.Annotators(votes, "label", **ROLES)


def test_a_stray_label_is_an_error_and_no_class():
    stray = LAST & (VOTES["item"] % 5 == 0)
    with pytest.warns(bl.DataWarning, match="No item has 'unsure' as its commonest vote"):
        result = merged(VOTES.assign(label=VOTES["label"].mask(stray, "unsure")))
    assert result.probabilities["unsure"].max() == 0
    assert result.review()["flagged"][stray].all()


def test_votes_that_agree_only_by_chance_fail_a_check():
    with pytest.warns(bl.FitWarning, match="no more than by chance"):
        result = merged(VOTES.assign(label=np.random.default_rng(0).permutation(VOTES["label"])))
    assert result.checks().loc["Identification", "status"] == "fail"


def test_keyword_rules_are_named_and_the_advice_on_minus_one_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=400)
    fires = rng.random((8, 400)) < np.where(truth == np.arange(8)[:, None] % 2, 0.5, 0.08)
    rules = pd.DataFrame(np.where(fires.T, np.arange(8) % 2, -1)).add_prefix("rule")
    rules.to_csv("rules.csv", index=False)
    words = ["consensus", "rules.csv", "--quick", "--label", *rules]
    assert main(words) == 0
    assert "--missing=-1" in capsys.readouterr().err
    assert main([*words, "--missing=-1"]) == 0
    printed = capsys.readouterr().err
    assert "read as rules" in printed
    assert "not identified" not in printed


def keyword_rules(classes, hit=0.5, misfire=0.04, items=1000):
    """Draw three rules for each class, the true classes, and the best guesses of those."""
    rng = np.random.default_rng(0)
    truth = rng.integers(classes, size=items)
    labels = np.arange(3 * classes) % classes
    rates = np.where(np.arange(classes)[:, None] == labels, hit, misfire)
    fires = rng.random((items, len(labels))) < rates[truth]
    best = (fires @ np.log(rates).T + ~fires @ np.log1p(-rates).T).argmax(axis=1)
    return pd.DataFrame(np.where(fires, labels, np.nan)).add_prefix("rule"), truth, best


def merged_rules(rules):
    with pytest.warns(bl.DataWarning, match="read as rules"):
        return bl.consensus(rules, list(rules), quick=True)


@pytest.mark.parametrize("classes", [2, 4])
def test_keyword_rules_do_about_as_well_as_with_their_true_rates(classes):
    rules, truth, best = keyword_rules(classes)
    result = merged_rules(rules)
    assert result.probabilities.shape == (len(rules), classes)
    assert (result.probabilities.idxmax(axis=1) == truth).mean() > (best == truth).mean() - 0.03
    assert result.checks().loc["Identification", "status"] == "pass"
    precision = rules.eq(truth, axis=0).sum() / rules.count()
    # annotators() would discount this for shared mistakes, of which the simulation has none.
    accuracy = result.params["accuracy"].sel(annotator=list(rules))
    assert np.allclose(accuracy, precision, atol=0.1)


def test_silence_is_evidence_and_no_vote(tmp_path):
    rules, _, _ = keyword_rules(3)
    rules = rules.drop(columns=["rule5", "rule8"])
    result = merged_rules(rules)
    silent = rules.isna().all(axis=1)
    assert (result.probabilities[silent].idxmax(axis=1) == 2).all()  # it has the fewest rules
    assert result.review()["given"].count() == rules.count().sum()
    assert result.annotators()["votes"].to_dict() == rules.count().to_dict()
    assert np.allclose(result.predict_proba(rules), result.probabilities)
    result.save(tmp_path / "rules.nc")
    assert np.allclose(bl.load(tmp_path / "rules.nc").probabilities, result.probabilities)


def test_rules_that_fire_at_random_are_named():
    rules, _, _ = keyword_rules(2, hit=0.3, misfire=0.3)
    with pytest.warns(bl.FitWarning, match="than by chance"):
        merged_rules(rules)


def test_one_person_who_never_varies_is_no_rule():
    careless = VOTES.assign(label=VOTES["label"].mask(LAST, "yes"))
    result = merged(careless[~LAST | (np.arange(len(VOTES)) < 200)])
    assert "rules" not in result.record.options
