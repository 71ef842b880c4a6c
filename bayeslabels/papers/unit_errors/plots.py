"""The log-scale picture of unit errors, after the figures of Di Zio, Guarnera & Rocci."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, suggestion
from bayeslabels.factors.unit_factors import UnitFactors
from bayeslabels.report.style import GREY, INK, legend, look, plain, prepare, sample_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COVERED = (0.99, 0.9, 0.5)
"""The contours hold these shares of a pattern's rows."""


def clean_density(params: Params, columns: list[int], logs: Array) -> Array:
    """Evaluate the error-free density of some columns at (..., column) logs."""
    from scipy import stats

    means, density = params["means"], 0.0
    covariances = np.broadcast_to(params["covariance"], (*means.shape, means.shape[1]))
    for m, (mean, whole) in enumerate(zip(means[:, columns], covariances, strict=True)):
        scale = whole[np.ix_(columns, columns)]
        if "slant" in params:  # as `SkewT.log_terms` has it
            df, tilt = float(params["tail_df"]), params["slant"][m] / np.sqrt(np.diag(whole))
            pull, white = (whole @ tilt)[columns], (logs - mean) @ np.linalg.inv(scale)
            unseen = tilt @ whole @ tilt - pull @ np.linalg.solve(scale, pull)
            size, distances = df + len(columns), (white * (logs - mean)).sum(axis=-1)
            lean = white @ pull * np.sqrt(size / (1 + unseen) / (df + distances))
            height = 2 * stats.multivariate_t(mean, scale, df).pdf(logs).reshape(lean.shape)
            height *= stats.t.cdf(lean, size)
        else:
            height = stats.multivariate_normal(mean, scale).pdf(logs).reshape(logs.shape[:-1])
        density += params["component_weights"][m] * height
    return np.asarray(density)


def choose_columns(table: Table, states: Array, wanted: tuple[Any, Any]) -> list[int]:
    """Give the places of the named columns, filled up with those that have most errors."""
    names = table.features
    for name in wanted:
        if name is not None and name not in names:
            raise InputError(f"There is no feature {name!r} to plot. {suggestion(name, names)}")
    named = [names.index(name) for name in wanted if name is not None]
    busiest = [
        int(k) for k in np.argsort(-(states > 0).sum(axis=0), kind="stable") if k not in named
    ]
    return named + sorted(busiest[: 2 - len(named)])


def patterns(
    table: Table,
    factors: UnitFactors,
    states: Array,
    params: Params,
    wanted: tuple[Any, Any],
    ax: Axes | None,
) -> Axes:
    """Draw each row by its (row, column) states, with the fitted density at each pattern."""
    columns = choose_columns(table, states, wanted)
    logs = table.values()[columns].T
    seen = ~np.isnan(logs).any(axis=1)
    logs, states = logs[seen], (states * np.isin(np.arange(states.shape[1]), columns))[seen]
    ax = prepare(ax, *(plain(table.features[column]) for column in columns))
    if not len(logs):
        return ax
    low, high = logs.min(axis=0) - 0.5, logs.max(axis=0) + 0.5
    grid = np.stack(np.meshgrid(*np.linspace(low, high, 500 // len(columns)).T), axis=-1)
    kinds, kind = np.unique(states, axis=0, return_inverse=True)
    cleaned = logs - factors.shifts(states)[:, columns]
    levels = np.unique(np.quantile(clean_density(params, columns, cleaned), 1 - np.array(COVERED)))
    for number, pattern in enumerate(kinds):
        points = np.exp(logs[sample_of(np.flatnonzero(kind == number))])
        style: dict[str, Any] = look(number) | {
            "label": f"{plain(factors.describe(pattern), 48)} ({(kind == number).sum():,})"
        }
        density = clean_density(params, columns, grid - factors.shifts(pattern)[columns])
        if len(columns) == 1:
            edges, step = np.linspace(low[0], high[0], 121, retstep=True)
            counts = np.histogram(logs[kind == number], edges)[0]
            ax.stairs(counts, np.exp(edges), fill=True, color=style["color"], label=style["label"])
            ax.plot(np.exp(grid), density * counts.sum() * step, color=INK, linewidth=0.8)
            ax.set_ylabel("rows")
        else:
            ax.scatter(points[:, 0], points[:, 1], s=12, alpha=0.7, linewidths=0, **style)
            ax.contour(*np.exp(grid.T).swapaxes(1, 2), density, levels, colors=GREY, linewidths=0.7)
            ax.set_yscale("log")
    ax.set_xscale("log")
    return legend(ax)
