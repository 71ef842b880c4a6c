"""Cross-validation folds that keep related rows together.

A learner that has seen a copy of a row, or another row of the same patient, would vouch for that
row's label even if it were wrong. So `Splitter` holds such rows out together. Its splits depend on
what the rows hold, and not on their order.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table

FOLDS = 5  # each fit sees four fifths of the rows, and more folds would cost more fits
MAX_ROWS = 20_000  # a learner is trained on no more, as further rows cost time and add little
MAX_EXPECTED_TWINS = 0.05  # equal rows are copies, unless a row would have this many by chance


def row_keys(table: Table) -> Array:
    """Return a number that is equal for rows with equal features, whatever the columns' order."""
    columns = {**table.numbers, **table.codes, **table.texts}
    in_order = [columns[name] for name in sorted(columns, key=str)]
    frame = pd.DataFrame(dict(enumerate(in_order)), copy=False)
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def canonical_order(table: Table) -> Array:
    """Order the rows by their contents, so that nothing depends on the input's order."""
    return np.lexsort([table.labels, row_keys(table)])


def copies(table: Table) -> Array:
    """Number the distinct rows. A row gets -1 if its twins are no surprise.

    With few categorical columns most rows have twins, and holding all of them out together would
    hide their pattern from the fit.
    """
    row_codes, _ = pd.factorize(row_keys(table))

    log_expected_twins = np.full(len(table), np.log(table.total))
    for column in (*table.numbers.values(), *table.codes.values(), *table.texts.values()):
        codes, _ = pd.factorize(column, use_na_sentinel=False)
        if codes.max() >= len(table) / 3:  # with so many values, every twin is a surprise
            return row_codes
        log_expected_twins += np.log(np.bincount(codes) / len(table))[codes]
    return np.where(log_expected_twins < np.log(MAX_EXPECTED_TWINS), row_codes, -1)


def joined(*groupings: Array) -> Array:
    """Number the sets of rows that are linked by any of some groupings. -1 is no group."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n_rows = len(groupings[0])
    codes = np.concatenate(groupings)
    grouping, rows = np.divmod(np.flatnonzero(codes >= 0), n_rows)

    # The graph has a node for each row, and then one for each group of each grouping.
    group_nodes = n_rows * (1 + grouping) + codes[codes >= 0]
    n_nodes = n_rows * (1 + len(groupings))
    links = coo_array((np.ones(len(rows)), (rows, group_nodes)), (n_nodes, n_nodes))

    _, components = connected_components(links, directed=False)
    return np.where(np.max(groupings, axis=0) < 0, -1, components[:n_rows])


def dense(groups: Array) -> Array:
    """Number some rows' groups from zero up. -1 stays."""
    _, codes = np.unique(groups, return_inverse=True)
    return np.where(groups < 0, -1, codes)


def in_one_unit(table: Table, units: Array) -> Array:
    """Mark the classes whose rows, if several, are all in one group. No fit would then see them."""
    spans = pd.Series(units).groupby(table.labels).agg(["min", "max", "size"])
    spans = spans.drop(-1, errors="ignore")  # the rows without a label
    confined = (spans["min"] == spans["max"]) & (spans["min"] >= 0) & (spans["size"] > 1)
    return np.isin(np.arange(len(table.classes)), spans.index[confined])


class Splitter:
    """Splits a table's individuals into those to learn from and those to hold out.

    A group, or a set of copies, is one unit and is never split. Any other row stands for as many
    units as its weight counts individuals. No split depends on the order of the rows.

    Attributes
    ----------
    order : (row,) array
        The rows in their canonical order.
    sets : (row,) array
        The number of each row's group or set of copies. Any other row has a number of its own.
    units : (row,) array
        How many units each row stands for.
    """

    def __init__(self, table: Table, groups: Array | None = None) -> None:
        linked = copies(table)
        if groups is not None:
            linked = joined(linked, dense(groups))
        linked = np.where(in_one_unit(table, linked)[table.labels], -1, linked)

        self.table = table
        self.order = canonical_order(table)
        self.sets = np.empty(len(table), int)
        keys = np.where(linked < 0, -1 - np.arange(len(table)), linked)
        self.sets[self.order] = pd.factorize(keys[self.order])[0]

        individuals = np.maximum(np.ceil(table.weights), 1).astype(int)
        self.units = np.where(linked < 0, individuals, 1)

    def folds(self, rng: np.random.Generator, count: int | None = None) -> Array:
        """Return the (fold, row) fraction of each row's individuals that each fold holds out.

        The units are dealt to the folds in turn, label by label. A class's only case is never held
        out, as nothing could then speak for its label. Nor is a row without a label.
        """
        table = self.table
        if count is None:  # where half of the rows are more than a learner takes, two folds do
            count = 2 if len(table) >= 2.5 * MAX_ROWS else FOLDS

        order = self.order[rng.permutation(len(table))]
        order = order[np.argsort(table.labels[order], kind="stable")]
        turns = pd.factorize(self.sets[order])[0]

        # A set's units take consecutive turns. Count how many of those fall to each fold.
        sizes = np.ones(turns.max() + 1)
        sizes[turns] = self.units[order]
        ends = np.cumsum(sizes) - 1 - np.arange(count)[:, None]
        dealt = ends // count - (ends - sizes) // count

        fractions = np.empty((count, len(table)))
        fractions[:, order] = (dealt / sizes)[:, turns]

        class_totals = (fractions * table.weights) @ table.is_given
        in_several_folds = np.count_nonzero(class_totals, axis=0) > 1
        can_hold_out = (table.labels >= 0) & in_several_folds[table.labels]
        return np.where(can_hold_out, fractions, 0)

    def bag(self, rng: np.random.Generator, probability: float) -> Array:
        """Pick each unit with a probability. Give the fraction of each row that was picked."""
        sizes = np.ones(self.sets.max() + 1, int)
        sizes[self.sets] = self.units
        picked = rng.random(len(sizes)) < probability
        fractions = picked.astype(float)
        several = sizes > 1
        fractions[several] = rng.binomial(sizes[several], probability) / sizes[several]
        return fractions[self.sets]
