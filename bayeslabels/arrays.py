"""Array aliases, and the few numerical helpers that every layer needs."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bayeslabels.errors import check_count

type Array = NDArray[Any]
type Params = dict[str, Any]
"""Named parameters in the user's units: arrays with a leading axis of draws, or PyMC variables."""

type Dims = dict[str, tuple[str, ...]]
type Goal = Literal["likelihood", "mode", "posterior"]
"""What is sought. Priors are left out, added, or added with the Jacobian of their transforms."""

LOG_FLOOR = -600.0
"""Stands for the log of a probability estimated at zero, so that no row is ever impossible."""

IMPOSSIBLE = -1e30
"""Stands for the log of a probability that the model fixes at zero."""


def safe_log(probabilities: Array, floor: float = LOG_FLOOR) -> Array:
    """Take logs, with `floor` in place of minus infinity."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(probabilities), floor)


def log_sum_exp(scores: Array, axis: int | tuple[int, ...]) -> Array:
    """Sum finite log scores. SciPy's general version is several times slower on large arrays."""
    top = scores.max(axis=axis, keepdims=True)
    return np.log(np.exp(scores - top).sum(axis=axis)) + top.squeeze(axis)


def softmax(scores: Array, axis: int | tuple[int, ...]) -> Array:
    """Turn finite log scores into probabilities."""
    odds = np.exp(scores - scores.max(axis=axis, keepdims=True))
    odds /= odds.sum(axis=axis, keepdims=True)
    return odds


def draw_categories(probabilities: Array, rng: np.random.Generator) -> Array:
    """Draw one category from each probability vector along the last axis."""
    edges = probabilities.cumsum(axis=-1)
    return (rng.random((*edges.shape[:-1], 1)) * edges[..., -1:] >= edges).sum(axis=-1)


def select(params: Params, draws: Any) -> Params:
    """Take some draws, or one, of every parameter."""
    return {name: values[draws] for name, values in params.items()}


def concatenate(parts: list[Params]) -> Params:
    """Join sets of draws end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def count_draws(params: Params) -> int:
    """Give the length of the leading axis."""
    return len(next(iter(params.values())))


def evenly_spaced(count: int, most: int) -> Array:
    """Choose at most so many of some places, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def central_interval(draws: Array, level: float) -> Array:
    """Return the two ends of the equal-tailed interval along the first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def generator(seed: int | None) -> np.random.Generator:
    """Make the random generator for a user's seed."""
    return np.random.default_rng(None if seed is None else check_count("seed", seed, 0))


def median(values: Array, weights: Array) -> float:
    """Give the weighted median of the values that are not NaN, or NaN if there are none."""
    used = ~np.isnan(values) & (weights > 0)
    if not used.any():
        return np.nan
    return float(np.quantile(values[used], 0.5, weights=weights[used], method="inverted_cdf"))


def robust_sd(deviations: Array, weights: Array) -> float:
    """Scale the median absolute deviation to a normal's. Where ties make it zero, use the mean."""
    sizes = np.abs(deviations)
    return 1.4826 * median(sizes, weights) or 1.2533 * float(np.nanmean(sizes[weights > 0]))
