"""Lichtenstein & Schwager (1992), Discriminant analysis with uncertain group labels.

Each of g classes has a normal density h_j, with its own mean and a covariance that all share. A
label is wrong with probability epsilon, and the true class is then any other one alike. So a row
labelled k has the density, their (2),

    f_k(x) = (1 - epsilon) h_k(x) + epsilon / (g - 1) * sum over j != k of h_j(x).

This file has the PyMC model, then the public class, and then what its options stand for. By
default `fit` and `sample` run a compiled kernel of the same model, and not the PyMC function.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayeslabels.data.build import require_labels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, listing
from bayeslabels.factors.base import Labels
from bayeslabels.factors.density import Density
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import ClassConditionalNoise, LabelGivenTrue, TrueGivenLabel
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.factors.noise_matrix import KnownRates, NoiseMatrix, read_known
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model
from bayeslabels.papers.discriminants.definition import DiscriminantDefinition
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.model_data import ModelData, composed_model
from bayeslabels.papers.uncertain_labels.result import UncertainFit, UncertainPosterior
from bayeslabels.priors import Priors, as_priors

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither

DIRECTIONS = ("true_given_label", "label_given_true")
NOISE_BY_TARGET_ACCEPT = 0.9  # group effects and their spread form a funnel, so steps must be short


def uncertain_labels(data: ModelData) -> pm.Model:
    """Write the paper's model: one error rate, and normal classes with one covariance."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table
    from bayeslabels.factors.starts import Narrow

    data.require_papers_options()
    noise = data.mixture.labels  # the factor of the labels
    normal = data.mixture.density  # that of the features, with default priors scaled to the table
    n_classes = noise.classes
    matrix = ("feature", "other_feature")

    with data.new_model() as model:
        # A row's label group is its label, or says that it has none or a trusted one.
        label_group, values, frequency = add_table(data.table, data.mixture)

        # The error rate, and P(true class | given label).
        epsilon = pm.Beta("epsilon", *map(float, data.priors.epsilon))
        same = np.eye(n_classes)
        true_given_label = pm.Deterministic(
            "true_given_label",
            (1 - epsilon) * same + epsilon * (1 - same) / (n_classes - 1),
            dims=("given", "class"),
        )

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
            nu=normal.width + 1 + normal.prior_rows,  # the features, and the prior's weight in rows
            V=np.linalg.inv(normal.prior_scatter),
            dims=matrix,
        )
        covariance = pt.linalg.inv(precision) * normal.units
        covariance = pm.Deterministic("covariance", covariance, dims=matrix)

        # Also record error_rate, proportions and label_given_true.
        noise.add_derived({"true_given_label": true_given_label})

        # The likelihood (2): a mixture of the classes, with the weights of the row's label.
        HiddenClass(
            "features",
            Components(data.mixture, {"means": means, "covariance": covariance}),
            w=noise.weights({"true_given_label": true_given_label})[label_group],
            frequency=frequency,
            observed=values,
            dims=("row", "column"),
        )
    return model


def noisy_regression(data: ModelData) -> pm.Model:
    """Write the model turned round: the features give the class, and the class gives the label."""
    from bayeslabels.factors.hidden_class import GivenLabels, HiddenClass, add_row_data, add_table

    noise = data.mixture.labels
    with data.new_model() as model:
        label_group, design, frequency = add_table(data.table, data.mixture)
        rates = noise.add_priors()
        log_p_class = data.mixture.log_terms(design, data.mixture.add_priors())
        proportions = frequency @ pm.math.exp(log_p_class) / frequency.sum()
        noise.add_derived(rates | {"proportions": proportions})

        weights = noise.weights(rates)
        log_odds = None
        if isinstance(noise, NoiseBy):
            log_odds = noise.log_odds(add_row_data(data.table, data.mixture)["noise_by"], rates)
        HiddenClass(
            "given",
            GivenLabels.components(weights, label_group, noise.classes, log_odds),
            log_w=log_p_class,
            frequency=frequency,
            observed=label_group,
            dims="row",
        )
    return model


