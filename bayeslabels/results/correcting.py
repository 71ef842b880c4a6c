"""From a person's decisions on a review to a corrected table.

`decisions.py` reads the decisions. This module logs the labels that they change, and writes those
into a copy of the user's table. Unit errors change values and not labels, and have their own.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data.columns import first_rows
from bayeslabels.data.frames import as_frame, find_column
from bayeslabels.data.new_rows import require_same_rows
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import require_plain_cells
from bayeslabels.errors import DataWarning, InputError, warn
from bayeslabels.results.decisions import read_decisions
from bayeslabels.results.reviewing import Reviewer


def change_log(reviewer: Reviewer, decisions: Any) -> pd.DataFrame:
    """List the labels that some decisions change, by the table's index."""
    table = reviewer.table
    review = reviewer.rank().review
    if not len(table.classes):
        raise InputError("This result has no labels to correct. See probabilities or predict().")

    suggested = reviewer.classes.get_indexer(review["suggested"])
    decided = read_decisions(decisions, table, table.classes, suggested)
    if not len(decided.rows):
        warn("No row has a decision. Write keep, change or unsure under 'decision'.", DataWarning)

    is_changed = (decided.chosen >= 0) & (decided.chosen != table.labels[decided.rows])
    changed = review.iloc[decided.rows[is_changed]]
    return pd.DataFrame(
        {
            "column": table.label_name,
            "old": changed["given"],
            "new": table.classes[decided.chosen[is_changed]].array,
            "p_wrong": changed["p_wrong"],
        }
    )


def apply_changes(table: Table, log: pd.DataFrame, data: Any) -> pd.DataFrame:
    """Copy the user's frame with the new labels of a change log. `data` is that frame, or None."""
    require_plain_cells(table)
    frame = whole_frame(table, data)

    name = table.label_name
    if name in table.input_columns:
        name = find_column(frame, name, "the label")
        labels = frame[name]
    else:
        labels = table.given()

    # Each new label is copied from a row that has it, so that the column keeps its type.
    sources = np.arange(len(frame))
    sources[frame.index.get_indexer(log.index)] = first_rows(labels, log["new"])

    corrected = frame.copy()
    corrected[name] = labels.array.take(sources)
    return corrected


def whole_frame(table: Table, data: Any) -> pd.DataFrame:
    """Return the user's frame with all its columns: `data` if it is given, or else the table's."""
    if data is not None:
        frame = as_frame(data)
        require_same_rows(table, frame)
        return frame

    if len(table.frame.columns) < len(table.input_columns):
        raise InputError("A saved result lacks the table's other columns. Pass the table as data=.")
    return table.frame
