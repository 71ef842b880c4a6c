"""`bl.consensus`: several annotators' votes, combined by a model that held-out votes choose.

The model is `Annotators`, anchored to the majority as `factors/confusions.py` describes. This
module picks its settings: the kind of noise from the table's size, and by cross-validation over the
votes, the fraction of `hard` items and the `spread` of the annotators. If the items have features,
the audit's learners turn those into further evidence.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, generator, log_sum_exp, safe_log
from bayeslabels.auditing.columns import usable_table
from bayeslabels.auditing.folds import FOLDS
from bayeslabels.auditing.model import MAX_MATRIX_CLASSES
from bayeslabels.auditing.scores import held_out_scores
from bayeslabels.auditing.sources import useful_learners
from bayeslabels.data.screening import describe_left_out
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import find_rules, repeated_votes, stray_labels
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.optimise import ascend
from bayeslabels.inference.run import Maximum
from bayeslabels.inference.terms import LogTerms
from bayeslabels.inference.threads import in_parallel
from bayeslabels.papers.annotators.item_arguments import item_columns
from bayeslabels.papers.annotators.model import AnnotatorDefinition, Annotators
from bayeslabels.papers.annotators.result import AnnotatorFit
from bayeslabels.papers.base import fit_of, redefined
from bayeslabels.progress import working

# The settings that are tried. None is without hard items, so that probabilities stay honest.
HARD_FRACTIONS = (0.1, 0.25, 0.5)
SPREADS = (0.4, 1.0)

HELD_OUT_VOTES = 20_000  # about how many judge the settings; more would cost time and add little
QUICK_HELD_OUT_VOTES = 5_000  # the same with `quick`
MIN_GAP_PER_VOTE = 0.003  # settings whose log scores differ by less predict about as well
CHOSEN_QUANTILE = 0.75  # of the settings that do as well as the best: it leans to more doubt
MIN_ITEMS_PER_CLASS = 15  # with fewer, a class's own error rates would describe an item or two
PROPORTIONS_CONCENTRATION = 2  # above one, so that no class's proportion is zero at the mode
ANCHOR = 0.1  # a vote's weight in the prior. From 0.03 to 0.25 real crowds gain about the same

RULES_HARD = 0.1  # rules fire too seldom to judge this, and more understates their accuracy
RULES_SPREAD = 2.0  # rules differ more than people; pooled as tightly, they can get wrong classes

# How near a fit must come to its mode, in standard errors.
TRIAL_TOLERANCE = 0.05  # enough to compare settings
FINAL_TOLERANCE = 0.02  # for the estimates that are reported


def consensus(
    data: Any,
    label: Any,
    *,
    item: Any = None,
    annotator: Any = None,
    features: Any = None,
    gold: Any = None,
    weights: Any = None,
    quick: bool = False,
    seed: int | None = 0,
    progress: bool = True,
) -> AnnotatorFit:
    """Find the true classes of items from several annotators' votes, without choosing a model.

    It fits `Annotators` with two additions. The annotators' confusion matrices are pooled, and some
    items may be hard, so that annotators err on them together. Held-out votes decide how much of
    each to use. The prior also keeps the fit from drifting far from the majority's vote.

    The probabilities also keep some doubt for mistakes that all annotators share, which only gold
    labels can settle. If an annotator either gives one particular label or abstains, as a keyword
    rule does, its abstaining counts as evidence.

    Parameters
    ----------
    data : pandas or Polars frame
        The votes. A long table has a row for each vote. A wide table has a row for each item and a
        column for each annotator.
    label : column name, or for a wide table a list of them
        The votes. An empty cell is no vote, and an annotator's repeated vote counts once.
    item : column name, optional
        The column that says which item each vote is on. For a wide table the default is its index.
    annotator : column name, optional
        The column that says who gave each vote. A wide table needs none.
    features : list of column names, or frame by item, optional
        The items' features. The audit's learners predict the class from them, and that prediction
        counts as one more vote.
    gold : column name, or Series or mapping by item, optional
        The true labels of some items.
    weights : column name, optional
        How many items each item stands for.
    quick : bool, default False
        Whether to choose the settings on about 5,000 held-out votes instead of about 20,000.
    seed : int or None, default 0
        Fixes which votes are held out, and the learners. With None they differ in each call.
    progress : bool, default True
        Whether to show progress in a terminal or a notebook.

    Returns
    -------
    AnnotatorFit
        The posterior mode. It has the items' `probabilities`, the accuracy of the `annotators()`, a
        `review()` of the votes, and `to_relabel()`. Its `selection` lists the settings that were
        tried. For keyword rules the settings are fixed, and `selection` is None.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> votes, truth = bl.datasets.simulate_annotators(300)
    >>> result = bl.consensus(votes, "label", item="item", annotator="annotator", quick=True)
    >>> best = result.probabilities.idxmax(axis=1)
    >>> bool((best == truth).mean() > 0.9)  # better than the best annotator
    True
    """
    rng = generator(seed)
    with warnings.catch_warnings():
        # Repeated votes count once here, and `read_votes` warns of that.
        warnings.filterwarnings("ignore", ".* Each counts as a new opinion")
        model = Annotators(
            data,
            label,
            item=item,
            annotator=annotator,
            gold=gold,
            weights=weights,
            noise="common",
            priors={"proportions": PROPORTIONS_CONCENTRATION},
        )
    definition, has_rules = read_votes(model.definition)
    columns = None if features is None else item_columns(definition.table, features, "features")
    definition = with_richest_noise(definition)

    with working("Consensus" if progress else None) as show:
        selection = None
        if not has_rules:
            show("judging the models by held-out votes")
            selection = judge(definition, QUICK_HELD_OUT_VOTES if quick else HELD_OUT_VOTES, rng)
            best = selection.loc[selection["chosen"], ["hard", "spread"]].quantile(CHOSEN_QUANTILE)
            definition = definition.replace(hard=float(best["hard"]), spread=float(best["spread"]))
            # The trials have no anchor, which would take a part of the hard items for slips.
            definition = definition.replace(anchor=ANCHOR)

        show("fitting the model to all votes")
        mode = mode_of(definition, FINAL_TOLERANCE)

        if columns is not None:
            show("learning from the features")
            offsets = feature_offsets(definition, mode, columns, rng)
            definition = definition.replace(offsets=offsets)
            mode = mode_of(definition, FINAL_TOLERANCE, mode.params)

    return fit_of(redefined(model, definition), mode, selection=selection, quiet=False)


def read_votes(definition: Definition) -> tuple[Definition, bool]:
    """Allow for shared mistakes, and for the repeats, stray labels and rules among the votes.

    Returns the new definition, and whether any annotator is read as a rule.
    """
    n_repeats = np.count_nonzero(repeated_votes(definition.table))
    if n_repeats:
        warn(
            f"{n_repeats:,} votes repeat an earlier vote by the same annotator on the same item, "
            "and count once.",
            DataWarning,
        )
    definition = definition.replace(shared_mistakes=True, repeats_once=True)

    rules = find_rules(definition.fitted_table)
    definition = definition.replace(strays=stray_labels(definition.fitted_table, rules))
    if rules:
        definition = with_rules(definition, rules)
    return definition, bool(rules)


def with_rules(definition: Definition, rules: list[list[int]]) -> Definition:
    """Count the silence of some voters as evidence, and say so. A rule is [annotator, label]."""
    annotator_column = definition.table.features[1]
    names = definition.table.levels[annotator_column][[voter for voter, _ in rules]]
    warn(
        f"The annotators {listing(names)} only ever give one label each. They are read as rules "
        "that saw every item, so their silence is evidence against that label.",
        DataWarning,
    )
    # One accuracy cannot describe a rule, which misses its class far more often than it misfires.
    return definition.replace(rules=rules, noise="per_class", hard=RULES_HARD, spread=RULES_SPREAD)


def with_richest_noise(definition: Definition) -> Definition:
    """Let each annotator have a matrix, or else a rate for each class, if the items suffice."""
    n_classes = len(definition.table.classes)
    if definition.total < MIN_ITEMS_PER_CLASS * n_classes:
        return definition
    return definition.replace(noise="matrix" if n_classes <= MAX_MATRIX_CLASSES else "per_class")


def mode_of(definition: Definition, tolerance: float, start: Params | None = None) -> Maximum:
    """Find the posterior mode, to within `tolerance` standard errors."""
    start = start or run.starting_points(definition, 1, generator(0))
    gradient_tolerance = 50 * tolerance / definition.total**0.5
    return run.ascend_from(definition, [start], regularize=True, tolerance=gradient_tolerance)


# Choosing the settings


class TrainingDefinition(AnnotatorDefinition):
    """The model of a table's annotators, fitted only to the items in the option `training`."""

    @cached_property
    def fitted_table(self) -> Table:
        return self.options["training"]


