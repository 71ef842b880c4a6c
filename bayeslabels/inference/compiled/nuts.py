"""NUTS through nutpie, straight on the compiled kernel."""

from __future__ import annotations

import numpy as np
import pyarrow
from nutpie import sample
from nutpie.compile_pymc import CompiledPyMCModel

from bayeslabels.arrays import Array
from bayeslabels.inference.compiled.kernels.calls import address_of_run
from bayeslabels.inference.compiled.kernels.sweep import Kernel
from bayeslabels.inference.compiled.kernels.target import Target, callbacks
from bayeslabels.inference.objective import SAMPLE_STATS, Settings
from bayeslabels.inference.threads import cores
from bayeslabels.inference.whiten import Whitening
from bayeslabels.progress import working

START_SPREAD = 1.5
"""Chains start this many posterior standard deviations about the mode, so that R-hat can speak."""


def run_nuts(
    kernel: Kernel, statistics: int, whitening: Whitening, settings: Settings, seed: int
) -> tuple[Array, dict[str, Array]]:
    """Return (chain * draw, free) draws, and the sampler's (chain, draw) statistics."""
    size = len(whitening.centre)
    factor = np.concatenate([block[np.tril_indices(len(block))] for block in whitening.factors])
    entry = address_of_run(kernel)
    target = Target(kernel, whitening.centre, whitening.edges, factor, statistics, entry)
    density, keep, memory = callbacks(target)

    def initial_point(seed: int) -> Array:
        return START_SPREAD * np.random.default_rng(seed).normal(size=size)

    # nutpie's container for compiled callbacks. Its name says PyMC, but it needs none.
    compiled = CompiledPyMCModel(
        dims={"z": ("coordinate",)},
        compiled_logp_func=density,
        compiled_expand_func=keep,
        initial_point_func=initial_point,
        shared_data={},
        shared_var_keys={},
        user_data=memory,
        n_expanded=size,
        shape_info=(["z"], [slice(0, size)], [(size,)]),
        logp_func=target,
        expand_func=None,
        _n_dim=size,
        _shapes={"z": (size,)},
        _coords={"coordinate": [str(place) for place in range(size)]},
    )
    with working(None if settings.progress else "drawing by NUTS"):  # nutpie has its own bar
        trace = sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(cores(), settings.chains),
            seed=seed,
            target_accept=settings.target_accept,
            progress_bar=settings.progress,
            return_raw_trace=True,
        )

    def column(batches: list[pyarrow.RecordBatch], name: str) -> Array:
        chains = [pyarrow.array(batch.column(name))[settings.tune :] for batch in batches]
        if any(len(chain) != settings.draws for chain in chains):
            raise KeyboardInterrupt  # nutpie swallows an interrupt and returns what it has
        flat = [chain.flatten() if name == "z" else chain for chain in chains]
        return np.stack([chain.to_numpy(zero_copy_only=False) for chain in flat])

    draws, stats = trace.get_arrow_trace()
    free = whitening.to_free(column(draws, "z").reshape(-1, size))
    return free, {ours: column(stats, theirs) for theirs, ours in SAMPLE_STATS.items()}
