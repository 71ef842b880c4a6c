"""The option `density`, where it is not a name but a user's `bl.Density`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.density import Density, DistributionFactor
from bayeslabels.factors.saved_density import SavedDensity
from bayeslabels.priors import Priors

PRIORS_OF_NORMAL_DENSITIES = ("mean", "mean_scale", "covariance", "covariance_rows", "tail_df")


def is_own_density(density: Any) -> bool:
    """Tell whether `density` is a user's own, or what a saved file holds of one."""
    if isinstance(density, type) and issubclass(density, Density):
        raise InputError(f"density needs an instance. Write density={density.__name__}().")
    return isinstance(density, Density | SavedDensity)


def check_own_density(table: Table, priors: Priors, sets_covariance: bool) -> None:
    """Refuse the arguments that a user's density would leave without effect."""
    if not table.numbers:
        raise InputError(
            "Your density describes numeric features, and the table has none. Drop the argument "
            "density."
        )
    if sets_covariance:
        raise InputError("Your density makes its own parameters. Drop the argument covariance.")
    defaults = Priors()
    unused = [
        name
        for name in PRIORS_OF_NORMAL_DENSITIES
        if repr(getattr(priors, name)) != repr(getattr(defaults, name))
    ]
    if unused:
        raise InputError(
            f"The priors {listing(unused)} are for the library's densities. Put yours in the "
            "density's own parameters()."
        )


def own_factor(
    density: Density | SavedDensity,
    features: pd.DataFrame,
    classes: pd.Index,
    class_dim: str = "class",
) -> DistributionFactor | SavedDensity:
    """Make the factor of a user's density. The arguments are those of `DistributionFactor`."""
    if isinstance(density, SavedDensity):
        return density
    return DistributionFactor(density, features, classes, class_dim)
