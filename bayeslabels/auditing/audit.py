"""The audit: fit several models of wrong labels, and stack them by what they predict."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, generator, softmax
from bayeslabels.auditing.result import Audit, label_and_true
from bayeslabels.auditing.stacking import fold_shares, pooled_interval, stacking_weights
from bayeslabels.engines.objective import Settings
from bayeslabels.engines.terms import Chunk
from bayeslabels.engines.whiten import DENSE_LIMIT
from bayeslabels.errors import DataWarning, InputError, warn
from bayeslabels.papers.base import fit_of
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.papers.uncertain_labels.result import (
    UncertainMethods,
    UncertainPosterior,
)
from bayeslabels.report.progress import progress_line
from bayeslabels.results.record import LEVEL, Record
from bayeslabels.tables.build import build_table, choose_features, require_labels
from bayeslabels.tables.frames import as_frame
from bayeslabels.tables.moments import Moments, Scaling, redundant_features
from bayeslabels.tables.screening import describe_left_out, screen
from bayeslabels.tables.table import Table

SCORE_SPREADS = {"strong": 2.0, "medium": 6.0, "weak": 18.0}
"""Each ridge, as the prior standard deviation of a class's whole linear score."""
FULL_COVARIANCE, PER_CLASS_COVARIANCE = 200, 50
"""The most numeric features for which members of those kinds are fitted."""
SMALL_WORK, NUTS_WORK, ROWS_PER_PARAMETER = 500_000, 3_000_000, 30
"""Work is rows times parameters. Past a small amount, plenty of rows allow Laplace's method."""
MATRIX_CLASSES = 12
"""The most classes for which uneven noise is a full matrix. Past that, each class has a rate."""
UNEVEN_STUDENT, UNEVEN_LOGISTIC = "Student, uneven noise", "logistic, uneven noise"
TWINS = {UNEVEN_STUDENT: "Student", UNEVEN_LOGISTIC: "logistic, medium ridge"}
"""For each member with uneven noise, the same model with one rate."""
TOLERANCE, QUANTILES = 1e-3, 20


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
) -> Audit:
    """Find the labels that are probably wrong, with no choices to make.

    Several `UncertainLabels` models are fitted, and stacked by how well each predicts the given
    labels of rows that it has not seen. Identifier, constant and free-text columns are left out.

    Parameters
    ----------
    data, label, features, trusted, weights
        As for `UncertainLabels`. Features that are named are never left out.
    quick : bool
        Use point estimates and five-fold cross-validation instead of NUTS and LOO. There are then
        no intervals.
    seed : int
    progress : bool
        Name the member being fitted, in a terminal.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(500, distance=6)
    >>> review = bl.audit(rows, "label", quick=True).review()
    >>> bool((review["suggested"] == truth[review.index]).mean() > 0.98)
    True
    """
    rng = generator(seed)
    table, left_out = usable_table(data, label, features, trusted, weights)
    if left_out:
        warn(describe_left_out(left_out), DataWarning)
    folds, members, failures = fold_shares(table, rng), {}, []
    choices = dict(member_options(table))
    with progress_line(progress) as show:
        for number, (name, options) in enumerate(choices.items(), 1):
            show(f"Fitting model {number} of {len(choices)}: {name}")
            try:
                model, member_seed = (
                    UncertainLabels(table, None, **options),
                    int(rng.integers(2**31)),
                )
                sampled = None if quick else by_loo(model, member_seed)
                members[name] = sampled or by_folds(model, folds)
            except InputError as failure:
                failures.append(failure)
                warn(f"The member {name!r} is left out. {failure}")
    if not members:
        raise failures[0]
    return stack(table, members, left_out, quick)