def judge(definition: Definition, held_out: int, rng: np.random.Generator) -> pd.DataFrame:
    """Score each setting by how well an item's other votes predict about `held_out` of them.

    Hard items and confused annotators predict votes almost alike, but only the first leave doubt
    about the truth. So all fractions of hard items that do about as well as the best are `chosen`,
    and the consensus leans to the larger.

    Returns
    -------
    DataFrame
        A row for each setting: its `spread` and `hard`, its held-out log score `elpd`, the standard
        error `dse` of its gap to the best, and whether it is `chosen`.
    """
    items = sample_items(definition.fitted_table, FOLDS * held_out, rng)
    n_votes = len(items.votes.labels)
    fold_of_vote = rng.permutation(n_votes) % FOLDS
    n_folds = int(np.clip(np.ceil(FOLDS * held_out / n_votes), 1, FOLDS))

    def score(task: tuple[float, int]) -> list[Array]:
        spread, fold = task
        return held_out_log_scores(definition, items, fold_of_vote != fold, spread)

    results = in_parallel(score, list(product(SPREADS, range(n_folds))))
    shape = (len(SPREADS), n_folds, len(HARD_FRACTIONS), len(items))
    by_fold: Array = np.reshape(results, shape)
    scores = by_fold.sum(axis=1).reshape(-1, len(items))

    n_held_out = items.weights[items.votes.items] @ (fold_of_vote < n_folds)
    return compare_settings(scores, items.weights, n_held_out)


