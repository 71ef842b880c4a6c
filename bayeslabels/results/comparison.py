"""Compare results on what they all describe."""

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
from bayeslabels.results.scoring import NO_LOSS


def compare(
    results: Mapping[Any, Fit] | Mapping[Any, Posterior],
    target: str | None = None,
    refit: bool = False,
) -> pd.DataFrame:
    """Rank models of the same rows: posteriors by LOO, fits by BIC.

    Parameters
    ----------
    results : mapping of name to result
    target : {"features", "label"}, optional
        For posteriors, what to score: the density of each row given its label, or the prediction
        of its label. By default the first of these that all the models share.
    refit : bool
        Score rows with a high Pareto k exactly, by sampling without each.

    Returns
    -------
    DataFrame
        The best model first. The `target` column says what was scored.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise InputError("compare needs two results or more, as {'name': result, ...}.")
    named: dict[Any, Any] = dict(results)
    if not any(all(isinstance(r, kind) for r in named.values()) for kind in (Fit, Posterior)):
        raise InputError(
            "compare needs all fits or all posteriors. Call fit() or sample() on each."
        )
    records = {name: result.record for name, result in named.items()}
    (first_name, first), *others = records.items()
    for name, record in records.items():
        if not record.targets:
            raise InputError(f"{name!r} is a loss and no likelihood. {NO_LOSS}")
        if part := difference(first.table, record.table):
            raise InputError(
                f"{first_name!r} and {name!r} were fitted to different data: the {part} differ. "
                "Fit both to one table."
            )
    alike = all(described(first) == described(record) for _, record in others)
    if isinstance(named[first_name], Fit):
        return bic_table(named, alike)
    shared = [t for t in TARGETS if all(t in r.targets for r in records.values())]
    shared = [t for t in shared if alike or t == "label"]
    if target is not None:
        check_choice("target", target, TARGETS)
    if not shared or target not in (None, *shared):
        raise InputError(
            f"The models do not all describe {'the ' + target if target else 'the same thing'}. "
            + (
                f"Use target={shared[0]!r}."
                if shared
                else "Give them the same features and labels."
            )
        )
    table = loo_table(named, target or shared[0], refit).assign(target=target or shared[0])
    table.attrs["target"] = target or shared[0]
    return table


def loo_table(results: Mapping[Any, Posterior], target: str, refit: bool) -> pd.DataFrame:
    """Rank posteriors by LOO, with ArviZ's stacking weights and without its rounding."""
    from arviz_stats import compare

    scores = {name: result.loo(target, refit=refit) for name, result in results.items()}
    top = np.max([elpd.elpd_i.to_numpy() for elpd in scores.values()], axis=0)
    # Differences are all that stacking needs, and their exponentials do not underflow.
    shifted = {name: replace(elpd, elpd_i=elpd.elpd_i - top) for name, elpd in scores.items()}
    scale = next(iter(scores.values())).expansion  # above 1 if the rows are a subsample
    table = compare(
        {
            n: replace(x, elpd=x.elpd / scale, se=x.se / scale, p=x.p / scale)
            for n, x in shifted.items()
        },
        round_to="none",
    )
    table[["elpd", "p", "elpd_diff", "se", "dse"]] *= scale
    return table


def difference(one: Table, other: Table) -> str | None:
    """Name what two tables disagree on. Either may have columns that the other lacks."""
    if len(one) != len(other):
        return "numbers of rows"
    if not np.array_equal(one.weights, other.weights):
        return "weights"
    if len(one.classes) and len(other.classes):
        if (
            not np.array_equal(one.labels < 0, other.labels < 0)
            or (one.trusted != other.trusted).any()
        ):
            return "labelled or trusted rows"
        if (one.classes[one.labels] != other.classes[other.labels])[one.labels >= 0].any():
            return "labels"
    for name in one.numbers.keys() & other.numbers.keys():
        if not np.array_equal(one.numbers[name], other.numbers[name], equal_nan=True):
            return f"values of {name!r}"
    for name in one.codes.keys() & other.codes.keys():
        if not np.array_equal(pd.factorize(one.codes[name])[0], pd.factorize(other.codes[name])[0]):
            return f"values of {name!r}"
    return None


def described(record: Record) -> tuple[object, ...]:
    """Say what a model gives a density of, and whether given the labels.

    Numbers are known by their values, since a user's own PyMC model need not name its columns.
    """
    numbers = sorted(
        hash(np.nan_to_num(x, nan=np.inf).tobytes()) for x in record.table.numbers.values()
    )
    return numbers, set(record.table.codes), record.mixture.labels.informative


def bic_table(fits: Mapping[Any, Fit], alike: bool) -> pd.DataFrame:
    """Rank fits by BIC, if their likelihoods are of the same thing."""

    def subject(fit: Fit) -> str:
        if fit.record.mixture.density.conditional:
            return "label"
        if not fit.record.mixture.labels.ignorable:
            return "features, label and which labels are missing"
        return "features and label" if fit.record.mixture.labels.joint_likelihood else "features"

    subjects = sorted({subject(fit) for fit in fits.values()})
    if len(subjects) > 1 or not (alike or subjects == ["label"]):
        what = listing(subjects) if len(subjects) > 1 else "different columns or labels"
        raise InputError(
            f"The likelihoods are of different things ({what}), so BIC cannot compare them. "
            "Compare their posteriors instead."
        )
    columns = ("bic", "log_likelihood", "n_parameters", "converged")
    table = pd.DataFrame(
        [[getattr(fit, c) for c in columns] for fit in fits.values()], list(fits), columns
    )
    table = table.sort_values("bic", kind="stable")
    table.insert(0, "rank", np.arange(len(table)))
    table.insert(2, "bic_diff", table["bic"] - table["bic"].min())
    table = table.assign(weight=softmax(-table["bic"].to_numpy() / 2, 0), target=subjects[0])
    table.attrs["target"] = subjects[0]
    return table
