"""A rough first guess at a table's units, which starts EM, scales the priors and prunes patterns.

All values here are logs, so a wrong unit is a known shift. A cell's *state* is the index of its
factor: 0 for the right unit, and `UNKNOWN` in a gap. A *pattern* is a state for every column.

`constrained_means` finds the error-free rows' centre and covariance. The patterns grow
exponentially with the columns, so `prune` then uses those moments to keep each row's likely ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, median, robust_sd
from bayeslabels.factors.unit_factors import UNKNOWN, UnitFactors

MAX_ROWS = 20_000  # of a larger table, evenly spaced rows give the moments well enough
MAX_KMEANS_STEPS = 50  # in case the assignments never settle
MAHALANOBIS_STEPS = 2  # after k-means. A rough guess needs no more
IMPUTATION_STEPS = 10  # each moves a gap half way to its regression on the rest of its row

BEAM_WIDTH = 24  # partial patterns that a row keeps at each column, when patterns are pruned
NARROW_BEAM_WIDTH = 4  # the same, where only the best pattern is wanted
TAIL_DF = 10.0  # of the t density that scores patterns, since the moments are only a guess
ERROR_PENALTY = 2.0  # the search's log prior odds against each wrong cell
MAX_SCORE_GAP = 14.0  # a pattern is pruned if it is exp(14), a million, times less likely

SEARCH_BATCH_ROWS = 2048  # bounds the memory of the (row, pattern, column) arrays in a search
PRUNE_BATCH_ROWS = 16_384  # bounds the memory of the patterns that wait to be pruned

MAX_TIED_FRACTION = 0.3  # beyond it, `tie_floor` would make a component as wide as the column
MIN_SCATTER = 0.01  # of a column's variance: the floor where there are no ties


@dataclass(frozen=True)
class KMeans:
    """The moments of the error-free logs, and the corrected rows that they were taken from.

    Attributes
    ----------
    centre : (column,) array
    covariance : (column, column) array
    cleaned : (row, column) array
        Logs with their unit errors undone, and NaN in the gaps.
    weights : (row,) array
    """

    centre: Array
    covariance: Array
    cleaned: Array
    weights: Array


def constrained_means(logs: Array, weights: Array, factors: UnitFactors, typical: Array) -> KMeans:
    """Run the first phase of the paper's start: k-means whose centres differ by the known shifts.

    It begins at the medians, or where `typical` is not NaN at the correction of the median that is
    nearest to it. Steps by Mahalanobis distance follow, since related columns tell far more.
    """
    rows = np.flatnonzero(weights > 0)
    rows = rows[:: 1 + len(rows) // MAX_ROWS]
    logs = logs[rows]
    weights = weights[rows]

    # By (column, state). A shift that is not allowed is infinitely far from everything.
    shifts = np.where(factors.allowed, np.log(factors.values), np.inf)
    medians = np.nan_to_num([median(column, weights) for column in logs.T])
    corrected_medians = medians[:, None] - shifts
    median_states = np.abs(corrected_medians - np.nan_to_num(typical)[:, None]).argmin(axis=1)
    centre = medians - np.where(np.isnan(typical), 0, factors.shifts(median_states))

    states = np.full(logs.shape, UNKNOWN)
    for _ in range(MAX_KMEANS_STEPS):
        previous_states = states
        deviations = np.nan_to_num(logs - centre)
        states = np.abs(deviations[..., None] - shifts).argmin(axis=2)
        kmeans = summarise(logs - factors.shifts(states), weights)
        centre = kmeans.centre
        if (states == previous_states).all():
            break

    for _ in range(MAHALANOBIS_STEPS):
        patterns, _scores = likely_patterns(logs, factors, kmeans, NARROW_BEAM_WIDTH)
        kmeans = summarise(logs - factors.shifts(patterns[:, 0]), weights)
    return kmeans


def summarise(cleaned: Array, weights: Array) -> KMeans:
    """Take the moments of (row, column) corrected logs. Gaps are filled in by regression."""
    has_value = ~np.isnan(cleaned)
    centre = weights @ np.nan_to_num(cleaned) / np.maximum(weights @ has_value, 1e-300)
    deviations = np.nan_to_num(cleaned - centre)

    n_steps = 1 if has_value.all() else IMPUTATION_STEPS
    for _ in range(n_steps):
        covariance = (deviations.T * weights) @ deviations / weights.sum()
        covariance += np.diag(1e-4 * np.diag(covariance) + 1e-10)  # so that it can be inverted
        precision = np.linalg.inv(covariance)

        residuals = deviations @ precision / np.diag(precision)
        deviations = np.where(has_value, deviations, deviations - residuals / 2)
    return KMeans(centre, covariance, cleaned, weights)


def likely_patterns(
    logs: Array, factors: UnitFactors, kmeans: KMeans, beam_width: int = BEAM_WIDTH
) -> tuple[Array, Array]:
    """Find each row's best patterns by a beam search, one column after another.

    The clean and the whole-row patterns are always scored too, since the search may drop them.
    Returns states (row, pattern, column) and scores (row, pattern), best first. A pattern that is
    a repeat or is not allowed scores minus infinity.
    """
    states = []
    scores = []
    for start in range(0, len(logs), SEARCH_BATCH_ROWS):
        search = PatternSearch(logs[start : start + SEARCH_BATCH_ROWS], factors, kmeans)
        batch_states, batch_scores = search.run(beam_width)
        states.append(batch_states)
        scores.append(batch_scores)
    return np.concatenate(states), np.concatenate(scores)


class PatternSearch:
    """The search of `likely_patterns`, for one batch of rows."""

    def __init__(self, logs: Array, factors: UnitFactors, kmeans: KMeans) -> None:
        self.factors = factors
        self.n_rows, self.n_columns = logs.shape
        self.has_value = ~np.isnan(logs)
        self.deviations = np.nan_to_num(logs - kmeans.centre)

        # A gap is made independent of the other columns. Without gaps, one matrix serves all rows.
        masks = self.has_value[:1] if self.has_value.all() else self.has_value
        both_have_values = masks[:, :, None] & masks[:, None]
        covariances = np.where(both_have_values, kmeans.covariance, np.eye(self.n_columns))
        self.whiteners = np.linalg.inv(np.linalg.cholesky(covariances))

    def run(self, beam_width: int) -> tuple[Array, Array]:
        """Return the (row, pattern, column) states and the (row, pattern) scores, best first."""
        states = np.zeros((self.n_rows, 1, 0), np.int8)
        scores = np.zeros((self.n_rows, 1))
        for column in range(self.n_columns):
            states, scores = self.extend(states, scores, column)
            states, scores = best_first(states, scores, beam_width)

        states, scores = self.with_whole_rows(states, scores)
        return best_first(states, scores)

    def extend(self, states: Array, scores: Array, column: int) -> tuple[Array, Array]:
        """Continue each partial pattern with each state that the next column allows."""
        options = np.flatnonzero(self.factors.allowed[column]).astype(np.int8)
        next_states = np.tile(options, states.shape[1])
        has_value = self.has_value[:, column, None]

        # In a gap all the options come to the same, so only the first is kept.
        is_valid = np.isfinite(scores).repeat(len(options), axis=1)
        is_valid &= has_value | (next_states == 0)
        next_states = np.where(has_value, next_states, np.int8(UNKNOWN))

        repeated = states.repeat(len(options), axis=1)
        extended = np.concatenate([repeated, next_states[..., None]], axis=2)
        n_errors = (extended > 0).sum(axis=2)
        return extended, np.where(is_valid, self.score(extended, n_errors), -np.inf)

    def with_whole_rows(self, states: Array, scores: Array) -> tuple[Array, Array]:
        """Put the clean and the whole-row patterns first, and strike out their later repeats."""
        whole = np.where(self.has_value[:, None], self.factors.whole_rows, UNKNOWN).astype(np.int8)
        n_errors = np.where((whole > 0).any(axis=2), 1, 0)  # one mistake hit all those cells
        states = np.concatenate([whole, states], axis=1)
        scores = np.concatenate([self.score(whole, n_errors), scores], axis=1)

        for index in range(whole.shape[1]):
            later = slice(index + 1, None)
            is_repeat = (states[:, later] == states[:, index, None]).all(axis=2)
            scores[:, later][is_repeat] = -np.inf
        return states, scores

    def score(self, states: Array, n_errors: Array) -> Array:
        """Return the (row, pattern) unnormalised log posterior of the first columns' states.

        The whitener is triangular, so its leading block is the whitener of those columns alone.
        """
        width = states.shape[2]
        corrected = self.deviations[:, None, :width] - self.factors.shifts(states)
        whitened = corrected @ self.whiteners[:, :width, :width].swapaxes(1, 2)
        squared_distances = (whitened**2).sum(axis=2)

        log_density = -(TAIL_DF + self.n_columns) / 2 * np.log1p(squared_distances / TAIL_DF)
        return log_density - ERROR_PENALTY * n_errors


def best_first(states: Array, scores: Array, n_kept: int | None = None) -> tuple[Array, Array]:
    """Sort each row's patterns by falling score, and keep the first `n_kept`, or all."""
    order = np.argsort(-scores, axis=1, kind="stable")[:, :n_kept]
    sorted_states = np.take_along_axis(states, order[..., None], axis=1)
    sorted_scores = np.take_along_axis(scores, order, axis=1)
    return sorted_states, sorted_scores