def sample_items(items: Table, n_votes: int, rng: np.random.Generator) -> Table:
    """Draw items until they have so many votes between them, or until none is left."""
    order = rng.permutation(len(items))
    n_items = 1 + np.searchsorted(items.votes.sizes[order].cumsum(), n_votes)
    return items.take(np.sort(order[:n_items]))


def held_out_log_scores(
    definition: Definition, items: Table, is_training: Array, spread: float
) -> list[Array]:
    """Fit some votes, and return each item's log probability of its other votes given those.

    There is an array for each of `HARD_FRACTIONS`. Each fit starts from the one before.
    """
    training = replace(items, votes=items.votes.only(is_training))
    params = None
    scores = []
    for hard in HARD_FRACTIONS:
        options = definition.options | {"training": training, "hard": hard, "spread": spread}
        trial = TrainingDefinition(definition.table, **options)
        params = mode_of(trial, TRIAL_TOLERANCE, params).params
        terms = trial.engine.log_terms(params)
        scores.append(log_likelihoods(terms.on(items)) - log_likelihoods(terms))
    return scores


def log_likelihoods(terms: LogTerms) -> Array:
    """Return each item's log probability of its votes."""
    return terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (0, 1, 2)))


def compare_settings(scores: Array, weights: Array, n_held_out: float) -> pd.DataFrame:
    """Make the table that `judge` returns, from (setting, item) log scores of so many votes."""
    elpd = scores @ weights
    gaps = scores - scores[elpd.argmax()]
    gaps -= np.average(gaps, axis=1, weights=weights)[:, None]

    table = pd.DataFrame(list(product(SPREADS, HARD_FRACTIONS)), columns=["spread", "hard"])
    table["elpd"] = elpd
    table["dse"] = np.sqrt(gaps**2 @ weights)

    margins = np.maximum(2 * table["dse"], max(1, MIN_GAP_PER_VOTE * n_held_out))
    is_close = table["elpd"] + margins >= table["elpd"].max()
    best_spread = table.at[table["elpd"].idxmax(), "spread"]
    table["chosen"] = is_close & (table["spread"] == best_spread)
    return table


# Learning from the items' features


def feature_offsets(
    definition: Definition, mode: Maximum, columns: pd.DataFrame, rng: np.random.Generator
) -> Array:
    """Return the (item, class) log odds that the features add to the votes.

    Learners are trained on each item's likeliest class under `mode`, and score the items that they
    did not see.
    """
    items = definition.fitted_table
    probabilities = definition.engine.log_terms(mode.params).responsibilities()
    proportions = mode.params["proportions"][0]
    has_evidence = (items.votes.cast(len(proportions)).sizes > 0) | (items.labels >= 0)
    guesses = np.where(has_evidence, probabilities.argmax(axis=1), -1)

    table = feature_table(items, columns, guesses)
    seed = int(rng.integers(2**30))
    scores = held_out_scores(useful_learners(table, None, seed), table, None, seed)

    by_votes = safe_log(probabilities) - safe_log(proportions)
    log_p = pooled(np.array(list(scores.values())), by_votes, items.weights)
    log_marginal = np.log(np.average(np.exp(log_p), axis=0, weights=items.weights))
    return log_p - log_marginal


def feature_table(items: Table, columns: pd.DataFrame, guesses: Array) -> Table:
    """Build the table of the items' usable features, labelled with the classes in `guesses`."""
    categories = pd.Categorical.from_codes(guesses, range(len(items.classes)))
    label = pd.Series(categories, columns.index)
    table, left_out = usable_table(columns, label, None, [], weights=items.weights)
    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    if not table.features:
        raise InputError("No column is usable as a feature. Add some, or drop features=.")
    return replace(table, labels=guesses, classes=items.classes)


def pooled(scores: Array, by_votes: Array, weights: Array) -> Array:
    """Pool (source, item, class) scores into the log probabilities that best predict the votes.

    `by_votes` are the (item, class) log-likelihoods of the votes, up to a constant. The pool has a
    weight for each source and a bias for each class, with standard normal priors.
    """
    n_sources, _, n_classes = scores.shape

    def log_probabilities(point: Array) -> Array:
        logits = np.tensordot(point[:n_sources], scores, axes=1) + point[n_sources:]
        return logits - log_sum_exp(logits, 1)[:, None]

    def log_posterior(point: Array) -> tuple[float, Array]:
        log_p = log_probabilities(point)
        by_item = log_sum_exp(log_p + by_votes, 1)
        given_votes = np.exp(log_p + by_votes - by_item[:, None])
        residuals = (given_votes - np.exp(log_p)) * weights[:, None]
        gradient = np.concatenate([np.tensordot(scores, residuals, axes=2), residuals.sum(axis=0)])
        return float(weights @ by_item - point @ point / 2), gradient - point

    start = np.zeros(n_sources + n_classes)
    optimum = ascend(log_posterior, start, weights.sum(), tolerance=1e-6, steps=200)
    return log_probabilities(optimum.point)
