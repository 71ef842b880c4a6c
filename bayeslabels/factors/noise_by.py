"""Errors that depend on who or what gave the label.

    odds of an error in a row = typical odds x exp(group_effects[its groups] + noise_slopes . x)
    group_effects ~ group_spread x Student t(4),  group_spread ~ InverseGamma(3, 2)

The heavy tails let one group stand out while the others are drawn together.
"""

from __future__ import annotations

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

TAIL_DF, SPREAD, SLOPE_SD = 4.0, (3.0, 2.0), 1.5
HALF_CENTRED = 100
"""A small group's effect is sampled in units of the spread, and a large one's as it is. At this
size it is halfway. That spares the sampler a funnel, and changes no posterior."""
INFORMATION_PER_LABEL = 0.04  # on the log odds of an error, at a rate of about 5%
TYPICAL = "typical_"


def error_terms(weights: Any, groups: Any, log_odds: Any, count: int) -> Any:
    """Give the (row, class) change in log P(given label | class) when the errors' odds change.

    The first rows of `weights` are those probabilities before it, as (label, class).
    """
    wrong = (weights[:count] * (1 - np.eye(count))).sum(axis=0)
    moved = log_odds[:, None] * pt.neq(groups[:, None], np.arange(count))
    return (groups < count)[:, None] * (moved - pt.log1p(wrong * pt.expm1(log_odds[:, None])))


