"""Balance rules as evidence about a row's unit errors.

A rule holds for the true values, unless it is broken for some other reason:

    P(row | pattern) is multiplied by  1 - broken       if the corrected values obey the rule,
                                       broken * chance  if they do not.

`chance` is how likely a broken sum is to come out right by luck, and 1 for an inequality. `broken`
is counted from the rows, and is no parameter. A rule with a missing cell says nothing.

A sum that holds as reported, beyond luck, is a case apart. A correction that breaks it and leaves
its largest term is ruled out: the density's thin tails would otherwise outweigh the sum for any
true value that is rare. One that also corrects the largest term is not, since a form may have added
the total up from a wrong part.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.tables.rules import Rule, rounding_of
from bayeslabels.tables.table import Table

LEAST_CHANCE, BEYOND_LUCK, COUNTED_ROWS = 1e-4, 0.01, 2000
RULED_OUT = -1e6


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
        luck = luck.clip(LEAST_CHANCE, 1) if rule.equality else np.ones(len(values))
        return excess <= allowed, ~np.isnan(values).any(axis=(1, 2)), luck

    def log_terms(self, table: Table, factors: Array, candidates: Array) -> Array:
        """Give the terms of (row, candidate) places among some (pattern, column) factors."""
        terms, values = np.zeros(candidates.shape), table.reported()
        step = max(1, 2_000_000 // (candidates.shape[1] * len(self.names)))
        for rows in (slice(first, first + step) for first in range(0, len(table), step)):
            for rule, broken in zip(self.rules, self.broken, strict=True):
                obeyed, known, luck = self.verdicts(rule, values[rows], factors[candidates[rows]])
                confirmed = self.verdicts(rule, values[rows], factors[None, :1] ** 0)[0]
                confirmed &= luck[:, None] < BEYOND_LUCK
                if_broken = np.log(broken * luck[:, None])
                if confirmed.any():
                    own = np.array(self.columns(rule))
                    sizes = np.abs(values[rows][:, own] * list(rule.coefficients.values()))
                    stays = factors[candidates[rows], own[sizes.argmax(axis=1), None]] == 1
                    if_broken = np.where(confirmed & stays, RULED_OUT, if_broken)
                terms[rows] += np.where(obeyed, np.log(1 - broken), if_broken) * known[:, None]
        return terms
