"""Votes as labelling tools export them: other spellings of a class, and repeated annotations."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import spelling
from bayeslabels.errors import DataWarning, InputError, listing, warn

if TYPE_CHECKING:
    from bayeslabels.data.table import Table

CLASS_KEY = re.compile(r"choices?|\w*labels?|taxonomy|rating")  # as Label Studio names them
TAG_SEPARATOR = re.compile(r"[#,;|]")
LEAST_AGREEMENT = 0.6  # with the others' votes, for an annotator's own word to be their class
FEWEST_REPEATS = 20  # that all agree, before they look more like copies than like second opinions
RULE_P_VALUE = 0.001  # of one label throughout; with two even classes that takes ten votes
MIN_RULE_SHARE = 0.25  # of all votes; in 26 real crowds, people who never vary cast at most 7%

type Aliases = dict[Any, Any]
"""The class that each of some cells stands for."""


def classes_in(record: Any, named: bool = False) -> Iterator[str]:
    """Yield the classes that a JSON record names. A bare list of words names those."""
    if isinstance(record, dict):
        for key, value in record.items():
            if CLASS_KEY.fullmatch(key) or isinstance(value, dict) or key == "result":
                yield from classes_in(value, CLASS_KEY.fullmatch(key) is not None)
    elif isinstance(record, list):
        for item in record:
            yield from classes_in(item, named)
    elif named and record is not None:
        yield str(record)


def json_aliases(cells: pd.Series) -> Aliases:
    """Read cells that are JSON. One with several classes stands for that set of tags."""
    aliases = {}
    for cell in cells.unique():
        if isinstance(cell, str) and cell.lstrip()[:2] in ('{"', '["', "[{"):
            try:
                record = json.loads(cell)
            except ValueError:
                continue
            if not (names := sorted(set(classes_in(record, isinstance(record, list))))):
                raise InputError(
                    f"The vote {cell[:60]!r} is a JSON record that names no choice or label. Put "
                    "each vote's class in a column of its own."
                )
            aliases[cell] = "#".join(names)
    return aliases


def form_aliases(cells: pd.Series) -> Aliases:
    """Join a number with its digits as text, and sets of tags that differ only in their order."""
    commonest: dict[Any, Any] = {}
    aliases = {}
    values = cells.value_counts().index.tolist()
    for cell in sorted(values, key=lambda value: isinstance(value, str)):
        text = str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        tags = [spelling(tag) for tag in TAG_SEPARATOR.split(text)]
        are_words = all(re.search(r"[^\W\d]", tag) for tag in tags)  # 1,2 may be a number
        first = commonest.setdefault(frozenset(tags) if are_words else text.strip(), cell)
        if spelling(first) != spelling(cell):
            aliases[cell] = first
    return aliases


def initial_aliases(votes: pd.DataFrame) -> Aliases:
    """Find the words, such as Y for yes, that some annotators use in the place of the others'.

    Nobody uses both. The one begins the other, and they are given to the same items.
    """
    counts = pd.crosstab(votes["annotator"], votes["label"].astype(str))
    words = [label for label in votes["label"].unique() if isinstance(label, str)]
    aliases = {}
    for short in (word for word in words if len(word) <= 3):
        longer = [
            word
            for word in words
            if len(word) > len(short)
            and spelling(word).startswith(spelling(short))
            and not (counts[short] * counts[word]).any()
        ]
        own = votes[votes["label"] == short]
        others = votes[votes["item"].isin(own["item"]) & ~votes["annotator"].isin(own["annotator"])]
        if len(longer) == 1 and (others["label"] == longer[0]).mean() > LEAST_AGREEMENT:
            rarer, commoner = sorted([short, longer[0]], key=lambda word: counts[word].sum())
            aliases[rarer] = commoner
    return aliases


def find_aliases(frame: pd.DataFrame, names: list[Any]) -> Aliases:
    """Find the cells that stand for another class, and say so. A Categorical is left as it is."""
    votes = frame[names].set_axis(["item", "annotator", "label"], axis=1).dropna()
    if votes["label"].dtype.kind != "O" or votes["label"].dtype == "category":
        return {}
    if pd.api.types.infer_dtype(votes["label"]) == "mixed":  # nested values are refused later
        return {}
    cells = votes["label"].astype(object)
    aliases: Aliases = {}
    for find in (json_aliases, form_aliases, lambda own: initial_aliases(votes.assign(label=own))):
        if found := find(cells):
            cells = with_aliases(cells, found)
            aliases = {cell: found.get(name, name) for cell, name in aliases.items()} | found
    if aliases:
        pairs = [f"{str(cell)[:50]!r} as {name!r}" for cell, name in aliases.items()]
        more = f", and {len(pairs) - 4:,} more likewise" if len(pairs) > 4 else ""
        warn(
            f"Votes are read as the class that they stand for: {', '.join(pairs[:4])}{more}. The "
            "category dtype keeps them apart.",
            DataWarning,
        )
    return aliases


def with_aliases(column: pd.Series, aliases: Mapping[Any, Any]) -> pd.Series:
    """Put in each cell's place the class that it stands for."""
    return column.astype(object).map(lambda cell: aliases.get(cell, cell)) if aliases else column


