"""Balance rules as evidence about a row's unit errors.

A rule holds for the true values, unless it is broken for some other reason:

    P(row | pattern) is multiplied by  1 - broken            if the corrected values obey the rule,
                                       broken * luck * g     if they do not,
                                       g                     if one of the rule's cells is missing.

`luck` is how likely a broken sum is to come out right all the same, and 1 for an inequality.
`broken` is counted from the rows, and is no parameter. g is the density of the sum's total given
its parts, from `totals.py`, and 1 for a rule without a total.

A sum that holds as reported, beyond luck, is a case apart. A correction that breaks it and leaves
its largest term is ruled out: the density's thin tails would otherwise outweigh the sum for any
true value that is rare. One that also corrects the largest term is not, since a form may have added
the total up from a wrong part.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.rules import Rule, rounding_of
from bayeslabels.data.table import Table
from bayeslabels.factors.totals import Totals

MIN_LUCK = 1e-4  # however many digits a sum has, as people also copy and adjust figures
BEYOND_LUCK = 0.01  # a sum that holds with less luck than this confirms its terms
COUNTED_ROWS = 2000  # enough to count how often a rule is broken
RULED_OUT = -1e6  # a log term that no density outweighs
BATCH_NUMBERS = 2_000_000  # (row, candidate, column) values that are judged at once


class Balance:
    """Some rules, and how often each is broken.

    For a sum that is the share of rows which no unit error mends. Almost any row can be brought
    to obey an inequality, so there it is the share that break it as they stand.
    """

    def __init__(self, rules: Sequence[Rule], table: Table, factors: Array | None = None) -> None:
        """`factors` are those of each (pattern, column) that rows may take.

        Without them nothing is counted, and only `verdicts` can be used.
        """
        self.rules, self.names = rules, table.features
        some = table.take(slice(None, None, 1 + len(table) // COUNTED_ROWS))
        values, weights = some.reported(), some.weights
        self.rounding, self.broken = rounding_of(values), []
        if factors is None:
            return
        for rule in rules:
            own = np.unique(factors[:, self.columns(rule)], axis=0, return_index=True)[1]
            tried = factors[own] if rule.equality else np.ones((1, len(self.names)))
            obeyed, known, _ = self.verdicts(rule, values, tried[None])
            count = weights @ (known & ~obeyed.any(axis=1))
            self.broken.append(min(0.5, (count + 1) / (weights @ known + 2)))

    def columns(self, rule: Rule) -> list[int]:
        """Give the places of a rule's columns among the features."""
        return [self.names.index(name) for name in rule.coefficients]

    def verdicts(self, rule: Rule, values: Array, factors: Array) -> tuple[Array, Array, Array]:
        """Judge (row, column) values, each divided by its (row, candidate, column) factors.

        Gives whether each (row, candidate) obeys the rule, whether each row can be judged, and
        each row's chance of obeying by luck.
        """
        own = self.columns(rule)
        values, factors = values[:, None, own], factors[..., own]
        excess, allowed, size = rule.slack(values / factors, self.rounding[own] / factors)
        luck = np.nan_to_num(2 * allowed / np.maximum(size, 1e-300), nan=1).min(axis=1)
        luck = luck.clip(MIN_LUCK, 1) if rule.equality else np.ones(len(values))
        return excess <= allowed, ~np.isnan(values).any(axis=(1, 2)), luck

    def log_terms(
        self, table: Table, factors: Array, candidates: Array, totals: Totals | None
    ) -> Array:
        """Give the (row, candidate) log terms of all the rules.

        `candidates` are indices into the (pattern, column) `factors`.
        """
        terms = np.zeros(candidates.shape)
        values = table.reported()
        step = max(1, BATCH_NUMBERS // (candidates.shape[1] * len(self.names)))
        for first in range(0, len(table), step):
            rows = slice(first, first + step)
            row_factors = factors[candidates[rows]]
            logs = table.values(rows).T[:, None] - np.log(row_factors)
            for rule, broken in zip(self.rules, self.broken, strict=True):
                log_g = 0.0 if totals is None else totals.log_density(rule, logs)
                terms[rows] += self.rule_terms(rule, broken, values[rows], row_factors, log_g)
        return terms

    def rule_terms(
        self, rule: Rule, broken: float, values: Array, factors: Array, log_g: Array | float
    ) -> Array:
        """Give one rule's (row, candidate) log terms. The arguments are as for `verdicts`."""
        obeyed, known, luck = self.verdicts(rule, values, factors)
        if_broken = np.log(broken * luck[:, None]) + log_g

        holds_as_reported = self.verdicts(rule, values, np.ones_like(factors[:1, :1]))[0]
        confirmed = holds_as_reported & (luck[:, None] < BEYOND_LUCK)
        columns = np.array(self.columns(rule))
        sizes = np.abs(values[:, columns] * list(rule.coefficients.values()))
        largest = columns[sizes.argmax(axis=1)]
        leaves_largest = factors[np.arange(len(values)), :, largest] == 1
        if_broken = np.where(confirmed & leaves_largest, RULED_OUT, if_broken)

        return np.where(known[:, None], np.where(obeyed, np.log(1 - broken), if_broken), log_g)
