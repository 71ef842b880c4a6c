"""Several annotators' votes: read from a long or a wide table, and gathered by item.

A vote is one annotator's label for one item. The votes pass through three forms:

1. `long_form` gives a frame with a row for each vote, whichever layout the user has.
2. `vote_table` codes it as a *table of votes*: a `Table` whose two features are the item and the
   annotator, in that order. `like_votes` does the same for new votes.
3. `by_item` turns that into a *table of items*, which is what a model reads. It has a row for each
   item and no labels, and holds the `Votes`.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns, limits
from bayeslabels.data.build import build_table
from bayeslabels.data.frames import as_frame, find_column, find_columns, names_column, per_row
from bayeslabels.data.new_rows import encode
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import (
    find_aliases,
    json_aliases,
    with_aliases,
    with_records_as_text,
)
from bayeslabels.errors import DataWarning, InputError, listing, warn


@dataclass(frozen=True, eq=False)
class Votes:
    """The votes on some items, stored item after item like the rows of a sparse matrix.

    Some annotators are *rules*, such as a search for a keyword, which give one label or none.
    A rule's silence is evidence too, and can be stored as a vote.

    Attributes
    ----------
    starts : (item + 1,) array
        The votes on item i are those from `starts[i]` up to `starts[i + 1]`.
    annotators : (vote,) array
        Each vote's annotator. The code after the last one stands for any who is unknown.
    labels : (vote,) array
        Each vote's label. With K classes, K + c is the silence of a rule whose label is c.
    """

    starts: Array
    annotators: Array
    labels: Array

    @classmethod
    def of(cls, items: Array, annotators: Array, labels: Array, count: int) -> Votes:
        """Gather votes that come in any order. `count` is the number of items."""
        order = np.argsort(items, kind="stable")
        sizes = np.bincount(items, minlength=count)
        return cls(
            starts=np.r_[0, sizes.cumsum()],
            annotators=annotators[order].astype(int),
            labels=labels[order].astype(int),
        )

    @property
    def sizes(self) -> Array:
        """Each item's number of votes."""
        return np.diff(self.starts)

    @cached_property
    def items(self) -> Array:
        """Each vote's item."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def take(self, items: Array | slice) -> Votes:
        """Return the votes on some items, which are numbered anew."""
        sizes = self.sizes[items]
        old_starts = self.starts[:-1][items]
        new_starts = np.r_[0, sizes.cumsum()]
        shifts = np.repeat(old_starts - new_starts[:-1], sizes)
        votes = np.arange(new_starts[-1]) + shifts
        return Votes(new_starts, self.annotators[votes], self.labels[votes])

    def only(self, kept: Array) -> Votes:
        """Keep the votes that a mask marks, and all the items."""
        return self.of(self.items[kept], self.annotators[kept], self.labels[kept], len(self.sizes))

    def plus(self, annotator: int, label: int) -> Votes:
        """Add the same vote to every item."""
        ends = self.starts[1:]
        return Votes(
            starts=self.starts + np.arange(len(self.starts)),
            annotators=np.insert(self.annotators, ends, annotator),
            labels=np.insert(self.labels, ends, label),
        )

    def with_silences(self, rules: list[list[int]], classes: int) -> Votes:
        """Add each rule's silence to the items that lack its vote. A rule is [annotator, label]."""
        rule_annotators, rule_labels = np.transpose(rules)
        is_silent = np.ones((len(self.sizes), len(rules)), bool)
        for rule, annotator in enumerate(rule_annotators):
            is_silent[self.items[self.annotators == annotator], rule] = False

        silent_items, silent_rules = np.nonzero(is_silent)
        return self.of(
            items=np.r_[self.items, silent_items],
            annotators=np.r_[self.annotators, rule_annotators[silent_rules]],
            labels=np.r_[self.labels, classes + rule_labels[silent_rules]],
            count=len(self.sizes),
        )

    def cast(self, classes: int) -> Votes:
        """Return the votes that were really cast, without the rules' silences."""
        is_cast = self.labels < classes
        return self if is_cast.all() else self.only(is_cast)

    def counts(self, classes: int) -> Array:
        """Count the votes as an (item, label) matrix, without the rules' silences."""
        is_cast = self.labels < classes
        cells = (self.items * classes + self.labels)[is_cast]
        return np.bincount(cells, minlength=len(self.sizes) * classes).reshape(-1, classes)

    def padded(self, values: Array, gap: float, items: Array | slice = slice(None)) -> Array:
        """Lay out a value of each vote as a matrix with a row for each item, as PyMC needs.

        It is as wide as the most votes on any item, and shorter rows are filled with `gap`.
        """
        width = max(1, self.sizes.max())
        sizes = self.sizes[items]
        remedy = "Drop the few items that have far more votes than the others."
        limits.check_numbers(len(sizes) * width, "items times most votes on one", remedy)

        is_vote = np.arange(width) < sizes[:, None]
        indices = self.starts[:-1][items, None] + np.arange(width)
        with_spare = np.r_[values, 0]  # for the padding to index, even if there are no votes
        return np.where(is_vote, with_spare[np.where(is_vote, indices, -1)], gap)


