"""Each check is a small record that says pass, warn or fail, and what to do."""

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
OF_THE_SAMPLER = ("R-hat", "Effective sample size", "Divergences", "Energy")
SIMILAR_HEIGHT = 5.0
"""Maxima this close in log-likelihood are not told apart by the table."""


@dataclass(frozen=True)
class Check:
    """What was looked at, how it went, and unless it passed what to do."""

    name: str
    status: Status
    finding: str
    advice: str = ""


def graded(name: str, warns: bool, fails: bool, finding: str, advice: str) -> Check:
    """Make a check from its two thresholds."""
    status: Status = "fail" if fails else "warn" if warns else "pass"
    return Check(name, status, finding, "" if status == "pass" else advice)


def verdict(checks: Sequence[Check]) -> Check:
    """Say in one sentence whether to trust the result."""
    failed, warned = ([c.name for c in checks if c.status == status] for status in ("fail", "warn"))
    if failed:
        return Check(
            "", "fail", f"Do not rely on this result as it stands. Failed: {'; '.join(failed)}."
        )
    if warned:
        return Check("", "warn", f"Use this result with care. See: {'; '.join(warned)}.")
    return Check(
        "", "pass", f"All {len(checks)} checks pass, so nothing speaks against this result."
    )


def convergence(converged: bool, steps: int) -> Check:
    """Check a point estimate."""
    finding = f"The fit {'converged' if converged else 'was still moving'} after {steps:,} steps."
    return graded(
        "Convergence", False, not converged, finding, "Use regularize=True, or a simpler model."
    )


def sampler(
    result: Diagnostics, draws: int, advice: str = "", enough: int = GOOD_ESS
) -> list[Check]:
    """Check NUTS, or the Laplace approximation. `advice` replaces each check's own."""
    if not math.isnan(result.pareto_k):
        finding = f"The importance ratios have Pareto k {result.pareto_k:.2f}."
        poor = result.pareto_k > 0.5, result.pareto_k > GOOD_K
        return [graded("Laplace approximation", *poor, finding, advice or "Use method='nuts'.")]
    ess, simpler = min(result.ess_bulk, result.ess_tail), "use a simpler model or firmer priors"
    return [
        graded(
            "R-hat", result.r_hat > GOOD_R_HAT, result.r_hat > 1.05,
            f"The largest is {result.r_hat:.3f}; chains that agree give at most {GOOD_R_HAT}.",
            advice or f"Raise draws and tune. If that does not help, {simpler}.",
        ),
        graded(
            "Effective sample size", ess < enough, ess < 100,
            f"The smallest is {ess:,.0f}; {enough} is enough.", advice or "Raise draws.",
        ),
        graded(
            "Divergences", result.divergences > 0, result.divergences > 0.01 * draws,
            f"{result.divergences:,} of {draws:,} transitions diverged.",
            advice or f"Raise target_accept to 0.95, or {simpler}.",
        ),
        graded(
            "Energy", result.bfmi < GOOD_BFMI, result.bfmi < 0.2,
            f"The lowest BFMI is {result.bfmi:.2f}; {GOOD_BFMI} is enough.",
            advice or f"Raise tune, or {simpler}.",
        ),
    ][: 2 if math.isnan(result.bfmi) else None]  # fmt: skip


def assumptions(cautions: Sequence[str]) -> Check:
    """Report what the model itself found amiss."""
    if not cautions:
        return Check("Identification", "pass", "Nothing suggests that other answers fit as well.")
    finding, _, advice = cautions[0].rpartition(". ")
    status: Status = "fail" if "not identified" in finding else "warn"
    return Check("Identification", status, f"{finding}.", " ".join([advice, *cautions[1:]]))


def balances(broken: Sequence[str]) -> Check:
    """Report the balance rules that the corrections break."""
    finding = " ".join(broken) or "No correction breaks a balance that held."
    return graded("Balances", bool(broken), False, finding, "Ask those respondents.")


