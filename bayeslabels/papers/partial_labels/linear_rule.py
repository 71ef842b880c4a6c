"""Linear allocation rules for normal classes, after McLachlan & Ganesalingam.

`LinearRule` is the rule that a `PartialLabels` result gives, with its exact error rate.
`updating_gain` needs no data: it says from theory how much unlabelled rows will improve the rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, check_count, check_fraction, listing
from bayeslabels.priors import by_name, numeric

INTEGRATION_LIMIT = 12  # standard deviations, beyond which a normal density adds nothing
INTEGRATION_POINTS = 2401  # which makes steps of 0.01


def read_prior(prior: Any, classes: pd.Index, default: Array) -> Array:
    """Read a user's class probabilities. With two classes, one number stands for the first's.

    None gives the `default`. A class that a mapping leaves out gets 0.
    """
    if isinstance(prior, float) and len(classes) == 2:
        prior = [prior, 1 - prior]

    if_absent = default if prior is None else np.zeros_like(default)
    probabilities = by_name(prior, list(classes), if_absent, "prior")
    if (probabilities < 0).any() or abs(probabilities.sum() - 1) > 1e-6:
        raise InputError(f"prior needs a probability for each of {listing(classes)}, summing to 1.")
    return probabilities


@dataclass(frozen=True)
class LinearRule:
    """A linear classification rule, as the `rule` of a `PartialLabels` result gives it.

    It puts a row x in the class with the largest `intercepts + coefficients @ x`. The entries of
    the first class are zero. With two classes, those of the second are McLachlan & Ganesalingam's
    `a` and `b - C`, where `C` is the cut-off `log(prior[0] / prior[1])`.

    Attributes
    ----------
    coefficients : DataFrame
        The slopes, with a row for each class and a column for each feature.
    intercepts : Series
        The intercept of each class.
    prior : Series
        The class probabilities that the intercepts allow for.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(200, 2000, features=1, distance=3)
    >>> rule = bl.PartialLabels(rows, "label").fit().rule()
    >>> (rule.intercepts + rule.coefficients @ [-2.0]).idxmax()
    'b'
    """

    coefficients: pd.DataFrame
    intercepts: pd.Series
    prior: pd.Series

    def error_rate(self, means: Any, covariance: Any, proportions: Any = None) -> float:
        """Give the rule's exact error in a population of normal classes.

        Parameters
        ----------
        means : (class, feature) array
            The classes' true means.
        covariance : (feature, feature) array
            The true covariance, which all classes share.
        proportions : sequence or mapping by class, optional
            The classes' proportions in the population. By default the rule's own `prior`.

        Returns
        -------
        float
            The probability that the rule allocates a new row to the wrong class.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(200, 2000, features=1, distance=3)
        >>> rule = bl.PartialLabels(rows, "label").fit().rule()
        >>> round(rule.error_rate(means=[[1.5], [-1.5]], covariance=[[1.0]]), 2)
        0.07
        """
        shape = self.coefficients.shape
        n_features = shape[1]
        means = numeric(means, "means")
        covariance = numeric(covariance, "covariance")
        if means.shape != shape or covariance.shape != (n_features, n_features):
            raise InputError(f"means must have shape {shape}, and covariance be square.")
        proportions = read_prior(proportions, self.prior.index, self.prior.to_numpy())

        error = 0.0
        for index, proportion in enumerate(proportions):
            error += proportion * self._class_error_rate(index, means[index], covariance)
        return float(error)

    def _class_error_rate(self, index: int, mean: Array, covariance: Array) -> float:
        """Return the probability that a normal row of the class `index` is allocated to another.

        It is allocated rightly if its class's score leads every other's. Those leads are normal.
        """
        from scipy.special import ndtr
        from scipy.stats import multivariate_normal

        coefficients = self.coefficients.to_numpy()
        intercepts = self.intercepts.to_numpy()
        lead_coefficients = np.delete(coefficients[index] - coefficients, index, axis=0)
        lead_means = lead_coefficients @ mean + np.delete(intercepts[index] - intercepts, index)
        lead_covariance = lead_coefficients @ covariance @ lead_coefficients.T

        if len(lead_means) == 1:
            return ndtr(-lead_means[0] / math.sqrt(lead_covariance[0, 0]))
        leads = multivariate_normal(cov=lead_covariance, allow_singular=True, seed=0)
        return 1 - leads.cdf(lead_means)


def updating_gain(
    distance: float, proportion: float, features: int, labelled: float, unlabelled: Any
) -> pd.DataFrame:
    """Estimate how much unlabelled rows would improve a linear classifier of two classes.

    It needs no data, since it rests on McLachlan & Ganesalingam's asymptotic theory. The real gain
    is smaller if there are few rows for each feature and the classes overlap. As in Section 6 of
    their paper, the labelled rows are taken to be a sample of the population too.

    Parameters
    ----------
    distance : float
        Mahalanobis distance between the classes.
    proportion : float
        The first class's proportion of the population.
    features : int
        The number of features.
    labelled : int
        The number of labelled rows.
    unlabelled : int or list of int
        The number of unlabelled rows to add, or several such numbers.

    Returns
    -------
    DataFrame
        A row for each number of unlabelled rows. `error` is the classifier's expected error, and
        `error_if_labelled` is what that would be if the rows had labels. `efficiency` is the gain
        from the rows, as a fraction of the gain if they had labels: the paper's equation (4.1).

    Examples
    --------
    >>> import bayeslabels as bl
    >>> gain = bl.updating_gain(2, 0.5, features=1, labelled=20, unlabelled=[50, 200])
    >>> gain["efficiency"].round(2).to_dict()
    {50: 0.28, 200: 0.55}
    """
    check_fraction("proportion", proportion)
    counts = np.atleast_1d(numeric(unlabelled, "unlabelled"))
    if not (distance > 0 and labelled > 0 and (counts > 0).all()):
        raise InputError("distance, labelled and unlabelled must all be above zero.")
    n_features = check_count("features", features)

    def excess(n_labelled: float, n_unlabelled: float) -> float:
        return excess_error(distance, proportion, n_features, n_labelled, n_unlabelled)

    before = excess(labelled, 0)
    if_unlabelled = np.array([excess(labelled, count) for count in counts])
    if_labelled = np.array([excess(labelled + count, 0) for count in counts])
    efficiency = np.divide(
        before - if_unlabelled,
        before - if_labelled,
        out=np.ones(len(counts)),
        where=before > if_labelled,
    )

    optimal = optimal_error(distance, proportion)
    return pd.DataFrame(
        {
            "error": optimal + if_unlabelled,
            "error_if_labelled": optimal + if_labelled,
            "efficiency": efficiency,
        },
        index=pd.Index(counts.astype(int), name="unlabelled"),
    )


# The theory below is in canonical form. The covariance is the identity, and the two classes' means
# are at +distance/2 and -distance/2 on the first axis. A rule then has three kinds of parameter:
# its intercept, its slope along that axis, and its slope along any one of the other axes.


def optimal_boundary(distance: float, proportion: float) -> float:
    """Return the point on the first axis at which the two classes are equally probable."""
    return -math.log(proportion / (1 - proportion)) / distance


def optimal_error(distance: float, proportion: float) -> float:
    """Return the error rate of the rule that knows the parameters of two normal classes."""
    boundary = optimal_boundary(distance, proportion)
    first_error = math.erfc((distance / 2 - boundary) / math.sqrt(2)) / 2
    second_error = math.erfc((distance / 2 + boundary) / math.sqrt(2)) / 2
    return proportion * first_error + (1 - proportion) * second_error


def excess_error(
    distance: float, proportion: float, n_features: int, n_labelled: float, n_unlabelled: float
) -> float:
    """Return the expected error above the optimal rule's, to first order, for two normal classes.

    An unlabelled row carries a labelled one's information about the rule (Efron 1975), less what
    the label would add, which is the information of logistic regression (O'Neill 1978).
    """
    per_labelled = labelled_information(distance, proportion)
    per_unlabelled = per_labelled - logistic_information(distance, proportion)
    covariance = np.linalg.inv(n_labelled * per_labelled + n_unlabelled * per_unlabelled)

    # The variance of the rule's score at the boundary: from a shift of it, and from tilts.
    boundary = optimal_boundary(distance, proportion)
    from_shift = covariance[0, 0] + 2 * boundary * covariance[0, 1] + boundary**2 * covariance[1, 1]
    from_tilts = (n_features - 1) * covariance[2, 2]

    density = proportion * math.exp(-((boundary - distance / 2) ** 2) / 2) / math.sqrt(2 * math.pi)
    return float(density / (2 * distance) * (from_shift + from_tilts))


def labelled_information(distance: float, proportion: float) -> Array:
    """Return the 3 by 3 information about the rule in one labelled row (Efron 1975)."""
    other_proportion = 1 - proportion
    label_variance = proportion * other_proportion
    cross = -distance * (other_proportion - proportion) / 2

    scaled_covariance = np.array(
        [
            [1 + distance**2 / 4, cross, 0],
            [cross, 1 + 2 * distance**2 * label_variance, 0],
            [0, 0, 1 + distance**2 * label_variance],
        ]
    )
    return np.linalg.inv(scaled_covariance / label_variance)


def logistic_information(distance: float, proportion: float) -> Array:
    """Return the 3 by 3 information about the rule in one row's label, given its features.

    The entries are Efron's A0, A1 and A2: the moments of x, weighted by the label's variance at x.
    """
    other_proportion = 1 - proportion
    x, step = np.linspace(-INTEGRATION_LIMIT, INTEGRATION_LIMIT, INTEGRATION_POINTS, retstep=True)

    log_denominator = np.logaddexp(
        math.log(proportion) + distance * x / 2, math.log(other_proportion) - distance * x / 2
    )
    integrand = np.exp(-(distance**2) / 8 - x**2 / 2 - log_denominator) / math.sqrt(2 * math.pi)
    weights = step * proportion * other_proportion * integrand

    a0, a1, a2 = (weights @ x**power for power in range(3))
    return np.array([[a0, a1, 0], [a1, a2, 0], [0, 0, a0]])
