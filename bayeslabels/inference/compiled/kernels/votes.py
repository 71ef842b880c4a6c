"""The kernel of annotators' votes. Its work and its memory grow with the votes.

The parameters are each annotator's log odds of error, times `scales`. The sums are the expected
(annotator, label, class) counts. A tile holds each item's number, then any offsets by class.
With K classes, the label K + c is a rule's silence, which stands for any label but c.

An item's *state* says which class its annotators mostly see, and which they see instead with the
probability `decoy`. `factors.confusions` states the model, and `sweep.Density` the methods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import inner
from bayeslabels.inference.compiled.kernels.vector import add_scaled, dot, fill, total

MIN_VOTE_PROBABILITY = 1e-140  # added to each vote's, so that no state's likelihood is zero
MIN_UNSCALED_MASS = 1e-20  # a running product below this is rescaled, long before it underflows
MIN_LIKELIHOOD = 1e-300  # added to each class's, so that its log and its inverse are finite


class VoteState(NamedTuple):
    """The confusion matrices, and scratch space for one tile."""

    confusion: Array  # (annotator + 1, label and then silence, class)
    products: Array  # (row, state), each item's likelihoods over the largest
    by_class: Array  # (row, class), the same summed over each class's states
    line: Array  # (3, state)


@inner
def vote_probabilities(kernel: VoteKernel, by_seen_class: Array, out: Array) -> None:
    """Write a vote's probability in each state of its item, from that for each class seen."""
    for s in range(len(out)):
        main = by_seen_class[kernel.pairs[0, s]]
        other = by_seen_class[kernel.pairs[1, s]]
        out[s] = main + kernel.decoy * (other - main) + MIN_VOTE_PROBABILITY


@inner
def add_silence(
    kernel: VoteKernel, state: VoteState, vote: int, weights: Array, sums: Array
) -> None:
    """Share a silence out among the classes seen and the labels that the rule does not give.

    `weights` are the posterior probabilities of the item's states.
    """
    classes = state.confusion.shape[2]
    annotator = kernel.annotators[vote]
    by_state = state.line[0]
    by_class = state.line[2, :classes]
    vote_probabilities(kernel, state.confusion[annotator, kernel.labels[vote]], by_state)

    fill(by_class, 0.0)
    for s in range(len(weights)):
        ratio = weights[s] / by_state[s]
        by_class[kernel.pairs[0, s]] += (1 - kernel.decoy) * ratio
        by_class[kernel.pairs[1, s]] += kernel.decoy * ratio

    for label in range(classes):
        if label != kernel.labels[vote] - classes:
            first = (annotator * classes + label) * classes
            for k in range(classes):
                sums[first + k] += by_class[k] * state.confusion[annotator, label, k]


@inner
def fill_matrices(kernel: VoteKernel, theta: Array, out: Array) -> None:
    """Write the (annotator, label, class) probabilities."""
    errors = kernel.scales.shape[1]
    classes = len(kernel.slots)
    for a in range(len(kernel.scales)):
        for k in range(classes):
            largest = mass = 0.0
            for label in range(classes):
                slot = kernel.slots[k, label]
                logit = 0.0 if slot < 0 else theta[a * errors + slot] / kernel.scales[a, slot]
                out[a, label, k] = logit
                largest = max(largest, logit)
            for label in range(classes):
                out[a, label, k] = np.exp(out[a, label, k] - largest)
                mass += out[a, label, k]
            for label in range(classes):
                out[a, label, k] /= mass


@inner
def add_pull(axes: Array, precisions: Array, deviation: Array, out: Array) -> None:
    """Do out += precision @ deviation.

    The precision has the eigenvalues `precisions` along the orthonormal `axes`, and the last of
    them in every other direction.
    """
    add_scaled(out, precisions[-1], deviation)
    for r in range(len(axes)):
        add_scaled(out, (precisions[r] - precisions[-1]) * dot(axes[r], deviation), axes[r])


@inner
def add_pseudo_counts(kernel: VoteKernel, annotator: int, matrix: Array, pull: Array) -> float:
    """Return the log prior that pseudo-counts give one annotator's (label, class) matrix.

    Its gradient in the log odds of each error is taken from `pull`.
    """
    log_prior = 0.0
    for k in range(len(matrix)):
        counts = kernel.pseudo_counts[annotator, k]
        class_count = total(counts)
        for label in range(len(matrix)):
            log_prior += counts[label] * np.log(matrix[label, k] + MIN_LIKELIHOOD)
            if label != k:
                pull[kernel.slots[k, label]] -= counts[label] - class_count * matrix[label, k]
    return log_prior


