"""The audit: from the user's arguments to held-out scores, and from those to a result."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, generator
from bayeslabels.auditing.columns import Reasons, usable_table, without
from bayeslabels.auditing.folds import FOLDS, in_one_unit, joined
from bayeslabels.auditing.leaks import REPEATED, as_levels, find_leaks
from bayeslabels.auditing.partitions import audit_partitions
from bayeslabels.auditing.posterior import NEIGHBOURS
from bayeslabels.auditing.record import new_record
from bayeslabels.auditing.result import Audit, audit_of, warn_of_overlap
from bayeslabels.auditing.scores import Scores
from bayeslabels.auditing.sources import learners_scores, telling_identifier
from bayeslabels.auditing.supplied import (
    SUPPLIED,
    as_scores,
    probability_columns,
    read_probabilities,
    warn_if_in_sample,
    warn_if_misnamed,
)
from bayeslabels.auditing.verified import apply_decisions, trusted_rows
from bayeslabels.data.covariates import side_columns, with_sides
from bayeslabels.data.frames import as_frame, is_dask, per_row
from bayeslabels.data.screening import describe_left_out
from bayeslabels.data.table import Table
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.progress import working


def audit(
    data: Any,
    label: Any,
    features: Any = None,
    *,
    quick: bool = False,
    trusted: Any = None,
    weights: Any = None,
    seed: int | None = 0,
    progress: bool = True,
    probabilities: Any = None,
    groups: Any = None,
    decisions: Any = None,
    noise_by: Any = None,
) -> Audit:
    """Find the labels that are probably wrong, with no choices to make.

    Several learners, from forests to the papers' densities, score each row without having seen it.
    One model pools their scores, and allows for slips and for errors on hard cases. Columns that
    are no features are left out, and so are those that give the label away.

    Parameters
    ----------
    data, label, features, trusted, weights
        As for `UncertainLabels`. Features that are named are never left out. If the labels are an
        ordered Categorical, their errors are taken to be mostly of one step.
    quick : bool
        Compute the posterior by Laplace's method, and not by NUTS. A large table always does so.
    seed : int
    progress : bool
        Say what is being done, in a terminal or a notebook.
    probabilities : frame, (row, class) array, or list of column names, optional
        Your own model's out-of-sample predictions. Columns are matched to the classes by name, an
        array's in sorted order. They are recalibrated, and join the pool. Features are then
        optional.
    groups : column name or (rows,) array, optional
        Rows that must share a fold, such as one patient's.
    decisions : optional
        A reviewer's, as `corrected` takes them, on this table or on its corrected copy. Kept and
        changed rows are settled, under their decided label. Those that were spot checks tell how
        many errors are left.
    noise_by : column name or list of them, optional
        Who or what gave the labels, as for `UncertainLabels`. See the result's `noise_rates`.

    Returns
    -------
    Audit

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(500, distance=6)
    >>> review = bl.audit(rows, "label", quick=True).review()
    >>> bool((review["suggested"] == truth[review.index]).mean() > 0.98)
    True
    """
    if is_dask(data):
        own = {"probabilities": probabilities, "decisions": decisions, "noise_by": noise_by}
        roles = {"label": label, "trusted": trusted, "weights": weights, "groups": groups}
        settings = {"features": features, "quick": quick, "seed": seed, "progress": progress}
        return audit_partitions(data, roles, own, partial(audit, **settings))

    learner_seed = int(generator(seed).integers(2**30))
    frame = as_frame(data)
    sides = {} if noise_by is None else {"noise_by": side_columns(frame, noise_by, "noise_by")}
    taken = [groups, *probability_columns(frame, probabilities)]
    taken += [name for x in sides.values() for name in x if features is None and name in frame]
    table, left_out = usable_table(frame, label, features, taken, weights=weights, trusted=trusted)
    table = with_sides(table, sides)
    verified = trusted_rows(table)
    if decisions is not None:
        table, verified = apply_decisions(table, decisions)
    supplied = None
    if probabilities is not None:
        supplied = read_probabilities(frame, probabilities, table.classes)
    units = read_groups(frame, groups)

    with working("Auditing" if progress else None) as show:
        show("looking for columns that give the label away")
        table, units = guard(table, units, left_out, features is not None, learner_seed)
        scores: Scores = {}
        if table.features:
            show("training the learners")
            scores = feature_scores(table, units, left_out, learner_seed)
        else:
            table = stand_on(supplied, table, left_out)
        if left_out:
            warn(describe_left_out(left_out), DataWarning)
        if supplied is not None:
            scores[SUPPLIED] = as_scores(supplied.to_numpy())
            warn_if_in_sample(table, scores)
            warn_if_misnamed(table, supplied.to_numpy())
        show("fitting the model of wrong labels")
        result = audit_of(new_record(table, scores, verified, left_out, bool(quick), learner_seed))
    warn_of_overlap(result)
    return result


def feature_scores(table: Table, groups: Array | None, left_out: Reasons, seed: int) -> Scores:
    """Give the learners' held-out scores, and those of an identifier that tells of the class."""
    if groups is not None and len(lone := table.classes[in_one_unit(table, groups)]):
        warn(f"All rows of {listing(lone)} are in one group, so they are split over the folds.")
    scores = learners_scores(table, groups, seed)
    identifiers = [name for name, reason in left_out.items() if reason == "an identifier"]
    if groups is None and (found := telling_identifier(table, scores, identifiers)):
        name, scores[NEIGHBOURS] = found
        left_out[name] = "an identifier, though the labels of neighbouring numbers are used"
    return scores


def stand_on(supplied: pd.DataFrame | None, table: Table, left_out: Reasons) -> Table:
    """Make the user's probabilities the features of a table that has none."""
    if supplied is None:
        why = f" {describe_left_out(left_out)}" if left_out else ""
        raise InputError(f"No column is usable as a feature.{why} Add some, or probabilities=.")
    numbers = {name: column.to_numpy() for name, column in supplied.items()}
    return replace(table, numbers=numbers, input_columns=list(numbers))


def read_groups(frame: pd.DataFrame, groups: Any) -> Array | None:
    """Number the groups. A row without one is on its own."""
    if groups is None:
        return None
    kinds, names = pd.factorize(per_row(frame, groups, "groups"), sort=True)
    if (count := len(names) + np.count_nonzero(kinds < 0)) < FOLDS:
        raise InputError(
            f"There are only {count} groups for {FOLDS} folds. Use smaller ones, or none."
        )
    return kinds


def guard(
    table: Table, groups: Array | None, left_out: Reasons, named: bool, seed: int
) -> tuple[Table, Array | None]:
    """Add to `left_out` the columns that give the label away, or warn of any that were named."""
    if not table.features:
        return table, groups
    leaks = find_leaks(table, groups, seed)
    if named:
        for name, reason in leaks.items():
            warn(
                f"Column {name!r} is used because it is named in features, but may hide wrong "
                f"labels ({reason.partition(';')[0]}). Leave it out."
            )
        return table, groups
    left_out |= leaks
    kinds = [as_levels(table, name) for name, reason in leaks.items() if reason == REPEATED]
    linked = [x for x in (groups, *kinds) if x is not None]
    return without(table, leaks), joined(*linked) if linked else None
