"""Balance rules: linear equalities and inequalities among columns. They are parsed, never run."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.frames import find_column
from bayeslabels.errors import InputError

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
NAME = r"`[^`]+`|[^\W\d][\w.]*"
TERM = re.compile(
    rf"\s*(?P<sign>[-+])?\s*(?:(?:(?P<before>{NUMBER})\s*\*\s*)?(?P<name>{NAME})"
    rf"(?:\s*\*\s*(?P<after>{NUMBER}))?|(?P<constant>{NUMBER}))\s*"
)
RULE = re.compile(
    r"(?P<left>(?:`[^`]*`|[^`<>=])+)(?P<relation>==?|[<>]=?)(?P<right>(?:`[^`]*`|[^`<>=])+?)"
    rf"(?:(?:\bwithin|\+/-|±)\s*(?P<tolerance>{NUMBER})\s*(?P<percent>%)?\s*)?"
)
LONGEST_RULE, SEARCHED_ROWS, MOST_SUMS, OBEYED = 2000, 300, 6000, 0.6


@dataclass(frozen=True)
class Rule:
    """`coefficients` . values + `constant` is 0, or for an inequality at most 0.

    It may be off by `tolerance`, and by `share` of its largest term.
    """

    text: str
    coefficients: dict[Hashable, float]
    constant: float = 0.0
    equality: bool = True
    tolerance: float = 0.0
    share: float = 0.0

    @classmethod
    def parse(cls, text: object, frame: pd.DataFrame) -> Rule:
        """Read a rule about a frame's columns."""
        unclear = InputError(
            f"The rule {text!r} is not understood. Write sums of columns on both sides of ==, <= "
            "or >=, as in: sales + `other income` == total within 1%. A term may have a multiplier."
        )
        usable = isinstance(text, str) and len(text) <= LONGEST_RULE
        if not usable or not (match := RULE.fullmatch(str(text).strip())):
            raise unclear
        turn, terms = -1 if ">" in match["relation"] else 1, defaultdict[Hashable, float](float)
        for side, sign in ((match["left"], turn), (match["right"], -turn)):
            place = 0
            while place < len(side):
                if not (term := TERM.match(side, place)) or (place and not term["sign"]):
                    raise unclear
                size = math.prod(float(term[part] or 1) for part in ("before", "after", "constant"))
                name = term["name"] and find_column(
                    frame, term["name"].strip("`"), "part of a rule"
                )
                terms[name] += sign * size * (-1 if term["sign"] == "-" else 1)
                place = term.end()
        constant, room = terms.pop(None, 0.0), float(match["tolerance"] or 0)
        if not any(terms.values()) or not math.isfinite(sum(terms.values()) + constant + room):
            raise unclear
        rooms = (0.0, room / 100) if match["percent"] else (room, 0.0)
        return cls(str(text), dict(terms), constant, match["relation"][0] == "=", *rooms)

    def slack(self, values: Array, roundings: Array) -> tuple[Array, Array, Array]:
        """Give the excess, what is allowed and the largest term, for (..., own column) values."""
        weights = np.array(list(self.coefficients.values()))
        excess, size = values @ weights + self.constant, np.abs(values * weights).max(axis=-1)
        allowed = self.tolerance + (self.share + 1e-9) * size
        allowed = allowed + roundings @ np.abs(weights) / 2 * self.equality
        return np.abs(excess) if self.equality else excess, allowed, size


def rounding_of(values: Array) -> Array:
    """Give the last digit's worth in each of some (row, column) values: 1 for whole numbers."""
    values, worth = np.nan_to_num(values[: 10 * SEARCHED_ROWS]), np.zeros(values.shape[1])
    for digits in range(4, -1, -1):
        worth[np.isclose(values, values.round(digits), 1e-12, 0).all(axis=0)] = 10.0**-digits
    return worth


def find_sums(values: Array, names: Sequence[Hashable]) -> list[str]:
    """Find the sums that most of some (row, column) values obey, none following from the others."""
    values = values[:: 1 + len(values) // SEARCHED_ROWS]
    gaps, rounding, count = np.isnan(values), rounding_of(values), len(names)
    values, found, texts = np.nan_to_num(values), list[Array](), []
    plain = [str(n) if re.fullmatch(r"[^\W\d][\w.]*", str(n)) else f"`{n}`" for n in names]
    for size in range(2, count):
        if size > 3 and math.comb(count, size) > MOST_SUMS:
            continue
        parts = np.eye(count)[list(combinations(range(count), size))].sum(axis=1)
        sums, lacking, rooms = values @ parts.T, gaps @ parts.T > 0, parts @ rounding / 2
        for total in range(count):
            whole = ~lacking & ~gaps[:, [total]] & (values[:, [total]] != 0)
            room = rooms + rounding[total] / 2 + 1e-9 * np.abs(values[:, [total]])
            obeys = whole & (np.abs(sums - values[:, [total]]) <= room)
            usual = obeys.sum(axis=0) > np.maximum(9, OBEYED * whole.sum(axis=0))
            for k in np.flatnonzero(usual & (parts[:, total] == 0)):
                used, rule = parts[k] > 0, parts[k] - np.eye(count)[total]
                telling = np.abs(values[obeys[:, k]][:, used]) > 4 * room[obeys[:, k], k, None]
                if telling.sum(axis=0).min() >= 3 and np.linalg.matrix_rank([*found, rule]) > len(
                    found
                ):
                    found.append(rule)
                    texts.append(f"{' + '.join(np.array(plain)[used])} == {plain[total]}")
    return [text for text in texts if "``" not in text]
