"""Several annotators' votes: read from a long or a wide table, and gathered by item."""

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
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import find_aliases, json_aliases, with_aliases
from bayeslabels.errors import DataWarning, InputError, listing, warn

WIDE_NAMES = ("item", "annotator", "label")


@dataclass(frozen=True, eq=False)
class Votes:
    """The votes on some items, item by item.

    Attributes
    ----------
    starts : (item + 1,) array
        Where each item's votes begin.
    annotators, labels : (vote,) arrays
        Their codes. The annotator after the last one stands for any who is unknown. With K
        classes, the label K + c is the silence of a rule that only ever gives the label c.
    """

    starts: Array
    annotators: Array
    labels: Array

    @classmethod
    def of(cls, items: Array, annotators: Array, labels: Array, count: int) -> Votes:
        """Gather votes in any order on so many items."""
        order, sizes = np.argsort(items, kind="stable"), np.bincount(items, minlength=count)
        return cls(np.r_[0, sizes.cumsum()], *(x[order].astype(int) for x in (annotators, labels)))

    @property
    def sizes(self) -> Array:
        """Each item's number of votes."""
        return np.diff(self.starts)

    @cached_property
    def items(self) -> Array:
        """Each vote's item."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def take(self, items: Array | slice) -> Votes:
        """Give the votes on some items."""
        sizes, firsts = self.sizes[items], self.starts[:-1][items]
        starts = np.r_[0, sizes.cumsum()]
        votes = np.arange(starts[-1]) + np.repeat(firsts - starts[:-1], sizes)
        return Votes(starts, self.annotators[votes], self.labels[votes])

    def only(self, kept: Array) -> Votes:
        """Keep the votes that a mask marks, and all the items."""
        return self.of(self.items[kept], self.annotators[kept], self.labels[kept], len(self.sizes))

    def plus(self, annotator: int, label: int) -> Votes:
        """Add the same vote to every item."""
        ends = self.starts[1:]
        added = np.insert(self.annotators, ends, annotator), np.insert(self.labels, ends, label)
        return Votes(self.starts + np.arange(len(self.starts)), *added)

    def with_silences(self, rules: list[list[int]], classes: int) -> Votes:
        """Add each rule's silence to the items that lack its vote. A rule is [annotator, label]."""
        voters, labels = np.transpose(rules)
        silent = np.ones((len(self.sizes), len(rules)), bool)
        for rule, voter in enumerate(voters):
            silent[self.items[self.annotators == voter], rule] = False
        items, which = np.nonzero(silent)
        return self.of(
            np.r_[self.items, items],
            np.r_[self.annotators, voters[which]],
            np.r_[self.labels, classes + labels[which]],
            len(self.sizes),
        )

    def cast(self, classes: int) -> Votes:
        """Leave out the rules' silences."""
        is_cast = self.labels < classes
        return self if is_cast.all() else self.only(is_cast)

    def counts(self, classes: int) -> Array:
        """Count each (item, label), without the rules' silences."""
        cells = (self.items * classes + self.labels)[self.labels < classes]
        return np.bincount(cells, minlength=len(self.sizes) * classes).reshape(-1, classes)

    def padded(self, values: Array, gap: float, items: Array | slice = slice(None)) -> Array:
        """Lay one value of each vote out as (item, turn), for PyMC."""
        width, sizes = max(1, self.sizes.max()), self.sizes[items]
        remedy = "Drop the few items that have far more votes than the others."
        limits.check_numbers(len(sizes) * width, "items times most votes on one", remedy)
        places = self.starts[:-1][items, None] + np.arange(width)
        held = np.arange(width) < sizes[:, None]
        return np.where(held, np.r_[values, 0][np.where(held, places, -1)], gap)


def long_form(data: Any, label: Any, item: Any, annotator: Any) -> tuple[pd.DataFrame, list[Any]]:
    """Give a frame with a row for each vote, and its columns of item, annotator and label."""
    frame = as_frame(data)
    if names_column(label):
        if item is None or annotator is None:
            raise InputError(
                "With one column of labels, name the columns item= and annotator= too. For a "
                "table with a column for each annotator, give label as the list of those."
            )
        roles = {"the item": item, "the annotator": annotator, "the label": label}
        names = [find_column(frame, name, role) for role, name in roles.items()]
        if len(set(names)) < 3:
            raise InputError("item, annotator and label must be three different columns.")
        return frame, names
    if annotator is not None:
        raise InputError("A list of columns as label names the annotators. Drop annotator=.")
    voters = find_columns(frame, label, "an annotator's labels")
    items = frame.index.to_series() if item is None else per_row(frame, item, "the item")
    if item is None and not items.index.is_unique:
        raise InputError("The index repeats, so it cannot name items. Name their column as item=.")
    cast = frame[voters].notna().to_numpy(copy=True)
    cast[:, 0] |= ~cast.any(axis=1)  # an item without votes keeps a row
    rows, places = np.nonzero(cast)
    cells = pd.concat([frame[name] for name in voters]).array[places * len(frame) + rows]
    own = frame.index.name if item is None else items.name
    names = [WIDE_NAMES[0] if own in (None, *WIDE_NAMES) else own, *WIDE_NAMES[1:]]
    others = frame.drop(columns=[*voters, own], errors="ignore").iloc[rows].reset_index(drop=True)
    others = others.rename(columns={name: f"source_{name}" for name in names})
    values = items.array[rows], pd.Categorical.from_codes(places, pd.Index(voters)), cells
    votes = pd.DataFrame(dict(zip(names, values, strict=True)))
    long = pd.concat([votes, others], axis=1).rename_axis("vote")
    long.attrs = frame.attrs | {"made_from_wide": True}
    return long, names


