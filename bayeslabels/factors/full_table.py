"""The full Bahadur model: every combination of levels has its own probability in each class."""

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

MOST_PATTERNS = 4096


def count_patterns(levels: Mapping[Hashable, pd.Index]) -> int:
    """Count the combinations of levels, unless they are too many."""
    count = math.prod(map(len, levels.values()))
    check_limit(count, MOST_PATTERNS, "possible patterns", "Use order='first' or fewer items.")
    return count


class FullTable(Items):
    """One item whose levels are the patterns. `item_probabilities` are its margins."""

    def __init__(self, levels: Mapping[Hashable, pd.Index], classes: int, priors: Priors) -> None:
        super().__init__({"pattern": pd.RangeIndex(count_patterns(levels))}, classes, priors)
        margins = self.margins = Items(levels, classes, priors)
        self.patterns = np.indices(tuple(margins.sizes)).reshape(len(levels), -1)
        flat_codes = self.patterns + margins.offsets[:, None]
        self.indicators = (flat_codes[..., None] == np.arange(len(margins.owners))).sum(axis=0)
        names = [" ".join(map(str, pattern)) for pattern in product(*levels.values())]
        self.dims = margins.dims | {"pattern_probabilities": ("class", "pattern")}
        self.coords = margins.coords | {"pattern": names}

    def log_terms(self, values: Any, params: Params) -> Any:
        cells = values[:, :, None]
        fits = (pt.eq(cells, self.patterns) | pt.isnan(cells)).all(axis=1)
        return pt.log(fits @ params["pattern_probabilities"].T)

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        return self.patterns.T[draw_categories(params["pattern_probabilities"][classes], rng)]

    def flatten(self, params: Params) -> Any:
        return params["pattern_probabilities"]

    def unflatten(self, flat: Any) -> Params:
        return self.margins.unflatten(flat @ self.indicators) | {"pattern_probabilities": flat}

    def completions(self, table: Table) -> Array | None:
        """Count the patterns that each row could be, if any row has a missing cell."""
        counts = np.where(table.items() < 0, self.margins.sizes[:, None], 1).prod(axis=0)
        return counts if counts.max() > 1 else None

    def flat_codes(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Give each row's pattern, with its gaps filled in the `which`-th way."""
        codes, sizes = table.items(rows), self.margins.sizes
        for item, size in zip(codes, sizes, strict=True):
            gap = item < 0
            item[:] = np.where(gap, which % size, item)
            which = np.where(gap, which // size, which)
        return np.ravel_multi_index(tuple(codes), tuple(sizes))[None]
