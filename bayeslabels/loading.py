"""Open a saved result."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from bayeslabels.arrays import Params
from bayeslabels.auditing.result import audit_of
from bayeslabels.auditing.saving import read_audit
from bayeslabels.auditing.scored import ScoredDefinition, ScoredLabels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.factors.saved_density import SavedDensity
from bayeslabels.inference.definition import Extension
from bayeslabels.inference.evidence import Evidence
from bayeslabels.papers.annotators.model import AnnotatorDefinition, Annotators
from bayeslabels.papers.base import model_of
from bayeslabels.papers.latent_classes.model import LatentClasses
from bayeslabels.papers.optimal_classifier.model import OptimalClassifier
from bayeslabels.papers.partial_labels.model import PartialLabels
from bayeslabels.papers.uncertain_labels.model import UncertainLabels
from bayeslabels.papers.unit_errors.model import UnitDefinition, UnitErrors
from bayeslabels.priors import Priors
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.storage import Spec, open_file, read_contents
from bayeslabels.user_models.mixture import UserDefinition, UserModel
from bayeslabels.user_models.result import restore_rows

MODELS: dict[str, Any] = {
    "LatentClasses": LatentClasses,
    "OptimalClassifier": OptimalClassifier,
    "PartialLabels": PartialLabels,
    "UncertainLabels": UncertainLabels,
    "UnitErrors": UnitErrors,
}
"""The tags that files hold. They stay as they are, whatever a class comes to be called."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that a result's `save` wrote, in this release or in an earlier one.

    Parameters
    ----------
    path : str or path
        The file. Opening it runs no code from it.

    Returns
    -------
    Fit, Posterior or Audit
        The result that was saved. Nothing is fitted or sampled again.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> fit = bl.UncertainLabels(rows, "label").fit()
    >>> path = fit.save("fit.nc")
    >>> round(float(bl.load(path).params["epsilon"]), 1)
    0.1
    """
    tree = open_file(path)
    try:
        table, spec = read_contents(tree)
        if spec["model"] != "audit":
            return rebuild(table, spec, tree)
        return audit_of(read_audit(table, spec, tree, rebuild))
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} has parts missing or altered ({error}). Save it again."
        ) from error


def rebuild(table: Table, spec: Spec, tree: Any, scores: Any = None) -> Any:
    """Make one model's result from its description and its groups.

    `scores` are the learners' scores, if the result is a member of an old, stacked audit.
    """
    model = rebuild_model(table, spec, tree, scores)
    definition = model.definition
    if "fit" in spec:
        estimates = {name: values[None] for name, values in arrays_of(tree["estimate"]).items()}
        result = definition.fit_type(model, estimates, **spec["fit"], selection=spec["selection"])
    else:
        by_chain = arrays_of(tree["posterior"])
        statistics = tree["importance" if spec["method"] == "laplace" else "sample_stats"]
        result = definition.posterior_type(
            model,
            {name: np.concatenate(chains) for name, chains in by_chain.items()},
            statistics=arrays_of(statistics),
            chains=tree["posterior"].sizes["chain"],
            selection=spec["selection"],
        )

    record = result.record
    record.digest.update(spec["digest"] or {})
    if "rows" in tree.children:
        restore_rows(record, spec, tree["rows"])
    if "density" in spec:
        record.saved.update(spec["density"]["needs_code"])
        record.saved["discrepancies"] = Discrepancies(**record.saved["discrepancies"])
    return result


def rebuild_model(table: Table, spec: Spec, tree: Any, scores: Any) -> Any:
    """Make the estimator that a saved result came from."""
    options = dict(spec["options"])
    if "density" in spec:
        options["density"] = SavedDensity(**spec["density"]["fields"], **arrays_of(tree["density"]))
    extension = rebuild_extension(spec, tree) if "extension" in spec else None

    model: Any
    if spec["model"] == UserDefinition.tag:
        model = UserModel(table, extension, **options)
    elif spec["model"] == AnnotatorDefinition.tag:
        model = model_of(Annotators, AnnotatorDefinition(table, **options))
    elif spec["model"] == ScoredDefinition.tag:
        model = ScoredLabels(table, scores, **options)
    else:
        model = with_saved_priors(MODELS[spec["model"]], table, options, spec["priors"])
    model.definition.extension = extension

    labels = model.definition.mixture.labels
    if isinstance(labels, NoiseBy):
        labels.integrates_effects = spec.get("integrates_effects", False)
    return model


def rebuild_extension(spec: Spec, tree: Any) -> Extension:
    """Make what a file holds of a user's own PyMC model, which is all but its graph."""
    evidence = None
    if "evidence" in spec:
        evidence = Evidence(spec["evidence"], **arrays_of(tree["evidence"]))
    return Extension(None, **spec["extension"], evidence=evidence)


def with_saved_priors(kind: Any, table: Table, options: dict[str, Any], priors: Priors) -> Any:
    """Make an estimator whose factors have the priors that were saved, and not today's defaults.

    Its options keep the priors as the user gave them, so that a fit to other rows scales its own.
    """
    implied = {name: options[name] for name in UnitDefinition.implied_options if name in options}
    arguments = {name: value for name, value in options.items() if name not in implied}
    checked = kind(table, None, **arguments | {"priors": priors}).definition
    as_saved = type(checked)(checked.table, **checked.options | implied)
    return model_of(kind, as_saved.keeping_factors(priors=options["priors"]))


def arrays_of(group: Any) -> Params:
    """Give the variables of one of a file's groups as NumPy arrays."""
    return {name: values.to_numpy() for name, values in group.data_vars.items()}
