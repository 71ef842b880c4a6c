"""McLachlan & Ganesalingam (1980), Updating a discriminant function with unclassified data.

Labelled rows come from their own class, and unlabelled ones from a mixture of unknown proportions:

    L = prod over labelled of f_label(x) * prod over unlabelled of sum_j proportion_j f_j(x)
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

from bayeslabels.errors import check_choice
from bayeslabels.factors.densities import Features
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import SAMPLINGS, Certain
from bayeslabels.papers.base import Model
from bayeslabels.papers.partial_labels.result import PartialFit, PartialPosterior
from bayeslabels.priors import Priors, as_priors
from bayeslabels.tables.build import build_table, require_labels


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
    density : {"gaussian", "student"}
    covariance : {"shared", "per_class", "diagonal"}

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(20, 2000, proportions=[0.2, 0.8])
    >>> bl.PartialLabels(rows, "label").fit().params["proportions"].round(1).values
    array([0.2, 0.8])
    """

    _fit_type, _posterior_type = PartialFit, PartialPosterior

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
    ) -> None:
        check_choice("sampling", sampling, SAMPLINGS)
        check_choice("density", density, ("gaussian", "student"))
        table = self._table = require_labels(build_table(data, label, features, weights=weights))
        priors = as_priors(priors)
        self._features = Features.of(table, density, covariance, priors, check=data is not table)
        self._options = {
            "sampling": sampling,
            "density": density,
            "covariance": covariance,
            "priors": priors,
        }

    def update(self, new_rows: Any, label: Any = None, weights: Any = None) -> Self:
        """Return the model with more rows after the old ones.

        `label` and `weights` name columns or give values. By default they are the model's own
        columns where `new_rows` has them, and the rows are otherwise unlabelled and count once.
        """
        return self._replace(self._table.extend(new_rows, label, weights))

    def _build(self) -> tuple[Mixture, Priors]:
        density, items, priors = self._features.build(self)
        labels = Certain(self._table.group_totals, self._options["sampling"], priors.proportions)
        return Mixture(labels, items, density, self._table.classes), priors
