"""The kernel of annotators' votes. Its work and its memory grow with the votes.

The parameters are each annotator's log odds of error, times `scales`. The sums are the expected
(annotator, label, class) counts. A tile holds each item's number, then any offsets by class.
With K classes, the label K + c is a rule's silence, which stands for any label but c.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.compile import inner
from bayeslabels.inference.compiled.kernels.vector import add_scaled, dot, fill, total

TINY = 1e-140


class VoteState(NamedTuple):
    """The confusion matrices, and scratch space for one tile."""

    confusion: Array  # (annotator + 1, label and then silence, class)
    products: Array  # (row, state), each item's likelihoods over the largest
    by_class: Array  # (row, class), the same summed over each class's states
    line: Array  # (3, state)


@inner
def seen_as(kernel: VoteKernel, said: Array, out: Array) -> None:
    """Write a vote's chance in each state of its item, from its chance if seen as each class."""
    for s in range(len(out)):
        main, other = said[kernel.pairs[0, s]], said[kernel.pairs[1, s]]
        out[s] = main + kernel.decoy * (other - main) + TINY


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
    seen_as(kernel, state.confusion[annotator, kernel.labels[vote]], by_state)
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
    errors, classes = kernel.scales.shape[1], len(kernel.slots)
    for a in range(len(kernel.scales)):
        for k in range(classes):
            top = mass = 0.0
            for said in range(classes):
                slot = kernel.slots[k, said]
                logit = 0.0 if slot < 0 else theta[a * errors + slot] / kernel.scales[a, slot]
                out[a, said, k], top = logit, max(top, logit)
            for said in range(classes):
                out[a, said, k] = np.exp(out[a, said, k] - top)
                mass += out[a, said, k]
            for said in range(classes):
                out[a, said, k] /= mass


@inner
def add_pull(axes: Array, precisions: Array, gap: Array, out: Array) -> None:
    """Do out += precision @ gap. Off the orthonormal `axes`, the last of `precisions` holds."""
    add_scaled(out, precisions[-1], gap)
    for r in range(len(axes)):
        add_scaled(out, (precisions[r] - precisions[-1]) * dot(axes[r], gap), axes[r])


class VoteKernel(NamedTuple):
    """The votes, the states of an item, and the prior with the typical log odds integrated out."""

    starts: Array  # (item + 1,)
    annotators: Array  # (vote,)
    labels: Array  # (vote,)
    slots: Array  # (class, label)
    scales: Array  # (annotator, error)
    pairs: Array  # (2, state), the class that is mostly seen, and the other
    chances: Array  # (2, state), of the state, if either of those is the true class
    decoy: float
    prior_mean: float
    axes: Array  # (axis, error)
    precisions: Array  # (2, axis + 1), of an annotator about the mean, and of that mean

    def prepare(self, theta: Array, classes: int, width: int) -> VoteState:
        """Unfold the parameters, and add the average annotator and the silences."""
        count, states = len(self.scales), self.pairs.shape[1]
        confusion = np.zeros((count + 1, 2 * classes, classes))
        fill_matrices(self, theta, confusion)
        for a in range(count):
            for said in range(classes):
                add_scaled(confusion[count, said], 1 / count, confusion[a, said])
                for k in range(classes):
                    confusion[a, classes + said, k] = 1 - confusion[a, said, k]
        scratch = np.empty((width, states)), np.empty((width, classes)), np.empty((3, states))
        return VoteState(confusion, scratch[0], scratch[1], scratch[2])

    def score(self, state: VoteState, x: Array, gaps: Array, scores: Array) -> None:
        """Add log p(votes | class) for one tile."""
        for i in range(x.shape[1]):
            item, products, by_class = np.int64(x[0, i]), state.products[i], state.by_class[i]
            log_scale, chances = 0.0, state.line[0]
            fill(products, 1.0)
            for v in range(self.starts[item], self.starts[item + 1]):
                seen_as(self, state.confusion[self.annotators[v], self.labels[v]], chances)
                for s in range(len(products)):
                    products[s] *= chances[s]
                mass = total(products)
                if mass < 1e-20:
                    log_scale += np.log(mass)
                    for s in range(len(products)):
                        products[s] /= mass
            fill(by_class, 1e-300)
            for s in range(len(products)):
                by_class[self.pairs[0, s]] += self.chances[0, s] * products[s]
                by_class[self.pairs[1, s]] += self.chances[1, s] * products[s]
            for k in range(len(scores)):
                scores[k, i] += log_scale + np.log(by_class[k])
        for k in range(len(x) - 1):
            add_scaled(scores[k], 1.0, x[1 + k])

    def accumulate(
        self, state: VoteState, x: Array, gaps: Array, shares: Array, sums: Array
    ) -> None:
        """Share each vote out among the classes that its annotator may have seen."""
        classes, chances, weights = len(shares), state.line[0], state.line[1]
        for i in range(x.shape[1]):
            item, by_class = np.int64(x[0, i]), state.by_class[i]
            for k in range(classes):
                by_class[k] = shares[k, i] / by_class[k]
            for s in range(len(weights)):
                weights[s] = self.chances[0, s] * by_class[self.pairs[0, s]]
                weights[s] += self.chances[1, s] * by_class[self.pairs[1, s]]
                weights[s] *= state.products[i, s]
            for v in range(self.starts[item], self.starts[item + 1]):
                if self.labels[v] >= classes:
                    add_silence(self, state, v, weights, sums)
                    continue
                said = state.confusion[self.annotators[v], self.labels[v]]
                first = (self.annotators[v] * classes + self.labels[v]) * classes
                seen_as(self, said, chances)
                for s in range(len(weights)):
                    main, other, share = self.pairs[0, s], self.pairs[1, s], weights[s] / chances[s]
                    sums[first + main] += (1 - self.decoy) * share * said[main]
                    sums[first + other] += self.decoy * share * said[other]

    def settle(self, state: VoteState, sums: Array) -> float:
        """Nothing is left in closed form."""
        return 0.0

    def differentiate(self, theta: Array, sums: Array, gradient: Array) -> float:
        """Write the gradient, and return the log prior."""
        (count, errors), classes = self.scales.shape, len(self.slots)
        confusion, lines = np.empty((count, classes, classes)), np.zeros((4, errors))
        mean, shared, gap, pull = lines[0], lines[1], lines[2], lines[3]
        fill_matrices(self, theta, confusion)
        for a in range(count):
            for e in range(errors):
                mean[e] += (theta[a * errors + e] / self.scales[a, e] - self.prior_mean) / count
        add_pull(self.axes, self.precisions[1], mean, shared)
        log_prior = -0.5 * dot(mean, shared)
        for a in range(count):
            for e in range(errors):
                gap[e] = theta[a * errors + e] / self.scales[a, e] - self.prior_mean - mean[e]
            fill(pull, 0.0)
            add_pull(self.axes, self.precisions[0], gap, pull)
            log_prior -= 0.5 * dot(gap, pull)
            for k in range(classes):
                cells = sums[a * classes * classes + k : (a + 1) * classes * classes : classes]
                seen = 0.0
                for said in range(classes):
                    seen += cells[said]
                for said in range(classes):
                    if said != k:
                        pull[self.slots[k, said]] -= cells[said] - seen * confusion[a, said, k]
            for e in range(errors):
                gradient[a * errors + e] = -(pull[e] + shared[e] / count) / self.scales[a, e]
        return log_prior
