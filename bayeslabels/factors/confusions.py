"""Each annotator's confusion matrix (Dawid & Skene 1979), pooled, and items that are hard.

    P(annotator a says l | class k) = confusion[a, k, l]

The log odds of each error against the right answer are normal about typical ones. An annotator's
deviations share a skill, and a liking for each label.

A share of the items may be hard: of two classes, one is seen with probability 1 - DECOY and the
other with probability DECOY. Annotators err on top of that, and the truth is one more such
sighting. So votes on an item are dependent, and many of them do not make it certain.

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
from bayeslabels.factors.base import Density
from bayeslabels.factors.mixture import Mixture
from bayeslabels.lazy import pm, pt

KINDS = ("common", "per_class", "matrix")
DECOY = 0.3
TYPICAL_ERRORS, TYPICAL_SD, SKILL_SD, LIKING = 0.25, 1.5, 1.5, 0.7
"""The prior: the typical error rate and the spread of its log odds, that of skill, and that of a
liking for a label as a share of `spread`."""
MOST_ERRORS = 2_500


class Confusions(Density):
    """It reads a table of items with `votes`. Any numbers there are log odds by class, to add.

    Attributes
    ----------
    slots : (class, label) array
        Which of an annotator's `errors` log odds each cell has, and -1 on the diagonal.
    covariance : (error, error) array
        Of those log odds about the typical ones.
    curvatures : (annotator, error) array
        Roughly the information on each. Optimisers work in the units that it gives.
    sightings, states : (state, class) and (class, state) arrays
        How each state of an item is seen, and each class's chances of the states.
    recorded : (annotator, label) array
        1 for the labels that an annotator can be seen to give, which for a rule is only one.
    """

    def __init__(
        self,
        table: Table,
        people: pd.Index,
        kind: str,
        hard: float,
        spread: float,
        rules: Sequence[Sequence[int]] = (),
    ) -> None:
        count, self.votes, self.hard = len(table.classes), table.votes, hard
        same, self.classes, self.annotators = np.eye(count), count, len(people)
        rows, labels = np.nonzero(1 - same)
        own = {"common": 0 * rows, "per_class": rows, "matrix": np.arange(len(rows))}[kind]
        self.slots, self.errors = np.full((count, count), -1), int(own.max()) + 1
        check_limit(self.errors, MOST_ERRORS, "errors in a matrix", "Use noise='per_class'.")
        self.slots[rows, labels], self.spread = own, spread
        self.loadings = np.full((self.errors, 1), SKILL_SD)
        if kind == "matrix":
            self.loadings = np.c_[self.loadings, LIKING * spread * (same[labels] - same[rows])]
        self.covariance = self.loadings @ self.loadings.T + spread**2 * np.eye(self.errors)
        self.prior_mean = np.log(TYPICAL_ERRORS / (1 - TYPICAL_ERRORS) / (count - 1))
        pairs = (1 - DECOY) * same[rows] + DECOY * same[labels]
        self.sightings = np.r_[same, pairs] if hard else same
        self.states = np.c_[(1 - hard) * same, hard / (count - 1) * pairs.T] if hard else same
        self.dims = {"accuracy": ("annotator",), "confusion": ("annotator", "class", "vote")}
        self.coords = {"annotator": people.rename(None), "vote": table.classes}
        self.total = table.total
        self.has_rules = len(rules) > 0
        self.recorded = np.ones((len(people), count))
        for voter, label in rules:
            self.recorded[voter] = same[label]
        self.first_counts = counts = self.count_by_majority(table)
        wrong = (counts * (1 - counts / (counts.sum(-1, keepdims=True) + 1)))[:, rows, labels]
        self.curvatures = wrong.reshape(len(people), self.errors, -1).sum(-1) + spread**-2

    def count_by_majority(self, table: Table) -> Array:
        """Count the (annotator, class, label) votes, if each item's class is as its votes say."""
        votes, shares = self.votes, self.votes.counts(self.classes) + 1e-9
        shares = np.where(
            table.labels[:, None] < 0, shares / shares.sum(1)[:, None], table.is_given
        )
        codes = 2 * self.classes  # the labels, and then the silences
        cells = votes.annotators * codes + votes.labels
        size = self.annotators * codes
        counts = [np.bincount(cells, own[votes.items], size) for own in shares.T * table.weights]
        by_code = np.reshape(counts, (self.classes, -1, codes)).swapaxes(0, 1)
        cast, silent = np.split(by_code, 2, axis=-1)
        return cast + silent @ (1 - np.eye(self.classes)) / (self.classes - 1)

    def add_priors(self) -> Params:
        from bayeslabels.factors.starts import Narrow

        pm.modelcontext(None).add_coord("error", range(self.errors))
        typical = pm.Normal("typical_log_odds", self.prior_mean, TYPICAL_SD, dims="error")
        units, dims = Narrow(self.curvatures**-0.5, 1), ("annotator", "error")
        own = pm.MvNormal("log_odds", typical, self.covariance, dims=dims, default_transform=units)
        matrices = pt.special.softmax(own[:, self.slots] * (self.slots >= 0), axis=-1)
        return {"confusion": pm.Deterministic("confusion", matrices, dims=self.dims["confusion"])}

    def log_terms(self, values: Any, params: Params) -> Any:
        known = params["confusion"]
        matrices = pt.concatenate([known, known.mean(axis=0, keepdims=True)])
        if self.has_rules:
            matrices = pt.concatenate([matrices, 1 - matrices], axis=-1)
        items, turns = pt.nonzero(~pt.isnan(values))
        said = matrices[params["annotators"][items, turns], :, values[items, turns].astype(int)]
        by_vote = pt.log(said @ self.sightings.T + 1e-300)
        by_state = pt.zeros((values.shape[0], len(self.sightings)))[items].inc(by_vote)
        top = by_state.max(axis=1, keepdims=True)
        by_class = top + pt.log(pt.exp(by_state - top) @ self.states.T + 1e-300)
        return (by_class if self.hard else by_state) + params.get("offsets", 0)

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        """Draw the same annotators' votes again."""
        annotators, states = params["annotators"], draw_categories(self.states[classes], rng)
        (items, turns), drawn = np.nonzero(annotators >= 0), np.full(annotators.shape, np.nan)
        seen = draw_categories(self.sightings[states[items]], rng)
        chances = params["confusion"][annotators[items, turns], seen]
        labels = draw_categories(chances, rng)
        recorded = self.recorded[annotators[items, turns]]
        silences = self.classes + recorded.argmax(axis=1)
        drawn[items, turns] = np.where(recorded[np.arange(len(labels)), labels], labels, silences)
        return drawn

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
        rows, labels = np.nonzero(self.slots >= 0)
        wrong, right = counts[..., rows, labels], counts[..., rows, rows]
        if self.errors < len(rows):  # the cells of one error lie side by side
            wrong, right = (
                x.reshape(*x.shape[:-1], self.errors, -1).sum(-1) for x in (wrong, right)
            )
        return safe_log(wrong, -300) - safe_log(right, -300)

    def start(self, table: Table, rng: np.random.Generator | None) -> Params:
        """Start from the majority, as Dawid & Skene do, and from near it if asked."""
        pooled = self.first_counts.sum(axis=0) + 1
        log_odds = self.log_odds(self.first_counts + pooled / pooled.sum(axis=1, keepdims=True))
        noise = 0 if rng is None else rng.normal(0, 0.5, log_odds.shape)
        return {"confusion": self.matrices(log_odds + noise)}

    def derived(self, params: Params) -> Params:
        """`accuracy` is the chance that a vote is the true class, or a hard item's likelier one."""
        same, decoys = np.eye(self.classes), self.hard * DECOY
        seen = (1 - decoys) * same + decoys * (1 - same) / (self.classes - 1)
        if self.has_rules:  # a silence is neither right nor wrong
            cast = params["confusion"] * self.recorded[:, None, :]
            proportions = params["proportions"][..., None, :]
            hits = ((cast * seen).sum(axis=-1) * proportions).sum(axis=-1)
            coverage = ((cast.sum(axis=-1) @ seen) * proportions).sum(axis=-1)
            return {"accuracy": hits / coverage}
        right = (params["confusion"] * seen).sum(axis=-1)
        return {"accuracy": (right * params["proportions"][..., None, :]).sum(axis=-1)}

    def free_values(self, params: Params) -> Params:
        """The parameters do not keep the typical log odds, so those get their expected value."""
        own, firmness = self.log_odds(params["confusion"]), np.eye(self.errors) / TYPICAL_SD**2
        precision = np.linalg.inv(self.covariance)
        pull = own.sum(axis=-2) @ precision + self.prior_mean / TYPICAL_SD**2
        typical = pull @ np.linalg.inv(self.annotators * precision + firmness)
        return {"log_odds": own, "typical_log_odds": typical}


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
