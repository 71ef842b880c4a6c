"""Type aliases for arrays and parameters, and the numerical helpers that every layer needs.

The helpers work on log probabilities, on sets of draws, and on weighted samples. They need only
NumPy, so any module may import them.
"""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bayeslabels.errors import check_count

type Array = NDArray[Any]

type Params = dict[str, Any]
"""Parameters by name, in the user's units: arrays with draws first, or PyMC variables."""

type Dims = dict[str, tuple[str, ...]]
"""The names of each parameter's axes, such as {"means": ("class", "feature")}."""

type Goal = Literal["likelihood", "mode", "posterior"]
"""Which log density is wanted.

"likelihood" leaves the priors out, "mode" adds them, and "posterior" also adds the Jacobian of
their transforms, as a sampler needs.
"""

LOG_FLOOR = -600.0  # the log of a probability estimated at zero, so no row is ever impossible
IMPOSSIBLE = -1e30  # the log of a probability that the model fixes at zero; finite, to avoid NaN
SD_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution: 1 / its upper quartile
SD_PER_MEAN_DEVIATION = 1.2533  # of a normal distribution: sqrt(pi / 2)


# Log probabilities


def safe_log(probabilities: Array, floor: float = LOG_FLOOR) -> Array:
    """Take logs, with `floor` in place of anything lower, such as minus infinity."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(probabilities), floor)


def log_sum_exp(scores: Array, axis: int | tuple[int, ...]) -> Array:
    """Compute log(sum(exp(scores))) without overflow. The scores must be finite.

    SciPy's version allows infinities, and is several times slower on large arrays.
    """
    largest = scores.max(axis=axis, keepdims=True)
    return np.log(np.exp(scores - largest).sum(axis=axis)) + largest.squeeze(axis)


def softmax(scores: Array, axis: int | tuple[int, ...]) -> Array:
    """Turn finite log scores into probabilities that sum to 1 along `axis`."""
    probabilities = np.exp(scores - scores.max(axis=axis, keepdims=True))
    probabilities /= probabilities.sum(axis=axis, keepdims=True)
    return probabilities


# Random numbers


def generator(seed: int | None) -> np.random.Generator:
    """Make the random generator for a user's seed, which is None or a whole number from 0 up."""
    if seed is not None:
        seed = check_count("seed", seed, least=0)
    return np.random.default_rng(seed)


def draw_categories(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw a category's index from each vector along the last axis, which need not sum to 1."""
    cumulative = probabilities.cumsum(axis=-1)
    totals = cumulative[..., -1:]
    thresholds = rng.random(totals.shape) * totals
    return (thresholds >= cumulative).sum(axis=-1)


# Sets of draws


def select(params: Params, draws: Any) -> Params:
    """Index the draws of every parameter. An integer picks one draw, and drops that axis."""
    return {name: values[draws] for name, values in params.items()}


def concatenate(parts: list[Params]) -> Params:
    """Join sets of draws of the same parameters end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def count_draws(params: Params) -> int:
    """Count the draws, which lie along the first axis of every parameter."""
    any_parameter = next(iter(params.values()))
    return len(any_parameter)


def evenly_spaced(count: int, most: int) -> Array:
    """Choose at most `most` of the indices 0 to `count` - 1, spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def central_interval(draws: Array, level: float) -> Array:
    """Return the two ends of the equal-tailed interval of draws that lie along the first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


# Robust statistics


def median(values: Array, weights: Array) -> float:
    """Return the weighted median of the values that are not NaN, or NaN if there are none."""
    used = ~np.isnan(values) & (weights > 0)
    if not used.any():
        return np.nan
    return float(np.quantile(values[used], 0.5, weights=weights[used], method="inverted_cdf"))


def robust_sd(deviations: Array, weights: Array) -> float:
    """Estimate a standard deviation from the weighted median of the absolute deviations.

    Where ties make that median zero, their mean is used. Both are scaled to suit normal data.
    """
    sizes = np.abs(deviations)
    median_size = median(sizes, weights)
    if median_size == 0:
        return SD_PER_MEAN_DEVIATION * float(np.nanmean(sizes[weights > 0]))
    return SD_PER_MEDIAN_DEVIATION * median_size
