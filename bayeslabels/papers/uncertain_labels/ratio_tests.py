"""Likelihood-ratio tests of the error rates (Lichtenstein & Schwager's Theorems 3 and 6)."""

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

MOST_SIMULATED, TIE = 1_000_000, 1e-6


@dataclass(frozen=True)
class RatioTest:
    """A likelihood-ratio test.

    `on_boundary` says that the null value is 0 or 1. The statistic is then zero half of the time
    in the limit, and the p-value is half of the chi-square tail. If `bootstrap` is above 0, the
    p-value is instead the statistic's rank among that many tables simulated from the hypothesis.
    """

    hypothesis: str
    statistic: float
    df: int
    p_value: float
    on_boundary: bool
    bootstrap: int = 0

    def __str__(self) -> str:
        how = f" by {self.bootstrap:,} simulations" if self.bootstrap else ""
        return f"{self.hypothesis}: statistic {self.statistic:.2f}, p = {self.p_value:.3g}{how}"


@dataclass(frozen=True)
class Hypothesis:
    """The options of the null model, and the `noise` of one that contains it."""

    name: str
    null: Mapping[str, Any]
    noise: str
    df: int
    on_boundary: bool

    def fit_both(
        self, definition: Definition, near: Params, starts: int | None = None
    ) -> tuple[float, Record]:
        """Give the statistic and the null's fit. Both fits have `near` among their starts."""
        null = definition.replace(**self.null)
        restricted = run.fit(null, starts=starts, also_from=[near])
        free = definition.replace(noise=self.noise, epsilon=None)
        highest = run.fit(free, starts=starts, also_from=[near, restricted.params]).log_likelihood
        return max(0.0, 2 * (highest - restricted.log_likelihood)), Record.of(
            null, restricted.params
        )

    @working("Testing")
    def test(
        self, definition: Definition, estimates: Params, bootstrap: int, seed: int | None
    ) -> RatioTest:
        """Test on a fit's rows."""
        from scipy.special import chdtrc

        count, rng = check_count("bootstrap", bootstrap, 0), generator(seed)
        statistic, null = self.fit_both(definition, estimates)
        p_value = float(chdtrc(self.df, statistic)) / (2 if self.on_boundary else 1)
        if count:
            drawn, failures = [], []
            for table in simulated_tables(null, count * (statistic > TIE), rng):  # none is below 0
                try:
                    drawn.append(self.fit_both(definition.replace(table), null.draws, 1)[0])
                except InputError as failure:
                    failures.append(failure)
            if failures:
                warn(f"{len(failures)} refits failed, and count as extreme. {failures[0]}")
            p_value = 1 - float(np.sum(np.less(drawn, statistic - TIE))) / (count + 1)
        return RatioTest(self.name, statistic, self.df, p_value, self.on_boundary, count)


def simulated_tables(record: Record, count: int, rng: np.random.Generator) -> Iterator[Table]:
    """Draw what a fit describes, features or labels. The rest stays, and so do the gaps."""
    table, mixture, remedy = record.table, record.mixture, "Drop bootstrap=."
    table.require_memory("The bootstrap", remedy)
    check_limit(round(table.total), MOST_SIMULATED, "individuals to simulate", remedy)
    if (table.weights % 1).any():
        raise InputError(f"The bootstrap simulates individuals, so needs whole weights. {remedy}")
    table = table.take(np.repeat(np.arange(len(table)), table.weights.astype(int)))
    table = replace(table, weights=np.ones(len(table)))
    if mixture.density.conditional:
        chances = record.label_chances(table)
        for _ in range(count):
            yield replace(
                table, labels=np.where(table.labels < 0, -1, draw_categories(chances, rng))
            )
        return
    weights, gaps = mixture.labels.weights(record.draws)[0], np.isnan(mixture.values(table))
    for _ in range(count):
        drawn = mixture.draw(select(record.draws, 0), weights[table.groups], rng)
        numbers, codes = np.split(np.where(gaps, np.nan, drawn).T, [len(table.numbers)])
        yield replace(
            table,
            numbers=dict(zip(table.numbers, numbers, strict=True)),
            codes=dict(
                zip(table.codes, np.nan_to_num(codes, nan=-1).astype(np.int32), strict=True)
            ),
        )
