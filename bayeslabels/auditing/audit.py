"""`bl.audit`: from the user's arguments to held-out scores, and from those to a result.

The steps are to choose the columns, leave out any that give the label away, score each row by
learners that have not seen it, and fit the model of `model.py` to those scores.
"""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, generator
from bayeslabels.auditing.columns import Reasons, usable_table, without
from bayeslabels.auditing.corpus import Corpus
from bayeslabels.auditing.folds import FOLDS, in_one_unit, joined
from bayeslabels.auditing.leaks import REPEATED, as_levels, find_leaks, find_text_leaks
from bayeslabels.auditing.partitions import audit_partitions
from bayeslabels.auditing.posterior import NEIGHBOURS
from bayeslabels.auditing.record import new_record
from bayeslabels.auditing.result import Audit, audit_of, warn_of_overlap
from bayeslabels.auditing.scores import Scores, held_out_scores
from bayeslabels.auditing.sources import learners_scores, telling_identifier
from bayeslabels.auditing.supplied import (
    SUPPLIED,
    as_scores,
    probability_columns,
    read_probabilities,
    warn_if_in_sample,
    warn_if_misnamed,
)
from bayeslabels.auditing.text_columns import model_name, text_columns, with_vectors
from bayeslabels.auditing.text_learners import text_scores
from bayeslabels.auditing.verified import apply_decisions, trusted_rows
from bayeslabels.data.covariates import side_columns, with_sides
from bayeslabels.data.frames import as_frame, is_dask, per_row
from bayeslabels.data.free_text import read_texts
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
    text: Any = None,
    text_model: str | os.PathLike[str] | None = None,
) -> Audit:
    """Find the labels that are probably wrong, without having to choose a model.

    Several learners, such as forests and regressions, each predict the class of rows that they were
    not trained on. One Bayesian model pools these predictions and weighs them against the given
    labels. It allows for two kinds of error: slips, which ignore the features, and errors on hard
    cases.

    Columns that cannot serve as features are left out, and so are columns that give the label away.
    A warning names them.

    Parameters
    ----------
    data : pandas, Polars or Dask frame, or (rows, features) array
        The table. For a large Dask DataFrame, the model is fitted to a sample and then applied to
        every row.
    label : column name or (rows,) array
        The given labels. A row whose label is missing takes part as unlabelled. If the labels are
        an ordered Categorical, most errors are expected to be of one step.
    features : list of column names, optional
        The columns to learn from. A column that is named here is never left out. By default, all
        the other usable columns.
    quick : bool, default False
        Whether to approximate the posterior by Laplace's method, which is faster than sampling it
        by NUTS. A large table always gets the approximation.
    trusted : column name, boolean mask or index values, optional
        Rows whose label has been verified. They are never flagged.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for.
    seed : int or None, default 0
        Fixes the folds, the learners and the draws. With None they differ in each call.
    progress : bool, default True
        Whether to show progress in a terminal or a notebook.
    probabilities : frame, (row, class) array, or list of column names, optional
        Your own model's out-of-sample class probabilities. They are recalibrated, and pooled with
        the learners' predictions. A frame's columns are matched to the classes by name, and an
        array's are taken as the sorted classes. With these, the table needs no features.
    groups : column name or (rows,) array, optional
        Marks rows that must stay in one fold of the cross-validation, such as those of one patient.
    decisions : frame, path or list of them, optional
        A reviewer's decisions, in a form that `Audit.corrected` takes. `data` may be the original
        table or its corrected copy. A row that was kept or changed counts as verified, with the
        label that was decided. Decisions on spot checks also tell how many errors are left.
    noise_by : column name or list of them, optional
        Columns that the error rate may depend on, such as who gave each label. See
        `Audit.noise_rates`.
    text : column name or list of them, optional
        The columns to learn from as free text, or `[]` for none. By default they are detected, and
        a notice names them.
    text_model : str or path, optional
        A pretrained encoder that reads the text too. Give its folder, or its name on the Hugging
        Face hub, from which it is then downloaded. It needs the extra `bayeslabels[text]`.

    Returns
    -------
    Audit
        Its `review()` ranks the rows by the probability that their label is wrong. Its `params` and
        `interval()` give the error rate.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300, epsilon=0.1, distance=6)
    >>> result = bl.audit(rows, "label", quick=True)
    >>> round(float(result.params["error_rate"]), 1)
    0.1
    >>> top = result.review().head(10)
    >>> int((top["given"] != truth[top.index]).sum())  # how many of the ten are really wrong
    10
    """
    if is_dask(data):
        roles = {"label": label, "trusted": trusted, "weights": weights, "groups": groups}
        unsuited = {"probabilities": probabilities, "decisions": decisions, "noise_by": noise_by}
        options = {"quick": quick, "seed": seed, "text": text, "text_model": text_model}
        audit_sample = partial(audit, features=features, progress=progress, **options)
        return audit_partitions(data, roles, unsuited, audit_sample)

    learner_seed = int(generator(seed).integers(2**30))
    frame = as_frame(data)
    sides = {} if noise_by is None else {"noise_by": side_columns(frame, noise_by, "noise_by")}
    taken = [groups, *probability_columns(frame, probabilities)]
    if noise_by is not None and features is None:
        taken += [name for name in sides["noise_by"] if name in frame]
    texts = text_columns(frame, text, features, [label, weights, trusted, *taken])
    model = model_name(text_model, texts)

    table, left_out = usable_table(
        frame, label, features, taken, texts, weights=weights, trusted=trusted
    )
    table = replace(with_sides(table, sides), texts=read_texts(frame, texts))

    verified = trusted_rows(table)
    if decisions is not None:
        table, verified = apply_decisions(table, decisions)
    supplied = None
    if probabilities is not None:
        supplied = read_probabilities(frame, probabilities, table.classes)
    group_codes = read_groups(frame, groups)

    with working("Auditing" if progress else None) as show:
        show("looking for columns that give the label away")
        leaks = find_leaks(table, group_codes, learner_seed) if table.features else {}
        if features is None:
            left_out |= leaks
            table, group_codes = without_leaks(table, group_codes, leaks)
        else:
            warn_of_named_leaks(leaks)

        table, corpus, text_leaks = choose_texts(
            table,
            group_codes,
            learner_seed,
            model,
            named_in_text=text is not None,
            named_in_features=features is not None,
            has_probabilities=supplied is not None,
        )
        left_out |= text_leaks

        scores: Scores = {}
        if table.features or corpus is not None:
            show("training the learners")
            scores, left_out = feature_scores(table, corpus, group_codes, left_out, learner_seed)
        else:
            table = with_probabilities_as_features(table, supplied, left_out)
        if left_out:
            warn(describe_left_out(left_out), DataWarning)

        if supplied is not None:
            scores[SUPPLIED] = as_scores(supplied.to_numpy())
            warn_if_in_sample(table, scores)
            warn_if_misnamed(table, supplied.to_numpy())

        show("fitting the model of wrong labels")
        record = new_record(table, scores, verified, left_out, bool(quick), learner_seed)

    result = audit_of(replace(record, corpus=corpus))
    warn_of_overlap(result)
    return result


