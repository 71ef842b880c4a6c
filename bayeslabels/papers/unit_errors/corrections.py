"""The table with its unit errors undone, and the log of those changes.

The model corrects each cell whose likeliest error is probable enough. A person's decisions on the
review overrule it, row by row.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, listing
from bayeslabels.papers.unit_errors.reviewing import UnitReviewer, undo
from bayeslabels.results.base import Result, reviewer_of
from bayeslabels.results.decisions import CHANGE, read_decisions
from bayeslabels.results.large_tables import by_partition
from bayeslabels.results.reviewing import FLAG_THRESHOLD

type Tabulation = Callable[[UnitReviewer, Array], pd.DataFrame]
"""Makes a frame from a reviewer and the (row, column) factors that are to be undone."""


def tabulate(result: Result, make: Tabulation, threshold: Any, decisions: Any) -> pd.DataFrame:
    """Decide which factors to undo in all of a result's rows, and make a frame of them.

    `threshold` and `decisions` are as the user gave them, so the first may hold the second.
    """
    has_threshold = isinstance(threshold, Real)
    if decisions is not None or not has_threshold:
        result.record.table.require_memory("Using decisions", "Work on one file.")
    if not has_threshold:
        decisions = threshold
        threshold = FLAG_THRESHOLD

    work = partial(tabulate_rows_at_hand, make=make, threshold=threshold, decisions=decisions)
    return by_partition(result, work, indexed=True)


def tabulate_rows_at_hand(
    result: Result, make: Tabulation, threshold: float, decisions: Any
) -> pd.DataFrame:
    """Do the work of `tabulate` on the rows that a result holds."""
    reviewer = reviewer_of(result)
    return make(reviewer, decided_factors(reviewer, threshold, decisions))


def decided_factors(reviewer: UnitReviewer, threshold: float, decisions: Any) -> Array:
    """Return the (row, column) factors to undo: a person's where they decided, else the model's."""
    factors = reviewer.cell_factors(threshold)
    if decisions is None:
        return factors

    decided = read_decisions(decisions, reviewer.table, pd.Index([]))
    is_accepted = decided.words == CHANGE
    accepted = decided.rows[is_accepted]
    require_same_suggestions(reviewer, accepted, decided.suggested[is_accepted])
    require_a_suggested_error(reviewer, accepted)

    factors[decided.rows] = 1
    factors[accepted] = reviewer.suggested_factors[accepted]
    return factors


def require_same_suggestions(reviewer: UnitReviewer, rows: Array, approved: Array) -> None:
    """Refuse to apply another correction than the one that a person approved."""
    patterns, _ = reviewer.suggested_patterns()
    suggested = reviewer.classes[patterns[rows]].to_numpy(object)

    differs = (approved != "") & (approved != suggested)
    if differs.any():
        raise InputError(
            f"The decisions for {listing(reviewer.table.index[rows[differs]])} approve "
            f"{approved[differs][0]!r}, but this result suggests {suggested[differs][0]!r}. Give "
            "the result that was reviewed."
        )


def require_a_suggested_error(reviewer: UnitReviewer, rows: Array) -> None:
    """Refuse a decision to change a row in which the review found nothing to change."""
    clean_rows = rows[(reviewer.suggested_factors[rows] == 1).all(axis=1)]
    if len(clean_rows):
        raise InputError(
            f"The decisions for {listing(reviewer.table.index[clean_rows])} say change, but no "
            "unit error is suggested there. Correct the value in the table itself."
        )


def corrected_frame(reviewer: UnitReviewer, factors: Array) -> pd.DataFrame:
    """Copy the user's frame, with each cell divided by its factor."""
    frame = reviewer.table.frame.copy()

    # All parts of a table must agree on each column's type, whatever they correct.
    is_part = reviewer.record.is_part

    for column, name in enumerate(reviewer.table.numbers):
        is_changed = factors[:, column] != 1
        if not is_changed.any() and not is_part:
            continue

        reported = reviewer.reported[:, column]
        corrected = undo(reported, factors[:, column])
        dtype = corrected_dtype(frame[name].dtype, corrected, may_stay_whole=not is_part)
        values = np.where(is_changed, corrected, reported)
        frame[name] = pd.Series(values, frame.index).astype(dtype)
    return frame


def corrected_dtype(dtype: Any, values: Array, may_stay_whole: bool) -> Any:
    """Choose the type of a corrected column. Integers stay so if they can, and nullables too."""
    if not isinstance(dtype, np.dtype):
        return "Float64" if dtype.kind in "iuf" else float

    if may_stay_whole and dtype.kind in "iu":
        with np.errstate(invalid="ignore", over="ignore"):
            if (values.astype(dtype) == values).all():
                return dtype
    return float


def changed_cells(reviewer: UnitReviewer, factors: Array) -> tuple[pd.DataFrame, Array]:
    """List the cells whose factor is not 1, and return the position of each one's row too."""
    rows, columns = np.nonzero(factors != 1)
    reported = reviewer.reported[rows, columns]
    p_likeliest_error = reviewer.patterns.cells[rows, columns, 1:].max(axis=1).clip(0, 1)

    log = {
        "column": pd.Index(reviewer.table.features, tupleize_cols=False)[columns],
        "old": reported,
        "new": undo(reported, factors[rows, columns]),
        "factor": factors[rows, columns],
        "probability": p_likeliest_error,
    }
    return pd.DataFrame(log), rows


def change_log(reviewer: UnitReviewer, factors: Array) -> pd.DataFrame:
    """List the cells whose factor is not 1, under the table's index."""
    log, rows = changed_cells(reviewer, factors)
    return log.set_axis(reviewer.table.index[rows])
