"""Each annotator's accuracy and its interval, for the table that `annotators()` returns.

The model's parameter `accuracy` is the agreement with the crowd's class. Since all annotators can
be wrong together, the agreement with the true class is less certain, and is given as a Beta. The
consensus reports that Beta. The plain model keeps its estimate, and widens its interval to reach
over the Beta's. A user who states the priors of tests gets the intervals of that model alone.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from bayeslabels.arrays import Array, central_interval
from bayeslabels.factors.confusions import SKILL_SD
from bayeslabels.papers.annotators.checks import agreement
from bayeslabels.papers.annotators.reviewing import VoteReviewer
from bayeslabels.papers.annotators.shared_mistakes import BIAS_SD, POOLED_VOTES, accuracy_beta
from bayeslabels.priors import describes_tests
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.base import Result, cached_per_result, reviewer_of
from bayeslabels.results.estimate import Estimate, is_posterior, uses_priors

if TYPE_CHECKING:
    from bayeslabels.results.fit import Fit

MAX_PARAMETERS_FOR_INFORMATION = 100  # with no more, the whole information matrix is quick to get


@cached_per_result
def vote_discrepancies(result: Result) -> Discrepancies:
    """Compare how much the votes on an item agree with how much simulated votes do."""
    return agreement(result.record)


def uses_stated_tests(result: Estimate) -> bool:
    """Tell whether the estimates rest on the user's priors of sensitivity and specificity."""
    return uses_priors(result) and describes_tests(result.record.priors)


def accuracy_table(result: Estimate, level: float) -> pd.DataFrame:
    """Tabulate each annotator's `votes` and `accuracy`, with its interval, `low` to `high`."""
    record = result.record
    reviewer: VoteReviewer = reviewer_of(result)
    accuracy = record.means["accuracy"]
    n_votes = sum_by_annotator(reviewer, 1.0)

    if is_posterior(result):
        bounds = central_interval(record.draws["accuracy"], level)
    elif uses_stated_tests(result):
        bounds = result.interval("accuracy", level).to_numpy()
    else:
        bounds = bounds_of_fit(result, n_votes, level)
    low, high = bounds

    quantiles = [[(1 - level) / 2], [(1 + level) / 2]]
    if reviewer.has_shared_mistakes:
        right, wrong = true_accuracy_beta(reviewer, bounds, level, BIAS_SD)
        accuracy = right / (right + wrong)
        low, high = betaincinv(right, wrong, quantiles)
    elif not uses_stated_tests(result):
        bias_sd = BIAS_SD if vote_discrepancies(result).are_too_large else 0.0
        right, wrong = true_accuracy_beta(reviewer, bounds, level, bias_sd)
        low_if_shared, high_if_shared = betaincinv(right, wrong, quantiles)
        low = np.fmin(low, low_if_shared)
        high = np.fmax(high, high_if_shared)

    columns = {"votes": n_votes, "accuracy": accuracy, "low": low, "high": high}
    table = pd.DataFrame(columns, record.coords["annotator"].rename("annotator"))
    has_fractions = (n_votes % 1).any()
    return table if has_fractions else table.astype({"votes": int})


def sum_by_annotator(reviewer: VoteReviewer, values: Array | float) -> Array:
    """Add up a value over each annotator's votes, each weighted as its item is."""
    votes = reviewer.votes
    weights = reviewer.items.weights[votes.items]
    n_annotators = len(reviewer.record.means["accuracy"])
    return np.bincount(votes.annotators, weights * values, n_annotators)


def p_agrees(reviewer: VoteReviewer) -> Array:
    """Return the probability that each vote is its item's crowd class."""
    votes = reviewer.votes
    return reviewer.record.responsibilities[votes.items, votes.labels]


def bounds_of_fit(fit: Fit, n_votes: Array, level: float) -> Array:
    """Return the (2, annotator) ends of a fit's intervals, which are normal in the log odds.

    The information is that in an annotator's votes, less the doubt about their items' classes, plus
    what pooling adds.
    """
    estimate = fit.record.means["accuracy"]
    accuracy = estimate
    if not fit.regularized:  # the estimate may be 0 or 1, which has no log odds
        accuracy = (n_votes * estimate + 0.5) / (n_votes + 1)

    reviewer = reviewer_of(fit)
    agrees = p_agrees(reviewer)
    missing_information = sum_by_annotator(reviewer, agrees * (1 - agrees))
    complete_information = n_votes * accuracy * (1 - accuracy)
    information = complete_information**2 / (complete_information + missing_information + 1e-300)
    sd = (information + SKILL_SD**-2) ** -0.5

    # With few annotators, their errors trade off against each other.
    if fit.n_parameters <= MAX_PARAMETERS_FOR_INFORMATION:
        standard_error = fit.standard_errors["accuracy"].to_numpy()
        sd = np.fmax(sd, standard_error / (accuracy * (1 - accuracy)))

    half_width = NormalDist().inv_cdf((1 + level) / 2) * sd
    low, high = 1 / (1 + (1 / accuracy - 1) * np.exp([half_width, -half_width]))

    # Stretch the interval, if need be, to hold the estimate.
    lowest, _, highest = np.sort([low, high, estimate], axis=0)
    return np.stack([lowest, highest])


def true_accuracy_beta(
    reviewer: VoteReviewer, bounds: Array, level: float, bias_sd: float
) -> tuple[Array, Array]:
    """Return each annotator's Beta: what the crowd implies, plus their votes on gold items.

    `bounds` is the interval, at `level`, of their agreement with the crowd. `bias_sd` is what
    dependence among the votes adds to its error, in log odds.
    """
    is_gold = reviewer.items.labels[reviewer.votes.items] >= 0
    agrees = p_agrees(reviewer)

    # Their agreement on the items without gold, shrunk a little toward the fitted one.
    fitted = reviewer.record.means["accuracy"]
    n_agreeing = sum_by_annotator(reviewer, agrees * ~is_gold) + POOLED_VOTES * fitted
    n_without_gold = sum_by_annotator(reviewer, ~is_gold) + POOLED_VOTES
    right, wrong = accuracy_beta(
        n_agreeing / n_without_gold,
        bounds,
        level,
        bias_sd,
        reviewer.shared_mistake_rates,
        reviewer.n_other_classes,
    )

    # If every item has gold, the crowd adds nothing to what gold shows.
    crowd_weight = n_without_gold / (sum_by_annotator(reviewer, 1.0) + POOLED_VOTES)
    right_on_gold = sum_by_annotator(reviewer, agrees * is_gold)
    wrong_on_gold = sum_by_annotator(reviewer, (1 - agrees) * is_gold)
    return crowd_weight * right + right_on_gold, crowd_weight * wrong + wrong_on_gold
