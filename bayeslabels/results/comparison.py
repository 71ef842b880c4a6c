"""`bayeslabels.compare`: rank several results of one table, posteriors by LOO and fits by BIC.

Scores can be compared only if they are of the same rows, and of the same thing about those rows.
`observations.py` reads those off any model, and here a comparison is refused if they differ.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, softmax
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.results.fit import Fit
from bayeslabels.results.loo import TARGETS
from bayeslabels.results.observations import Observations, depends_on_labels
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record
from bayeslabels.results.scoring import LOSS_REMEDY, count_individuals


def compare(
    results: Mapping[Any, Fit] | Mapping[Any, Posterior],
    target: str | None = None,
    refit: bool = False,
) -> pd.DataFrame:
    """Rank several models of the same rows, from the best to the worst.

    Posteriors are ranked by leave-one-out cross-validation (LOO), and fits by BIC.

    Parameters
    ----------
    results : mapping of name to Fit, or of name to Posterior
        Two results or more, all fitted to the same rows. The models may be of different kinds, such
        as `Annotators` and `LatentClasses` of the same tests.
    target : {"features", "label"}, optional
        For posteriors, what to predict. "features" scores the density of a row's features given its
        label, and "label" scores the prediction of its given label. The default is the first of
        these that all the models describe.
    refit : bool, default False
        For posteriors, whether to score each row with a high Pareto k exactly, by sampling again
        without it.

    Returns
    -------
    DataFrame
        A row for each model, the best first. For posteriors the columns are those of
        `arviz.compare`. For fits they are `rank`, `bic`, `bic_diff`, `log_likelihood`,
        `n_parameters`, `converged` and `weight`. The `target` column says what was scored.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fits = {
    ...     "some labels wrong": bl.UncertainLabels(rows, "label").fit(),
    ...     "all labels right": bl.UncertainLabels(rows, "label", noise="none").fit(),
    ... }
    >>> bl.compare(fits)[["rank", "n_parameters", "weight"]].round(2)
                       rank  n_parameters  weight
    some labels wrong     0            23     1.0
    all labels right      1            22     0.0
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("compare needs two results or more, as {'name': result, ...}.")

    by_name: dict[Any, Any] = dict(results)
    all_fits = all(isinstance(result, Fit) for result in by_name.values())
    all_posteriors = all(isinstance(result, Posterior) for result in by_name.values())
    if not (all_fits or all_posteriors):
        raise InputError(
            "compare needs all fits or all posteriors, and not a mix. Call fit() or sample() on "
            "each."
        )

    records = {name: result.record for name, result in by_name.items()}
    require_likelihoods(records)
    observed = in_one_order(records)
    first, *others = (observations.modelled for observations in observed.values())
    same_columns = all(columns == first for columns in others)

    if all_fits:
        target = common_likelihood(records, same_columns)
        table = bic_table(by_name)
    else:
        target = common_target(records, target, same_columns)
        table = loo_table(by_name, observed, target, refit)

    table = table.assign(target=target)
    table.attrs["target"] = target
    return table


def require_likelihoods(records: Mapping[Any, Record]) -> None:
    """Refuse a model that has no likelihood."""
    for name, record in records.items():
        if not record.targets:
            raise InputError(f"{name!r} minimises a loss and has no likelihood. {LOSS_REMEDY}")


def in_one_order(records: Mapping[Any, Record]) -> dict[Any, Observations]:
    """Give each model's observations in the order of the first's, or refuse if they differ."""
    observed = {name: Observations.of(record) for name, record in records.items()}
    first_name, first = next(iter(observed.items()))

    matched = {}
    for name, other in observed.items():
        matched[name] = other.in_order_of(first)
        differing = first.difference(matched[name])
        if differing:
            raise InputError(
                f"{first_name!r} and {name!r} were fitted to different data: the {differing} "
                "differ. Fit both to one table."
            )
    return matched