class UncertainLabels(Model[UncertainFit, UncertainPosterior]):
    """Discriminant analysis in which any given label may be wrong.

    This is Lichtenstein & Schwager's model. It estimates the distribution of the features in each
    true class together with the error rate, which it calls `epsilon`.

    The error rate's interval is wider than the model's own if a regression that assumes less finds
    a clearly different rate. A check then says so.

    Parameters
    ----------
    data : pandas, Polars or Dask frame, or (rows, features) array
        The table. It is never changed.
    label : column name or (rows,) array
        The given labels. A row whose label is missing takes part as unlabelled.
    features : list of column names, optional
        The columns to learn from. By default, all the other columns. Text, boolean and two-valued
        columns are treated as categorical.
    noise : {"common", "per_class", "matrix", "ordinal", "none"}, default "common"
        The form of the labels' errors.

        - "common": one error rate for all labels.
        - "per_class": an error rate for each label.
        - "matrix": a probability for each pair of a given label and a true class.
        - "ordinal": one error rate, with most errors of one step. The labels must be numbers or an
          ordered Categorical.
        - "none": no label is wrong.
    epsilon : number, sequence, mapping by class, or matrix, optional
        Error rates that are known, and so are not estimated. The rates of classes that a mapping
        leaves out are still estimated.
    density : {"gaussian", "student", "poisson", "logistic"} or Density, default "gaussian"
        How the numeric features are distributed within a class. "logistic" assumes no distribution,
        and regresses the class on the features instead.
    covariance : {"shared", "per_class", "diagonal"}, default "shared"
        The form of a Gaussian or Student density's covariance.
    direction : {"true_given_label", "label_given_true"}, optional
        Which noise matrix `noise` and `epsilon` describe. "true_given_label" has the probability of
        each true class given the label. It is the paper's, and the usual default.
        "label_given_true" has the probability of each label given the true class, and suits classes
        of very unequal size. It is the default for `noise="ordinal"`, and the only choice for
        `density="logistic"` and with `noise_by`.
    trusted : column name, boolean mask or index values, optional
        Rows whose label has been verified. They are never flagged.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for.
    priors : Priors or dict, optional
        The priors for `sample()` and `fit(regularize=True)`. The defaults are scaled to the data.
    noise_by : column name or list of them, optional
        Columns that the error rate depends on, such as who gave each label. Text and whole numbers
        name groups, whose error rates are partly pooled. Other numbers get a slope. See the
        result's `noise_rates`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(2000, epsilon=0.2)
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
        density: str | Density = "gaussian",
        covariance: str = "shared",
        direction: str | None = None,
        trusted: Any = None,
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
        noise_by: Any = None,
    ) -> None:
        table = table_of(data, label, features, weights=weights, trusted=trusted, noise_by=noise_by)
        table = require_labels(table)

        directions: tuple[str, ...] = DIRECTIONS
        if density == "logistic" or noise_by is not None:
            directions = ("label_given_true",)
        if not direction:
            direction = "label_given_true" if noise == "ordinal" else directions[0]
        check_choice("direction", direction, directions)

        options = {
            "noise": noise,
            "epsilon": epsilon,
            "density": density,
            "covariance": covariance,
            "direction": direction,
            "priors": as_priors(priors),
        }
        if noise_by is not None:
            options["noise_by"] = table.side_tables["noise_by"].features
        self._define(UncertainDefinition(table, **options), data, priors)


class UncertainDefinition(DiscriminantDefinition):
    """A noise matrix, in either direction, and the classes' densities."""

    tag = "UncertainLabels"
    fit_type = UncertainFit
    posterior_type = UncertainPosterior

    def __init__(self, table: Table, **options: Any) -> None:
        if options["noise"] == "ordinal":
            require_order(table)
        known = read_known(options["noise"], options["epsilon"], table.classes)
        if options.get("noise_by"):
            if not np.isnan(known).all():
                raise InputError(
                    "noise_by estimates the error rates. Drop epsilon and noise='none'."
                )
            self.target_accept = NOISE_BY_TARGET_ACCEPT
        if options["epsilon"] is not None:
            options["epsilon"] = KnownRates(known)
        self.matrix = NoiseMatrix(options["noise"], known, options["priors"])
        super().__init__(table, **options)

    @property
    def usable_priors(self) -> set[str]:
        names = super().usable_priors
        if len(self.matrix.free):
            names.add("epsilon")
        is_class_drawn_first = self.options["direction"] == "label_given_true"
        if is_class_drawn_first and self.options["density"] != "logistic":
            names.add("proportions")
        return names

    def labels(self, conditional: bool) -> Labels:
        if self.options["direction"] == "true_given_label":
            return TrueGivenLabel(self.matrix, self.table)
        if conditional:
            noise = LabelGivenTrue(self.matrix, self.table)
        else:
            noise = ClassConditionalNoise(self.matrix, self.table, self.options["priors"])
        return NoiseBy(noise, self.table) if self.options.get("noise_by") else noise

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        data = ModelData(table, mixture, self.priors)
        if mixture.density.conditional:
            return noisy_regression(data)
        return uncertain_labels(data) if self.has_papers_options(data) else composed_model(data)

    def has_papers_options(self, data: ModelData) -> bool:
        """Tell whether the function `uncertain_labels` is this model."""
        has_one_free_rate = self.matrix.kind == "common" and self.matrix.all_free
        has_papers_noise = has_one_free_rate and isinstance(data.mixture.labels, TrueGivenLabel)
        return has_papers_noise and data.has_one_gaussian_covariance and data.priors_are_numbers

    def plain(self) -> Definition:
        return self.replace(noise_by=None)


def require_order(table: Table) -> None:
    """Refuse labels whose classes have no order."""
    are_rising_numbers = table.classes.dtype.kind in "iuf" and table.classes.is_monotonic_increasing
    if not (table.ordered or are_rising_numbers):
        raise InputError(
            f"noise='ordinal' needs the order of {listing(table.classes)}. Use numbers, or "
            "pd.Categorical(labels, categories=[lowest, ..., highest], ordered=True)."
        )
