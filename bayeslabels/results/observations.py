"""What a model was fitted to, in a form that does not depend on the kind of model.

`compare` needs to know whether two results are of the same observations. Their tables need not look
alike: the answers to some tests are columns to `LatentClasses`, and to `Annotators` they are votes,
gathered by item. So both are read here as the *answers* of each column or annotator.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.table import Table
from bayeslabels.data.votes import first_votes
from bayeslabels.inference.evidence import EvidenceEngine
from bayeslabels.results.record import Record


class Answers(NamedTuple):
    """The cells of one categorical column, or the votes of one annotator.

    Attributes
    ----------
    cells : (2, answer) array
        Each answer's row and level. Two tables may name or order the levels differently, so they
        are numbered as they first appear.
    levels : list
        The levels' names, by those numbers.
    """

    cells: Array
    levels: list[Hashable]

    @classmethod
    def of(cls, rows: Array, codes: Array, levels: pd.Index) -> Answers:
        """Sort some answers by row, and number their levels."""
        order = np.lexsort([codes, rows])
        numbers, distinct_codes = pd.factorize(codes[order])
        # A rule's silence is coded as its label plus the number of levels.
        return cls(np.array([rows[order], numbers]), list(levels[distinct_codes % len(levels)]))

    def swap_levels_of(self, other: Answers) -> bool:
        """Tell whether these answers have the same levels as others, but in other places."""
        return set(self.levels) == set(other.levels) and self.levels != other.levels


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows that a model's likelihood is a product over, taken in some order.

    Attributes
    ----------
    record : Record
    rows : (row,) array
        The order, as positions in `table`. Every array by row that is given here follows it.
    """

    record: Record
    rows: Array

    @classmethod
    def of(cls, record: Record) -> Observations:
        """Take a model's rows in the order in which it scores them."""
        return cls(record, np.arange(len(scored_table(record))))

    @property
    def table(self) -> Table:
        """The rows, in the model's own order."""
        return scored_table(self.record)

    @property
    def numbers(self) -> dict[Hashable, Array]:
        """The numeric columns. Those of a table of items are no observations, but log odds."""
        if self.table.votes is not None:
            return {}
        return {name: values[self.rows] for name, values in self.table.numbers.items()}

    @cached_property
    def answers(self) -> dict[Hashable, Answers]:
        """The answers of each categorical column or annotator."""
        table = self.table
        answers = {}
        for name, codes in table.codes.items():
            rows = np.flatnonzero(codes[self.rows] >= 0)
            answers[name] = Answers.of(rows, codes[self.rows[rows]], table.levels[name])

        votes = table.votes
        if votes is not None:
            _, annotators = self.record.table.levels.values()
            rows = np.argsort(self.rows)[votes.items]
            for code, cast in pd.Series(rows).groupby(votes.annotators).indices.items():
                answers[annotators[code]] = Answers.of(
                    rows[cast], votes.labels[cast], table.classes
                )
        return answers

    @property
    def modelled(self) -> tuple[object, ...]:
        """A key for what the model gives a density of, and whether that is given the labels.

        Columns are known by their values, since a user's own PyMC model need not name them.
        """
        numeric = [np.nan_to_num(values, nan=np.inf) for values in self.numbers.values()]
        categorical = [answers.cells for answers in self.answers.values()]
        columns = sorted(hash(values.tobytes()) for values in [*numeric, *categorical])

        engine = self.record.engine
        added = (
            sorted(engine.evidence.digests.values()) if isinstance(engine, EvidenceEngine) else []
        )
        return columns, added, depends_on_labels(self.record)

    def in_order_of(self, other: Observations) -> Observations:
        """Put the rows in an order in which they equal another model's, if there is one."""
        for rows in self.likely_orders(other):
            reordered = replace(self, rows=rows)
            if not other.difference(reordered):
                return reordered
        return self

    def likely_orders(self, other: Observations) -> Iterator[Array]:
        """Yield the orders that match the rows to another model's: by position, or by name.

        A model of votes sorts its items, so their positions in the input are tried too.
        """
        yield self.rows
        if len(self.rows) != len(other.rows):
            return

        position_in_input = np.argsort(other.input_order())
        yield self.input_order()[position_in_input[other.rows]]

        names = self.table.index.to_flat_index()
        other_names = other.table.index.to_flat_index()[other.rows]
        if names.is_unique and other_names.is_unique and other_names.isin(names).all():
            yield names.get_indexer(other_names)

    def input_order(self) -> Array:
        """Give the order in which the rows, or the first votes on the items, came in the input."""
        if self.table.votes is None:
            return np.arange(len(self.table))
        return np.argsort(first_votes(self.record.table))

    def difference(self, other: Observations) -> str | None:
        """Name what two models' rows disagree on, if anything. Either may have further columns."""
        if len(self.rows) != len(other.rows):
            return "numbers of rows"
        if not np.array_equal(self.table.weights[self.rows], other.table.weights[other.rows]):
            return "weights"

        if len(self.table.classes) and len(other.table.classes):
            differing = self.label_difference(other)
            if differing:
                return differing

        numbers = self.numbers
        other_numbers = other.numbers
        for name in numbers.keys() & other_numbers.keys():
            if not np.array_equal(numbers[name], other_numbers[name], equal_nan=True):
                return f"values of {name!r}"

        # A column may be recoded, but a vote names a class.
        are_votes = self.table.votes is not None or other.table.votes is not None
        for name in self.answers.keys() & other.answers.keys():
            answers = self.answers[name]
            is_swapped = are_votes and answers.swap_levels_of(other.answers[name])
            if is_swapped or not np.array_equal(answers.cells, other.answers[name].cells):
                return f"values of {name!r}"
        return None

    def label_difference(self, other: Observations) -> str | None:
        """Name what the labels of two models' rows disagree on, if anything."""
        labels = self.table.labels[self.rows]
        other_labels = other.table.labels[other.rows]
        is_labelled = labels >= 0

        same_labelled = np.array_equal(is_labelled, other_labels >= 0)
        same_trusted = np.array_equal(
            self.table.trusted[self.rows], other.table.trusted[other.rows]
        )
        if not (same_labelled and same_trusted):
            return "labelled or trusted rows"

        differs = self.table.classes[labels] != other.table.classes[other_labels]
        return "labels" if differs[is_labelled].any() else None


def scored_table(record: Record) -> Table:
    """Return the user's table, or for a model of votes its items, whose labels are the gold."""
    return record.table if record.fitted_table.votes is None else record.fitted_table


def depends_on_labels(record: Record) -> bool:
    """Tell whether any label enters a model's likelihood. Votes without gold have none."""
    return record.mixture.labels.informative and bool(scored_table(record).class_totals.any())