def prune(logs: Array, factors: UnitFactors, kmeans: KMeans) -> tuple[Array, Array]:
    """Return the (pattern, column) states that any row may take, and each row's candidates.

    The (row, candidate) candidates are indices into those patterns, padded with -1. Every row
    keeps the clean pattern, so that no correction is forced.
    """
    batch_counts = []
    batch_patterns = []
    for start in range(0, len(logs), PRUNE_BATCH_ROWS):
        states, scores = likely_patterns(logs[start : start + PRUNE_BATCH_ROWS], factors, kmeans)
        is_clean = (states <= 0).all(axis=2) & np.isfinite(scores)
        is_kept = (scores > scores[:, :1] - MAX_SCORE_GAP) | is_clean
        batch_counts.append(is_kept.sum(axis=1))
        batch_patterns.append(states[is_kept])
    n_candidates = np.concatenate(batch_counts)
    kept = np.ascontiguousarray(np.concatenate(batch_patterns))

    # Each pattern is viewed as one string of bytes, which sorts far faster than a row of numbers.
    as_bytes = kept.view(f"V{kept.shape[1]}").ravel()
    distinct, pattern_indices = np.unique(as_bytes, return_inverse=True)
    patterns = distinct.view(np.int8).reshape(len(distinct), -1).astype(int)

    candidates = np.full((len(logs), n_candidates.max()), -1, np.int32)
    is_filled = np.arange(n_candidates.max()) < n_candidates[:, None]
    candidates[is_filled] = pattern_indices
    return patterns, candidates


def tie_floor(kmeans: KMeans) -> Array:
    """Return the scatter, by column, that keeps a component from collapsing onto tied values.

    A component holding only the commonest value, a fraction t of the rows, then has a standard
    deviation of 2.5 t times the column's. Its peak is lower than the bulk's, so it gains nothing.
    """
    total_weight = kmeans.weights.sum()
    floors = []

    for column, centre in zip(kmeans.cleaned.T, kmeans.centre, strict=True):
        has_value = ~np.isnan(column)
        logs = column[has_value]
        weights = kmeans.weights[has_value]
        sd = robust_sd(logs - centre, weights) if len(logs) else 1.0

        _, value_indices = np.unique(logs.round(9), return_inverse=True)
        commonest_weight = np.bincount(value_indices, weights).max(initial=0)
        tied_fraction = min(commonest_weight / total_weight, MAX_TIED_FRACTION)

        scatter = total_weight * tied_fraction * (2.5 * tied_fraction) ** 2
        floors.append(sd**2 * max(scatter, MIN_SCATTER))
    return np.array(floors)
