"""A result's belief about the true classes of all its rows together.

`probabilities` treats each row by itself. But the rows share the model's parameters: if the error
rate is higher than it seems, many rows are wrong together. `TrueClasses` gives the probabilities
under one draw of the parameters at a time, from which whole label vectors and all conclusions
follow. Votes, unit errors and the audit have their own subclasses.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, count_draws, draw_categories, select, softmax
from bayeslabels.conclusions.cases import Cases, indicators
from bayeslabels.conclusions.design import Design
from bayeslabels.data.table import Table, without_codes
from bayeslabels.errors import warn
from bayeslabels.results.reviewing import Reviewer

if TYPE_CHECKING:
    from bayeslabels.results.base import Result

MAX_BATCH_CELLS = 4_000_000  # draws x rows x classes that are held at a time: 32 MB
LEAN_SD = 3.0  # in log odds: wide, since in real labels such errors often run nearly all one way
UNNAMED_LABEL = "true_class"  # the hidden class's name, where no column of labels gives it one


class TrueClasses:
    """The hidden classes of the rows of a result's `probabilities`.

    Parameters
    ----------
    reviewer : Reviewer
        It holds the result's record, and the class probabilities of its rows.
    draws_around_fit : function
        For a fit, it gives draws from the normal approximation, or None if there is none.
    """

    def __init__(self, reviewer: Reviewer, draws_around_fit: Callable[[], Params | None]) -> None:
        self.reviewer: Any = reviewer
        self.record = reviewer.record
        self.draws_around_fit = draws_around_fit

    # The rows

    @property
    def table(self) -> Table:
        """The rows that have a class each."""
        return self.record.table

    @property
    def classes(self) -> pd.Index:
        """The names of the classes."""
        return self.reviewer.classes

    @property
    def name(self) -> Hashable:
        """What a formula calls the true class."""
        name = self.record.table.label_name
        return name if isinstance(name, str) else UNNAMED_LABEL

    @property
    def probabilities(self) -> Array:
        """The (row, class) probabilities, as a mean over the draws."""
        return self.reviewer.responsibilities

    @property
    def known(self) -> Array:
        """Each verified row's class, or else -1."""
        table = self.table
        if not self.record.mixture.labels.evidence:  # the probabilities ignore every label
            return np.full(len(table), -1)
        is_known = table.trusted | (not self.reviewer.doubts_labels)
        return np.where(is_known, table.labels, -1)

    @property
    def naive(self) -> Array:
        """The (row, class) probabilities that take the given labels as true, or zeros for no label.

        In a model without labels, the most probable class stands in for one.
        """
        has_labels = len(self.table.classes) > 0
        labels = self.table.labels if has_labels else self.probabilities.argmax(axis=1)
        return indicators(labels, len(self.classes))

    @property
    def naive_name(self) -> str:
        """A heading for figures that follow from `naive`."""
        return "as given" if len(self.table.classes) else "by likeliest class"

    # Their other variables

    @property
    def column_names(self) -> list[Hashable]:
        """The names of the columns that the user passed."""
        return self.record.table.input_columns

    @property
    def modelled_columns(self) -> list[Hashable]:
        """The names of the columns on which the model lets the class depend."""
        tables = [self.table, self.table.covariates]
        return [name for table in tables if table is not None for name in table.features]

    def has_seen(self, predicted: Array) -> bool:
        """Tell whether some predicted classes only repeat the labels, or the model's own choice."""
        naive = self.naive
        repeats_label = (naive[np.arange(len(naive)), predicted] > 0) | ~naive.any(axis=1)
        repeats_model = predicted == self.probabilities.argmax(axis=1)
        return bool(repeats_label.all() or repeats_model.all())

    def column(self, name: Hashable) -> pd.Series | None:
        """Return a column with an entry for each row, or None if a saved file has not kept it."""
        table = self.table
        if name in table.frame.columns:
            return without_codes(table.frame[name], table.missing_codes.get(name))

        if name in table.texts:
            return pd.Series(table.texts[name], table.index).replace("", None)

        for part in (table, *table.side_tables.values()):
            if name in part.numbers:
                return pd.Series(part.numbers[name], table.index)
            if name in part.codes:
                cells = pd.Categorical.from_codes(part.codes[name], part.levels[name])
                return pd.Series(np.asarray(cells), table.index)
        return None

    # What the model says

    @property
    def is_fit(self) -> bool:
        """Whether the result is a point estimate, whose draws come from a normal approximation."""
        return self.record.count == 1

    @property
    def saved_prevalence(self) -> pd.DataFrame | None:
        """The table that a file kept, because its intervals need the user's own code. Or None."""
        return self.record.saved.get("shares")

    def parameters(self) -> Params | None:
        """Give draws of the model's parameters, or None if there are none to be had."""
        record = self.record
        if "responsibilities" in record.saved:  # a file does not hold a user's model
            return None
        return self.draws_around_fit() if self.is_fit else record.draws

    def under(self, draws: Params, rng: np.random.Generator) -> Array:
        """Give the (draw, row, class) probabilities under some draws of the parameters."""
        terms = self.record.engine.log_terms(draws, None)
        log_weights = None if terms.mixture.labels.evidence else terms.even_log_weights()
        by_row = terms.by_row(lambda chunk: softmax(chunk.joint(log_weights), (1, 2)).sum(axis=1))
        return by_row.swapaxes(0, 1)

    def before_evidence(self) -> Array:
        """Give the (row, class) probabilities without a look at the labels.

        Where no label weighs in `probabilities`, the features are the evidence.
        """
        if len(self.table.classes) and self.record.mixture.labels.evidence:
            return self.record.predict(self.table.without_labels())
        return self.before_features()

    def before_features(self) -> Array:
        """Give the (row, class) probabilities from any covariates alone."""
        probabilities = self.probabilities
        if self.record.mixture.labels.by_row != "class":
            proportions = np.average(probabilities, axis=0, weights=self.table.weights)
            return np.broadcast_to(proportions, probabilities.shape)

        terms = self.record.engine.log_terms(select(self.record.means, None))
        (weights,) = terms.on(self.table.without_labels()).prior_weights()
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def design(self) -> Design | None:
        """The random spot checks, if there are any."""
        return None

    def caution(self) -> str | None:
        """Say why an estimate that rests on the model should be doubted, if there is a remedy."""
        if self.record.mixture.density.is_likelihood:
            return None
        return (
            "This model minimises a loss, so its class probabilities are not calibrated, and nor "
            "is an estimate from them. Use likelihood='probit', or bl.audit()."
        )

    # What follows from that

    def draws(
        self, count: int, rng: np.random.Generator, indices: Array | None = None
    ) -> Iterator[Array]:
        """Yield the (row, class) probabilities under `count` draws of the parameters.

        They are those at `indices`, or else are taken at random with as few repeats as may be.
        """
        parameters = self.parameters()
        if parameters is None:
            warn(
                "The parameters are held fixed, since this result has no draws of them. So counts "
                "vary too little, and intervals are too narrow. Use a result of sample(), or of a "
                "new audit."
            )
            yield from (self.probabilities for _ in range(count))
            return

        n_draws = count_draws(parameters)
        if indices is None:
            indices = np.resize(rng.permutation(n_draws), count)
        indices = indices % n_draws  # an audit has more draws of its rates than of its parameters

        size = max(1, MAX_BATCH_CELLS // self.probabilities.size)
        for start in range(0, count, size):
            yield from self.under(select(parameters, indices[start : start + size]), rng)

    def label_vectors(self, count: int, seed: int, indices: Array | None = None) -> Array:
        """Draw the (draw, row) index of each row's class. `indices` are as for `draws`."""
        # The parts of a large table must share the parameters' draws, and not the rows' own.
        table = self.table
        part = zlib.crc32(table.fingerprint.encode()) if self.record.is_part else 0
        row_rng = np.random.default_rng([seed, 1, part])

        vectors = np.empty((count, len(table)), np.min_scalar_type(-len(self.classes)))
        by_draw = self.draws(count, np.random.default_rng(seed), indices)
        for vector, probabilities in zip(vectors, by_draw, strict=True):
            vector[:] = draw_categories(probabilities, row_rng)
        return vectors

    def cases(self) -> Cases:
        """Gather what the estimates of `bayeslabels.conclusions` need."""
        table = self.table
        are_counts = table.inflation == 1 and not (table.weights % 1).any()
        return Cases(
            probabilities=self.probabilities,
            draws=self.draws,
            before_evidence=self.before_evidence,
            known=self.known,
            weights=np.asarray(table.weights),
            is_sample=table.remote is not None or not are_counts,
        )


def true_classes_of(result: Result) -> TrueClasses:
    """Return a result's `TrueClasses`, which are kept out of its public names."""
    return result._true_classes()  # noqa: SLF001


def draw_leans(n_draws: int, n_classes: int, rng: np.random.Generator) -> Array:
    """Draw which way the errors run that no table can show, such as those on hard cases.

    People understate their weight more often than they overstate it. Each class gets a random pull,
    and an error from class j to class k is (1 + lean[draw, j, k]) times as likely as if none had.
    Leans lie between -1 and 1 and are zero on average, so they change no row's mean probabilities.
    """
    pulls = rng.normal(0, LEAN_SD, (n_draws, n_classes))
    return np.tanh((pulls[:, None, :] - pulls[:, :, None]) / 2)
