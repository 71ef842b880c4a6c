"""Find the columns that a group, a formula or some predictions name, for a result's rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.data.frames import as_frame, find_column
from bayeslabels.errors import InputError, listing
from bayeslabels.results.true_classes import TrueClasses


@dataclass(frozen=True)
class Variables:
    """The columns of the table that was passed, and those of `extra`, which go before them."""

    true_classes: TrueClasses
    extra: pd.DataFrame

    @classmethod
    def of(cls, true_classes: TrueClasses, data: Any) -> Variables:
        """Match a user's `data`, which may be None, to a result's rows."""
        table = true_classes.table
        if data is None:
            return cls(true_classes, table.frame[[]])
        table.require_memory("data=", "Fit a sample of the rows.")
        return cls(true_classes, aligned(data, table.index, "data"))

    @property
    def names(self) -> list[Hashable]:
        """The names of all columns."""
        return list(dict.fromkeys([*self.true_classes.column_names, *self.extra.columns]))

    @property
    def usable_names(self) -> list[Hashable]:
        """The names of the columns that describe the rows, which the weights do not."""
        table = self.true_classes.record.table
        return [name for name in self.names if name != table.weights_name]

    def find(self, name: Hashable, role: str) -> Hashable:
        """Return the column that a name means, or say that there is none to use as `role`."""
        return find_column(pd.DataFrame(columns=self.names), name, role)

    def column(self, name: Hashable) -> pd.Series:
        """Return the column of exactly this name, with an entry for each row."""
        if name in self.extra.columns:
            return self.extra[find_column(self.extra, name, "a variable")]

        if name not in self.true_classes.modelled_columns:
            remedy = "Make it one of the model's features, or fit a sample of the rows."
            self.true_classes.table.require_memory(f"The column {name!r}", remedy)
        column = self.true_classes.column(name)
        if column is None:
            raise InputError(
                f"A saved result has not kept the column {name!r}. Pass its table as data=."
            )
        return column

    def are_modelled(self, names: Sequence[Hashable]) -> bool:
        """Tell whether the model has let the true class depend on all of some columns."""
        return all(self.is_modelled(name) for name in names)

    def is_modelled(self, name: Hashable) -> bool:
        """Tell whether the model saw a column, and not just another of the same name."""
        if name not in self.true_classes.modelled_columns:
            return False
        if name not in self.extra.columns:
            return True

        own = self.true_classes.column(name)
        assert own is not None  # every file keeps the features
        own_codes, _ = pd.factorize(own)
        extra_codes, _ = pd.factorize(self.column(name))
        return np.array_equal(own_codes, extra_codes)


def aligned(data: Any, index: pd.Index, role: str) -> pd.DataFrame:
    """Give a frame's rows in the order of an index. One without an index must be in that order."""
    frame = as_frame(data)
    if not isinstance(data, pd.DataFrame | pd.Series):
        if len(frame) != len(index):
            raise InputError(
                f"{role} has {len(frame):,} rows, and the result has {len(index):,}. Give one for "
                "each row of probabilities, or use pandas with the same index."
            )
        return frame.set_axis(index)

    if index.name is not None and index.name in frame.columns and frame.index.name != index.name:
        frame = frame.set_index(index.name)
    if frame.index.equals(index):
        return frame
    if not frame.index.is_unique:
        raise InputError(
            f"The index of {role} repeats. Give one row for each row of the result's probabilities."
        )
    lacking = index[~index.isin(frame.index)]
    if len(lacking):
        raise InputError(
            f"{role} lacks the rows {listing(lacking)}. Give it the index of the result's "
            "probabilities."
        )
    return frame.reindex(index)
