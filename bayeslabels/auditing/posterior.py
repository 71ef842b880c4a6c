"""Fit the audit's model to a table's held-out scores, and apply it to other rows.

The model is in `model.py`. Its posterior is drawn by `laplace.py`, and for a small table then by
`nuts.py`. A *source* is whatever gives scores: a learner, the user's probabilities, or the labels
of neighbouring identifiers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, count_draws, evenly_spaced, select
from bayeslabels.auditing import laplace, nuts
from bayeslabels.auditing.density import LogPosterior
from bayeslabels.auditing.doubt import (
    UNSEEN,
    departure_odds,
    doubt_by_chunk,
    overlaps_of,
    unseen_parameters,
)
from bayeslabels.auditing.folds import canonical_order
from bayeslabels.auditing.learners import Scorer
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.auditing.scores import Scores, scorers_of_new_rows
from bayeslabels.auditing.supplied import SUPPLIED, as_scores
from bayeslabels.auditing.text_learners import TEXT_LEARNERS, TextScorer
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table
from bayeslabels.factors.noise_by import noise_design
from bayeslabels.inference.threads import SERIAL_BLAS
from bayeslabels.report.checks import Check, sampler
from bayeslabels.report.diagnostics import diagnose
from bayeslabels.results.large_tables import as_own_table

NEIGHBOURS = "neighbouring identifiers"  # the name of that source
MAX_FITTED_CELLS = 150_000  # classes x rows, past which the few parameters are known well enough
MIN_FITTED_ROWS = 4_000  # are fitted however many the classes, as each class has parameters
MAX_NUTS_CELLS = 2_000  # classes x rows, past which Laplace's method is as good, and far quicker
MAX_DRAWS = 256  # suffice, as they are spread more evenly than random ones
MIN_DRAWS = 64  # fewer would not give the ends of a row's interval
MAX_DRAWN_CELLS = 2**24  # draws x classes x rows, which take about a quarter of a second
NO_DEPARTURES = -30  # a logit of the departure rate that is as good as a rate of zero


@dataclass(frozen=True)
class Chains:
    """What NUTS leaves for the checks: draws of the departure rate, and its own statistics.

    Every array is (chain, draw).
    """

    departure_rate: Array
    statistics: Params

    def checks(self) -> list[Check]:
        """Check that the chains agree and have moved freely."""
        diagnostics = diagnose({"rate": self.departure_rate.ravel()}, self.statistics, nuts.CHAINS)
        remedy = "Try another seed, or do without the sampler: --quick (quick=True)."
        return sampler(diagnostics, self.departure_rate.size, remedy, nuts.ENOUGH_ESS)


@dataclass(frozen=True)
class Sources:
    """The trained sources with some `names`: those that read the features, and those of text."""

    names: list[str]
    scorers: dict[str, Scorer]
    text_scorer: TextScorer | None

    @classmethod
    def train(cls, names: list[str], table: Table, seed: int) -> Sources:
        """Train them on all of a table's rows, or on the sample that stands for them."""
        of_text = [name for name in names if name in TEXT_LEARNERS]
        scorers = train_scorers([name for name in names if name not in of_text], table, seed)
        text_scorer = TextScorer.train(of_text, as_own_table(table), seed) if of_text else None
        return cls(names, scorers, text_scorer)

    def __call__(self, rows: Table) -> Scores:
        """Give each source's scores of some rows."""
        scores = {name: scorer(rows) for name, scorer in self.scorers.items()}
        if self.text_scorer is not None:
            scores |= self.text_scorer(rows)
        return {name: scores[name] for name in self.names}


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The audit's model, fitted to one table.

    Attributes
    ----------
    table : Table
        The rows that the learners are trained on.
    scores : dict of (row, class) arrays
        Each source's held-out scores.
    seed : int
        The learners' seed.
    table_draws : dict of arrays
        Draws of the parameters, given the table alone.
    draws : dict of arrays
        The same, given any spot checks too.
    new_row_draws : dict of arrays or None
        If some source cannot score new rows, draws from a fit to the others.
    chains : Chains or None
        Set if the draws came from NUTS.
    trained : Sources or None
        The learners, in a copy for a Dask worker. Otherwise `sources` trains them.
    """

    table: Table
    scores: Scores
    seed: int
    table_draws: Params
    draws: Params
    new_row_draws: Params | None
    chains: Chains | None
    trained: Sources | None = None

    @cached_property
    def sources(self) -> Sources:
        """What scores new rows. The learners are trained when they are first needed."""
        if self.trained is not None:
            return self.trained
        return Sources.train(sources_of_new_rows(self.scores), self.table, self.seed)

    def light(self, table: Table) -> FittedModel:
        """Return a copy for a Dask worker, with trained learners and a table that can travel."""
        return replace(
            self, table=table, scores={}, table_draws={}, chains=None, trained=self.sources
        )

    def score(self, rows: Table) -> tuple[Params, ScoredRows]:
        """Return the draws that apply to new rows, and those rows as the model sees them."""
        scores = self.sources(rows)
        draws = self.draws
        if self.new_row_draws is not None:
            draws = self.new_row_draws | {name: self.draws[name] for name in UNSEEN}
        return draws, scored_rows(rows, scores, self.table)

    def label_probabilities(self, by_features: Array) -> Array:
        """Turn the table's (row, class) probabilities of apparent classes into those of labels."""
        rows = scored_rows(self.table, self.scores)
        odds = departure_odds(self.table_draws, rows).mean(axis=0)
        effects = np.hstack([self.table_draws["group_effects"], self.table_draws["noise_slopes"]])
        odds_ratios = np.exp(rows.design @ effects.mean(axis=0))[:, None]

        agreeing = by_features / (1 + odds_ratios * odds.sum(axis=1))
        departing = odds_ratios * (agreeing @ odds)
        return agreeing + departing

    def predict(self, rows: Table) -> Array:
        """Return new rows' (row, class) probabilities of their true class."""
        draws, scored = self.score(rows)
        parts = doubt_by_chunk(
            draws, scored, lambda doubt, chunk: doubt.true_classes(rows.labels[chunk])
        )
        return np.concatenate(parts)


