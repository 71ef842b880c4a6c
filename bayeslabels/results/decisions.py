"""A reviewer's decisions: the report's download, an edited review, or a frame or Series."""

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

KEEP, CHANGE, UNSURE = WORDS = ("keep", "change", "unsure")
ANSWERED = 0.85
"""Offered rows are a random sample only as far as this share of them came back."""
COLUMNS = ("given", "suggested", "decision", "new_label", "spot_check", "table")


@dataclass(frozen=True)
class Decisions:
    """One entry for each row that was decided.

    Attributes
    ----------
    rows, words : arrays
        Each row's place in the table, and keep, change or unsure.
    given, chosen : arrays
        The class that the row had when it was reviewed and the one that it should have, or -1.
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


def as_sheet(decisions: Any, key: Any) -> pd.DataFrame:
    """Bring one source of decisions to columns of text, with the rows' names under `key`."""
    name = "The decisions"
    if isinstance(decisions, str | os.PathLike):
        name, decisions = os.path.basename(decisions), read_cells(decisions)
    elif isinstance(decisions, pd.Series | Mapping):
        decisions = pd.Series(decisions, dtype=object).rename("decision").to_frame()
    elif not isinstance(decisions, pd.DataFrame):
        raise InputError("decisions must be a file's name, a frame, a Series or a dict.")
    if name == "The decisions" and key not in decisions.columns:
        decisions = decisions.assign(**{str(key): decisions.index.to_flat_index()})
    found = {str(column).lower().replace(" ", "_"): column for column in decisions.columns}
    found[key := str(key)] = found.get(key.lower().replace(" ", "_"))
    if lacking := [column for column in (key, "decision") if found.get(column) is None]:
        raise InputError(
            f"{name} has no column {listing(lacking)}. Give the report's download, or review.csv "
            "with keep, change or unsure under 'decision'."
        )

    def text(value: Any) -> str:
        whole = isinstance(value, float) and value.is_integer()
        word = "" if pd.isna(value) is True else str(int(value) if whole else value).strip()
        return word[1:] if word.startswith("'") and word[1:].startswith(FORMULA_STARTS) else word

    sheet = {
        new: decisions[found[old]]
        for new, old in (("row", key), *zip(COLUMNS, COLUMNS, strict=True))
        if old in found
    }
    sheet = {new: values.astype(object).map(text).to_numpy() for new, values in sheet.items()}
    return pd.DataFrame(sheet, dtype="str").reindex(columns=["row", *COLUMNS]).astype("str")


def classes_named(words: pd.Series, classes: pd.Index) -> Array:
    """Find classes by name, or by value where a spreadsheet has turned 01 into 1. Others are -1."""
    codes = match_levels(words, classes)[0]
    values = missing.numbers_in(classes).dropna().drop_duplicates(keep=False)
    lost = np.flatnonzero(codes < 0)
    places = missing.numbers_in(words.iloc[lost]).map(pd.Series(values.index, values))
    codes[lost] = places.fillna(-1)
    return codes


def refuse(names: pd.Series, problem: str) -> None:
    """Refuse some rows' decisions, if there are any."""
    if len(names):
        raise InputError(f"The decisions for {listing(names.unique())} {problem}")


