"""The results of `UnitErrors`."""

from __future__ import annotations

import copy
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslabels.arrays import Array, central_interval
from bayeslabels.dask.rowwise import (
    SHOWN_ROWS,
)
from bayeslabels.data.rules import Rule
from bayeslabels.papers.unit_errors import checks as unit_checks
from bayeslabels.papers.unit_errors import sums
from bayeslabels.papers.unit_errors.totals import Totals
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.base import percent, with_interval
from bayeslabels.results.fit import Fit
from bayeslabels.results.maxima import other_maxima
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def describe_calls(calls: int, if_corrected: int, remaining: float) -> str:
    """Say how many calls are needed."""
    return (
        f"Calls needed to leave under {100 * remaining:g}% of each total wrong, on average: "
        f"{calls:,}, or {if_corrected:,} if the other rows take the model's corrections."
    )


class UnitMethods(Totals):
    """What a result about unit errors says, checks and draws."""

    _misfit_advice = "The logs are not of the fitted shape. Set density and components to 'auto'."
    _doubts_labels = True
    _survey: tuple[Any, float] = None, 0.01

    def plot_patterns(self, x: Any = None, y: Any = None, ax: Axes | None = None) -> Axes:
        """Scatter two columns on log scales, by pattern, over the fitted density's contours.

        By default they are the two with most errors. A single column gets a histogram.
        """
        from bayeslabels.papers.unit_errors import plots as unit_plots

        factors, patterns = self._mixture.labels.factors, self._patterns
        states = patterns.patterns[patterns.most_probable()[0]]
        return unit_plots.patterns(self._table, factors, states, self.record.means, (x, y), ax)

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        weights: Any = None,
        remaining: float = 0.01,
    ) -> Path:
        """Write the report. Its totals and calls have these survey `weights`; see `calls`."""
        weighted = copy.copy(self)
        vars(weighted)["_survey"] = weights, remaining
        return super(UnitMethods, weighted).report(path)

    @cached_property
    def _rules(self) -> tuple[list[Rule], list[Rule]]:
        """The rules in use, and the other sums that most rows obey."""
        used = list(self._mixture.balance.rules) if self._mixture.balance else []
        return used, sums.not_among(sums.sums_in(self._table), used)

    @cached_property
    def _broken_sums(self) -> list[str]:
        used, found = self._rules
        if not used and not found:
            return []
        rates = self._mixture.balance.broken if used else []
        unlikely = [
            f"Half of the rows or more break the rule {rule.text}. Check how it is written."
            for rule, broken in zip(used, rates, strict=True)
            if broken >= 0.5
        ]
        return unlikely + sums.broken_sums(self._table, used + found, used, self._decisions(0.5)[0])

    def _cautions(self) -> list[str]:
        return [*self._doubts(), *self._broken_sums]

    def _doubts(self) -> list[str]:
        labels, kmeans = self._mixture.labels, self._mixture.kmeans
        rates = self.record.means["cell_error_rate"]
        return [
            *super()._cautions(),
            *unit_checks.lacks_a_corner(labels.factors),
            *unit_checks.coinciding_components(labels.factors, self.record.means),
            *unit_checks.doubtful_majority(labels.factors, kmeans, rates, labels.anchored),
        ]

    def _checks(self) -> list[Check]:
        rivals = other_maxima(self.model.definition, self.record, self._has_priors)
        balances = [checks.balances(self._broken_sums)] * any(self._rules)
        return [*super()._checks(), checks.assumptions(self._doubts()), *rivals, *balances]

    def _heading(self) -> str:
        return "Unit errors"

    def _saved_columns(self) -> list[Any]:
        return list(self._table.frame.columns)

    def _support(self) -> Array:
        return self._patterns.most_probable()[1]

    def _count(self) -> dict[str, Any]:
        changed, p_wrong = self._decisions(0.5)[0] != 1, self._doubt()
        gaps = sum(np.isnan(logs).sum() for logs in self._table.numbers.values())
        needed = gaps or self._mixture.labels.whole_row_rate
        needed = needed or self.record.is_part  # another partition may have gaps
        return super()._count() | {
            "gaps": gaps,
            "wrong": self._patterns.wrong_counts() if needed else None,
            "cells": changed.sum(),
            "changed": changed.any(axis=1).sum(),
            "unsure": ((p_wrong > 0.1) & (p_wrong < 0.9)).sum(),
        }

    def _excerpt(self) -> dict[str, Any]:
        log, rows = self._changes(0.5)
        changes = self._located(log[:SHOWN_ROWS], rows[:SHOWN_ROWS])
        return super()._excerpt() | {"changes": changes, "totals": self._totals(None)}

    def _sections(self) -> list[Section]:
        changes, cells = self._digest["changes"], self._counts["cells"]
        weights, remaining = self._survey
        totals = self._impact(self._digest["totals"]) if weights is None else self.impact(weights)
        weighted = " They have the survey weights." * (weights is not None)
        contours = "Each row under its most probable pattern, with the fitted density."
        return [
            Section(
                "Totals",
                f"Each column's total as reported and as corrected, with a 90% interval.{weighted}",
                totals.reset_index(),
            ),
            *([] if self._table.partitions else [self._calls_section(weights, remaining)]),
            Section("Changes", f"The first {len(changes)} of {cells:,} corrections.", changes),
            Section("Patterns", contours, drawings=[self.plot_patterns]),
            *self._selection_section(),
        ]

    def _calls_section(self, weights: Any, remaining: float) -> Section:
        calls, fewer = (self.calls(weights, remaining, corrected) for corrected in (False, True))
        rows = self._table.index.get_indexer_for(calls.index[:SHOWN_ROWS])
        shown = calls[:SHOWN_ROWS][["column", "expected_change", "p_wrong", "remaining"]]
        shown["remaining"] = shown["remaining"].map("{:,.1%}".format)
        shown = self._located(shown, rows) if self._table.index.is_unique else shown
        return Section("Whom to call", describe_calls(len(calls), len(fewer), remaining), shown)

    def _answer(self) -> str:
        rows, total = self._counts["changed"], self._table.row_count
        return f"{rows:,} of {total:,} rows seem to have a value in the wrong unit."

    def _wrong_share(self) -> str:
        """Write the share of rows with an error.

        It is counted from the rows where the parameter would mislead: that counts errors in empty
        cells too, and does not learn a fixed rate of rows that are wrong throughout.
        """
        if not self._counts.get("gaps") and not self._mixture.labels.whole_row_rate:
            return self._with_interval("error_rate")
        counts, total = self._counts["wrong"], self._table.total
        if self.record.count == 1:
            return percent(counts.mean() / total)
        counts = np.resize(counts, 4000).clip(0, total)
        drawn = np.random.default_rng(0).beta(counts + 0.5, total - counts + 0.5)
        return with_interval(counts.mean() / total, central_interval(drawn, LEVEL))

    def _findings(self) -> list[str]:
        cells, rows, unsure = (self._counts[name] for name in ("cells", "changed", "unsure"))
        anchored = self._mixture.labels.anchored
        assumed = "most of each column is in the right unit"
        if anchored.any():
            rest = "" if anchored.all() else ", and in other columns the majority"
            assumed = f"values near the given typical ones are right{rest}"
        return [
            f"Estimated share of rows with a unit error: {self._wrong_share()}.",
            f"Cells to correct: {cells:,}, in {rows:,} rows. Rows that could go "
            f"either way (probability 0.1 to 0.9): {unsure:,}.",
            f"Assumption: {assumed}.",
            *(f"Used as evidence: {rule.text}." for rule in self._rules[0]),
            *(f"Most rows obey {rule.text}. Give it as a rule." for rule in self._rules[1]),
        ]


class UnitFit(UnitMethods, Fit):
    """A fit of unit errors."""

    def _problems(self) -> list[str]:
        unused = self._rules[1] if not self.converged else []
        if not unused:
            return super()._problems()
        return [
            f"The fit did not converge. Most rows obey {unused[0].text}, and a total has no "
            "density of its own beside its parts. Give the sum as a rule (rules=)."
        ]


class UnitPosterior(UnitMethods, Posterior):
    """A posterior of unit errors."""
