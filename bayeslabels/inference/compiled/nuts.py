"""NUTS through nutpie, straight on the compiled kernel.

The sampler moves in whitened coordinates, and calls the C function of `kernels.target`. So its
chains run in parallel, and neither Python nor PyMC takes part.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow
from nutpie import sample
from nutpie.compile_pymc import CompiledPyMCModel

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.callbacks import callbacks
from bayeslabels.inference.compiled.kernels.calls import address_of_run
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.tape import Tape
from bayeslabels.inference.compiled.kernels.target import Target
from bayeslabels.inference.compiled.kernels.target import log_density as whitened_log_density
from bayeslabels.inference.objective import SAMPLE_STATS, Settings
from bayeslabels.inference.threads import cores
from bayeslabels.inference.whiten import Whitening
from bayeslabels.progress import working

# Chains start this many posterior standard deviations about the mode. R-hat can show that they
# have not mixed only if they start further apart than draws would be.
START_SPREAD = 1.5
POSITION = "z"  # the name of the one variable that nutpie records


def nutpie_model(
    log_density: Callable[..., int], target: Any, size: int, initial_point: Callable[[int], Array]
) -> CompiledPyMCModel:
    """Put a log density in nutpie's container for compiled callbacks, which needs no PyMC model.

    `kernels.callbacks` describes `log_density` and `target`. `size` is the number of coordinates,
    and `initial_point` gives a chain's start from a seed.
    """
    compiled_density, keep_position, memory = callbacks(log_density, target)
    return CompiledPyMCModel(
        dims={POSITION: ("coordinate",)},
        compiled_logp_func=compiled_density,
        compiled_expand_func=keep_position,
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=memory,
        n_expanded=size,
        shape_info=([POSITION], [slice(0, size)], [(size,)]),
        logp_func=target,  # keeps alive the arrays that `memory` points to
        expand_func=None,
        _n_dim=size,
        _shapes={POSITION: (size,)},
        _coords={"coordinate": [str(index) for index in range(size)]},
    )


def read_column(batches: list[pyarrow.RecordBatch], name: str, settings: Settings) -> Array:
    """Give one column of nutpie's trace after tuning, with a row for each chain."""
    chains = [pyarrow.array(batch.column(name))[settings.tune :] for batch in batches]
    if any(len(chain) != settings.draws for chain in chains):
        raise KeyboardInterrupt  # nutpie swallows an interrupt and returns what it has

    if name == POSITION:  # each draw is a list
        chains = [chain.flatten() for chain in chains]
    return np.stack([chain.to_numpy(zero_copy_only=False) for chain in chains])


def run_nuts(
    kernel: Kernel,
    statistics_size: int,
    whitening: Whitening,
    settings: Settings,
    seed: int,
    tape: Tape | None = None,
) -> tuple[Array, dict[str, Array]]:
    """Return (chain * draw, free) draws, and the sampler's (chain, draw) statistics.

    `statistics_size` is the length of the statistics that the kernel writes for one point. A
    `tape` has priors in place of the kernel's own, and its inputs are then the free coordinates.
    """
    triangles = [block[np.tril_indices(len(block))] for block in whitening.factors]
    target = Target(
        kernel=kernel,
        centre=whitening.centre,
        edges=whitening.edges,
        factor=np.concatenate(triangles),
        statistics=statistics_size,
        run=address_of_run(kernel),
        tape=tape,
    )
    size = len(whitening.centre)

    def initial_point(chain_seed: int) -> Array:
        return START_SPREAD * np.random.default_rng(chain_seed).normal(size=size)

    model = nutpie_model(whitened_log_density, target, size, initial_point)
    positions, statistics = run_chains(model, settings, seed)
    return whitening.to_free(positions), statistics


def run_chains(
    model: CompiledPyMCModel, settings: Settings, seed: int
) -> tuple[Array, dict[str, Array]]:
    """Return (chain * draw, coordinate) positions, and the sampler's (chain, draw) statistics."""
    with working(None if settings.progress else "drawing by NUTS"):  # nutpie has its own bar
        trace = sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(cores(), settings.chains),
            seed=seed,
            target_accept=settings.target_accept,
            progress_bar=settings.progress,
            return_raw_trace=True,
        )

    draw_batches, statistic_batches = trace.get_arrow_trace()
    positions = read_column(draw_batches, POSITION, settings).reshape(-1, model.n_dim)
    statistics = {
        arviz_name: read_column(statistic_batches, nutpie_name, settings)
        for nutpie_name, arviz_name in SAMPLE_STATS.items()
    }
    return positions, statistics
