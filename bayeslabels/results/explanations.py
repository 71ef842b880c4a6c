"""Explain why a row is in doubt: its values beside those of two classes, and the rows most like it.

`ClassProfiles` works out the reasons in a review and the parts of an `Explanation`, which is what a
result's `explain` returns and what the report shows under each row.
"""

from __future__ import annotations

import html
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table

MAX_PROFILED_ROWS = 20_000  # of a larger table, evenly spaced rows describe the classes well enough
MAX_CELLS_AT_ONCE = 2_000_000  # (row, feature) log odds in memory while reasons are written
TAIL_DF = 4.0  # of a numeric feature's t density, so that one wild value does not decide alone
MIN_LOG_ODDS = 0.4  # for a feature to be named as the reason: odds of about 3 to 2

N_SIMILAR_ROWS = 5  # in an explanation: as many as a reader takes in at a glance
MAX_SHOWN_FEATURES = 12  # in a printed explanation, so that it fits on a screen
MAX_DISTANCE_FEATURES = 50  # numeric, and again categorical, by which similar rows are sought
MAX_DISTANCE_LEVELS = 10  # the commonest of a categorical feature, since each adds an axis


@dataclass(frozen=True, repr=False)
class Explanation:
    """The evidence for and against one row's given label. A result's `explain` makes one.

    Attributes
    ----------
    row : hashable
        The row's value in the table's index.
    given : object
        The given label, as in the review.
    suggested : object
        What the model suggests, as in the review.
    p_wrong : float
        The probability that the given label is wrong, or for unit errors that some value is.
    reason : str
        A sentence on the strongest evidence.
    features : DataFrame
        A row for each feature, with its `value`.

        For a label, two classes are compared. The table shows what is typical of each, and the
        feature's `weight`: the log odds that it alone gives the first class. The heaviest features
        come first.

        For unit errors, `low` and `high` are the range that the other columns lead one to expect.
        Beside them are the `corrected` value and `p_wrong`.
    similar : DataFrame
        The rows with the most similar features, nearest first.
    texts : dict
        The row's free text in full, by column. Only an audit has any.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
    >>> birds = birds.dropna()
    >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
    >>> fit = bl.UncertainLabels(birds, "species").fit()
    >>> fit.explain(153).similar.head(2)
          given  flipper_length_mm  bill_length_mm
    217  Gentoo              230.0            49.8
    263  Gentoo              229.0            49.8
    """

    row: Hashable
    given: Any
    suggested: Any
    p_wrong: float
    reason: str
    features: pd.DataFrame
    similar: pd.DataFrame
    texts: dict[Hashable, str] = field(default_factory=dict)

    def _heading(self) -> str:
        heading = f"Row {self.row}: given {self.given}, suggested {self.suggested}."
        if np.isnan(self.p_wrong):
            return heading
        return f"{heading} Probability of an error: {self.p_wrong:.2f}."

    def __repr__(self) -> str:
        features = self.features[:MAX_SHOWN_FEATURES].to_string(float_format=number)
        similar = self.similar.to_string(float_format=number, max_cols=10)
        opening = "\n".join([self._heading(), *self.texts.values(), self.reason])
        return f"{opening}\n\n{features}\n\nMost similar rows:\n{similar}"

    def _repr_html_(self) -> str:
        features = self.features[:MAX_SHOWN_FEATURES].to_html(float_format=number, max_cols=12)
        similar = self.similar.to_html(float_format=number, max_cols=12)
        texts = "".join(f"<blockquote>{html.escape(x)}</blockquote>" for x in self.texts.values())
        # The two classes stop a notebook from reading a user's $ as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<b>{html.escape(self._heading())}</b>{texts}"
            f"<p>{html.escape(self.reason)}</p>{features}"
            f"<p>Most similar rows:</p>{similar}"
            "</div>"
        )


def number(value: float) -> str:
    """Write a number with four significant digits, or in full if it is large."""
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def feature_values(table: Table, rows: Array) -> pd.DataFrame:
    """Return some rows' features as the model reads them: as floats or levels, with NaN in gaps."""
    columns = {name: values[rows] for name, values in table.numbers.items()}
    for name, codes in table.codes.items():
        columns[name] = pd.Categorical.from_codes(codes[rows], table.levels[name]).astype(object)
    return pd.DataFrame(columns, table.index[rows])


