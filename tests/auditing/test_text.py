"""The audit of a table of free text."""

from functools import cache

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.cli import main
from bayeslabels.text import words
from tests.tickets import TOPICS, in_script, tickets

pytestmark = pytest.mark.filterwarnings("ignore:Taken as text", "ignore::bayeslabels.FitWarning")
ROWS, TRUTH = tickets()
IS_WRONG = ROWS["topic"] != TRUTH


@cache
def audit():
    return bl.audit(ROWS, "topic", quick=True)


def assert_finds_the_errors(result, among=slice(None)):
    flagged = result.review()["flagged"].sort_index()
    assert (flagged == IS_WRONG)[among].mean() > 0.98


def test_one_line_finds_the_wrong_labels_and_says_what_it_read():
    with pytest.warns(bl.DataWarning, match="Taken as text: 'text'"):
        result = bl.audit(ROWS, "topic")
    assert_finds_the_errors(result)
    low, high = result.interval()
    assert low <= IS_WRONG.mean() <= high


@pytest.mark.parametrize(("first", "space"), [(0x4E00, ""), (0x0E01, ""), (0x0430, " ")])
def test_any_script_serves(first, space):
    result = bl.audit(ROWS.assign(text=in_script(ROWS["text"], first, space)), "topic", quick=True)
    assert_finds_the_errors(result)
    assert result.review()["reason"].iloc[0].startswith("The word")


def test_text_with_gaps_works_beside_other_columns():
    has_text = ROWS.index % 3 > 0
    hint = np.random.default_rng(0).normal(4 * pd.factorize(TRUTH)[0])
    rows = ROWS.assign(
        text=ROWS["text"].where(has_text), hint=hint, id=ROWS.index.map("t{}".format)
    )
    with pytest.warns(bl.DataWarning, match="Left out: id"):
        result = bl.audit(rows, "topic", quick=True)

    assert_finds_the_errors(result, has_text)
    assert (result.predict(rows) == TRUTH)[~has_text].mean() > 0.9
    with pytest.warns(bl.DataWarning, match="no column 'text'"):
        assert (result.predict(rows[["hint"]]) == TRUTH).mean() > 0.9


def test_the_user_can_overrule_what_is_text():
    names = ROWS.assign(text=ROWS["text"].str.title().str.split().str[:5].str.join(" "))
    for rows, options in [(names, {}), (ROWS, {"text": []})]:
        with pytest.raises(bl.InputError, match="No column is usable.*text="):
            bl.audit(rows, "topic", **options)
    for options in ({"text": "text"}, {"features": ["text"]}):
        assert "words, naive Bayes" in bl.audit(names, "topic", quick=True, **options).members.index
    with pytest.raises(bl.InputError, match="needs text"):
        bl.audit(names, "topic", text_model="any/model")


def test_text_that_says_nothing_is_no_source():
    shuffled = ROWS.assign(text=np.random.default_rng(0).permutation(ROWS["text"]))
    result = bl.audit(shuffled, "topic", quick=True)
    assert result.members.index.tolist() == ["class shares"]
    assert not result.review()["flagged"].any()


def test_an_audit_and_its_review_split_each_text_once(monkeypatch):
    seen = []
    split = words.split

    def counted(text):
        seen.append(text)
        return split(text)

    monkeypatch.setattr(words, "split", counted)
    bl.audit(ROWS, "topic", quick=True).review()
    assert seen == ROWS["text"].tolist()


def test_a_tag_of_the_label_in_the_text_is_not_read():
    tagged = ROWS.assign(text="[" + ROWS["topic"].str[:3] + "] " + ROWS["text"])
    with pytest.warns(bl.DataWarning, match="'bil', 'del', 'log' give the label away"):
        assert_finds_the_errors(bl.audit(tagged, "topic", quick=True))


def test_a_reason_that_was_written_from_the_label_is_left_out():
    phrases = {"billing": "red or blue", "delivery": "blue or green", "login": "green or red"}
    why = "it has " + ROWS["text"].str.split().str[0] + " so it is " + ROWS["topic"].map(phrases)
    with pytest.warns(bl.DataWarning, match=r"why \(gives the label away"):
        assert_finds_the_errors(bl.audit(ROWS.assign(why=why), "topic", quick=True))

    alone = "case " + ROWS.index.astype(str) + " has to be " + ROWS["topic"].map(phrases)
    with pytest.warns(bl.FitWarning, match="text in 'text' may hide wrong labels"):
        bl.audit(ROWS.assign(text=alone), "topic", quick=True)


def test_weights_that_sum_to_one_get_a_notice():
    with pytest.warns(bl.DataWarning, match="count as only 1. .*multiply them by 300"):
        bl.audit(ROWS.assign(weight=1 / 300), "topic", weights="weight", quick=True)