def usable_table(
    data: Any, label: Any, features: Any, trusted: Any, weights: Any
) -> tuple[Table, dict[Hashable, str]]:
    """Build the table from the columns that can be features, and say why the others cannot."""
    frame, left_out = as_frame(data), dict[Hashable, str]()

    def build(names: Any) -> Table:
        if left_out and not names:
            raise InputError(f"No column is usable as a feature. {describe_left_out(left_out)}")
        return require_labels(build_table(frame, label, names, weights=weights, trusted=trusted))

    if features is not None:
        return build(features), left_out
    names, left_out = screen(frame, choose_features(frame, None, label, weights, trusted))
    table = build(names)
    within = Moments.of(table, Scaling.of(table), len(table.numbers) > FULL_COVARIANCE).within
    redundant = redundant_features(table, within)
    for name, codes in table.codes.items():
        both = (codes >= 0) & (table.labels >= 0)
        pairs = len(
            np.unique(codes[both].astype(np.int64) * len(table.classes) + table.labels[both])
        )
        if both.sum() >= 30 and pairs == len(table.classes) == len(table.levels[name]) == len(
            set(codes[both])
        ):
            redundant[name] = "the label under another name"
    left_out |= redundant
    if redundant and len(redundant) == len(names):
        build([])
    return replace(
        table,
        numbers={name: x for name, x in table.numbers.items() if name not in redundant},
        codes={name: x for name, x in table.codes.items() if name not in redundant},
        levels={name: x for name, x in table.levels.items() if name not in redundant},
    ), left_out


def member_options(table: Table) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the members. Only the table's shape has a say in them."""
    numeric, smooth = len(table.numbers), {"items": 2.0}
    flips = {"density": "student", "direction": "label_given_true", "priors": smooth}
    uneven = {"noise": "matrix" if len(table.classes) <= MATRIX_CLASSES else "per_class"}
    if not numeric:
        yield "independent items", flips
    elif numeric > FULL_COVARIANCE:
        yield "Student, diagonal", flips | {"covariance": "diagonal"}
    else:
        yield "Gaussian", {"priors": smooth}
        yield "Student", flips
        yield UNEVEN_STUDENT, flips | uneven
        if numeric <= PER_CLASS_COVARIANCE:
            yield "Student, covariance by class", flips | {"covariance": "per_class"}
    for strength, spread in SCORE_SPREADS.items():
        ridge = {"coefficient_scale": float(spread / np.sqrt(len(table.features)))}
        yield f"logistic, {strength} ridge", {"density": "logistic", "priors": ridge}
        if strength == "medium" and 0 < numeric <= FULL_COVARIANCE:
            yield UNEVEN_LOGISTIC, {"density": "logistic", "priors": ridge} | uneven


@dataclass(frozen=True)
class Member:
    """A fitted member, with what it says of each row that it has not seen.

    `chances` (row,) are of the given label, and `vectors` (row, class) of the true class.
    """

    result: UncertainMethods
    chances: Array
    vectors: Array
    scored_by: str


def by_loo(model: UncertainLabels, seed: int) -> Member | None:
    """Sample a member and score it by LOO, unless it is too large or too flexible for that."""
    size, rows = model.definition.objective("mode").size, len(model.definition.table)
    small, plenty = size * rows <= SMALL_WORK, rows >= ROWS_PER_PARAMETER * size
    if size > min(DENSE_LIMIT, model.definition.total) or not (plenty or size * rows <= NUTS_WORK):
        return None
    method = "laplace" if plenty and not small else "nuts"
    draws, statistics = model.definition.sample(
        Settings(1000 if small else 400, 2, method), seed, 1
    )
    posterior = UncertainPosterior(model, draws, statistics=statistics, chains=2)
    scores = posterior.record.score("label")
    if np.mean(scores.pareto_k > 0.7) > 0.05:
        return None
    return Member(
        posterior, np.exp(np.nan_to_num(scores.left_out)), posterior.record.responsibilities, "LOO"
    )


def by_folds(model: UncertainLabels, folds: Array) -> Member:
    """Find a member's mode, and score it by cross-validation."""
    table = model.definition.table
    fit = fit_of(model, model.definition.fit(True, 1, tolerance=TOLERANCE))
    joint = np.zeros((len(table), len(table.classes)))
    for shares in folds[folds.any(axis=1)]:
        kept, held = np.flatnonzero(shares < 1), np.flatnonzero(shares > 0)
        rest = replace(table, weights=table.weights * (1 - shares)).take(kept)
        training = model.definition.replace(rest)
        record = Record(training, training.fit(True, 1, tolerance=TOLERANCE).params)
        joint[held] += shares[held, None] * label_and_true(record, table.take(held))
    if len(never := np.flatnonzero(~folds.any(axis=0))):
        joint[never] = label_and_true(fit.record, table.take(never))
    joint += 1e-300 * ~table.trusted[:, None] + 1e-300 * (
        table.labels[:, None] == np.arange(joint.shape[1])
    )
    chances = joint.sum(axis=1)
    return Member(fit, chances, joint / chances[:, None], "5-fold")


