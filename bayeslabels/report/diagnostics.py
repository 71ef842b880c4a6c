"""Whether a set of draws can be trusted, and what to do if not."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws

GOOD_R_HAT, GOOD_ESS, GOOD_BFMI, GOOD_K = 1.01, 400, 0.3, 0.7
MOST_CHECKED = 150
"""In a parameter with more entries than this, evenly spaced ones are checked."""


@dataclass(frozen=True)
class Diagnostics:
    """The worst value of each sampler check. One that does not apply is NaN.

    Attributes
    ----------
    r_hat, ess_bulk, ess_tail : float
        Rank-normalised R-hat and effective sample sizes.
    worst : str
        The parameter with the largest R-hat.
    divergences, bfmi
        NUTS's divergent transitions, and its lowest energy fraction.
    pareto_k : float
        For `method="laplace"`, the tail index of the importance ratios.
    """

    r_hat: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    worst: str = ""
    divergences: int = 0
    bfmi: float = math.nan
    pareto_k: float = math.nan

    @property
    def problems(self) -> dict[str, str]:
        """Each failed check, with what to do about it."""
        ess = min(self.ess_bulk, self.ess_tail)
        messages = {
            "r_hat": self.r_hat > GOOD_R_HAT
            and f"The chains disagree: R-hat is {self.r_hat:.3f} for {self.worst}. Raise draws and "
            "tune. If that does not help, the data cannot pin this model down: use a simpler one "
            "or firmer priors.",
            "ess": ess < GOOD_ESS
            and f"The effective sample size is only {ess:.0f}, so intervals are rough. "
            "Raise draws.",
            "divergences": self.divergences > 0
            and f"{self.divergences} transitions diverged, so part of the posterior may be missed. "
            "Raise target_accept to 0.95, or use a simpler model or firmer priors.",
            "bfmi": self.bfmi < GOOD_BFMI
            and f"The sampler explores the tails slowly (BFMI {self.bfmi:.2f}). Use firmer priors.",
            "pareto_k": self.pareto_k > GOOD_K
            and f"The Laplace approximation is poor (Pareto k {self.pareto_k:.2f}). "
            "Use method='nuts'.",
        }
        return {name: message for name, message in messages.items() if message}

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems


def varying_columns(draws: Params) -> tuple[list[str], Array]:
    """Gather the entries that vary, as (entry, draw), without copies or mirror images."""
    names, columns, seen = [], [], set()
    for name, values in draws.items():
        flat = values.reshape(len(values), -1)
        varying = np.flatnonzero(np.ptp(flat, axis=0) > 1e-9 * np.abs(flat).max(axis=0) + 1e-100)
        for place in varying[:: 1 + len(varying) // MOST_CHECKED]:
            column = flat[:, place]
            ranks = np.argsort(column[:: 1 + len(column) // 24])
            key = min(ranks.tobytes(), ranks[::-1].tobytes())
            if key not in seen:
                seen.add(key)
                names.append(name)
                columns.append(column)
    return names, np.array(columns).reshape(len(names), count_draws(draws))


def diagnose(draws: Params, statistics: Params, chains: int) -> Diagnostics:
    """Check draws, given as (chain * draw, ...), with the sampler's (chain, draw) statistics."""
    from arviz_stats.base import array_stats

    if "log_ratio" in statistics:
        log_ratios = statistics["log_ratio"][np.isfinite(statistics["log_ratio"])]
        return Diagnostics(pareto_k=float(array_stats.psislw(-log_ratios)[1]))
    names, columns = varying_columns(draws)
    length = columns.shape[1] // chains
    by_chain = columns.reshape(len(names), chains, length)
    halves = by_chain[:, 0, : length // 2 * 2].reshape(len(names), 2, length // 2)
    if not names:  # no chain ever moved
        return Diagnostics(r_hat=math.inf, ess_bulk=0, ess_tail=0, worst="every parameter")
    r_hat = np.nan_to_num(array_stats.rhat(by_chain if chains > 1 else halves), nan=np.inf)
    return Diagnostics(
        r_hat=float(r_hat.max()),
        ess_bulk=float(array_stats.ess(by_chain).min()),
        ess_tail=float(array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95)).min()),
        worst=names[r_hat.argmax()],
        divergences=int(np.sum(statistics.get("diverging", 0))),
        bfmi=float(array_stats.bfmi(statistics["energy"]).min())
        if "energy" in statistics
        else math.nan,
    )
