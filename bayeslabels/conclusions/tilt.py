"""Let the true class depend on variables that the model did not see.

Classes that are imputed without a look at a variable are unrelated to it, but for what the labels
carry over. Every association with it would come out too weak. So the model's probabilities a, from
before it saw a row's label or votes, are tilted by those variables:

    P(class k | row, variables)  is proportional to  a[row, k] exp(terms[row, k] . theta)

The same factor then applies to the probabilities p from after the label. The labels teach theta,
since a row's likelihood is sum(p exp(terms . theta)) / sum(a exp(terms . theta)). This is the
three-step correction of latent class analysis (Vermunt 2010). It assumes that, given a row's true
class and its features, the variables say nothing of whether its label is wrong.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from bayeslabels.arrays import Array
from bayeslabels.conclusions.cases import Cases, indicators, normalised
from bayeslabels.data.limits import check_limit

PRIOR_SD = 2.0  # of each theta, in log odds: wide, yet it holds a group whose labels all agree
PREDICTION_SCALE = 2.5  # widens that prior, as a good classifier's log odds may well be 5 or more
MAX_TERMS = 3_000  # their information is a dense matrix
MAX_LOG_FACTOR = 50.0  # keeps a factor, and a row's sum of them, finite and above zero
GRADIENT_TOLERANCE = 0.05  # about how near theta comes to its mode, in standard errors
MAX_RESCALINGS = 30  # a class's total is by then as near as its sure rows let it come
TOTAL_TOLERANCE = 1e-5  # of a class's total, as a fraction of all individuals
MAX_EXCESS_AGREEMENT = 2.0  # in standard errors, of predictions that are not made from the labels


@dataclass(frozen=True)
class Tilt:
    """A tilt of some cases, by a sparse matrix of `terms` with a line for each row and class."""

    cases: Cases
    terms: sparse.csr_array

    def __post_init__(self) -> None:
        what = "pairs of a class and a group or term"
        check_limit(self.terms.shape[1], MAX_TERMS, what, "Use fewer groups or terms.")

    def apply(self, probabilities: Array, rng: np.random.Generator | None = None) -> Array:
        """Tilt (row, class) probabilities by theta's mode, or with `rng` by a draw of theta.

        Each class keeps its total, which the model has estimated already.
        """
        theta = self.mode(probabilities, *self.approximation)
        if rng is not None:
            _, root = self.approximation
            theta = theta + root @ rng.normal(size=len(theta))
        tilted = normalised(probabilities * self.factors(theta))
        return with_totals_of(tilted, probabilities, self.cases.weights)

    @cached_property
    def before_evidence(self) -> Array:
        """The probabilities a."""
        return self.cases.before_evidence()

    @cached_property
    def approximation(self) -> tuple[Array, Array]:
        """Theta's mode under the mean probabilities, and a square root of its covariance."""
        probabilities = self.cases.probabilities
        start = np.zeros(self.terms.shape[1])
        theta = self.mode(probabilities, start, self.covariance_root(start))
        return theta, self.covariance_root(theta)

    def factors(self, theta: Array) -> Array:
        """Return the (row, class) factors on the probabilities."""
        logs = (self.terms @ theta).reshape(-1, self.cases.n_classes)
        return np.exp(logs.clip(-MAX_LOG_FACTOR, MAX_LOG_FACTOR))

    def mode(self, after: Array, start: Array, root: Array) -> Array:
        """Find theta's mode given the probabilities p, in steps that `root` makes of one scale."""
        weights = self.cases.evidence_weights
        before = with_totals_of(self.before_evidence, after, weights)

        def loss(position: Array) -> tuple[float, Array]:
            theta = start + root @ position
            log_likelihoods, slopes = likelihood(before, after, self.factors(theta))
            log_posterior = weights @ log_likelihoods - theta @ theta / (2 * PRIOR_SD**2)
            gradient = (weights[:, None] * slopes).ravel() @ self.terms - theta / PRIOR_SD**2
            return -log_posterior, -gradient @ root

        options = {"gtol": GRADIENT_TOLERANCE}
        found = minimize(loss, np.zeros(len(start)), method="L-BFGS-B", jac=True, options=options)
        return start + root @ found.x

    def covariance_root(self, theta: Array) -> Array:
        """Give a square root of theta's covariance, from the outer products of the rows' scores."""
        after = self.cases.probabilities
        weights = self.cases.evidence_weights
        before = with_totals_of(self.before_evidence, after, weights)
        _, slopes = likelihood(before, after, self.factors(theta))

        cells = np.arange(slopes.size)
        rows = cells // self.cases.n_classes
        weighted_slopes = (np.sqrt(weights)[:, None] * slopes).ravel()
        scores = sparse.csr_array((weighted_slopes, (rows, cells))) @ self.terms

        identity = np.eye(len(theta))
        information = (scores.T @ scores).toarray() + identity / PRIOR_SD**2
        return solve_triangular(cholesky(information), identity)


