"""How uncertain a fit's estimates are.

Standard errors come from the curvature of the objective, and so do most intervals. In two cases
that curvature misleads on a small table, and the intervals come from a short chain of NUTS:

- error rates by group, where a group has too few errors for its log odds to be normal;
- a regularised regression under noise, whose mode lies well below its error rate's posterior.
"""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np

from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.errors import InputError
from bayeslabels.factors.logistic import Logistic
from bayeslabels.inference import run
from bayeslabels.inference.engine import KernelEngine
from bayeslabels.inference.information import PROBABILITIES, standard_errors
from bayeslabels.inference.objective import Settings
from bayeslabels.priors import Priors
from bayeslabels.progress import working
from bayeslabels.results.record import Record

if TYPE_CHECKING:
    from bayeslabels.results.fit import Fit

NORMAL_DRAWS = 400  # around a fit: enough to place the ends of a 90% interval
CHAIN_DRAWS = 800  # of NUTS, whose draws are worth about half as much
MAX_CHAIN_WORK = 2_000_000  # rows times parameters, at which the chain takes about ten seconds


def information_errors(fit: Fit) -> Params:
    """Compute each parameter's standard error from the curvature of the objective."""
    record = fit.record
    if "standard_errors" in record.saved:
        return record.saved["standard_errors"]

    # A result of a Dask DataFrame that was loaded from a file has only its sample to go by.
    definition = fit.model.definition
    remote = definition.table.remote
    has_only_sample = remote is not None and remote.frame is None

    objective = run.make_objective(
        definition, "mode" if fit.regularized else "likelihood", local=has_only_sample
    )
    run.set_proportions_efficiency(definition, objective, record.draws)
    return standard_errors(objective, objective.pack(record.draws)[0])


def normal_draws(fit: Fit) -> Params | None:
    """Draw from the normal approximation of the posterior near a fit.

    There is none if the model has too many parameters or none, or needs code that is gone.
    """
    try:
        return run.normal_draws(fit.model.definition, fit.record.draws, NORMAL_DRAWS)
    except InputError:
        return None


def normal_bounds(record: Record, name: str, standard_error: Array, level: float) -> Array:
    """Return a normal interval around an estimate, unless the label factor knows a better one."""
    bounds = record.mixture.labels.interval(name, record.means, standard_error, level)
    if bounds is not None:
        return bounds

    centre = record.means[name]
    half_width = NormalDist().inv_cdf((1 + level) / 2) * standard_error
    bounds = np.stack([centre - half_width, centre + half_width])
    return bounds.clip(0, 1) if name in PROBABILITIES else bounds


def is_far_from_normal(fit: Fit) -> bool:
    """Tell whether a fit is one of the two cases above, and NUTS is quick on it."""
    record = fit.record
    labels = record.mixture.labels
    has_group_effects = "group_effects" in record.draws and bool(labels.integrated)
    is_regression = isinstance(record.mixture.density, Logistic)
    is_noisy_regression = is_regression and labels.doubted and not labels.fixed
    if not (has_group_effects or (is_noisy_regression and fit.regularized)):
        return False
    is_in_memory = record.table.remote is None and not record.is_part
    is_quick = is_in_memory and isinstance(record.engine, KernelEngine)  # PyMC would take a minute
    return is_quick and len(record.table) * fit.n_parameters <= MAX_CHAIN_WORK


@working("Finding the intervals")
def short_chain(fit: Fit) -> Params | None:
    """Draw from the posterior near a fit. There are no draws if that needs code that is gone."""
    definition = fit.model.definition
    try:
        if not fit.regularized:  # the fit used none of the user's priors
            definition = definition.replace(priors=Priors(tail_df=definition.priors.tail_df))
        draws, _ = run.sample(definition, Settings(CHAIN_DRAWS, chains=1), near=fit.record.draws)
    except InputError:
        return None
    return draws


def bounds_around(estimate: Array, draws: Array, level: float) -> Array:
    """Return the central interval of some draws, stretched if need be to hold an estimate."""
    low, high = central_interval(draws, level)
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)])