def read_decisions(
    decisions: Any, table: Table, classes: pd.Index, suggested: Array | None = None
) -> Decisions:
    """Check decisions against a table. A list gives several sources of them.

    `suggested` are the classes to which "change" changes, where the decisions do not say. Without
    `classes`, a decision can only accept or reject a suggestion.
    """
    table.require_memory("Using decisions", "Work on one file, or on a sample of the rows.")
    table.require_unique_index()
    sources = decisions if isinstance(decisions, list | tuple) and decisions else [decisions]
    key = table.index.name or "row"
    sheet = pd.concat([as_sheet(own, key).assign(source=k) for k, own in enumerate(sources)])
    if other := set(sheet["table"].dropna()) - {"", table.fingerprint}:
        raise InputError(
            f"The decisions are for another table ({listing(other)}, not {table.fingerprint!r}). "
            "Give the file that was reviewed, read with the same options."
        )
    sheet["new_label"] = sheet["new_label"].fillna("")
    offered = sheet["spot_check"].astype("str").str.lower().isin(["true", "yes", "1", "wahr"])
    count, sheet = sheet["row"][offered].nunique(), sheet.assign(spot_check=offered)
    sheet = sheet[(sheet["decision"] != "") | (sheet["new_label"] != "")].reset_index(drop=True)
    names = sheet["row"]
    index = pd.Index([str(name) for name in table.index.to_flat_index()])
    whole = names.str.replace(r"[.,]0+$", "", regex=True)  # a spreadsheet may write line 2 as 2.0
    rows = index.get_indexer(names.where(names.isin(index), whole))
    refuse(names[rows < 0], "name no row of the table. Check them, or remove them.")

    words = sheet["decision"].str.lower().replace("", CHANGE)
    direct = ~words.isin(WORDS)
    wanted = sheet["decision"].where(direct, sheet["new_label"])
    chosen, words = classes_named(wanted, classes), words.mask(direct, CHANGE).to_numpy()
    remedy = (
        f"Write keep, change or unsure{f', or one of {listing(classes)}' * bool(len(classes))}."
    )
    unknown = (wanted != "") & (chosen < 0)
    refuse(names[unknown], f"hold {listing(wanted[unknown].unique())}. {remedy}")
    given = np.full(len(rows), -1)
    if len(classes):
        stated = sheet["given"].notna().to_numpy()
        given = np.where(
            stated, classes_named(sheet["given"].fillna(""), classes), table.labels[rows]
        )
        typed, written = chosen >= 0, classes_named(sheet["suggested"].fillna(""), classes)
        refuse(
            names[(words == KEEP) & typed & (chosen != given)], "both keep and change the label."
        )
        usual = written if suggested is None else np.where(written < 0, suggested[rows], written)
        chosen = np.select([words == UNSURE, words == KEEP, typed], [-1, given, chosen], usual)
        unclear = (words == CHANGE) & ~typed & ((chosen < 0) | (chosen == given))
        refuse(names[unclear], "say change, but not to what. Write the label under 'new_label'.")
        stale = (table.labels[rows] != given) & ((table.labels[rows] != chosen) | (chosen < 0))
        refuse(names[stale], "are about labels that the table does not have. Review it again.")

    seen = sheet["suggested"].fillna("").to_numpy(object)
    outcomes = pd.Series(chosen if len(classes) else words)[words != UNSURE]
    if not len(classes):  # two approvals of different corrections contradict each other too
        approved = pd.Series(seen).where((words == CHANGE) & (seen != ""))
        refuse(
            names[approved.groupby(rows).transform("nunique") > 1],
            "approve two corrections. Keep one.",
        )
        seen = approved.groupby(rows).transform("first").fillna("").to_numpy(object)
    clash = outcomes.groupby(rows[words != UNSURE]).transform("nunique") > 1
    refuse(names[clash.index[clash]], "contradict each other. Keep one for each row.")
    answered = sheet["spot_check"].to_numpy() & (words != UNSURE)
    sampled = np.isin(rows, rows[answered]) & (len(set(rows[answered])) >= ANSWERED * count)
    # A source that changes any label was made from the table as it is.
    changes = pd.Series((chosen >= 0) & (chosen != given)).groupby(sheet["source"]).transform("any")
    known = (changes | sheet["given"].notna() | ~direct).to_numpy()
    order = np.argsort(words == UNSURE, kind="stable")  # a later answer settles an unsure row
    once = order[np.unique(rows[order], return_index=True)[1]]
    return Decisions(
        rows[once], words[once], given[once], chosen[once], known[once], seen[once], sampled[once]
    )
