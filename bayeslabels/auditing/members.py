"""The audit's members: anything that gives held-out class scores, with a noise model on top."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Params, softmax
from bayeslabels.auditing.folds import MOST_ROWS
from bayeslabels.auditing.learners import is_wide
from bayeslabels.auditing.scored import ScoredLabels, with_low_tails
from bayeslabels.auditing.supplied import SUPPLIED
from bayeslabels.engines.definition import Definition
from bayeslabels.engines.objective import Settings
from bayeslabels.engines.terms import Chunk
from bayeslabels.engines.whiten import DENSE_LIMIT
from bayeslabels.papers.base import Model, fit_of
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.record import Record
from bayeslabels.tables.table import Table

SCORE_SPREADS = {"strong": 2.0, "medium": 6.0, "weak": 18.0}
"""Each ridge, as the prior standard deviation of a class's whole linear score."""
FULL_COVARIANCE, PER_CLASS_COVARIANCE = 200, 50
"""The most numeric features for which members of those kinds are fitted."""
NUTS_WORK, ROWS_PER_PARAMETER = 3_000_000, 10
"""Work is rows times parameters. Many rows, and plenty for each, allow Laplace's method."""
MANY_ROWS, ROW_DRAWS = 2_000, 100
"""With so many rows a posterior says no more of them than the folds do. It adds the intervals."""
MATRIX_CLASSES = 12
"""The most classes for which uneven noise is a full matrix. Past that, each class has a rate."""
POOLED, UNEVEN_STUDENT = "pooled learners", "Student, uneven noise"
BY_GROUP = f"{POOLED}, noise by group"
TWINS = {
    UNEVEN_STUDENT: "Student",
    "logistic, uneven noise": "logistic, medium ridge",
    f"{POOLED}, uneven noise": POOLED,
}
"""For each member with uneven noise, the same model with one rate."""
PRIOR = (1.0, 5.0)
"""The Beta prior of an error rate. Where features are weak, the rate stays near it."""
MODE_PRIOR = (PRIOR[0] + 0.5, PRIOR[1] + 0.5)
"""This keeps a mode above zero. Otherwise folds without errors would rule out the only one."""
TOLERANCE, QUANTILES = 1e-3, 20

type Maker = Callable[..., Model[Any, Any]]


@dataclass(frozen=True)
class Member:
    """A fitted member, with what it says of each row that it has not seen.

    Attributes
    ----------
    chances : (row,) array
        Of the label that the row was given.
    by_features, responsibilities : (row, class) arrays
        Of the true class, without that label and with it.
    in_the_running : bool
        Set on those that may get weight, once that has been settled.
    """

    result: Estimate
    chances: Array
    by_features: Array
    responsibilities: Array
    scored_by: str
    in_the_running: bool = False


def even_noise(table: Table) -> str:
    """Give the noise with one rate that suits the classes."""
    return "ordinal" if table.ordered and len(table.classes) > 2 else "common"


def uneven_noise(table: Table) -> str:
    """Give the most general noise that the number of classes allows."""
    return "matrix" if len(table.classes) <= MATRIX_CLASSES else "per_class"


def member_options(table: Table) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the members that are `UncertainLabels`. Only the table's shape has a say in them."""
    numeric, smooth, uneven = len(table.numbers), {"items": 2.0}, {"noise": uneven_noise(table)}
    student = {"density": "student", "direction": "label_given_true", "priors": smooth}
    if not numeric:
        yield "independent items", student
    elif numeric > FULL_COVARIANCE:
        yield "Student, diagonal", student | {"covariance": "diagonal"}
    else:
        yield "Gaussian", {"priors": smooth}
        yield "Student", student
        yield UNEVEN_STUDENT, student | uneven
        if numeric <= PER_CLASS_COVARIANCE:
            yield "Student, covariance by class", student | {"covariance": "per_class"}
    for strength, spread in SCORE_SPREADS.items():
        ridge = {"coefficient_scale": float(spread / np.sqrt(len(table.features)))}
        yield f"logistic, {strength} ridge", {"density": "logistic", "priors": ridge}
        if strength == "medium" and 0 < numeric <= FULL_COVARIANCE:
            yield "logistic, uneven noise", {"density": "logistic", "priors": ridge} | uneven


def makers(table: Table, scores: dict[str, Array]) -> dict[str, Maker]:
    """Give what makes each member's model, from the prior of its error rate."""

    def parametric(options: dict[str, Any], epsilon: Any) -> UncertainLabels:
        options = {"noise": even} | options | {"priors": options["priors"] | {"epsilon": epsilon}}
        return UncertainLabels(table, None, **options)

    def scored(sources: list[str], noise: str, epsilon: Any, by: bool = False) -> ScoredLabels:
        return ScoredLabels(table, scores, sources, noise, {"epsilon": epsilon}, by)

    made, even = dict[str, Maker](), even_noise(table)
    if learners := [name for name in scores if name != SUPPLIED]:
        options = () if is_wide(table) else member_options(table)
        made |= {name: partial(parametric, own) for name, own in options}
        made[POOLED] = partial(scored, with_low_tails(learners), even)
        if UNEVEN_STUDENT in made:
            made[f"{POOLED}, uneven noise"] = partial(
                scored, with_low_tails(learners), uneven_noise(table)
            )
    if SUPPLIED in scores:
        made[SUPPLIED] = partial(scored, [SUPPLIED], even)
    if table.noise_by is not None:
        made[BY_GROUP] = partial(scored, with_low_tails(list(scores)), even, by=True)
    return made


