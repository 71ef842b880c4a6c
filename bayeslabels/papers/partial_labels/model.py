"""McLachlan & Ganesalingam (1980), Updating a discriminant function with unclassified data.

Class j has a normal density f_j, with its own mean and a covariance that all share. A labelled row
comes from its own class, and an unlabelled one from a mixture with unknown proportions:

    L = prod over labelled of f_label(x) * prod over unlabelled of sum_j proportion_j f_j(x)

This file has the PyMC model, then the public class, and then what its options stand for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayeslabels.data.build import require_labels
from bayeslabels.data.new_rows import extend
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import Labels
from bayeslabels.factors.density import Density
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.missing_labels import MissingByUncertainty
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import SAMPLINGS, Certain
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model, redefined
from bayeslabels.papers.discriminants.definition import NORMAL_DENSITIES, DiscriminantDefinition
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.model_data import ModelData, composed_model
from bayeslabels.papers.partial_labels.result import PartialFit, PartialPosterior
from bayeslabels.priors import Priors, as_priors

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither


def partial_labels(data: ModelData) -> pm.Model:
    """Write the paper's model: unknown proportions, and normal classes with one covariance."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table
    from bayeslabels.factors.starts import Narrow

    data.require_papers_options()
    labels = data.mixture.labels
    normal = data.mixture.density
    matrix = ("feature", "other_feature")

    with data.new_model() as model:
        label, values, frequency = add_table(data.table, data.mixture)

        concentrations = np.full(labels.classes, float(data.priors.proportions))
        proportions = pm.Dirichlet("proportions", concentrations, dims="class")

        # The classes' means and covariance. Their priors are in the columns' standard units.
        standard_means = pm.Normal(
            "standard_means",
            mu=normal.prior_mean,
            sigma=normal.prior_scale,
            dims=("class", "feature"),
            default_transform=Narrow(1.0),  # so that a chain's random start swaps no classes
        )
        means = normal.scaling.centre + normal.scaling.scale * standard_means
        means = pm.Deterministic("means", means, dims=("class", "feature"))
        precision = pm.Wishart(
            "standard_precision",
            nu=normal.width + 1 + normal.prior_rows,
            V=np.linalg.inv(normal.prior_scatter),
            dims=matrix,
        )
        covariance = pt.linalg.inv(precision) * normal.units
        covariance = pm.Deterministic("covariance", covariance, dims=matrix)

        # The likelihood. A labelled row has weight only in its class, and any other row has the
        # proportions as its weights.
        HiddenClass(
            "features",
            Components(data.mixture, {"means": means, "covariance": covariance}),
            w=labels.weights({"proportions": proportions})[label],
            frequency=frequency,
            observed=values,
            dims=("row", "column"),
        )
    return model


class PartialLabels(Model[PartialFit, PartialPosterior]):
    """Discriminant analysis that learns from unlabelled rows as well as labelled ones.

    This is McLachlan & Ganesalingam's model. The given labels are taken as true.

    Parameters
    ----------
    data : pandas, Polars or Dask frame, or (rows, features) array
        The table. It is never changed.
    label : column name or (rows,) array
        The given labels. A row whose label is missing takes part as unlabelled.
    features : list of column names, optional
        The columns to learn from. By default, all the other columns. Text, boolean and two-valued
        columns are treated as categorical.
    sampling : {"separate", "mixture"}, default "separate"
        "separate" says that the labelled rows were collected class by class, so they say nothing of
        the class proportions. "mixture" says that they were drawn from the population.
    density : {"gaussian", "student", "poisson"} or Density, default "gaussian"
        How the numeric features are distributed within a class.
    covariance : {"shared", "per_class", "diagonal"}, default "shared"
        The form of a Gaussian or Student density's covariance.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for.
    priors : Priors or dict, optional
        The priors for `sample()` and `fit(regularize=True)`. The defaults are scaled to the data.
    covariates : column name or list of them, optional
        Columns on which the class proportions depend. See the result's `odds_ratios`.
    missing_labels : {"ignore", "uncertainty"}, default "ignore"
        "ignore" says that a missing label tells nothing about the row. "uncertainty" says that hard
        cases were left unlabelled more often. All rows are then one sample, so `sampling` is
        "mixture".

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
        density: str | Density = "gaussian",
        covariance: str = "shared",
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
        covariates: Any = None,
        missing_labels: str = "ignore",
    ) -> None:
        check_choice("sampling", sampling, SAMPLINGS)
        check_choice("missing_labels", missing_labels, ("ignore", "uncertainty"))
        table = table_of(
            data, label, features, weights=weights, covariates=covariates, unlabelled=True
        )
        table = require_labels(table)

        options = {"sampling": sampling, "density": density, "covariance": covariance}
        if missing_labels != "ignore":
            table.require_memory("missing_labels", "Pass a sample of the rows.")
            n_unlabelled = table.group_totals[len(table.classes)]
            if not n_unlabelled:
                raise InputError("Every row has a label, so none is missing. Drop missing_labels.")
            options["sampling"] = "mixture"
            options["missing_labels"] = missing_labels
        self._define(PartialDefinition(table, **options, priors=as_priors(priors)), data, priors)

    def update(self, new_rows: Any, label: Any = None, weights: Any = None) -> Self:
        """Give a copy of the model with more rows after the old ones.

        Parameters
        ----------
        new_rows : frame or array
            The rows to add. Their columns are matched to the model's by name.
        label : column name or (rows,) array, optional
            Their labels. By default the model's own label column, if `new_rows` has it. Otherwise
            the rows are unlabelled.
        weights : column name or (rows,) array, optional
            How many individuals each stands for. By default the model's own column of weights, if
            `new_rows` has it. Otherwise each row counts once.

        Returns
        -------
        PartialLabels
            A new model. This one is unchanged.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
        >>> model = bl.PartialLabels(rows[:120], "label")
        >>> len(model.update(rows[120:]).fit().probabilities)
        220
        """
        table = extend(self.definition.table, new_rows, label, weights)
        return redefined(self, self.definition.replace(table))


class PartialDefinition(DiscriminantDefinition):
    """Certain labels, and the classes' densities."""

    tag = "PartialLabels"
    fit_type = PartialFit
    posterior_type = PartialPosterior
    densities = (*NORMAL_DENSITIES, "poisson")  # a regression learns nothing from unlabelled rows

    @property
    def usable_priors(self) -> set[str]:
        names = super().usable_priors
        if self.table.covariates is not None:
            names.add("coefficient_scale")
        elif not Certain(self.table, self.options["sampling"], Priors()).fixed:
            names.add("proportions")
        return names

    def labels(self, conditional: bool) -> Labels:
        table = self.table
        sampling = self.options["sampling"]
        priors = self.options["priors"]
        labels: Labels = Certain(table, sampling, priors)
        if table.covariates is not None:
            labels = Membership(table, table.classes, priors, True, sampling == "separate")
        if self.options.get("missing_labels") == "uncertainty":
            labels = MissingByUncertainty(labels, table)
        return labels

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        data = ModelData(table, mixture, self.priors)
        return partial_labels(data) if self.has_papers_options(data) else composed_model(data)

    def has_papers_options(self, data: ModelData) -> bool:
        """Tell whether the function `partial_labels` is this model."""
        labels = data.mixture.labels
        has_free_proportions = isinstance(labels, Certain) and not labels.fixed
        return has_free_proportions and data.has_one_gaussian_covariance and data.priors_are_numbers

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None), missing_labels="ignore")
