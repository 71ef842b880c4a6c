"""The unit errors that a table may hold: each column's factors, and their combinations."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.limits import check_limit
from bayeslabels.errors import InputError, listing, suggestion
from bayeslabels.priors import numeric

MOST_COLUMNS, MOST_FACTORS, MOST_LISTED = 20, 8, 1024
UNKNOWN = -1
"""The state of a cell that carries no evidence. State 0 is the right unit."""
CLEAN = "none"


def factor_name(factor: float) -> str:
    """Write a factor as x1000, /12 or x0.0254, whichever is shorter."""
    times, over = f"x{factor:.10g}", f"/{1 / factor:.6g}"
    return over if factor < 1 and len(over) <= len(times) else times


def read_factors(value: Any) -> list[float]:
    """Read one column's factors."""
    factors = np.atleast_1d(numeric(list(value) if isinstance(value, set) else value, "factor"))
    if factors.ndim > 1 or (factors <= 0).any() or (factors == 1).any():
        raise InputError(
            f"factor={value!r} is not usable. Give positive numbers other than 1: 1000 for values "
            "that are too large, 0.001 for ones that are too small."
        )
    check_limit(len(factors), MOST_FACTORS, "factors for one column", "Keep the likely ones.")
    return list(dict.fromkeys(factors.tolist()))


@dataclass(frozen=True, eq=False)
class UnitFactors:
    """What a reported value may be the true one times. A *pattern* gives each column a state.

    Attributes
    ----------
    values : (state,) array
        1, then every factor that some column has.
    allowed : (column, state) boolean array
    listed : (pattern, column) array or None
        The only patterns to allow, the clean one first.
    """

    names: list[Hashable]
    values: Array
    allowed: Array
    listed: Array | None = None

    @classmethod
    def of(cls, names: Sequence[Hashable], factor: Any, patterns: Any = None) -> UnitFactors:
        """Read the `factor` and `patterns` arguments."""
        why = "Error patterns grow as 2^columns. Run related columns in separate groups."
        check_limit(len(names), MOST_COLUMNS, "columns", why)
        given = factor if isinstance(factor, Mapping) else dict.fromkeys(names, factor)
        for name in set(given) - set(names):
            raise InputError(
                f"factor names {name!r}, which is no feature. {suggestion(name, names)}"
            )
        by_column = [read_factors(given.get(name, ())) for name in names]
        values = np.array([1.0, *dict.fromkeys(value for each in by_column for value in each)])
        if len(values) == 1:
            raise InputError("No column has a factor. Give one, such as factor=1000.")
        free = cls(
            list(names), values, np.array([np.isin(values, [1, *each]) for each in by_column])
        )
        if patterns is None:
            return free
        rows = dict.fromkeys([(0,) * len(names), *map(free.read_pattern, patterns)])
        check_limit(len(rows), MOST_LISTED, "listed patterns", "List the likely ones, or none.")
        if len(rows) == 1:
            raise InputError("patterns lists no error. List at least one, or drop the argument.")
        listed = np.array(list(rows))
        return cls(free.names, values, (listed[..., None] == np.arange(len(values))).any(0), listed)

    def read_pattern(self, pattern: Any) -> tuple[int, ...]:
        """Read a mapping of columns to factors, or columns that have only one factor."""
        if not isinstance(pattern, Mapping):
            several = isinstance(pattern, Iterable) and not isinstance(pattern, str)
            pattern = dict.fromkeys(pattern if several else [pattern])
        states = [0] * len(self.names)
        for name, factor in pattern.items():
            if name not in self.names:
                raise InputError(f"A pattern names {name!r}. {suggestion(name, self.names)}")
            column = self.names.index(name)
            fits = self.values != 1 if factor is None else np.isclose(self.values, factor, atol=0)
            matches = np.flatnonzero(self.allowed[column] & fits)
            if len(matches) != 1:
                factors = listing(self.values[self.allowed[column]][1:].tolist()) or "none"
                raise InputError(
                    f"A pattern must give column {name!r} one of its factors ({factors}). "
                    "Write it as {column: factor}."
                )
            states[column] = int(matches[0])
        return tuple(states)

    @property
    def count(self) -> int:
        """Number of patterns."""
        if self.listed is not None:
            return len(self.listed)
        return math.prod(map(int, self.allowed.sum(axis=1)))

    def patterns(self) -> Array:
        """List all patterns, the clean one first."""
        if self.listed is not None:
            return self.listed
        grids = np.meshgrid(*map(np.flatnonzero, self.allowed), indexing="ij")
        return np.stack(grids, axis=-1).reshape(-1, len(self.names))

    @cached_property
    def whole_rows(self) -> Array:
        """The clean pattern, then each in which one factor hits all of its columns, if several."""
        rows = self.allowed.T * np.arange(len(self.values))[:, None]
        return rows[(self.allowed.sum(axis=0) > 1) | (self.values == 1)]

    def shifts(self, states: Array) -> Array:
        """Give the log factors of states."""
        return np.log(self.values)[np.maximum(states, 0)]

    def describe(self, states: Array) -> str:
        """Name a pattern."""
        wrong = [
            f"{self.names[k]} {factor_name(self.values[states[k]])}"
            for k in np.flatnonzero(states > 0)
        ]
        return ", ".join(wrong) or CLEAN
