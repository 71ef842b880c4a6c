"""Why a row is in doubt: its values beside those of two classes, and the rows most like it."""

from __future__ import annotations

import html
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table

DESCRIBED_ROWS, SIMILAR, TELLING_FEATURES = 20_000, 5, 50
TAIL_DF, CLEAR = 4.0, 0.4
"""A feature is named as the reason only if its log odds are above the second."""


@dataclass(frozen=True, repr=False)
class Explanation:
    """What speaks for and against one row.

    Attributes
    ----------
    row, given, suggested, p_wrong, reason
        As in the review.
    features : DataFrame
        For a label: each `value`, what is typical of two classes, and its `weight`, the log odds
        that it alone gives the first. The heaviest come first. For unit errors: each `value`, the
        `low` and `high` ends of what the other columns lead one to expect, `corrected`, `p_wrong`.
    similar : DataFrame
        The rows with the most similar features, nearest first.
    """

    row: Hashable
    given: Any
    suggested: Any
    p_wrong: float
    reason: str
    features: pd.DataFrame
    similar: pd.DataFrame

    def _heading(self) -> str:
        chance = "" if np.isnan(self.p_wrong) else f" Probability of an error: {self.p_wrong:.2f}."
        return f"Row {self.row}: given {self.given}, suggested {self.suggested}.{chance}"

    def __repr__(self) -> str:
        features = self.features[:12].to_string(float_format=number)
        similar = self.similar.to_string(float_format=number, max_cols=10)
        return f"{self._heading()}\n{self.reason}\n\n{features}\n\nMost similar rows:\n{similar}"

    def _repr_html_(self) -> str:
        tables = [
            x.to_html(float_format=number, max_cols=12) for x in (self.features[:12], self.similar)
        ]
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(self._heading())}</b><p>'
            f"{html.escape(self.reason)}</p>{tables[0]}<p>Most similar rows:</p>{tables[1]}</div>"
        )


def number(value: float) -> str:
    """Write a number with the digits that a reader needs."""
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def feature_values(table: Table, rows: Array) -> pd.DataFrame:
    """Give some rows' features as the model reads them."""
    columns = {name: values[rows] for name, values in table.numbers.items()}
    for name, codes in table.codes.items():
        columns[name] = pd.Categorical.from_codes(codes[rows], table.levels[name]).astype(object)
    return pd.DataFrame(columns, table.index[rows])


def nearest(places: Array, rows: Array, others: Array) -> Array:
    """Give the (row, neighbour) entries of `others` that lie nearest, by (entry, axis) places."""
    near, far = places[: len(rows)], places[len(rows) :]
    distances = (far**2).sum(axis=1) - 2 * near @ far.T
    distances[rows[:, None] == others] = np.inf
    count = max(0, min(SIMILAR, len(others) - 1))
    best = np.argpartition(distances, count, axis=1)[:, :count]
    return others[np.take_along_axis(best, np.take_along_axis(distances, best, 1).argsort(1), 1)]