def likelihood(before: Array, after: Array, factors: Array) -> tuple[Array, Array]:
    """Return each row's log-likelihood, and its (row, class) slopes in the factors' logs."""
    numerators = after * factors
    denominators = before * factors
    log_likelihoods = np.log(numerators.sum(axis=1) / denominators.sum(axis=1))
    return log_likelihoods, normalised(numerators) - normalised(denominators)


def with_totals_of(probabilities: Array, target: Array, weights: Array) -> Array:
    """Rescale each class's odds, until its weighted total is that of the `target` probabilities."""
    fractions = weights / weights.sum()
    wanted = fractions @ target
    for _ in range(MAX_RESCALINGS):
        totals = fractions @ probabilities
        gaps = wanted - totals
        if np.abs(gaps).max() < TOTAL_TOLERANCE:
            break

        # A step of Newton's method in the log odds, of at most 1 in any class.
        slopes = np.diag(totals) - (probabilities.T * fractions) @ probabilities
        steps = np.linalg.solve(slopes + TOTAL_TOLERANCE * np.eye(len(gaps)), gaps)
        probabilities = normalised(probabilities * np.exp(steps / max(1, np.abs(steps).max())))
    return probabilities


def by_class(variables: Array | sparse.sparray, n_classes: int) -> sparse.csr_array:
    """Make the terms that give each class a slope of its own on some (row, variable) values."""
    return sparse.csr_array(sparse.kron(variables, sparse.eye_array(n_classes)))


class PossibleTilt(Tilt):
    """A tilt by variables that may add nothing to the labels. It applies to half of the draws."""

    def apply(self, probabilities: Array, rng: np.random.Generator | None = None) -> Array:
        if rng is None or rng.random() < 0.5:
            return probabilities
        return super().apply(probabilities, rng)


def toward_predictions(cases: Cases, predicted: Array, naive: Array) -> Tilt:
    """Make the tilt that favours each row's predicted class.

    Predictions may agree with the (row, class) `naive` labels more than the true classes should.
    Then either they were made from those labels, or the labels are better than the model thinks.
    The table cannot tell which, so the tilt is only a possible one.
    """
    is_predicted = indicators(predicted, cases.n_classes)
    weights = cases.evidence_weights

    agreement = (naive * is_predicted).sum(axis=1)
    agreement_of_truth = (naive * cases.probabilities).sum(axis=1)
    variances = (naive**2 * cases.probabilities).sum(axis=1) - agreement_of_truth**2
    excess = weights @ (agreement - agreement_of_truth)
    agrees_too_well = excess > MAX_EXCESS_AGREEMENT * np.sqrt(max(weights @ variances, 0))

    kind = PossibleTilt if agrees_too_well else Tilt
    return kind(cases, sparse.csr_array(PREDICTION_SCALE * is_predicted.reshape(-1, 1)))
