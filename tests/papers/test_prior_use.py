"""A model warns of a prior exactly when that prior has no effect on its posterior."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayeslabels as bl
from bayeslabels.inference import run
from tests import cases

FIRM = {
    "epsilon": (30, 7),
    "mean": 3,
    "mean_scale": 0.3,
    "covariance": 7,
    "covariance_rows": 50,
    "proportions": 9,
    "items": 9,
    "coefficient_scale": 0.2,
    "tail_df": 9,
}
NOISY = cases.noisy()()[0]
VOTES = bl.datasets.simulate_annotators(60, classes=2)[0].eval("site = item % 2")
ANSWERS = cases.items(300)()[0]
ANNOTATORS = partial(bl.Annotators, VOTES, "label", item="item", annotator="annotator")

MODELS = {
    name: partial(case.model, case.simulate()[0], **case.options)
    for name, case in cases.CASES.items()
} | {
    "annotators": ANNOTATORS,
    "annotators in groups": partial(ANNOTATORS, groups="site"),
    "certain labels": partial(bl.UncertainLabels, NOISY, "label", noise="none"),
    "only categories": partial(bl.UncertainLabels, ANSWERS, "label"),
    "poisson": partial(bl.UncertainLabels, cases.counts()[0], "label", density="poisson"),
    "noise by": partial(bl.UncertainLabels, NOISY, "label", ["x1"], noise_by="x2"),
    "all labelled": partial(bl.PartialLabels, NOISY, "label"),
    "covariates": partial(bl.PartialLabels, cases.partial()[0], "label", ["x1"], covariates="x2"),
    "one class": partial(bl.LatentClasses, ANSWERS.drop(columns="label"), classes=1),
    "separate samples": partial(bl.LatentClasses, ANSWERS, "label", sampling="separate"),
}
QUICK = ("uncertain", "logistic", "all labelled", "latent", "annotators", "probit")
pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.DataWarning")


def messages_of(call):
    """Give what a call returns, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        returned = call()
    return returned, " ".join(str(warning.message) for warning in caught)


def anywhere(model):
    """Give parameters near a start, but off the centre of every prior."""
    rng = np.random.default_rng(0)
    objective = run.make_objective(model.definition, "posterior")
    start = objective.pack(run.starting_points(model.definition, 1, rng))[0]
    free = objective.to_free(start) + rng.normal(0, 0.3, objective.size)
    return objective.unpack(objective.from_free(free[None]))


def slopes(model, params):
    """Give the gradient of the log posterior, which any prior in use must change."""
    objective = run.make_objective(model.definition, "posterior")
    return objective.evaluate(objective.pack(params))[2]


@pytest.mark.usefixtures("in_numpy")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in MODELS]
)
def test_a_prior_changes_the_posterior_or_is_turned_down(name):
    usual = MODELS[name](priors=None)
    params = anywhere(usual)
    usual_slopes = slopes(usual, params)

    for prior, value in FIRM.items():
        if (name, prior) == ("units, skew-t", "tail_df"):  # an error, which test_skew_t.py covers
            continue
        model, said = messages_of(partial(MODELS[name], priors={prior: value}))
        changed = slopes(model, params)
        is_same = changed.shape == usual_slopes.shape and np.allclose(changed, usual_slopes)
        assert (f"The prior {prior} is not used" in said) == is_same, prior


@pytest.mark.parametrize(
    ("priors", "unused"),
    [
        ({"tail_df": 4}, "tail_df"),  # the default's value, but asked for
        (bl.Priors(items=2), "items"),
        ({"mean": pm.Normal.dist(0, 3), "mean_scale": 2}, "mean_scale"),
        ({"covariance": pm.Wishart.dist(5, V=np.eye(2)), "covariance_rows": 9}, "covariance_rows"),
    ],
)
def test_an_unused_prior_is_named_and_is_not_among_the_models_own(priors, unused):
    with pytest.warns(bl.FitWarning, match=f"The prior {unused} is not used"):
        model = bl.UncertainLabels(NOISY, "label", priors=priors)
    assert not messages_of(partial(bl.UncertainLabels, NOISY, "label", priors=model.priors))[1]


def test_the_classifier_names_an_unused_prior_too():
    classifier = bl.UncertainLabelsClassifier(density="logistic", priors={"mean": 0})
    with pytest.warns(bl.FitWarning, match="The prior mean is not used"):
        classifier.fit(NOISY[["x1", "x2"]], NOISY["label"])


def test_only_annotators_take_the_priors_of_tests():
    with pytest.raises(bl.InputError, match="sensitivity is for Annotators"):
        bl.LatentClasses(ANSWERS, "label", priors={"sensitivity": (9, 1)})


def test_maximum_likelihood_says_which_priors_it_leaves_out(tmp_path):
    priors = {"epsilon": (1, 19), "tail_df": 6}
    model = bl.UncertainLabels(NOISY, "label", density="student", priors=priors)
    mode, said = messages_of(partial(model.fit, regularize=True))
    assert not said
    for same in (model, bl.load(mode.save(tmp_path / "mode.nc")).model):
        with pytest.warns(bl.FitWarning, match=r"does not use the priors 'epsilon'\. Use"):
            same.fit()
    assert not messages_of(bl.UncertainLabels(NOISY, "label").fit)[1]


@pytest.mark.parametrize("names", [["owner", "tag"], ["items", "values"], [1, 0]])
def test_a_series_is_read_by_its_names_whatever_they_are(names, tmp_path):
    rows = NOISY.rename(columns=dict(zip(["x1", "x2"], names, strict=True)))
    backwards = names[::-1]
    priors = {
        "mean": pd.Series([2.0, 1.0], backwards),
        "covariance": pd.DataFrame(np.diag([4.0, 3.0]), backwards, backwards),
        "epsilon": pd.Series([1, 19], names),
    }
    fit = bl.UncertainLabels(rows, "label", priors=priors).fit(regularize=True)
    in_use = bl.load(fit.save(tmp_path / "fit.nc")).model.priors
    assert (in_use.mean, in_use.covariance, in_use.epsilon) == ([1, 2], [[3, 0], [0, 4]], (1, 19))


def test_a_series_that_has_a_name_twice_is_refused():
    with pytest.raises(bl.InputError, match="names 'x1' twice"):
        bl.UncertainLabels(NOISY, "label", priors={"mean": pd.Series([0, 1], ["x1", "x1"])})
