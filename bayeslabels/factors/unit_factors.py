"""The unit errors that a table may hold, read from the arguments `factor` and `patterns`.

A *factor* here is what a true value was multiplied by when it was reported, such as 1000. A cell's
*state* is the index of its factor, and state 0 is the right unit. A *pattern* gives each column of
a row a state. The priors over the patterns are in `patterns.py`.
"""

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

MAX_COLUMNS = 20  # with one factor each, these make a million patterns
MAX_FACTORS = 8  # for one column, as each multiplies the number of patterns
MAX_LISTED = 1024  # patterns, as every row is tried under each one that is listed
UNKNOWN = -1  # the state of a cell that carries no evidence
CLEAN = "none"  # the name of the pattern without any error


def factor_name(factor: float) -> str:
    """Write a factor as x1000, /12 or x0.0254, whichever is shorter."""
    as_product = f"x{factor:.10g}"
    as_quotient = f"/{1 / factor:.6g}"
    if factor < 1 and len(as_quotient) <= len(as_product):
        return as_quotient
    return as_product


def read_factors(value: Any) -> list[float]:
    """Read one column's factors, from a number or a collection of them, without repeats."""
    given = list(value) if isinstance(value, set) else value
    factors = np.atleast_1d(numeric(given, "factor"))
    if factors.ndim > 1 or (factors <= 0).any() or (factors == 1).any():
        raise InputError(
            f"factor={value!r} is not usable. Give positive numbers other than 1: 1000 for values "
            "that are too large, 0.001 for ones that are too small."
        )
    check_limit(len(factors), MAX_FACTORS, "factors for one column", "Keep the likely ones.")
    return list(dict.fromkeys(factors.tolist()))


@dataclass(frozen=True, eq=False)
class UnitFactors:
    """The factors that each column may be off by, and the patterns that they combine into.

    Attributes
    ----------
    names : list
        The columns.
    values : (state,) array
        1, then every factor that some column has.
    allowed : (column, state) boolean array
        Which states each column can be in.
    listed : (pattern, column) array or None
        The only patterns to allow, the clean one first. None allows every combination.
    """

    names: list[Hashable]
    values: Array
    allowed: Array
    listed: Array | None = None

    @classmethod
    def of(cls, names: Sequence[Hashable], factor: Any, patterns: Any = None) -> UnitFactors:
        """Read the user's `factor` and `patterns` arguments, for columns with these `names`."""
        remedy = "Error patterns grow as 2^columns. Run related columns in separate groups."
        check_limit(len(names), MAX_COLUMNS, "columns", remedy)

        given = factor if isinstance(factor, Mapping) else dict.fromkeys(names, factor)
        for name in set(given) - set(names):
            raise InputError(
                f"factor names {name!r}, which is not a feature. {suggestion(name, names)}"
            )

        by_column = [read_factors(given.get(name, ())) for name in names]
        distinct = dict.fromkeys(value for factors in by_column for value in factors)
        if not distinct:
            raise InputError("No column has a factor. Give one, such as factor=1000.")

        values = np.array([1.0, *distinct])
        allowed = np.array([np.isin(values, [1, *factors]) for factors in by_column])
        unrestricted = cls(list(names), values, allowed)
        return unrestricted if patterns is None else unrestricted.restricted_to(patterns)

    def restricted_to(self, patterns: Iterable[Any]) -> UnitFactors:
        """Allow only the clean pattern and those that the user lists."""
        clean = (0,) * len(self.names)
        distinct = dict.fromkeys([clean, *map(self.read_pattern, patterns)])
        check_limit(len(distinct), MAX_LISTED, "listed patterns", "List the likely ones, or none.")
        if len(distinct) == 1:
            raise InputError("patterns lists no error. List at least one, or drop the argument.")

        listed = np.array(list(distinct))
        allowed = (listed[..., None] == np.arange(len(self.values))).any(axis=0)
        return UnitFactors(self.names, self.values, allowed, listed)

    def read_pattern(self, pattern: Any) -> tuple[int, ...]:
        """Return each column's state in a pattern that the user wrote.

        That is a mapping of columns to factors, or one or more columns that have only one factor.
        """
        if not isinstance(pattern, Mapping):
            is_collection = isinstance(pattern, Iterable) and not isinstance(pattern, str)
            pattern = dict.fromkeys(pattern if is_collection else [pattern])

        states = [0] * len(self.names)
        for name, factor in pattern.items():
            if name not in self.names:
                raise InputError(f"A pattern names {name!r}. {suggestion(name, self.names)}")
            states[self.names.index(name)] = self.state_of(name, factor)
        return tuple(states)

    def state_of(self, name: Hashable, factor: float | None) -> int:
        """Return the state in which a column is off by `factor`, or for None by its only factor."""
        allowed = self.allowed[self.names.index(name)]
        fits = self.values != 1 if factor is None else np.isclose(self.values, factor, atol=0)
        matches = np.flatnonzero(allowed & fits)
        if len(matches) != 1:
            factors = listing(self.values[allowed][1:].tolist()) or "none"
            raise InputError(
                f"A pattern must give column {name!r} one of its factors ({factors}). "
                "Write it as {column: factor}."
            )
        return int(matches[0])

    @property
    def count(self) -> int:
        """The number of patterns."""
        if self.listed is not None:
            return len(self.listed)
        return math.prod(map(int, self.allowed.sum(axis=1)))

    def patterns(self) -> Array:
        """Return the (pattern, column) states of all patterns, the clean one first."""
        if self.listed is not None:
            return self.listed
        grids = np.meshgrid(*map(np.flatnonzero, self.allowed), indexing="ij")
        return np.stack(grids, axis=-1).reshape(-1, len(self.names))

    @cached_property
    def whole_rows(self) -> Array:
        """The clean pattern, then each in which one factor hits all of its columns, if several."""
        states = np.arange(len(self.values))[:, None]
        patterns = np.where(self.allowed.T, states, 0)
        in_several_columns = self.allowed.sum(axis=0) > 1
        return patterns[in_several_columns | (self.values == 1)]

    def shifts(self, states: Array) -> Array:
        """Return the log factor of each state, which is zero for an unknown one."""
        return np.log(self.values)[np.maximum(states, 0)]

    def describe(self, states: Array) -> str:
        """Name a pattern by its errors, as in "sales x1000, wages /12"."""
        errors = [
            f"{self.names[column]} {factor_name(self.values[states[column]])}"
            for column in np.flatnonzero(states > 0)
        ]
        return ", ".join(errors) or CLEAN
