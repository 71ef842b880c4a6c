"""Open a saved result."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.auditing.result import Audit
from bayeslabels.errors import InputError
from bayeslabels.papers.latent_classes.estimator import LatentClasses
from bayeslabels.papers.optimal_classifier.estimator import OptimalClassifier
from bayeslabels.papers.partial_labels.estimator import PartialLabels
from bayeslabels.papers.uncertain_labels.estimator import UncertainLabels
from bayeslabels.papers.unit_errors.estimator import UnitErrors
from bayeslabels.results.storage import Spec, open_file, read_contents
from bayeslabels.tables.table import Table

MODELS: dict[str, Any] = {
    model.__name__: model
    for model in (LatentClasses, OptimalClassifier, PartialLabels, UncertainLabels, UnitErrors)
}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a file that `save` wrote. The result is the same, and nothing is sampled again."""
    tree = open_file(path)
    try:
        table, spec = read_contents(tree)
        if spec["model"] != "audit":
            return rebuild(table, spec, tree)
        results = {
            name: rebuild(table, own, tree[f"member_{number}"])
            for number, (name, own) in enumerate(spec["results"].items())
        }
        rows = {name: own.to_numpy() for name, own in tree["audit"].data_vars.items()}
        interval = rows.get("p_wrong_interval")
        return Audit(table, spec["members"], results, rows["vectors"], interval, spec["left_out"])
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"{path} has parts missing or altered ({error}). Save it again."
        ) from error


def rebuild(table: Table, spec: Spec, tree: Any) -> Any:
    """Make one model's result from its description and its groups."""
    model = MODELS[spec["model"]](table, None, **spec["options"] | {"priors": spec["priors"]})
    names = model._mixture.dims()  # built with the saved priors, whatever today's defaults are
    model._options["priors"] = spec["options"]["priors"]
    if "fit" in spec:
        found: xr.DataTree = tree["estimate"]
        draws = {name: found[name].to_numpy()[None] for name in names}
        result = model._fit_type(model, draws, **spec["fit"])
    else:
        found = tree["posterior"]
        draws = {name: np.concatenate(found[name].to_numpy()) for name in names}
        group = tree["sample_stats" if spec["method"] == "nuts" else "importance"]
        statistics = {name: values.to_numpy() for name, values in group.data_vars.items()}
        result = model._posterior_type(
            model, draws, statistics=statistics, chains=found.sizes["chain"]
        )
    result.selection = spec["selection"]
    if spec["digest"] is not None:
        result._digest = spec["digest"]
    return result
