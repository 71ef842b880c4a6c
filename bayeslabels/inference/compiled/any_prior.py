"""The objective of a model that has a kernel, under priors that are PyMC distributions.

The kernel gives the likelihood and its gradient, which are the costly part. All else comes from the
PyMC model: the free variables, their transforms and priors, and the way from them to the kernel's
point. That small graph is put on a tape, so nothing is compiled for it. Importing this module
imports PyMC, which takes seconds, so callers import it only when they need it.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from bayeslabels.arrays import Array, Goal, Params
from bayeslabels.distributions import HYPERPARAMETERS
from bayeslabels.inference.compiled.kernels.calls import address_of_run
from bayeslabels.inference.compiled.kernels.tape import Tape, replay
from bayeslabels.inference.compiled.kernels.target import under_taped_priors
from bayeslabels.inference.compiled.labels import CellWeights
from bayeslabels.inference.compiled.model import CompiledModel
from bayeslabels.inference.compiled.objective import CompiledObjective
from bayeslabels.inference.compiled.recording import record
from bayeslabels.inference.compiled.scalars import UnrecordableError
from bayeslabels.inference.engine import KernelEngine
from bayeslabels.inference.objective import Settings
from bayeslabels.inference.pymc import PymcObjective
from bayeslabels.inference.threads import SERIAL_BLAS
from bayeslabels.inference.whiten import Whitening, whiten

MIN_TAPED_POINTS = 100  # fewer are read by PyTensor in less time than a tape takes to write
UNWHITENED_SCALE = 0.4  # spreads the chains' starts about as far as PyMC's own jitter does


class TapedObjective(PymcObjective):
    """A PyMC model's objective, with the likelihood from a kernel.

    It raises `UnrecordableError` if the priors do not fit on a tape.

    Attributes
    ----------
    likelihood : CompiledObjective
        The kernel, without priors. Its point has each class weight as a number of its own.
    tape : Tape
        From this objective's point to the kernel's, followed by the log prior.
    """

    def __init__(self, model: Any, engine: KernelEngine, goal: Goal) -> None:
        table = engine.table
        super().__init__(model, engine.mixture, goal, table.total, engine.log_terms)

        weights = CellWeights(engine.model.labels)
        compiled = CompiledModel(engine.mixture, weights)
        self.likelihood = CompiledObjective(compiled, table, engine.rows, "likelihood")

        variables = dict(self.frozen.named_vars)
        try:
            point = [weights.log_graph(variables), *compiled.point_graph(variables)]
        except NotImplementedError as error:
            raise UnrecordableError("The density's kernel takes no PyMC variables.") from error
        self.tape = self.record([*self.frozen.replace_rvs_by_values(point), self.prior_graph()])

    def record(self, outputs: list[Any]) -> Tape:
        """Put on a tape some graphs of the transformed free variables."""
        return record(self.values, [initial.shape for initial in self.initial], outputs)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array]:
        kernel = self.likelihood.kernel
        shared = (kernel, self.tape, self.likelihood.model.statistics_size, address_of_run(kernel))

        gradients = np.empty(points.shape)
        pairs = zip(np.array(points, order="C"), gradients, strict=True)
        values = np.array([under_taped_priors(*shared, *pair) for pair in pairs])
        return values[:, 0] + self.likelihood.offset, values[:, 1], gradients

    def log_priors(self, points: Array) -> Array:
        return outputs_of(self.tape._replace(outputs=self.tape.outputs[-1:]), points)[:, 0]

    def group_counts(self, points: Array) -> Array:
        to_kernel = self.tape._replace(outputs=self.tape.outputs[:-1])
        return self.likelihood.group_counts(outputs_of(to_kernel, points))

    def read(self, points: Array) -> Params:
        if len(points) >= MIN_TAPED_POINTS:
            with suppress(UnrecordableError):  # a mean over very many rows does not fit on a tape
                return self.read_by_tape(points)
        return super().read(points)

    def read_by_tape(self, points: Array) -> Params:
        """Do `read` for many points."""
        graphs = self.frozen.replace_rvs_by_values([self.frozen[name] for name in self.names])
        flat = outputs_of(self.record(graphs), points)

        first = self.backward(points[0])
        edges = np.cumsum([first[name].size for name in self.names])
        pieces = zip(self.names, np.split(flat, edges[:-1], axis=1), strict=True)
        return {name: piece.reshape(-1, *first[name].shape) for name, piece in pieces}

    def nuts(
        self, mode: Array, settings: Settings, rng: np.random.Generator
    ) -> tuple[Params, Params]:
        from bayeslabels.inference.compiled.nuts import run_nuts

        seed = int(rng.integers(2**63))
        kernel = self.likelihood.kernel
        size = self.likelihood.model.statistics_size
        with SERIAL_BLAS:
            whitening = self.whitening(mode)
            points, statistics = run_nuts(kernel, size, whitening, settings, seed, self.tape)

        log_prior = self.record([self.frozen.logp(self.variables, jacobian=False)])
        statistics["log_prior"] = outputs_of(log_prior, points).reshape(settings.chains, -1)
        return self.params(points, rng), statistics

    def whitening(self, mode: Array) -> Whitening:
        """Choose the coordinates in which NUTS moves.

        Under a hyperprior the mode may lie in the neck of a funnel, where the curvature says
        nothing of the posterior's bulk. The scales are then left to the sampler's own tuning.
        """
        if any(variable.name in HYPERPARAMETERS for variable in self.variables):
            return Whitening(self.mode_near(mode), [np.array([[UNWHITENED_SCALE]])] * self.size)
        return whiten(self, mode)


def outputs_of(tape: Tape, points: Array) -> Array:
    """Give a tape's (draw, output) values at (draw, input) points."""
    outputs = np.empty((len(points), len(tape.outputs)))
    replay(tape, np.array(points, order="C"), outputs)
    return outputs
