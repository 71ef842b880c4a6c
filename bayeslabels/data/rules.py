"""Balance rules: linear equalities and inequalities among a table's columns.

A rule such as "sales + `other income` == total within 1%" is evidence about errors of units, since
a value that is a thousand times too large breaks it. `Rule.parse` reads the rules that a user
writes, and `find_sums` discovers those that a table obeys. A rule's text is parsed, and never run
as code.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.frames import find_column
from bayeslabels.errors import InputError

# The grammar. A rule is two sums of terms with a relation between them, and perhaps a tolerance.
# A term is a constant, or a column with a multiplier before or after it.
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
PLAIN_NAME = r"[^\W\d][\w.]*"
NAME = rf"`[^`]+`|{PLAIN_NAME}"
TERM = re.compile(
    rf"\s*(?P<sign>[-+])?\s*(?:(?:(?P<before>{NUMBER})\s*\*\s*)?(?P<name>{NAME})"
    rf"(?:\s*\*\s*(?P<after>{NUMBER}))?|(?P<constant>{NUMBER}))\s*"
)
RULE = re.compile(
    r"(?P<left>(?:`[^`]*`|[^`<>=])+)(?P<relation>==?|[<>]=?)(?P<right>(?:`[^`]*`|[^`<>=])+?)"
    rf"(?:(?:\bwithin|\+/-|±)\s*(?P<tolerance>{NUMBER})\s*(?P<percent>%)?\s*)?"
)

MAX_RULE_LENGTH = 2_000  # characters, which bounds the time that matching takes
FLOAT_ERROR = 1e-9  # relative; a sum of floats may miss an exact total by this much
ROUNDING_ROWS = 3_000  # enough to show how many decimals a column has
MAX_DECIMALS = 4  # a column with more is taken as not rounded
SEARCHED_ROWS = 300  # enough to show a sum that most rows obey
MAX_SUMS = 6_000  # sums of four or more columns are tried only if there are no more than this
MIN_OBEYING_FRACTION = 0.6  # of the rows that can test a sum; the rest may have errors
MIN_OBEYING_ROWS = 10  # fewer could obey a sum by coincidence
MIN_TELLING_ROWS = 3  # in which each part of a sum is too large to hide in the rounding


@dataclass(frozen=True)
class Rule:
    """A rule in standard form: `coefficients` . values + `constant` is 0, or at most 0.

    Attributes
    ----------
    text : str
        The rule as it was written.
    coefficients : dict
        The multiplier of each column that the rule names.
    constant : float
        The term without a column.
    equality : bool
        Whether the sum must be 0, and not merely at most 0.
    tolerance : float
        By how much the rule may be missed, in the columns' units.
    relative_tolerance : float
        By how much it may be missed, as a fraction of its largest term.
    """

    text: str
    coefficients: dict[Hashable, float]
    constant: float = 0.0
    equality: bool = True
    tolerance: float = 0.0
    relative_tolerance: float = 0.0

    @classmethod
    def parse(cls, text: object, frame: pd.DataFrame) -> Rule:
        """Read a rule about a frame's columns.

        >>> Rule.parse("a + 2 * b == total", pd.DataFrame(columns=["a", "b", "total"])).coefficients
        {'a': 1.0, 'b': 2.0, 'total': -1.0}
        """
        if not isinstance(text, str) or len(text) > MAX_RULE_LENGTH:
            raise not_understood(text)
        match = RULE.fullmatch(text.strip())
        if match is None:
            raise not_understood(text)

        # Move every term to the side that should be the smaller.
        left_sign = -1 if ">" in match["relation"] else 1
        coefficients: dict[Hashable, float] = defaultdict(float)
        constant = 0.0
        for side, sign in ((match["left"], left_sign), (match["right"], -left_sign)):
            for name, multiplier in terms_of(side, text):
                if name is None:
                    constant += sign * multiplier
                else:
                    coefficients[find_column(frame, name, "part of a rule")] += sign * multiplier

        tolerance = float(match["tolerance"] or 0)
        is_finite = math.isfinite(sum(coefficients.values()) + constant + tolerance)
        if not any(coefficients.values()) or not is_finite:
            raise not_understood(text)

        is_relative = match["percent"] is not None
        return cls(
            text=str(text),
            coefficients=dict(coefficients),
            constant=constant,
            equality=match["relation"].startswith("="),
            tolerance=0.0 if is_relative else tolerance,
            relative_tolerance=tolerance / 100 if is_relative else 0.0,
        )

    def slack(self, values: Array, roundings: Array) -> tuple[Array, Array, Array]:
        """Measure how far some rows are from obeying the rule.

        Parameters
        ----------
        values : (..., column) array
            The values of the rule's own columns, in the order of `coefficients`.
        roundings : (..., column) array
            The unit that each value was rounded to. An equality may be missed by half of each.

        Returns
        -------
        excess : array
            By how much the rule is missed. The rule holds where this is at most `allowed`.
        allowed : array
            By how much it may be missed.
        largest_term : array
            The size of the largest term.
        """
        coefficients = np.array(list(self.coefficients.values()))
        excess = values @ coefficients + self.constant
        largest_term = np.abs(values * coefficients).max(axis=-1)
        allowed = self.tolerance + (self.relative_tolerance + FLOAT_ERROR) * largest_term
        if not self.equality:
            return excess, allowed, largest_term

        rounding_error = roundings @ np.abs(coefficients) / 2
        return np.abs(excess), allowed + rounding_error, largest_term


def terms_of(side: str, rule: str) -> Iterator[tuple[str | None, float]]:
    """Yield each term on one side of a rule, as its column (None for a constant) and multiplier."""
    position = 0
    while position < len(side):
        term = TERM.match(side, position)
        if term is None or (position > 0 and not term["sign"]):
            raise not_understood(rule)

        size = math.prod(float(term[part] or 1) for part in ("before", "after", "constant"))
        name = None if term["name"] is None else term["name"].strip("`")
        yield name, -size if term["sign"] == "-" else size
        position = term.end()


def not_understood(text: object) -> InputError:
    """Make the error for a rule that cannot be parsed."""
    return InputError(
        f"The rule {text!r} is not understood. Write sums of columns on both sides of ==, <= "
        "or >=, as in: sales + `other income` == total within 1%. A term may have a multiplier."
    )


def rounding_of(values: Array) -> Array:
    """Return the unit that each column of a (row, column) array was rounded to.

    It is 1 for whole numbers, 0.01 for cents, and 0 for a column that was not rounded.
    """
    values = np.nan_to_num(values[:ROUNDING_ROWS])
    units = np.zeros(values.shape[1])
    for decimals in range(MAX_DECIMALS, -1, -1):  # the coarsest that fits is written last
        fits = np.isclose(values, values.round(decimals), rtol=1e-12, atol=0).all(axis=0)
        units[fits] = 10.0**-decimals
    return units


def find_sums(values: Array, names: Sequence[Hashable]) -> list[str]:
    """Find the columns of a (row, column) array that are sums of others, and write them as rules.

    Shorter sums are found first, and one that follows from those already found is left out.
    """
    sample = values[:: 1 + len(values) // SEARCHED_ROWS]
    written_names = np.array([name_in_a_rule(name) for name in names])

    equations: list[Array] = []
    rules = []
    for is_part, total in obeyed_sums(sample):
        equation = is_part.astype(float)
        equation[total] = -1
        if np.linalg.matrix_rank([*equations, equation]) > len(equations):
            equations.append(equation)
            rules.append(f"{' + '.join(written_names[is_part])} == {written_names[total]}")
    return [rule for rule in rules if "``" not in rule]  # such a name cannot be parsed


def name_in_a_rule(name: Hashable) -> str:
    """Write a column's name as a rule needs it: in backticks, unless it is a plain word."""
    return str(name) if re.fullmatch(PLAIN_NAME, str(name)) else f"`{name}`"