def require_plain_cells(table: Table) -> None:
    """Refuse to correct votes that are JSON records, each of which holds more than its class."""
    if any(isinstance(cell, str) and cell.lstrip()[:1] in "[{" for cell in table.aliases):
        raise InputError(
            "The votes are JSON records, which cannot be corrected without losing their other "
            "fields. Take the right classes from the review."
        )


def repeated_votes(table: Table) -> Array:
    """Mark each vote that an earlier row has too, with the same item, annotator and label."""
    votes = pd.DataFrame(dict(enumerate([*table.codes.values(), table.labels])))
    return votes.duplicated().to_numpy() & (table.labels >= 0)


def warn_of_copies(table: Table) -> None:
    """Point out repeated votes that never differ, as a second opinion sometimes would."""
    pairs = pd.DataFrame(dict(enumerate(table.codes.values())))[table.labels >= 0]
    copies = np.count_nonzero(repeated_votes(table))
    if copies >= FEWEST_REPEATS and copies == pairs.duplicated().sum():
        warn(
            f"{copies:,} votes repeat the same annotator's on the same item, and none differs. "
            "Each counts as a new opinion. If they are copies from an export, drop the duplicates.",
            DataWarning,
        )


def find_rules(items: Table) -> list[list[int]]:
    """Find the voters, such as keyword rules, that give one label or none, as [annotator, label].

    A few such voters in a crowd are careless people, who were not shown the other items. Their
    silence means nothing, so none is returned unless together they cast many of the votes.
    """
    votes = items.votes
    counts = np.zeros((votes.annotators.max() + 1, len(items.classes)))
    np.add.at(counts, (votes.annotators, votes.labels), items.weights[votes.items])
    loads = counts.sum(axis=1)
    labels = counts.argmax(axis=1)
    frequencies = counts.sum(axis=0) / loads.sum()
    never_varies = np.count_nonzero(counts, axis=1) == 1
    is_rule = never_varies & (frequencies[labels] ** loads < RULE_P_VALUE)
    if loads[is_rule].sum() < MIN_RULE_SHARE * loads.sum():
        return []
    return [[int(voter), int(labels[voter])] for voter in np.flatnonzero(is_rule)]


def stray_labels(items: Table, rules: list[list[int]]) -> list[int]:
    """Find the labels, such as a typing error or "unsure", that no item's votes favour.

    A label that one of the `rules` gives is a class, although no second vote may ever back it.
    """
    counts = items.votes.counts(len(items.classes))
    several = counts[items.votes.sizes > 1]
    if len(several) < len(items) / 2 or len(items) < 10 * len(items.classes):
        return []
    leads = several == several.max(axis=1, keepdims=True)
    favoured = (leads & (several > 1)).any(axis=0) | items.is_given.any(axis=0)
    favoured[[label for _, label in rules]] = True
    strays = np.flatnonzero(~favoured)
    if not len(strays) or favoured.sum() < 2:
        return []
    warn(
        f"No item has {listing(items.classes[strays])} as its commonest vote. So such votes count "
        "as errors, and no item is put in that class.",
        DataWarning,
    )
    return strays.tolist()