def sources_of_new_rows(scores: Scores) -> list[str]:
    """Name the sources that need only a row's features."""
    if list(scores) == [SUPPLIED]:  # the probabilities are then the table's features
        return [SUPPLIED]
    return [name for name in scores if name not in (SUPPLIED, NEIGHBOURS)]


def train_scorers(names: list[str], table: Table, seed: int) -> dict[str, Scorer]:
    """Train some sources on all of a table's rows, or on the sample that stands for them."""
    if names == [SUPPLIED]:
        return {SUPPLIED: lambda rows: as_scores(np.nan_to_num(rows.values().T))}
    return scorers_of_new_rows(names, as_own_table(table), seed)


def scored_rows(rows: Table, scores: Scores, training: Table | None = None) -> ScoredRows:
    """Gather what the model sees of some rows. New rows are scaled as the `training` table is."""
    stacked = np.array([values.T for values in scores.values()], np.float32)

    if rows.noise_by is None:
        groups = np.zeros((len(rows), 0))
        covariates = np.zeros((len(rows), 0))
    else:
        scaling = Scaling.of((rows if training is None else training).side_tables["noise_by"])
        indicators, numbers = noise_design(rows.side_tables["noise_by"], scaling)
        groups = np.ascontiguousarray(indicators.T, float)
        covariates = numbers.T

    return ScoredRows(
        scores=stacked - stacked.mean(axis=1, keepdims=True),
        labels=rows.labels,
        weights=rows.weights / rows.inflation,
        ordered=rows.ordered,
        groups=groups,
        covariates=covariates,
    )


