"""Likelihood-ratio tests of the error rates (Lichtenstein & Schwager's Theorems 3 and 6)."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test.

    `on_boundary` says that the null value is 0 or 1. The statistic is then zero half of the time,
    and the p-value is half of the chi-square tail.
    """

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    on_boundary: bool

    def __str__(self) -> str:
        return f"{self.hypothesis}: statistic {self.statistic:.2f}, p = {self.p_value:.3g}"


def ratio_test(hypothesis: str, null: float, free: float, df: int, on_boundary: bool) -> RatioTest:
    """Test from the maximised log-likelihoods of the null model and of one that contains it."""
    from scipy.special import chdtrc

    statistic = max(0.0, 2 * (free - null))
    tail = float(chdtrc(df, statistic))
    return RatioTest(hypothesis, statistic, df, tail / 2 if on_boundary else tail, on_boundary)
