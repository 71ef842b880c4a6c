"""The arguments of `Annotators` that have a value for each item: gold labels, features, groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import match_levels
from bayeslabels.data.covariates import side_columns
from bayeslabels.data.frames import as_frame, names_column, per_row
from bayeslabels.data.table import Table
from bayeslabels.data.votes import first_votes, require_by_item
from bayeslabels.errors import DataWarning, InputError, listing, warn


def item_of_vote(votes: Table) -> Array:
    """Give the index of each vote's item."""
    return votes.codes[votes.features[0]]


def item_names(votes: Table) -> pd.Index:
    """Give the names of the items in a table of votes."""
    return votes.levels[votes.features[0]]


def annotator_names(votes: Table) -> pd.Index:
    """Give the names of the annotators in a table of votes."""
    return votes.levels[votes.features[1]]


def find_items(votes: Table, names: pd.Index, argument: str) -> Array:
    """Give the indices of the items that an argument names. Each must occur once, and exist."""
    if not names.is_unique:
        raise InputError(f"{argument} has the items {listing(names[names.duplicated()])} twice.")
    indices = item_names(votes).get_indexer(names)
    if (indices < 0).any():
        raise InputError(
            f"{argument} has items without a vote: {listing(names[indices < 0])}. Check that it is "
            "indexed by item. Remove them, or give each a row with an empty label."
        )
    return indices


def item_columns(votes: Table, value: Any, argument: str) -> pd.DataFrame:
    """Give a frame with a row for each item.

    `value` either names columns of the votes, or is a frame by item.
    """
    names = item_names(votes)
    if not hasattr(value, "columns"):
        columns = side_columns(votes.frame, value, argument)
        for name, column in columns.items():
            require_by_item(votes, column.to_numpy(), name)
        return columns.iloc[first_votes(votes)].set_axis(names)

    frame = as_frame(value)
    if votes.features[0] in frame.columns:
        frame = frame.set_index(votes.features[0])
    lacking = names.difference(frame.index, sort=False)
    if len(lacking):
        raise InputError(
            f"{argument} lacks the items {listing(lacking)}. Give a row for each item."
        )
    unvoted = ~frame.index.isin(names)
    if unvoted.any():
        warn(
            f"The items {listing(frame.index[unvoted])} are in {argument}, but not in the votes. "
            "To classify them, give each a row with an empty label.",
            DataWarning,
        )
    frame = frame[~unvoted]
    return frame.iloc[np.argsort(find_items(votes, frame.index, argument))]


def read_gold(votes: Table, gold: Any) -> Array | None:
    """Give the index of each item's true class, or -1 where it is not known."""
    if gold is None:
        return None
    if names_column(gold):
        column = per_row(votes.frame, gold, "gold")
        items = item_of_vote(votes)
    else:
        column = pd.Series(gold)
        items = find_items(votes, column.index, "gold")

    codes, unknown = match_levels(column, votes.classes)
    if unknown:
        raise InputError(
            f"The gold labels {listing(unknown)} are not among the votes' classes "
            f"{listing(votes.classes)}. Spell them as the votes do, or make them missing."
        )
    names = item_names(votes)
    is_known = codes >= 0
    classes = np.full(len(names), -1)
    classes[items[is_known]] = codes[is_known]
    differs = is_known & (codes != classes[items])
    if differs.any():
        raise InputError(f"The items {listing(names[items[differs]])} have two gold labels.")
    return classes