# A frame with a row for each vote


def long_form(data: Any, label: Any, item: Any, annotator: Any) -> tuple[pd.DataFrame, list[Any]]:
    """Return a frame with a row for each vote, and the names of its item, annotator and label.

    If `label` is one column's name, the data are in that form already. If it is a list, they are
    wide: a row for each item, and a column for each annotator.
    """
    frame = as_frame(data)
    if not names_column(label):
        if annotator is not None:
            raise InputError(
                "label is a list of columns, whose names are the annotators already. Drop "
                "annotator=."
            )
        frame, names = from_wide(frame, label, item)
        return with_records_as_text(frame, names[-1]), names

    if item is None or annotator is None:
        raise InputError(
            "With one column of labels, name the columns item= and annotator= too. For a "
            "table with a column for each annotator, give label as the list of those."
        )
    names = [
        find_column(frame, item, "the item"),
        find_column(frame, annotator, "the annotator"),
        find_column(frame, label, "the label"),
    ]
    if len(set(names)) < 3:
        raise InputError("item, annotator and label must be three different columns.")
    return with_records_as_text(frame, names[-1]), names


def from_wide(frame: pd.DataFrame, label: Any, item: Any) -> tuple[pd.DataFrame, list[Any]]:
    """Make the long form of a wide frame. Its index names the items, unless `item` is given."""
    annotators = find_columns(frame, label, "an annotator's labels")
    if item is None:
        if not frame.index.is_unique:
            raise InputError(
                "The index repeats some values, so it cannot name items. Name their column as "
                "item=."
            )
        items = frame.index.to_series()
        item_column = frame.index.name
    else:
        items = per_row(frame, item, "the item")
        item_column = items.name

    is_vote = frame[annotators].notna().to_numpy(copy=True)
    is_vote[:, 0] |= ~is_vote.any(axis=1)  # an item without votes keeps a row
    rows, annotator_codes = np.nonzero(is_vote)
    all_cells = pd.concat([frame[name] for name in annotators]).array  # column after column

    item_name = "item" if item_column in (None, "annotator", "label") else item_column
    votes = pd.DataFrame(
        {
            item_name: items.array[rows],
            "annotator": pd.Categorical.from_codes(annotator_codes, pd.Index(annotators)),
            "label": all_cells[annotator_codes * len(frame) + rows],
        }
    )
    names = [item_name, "annotator", "label"]

    others = frame.drop(columns=[*annotators, item_column], errors="ignore")
    others = others.iloc[rows].reset_index(drop=True)
    others = others.rename(columns={name: f"source_{name}" for name in names})

    long = pd.concat([votes, others], axis=1).rename_axis("vote")
    long.attrs = frame.attrs | {"made_from_wide": True}
    return long, names


# A table of votes


def vote_table(frame: pd.DataFrame, names: list[Any], weights: Any) -> Table:
    """Code the frame and the names from `long_form` as a table of votes."""
    item, annotator, label = names
    aliases = find_aliases(frame, names)
    resolved = frame.copy(deep=False)
    resolved[label] = with_aliases(frame[label], aliases)
    table = build_table(resolved, label, [], weights=weights, least=0)

    item_codes, item_names = name_codes(frame[item], "item")
    is_cast = table.labels >= 0  # a row without a label needs no annotator
    annotator_codes = np.full(len(frame), -1)
    annotator_codes[is_cast], annotator_names = name_codes(frame[annotator][is_cast], "annotator")

    return replace(
        table,
        frame=frame,
        codes={item: item_codes, annotator: annotator_codes},
        levels={item: item_names, annotator: annotator_names},
        aliases=aliases,
    )


