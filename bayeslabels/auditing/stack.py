"""The audit's record: its members, and what they say together."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.folds import row_keys
from bayeslabels.auditing.learners import Scorer, learn
from bayeslabels.auditing.members import doubt_quantiles, label_likelihood
from bayeslabels.auditing.scored import score_table
from bayeslabels.auditing.spot_checks import SpotChecks
from bayeslabels.auditing.stacking import pooled_interval, with_hard_errors
from bayeslabels.auditing.supplied import SUPPLIED, as_scores
from bayeslabels.results.record import LEVEL, Record
from bayeslabels.tables.table import Table

HARD_CASES, FEW_HARD_CASES = 0.75, 0.15
"""The share of the rows between the two bounds that the shortlist takes: without any sign of errors
that ignore the features, and with clear signs of them."""


@dataclass(eq=False)
class Stack:
    """Members' records, mixed by weight.

    Attributes
    ----------
    audited : (row, class) array
        Each row's probabilities of its true class, before any spot check.
    scores : dict of (row, class) arrays
        Each source's held-out scores.
    evidence : float
        The log-likelihood that is gained by allowing for errors that ignore the features.
    held_out : (row, class) array, optional
        The same probabilities from the features alone. A file of format 1 lacks them.
    offered : dict
        For each seed, how far along its order `to_check` has gone.
    interval : (row, 2) array, optional
        Of each row's `p_wrong`, unless the audit was quick.
    is_part, least_listed
        Whether the rows are one partition, and then the `p_wrong` that puts one on the shortlist.
    """

    table: Table
    named: dict[str, Record]
    weights: dict[str, float]
    audited: Array
    scores: dict[str, Array] = field(default_factory=dict)
    seed: int = 0
    evidence: float = 0.0
    held_out: Array | None = None
    offered: dict[int, int] = field(default_factory=dict)
    checked: SpotChecks | None = None
    digest: Any = None
    interval: Array | None = None
    is_part: bool = False
    least_listed: float | None = None

    @property
    def classes(self) -> Any:
        """The classes' names."""
        return self.table.classes

    @cached_property
    def light(self) -> Self:
        """What must travel to a partition. The learners are fitted here, once."""
        table = replace(self.table.bare, partitions=None)
        light = replace(self, table=table, named={n: x.light for n, x in self.named.items()})
        vars(table)["identifier"], vars(light)["scorers"] = self.table.identifier, self.scorers
        doubt = (self.audited * ~table.is_given).sum(axis=1) * (table.labels >= 0)
        light.least_listed = self.threshold(doubt)
        return light

    def on(self, rows: Table) -> Self:
        """Give the stack's verdict on a partition. Rows that it learnt from keep their own."""
        vars(rows)["identifier"], parts = self.table.identifier, list(self.verdicts(rows))
        joints = np.array([w * p * label_likelihood(own, view) for w, own, view, p in parts])
        joints += 1e-300 * (~rows.trusted[:, None] | rows.is_given)
        held_out, chances = np.sum([w * p for w, _, _, p in parts], axis=0), joints.sum(axis=2)
        mixed = joints.sum(axis=0) / chances.sum(axis=0)[:, None]
        arrays: Any = {"audited": with_hard_errors(rows, mixed, held_out), "held_out": held_out}
        if self.interval is not None:
            means = zip(parts, joints / chances[..., None], strict=True)
            quantiles = np.array([doubt_quantiles(own, view, p) for (_, own, view, _), p in means])
            arrays["interval"] = pooled_interval(quantiles, chances / chances.sum(axis=0), LEVEL)
        known, own = (
            pd.Index(row_keys(x) + x.groups.astype(np.uint64)) for x in (self.table, rows)
        )
        first = np.flatnonzero(~known.duplicated())
        places = known[first].get_indexer(own)
        for name, values in arrays.items():
            values[places >= 0] = getattr(self, name)[first[places[places >= 0]]]
        return replace(self, table=rows, is_part=True, **arrays)

    @property
    def weighted(self) -> list[tuple[float, Record]]:
        """The members that were kept, each with its weight."""
        return [(self.weights[name], record) for name, record in self.named.items()]

    def mixed(self, part: Callable[[Record], Array]) -> Array:
        """Average something over the members."""
        return np.sum([weight * part(record) for weight, record in self.weighted if weight], axis=0)

    @cached_property
    def by_features(self) -> Array:
        """The rows' (row, class) probabilities without their labels."""
        return self.predict(self.table.without_labels()) if self.held_out is None else self.held_out

    @cached_property
    def open_weights(self) -> Array:
        """The individuals in each row whose label could be wrong."""
        return self.table.weights * ((self.table.labels >= 0) & ~self.table.trusted)

    @property
    def open_share(self) -> float:
        """Their share of all labels. The members' error rates are of these rows alone."""
        return float(self.open_weights.sum() / self.table.class_totals.sum())

    @cached_property
    def disagreement(self) -> float:
        """The share of the labels that the features speak against."""
        against = self.by_features.argmax(axis=1) != self.table.labels
        return float(self.open_weights @ against / self.table.class_totals.sum())

    @cached_property
    def responsibilities(self) -> Array:
        """The rows' (row, class) probabilities, after any spot checks."""
        if self.checked is None:
            return self.audited
        others = (self.audited + 1e-12 * self.by_features + 1e-300) * ~self.table.is_given
        doubt = self.checked.p_wrong[:, None]
        revised = np.where(
            self.table.is_given, 1 - doubt, doubt * others / others.sum(axis=1)[:, None]
        )
        revised = np.where(self.table.labels[:, None] < 0, self.audited, revised)
        known = self.checked.true[:, None]
        return np.where(known < 0, revised, known == np.arange(len(self.classes)))

    def shortlist(self, p_wrong: Array) -> Array:
        """Mark the flagged rows, and then the next most doubtful while errors may be hiding."""
        doubt = np.nan_to_num(p_wrong)
        if self.checked is not None:
            return doubt > 1 / 3
        if not self.scores:  # from a file of format 1, whose review must stay as it was
            return doubt > 0.5
        least = self.threshold(doubt) if self.least_listed is None else self.least_listed
        return (doubt > 0.5) | ((doubt >= least) & (doubt > 0))

    def threshold(self, doubt: Array) -> float:
        """Give the least `p_wrong` on the shortlist."""
        weights, total = self.open_weights, self.table.class_totals.sum()
        expected, unseen = doubt @ weights, 1 / (1 + np.exp(np.clip(self.evidence - 3, -30, 30)))
        share = FEW_HARD_CASES + unseen * (HARD_CASES - FEW_HARD_CASES)
        count = expected + share * max(self.disagreement * total - expected, 0)
        order = np.argsort(-doubt, kind="stable")
        within = order[np.cumsum(weights[order]) - weights[order] / 2 < count]
        return float(doubt[within].min(initial=np.inf))

    @cached_property
    def scorers(self) -> dict[str, Scorer]:
        """Each source's scores of new rows. The learners are fitted when they are first needed."""
        if list(self.scores) == [SUPPLIED]:  # then the table's features are the probabilities
            return {SUPPLIED: lambda rows: as_scores(np.nan_to_num(rows.values().T))}
        table = replace(
            self.table, weights=self.table.weights * len(self.table) / self.table.row_count
        )
        options = (record.definition.options for record in self.named.values())
        needed = {name for own in options for name in own.get("sources", ())} - {SUPPLIED}
        with warnings.catch_warnings(action="ignore"):
            return {name: learn(name, table, self.seed) for name in self.scores if name in needed}

    def verdicts(self, rows: Table) -> Iterator[tuple[float, Record, Table, Array]]:
        """Yield the members that can read new rows.

        Each comes as its weight, its record, the rows as it sees them, and its (row, class)
        probabilities without their labels.
        """
        sources = [record.definition.options.get("sources", []) for _, record in self.weighted]
        able = [
            k for k, needs in enumerate(sources) if SUPPLIED not in needs or len(self.scores) == 1
        ]
        weights = {k: self.weighted[k][0] for k in able if self.weighted[k][0]} or {able[0]: 1.0}
        scores: dict[str, Array] = {}
        for k, weight in weights.items():
            record, view = self.weighted[k][1], rows
            if sources[k]:
                needed = (self.scores.keys() & sources[k]) - scores.keys()
                scores |= {name: self.scorers[name](rows) for name in needed}
                view = score_table(rows, scores, sources[k])
            yield weight, record, view, record.predict(view.without_labels())

    def predict(self, rows: Table) -> Array:
        """Give new rows' (row, class) probabilities."""
        parts = (w * p * label_likelihood(own, view) for w, own, view, p in self.verdicts(rows))
        joint = sum(parts, np.full((len(rows), len(self.classes)), 1e-300))
        return joint / joint.sum(axis=1, keepdims=True)
