"""The consensus of several annotators, with the model chosen by votes that it has not seen."""

from __future__ import annotations

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, generator, log_sum_exp, safe_log
from bayeslabels.auditing.columns import usable_table
from bayeslabels.auditing.folds import FOLDS
from bayeslabels.auditing.model import MATRIX_CLASSES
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
from bayeslabels.papers.annotators.estimator import Annotators
from bayeslabels.papers.annotators.item_arguments import item_columns
from bayeslabels.papers.annotators.result import AnnotatorFit
from bayeslabels.papers.base import fit_of, redefined
from bayeslabels.progress import working

HARD_SHARES, SPREADS = (0.1, 0.25, 0.5), (0.4, 1.0)
HELD_OUT_VOTES = {True: 5_000, False: 20_000}
"""About how many votes judge the settings, in the quick form and in the full one."""
ITEMS_PER_CLASS = 15
"""With fewer, a class's own error rates would merely describe an item or two."""
TRIFLE = 0.003
"""Settings whose log scores differ by less than this for each vote predict about as well."""
RULES_HARD = 0.1
"""Rules fire too seldom for held-out votes to judge this, and more understates their accuracy."""
RULES_SPREAD = 2.0
"""Rules differ more than people do. Pooled as tightly, they can be given the wrong classes."""
ROUGH, FINE = 0.05, 0.02
"""How near a fit must come to its mode, in standard errors."""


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
    """Find the items' true classes from several annotators' votes, with no choices to make.

    It fits `Annotators` with pooled matrices and with hard items, so that its probabilities stay
    honest where annotators err together. Held-out votes choose how much of each. It also keeps some
    doubt for mistakes that all annotators share, which only gold labels can settle. Where voters
    give one label or none, as keyword rules do, their silence counts as evidence.

    Parameters
    ----------
    data, label, item, annotator, gold, weights
        As for `Annotators`.
    features : list of column names, or frame by item, optional
        The items' features. The audit's learners turn them into one more, recalibrated vote.
    quick : bool
        Judge the settings by about 5,000 held-out votes, and not by about 20,000.
    seed : int
    progress : bool

    Returns
    -------
    Fit
        The posterior mode, with `probabilities` of the items, `annotators()`, a `review()` of the
        votes, `to_relabel()`, and in `selection` the settings that were tried. With rules
        the settings are fixed, and it is None.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> votes, truth = bl.datasets.simulate_annotators(300)
    >>> result = bl.consensus(votes, "label", item="item", annotator="annotator", quick=True)
    >>> bool((result.probabilities.idxmax(axis=1) == truth).mean() > 0.93)
    True
    """
    rng, roles = generator(seed), {"item": item, "annotator": annotator}
    roles |= {"gold": gold, "weights": weights, "priors": {"proportions": 2}}  # no share is zero
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* votes repeat the same annotator's")  # see below
        model = Annotators(data, label, **roles, noise="common")
    if repeats := np.count_nonzero(repeated_votes(model.definition.table)):
        warn(
            f"{repeats:,} votes repeat the same annotator's on the same item, and count once.",
            DataWarning,
        )
    definition = model.definition.replace(shared_mistakes=True, repeats_once=True)
    rules = find_rules(definition.fitted_table)
    definition = definition.replace(strays=stray_labels(definition.fitted_table, rules))
    if rules:
        definition = with_rules(definition, rules)
    columns = None if features is None else item_columns(definition.table, features, "features")
    enough = definition.total >= ITEMS_PER_CLASS * len(definition.table.classes)
    if enough:
        few_classes = len(definition.table.classes) <= MATRIX_CLASSES
        definition = definition.replace(noise="matrix" if few_classes else "per_class")
    with working("Consensus" if progress else None) as show:
        selection = None
        if not rules:
            show("judging the models by held-out votes")
            selection = judge(definition, HELD_OUT_VOTES[bool(quick)], rng)
            best = selection.loc[selection["chosen"], ["hard", "spread"]].quantile(0.75)
            definition = definition.replace(hard=float(best["hard"]), spread=float(best["spread"]))
        show("fitting the model to all votes")
        mode = mode_of(definition, FINE)
        if columns is not None:
            show("learning from the features")
            definition = definition.replace(offsets=offsets(definition, mode, columns, rng))
            mode = mode_of(definition, FINE, mode.params)
    return fit_of(redefined(model, definition), mode, selection=selection, quiet=False)


def with_rules(definition: Definition, rules: list[list[int]]) -> Definition:
    """Count the silence of some voters as evidence, and say so. A rule is [annotator, label]."""
    people = definition.table.levels[definition.table.features[1]]
    names = people[[voter for voter, _ in rules]]
    warn(
        f"The annotators {listing(names)} only ever give one label each. They are read as rules "
        "that saw every item, so their silence is evidence against that label.",
        DataWarning,
    )
    # One accuracy cannot describe a rule, which misses its class far more often than it misfires.
    return definition.replace(rules=rules, noise="per_class", hard=RULES_HARD, spread=RULES_SPREAD)


