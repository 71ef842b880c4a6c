"""The full Bahadur model: every combination of levels has its own probability in each class."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, draw_categories
from bayeslabels.factors.items import Items
from bayeslabels.tables.limits import check_limit
from bayeslabels.tables.table import Table

MOST_PATTERNS = 4096
DIMS = ("class", "pattern")


class FullTable(Items):
    """One item whose levels are the patterns. `item_probabilities` are its margins."""

    def __init__(
        self, levels: Mapping[Hashable, pd.Index], classes: int, concentration: float
    ) -> None:
        count = self.check_size(levels)
        super().__init__({"pattern": pd.RangeIndex(count)}, classes, concentration)
        self.margins = Items(levels, classes, concentration)
        self.patterns = np.indices(tuple(self.margins.sizes)).reshape(len(levels), -1)
        self.indicators = np.zeros((count, len(levels), len(self.margins.level_names)))
        for item, codes in enumerate(self.patterns + self.margins.offsets[:, None]):
            self.indicators[np.arange(count), item, self.margins.places[codes]] = 1

    @staticmethod
    def check_size(levels: Mapping[Hashable, pd.Index]) -> int:
        """Count the patterns, unless they are too many."""
        count = math.prod(len(own) for own in levels.values())
        check_limit(count, MOST_PATTERNS, "possible patterns", "Use order='first' or fewer items.")
        return count

    def completions(self, table: Table) -> Array | None:
        """Count the patterns that each row could be, if any row has a missing cell."""
        counts = np.where(table.items() < 0, self.margins.sizes[:, None], 1).prod(axis=0)
        return counts if counts.max() > 1 else None

    def cells(self, table: Table, rows: Array | slice, which: Array | int = 0) -> Array:
        """Give each row's pattern, with its gaps filled in the `which`-th way."""
        codes, sizes = table.items(rows), self.margins.sizes
        for own, size in zip(codes, sizes, strict=True):
            gap = own < 0
            own[:] = np.where(gap, which % size, own)
            which = np.where(gap, which // size, which)
        return np.ravel_multi_index(tuple(codes), tuple(sizes))[None]

    def unpack(self, probabilities: Array) -> Params:
        table = probabilities.reshape(len(probabilities), self.classes, -1)
        margins = np.tensordot(table, self.indicators, axes=1)
        return {"item_probabilities": margins, "pattern_probabilities": table}

    def pack(self, params: Params) -> Array:
        return params["pattern_probabilities"].reshape(-1, self.size)

    def dims(self) -> dict[str, tuple[str, ...]]:
        return self.margins.dims() | {"pattern_probabilities": DIMS}

    def coords(self) -> dict[str, Any]:
        names = [" ".join(map(str, own)) for own in product(*self.margins.levels.values())]
        return self.margins.coords() | {"pattern": names}

    def to_pymc(self, least: float) -> dict[str, Any]:
        import pymc as pm

        table = pm.Deterministic("pattern_probabilities", self.add_levels(least), dims=DIMS)
        return {"pattern_probabilities": table}

    def log_density(self, codes: Any, seen: Array, params: dict[str, Any]) -> Any:
        import pytensor.tensor as pt

        fits = 1.0
        for item, levels in enumerate(self.patterns):
            fits = fits * (pt.eq(codes[:, item, None], levels) | ~seen[:, item, None])
        return pt.log(fits @ params["pattern_probabilities"].T)

    def simulate(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        return self.patterns.T[draw_categories(params["pattern_probabilities"][classes], rng)]