def predictive(result: Discrepancies, advice: str) -> Check:
    """Check the table against replicates from the model."""
    if not result.names:
        return Check("Predictive fit", "pass", "One categorical column is always matched.")
    worst = int(np.abs(result.scores).argmax())
    size = abs(result.scores[worst])
    finding = (
        f'The worst match to simulated tables is the statistic "{result.names[worst]}", '
        f"{size:.1f} standard deviations off; chance gives up to {result.limit:.1f}."
    )
    return graded("Predictive fit", size > result.limit, size > 2.5 * result.limit, finding, advice)


def sensitivity(name: str, size: float) -> Check:
    """Check how much a parameter owes to the priors."""
    finding = f"Power-scaling the priors moves {name} by {size:.3f}; up to 0.05 is slight."
    advice = "The data say little here. Set priors that you believe, or add rows."
    return graded("Prior sensitivity", size > 0.05, size > 0.2, finding, advice)


def leave_one_out(
    elpd: float, error: float, pareto_k: Array, limit: float, rows: pd.Index
) -> Check:
    """Check that LOO's importance weights can be trusted."""
    high = np.flatnonzero(pareto_k > limit)
    finding = f"The expected log predictive density is {elpd:,.1f}, give or take {error:,.1f}. "
    if len(high):
        finding += f"Pareto k is above {limit:.2f} in rows {listing(rows[high])}."
    else:
        finding += f"No Pareto k is above {limit:.2f}."
    advice = "These rows sway the fit: look at them. loo(refit=True) scores them exactly."
    share = len(high) / len(pareto_k)
    return graded("Leave-one-out", share > 0, share > 0.05, finding, advice)


def density_shape(
    bic: float, rate: float, others: Mapping[tuple[str, str], tuple[float, float]]
) -> Check:
    """Check the paper's warning that unequal covariances or heavy tails pass for label errors.

    `others` gives the BIC and the error rate of the same model with each other density and
    covariance.
    """
    name = "Shape of the classes"
    (density, covariance), (other_bic, other_rate) = min(others.items(), key=lambda item: item[1])
    if other_bic > bic - 10:
        return Check(
            name, "pass", "Neither heavy tails nor unequal covariances fit clearly better."
        )
    invented = rate - other_rate > max(0.01, 0.25 * rate)
    finding = f"{density=} with {covariance=} fits better by {bic - other_bic:,.0f} in BIC, "
    finding += f"and puts the error rate at {other_rate:.1%} against {rate:.1%}."
    finding += " The classes' shape is passing for label errors." * invented
    return graded(name, True, invented, finding, "Use those options, or bl.audit().")


def maxima(rate: float, others: Sequence[tuple[float, float]]) -> Check:
    """Check for a maximum that is about as high as the result's, or higher, with another rate.

    `others` gives how far above the result's each other maximum is, and its error rate.
    """
    name, apart = "Other maxima", max(0.03, 0.25 * rate)
    rivals = [end for end in others if end[0] > -SIMILAR_HEIGHT and abs(end[1] - rate) > apart]
    if not rivals:
        return Check(name, "pass", "No other start found a rate that differs and fits as well.")
    gain, other = max(rivals)
    side = "higher" if gain > 0 else "lower"
    finding = f"Another maximum puts the error rate at {other:.1%} against {rate:.1%}, and is "
    finding += f"{side} by {abs(gain):,.1f} in log-likelihood."
    advice = "Fit with more starts, and verify some rows: the table alone leaves the rate open."
    return graded(name, True, gain > SIMILAR_HEIGHT, finding, advice)


def overlap(unseen: float, rate: float) -> Check:
    """Check that the features can tell label noise from class overlap.

    `unseen` is the share of labels that would go unflagged if they were flipped.
    """
    finding = f"In the average class about {unseen:.0%} of wrong labels would go unflagged"
    finding += f" at an error rate of {rate:.0%}."
    finding += " The features cannot tell label noise from class overlap." * (unseen > 0.5)
    advice = (
        "The error rate rests on the model's form. Use the ranking, add features, or verify some "
        "rows."
    )
    return graded("Class overlap", unseen > 0.5, unseen > 0.95, finding, advice)
