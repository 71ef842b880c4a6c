"""Likelihood-ratio tests of the error rates (Lichtenstein & Schwager's Theorems 3 and 6).

A fit of `UncertainLabels` states a `Hypothesis`, whose `test` fits the model with and without it,
and returns a `RatioTest`. The p-value comes from the chi-square limit, or by parametric bootstrap.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Params, draw_categories, generator, select
from bayeslabels.data.limits import check_limit
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_count, warn
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.progress import working
from bayeslabels.results.record import Record

MAX_SIMULATED_INDIVIDUALS = 1_000_000  # in one table, since each table is fitted twice
TIE_TOLERANCE = 1e-6  # statistics that are closer differ only by where the optimiser stopped


@dataclass(frozen=True)
class RatioTest:
    """The outcome of a likelihood-ratio test, from `test_epsilon` or `test_equal_epsilons`.

    Attributes
    ----------
    hypothesis : str
        The null hypothesis, in words.
    statistic : float
        Twice the gain in log-likelihood from dropping it.
    df : int
        The number of parameters that it fixes.
    p_value : float
        The probability, under the hypothesis, of a statistic at least as large.
    on_boundary : bool
        Whether the null value is 0 or 1. The statistic is then zero half of the time in the limit,
        and the p-value is half of the chi-square tail.
    bootstrap : int
        If above 0, the p-value is instead the statistic's rank among that many tables simulated
        from the hypothesis.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> print(fit.test_epsilon(0.1))
    epsilon = 0.1: statistic 0.44, p = 0.509
    """

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    on_boundary: bool
    bootstrap: int = 0

    def __str__(self) -> str:
        method = f" by {self.bootstrap:,} simulations" if self.bootstrap else ""
        return f"{self.hypothesis}: statistic {self.statistic:.2f}, p = {self.p_value:.3g}{method}"


@dataclass(frozen=True)
class Hypothesis:
    """A null hypothesis about the error rates.

    Attributes
    ----------
    name : str
    null : mapping
        The options that give the null model.
    noise : str
        The `noise` option of the alternative: a model with free rates that contains the null.
    df, on_boundary
        As in `RatioTest`.
    """

    name: str
    null: Mapping[str, Any]
    noise: str
    df: int
    on_boundary: bool

    @working("Testing")
    def test(
        self, definition: Definition, estimates: Params, bootstrap: int, seed: int | None
    ) -> RatioTest:
        """Test the hypothesis on a model's rows. A fit's `estimates` serve as a start."""
        from scipy.special import chdtrc

        n_simulations = check_count("bootstrap", bootstrap, 0)
        rng = generator(seed)
        statistic, null_fit = self.fit_both(definition, estimates)

        if n_simulations:
            p_value = self.bootstrap_p_value(definition, null_fit, statistic, n_simulations, rng)
        else:
            tail = float(chdtrc(self.df, statistic))
            p_value = tail / 2 if self.on_boundary else tail
        return RatioTest(self.name, statistic, self.df, p_value, self.on_boundary, n_simulations)

    def fit_both(
        self, definition: Definition, near: Params, starts: int | None = None
    ) -> tuple[float, Record]:
        """Fit the null and the alternative, and return the statistic and the null's fit.

        Both have `near` among their starts. The alternative also starts from the null's maximum,
        so that it cannot end lower.
        """
        null_model = definition.replace(**self.null)
        restricted = run.fit(null_model, starts=starts, also_from=[near])
        alternative = definition.replace(noise=self.noise, epsilon=None)
        unrestricted = run.fit(alternative, starts=starts, also_from=[near, restricted.params])

        statistic = max(0.0, 2 * (unrestricted.log_likelihood - restricted.log_likelihood))
        return statistic, Record.of(null_model, restricted.params)

    def bootstrap_p_value(
        self,
        definition: Definition,
        null_fit: Record,
        statistic: float,
        n_simulations: int,
        rng: np.random.Generator,
    ) -> float:
        """Rank the statistic among those of tables that are simulated from the null's fit."""
        # No statistic is below 0, so none need be simulated to rank one of 0.
        n_tables = n_simulations if statistic > TIE_TOLERANCE else 0
        n_smaller = 0
        failures = []

        for table in simulated_tables(null_fit, n_tables, rng):
            try:
                simulated, _ = self.fit_both(definition.replace(table), null_fit.draws, starts=1)
            except InputError as failure:
                failures.append(failure)
                continue
            if simulated < statistic - TIE_TOLERANCE:
                n_smaller += 1

        if failures:
            warn(f"{len(failures)} refits failed, and count as extreme. {failures[0]}")
        return 1 - n_smaller / (n_simulations + 1)


def simulated_tables(record: Record, count: int, rng: np.random.Generator) -> Iterator[Table]:
    """Simulate tables in which what a fit describes, the features or the labels, is drawn anew.

    The rest stays as it is, and so do the gaps.
    """
    table = one_row_per_individual(record.table)
    if record.mixture.density.conditional:
        return with_simulated_labels(record, table, count, rng)
    return with_simulated_features(record, table, count, rng)


def one_row_per_individual(table: Table) -> Table:
    """Repeat each row by its weight, or explain why the bootstrap cannot be used on this table."""
    remedy = "Drop bootstrap=."
    table.require_memory("The bootstrap", remedy)
    check_limit(round(table.total), MAX_SIMULATED_INDIVIDUALS, "individuals to simulate", remedy)
    if (table.weights % 1).any():
        raise InputError(
            f"The bootstrap simulates individuals, so it needs whole weights. {remedy}"
        )

    expanded = table.take(np.repeat(np.arange(len(table)), table.weights.astype(int)))
    return replace(expanded, weights=np.ones(len(expanded)))


def with_simulated_labels(
    record: Record, table: Table, count: int, rng: np.random.Generator
) -> Iterator[Table]:
    """Yield copies of a table, with each label drawn given its row's features."""
    probabilities = record.label_probabilities(table)
    for _ in range(count):
        labels = draw_categories(probabilities, rng)
        yield replace(table, labels=np.where(table.labels < 0, -1, labels))


def with_simulated_features(
    record: Record, table: Table, count: int, rng: np.random.Generator
) -> Iterator[Table]:
    """Yield copies of a table, with each row's true class and features drawn given its label."""
    mixture = record.mixture
    estimates = select(record.draws, 0)
    class_weights = mixture.labels.weights(record.draws)[0][table.groups]
    is_gap = np.isnan(mixture.values(table))

    for _ in range(count):
        values = np.where(is_gap, np.nan, mixture.draw(estimates, class_weights, rng))
        numbers, codes = np.split(values.T, [len(table.numbers)])
        codes = np.nan_to_num(codes, nan=-1).astype(np.int32)
        yield replace(
            table,
            numbers=dict(zip(table.numbers, numbers, strict=True)),
            codes=dict(zip(table.codes, codes, strict=True)),
        )
