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

TEST_RATES = ("sensitivity", "specificity")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors that a model's `sample()` and `fit(regularize=True)` use.

    A prior that is None is scaled to the data. A model warns of any prior that it has no use for.

    Values by feature may be one number, a sequence in the order of the columns, or a mapping by
    name. They are in the columns' own units, or for `UnitErrors` in log units.

    Every prior but `covariance_rows` may instead be a PyMC distribution, made with `.dist()`. For
    `epsilon`, `mean` and `covariance`, the distribution is the prior of that parameter. So is a
    distribution of vectors for `proportions` or `items`. In the other cases, the number that you
    would have given becomes an unknown parameter with that prior.

    Parameters
    ----------
    epsilon : (a, b), default (1, 4)
        The Beta prior of each error rate. For a full noise matrix, `a` is split evenly over a
        label's wrong classes.
    mean : values by feature, optional
        Centre of the normal prior of each class mean. By default it is the column's mean.
    mean_scale : values by feature, optional
        Standard deviation of that prior. By default it is 2.5 times the column's.
    covariance : variances by feature, or a matrix, optional
        Prior mean of each covariance, whose prior is an inverse Wishart. By default it is the
        variances within the given labels. For a covariance of each class, the default is the shared
        covariance.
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
        Degrees of freedom of `density="student"`, held fixed. `density="skew_t"` estimates its own,
        so it takes only a distribution here. That should keep them under 200.
    sensitivity, specificity : (a, b) or distribution, or a mapping of those by annotator, optional
        For `Annotators` with two classes. Sensitivity is the probability of a right vote on a
        positive item, and specificity that on a negative item. Two numbers stand for a Beta prior.
        If either prior is given, the annotators are not pooled, and any rate that is left out has a
        uniform prior.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> priors = bl.Priors(epsilon=(2000, 8000))  # a firm belief that 20% of labels are wrong
    >>> fit = bl.UncertainLabels(rows, "label", priors=priors).fit(regularize=True)
    >>> round(float(fit.params["epsilon"]), 1)  # it outweighs these rows, which have 10%
    0.2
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
    sensitivity: Any = None
    specificity: Any = None

    def __post_init__(self) -> None:
        """Validate what can be judged without a table. Values by feature are checked later."""
        if isinstance(self.epsilon, pd.Series):  # a file would hold it as a mapping
            object.__setattr__(self, "epsilon", tuple(self.epsilon))

        for name in PRIOR_NAMES:
            value = getattr(self, name)
            if name in TEST_RATES:
                check_rate_priors(name, value)
            elif is_distribution(value):
                check_distribution(name, value)

        for name in ("proportions", "items", "coefficient_scale", "tail_df"):
            check_positive(self, name, shape=(), wanted="a positive number")
        check_positive(self, "epsilon", shape=(2,), wanted="two positive numbers (a, b)")

        rows = self.covariance_rows
        if rows is not None and not (isinstance(rows, int | np.integer) and rows >= 1):
            raise InputError(f"The prior covariance_rows={rows!r} must be a whole number above 0.")


PRIOR_NAMES = tuple(field.name for field in fields(Priors))


def entries_of(given: Any) -> list[Any]:
    """List the entries of a prior that is given by name, or else the one prior for all."""
    if isinstance(given, Mapping | pd.Series):
        return [entry for _, entry in given.items()]
    return [given]


def check_rate_priors(name: str, given: Any) -> None:
    """Refuse a prior of `sensitivity` or `specificity` unless it is a Beta or a distribution."""
    if given is None:
        return
    entries = entries_of(given)
    if not entries:
        raise InputError(f"The prior {name} names no annotator. Name one, or drop it.")

    for entry in entries:
        if is_distribution(entry):
            check_distribution(name, entry)
            continue
        values = numeric(entry, f"The prior {name}")
        if values.shape != (2,) or not (values > 0).all():
            raise InputError(
                f"The prior {name} must be a Beta's two positive numbers (a, b) or a PyMC "
                f"distribution, or a dict of those by annotator, and not {entry!r}."
            )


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

    for name in priors:
        if name not in PRIOR_NAMES:
            raise InputError(f"There is no prior called {name!r}. {suggestion(name, PRIOR_NAMES)}")
    return Priors(**priors)


def is_default(priors: Priors, name: str) -> bool:
    """Tell whether a prior is as it would be if the user had not set it."""
    value = getattr(priors, name)
    default = getattr(Priors, name)
    if default is None or is_distribution(value):
        return value is default
    return np.array_equal(value, default)


def describes_tests(priors: Priors) -> bool:
    """Tell whether the user gave a prior of any sensitivity or specificity."""
    return any(getattr(priors, name) is not None for name in TEST_RATES)


def normal_prior_names(priors: Priors) -> set[str]:
    """Name the priors that a density with means and covariances reads.

    A distribution replaces the usual prior whole, together with the number that gives its width.
    """
    names = {"mean", "covariance"}
    if not is_distribution(priors.mean):
        names.add("mean_scale")
    if not is_distribution(priors.covariance):
        names.add("covariance_rows")
    return names


def distributions(priors: Priors) -> dict[str, Any]:
    """Return the priors that are PyMC distributions, or have one for some annotator, by name."""
    found = {}
    for name in PRIOR_NAMES:
        value = getattr(priors, name)
        entries = entries_of(value) if name in TEST_RATES else [value]
        if any(map(is_distribution, entries)):
            found[name] = value
    return found


def number(priors: Priors, name: str) -> Any:
    """Return a prior's numbers. For a distribution these are the defaults, which start a fit."""
    value = getattr(priors, name)
    default = getattr(Priors, name)
    return default if is_distribution(value) else value


def without_distributions(priors: Priors) -> Priors:
    """Replace each prior that is a distribution by its default numbers.

    A distribution for `tail_df` stays, because unknown tails are a part of the likelihood.
    """
    defaults = {name: getattr(Priors, name) for name in distributions(priors) if name != "tail_df"}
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
        check_names(value, names, what)
        values = default.copy()
        for name, entry in value.items():
            values[names.index(name)] = numeric(entry, what)
        return values

    values = numeric(value, what)
    if values.shape not in ((), default.shape):
        raise InputError(f"{what} needs one value, or one for each of {listing(names)}.")
    return np.broadcast_to(values, default.shape).copy()


def check_names(value: Mapping[Any, Any] | pd.Series, names: Sequence[Hashable], what: str) -> None:
    """Refuse an option by name that has a name twice, or one that is not among `names`."""
    given = [name for name, _ in value.items()]
    for name in given:
        if name not in names:
            raise InputError(f"{what} names the unknown {name!r}. {suggestion(name, names)}")
        if given.count(name) > 1:
            raise InputError(f"{what} names {name!r} twice. Keep one entry.")
