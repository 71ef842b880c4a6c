"""What any result about wrong labels says and draws."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, check_choice
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.style import sample_of
from bayeslabels.results import covariates
from bayeslabels.results.base import Result
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DIRECTIONS = {
    "true_given_label": ("true class", "given label"),
    "label_given_true": ("given label", "true class"),
}


class NoiseMethods(Result):
    """The finding, the noise matrix and the overlap check."""

    @abstractmethod
    def _rate_in_words(self) -> str:
        """Write the error rate, with its interval if there is one."""

    def _rate_source(self) -> str:
        return "Estimated"

    def plot_noise_matrix(self, name: str = "true_given_label", ax: Axes | None = None) -> Axes:
        """Draw `true_given_label` or `label_given_true`. Each row sums to one."""
        check_choice("name", name, DIRECTIONS)
        return plots.noise_matrix(self.params[name].to_pandas(), *DIRECTIONS[name], ax)

    @property
    def _by_group(self) -> Any:
        """The estimate whose noise is by group, or None."""
        return None

    def __dir__(self) -> list[str]:
        """List only the methods that apply, for a program that draws every plot."""
        absent = () if self._by_group else ("noise_rates", "plot_noise_rates")
        return [name for name in super().__dir__() if name not in absent]

    def noise_rates(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate the error rate of each group of `noise_by`, or of each fifth of a number.

        Returns
        -------
        DataFrame
            By `column` and `level`: the `labels` that could be wrong, their `error_rate`, and
            its interval from `low` to `high`.
        """
        if self._by_group is None:
            raise InputError("This result has one rate for all rows. Name a column as noise_by.")
        return covariates.noise_rates(self._by_group, level)

    def plot_noise_rates(self, ax: Axes | None = None) -> Axes:
        """Draw `noise_rates`."""
        return covariates.plot_noise_rates(self.noise_rates(), ax)

    def _findings(self) -> list[str]:
        by_group = covariates.describe_noise_rates(self.noise_rates()) if self._by_group else []
        flagged, expected = int(self._counts["flagged"]), self._counts["expected"]
        total = self._table.class_totals.sum()
        rows = {0: "No row is", 1: "1 row is"}.get(flagged, f"{flagged:,} rows are")
        return [
            f"{self._rate_source()} error rate: {self._rate_in_words()}.",
            f"Expected wrong labels: {expected:,.0f} of {total:,.0f}. {rows} flagged as more "
            "likely wrong than right.",
            *by_group,
        ]

    def _noise_sections(self) -> list[Section]:
        text = (
            "First, what the rows with each label truly are. Second, how each class gets labelled."
        )
        drawings = [partial(self.plot_noise_matrix, name) for name in DIRECTIONS]
        sections = [Section("Noise matrix", text, drawings=drawings)]
        if self._by_group is not None:
            text, table = "The error rates, with 90% intervals.", self.noise_rates().reset_index()
            table = table.nlargest(covariates.LISTED, "error_rate")
            sections.insert(
                0, Section("Where the errors are", text, table, [self.plot_noise_rates])
            )
        return sections

    def _chances_by_features(self, rows: Array) -> Array:
        """Give some fitted rows' class probabilities, without their labels."""
        return self.record.predict(self._table.take(rows).without_labels())

    @cached_property
    def _overlap(self) -> Check:
        """Find how many labels, if flipped at random, the features would fail to expose.

        Classes count equally, or a large one would hide that a small one is never recognised.
        """
        table, count = self._table, len(self._classes)
        rows = sample_of(np.flatnonzero(table.weights > 0))
        chances = self._chances_by_features(rows)
        assumed = 0.1
        flipped = (1 - assumed) * chances < assumed / (count - 1) * (1 - chances)
        caught = (flipped.sum(axis=1, keepdims=True) - flipped) / (count - 1)
        members = chances * table.weights[rows, None] + 1e-300
        return checks.overlap(1 - float(np.average(caught, 0, members).mean()), assumed)
