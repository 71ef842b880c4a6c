"""What the two models of discriminant analysis share: labels, and a choice of density."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

from bayeslabels.arrays import Params
from bayeslabels.data.table import Table
from bayeslabels.factors.base import Labels
from bayeslabels.factors.densities import Features
from bayeslabels.factors.mixture import Mixture
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.priors import Priors, without_distributions


class DiscriminantDefinition(Definition):
    """A model with the options `density` and `covariance`."""

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        self.features = Features.of(
            table, options["priors"], options["density"], options["covariance"]
        )

    @abstractmethod
    def labels(self, conditional: bool) -> Labels:
        """Make the label factor. `conditional` says that it stands on a regression."""

    def check_table(self) -> None:
        self.features.check_table()

    def factors(self) -> tuple[Mixture, Priors]:
        density, items, priors = self.features.factors(self.shared_fit)
        return Mixture(self.labels(density.conditional), items, density, self.table.classes), priors

    def shared_fit(self) -> Params:
        """Fit the same model with one covariance for all classes."""
        priors = without_distributions(self.options["priors"])
        shared = self.plain().replace(covariance="shared", priors=priors)
        return run.fit(shared, regularize=True, starts=1).params
