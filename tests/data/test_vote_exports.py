"""Votes as labelling tools export them give the consensus of the plain votes, or a message."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.cli import main

ROLES = {"item": "item", "annotator": "annotator"}
VOTES, _ = bl.datasets.simulate_annotators(200, [0.9, 0.85, 0.8, 0.6], classes=2)
VOTES["label"] = VOTES["label"].map({"a": "no", "b": "yes"})
BY_THIRD = VOTES["annotator"] == "annotator 3"
BY_FOURTH = VOTES["annotator"] == "annotator 4"


def consensus_of(votes):
    return bl.consensus(votes, "label", **ROLES, quick=True)


@pytest.fixture(scope="module")
def plain_probabilities():
    """The consensus of the votes before any export has altered them."""
    return consensus_of(VOTES).probabilities.to_numpy()


# Other ways to write a class


def with_initials(labels):
    """The third annotator writes Y and N."""
    return labels.mask(BY_THIRD, labels.str[0].str.upper())


def with_digits(labels):
    """The labels are 0 and 1, which the third annotator writes as text."""
    numbers = (labels == "yes").astype(int)
    return numbers.astype(object).mask(BY_THIRD, numbers.astype(str))


def with_tags(labels):
    """One class is a pair of tags, which the third annotator writes in the other order."""
    return labels.replace("yes", "x#y").mask(BY_THIRD & (labels == "yes"), "y#x")


def as_records(labels):
    """Each vote is a JSON record, as Label Studio writes it."""
    return [
        json.dumps([{"id": index, "value": {"choices": [label]}}])
        for index, label in enumerate(labels)
    ]


@pytest.mark.parametrize("export", [with_initials, with_digits, with_tags, as_records])
def test_other_spellings_are_the_same_class(export, plain_probabilities, tmp_path):
    votes = VOTES.assign(label=export(VOTES["label"]))
    with pytest.warns(bl.DataWarning, match="read as the class that they stand for"):
        result = consensus_of(votes)
    np.testing.assert_allclose(result.probabilities, plain_probabilities, atol=1e-6)

    loaded = bl.load(result.save(tmp_path / "votes.nc"))
    np.testing.assert_allclose(loaded.predict_proba(votes), plain_probabilities, atol=1e-6)


def apply_three_changes(votes):
    """Run the commands that review a file of votes and change three. Return the last status."""
    votes.to_csv("votes.csv", index=False)
    command = "consensus votes.csv --label label --item item --annotator annotator --quick"
    assert main(command.split()) == 0

    decisions = pd.read_csv("review.csv")[:3].assign(decision="change")
    decisions.to_csv("decisions.csv", index=False)
    return main(["apply", "result.nc", "votes.csv", "decisions.csv"])


def test_a_file_with_initials_is_corrected_in_the_decided_cells_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    votes = VOTES.assign(label=with_initials(VOTES["label"]))
    assert apply_three_changes(votes) == 0
    assert (pd.read_csv("corrected.csv") != votes).sum().sum() == 3


def test_a_file_of_json_records_is_not_corrected(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert apply_three_changes(VOTES.assign(label=as_records(VOTES["label"]))) == 2
    assert "JSON records" in capsys.readouterr().err


# Votes that say less than they seem to


def test_copies_of_an_annotation_count_once(plain_probabilities):
    copies = [VOTES[BY_FOURTH]] * 3
    votes = pd.concat([VOTES, *copies], ignore_index=True)
    with pytest.warns(bl.DataWarning, match="600 votes repeat.*count once"):
        result = consensus_of(votes)
    np.testing.assert_allclose(result.probabilities, plain_probabilities, atol=1e-6)

    with pytest.warns(bl.DataWarning, match="drop the duplicates"):
        bl.Annotators(votes, "label", **ROLES)


def test_a_stray_label_is_an_error_and_no_class():
    is_stray = BY_FOURTH & (VOTES["item"] % 5 == 0)
    with pytest.warns(bl.DataWarning, match="No item has 'unsure' as its commonest vote"):
        result = consensus_of(VOTES.assign(label=VOTES["label"].mask(is_stray, "unsure")))
    assert result.probabilities["unsure"].max() == 0
    assert result.review()["flagged"][is_stray].all()


def test_votes_that_agree_only_by_chance_fail_a_check():
    shuffled = np.random.default_rng(0).permutation(VOTES["label"])
    with pytest.warns(bl.FitWarning, match="no more than by chance"):
        result = consensus_of(VOTES.assign(label=shuffled))
    assert result.checks().loc["Identification", "status"] == "fail"


# Keyword rules, which give one label or none


def keyword_rules(classes, hit=0.5, misfire=0.04, items=1000):
    """Draw the votes of three rules for each class.

    Also return the true classes, and the best guesses of one who knows the rules' true rates.
    """
    rng = np.random.default_rng(0)
    truth = rng.integers(classes, size=items)
    labels = np.arange(3 * classes) % classes
    rates = np.where(np.arange(classes)[:, None] == labels, hit, misfire)  # (class, rule)
    fires = rng.random((items, len(labels))) < rates[truth]

    votes = pd.DataFrame(np.where(fires, labels, np.nan)).add_prefix("rule")
    log_likelihoods = fires @ np.log(rates).T + ~fires @ np.log1p(-rates).T
    return votes, truth, log_likelihoods.argmax(axis=1)


def consensus_of_rules(rules):
    with pytest.warns(bl.DataWarning, match="read as rules"):
        return bl.consensus(rules, list(rules), quick=True)


def test_keyword_rules_are_named_and_the_advice_on_minus_one_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=400)
    labels = np.arange(8) % 2
    fires = rng.random((8, 400)) < np.where(truth == labels[:, None], 0.5, 0.08)
    rules = pd.DataFrame(np.where(fires.T, labels, -1)).add_prefix("rule")
    rules.to_csv("rules.csv", index=False)

    command = ["consensus", "rules.csv", "--quick", "--label", *rules]
    assert main(command) == 0
    assert "--missing=-1" in capsys.readouterr().err

    assert main([*command, "--missing=-1"]) == 0
    printed = capsys.readouterr().err
    assert "read as rules" in printed
    assert "not identified" not in printed


@pytest.mark.parametrize("classes", [2, 4])
def test_keyword_rules_do_about_as_well_as_with_their_true_rates(classes):
    rules, truth, best_guesses = keyword_rules(classes)
    result = consensus_of_rules(rules)
    guesses = result.probabilities.idxmax(axis=1)
    assert result.probabilities.shape == (len(rules), classes)
    assert (guesses == truth).mean() > (best_guesses == truth).mean() - 0.03
    assert result.checks().loc["Identification", "status"] == "pass"

    precision = rules.eq(truth, axis=0).sum() / rules.count()
    # annotators() would discount this for shared mistakes, of which the simulation has none.
    accuracy = result.params["accuracy"].sel(annotator=list(rules))
    assert np.allclose(accuracy, precision, atol=0.1)


def test_silence_is_evidence_and_no_vote(tmp_path):
    rules, _, _ = keyword_rules(3)
    rules = rules.drop(columns=["rule5", "rule8"])
    result = consensus_of_rules(rules)

    all_silent = rules.isna().all(axis=1)
    assert (result.probabilities[all_silent].idxmax(axis=1) == 2).all()  # it has the fewest rules
    assert result.review()["given"].count() == rules.count().sum()
    assert result.annotators()["votes"].to_dict() == rules.count().to_dict()
    assert np.allclose(result.predict_proba(rules), result.probabilities)

    result.save(tmp_path / "rules.nc")
    assert np.allclose(bl.load(tmp_path / "rules.nc").probabilities, result.probabilities)


def test_rules_that_fire_at_random_are_named():
    rules, _, _ = keyword_rules(2, hit=0.3, misfire=0.3)
    with pytest.warns(bl.FitWarning, match="than by chance"):
        consensus_of_rules(rules)


def test_one_person_who_never_varies_is_no_rule():
    careless = VOTES.assign(label=VOTES["label"].mask(BY_FOURTH, "yes"))
    is_early = np.arange(len(VOTES)) < 200
    result = consensus_of(careless[~BY_FOURTH | is_early])
    assert "rules" not in result.record.options


def yes_or_no(accuracy=(0.9, 0.85, 0.8, 0.7, 0.6)):
    votes, _ = bl.datasets.simulate_annotators(300, accuracy, classes=2)
    return votes.assign(label=votes["label"].map({"a": "yes", "b": "no"}).astype(object))


def coded_votes(votes):
    return bl.Annotators(
        votes, "label", item="item", annotator="annotator"
    ).definition.table.given()


@pytest.mark.parametrize(
    ("dialects", "from_item"),
    [
        ({"annotator 1": ("Y", "N"), "annotator 2": ("y", "n")}, 0),
        ({"annotator 5": ("Y", "N")}, 0),  # who is little better than chance
        ({"annotator 1": ("Y", "N")}, 150),
        ({"annotator 1": ("TRUE", "FALSE"), "annotator 3": (1, 0)}, 0),
    ],
)
def test_other_words_for_yes_and_no_are_read_as_those(dialects, from_item):
    clean = yes_or_no()
    votes = clean.copy()
    for annotator, (yes, no) in dialects.items():
        theirs = (votes["annotator"] == annotator) & (votes["item"] >= from_item)
        votes.loc[theirs, "label"] = clean["label"].map({"yes": yes, "no": no})
    with pytest.warns(bl.DataWarning, match="read as the class that they stand for"):
        assert coded_votes(votes).tolist() == clean["label"].tolist()


@pytest.mark.parametrize("names", [("A", "AB", "B", "BB"), ("I", "II", "V", "VI")])
def test_classes_whose_names_begin_others_stay_apart(names):
    votes, _ = bl.datasets.simulate_annotators(300, [0.7] * 200, classes=4, votes=4)
    votes["label"] = votes["label"].map(dict(zip("abcd", names, strict=True)))
    assert coded_votes(votes).tolist() == votes["label"].tolist()


@pytest.mark.parametrize(
    "write", [list, repr, lambda tags: json.dumps({"choices": tags}, indent=2)]
)
def test_tags_are_read_from_lists_however_written_and_none_is_no_vote(write):
    votes = yes_or_no()
    tags = [
        ["cat", "dog"][:: (-1) ** row] if label == "yes" else ["cat"]
        for row, label in enumerate(votes["label"])
    ]
    tags[0] = []
    with pytest.warns(bl.DataWarning, match="as no vote"):
        read = coded_votes(votes.assign(label=[write(cell) for cell in tags]))
    assert pd.isna(read[0])
    assert read[1:].tolist() == votes["label"][1:].map({"yes": "cat#dog", "no": "cat"}).tolist()


def test_the_consensus_warns_once_of_repeated_votes():
    votes = yes_or_no()
    with pytest.warns(bl.DataWarning) as caught:
        bl.consensus(pd.concat([votes, votes[:99]]), "label", item="item", annotator="annotator")
    assert [str(warning.message)[-11:] for warning in caught] == ["count once."]