def fitted_rows(table: Table, scores: Scores, labels: Array, seed: int) -> ScoredRows:
    """Return the rows that enter the likelihood: all that have a label, or a large sample.

    `labels` are those from before any review, with -1 where there is none.
    """
    order = canonical_order(table)
    usable = order[(labels[order] >= 0) & (table.weights[order] > 0)]
    max_rows = max(MIN_FITTED_ROWS, MAX_FITTED_CELLS // len(table.classes))
    sample = np.random.default_rng(seed).permutation(usable)[:max_rows]

    rows = replace(table.bare, labels=labels).take(sample)
    return scored_rows(rows, {name: values[sample] for name, values in scores.items()}, table)


def draw_count(table: Table) -> int:
    """Return the number of draws: a power of two, which a Sobol sequence needs."""
    affordable = MAX_DRAWN_CELLS / (len(table) * len(table.classes))
    return int(np.clip(2 ** np.floor(np.log2(affordable)), MIN_DRAWS, MAX_DRAWS))


def is_small_enough_for_nuts(n_rows: int, n_classes: int) -> bool:
    """Tell whether the default audit runs NUTS, if so many labels enter its likelihood."""
    return n_rows * n_classes <= MAX_NUTS_CELLS


def draw_posterior(
    rows: ScoredRows, count: int, quick: bool, seed: int
) -> tuple[Params, Chains | None]:
    """Draw all of the model's parameters, by NUTS unless `quick` or the rows are many.

    Chains can stick in one of two modes, even noise and uneven. The grid's draws then stand, and
    no chains are returned.
    """
    rng = np.random.default_rng(seed)
    posterior = LogPosterior(rows)

    uniforms = laplace.even_uniforms(count, len(UNSEEN) + posterior.size, rng)
    unseen, seen = np.hsplit(uniforms, [len(UNSEEN)])
    with SERIAL_BLAS:
        points = laplace.draw_points(posterior, laplace.grid(posterior), seen)
    draws = posterior.parameters(points)

    chains = None
    _, n_classes, n_rows = rows.scores.shape
    if not quick and is_small_enough_for_nuts(n_rows, n_classes):
        points, statistics = nuts.sample(posterior, points, seed)
        sampled = posterior.parameters(points)
        run = Chains(sampled["departure_rate"].reshape(nuts.CHAINS, -1), statistics)
        if all(check.status != "fail" for check in run.checks()):
            chains = run
            draws = select(sampled, evenly_spaced(count_draws(sampled), count))

    return draws | unseen_parameters(unseen) | overlaps_of(draws, rows), chains


def fit_model(
    table: Table, scores: Scores, rows: ScoredRows, quick: bool, seed: int
) -> FittedModel:
    """Fit the model of a table and its scores. `rows` are those that `fitted_rows` picked."""
    count = draw_count(table)
    draws, chains = draw_posterior(rows, count, quick, seed)

    new_row_draws = None
    scores_new_rows = np.isin(list(scores), sources_of_new_rows(scores))
    if not scores_new_rows.all():
        with_fewer_sources = replace(rows, scores=rows.scores[scores_new_rows])
        new_row_draws, _ = draw_posterior(with_fewer_sources, count, quick=True, seed=seed)
    return FittedModel(table, scores, seed, draws, draws, new_row_draws, chains)


def departures_at_mode(table: Table, scores: Scores) -> tuple[Array, float]:
    """Return the (row, class) probability that a row's label departs from that class.

    With it comes the log-likelihood that is gained by allowing for departures at all.
    """
    posterior = LogPosterior(scored_rows(replace(table, noise_by=None), scores))
    rate = posterior.slices["departure_rate"]

    def log_likelihood_at_mode(start: Array, held: slice | None = None) -> float:
        posterior(laplace.conditional_mode(posterior, start, held).point)
        return float(posterior.rows.weights @ posterior.fitted.log_likelihoods)

    start = posterior.start()
    start[rate] = NO_DEPARTURES
    without_departures = log_likelihood_at_mode(start, held=rate)
    with_departures = log_likelihood_at_mode(posterior.start())  # last, as it sets `fitted`
    return posterior.fitted.departures.T, with_departures - without_departures


def mode_of(rows: ScoredRows) -> tuple[Params, Array]:
    """Return the parameters at the mode with nearly even noise, and each row's log-likelihood."""
    posterior = LogPosterior(rows)
    point = laplace.conditional_mode(posterior, posterior.start()).point
    posterior(point)
    return posterior.parameters(point[None]), posterior.fitted.log_likelihoods


def member_table(model: FittedModel, rows: ScoredRows, n_labels: float) -> pd.DataFrame:
    """Tabulate each source's part of the pool's weight, and how the model fares on it alone.

    `rows` are those that the model was fitted to. Log scores are scaled up to `n_labels` labels.
    """
    rows = rows.take(slice(MIN_FITTED_ROWS))
    with SERIAL_BLAS:
        modes = [mode_of(replace(rows, scores=source[None])) for source in rows.scores]
    log_likelihoods = np.array([by_row for _, by_row in modes])

    total = max(rows.weights.sum(), 1e-300)
    scale = n_labels / total
    elpd = log_likelihoods @ rows.weights
    gaps = log_likelihoods - log_likelihoods[elpd.argmax()]
    gaps -= (gaps @ rows.weights / total)[:, None]

    weights = model.table_draws["weights"].mean(axis=0)
    columns = {
        "weight": weights / weights.sum(),
        "error_rate": [params["departure_rate"].item() for params, _ in modes],
        "elpd": scale * elpd,
        "dse": scale * np.sqrt(gaps**2 @ rows.weights),
        "scored_by": [held_out_by(name) for name in model.scores],
    }
    members = pd.DataFrame(columns, pd.Index(list(model.scores), name="member"))
    return members.sort_values("weight", ascending=False)


def held_out_by(source: str) -> str:
    """Say how a source keeps a row's own label out of its score."""
    special = {
        "extra trees": "out of bag",
        "random forest": "out of bag",
        SUPPLIED: "your model",
        NEIGHBOURS: "leave one out",
    }
    return special.get(source, "folds")