def common_target(records: Mapping[Any, Record], requested: str | None, same_columns: bool) -> str:
    """Return the LOO target on which all the posteriors can be scored, or refuse.

    Predictions of the label can be compared whatever the features. Densities of the features can
    be compared only if those are the same.
    """
    if requested is not None:
        check_choice("target", requested, TARGETS)

    shared = [
        target
        for target in TARGETS
        if all(target in record.targets for record in records.values())
        and (same_columns or target == "label")
    ]
    if shared and requested in (None, *shared):
        return requested or shared[0]

    subject = f"the {requested}" if requested else "the same thing"
    remedy = f"Use target={shared[0]!r}." if shared else "Give them the same features and labels."
    raise InputError(f"The models do not all describe {subject}. {remedy}")


def loo_table(
    results: Mapping[Any, Posterior], observed: Mapping[Any, Observations], target: str, refit: bool
) -> pd.DataFrame:
    """Rank posteriors by LOO, with ArviZ's stacking weights and without its rounding."""
    import arviz_stats

    scores = {name: result.loo(target, refit=refit) for name, result in results.items()}

    by_individual = {
        name: in_order(score.elpd_i.to_numpy(), results[name].record, observed[name].rows, target)
        for name, score in scores.items()
    }

    # Stacking needs only the differences within a row, whose exponentials do not underflow.
    best_by_row = np.max(list(by_individual.values()), axis=0)
    # If the rows are a subsample, the totals were scaled up. ArviZ needs them to match the rows.
    expansion = next(iter(scores.values())).expansion
    for_arviz = {
        name: replace(
            score,
            elpd_i=xr.DataArray(by_individual[name] - best_by_row, dims="row"),
            elpd=score.elpd / expansion,
            se=score.se / expansion,
            p=score.p / expansion,
        )
        for name, score in scores.items()
    }

    table = arviz_stats.compare(for_arviz, round_to="none")
    table[["elpd", "p", "elpd_diff", "se", "dse"]] *= expansion
    return table


def in_order(elpd_i: Array, record: Record, rows: Array, target: str) -> Array:
    """Sort the scores of a model's individuals, so that its fitted rows are in the order `rows`."""
    if (np.diff(rows) > 0).all():
        return elpd_i
    counts = count_individuals(record.fitted_table.weights, record.score(target))
    position_of_row = np.argsort(rows)
    return elpd_i[np.argsort(np.repeat(position_of_row, counts), kind="stable")]


def likelihood_subject(record: Record) -> str:
    """Say what a model's likelihood is the probability of."""
    mixture = record.mixture
    if mixture.density.conditional:
        return "label"
    if not mixture.labels.ignorable:
        return "features, label and which labels are missing"
    if mixture.labels.joint_likelihood and depends_on_labels(record):
        return "features and label"
    return "features"


def common_likelihood(records: Mapping[Any, Record], same_columns: bool) -> str:
    """Say what all the fits' likelihoods are the probability of, or refuse if they differ."""
    subjects = sorted({likelihood_subject(record) for record in records.values()})
    if len(subjects) > 1:
        difference = listing(subjects)
    elif same_columns or subjects == ["label"]:
        return subjects[0]
    else:
        difference = "different columns or labels"

    raise InputError(
        f"The likelihoods are of different things ({difference}), so BIC cannot compare them. "
        "Compare their posteriors instead."
    )


def bic_table(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank fits by BIC. The `weight` is each one's approximate posterior probability."""
    table = pd.DataFrame(
        [[fit.bic, fit.log_likelihood, fit.n_parameters, fit.converged] for fit in fits.values()],
        index=list(fits),
        columns=["bic", "log_likelihood", "n_parameters", "converged"],
    )
    table = table.sort_values("bic", kind="stable")

    table.insert(0, "rank", np.arange(len(table)))
    table.insert(2, "bic_diff", table["bic"] - table["bic"].min())
    return table.assign(weight=softmax(-table["bic"].to_numpy() / 2, axis=0))
