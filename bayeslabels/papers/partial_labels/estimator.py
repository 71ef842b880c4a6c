"""`PartialLabels`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import Labels
from bayeslabels.factors.densities import DENSITIES, NORMAL
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.missing_labels import MissingByUncertainty
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import SAMPLINGS, Certain
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model, redefined
from bayeslabels.papers.discriminants.definition import DiscriminantDefinition
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.partial_labels.result import PartialFit, PartialPosterior
from bayeslabels.priors import Priors, as_priors


class PartialLabels(Model[PartialFit, PartialPosterior]):
    """A discriminant rule from certain labels, improved by rows that have none.

    Parameters
    ----------
    data, features, weights, priors
        As for `UncertainLabels`.
    label : column name or (rows,) array
        A missing label marks an unclassified row.
    sampling : {"separate", "mixture"}
        Whether the labelled rows were collected class by class, or drawn from the population.
    density : {"gaussian", "student", "poisson"}
    covariance : {"shared", "per_class", "diagonal"}
    covariates : column name or list of them, optional
        Columns on which the classes' shares depend. See the result's `odds_ratios`.
    missing_labels : {"ignore", "uncertainty"}
        The second says that hard cases went unlabelled more often. All rows are then one sample,
        so `sampling` is "mixture".

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(20, 2000, proportions=[0.2, 0.8])
    >>> bl.PartialLabels(rows, "label").fit().params["proportions"].round(1).values
    array([0.2, 0.8])
    """

    def __init__(
        self,
        data: Any,
        label: Any,
        features: Any = None,
        *,
        sampling: str = "separate",
        density: str = "gaussian",
        covariance: str = "shared",
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
        covariates: Any = None,
        missing_labels: str = "ignore",
    ) -> None:
        check_choice("sampling", sampling, SAMPLINGS)
        check_choice("missing_labels", missing_labels, ("ignore", "uncertainty"))
        generative = [name for name, kind in DENSITIES.items() if not kind.conditional]
        check_choice("density", density, [*NORMAL, *generative])
        roles = {"weights": weights, "covariates": covariates}
        table = require_labels(table_of(data, label, features, **roles, unlabelled=True))
        options = {"sampling": sampling, "density": density, "covariance": covariance}
        if missing_labels != "ignore":
            table.require_memory("missing_labels", "Pass a sample of the rows.")
            if not table.group_totals[len(table.classes)]:
                raise InputError("Every row has a label, so none is missing. Drop missing_labels.")
            options |= {"sampling": "mixture", "missing_labels": missing_labels}
        self._define(PartialDefinition(table, **options, priors=as_priors(priors)), data)

    def update(self, new_rows: Any, label: Any = None, weights: Any = None) -> Self:
        """Return the model with more rows after the old ones.

        `label` and `weights` name columns or give values. By default they are the model's own
        columns where `new_rows` has them, and the rows are otherwise unlabelled and count once.
        """
        table = self.definition.table.extend(new_rows, label, weights)
        return redefined(self, self.definition.replace(table))


class PartialDefinition(DiscriminantDefinition):
    """Certain labels, and the classes' densities."""

    tag, fit_type, posterior_type = "PartialLabels", PartialFit, PartialPosterior

    def labels(self, conditional: bool) -> Labels:
        table, sampling, priors = self.table, self.options["sampling"], self.options["priors"]
        labels: Labels = Certain(table, sampling, priors)
        if table.covariates is not None:
            labels = Membership(table, table.classes, priors, True, sampling == "separate")
        if self.options.get("missing_labels") == "uncertainty":
            labels = MissingByUncertainty(labels, table)
        return labels

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None), missing_labels="ignore")

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.partial_labels.model import partial_labels

        return partial_labels(table, mixture)
