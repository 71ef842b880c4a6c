"""A rough first guess at a table's units. It starts EM, scales the priors and prunes patterns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, median, robust_sd
from bayeslabels.factors.unit_factors import UNKNOWN, UnitFactors

BEAM = 24
TAIL_DF = 10.0
KEPT_WITHIN = 14.0
"""A pattern is pruned if a heavy-tailed density finds it exp(14), a million, times less likely."""
CELL_COST = 2.0
"""The search's log prior odds against each wrong cell."""
MOST_ROWS = 20_000


@dataclass(frozen=True)
class KMeans:
    """The error-free logs' centre and covariance, and some rows moved back onto them."""

    centre: Array
    covariance: Array
    cleaned: Array  # (row, column), NaN in the gaps
    weights: Array


def constrained_means(logs: Array, weights: Array, factors: UnitFactors, typical: Array) -> KMeans:
    """Run the first phase of the paper's start: k-means whose centres differ by the known shifts.

    It begins at the medians, or where `typical` is not NaN at the correction of the median that is
    nearest to it. Two steps by Mahalanobis distance follow, since related columns tell far more.
    """
    used = np.flatnonzero(weights > 0)
    used = used[:: 1 + len(used) // MOST_ROWS]
    logs, weights = logs[used], weights[used]
    options = np.where(factors.allowed, np.log(factors.values), np.inf)
    centre = np.nan_to_num([median(column, weights) for column in logs.T])
    nearest = np.abs(centre[:, None] - options - np.nan_to_num(typical)[:, None]).argmin(axis=1)
    centre -= np.where(np.isnan(typical), 0, factors.shifts(nearest))

    states = np.full(logs.shape, UNKNOWN)
    for _ in range(50):
        previous = states
        states = np.abs(np.nan_to_num(logs - centre)[..., None] - options).argmin(axis=2)
        kmeans = summarise(logs - factors.shifts(states), weights)
        centre = kmeans.centre
        if (states == previous).all():
            break
    for _ in range(2):
        best = likely_patterns(logs, factors, kmeans, beam=4)[0][:, 0]
        kmeans = summarise(logs - factors.shifts(best), weights)
    return kmeans


def summarise(cleaned: Array, weights: Array) -> KMeans:
    """Take the moments of rows with gaps. Each gap is filled, a few times over, by regression."""
    seen = ~np.isnan(cleaned)
    centre = weights @ np.nan_to_num(cleaned) / np.maximum(weights @ seen, 1e-300)
    deviations = np.nan_to_num(cleaned - centre)
    for _ in range(1 if seen.all() else 10):
        covariance = (deviations.T * weights) @ deviations / weights.sum()
        covariance += np.diag(1e-4 * np.diag(covariance) + 1e-10)
        precision = np.linalg.inv(covariance)
        deviations = deviations - ~seen * (deviations @ precision) / np.diag(precision) / 2
    return KMeans(centre, covariance, cleaned, weights)


def likely_patterns(
    logs: Array, factors: UnitFactors, kmeans: KMeans, beam: int = BEAM
) -> tuple[Array, Array]:
    """Find each row's best patterns by a beam search, one column after another.

    The clean and the whole-row patterns are always scored too, since the search may drop them.
    Returns states (row, pattern, column) and scores (row, pattern), best first. A pattern that is
    a repeat or is not allowed scores minus infinity.
    """
    parts = [
        search_rows(logs[first : first + 2048], factors, kmeans, beam)
        for first in range(0, len(logs), 2048)
    ]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def search_rows(
    logs: Array, factors: UnitFactors, kmeans: KMeans, beam: int
) -> tuple[Array, Array]:
    """Do `likely_patterns` for as many rows as fit in memory."""
    seen, (rows, size) = ~np.isnan(logs), logs.shape
    masks = seen[:1] if seen.all() else seen
    kept = masks[:, :, None] & masks[:, None]
    whiteners = np.linalg.inv(np.linalg.cholesky(np.where(kept, kmeans.covariance, np.eye(size))))
    deviations = np.nan_to_num(logs - kmeans.centre)

    def score(states: Array, whole: bool) -> Array:
        width = states.shape[2]
        moved = deviations[:, None, :width] - factors.shifts(states)
        distances = ((moved @ whiteners[:, :width, :width].swapaxes(1, 2)) ** 2).sum(axis=2)
        wrong = (states > 0).any(axis=2) if whole else (states > 0).sum(axis=2)
        return -(TAIL_DF + size) / 2 * np.log1p(distances / TAIL_DF) - CELL_COST * wrong

    def best(states: Array, scores: Array, count: int | None) -> tuple[Array, Array]:
        order = np.argsort(-scores, axis=1, kind="stable")[:, :count]
        return np.take_along_axis(states, order[..., None], 1), np.take_along_axis(scores, order, 1)

    states, scores = np.zeros((rows, 1, 0), np.int8), np.zeros((rows, 1))
    for column in range(size):
        options = np.flatnonzero(factors.allowed[column]).astype(np.int8)
        added = np.tile(options, states.shape[1])
        alive = np.isfinite(scores).repeat(len(options), 1) & (seen[:, column, None] | (added == 0))
        added = np.where(seen[:, column, None], added, np.int8(UNKNOWN))
        states = np.concatenate([states.repeat(len(options), axis=1), added[..., None]], axis=2)
        states, scores = best(states, np.where(alive, score(states, False), -np.inf), beam)

    whole = np.where(seen[:, None], factors.whole_rows, UNKNOWN).astype(np.int8)
    states = np.concatenate([whole, states], axis=1)
    scores = np.concatenate([score(whole, True), scores], axis=1)
    for place in range(whole.shape[1]):
        repeats = (states[:, place + 1 :] == states[:, place, None]).all(axis=2)
        scores[:, place + 1 :][repeats] = -np.inf
    return best(states, scores, None)


def prune(logs: Array, factors: UnitFactors, kmeans: KMeans) -> tuple[Array, Array]:
    """Give the (group, column) patterns that any row may take, and the (row, candidate) ones.

    Every row keeps its clean candidate, so that no correction is forced. Rows are padded with -1.
    """
    rows, parts = [], []
    for first in range(0, len(logs), 16_384):
        states, scores = likely_patterns(logs[first : first + 16_384], factors, kmeans)
        clean = (states <= 0).all(axis=2) & np.isfinite(scores)
        kept = (scores > scores[:, :1] - KEPT_WITHIN) | clean
        rows.append(kept.sum(axis=1))
        parts.append(states[kept])
    counts, flat = np.concatenate(rows), np.ascontiguousarray(np.concatenate(parts))
    distinct, kinds = np.unique(flat.view(f"V{flat.shape[1]}").ravel(), return_inverse=True)
    groups = np.full((len(logs), counts.max()), -1, np.int32)
    groups[np.arange(counts.max()) < counts[:, None]] = kinds
    return distinct.view(np.int8).reshape(len(distinct), -1).astype(int), groups


def tie_floor(kmeans: KMeans) -> Array:
    """Give the scatter, by column, that keeps a component from collapsing onto tied values.

    A component holding only the commonest value, a share t of the rows, then has a standard
    deviation of 2.5 t times the column's. Its peak is lower than the bulk's, so it gains nothing.
    """
    floors = []
    for column, centre in zip(kmeans.cleaned.T, kmeans.centre, strict=True):
        seen = ~np.isnan(column)
        values, weights = column[seen], kmeans.weights[seen]
        kinds = np.unique(values.round(9), return_inverse=True)[1]
        share = min(np.bincount(kinds, weights).max(initial=0) / kmeans.weights.sum(), 0.3)
        spread = robust_sd(values - centre, weights) if len(values) else 1.0
        floors.append(spread**2 * max(kmeans.weights.sum() * share * (2.5 * share) ** 2, 0.01))
    return np.array(floors)
