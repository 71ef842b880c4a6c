"""NUTS on the audit's log posterior, through nutpie.

A small table's posterior can be too far from normal for Laplace's method, so the default audit
samples it. The sampler calls the compiled function of `density.py`, and PyMC compiles nothing.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import expit

from bayeslabels.arrays import Array, Params
from bayeslabels.auditing.density import LogPosterior
from bayeslabels.auditing.model import WEIGHT_SHAPE
from bayeslabels.inference.objective import SAMPLE_STATS
from bayeslabels.inference.threads import cores

CHAINS = 2  # the fewest that can show disagreement
DRAWS = 512  # for each chain, which leaves room to reach `ENOUGH_ESS`
TUNE = 200  # short, as the chains start from an approximate posterior
TARGET_ACCEPT = 0.93  # the pattern's cells form a funnel with the unevenness
ENOUGH_ESS = 100 * CHAINS  # as Vehtari et al. (2021) advise
TAIL_START = -3.0  # a weight or a cell whose log is below this has little effect on the likelihood


def sample(posterior: LogPosterior, starts: Array, seed: int) -> tuple[Array, Params]:
    """Return (chain * draw, coordinate) points, and the sampler's (chain, draw) statistics.

    The log of a Gamma with a small shape has a very long left tail beside a steep right one, and no
    step size suits both. So the sampler moves in coordinates in which that tail is shortened.
    `starts` are points from an approximate posterior.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    stretch = np.zeros(posterior.size)
    stretch[posterior.slices["pattern"]] = 1 / posterior.rows.pattern_shape - 1
    stretch[posterior.slices["weights"]] = max(len(posterior.rows.scores) / WEIGHT_SHAPE - 1, 0)
    knee = TAIL_START - np.log1p(stretch)

    def to_point(position: Array) -> Array:
        return position - stretch * np.logaddexp(0, knee - position)

    def log_density(of_chain: LogPosterior, position: Array) -> tuple[float, Array]:
        value, gradient = of_chain(to_point(position))
        in_tail = expit(knee - position)
        slopes = 1 + stretch * in_tail
        bends = -stretch * in_tail * (1 - in_tail)
        return value + np.log(slopes).sum(), gradient * slopes + bends / slopes

    def initial_position(chain_seed: int) -> Array:
        point = starts[np.random.default_rng(chain_seed).integers(len(starts))]
        return np.maximum(point, np.where(stretch > 0, knee, -np.inf))

    compiled = from_pyfunc(
        posterior.size,
        lambda: partial(log_density, LogPosterior(posterior.rows)),  # one for each chain
        lambda *_: lambda position: {"point": to_point(position)},
        [np.dtype(float)],
        [(posterior.size,)],
        ["point"],
        make_initial_point_fn=initial_position,
    )
    trace = nutpie.sample(
        compiled,
        draws=DRAWS,
        tune=TUNE,
        chains=CHAINS,
        cores=min(cores(), CHAINS),
        seed=seed,
        target_accept=TARGET_ACCEPT,
        progress_bar=False,
        save_warmup=False,
    )

    points = trace["posterior"]["point"].to_numpy()
    if points.shape[:2] != (CHAINS, DRAWS) or np.isnan(points).any():
        raise KeyboardInterrupt  # nutpie swallows an interrupt and returns what it has

    statistics = trace["sample_stats"]
    renamed = {ours: statistics[theirs].to_numpy() for theirs, ours in SAMPLE_STATS.items()}
    return np.concatenate(points), renamed
