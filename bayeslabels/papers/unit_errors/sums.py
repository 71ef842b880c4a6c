"""The balance rules of a table: those that were given, and those that its rows show."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.columns import LARGEST
from bayeslabels.data.rules import Rule, find_sums
from bayeslabels.data.table import Table
from bayeslabels.errors import listing
from bayeslabels.factors.balance import Balance
from bayeslabels.factors.unit_factors import MOST_COLUMNS


def with_other_numbers(table: Table) -> Table:
    """Let a table's `reported` values take in the input's other numeric columns, as far as fits."""
    frame, taken = table.frame, [*table.features, table.weights_name]
    unique = frame.columns[~frame.columns.duplicated(keep=False)]
    others = [name for name in unique if name not in taken and frame[name].dtype.kind in "iuf"]
    finite = [name for name in others if not frame[name].abs().gt(LARGEST).any()]
    room = max(0, MOST_COLUMNS - len(table.features))
    added = {name: np.broadcast_to(np.nan, len(table)) for name in finite[:room]}
    return replace(table, numbers={**table.numbers, **added})


def sums_in(table: Table) -> list[Rule]:
    """Give the sums that most rows obey, and that involve a feature."""
    wider = with_other_numbers(table.take(slice(None, None, 1 + len(table) // 3000)))
    rules = [Rule.parse(text, table.frame) for text in find_sums(wider.reported(), wider.features)]
    return [rule for rule in rules if rule.coefficients.keys() & table.numbers.keys()]


def read_rules(rules: Any, table: Table) -> list[Rule]:
    """Read the `rules` argument, in which "auto" stands for the sums that most rows obey."""
    several = isinstance(rules, Iterable) and not isinstance(rules, str)
    texts = [] if rules is None else list(rules) if several else [rules]
    given = [Rule.parse(text, table.frame) for text in texts if text != "auto"]
    return given + (not_among(sums_in(table), given) if "auto" in texts else [])


def not_among(rules: list[Rule], others: list[Rule]) -> list[Rule]:
    """Drop the rules that are about the same columns as one of some others."""
    known = [rule.coefficients.keys() for rule in others if rule.equality]
    return [rule for rule in rules if rule.coefficients.keys() not in known]


def broken_sums(table: Table, rules: list[Rule], used: list[Rule], factors: Array) -> list[str]:
    """Name the rows that obey a rule, but not once divided by their (row, column) factors."""
    rows = np.flatnonzero((factors != 1).any(axis=1))
    wider, cautions = with_other_numbers(table), []
    balance, values = Balance(rules, wider), wider.take(rows).reported()
    after = np.ones_like(values)
    after[:, : factors.shape[1]] = factors[rows]
    names = table.index if table.identifier is None else table.frame[table.identifier].array
    for rule in rules:
        obeyed = balance.verdicts(rule, values, np.stack([after**0, after], axis=1))[0]
        if len(spoilt := rows[obeyed[:, 0] & ~obeyed[:, 1]]):
            remedy = "Check them." if rule in used else "Give it as a rule (rules=), or check them."
            cautions.append(
                f"The corrections break the balance {rule.text}, which held in the rows "
                f"{listing(names[spoilt].tolist())}. {remedy}"
            )
    return cautions
