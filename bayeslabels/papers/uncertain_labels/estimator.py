"""`UncertainLabels`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayeslabels.engines.dask.subsample import table_of
from bayeslabels.errors import check_choice
from bayeslabels.factors.base import Labels
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import ClassConditionalNoise, LabelGivenTrue, TrueGivenLabel
from bayeslabels.factors.noise_matrix import KnownRates, NoiseMatrix, read_known
from bayeslabels.papers.base import Model
from bayeslabels.papers.discriminants.definition import DiscriminantDefinition
from bayeslabels.papers.uncertain_labels.result import UncertainFit, UncertainPosterior
from bayeslabels.priors import Priors, as_priors
from bayeslabels.tables.build import require_labels
from bayeslabels.tables.table import Table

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
    noise : {"common", "per_class", "matrix", "none"}
        One error rate, one for each label, a full matrix, or certain labels.
    epsilon : number, sequence, mapping by class, or matrix, optional
        Known error rates, held fixed. Classes that a mapping leaves out are estimated.
    density : {"gaussian", "student", "poisson", "logistic"}
    covariance : {"shared", "per_class", "diagonal"}
    direction : {"true_given_label", "label_given_true"}, optional
        Which matrix `noise` and `epsilon` describe. The default is the paper's, the first, but
        "logistic" has only the second. That one suits classes of very unequal size.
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
    ) -> None:
        table = require_labels(table_of(data, label, features, weights=weights, trusted=trusted))
        directions = DIRECTIONS[density == "logistic" :]
        check_choice("direction", direction or directions[0], directions)
        options = {"noise": noise, "epsilon": epsilon, "density": density, "covariance": covariance}
        options |= {"direction": direction or directions[0], "priors": as_priors(priors)}
        self._define(UncertainDefinition(table, **options), data)


class UncertainDefinition(DiscriminantDefinition):
    """A noise matrix, in either direction, and the classes' densities."""

    tag, fit_type, posterior_type = "UncertainLabels", UncertainFit, UncertainPosterior

    def __init__(self, table: Table, **options: Any) -> None:
        known = read_known(options["noise"], options["epsilon"], table.classes)
        options["epsilon"] = None if options["epsilon"] is None else KnownRates(known)
        self.matrix = NoiseMatrix(options["noise"], known, options["priors"])
        super().__init__(table, **options)

    def labels(self, conditional: bool) -> Labels:
        if conditional:
            return LabelGivenTrue(self.matrix, self.table)
        if self.options["direction"] == "label_given_true":
            return ClassConditionalNoise(self.matrix, self.table, self.options["priors"])
        return TrueGivenLabel(self.matrix, self.table)

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.uncertain_labels.model import noisy_regression, uncertain_labels

        return (noisy_regression if mixture.density.conditional else uncertain_labels)(
            table, mixture
        )