def read_groups(frame: pd.DataFrame, groups: Any) -> Array | None:
    """Number the groups of rows that must share a fold. A row without one gets -1."""
    if groups is None:
        return None
    codes, names = pd.factorize(per_row(frame, groups, "groups"), sort=True)
    count = len(names) + np.count_nonzero(codes < 0)
    if count < FOLDS:
        raise InputError(
            f"There are only {count} groups, and cross-validation needs one for each of its "
            f"{FOLDS} folds. Use smaller groups, or none."
        )
    return codes


def without_leaks(table: Table, groups: Array | None, leaks: Reasons) -> tuple[Table, Array | None]:
    """Drop the columns that give the label away, and return the table with its groups.

    Rows that share an identifier which repeats within labels are joined into one group.
    """
    if not table.features:
        return table, groups
    identifiers = [as_levels(table, name) for name, reason in leaks.items() if reason == REPEATED]
    groupings = [codes for codes in (groups, *identifiers) if codes is not None]
    return without(table, leaks), joined(*groupings) if groupings else None


def warn_of_named_leaks(leaks: Reasons) -> None:
    """Warn of columns that give the label away, but are kept because the user named them."""
    for name, reason in leaks.items():
        warn(
            f"Column {name!r} is used because it is named in features, but may hide wrong "
            f"labels ({reason.partition(';')[0]}). Leave it out."
        )


