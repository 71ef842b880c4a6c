"""What a fit and a posterior share. A fit is treated as a posterior with one draw."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError, check_share, suggestion, warn
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.base import Result, percent, with_interval
from bayeslabels.results.record import LEVEL, Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOT_SUMMARISED = ("true_given_label", "label_given_true", "typical_noise")


class Estimate(Result):
    """One model's parameters, and all that follows from them.

    Attributes
    ----------
    model
        The model that was fitted. With `"auto"` it is the one that was chosen.
    selection : DataFrame or None
        With `"auto"`, the BIC of each size that was tried.
    """

    _misfit_advice = "Transform skewed columns, or try density='student' or covariance='per_class'."
    record: Record

    def __init__(self, model: Any, record: Record, selection: Any, quiet: bool) -> None:
        self.model, self.record, self.selection = model, record, selection
        for caution in () if quiet else (*self._problems(), *self._cautions()):
            warn(caution)

    @abstractmethod
    def _bounds(self, name: str, level: float) -> Array:
        """Compute the two ends of a parameter's interval."""

    @abstractmethod
    def _spread(self, name: str) -> Array:
        """Compute a parameter's standard error or standard deviation."""

    @abstractmethod
    def _method(self) -> str:
        """Name the method."""

    @abstractmethod
    def _again(self, model: Any) -> Any:
        """Do to another model what made this result."""

    @abstractmethod
    def _problems(self) -> list[str]:
        """Say what went wrong in the computation. Each becomes a warning."""

    def _cautions(self) -> list[str]:
        """Say what is amiss with the model on these data. Each becomes a warning."""
        return []

    @property
    def _has_priors(self) -> bool:
        """Whether the priors shaped the estimates."""
        return True

    @property
    def _doubts_labels(self) -> bool:  # type: ignore[override]
        return self.record.mixture.labels.doubted or self.record.mixture.density.conditional

    def _sureness(self) -> float:
        """Give the mean probability of each row's most probable class."""
        return float(self._counts["sureness"] / self._table.total)

    def _count(self) -> dict[str, Any]:
        return super()._count() | {"sureness": self._support() @ self._table.weights}

    def _support(self) -> Array:
        """Give the probability of each row's most probable class."""
        return self._responsibilities.max(axis=1)

    @property
    def params(self) -> xr.Dataset:
        return self.record.dataset(
            {name: np.copy(values) for name, values in self.record.means.items()}
        )

    def interval(self, name: str, level: float = LEVEL) -> xr.DataArray:
        """Give a parameter's interval: equal-tailed for a posterior, normal for a fit."""
        check_share("level", level)
        if name not in self.record.draws:
            raise InputError(
                f"There is no parameter {name!r}. {suggestion(name, self.record.draws)}"
            )
        bounds = self.record.dataset({name: self._bounds(name, level)}, "bound")[name]
        return bounds.assign_coords(bound=["low", "high"])

    def summary(self) -> pd.DataFrame:
        """Tabulate each parameter: its `estimate`, `sd` and the `low` and `high` ends at 90%."""
        dims, coords, parts = self.record.dims, self.record.coords, []
        for name in (name for name in self.record.draws if name not in NOT_SUMMARISED):
            values = (self.record.means[name], self._spread(name), *self._bounds(name, LEVEL))
            names = [name]
            if dims[name]:
                places = pd.MultiIndex.from_product([coords[dim] for dim in dims[name]])
                names = [f"{name}[{', '.join(map(str, place))}]" for place in places]
            part = pd.DataFrame(np.reshape(values, (4, -1)).T, names)
            if name == "item_probabilities":
                part = part[part[0] > 0]  # levels that an item does not have
            parts.append(part)
        return pd.concat(parts).set_axis(["estimate", "sd", "low", "high"], axis=1)

    def _doubt_interval(self) -> Array | None:
        if self.record.count == 1:
            return None
        return 1 - self.record.intervals[np.arange(len(self._table)), ::-1, self._claims()[1]]

    def _title(self) -> str:
        return f"{type(self.model).__name__} by {self._method()}"

    def _with_interval(self, name: str, place: int | tuple[()] = ()) -> str:
        """Write a share, with its interval if there are draws."""
        mean = float(self.record.means[name][place])
        if len(self.record.draws[name]) == 1:
            return percent(mean)
        return with_interval(mean, self._bounds(name, LEVEL).T[place])

    def _findings(self) -> list[str]:
        shares = [
            f"{name} {self._with_interval('proportions', place)}"
            for place, name in enumerate(self._classes[:12])
        ]
        return [f"Class proportions: {', '.join(shares)}."]

    @property
    def _discrepancies(self) -> Discrepancies:
        return self.record.discrepancies

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw the statistics in which the table is least like tables simulated from the model."""
        return check_plots.predictive(self._discrepancies, ax)

    def _checks(self) -> list[Check]:
        return [checks.predictive(self._discrepancies, self._misfit_advice)]

    def _selection_section(self) -> list[Section]:
        if self.selection is None:
            return []
        text = "The model with the lowest BIC was chosen."
        return [Section("Size of the model", text, self.selection.reset_index())]

    def _evidence(self) -> list[Section]:
        text = "Statistics of the table, against the same in 200 tables simulated from the model."
        return [Section("Predictive fit", text, drawings=[self.plot_predictive])]

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        from bayeslabels.results.storage import describe

        if self._table.partitions:  # the file will hold only a subsample, so count all rows now
            self.record.digest.update(self._digest)
        return describe(self)
