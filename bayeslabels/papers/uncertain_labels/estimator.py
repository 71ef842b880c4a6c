"""Lichtenstein & Schwager (1992), Discriminant analysis with uncertain group labels.

A row labelled k has the density, their (2),

    f_k(x) = (1 - epsilon) h_k(x) + epsilon / (g - 1) * sum over j != k of h_j(x),

where h_j is Normal(mean_j, covariance) and epsilon is P(true class differs | given label).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayeslabels.engines.compiled.labels import Labels
from bayeslabels.errors import check_choice
from bayeslabels.factors.densities import Features
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise import Flips, LabelGivenTrue, TrueGivenLabel
from bayeslabels.factors.noise_matrix import Held, Structure, read_held
from bayeslabels.papers.base import Model
from bayeslabels.papers.uncertain_labels.result import UncertainFit, UncertainPosterior
from bayeslabels.priors import Priors, as_priors
from bayeslabels.tables.build import build_table, require_labels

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
    density : {"gaussian", "student", "logistic"}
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

    _fit_type, _posterior_type = UncertainFit, UncertainPosterior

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
        table = require_labels(build_table(data, label, features, weights=weights, trusted=trusted))
        priors, directions = as_priors(priors), DIRECTIONS[density == "logistic" :]
        check_choice("direction", direction or directions[0], directions)
        self._table = table
        self._structure = Structure(noise, read_held(noise, epsilon, table.classes), priors.epsilon)
        self._features = Features.of(table, density, covariance, priors, check=data is not table)
        self._options = {
            "noise": noise,
            "epsilon": None if epsilon is None else Held(self._structure.held),
            "density": density,
            "covariance": covariance,
            "direction": direction or directions[0],
            "priors": priors,
        }

    def _build(self) -> tuple[Mixture, Priors]:
        density, items, priors = self._features.build(self)
        labels: Labels = TrueGivenLabel(self._structure, self._table.group_totals)
        if density.conditional:
            labels = LabelGivenTrue(self._structure, self._table.group_totals)
        elif self._options["direction"] == "label_given_true":
            labels = Flips(self._structure, self._table.group_totals, priors.proportions)
        return Mixture(labels, items, density, self._table.classes), priors
