"""Refits that a check makes. Each starts from the result in hand, so that it speaks of that one."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslabels.arrays import Params, count_draws, select
from bayeslabels.errors import InputError
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.priors import without_distributions
from bayeslabels.report import checks
from bayeslabels.results.record import Record

CHECKED_ROWS, TOLERANCE = 20_000, 1e-4


def on_fewer_rows(definition: Definition, **options: Any) -> Definition:
    """Make the result's model on at most `CHECKED_ROWS` rows, with its priors as numbers."""
    table = definition.table
    if table.partitions:  # BIC must count the rows that were seen, not those they stand for
        weights = table.weights * len(table) / table.row_count
        table = replace(table, weights=weights, partitions=None)
    if len(table) > CHECKED_ROWS:
        table = table.take(np.random.default_rng(0).choice(len(table), CHECKED_ROWS, replace=False))
    priors = without_distributions(definition.options["priors"])
    return definition.replace(table, priors=priors, **options)


def in_hand(record: Record) -> Params:
    """Give the estimate, or the posterior mean, as one draw."""
    return select(record.means, None)


def other_maxima(definition: Definition, record: Record, regularize: bool) -> list[checks.Check]:
    """Ascend from fresh starts, and compare their ends with the result's own maximum."""
    ends = []
    with suppress(InputError):  # a user's own PyMC model cannot be fitted again
        definition = on_fewer_rows(definition)
        own = run.refit(definition, in_hand(record), regularize, TOLERANCE).history[-1]
        starts = run.starting_points(definition, None, np.random.default_rng(1))
        for number in range(count_draws(starts)):
            with suppress(InputError):  # a start may collapse
                other = run.refit(definition, select(starts, [number]), regularize, TOLERANCE)
                if definition.mixture.labels.admissible(other.params):
                    gain = (other.history[-1] - own) * record.table.total / definition.table.total
                    ends.append((gain, other.params["error_rate"].item()))
    return [checks.maxima(float(record.means["error_rate"]), ends)] if ends else []
