"""The trap of Lichtenstein & Schwager's Section 5.2: classes that are one feature's values."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.report.checks import Check
from bayeslabels.report.style import sample_of
from bayeslabels.results.record import Record

NAME = "Collapse onto a feature"
BINS, FEWEST_ROWS = 20, 10
OF_CLASS, OF_LABEL, OF_LABEL_IF_CONTINUOUS = 0.9, 0.3, 0.1
"""A class has collapsed if one feature explains the first of these shares of it, and under the
second of its label. Real classes often lie along a measurement, so that must explain less still."""


def explained(bins: Array, members: Array, weights: Array) -> Array:
    """Give the share of each (row, class) column's variance that lies between the bins."""
    centred = members - weights @ members / weights.sum()
    sums = np.array([np.bincount(bins, weights * column) for column in centred.T])
    between = (sums**2 / np.maximum(np.bincount(bins, weights), 1e-300)).sum(axis=1)
    return between / np.maximum(weights @ centred**2, 1e-300)


def collapse_check(record: Record) -> Check:
    """Look for a feature that tells a fitted class almost fully, and its label hardly at all."""
    table = record.table.take(sample_of(np.flatnonzero(record.table.weights > 0)))
    chances, found = record.predict(table), []
    cells = {name: np.where(codes < 0, np.nan, codes) for name, codes in table.codes.items()}
    for name, values in (cells | dict(table.numbers)).items():
        seen = ~np.isnan(values)
        weights, labelled = table.weights[seen], table.labels[seen] >= 0
        levels, bins = np.unique(values[seen], return_inverse=True)
        if len(levels) < 2 or not labelled.any():
            continue
        continuous = len(levels) > BINS and name in table.numbers
        bins = bins * BINS // len(levels) if continuous else bins
        of_class = explained(bins, chances[seen], weights)
        of_label = explained(bins, table.is_given[seen], weights * labelled)
        collapsed = of_label < (OF_LABEL_IF_CONTINUOUS if continuous else OF_LABEL)
        collapsed &= (of_class > OF_CLASS) & (weights @ chances[seen] >= FEWEST_ROWS)
        found += [(of_class[j], of_label[j], j, name) for j in np.flatnonzero(collapsed)]
    if not found:
        return Check(NAME, "pass", "No single feature tells a class but not its label.")
    of_class, of_label, j, name = max(found, key=lambda entry: entry[0])
    finding = (
        f"The classes have collapsed onto {name!r}: it explains {of_class:.0%} of which rows are "
        f"in the fitted class {record.classes.tolist()[j]!r}, but {of_label:.0%} of which have "
        "that label."
    )
    advice = f"The fit describes {name!r} and not the labels. Leave it out, or use bl.audit()."
    return Check(NAME, "fail", finding, advice)