class VoteKernel(NamedTuple):
    """The votes, the states of an item, and the prior with the typical log odds integrated out."""

    starts: Array  # (item + 1,), each item's first vote
    annotators: Array  # (vote,)
    labels: Array  # (vote,)
    slots: Array  # (class, label), which of an annotator's errors it is, -1 on the diagonal
    scales: Array  # (annotator, error)
    pairs: Array  # (2, state), the class that is mostly seen, and the other
    state_probabilities: Array  # (2, state), of the state, if either of those is the true class
    decoy: float  # the probability that the other class is seen
    prior_mean: float  # of the log odds of an error
    axes: Array  # (axis, error), orthonormal directions of the prior's covariance
    precisions: Array  # (2, axis + 1), of an annotator about the mean, and of that mean
    pseudo_counts: Array  # (annotator, class, label) exponents of the prior, or empty

    def prepare(self, theta: Array, classes: int, width: int) -> VoteState:
        """Unfold the parameters, and add the average annotator and the silences."""
        n_annotators = len(self.scales)
        states = self.pairs.shape[1]
        confusion = np.zeros((n_annotators + 1, 2 * classes, classes))
        fill_matrices(self, theta, confusion)
        for a in range(n_annotators):
            for label in range(classes):
                add_scaled(confusion[n_annotators, label], 1 / n_annotators, confusion[a, label])
                for k in range(classes):
                    confusion[a, classes + label, k] = 1 - confusion[a, label, k]

        products = np.empty((width, states))
        by_class = np.empty((width, classes))
        line = np.empty((3, states))
        return VoteState(confusion, products, by_class, line)

    def score(self, state: VoteState, x: Array, gaps: Array, scores: Array) -> None:
        """Add log p(votes | class) for one tile."""
        for i in range(x.shape[1]):
            item = np.int64(x[0, i])
            products = state.products[i]
            by_class = state.by_class[i]
            log_scale = 0.0
            by_state = state.line[0]

            fill(products, 1.0)
            for v in range(self.starts[item], self.starts[item + 1]):
                by_seen_class = state.confusion[self.annotators[v], self.labels[v]]
                vote_probabilities(self, by_seen_class, by_state)
                for s in range(len(products)):
                    products[s] *= by_state[s]
                mass = total(products)
                if mass < MIN_UNSCALED_MASS:
                    log_scale += np.log(mass)
                    for s in range(len(products)):
                        products[s] /= mass

            fill(by_class, MIN_LIKELIHOOD)
            for s in range(len(products)):
                by_class[self.pairs[0, s]] += self.state_probabilities[0, s] * products[s]
                by_class[self.pairs[1, s]] += self.state_probabilities[1, s] * products[s]
            for k in range(len(scores)):
                scores[k, i] += log_scale + np.log(by_class[k])

        for k in range(len(x) - 1):
            add_scaled(scores[k], 1.0, x[1 + k])

    def accumulate(
        self, state: VoteState, x: Array, gaps: Array, responsibilities: Array, sums: Array
    ) -> None:
        """Share each vote out among the classes that its annotator may have seen."""
        classes = len(responsibilities)
        by_state = state.line[0]
        weights = state.line[1]

        for i in range(x.shape[1]):
            item = np.int64(x[0, i])
            by_class = state.by_class[i]
            for k in range(classes):
                by_class[k] = responsibilities[k, i] / by_class[k]
            for s in range(len(weights)):
                weights[s] = self.state_probabilities[0, s] * by_class[self.pairs[0, s]]
                weights[s] += self.state_probabilities[1, s] * by_class[self.pairs[1, s]]
                weights[s] *= state.products[i, s]

            for v in range(self.starts[item], self.starts[item + 1]):
                if self.labels[v] >= classes:
                    add_silence(self, state, v, weights, sums)
                    continue
                by_seen_class = state.confusion[self.annotators[v], self.labels[v]]
                first = (self.annotators[v] * classes + self.labels[v]) * classes
                vote_probabilities(self, by_seen_class, by_state)
                for s in range(len(weights)):
                    main = self.pairs[0, s]
                    other = self.pairs[1, s]
                    ratio = weights[s] / by_state[s]
                    sums[first + main] += (1 - self.decoy) * ratio * by_seen_class[main]
                    sums[first + other] += self.decoy * ratio * by_seen_class[other]

    def closed_form_term(self, state: VoteState, sums: Array) -> float:
        """Return zero: `score` leaves no part of the log-likelihood out."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""
        n_annotators, errors = self.scales.shape
        classes = len(self.slots)
        confusion = np.empty((n_annotators, classes, classes))
        lines = np.zeros((4, errors))
        mean = lines[0]
        shared = lines[1]
        deviation = lines[2]
        pull = lines[3]
        fill_matrices(self, theta, confusion)

        # The prior of the annotators' mean.
        for a in range(n_annotators):
            for e in range(errors):
                log_odds = theta[a * errors + e] / self.scales[a, e]
                mean[e] += (log_odds - self.prior_mean) / n_annotators
        add_pull(self.axes, self.precisions[1], mean, shared)
        log_prior = -0.5 * dot(mean, shared)

        # The prior of each annotator about that mean, and the likelihood's gradient.
        for a in range(n_annotators):
            for e in range(errors):
                deviation[e] = theta[a * errors + e] / self.scales[a, e] - self.prior_mean - mean[e]
            fill(pull, 0.0)
            add_pull(self.axes, self.precisions[0], deviation, pull)
            log_prior -= 0.5 * dot(deviation, pull)

            for k in range(classes):
                cells = sums[a * classes * classes + k : (a + 1) * classes * classes : classes]
                class_count = 0.0
                for label in range(classes):
                    class_count += cells[label]
                for label in range(classes):
                    if label != k:
                        pull[self.slots[k, label]] -= (
                            cells[label] - class_count * confusion[a, label, k]
                        )

            if len(self.pseudo_counts):
                log_prior += add_pseudo_counts(self, a, confusion[a], pull)

            for e in range(errors):
                gradient[a * errors + e] = -(pull[e] + shared[e] / n_annotators) / self.scales[a, e]
        return log_prior
