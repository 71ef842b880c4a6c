"""Discriminant analysis for any result that has class means."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval
from bayeslabels.dask.rowwise import row_method
from bayeslabels.data.frames import is_dask
from bayeslabels.errors import InputError, check_share
from bayeslabels.papers.discriminants.collapse import collapse_check
from bayeslabels.papers.discriminants.space import (
    Space,
    discriminant_space,
    pooled_covariance,
    traditional_space,
)
from bayeslabels.priors import number
from bayeslabels.report import plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Drawing, Section
from bayeslabels.report.style import sample_of
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axis_names(space: Space) -> list[str]:
    """Name the discriminant axes."""
    return [f"LD{axis + 1}" for axis in range(space.eigenvalues.shape[1])]


def space_of(record: Record) -> Space:
    """Give the discriminant space of each draw that row results use."""
    if "means" not in record.draws:
        raise InputError(
            "Discriminant vectors need class means of numeric features. Use "
            "density='gaussian' or 'student' on a table that has some."
        )
    draws = record.terms.draws
    within = pooled_covariance(draws, record.dims["covariance"])
    df = np.mean(draws.get("tail_df", number(record.priors, "tail_df")))
    if record.options["density"] == "student" and df > 2:
        within = within * df / (df - 2)  # a Student `covariance` is its scale matrix
    return discriminant_space(draws["means"], within, draws["proportions"])


def draw_rows(record: Record, p_wrong: Array, ax: Axes | None) -> Axes:
    """Draw the rows in the discriminant space."""
    table, rows = record.table, sample_of(np.arange(len(record.table)))
    places = space_of(record).project(table.values(rows)).mean(axis=0).T
    return plots.discriminants(places, table.labels[rows], table.classes, p_wrong[rows] > 0.5, ax)


class DiscriminantMethods(Estimate):
    """Section 3.2 of Lichtenstein & Schwager, on the numeric features."""

    @cached_property
    def _space(self) -> Space:
        return space_of(self.record)

    @cached_property
    def _collapse(self) -> list[Check]:
        """A regression's classes are meant to follow from the features, so it has no such check."""
        return [] if self.record.mixture.density.conditional else [collapse_check(self.record)]

    def _cautions(self) -> list[str]:
        return [f"{c.finding} {c.advice}" for c in self._collapse if c.status != "pass"]

    def _checks(self) -> list[Check]:
        return [*super()._checks(), *self._collapse]

    def discriminants(self, level: float = LEVEL, traditional: bool = True) -> xr.Dataset:
        """Give the discriminant vectors and their eigenvalues.

        Returns
        -------
        Dataset
            `vectors` (feature, axis), which give the classes unit variance; `standardised`, the
            same times each feature's standard deviation within classes; and `eigenvalues`. Each
            has a `traditional_` twin that takes the labels at their word, and for a posterior a
            `_low` and a `_high` twin. A Dask DataFrame gets no traditional ones.
        """
        check_share("level", level)
        space, variables = self._space, {}
        plain = (
            traditional_space(self._table) if traditional and not self._table.partitions else None
        )
        for name in ("vectors", "standardised", "eigenvalues"):
            draws = getattr(space, name)
            dims = ("feature", "axis")[3 - draws.ndim :]
            variables[name] = (dims, draws.mean(axis=0))
            if len(draws) > 1:
                low, high = central_interval(draws, level)
                variables |= {f"{name}_low": (dims, low), f"{name}_high": (dims, high)}
            if plain:
                variables[f"traditional_{name}"] = (dims, getattr(plain, name)[0])
        features = self.record.coords["feature"]
        return xr.Dataset(variables, {"feature": features, "axis": axis_names(space)})

    @row_method
    def project(
        self, new: Any = None, level: float = LEVEL, traditional: bool = False
    ) -> pd.DataFrame:
        """Place the fitted rows, or new ones, in the discriminant space.

        The origin is the overall mean. A posterior adds `_low` and `_high` columns. A missing
        cell takes its expected value given the row's others.
        """
        check_share("level", level)
        if traditional and (self.record.is_part or self._table.partitions):
            raise InputError("Dask has no traditional axes. Fit with noise='none' to get them.")
        space = traditional_space(self._table) if traditional else self._space
        table = self._table if new is None else self._table.encode(new)
        names, parts = axis_names(space), []
        step = max(1, 2_000_000 // space.eigenvalues.size)
        for first in range(0, len(table), step):
            draws = space.project(table.values(slice(first, first + step)))
            ends = central_interval(draws, level) if len(draws) > 1 else draws[:0]
            parts.append(np.concatenate([draws.mean(axis=0), *ends]).T)
        columns = [f"{name}{end}" for end in ("", "_low", "_high") for name in names]
        return pd.DataFrame(np.concatenate(parts), table.index, columns[: parts[0].shape[1]])

    def classification_error(self, new: Any = None) -> float:
        """Estimate the rule's error rate without true labels, as 1 - mean(largest probability).

        With `new` rows, taken as unlabelled, this is the paper's E0. Without, it is the paper's
        (6), which uses the fitted rows with their labels and is biased downward.
        """
        if new is None:
            return 1 - self._sureness()
        sureness = self.predict_proba(new).max(axis=1).mean()
        return 1 - float(sureness.compute() if is_dask(new) else sureness)

    def plot_discriminants(self, ax: Axes | None = None) -> Axes:
        """Draw the rows in the discriminant space by given label, with the flagged ones ringed."""
        return draw_rows(self.record, self._doubt(), ax)


def space_sections(record: Record, drawing: Drawing) -> list[Section]:
    """Give the report's plot of the discriminant space, if the model has one."""
    text = "The rows along the directions that best separate the true classes, by given label."
    return [Section("Discriminant space", text, drawings=[drawing])] * ("means" in record.draws)
