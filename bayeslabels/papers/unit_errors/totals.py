"""What unit errors do to the totals, and whom to call about them."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, central_interval, select
from bayeslabels.dask.rowwise import (
    by_partition,
    each_part,
)
from bayeslabels.data.table import read_weights
from bayeslabels.errors import InputError, check_choice, check_share
from bayeslabels.inference import run
from bayeslabels.inference.objective import Settings
from bayeslabels.papers.unit_errors.corrections import Corrections, undo
from bayeslabels.papers.unit_errors.responsibilities import total_draws
from bayeslabels.results.record import LEVEL, PARTITION_DRAWS

FIT_REPLICATES = 400


class Totals(Corrections):
    """The totals before and after the corrections, and the rows that sway them most."""

    def impact(self, weights: Any = None, by: str = "column", level: float = LEVEL) -> pd.DataFrame:
        """Say what the errors do to each column's total, or which rows matter most.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights. They multiply the model's frequencies.
        by : {"column", "row"}

        Returns
        -------
        DataFrame
            By column: the total `before`, `after` `corrected()`, its `expected` true value, and
            the `low` and `high` ends of its interval. A fit draws the parameters from their
            normal approximation.
            By row, whom to call first: the largest `effect` expected on any total, as a
            share of that total (signs ignored); its `column` and `expected_change`; the `risk`
            that is left in that cell after `corrected()`, as a share too; and `p_wrong`.
        """
        check_choice("by", by, ("column", "row"))
        check_share("level", level)
        sums = np.sum(
            each_part(self, partial(Totals._totals, weights=weights, drawn=by == "column")),
            axis=0,
        )
        if by == "row":
            return by_partition(self, partial(Totals._ranking, weights=weights, sizes=sums[0]))
        return self._impact(sums, level)

    def _amounts(self, weights: Any) -> tuple[Array, Array]:
        """Give each cell's weighted value as reported, and as expected."""
        table, factors = self._table, self._mixture.labels.factors.values
        counted = table.weights * read_weights(table.frame, weights)
        values = np.where(np.isnan(table.values().T), 0, self._reported) * counted[:, None]
        return values, values * (self._patterns.cells @ (1 / factors))

    def _totals(self, weights: Any, drawn: bool = True) -> Array:
        """Sum each column: its expected size, before, after, expected, and then any draws."""
        (values, expected), record = self._amounts(weights), self.record
        after = undo(values, self._decisions(0.5)[0])
        sums = np.sum([np.abs(expected), values, after, expected], axis=1)
        if not drawn:
            return sums
        terms = record.terms
        if record.count == 1:
            terms = record.engine.log_terms(self._approximate_draws, None)
        return np.concatenate([sums, total_draws(terms, values)])

    @cached_property
    def _approximate_draws(self) -> Params:
        """Draws of the parameters around a fit.

        They are copies of the fit for a Dask DataFrame, whose many rows leave little doubt, and
        for a model that is too large for a normal approximation.
        """
        record = self.record
        if not record.is_part:
            settings = Settings(FIT_REPLICATES, chains=1, method="laplace")
            with suppress(InputError):
                return run.sample(self.model.definition, settings, near=record.draws)[0]
        copies = PARTITION_DRAWS if record.is_part else FIT_REPLICATES
        return select(record.draws, np.zeros(copies, int))

    def _impact(self, sums: Array, level: float = LEVEL) -> pd.DataFrame:
        return pd.DataFrame(
            np.concatenate([sums[1:4], central_interval(sums[4:], level)]).T,
            pd.Index(self._table.features, name="column", tupleize_cols=False),
            ["before", "after", "expected", "low", "high"],
        )

    def _ranking(self, weights: Any, sizes: Array) -> pd.DataFrame:
        ranking = self._errors_by_row(weights, sizes)[0]
        return ranking.iloc[np.argsort(-ranking["effect"].to_numpy(), kind="stable")]

    def _errors_by_row(self, weights: Any, sizes: Array) -> tuple[pd.DataFrame, list[Array]]:
        """Give the ranking in input order, and each cell's error before and after correction."""
        table, factors = self._table, self._mixture.labels.factors.values
        (values, expected), cells = self._amounts(weights), self._patterns.cells
        scale, chosen = np.abs(values) / np.maximum(sizes, 1e-300), self._decisions(0.5)[0]
        effects = scale * (cells @ np.abs(1 / factors - 1))
        risks = scale * (cells * np.abs(1 / factors - 1 / chosen[..., None])).sum(axis=2)
        top = np.arange(len(table)), effects.argmax(axis=1)
        ranking = {
            "effect": effects[top],
            "column": pd.Index(table.features, tupleize_cols=False)[top[1]].array,
            "expected_change": (expected - values)[top],
            "risk": risks[top],
            "p_wrong": self._doubt(),
        }
        return pd.DataFrame(ranking, table.index), [effects, risks]

    def calls(
        self, weights: Any = None, remaining: float = 0.01, corrected: bool = False
    ) -> pd.DataFrame:
        """List whom to call, until the error that is expected to remain is small.

        Parameters
        ----------
        weights : column name or (rows,) array, optional
            Survey weights.
        remaining : float
            The share of any column's total that may stay wrong. Signs are ignored, so errors do
            not cancel.
        corrected : bool
            Whether the rows that are not called get the model's corrections. By default they stay
            as reported.

        Returns
        -------
        DataFrame
            One row for each call that is needed, the largest expected effect first. It has the
            columns of `impact(by="row")`, and the share that is `remaining` after that call.
        """
        check_share("remaining", remaining)
        self._table.require_memory("calls()", "Use impact(by='row').")
        sizes = self._totals(weights, drawn=False)[0]
        ranking, errors = self._errors_by_row(weights, sizes)
        order = np.argsort(-errors[int(corrected)].max(axis=1), kind="stable")
        left = errors[int(corrected)][order[::-1]].cumsum(axis=0).max(axis=1)[::-1]
        needed = np.count_nonzero(left > remaining)
        return ranking.iloc[order[:needed]].assign(remaining=np.r_[left, 0][1 : needed + 1])
