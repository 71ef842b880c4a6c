"""Errors that depend on who or what gave the label: the model behind `noise_by=`.

    odds of an error in a row = typical odds x exp(group_effects[its groups] + noise_slopes . x)
    group_effects ~ group_spread x Student t(4),  group_spread ~ InverseGamma(3, 2)

A *grouping* is a categorical column of `noise_by`, and a *group* is one of its levels. The heavy
tails let one group stand out while the others are drawn together. Error rates are reported for
*strata*: the groups, then the fifths of each numeric column. The audit uses the same priors, design
and strata.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.special import expit, logit, stdtrit

from bayeslabels.arrays import Array, Params, count_draws
from bayeslabels.data.covariates import strata
from bayeslabels.data.limits import check_numbers
from bayeslabels.data.moments import Scaling
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Extended, model_dims, over_rows
from bayeslabels.factors.noise import LabelGivenTrue
from bayeslabels.lazy import pm, pt

TAIL_DF = 4.0  # of the effects' Student prior: heavy enough for one group to stand out
SPREAD = (3.0, 2.0)  # InverseGamma, of the effects' scale: its mean is one, and it avoids zero
SLOPE_SD = 1.5  # in log odds for each standard deviation of a numeric column, which is weak
INFORMATION_PER_LABEL = 0.04  # on the log odds of an error, at a rate of about 5%
MAX_LOG_ODDS = 300  # keeps the odds, and products with them, finite
MIN_START_ERROR = 0.01  # at a rate of zero the effects would have no gradient
TYPICAL = "typical_"  # the prefix of the variables of the matrix at no effect

# A small group's effect is sampled in units of the spread, and a large one's as it is. At this
# size it is halfway. That spares the sampler a funnel, and changes no posterior.
HALF_CENTRED = 100


def noise_design(side: Table, scaling: Scaling) -> tuple[Array, Array]:
    """Turn the columns of `noise_by` into the terms that act on the log odds of an error.

    Returns
    -------
    indicators : (group, row) boolean array
        Which rows are in each group, with the groupings end to end.
    numbers : (column, row) array
        The numeric columns, standardised by `scaling`, with zero in the gaps.
    """
    n_levels = [len(levels) for levels in side.levels.values()]
    check_numbers(len(side) * sum(n_levels), "rows times groups", "Use fewer groups.")

    blocks = [np.zeros((0, len(side)), bool)]
    for codes, count in zip(side.items(), n_levels, strict=True):
        blocks.append(codes == np.arange(count)[:, None])
    return np.concatenate(blocks), np.nan_to_num(scaling.apply(side.values()))


def stratum_members(
    side: Table, rows: Array | slice = slice(None)
) -> tuple[list[tuple[Hashable, Any]], Array]:
    """Divide the rows into strata by the columns of `noise_by`.

    Returns
    -------
    names : list of (column, level)
    members : (row, stratum) boolean array
        Which strata each of `rows` is in. The strata themselves are those of all rows.
    """
    codes_by_column, levels_by_column = strata(side)
    names: list[tuple[Hashable, Any]] = []
    blocks = []
    for codes, (column, levels) in zip(codes_by_column, levels_by_column.items(), strict=True):
        names += [(column, level) for level in levels]
        blocks.append(codes[rows] == np.arange(len(levels))[:, None])
    return names, np.concatenate(blocks).T


def error_terms(weights: Any, groups: Any, log_odds: Any, count: int) -> Any:
    """Return the (row, class) change in log P(given label | class) when the errors' odds change.

    Parameters
    ----------
    weights : (label group, class) tensor
        Its first `count` rows are P(given label | class) before the change.
    groups : (row,) tensor
        Each row's label group. A row whose label is absent or trusted does not change.
    log_odds : (row,) tensor
        What is added to the log odds of each error.
    count : int
        The number of classes.
    """
    error_rates = (weights[:count] * (1 - np.eye(count))).sum(axis=0)
    is_error = pt.neq(groups[:, None], np.arange(count))
    log_normaliser = pt.log1p(error_rates * pt.expm1(log_odds[:, None]))
    is_doubted = (groups < count)[:, None]
    return is_doubted * (log_odds[:, None] * is_error - log_normaliser)


class NoiseBy(Extended):
    """Wrong labels whose odds vary from row to row.

    `typical_noise` is the matrix at no effect. The usual parameters are means over the rows.

    Attributes
    ----------
    owners : (group,) array
        The grouping that each group belongs to.
    designs : (design, term) array
        The distinct rows of the design, over which the means are taken.
    counts : (design,) array
        The number of labels with each design that could be wrong.
    strata : list of (column, level)
        The groups, then the fifths of each numeric column. Each has a `stratum_error_rate`.
    members : (design, stratum) boolean array
    sizes : (stratum,) array
        The number of labels in each stratum that could be wrong.
    powers : (group,) array
        Each effect is sampled in units of the spread to this power. See `HALF_CENTRED`.
    integrates_effects : bool
        False only for a result from before format 4, whose fit is the joint mode.
    """

    inner: LabelGivenTrue
    integrates_effects = True

    def __init__(self, inner: LabelGivenTrue, table: Table) -> None:
        super().__init__(inner)
        side = table.side_tables["noise_by"]
        self.by_row = "label"
        self.exchangeable = False
        self.redundant = 2 * len(side.codes)
        self.scaling = Scaling.of(side)

        n_levels = [len(levels) for levels in side.levels.values()]
        self.owners = np.repeat(np.arange(len(n_levels)), n_levels)
        n_groups = len(self.owners)

        self.designs, first_rows, design_of_row = np.unique(
            self.row_data(table)["noise_by"], return_index=True, return_inverse=True, axis=0
        )
        is_doubted = table.groups < self.classes
        self.counts = np.bincount(design_of_row, table.weights * is_doubted)
        self.strata, self.members = stratum_members(side, first_rows)
        self.sizes = self.counts @ self.members
        self.powers = HALF_CENTRED / (HALF_CENTRED + self.sizes[:n_groups])

        stratum_names = [f"{column}={level}" for column, level in self.strata]
        self.coords["stratum"] = stratum_names
        self.coords["group"] = stratum_names[:n_groups]
        self.coords["grouping"] = list(side.codes)
        self.coords["noise_term"] = list(side.numbers)

        self.dims["stratum_error_rate"] = ("stratum",)
        self.dims["typical_noise"] = ("class", "label")
        if side.codes:
            self.dims["group_effects"] = ("group",)
            self.dims["group_spread"] = ("grouping",)
        if side.numbers:
            self.dims["noise_slopes"] = ("noise_term",)

    def row_data(self, table: Table) -> Params:
        indicators, numbers = noise_design(table.side_tables["noise_by"], self.scaling)
        return {"noise_by": np.concatenate([indicators, numbers]).T}

    def add_priors(self) -> Params:
        dims = model_dims(self.dims["typical_noise"])
        matrix = self.inner.matrix.add_priors(dims, TYPICAL)
        params = {"typical_noise": pm.Deterministic("typical_noise", matrix, dims=dims)}

        if "group_effects" in self.dims:
            params["group_spread"] = pm.InverseGamma("group_spread", *SPREAD, dims="grouping")
            spread = params["group_spread"][self.owners]
            unit = self.units(params)
            scaled = pm.StudentT("scaled_group_effects", TAIL_DF, sigma=spread / unit, dims="group")
            params["group_effects"] = unit * scaled

        if "noise_slopes" in self.dims:
            standard = pm.Normal("standard_noise_slopes", 0, SLOPE_SD, dims="noise_term")
            params["noise_slopes"] = standard / self.scaling.scale
        return params | self.inner.add_proportions()

    def units(self, params: Params) -> Any:
        """Return the units in which the groups' effects are sampled."""
        return params["group_spread"][..., self.owners] ** self.powers

    @property
    def integrated(self) -> tuple[str, ...]:
        return ("scaled_group_effects", "group_spread") if self.integrates_effects else ()

    def integration_term(self, model: Any) -> Any:
        """Apply Laplace's method to each effect, so that the mode's spread is not drawn to zero."""
        if "group_effects" not in self.dims or not self.integrates_effects:
            return None
        spread = model["group_spread"][self.owners]
        unit = spread**self.powers

        prior_information = (TAIL_DF + 1) / (TAIL_DF + 3) / spread**2
        label_information = INFORMATION_PER_LABEL * self.sizes[: len(self.owners)]
        return -pt.log((prior_information + label_information) * unit**2).sum() / 2

    def interval(self, name: str, params: Params, error: Array, level: float) -> Array | None:
        """Give a group's interval in log odds, where it keeps the heavy tails of its prior.

        The upper tail grows lighter with each error that the group has.
        """
        if not self.integrates_effects or name not in ("stratum_error_rate", "group_effects"):
            return None
        rates = params["stratum_error_rate"]
        n_errors = (rates * self.sizes)[: len(error)]

        quantile = (1 + level) / 2
        below = stdtrit(TAIL_DF, quantile) * error
        above = stdtrit(TAIL_DF + n_errors, quantile) * error
        margins = np.stack([-below, above])

        if name == "group_effects":
            return params[name] + margins
        with np.errstate(all="ignore"):
            return expit(logit(rates) + margins / (rates * (1 - rates)))

    def log_odds(self, design: Any, params: Params) -> Any:
        """Return the (..., row) effects on the log odds of an error, for a (row, term) design."""
        n_groups = len(self.owners)
        total = 0.0
        if n_groups:
            total += params["group_effects"] @ design[:, :n_groups].T
        if "noise_slopes" in self.dims:
            standard_slopes = params["noise_slopes"] * self.scaling.scale
            total += standard_slopes @ design[:, n_groups:].T
        return total

    def weights(self, params: Params) -> Any:
        return self.inner.weights(params | {"label_given_true": params["typical_noise"]})

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        log_odds = self.log_odds(params["noise_by"], params)
        return error_terms(params["typical_noise"].T, groups, log_odds, self.classes)

    def derived(self, params: Params) -> Params:
        """Return the usual parameters of the mean noise matrix, and each stratum's error rate."""
        identity = np.eye(self.classes)
        table_weights = self.counts / self.counts.sum()
        stratum_weights = self.members * (self.counts + 1e-9)[:, None]
        stratum_weights = stratum_weights / stratum_weights.sum(axis=0)

        def average(batch: Params, xp: Any) -> Params:
            errors = batch["typical_noise"] * (1 - identity)
            error_rates = errors.sum(axis=-1)[..., None]
            log_odds = self.log_odds(self.designs, batch).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)
            odds = xp.exp(log_odds)[..., None, :]
            ratios = odds / (1 - error_rates + error_rates * odds)  # (..., class, design)

            mean_errors = errors * (ratios @ table_weights)[..., None]
            matrix = mean_errors + identity * (1 - mean_errors.sum(axis=-1, keepdims=True))
            return {"matrix": matrix, "rates": (error_rates * ratios) @ stratum_weights}

        names = params.keys() & {"typical_noise", "group_effects", "noise_slopes"}
        needed = {name: params[name] for name in names}
        means = over_rows(average, needed, self.classes * len(self.designs))

        usual = self.inner.derived(params | {"label_given_true": means["matrix"]})
        rates = (usual["proportions"][..., None] * means["rates"]).sum(axis=-2)
        return usual | {"stratum_error_rate": rates}

    def label_and_class(self, params: Params) -> Any:
        """Return the joint (..., label, class) probabilities."""
        return self.inner.label_and_class(params)

    def free_values(self, params: Params) -> Params:
        free = self.inner.matrix.free_values(params["typical_noise"], TYPICAL)
        if "group_effects" in self.dims:
            free["scaled_group_effects"] = params["group_effects"] / self.units(params)
        if "noise_slopes" in self.dims:
            free["standard_noise_slopes"] = params["noise_slopes"] * self.scaling.scale
        return free

    def from_plain(self, params: Params) -> Params:
        """Start with no effects, from the matrix of the model without them."""
        n_starts = count_draws(params)
        starts = {}
        if "group_effects" in self.dims:
            starts["group_effects"] = np.zeros((n_starts, len(self.coords["group"])))
            starts["group_spread"] = np.ones((n_starts, len(self.coords["grouping"])))
        if "noise_slopes" in self.dims:
            starts["noise_slopes"] = np.zeros((n_starts, len(self.coords["noise_term"])))

        even_errors = (1 - np.eye(self.classes)) / (self.classes - 1)
        plain = params["label_given_true"]
        starts["typical_noise"] = (1 - MIN_START_ERROR) * plain + MIN_START_ERROR * even_errors
        return starts
