"""One corrected cell, as a copy of the file needs to know it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayeslabels.tables.columns import first_rows


@dataclass(frozen=True)
class Edit:
    """The cell in `column` and `row` gets a `number`, or else the cell of the row `like`.

    A label is copied from a row that has it, so that it is spelled and typed as the file's are.
    """

    column: Any
    row: int
    number: float | None = None
    like: int = -1


def edits_of(frame: pd.DataFrame, changes: pd.DataFrame) -> list[Edit]:
    """Read a log of changes. Rows are counted from 0."""
    rows = frame.index.get_indexer(changes.index).tolist()
    if "factor" in changes:
        return list(map(Edit, changes["column"], rows, changes["new"].tolist()))
    if changes.empty:
        return []
    name = changes["column"].iloc[0]
    likes = first_rows(frame[name], changes["new"]).tolist()
    return [Edit(name, row, None, like) for row, like in zip(rows, likes, strict=True)]
