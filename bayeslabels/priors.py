"""The priors that a user can set, and helpers that read them.

`Priors` only holds and validates what the user gave. A default that depends on the data, such as
the prior mean of a class, is worked out by the factor that uses it. Priors that are PyMC
distributions are handled in `bayeslabels.distributions`.
"""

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
    epsilon : (a, b), default (1, 4)
        Beta prior of each error rate. A full matrix splits `a` evenly over a label's wrong classes.
    mean : values by feature, optional
        Centre of the normal prior of each class mean. By default it is the column's mean.
    mean_scale : values by feature, optional
        Standard deviation of that prior. By default it is 2.5 times the column's.
    covariance : variances by feature, or a matrix, optional
        Prior mean of each covariance (inverse Wishart). By default it is the variances within
        labels, or for per-class covariances the shared one.
    covariance_rows : int, optional
        How many rows the prior of the covariance is worth. The default grows with the square of
        the number of features, divided by the number of rows.
    proportions : float, default 1
        Dirichlet concentration of the class proportions.
    items : float, default 1
        Dirichlet concentration of the level probabilities of each categorical feature.
    coefficient_scale : float, default 1
        Standard deviation of the normal prior of a logistic or probit slope, per standard
        deviation of its column.
    tail_df : float, default 4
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
        """Validate what can be judged without a table. Values by feature are checked later."""
        for name, distribution in distributions(self).items():
            check_distribution(name, distribution)

        for name in ("proportions", "items", "coefficient_scale", "tail_df"):
            check_positive(self, name, shape=(), wanted="a positive number")
        check_positive(self, "epsilon", shape=(2,), wanted="two positive numbers (a, b)")

        rows = self.covariance_rows
        if rows is not None and not (isinstance(rows, int | np.integer) and rows >= 1):
            raise InputError(f"The prior covariance_rows={rows!r} must be a whole number above 0.")


def check_positive(priors: Priors, name: str, shape: tuple[int, ...], wanted: str) -> None:
    """Refuse a prior whose numbers are not positive, or have the wrong shape."""
    values = numeric(number(priors, name), f"The prior {name}")
    if values.shape != shape or not (values > 0).all():
        raise InputError(f"The prior {name}={getattr(priors, name)!r} must be {wanted}.")


def as_priors(priors: Priors | Mapping[str, Any] | None) -> Priors:
    """Turn a `priors=` argument into `Priors`. It may also be a mapping of its fields, or None."""
    if isinstance(priors, Priors):
        return priors
    if priors is None:
        return Priors()
    if not isinstance(priors, Mapping):
        raise InputError("priors must be a bl.Priors or a dict, such as {'epsilon': (1, 19)}.")

    known = [field.name for field in fields(Priors)]
    for name in priors:
        if name not in known:
            raise InputError(f"There is no prior called {name!r}. {suggestion(name, known)}")
    return Priors(**priors)


def distributions(priors: Priors) -> dict[str, Any]:
    """Return the priors that are PyMC distributions, by name."""
    values = {field.name: getattr(priors, field.name) for field in fields(priors)}
    return {name: value for name, value in values.items() if is_distribution(value)}


def number(priors: Priors, name: str) -> Any:
    """Return a prior's numbers. For a distribution these are the defaults, which start a fit."""
    value = getattr(priors, name)
    default = getattr(Priors, name)
    return default if is_distribution(value) else value


def without_distributions(priors: Priors) -> Priors:
    """Replace each prior that is a distribution by its default numbers.

    A distribution for `tail_df` stays, because unknown tails are a part of the likelihood.
    """
    defaults = {name: number(priors, name) for name in distributions(priors) if name != "tail_df"}
    return replace(priors, **defaults) if defaults else priors


def numeric(value: Any, what: str) -> Array:
    """Return an option as an array of finite floats. `what` names it in the error message."""
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        values = np.array(np.nan)  # refused below
    if not np.isfinite(values).all():
        raise InputError(f"{what} must be given as finite numbers, not {value!r}.")
    return values


def by_name(value: Any, names: Sequence[Hashable], default: Array, what: str) -> Array:
    """Turn an option into an array with an entry for each of some features or classes.

    Parameters
    ----------
    value : None, number, sequence or mapping
        One number for all, a sequence in the order of `names`, or a mapping for some of them.
    names : sequence
        The features or classes.
    default : array
        The entries that `value` does not set.
    what : str
        The option's name, as it should begin an error message.
    """
    if value is None:
        return default

    if isinstance(value, Mapping | pd.Series):
        values = default.copy()
        for name, entry in value.items():
            if name not in names:
                raise InputError(f"{what} names the unknown {name!r}. {suggestion(name, names)}")
            values[names.index(name)] = numeric(entry, what)
        return values

    values = numeric(value, what)
    if values.shape not in ((), default.shape):
        raise InputError(f"{what} needs one value, or one for each of {listing(names)}.")
    return np.broadcast_to(values, default.shape).copy()
