"""The log-scale picture of unit errors, after the figures of Di Zio, Guarnera & Rocci.

On log scales a wrong unit is a shift, so each error pattern shows as a displaced copy of the cloud
of error-free rows. The fitted density is drawn over each copy.
"""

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

CONTOUR_COVERAGE = (0.99, 0.9, 0.5)  # the fraction of a pattern's rows that each contour holds
LOG_MARGIN = 0.5  # around the rows, so that the outer contour is not cut off
GRID_POINTS = 500  # shared between the axes: enough for a smooth curve around a narrow cloud
HISTOGRAM_BINS = 120  # many, since most of the axis is the gap between the patterns


def patterns(
    table: Table,
    factors: UnitFactors,
    states: Array,
    params: Params | None,
    wanted: tuple[Any, Any],
    ax: Axes | None,
) -> Axes:
    """Scatter two columns by error pattern, or draw a histogram if the table has only one.

    Parameters
    ----------
    table : Table
        Its values are logs.
    factors : UnitFactors
    states : (row, column) array
        Each row's pattern.
    params : dict or None
        One value of each parameter, whose density is drawn at each pattern. With None, only the
        rows are drawn.
    wanted : pair of column names
        Either may be None, for a column with the most errors.
    ax : Axes or None
    """
    columns = choose_columns(table, states, wanted)
    ax = prepare(ax, *(plain(table.features[column]) for column in columns))

    logs = table.values()[columns].T
    is_complete = ~np.isnan(logs).any(axis=1)
    logs = logs[is_complete]
    if not len(logs):
        return ax

    # Patterns that differ only in columns that are not drawn count as one.
    is_drawn = np.isin(np.arange(states.shape[1]), columns)
    states = np.where(is_drawn, states, 0)[is_complete]
    distinct_patterns, pattern_of_row = np.unique(states, axis=0, return_inverse=True)

    low = logs.min(axis=0) - LOG_MARGIN
    high = logs.max(axis=0) + LOG_MARGIN
    grid = np.stack(np.meshgrid(*np.linspace(low, high, GRID_POINTS // len(columns)).T), axis=-1)
    levels = None
    if params is not None:
        levels = contour_levels(params, columns, logs - factors.shifts(states)[:, columns])

    for index, pattern in enumerate(distinct_patterns):
        pattern_logs = logs[pattern_of_row == index]
        name = f"{plain(factors.describe(pattern), 48)} ({len(pattern_logs):,})"
        style = look(index) | {"label": name}
        density = None
        if params is not None:
            density = clean_density(params, columns, grid - factors.shifts(pattern)[columns])

        if len(columns) == 1:
            draw_histogram(ax, pattern_logs, grid, density, style)
        else:
            draw_scatter(ax, pattern_logs, grid, density, levels, style)

    ax.set_xscale("log")
    return legend(ax)


def choose_columns(table: Table, states: Array, wanted: tuple[Any, Any]) -> list[int]:
    """Return the indices of the `wanted` columns, made up to two by those with the most errors."""
    features = table.features
    names = [name for name in wanted if name is not None]
    for name in names:
        if name not in features:
            raise InputError(f"There is no feature {name!r} to plot. {suggestion(name, features)}")
    chosen = [features.index(name) for name in names]

    error_counts = (states > 0).sum(axis=0)
    by_errors = np.argsort(-error_counts, kind="stable")
    others = [int(column) for column in by_errors if column not in chosen]
    return chosen + sorted(others[: 2 - len(chosen)])


def draw_histogram(
    ax: Axes, logs: Array, grid: Array, density: Array | None, style: dict[str, Any]
) -> None:
    """Draw one pattern's rows in a single column, under its `density` on the grid, if given."""
    edges, bin_width = np.linspace(grid[0, 0], grid[-1, 0], HISTOGRAM_BINS + 1, retstep=True)
    counts, _ = np.histogram(logs, edges)
    ax.stairs(counts, np.exp(edges), fill=True, color=style["color"], label=style["label"])

    if density is not None:
        ax.plot(np.exp(grid), density * counts.sum() * bin_width, color=INK, linewidth=0.8)
    ax.set_ylabel("rows")


def draw_scatter(
    ax: Axes,
    logs: Array,
    grid: Array,
    density: Array | None,
    levels: Array | None,
    style: dict[str, Any],
) -> None:
    """Draw one pattern's rows in two columns, with contours of its `density`, if given."""
    points = np.exp(sample_of(logs))
    ax.scatter(points[:, 0], points[:, 1], s=12, alpha=0.7, linewidths=0, **style)

    if density is not None:
        x, y = np.moveaxis(np.exp(grid), -1, 0)
        ax.contour(x, y, density, levels, colors=GREY, linewidths=0.7)
    ax.set_yscale("log")


def contour_levels(params: Params, columns: list[int], corrected_logs: Array) -> Array:
    """Return the densities whose contours hold the fractions `CONTOUR_COVERAGE` of the rows."""
    densities = clean_density(params, columns, corrected_logs)
    return np.unique(np.quantile(densities, 1 - np.array(CONTOUR_COVERAGE)))


def clean_density(params: Params, columns: list[int], logs: Array) -> Array:
    """Evaluate the marginal density of some columns in error-free rows, at (..., column) logs."""
    from scipy import stats

    means = params["means"]
    covariances = np.broadcast_to(params["covariance"], (*means.shape, means.shape[1]))
    density = np.zeros(logs.shape[:-1])

    for component, covariance in enumerate(covariances):
        mean = means[component, columns]
        if "slant" in params:
            slant = params["slant"][component]
            df = float(params["tail_df"])
            marginal = skew_t_marginal(logs, mean, covariance, slant, df, columns)
        else:
            normal = stats.multivariate_normal(mean, covariance[np.ix_(columns, columns)])
            marginal = normal.pdf(logs).reshape(density.shape)
        density += params["component_weights"][component] * marginal
    return density


def skew_t_marginal(
    logs: Array, location: Array, scale: Array, slant: Array, df: float, columns: list[int]
) -> Array:
    """Evaluate the marginal density of some columns of a skew-t, which is a skew-t too.

    `logs` and `location` are of those columns, and `scale` and `slant` of all. The parameters are
    those of `SkewT.log_terms`.
    """
    from scipy import stats

    marginal_scale = scale[np.ix_(columns, columns)]
    direction = slant / np.sqrt(np.diag(scale))

    # The density is skewed along `direction`. The variance along it that these columns do not
    # explain weakens the skew of their marginal.
    cross_covariance = (scale @ direction)[columns]
    explained = cross_covariance @ np.linalg.solve(marginal_scale, cross_covariance)
    unexplained = direction @ scale @ direction - explained

    deviations = logs - location
    solved = deviations @ np.linalg.inv(marginal_scale)
    squared_distances = (solved * deviations).sum(axis=-1)
    skewing_df = df + len(columns)
    rescaling = np.sqrt(skewing_df / (1 + unexplained) / (df + squared_distances))
    skewing = solved @ cross_covariance * rescaling

    symmetric = stats.multivariate_t(location, marginal_scale, df).pdf(logs).reshape(skewing.shape)
    return 2 * symmetric * stats.t.cdf(skewing, skewing_df)