class ClassProfiles:
    """Each feature by itself in each class, from the rows as a result classifies them.

    It describes the table and not the model, so it serves every kind of result alike.
    """

    def __init__(self, table: Table, responsibilities: Array) -> None:
        used = np.flatnonzero(table.weights > 0)
        self.table, self.rows = table, used[:: 1 + len(used) // DESCRIBED_ROWS]
        self.members = (responsibilities[self.rows] * table.weights[self.rows, None]).T
        self.best = responsibilities[self.rows].argmax(axis=1)
        values = table.values(self.rows).T
        seen, values = ~np.isnan(values), np.nan_to_num(values)
        self.centre = values.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        values, counts = (values - self.centre) * seen, self.members @ seen + 1e-9
        self.means = self.members @ values / counts
        scatter = np.maximum(self.members @ values**2 - counts * self.means**2, 0)
        self.spread = np.sqrt((values**2).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) + 1e-100
        pooled = scatter.sum(axis=0) / counts.sum(axis=0) + 0.01 * self.spread**2
        self.variances = (scatter + 0.5 * (counts + 4) * pooled) / (1.5 * counts + 2)
        self.shares = {}
        for name, codes in table.codes.items():
            size = len(table.levels[name]) + 1
            held = [np.bincount(codes[self.rows] + 1, own, size)[1:] for own in self.members]
            self.shares[name] = (np.array(held) + 0.5) / (np.sum(held, 1)[:, None] + (size - 1) / 2)

    def weights(self, rows: Array, first: Array, second: Array) -> Array:
        """Give the (row, feature) log odds of the first class against the second. A gap gives 0."""
        values = self.table.values(rows).T - self.centre

        def log_density(classes: Array) -> Array:
            squares = (values - self.means[classes]) ** 2 / self.variances[classes]
            falls = (TAIL_DF + 1) * np.log1p(squares / TAIL_DF)
            return -(np.log(self.variances[classes]) + falls) / 2

        parts = [np.nan_to_num(log_density(first) - log_density(second))]
        for name, shares in self.shares.items():
            codes = self.table.codes[name][rows]
            parts.append(
                (np.log(shares[first, codes] / shares[second, codes]) * (codes >= 0))[:, None]
            )
        return np.concatenate(parts, axis=1)

    @cached_property
    def quantiles(self) -> Array:
        """Each class's (10%, 50%, 90%; feature) values. They are NaN for a class without rows."""
        values = pd.DataFrame(self.table.values(self.rows).T)
        parts = [values[self.best == j].quantile([0.1, 0.5, 0.9]) for j in range(len(self.members))]
        return np.array(parts).reshape(len(parts), 3, -1)

    def reasons(self, rows: Array, first: Array, second: Array, names: pd.Index) -> list[str]:
        """Name, for each row, the feature that speaks most for the first class."""
        table, words = self.table, []
        classes = [f"label {name}" if str(name)[:1].isdigit() else name for name in names.tolist()]
        features, step = table.features, max(1, 2_000_000 // max(1, len(table.features)))
        medians = np.where(
            np.isnan(self.quantiles[:, 1]), self.means + self.centre, self.quantiles[:, 1]
        )

        @cache
        def ending(k: int, a: int, b: int, code: int) -> str:
            if (name := features[k]) in table.numbers:
                usual = [f"{number(medians[j, k])} for {classes[j]}" for j in (a, b)]
                return f". Typical is {usual[0]} and {usual[1]}."
            shares = [f"{self.shares[name][j, code]:.0%} of {classes[j]}" for j in (a, b)]
            return f"{table.levels[name][code]}, as for {shares[0]} and {shares[1]}."

        for start in range(0, len(rows) if features else 0, step):
            some = [part[start : start + step] for part in (rows, first, second)]
            weights = self.weights(*some)
            found = np.c_[*some, np.where(weights.max(axis=1) < CLEAR, -1, weights.argmax(axis=1))]
            for row, a, b, k in found.tolist():
                if k < 0:
                    words.append(
                        f"No one feature speaks for {classes[a]} rather than {classes[b]}."
                    )
                elif (name := features[k]) in table.numbers:
                    value = number(float(table.numbers[name][row]))
                    words.append(f"Its {name} is {value}{ending(k, a, b, 0)}")
                else:
                    words.append(f"Its {name} is {ending(k, a, b, table.codes[name][row])}")
        return words or [""] * len(rows)

    def typical(self, j: int, places: Array) -> list[str]:
        """Describe some features in one class: a median and the middle 80%, or the usual level."""
        words, features = [], self.table.features
        for k in places:
            if (name := features[k]) in self.shares:
                shares = self.shares[name][j]
                words.append(f"{self.table.levels[name][shares.argmax()]} ({shares.max():.0%})")
            else:
                low, middle, high = map(number, self.quantiles[j, :, k])
                words.append("" if middle == "nan" else f"{middle} ({low} to {high})")
        return words

    def neighbours(self, rows: Array) -> Array:
        """Give the (row, neighbour) nearest rows. A feature counts by how it parts the classes."""
        both, sizes = np.r_[rows, self.rows], self.members.sum(axis=1) / self.members.sum()
        apart = np.sqrt(sizes @ (self.means / self.spread) ** 2 + 0.01)
        axes = []
        for k in np.argsort(-apart)[:TELLING_FEATURES]:
            values = self.table.numbers[self.table.features[k]][both]
            axes.append(np.nan_to_num((values - self.centre[k]) / self.spread[k]) * apart[k])
        for name, shares in list(self.shares.items())[:TELLING_FEATURES]:
            parted = np.sqrt(sizes @ (shares - sizes @ shares) ** 2 + 0.01)
            common = np.argsort(-sizes @ shares)[:10]
            axes += [
                2 * parted[level] * (self.table.codes[name][both] == level) for level in common
            ]
        return nearest(np.reshape(axes, (-1, len(both))).T, rows, self.rows)