def nearest(places: Array, rows: Array, others: Array) -> Array:
    """Return, as (row, neighbour), the entries of `others` nearest to each of `rows`, in order.

    `places` are the (entry, axis) coordinates of `rows`, followed by those of `others`. No row is
    its own neighbour.
    """
    queries, candidates = np.split(places, [len(rows)])
    # Squared distances, less each query's squared length, which does not affect their order.
    distances = (candidates**2).sum(axis=1) - 2 * queries @ candidates.T
    distances[rows[:, None] == others] = np.inf

    n_neighbours = max(0, min(N_SIMILAR_ROWS, len(others) - 1))
    closest = np.argpartition(distances, n_neighbours, axis=1)[:, :n_neighbours]
    order = np.take_along_axis(distances, closest, axis=1).argsort(axis=1)
    return others[np.take_along_axis(closest, order, axis=1)]


class ClassProfiles:
    """The distribution of each feature by itself in each class, as a result classifies the rows.

    It describes the table and not the model, so it serves every kind of result alike.

    Parameters
    ----------
    table : Table
    responsibilities : (row, class) array
        Each row's class probabilities.

    Attributes
    ----------
    rows : array
        The rows that are described.
    memberships : (class, described row) array
        The responsibilities times the rows' weights.
    best_class : (described row,) array
    centre, sd : (numeric feature,) arrays
        Over all classes.
    means, variances : (class, numeric feature) arrays
        The means are measured from `centre`.
    level_probabilities : dict of categorical feature to (class, level) array
    """

    def __init__(self, table: Table, responsibilities: Array) -> None:
        weighted_rows = np.flatnonzero(table.weights > 0)
        stride = 1 + len(weighted_rows) // MAX_PROFILED_ROWS
        self.table = table
        self.rows = weighted_rows[::stride]
        self.memberships = (responsibilities[self.rows] * table.weights[self.rows, None]).T
        self.best_class = responsibilities[self.rows].argmax(axis=1)

        values = table.values(self.rows).T
        self.centre, self.sd, self.means, self.variances = numeric_moments(values, self.memberships)
        self.level_probabilities = {
            name: level_probabilities(codes[self.rows], len(table.levels[name]), self.memberships)
            for name, codes in table.codes.items()
        }

    @cached_property
    def quantiles(self) -> Array:
        """The (class, 3, numeric feature) 10%, 50% and 90% points. A class without rows has NaN."""
        values = pd.DataFrame(self.table.values(self.rows).T)
        n_classes = len(self.memberships)
        by_class = [
            values[self.best_class == index].quantile([0.1, 0.5, 0.9]) for index in range(n_classes)
        ]
        return np.array(by_class).reshape(n_classes, 3, -1)

    def weights(self, rows: Array, first: Array, second: Array) -> Array:
        """Return the (row, feature) log odds of each row's `first` class against its `second`.

        Each is the weight of evidence of one feature alone. A gap gives 0.
        """
        deviations = self.table.values(rows).T - self.centre

        def log_t_density(classes: Array) -> Array:
            variances = self.variances[classes]
            squared_scores = (deviations - self.means[classes]) ** 2 / variances
            return -(np.log(variances) + (TAIL_DF + 1) * np.log1p(squared_scores / TAIL_DF)) / 2

        columns = [np.nan_to_num(log_t_density(first) - log_t_density(second))]
        for name, probabilities in self.level_probabilities.items():
            codes = self.table.codes[name][rows]
            log_odds = np.log(probabilities[first, codes] / probabilities[second, codes])
            columns.append(np.where(codes >= 0, log_odds, 0.0)[:, None])
        return np.concatenate(columns, axis=1)

    def reasons(self, rows: Array, first: Array, second: Array, names: pd.Index) -> list[str]:
        """Write, for each row, which feature speaks most for its `first` class over its `second`.

        `names` are those of the classes.
        """
        table = self.table
        features = table.features
        if not features:
            return [""] * len(rows)

        # A name that is a number would be mistaken for a feature's value.
        classes = [f"label {name}" if str(name)[:1].isdigit() else name for name in names.tolist()]
        medians = self.quantiles[:, 1]
        medians = np.where(np.isnan(medians), self.means + self.centre, medians)

        # Many rows share these parts of their sentences, so each is written only once.
        @cache
        def typical_numbers(feature: int, favoured: int, rival: int) -> str:
            return (
                f"Typical is {number(medians[favoured, feature])} for {classes[favoured]} "
                f"and {number(medians[rival, feature])} for {classes[rival]}."
            )

        @cache
        def level_reason(name: Hashable, code: int, favoured: int, rival: int) -> str:
            probabilities = self.level_probabilities[name][:, code]
            return (
                f"Its {name} is {table.levels[name][code]}, "
                f"as for {probabilities[favoured]:.0%} of {classes[favoured]} "
                f"and {probabilities[rival]:.0%} of {classes[rival]}."
            )

        def reason(row: int, favoured: int, rival: int, feature: int) -> str:
            if feature < 0:
                return (
                    f"No one feature speaks for {classes[favoured]} rather than {classes[rival]}."
                )
            name = features[feature]
            if name not in table.numbers:
                return level_reason(name, table.codes[name][row], favoured, rival)
            value = number(float(table.numbers[name][row]))
            return f"Its {name} is {value}. {typical_numbers(feature, favoured, rival)}"

        strongest = self._strongest_features(rows, first, second)
        return [reason(*case) for case in np.c_[rows, first, second, strongest].tolist()]

    def _strongest_features(self, rows: Array, first: Array, second: Array) -> Array:
        """Return the index of each row's feature with most weight, or -1 if none has enough."""
        strongest = np.empty(len(rows), int)
        batch_size = max(1, MAX_CELLS_AT_ONCE // len(self.table.features))

        for start in range(0, len(rows), batch_size):
            batch = slice(start, start + batch_size)
            log_odds = self.weights(rows[batch], first[batch], second[batch])
            is_weak = log_odds.max(axis=1) < MIN_LOG_ODDS
            strongest[batch] = np.where(is_weak, -1, log_odds.argmax(axis=1))
        return strongest

    def typical(self, j: int, places: Array) -> list[str]:
        """Describe the features with the indices `places` in the class with the index `j`.

        A numeric one gets its median and middle 80%, and a categorical one its commonest level.
        """
        features = self.table.features
        descriptions = []

        for feature in places:
            name = features[feature]
            if name in self.level_probabilities:
                probabilities = self.level_probabilities[name][j]
                commonest = self.table.levels[name][probabilities.argmax()]
                descriptions.append(f"{commonest} ({probabilities.max():.0%})")
            elif np.isnan(self.quantiles[j, 1, feature]):
                descriptions.append("")
            else:
                low, median, high = map(number, self.quantiles[j, :, feature])
                descriptions.append(f"{median} ({low} to {high})")
        return descriptions

    def neighbours(self, rows: Array) -> Array:
        """Return the (row, neighbour) rows that are most like each of `rows`.

        Each feature is scaled by its standard deviation between the classes, so that those which
        tell the classes apart count most. A little is added, so that all count for something.
        """
        table = self.table
        all_rows = np.r_[rows, self.rows]
        proportions = self.memberships.sum(axis=1) / self.memberships.sum()
        axes = []

        separation = np.sqrt(proportions @ (self.means / self.sd) ** 2 + 0.01)
        for feature in np.argsort(-separation)[:MAX_DISTANCE_FEATURES]:
            values = table.numbers[table.features[feature]][all_rows]
            scores = np.nan_to_num((values - self.centre[feature]) / self.sd[feature])
            axes.append(scores * separation[feature])

        for name, probabilities in list(self.level_probabilities.items())[:MAX_DISTANCE_FEATURES]:
            overall = proportions @ probabilities
            separation = np.sqrt(proportions @ (probabilities - overall) ** 2 + 0.01)
            codes = table.codes[name][all_rows]
            for level in np.argsort(-overall)[:MAX_DISTANCE_LEVELS]:
                axes.append(np.where(codes == level, 2 * separation[level], 0.0))

        coordinates = np.reshape(axes, (-1, len(all_rows))).T
        return nearest(coordinates, rows, self.rows)


def numeric_moments(values: Array, memberships: Array) -> tuple[Array, Array, Array, Array]:
    """Summarise (row, feature) values with gaps, given the rows' (class, row) weights.

    Returns each feature's mean and standard deviation, and each class's mean, measured from that
    one, and variance. The variance is shrunk towards the pooled one: by a third in a large class,
    and wholly in an empty one.
    """
    has_value = ~np.isnan(values)
    n_values = np.maximum(has_value.sum(axis=0), 1)
    filled = np.nan_to_num(values)
    centre = filled.sum(axis=0) / n_values
    deviations = np.where(has_value, filled - centre, 0.0)
    sd = np.sqrt((deviations**2).sum(axis=0) / n_values) + 1e-100

    counts = memberships @ has_value + 1e-9
    means = memberships @ deviations / counts
    scatter = np.maximum(memberships @ deviations**2 - counts * means**2, 0)

    pooled = scatter.sum(axis=0) / counts.sum(axis=0) + 0.01 * sd**2
    prior_counts = 0.5 * counts + 2
    variances = (scatter + prior_counts * pooled) / (counts + prior_counts)
    return centre, sd, means, variances


def level_probabilities(codes: Array, n_levels: int, memberships: Array) -> Array:
    """Return a categorical feature's (class, level) probabilities, with half a row added to each.

    Gaps, whose code is -1, are left out.
    """
    counts = np.array(
        [np.bincount(codes + 1, weights, minlength=n_levels + 1)[1:] for weights in memberships]
    )
    return (counts + 0.5) / (counts.sum(axis=1, keepdims=True) + n_levels / 2)
