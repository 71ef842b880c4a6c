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

IS_QUICK = {"default": False, "quick": True}
REPLICATES = {"default": 400, "quick": 800}


def audit_scores(rng):
    """Simulate the audit's model. Return scores, labels, parameters and which labels are wrong."""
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
    joint = apparent.T @ apparent
    pair_overlap = np.ones((3, 3))
    for i, j in permutations(range(3), 2):
        # One minus Goodman & Kruskal's tau, in the two classes' 2 x 2 table.
        cells = joint[np.ix_([i, j], [i, j])]
        pair_overlap[i, j] = max(overlap, 1 - np.linalg.det(cells) / cells.sum(axis=1).prod())
    slip_exponent = rng.lognormal(*audit.SLIP_EXPONENT)
    clear_slips = rate * (1 - overlap**slip_exponent) ** 2
    hard_rate = rng.beta(*audit.HARD_RATE) ** (1 + clear_slips / audit.SLIP_SCALE)
    against = 1 - apparent[np.arange(ROWS), given]
    slip = rng.random(ROWS) < (1 - pair_overlap[classes, given] ** slip_exponent) ** 2
    hard_error = rng.random(ROWS) < hard_rate * against ** rng.lognormal(*audit.HARD_EXPONENT)
    wrong = slip | hard_error
    return scores, given, {"departure_rate": rate, "weights": weights[0]}, wrong


def replicate(name, seed):
    """Rank two true parameters and the true error rate among one simulated audit's draws."""
    rng = np.random.default_rng(seed)
    scores, given, truth, wrong = audit_scores(rng)
    table = build_table(pd.DataFrame({"x": scores[0, 0], "label": given}), "label")
    sources = dict(zip("abc", scores.swapaxes(1, 2), strict=True))
    record = new_record(table, sources, trusted_rows(table), {}, IS_QUICK[name], seed)
    draws = {
        quantity: record.model.draws[quantity].reshape(MAX_DRAWS, -1)[:, 0] for quantity in truth
    }
    rates = record.totals.rate_draws["error_rate"]
    # The error rate is discrete, so a tiny jitter breaks its ties at random.
    draws["error_rate"] = rates + rng.uniform(0, 1e-6, len(rates))
    truth["error_rate"] = wrong.mean() + rng.uniform(0, 1e-6)
    low, high = np.quantile(rates, [0.05, 0.95])
    return {
        "model": name,
        "ranks": {
            key: (rng.choice(values, KEPT, False) < truth[key]).sum()
            for key, values in draws.items()
        },
        "covered": low <= wrong.mean() <= high,
        "wrong": wrong,
        "p_wrong": 1 - record.responsibilities[table.is_given],
    }


def reliability(page, runs):
    """Write the coverage of the error rate's interval, and the calibration of `p_wrong`."""
    page.heading("The interval and `p_wrong`")
    page.text("""
        `covered` is how often the 90% interval holds the table's error rate, with its Monte Carlo
        standard error. That rate takes discrete values and can fall exactly on an end of the
        interval, so a little more than 90% is expected.

        `p_wrong` is the audit's probability that a row's label is wrong. The rows of all replicates
        are sorted by it into ten bins of equal width. `largest gap` is the largest difference
        between a bin's mean `p_wrong` and the fraction of its labels that are wrong.
        """)
    lines = []
    for name, group in runs.groupby("model"):
        rows = pd.DataFrame(
            {part: np.concatenate(list(group[part])) for part in ("p_wrong", "wrong")}
        )
        curve = rows.groupby(np.minimum(rows["p_wrong"] * BINS, BINS - 1).astype(int)).mean()
        gap = (curve["p_wrong"] - curve["wrong"]).abs().max()
        lines.append({"audit": name, "covered": with_error(group["covered"]), "largest gap": gap})
    page.table(pd.DataFrame(lines), index=False)


def main():
    page = Page("audit_calibration", "Calibration of the audit")
    page.text(f"""
        This page tests whether the audit computes its posterior correctly, by [simulation-based
        calibration](calibration.md). Each replicate draws every parameter from the audit's own
        priors. In plain NumPy it then simulates {ROWS} rows of three classes: the class scores of
        three classifiers, the labels, and which labels are wrong. No classifier is trained, so this
        tests only [the model](../docs/models/audit.md) that combines the scores. [The comparison
        with cleanlab](audit.md) tests the whole audit.

        If the posterior is right, the rank of a true value among the posterior's draws is uniform.
        The table gives the p-values of a chi-square test of that, for three quantities.
        `departure_rate` is how often a label differs from the class that the features point to.
        `weights` is the weight of the first classifier's scores. `error_rate` is the fraction of
        the table's labels that are wrong.

        The default audit samples by NUTS, and the quick one approximates the posterior by Laplace's
        method. The approximation gives the departure rate slightly too little spread. That hardly
        affects the error rate, which is what an audit reports.
        """)
    runs = study(replicate, [(name, seed) for name in IS_QUICK for seed in range(REPLICATES[name])])
    rank_plots(page, runs, "audit_ranks")
    reliability(page, runs)
    page.write()


if __name__ == "__main__":
    main()
