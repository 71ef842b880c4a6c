"""The one validated table that every model reads."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import columns, missing
from bayeslabels.data.frames import as_frame, find_columns, per_row
from bayeslabels.data.notices import gathered, notice
from bayeslabels.data.screening import find_identifier
from bayeslabels.data.vote_exports import with_aliases
from bayeslabels.errors import InputError, listing

CHUNK, FEW_ROWS = 8_192, 20_000
SIDE_TABLES = ("covariates", "noise_by")


@dataclass(frozen=True, eq=False)
class Table:
    """Rows, coded. No row of the input is left out, and they keep their order.

    Attributes
    ----------
    frame : DataFrame
        The input as it came, for its index and for outputs that copy it.
    numbers, codes : mappings of column name to (rows,) array
        Floats with NaN in the gaps, and places in `levels` with -1 in the gaps.
    labels : (rows,) array
        Places in `classes`, -1 where a row has no label.
    partitions : Partitions or None
        Set if the input is a Dask DataFrame, for which these rows only stand in.
    missing_codes : mapping of column name to list
        The numbers that were found to mean missing. They do so in new rows too.
    inflation : float
        The total of survey weights over their effective sample size. For counts it is 1.
    ordered : bool
        Whether the labels came as an ordered Categorical.
    covariates, noise_by : Table or None
        Further columns of the same rows, on which the classes' shares or the errors depend.
    votes : Votes or None
        Set if each row is an item that several annotators have labelled.
    aliases : mapping
        The class that some cells of the label column stand for, as Y does for yes.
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

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def row_count(self) -> int:
        """Number of rows in the input, wherever they are."""
        return len(self) if self.partitions is None else self.partitions.rows

    @property
    def remote(self) -> Any:
        """The partitions, if the likelihood needs a pass over them. Otherwise None."""
        return None if self.partitions is None or self.partitions.complete else self.partitions

    def require_memory(self, what: str, remedy: str) -> None:
        """Refuse something that needs every row at hand, if these only stand in for them."""
        if self.partitions is not None:
            raise InputError(f"{what} needs the rows in memory, not in a Dask DataFrame. {remedy}")

    def require_unique_index(self) -> None:
        """Refuse an index that cannot name rows."""
        if not self.index.is_unique:
            raise InputError("The index repeats, so it cannot name rows. Use reset_index() first.")

    def everywhere(self, step: Callable[[Table], Table]) -> Table:
        """Change these rows, and any that they stand in for."""
        return replace(step(self), partitions=self.partitions and self.partitions.then(step))

    @property
    def index(self) -> pd.Index:
        """The user's row index."""
        return self.frame.index

    @property
    def features(self) -> list[Hashable]:
        """Numeric columns, then categorical ones."""
        return [*self.numbers, *self.codes]

    @property
    def side_tables(self) -> dict[str, Any]:
        """Those of `covariates` and `noise_by` that are set, with these rows' weights."""
        sides = {name: side for name in SIDE_TABLES if (side := getattr(self, name)) is not None}
        return {name: replace(side, weights=self.weights) for name, side in sides.items()}

    @cached_property
    def identifier(self) -> Hashable | None:
        """The column that names the rows, if there is one."""
        return find_identifier(self.frame, [*self.features, self.label_name, self.weights_name])

    @cached_property
    def fingerprint(self) -> str:
        """A short name for the input's rows and values. Correcting a label leaves it as it is."""
        digest = hashlib.sha256()
        others = [column for name, column in self.frame.items() if name != self.label_name]
        for column in (self.index.to_flat_index().to_series(), *others):
            try:
                values = column.astype("str") if column.dtype == object else column
            except UnicodeDecodeError:  # bytes, such as a geometry or an image
                values = column.map(repr)
            digest.update(pd.util.hash_pandas_object(values, index=False).to_numpy().tobytes())
        return f"t{digest.hexdigest()[:10]}"

    def require_same_rows(self, frame: pd.DataFrame, logs: bool = False) -> None:
        """Refuse a frame with another index, features or labels. With `logs`, these are logs."""
        named = self.label_name in self.input_columns
        bare = replace(self, covariates=None, noise_by=None)
        other = bare.encode(frame, self.label_name if named else None)
        other, differs = logs_of(other) if logs else other, ["their number or order"]
        if frame.index.equals(self.index):
            ours, theirs = (
                {**x.numbers, **x.codes, **{self.label_name: x.labels}} for x in (self, other)
            )
            compared = self.features + [self.label_name] * named
            differs = [repr(n) for n in compared if not np.array_equal(ours[n], theirs[n], True)]
        if differs:
            raise InputError(
                f"These are not the rows that the result was made from: they differ in "
                f"{', '.join(differs[:5])}. Give that file, read with the same options."
            )

    @cached_property
    def total(self) -> float:
        """Number of individuals: the sum of the weights."""
        return float(self.weights.sum())

    @cached_property
    def gapped(self) -> list[Hashable]:
        """The numeric columns that have gaps."""
        return [name for name, column in self.numbers.items() if np.isnan(column.sum())]

    @cached_property
    def groups(self) -> Array:
        """Each row's label group: k for label k, g for none, g + 1 + k for a trusted label k."""
        count = len(self.classes)
        groups = np.where(self.labels < 0, count, self.labels).astype(np.int16)
        groups[self.trusted] += count + 1
        return groups

    @cached_property
    def group_totals(self) -> Array:
        """Individuals in each label group."""
        return np.bincount(self.groups, self.weights, minlength=2 * len(self.classes) + 1)

    @property
    def class_totals(self) -> Array:
        """Individuals with each label, trusted or not."""
        count = len(self.classes)
        return self.group_totals[:count] + self.group_totals[count + 1 :]

    @cached_property
    def open_weights(self) -> Array:
        """The individuals in each row whose label could be wrong, as it is not trusted."""
        return self.weights * ((self.labels >= 0) & ~self.trusted)

    @cached_property
    def is_given(self) -> Array:
        """Whether each (row, class) is the row's label."""
        return self.labels[:, None] == np.arange(len(self.classes))

    def given(self) -> pd.Series:
        """The labels by name."""
        names = self.classes.astype(object) if (self.labels < 0).any() else self.classes
        values = pd.api.extensions.take(names.to_numpy(), self.labels, allow_fill=True)
        return pd.Series(values, self.index, name=self.label_name)

    @property
    def coords(self) -> dict[str, Any]:
        """Name the rows and the columns for PyMC. Rows are numbered unless their index is plain."""
        plain = self.index.is_unique and self.index.nlevels == 1
        return {
            "row": self.index.rename(None) if plain else range(len(self)),
            "column": self.features,
        }

    def values(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the numeric cells of some rows, as (feature, row)."""
        shape = (len(self.numbers), len(self.labels[rows]))
        return np.array([column[rows] for column in self.numbers.values()], float).reshape(shape)

    def reported(self) -> Array:
        """Give the numeric cells as they came, as (row, column). A code for a gap becomes NaN."""
        pairs = zip(self.numbers, find_columns(self.frame, self.numbers, "a feature"), strict=True)
        cells = (
            without_codes(self.frame[own], self.missing_codes.get(name)) for name, own in pairs
        )
        return np.transpose([columns.as_numbers(column) for column in cells])

    def items(self, rows: Array | slice = slice(None)) -> Array:
        """Copy the level codes of some rows, as (item, row)."""
        shape = (len(self.codes), len(self.labels[rows]))
        return np.array([column[rows] for column in self.codes.values()], np.int32).reshape(shape)

    def chunks(self) -> Iterator[slice]:
        """Split the rows into runs that are cheap to copy."""
        return (slice(first, first + CHUNK) for first in range(0, len(self), CHUNK))

    def take(self, rows: Array | slice) -> Table:
        """Return some rows, coded as these are."""
        return replace(
            self,
            frame=self.frame.iloc[rows],
            numbers={name: column[rows] for name, column in self.numbers.items()},
            codes={name: column[rows] for name, column in self.codes.items()},
            labels=self.labels[rows],
            weights=self.weights[rows],
            trusted=self.trusted[rows],
            partitions=None,
            votes=self.votes and self.votes.take(rows),
            **{name: side.take(rows) for name, side in self.side_tables.items()},
        )

    def subsample(self, size: int, least: int = 200) -> Table:
        """Pick about so many rows, weighted so that each label group keeps its total.

        A group keeps about `least` rows at least, or all that it has.
        """
        counts = np.bincount(self.groups) + 1e-9
        shares, rng = np.maximum(size / len(self), least / counts), np.random.default_rng(0)
        parts = (self.groups[rows] for rows in self.chunks())
        rows = np.flatnonzero(np.concatenate([rng.random(len(x)) < shares.take(x) for x in parts]))
        return self.bare.take(rows).standing_for(self.group_totals)

    @cached_property
    def few(self) -> Table | None:
        """A subsample that stands for the rows, if they are so many that a pass is dear."""
        if len(self) <= 4 * FEW_ROWS:
            return None
        few = self.subsample(FEW_ROWS)
        return few if len(few) < len(self) / 2 else None

    def standing_for(self, totals: Array) -> Table:
        """Scale the weights to give each label group its total."""
        scales = totals / np.maximum(self.group_totals, 1e-300)
        return replace(self, weights=self.weights * scales[self.groups])

    @property
    def bare(self) -> Table:
        """The same without the input's columns, which are slow to take rows of."""
        return replace(self, frame=self.frame[[]])

    def individuals(self, most: int, rng: np.random.Generator) -> Table:
        """Expand counts into rows, and sample them if there are too many."""
        count = max(2, min(round(self.total), most))
        places = (np.arange(count) + rng.random(count)) * self.total / count
        return self.take(np.searchsorted(np.cumsum(self.weights), places).clip(max=len(self) - 1))

    def without_labels(self) -> Table:
        """Return the same rows as unlabelled ones."""
        return replace(self, labels=np.full(len(self), -1), trusted=np.zeros(len(self), bool))

    @cached_property
    def distinct(self) -> tuple[Table, Array]:
        """Each combination of label group and levels once, with its count; and each row's one."""
        if self.votes or self.side_tables:
            return self, np.arange(len(self))
        kind, bound = self.groups.astype(np.int64), 1 << 15
        for name, codes in self.codes.items():
            size = len(self.levels[name]) + 1
            if bound * size >= 1 << 62:
                kind, bound = pd.factorize(kind)[0], len(kind)
            kind, bound = kind * size + (codes + 1), bound * size
        kind, kinds = pd.factorize(kind)
        example = np.empty(len(kinds), int)
        example[kind] = np.arange(len(kind))
        return replace(self.take(example), weights=np.bincount(kind, self.weights)), kind

    def extend(self, data: Any, label: Any = None, weights: Any = None) -> Table:
        """Add new rows below these. Their label and weight columns are used if they have them."""
        self.require_memory("update()", "Join the frames with dask.dataframe.concat, and fit that.")
        present = list(getattr(data, "columns", ()))
        label = self.label_name if label is None and self.label_name in present else label
        weights = self.weights_name if weights is None and self.weights_name in present else weights
        new = self.encode(data, label, weights)
        counting = all(isinstance(table.index, pd.RangeIndex) for table in (self, new))
        return stacked([self, new], renumber=counting and new.index[0] == 0)

    @gathered()
    def encode(self, data: Any, label: Any = None, weights: Any = None) -> Table:
        """Code new rows as these are. Columns are matched by name, an array's by position."""
        if isinstance(data, Mapping | pd.Series) and all(np.ndim(v) == 0 for _, v in data.items()):
            single = isinstance(data, Mapping) or self.features[0] in data.index
            data = [dict(data.items())] if single else data
        if isinstance(data, np.ndarray) and data.ndim == 1 and len(self.features) > 1:
            data = data[None]
        frame = as_frame(data)
        if isinstance(data, np.ndarray | list) and isinstance(frame.columns, pd.RangeIndex):
            frame.columns = pd.Index(self._positional_names(frame.shape[1]))
        matches = find_columns(frame, self.features, "a feature")
        cells = {
            name: without_codes(frame[column], self.missing_codes.get(name))
            for name, column in zip(self.features, matches, strict=True)
        }
        codes = {}
        for name, levels in self.levels.items():
            codes[name], unknown = columns.match_levels(cells[name], levels)
            if unknown:
                message = f"Column {name!r} has levels unseen in training: {listing(unknown)}."
                notice("unseen", name, f"{message} Those cells count as missing.")
        labels = np.full(len(frame), -1, np.int32)
        if label is not None:
            given = with_aliases(per_row(frame, label, "label"), self.aliases)
            given = without_codes(given, self.missing_codes.get(self.label_name))
            labels, unknown = columns.match_levels(given, self.classes)
            if unknown:
                raise InputError(
                    f"The new labels {listing(unknown)} are not among the classes "
                    f"{listing(self.classes)}. Correct them or make them missing."
                )
        numbers = {name: columns.as_numbers(cells[name]) for name in self.numbers}
        sides = {}
        for name, side in self.side_tables.items():
            unneeded = name == "noise_by" and (labels < 0).all()
            sides[name] = side.encode(
                frame[[]].reindex(columns=side.features) if unneeded else frame
            )
        return replace(
            self, frame=frame, numbers=numbers, codes=codes, labels=labels,
            weights=read_weights(frame, weights), trusted=np.zeros(len(frame), bool),
            partitions=None, **sides,
        )  # fmt: skip

    def _positional_names(self, width: int) -> list[Hashable]:
        features = set(self.features)
        names = [name for name in self.input_columns if name in features]
        if width == len(names):
            return names
        if width == len(self.input_columns):
            return self.input_columns
        raise InputError(
            f"The new array has {width} columns, but the model has {len(names)} features: "
            f"{listing(names)}. Give those, in that order, or pass a frame."
        )


def without_codes(column: pd.Series, codes: list[float] | None) -> pd.Series:
    """Empty the cells that hold one of a column's codes for a missing value."""
    return missing.without(column, list(map(str, codes or ())))


def stacked(tables: Sequence[Table], renumber: bool = False) -> Table:
    """Put tables that are coded alike one below another."""
    first = tables[0]
    sides: Any = {
        name: stacked([x.side_tables[name] for x in tables]) for name in first.side_tables
    }
    return replace(
        first,
        frame=pd.concat([table.frame for table in tables], ignore_index=renumber),
        numbers={n: np.concatenate([table.numbers[n] for table in tables]) for n in first.numbers},
        codes={n: np.concatenate([table.codes[n] for table in tables]) for n in first.codes},
        labels=np.concatenate([table.labels for table in tables]),
        weights=np.concatenate([table.weights for table in tables]),
        trusted=np.concatenate([table.trusted for table in tables]),
        **sides,
    )


def read_weights(frame: pd.DataFrame, weights: Any) -> Array:
    """Return frequency weights. A row with weight zero gets results but shapes none."""
    if weights is None:
        return np.broadcast_to(1.0, len(frame))
    column = per_row(frame, weights, "weights")
    values = columns.as_numbers(column)
    bad = ~(values >= 0)
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"The weight in {columns.where(column, first)} of {column.name!r} is {values[first]}. "
            "Weights are frequencies: give a number, zero or more, for every row."
        )
    return values


def logs_of(table: Table) -> Table:
    """Replace each number by the log of its size. A zero becomes a gap."""
    logs = {name: np.log(np.where(v == 0, np.nan, np.abs(v))) for name, v in table.numbers.items()}
    return replace(table, numbers=logs)
