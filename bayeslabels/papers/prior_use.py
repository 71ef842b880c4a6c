"""Tell the user of any prior that will have no effect.

That happens in two ways. The model may lack the parameter, as a Gaussian lacks `tail_df`. Or the
fit may be one of maximum likelihood, which reads no prior.

Both are warnings, so that a program which gives one set of priors to several models still runs.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from bayeslabels.errors import InputError, listing, warn
from bayeslabels.inference.definition import Definition
from bayeslabels.priors import PRIOR_NAMES, TEST_RATES, Priors, as_priors, is_default

WHERE_USED = {
    "epsilon": "the error rates that UncertainLabels or UnitErrors estimates",
    "mean": "numeric features under a Gaussian, Student, skew-t or Poisson density",
    "mean_scale": "the normal prior of class means, which a distribution for mean replaces",
    "covariance": "numeric features under a Gaussian, Student or skew-t density",
    "covariance_rows": "the Wishart prior of a covariance, which a distribution for it replaces",
    "proportions": (
        "proportions that are estimated, of two or more classes or components, without covariates "
        "or groups. In UncertainLabels they need direction='label_given_true' and a density"
    ),
    "items": "categorical features that have probabilities by class, as in LatentClasses",
    "coefficient_scale": "the slopes of density='logistic', likelihood='probit' or covariates",
    "tail_df": "density='student', or as a distribution for density='skew_t'",
}
"""What each prior is for, in words that follow "It is for"."""


def given_names(priors: Any) -> list[str]:
    """Name the priors that a `priors=` argument sets.

    A mapping sets all its keys, and a `Priors` those fields that differ from their defaults.
    """
    if isinstance(priors, Mapping):
        return [name for name, value in priors.items() if value is not None]
    return [name for name in PRIOR_NAMES if not is_default(as_priors(priors), name)]


def turn_down_unused(definition: Definition, given: Collection[str]) -> None:
    """Warn of each given prior whose parameter the model lacks, or refuse it if it is of a test."""
    usable = definition.usable_priors
    takes = f"This model takes {listing(sorted(usable))}." if usable else "This model takes none."
    for name in given:
        if name in usable:
            continue
        if name in TEST_RATES:
            raise InputError(f"The prior {name} is for Annotators. Drop it. {takes}")
        warn(f"The prior {name} is not used, so drop it. It is for {WHERE_USED[name]}. {takes}")


def warn_of_maximum_likelihood(definition: Definition, given: Collection[str]) -> None:
    """Warn that a fit without `regularize` leaves out the given priors."""
    # Student's degrees of freedom are a part of the likelihood, and so count in any fit.
    left_out = [name for name in given if name in definition.usable_priors - {"tail_df"}]
    if left_out:
        warn(
            f"fit() maximises the likelihood, and does not use the priors {listing(left_out)}. "
            "Use fit(regularize=True) or sample()."
        )


def priors_in_use(definition: Definition) -> Priors:
    """Give a model's filled-in priors, with the defaults for those that it has no use for."""
    unused = set(PRIOR_NAMES) - definition.usable_priors
    return replace(definition.priors, **{name: getattr(Priors, name) for name in unused})
