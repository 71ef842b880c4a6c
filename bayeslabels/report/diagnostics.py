"""Measure whether a set of posterior draws can be trusted, and say what to do if not.

`diagnose` reduces the draws to the worst value of each of ArviZ's diagnostics. A posterior warns of
their `problems`, and `checks.sampler` grades them for the report.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayeslabels.arrays import Array, Params, count_draws

GOOD_R_HAT = 1.01  # the most that Vehtari et al. (2021) accept
GOOD_ESS = 400  # the least that they accept: 100 for each of four chains
GOOD_BFMI = 0.3  # the least that Betancourt (2016) accepts
GOOD_K = 0.7  # the largest Pareto k at which importance sampling is reliable (Vehtari et al. 2024)

MAX_CHECKED_ENTRIES = 150  # of one parameter. Of a larger one, evenly spaced entries save time
MAX_SIGNATURE_DRAWS = 24  # two entries that put so many draws in the same order are copies


@dataclass(frozen=True)
class Diagnostics:
    """The worst value of each sampler diagnostic, as a posterior's `diagnostics` gives them.

    A diagnostic that does not apply to the sampler is NaN.

    Attributes
    ----------
    r_hat : float
        The largest rank-normalised R-hat.
    ess_bulk : float
        The smallest effective sample size for the centre of a distribution.
    ess_tail : float
        The smallest effective sample size for the 5% and 95% quantiles.
    worst : str
        The parameter with the largest R-hat.
    divergences : int
        The number of divergent transitions of NUTS.
    bfmi : float
        The lowest Bayesian fraction of missing information of any chain of NUTS.
    pareto_k : float
        For `method="laplace"`, the tail index of the importance ratios.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
    >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
    >>> posterior.diagnostics.ok, posterior.diagnostics.problems
    (True, {})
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
        """The name of each failed diagnostic, with a message that says what to do about it."""
        problems = {}
        ess = min(self.ess_bulk, self.ess_tail)

        if self.r_hat > GOOD_R_HAT:
            problems["r_hat"] = (
                f"The chains disagree: R-hat is {self.r_hat:.3f} for {self.worst}. Raise draws and "
                "tune. If that does not help, the data cannot pin this model down: use a simpler "
                "one or firmer priors."
            )
        if ess < GOOD_ESS:
            problems["ess"] = (
                f"The effective sample size is only {ess:.0f}, so intervals are rough. Raise draws."
            )
        if self.divergences > 0:
            problems["divergences"] = (
                f"{self.divergences} transitions diverged, so part of the posterior may be missed. "
                "Raise target_accept to 0.95, or use a simpler model or firmer priors."
            )
        if self.bfmi < GOOD_BFMI:
            problems["bfmi"] = (
                f"The sampler explores the tails slowly (BFMI {self.bfmi:.2f}). Use firmer priors."
            )
        if self.pareto_k > GOOD_K:
            problems["pareto_k"] = (
                f"The Laplace approximation is poor (Pareto k {self.pareto_k:.2f}). "
                "Use method='nuts'."
            )
        return problems

    @property
    def ok(self) -> bool:
        """Whether every diagnostic of the sampler passed."""
        return not self.problems


def diagnose(draws: Params, statistics: Params, chains: int) -> Diagnostics:
    """Diagnose (chain * draw, ...) draws, given the sampler's (chain, draw) statistics."""
    from arviz_stats.base import array_stats

    if "log_ratio" in statistics:  # independent draws from the Laplace approximation
        log_ratios = statistics["log_ratio"]
        _, pareto_k = array_stats.psislw(-log_ratios[np.isfinite(log_ratios)])
        return Diagnostics(pareto_k=float(pareto_k))

    names, entries = varying_entries(draws)
    if not names:  # no chain ever moved
        return Diagnostics(r_hat=math.inf, ess_bulk=0, ess_tail=0, worst="every parameter")

    chain_length = entries.shape[1] // chains
    by_chain = entries.reshape(len(names), chains, chain_length)
    compared = by_chain
    if chains == 1:  # R-hat needs two, so the halves are compared
        half = chain_length // 2
        compared = by_chain[:, 0, : 2 * half].reshape(len(names), 2, half)
    r_hat = np.nan_to_num(array_stats.rhat(compared), nan=np.inf)

    bfmi = math.nan
    if "energy" in statistics:
        bfmi = float(array_stats.bfmi(statistics["energy"]).min())

    return Diagnostics(
        r_hat=float(r_hat.max()),
        ess_bulk=float(array_stats.ess(by_chain).min()),
        ess_tail=float(array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95)).min()),
        worst=names[r_hat.argmax()],
        divergences=int(np.sum(statistics.get("diverging", 0))),
        bfmi=bfmi,
    )


def varying_entries(draws: Params) -> tuple[list[str], Array]:
    """Gather the scalar entries that are worth diagnosing, as (entry, draw), with their names.

    Constants are left out. So are copies and mirror images of another entry, such as 1 - p beside
    p, since the diagnostics depend only on ranks.
    """
    names = []
    entries = []
    signatures = set()

    for name, values in draws.items():
        flat = values.reshape(len(values), -1)
        rounding_error = 1e-9 * np.abs(flat).max(axis=0) + 1e-100
        varying = np.flatnonzero(np.ptp(flat, axis=0) > rounding_error)
        stride = 1 + len(varying) // MAX_CHECKED_ENTRIES

        for index in varying[::stride]:
            entry = flat[:, index]
            signature = rank_signature(entry)
            if signature not in signatures:
                signatures.add(signature)
                names.append(name)
                entries.append(entry)

    return names, np.array(entries).reshape(len(names), count_draws(draws))


def rank_signature(entry: Array) -> bytes:
    """Return a key that is the same for any rising or falling function of an entry's draws."""
    stride = 1 + len(entry) // MAX_SIGNATURE_DRAWS
    order = np.argsort(entry[::stride])
    return min(order.tobytes(), order[::-1].tobytes())
