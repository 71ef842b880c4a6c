"""Linear allocation rules: their exact error, and what unlabelled rows will do for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, check_count, check_share, listing
from bayeslabels.priors import by_name, numeric


def read_prior(prior: Any, classes: pd.Index, default: Array) -> Array:
    """Read class probabilities. For two classes one number stands for the first's."""
    if isinstance(prior, float) and len(classes) == 2:
        prior = [prior, 1 - prior]
    values = by_name(prior, list(classes), default if prior is None else 0 * default, "prior")
    if (values < 0).any() or abs(values.sum() - 1) > 1e-6:
        raise InputError(f"prior needs a probability for each of {listing(classes)}, summing to 1.")
    return values


@dataclass(frozen=True)
class LinearRule:
    """Allocate x to the class with the largest `intercepts + coefficients @ x`.

    The first class's entries are zero. So with two classes the second's are McLachlan &
    Ganesalingam's a and b - C, where C is the cut-off log(prior[0] / prior[1]).

    Attributes
    ----------
    coefficients : DataFrame (class, feature)
    intercepts, prior : Series by class
    """

    coefficients: pd.DataFrame
    intercepts: pd.Series
    prior: pd.Series

    def error_rate(self, means: Any, covariance: Any, proportions: Any = None) -> float:
        """Give the exact error rate if the classes are normal with these parameters.

        Parameters
        ----------
        means : (class, feature) array
        covariance : (feature, feature) array
        proportions : sequence or mapping by class, optional
            The classes' shares of the population. By default the rule's own `prior`.
        """
        from scipy.special import ndtr
        from scipy.stats import multivariate_normal

        slopes, intercepts = self.coefficients.to_numpy(), self.intercepts.to_numpy()
        means, covariance = numeric(means, "means"), numeric(covariance, "covariance")
        if means.shape != slopes.shape or covariance.shape != (slopes.shape[1],) * 2:
            raise InputError(f"means must have shape {slopes.shape}, and covariance be square.")
        error = 0.0
        for j, share in enumerate(read_prior(proportions, self.prior.index, self.prior.to_numpy())):
            leads = np.delete(slopes[j] - slopes, j, axis=0)
            centre = leads @ means[j] + np.delete(intercepts[j] - intercepts, j)
            spread = leads @ covariance @ leads.T
            if len(centre) == 1:
                error += share * ndtr(-centre[0] / math.sqrt(spread[0, 0]))
            else:
                right = multivariate_normal(cov=spread, allow_singular=True, seed=0).cdf(centre)
                error += share * (1 - right)
        return float(error)


def excess_error(
    distance: float, proportion: float, features: int, labelled: float, unlabelled: float
) -> float:
    """Give the expected error above the optimal rule's, to first order, for two normal classes.

    An unlabelled row carries a labelled one's information about the rule (Efron 1975), less what
    the label would add, which is the information of logistic regression (O'Neill 1978).
    """
    first, second = proportion, 1 - proportion
    both, cut = first * second, -math.log(first / second) / distance
    cross = -distance * (second - first) / 2
    variance = np.diag([1 + distance**2 / 4, 1 + 2 * distance**2 * both, 1 + distance**2 * both])
    variance[0, 1] = variance[1, 0] = cross
    known = np.linalg.inv(variance / both)

    x, step = np.linspace(-12, 12, 2401, retstep=True)
    mixed = np.logaddexp(math.log(first) + distance * x / 2, math.log(second) - distance * x / 2)
    mass = step * both * np.exp(-(distance**2) / 8 - x**2 / 2 - mixed) / math.sqrt(2 * math.pi)
    a0, a1, a2 = (mass @ x**power for power in range(3))
    label = np.array([[a0, a1, 0], [a1, a2, 0], [0, 0, a0]])

    spread = np.linalg.inv(labelled * known + unlabelled * (known - label))
    at_cut = spread[0, 0] + 2 * cut * spread[0, 1] + cut**2 * spread[1, 1]
    density = first * math.exp(-((cut - distance / 2) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(density / (2 * distance) * (at_cut + (features - 1) * spread[2, 2]))


def updating_gain(
    distance: float, proportion: float, features: int, labelled: float, unlabelled: Any
) -> pd.DataFrame:
    """Say what unlabelled rows will do for a two-class linear rule, from asymptotic theory.

    With few rows for each feature and classes that overlap, the real gain is smaller. As in the
    paper's Section 6, the theory takes the labelled rows as a sample of the population too.

    Parameters
    ----------
    distance : float
        Mahalanobis distance between the classes.
    proportion : float
        The first class's share of the population.
    features, labelled : int
    unlabelled : int or list of int

    Returns
    -------
    DataFrame by number of unlabelled rows
        The expected `error`, the `error_if_labelled`, and the `efficiency`: McLachlan &
        Ganesalingam's (4.1), the gain as a share of what labelling those rows would give.

    Examples
    --------
    >>> updating_gain(2, 0.5, 1, 20, [50, 200])["efficiency"].round(2).tolist()
    [0.28, 0.55]
    """
    check_share("proportion", proportion)
    counts = np.atleast_1d(numeric(unlabelled, "unlabelled"))
    if not (distance > 0 and labelled > 0 and (counts > 0).all()):
        raise InputError("distance, labelled and unlabelled must all be above zero.")
    design = (distance, proportion, check_count("features", features))
    cut = math.log(proportion / (1 - proportion)) / distance
    tails = (math.erfc((distance / 2 + side * cut) / math.sqrt(2)) / 2 for side in (1, -1))
    optimal = np.dot([proportion, 1 - proportion], list(tails))
    now = excess_error(*design, labelled, 0)
    mixed = np.array([excess_error(*design, labelled, count) for count in counts])
    known = np.array([excess_error(*design, labelled + count, 0) for count in counts])
    efficiency = np.divide(now - mixed, now - known, out=np.ones(len(counts)), where=now > known)
    return pd.DataFrame(
        {"error": optimal + mixed, "error_if_labelled": optimal + known, "efficiency": efficiency},
        pd.Index(counts.astype(int), name="unlabelled"),
    )
