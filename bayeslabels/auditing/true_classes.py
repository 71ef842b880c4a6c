"""The true classes of an audit's rows: their draws, and the design of the spot checks."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.doubt import doubt_by_chunk
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.auditing.posterior import FittedModel, scored_rows
from bayeslabels.auditing.record import AuditRecord, twins_in
from bayeslabels.auditing.verified import trusted_rows
from bayeslabels.conclusions.cases import indicators
from bayeslabels.conclusions.design import Design
from bayeslabels.results.true_classes import TrueClasses, draw_leans


class AuditClasses(TrueClasses):
    """The true classes of an audit's rows."""

    record: AuditRecord

    @property
    def known(self) -> Array:
        record = self.record
        return trusted_rows(record.table).true if record.is_part else record.verified.true

    @cached_property
    def original_labels(self) -> Array:
        """The labels from before any review, where those are known, and otherwise the table's."""
        labels = self.table.labels
        if self.record.is_part:
            return labels
        old = self.record.verified.old
        return np.where(old < 0, labels, old)

    @property
    def naive(self) -> Array:
        return indicators(self.original_labels, len(self.classes))

    @cached_property
    def scored(self) -> tuple[Params, ScoredRows]:
        """The draws that apply to the rows, and the rows as the model sees them."""
        model = self.record.model
        assert isinstance(model, FittedModel)
        if self.record.is_part:
            return model.score(self.table)
        return model.draws, scored_rows(self.table, model.scores)

    @property
    def is_fit(self) -> bool:
        return False

    @property
    def saved_prevalence(self) -> pd.DataFrame | None:
        return None

    def parameters(self) -> Params | None:
        return self.scored[0] if isinstance(self.record.model, FittedModel) else None

    @cached_property
    def is_settled(self) -> Array:
        """Marks the rows that keep their mean probabilities under every draw.

        Those are the verified rows, and any in a partition that the learners were trained on.
        """
        is_known = self.known >= 0
        if not self.record.is_part:
            return is_known
        return is_known | (twins_in(self.record.model.table, self.table) >= 0)

    def under(self, draws: Params, rng: np.random.Generator) -> Array:
        _, rows = self.scored
        leans = draw_leans(count_draws(draws), len(self.classes), rng).astype(np.float32)
        parts = doubt_by_chunk(
            draws, rows, lambda doubt, chunk: doubt.true_class_draws(rows.labels[chunk], leans)
        )
        probabilities = np.concatenate(parts, axis=1, dtype=float)
        probabilities[:, self.is_settled] = self.probabilities[self.is_settled]
        return probabilities

    def before_evidence(self) -> Array:
        return self.record.verdicts.by_features

    def caution(self) -> str | None:
        is_open = (self.known < 0) & (self.table.weights > 0)
        if self.design is not None:
            n_imputed = np.count_nonzero(is_open & (self.design.inclusion == 0))
            if not n_imputed:
                return None
            return (
                f"{n_imputed:,} rows have no label, and so could not be spot checked. Their part "
                "of this estimate rests on the model. To avoid that, audit only the labelled rows."
            )
        if not is_open.any():
            return None
        return (
            f"With fewer than {spot_checks.MIN_SPOT_CHECKS} random spot checks this estimate rests "
            "on the model, which cannot see errors that look right. Verify the rows of to_check(), "
            "and pass them to with_checks()."
        )

    @cached_property
    def design(self) -> Design | None:
        """The design of the spot checks, or None if they are too few to rest an estimate on.

        A row that a reviewer chose to verify is left to chance like any other, since it might have
        been in the sample as well. But if the reviewer worked down the review from its top, those
        rows were sure to be checked, and so were the ones that came as trusted.
        """
        record = self.record
        verified = record.verified
        are_enough = np.count_nonzero(verified.sampled) >= spot_checks.MIN_SPOT_CHECKS
        if not are_enough or not isinstance(record.model, FittedModel):
            return None

        is_known = verified.true >= 0
        is_certain = is_known & (verified.old < 0) & self.table.trusted
        if (is_known & ~is_certain & ~verified.sampled).any():
            is_certain |= self.verified_top()

        weights = np.where(is_certain, 0, self.check_weights())
        is_sampled = verified.sampled & (weights > 0)
        inclusion = spot_checks.inclusion_probabilities(weights, int(is_sampled.sum()))

        # A verified row that could not be picked, such as one without a label, stands for itself.
        is_certain |= is_known & (inclusion == 0)
        inclusion[is_certain] = 1

        predictions = self.probabilities.copy()
        checked = np.flatnonzero(is_known)
        predictions[checked] = self.unverified(record.model.draws, checked)
        predictions[is_certain] = indicators(verified.true[is_certain], len(self.classes))
        return Design(inclusion, np.where(is_certain | is_sampled, verified.true, -1), predictions)

    def unverified(self, draws: Params, positions: Array) -> Array:
        """Give some rows' (row, class) probabilities, as they were before they were verified."""
        _, rows = self.scored
        rows = replace(rows, labels=self.original_labels).take(positions)
        parts = doubt_by_chunk(draws, rows, lambda doubt, at: doubt.true_classes(rows.labels[at]))
        return np.concatenate(parts)

    @cached_property
    def first_p_wrong(self) -> Array:
        """Each row's probability of a wrong label, from before any row was verified."""
        assert isinstance(self.record.model, FittedModel)
        probabilities = self.unverified(self.record.model.table_draws, np.arange(len(self.table)))
        is_other = self.original_labels[:, None] != np.arange(len(self.classes))
        return probabilities.sum(axis=1, where=is_other).clip(0, 1)

    def verified_top(self) -> Array:
        """Mark the rows at the top of the first review, as far as all of them are verified."""
        order = np.argsort(-self.first_p_wrong, kind="stable")
        order = order[self.record.verified.old[order] >= 0]
        is_unbroken = np.logical_and.accumulate(self.known[order] >= 0)

        is_top = np.zeros(len(self.table), bool)
        is_top[order[is_unbroken]] = True
        return is_top

    def check_weights(self) -> Array:
        """Give the weights by which the spot checks were drawn.

        Checks that came as `decisions` were drawn by an earlier audit of the original labels. Its
        weights are worked out again.
        """
        record = self.record
        verified = record.verified
        if not (verified.sampled & self.table.trusted).any():
            return record.check_weights

        original = replace(self.table.bare, labels=verified.old, trusted=verified.old < 0)
        return spot_checks.check_weights(original, self.first_p_wrong)
