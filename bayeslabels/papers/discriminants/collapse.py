"""Check for the trap of Lichtenstein & Schwager's Section 5.2: classes that are a feature's values.

A model that doubts the labels is free to redefine the classes. If a feature takes few values, the
likelihood can gain most by making those the classes, and calling the labels noise. The sign is a
feature that explains a fitted class almost fully, and that class's label hardly at all.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.report.checks import Check
from bayeslabels.report.style import sample_of
from bayeslabels.results.record import Record

CHECK_NAME = "Collapse onto a feature"

MAX_BINS = 20  # a numeric feature with more distinct values is continuous, and is cut into so many
MIN_CLASS_SIZE = 10  # a smaller class may line up with a feature by accident
MIN_CLASS_EXPLAINED = 0.9  # the fraction of a collapsed class's variance that the feature explains
MAX_LABEL_EXPLAINED = 0.3  # and the fraction of its label's, above which the class may be real
MAX_LABEL_EXPLAINED_IF_CONTINUOUS = 0.1  # less, since real classes often lie along a measurement


class Collapse(NamedTuple):
    """A class that has collapsed onto a feature, with the fractions of variance that show it."""

    feature: Hashable
    class_index: int
    class_explained: float
    label_explained: float


def collapse_check(record: Record) -> Check:
    """Look for a feature that explains a fitted class almost fully, and its label hardly at all."""
    table = record.table.take(sample_of(np.flatnonzero(record.table.weights > 0)))
    probabilities = record.predict(table)

    columns = {name: np.where(codes < 0, np.nan, codes) for name, codes in table.codes.items()}
    columns.update(table.numbers)
    collapses = []
    for name, values in columns.items():
        collapses += collapses_onto(name, values, table, probabilities)
    if not collapses:
        return Check(CHECK_NAME, "pass", "The classes follow the labels, and not just one feature.")

    worst = max(collapses, key=lambda collapse: collapse.class_explained)
    class_name = record.classes.tolist()[worst.class_index]
    finding = (
        f"The classes have collapsed onto {worst.feature!r}: it explains "
        f"{worst.class_explained:.0%} of which rows are in the fitted class {class_name!r}, but "
        f"{worst.label_explained:.0%} of which have that label."
    )
    advice = (
        f"The fit describes {worst.feature!r} and not the labels. Leave it out, or use bl.audit()."
    )
    return Check(CHECK_NAME, "fail", finding, advice)


def collapses_onto(
    name: Hashable, values: Array, table: Table, probabilities: Array
) -> list[Collapse]:
    """Find the classes that have collapsed onto one feature, from (row, class) probabilities."""
    has_value = ~np.isnan(values)
    weights = table.weights[has_value]
    is_labelled = table.labels[has_value] >= 0
    probabilities = probabilities[has_value]

    distinct_values, bins = np.unique(values[has_value], return_inverse=True)
    if len(distinct_values) < 2 or not is_labelled.any():
        return []

    max_label_explained = MAX_LABEL_EXPLAINED
    if name in table.numbers and len(distinct_values) > MAX_BINS:
        bins = bins * MAX_BINS // len(distinct_values)
        max_label_explained = MAX_LABEL_EXPLAINED_IF_CONTINUOUS

    of_class = explained_variance(bins, probabilities, weights)
    of_label = explained_variance(
        bins, table.is_given[has_value], np.where(is_labelled, weights, 0)
    )
    has_collapsed = (
        (of_class > MIN_CLASS_EXPLAINED)
        & (of_label < max_label_explained)
        & (weights @ probabilities >= MIN_CLASS_SIZE)
    )
    return [
        Collapse(name, int(index), of_class[index], of_label[index])
        for index in np.flatnonzero(has_collapsed)
    ]


def explained_variance(bins: Array, memberships: Array, weights: Array) -> Array:
    """Return the fraction of each (row, class) column's variance that lies between the bins."""
    centred = memberships - weights @ memberships / weights.sum()
    bin_sums = np.array([np.bincount(bins, weights * column) for column in centred.T])
    bin_weights = np.maximum(np.bincount(bins, weights), 1e-300)

    between = (bin_sums**2 / bin_weights).sum(axis=1)
    total = np.maximum(weights @ centred**2, 1e-300)
    return between / total