def like_votes(table: Table, frame: pd.DataFrame, names: list[Any]) -> Table:
    """Code new votes with the annotators and classes of a table of votes. The items are new."""
    item, annotator = table.features
    new_item, new_annotator, new_label = names

    # Each JSON record is different, so new ones are not among the table's aliases.
    records = json_aliases(frame[new_label].dropna()) if table.aliases else {}
    aliases = {cell: table.aliases.get(name, name) for cell, name in records.items()}
    labels_only = replace(table, codes={}, levels={}, aliases={**aliases, **table.aliases})
    new = encode(labels_only, frame, new_label)

    item_codes, item_names = name_codes(frame[new_item], "item")
    annotator_names = table.levels[annotator]
    annotator_codes = annotator_names.get_indexer(frame[new_annotator])
    is_unseen = (annotator_codes < 0) & (new.labels >= 0)
    if is_unseen.any():
        unseen = listing(frame[new_annotator][is_unseen].unique())
        warn(f"The annotators {unseen} are new. Each counts as the average annotator.", DataWarning)

    return replace(
        new,
        codes={item: item_codes, annotator: annotator_codes},
        levels={item: item_names, annotator: annotator_names},
    )


def name_codes(column: pd.Series, role: str) -> tuple[Array, pd.Index]:
    """Code items or annotators by their exact names, and return the codes and the names.

    The names are sorted, unless they are of mixed types or the column has the category dtype.
    """
    codes, distinct = pd.factorize(column)
    check_names(column, codes, distinct, role)

    names = pd.Index(distinct.tolist(), name=column.name, tupleize_cols=False)
    if names.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
        return codes, names
    sorted_names, order = names.sort_values(return_indexer=True)
    return np.argsort(order)[codes], sorted_names


def check_names(column: pd.Series, codes: Array, names: pd.Index, role: str) -> None:
    """Warn of names that differ only in spaces, and refuse a vote whose name is blank."""
    tidy = pd.Index(
        [" ".join(name.split()) if isinstance(name, str) else name for name in names.tolist()]
    )
    if tidy.has_duplicates:
        warn(
            f"The {role}s {listing(names[tidy.duplicated(keep=False)])} differ only in spaces. "
            "They are kept apart. If they are one, spell them alike.",
            DataWarning,
        )

    is_blank = np.r_[tidy.isin([""]), True][codes]  # a gap has the code -1, and picks the True
    if is_blank.any():
        raise InputError(
            f"The vote in {columns.where(column, int(is_blank.argmax()))} has no {role} "
            f"({is_blank.sum():,} in all). Fill in column {column.name!r}, or remove those rows."
        )


def first_votes(table: Table) -> Array:
    """Return the position of each item's first row in a table of votes."""
    item_codes = table.codes[table.features[0]]
    _, first_rows = np.unique(item_codes, return_index=True)
    return first_rows


def require_by_item(table: Table, values: Array, name: Hashable) -> None:
    """Refuse a column of a table of votes, such as a weight, that varies within an item."""
    item = table.features[0]
    item_codes = table.codes[item]
    value_codes, _ = pd.factorize(values)  # so that gaps are equal to each other

    differs = value_codes != value_codes[first_votes(table)][item_codes]
    if differs.any():
        first_item = table.levels[item][item_codes[differs][:1]]
        raise InputError(
            f"{name!r} differs between the votes on item {listing(first_item)}. "
            "Give each item one value."
        )


# A table of items


def by_item(table: Table) -> Table:
    """Turn a table of votes into a table of items, each with its votes and without a label."""
    item_codes, annotator_codes = table.codes.values()
    item_names, annotator_names = table.levels.values()

    is_cast = table.labels >= 0
    annotator_codes = np.where(annotator_codes < 0, len(annotator_names), annotator_codes)
    votes = Votes.of(
        items=item_codes[is_cast],
        annotators=annotator_codes[is_cast],
        labels=table.labels[is_cast],
        count=len(item_names),
    )

    items = table.take(first_votes(table)).without_labels()
    frame = pd.DataFrame(index=item_names.rename(table.features[0]))
    return replace(items, frame=frame, codes={}, levels={}, votes=votes)
