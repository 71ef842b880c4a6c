"""Check whether the likelihood has other maxima, and help other checks to refit a model.

Every refit starts from the result's own estimates, so that the check speaks of that result and not
of whichever maximum a fresh search would find.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslabels.arrays import Params, count_draws, select
from bayeslabels.errors import InputError
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.priors import without_distributions
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.results.estimate import uses_priors
from bayeslabels.results.large_tables import as_own_table
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from bayeslabels.results.estimate import Estimate

MAX_REFITTED_ROWS = 20_000  # a check refits many times, and must stay quick on a large table
REFIT_TOLERANCE = 1e-4  # loose, since a check compares maxima only roughly


def on_fewer_rows(definition: Definition, **options: Any) -> Definition:
    """Remake a model so that it is quick to fit: on a sample of the rows, with numbers as priors.

    `options` replace those of the model.
    """
    table = as_own_table(definition.table)
    if len(table) > MAX_REFITTED_ROWS:
        rng = np.random.default_rng(0)
        table = table.take(rng.choice(len(table), MAX_REFITTED_ROWS, replace=False))

    priors = without_distributions(definition.options["priors"])
    return definition.replace(table, priors=priors, **options)


def mean_as_draw(record: Record) -> Params:
    """Return the estimate, or the posterior mean, as one draw."""
    return select(record.means, None)


def maxima_checks(result: Estimate) -> list[Check]:
    """Climb from fresh starts, and compare where they end with the result's own maximum."""
    record = result.record
    regularize = uses_priors(result)
    rivals = []

    with suppress(InputError):  # a user's own PyMC model cannot be fitted again
        definition = on_fewer_rows(result.model.definition)
        reference = run.refit(definition, mean_as_draw(record), regularize, REFIT_TOLERANCE)
        starts = run.starting_points(definition, None, np.random.default_rng(1))

        for index in range(count_draws(starts)):
            with suppress(InputError):  # a start may collapse
                rival = run.refit(definition, select(starts, [index]), regularize, REFIT_TOLERANCE)
                if definition.mixture.labels.admissible(rival.params):
                    gain = rival.history[-1] - reference.history[-1]
                    gain_on_all_rows = gain * record.table.total / definition.table.total
                    rivals.append((gain_on_all_rows, rival.params["error_rate"].item()))

    if not rivals:
        return []
    return [checks.maxima(float(record.means["error_rate"]), rivals)]
