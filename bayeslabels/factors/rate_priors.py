"""The priors that a user states for diagnostic tests (Joseph, Gyorkos & Coupal 1995).

    sensitivity[a] = P(test a is positive | the item is positive)  ~  Beta, or any distribution
    specificity[a] = P(test a is negative | the item is negative)  ~  the same

All the rates are independent. They replace the prior that pools the annotators.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.distributions import add_variable, is_distribution, scalar_density
from bayeslabels.lazy import pm, pt
from bayeslabels.priors import TEST_RATES, Priors, check_names

UNIFORM = (1.0, 1.0)  # the Beta prior of a rate that the user leaves out
COMPARED_RATES = np.linspace(0.01, 0.99, 50)  # where two priors' densities must agree to be alike


class RatePriors:
    """A prior for each test's sensitivity and specificity.

    Parameters
    ----------
    priors : Priors
    names : Index
        The tests, which are the model's annotators.
    positive : int
        The index of the positive class, of two.

    Attributes
    ----------
    by_test : dict of list
        For each of the two rates, each test's prior: a Beta's (a, b), or a PyMC distribution.
    """

    def __init__(self, priors: Priors, names: pd.Index, positive: int) -> None:
        self.priors = priors
        self.positive = positive
        self.by_test = {rate: by_test(rate, getattr(priors, rate), names) for rate in TEST_RATES}

    def add_confusion(self) -> Any:
        """Add both rates to the open model, and return the (test, class, vote) probabilities."""
        sensitivity = self.add_rate("sensitivity")
        specificity = self.add_rate("specificity")
        if_negative = pt.stack([specificity, 1 - specificity], axis=-1)
        if_positive = pt.stack([1 - sensitivity, sensitivity], axis=-1)
        negative_first = pt.stack([if_negative, if_positive], axis=-2)
        return negative_first if self.positive == 1 else negative_first[:, ::-1, ::-1]

    def add_rate(self, rate: str) -> Any:
        """Add one of the rates to the open model, by test."""
        log_odds = pm.distributions.transforms.logodds
        for_all = getattr(self.priors, rate)
        if is_distribution(for_all):
            return add_variable(rate, for_all, ("annotator",), log_odds)

        priors = self.by_test[rate]
        if not self.has_variable_per_test(rate):
            a, b = np.array(priors, float).T
            return pm.Beta(rate, a, b, dims="annotator")

        variables = [
            add_variable(f"{rate}_{test}", as_distribution(prior), (), log_odds)
            for test, prior in enumerate(priors)
        ]
        return pm.Deterministic(rate, pt.stack(variables), dims="annotator")

    def has_variable_per_test(self, rate: str) -> bool:
        """Tell whether the tests' priors may be of unlike families, which no one variable holds."""
        is_one_for_all = is_distribution(getattr(self.priors, rate))
        return not is_one_for_all and any(map(is_distribution, self.by_test[rate]))

    def free_values(self, rates: Params) -> Params:
        """Give the variables that `add_rate` added, for (draw, test) values of both rates."""
        values = dict(rates)
        for rate in filter(self.has_variable_per_test, TEST_RATES):
            values |= {f"{rate}_{test}": draws for test, draws in enumerate(rates[rate].T)}
        return values

    @property
    def concentrations(self) -> Array:
        """The Betas' numbers, as (test, class, vote). A distribution counts as uniform here."""
        sensitivity, specificity = (
            np.array([UNIFORM if is_distribution(prior) else tuple(prior) for prior in priors])
            for priors in self.by_test.values()
        )
        negative_first = np.stack([specificity, sensitivity[:, ::-1]], axis=1)
        matrices = negative_first if self.positive == 1 else negative_first[:, ::-1, ::-1]
        return np.ascontiguousarray(matrices, float)

    @property
    def are_symmetric(self) -> bool:
        """Whether the priors stay as they are when the two classes change names.

        That turns each sensitivity into one minus the specificity.
        """
        for sensitivity, specificity in zip(*self.by_test.values(), strict=True):
            as_named = density_of(sensitivity, COMPARED_RATES)
            renamed = density_of(specificity, 1 - COMPARED_RATES)
            if as_named is None or renamed is None or not np.allclose(as_named, renamed):
                return False
        return True


def by_test(rate: str, given: Any, names: pd.Index) -> list[Any]:
    """List each test's prior of a rate, from one prior for all or from a mapping by name."""
    if not isinstance(given, Mapping | pd.Series):
        return [UNIFORM if given is None else given] * len(names)
    check_names(given, list(names), f"The prior {rate}")
    named = dict(given.items())
    return [named.get(name, UNIFORM) for name in names]


def as_distribution(prior: Any) -> Any:
    """Turn a Beta's two numbers into a PyMC distribution, and leave a distribution as it is."""
    return prior if is_distribution(prior) else pm.Beta.dist(*map(float, prior))


def density_of(prior: Any, rates: Array) -> Array | None:
    """Give a prior's density at some rates, or None if it is not a distribution of one number."""
    if is_distribution(prior):
        return scalar_density(prior, rates)
    from scipy.stats import beta  # slow to import

    return beta(*prior).pdf(rates)
