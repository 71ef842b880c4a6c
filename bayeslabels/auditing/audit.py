"""The audit: from the user's arguments to a stack of models of wrong labels."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, generator
from bayeslabels.auditing.columns import Reasons, usable_table, without
from bayeslabels.auditing.ensemble import fit_members, sample_members, stack
from bayeslabels.auditing.folds import FOLDS, fold_shares, in_one_unit, joined
from bayeslabels.auditing.leaks import REPEATED, as_levels, find_leaks
from bayeslabels.auditing.learners import held_out_scores
from bayeslabels.auditing.members import makers
from bayeslabels.auditing.partitions import audit_partitions
from bayeslabels.auditing.racing import race, useful_learners
from bayeslabels.auditing.result import Audit
from bayeslabels.auditing.spot_checks import settle
from bayeslabels.auditing.supplied import (
    SUPPLIED,
    as_scores,
    probability_columns,
    read_probabilities,
    warn_if_in_sample,
    warn_if_misnamed,
)
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.progress import working
from bayeslabels.results.decisions import read_decisions
from bayeslabels.tables.covariates import side_columns, with_sides
from bayeslabels.tables.frames import as_frame, is_dask, per_row
from bayeslabels.tables.screening import describe_left_out
from bayeslabels.tables.table import Table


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

    Several models of wrong labels are fitted, from Gaussian classes to forests and boosting, and
    stacked by how well each predicts the labels of rows that it has not seen. Columns that are no
    features are left out, and so are those that give the label away.

    Parameters
    ----------
    data, label, features, trusted, weights
        As for `UncertainLabels`. Features that are named are never left out. If the labels are an
        ordered Categorical, their errors are taken to be mostly of one step.
    quick : bool
        Stop at the members' point estimates, and do not sample them. There are then no intervals.
    seed : int
    progress : bool
        Say what is being done, in a terminal or a notebook.
    probabilities : frame, (row, class) array, or list of column names, optional
        Your own model's out-of-sample predictions. Columns are matched to the classes by name, an
        array's in sorted order. They are recalibrated, and join the stack. Features are then
        optional.
    groups : column name or (rows,) array, optional
        Rows that must share a fold, such as one patient's.
    decisions : optional
        A reviewer's, as `corrected` takes them, on this table or on its corrected copy. Kept and
        changed rows are settled, under their decided label. Those that were spot checks tell how
        many errors are left.
    noise_by : column name or list of them, optional
        Who or what gave the labels, as for `UncertainLabels`. See the result's `noise_rates`.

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
    rng, frame = generator(seed), as_frame(data)
    sides = {} if noise_by is None else {"noise_by": side_columns(frame, noise_by, "noise_by")}
    taken = [groups, *probability_columns(frame, probabilities)]
    taken += [name for x in sides.values() for name in x if features is None and name in frame]
    table, left_out = usable_table(frame, label, features, taken, weights=weights, trusted=trusted)
    table = with_sides(table, sides)
    table, verified, earlier = (
        (table, table.trusted, None) if decisions is None else decided(table, decisions)
    )
    supplied = (
        None if probabilities is None else read_probabilities(frame, probabilities, table.classes)
    )
    kinds, learner_seed = read_groups(frame, groups), int(rng.integers(2**30))
    with working("Auditing" if progress else None) as show:
        show("looking for columns that give the label away")
        table, kinds = guard(table, kinds, left_out, features is not None, learner_seed)
        learnable = bool(table.features)
        if not learnable:
            table = stand_on(supplied, table, left_out)
        if left_out:
            warn(describe_left_out(left_out), DataWarning)
        show("fitting the forest, the boosting and the other learners")
        if kinds is not None and len(lone := table.classes[in_one_unit(table, kinds)]):
            warn(f"All rows of {listing(lone)} are in one group, so they are split over the folds.")
        folds = fold_shares(table, rng, kinds)
        learners = useful_learners(table, folds, learner_seed) if learnable else []
        scores = held_out_scores(learners, table, folds, learner_seed)
        if supplied is not None:
            scores[SUPPLIED] = as_scores(supplied.to_numpy())
            warn_if_in_sample(table, scores)
            warn_if_misnamed(table, supplied.to_numpy())
        show("fitting the models of wrong labels")
        choices = makers(table, scores)
        trials, dropped = race(choices, table, folds, learner_seed)
        going_on = {name: make for name, make in choices.items() if name not in dropped}
        members = fit_members(going_on, folds, trials)
        if not quick:
            members = sample_members(members, choices, table, rng, kinds is not None, show)
        record: dict[str, Any] = {"scores": scores, "seed": learner_seed}
        out = {name: trials[name] for name in dropped}
        result = stack(table, verified, members, left_out, quick, out, **record)
    if earlier is None:
        return result
    unchecked = np.full(len(table), -1)
    checked = settle(result.record, result.rate_bounds(), unchecked, earlier)
    vars(result.record).pop("responsibilities", None)
    result.record.checked = checked
    return result


def decided(table: Table, decisions: Any) -> tuple[Table, Array, Array | None]:
    """Give the table with the decided labels, the verified rows, and any spot checks' old labels.

    The members must not take the decided rows as trusted. Those were picked because the features
    speak against their labels, so beside them the other rows' labels would look wrong.
    """
    found = read_decisions(decisions, table, table.classes)
    labels, trusted, earlier = table.labels.copy(), table.trusted.copy(), np.full(len(table), -1)
    sure = found.chosen >= 0
    labels[found.rows[sure]], trusted[found.rows[sure]] = found.chosen[sure], True
    earlier[found.rows[found.sampled]] = found.given[found.sampled]
    if len(gone := table.classes[np.bincount(labels + 1, None, len(table.classes) + 1)[1:] == 0]):
        raise InputError(
            f"The decisions leave no row of {listing(gone)}. Apply them, and audit that."
        )
    if trusted[labels >= 0].all():
        raise InputError("Every label has been decided, so none is left to audit.")
    return replace(table, labels=labels), trusted, earlier if (earlier >= 0).any() else None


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
