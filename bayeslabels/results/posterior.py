"""Draws from a posterior."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.analysis.diagnostics import Diagnostics, diagnose
from bayeslabels.arrays import Array, Params, central_interval
from bayeslabels.errors import check_share
from bayeslabels.results.base import LEVEL
from bayeslabels.results.estimate import Estimate

if TYPE_CHECKING:
    from bayeslabels.papers.base import Model


class Posterior(Estimate):
    """Draws from the posterior, and what follows from them.

    Attributes
    ----------
    method : {"nuts", "laplace"}
    """

    def __init__(
        self, model: Model, draws: Params, *, statistics: dict[str, Array], chains: int
    ) -> None:
        super().__init__(model, draws)
        self._statistics, self._chains = statistics, chains
        self.method = "laplace" if "log_ratio" in statistics else "nuts"

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws as ArviZ reads them, under the names that `params` has."""
        by_chain = {
            name: values.reshape(self._chains, -1, *values.shape[1:])
            for name, values in self._draws.items()
        }
        posterior = self._dataset(by_chain, "chain", "draw")
        places = {dim: np.arange(posterior.sizes[dim]) for dim in ("chain", "draw")}
        groups = {"posterior": posterior.assign_coords(places)}
        if self.method == "nuts":
            statistics = {name: (tuple(places), v) for name, v in self._statistics.items()}
            groups["sample_stats"] = xr.Dataset(statistics, places)
        for group in groups.values():
            group.attrs["sample_dims"] = list(places)
        return xr.DataTree.from_dict(groups)

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """R-hat, effective sample size, divergences and energy, with `ok` and `problems`."""
        return diagnose(self._draws, self._statistics)

    def probability_interval(self, level: float = LEVEL) -> pd.DataFrame:
        """Give the interval of each entry of `probabilities`, under `"low"` and `"high"`."""
        check_share("level", level)
        ends = self._intervals if level == LEVEL else self._label_intervals(level)
        columns = pd.MultiIndex.from_product([["low", "high"], self._classes])
        return pd.DataFrame(
            np.array(ends).reshape(len(self._table), -1), self._table.index, columns
        )

    def _again(self, model: Model) -> Posterior:
        draws = len(self._points) // self._chains
        return model.sample(draws, self._chains, method=self.method, progress=False)

    def _spread(self, name: str) -> Array:
        return self._draws[name].std(axis=0, ddof=1)

    def _bounds(self, name: str, level: float) -> Array:
        return central_interval(self._draws[name], level)

    def _method(self) -> str:
        return "NUTS" if self.method == "nuts" else "Laplace approximation"

    def _cautions(self) -> list[str]:
        return [*self.diagnostics.problems.values(), *super()._cautions()]
