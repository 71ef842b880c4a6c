"""Balance rules, such as `total = a + b`, as evidence about a row's unit errors.

The model of unit errors tries candidate patterns of errors on each row, and this module says how
well each corrected row obeys the user's rules. A rule holds for the true values, unless it is
broken for some other reason:

    P(row | pattern) is multiplied by  1 - broken            if the corrected values obey the rule,
                                       broken * luck * g     if they do not,
                                       g                     if one of the rule's cells is missing.

`luck` is how likely a broken sum is to come out right all the same, and 1 for an inequality.
`broken` is counted from the rows, and is no parameter. g is the density of the sum's total given
its parts, from `totals.py`, and 1 for a rule without a total.

A sum that holds as reported, beyond luck, is a case apart. A correction that breaks it and leaves
its largest term is ruled out: the density's thin tails would otherwise outweigh the sum for any
true value that is rare. One that also corrects the largest term is not, since a form may have added
the total up from a wrong part. That part is then the next largest term. So where the total is
described by g, whose heavy tails forbid little, the two must be corrected alike.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.rules import Rule, rounding_of
from bayeslabels.data.table import Table
from bayeslabels.factors.totals import Totals

MIN_LUCK = 1e-4  # however many digits a sum has, as people also copy and adjust figures
MAX_LUCK_TO_CONFIRM = 0.01  # a sum that holds with less luck than this confirms its terms
MAX_BROKEN = 0.5  # past this, breaking a rule would count in a correction's favour
MAX_COUNTED_ROWS = 2000  # enough to count how often a rule is broken
RULED_OUT = -1e6  # a log term that no density outweighs
MAX_BATCH_VALUES = 2_000_000  # (row, candidate, column) values judged at once, to bound the memory


class Balance:
    """Some rules, and how often each is broken.

    Parameters
    ----------
    rules : sequence of Rule
    table : Table
        The rows from which the rounding of each column, and `broken`, are estimated.
    factors : (pattern, column) array, optional
        The unit factors of the patterns that rows may take. Without them nothing is counted, and
        only `verdicts` can be used.

    Attributes
    ----------
    rounding : (column,) array
        How coarsely each column is reported.
    broken : list of float
        For a sum, the fraction of the rows which no unit error mends. Almost any row can be brought
        to obey an inequality, so there it is the fraction that break it as they stand.
    """

    def __init__(self, rules: Sequence[Rule], table: Table, factors: Array | None = None) -> None:
        self.rules = rules
        self.names = table.features

        stride = 1 + len(table) // MAX_COUNTED_ROWS
        sample = table.take(slice(None, None, stride))
        values = sample.reported()
        self.rounding = rounding_of(values)

        self.broken: list[float] = []
        if factors is not None:
            for rule in rules:
                self.broken.append(self._fraction_broken(rule, values, sample.weights, factors))

    def _fraction_broken(self, rule: Rule, values: Array, weights: Array, factors: Array) -> float:
        """Estimate how often a rule is broken, by Laplace's rule of succession."""
        if rule.equality:
            _, distinct = np.unique(factors[:, self.columns(rule)], axis=0, return_index=True)
            corrections = factors[distinct]
        else:
            corrections = np.ones((1, len(self.names)))

        obeyed, complete, _ = self.verdicts(rule, values, corrections[None])
        n_broken = weights @ (complete & ~obeyed.any(axis=1))
        n_judged = weights @ complete
        return min(MAX_BROKEN, (n_broken + 1) / (n_judged + 2))

    def columns(self, rule: Rule) -> list[int]:
        """Return the indices of a rule's columns among the features."""
        return [self.names.index(name) for name in rule.coefficients]

    def verdicts(self, rule: Rule, values: Array, factors: Array) -> tuple[Array, Array, Array]:
        """Judge (row, column) values, each divided by its (row, candidate, column) factors.

        Returns
        -------
        obeyed : (row, candidate) boolean array
            Whether the corrected values obey the rule.
        complete : (row,) boolean array
            Whether the row has all of the rule's cells, so that it can be judged.
        luck : (row,) array
            The probability of obeying the rule by accident.
        """
        columns = self.columns(rule)
        values = values[:, None, columns]
        factors = factors[..., columns]
        excess, allowed, size = rule.slack(values / factors, self.rounding[columns] / factors)

        if rule.equality:
            by_candidate = np.nan_to_num(2 * allowed / np.maximum(size, 1e-300), nan=1)
            luck = by_candidate.min(axis=1).clip(MIN_LUCK, 1)
        else:
            luck = np.ones(len(values))

        complete = ~np.isnan(values).any(axis=(1, 2))
        return excess <= allowed, complete, luck

    def log_terms(
        self, table: Table, factors: Array, candidates: Array, totals: Totals | None
    ) -> Array:
        """Return the (row, candidate) log terms of all the rules together.

        `candidates` are (row, candidate) indices into the (pattern, column) `factors`.
        """
        terms = np.zeros(candidates.shape)
        values = table.reported()
        batch_size = max(1, MAX_BATCH_VALUES // (candidates.shape[1] * len(self.names)))

        for start in range(0, len(table), batch_size):
            rows = slice(start, start + batch_size)
            row_factors = factors[candidates[rows]]
            corrected_logs = table.values(rows).T[:, None] - np.log(row_factors)
            for rule, broken in zip(self.rules, self.broken, strict=True):
                terms[rows] += self.rule_terms(
                    rule, broken, values[rows], row_factors, corrected_logs, totals
                )
        return terms

    def rule_terms(
        self,
        rule: Rule,
        broken: float,
        values: Array,
        factors: Array,
        corrected_logs: Array,
        totals: Totals | None,
    ) -> Array:
        """Return one rule's (row, candidate) log terms, by the formula at the top of this module.

        `values` are (row, column) and the other two arrays are (row, candidate, column).
        """
        obeyed, complete, luck = self.verdicts(rule, values, factors)
        log_g = 0.0 if totals is None else totals.log_density(rule, corrected_logs)
        if_broken = np.log(broken * luck[:, None]) + log_g

        no_correction = np.ones_like(factors[:1, :1])
        holds_as_reported, _, _ = self.verdicts(rule, values, no_correction)
        confirmed = holds_as_reported & (luck[:, None] < MAX_LUCK_TO_CONFIRM)

        columns = np.array(self.columns(rule))
        term_sizes = np.abs(values[:, columns] * list(rule.coefficients.values()))
        rows = np.arange(len(values))
        of_largest = factors[rows, :, columns[term_sizes.argmax(axis=1)]]
        is_implausible = of_largest == 1
        if totals is not None and rule.text in totals.columns:
            next_largest = columns[np.argsort(-term_sizes, axis=1, kind="stable")[:, 1]]
            is_implausible |= of_largest != factors[rows, :, next_largest]
        if_broken = np.where(confirmed & is_implausible, RULED_OUT, if_broken)

        if_complete = np.where(obeyed, np.log(1 - broken), if_broken)
        return np.where(complete[:, None], if_complete, log_g)
