"""Find a table's balance rules, such as "total = a + b", and the corrections that break them.

A unit error in one cell upsets a balance, so balances are evidence of errors (`factors/balance.py`
weighs it). They are the rules that the user gave, and sums that most rows are found to obey.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.columns import MAX_MAGNITUDE
from bayeslabels.data.rules import Rule, find_sums
from bayeslabels.data.table import Table
from bayeslabels.errors import listing
from bayeslabels.factors.balance import Balance
from bayeslabels.factors.unit_factors import MAX_COLUMNS

MAX_SEARCHED_ROWS = 3000  # evenly spaced: a sum that most rows obey shows in so many


def read_rules(rules: Any, table: Table) -> list[Rule]:
    """Read the `rules` argument: None, a rule or several. "auto" adds the sums that rows obey."""
    if rules is None:
        texts = []
    elif isinstance(rules, Iterable) and not isinstance(rules, str):
        texts = list(rules)
    else:
        texts = [rules]

    given = [Rule.parse(text, table.frame) for text in texts if text != "auto"]
    if "auto" not in texts:
        return given
    return given + not_among(sums_in(table), given)


def sums_in(table: Table) -> list[Rule]:
    """Find the sums that most rows obey, and that involve a feature."""
    stride = 1 + len(table) // MAX_SEARCHED_ROWS
    sample = with_other_numbers(table.take(slice(None, None, stride)))

    texts = find_sums(sample.reported(), sample.features)
    rules = [Rule.parse(text, table.frame) for text in texts]
    return [rule for rule in rules if rule.coefficients.keys() & table.numbers.keys()]


def not_among(rules: list[Rule], others: list[Rule]) -> list[Rule]:
    """Drop the rules that are about the same columns as an equality among `others`."""
    known_columns = [rule.coefficients.keys() for rule in others if rule.equality]
    return [rule for rule in rules if rule.coefficients.keys() not in known_columns]


def with_other_numbers(table: Table) -> Table:
    """Add the input's other numeric columns to a table's features, up to `MAX_COLUMNS` in all.

    A sum may involve columns that the model does not. Only `Table.reported` is needed of them,
    which reads the input itself, so their coded values are left as NaN.
    """
    frame = table.frame
    taken = [*table.features, table.weights_name]
    unique_names = frame.columns[~frame.columns.duplicated(keep=False)]
    numeric = [
        name for name in unique_names if name not in taken and frame[name].dtype.kind in "iuf"
    ]
    finite = [name for name in numeric if not frame[name].abs().gt(MAX_MAGNITUDE).any()]

    n_added = max(0, MAX_COLUMNS - len(table.features))
    placeholders = {name: np.broadcast_to(np.nan, len(table)) for name in finite[:n_added]}
    return replace(table, numbers={**table.numbers, **placeholders})


def broken_sums(table: Table, rules: list[Rule], used: list[Rule], factors: Array) -> list[str]:
    """Warn of each rule that some rows obey, but not once divided by their (row, column) factors.

    `used` are those of the `rules` that the model already took as evidence.
    """
    corrected_rows = np.flatnonzero((factors != 1).any(axis=1))
    wide_table = with_other_numbers(table)
    balance = Balance(rules, wide_table)
    values = wide_table.take(corrected_rows).reported()

    # Each row has two candidates: as it was reported, and as it was corrected.
    before_and_after = np.ones((len(values), 2, values.shape[1]))
    before_and_after[:, 1, : factors.shape[1]] = factors[corrected_rows]
    row_names = table.index if table.identifier is None else table.frame[table.identifier].array

    messages = []
    for rule in rules:
        obeys_before, obeys_after = balance.verdicts(rule, values, before_and_after)[0].T
        broken_rows = corrected_rows[obeys_before & ~obeys_after]
        if len(broken_rows):
            remedy = "Check them." if rule in used else "Give it as a rule (rules=), or check them."
            messages.append(
                f"The corrections break the balance {rule.text}, which held in the rows "
                f"{listing(row_names[broken_rows].tolist())}. {remedy}"
            )
    return messages