def label_likelihood(record: Record, rows: Table) -> Array:
    """Give the (row, class) probability of each row's given label, were it of that class."""
    count = len(record.classes)
    if record.mixture.labels.by_row:
        return record.terms.on(rows).prior_weights().mean(axis=0)
    noise = record.means["label_given_true"].T
    return np.concatenate([noise, np.ones((1, count)), np.eye(count)])[rows.groups]


def sampled(make: Maker, member: Member, seed: int, grouped: bool) -> Member:
    """Sample a member, and on few rows score it by LOO, unless it is too large for either.

    LOO leaves out one row and not its group, so with groups it suits only held-out scores.
    """
    model, mode = make(PRIOR), member.result.record.draws
    definition, table = model.definition, model.definition.table
    size, rows = definition.objective("mode").size, len(table)
    plenty = rows >= max(MANY_ROWS, ROWS_PER_PARAMETER * size)
    if size > min(DENSE_LIMIT, definition.total) or not (plenty or size * rows <= NUTS_WORK):
        return member
    settings = Settings(400, 2, "laplace" if plenty else "nuts", tune=120)
    draws, statistics = definition.sample(settings, seed, near=mode)
    posterior = definition.posterior_type(model, draws, statistics=statistics, chains=2)
    if rows >= MANY_ROWS or (grouped and not isinstance(model, ScoredLabels)):
        return replace(member, result=posterior)
    record, scores = posterior.record, posterior.record.score("label")
    if np.mean(scores.pareto_k > 0.7) > 0.05:
        return member
    chances = np.exp(np.nan_to_num(scores.left_out))
    by_features = record.predict(table.without_labels())
    return Member(posterior, chances, by_features, record.responsibilities, "LOO", True)


def in_fold(definition: Definition, shares: Array, near: Params | None = None) -> Record:
    """Find a member's mode without the individuals that a fold holds out."""
    table = definition.table.bare
    rest = replace(table, weights=table.weights * (1 - shares)).take(np.flatnonzero(shares < 1))
    training = definition.replace(rest.subsample(MOST_ROWS) if len(rest) > MOST_ROWS else rest)
    if near is None:
        return Record(training, training.fit(True, 1, tolerance=TOLERANCE).params)
    return Record(training, training.refit(near, True, TOLERANCE).params)


def held_out(record: Record, rows: Table) -> tuple[Array, Array]:
    """Give some rows' (row, class) probabilities, and those of each class with the given label."""
    by_features = record.predict(rows.without_labels())
    return by_features, by_features * label_likelihood(record, rows)


def by_folds(make: Maker, folds: Array, first: Record | None = None) -> Member:
    """Find a member's mode, and score it by cross-validation. The `first` fold may be done."""
    model = make(MODE_PRIOR)
    definition, table = model.definition, model.definition.table
    if first is None:
        fit = fit_of(model, definition.fit(True, 1, tolerance=TOLERANCE))
    else:
        fit = fit_of(model, definition.refit(first.draws, True, TOLERANCE))
    scored, many = isinstance(model, ScoredLabels), len(table) >= MANY_ROWS
    refitted = not (scored and (many or definition.mixture.labels.by_row))
    by_features, joint = np.zeros((2, len(table), len(table.classes)))
    for number, shares in enumerate([*folds, ~folds.any(axis=0)] if refitted else ()):
        if not len(held := np.flatnonzero(shares)):
            continue
        record = fit.record  # for the rows in no fold
        if number < len(folds):
            near = fit.record.draws if many else None
            record = first if first and not number else in_fold(definition, shares, near)
        for total, part in zip(
            (by_features, joint), held_out(record, table.bare.take(held)), strict=True
        ):
            total[held] += shares[held, None] * part
    chances = joint.sum(axis=1)
    if scored:  # its scores are held out, so refits only add noise
        by_features, joint = held_out(fit.record, table)
        chances = chances if refitted else joint.sum(axis=1)
    vars(definition).pop("rows", None)  # the kernel's copy of the table is made again if needed
    vars(fit.record).pop("terms", None)
    joint += 1e-300 * (~table.trusted[:, None] | table.is_given)
    joint /= joint.sum(axis=1, keepdims=True)
    return Member(fit, chances, by_features, joint, f"{len(folds)}-fold")


def evidence_of_noise(table: Table, scores: dict[str, Array]) -> float:
    """Give the log-likelihood that pooled scores gain by allowing for random wrong labels."""
    priors = {"epsilon": MODE_PRIOR}
    models = (
        ScoredLabels(table, scores, list(scores), noise, priors)
        for noise in (even_noise(table), "none")
    )
    noisy, certain = (model.definition.fit(True, 1, tolerance=TOLERANCE) for model in models)
    return noisy.log_likelihood - certain.log_likelihood


def doubt_quantiles(record: Record, rows: Table, responsibilities: Array) -> Array:
    """Give (row, quantile) values of a member's probability that each given label is wrong."""
    places, levels = np.maximum(rows.labels, 0), (np.arange(QUANTILES) + 0.5) / QUANTILES
    if record.count == 1:
        return np.tile(1 - responsibilities[np.arange(len(rows)), places, None], QUANTILES)
    many = record.table.row_count >= MANY_ROWS
    terms = record.definition.log_terms(record.draws, ROW_DRAWS) if many else record.terms
    terms = terms if rows is record.table else terms.on(rows)
    packed = terms.pack(places)

    def reduce(chunk: Chunk) -> Array:
        drawn = softmax(chunk.joint()[:, 0], axis=1)
        right = drawn[:, packed[chunk.slots], np.arange(drawn.shape[2])]
        return (1 - np.sort(right, axis=0)[(levels * len(right)).astype(int)]).astype(np.float32)

    return terms.by_row(reduce)


def stands_on_scores(name: str) -> bool:
    """Tell whether a member is built on held-out class scores, and not on the features."""
    return name.startswith((POOLED, SUPPLIED))
