"""Open a saved result."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from bayeslabels.auditing.result import Audit
from bayeslabels.auditing.scored import ScoredDefinition, ScoredLabels
from bayeslabels.auditing.spot_checks import SpotChecks
from bayeslabels.engines.definition import Extension
from bayeslabels.errors import InputError
from bayeslabels.papers.annotators.estimator import AnnotatorDefinition, Annotators
from bayeslabels.papers.latent_classes.estimator import LatentClasses
from bayeslabels.papers.optimal_classifier.estimator import OptimalClassifier
from bayeslabels.papers.partial_labels.estimator import PartialLabels
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.papers.unit_errors.estimator import UnitErrors
from bayeslabels.results.storage import Spec, open_file, read_contents
from bayeslabels.tables.table import Table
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
    """Open a file that `save` wrote. The result is the same, and nothing is sampled again."""
    tree = open_file(path)
    try:
        table, spec = read_contents(tree)
        if spec["model"] != "audit":
            return rebuild(table, spec, tree)
        return rebuild_audit(table, spec, tree)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} has parts missing or altered ({error}). Save it again."
        ) from error


def rebuild_audit(table: Table, spec: Spec, tree: Any) -> Audit:
    """Make an audit from its description and its groups. Format 1 has no sources or spot checks."""
    rows = {name: x.to_numpy() for name, x in tree["audit"].data_vars.items()}
    scores = {name: rows[f"scores_{k}"] for k, name in enumerate(spec.get("sources", ()))}
    checks = {k.removeprefix("checked_"): x for k, x in rows.items() if k.startswith("checked_")}
    record = spec.get("stack", {}) | {"scores": scores, "held_out": rows.get("held_out")}
    record["checked"] = SpotChecks(**checks) if checks else None
    results = {
        name: rebuild(table, member, tree[f"member_{number}"], scores)
        for number, (name, member) in enumerate(spec["results"].items())
    }
    parts = rows["vectors"], rows.get("p_wrong_interval"), spec["left_out"]
    return Audit(table, spec["members"], results, *parts, record=record)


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
        model = MODELS[spec["model"]](table, None, **spec["options"] | {"priors": spec["priors"]})
        model.definition.built = model.definition.factors()  # with the saved priors, not today's
        model.definition.options["priors"] = spec["options"]["priors"]
    definition, about = model.definition, {"selection": spec["selection"]}
    definition.extension = added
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
    result.record.digest = spec["digest"]
    if "rows" in tree.children:
        restore_rows(result.record, spec["discrepancies"], tree["rows"])
    return result
