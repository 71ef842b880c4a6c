"""Read a reviewer's decisions on doubtful rows, and check them against the table.

They may come as the report's download, an edited review.csv, a frame, a Series or a dict. Each is
first brought to one *sheet* of text, since a spreadsheet may have changed the type of any cell.
A decision is "keep", "change", "unsure", or a bare label, which means "change to this".

Results use the `Decisions` to correct a table, and an audit to learn from verified rows.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import missing
from bayeslabels.data.columns import match_levels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.io.read import read_cells
from bayeslabels.io.write import FORMULA_STARTS

KEEP = "keep"
CHANGE = "change"
UNSURE = "unsure"

MIN_ANSWERED_FRACTION = 0.85
"""The fraction of the spot checks that must be answered for them to count as a random sample."""

SHEET_COLUMNS = ("given", "suggested", "decision", "new_label", "spot_check", "table")
TRUE_WORDS = ("true", "yes", "1", "wahr")  # how a spreadsheet may write True, also in German


@dataclass(frozen=True)
class Decisions:
    """A reviewer's decisions, as arrays with one entry for each row that was decided.

    Attributes
    ----------
    rows : array
        Each row's position in the table.
    words : array
        `KEEP`, `CHANGE` or `UNSURE`.
    given, chosen : arrays
        The class that the row had when it was reviewed, and the one that it should have, or -1.
    given_is_known : array
        False where a bare label equals the table's, and the table may have been corrected since.
    suggested : array
        The suggestion that the reviewer saw, as it was written, or "".
    sampled : array
        Whether the row is one of a random sample that was offered as spot checks.
    """

    rows: Array
    words: Array
    given: Array
    chosen: Array
    given_is_known: Array
    suggested: Array
    sampled: Array


def read_decisions(
    decisions: Any, table: Table, classes: pd.Index, suggested: Array | None = None
) -> Decisions:
    """Read decisions, and refuse any that do not fit the table or that contradict each other.

    Parameters
    ----------
    decisions : path, DataFrame, Series or dict, or a list of these
    table : Table
    classes : Index
        The labels that can be chosen. Without any, a decision accepts or rejects a suggestion.
    suggested : (rows,) array, optional
        The class to which "change" changes each row, where the decisions do not say.
    """
    table.require_memory("Using decisions", "Work on one file, or on a sample of the rows.")
    table.require_unique_index()

    sheet = join_sources(decisions, table)
    n_spot_checks = sheet["row"][sheet["spot_check"]].nunique()
    is_decided = (sheet["decision"] != "") | (sheet["new_label"] != "")
    sheet = sheet[is_decided].reset_index(drop=True)

    rows = find_rows(sheet["row"], table)
    words, typed, is_bare_label = read_words(sheet, classes)
    suggestions = sheet["suggested"].fillna("").to_numpy(object)

    if len(classes):
        default_change = None if suggested is None else suggested[rows]
        given, chosen = read_classes(
            sheet, words, typed, classes, table.labels[rows], default_change
        )
        refuse_contradictions(sheet["row"], rows, words, outcomes=chosen)
    else:
        given = np.full(len(rows), -1)
        chosen = typed
        suggestions = approved_suggestions(sheet["row"], rows, words, suggestions)
        refuse_contradictions(sheet["row"], rows, words, outcomes=words)

    answered = rows[sheet["spot_check"].to_numpy() & (words != UNSURE)]
    enough_answered = len(set(answered)) >= MIN_ANSWERED_FRACTION * n_spot_checks
    sampled = np.isin(rows, answered) & enough_answered

    # A source that changes any label was made from the table as it is.
    is_change = pd.Series((chosen >= 0) & (chosen != given))
    source_is_current = is_change.groupby(sheet["source"]).transform("any")
    given_is_known = (source_is_current | sheet["given"].notna() | ~is_bare_label).to_numpy()

    kept = one_entry_per_row(rows, words)
    return Decisions(
        rows=rows[kept],
        words=words[kept],
        given=given[kept],
        chosen=chosen[kept],
        given_is_known=given_is_known[kept],
        suggested=suggestions[kept],
        sampled=sampled[kept],
    )


def join_sources(decisions: Any, table: Table) -> pd.DataFrame:
    """Stack one or several sources of decisions in a sheet, and refuse those of another table.

    The column `source` numbers them, and `spot_check` is turned into True or False.
    """
    is_several = isinstance(decisions, list | tuple) and len(decisions) > 0
    sources = decisions if is_several else [decisions]
    key = table.index.name or "row"
    sheet = pd.concat(
        [as_sheet(source, key).assign(source=number) for number, source in enumerate(sources)]
    )

    other_tables = set(sheet["table"].dropna()) - {"", table.fingerprint}
    if other_tables:
        raise InputError(
            f"The decisions are for another table ({listing(other_tables)}, not "
            f"{table.fingerprint!r}). Give the file that was reviewed, read with the same options."
        )

    sheet["new_label"] = sheet["new_label"].fillna("")
    sheet["spot_check"] = sheet["spot_check"].astype("str").str.lower().isin(TRUE_WORDS)
    return sheet


def as_sheet(source: Any, key: Any) -> pd.DataFrame:
    """Bring one source of decisions to the text columns "row" and `SHEET_COLUMNS`.

    `key` is the source's column that names the rows. An empty cell becomes "", and a column that
    the source lacks is all NaN.
    """
    if isinstance(source, str | os.PathLike):
        description = os.path.basename(source)
        frame = read_cells(source)
    else:
        description = "The decisions"
        frame = frame_of_decisions(source, key)

    key = str(key)
    headers = {normalise_header(column): column for column in frame.columns}
    headers[key] = headers.get(normalise_header(key))
    absent = [name for name in (key, "decision") if headers.get(name) is None]
    if absent:
        raise InputError(
            f"{description} has no column {listing(absent)}. Give the report's download, or "
            "review.csv with keep, change or unsure under 'decision'."
        )

    columns = {"row": frame[headers[key]]}
    columns |= {name: frame[headers[name]] for name in SHEET_COLUMNS if name in headers}
    texts = {
        name: cells.astype(object).map(cell_text).to_numpy() for name, cells in columns.items()
    }
    return pd.DataFrame(texts, dtype="str").reindex(columns=["row", *SHEET_COLUMNS]).astype("str")


def frame_of_decisions(source: Any, key: Any) -> pd.DataFrame:
    """Turn decisions in memory into a frame. Its index names the rows, unless a column does."""
    if isinstance(source, pd.Series | Mapping):
        frame = pd.Series(source, dtype=object).rename("decision").to_frame()
    elif isinstance(source, pd.DataFrame):
        frame = source
    else:
        raise InputError("decisions must be a file's name, a frame, a Series or a dict.")

    if key in frame.columns:
        return frame
    return frame.assign(**{str(key): frame.index.to_flat_index()})


def normalise_header(header: Any) -> str:
    """Spell a column's name so that "New label" is found as new_label."""
    return str(header).lower().replace(" ", "_")


