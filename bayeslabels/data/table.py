"""The one validated table that every model reads.

A user's frame may hold text, gaps, codes such as -99, and labels of any type. A `Table` holds the
same rows, in the same order, as arrays that a model can compute with:

- a numeric feature is an array of floats, with NaN in its gaps;
- a categorical feature is an array of indices into its `levels`, with -1 in its gaps;
- the labels are indices into `classes`, with -1 for a row that has none.

`bayeslabels.data.build.build_table` makes a table, and does the validating. After that a table
never changes: its methods return new ones. `new_rows.encode` codes other rows as these were coded.

Two terms recur. An *individual* is one unit of weight, so a row with weight 3 is three
individuals. A *label group* is the rows that have the same label and are trusted alike. A model
of the labels treats all rows of a group in the same way: see `Table.groups`.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns, missing
from bayeslabels.data.frames import find_columns, per_row
from bayeslabels.data.screening import find_identifier
from bayeslabels.errors import InputError

CHUNK_ROWS = 8_192  # rows copied at a time, so that a pass over the table needs little memory
ROUGH_SAMPLE_ROWS = 20_000  # size of `rough_sample`: enough to start a fit near its optimum
MAX_PATTERN_KEY = 1 << 62  # the integer that identifies a row's pattern must fit in an int64
SIDE_TABLES = ("covariates", "noise_by")  # the fields of a table that are tables themselves


@dataclass(frozen=True, eq=False)
class Table:
    """A user's rows, coded as arrays. No row is left out, and they keep their order.

    Attributes
    ----------
    frame : DataFrame
        The input as it came, for its index and for outputs that copy it.
    numbers : mapping of column name to (row,) array
        The numeric features, as floats with NaN in the gaps.
    codes : mapping of column name to (row,) array
        The categorical features, as indices into `levels`, with -1 in the gaps.
    levels : mapping of column name to Index
        The values that each categorical feature takes.
    labels : (row,) array
        Indices into `classes`, with -1 where a row has no label.
    classes : Index
        The names of the classes. It is empty if no labels were given.
    label_name : hashable
        The name of the label column, or None if no labels were given.
    weights : (row,) array
        Frequency weights: the number of individuals that each row stands for.
    trusted : (row,) array of bool
        Whether each row's label has been verified.
    weights_name : hashable
        The name of the weight column, or None if no weights were given.
    input_columns : list
        All columns of the input, in order. New rows in a bare array are matched to them.
    partitions : Partitions or None
        Set if the input is a Dask DataFrame. Its rows stay on the cluster, and the rows held here
        are a weighted sample, or their counted patterns, that stand in for them.
    missing_codes : mapping of column name to list
        The numbers, such as -99, that were found to mean missing. They do so in new rows too.
    inflation : float
        The total of survey weights divided by their effective sample size. For counts it is 1.
    ordered : bool
        Whether the labels came as an ordered Categorical.
    covariates : Table or None
        Further columns of the same rows, on which the class proportions depend.
    noise_by : Table or None
        Further columns of the same rows, on which the rate of wrong labels depends.
    votes : Votes or None
        Set if each row is an item that several annotators have labelled.
    aliases : mapping
        The class that some cells of the label column stand for, as "Y" does for "yes".
    texts : mapping of column name to (row,) array
        The columns of free text, as strings. Only an audit has any, and they are not among
        `features`.
    text_model : str or None
        The name or the folder of a pretrained model, if the texts went through one.
    vectors : (row, width) array or None
        What that model made of each row's texts. New rows have none yet.

    Examples
    --------
    >>> from bayeslabels.data.build import build_table
    >>> frame = pd.DataFrame(
    ...     {
    ...         "length": [1.5, None, 2.5, 4.0],
    ...         "colour": ["red", "blue", None, "red"],
    ...         "species": ["cat", "dog", "cat", None],
    ...     }
    ... )
    >>> table = build_table(frame, label="species")
    >>> table.numbers["length"].tolist()
    [1.5, nan, 2.5, 4.0]
    >>> table.levels["colour"].tolist(), table.codes["colour"].tolist()
    (['blue', 'red'], [1, 0, -1, 1])
    >>> table.classes.tolist(), table.labels.tolist()
    (['cat', 'dog'], [0, 1, 0, -1])
    """

    frame: pd.DataFrame
    numbers: Mapping[Hashable, Array]
    codes: Mapping[Hashable, Array]
    levels: Mapping[Hashable, pd.Index]
    labels: Array
    classes: pd.Index
    label_name: Hashable
    weights: Array
    trusted: Array
    weights_name: Hashable
    input_columns: list[Hashable]
    partitions: Any = None
    missing_codes: Mapping[Hashable, list[float]] = field(default_factory=dict)
    inflation: float = 1.0
    ordered: bool = False
    covariates: Table | None = None
    noise_by: Table | None = None
    votes: Any = None
    aliases: Mapping[Any, Any] = field(default_factory=dict)
    texts: Mapping[Hashable, Array] = field(default_factory=dict)
    text_model: str | None = None
    vectors: Array | None = None

    # Size and names

    def __len__(self) -> int:
        """Count the rows that are held in memory."""
        return len(self.labels)

    @property
    def row_count(self) -> int:
        """The number of rows in the input. For a Dask DataFrame it can exceed `len(table)`."""
        return len(self) if self.partitions is None else self.partitions.rows

    @property
    def remote(self) -> Any:
        """The Dask partitions, if the likelihood needs a pass over them, and otherwise None.

        It needs none if the rows held here are complete, as a table of counted patterns is.
        """
        if self.partitions is None or self.partitions.complete:
            return None
        return self.partitions

    @cached_property
    def total(self) -> float:
        """The number of individuals, which is the sum of the weights."""
        return float(self.weights.sum())

    @property
    def index(self) -> pd.Index:
        """The user's row index."""
        return self.frame.index

    @property
    def features(self) -> list[Hashable]:
        """The names of the numeric features, and then those of the categorical ones."""
        return [*self.numbers, *self.codes]

    @cached_property
    def gapped(self) -> list[Hashable]:
        """The names of the numeric features that have missing cells."""
        return [name for name, column in self.numbers.items() if np.isnan(column.sum())]

    @property
    def coords(self) -> dict[str, Any]:
        """PyMC's coordinates for the dims "row" and "column".

        Rows are named by the user's index, or numbered if it repeats or has several levels.
        """
        index_names_rows = self.index.is_unique and self.index.nlevels == 1
        rows = self.index.rename(None) if index_names_rows else range(len(self))
        return {"row": rows, "column": self.features}

    @property
    def side_tables(self) -> dict[str, Any]:
        """Those of `covariates` and `noise_by` that are set, by name, with this table's weights."""
        sides = {}
        for role in SIDE_TABLES:
            side = getattr(self, role)
            if side is not None:
                sides[role] = replace(side, weights=self.weights)
        return sides

    @cached_property
    def identifier(self) -> Hashable | None:
        """The column of the input that names the rows, such as "customer_id", if there is one."""
        used = [*self.features, *self.texts, self.label_name, self.weights_name]
        return find_identifier(self.frame, used)

    @cached_property
    def fingerprint(self) -> str:
        """A short hash of the input, which ties a reviewer's decisions to the table they are for.

        It covers the index and every column but the label, so correcting a label does not alter it.
        """
        digest = hashlib.sha256()
        digest.update(hash_cells(self.index.to_flat_index().to_series()))
        for name, column in self.frame.items():
            if name != self.label_name:
                digest.update(hash_cells(column))
        return f"t{digest.hexdigest()[:10]}"

    # Labels

    def given(self) -> pd.Series:
        """Return the given labels by name, with a missing value where a row has none."""
        has_gaps = (self.labels < 0).any()
        names = self.classes.astype(object) if has_gaps else self.classes  # so 1 is not made 1.0
        values = pd.api.extensions.take(names.to_numpy(), self.labels, allow_fill=True)
        return pd.Series(values, self.index, name=self.label_name)

    @cached_property
    def is_given(self) -> Array:
        """A (row, class) mask that is true at each row's given label."""
        return self.labels[:, None] == np.arange(len(self.classes))

    @cached_property
    def groups(self) -> Array:
        """Each row's label group.

        With K classes there are 2K + 1 groups: k for the rows labelled k, K for the rows without
        a label, and K + 1 + k for the rows whose label k is trusted.
        """
        n_classes = len(self.classes)
        groups = np.where(self.labels < 0, n_classes, self.labels).astype(np.int16)
        groups[self.trusted] += n_classes + 1
        return groups

    @cached_property
    def group_totals(self) -> Array:
        """The number of individuals in each label group."""
        n_groups = 2 * len(self.classes) + 1
        return np.bincount(self.groups, self.weights, minlength=n_groups)

    @property
    def class_totals(self) -> Array:
        """The number of individuals with each label, whether it is trusted or not."""
        n_classes = len(self.classes)
        untrusted = self.group_totals[:n_classes]
        trusted = self.group_totals[n_classes + 1 :]
        return untrusted + trusted

    @cached_property
    def open_weights(self) -> Array:
        """Each row's weight if its label could be wrong, and 0 if it is unlabelled or trusted."""
        could_be_wrong = (self.labels >= 0) & ~self.trusted
        return np.where(could_be_wrong, self.weights, 0)

    # Cells as matrices

    def values(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the numeric features of some rows, by default all, as a (feature, row) matrix."""
        shape = (len(self.numbers), len(self.labels[rows]))  # needed if there are no such features
        cells = [column[rows] for column in self.numbers.values()]
        return np.array(cells, float).reshape(shape)

    def items(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the level codes of some rows, by default all, as a (feature, row) matrix.

        "Item" is the word for a categorical feature in latent class analysis.
        """
        shape = (len(self.codes), len(self.labels[rows]))  # needed if there are no such features
        cells = [column[rows] for column in self.codes.values()]
        return np.array(cells, np.int32).reshape(shape)

    def reported(self) -> Array:
        """Read the numeric features from the input again, as a (row, feature) matrix.

        These are the user's own numbers, even if `numbers` has since been replaced by their logs.
        A code that means missing becomes NaN.
        """
        input_names = find_columns(self.frame, self.numbers, "a feature")
        cells = []
        for name, input_name in zip(self.numbers, input_names, strict=True):
            column = without_codes(self.frame[input_name], self.missing_codes.get(name))
            cells.append(columns.as_numbers(column))
        return np.transpose(cells)

    def chunks(self) -> Iterator[slice]:
        """Split the rows into slices that are cheap to copy with `values` or `items`."""
        for start in range(0, len(self), CHUNK_ROWS):
            yield slice(start, start + CHUNK_ROWS)

    # Tables made from this one

    def take(self, rows: Array | slice) -> Table:
        """Return a table of some rows, chosen by position, with the same classes and levels."""
        return replace(
            self,
            frame=self.frame.iloc[rows],
            numbers={name: column[rows] for name, column in self.numbers.items()},
            codes={name: column[rows] for name, column in self.codes.items()},
            labels=self.labels[rows],
            weights=self.weights[rows],
            trusted=self.trusted[rows],
            partitions=None,
            texts={name: column[rows] for name, column in self.texts.items()},
            vectors=None if self.vectors is None else self.vectors[rows],
            votes=None if self.votes is None else self.votes.take(rows),
            **{role: side.take(rows) for role, side in self.side_tables.items()},
        )

    @property
    def bare(self) -> Table:
        """This table with only the index left in `frame`, which makes `take` much quicker."""
        return replace(self, frame=self.frame[[]])

    def without_labels(self) -> Table:
        """Return the same rows, with none of them labelled or trusted."""
        return replace(self, labels=np.full(len(self), -1), trusted=np.zeros(len(self), bool))

    def everywhere(self, step: Callable[[Table], Table]) -> Table:
        """Apply a function to this table, and to each Dask partition that it stands in for."""
        changed = step(self)
        partitions = None if self.partitions is None else self.partitions.then(step)
        return replace(changed, partitions=partitions)

    def standing_for(self, totals: Array) -> Table:
        """Scale the weights so that the label groups have these totals, those of a larger table."""
        scales = totals / np.maximum(self.group_totals, 1e-300)
        return replace(self, weights=self.weights * scales[self.groups])

    def subsample(self, size: int, least: int = 200) -> Table:
        """Sample rows by label group, and weight them so that each group keeps its total.

        The seed is fixed, so a table always gives the same sample.

        Parameters
        ----------
        size : int
            About how many rows to keep.
        least : int
            About how many rows a small group keeps. One that has fewer keeps them all.
        """
        group_sizes = np.bincount(self.groups) + 1e-9  # an empty group must not divide by zero
        keep_probability = np.maximum(size / len(self), least / group_sizes)

        rng = np.random.default_rng(0)
        is_kept = []
        for rows in self.chunks():
            groups = self.groups[rows]
            is_kept.append(rng.random(len(groups)) < keep_probability.take(groups))

        sample = self.bare.take(np.flatnonzero(np.concatenate(is_kept)))
        return sample.standing_for(self.group_totals)

    @cached_property
    def rough_sample(self) -> Table | None:
        """A weighted subsample of a large table, for rough work such as comparing starts.

        It is None if a subsample would save little time.
        """
        if len(self) <= 4 * ROUGH_SAMPLE_ROWS:
            return None
        sample = self.subsample(ROUGH_SAMPLE_ROWS)
        return sample if len(sample) < len(self) / 2 else None

    def individuals(self, most: int, rng: np.random.Generator) -> Table:
        """Return a row for each individual, or for a sample of `most` if there are more.

        The total weight is cut into equal parts, and one individual is drawn from each, so a row
        appears about as often as its weight says. The rows' `weights` are not reset.
        """
        size = max(2, min(round(self.total), most))
        positions = (np.arange(size) + rng.random(size)) * self.total / size
        rows = np.searchsorted(np.cumsum(self.weights), positions)
        return self.take(rows.clip(max=len(self) - 1))

    @cached_property
    def distinct(self) -> tuple[Table, Array]:
        """The table of distinct patterns, and the index of each row's pattern in it.

        A pattern is a label group together with a level of each categorical feature. Its weight
        is the total of the rows that have it. Numeric features are ignored, so use this only on a
        table that has none. Rows with votes or side tables are never merged.
        """
        if self.votes is not None or self.side_tables:
            return self, np.arange(len(self))

        pattern_of_row, keys = pd.factorize(self._pattern_keys())
        example_rows = np.empty(len(keys), int)
        example_rows[pattern_of_row] = np.arange(len(self))
        totals = np.bincount(pattern_of_row, self.weights)
        return replace(self.take(example_rows), weights=totals), pattern_of_row

    def _pattern_keys(self) -> Array:
        """Give each row an integer that only rows with the same group and levels have.

        The group and the level codes are its digits, each in a base of its own.
        """
        keys = self.groups.astype(np.int64)
        bound = 1 << 15  # no key reaches this, and the groups are int16
        for name, codes in self.codes.items():
            base = len(self.levels[name]) + 1  # a gap counts as a level
            if bound * base >= MAX_PATTERN_KEY:
                keys = pd.factorize(keys)[0]  # renumber from zero, to make room
                bound = len(keys)
            keys = keys * base + (codes + 1)
            bound *= base
        return keys

    # Requirements that some methods have

    def require_memory(self, what: str, remedy: str) -> None:
        """Refuse `what`, a call that needs every row in memory, if the rows are on Dask."""
        if self.partitions is not None:
            raise InputError(f"{what} needs the rows in memory, not in a Dask DataFrame. {remedy}")

    def require_unique_index(self) -> None:
        """Refuse an index with repeats, which cannot name rows."""
        if not self.index.is_unique:
            raise InputError(
                "The index repeats some values, so it cannot name rows. Use reset_index() first."
            )


def stacked(tables: Sequence[Table], renumber: bool = False) -> Table:
    """Put tables with the same features, levels and classes one below another.

    With `renumber`, the rows get a new index that counts from zero.
    """
    first = tables[0]
    numbers = {
        name: np.concatenate([table.numbers[name] for table in tables]) for name in first.numbers
    }
    codes = {name: np.concatenate([table.codes[name] for table in tables]) for name in first.codes}
    sides: dict[str, Any] = {
        role: stacked([table.side_tables[role] for table in tables]) for role in first.side_tables
    }
    return replace(
        first,
        frame=pd.concat([table.frame for table in tables], ignore_index=renumber),
        numbers=numbers,
        codes=codes,
        labels=np.concatenate([table.labels for table in tables]),
        weights=np.concatenate([table.weights for table in tables]),
        trusted=np.concatenate([table.trusted for table in tables]),
        **sides,
    )


def logs_of(table: Table) -> Table:
    """Replace each number by the log of its absolute value. A zero becomes a gap."""
    logs = {
        name: np.log(np.where(values == 0, np.nan, np.abs(values)))
        for name, values in table.numbers.items()
    }
    return replace(table, numbers=logs)


def read_weights(frame: pd.DataFrame, weights: Any) -> Array:
    """Return the frequency weights that an argument names or holds, or ones if it is None.

    A row with weight zero gets results, but has no effect on the estimates.
    """
    if weights is None:
        return np.broadcast_to(1.0, len(frame))  # takes no memory, however many the rows

    column = per_row(frame, weights, "weights")
    values = columns.as_numbers(column)
    is_invalid = ~(values >= 0)  # negative or missing
    if is_invalid.any():
        first = int(is_invalid.argmax())
        raise InputError(
            f"The weight in {columns.where(column, first)} of {column.name!r} is {values[first]}. "
            "Weights are frequencies: give a number, zero or more, for every row."
        )
    return values


@dataclass(frozen=True, eq=False)
class IdentifiedTable(Table):
    """A table that is told which column names its rows, and does not look for one."""

    given_identifier: Hashable | None = None

    @cached_property
    def identifier(self) -> Hashable | None:
        return self.given_identifier


def with_identifier(table: Table, identifier: Hashable | None) -> Table:
    """Return the same rows, named by this column, or for None by no column."""
    contents = {item.name: getattr(table, item.name) for item in fields(Table)}
    return IdentifiedTable(**contents, given_identifier=identifier)


def without_codes(column: pd.Series, codes: list[float] | None) -> pd.Series:
    """Empty the cells that hold one of a column's codes for a missing value, such as -99."""
    return missing.without(column, [str(code) for code in codes or ()])


def hash_cells(column: pd.Series) -> bytes:
    """Hash each cell of a column. Python objects are hashed by their text."""
    if column.dtype == object:
        try:
            column = column.astype("str")
        except UnicodeDecodeError:  # bytes, such as a geometry or an image
            column = column.map(repr)
    return pd.util.hash_pandas_object(column, index=False).to_numpy().tobytes()
