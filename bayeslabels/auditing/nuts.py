"""NUTS on the audit's log posterior, through nutpie.

A small table's posterior can be too far from normal for Laplace's method, so the default audit
samples it. The sampler calls a compiled function, and PyMC compiles nothing.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.auditing.density import LogPosterior
from bayeslabels.auditing.model import WEIGHT_SHAPE
from bayeslabels.inference.compiled.kernels.audit_target import AuditTarget, log_density, to_points
from bayeslabels.inference.objective import Settings

CHAINS = 2  # the fewest that can show disagreement
DRAWS = 512  # for each chain, which leaves room to reach `ENOUGH_ESS`
TUNE = 200  # short, as the chains start from an approximate posterior
TARGET_ACCEPT = 0.93  # the pattern's cells form a funnel with the unevenness
ENOUGH_ESS = 100 * CHAINS  # as Vehtari et al. (2021) advise
TAIL_START = -3.0  # a weight or a cell whose log is below this has little effect on the likelihood


def sample(posterior: LogPosterior, starts: Array, seed: int) -> tuple[Array, Params]:
    """Return (chain * draw, coordinate) points, and the sampler's (chain, draw) statistics.

    `starts` are points from an approximate posterior. The chains move in the coordinates that
    `kernels.audit_target` describes.
    """
    from bayeslabels.inference.compiled.nuts import nutpie_model, run_chains  # slow to import

    stretch = np.zeros(posterior.size)
    stretch[posterior.slices["pattern"]] = 1 / posterior.rows.pattern_shape - 1
    stretch[posterior.slices["weights"]] = max(len(posterior.rows.scores) / WEIGHT_SHAPE - 1, 0)
    knee = TAIL_START - np.log1p(stretch)
    target = AuditTarget(posterior.kernel_rows, posterior.prior, stretch, knee)

    def initial_position(chain_seed: int) -> Array:
        point = starts[np.random.default_rng(chain_seed).integers(len(starts))]
        return np.maximum(point, np.where(stretch > 0, knee, -np.inf))

    model = nutpie_model(log_density, target, posterior.size, initial_position)
    settings = Settings(DRAWS, CHAINS, tune=TUNE, target_accept=TARGET_ACCEPT)
    positions, statistics = run_chains(model, settings, seed)
    return to_points(target, positions), statistics