def name_codes(column: pd.Series, role: str) -> tuple[Array, pd.Index]:
    """Code items or annotators by their exact names, sorted where those are of one kind."""
    codes, names = pd.factorize(column)
    tidy = pd.Index([" ".join(x.split()) if isinstance(x, str) else x for x in names.tolist()])
    if tidy.has_duplicates:
        message = f"The {role}s {listing(names[tidy.duplicated(False)])} differ only in spaces."
        warn(f"{message} They are kept apart. If they are one, spell them alike.", DataWarning)
    if (lacking := np.r_[tidy.isin([""]), True][codes]).any():
        raise InputError(
            f"The vote in {columns.where(column, int(lacking.argmax()))} has no {role} "
            f"({lacking.sum():,} in all). Fill in column {column.name!r}, or remove those rows."
        )
    found = pd.Index(names.tolist(), name=column.name, tupleize_cols=False)
    if found.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
        return codes, found
    ordered, order = found.sort_values(return_indexer=True)
    return np.argsort(order)[codes], ordered


def vote_table(frame: pd.DataFrame, names: list[Any], weights: Any) -> Table:
    """Make the table of votes. Its features are the item and the annotator."""
    item, annotator, label = names
    aliases = find_aliases(frame, names)
    plain = frame.copy(deep=False)
    plain[label] = with_aliases(frame[label], aliases)
    table = build_table(plain, label, [], weights=weights, least=0)
    table = replace(table, frame=frame, aliases=aliases)
    cast, voters = table.labels >= 0, np.full(len(frame), -1)
    items, item_names = name_codes(frame[item], "item")
    voters[cast], people = name_codes(frame[annotator][cast], "annotator")
    levels = {item: item_names, annotator: people}
    return replace(table, codes={item: items, annotator: voters}, levels=levels)


def first_votes(table: Table) -> Array:
    """Give each item's first row in a table of votes."""
    return np.unique(next(iter(table.codes.values())), return_index=True)[1]


def require_by_item(table: Table, values: Array, name: Hashable) -> None:
    """Refuse a column of the votes that is not the same for all votes on an item."""
    (item, items), first = next(iter(table.codes.items())), first_votes(table)
    codes = pd.factorize(values)[0]
    if (differs := codes != codes[first][items]).any():
        raise InputError(
            f"{name!r} differs between the votes on item "
            f"{listing(table.levels[item][items[differs][:1]])}. Give each item one value."
        )


def by_item(table: Table) -> Table:
    """Turn a table of votes into one of items, each with its votes and without a label."""
    (items, annotators), (names, people) = table.codes.values(), table.levels.values()
    cast, known = table.labels >= 0, np.where(annotators < 0, len(people), annotators)
    rows = table.take(first_votes(table))
    return replace(
        rows.without_labels(),
        frame=pd.DataFrame(index=names.rename(table.features[0])),
        codes={},
        levels={},
        votes=Votes.of(items[cast], known[cast], table.labels[cast], len(names)),
    )


def like_votes(table: Table, frame: pd.DataFrame, names: list[Any]) -> Table:
    """Code new votes as a table's are. Their items are their own."""
    (item, annotator), people = table.features, table.levels[table.features[1]]
    records = json_aliases(frame[names[2]].dropna()) if table.aliases else {}
    aliases = {cell: table.aliases.get(name, name) for cell, name in records.items()}
    bare = replace(table, codes={}, levels={}, aliases={**aliases, **table.aliases}).encode(
        frame, names[2]
    )
    items, item_names = name_codes(frame[names[0]], "item")
    voters = people.get_indexer(frame[names[1]])
    if (unseen := (voters < 0) & (bare.labels >= 0)).any():
        message = f"The annotators {listing(frame[names[1]][unseen].unique())} are new."
        warn(f"{message} Each counts as the average annotator.", DataWarning)
    levels = {item: item_names, annotator: people}
    return replace(bare, codes={item: items, annotator: voters}, levels=levels)
