"""Cross-validation folds that keep related rows together."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.tables.table import Table

FOLDS, MOST_ROWS = 5, 20_000
"""A fit to some folds learns from at most so many rows. Where half are more, two folds do."""
BY_CHANCE = 0.05
"""Equal rows are copies, unless chance would give a row at least this many twins."""


def row_keys(table: Table) -> Array:
    """Give a number that is equal for rows with equal features, whatever the columns' order."""
    columns = {**table.numbers, **table.codes}
    frame = pd.DataFrame(dict(enumerate(map(columns.get, sorted(columns, key=str)))), copy=False)
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def canonical_order(table: Table) -> Array:
    """Order the rows by their contents, so that nothing depends on the input's order."""
    return np.lexsort([table.labels, row_keys(table)])


def copies(table: Table) -> Array:
    """Give each row's place among the distinct ones, or -1 if its twins are no surprise.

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

    count, every = len(kinds[0]), np.concatenate(kinds)
    rows, hubs = np.divmod(np.flatnonzero(every >= 0), count)[::-1]
    size = count * (1 + len(kinds))
    links = coo_array(
        (np.ones(len(rows)), (rows, count * (1 + hubs) + every[every >= 0])), (size, size)
    )
    return np.where(
        np.max(kinds, axis=0) < 0, -1, connected_components(links, directed=False)[1][:count]
    )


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


def fold_shares(table: Table, rng: np.random.Generator, groups: Array | None = None) -> Array:
    """Give the (fold, row) share of each row's individuals that each fold holds out.

    They are dealt to the folds in turn, label by label. A group, or a set of copies, is dealt as
    one. A class's only case is never held out, as nothing could then speak for its label.
    """
    count = 2 if len(table) >= 2.5 * MOST_ROWS else FOLDS
    units = copies(table) if groups is None else joined(copies(table), dense(groups))
    units = np.where(in_one_unit(table, units)[table.labels], -1, units)
    order = canonical_order(table)[rng.permutation(len(table))]
    order = order[np.argsort(table.labels[order], kind="stable")]
    turns = pd.factorize(np.where(units < 0, -1 - np.arange(len(table)), units)[order])[0]
    counts = np.ones(turns.max() + 1)
    counts[turns] = np.where(units[order] < 0, np.maximum(np.ceil(table.weights[order]), 1), 1)
    ends = np.cumsum(counts) - 1 - np.arange(count)[:, None]
    shares = np.empty((count, len(table)))
    shares[:, order] = ((ends // count - (ends - counts) // count) / counts)[:, turns]
    held = np.count_nonzero(
        [
            np.bincount(table.labels + 1, s * table.weights, len(table.classes) + 1)[1:]
            for s in shares
        ],
        axis=0,
    )
    return shares * ((table.labels >= 0) & (held[table.labels] > 1))
