"""What a fit and a posterior share. A fit is treated as a posterior with one draw."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, Params
from bayeslabels.engines import terms as rowwise
from bayeslabels.engines.dask.rowwise import PARTITION_DRAWS
from bayeslabels.errors import InputError, check_share, suggestion
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.base import LEVEL, Result, percent, with_interval
from bayeslabels.results.predictive import (
    Discrepancies,
    feature_discrepancies,
    label_discrepancies,
)
from bayeslabels.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bayeslabels.papers.base import Model

NOT_SUMMARISED = ("true_given_label", "label_given_true")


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
    _is_part = False

    def __init__(self, model: Model, draws: Params) -> None:
        self.model = model
        self._draws = {name: np.ascontiguousarray(values) for name, values in draws.items()}
        self.selection: pd.DataFrame | None = None
        self._table, self._mixture = model._table, model._mixture
        self._doubts_labels = self._mixture.labels.doubted or self._mixture.density.conditional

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
    def _again(self, model: Model) -> Any:
        """Do to another model what made this result."""

    @abstractmethod
    def _problems(self) -> list[str]:
        """Say what went wrong in the computation. Each becomes a warning."""

    def _cautions(self) -> list[str]:
        """Say what is amiss with the model on these data. Each becomes a warning."""
        return []

    @cached_property
    def _classes(self) -> pd.Index:
        return self._mixture.class_names

    @cached_property
    def _points(self) -> Array:
        return self._mixture.pack(self._draws)

    @cached_property
    def _kept(self) -> Array:
        """The draws that row results use."""
        return rowwise.thinned(len(self._points), self.model._rows)

    @cached_property
    def _means(self) -> Params:
        return {name: values.mean(axis=0) for name, values in self._draws.items()}

    @cached_property
    def _light(self) -> Self:
        count = len(self._points)
        kept = np.linspace(0, count - 1, min(count, PARTITION_DRAWS)).round().astype(int)
        return self._on(self._table.take(np.arange(1)), kept)

    def _on(self, rows: Table, kept: Array | slice = slice(None)) -> Self:
        vars(rows)["identifier"] = self._table.identifier  # all partitions must agree on it
        twin, draws = object.__new__(type(self)), {n: own[kept] for n, own in self._draws.items()}
        Estimate.__init__(twin, self.model._on(rows), draws)
        twin._is_part = True
        return twin

    def _sureness(self) -> float:
        """Give the mean probability of each row's most probable class."""
        return float(self._counts["sureness"] / self._table.total)

    def _count(self) -> dict[str, Any]:
        return super()._count() | {"sureness": self._support() @ self._table.weights}

    def _support(self) -> Array:
        """Give the probability of each row's most probable class."""
        return self._vectors.max(axis=1)

    def _dataset(self, values: Params, *lead: str) -> xr.Dataset:
        dims = self._mixture.dims()
        variables = {name: ((*lead, *dims[name]), array) for name, array in values.items()}
        return xr.Dataset(variables, self._mixture.coords())

    @property
    def params(self) -> xr.Dataset:
        return self._dataset({name: np.copy(values) for name, values in self._means.items()})

    def interval(self, name: str, level: float = LEVEL) -> xr.DataArray:
        """Give a parameter's interval: equal-tailed for a posterior, normal for a fit."""
        check_share("level", level)
        if name not in self._draws:
            raise InputError(f"There is no parameter {name!r}. {suggestion(name, self._draws)}")
        bounds = self._dataset({name: self._bounds(name, level)}, "bound")[name]
        return bounds.assign_coords(bound=["low", "high"])

    def summary(self) -> pd.DataFrame:
        """Tabulate each parameter: its `estimate`, `sd` and the `low` and `high` ends at 90%."""
        dims, coords, parts = self._mixture.dims(), self._mixture.coords(), []
        for name in (name for name in self._draws if name not in NOT_SUMMARISED):
            values = (self._means[name], self._spread(name), *self._bounds(name, LEVEL))
            names = [name]
            if dims[name]:
                places = pd.MultiIndex.from_product([coords[dim] for dim in dims[name]])
                names = [f"{name}[{', '.join(map(str, place))}]" for place in places]
            part = pd.DataFrame(np.reshape(values, (4, -1)).T, names)
            if name == "item_probabilities":
                part = part[part[0] > 0]  # levels that an item does not have
            parts.append(part)
        return pd.concat(parts).set_axis(["estimate", "sd", "low", "high"], axis=1)

    def _label_table(self) -> Array:
        """Give the (draw, group, class) label table of the kept draws."""
        probabilities = self._mixture.label_probabilities(self._points[self._kept])
        return self._mixture.labels.table(probabilities)

    def _label_vectors(self) -> Array:
        points = self._points[self._kept]
        return rowwise.label_vectors(self._mixture, self.model._rows, points, self._label_table())

    def _label_intervals(self, level: float) -> Array | None:
        """Compute (row, 2, class) intervals of the label vectors, if there are draws."""
        if len(self._points) == 1:
            return None
        points, table = self._points[self._kept], self._label_table()
        return rowwise.label_vectors(self._mixture, self.model._rows, points, table, level)

    @cached_property
    def _intervals(self) -> Array | None:
        return self._label_intervals(LEVEL)

    def _doubt_interval(self) -> Array | None:
        if self._intervals is None:
            return None
        return 1 - self._intervals[np.arange(len(self._table)), ::-1, self._claims()[1]]

    def _predict(self, new: Table, prior: Array | None = None) -> Array:
        table = self._label_table()
        unlabelled = self._mixture.labels.unlabelled(self._draws)[self._kept]
        table[:, len(self._table.classes)] = unlabelled if prior is None else prior
        rows = self._mixture.lay_out(new)
        return rowwise.predictive_vectors(self._mixture, rows, self._points[self._kept], table)

    def _label_chances(self, rows: Table) -> Array:
        """Give the (row, label) probabilities of being given each label."""
        classes = self._predict(rows.without_labels())
        noise = self._means.get("label_given_true", np.eye(len(self._classes)))
        return np.where(rows.trusted[:, None], classes, classes @ noise)

    def _classify(self, rows: Table) -> Array:
        """Give the class that the rule picks for rows, without a look at their labels."""
        return self._predict(rows.without_labels()).argmax(axis=1)

    def _title(self) -> str:
        return f"{type(self.model).__name__} by {self._method()}"

    def _with_interval(self, name: str, place: int | tuple[()] = ()) -> str:
        """Write a share, with its interval if there are draws."""
        mean = float(self._means[name][place])
        if len(self._draws[name]) == 1:
            return percent(mean)
        return with_interval(mean, self._bounds(name, LEVEL).T[place])

    def _findings(self) -> list[str]:
        shares = [
            f"{name} {self._with_interval('proportions', place)}"
            for place, name in enumerate(self._classes[:12])
        ]
        return [f"Class proportions: {', '.join(shares)}."]

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        table = self.model._fitted_table
        if self._mixture.density.conditional:
            return label_discrepancies(table, self._label_chances)
        return feature_discrepancies(self._mixture, table, self._points, self._draws)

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
        model = self.model
        spec = {"model": type(model).__name__, "options": model._options, "priors": model.priors}
        digest = self._digest if self._table.partitions else None
        return spec | {"selection": self.selection, "digest": digest}, {}
