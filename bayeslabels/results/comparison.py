"""`bayeslabels.compare`: rank several results of one table, posteriors by LOO and fits by BIC.

Scores can be compared only if they are of the same rows, and of the same thing about those rows.
Most of this module makes sure of that, and says what differs if it is not so.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import softmax
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.results.fit import Fit
from bayeslabels.results.loo import TARGETS
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record
from bayeslabels.results.scoring import LOSS_REMEDY


def compare(
    results: Mapping[Any, Fit] | Mapping[Any, Posterior],
    target: str | None = None,
    refit: bool = False,
) -> pd.DataFrame:
    """Rank models of the same rows: posteriors by LOO, fits by BIC.

    Parameters
    ----------
    results : mapping of name to Fit, or of name to Posterior
        Two results or more, all fitted to the same rows.
    target : {"features", "label"}, optional
        For posteriors, what to score: the density of each row given its label, or the prediction
        of its label. By default the first of these that all the models share.
    refit : bool, default False
        For posteriors, score rows with a high Pareto k exactly, by sampling without each.

    Returns
    -------
    DataFrame
        A row for each model, the best first. For posteriors the columns are those of
        `arviz.compare`. For fits they are `rank`, `bic`, `bic_diff`, `log_likelihood`,
        `n_parameters`, `converged` and `weight`. The `target` column says what was scored.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("compare needs two results or more, as {'name': result, ...}.")

    by_name: dict[Any, Any] = dict(results)
    all_fits = all(isinstance(result, Fit) for result in by_name.values())
    all_posteriors = all(isinstance(result, Posterior) for result in by_name.values())
    if not (all_fits or all_posteriors):
        raise InputError(
            "compare needs all fits or all posteriors. Call fit() or sample() on each."
        )

    records = {name: result.record for name, result in by_name.items()}
    require_likelihoods_of_one_table(records)
    first, *others = (modelled_columns(record) for record in records.values())
    same_columns = all(columns == first for columns in others)

    if all_fits:
        target = common_likelihood(records, same_columns)
        table = bic_table(by_name)
    else:
        target = common_target(records, target, same_columns)
        table = loo_table(by_name, target, refit)

    table = table.assign(target=target)
    table.attrs["target"] = target
    return table


def require_likelihoods_of_one_table(records: Mapping[Any, Record]) -> None:
    """Refuse a model that has no likelihood, or that was fitted to other rows than the first."""
    first_name, first = next(iter(records.items()))
    for name, record in records.items():
        if not record.targets:
            raise InputError(f"{name!r} is a loss and no likelihood. {LOSS_REMEDY}")

        differing = first_difference(first.table, record.table)
        if differing:
            raise InputError(
                f"{first_name!r} and {name!r} were fitted to different data: the {differing} "
                "differ. Fit both to one table."
            )


def first_difference(one: Table, other: Table) -> str | None:
    """Name what two tables disagree on, if anything. Either may have columns the other lacks."""
    if len(one) != len(other):
        return "numbers of rows"
    if not np.array_equal(one.weights, other.weights):
        return "weights"

    if len(one.classes) and len(other.classes):
        is_labelled = one.labels >= 0
        same_labelled = np.array_equal(is_labelled, other.labels >= 0)
        if not same_labelled or (one.trusted != other.trusted).any():
            return "labelled or trusted rows"
        label_differs = one.classes[one.labels] != other.classes[other.labels]
        if label_differs[is_labelled].any():
            return "labels"

    for name in one.numbers.keys() & other.numbers.keys():
        if not np.array_equal(one.numbers[name], other.numbers[name], equal_nan=True):
            return f"values of {name!r}"

    for name in one.codes.keys() & other.codes.keys():
        # The two may order their levels differently, so both are numbered by first appearance.
        codes, _ = pd.factorize(one.codes[name])
        other_codes, _ = pd.factorize(other.codes[name])
        if not np.array_equal(codes, other_codes):
            return f"values of {name!r}"
    return None


def modelled_columns(record: Record) -> tuple[object, ...]:
    """Return a key for which columns a model gives a density of, and whether given the labels.

    Numeric columns are known by their values, since a user's own PyMC model need not name them.
    """
    numeric = sorted(
        hash(np.nan_to_num(values, nan=np.inf).tobytes())
        for values in record.table.numbers.values()
    )
    categorical = set(record.table.codes)
    return numeric, categorical, record.mixture.labels.informative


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


def loo_table(results: Mapping[Any, Posterior], target: str, refit: bool) -> pd.DataFrame:
    """Rank posteriors by LOO, with ArviZ's stacking weights and without its rounding."""
    import arviz_stats

    scores = {name: result.loo(target, refit=refit) for name, result in results.items()}

    # Stacking needs only the differences within a row, whose exponentials do not underflow.
    best_by_row = np.max([score.elpd_i.to_numpy() for score in scores.values()], axis=0)
    # If the rows are a subsample, the totals were scaled up. ArviZ needs them to match the rows.
    expansion = next(iter(scores.values())).expansion
    for_arviz = {
        name: replace(
            score,
            elpd_i=score.elpd_i - best_by_row,
            elpd=score.elpd / expansion,
            se=score.se / expansion,
            p=score.p / expansion,
        )
        for name, score in scores.items()
    }

    table = arviz_stats.compare(for_arviz, round_to="none")
    table[["elpd", "p", "elpd_diff", "se", "dse"]] *= expansion
    return table


def likelihood_subject(record: Record) -> str:
    """Say what a model's likelihood is the probability of."""
    mixture = record.mixture
    if mixture.density.conditional:
        return "label"
    if not mixture.labels.ignorable:
        return "features, label and which labels are missing"
    if mixture.labels.joint_likelihood:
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
