"""The report's list of rows, on which a reviewer records decisions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Worksheet:
    """The top of a review.

    Attributes
    ----------
    rows : DataFrame
        The columns that locate each row, then the review's own, and `spot_check`.
    explanations
        One for each row, or none.
    labels
        What a row can be changed to. If there are none, a decision is about the suggestion.
    fingerprint : str
        Names the table in the download. Without one, no decisions are offered.
    """

    text: str
    rows: pd.DataFrame
    explanations: Sequence[Any] = ()
    labels: Sequence[Any] = ()
    fingerprint: str = ""

    @property
    def locators(self) -> list[Any]:
        """The columns before `given`: the row's index, and perhaps its identifier."""
        return list(self.rows.columns[: self.rows.columns.get_loc("given")])