def test_copies_of_a_wrong_row_do_not_vouch_for_it():
    text = (
        "my invoice from Zanzibar quay warehouse seventeen shows a fee, and I want a refund of it"
    )
    copies = pd.DataFrame({"text": [f"{text} {k}" for k in range(25)], "topic": "login"})
    review = bl.audit(pd.concat([ROWS, copies], ignore_index=True), "topic", quick=True).review()
    assert (review.loc[range(300, 325), "suggested"] == "billing").all()


def test_equal_texts_with_different_labels_are_pointed_out():
    rows = ROWS.copy()
    rows.loc[300] = (
        ROWS.loc[0, "text"].upper() + "!",
        next(x for x in TOPICS if x != ROWS["topic"][0]),
    )
    result = bl.audit(rows, "topic", quick=True)
    reasons = result.review()["reason"]

    assert reasons[0].startswith(f"The same text is labelled {rows['topic'][300]} in row 300.")
    assert reasons[300].startswith(f"The same text is labelled {rows['topic'][0]} in row 0.")
    assert "2 rows have the same text" in repr(result)


def test_the_reason_names_words_of_the_suggested_class():
    for _, row in audit().review().query("flagged").iterrows():
        first_word = row["reason"].split('"')[1]
        assert first_word in row["text"]
        assert first_word in TOPICS[row["suggested"]]


def test_the_order_of_the_rows_does_not_matter():
    backwards = bl.audit(ROWS[::-1], "topic", quick=True).probabilities
    np.testing.assert_allclose(backwards[::-1], audit().probabilities, atol=1e-3)


def test_new_texts_are_predicted_in_any_form_and_after_saving(tmp_path):
    new, truth = tickets(50, seed=5)
    loaded = bl.load(audit().save(tmp_path / "audit.nc"))
    for texts in (new, new["text"].rename(None), new["text"].tolist()):
        assert loaded.predict(texts).tolist() == truth.tolist()

    assert loaded.predict("reset my password").tolist() == ["login"]
    assert loaded.predict_proba([""]).max(axis=None) < 0.5
    pd.testing.assert_frame_equal(loaded.review(), audit().review())
    with pytest.raises(bl.InputError, match="they differ in 'text'"):
        loaded.corrected({0: "keep"}, ROWS.assign(text=ROWS["text"][::-1].array))


def test_spot_checks_give_a_prevalence():
    checked = audit().with_checks(TRUTH[audit().to_check(60)])
    shares = checked.prevalence(level=0.99)
    assert (
        TRUTH.value_counts(normalize=True)[shares.index]
        .between(shares["low"], shares["high"])
        .all()
    )


def test_with_probabilities_the_text_is_shown_and_predict_takes_more_of_them():
    probabilities = 0.1 + 0.7 * pd.get_dummies(TRUTH)
    result = bl.audit(ROWS, "topic", probabilities=probabilities, quick=True)
    assert result.review()["text"].sort_index().equals(ROWS["text"])
    assert result.review()["reason"].iloc[0].startswith("The word")
    assert result.predict(probabilities).tolist() == TRUTH.tolist()


@pytest.mark.usefixtures("unrendered_figures")
def test_the_command_shows_text_as_text(tmp_path):
    row = IS_WRONG.idxmax()
    text = f"=1+1 <script>alert(1)</script> {ROWS['text'][row]} " + "and so on " * 40 + "the end"
    rows = ROWS.assign(text=ROWS["text"].mask(ROWS.index == row, text))
    rows.rename(columns={"text": "decision"}).to_csv(tmp_path / "in.csv", index=False)
    out = ["--out", str(tmp_path)]
    assert main(["audit", str(tmp_path / "in.csv"), "--label", "topic", "--quick", *out]) == 0

    review = pd.read_csv(tmp_path / "review.csv", index_col="line")
    assert review["feature_decision"][row + 2] == f"'{text[:199].rstrip()}…"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page
    assert "and so on the end</blockquote>" in page


def test_a_dask_frame_of_text_is_judged_in_every_row(monkeypatch):
    monkeypatch.setattr("bayeslabels.dask.subsample.SAMPLE_ROWS", 200)
    monkeypatch.setattr("bayeslabels.auditing.partitions.MAX_LEVELS", 5)
    monkeypatch.setattr("bayeslabels.dask.subsample.ROWS_PER_LABEL", 10)
    review = bl.audit(dd.from_pandas(ROWS, npartitions=2), "topic").review().compute().sort_index()
    assert (review["flagged"] == IS_WRONG).mean() > 0.98
    assert review["text"].tolist() == ROWS["text"].tolist()
