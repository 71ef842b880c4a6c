"""All that an audit holds, and the steps that make one record from another.

`Audit`, in `result.py`, shows an `AuditRecord` to the user. `new_record` makes the first from
held-out scores. `with_verified` updates it with spot checks, and `standing_for` stretches the
record of a sample over a whole Dask DataFrame.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.columns import Reasons
from bayeslabels.auditing.conclusions import Totals, Verdicts, conclude, join_verdicts, verdicts_on
from bayeslabels.auditing.corpus import Corpus
from bayeslabels.auditing.doubt import doubt_by_chunk
from bayeslabels.auditing.folds import row_keys
from bayeslabels.auditing.posterior import (
    FittedModel,
    fit_model,
    fitted_rows,
    member_table,
    scored_rows,
)
from bayeslabels.auditing.scores import Scores
from bayeslabels.auditing.verified import Verified, trusted_rows, with_spot_checks
from bayeslabels.data.table import Table, with_identifier

if TYPE_CHECKING:
    from bayeslabels.auditing.stacked import Stack


@dataclass(eq=False)
class AuditRecord:
    """A table, the model that was fitted to it, and the conclusions.

    Attributes
    ----------
    model : FittedModel or Stack
        It is a `Stack` only in an audit that an earlier release saved.
    members : DataFrame
        One line for each source of scores.
    left_out : dict
        The columns that are no features, each with the reason.
    quick : bool
        Whether the user asked for no sampling.
    check_weights : (row,) array
        Each row's weight in the draw of spot checks. Checks do not change it, so rounds add up.
    offered : dict
        For each seed, how far along its order `to_check` has gone.
    digest : dict
        The counts and the rows that the report shows, once they have been gathered.
    is_part : bool
        Whether the rows are one partition of a Dask DataFrame.
    corpus : Corpus or None
        The words of the table's texts, if the learners have split them. No file holds it.
    """

    table: Table
    model: FittedModel | Stack
    verified: Verified
    verdicts: Verdicts
    totals: Totals
    members: pd.DataFrame
    left_out: Reasons
    quick: bool
    check_weights: Array
    offered: dict[int, int] = field(default_factory=dict)
    digest: dict[str, Any] = field(default_factory=dict)
    is_part: bool = False
    corpus: Corpus | None = None

    @property
    def classes(self) -> pd.Index:
        """The classes' names."""
        return self.table.classes

    @property
    def responsibilities(self) -> Array:
        """The rows' (row, class) probabilities of their true class."""
        return self.verdicts.true_classes

    def predict(self, rows: Table) -> Array:
        """Return new rows' (row, class) probabilities of their true class."""
        return self.model.predict(rows)

    @cached_property
    def light(self) -> AuditRecord:
        """A copy that is small enough to send to each Dask worker, with its learners trained."""
        table = with_identifier(replace(self.table.bare, partitions=None), self.table.identifier)
        return replace(self, table=table, model=self.model.light(table), corpus=None)

    def on(self, rows: Table) -> AuditRecord:
        """Judge a partition. A row that the learners were trained on keeps its held-out verdict."""
        assert isinstance(self.model, FittedModel)  # a saved audit has no partitions to read
        rows = with_identifier(rows, self.table.identifier)  # all partitions must agree on it
        true = trusted_rows(rows).true

        draws, scored = self.model.score(rows)
        parts = doubt_by_chunk(
            draws, scored, lambda doubt, chunk: verdicts_on(doubt, rows.labels[chunk], true[chunk])
        )
        verdicts = join_verdicts(parts)

        twins = twins_in(self.table, rows)
        has_twin = twins >= 0
        twins = twins[has_twin]
        verdicts.true_classes[has_twin] = self.verdicts.true_classes[twins]
        verdicts.by_features[has_twin] = self.verdicts.by_features[twins]
        if verdicts.interval is not None and self.verdicts.interval is not None:
            verdicts.interval[has_twin] = self.verdicts.interval[twins]
        return replace(self, table=rows, verdicts=verdicts, is_part=True, corpus=None)


def twins_in(table: Table, rows: Table) -> Array:
    """Find a row of `table` with the features and the label of each of `rows`, or else give -1."""

    def keys_of(part: Table) -> pd.Index:
        return pd.Index(row_keys(part) + part.groups.astype(np.uint64))

    keys = keys_of(table)
    distinct = np.flatnonzero(~keys.duplicated())
    matches = keys[distinct].get_indexer(keys_of(rows))
    return np.where(matches < 0, -1, distinct[matches])


def new_record(
    table: Table, scores: Scores, verified: Verified, left_out: Reasons, quick: bool, seed: int
) -> AuditRecord:
    """Fit the model to a table's held-out scores, and draw the conclusions."""
    fitted = fitted_rows(table, scores, verified.old, seed)
    model = fit_model(table, scores, fitted, quick, seed)

    rows = scored_rows(table, scores)
    model = with_spot_checks(model, rows, verified)
    verdicts, totals = conclude(table, rows, model.draws, verified.true)

    p_wrong = verdicts.true_classes.sum(axis=1, where=~table.is_given)
    return AuditRecord(
        table=table,
        model=model,
        verified=verified,
        verdicts=verdicts,
        totals=totals,
        members=member_table(model, fitted, table.weights[verified.old >= 0].sum()),
        left_out=left_out,
        quick=quick,
        check_weights=spot_checks.check_weights(table, p_wrong.clip(0, 1)),
    )


def with_verified(record: AuditRecord, rows: Array, classes: Array) -> AuditRecord:
    """Return a record in which the rows at these positions are known to be of these classes."""
    true = record.verified.true.copy()
    true[rows] = classes
    sampled = spot_checks.random_sample(record.check_weights, record.offered, true >= 0)
    verified = replace(record.verified, true=true, sampled=record.verified.sampled | sampled)

    table = record.table
    model = record.model
    if not isinstance(model, FittedModel):  # a stacked audit is first refitted with today's model
        scores = model.held_out_scores()
        fresh = new_record(table, scores, verified, record.left_out, quick=True, seed=model.seed)
        return replace(fresh, check_weights=record.check_weights, offered=dict(record.offered))

    scored = scored_rows(table, model.scores)
    model = with_spot_checks(model, scored, verified)
    verdicts, totals = conclude(table, scored, model.draws, true)
    return replace(
        record,
        model=model,
        verified=verified,
        verdicts=verdicts,
        totals=totals,
        offered=dict(record.offered),
        digest={},
    )


def standing_for(record: AuditRecord, table: Table) -> AuditRecord:
    """Return a sample's record for `table`: the same rows, weighted to stand for all the others."""
    assert isinstance(record.model, FittedModel)
    model = replace(record.model, table=table)
    rows = scored_rows(table, model.scores)
    _, totals = conclude(table, rows, model.draws, record.verified.true)
    return replace(record, table=table, model=model, totals=totals)
