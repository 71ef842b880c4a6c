"""Choose the columns that an audit learns from."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from bayeslabels.auditing.learners import FULL_COVARIANCE
from bayeslabels.data.build import build_table, choose_features, require_labels
from bayeslabels.data.moments import Moments, Scaling, redundant_features
from bayeslabels.data.screening import screen
from bayeslabels.data.table import Table

type Reasons = dict[Hashable, str]


def without(table: Table, names: Any) -> Table:
    """Drop some of a table's features."""
    parts = {part: getattr(table, part) for part in ("numbers", "codes", "levels")}
    kept = {part: {k: x for k, x in held.items() if k not in names} for part, held in parts.items()}
    return replace(table, **kept)  # type: ignore[arg-type]


def usable_table(
    frame: pd.DataFrame, label: Any, features: Any, taken: list[Any], **roles: Any
) -> tuple[Table, Reasons]:
    """Build the table from the columns that can be features, and say why the others cannot.

    `taken` are columns with another role. The table may be left without any feature.
    """
    others = (label, *roles.values(), *taken)
    names, left_out = choose_features(frame, features, *others, least=0), dict[Hashable, str]()
    if features is None:
        names, left_out = screen(frame, names)
    table = require_labels(build_table(frame, label, names, **roles, least=0))
    if features is None:
        within = Moments.of(table, Scaling.of(table), len(table.numbers) > FULL_COVARIANCE).within
        left_out |= redundant_features(table, within)
    return without(table, left_out), left_out
