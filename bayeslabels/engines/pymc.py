"""Maximise the PyMC model's own log-density. Nothing here touches the kernels or EM."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph

from bayeslabels.arrays import Array, Stance
from bayeslabels.engines.compiled.em import Climb
from bayeslabels.engines.optimise import ascend, polish
from bayeslabels.engines.search import Climber
from bayeslabels.factors.base import Collapsed
from bayeslabels.factors.hidden_class import build_model
from bayeslabels.factors.mixture import Mixture
from bayeslabels.tables.table import Table

# A few thousand evaluations in NumPy take less time than compiling the graph would.
MODE = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
NEAR_EDGE = 1e-4


@pytensor.config.change_flags(cxx="", mode=MODE)
def map_climber(table: Table, mixture: Mixture, stance: Stance) -> Climber:
    """Build the model once, and return a function that climbs it from a point."""
    model = build_model(table, mixture, least=1.0)
    variables = list(model.free_RVs)
    values = [model.rvs_to_values[variable] for variable in variables]
    flat = stance == "flat"
    terms = model.observed_RVs + model.potentials + ([] if flat else variables)
    logp = rewrite_graph(model.logp(terms, jacobian=False), include=["canonicalize", "stabilize"])
    gradient = pt.concatenate([slope.ravel() for slope in pt.grad(logp, values)])
    density = pytensor.function(values, [logp, gradient], mode=MODE)

    names = [name for name in mixture.dims() if name in model.named_vars]
    outputs = model.replace_rvs_by_values([model[name] for name in names])
    named = pytensor.function(values, outputs, mode=MODE, on_unused_input="ignore")
    unconstrain = transformer(model)

    @pytensor.config.change_flags(cxx="", mode=MODE)
    def climb(point: Array, finish: bool) -> Climb:
        split = mixture.discrete_size
        inside = mixture.normalise(np.maximum(np.exp(point[:split]), NEAR_EDGE))
        initial = mixture.initial_values(np.concatenate([inside, point[split:]]))
        pieces = unconstrain(*(initial[variable.name] for variable in variables))
        cuts = np.cumsum([piece.size for piece in pieces])[:-1]

        def shaped(free: Array) -> list[Array]:
            return [a.reshape(b.shape) for a, b in zip(np.split(free, cuts), pieces, strict=True)]

        def function(free: Array) -> tuple[float, Array]:
            try:
                value, slope = density(*shaped(free))
            except np.linalg.LinAlgError:
                return -np.inf, free
            return float(value), slope

        start = np.concatenate([piece.ravel() for piece in pieces])
        found = ascend(function, start, table.total, *((1e-9, 5000) if finish else (1e-5, 300)))
        if finish:
            found = polish(function, found, table.total)
        try:
            params = {n: v[None] for n, v in zip(names, named(*shaped(found.point)), strict=True)}
            return replace(found, point=mixture.pack(params)[0])
        except np.linalg.LinAlgError as error:
            raise Collapsed("The covariance became singular. Use regularize=True.") from error

    return climb


def transformer(model: pm.Model) -> pytensor.compile.Function:
    """Compile the map from the free variables' own scales to the optimiser's."""
    inputs, outputs = [variable.type() for variable in model.free_RVs], []
    for variable, value in zip(model.free_RVs, inputs, strict=True):
        transform = model.rvs_to_transforms[variable]
        outputs.append(
            value if transform is None else transform.forward(value, *variable.owner.inputs)
        )
    return pytensor.function(inputs, outputs, mode=MODE)
