"""Grade the numbers that say whether a result can be trusted.

Each function takes numbers that a result has worked out, and returns a `Check`: pass, warn or fail,
with a sentence on what was found and one on what to do. `verdict` sums them up for the report.
The thresholds at which the sampler's checks warn are in `diagnostics.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import listing
from bayeslabels.report.diagnostics import GOOD_BFMI, GOOD_ESS, GOOD_K, GOOD_R_HAT, Diagnostics
from bayeslabels.report.predictive import Discrepancies

type Status = Literal["pass", "warn", "fail"]

SAMPLER_CHECKS = ("R-hat", "Effective sample size", "Divergences", "Energy")
"""The names of the checks that are about the sampler, and not about the model or the data."""

FAILING_R_HAT = 1.05  # above it, the chains are not describing one distribution
FAILING_ESS = 100  # below it, R-hat and the effective sample size are themselves unreliable
FAILING_DIVERGENCE_RATE = 0.01  # of the transitions: more than a stray few
FAILING_BFMI = 0.2  # below it, the sampler hardly reaches the tails
WARNING_PARETO_K = 0.5  # above it, the importance ratios have no finite variance

FAILING_MISFIT = 2.5  # times the largest discrepancy that chance gives
WARNING_SENSITIVITY = 0.05  # the threshold of Kallioinen et al. (2024)
FAILING_SENSITIVITY = 0.2  # four times that threshold
FAILING_UNRELIABLE_ROWS = 0.05  # the fraction with a high Pareto k, above which LOO's total suffers
WARNING_UNFLAGGED = 0.5  # above it, most wrong labels would be missed
FAILING_UNFLAGGED = 0.95  # above it, nearly all would

MIN_BIC_GAIN = 10  # for another density to fit clearly better: very strong evidence, by convention
MIN_LOG_LIKELIHOOD_GAP = 5.0  # the table does not tell apart maxima that are closer than this
MIN_RELATIVE_RATE_GAP = 0.25  # two error rates differ if they are this fraction apart, and also:
MIN_RATE_GAP_OF_DENSITIES = 0.01  # this far apart, if they come from different densities
MIN_RATE_GAP_OF_MAXIMA = 0.03  # this far apart, if they come from different maxima


@dataclass(frozen=True)
class Check:
    """The outcome of one check of a result.

    Attributes
    ----------
    name : str
        What was looked at.
    status : {"pass", "warn", "fail"}
    finding : str
        What was found, in a sentence or two.
    advice : str
        What to do about it. It is empty if the check passed.
    """

    name: str
    status: Status
    finding: str
    advice: str = ""


def graded(name: str, finding: str, advice: str, *, warns: bool, fails: bool) -> Check:
    """Make a check with the worst status that applies. One that passes gives no advice."""
    if fails:
        return Check(name, "fail", finding, advice)
    if warns:
        return Check(name, "warn", finding, advice)
    return Check(name, "pass", finding)


def verdict(checks: Sequence[Check]) -> Check:
    """Sum up all the checks, in one sentence on whether to trust the result."""
    failed = [check.name for check in checks if check.status == "fail"]
    if failed:
        finding = f"Do not rely on this result as it stands. Failed: {'; '.join(failed)}."
        return Check("", "fail", finding)

    warned = [check.name for check in checks if check.status == "warn"]
    if warned:
        return Check("", "warn", f"Use this result with care. See: {'; '.join(warned)}.")

    finding = f"All {len(checks)} checks pass, so nothing speaks against this result."
    return Check("", "pass", finding)


def convergence(converged: bool, steps: int) -> Check:
    """Check that the optimiser of a point estimate converged."""
    outcome = "converged" if converged else "was still moving"
    return graded(
        "Convergence",
        f"The fit {outcome} after {steps:,} steps.",
        "Use regularize=True, or a simpler model.",
        warns=False,
        fails=not converged,
    )


def sampler(
    result: Diagnostics, draws: int, advice: str = "", enough: int = GOOD_ESS
) -> list[Check]:
    """Check the draws of a Markov chain, or of the Laplace approximation.

    `draws` is their number, and `enough` the effective sample size that passes. If there is
    `advice`, it replaces each check's own.
    """
    if not math.isnan(result.pareto_k):
        laplace = graded(
            "Laplace approximation",
            f"Its distance from the exact posterior is Pareto k {result.pareto_k:.2f}; "
            f"up to {WARNING_PARETO_K} is good.",
            advice or "Use method='nuts'.",
            warns=result.pareto_k > WARNING_PARETO_K,
            fails=result.pareto_k > GOOD_K,
        )
        return [laplace]

    simplify = "use a simpler model or firmer priors"
    r_hat = graded(
        "R-hat",
        f"The largest is {result.r_hat:.3f}; chains that agree give at most {GOOD_R_HAT}.",
        advice or f"Raise draws and tune. If that does not help, {simplify}.",
        warns=result.r_hat > GOOD_R_HAT,
        fails=result.r_hat > FAILING_R_HAT,
    )
    smallest_ess = min(result.ess_bulk, result.ess_tail)
    ess = graded(
        "Effective sample size",
        f"The smallest is {smallest_ess:,.0f}; {enough} is enough.",
        advice or "Raise draws.",
        warns=smallest_ess < enough,
        fails=smallest_ess < FAILING_ESS,
    )
    if math.isnan(result.bfmi):  # only NUTS has an energy, or can diverge
        return [r_hat, ess]

    divergences = graded(
        "Divergences",
        f"{result.divergences:,} of {draws:,} transitions diverged.",
        advice or f"Raise target_accept to 0.95, or {simplify}.",
        warns=result.divergences > 0,
        fails=result.divergences > FAILING_DIVERGENCE_RATE * draws,
    )
    energy = graded(
        "Energy",
        f"The ease of reaching the tails (BFMI) is {result.bfmi:.2f}; {GOOD_BFMI} is enough.",
        advice or f"Raise tune, or {simplify}.",
        warns=result.bfmi < GOOD_BFMI,
        fails=result.bfmi < FAILING_BFMI,
    )
    return [r_hat, ess, divergences, energy]


def assumptions(cautions: Sequence[str]) -> Check:
    """Turn a model's warnings about its own identification into a check.

    The first warning is the finding, except for its last sentence, which is the remedy. The other
    warnings follow that remedy as advice.
    """
    name = "Identification"
    if not cautions:
        return Check(name, "pass", "Nothing suggests that other answers fit as well.")

    finding, _, remedy = cautions[0].rpartition(". ")
    advice = " ".join([remedy, *cautions[1:]])
    return graded(name, f"{finding}.", advice, warns=True, fails="not identified" in finding)


def balances(broken: Sequence[str]) -> Check:
    """Check that correcting the units breaks no balance rule. `broken` describes each that does."""
    finding = " ".join(broken) or "No correction breaks a balance that held."
    return graded("Balances", finding, "Ask those respondents.", warns=bool(broken), fails=False)


def predictive(result: Discrepancies, advice: str) -> Check:
    """Check that the table resembles tables simulated from the fitted model."""
    name = "Predictive fit"
    if not result.names:
        return Check(name, "pass", "The model can match any single categorical column.")

    worst = int(np.abs(result.scores).argmax())
    discrepancy = abs(result.scores[worst])
    finding = (
        f'The worst match to simulated tables is the statistic "{result.names[worst]}", '
        f"{discrepancy:.1f} standard deviations off. If the model is right, up to "
        f"{result.limit:.1f} is usual."
    )
    return graded(
        name,
        finding,
        advice,
        warns=result.are_too_large,
        fails=discrepancy > FAILING_MISFIT * result.limit,
    )


def sensitivity(name: str, size: float) -> Check:
    """Check how much the parameter `name` owes to the priors, by its power-scaling sensitivity."""
    finding = (
        f"The sensitivity of {name} to the strength of the priors has the index {size:.3f}; "
        f"up to {WARNING_SENSITIVITY} is slight."
    )
    return graded(
        "Prior sensitivity",
        finding,
        "The data say little here. Set priors that you believe, or add rows.",
        warns=size > WARNING_SENSITIVITY,
        fails=size > FAILING_SENSITIVITY,
    )


def leave_one_out(
    elpd: float, error: float, pareto_k: Array, limit: float, rows: pd.Index
) -> Check:
    """Check that LOO's importance weights can be trusted: no row's Pareto k is above `limit`."""
    unreliable = np.flatnonzero(pareto_k > limit)
    finding = f"The score for comparing models (elpd) is {elpd:,.1f}, give or take {error:,.1f}. "
    if len(unreliable):
        finding += f"Pareto k is above {limit:.2f} in rows {listing(rows[unreliable])}."
    else:
        finding += f"No Pareto k is above {limit:.2f}."

    fraction = len(unreliable) / len(pareto_k)
    return graded(
        "Leave-one-out",
        finding,
        "These rows sway the fit: look at them. loo(refit=True) scores them exactly.",
        warns=fraction > 0,
        fails=fraction > FAILING_UNRELIABLE_ROWS,
    )


def density_shape(
    bic: float, rate: float, others: Mapping[tuple[str, str], tuple[float, float]]
) -> Check:
    """Check that unequal covariances or heavy tails are not passing for label errors.

    `bic` and the error `rate` are the result's. `others` maps each other (density, covariance) to
    the BIC and the error rate of the same model with those options.
    """
    name = "Shape of the classes"
    density, covariance = min(others, key=lambda options: others[options])
    other_bic, other_rate = others[density, covariance]
    if other_bic > bic - MIN_BIC_GAIN:
        finding = "Neither heavy tails nor unequal covariances fit clearly better."
        return Check(name, "pass", finding)

    finding = (
        f"{density=} with {covariance=} fits better by {bic - other_bic:,.0f} in BIC, "
        f"and puts the error rate at {other_rate:.1%} against {rate:.1%}."
    )
    min_rate_gap = max(MIN_RATE_GAP_OF_DENSITIES, MIN_RELATIVE_RATE_GAP * rate)
    invents_errors = rate - other_rate > min_rate_gap
    if invents_errors:
        finding += " The classes' shape is passing for label errors."

    advice = "Use those options, or bl.audit()."
    return graded(name, finding, advice, warns=True, fails=invents_errors)


def maxima(rate: float, others: Sequence[tuple[float, float]]) -> Check:
    """Check for a maximum of the likelihood that fits as well or better, with another error rate.

    `others` has a pair for each other maximum: its log-likelihood less the result's, and its rate.
    """
    name = "Other maxima"
    min_rate_gap = max(MIN_RATE_GAP_OF_MAXIMA, MIN_RELATIVE_RATE_GAP * rate)
    rivals = [
        (gain, other_rate)
        for gain, other_rate in others
        if gain > -MIN_LOG_LIKELIHOOD_GAP and abs(other_rate - rate) > min_rate_gap
    ]
    if not rivals:
        return Check(name, "pass", "No other start found a rate that differs and fits as well.")

    gain, other_rate = max(rivals)
    side = "higher" if gain > 0 else "lower"
    finding = (
        f"Another maximum puts the error rate at {other_rate:.1%} against {rate:.1%}, and is "
        f"{side} by {abs(gain):,.1f} in log-likelihood."
    )
    advice = "Fit with more starts, and verify some rows: the table alone leaves the rate open."
    return graded(name, finding, advice, warns=True, fails=gain > MIN_LOG_LIKELIHOOD_GAP)


def overlap(unseen: float, rate: float) -> Check:
    """Check that the features can tell label noise from class overlap.

    `unseen` is the fraction of labels that would go unflagged if flipped, at this error `rate`.
    """
    finding = (
        f"If {rate:.0%} of the labels were flipped at random, about {unseen:.0%} of those would go "
        "unflagged in the average class."
    )
    warns = unseen > WARNING_UNFLAGGED
    if warns:
        finding += " The features cannot tell label noise from class overlap."

    advice = (
        "The error rate then depends on what the model assumes. Use the ranking, add features, or "
        "verify some rows."
    )
    return graded("Class overlap", finding, advice, warns=warns, fails=unseen > FAILING_UNFLAGGED)