def obeyed_sums(values: Array) -> Iterator[tuple[Array, int]]:
    """Yield each sum that most rows obey, as a mask of its parts and the index of its total."""
    n_columns = values.shape[1]
    is_gap = np.isnan(values)
    rounding = rounding_of(values)
    values = np.nan_to_num(values)

    for n_parts in range(2, n_columns):
        if n_parts > 3 and math.comb(n_columns, n_parts) > MAX_SUMS:
            continue
        subsets = list(combinations(range(n_columns), n_parts))
        parts = np.eye(n_columns)[subsets].sum(axis=1)  # (subset, column), with 1 at each part
        sums = values @ parts.T  # (row, subset)
        lacks_part = is_gap @ parts.T > 0
        rounding_error = parts @ rounding / 2

        for total in range(n_columns):
            totals = values[:, [total]]
            can_test = ~lacks_part & ~is_gap[:, [total]] & (totals != 0)
            allowed = rounding_error + rounding[total] / 2 + FLOAT_ERROR * np.abs(totals)
            obeys = can_test & (np.abs(sums - totals) <= allowed)

            n_obeying = obeys.sum(axis=0)
            most_obey = n_obeying > MIN_OBEYING_FRACTION * can_test.sum(axis=0)
            is_candidate = most_obey & (n_obeying >= MIN_OBEYING_ROWS) & (parts[:, total] == 0)
            for subset in np.flatnonzero(is_candidate):
                is_part = parts[subset] > 0
                rows = obeys[:, subset]
                if every_part_tells(values[rows][:, is_part], allowed[rows, subset]):
                    yield is_part, total


def every_part_tells(parts: Array, allowed: Array) -> bool:
    """Tell whether each column of (row, part) values is, in some rows, well above the rounding.

    A column that is always near zero could be added to any sum without breaking it.
    """
    is_telling = np.abs(parts) > 4 * allowed[:, None]
    return bool(is_telling.sum(axis=0).min() >= MIN_TELLING_ROWS)
