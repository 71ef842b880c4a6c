"""McLachlan & Ganesalingam: the efficiency of updating a rule with unclassified rows."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import bayeslabels as bl
from bayeslabels.datasets import simulate_partial_labels
from reports.common import Page, study

TRIALS = 1000
BAYES_TRIALS = 200
CUTS = (0.25, 0.5, 0.75)  # prior probabilities of the first class, which set the cut-off
COLUMNS = list(product((0.25, 0.5), (2, 3)))  # the first class's proportion, and the distance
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
    """Give the true misclassification rate of the linear rule from these estimates and prior."""
    slopes = np.linalg.solve(covariance, means[0] - means[1])
    centre = logit(prior) - slopes @ means.mean(axis=0)
    margins = (np.array([centre, -centre]) + slopes[0] * distance / 2) / np.linalg.norm(slopes)
    return ndtr(-margins) @ [prior, 1 - prior]


def from_labels(x, second):
    """Give the class means and the unbiased pooled covariance."""
    means = np.array([x[~second].mean(axis=0), x[second].mean(axis=0)])
    residuals = x - means[second.astype(int)]
    return means, residuals.T @ residuals / (len(x) - 2)


def draw(design, proportion, distance, seed):
    """Give a simulated table's model, and the means and covariance behind each of three rules."""
    p, m, n = design
    options = {"distance": distance, "proportions": [proportion, 1 - proportion], "seed": seed}
    rows, truth = simulate_partial_labels(m, n, p, **options)
    x = rows.drop(columns="label").to_numpy()
    second = (truth == "b").to_numpy()
    model = bl.PartialLabels(rows, "label")
    params = model.fit(starts=1).params
    rules = {"before": from_labels(x[:m], second[:m]), "labelled": from_labels(x, second)}
    return model, rules | {"updated": (params["means"].values, params["covariance"].values)}


def trial(design, proportion, distance, seed):
    """Give the three rules' misclassification rates on one table, at each cut-off."""
    rules = draw(design, proportion, distance, seed)[1]
    cell = {"cell": (design, proportion, distance)}
    return [
        cell
        | {"cut": cut}
        | {name: exact_error(*estimates, distance, cut) for name, estimates in rules.items()}
        for cut in CUTS
    ]


def predictive_trial(design, seed):
    """Score the posterior predictive rule, which is not linear, on 4,000 new rows."""
    model, rules = draw(design, 0.5, 2, seed)
    new = simulate_partial_labels(0, 4000, design[0], distance=2, seed=10**6 + seed)[0]
    p_first = expit(2 * new["x1"])
    picks = model.sample(200, 1, seed, tune=100, progress=False).predict(new, prior=0.5) == "a"
    excess = np.mean(np.abs(2 * p_first - 1) * (picks != (p_first > 0.5)))
    errors = {name: exact_error(*estimates, 2, 0.5) for name, estimates in rules.items()}
    return {"design": design, "predictive": ndtr(-1) + excess} | errors


def efficiency(errors, rule="updated"):
    """Format the relative efficiency (4.1) in percent, with its delta-method standard error."""
    gain = errors["before"] - errors[rule]
    most = errors["before"] - errors["labelled"]
    ratio = gain.mean() / most.mean()
    return f"{100 * ratio:.0f} ± {100 * (gain - ratio * most).sem() / most.mean():.0f}"


def grid(entry, columns=COLUMNS):
    """Lay out a table as the paper does."""
    names = [f"share {proportion}, distance {distance}" for proportion, distance in columns]
    rows = {
        ", ".join(map(str, design)): [entry(design, *column) for column in columns]
        for design in PRINTED
    }
    return pd.DataFrame(rows, names).T.rename_axis("p, m, n")


def printed(design, proportion, distance, part):
    """Look up a value of the paper's Table 2. `part` is 0 for simulated, and 1 for asymptotic."""
    return PRINTED[design][part][COLUMNS.index((proportion, distance))]