def mode_of(definition: Definition, within: float, near: Params | None = None) -> Maximum:
    """Find the posterior mode, to `within` so many standard errors."""
    start = near or run.starting_points(definition, 1, generator(0))
    return run.ascend_from(definition, [start], True, 50 * within / definition.total**0.5)


def on_items(definition: Definition, items: Table, **options: Any) -> Definition:
    """Make the same model, with the same annotators, on other items or votes."""
    other = definition.replace(**options)
    other.fitted_table = items
    return other


def log_likelihoods(terms: LogTerms) -> Array:
    """Give each item's log probability of its votes."""
    return terms.by_row(lambda chunk: log_sum_exp(chunk.joint(), (0, 1, 2)))


def judge(definition: Definition, held_out: int, rng: np.random.Generator) -> pd.DataFrame:
    """Score each setting by how well an item's other votes predict those that were held out.

    Hard items and confused annotators predict votes almost alike, but only the first leave doubt
    about the truth. So all shares that do about as well as the best are `chosen`, and the
    consensus leans to the larger.
    """
    items = definition.fitted_table
    order = rng.permutation(len(items))
    enough = 1 + np.searchsorted(items.votes.sizes[order].cumsum(), FOLDS * held_out)
    items = items.take(np.sort(order[:enough]))
    folds = rng.permutation(len(items.votes.labels)) % FOLDS
    count = int(np.clip(np.ceil(FOLDS * held_out / len(folds)), 1, FOLDS))

    def score(task: tuple[float, int]) -> list[Array]:
        training = replace(items, votes=items.votes.only(folds != task[1]))
        params, scores = None, []
        for hard in HARD_SHARES:
            model = on_items(definition, training, hard=hard, spread=task[0])
            params = mode_of(model, ROUGH, params).params
            terms = model.engine.log_terms(params)
            scores.append(log_likelihoods(terms.on(items)) - log_likelihoods(terms))
        return scores

    settings, tasks = list(product(SPREADS, HARD_SHARES)), list(product(SPREADS, range(count)))
    by_fold = np.reshape(in_parallel(score, tasks), (len(SPREADS), count, len(HARD_SHARES), -1))
    scores = by_fold.sum(axis=1).reshape(len(settings), -1)
    best = scores[(scores @ items.weights).argmax()]
    table = pd.DataFrame(settings, columns=["spread", "hard"]).assign(elpd=scores @ items.weights)
    gaps = scores - best
    gaps -= np.average(gaps, axis=1, weights=items.weights)[:, None]
    table["dse"] = np.sqrt(gaps**2 @ items.weights)
    judges = items.weights[items.votes.items] @ (folds < count)
    margins = np.maximum(2 * table["dse"], max(1, TRIFLE * judges))
    close = table[table["elpd"] + margins >= table["elpd"].max()]
    spread = close.at[close["elpd"].idxmax(), "spread"]
    return table.assign(chosen=table.index.isin(close.index) & (table["spread"] == spread))


def offsets(
    definition: Definition, mode: Maximum, columns: pd.DataFrame, rng: np.random.Generator
) -> Array:
    """Give the (item, class) log odds that the features add, from learners that did not see it."""
    items, terms = definition.fitted_table, definition.engine.log_terms(mode.params)
    chances, shares = terms.responsibilities(), mode.params["proportions"][0]
    voted = (items.votes.cast(len(shares)).sizes > 0) | (items.labels >= 0)
    guesses = np.where(voted, chances.argmax(axis=1), -1)
    named = pd.Series(pd.Categorical.from_codes(guesses, range(len(shares))), columns.index)
    table, left_out = usable_table(columns, named, None, [], weights=items.weights)
    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    if not table.features:
        raise InputError("No column is usable as a feature. Add some, or drop features=.")
    table = replace(table, labels=guesses, classes=items.classes)
    seed = int(rng.integers(2**30))
    sources = held_out_scores(useful_learners(table, None, seed), table, None, seed)
    by_votes = safe_log(chances) - safe_log(shares)
    log_p = pooled(np.array(list(sources.values())), by_votes, items.weights)
    return log_p - np.log(np.average(np.exp(log_p), axis=0, weights=items.weights))


def pooled(scores: Array, by_votes: Array, weights: Array) -> Array:
    """Pool (source, item, class) scores into the log probabilities that best predict the votes."""
    count = len(scores)

    def log_chances(free: Array) -> Array:
        logits = np.tensordot(free[:count], scores, axes=1) + free[count:]
        return logits - log_sum_exp(logits, 1)[:, None]

    def objective(free: Array) -> tuple[float, Array]:
        log_p = log_chances(free)
        total = log_sum_exp(log_p + by_votes, 1)
        residuals = (np.exp(log_p + by_votes - total[:, None]) - np.exp(log_p)) * weights[:, None]
        slopes = np.r_[np.tensordot(scores, residuals, axes=2), residuals.sum(axis=0)]
        return float(weights @ total - free @ free / 2), slopes - free

    start = np.zeros(count + scores.shape[2])
    return log_chances(ascend(objective, start, weights.sum(), 1e-6, 200).point)
