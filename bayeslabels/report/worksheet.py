"""The report's list of rows, on which a reviewer records decisions.

`worksheet.html` lays it out, and `worksheet.js` gathers the decisions into a download, which
`results/decisions.py` reads back.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Worksheet:
    """The most doubtful rows of a review, with what a reviewer needs to decide on them.

    Attributes
    ----------
    text : str
        The paragraph that introduces the rows.
    rows : DataFrame
        The columns that locate each row, then the review's own, and `spot_check`.
    explanations : sequence of Explanation
        One for each row, or none.
    labels : sequence
        What a row can be changed to. If there are none, a decision is about the suggestion.
    fingerprint : str
        Identifies the table in the downloaded file. Without one, no decisions are offered.
    excerpts : sequence of sequences of str
        For each row the beginning of each of its texts, or none.
    """

    text: str
    rows: pd.DataFrame
    explanations: Sequence[Any] = ()
    labels: Sequence[Any] = ()
    fingerprint: str = ""
    excerpts: Sequence[Sequence[str]] = ()

    @property
    def locators(self) -> list[Any]:
        """The columns before `given`: the row's index, and perhaps its identifier."""
        columns = self.rows.columns
        return list(columns[: columns.get_loc("given")])
