"""`UncertainLabels`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.factors.base import Labels
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import ClassConditionalNoise, LabelGivenTrue, TrueGivenLabel
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.factors.noise_matrix import KnownRates, NoiseMatrix, read_known
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model
from bayeslabels.papers.discriminants.definition import DiscriminantDefinition
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.uncertain_labels.result import UncertainFit, UncertainPosterior
from bayeslabels.priors import Priors, as_priors

DIRECTIONS = ("true_given_label", "label_given_true")


class UncertainLabels(Model[UncertainFit, UncertainPosterior]):
    """Discriminant analysis in which any label may be wrong.

    Parameters
    ----------
    data : pandas or Polars frame, or (rows, features) array
    label : column name or (rows,) array
        A row whose label is missing takes part as unlabelled.
    features : list of column names, optional
        By default all other columns. Text, boolean and two-valued ones are categorical.
    noise : {"common", "per_class", "matrix", "ordinal", "none"}
        One error rate, one for each label, a full matrix, one rate with errors mostly of one
        step, or certain labels. "ordinal" needs numbers or an ordered Categorical.
    noise_by : column name or list of them, optional
        What the error rate depends on. Text and whole numbers name groups, whose rates are pooled.
        Other numbers get a slope. See the result's `noise_rates`.
    epsilon : number, sequence, mapping by class, or matrix, optional
        Known error rates, held fixed. Classes that a mapping leaves out are estimated.
    density : {"gaussian", "student", "poisson", "logistic"}
    covariance : {"shared", "per_class", "diagonal"}
    direction : {"true_given_label", "label_given_true"}, optional
        Which matrix `noise` and `epsilon` describe. The default is the paper's, the first. The
        second suits classes of very unequal size. It is the default for "ordinal", and the only
        one for "logistic" and for `noise_by`.
    trusted : column name, boolean mask or index values, optional
        Rows whose label has been verified. They are never flagged.
    weights : column name or (rows,) array, optional
        Frequencies.
    priors : Priors or dict, optional

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(2000, epsilon=0.2, seed=0)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> round(float(fit.params["epsilon"]), 1)
    0.2
    """

    def __init__(
        self,
        data: Any,
        label: Any,
        features: Any = None,
        *,
        noise: str = "common",
        epsilon: Any = None,
        density: str = "gaussian",
        covariance: str = "shared",
        direction: str | None = None,
        trusted: Any = None,
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
        noise_by: Any = None,
    ) -> None:
        roles = {"weights": weights, "trusted": trusted, "noise_by": noise_by}
        table = require_labels(table_of(data, label, features, **roles))
        directions = DIRECTIONS[density == "logistic" or noise_by is not None :]
        direction = direction or directions[-(noise == "ordinal")]
        check_choice("direction", direction, directions)
        options = {"noise": noise, "epsilon": epsilon, "density": density, "covariance": covariance}
        options |= {"direction": direction, "priors": as_priors(priors)}
        if noise_by is not None:
            options["noise_by"] = table.side_tables["noise_by"].features
        self._define(UncertainDefinition(table, **options), data)


def require_order(table: Table) -> None:
    """Refuse labels whose classes have no order."""
    numbers = table.classes.dtype.kind in "iuf" and table.classes.is_monotonic_increasing
    if not (table.ordered or numbers):
        raise InputError(
            f"noise='ordinal' needs the order of {listing(table.classes)}. Use numbers, or "
            "pd.Categorical(labels, categories=[lowest, ..., highest], ordered=True)."
        )


class UncertainDefinition(DiscriminantDefinition):
    """A noise matrix, in either direction, and the classes' densities."""

    tag, fit_type, posterior_type = "UncertainLabels", UncertainFit, UncertainPosterior

    def __init__(self, table: Table, **options: Any) -> None:
        if options["noise"] == "ordinal":
            require_order(table)
        known = read_known(options["noise"], options["epsilon"], table.classes)
        if options.get("noise_by") and not np.isnan(known).all():
            raise InputError("noise_by estimates the error rates. Drop epsilon and noise='none'.")
        options["epsilon"] = None if options["epsilon"] is None else KnownRates(known)
        self.matrix = NoiseMatrix(options["noise"], known, options["priors"])
        super().__init__(table, **options)
        self.target_accept = 0.9 if options.get("noise_by") else 0.8

    def labels(self, conditional: bool) -> Labels:
        if self.options["direction"] == "true_given_label":
            return TrueGivenLabel(self.matrix, self.table)
        noise = LabelGivenTrue(self.matrix, self.table)
        if not conditional:
            noise = ClassConditionalNoise(self.matrix, self.table, self.options["priors"])
        return NoiseBy(noise, self.table) if self.options.get("noise_by") else noise

    def plain(self) -> Definition:
        return self.replace(noise_by=None)

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.uncertain_labels.model import noisy_regression, uncertain_labels

        return (noisy_regression if mixture.density.conditional else uncertain_labels)(
            table, mixture
        )
