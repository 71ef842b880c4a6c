"""Choose the columns that an audit learns from, and say why the others are left out.

Only columns that cannot be features at all, or that repeat others, are dropped here. Those that
give the label away are found later, by `leaks.py`.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayeslabels.auditing.learners import MAX_COVARIANCE_FEATURES
from bayeslabels.data.build import build_table, choose_features, require_labels
from bayeslabels.data.moments import Moments, Scaling, redundant_features
from bayeslabels.data.screening import screen
from bayeslabels.data.table import Table

type Reasons = dict[Hashable, str]
"""Columns that are left out, each with the reason in words for the user."""


def without(table: Table, names: Container[Hashable]) -> Table:
    """Return a table without some of its features or texts."""
    return replace(
        table,
        numbers={name: values for name, values in table.numbers.items() if name not in names},
        codes={name: codes for name, codes in table.codes.items() if name not in names},
        levels={name: levels for name, levels in table.levels.items() if name not in names},
        texts={name: texts for name, texts in table.texts.items() if name not in names},
    )


def usable_table(
    frame: pd.DataFrame,
    label: Any,
    features: Any,
    taken: list[Any],
    texts: Sequence[Hashable] = (),
    **roles: Any,
) -> tuple[Table, Reasons]:
    """Build the table from the columns that can be features, and say why the others cannot.

    `roles` are the table's `weights` and `trusted`, and `taken` are columns with any other role.
    `texts` are read as free text, and not here. Other features that the user named are all kept.
    Otherwise the table may be left without any.
    """
    names = choose_features(frame, features, label, *roles.values(), *taken, least=0)
    names = [name for name in names if name not in texts]
    if features is not None:
        return require_labels(build_table(frame, label, names, **roles, least=0)), {}

    names, left_out = screen(frame, names)
    table = require_labels(build_table(frame, label, names, **roles, least=0))

    diagonal = len(table.numbers) > MAX_COVARIANCE_FEATURES
    within = Moments.of(table, Scaling.of(table), diagonal).within
    left_out |= redundant_features(table, within)
    return without(table, left_out), left_out
