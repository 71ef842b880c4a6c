"""Which cells are in a wrong unit, why, and the table with them corrected."""

from __future__ import annotations

from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.dask.rowwise import (
    by_partition,
    row_method,
)
from bayeslabels.data.columns import as_numbers
from bayeslabels.data.table import logs_of
from bayeslabels.errors import InputError, check_share, listing
from bayeslabels.factors.unit_factors import CLEAN
from bayeslabels.papers.unit_errors.expectations import expected_ranges
from bayeslabels.papers.unit_errors.kmeans import MOST_ROWS, KMeans, summarise
from bayeslabels.papers.unit_errors.responsibilities import PatternResponsibilities
from bayeslabels.results.decisions import CHANGE, read_decisions
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.explanations import nearest, number
from bayeslabels.results.reviewing import interval_columns


def undo(values: Array, factors: Array) -> Array:
    """Divide by factors. For one such as 0.001, multiplying by 1000 avoids a rounding error."""
    inverse = np.round(1 / factors)
    return np.where(np.abs(inverse * factors - 1) < 1e-12, values * inverse, values / factors)


class Corrections(Estimate):
    """The classes are error patterns. A zero or missing cell is never part of one."""

    @cached_property
    def _patterns(self) -> PatternResponsibilities:
        return PatternResponsibilities.of(self.record.terms, predictive=False)

    @property
    def _classes(self) -> pd.Index:
        return self._patterns.names

    @property
    def _mixture(self) -> Any:
        return self.record.mixture

    @cached_property
    def _reported(self) -> Array:
        """The (row, column) values as they came."""
        return np.transpose([as_numbers(self._table.frame[name]) for name in self._table.numbers])

    @cached_property
    def _responsibilities(self) -> Array:
        return self._patterns.dense()

    def _intervals(self, level: float) -> Array:
        return self._patterns.intervals(level)

    def _doubt(self) -> Array:
        return self._patterns.p_wrong

    def _review(self) -> tuple[pd.DataFrame, Array]:
        patterns = self._patterns
        best, support = patterns.most_probable(patterns.p_wrong > 0.5)
        columns = {
            "given": CLEAN,
            "suggested": patterns.names[best].array,
            "p_wrong": patterns.p_wrong,
        }
        if self.record.count > 1:
            columns |= interval_columns(patterns.p_wrong, patterns.p_wrong_interval)
        columns |= {"flagged": patterns.p_wrong > 0.5, "p_suggested": support}
        return pd.DataFrame(columns, self._table.index), np.lexsort((-support, -patterns.p_wrong))

    @row_method
    def predict_proba(self, new: Any, label: Any = None) -> pd.DataFrame:
        """Give the probability of each error pattern for new rows."""
        if label is not None:
            raise InputError("Unit errors have no labels. Drop the label argument.")
        table = logs_of(self._table.encode(new))
        patterns = PatternResponsibilities.of(self.record.terms.on(table), predictive=True)
        return pd.DataFrame(patterns.dense(), table.index, patterns.names)

    @property
    @row_method
    def cell_probabilities(self) -> pd.DataFrame:
        """The probability that each cell is in a wrong unit, as rows x features."""
        wrong = self._patterns.cells[..., 1:].sum(axis=2).clip(0, 1)
        return pd.DataFrame(wrong, self._table.index, self._table.features)

    def _decisions(self, threshold: float) -> tuple[Array, Array]:
        """Give each cell's factor, 1 unless a wrong one is more probable than `threshold`."""
        check_share("threshold", threshold)
        wrong = self._patterns.cells[..., 1:]
        factors = self._mixture.labels.factors.values[1 + wrong.argmax(axis=2)]
        return np.where(wrong.max(axis=2) > threshold, factors, 1.0), wrong.max(axis=2).clip(0, 1)

    def _factors(self, threshold: Any, decisions: Any) -> tuple[Array, Array]:
        """Give `_decisions`, with a reviewer's in place of the model's where there are any."""
        if not isinstance(threshold, Real):
            threshold, decisions = 0.5, threshold
        factors, chances = self._decisions(threshold)
        if decisions is not None:
            decided = read_decisions(decisions, self._table, pd.Index([]))
            accepted = decided.rows[decided.words == CHANGE]
            self._require_as_seen(accepted, decided.suggested[decided.words == CHANGE])
            if len(idle := accepted[(self._suggestions[accepted] == 1).all(axis=1)]):
                raise InputError(
                    f"The decisions for {listing(self._table.index[idle])} say change, but no unit "
                    "error is suggested there. Correct the value in the table itself."
                )
            factors[decided.rows], factors[accepted] = 1, self._suggestions[accepted]
        return factors, chances

    def _require_as_seen(self, rows: Array, seen: Array) -> None:
        """Refuse to apply another correction than the one that a reviewer approved."""
        patterns = self._patterns
        best = patterns.most_probable(patterns.p_wrong > 0.5)[0]
        ours = patterns.names[best[rows]].to_numpy(object)
        if (other := (seen != "") & (seen != ours)).any():
            raise InputError(
                f"The decisions for {listing(self._table.index[rows[other]])} approve "
                f"{seen[other][0]!r}, but this result suggests {ours[other][0]!r}. Give the result "
                "that was reviewed."
            )

    @cached_property
    def _suggestions(self) -> Array:
        """The (row, column) factors of the patterns that the review suggests."""
        patterns = self._patterns
        best = patterns.most_probable(patterns.p_wrong > 0.5)[0]
        return self._mixture.labels.factors.values[patterns.patterns[best]]

    def corrected(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Copy the table, undoing each error whose probability is above `threshold`.

        Every other cell is untouched. A column of integers becomes floats only if it has to, or
        if it is in a Dask DataFrame, whose partitions must agree.

        Parameters
        ----------
        decisions : file name, frame, Series or dict, or a list of those
            A reviewer's, which overrule the model for their rows: change takes the suggestion,
            and keep and unsure leave the row as it came. They may stand in `threshold`'s place.
        """
        return self._by_row(Corrections._corrected, threshold, decisions)

    def changes(self, threshold: Any = 0.5, decisions: Any = None) -> pd.DataFrame:  # type: ignore[override]
        """Log what `corrected` changes: `column`, `old`, `new`, `factor` and `probability`."""
        return self._by_row(Corrections._log, threshold, decisions)

    def _by_row(self, make: Any, threshold: Any, decisions: Any) -> pd.DataFrame:
        if decisions is not None or not isinstance(threshold, Real):
            self._table.require_memory("Using decisions", "Work on one file.")
        return by_partition(self, partial(make, threshold=threshold, decisions=decisions), True)

    def _corrected(self, threshold: Any, decisions: Any) -> pd.DataFrame:
        factors, frame = self._factors(threshold, decisions)[0], self._table.frame.copy()
        for column, name in enumerate(self._table.numbers):
            if (changed := factors[:, column] != 1).any() or self.record.is_part:
                old, new = frame[name], undo(self._reported[:, column], factors[:, column])
                with np.errstate(invalid="ignore", over="ignore"):
                    stays = isinstance(old.dtype, np.dtype) and old.dtype.kind in "iu"
                    stays = (
                        stays and not self.record.is_part and (new.astype(old.dtype) == new).all()
                    )
                nullable = not isinstance(old.dtype, np.dtype) and old.dtype.kind in "iuf"
                kind = old.dtype if stays else "Float64" if nullable else float
                frame[name] = pd.Series(
                    np.where(changed, new, self._reported[:, column]), old.index
                ).astype(kind)
        return frame

    def _log(self, threshold: Any, decisions: Any) -> pd.DataFrame:
        log, rows = self._changes(threshold, decisions)
        return log.set_axis(self._table.index[rows])

    def _changes(self, threshold: Any, decisions: Any = None) -> tuple[pd.DataFrame, Array]:
        factors, probabilities = self._factors(threshold, decisions)
        cells = np.nonzero(factors != 1)
        log = {
            "column": pd.Index(self._table.features, tupleize_cols=False)[cells[1]],
            "old": self._reported[cells],
            "new": undo(self._reported[cells], factors[cells]),
            "factor": factors[cells],
            "probability": probabilities[cells],
        }
        return pd.DataFrame(log), cells[0]

    @cached_property
    def _cleaned(self) -> tuple[Array, KMeans]:
        """The logs as suggested, and their moments."""
        logs, weights = self._table.values().T - np.log(self._suggestions), self._table.weights
        some = slice(None, None, 1 + len(logs) // MOST_ROWS)
        return logs, summarise(logs[some], weights[some] + 1e-12)

    def _cells(self, rows: Array) -> dict[str, Array]:
        """Give what an explanation says of each (row, column) cell."""
        values, (logs, moments) = self._reported[rows], self._cleaned
        low, high = np.sort(expected_ranges(logs[rows], moments) * np.sign(values), axis=0)
        wrong = self._patterns.cells[rows, :, 1:].sum(axis=2).clip(0, 1)
        corrected = undo(values, self._suggestions[rows])
        return {"value": values, "low": low, "high": high, "corrected": corrected, "p_wrong": wrong}

    def _values(self, rows: Array) -> pd.DataFrame:
        return pd.DataFrame(self._reported[rows], self._table.index[rows], self._table.features)

    def _reasons(self, rows: Array) -> list[str]:
        cells, words, names = self._cells(rows), [], self._table.features
        for k, own in enumerate(self._suggestions[rows]):
            top = (cells["p_wrong"][k] + (own != 1)).argmax()
            value, low, high, corrected = (number(x[k, top]) for x in list(cells.values())[:4])
            usual = "the other columns suggest" if len(names) > 1 else "most values are"
            fix = f" Corrected, it is {corrected}." * bool(own[top] != 1)
            text = f"Its {names[top]} is {value}, where {usual} {low} to {high}.{fix}"
            words.append("" if low == "nan" else text)
        return words

    def _comparisons(self, rows: Array, most: int | None) -> list[pd.DataFrame]:
        cells, names = self._cells(rows), pd.Index(self._table.features, name="feature")
        tables = (
            pd.DataFrame({n: x[k] for n, x in cells.items()}, names) for k in range(len(rows))
        )
        return [own.sort_values("p_wrong", ascending=False, kind="stable")[:most] for own in tables]

    def _neighbours(self, rows: Array) -> Array:
        logs, moments = self._cleaned
        others = np.arange(0, len(logs), 1 + len(logs) // MOST_ROWS)
        places = (logs[np.r_[rows, others]] - moments.centre) / np.sqrt(np.diag(moments.covariance))
        return nearest(np.nan_to_num(places), rows, others)
