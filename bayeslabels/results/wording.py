"""How a result's findings write numbers."""

from __future__ import annotations

from bayeslabels.arrays import Array


def percent(fraction: float) -> str:
    """Write a fraction as a percentage, with a second decimal where one would hide it."""
    if 5e-5 < fraction < 0.001:
        return f"{fraction:.2%}"
    return f"{fraction:.1%}"


def percent_with_interval(fraction: float, bounds: Array) -> str:
    """Write a fraction and the two ends of its 90% interval as percentages."""
    low, high = bounds
    return f"{percent(fraction)} (90% interval {percent(low)} to {percent(high)})"
