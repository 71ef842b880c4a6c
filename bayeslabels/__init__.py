"""Bayesian models for data with wrong labels, missing labels or wrong units.

Start from what you have:

- A table whose labels may be wrong: `audit` finds the rows to check and the error rate.
- Votes from several annotators: `consensus` finds the true classes.
- A file: `read_table` reads it, and `load` opens a result that you saved.

To choose the model yourself, use `UncertainLabels`, `PartialLabels`, `LatentClasses`, `Annotators`,
`UnitErrors` or `OptimalClassifier`. Each has `fit()` for a point estimate and `sample()` for the
posterior. `UncertainLabelsClassifier` is a scikit-learn classifier, and `datasets` has tables to
try the library on.

Each name is loaded when it is first used, so importing the package takes no time.

Examples
--------
>>> import bayeslabels as bl
>>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
>>> birds = birds.dropna()
>>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
>>> review = bl.audit(birds, "species", quick=True).review()
>>> review[["given", "suggested", "flagged"]].head(1)
      given suggested  flagged
153  Adelie    Gentoo     True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayeslabels.errors import DataWarning, FitWarning, InputError

if TYPE_CHECKING:
    from bayeslabels import datasets
    from bayeslabels.auditing.audit import audit
    from bayeslabels.auditing.consensus import consensus
    from bayeslabels.auditing.result import Audit
    from bayeslabels.factors.density import Density
    from bayeslabels.io.read import read_table
    from bayeslabels.loading import load
    from bayeslabels.papers.annotators.model import Annotators
    from bayeslabels.papers.latent_classes.model import LatentClasses
    from bayeslabels.papers.optimal_classifier.model import OptimalClassifier
    from bayeslabels.papers.partial_labels.linear_rule import updating_gain
    from bayeslabels.papers.partial_labels.model import PartialLabels
    from bayeslabels.papers.uncertain_labels.model import UncertainLabels
    from bayeslabels.papers.unit_errors.model import UnitErrors
    from bayeslabels.priors import Priors
    from bayeslabels.results.comparison import compare
    from bayeslabels.results.fit import Fit
    from bayeslabels.results.posterior import Posterior
    from bayeslabels.user_models.reading import from_pymc

__version__ = "0.1.0"
__all__ = [
    "Annotators",
    "Audit",
    "DataWarning",
    "Density",
    "Fit",
    "FitWarning",
    "InputError",
    "LatentClasses",
    "OptimalClassifier",
    "PartialLabels",
    "Posterior",
    "Priors",
    "UncertainLabels",
    "UnitErrors",
    "audit",
    "compare",
    "consensus",
    "datasets",
    "from_pymc",
    "load",
    "read_table",
    "updating_gain",
]

_HOMES = {
    "UncertainLabelsClassifier": "classifier",  # not in __all__: scikit-learn is slow to import
    "Annotators": "papers.annotators.model",
    "consensus": "auditing.consensus",
    "Audit": "auditing.result",
    "audit": "auditing.audit",
    "from_pymc": "user_models.reading",
    "load": "loading",
    "compare": "results.comparison",
    "UnitErrors": "papers.unit_errors.model",
    "updating_gain": "papers.partial_labels.linear_rule",
    "OptimalClassifier": "papers.optimal_classifier.model",
    "LatentClasses": "papers.latent_classes.model",
    "PartialLabels": "papers.partial_labels.model",
    "Density": "factors.density",
    "Fit": "results.fit",
    "Posterior": "results.posterior",
    "Priors": "priors",
    "UncertainLabels": "papers.uncertain_labels.model",
    "read_table": "io.read",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("bayeslabels.datasets")
    if name in _HOMES:
        return getattr(import_module(f"bayeslabels.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayeslabels' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
