"""Cross-validation folds that keep related rows together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table

FOLDS = 5
MOST_ROWS = 20_000  # a learner is trained on no more, as further rows cost time and add little
BY_CHANCE = 0.05  # equal rows are copies, unless a row would have this many twins by chance


def row_keys(table: Table) -> Array:
    """Give a number that is equal for rows with equal features, whatever the columns' order."""
    columns = {**table.numbers, **table.codes}
    frame = pd.DataFrame(dict(enumerate(map(columns.get, sorted(columns, key=str)))), copy=False)
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def canonical_order(table: Table) -> Array:
    """Order the rows by their contents, so that nothing depends on the input's order."""
    return np.lexsort([table.labels, row_keys(table)])


def copies(table: Table) -> Array:
    """Number the distinct rows. A row gets -1 if its twins are no surprise.

    With few categorical columns most rows have twins, and holding all of them out together would
    hide their pattern from the fit.
    """
    log_twins = np.full(len(table), np.log(table.total))
    for column in (*table.numbers.values(), *table.codes.values()):
        kinds = pd.factorize(column, use_na_sentinel=False)[0]
        if kinds.max() >= len(table) / 3:
            return pd.factorize(row_keys(table))[0]
        log_twins += np.log(np.bincount(kinds) / len(table))[kinds]
    return np.where(log_twins < np.log(BY_CHANCE), pd.factorize(row_keys(table))[0], -1)


def joined(*kinds: Array) -> Array:
    """Number the sets of rows that are linked by any of some groupings. -1 is no group."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count = len(kinds[0])
    every = np.concatenate(kinds)
    grouping, rows = np.divmod(np.flatnonzero(every >= 0), count)
    hubs = count * (1 + grouping) + every[every >= 0]  # a node for each group of each grouping
    size = count * (1 + len(kinds))
    links = coo_array((np.ones(len(rows)), (rows, hubs)), (size, size))
    components = connected_components(links, directed=False)[1][:count]
    return np.where(np.max(kinds, axis=0) < 0, -1, components)


def dense(groups: Array) -> Array:
    """Number some rows' groups from zero up. -1 stays."""
    return np.where(groups < 0, -1, np.unique(groups, return_inverse=True)[1])


def in_one_unit(table: Table, units: Array) -> Array:
    """Mark the classes whose rows, if several, are all in one group. No fit would then see them."""
    spans = (
        pd.Series(units).groupby(table.labels).agg(["min", "max", "size"]).drop(-1, errors="ignore")
    )
    lone = (spans["min"] == spans["max"]) & (spans["min"] >= 0) & (spans["size"] > 1)
    return np.isin(np.arange(len(table.classes)), spans.index[lone])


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
        """Give the (fold, row) fraction of each row's individuals that each fold holds out.

        The units are dealt to the folds in turn, label by label. A class's only case is never held
        out, as nothing could then speak for its label. Nor is a row without a label.
        """
        table = self.table
        if count is None:  # where half of the rows are more than a learner takes, two folds do
            count = 2 if len(table) >= 2.5 * MOST_ROWS else FOLDS
        order = self.order[rng.permutation(len(table))]
        order = order[np.argsort(table.labels[order], kind="stable")]
        turns = pd.factorize(self.sets[order])[0]
        sizes = np.ones(turns.max() + 1)
        sizes[turns] = self.units[order]
        ends = np.cumsum(sizes) - 1 - np.arange(count)[:, None]
        dealt = ends // count - (ends - sizes) // count
        fractions = np.empty((count, len(table)))
        fractions[:, order] = (dealt / sizes)[:, turns]
        class_totals = (fractions * table.weights) @ table.is_given
        in_several_folds = np.count_nonzero(class_totals, axis=0) > 1
        return fractions * ((table.labels >= 0) & in_several_folds[table.labels])

    def bag(self, rng: np.random.Generator, probability: float) -> Array:
        """Pick each unit with a probability. Give the fraction of each row that was picked."""
        sizes = np.ones(self.sets.max() + 1, int)
        sizes[self.sets] = self.units
        picked = rng.random(len(sizes)) < probability
        fractions = picked.astype(float)
        several = sizes > 1
        fractions[several] = rng.binomial(sizes[several], probability) / sizes[several]
        return fractions[self.sets]
