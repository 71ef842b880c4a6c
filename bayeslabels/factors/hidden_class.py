"""The one PyMC model builder. The hidden class is summed out inside one observed variable."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayeslabels.arrays import Array, draw_categories
from bayeslabels.factors.mixture import Mixture, log_weights
from bayeslabels.tables.table import Table


def build_model(table: Table, mixture: Mixture, least: float = 0.0) -> pm.Model:
    """Write a mixture as a PyMC model, with no Dirichlet concentration below `least`."""
    rows = table.index if table.index.is_unique and table.index.nlevels == 1 else range(len(table))
    with pm.Model(coords=mixture.coords() | {"row": rows}) as model:
        weights = pt.as_tensor(mixture.labels.to_pymc(least))
        params = mixture.density.to_pymc() | mixture.items.to_pymc(least)
        params |= {name: model[name] for name in mixture.labels.simulated_from}
        observe = observe_labels if mixture.density.conditional else observe_features
        observe(table, mixture, {"weights": weights, **params})
    return model


class Arguments:
    """Passes named tensors through `pm.CustomDist`, which adds leading axes to each."""

    def __init__(self, tensors: dict[str, Any]) -> None:
        self.tensors = tensors
        self.signature = ",".join(
            "(" + ",".join(f"{name}_{axis}" for axis in range(tensor.ndim)) + ")"
            for name, tensor in tensors.items()
        )

    def named(self, values: tuple[Any, ...]) -> dict[str, Any]:
        """Restore the names and the shapes."""
        return {
            name: value[(0,) * (value.ndim - tensor.ndim)]
            for (name, tensor), value in zip(self.tensors.items(), values, strict=True)
        }


def observe_features(table: Table, mixture: Mixture, tensors: dict[str, Any]) -> None:
    """Observe each row's cells, given its label. Gaps are stored as zeros and summed out."""
    observed = mixture.observed(table)
    arguments = Arguments(tensors | {"columns": pt.zeros(observed.shape[1])})

    def logp(values: Any, *given: Any) -> Any:
        params = arguments.named(given)
        return table.weights * mixture.log_likelihood(table, values, params["weights"], params)

    def random(*given: Array, rng: np.random.Generator, size: Any) -> Array:
        params = arguments.named(given)
        return mixture.simulate(table, params["weights"], params, rng)

    pm.modelcontext(None).add_coord("column", table.features)
    pm.CustomDist(
        "features",
        *arguments.tensors.values(),
        logp=logp,
        random=random,
        signature=f"{arguments.signature}->(columns_0)",
        observed=np.nan_to_num(observed),
        dims=("row", "column"),
    )


def observe_labels(table: Table, mixture: Mixture, tensors: dict[str, Any]) -> None:
    """Observe each row's label group, given its cells."""
    design = mixture.density.cells(table, slice(None)).T
    scores = mixture.density.log_density(design, np.ones(design.shape, bool), tensors)
    arguments, count = Arguments({"weights": tensors["weights"]}), mixture.labels.classes

    def logp(groups: Any, scores: Any, *given: Any) -> Any:
        prior = log_weights(arguments.named(given)["weights"])[groups]
        return table.weights * pt.logsumexp(scores + prior, axis=-1)

    def random(scores: Array, *given: Array, rng: np.random.Generator, size: Any) -> Array:
        true = draw_categories(np.exp(scores - scores.max(axis=-1, keepdims=True)), rng)
        labels = draw_categories(arguments.named(given)["weights"][:count].T[true], rng)
        return np.where(table.labels < 0, count, np.where(table.trusted, count + 1 + true, labels))

    pm.CustomDist(
        "given",
        scores,
        tensors["weights"],
        logp=logp,
        random=random,
        signature=f"(classes),{arguments.signature}->()",
        dtype="int64",
        observed=table.groups.astype(np.int64),
        dims="row",
    )