class NoiseBy(Extended):
    """`typical_noise` is the matrix at no effect. The usual parameters are means over the rows.

    Attributes
    ----------
    strata : list of (column, level)
        The groups, then the fifths of each numeric column. Each has a `stratum_error_rate`.
    sizes : (stratum,) array
        Their labels that could be wrong.
    integrates_effects : bool
        False only for a result from before format 4, whose fit is the joint mode.
    """

    inner: LabelGivenTrue
    integrates_effects = True

    def __init__(self, inner: LabelGivenTrue, table: Table) -> None:
        super().__init__(inner)
        side = table.side_tables["noise_by"]
        self.by_row, self.exchangeable, self.redundant = "label", False, 2 * len(side.codes)
        self.scaling, counts = Scaling.of(side), [len(x) for x in side.levels.values()]
        self.owners = np.repeat(np.arange(len(counts)), counts)
        codes, levels = strata(side)
        self.strata = [(name, level) for name, own in levels.items() for level in own]
        names = [f"{name}={level}" for name, level in self.strata]
        self.coords |= {"stratum": names, "group": names[: len(self.owners)]}
        self.coords |= {"grouping": list(side.codes), "noise_term": list(side.numbers)}
        self.dims |= {"stratum_error_rate": ("stratum",), "typical_noise": ("class", "label")}
        if side.codes:
            self.dims |= {"group_effects": ("group",), "group_spread": ("grouping",)}
        if side.numbers:
            self.dims["noise_slopes"] = ("noise_term",)

        self.designs, first, kinds = np.unique(self.row_data(table)["noise_by"], True, True, axis=0)
        self.counts = np.bincount(kinds, table.weights * (table.groups < self.classes))
        pairs = zip(codes, levels.values(), strict=True)
        self.members = np.concatenate([x[first] == np.c_[: len(own)] for x, own in pairs]).T
        self.sizes = self.counts @ self.members
        self.powers = HALF_CENTRED / (HALF_CENTRED + self.sizes[: len(self.owners)])

    def row_data(self, table: Table) -> Params:
        side = table.side_tables["noise_by"]
        check_numbers(len(table) * len(self.owners), "rows times groups", "Use fewer groups.")
        levels = zip(side.items(), side.levels.values(), strict=True)
        groups = [codes == np.c_[: len(own)] for codes, own in levels]
        numbers = np.nan_to_num(self.scaling.apply(side.values()))
        return {"noise_by": np.concatenate([*groups, numbers]).T}

    def add_priors(self) -> Params:
        dims = model_dims(self.dims["typical_noise"])
        matrix = self.inner.matrix.add_priors(dims, TYPICAL)
        params = {"typical_noise": pm.Deterministic("typical_noise", matrix, dims=dims)}
        if "group_effects" in self.dims:
            params["group_spread"] = pm.InverseGamma("group_spread", *SPREAD, dims="grouping")
            spread, unit = params["group_spread"][self.owners], self.units(params)
            scaled = pm.StudentT("scaled_group_effects", TAIL_DF, sigma=spread / unit, dims="group")
            params["group_effects"] = unit * scaled
        if "noise_slopes" in self.dims:
            standard = pm.Normal("standard_noise_slopes", 0, SLOPE_SD, dims="noise_term")
            params["noise_slopes"] = standard / self.scaling.scale
        return params | self.inner.add_proportions()

    @property
    def integrated(self) -> tuple[str, ...]:
        return ("scaled_group_effects", "group_spread") if self.integrates_effects else ()

    def interval(self, name: str, params: Params, error: Array, level: float) -> Array | None:
        """Work in log odds, where a group keeps the heavy tails of its prior.

        The upper tail grows lighter with each error that the group has.
        """
        if not self.integrates_effects or name not in ("stratum_error_rate", "group_effects"):
            return None
        rates = params["stratum_error_rate"]
        n_errors = (rates * self.sizes)[: len(error)]
        below = stdtrit(TAIL_DF, (1 + level) / 2) * error
        above = stdtrit(TAIL_DF + n_errors, (1 + level) / 2) * error
        reach = np.stack([-below, above])
        if name == "group_effects":
            return params[name] + reach
        with np.errstate(all="ignore"):
            return expit(logit(rates) + reach / (rates * (1 - rates)))

    def integration_term(self, model: Any) -> Any:
        """Apply Laplace's method to each effect, so that the mode's spread is not drawn to zero."""
        if "group_effects" not in self.dims or not self.integrates_effects:
            return None
        spread = model["group_spread"][self.owners]
        unit = spread**self.powers
        of_prior = (TAIL_DF + 1) / (TAIL_DF + 3) / spread**2
        information = of_prior + INFORMATION_PER_LABEL * self.sizes[: len(self.owners)]
        return -pt.log(information * unit**2).sum() / 2

    def units(self, params: Params) -> Any:
        """Give the units in which the groups' effects are sampled."""
        return params["group_spread"][..., self.owners] ** self.powers

    def log_odds(self, design: Any, params: Params) -> Any:
        """Give the (..., row) effects of a (row, term) design."""
        split, total = len(self.owners), 0.0
        if split:
            total += params["group_effects"] @ design[:, :split].T
        if "noise_slopes" in self.dims:
            total += (params["noise_slopes"] * self.scaling.scale) @ design[:, split:].T
        return total

    def weights(self, params: Params) -> Any:
        return self.inner.weights(params | {"label_given_true": params["typical_noise"]})

    def row_terms(self, groups: Any, densities: Any, params: Params) -> Any:
        log_odds = self.log_odds(params["noise_by"], params)
        return error_terms(params["typical_noise"].T, groups, log_odds, self.classes)

    def derived(self, params: Params) -> Params:
        same, everywhere = np.eye(self.classes), self.counts / self.counts.sum()
        within = self.members * (self.counts + 1e-9)[:, None]

        def average(own: Params, xp: Any) -> Params:
            errors = own["typical_noise"] * (1 - same)
            wrong = errors.sum(axis=-1)[..., None]
            odds = xp.exp(self.log_odds(self.designs, own).clip(-300, 300))[..., None, :]
            factors = odds / (1 - wrong + wrong * odds)  # (..., class, design)
            errors = errors * (factors @ everywhere)[..., None]
            matrix = errors + same * (1 - errors.sum(axis=-1, keepdims=True))
            return {"matrix": matrix, "rates": wrong * factors @ (within / within.sum(axis=0))}

        names = params.keys() & {"typical_noise", "group_effects", "noise_slopes"}
        own = {name: params[name] for name in names}
        means = over_rows(average, own, self.classes * len(self.designs))
        usual = self.inner.derived(params | {"label_given_true": means["matrix"]})
        rates = (usual["proportions"][..., None] * means["rates"]).sum(axis=-2)
        return usual | {"stratum_error_rate": rates}

    def label_and_class(self, params: Params) -> Any:
        """Give the joint (..., label, class) probabilities."""
        return self.inner.label_and_class(params)

    def free_values(self, params: Params) -> Params:
        free = self.inner.matrix.free_values(params["typical_noise"], TYPICAL)
        if "group_effects" in self.dims:
            free["scaled_group_effects"] = params["group_effects"] / self.units(params)
        if "noise_slopes" in self.dims:
            free["standard_noise_slopes"] = params["noise_slopes"] * self.scaling.scale
        return free

    def from_plain(self, params: Params) -> Params:
        count, errors = count_draws(params), (1 - np.eye(self.classes)) / (self.classes - 1)
        axes = {"group_effects": "group", "group_spread": "grouping", "noise_slopes": "noise_term"}
        starts = {
            name: np.full((count, len(self.coords[dim])), float(name == "group_spread"))
            for name, dim in axes.items()
            if name in self.dims
        }
        return starts | {"typical_noise": 0.99 * params["label_given_true"] + 0.01 * errors}
