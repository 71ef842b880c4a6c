"""The full Bahadur model: every combination of levels has its own probability in each class.

    P(a row's levels are pattern p | class j) = pattern_probabilities[j, p]

Unlike `items.py`, it lets the categorical columns depend on each other within a class. The number
of patterns grows exponentially, so it suits only a few items. A row with a missing cell has the
summed probability of all the patterns that it could be.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.data.limits import check_limit
from bayeslabels.data.table import Table
from bayeslabels.factors.items import Items
from bayeslabels.lazy import pt
from bayeslabels.priors import Priors

MAX_PATTERNS = 4096  # twelve binary items; each pattern is a parameter in every class


def count_patterns(levels: Mapping[Hashable, pd.Index]) -> int:
    """Count the combinations of the items' levels, and refuse too many."""
    count = math.prod(map(len, levels.values()))
    check_limit(count, MAX_PATTERNS, "possible patterns", "Use order='first' or fewer items.")
    return count


class FullTable(Items):
    """One item whose levels are the patterns. `item_probabilities` are its margins.

    Attributes
    ----------
    margins : Items
        The first-order model of the same items, which lays out the margins.
    patterns : (item, pattern) array
        The code of each item's level in each pattern.
    indicators : (pattern, level) array
        One where a pattern has a level, with the levels of all items end to end.
    """

    def __init__(self, levels: Mapping[Hashable, pd.Index], classes: int, priors: Priors) -> None:
        super().__init__({"pattern": pd.RangeIndex(count_patterns(levels))}, classes, priors)
        margins = Items(levels, classes, priors)
        self.margins = margins
        self.patterns = np.indices(tuple(margins.sizes)).reshape(len(levels), -1)

        flat_codes = self.patterns + margins.offsets[:, None]
        self.indicators = (flat_codes[..., None] == np.arange(len(margins.owners))).sum(axis=0)

        names = [" ".join(map(str, pattern)) for pattern in product(*levels.values())]
        self.dims = margins.dims | {"pattern_probabilities": ("class", "pattern")}
        self.coords = margins.coords | {"pattern": names}

    def log_terms(self, values: Any, params: Params) -> Any:
        cells = values[:, :, None]
        compatible = (pt.eq(cells, self.patterns) | pt.isnan(cells)).all(axis=1)
        return pt.log(compatible @ params["pattern_probabilities"].T)

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        drawn = draw_categories(params["pattern_probabilities"][classes], rng)
        return self.patterns.T[drawn]

    def flatten(self, params: Params) -> Any:
        return params["pattern_probabilities"]

    def unflatten(self, flat: Any) -> Params:
        return self.margins.unflatten(flat @ self.indicators) | {"pattern_probabilities": flat}

    def completions(self, table: Table) -> Array | None:
        """Count the patterns that each row could be, or return None if no cell is missing."""
        choices = np.where(table.items() < 0, self.margins.sizes[:, None], 1)
        counts = choices.prod(axis=0)
        return counts if counts.max() > 1 else None

    def flat_codes(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Return each row's pattern as a (1, row) array, with its gaps filled in one way.

        `which` numbers the ways, from zero to the row's `completions`. It is read as a number
        with one digit for each gap, whose base is that item's number of levels.
        """
        codes = table.items(rows)
        sizes = self.margins.sizes
        for item_codes, size in zip(codes, sizes, strict=True):
            missing = item_codes < 0
            item_codes[:] = np.where(missing, which % size, item_codes)
            which = np.where(missing, which // size, which)
        return np.ravel_multi_index(tuple(codes), tuple(sizes))[None]