def asymptotic(design, proportion, distance):
    p, m, n = design
    stated, at_20 = (
        100 * bl.updating_gain(distance, proportion, p, labelled, n)["efficiency"].item()
        for labelled in (m, 20)
    )
    return f"{stated:.0f} / {at_20:.0f} ({printed(design, proportion, distance, 1)})"


def main():
    page = Page("partial_labels", "McLachlan & Ganesalingam (1980)")
    page.text("""
        This page repeats the study of the paper behind
        [`PartialLabels`](../docs/models/partial-labels.md), under the paper's table numbers. A
        linear rule for two normal classes with p features is estimated from m labelled rows, and
        then updated with n unlabelled rows. Each entry is the paper's *relative efficiency* (4.1):
        the fall in the rule's misclassification rate, as a percentage of the fall if those n rows
        had labels too. A negative entry means that the unlabelled rows made the rule worse.

        In the columns' names, "share" is the proportion of the first class, and "distance" is the
        Mahalanobis distance between the classes. Each ± is a Monte Carlo standard error.
        """)
    runs = study(trial, [(d, *c, seed) for d in PRINTED for c in COLUMNS for seed in range(TRIALS)])
    cells = dict(iter(runs.groupby(["cell", "cut"])))

    def simulated(design, proportion, distance, cut):
        return efficiency(cells[(design, proportion, distance), cut])

    page.heading("Table 2, simulated")
    page.text(f"""
        Each entry is from {TRIALS:,} simulated trials, with EM started at the estimates from the
        labelled rows. The paper's values, in parentheses, rest on 30 trials, so their standard
        errors are about six times ours.
        """)
    page.table(grid(lambda *cell: f"{simulated(*cell, cell[1])} ({printed(*cell, 0)})"))
    page.heading("Table 2, asymptotic")
    page.text("""
        Each entry has three large-sample values: that of `bl.updating_gain` with the stated m, the
        same with m = 20, and the paper's in parentheses. For 4 and 8 features, the paper's values
        are those of m = 20, and not of its stated 40.
        """)
    page.table(grid(asymptotic))
    page.heading("Table 1: other priors for the cut-off")
    page.text("""
        Above, the rule's cut-off and its misclassification rate both use the true proportion as the
        prior probability of the first class. These are the same trials with another prior, which
        the corner of each table names. The available scan of the paper's Table 1 is scrambled, so
        its values are not shown.
        """)
    for cut in CUTS:
        # With equal classes, a prior of 0.75 mirrors one of 0.25.
        others = [
            (proportion, distance)
            for proportion, distance in COLUMNS
            if proportion != cut and (proportion, cut) != (0.5, 0.75)
        ]
        table = grid(lambda *cell, cut=cut: simulated(*cell, cut), others)
        page.table(table.rename_axis(f"prior {cut}: p, m, n"))

    page.heading("The posterior predictive rule")
    page.text(f"""
        Maximum likelihood gains little or nothing with equal classes, a distance of 2, and four or
        eight features. In those cases it is compared here with the rule from `sample()`, which
        averages the class probabilities over the posterior. Both see the same {BAYES_TRIALS}
        tables. The posterior has the default priors, which shrink the covariance. That accounts for
        part of its gain, since the two rules that define the efficiency, from m and from m + n
        labelled rows, have no shrinkage.
        """)
    designs = [design for design in PRINTED if design[0] > 1]
    runs = study(predictive_trial, list(product(designs, range(BAYES_TRIALS))))
    rules = {"maximum likelihood": "updated", "posterior predictive": "predictive"}
    rows = {
        ", ".join(map(str, design)): {
            name: efficiency(errors, rule) for name, rule in rules.items()
        }
        for design, errors in runs.groupby("design")
    }
    page.table(pd.DataFrame(rows).T.rename_axis("p, m, n"))
    page.write()


if __name__ == "__main__":
    main()
