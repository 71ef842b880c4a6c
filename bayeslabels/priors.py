"""The priors that a user can set."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.distributions import check_distribution, is_distribution
from bayeslabels.errors import InputError, listing, suggestion


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors for `sample()` and `fit(regularize=True)`. `None` means: scale it to the data.

    Values by feature may be one number, a sequence in column order, or a mapping by name, and are
    in the columns' own units (log units for `UnitErrors`).

    All but `covariance_rows` may instead be a PyMC distribution, made with `.dist()`. For
    `epsilon`, `mean`, `covariance` and a vector of `proportions` or `items`, it is that parameter's
    prior. Elsewhere it makes the number unknown, with that prior. PyMC then does the sampling.

    Parameters
    ----------
    epsilon : (a, b)
        Beta prior of each error rate. A full matrix splits `a` evenly over a label's wrong classes.
    mean, mean_scale : by feature
        Normal prior of each class mean. Defaults: the column's mean, 2.5 standard deviations.
    covariance : variances by feature, or a matrix
        Prior mean of each covariance (inverse Wishart). Default: the variances within labels, or
        for per-class covariances the shared one.
    covariance_rows : int
        How many rows that prior is worth. The default grows with features squared over rows.
    proportions, items : float
        Dirichlet concentration of class proportions, and of each item's levels.
    coefficient_scale : float
        Normal prior of a logistic or probit slope, per standard deviation of its column.
    tail_df : float
        Degrees of freedom of `density="student"`, held fixed. `"skew_t"` estimates its own, and
        takes only a distribution here, which should keep them under 200.

    Examples
    --------
    >>> Priors(epsilon=(1, 19)).epsilon  # about one label in twenty is wrong
    (1, 19)
    """

    epsilon: Any = (1.0, 4.0)
    mean: Any = None
    mean_scale: Any = None
    covariance: Any = None
    covariance_rows: int | None = None
    proportions: Any = 1.0
    items: Any = 1.0
    coefficient_scale: Any = 1.0
    tail_df: Any = 4.0

    def __post_init__(self) -> None:
        shapes = dict.fromkeys(("proportions", "items", "coefficient_scale", "tail_df"), 0)
        for name, distribution in distributions(self).items():
            check_distribution(name, distribution)
        for name, dimensions in (shapes | {"epsilon": 1}).items():
            values = numeric(number(self, name), f"The prior {name}")
            if values.shape != (2,) * dimensions or not (values > 0).all():
                wanted = "two positive numbers (a, b)" if dimensions else "a positive number"
                raise InputError(f"The prior {name}={getattr(self, name)!r} must be {wanted}.")
        rows = self.covariance_rows
        if rows is not None and not (isinstance(rows, int | np.integer) and rows >= 1):
            raise InputError(f"The prior covariance_rows={rows!r} must be a whole number above 0.")


def distributions(priors: Priors) -> dict[str, Any]:
    """Give the priors that are PyMC distributions."""
    return {name: value for name, value in vars(priors).items() if is_distribution(value)}


def number(priors: Priors, name: str) -> Any:
    """Give a prior's numbers. Where it is a distribution, the default ones serve to start a fit."""
    value = getattr(priors, name)
    return getattr(Priors, name) if is_distribution(value) else value


def without_distributions(priors: Priors) -> Priors:
    """Put numbers in the distributions' place. Unknown tails belong to the likelihood, and stay."""
    names = distributions(priors).keys() - {"tail_df"}
    return replace(priors, **{name: number(priors, name) for name in names}) if names else priors


def as_priors(priors: Priors | Mapping[str, Any] | None) -> Priors:
    """Accept a `Priors`, a mapping of its fields, or nothing."""
    if isinstance(priors, Priors):
        return priors
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must be a bl.Priors or a dict, such as {'epsilon': (1, 19)}.")
    known = [field.name for field in fields(Priors)]
    for name in priors or {}:
        if name not in known:
            raise InputError(f"There is no prior called {name!r}. {suggestion(name, known)}")
    return Priors(**(priors or {}))


def numeric(value: Any, what: str) -> Array:
    """Return an option as an array of finite floats."""
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be given as finite numbers, not {value!r}.")
    return values


def by_name(value: Any, names: Sequence[Hashable], default: Array, what: str) -> Array:
    """Spread one number, a sequence or a mapping over named things."""
    if value is None:
        return default
    if isinstance(value, Mapping | pd.Series):
        result = default.copy()
        for name, entry in value.items():
            if name not in names:
                raise InputError(f"{what} names the unknown {name!r}. {suggestion(name, names)}")
            result[names.index(name)] = numeric(entry, what)
        return result
    values = numeric(value, what)
    if values.shape not in ((), default.shape):
        raise InputError(f"{what} needs one value, or one for each of {listing(names)}.")
    return np.broadcast_to(values, default.shape).copy()
