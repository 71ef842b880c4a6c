"""Comparing models of different kinds, whose tables hold the same observations in other forms."""

from functools import cache

import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels import datasets

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TESTS, TRUTH = datasets.simulate_latent_classes(120, [[0.15] * 4, [0.8] * 4])
TESTS = TESTS.astype(float).mask(np.random.default_rng(0).random(TESTS.shape) < 0.05)
TESTS.index = [f"person {number}" for number in np.random.default_rng(1).permutation(120)]
NAMES = list(TESTS)
LONG = TESTS.reset_index(names="who").melt("who").dropna().sample(frac=1, random_state=0)
ROLES = {"item": "who", "annotator": "variable"}


@cache
def latent_fit():
    return bl.LatentClasses(TESTS, classes=2).fit()


@pytest.mark.parametrize(
    "make",
    [
        lambda: bl.Annotators(TESTS, NAMES),
        lambda: bl.Annotators(LONG, "value", **ROLES),
        lambda: bl.Annotators(TESTS.reset_index(names="who"), NAMES, item="who"),
        lambda: bl.LatentClasses(TESTS[::-1], classes=2),
    ],
)
def test_dawid_and_skenes_model_is_that_of_latent_classes(make):
    table = bl.compare({"latent": latent_fit(), "other": make().fit()})
    np.testing.assert_allclose(table["bic_diff"], 0, atol=0.01)


def test_scores_are_paired_by_person_whatever_the_order():
    results = {
        "votes": bl.Annotators(LONG, "value", **ROLES).sample(200, 2, progress=False),
        "latent": bl.LatentClasses(TESTS, classes=2).sample(200, 2, progress=False),
    }
    votes, latent = (result.loo().elpd_i.to_series() for result in results.values())
    differences = votes - latent  # pandas pairs them by name
    table = bl.compare(results)
    assert table["elpd_diff"].abs().max() == pytest.approx(abs(differences.sum()))
    assert table["dse"].max() == pytest.approx(np.sqrt(120) * differences.std(), rel=0.01)


def test_gold_is_a_known_label():
    gold = TRUTH.eq(TRUTH.max()).astype(float).set_axis(TESTS.index)[:30]
    with_gold = bl.Annotators(TESTS, NAMES, gold=gold).fit()
    labelled = bl.LatentClasses(TESTS.assign(gold=gold), "gold").fit()
    table = bl.compare({"votes": with_gold, "latent": labelled})
    np.testing.assert_allclose(table["bic_diff"], 0, atol=0.01)
    with pytest.raises(bl.InputError, match="different things"):
        bl.compare({"votes": with_gold, "latent": latent_fit()})


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (TESTS[1:], "numbers of rows"),
        (1 - TESTS, "values of"),
        (TESTS.fillna(0), "values of"),
        (TESTS.assign(**{NAMES[0]: TESTS[NAMES[0]].to_numpy()[::-1]}), "values of"),
        (TESTS[NAMES[:3]], "different columns"),
    ],
)
def test_other_votes_are_refused(other, message):
    with pytest.raises(bl.InputError, match=message):
        bl.compare({"latent": latent_fit(), "votes": bl.Annotators(other, list(other)).fit()})