def cell_text(value: Any) -> str:
    """Write a cell as text, with 2.0 as 2, and without the apostrophe that guards a formula."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float) and value.is_integer():
        value = int(value)

    text = str(value).strip()
    if text.startswith("'") and text[1:].startswith(FORMULA_STARTS):
        return text[1:]
    return text


def refuse(names: pd.Series, problem: str) -> None:
    """Raise an error about the decisions for the rows with these names, if there are any."""
    if len(names):
        raise InputError(f"The decisions for {listing(names.unique())} {problem}")


def find_rows(names: pd.Series, table: Table) -> Array:
    """Return the position in the table of each row that is named in text."""
    index = pd.Index([str(name) for name in table.index.to_flat_index()])
    without_decimals = names.str.replace(r"[.,]0+$", "", regex=True)  # a spreadsheet's 2.0 is 2
    rows = index.get_indexer(names.where(names.isin(index), without_decimals))

    refuse(names[rows < 0], "name no row of the table. Check them, or remove them.")
    return rows


def find_classes(names: pd.Series, classes: pd.Index) -> Array:
    """Find classes by name, or by value where a spreadsheet has turned 01 into 1. Others are -1."""
    codes = match_levels(names, classes)[0]
    unmatched = np.flatnonzero(codes < 0)

    unique_values = missing.numbers_in(classes).dropna().drop_duplicates(keep=False)
    code_by_value = pd.Series(unique_values.index, index=unique_values)
    codes[unmatched] = missing.numbers_in(names.iloc[unmatched]).map(code_by_value).fillna(-1)
    return codes


def read_words(sheet: pd.DataFrame, classes: pd.Index) -> tuple[Array, Array, pd.Series]:
    """Read the columns `decision` and `new_label`.

    Returns each entry's keep, change or unsure; the class that the reviewer typed, or -1; and
    whether that was typed as a bare label, in the place of the decision.
    """
    words = sheet["decision"].str.lower().replace("", CHANGE)  # a new label alone means change
    is_bare_label = ~words.isin((KEEP, CHANGE, UNSURE))
    typed_names = sheet["decision"].where(is_bare_label, sheet["new_label"])
    typed = find_classes(typed_names, classes)

    choices = "keep, change or unsure"
    if len(classes):
        choices += f", or one of {listing(classes)}"
    is_unknown = (typed_names != "") & (typed < 0)
    unknown_names = listing(typed_names[is_unknown].unique())
    refuse(sheet["row"][is_unknown], f"hold {unknown_names}. Write {choices}.")

    return words.mask(is_bare_label, CHANGE).to_numpy(), typed, is_bare_label


def read_classes(
    sheet: pd.DataFrame,
    words: Array,
    typed: Array,
    classes: pd.Index,
    current: Array,
    default_change: Array | None,
) -> tuple[Array, Array]:
    """Return the class that each entry's row had when it was reviewed, and the one chosen for it.

    `current` is the class that the row has in the table now. "Change" means the `typed` class, or
    else the suggestion in the sheet, or else `default_change`.
    """
    names = sheet["row"]
    was_typed = typed >= 0

    states_given = sheet["given"].notna().to_numpy()
    given = np.where(states_given, find_classes(sheet["given"].fillna(""), classes), current)
    keeps_and_changes = (words == KEEP) & was_typed & (typed != given)
    refuse(names[keeps_and_changes], "both keep and change the label.")

    suggested = find_classes(sheet["suggested"].fillna(""), classes)
    if default_change is not None:
        suggested = np.where(suggested < 0, default_change, suggested)
    chosen = np.select(
        [words == UNSURE, words == KEEP, was_typed], [-1, given, typed], default=suggested
    )
    is_unclear = (words == CHANGE) & ~was_typed & ((chosen < 0) | (chosen == given))
    refuse(names[is_unclear], "say change, but not to what. Write the label under 'new_label'.")

    is_already_applied = (chosen >= 0) & (current == chosen)
    is_stale = (current != given) & ~is_already_applied
    refuse(names[is_stale], "are about labels that the table does not have. Review it again.")
    return given, chosen


def approved_suggestions(names: pd.Series, rows: Array, words: Array, suggestions: Array) -> Array:
    """Return the suggestion that was approved for each entry's row, or "". Two are refused."""
    is_approved = (words == CHANGE) & (suggestions != "")
    by_row = pd.Series(suggestions).where(is_approved).groupby(rows)

    refuse(names[by_row.transform("nunique") > 1], "approve two corrections. Keep one.")
    return by_row.transform("first").fillna("").to_numpy(object)


def refuse_contradictions(names: pd.Series, rows: Array, words: Array, outcomes: Array) -> None:
    """Refuse entries that give one row different outcomes. "Unsure" contradicts nothing."""
    is_sure = words != UNSURE
    n_outcomes = pd.Series(outcomes)[is_sure].groupby(rows[is_sure]).transform("nunique")
    contradictory = n_outcomes.index[n_outcomes > 1]
    refuse(names[contradictory], "contradict each other. Keep one for each row.")


def one_entry_per_row(rows: Array, words: Array) -> Array:
    """Return the index of each row's first entry, taking an "unsure" only if there is no other."""
    sure_first = np.argsort(words == UNSURE, kind="stable")
    _, firsts = np.unique(rows[sure_first], return_index=True)
    return sure_first[firsts]
