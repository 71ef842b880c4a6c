"""Checks and refits speak of the result in hand, and name what the classes fell onto."""

import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels.datasets import simulate_partial_labels, simulate_uncertain_labels
from bayeslabels.inference import run
from bayeslabels.papers.base import fit_of
from bayeslabels.report import checks

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
COLLAPSE = "Collapse onto a feature"


def with_nuisance(rows, continuous=False):
    """Add a column in two tight clumps that has nothing to do with the labels."""
    rng = np.random.default_rng(1)  # 0 drew the labels
    spread = rng.normal(size=len(rows)) if continuous else rng.integers(-1, 2, len(rows))
    return rows.assign(grade=20 * rng.integers(2, size=len(rows)) + spread)


def at_the_clumps(rows):
    """Give the maximum at which the classes are the clumps of `grade`."""
    model = bl.UncertainLabels(rows, "label")
    clumps = bl.UncertainLabels(rows.drop(columns="label"), rows["grade"] > 10).fit().record.draws
    start = clumps | {"true_given_label": np.full((1, 2, 2), 0.5)}
    return fit_of(model, run.refit(model.definition, start, False, 1e-9), quiet=False)


def two_classes(distance, continuous=False):
    return with_nuisance(simulate_uncertain_labels(600, 2, 2, distance=distance)[0], continuous)


@pytest.mark.parametrize("continuous", [False, True])
def test_the_feature_that_took_the_classes_is_named(continuous):
    with pytest.warns(bl.FitWarning, match="collapsed onto 'grade'"):
        fit = at_the_clumps(two_classes(3, continuous))
    assert fit.checks().loc[COLLAPSE, "status"] == "fail"


def test_unlabelled_rows_can_collapse_too():
    rows = with_nuisance(simulate_partial_labels(60, 2000, 2, distance=1)[0])
    assert "'grade'" in bl.PartialLabels(rows, "label").fit().checks().loc[COLLAPSE, "finding"]


def test_a_feature_that_rightly_tells_the_classes_is_no_collapse():
    rows = bl.datasets.penguins()
    rows["species"] = bl.datasets.flip_labels(rows["species"], 0.2)
    assert bl.UncertainLabels(rows, "species").fit().checks().loc[COLLAPSE, "status"] == "pass"


def test_every_refit_speaks_of_the_maximum_in_hand():
    rows = two_classes(3)
    rows["x2"] **= 3  # so that another shape fits better
    fit = at_the_clumps(rows)
    assert fit.log_likelihood > fit.model.fit(starts=1).log_likelihood + 50
    rate = f"against {float(fit.params['error_rate']):.1%}"
    assert rate in fit.checks().loc["Shape of the classes", "finding"]
    assert fit.checks().loc["Other maxima", "status"] == "pass"

    certain = bl.UncertainLabels(rows, "label", noise="none").fit().log_likelihood
    assert fit.test_epsilon().statistic == pytest.approx(2 * (fit.log_likelihood - certain))

    rates = fit.error_rates(20, leave_one_out=False).loc["overall"]
    assert rates["apparent"] > 0.4
    assert rates["bootstrap"] == pytest.approx(rates["apparent"], abs=0.05)


def test_another_maximum_is_reported_if_it_is_as_high():
    fit = at_the_clumps(two_classes(60))
    status, finding, _ = fit.checks().loc["Other maxima"]
    assert status == "fail"
    assert f"higher by {fit.model.fit().log_likelihood - fit.log_likelihood:,.1f}" in finding
    graded = [checks.maxima(0.1, [end]).status for end in [(-2, 0.4), (-2, 0.11), (-9, 0.4)]]
    assert graded == ["warn", "pass", "pass"]
