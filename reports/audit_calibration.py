"""Simulation-based calibration of the audit's model, by NUTS and by Laplace's method."""

from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from bayeslabels.arrays import draw_categories
from bayeslabels.auditing import model as audit
from bayeslabels.auditing.posterior import MAX_DRAWS
from bayeslabels.auditing.record import new_record
from bayeslabels.auditing.verified import trusted_rows
from bayeslabels.data.build import build_table
from reports.calibration import BINS, KEPT, ROWS, rank_plots
from reports.common import Page, study, with_error

AUDITS = {"default": False, "quick": True}
REPLICATES = {"default": 400, "quick": 800}


def audit_scores(rng):
    """Draw the audit's model on three sources' scores. Give its rows, parameters and errors."""
    scores = 2 * rng.normal(size=(3, ROWS)) + rng.normal(size=(3, 3, ROWS))
    weights = rng.gamma(audit.WEIGHT_SHAPE / 3, audit.WEIGHT_MEAN / audit.WEIGHT_SHAPE, 3)
    apparent = softmax(np.tensordot(weights, scores, 1).T + rng.normal(0, audit.BIAS_SD, 3), axis=1)
    rate = rng.beta(*audit.DEPARTURE_RATE)
    unevenness = expit(rng.normal(*audit.UNEVENNESS))
    pattern = rng.gamma(audit.PATTERN_SHAPE / 2, 2 / audit.PATTERN_SHAPE, (3, 3))
    odds = rate / (1 - rate) / 2 * (1 - unevenness + unevenness * pattern)
    np.fill_diagonal(odds, 1)
    classes = draw_categories(apparent, rng)
    given = draw_categories(odds[classes], rng)

    overlap = (1 - (apparent**2).sum(axis=1).mean()) / (1 - (apparent.mean(axis=0) ** 2).sum())
    both = apparent.T @ apparent
    by_pair = np.ones((3, 3))
    for i, j in permutations(range(3), 2):  # one minus tau, of their table of two by two
        cells = both[np.ix_([i, j], [i, j])]
        by_pair[i, j] = max(overlap, 1 - np.linalg.det(cells) / cells.sum(axis=1).prod())
    k = rng.lognormal(*audit.SLIP_EXPONENT)
    h = rng.beta(*audit.HARD_RATE) ** (1 + rate * (1 - overlap**k) ** 2 / audit.SLIP_SCALE)
    against = 1 - apparent[np.arange(ROWS), given]
    slip = rng.random(ROWS) < (1 - by_pair[classes, given] ** k) ** 2
    wrong = slip | (rng.random(ROWS) < h * against ** rng.lognormal(*audit.HARD_EXPONENT))
    return scores, given, {"departure_rate": rate, "weights": weights[0]}, wrong


def replicate(name, seed):
    """Rank two parameters, and the table's error rate, whose ties are broken at random."""
    rng = np.random.default_rng(seed)
    scores, given, truth, wrong = audit_scores(rng)
    table = build_table(pd.DataFrame({"x": scores[0, 0], "label": given}), "label")
    sources = dict(zip("abc", scores.swapaxes(1, 2), strict=True))
    record = new_record(table, sources, trusted_rows(table), {}, AUDITS[name], seed)
    draws = {own: record.model.draws[own].reshape(MAX_DRAWS, -1)[:, 0] for own in truth}
    rates = record.totals.rate_draws["error_rate"]
    draws["error_rate"] = rates + rng.uniform(0, 1e-6, len(rates))
    truth["error_rate"] = wrong.mean() + rng.uniform(0, 1e-6)
    low, high = np.quantile(rates, [0.05, 0.95])
    return {
        "model": name,
        "ranks": {n: (rng.choice(v, KEPT, False) < truth[n]).sum() for n, v in draws.items()},
        "covered": low <= wrong.mean() <= high,
        "wrong": wrong,
        "p_wrong": 1 - record.responsibilities[table.is_given],
    }


def reliability(page, found):
    page.heading("The interval and `p_wrong`")
    page.text("""
        `covered` is how often the 90% interval holds the table's error rate. That rate is a count,
        so ties at an end make it a little more than 90%. The rows of all replicates fall into ten
        bins of `p_wrong`. `largest gap` is between a bin's mean and the fraction of it that is
        wrong.
        """)
    lines = []
    for name, own in found.groupby("model"):
        rows = pd.DataFrame(
            {part: np.concatenate(list(own[part])) for part in ("p_wrong", "wrong")}
        )
        curve = rows.groupby(np.minimum(rows["p_wrong"] * BINS, BINS - 1).astype(int)).mean()
        gap = (curve["p_wrong"] - curve["wrong"]).abs().max()
        lines.append({"audit": name, "covered": with_error(own["covered"]), "largest gap": gap})
    page.table(pd.DataFrame(lines), index=False)


def main():
    page = Page("audit_calibration", "Calibration of the audit")
    page.text(f"""
        The method is that of [the other models](calibration.md). Each replicate draws every
        parameter from the audit's own priors. It simulates three sources' scores, the labels and
        their errors for {ROWS} rows of three classes, in plain NumPy. The learners take no part:
        [the benchmarks](audit.md) measure the whole audit.

        Laplace's method is an approximation, and gives the departure rate slightly too little
        spread. That hardly touches the error rate, which is what an audit reports.
        """)
    found = study(replicate, [(name, seed) for name in AUDITS for seed in range(REPLICATES[name])])
    rank_plots(page, found, "audit_ranks")
    reliability(page, found)
    page.write()


if __name__ == "__main__":
    main()
