"""McLachlan & Ganesalingam: the efficiency of updating a rule with unclassified rows."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import bayeslabels as bl
from bayeslabels.datasets import simulate_partial_labels
from reports.common import Page, study

TRIALS, BAYES_TRIALS, CUTS = 1000, 200, (0.25, 0.5, 0.75)
COLUMNS = list(product((0.25, 0.5), (2, 3)))  # the first class's share, and the distance
PRINTED = {  # Table 2 by (p, m, n): simulated, then asymptotic
    (1, 20, 50): ((31, 68, 34, 74), (23, 62, 28, 67)),
    (1, 20, 100): ((38, 84, 59, 78), (33, 74, 40, 77)),
    (1, 20, 200): ((60, 87, 77, 87), (48, 84, 55, 86)),
    (4, 40, 50): ((30, 38, -25, 57), (33, 68, 28, 66)),
    (4, 40, 100): ((54, 58, 11, 66), (45, 78, 40, 77)),
    (4, 40, 200): ((49, 72, 15, 70), (59, 87, 55, 86)),
    (8, 40, 100): ((35, 52, -16, 51), (48, 79, 40, 77)),
    (8, 40, 200): ((42, 76, 9, 73), (62, 87, 55, 86)),
}


def exact_error(means, covariance, distance, prior):
    """Give the error, in the true population, of the rule with these estimates and cut-off."""
    slopes = np.linalg.solve(covariance, means[0] - means[1])
    centre = logit(prior) - slopes @ means.mean(axis=0)
    margins = (np.array([centre, -centre]) + slopes[0] * distance / 2) / np.linalg.norm(slopes)
    return ndtr(-margins) @ [prior, 1 - prior]


def from_labels(x, second):
    """Give the class means and the unbiased pooled covariance."""
    means = np.array([x[~second].mean(axis=0), x[second].mean(axis=0)])
    residuals = x - means[second.astype(int)]
    return means, residuals.T @ residuals / (len(x) - 2)


def draw(design, share, distance, seed):
    p, m, n = design
    options = {"distance": distance, "proportions": [share, 1 - share], "seed": seed}
    rows, truth = simulate_partial_labels(m, n, p, **options)
    x, second = rows.drop(columns="label").to_numpy(), (truth == "b").to_numpy()
    model = bl.PartialLabels(rows, "label")
    params = model.fit(starts=1).params
    rules = {"before": from_labels(x[:m], second[:m]), "labelled": from_labels(x, second)}
    return model, rules | {"updated": (params["means"].values, params["covariance"].values)}


def trial(design, share, distance, seed):
    rules, cell = draw(design, share, distance, seed)[1], {"cell": (design, share, distance)}
    return [
        cell
        | {"cut": cut}
        | {name: exact_error(*own, distance, cut) for name, own in rules.items()}
        for cut in CUTS
    ]


def predictive_trial(design, seed):
    """Score the posterior predictive rule, which is not linear, on 4,000 new rows."""
    model, rules = draw(design, 0.5, 2, seed)
    new = simulate_partial_labels(0, 4000, design[0], distance=2, seed=10**6 + seed)[0]
    first = expit(2 * new["x1"])
    picks = model.sample(200, 1, seed, tune=100, progress=False).predict(new, prior=0.5) == "a"
    excess = np.mean(np.abs(2 * first - 1) * (picks != (first > 0.5)))
    errors = {name: exact_error(*own, 2, 0.5) for name, own in rules.items()}
    return {"design": design, "predictive": ndtr(-1) + excess} | errors


def efficiency(errors, rule="updated"):
    """Write their (4.1) as a percentage, with its standard error by the delta method."""
    gain, most = errors["before"] - errors[rule], errors["before"] - errors["labelled"]
    ratio = gain.mean() / most.mean()
    return f"{100 * ratio:.0f} ± {100 * (gain - ratio * most).sem() / most.mean():.0f}"


def grid(entry, columns=COLUMNS):
    """Lay out a table as the paper does."""
    names = [f"share {share}, distance {distance}" for share, distance in columns]
    rows = {", ".join(map(str, own)): [entry(own, *c) for c in columns] for own in PRINTED}
    return pd.DataFrame(rows, names).T.rename_axis("p, m, n")


def printed(design, share, distance, part):
    return PRINTED[design][part][COLUMNS.index((share, distance))]


def asymptotic(design, share, distance):
    p, m, n = design
    found = (100 * bl.updating_gain(distance, share, p, k, n)["efficiency"].item() for k in (m, 20))
    return f"{' / '.join(f'{own:.0f}' for own in found)} ({printed(design, share, distance, 1)})"


def main():
    page = Page("partial_labels", "McLachlan & Ganesalingam (1980)")
    page.text("""
        Each entry is the paper's relative efficiency (4.1), in percent: what n unclassified rows do
        for a rule from m classified ones with p features, as a share of what labelling them would
        do. "Share" is the first class's. Each ± is a Monte Carlo standard error.
        """)
    found = study(
        trial, [(d, *c, seed) for d in PRINTED for c in COLUMNS for seed in range(TRIALS)]
    )
    cells = dict(iter(found.groupby(["cell", "cut"])))

    def simulated(design, share, distance, cut):
        return efficiency(cells[(design, share, distance), cut])

    page.heading("Table 2, simulated")
    page.text(f"""
        {TRIALS:,} trials for each cell, with EM started from the classified rows' rule. The printed
        values, in parentheses, rest on 30 trials, so their errors are about six times these.
        """)
    page.table(grid(lambda *cell: f"{simulated(*cell, cell[1])} ({printed(*cell, 0)})"))
    page.heading("Table 2, asymptotic")
    page.text("""
        From `updating_gain`, with the stated m, then with m = 20, and as printed. The print is
        wrong for p = 4 and 8: its values are those of m = 20, not of the stated 40.
        """)
    page.table(grid(asymptotic))
    page.heading("Table 1: other priors for the cut-off")
    page.text("""
        The same trials, with the rule cut and judged at another prior for the first class. The
        available scan of Table 1 is scrambled, so no printed values are set beside these.
        """)
    for cut in CUTS:
        others = [own for own in COLUMNS if own[0] != cut and (own[0], cut) != (0.5, 0.75)]
        table = grid(lambda *cell, cut=cut: simulated(*cell, cut), others)
        page.table(table.rename_axis(f"prior {cut}: p, m, n"))

    page.heading("The posterior predictive rule")
    page.text(f"""
        The cells in which maximum likelihood gains little or nothing: share 0.5, distance 2, and
        four or eight features. Both rules see the same {BAYES_TRIALS} tables. The posterior has the
        default priors, and part of its gain is their shrinkage of the covariance, which the two
        reference rules do not have.
        """)
    designs = [design for design in PRINTED if design[0] > 1]
    found = study(predictive_trial, list(product(designs, range(BAYES_TRIALS))))
    rules = {"maximum likelihood": "updated", "posterior predictive": "predictive"}
    rows = {
        ", ".join(map(str, design)): {name: efficiency(own, rule) for name, rule in rules.items()}
        for design, own in found.groupby("design")
    }
    page.table(pd.DataFrame(rows).T.rename_axis("p, m, n"))
    page.write()


if __name__ == "__main__":
    main()