def contenders(scores: dict[str, Array], weights: Array) -> list[str]:
    """Name the members that may get weight, from each row's held-out log score.

    If errors go one way, a logistic member with one rate predicts the labels nearly as well by
    taking them for overlap, and would hide them. So clear signs of uneven noise leave only the
    members that model it. The Student member must show them too, as the logistic one reads any
    plateau in P(label | features) as noise. For that reason it otherwise sits out.
    """

    def beats(first: str, second: str, errors: float) -> bool:
        gaps = scores[first] - scores[second]
        spread = np.sqrt((gaps - np.average(gaps, weights=weights)) ** 2 @ weights)
        return bool(gaps @ weights > errors * spread)

    best = max(scores, key=lambda name: scores[name] @ weights)
    uneven = [name for name in TWINS if name in scores and TWINS[name] in scores]
    better = [name for name in uneven if beats(name, TWINS[name], 2)]
    if UNEVEN_STUDENT in better and any(not beats(best, name, 1) for name in better):
        return uneven
    return [name for name in scores if name != UNEVEN_LOGISTIC or name not in uneven]


def doubt_quantiles(member: Member, table: Table) -> Array:
    """Give (row, quantile) values of a member's probability that each given label is wrong."""
    result, places = member.result, np.maximum(table.labels, 0)
    if not isinstance(result, UncertainPosterior):
        return np.tile(1 - member.vectors[np.arange(len(table)), places, None], QUANTILES)
    terms, levels = result.record.terms, (np.arange(QUANTILES) + 0.5) / QUANTILES
    packed = terms.pack(places)

    def reduce(chunk: Chunk) -> Array:
        drawn = softmax(chunk.joint()[:, 0], axis=1)
        right = drawn[:, packed[chunk.slots], np.arange(drawn.shape[2])]
        return (1 - np.sort(right, axis=0)[(levels * len(right)).astype(int)]).astype(np.float32)

    return terms.by_row(reduce)


def stack(
    table: Table, members: dict[str, Member], left_out: dict[Hashable, str], quick: bool
) -> Audit:
    """Weigh the members, and mix their held-out joint probabilities of given and true class."""
    fitted, weights = list(members.values()), table.weights * (table.labels >= 0)
    chances = np.array([member.chances for member in fitted]) + 1e-12
    scores, shares = np.log(chances), np.zeros(len(fitted))
    used = np.isin(list(members), contenders(dict(zip(members, scores, strict=True)), weights))
    shares[used] = stacking_weights(chances[used][:, weights > 0], weights[weights > 0])
    by_row = shares[:, None] * chances / (shares @ chances)
    vectors = np.sum(
        [share[:, None] * m.vectors for share, m in zip(by_row, fitted, strict=True)], axis=0
    )
    interval = None
    if not quick:
        quantiles = np.array([doubt_quantiles(fitted[k], table) for k in np.flatnonzero(shares)])
        interval = pooled_interval(quantiles, by_row[shares > 0], LEVEL).astype(float)

    gaps = scores - scores[(scores @ weights).argmax()]
    gaps -= np.average(gaps, axis=1, weights=weights)[:, None]
    columns = {
        "weight": shares,
        "error_rate": [float(member.result.record.means["error_rate"]) for member in fitted],
        "elpd": scores @ weights,
        "dse": np.sqrt(gaps**2 @ weights),
        "scored_by": [member.scored_by for member in fitted],
    }
    overview = pd.DataFrame(columns, pd.Index(list(members), name="member"))
    overview = overview.sort_values(["weight", "elpd"], ascending=False)
    first = next(iter(members))  # kept for its discriminant space
    results = {n: members[n].result for n in overview.index if overview["weight"][n] or n == first}
    return Audit(table, overview, results, vectors, interval, left_out, quiet=False)
