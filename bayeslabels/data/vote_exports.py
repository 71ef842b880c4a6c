"""The quirks of votes as labelling tools export them.

- One class may be written in several ways: as a JSON record, as "1" beside 1, or as "Y" beside
  "yes". `find_aliases` maps each such cell to its class.
- An export may repeat an annotation. See `repeated_votes`.
- Some annotators are rules that give one label or none. See `find_rules`.
- Some labels, such as "unsure", are no class. See `stray_labels`.

`bayeslabels.data.votes` explains the two kinds of table here: one of votes, and one of items.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import is_whole_float, spelling
from bayeslabels.errors import DataWarning, InputError, listing, warn

if TYPE_CHECKING:
    from bayeslabels.data.table import Table

CLASS_KEY = re.compile(r"choices?|\w*labels?|taxonomy|rating")  # as Label Studio names them
RECORD_OPENING = re.compile(r"""\s*(\{\s*["']|\[\s*["'{\]])""")  # of a record, or a list of them
NO_CHOICE = re.compile(rf"""["']({CLASS_KEY.pattern}|result)["']\s*:\s*\[\s*\]|^\s*\[\s*\]\s*$""")
TAG_SEPARATOR = re.compile(r"[#,;|]")  # between the tags of a vote that has several
MAX_INITIALS = 3  # letters in a short form of a class, such as "Y" or "pos"
SYNONYMS = ({"yes", "y", "true", "t", "1"}, {"no", "n", "false", "f", "0"})
MIN_AGREEMENT = 0.6  # of others' votes on its items, for a lone short form to stand for their word
MAX_LISTED_ALIASES = 4  # in the warning, since every JSON record is an alias
MIN_COPIES = 20  # repeats that all agree, before they look more like copies than second opinions
RULE_P_VALUE = 0.001  # of giving one label throughout; with two even classes that takes ten votes
MIN_RULE_FRACTION = 0.25  # of all votes; in 26 real crowds, people who never vary cast at most 7%
MIN_ITEMS_PER_CLASS = 10  # with fewer, a real class may well lead the votes on no item

type Aliases = dict[Any, Any]
"""Maps a cell of the label column to the class that it stands for, or to None for no vote."""


# Other ways to write a class


def find_aliases(frame: pd.DataFrame, names: list[Any]) -> Aliases:
    """Find the labels that stand for another, and warn of them.

    `names` are the columns of item, annotator and label. Labels with the category dtype are left
    as they are.
    """
    votes = frame[names].set_axis(["item", "annotator", "label"], axis=1).dropna()
    if votes["label"].dtype.kind != "O" or votes["label"].dtype == "category":
        return {}
    if not all(map(pd.api.types.is_hashable, votes["label"])):  # such values are refused later
        return {}

    # Each search sees the cells as the one before it has read them.
    cells = votes["label"].astype(object)
    records = json_aliases(cells)
    cells = with_aliases(cells, records)
    forms = form_aliases(cells)
    cells = with_aliases(cells, forms)
    initials = initial_aliases(votes.assign(label=cells).dropna())

    aliases = chain_aliases(chain_aliases(records, forms), initials)
    if aliases:
        warn_of_aliases(aliases)
    return aliases


def with_aliases(column: pd.Series, aliases: Mapping[Any, Any]) -> pd.Series:
    """Replace each cell that has an alias by the class that it stands for."""
    if not aliases:
        return column
    return column.astype(object).map(lambda cell: aliases.get(cell, cell))


def chain_aliases(first: Aliases, second: Aliases) -> Aliases:
    """Return the aliases that have the effect of `first` followed by `second`."""
    return {cell: second.get(name, name) for cell, name in first.items()} | second


def warn_of_aliases(aliases: Aliases) -> None:
    """Tell the user how some cells were read."""
    readings = [f"{str(cell)[:50]!r} as {describe_class(name)}" for cell, name in aliases.items()]
    listed = ", ".join(readings[:MAX_LISTED_ALIASES])
    if len(readings) > MAX_LISTED_ALIASES:
        listed += f", and {len(readings) - MAX_LISTED_ALIASES:,} more likewise"
    warn(
        f"Votes are read as the class that they stand for: {listed}. The category dtype keeps "
        "them apart.",
        DataWarning,
    )


def describe_class(name: Any) -> str:
    """Quote a class, or say that there is none."""
    return "no vote" if name is None else repr(name)


def with_records_as_text(frame: pd.DataFrame, label: Any) -> pd.DataFrame:
    """Write as JSON any votes that are lists or dicts, as a loaded JSON export has them."""

    def as_text(cell: Any) -> Any:
        cell = cell.tolist() if isinstance(cell, np.ndarray) else cell
        return json.dumps(cell, default=str) if isinstance(cell, list | dict) else cell

    if frame[label].dtype != object or all(map(pd.api.types.is_hashable, frame[label])):
        return frame
    frame = frame.copy(deep=False)
    frame[label] = frame[label].map(as_text)
    return frame


def read_record(cell: Any) -> Any:
    """Read a cell that is a list or a record, as JSON or Python writes them. Others give None."""
    if not isinstance(cell, str) or not RECORD_OPENING.match(cell):
        return None
    for parse in (json.loads, ast.literal_eval):  # neither runs any code
        with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return parse(cell.strip())
    return None


def json_aliases(cells: pd.Series) -> Aliases:
    """Map each cell that is a record to the class that it names. Several are joined as "a#b"."""
    aliases = {}
    for cell in cells.unique():
        record = read_record(cell)
        if record is None:
            continue

        names = sorted(set(classes_in(record, is_class=isinstance(record, list))))
        if not names and not NO_CHOICE.search(cell):
            raise InputError(
                f"The vote {cell[:60]!r} is a JSON record that names no choice or label. Put "
                "each vote's class in a column of its own."
            )
        aliases[cell] = "#".join(names) or None
    return aliases


def classes_in(record: Any, is_class: bool) -> Iterator[str]:
    """Yield the classes that a part of a JSON record names.

    `is_class` says whether a plain value here is a class. That holds under a key such as
    "choices", and in a bare list of words.
    """
    if isinstance(record, dict):
        for key, value in record.items():
            is_class_key = CLASS_KEY.fullmatch(str(key)) is not None
            if is_class_key or isinstance(value, dict) or key == "result":
                yield from classes_in(value, is_class_key)
    elif isinstance(record, list):
        for entry in record:
            yield from classes_in(entry, is_class)
    elif is_class and record is not None:
        yield str(record)


def form_aliases(cells: pd.Series) -> Aliases:
    """Map digits as text to their number, and a set of tags to its commonest order."""
    by_frequency = cells.value_counts().index.tolist()
    numbers_first = sorted(by_frequency, key=lambda cell: isinstance(cell, str))

    preferred: dict[Any, Any] = {}
    aliases = {}
    for cell in numbers_first:
        text = re.sub(r"^(-?\d+)\.0+$", r"\1", str(int(cell) if is_whole_float(cell) else cell))
        tags = [spelling(tag) for tag in TAG_SEPARATOR.split(text)]
        are_words = all(re.search(r"[^\W\d]", tag) for tag in tags)  # 1,2 may be a number
        meaning = frozenset(tags) if are_words else text.strip()

        name = preferred.setdefault(meaning, cell)
        if spelling(name) != spelling(cell):
            aliases[cell] = name
    return aliases


def initial_aliases(votes: pd.DataFrame) -> Aliases:
    """Find the short forms, such as Y or 1 for yes, that some annotators use for the others' word.

    One short form alone may be a class of its own, as A is beside AB. So nobody may use both it and
    its word, and the others must mostly give its items that word. If two classes or more have a
    short form, it is enough that the others give those items the word more often than usual, and
    one annotator may have changed over. Each class then goes by its commonest name.
    """
    labels = votes["label"].value_counts().index.tolist()
    forms_of: dict[Any, list[Any]] = {}
    sure_forms_of: dict[Any, list[Any]] = {}
    for short in labels:
        words = [word for word in labels if is_short_for(short, word)]
        if spelling(str(short)) in set.union(*SYNONYMS):  # 1 is for yes, even beside TRUE
            words = [word for word in words if not any(is_short_for(word, x) for x in words)]
        if len({spelling(word) for word in words}) != 1:
            continue
        word = words[0]
        on_same_items, on_all_items = agreement(votes, short, word)
        n_using_both = count_users_of_both(votes, short, word)
        if on_same_items > on_all_items and n_using_both <= 1:
            forms_of.setdefault(word, []).append(short)
        if on_same_items > MIN_AGREEMENT and n_using_both == 0:
            sure_forms_of.setdefault(word, []).append(short)

    aliases: Aliases = {}
    for word, forms in (forms_of if len(forms_of) > 1 else sure_forms_of).items():
        commonest, *others = sorted([word, *forms], key=labels.index)
        aliases |= dict.fromkeys(others, commonest)
    return aliases


def is_short_for(short: Any, word: Any) -> bool:
    """Tell whether one label could stand for another: it begins it, or is its usual synonym."""
    short = spelling(str(short))
    word = spelling(str(word))
    if short == word or not short:
        return False
    for synonyms in SYNONYMS:
        if {short, word} <= synonyms:
            return word in ("yes", "no") or (word in ("true", "false") and len(short) == 1)
    return len(short) <= MAX_INITIALS and short.isalpha() and word.startswith(short)


def count_users_of_both(votes: pd.DataFrame, first: Any, second: Any) -> int:
    """Count the annotators who give both of two labels."""
    users = set(votes["annotator"][votes["label"] == first])
    return len(users.intersection(votes["annotator"][votes["label"] == second]))


def agreement(votes: pd.DataFrame, short: Any, word: Any) -> tuple[float, float]:
    """Say how often those who never write `short` give `word`: on its items, and on all items."""
    short_votes = votes[votes["label"] == short]
    by_others = votes[~votes["annotator"].isin(short_votes["annotator"])]
    is_word = by_others["label"] == word
    return is_word[by_others["item"].isin(short_votes["item"])].mean(), is_word.mean()


def require_plain_cells(table: Table) -> None:
    """Refuse to correct votes that are JSON records, each of which holds more than its class."""
    if any(isinstance(cell, str) and RECORD_OPENING.match(cell) for cell in table.aliases):
        raise InputError(
            "The votes are JSON records, which cannot be corrected without losing their other "
            "fields. Take the right classes from the review."
        )


# Repeated annotations


def repeated_votes(table: Table) -> Array:
    """Mark each row of a table of votes that repeats an earlier item, annotator and label."""
    votes = pd.DataFrame(dict(enumerate([*table.codes.values(), table.labels])))
    return votes.duplicated().to_numpy() & (table.labels >= 0)


def warn_of_copies(table: Table) -> None:
    """Warn if many votes are repeated and none differs, as a second opinion sometimes would."""
    items_and_annotators = pd.DataFrame(dict(enumerate(table.codes.values())))[table.labels >= 0]
    n_copies = np.count_nonzero(repeated_votes(table))
    if n_copies >= MIN_COPIES and n_copies == items_and_annotators.duplicated().sum():
        warn(
            f"{n_copies:,} votes repeat an earlier vote by the same annotator on the same item, "
            "and none differs. Each counts as a new opinion. If they are copies from an export, "
            "drop the duplicates.",
            DataWarning,
        )


# Annotators that are rules, and labels that are no class


def find_rules(items: Table) -> list[list[int]]:
    """Find the annotators, such as keyword rules, that give one label or none.

    Returns [annotator, label] for each. A handful of such annotators in a crowd are careless
    people, who were not shown the other items. Their silence means nothing, so none is returned
    unless together they cast many of the votes.
    """
    votes = items.votes
    counts = np.zeros((votes.annotators.max() + 1, len(items.classes)))  # (annotator, label)
    np.add.at(counts, (votes.annotators, votes.labels), items.weights[votes.items])
    n_votes = counts.sum(axis=1)
    usual_labels = counts.argmax(axis=1)

    label_frequencies = counts.sum(axis=0) / n_votes.sum()
    p_values = label_frequencies[usual_labels] ** n_votes
    never_varies = np.count_nonzero(counts, axis=1) == 1
    is_rule = never_varies & (p_values < RULE_P_VALUE)

    if n_votes[is_rule].sum() < MIN_RULE_FRACTION * n_votes.sum():
        return []
    return [[int(rule), int(usual_labels[rule])] for rule in np.flatnonzero(is_rule)]


def stray_labels(items: Table, rules: list[list[int]]) -> list[int]:
    """Find the labels, such as a typing error or "unsure", that no item's votes favour, and warn.

    A label that one of the `rules` gives is a class, although no second vote may ever back it. So
    is one that an item is known to have. With few items, or few with several votes, none is found.
    """
    n_classes = len(items.classes)
    counts = items.votes.counts(n_classes)[items.votes.sizes > 1]
    if len(counts) < len(items) / 2 or len(items) < MIN_ITEMS_PER_CLASS * n_classes:
        return []

    leads = (counts == counts.max(axis=1, keepdims=True)) & (counts > 1)
    is_class = leads.any(axis=0) | items.is_given.any(axis=0)
    is_class[[label for _, label in rules]] = True
    strays = np.flatnonzero(~is_class)
    if len(strays) == 0 or is_class.sum() < 2:
        return []

    warn(
        f"No item has {listing(items.classes[strays])} as its commonest vote. So such votes count "
        "as errors, and no item is put in that class.",
        DataWarning,
    )
    return strays.tolist()
