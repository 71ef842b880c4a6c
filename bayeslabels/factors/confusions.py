"""Each annotator's confusion matrix (Dawid & Skene 1979), pooled, and items that are hard.

    P(annotator a says l | class k) = confusion[a, k, l]

The log odds of each error against the right answer are normal about typical ones. An annotator's
deviations share a skill, and a liking for each label.

A share of the items may be hard: of two classes, one is seen with probability 1 - DECOY and the
other with probability DECOY. Annotators err on top of that, and the truth is one more such
sighting. So votes on an item are dependent, and many of them do not make it certain.

The votes alone hardly tell a rare class that is seen well from a common one that is often missed,
and a fit drifts between the two on the slightest dependence among annotators. An *anchor* holds it:
the prior counts every vote once more, with a small weight, as if its item's class were its
commonest vote. So it grows with the votes, and they cannot argue it away.

With two classes, the diagonal of an annotator's matrix is their sensitivity and specificity. A user
may state priors for those instead, as `rate_priors.py` describes.

A rule is an annotator of whose labels only one, c, is ever recorded. Otherwise it is silent:

    P(rule a is silent | class k) = 1 - confusion[a, k, c]
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, draw_categories, safe_log
from bayeslabels.data.limits import check_limit
from bayeslabels.data.table import Table
from bayeslabels.factors.base import DensityFactor
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.rate_priors import RatePriors
from bayeslabels.lazy import pt

KINDS = ("common", "per_class", "matrix")
DECOY = 0.3  # how often a hard item is seen as the less likely of its two classes
MAX_ERRORS = 2_500  # of one annotator: a matrix of 50 classes, whose prior covariance is dense

# The prior, in log odds unless it says otherwise.
TYPICAL_ERROR_RATE = 0.25  # a probability, about that of crowd workers
TYPICAL_SD = 1.5  # lets a crowd's typical error rate be anything from 3% to 80%
SKILL_SD = 1.5  # how far one annotator's errors all move together
LIKING = 0.7  # the spread of an annotator's liking for a label, as a fraction of `spread`


def class_guesses(items: Table, weights: Array) -> Array:
    """Scale (item, class) weights into probabilities. An item with a gold label gets that class."""
    probabilities = weights / weights.sum(axis=1, keepdims=True)
    return np.where(items.labels[:, None] < 0, probabilities, items.is_given)


def majority(items: Table) -> Array:
    """Give (item, class) probabilities that are one for the commonest vote. Ties share that."""
    tallies = items.votes.counts(len(items.classes))
    return class_guesses(items, tallies == tallies.max(axis=1, keepdims=True))


class Confusions(DensityFactor):
    """The factor of an item's votes. The paper's PyMC function gives its priors.

    Parameters
    ----------
    table : Table
        The items, with their `votes`. Any numbers there are log odds by class, which are added.
    names : Index
        The annotators.
    kind : {"common", "per_class", "matrix"}
        Whether an annotator has one error rate, one for each class, or one for each pair.
    hard : float
        The fraction of the items that are hard.
    spread : float
        The prior standard deviation of an annotator's log odds, given their skill and likings.
    anchor : float
        The weight with which the prior counts each vote.
    rules : list of [annotator, label]
        The voters that are rules.
    positive : int
        The index of the positive class. It matters only if there are two.
    rate_priors : RatePriors, optional
        Priors of the sensitivities and specificities, in place of the one that pools them.

    Attributes
    ----------
    slots : (class, label) array
        Which of an annotator's `errors` log odds each cell has, and -1 on the diagonal.
    covariance : (error, error) array
        Of those log odds about the typical ones.
    anchor_counts : (annotator, class, label) array
        The exponent that the anchor puts on each cell of the matrices.
    curvatures : (annotator, error) array
        Roughly the information on each. Optimisers work in the units that it gives.
    sightings, states : (state, class) and (class, state) arrays
        How each state of an item is seen, and each class's probabilities of the states.
    recorded : (annotator, label) array
        1 for the labels that an annotator can be seen to give, which for a rule is only one.
    """

    prior_sd = TYPICAL_SD

    def __init__(
        self,
        table: Table,
        names: pd.Index,
        kind: str,
        hard: float,
        spread: float,
        anchor: float = 0.0,
        rules: Sequence[Sequence[int]] = (),
        positive: int = 1,
        rate_priors: RatePriors | None = None,
    ) -> None:
        n_classes = len(table.classes)
        self.classes = n_classes
        self.annotators = len(names)
        self.votes = table.votes
        self.total = table.total
        self.hard = hard
        self.spread = spread
        self.dims = {"accuracy": ("annotator",), "confusion": ("annotator", "class", "vote")}
        if n_classes == 2:
            self.dims |= {"sensitivity": ("annotator",), "specificity": ("annotator",)}
        self.positive = positive
        self.rate_priors = rate_priors
        self.coords = {"annotator": names.rename(None), "vote": table.classes}

        # The cells of a confusion matrix that are errors, and the log odds that each one uses.
        same = np.eye(n_classes)
        true, said = np.nonzero(1 - same)
        slots = {"common": 0 * true, "per_class": true, "matrix": np.arange(len(true))}[kind]
        self.errors = int(slots.max()) + 1
        check_limit(self.errors, MAX_ERRORS, "errors in a matrix", "Use noise='per_class'.")
        self.slots = np.full((n_classes, n_classes), -1)
        self.slots[true, said] = slots

        self.prior_mean = np.log(TYPICAL_ERROR_RATE / (1 - TYPICAL_ERROR_RATE) / (n_classes - 1))
        self.loadings = np.full((self.errors, 1), SKILL_SD)
        if kind == "matrix":
            self.loadings = np.c_[self.loadings, LIKING * spread * (same[said] - same[true])]
        self.covariance = self.loadings @ self.loadings.T + spread**2 * np.eye(self.errors)

        # An item's state is one class, or if it is hard an ordered pair of them.
        self.sightings = same
        self.states = same
        if hard:
            pairs = (1 - DECOY) * same[true] + DECOY * same[said]
            self.sightings = np.r_[same, pairs]
            self.states = np.c_[(1 - hard) * same, hard / (n_classes - 1) * pairs.T]

        self.has_rules = len(rules) > 0
        self.recorded = np.ones((len(names), n_classes))
        for annotator, label in rules:
            self.recorded[annotator] = same[label]

        self.anchor_counts = np.zeros((len(names), n_classes, n_classes))
        if anchor:
            self.anchor_counts += anchor * self.count_votes(table, majority(table))

        # A fit starts as Dawid & Skene's does, with each item's class in proportion to its votes.
        tallies = self.votes.counts(n_classes) + 1e-9
        counts = self.count_votes(table, class_guesses(table, tallies))
        self.first_counts = counts
        information = (counts * (1 - counts / (counts.sum(-1, keepdims=True) + 1)))[:, true, said]
        self.curvatures = information.reshape(len(names), self.errors, -1).sum(-1) + spread**-2

    def count_votes(self, table: Table, probabilities: Array) -> Array:
        """Count the (annotator, class, label) votes, given (item, class) probabilities."""
        votes = self.votes
        n_codes = 2 * self.classes  # the labels, and then the silences
        cells = votes.annotators * n_codes + votes.labels
        counts = [
            np.bincount(cells, weights[votes.items], self.annotators * n_codes)
            for weights in probabilities.T * table.weights
        ]
        by_code = np.reshape(counts, (self.classes, -1, n_codes)).swapaxes(0, 1)
        cast, silent = np.split(by_code, 2, axis=-1)
        return cast + silent @ (1 - np.eye(self.classes)) / (self.classes - 1)

    def log_terms(self, values: Any, params: Params) -> Any:
        known = params["confusion"]
        average = known.mean(axis=0, keepdims=True)  # stands for any annotator who is new
        matrices = pt.concatenate([known, average])
        if self.has_rules:
            matrices = pt.concatenate([matrices, 1 - matrices], axis=-1)

        items, turns = pt.nonzero(~pt.isnan(values))
        annotators = params["annotators"][items, turns]
        vote_given_seen = matrices[annotators, :, values[items, turns].astype(int)]
        by_vote = pt.log(vote_given_seen @ self.sightings.T + 1e-300)
        by_state = pt.zeros((values.shape[0], len(self.sightings)))[items].inc(by_vote)

        by_class = by_state
        if self.hard:
            largest = by_state.max(axis=1, keepdims=True)
            by_class = largest + pt.log(pt.exp(by_state - largest) @ self.states.T + 1e-300)
        return by_class + params.get("offsets", 0)

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw the same annotators' votes again."""
        items, turns = np.nonzero(params["annotators"] >= 0)
        annotators = params["annotators"][items, turns]
        states = draw_categories(self.states[classes], rng)
        seen = draw_categories(self.sightings[states[items]], rng)
        labels = draw_categories(params["confusion"][annotators, seen], rng)

        recorded = self.recorded[annotators]
        silences = self.classes + recorded.argmax(axis=1)
        votes = np.full(params["annotators"].shape, np.nan)
        votes[items, turns] = np.where(recorded[np.arange(len(labels)), labels], labels, silences)
        return votes

    def values(self, table: Table, rows: Array | slice = slice(None)) -> Array:
        return table.votes.padded(table.votes.labels, np.nan, rows).T

    def on(self, table: Table) -> Confusions:
        density = copy.copy(self)
        density.votes = table.votes
        return density

    def matrices(self, log_odds: Array) -> Array:
        """Turn (..., error) log odds into (..., class, label) probabilities."""
        logits = log_odds[..., self.slots] * (self.slots >= 0)
        odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def log_odds(self, counts: Array) -> Array:
        """Give the (..., error) log odds that fit (..., class, label) counts or probabilities."""
        true, said = np.nonzero(self.slots >= 0)
        wrong = counts[..., true, said]
        right = counts[..., true, true]
        if self.errors < len(true):  # the cells of one error lie side by side
            shape = (*wrong.shape[:-1], self.errors, -1)
            wrong = wrong.reshape(shape).sum(axis=-1)
            right = right.reshape(shape).sum(axis=-1)
        return safe_log(wrong, -300) - safe_log(right, -300)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        """Start from the majority, as Dawid & Skene do, and from near it if asked."""
        pooled = self.first_counts.sum(axis=0) + 1
        log_odds = self.log_odds(self.first_counts + pooled / pooled.sum(axis=1, keepdims=True))
        noise = 0 if rng is None else rng.normal(0, 0.5, log_odds.shape)
        return {"confusion": self.matrices(log_odds + noise)}

    @property
    def seen(self) -> Array:
        """P(class seen | an item's class, or its likelier one), as (class, class seen)."""
        same = np.eye(self.classes)
        decoys = self.hard * DECOY
        return (1 - decoys) * same + decoys * (1 - same) / (self.classes - 1)

    def derived(self, params: Params) -> Params:
        return {"accuracy": self.accuracy(params)} | self.test_rates(params["confusion"])

    def accuracy(self, params: Params) -> Any:
        """Give the probability of voting for an item's class, or its likelier one."""
        seen = self.seen
        proportions = params["proportions"][..., None, :]
        if self.has_rules:  # a silence is neither right nor wrong
            cast = params["confusion"] * self.recorded[:, None, :]
            hits = ((cast * seen).sum(axis=-1) * proportions).sum(axis=-1)
            coverage = ((cast.sum(axis=-1) @ seen) * proportions).sum(axis=-1)
            return hits / coverage
        right = (params["confusion"] * seen).sum(axis=-1)
        return (right * proportions).sum(axis=-1)

    def test_rates(self, confusion: Any) -> Params:
        """Give that probability for the positive and the negative class, if there are only two."""
        if self.classes != 2:
            return {}
        right = (confusion * self.seen).sum(axis=-2)  # (..., annotator, class)
        negative = 1 - self.positive
        return {"sensitivity": right[..., self.positive], "specificity": right[..., negative]}

    def free_values(self, params: Params) -> Params:
        """The parameters do not keep the typical log odds, so those get their expected value."""
        log_odds = self.log_odds(params["confusion"])
        typical, _ = self.typical_given(log_odds)
        values = {"log_odds": log_odds, "typical_log_odds": typical}
        if self.rate_priors is not None:
            values |= self.rate_priors.free_values(self.test_rates(params["confusion"]))
        return values

    def undetermined_draws(self, values: Params, rng: np.random.Generator) -> Params:
        mean, covariance = self.typical_given(values["log_odds"])
        deviations = rng.normal(size=mean.shape) @ np.linalg.cholesky(covariance).T
        return {"typical_log_odds": mean + deviations}

    def typical_given(self, log_odds: Array) -> tuple[Array, Array]:
        """Give the mean and covariance of the typical log odds, which are normal given everyone's.

        `log_odds` are (..., annotator, error).
        """
        precision = np.linalg.inv(self.covariance)
        prior_precision = np.eye(self.errors) / TYPICAL_SD**2
        covariance = np.linalg.inv(self.annotators * precision + prior_precision)
        weighted_sum = log_odds.sum(axis=-2) @ precision + self.prior_mean / TYPICAL_SD**2
        return weighted_sum @ covariance, covariance


@dataclass(frozen=True, eq=False)
class VoteMixture(Mixture):
    """A mixture whose rows are items. PyMC sees their votes padded, and the kernel as they are."""

    def model_coords(self, table: Table) -> dict[str, Any]:
        turns = {"turn": range(max(1, table.votes.sizes.max()))}
        return self.coords | turns | {"row": table.coords["row"]}

    def by_row(self, table: Table) -> Params:
        offsets = {"offsets": table.values().T} if table.numbers else {}
        return {"annotators": table.votes.padded(table.votes.annotators, -1)} | offsets

    def read(self, table: Table, rows: Array, which: Array) -> tuple[Array, Array, Array]:
        """Give the kernel each item's number, by which it finds the votes, and its offsets."""
        codes = np.zeros((0, len(rows)), np.int32)
        return np.r_[[rows], table.values(rows)], codes, table.groups[rows]

    def on(self, table: Table) -> Self:
        return replace(self, density=self.density.on(table))
