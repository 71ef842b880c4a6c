"""Open a saved result."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from bayeslabels.auditing.result import audit_of
from bayeslabels.auditing.saving import read_audit
from bayeslabels.auditing.scored import ScoredDefinition, ScoredLabels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.factors.noise_by import NoiseBy
from bayeslabels.inference.definition import Extension
from bayeslabels.papers.annotators.estimator import AnnotatorDefinition, Annotators
from bayeslabels.papers.latent_classes.estimator import LatentClasses
from bayeslabels.papers.optimal_classifier.estimator import OptimalClassifier
from bayeslabels.papers.partial_labels.estimator import PartialLabels
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.papers.unit_errors.estimator import UnitErrors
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
IMPLIED_OPTIONS = ("totals_apart", "whole_row_rate")
"""Options that a constructor derives from its arguments, and does not take."""


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save` wrote. The result is the same, and nothing is sampled again."""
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
    """Make one model's result from its description and its groups."""
    added = Extension(None, **spec["extension"]) if "extension" in spec else None
    if spec["model"] == UserDefinition.tag:
        model: Any = UserModel(table, added, **spec["options"])
    elif spec["model"] == AnnotatorDefinition.tag:
        model = object.__new__(Annotators)
        model.definition = AnnotatorDefinition(table, **spec["options"])
    elif spec["model"] == ScoredDefinition.tag:
        model = ScoredLabels(table, scores, **spec["options"])
    else:
        options = spec["options"] | {"priors": spec["priors"]}
        implied = {name: options.pop(name) for name in IMPLIED_OPTIONS if name in options}
        model = MODELS[spec["model"]](table, None, **options)
        model.definition.options |= implied
        model.definition.built = model.definition.factors()  # with the saved priors, not today's
        model.definition.options["priors"] = spec["options"]["priors"]
    definition, about = model.definition, {"selection": spec["selection"]}
    definition.extension = added
    if isinstance(labels := definition.mixture.labels, NoiseBy):
        labels.integrates_effects = spec.get("integrates_effects", False)
    if "fit" in spec:
        draws = {name: x.to_numpy()[None] for name, x in tree["estimate"].data_vars.items()}
        result = definition.fit_type(model, draws, **spec["fit"], **about)
    else:
        draws = {n: np.concatenate(x.to_numpy()) for n, x in tree["posterior"].data_vars.items()}
        group = tree["importance" if spec["method"] == "laplace" else "sample_stats"]
        about["statistics"] = {name: x.to_numpy() for name, x in group.data_vars.items()}
        result = definition.posterior_type(
            model, draws, chains=tree["posterior"].sizes["chain"], **about
        )
    result.record.digest.update(spec["digest"] or {})
    if "rows" in tree.children:
        restore_rows(result.record, spec["discrepancies"], tree["rows"])
    return result
