"""Fit the audit's members, sample those that matter, and stack them into one result."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.auditing.columns import Reasons
from bayeslabels.auditing.members import (
    BY_GROUP,
    Maker,
    Member,
    by_folds,
    doubt_quantiles,
    evidence_of_noise,
    sampled,
)
from bayeslabels.auditing.racing import Trial
from bayeslabels.auditing.result import Audit
from bayeslabels.auditing.stacking import (
    contenders,
    gap_and_error,
    pooled_interval,
    stacking_weights,
    with_hard_errors,
)
from bayeslabels.engines.threads import in_parallel
from bayeslabels.errors import InputError, warn
from bayeslabels.results.record import LEVEL
from bayeslabels.tables.table import Table

LEAST_SAMPLED = 0.03


def fit_members(
    choices: dict[str, Maker], folds: Array, trials: dict[str, Trial]
) -> dict[str, Member]:
    """Find each member's mode, and score it by the folds."""

    def attempt(name: str) -> Member | InputError:
        try:
            return by_folds(choices[name], folds, trials[name].record if name in trials else None)
        except InputError as failure:
            return failure

    names = list(choices)  # on a small table the time goes to Python, which threads do not share
    outcomes = in_parallel(attempt, names) if trials else map(attempt, names)
    ends = dict(zip(names, outcomes, strict=True))
    members = {name: end for name, end in ends.items() if isinstance(end, Member)}
    for name, failure in ends.items():
        if isinstance(failure, InputError):
            if not members:
                raise failure
            warn(f"The member {name!r} is left out. {failure}")
    return members


def sample_members(
    members: dict[str, Member],
    choices: dict[str, Maker],
    table: Table,
    rng: np.random.Generator,
    grouped: bool,
    show: Callable[[str], None],
) -> dict[str, Member]:
    """Sample the members that have some weight. The others stay at their mode, and lose theirs."""
    revised = {}
    for (name, member), share in zip(members.items(), weigh(members, table), strict=True):
        revised[name] = replace(member, in_the_running=share >= LEAST_SAMPLED)
        if share >= LEAST_SAMPLED and name != BY_GROUP:
            show(f"sampling the model {name!r}")
            seed = int(rng.integers(2**31))
            with suppress(InputError):  # its mode will do
                revised[name] = sampled(choices[name], revised[name], seed, grouped)
    return revised


def weigh(members: dict[str, Member], table: Table) -> Array:
    """Give the members' stacking weights."""
    weights = table.weights * (table.labels >= 0)
    chances = np.array([member.chances for member in members.values()]) + 1e-12
    used = np.array([bool(member.in_the_running) for member in members.values()])
    if not used.any():
        scores = dict(zip(members, np.log(chances), strict=True))
        used = np.isin(list(members), contenders(scores, weights))
    shares = np.zeros(len(members))
    shares[used] = stacking_weights(chances[used][:, weights > 0], weights[weights > 0])
    return shares


def stack(
    table: Table,
    verified: Array,
    members: dict[str, Member],
    left_out: Reasons,
    quick: bool,
    dropped: dict[str, Trial],
    **record: Any,
) -> Audit:
    """Weigh the members, and mix their held-out joint probabilities of given and true class.

    The result trusts the `verified` rows, whether or not the members did.
    """
    record["evidence"] = evidence_of_noise(table, record["scores"])
    table = table if verified is table.trusted else replace(table, trusted=verified)
    fitted, weights = list(members.values()), table.weights * (table.labels >= 0)
    chances = np.array([member.chances for member in fitted]) + 1e-12
    scores, shares = np.log(chances), weigh(members, table)
    by_row = shares[:, None] * chances / (shares @ chances)
    used = {k: fitted[k] for k in np.flatnonzero(shares)}
    vectors: Any = sum(by_row[k, :, None] * member.responsibilities for k, member in used.items())
    held_out: Any = sum(shares[k] * member.by_features for k, member in used.items())
    vectors[verified] = table.is_given[verified]
    vectors, interval = with_hard_errors(table, vectors, held_out), None
    if not quick:
        pairs = ((member.result.record, member.responsibilities) for member in used.values())
        quantiles = np.array([doubt_quantiles(own, own.table, mean) for own, mean in pairs])
        interval = pooled_interval(quantiles, by_row[shares > 0], LEVEL).astype(float)
        interval[verified] = 0

    best = scores[(scores @ weights).argmax()]
    columns = {
        "weight": shares,
        "error_rate": [float(member.result.record.means["error_rate"]) for member in fitted],
        "elpd": scores @ weights,
        "dse": [gap_and_error(score, best, weights)[1] for score in scores],
        "scored_by": [member.scored_by for member in fitted],
    }
    overview = pd.DataFrame(columns, pd.Index(list(members), name="member"))
    for name, trial in dropped.items():
        rate = float(trial.record.means["error_rate"])
        overview.loc[name] = [0.0, rate, best @ weights - trial.gap, trial.error, "first fold"]
    overview = overview.sort_values(["weight", "elpd"], ascending=False)
    kept = (next(iter(members)), BY_GROUP)  # the first is kept for its discriminant space
    names = [name for name in overview.index if overview["weight"][name] or name in kept]
    results = {name: members[name].result for name in names}
    record["held_out"] = held_out
    return Audit(table, overview, results, vectors, interval, left_out, quiet=False, record=record)
