"""The accelerator of the label factors whose weights differ from row to row.

Those are `covariates=`, `noise_by=` and `missing_labels=`. `compiled.labels` serves their table of
weights by label group, and this module the terms that each row adds to it. `kernels.row_terms`
describes their parameters, `theta`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params, count_draws
from bayeslabels.data.table import Table
from bayeslabels.factors import missing_labels, noise_by
from bayeslabels.factors.base import Labels
from bayeslabels.factors.membership import Membership
from bayeslabels.inference.compiled.accelerator import jacobian_weight, prior_weight
from bayeslabels.inference.compiled.kernels.row_terms import GroupPrior, RowKernel
from bayeslabels.lazy import pt

# The PyMC variables that make up `theta`, in order. The spreads are stored as their logs.
VARIABLES = (
    "standard_coefficients",
    "scaled_group_effects",
    "standard_noise_slopes",
    "group_spread",
    "missingness",
)


class RowAccelerator:
    """A label factor's terms by row. Most factors have none, and then `theta` is empty.

    Attributes
    ----------
    membership, noise : Membership, NoiseBy or None
        Those parts of the factor.
    scales : dict of arrays
        Each of the `VARIABLES` that the factor has, with its normal prior's standard deviations.
        They are infinite where the prior is another one.
    size : int
        The length of `theta`.
    """

    def __init__(self, labels: Labels) -> None:
        self.labels = labels
        models_missingness = isinstance(labels, missing_labels.MissingByUncertainty)
        part = labels.inner if isinstance(labels, missing_labels.MissingByUncertainty) else labels
        self.membership = part if isinstance(part, Membership) else None
        self.noise = part if isinstance(part, noise_by.NoiseBy) else None

        scales = {}
        if self.membership:
            by_term = self.membership.regression.scales
            scales["standard_coefficients"] = np.tile(by_term, (labels.classes, 1))
        if self.noise:
            n_slopes = len(labels.coords["noise_term"])
            scales["scaled_group_effects"] = np.full(len(labels.coords["group"]), np.inf)
            scales["standard_noise_slopes"] = np.full(n_slopes, noise_by.SLOPE_SD)
            scales["group_spread"] = np.full(len(labels.coords["grouping"]), np.inf)
        if models_missingness:
            scales["missingness"] = np.array(missing_labels.PRIOR_SD)

        self.scales = {name: values for name, values in scales.items() if values.size}
        self.ends = np.cumsum([np.size(scales.get(name, ())) for name in VARIABLES])
        self.size = int(self.ends[-1])

    def design(self, table: Table) -> Array | None:
        """Give the (row, term) covariates, if there are any. No factor has two sets of them."""
        return next(iter(self.labels.row_data(table).values()), None)

    def kernel(self, goal: Goal) -> RowKernel | None:
        """Build what compiled code reads, which is None without terms by row."""
        if not self.size:
            return None
        scales = np.concatenate([values.ravel() for values in self.scales.values()])
        coefficients_end, _, slopes_end, spreads_end, end = self.ends.tolist()
        return RowKernel(
            edges=(coefficients_end, slopes_end, spreads_end, end),
            prior_precision=prior_weight(goal) / scales**2,
            groups=self.group_prior(goal),
            max_log_odds=float(noise_by.MAX_LOG_ODDS),
            min_entropy=missing_labels.MIN_ENTROPY,
        )

    def group_prior(self, goal: Goal) -> GroupPrior:
        """Describe the prior of any group effects, which a maximum integrates out."""
        noise = self.noise
        owners = noise.owners if noise else np.zeros(0, int)
        sizes = noise.sizes[: len(owners)] if noise else np.zeros(0)
        are_integrated = bool(self.labels.integrated)
        return GroupPrior(
            owners=owners,
            powers=noise.powers if noise else np.zeros(0),
            information=noise_by.INFORMATION_PER_LABEL * sizes,
            tail_df=noise_by.TAIL_DF,
            spread=noise_by.SPREAD,
            weight=1.0 if are_integrated else prior_weight(goal),
            jacobian=jacobian_weight(goal),
            laplace=1.0 if are_integrated and goal != "posterior" else 0.0,
        )

    def unpack(self, theta: Array) -> Params:
        """Turn (draw, theta) values into named parameters, in the user's units."""
        free = dict(zip(VARIABLES, np.split(theta, self.ends[:-1], axis=1), strict=True))
        params: Params = {}
        if self.membership:
            standard = free["standard_coefficients"].reshape(len(theta), self.labels.classes, -1)
            params |= self.membership.regression.expand(standard)
        if self.noise and "group_spread" in self.scales:
            params["group_spread"] = np.exp(free["group_spread"])
            params["group_effects"] = self.noise.units(params) * free["scaled_group_effects"]
        if self.noise and "standard_noise_slopes" in self.scales:
            params["noise_slopes"] = free["standard_noise_slopes"] / self.noise.scaling.scale
        if "missingness" in self.scales:
            params["missingness"] = free["missingness"]
        return params

    def pack(self, params: Params) -> Array:
        """Turn draws of the named parameters into (draw, theta) values."""
        n_draws = count_draws(params)
        free = params | self.labels.free_values(params) if self.size else params
        pieces = [piece.reshape(n_draws, -1) for piece in self.stored(free, np)]
        return np.hstack([np.zeros((n_draws, 0)), *pieces])

    def theta_graph(self, variables: Params) -> list[Any]:
        """Write `theta`, in pieces, in terms of the PyMC model's named variables."""
        return self.stored(variables, pt)

    def stored(self, free: Params, xp: Any) -> list[Any]:
        """List the variables as `theta` holds them. `xp` is NumPy or PyTensor."""
        return [
            xp.log(free[name]) if name == "group_spread" else free[name] for name in self.scales
        ]