def choose_texts(
    table: Table,
    groups: Array | None,
    seed: int,
    model: str | None,
    *,
    named_in_text: bool,
    named_in_features: bool,
    has_probabilities: bool,
) -> tuple[Table, Corpus | None, Reasons]:
    """Decide which of a table's columns of free text to learn from, and tell the user.

    Returns
    -------
    Table
        Without the texts that are left out, and with the vectors of any text `model`.
    Corpus or None
        The texts to learn from, if there are any.
    dict
        The texts that are left out because they give the label away, each with the reason.
    """
    if not table.texts:
        return table, None, {}
    were_named = named_in_text or named_in_features

    # Probabilities were most likely made from the text, and `predict` then takes more of them.
    is_asked_for = were_named or model is not None
    if has_probabilities and not table.features and not is_asked_for:
        names = listing(table.texts)
        message = f"Taken as text, and only shown: {names}. Name it in text= to learn from it too."
        warn(message, DataWarning)
        return table, None, {}

    corpus = Corpus.of(table)
    leaks = find_text_leaks(table, corpus, groups, seed)
    has_other_columns = bool(table.features) or len(leaks) < len(table.texts)
    if were_named or not has_other_columns:
        warn_of_kept_texts(leaks)
        leaks = {}

    table = without(table, leaks)
    if not table.texts:
        return table, None, leaks

    corpus = corpus.only(table.texts)
    notify_of_texts(corpus, named_in_text)
    if model is not None:
        table = with_vectors(table, model, corpus.giveaway_words)
    return table, corpus, leaks


def notify_of_texts(corpus: Corpus, were_named: bool) -> None:
    """Say which columns were taken as text, unless the user said, and which words are not read."""
    if not were_named:
        names = listing(corpus.texts)
        warn(f"Taken as text: {names}. Choose other columns, or none, with text=.", DataWarning)
    if corpus.giveaway_words:
        warn(
            f"The words {listing(sorted(corpus.giveaway_words))} give the label away: each is in "
            "the texts of one label, and of no other. The audit ignores them.",
            DataWarning,
        )


def warn_of_kept_texts(leaks: Reasons) -> None:
    """Warn of texts that give the label away, but were named or are all that there is."""
    for name, reason in leaks.items():
        warn(
            f"The text in {name!r} may hide wrong labels ({reason}). If it was written from the "
            "label, use another column."
        )


def feature_scores(
    table: Table, corpus: Corpus | None, groups: Array | None, left_out: Reasons, seed: int
) -> tuple[Scores, Reasons]:
    """Return the learners' held-out scores, and those of an identifier that tells of the class.

    With them comes `left_out`, amended to say so if such an identifier is used.
    """
    if groups is not None:
        confined = table.classes[in_one_unit(table, groups)]
        if len(confined):
            warn(
                f"All rows of {listing(confined)} are in one group. They are split over the folds "
                "all the same, since otherwise no learner would see their class."
            )

    if corpus is not None:
        scores = scores_with_text(table, corpus, groups, seed)
    else:
        scores = learners_scores(table, groups, seed)
    if groups is not None:
        return scores, left_out

    identifiers = [name for name, reason in left_out.items() if reason == "an identifier"]
    telling = telling_identifier(table, scores, identifiers)
    if telling is None:
        return scores, left_out

    name, by_neighbours = telling
    reason = "an identifier, though the labels of neighbouring numbers are used"
    return scores | {NEIGHBOURS: by_neighbours}, left_out | {name: reason}


def scores_with_text(table: Table, corpus: Corpus, groups: Array | None, seed: int) -> Scores:
    """Return the held-out scores from a table's texts, and from any other features."""
    linked = corpus.sets if groups is None else joined(corpus.sets, groups)

    if table.features:
        scores = learners_scores(replace(table, texts={}, vectors=None), linked, seed)
    else:
        scores = held_out_scores(["class shares"], table, linked, seed)
    return text_scores(table, corpus, linked, seed) | scores


def with_probabilities_as_features(
    table: Table, supplied: pd.DataFrame | None, left_out: Reasons
) -> Table:
    """Make the user's probabilities the features of a table that has none, or else refuse it."""
    if supplied is None:
        why = f" {describe_left_out(left_out)}" if left_out else ""
        raise InputError(
            f"No column is usable as a feature.{why} Add some, or probabilities=. If a column is "
            "free text, name it in text=."
        )
    numbers = {name: column.to_numpy() for name, column in supplied.items()}
    return replace(table, numbers=numbers, input_columns=list(numbers))
