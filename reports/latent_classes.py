"""Kim & Jung: Solomon's data and Table 3; and poLCA's published likelihoods."""

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets
from reports import tables
from reports.common import Page, data_folder, quiet, study, with_error

REPLICATES = 200
RISING = np.linspace(0.2, 0.45, 6)
PAIRS = {  # the probability of a yes to each of six items, in each of two populations
    1: [[0.2] * 6, [0.4] * 6],
    2: [[0.2] * 6, [0.6] * 6],
    3: [RISING, RISING + 0.2],
    4: [RISING, [0.6] * 6],
}
SIZES = [(50, 50), (100, 100), (1000, 1000), (50, 100), (100, 200), (500, 1000)]
OPTIMUM = {  # Table 3's optimum errors, for samples of equal and of unequal size
    1: (0.28896, 0.27040),
    2: (0.13904, 0.14219),
    3: (0.29782, 0.26804),
    4: (0.22633, 0.20732),
}
BAHADUR = {  # Table 3's mean actual errors, in the order of SIZES
    1: (0.30958, 0.29980, 0.28896, 0.29046, 0.27784, 0.27326),
    2: (0.14987, 0.14458, 0.13904, 0.14725, 0.14629, 0.14443),
    3: (0.32147, 0.31085, 0.29782, 0.29287, 0.27892, 0.26945),
    4: (0.24053, 0.23494, 0.22633, 0.23401, 0.21365, 0.20813),
}
REFORMULATED = {
    1: (0.30910, 0.30203, 0.28896, 0.28895, 0.27533, 0.27124),
    2: (0.14859, 0.14358, 0.13904, 0.14906, 0.14509, 0.14381),
    3: (0.32137, 0.30825, 0.29782, 0.29313, 0.27812, 0.26832),
    4: (0.24336, 0.23378, 0.22633, 0.23328, 0.21331, 0.20811),
}
POLCA = {  # columns used, and log-likelihoods by number of classes, from poLCA's manual
    "carcinoma": (7, {2: -317.2568, 3: -293.705, 4: -289.2858}),
    "values": (4, {1: -543.6498, 2: -504.4677, 3: -503.3011}),
    "cheating": (4, {2: -440.0271}),
    "gss82": (4, {2: -2783.268, 3: -2754.545, 4: -2746.621}),
    "election": (12, {1: -18647.31, 2: -17344.92, 3: -16714.66}),
}


def solomon(page):
    rows = datasets.solomon()
    options = {"label": "iq", "weights": "count"}
    full = bl.LatentClasses(rows, order="full", **options).fit()
    first = bl.LatentClasses(rows, order="first", **options).fit()
    started = bl.LatentClasses(rows, use_labels="start", **options).fit()
    printed = datasets.solomon(printed=True)
    gap = (started.predict_proba(printed)["low"] - printed["printed_t1"]).abs().max()
    page.heading("Solomon's data")
    errors = {
        "full model": (full.apparent_error(), "0.4413"),
        "first order": (first.apparent_error(), "0.4423"),
        "first order, labels as a start (3.14)": (started.apparent_error(), "0.4390"),
    }
    page.table(pd.DataFrame(errors, ["apparent error", "printed"]).T.rename_axis("rule"), 4)
    page.text(f"""
        The data are attitudes toward science in two IQ groups. The *apparent error* is the fraction
        of the fitted rows that a rule misclassifies. The first two lines reproduce, and the third
        does not.

        The third is the paper's "reformulated" procedure, whose EM uses the labels only for its
        starting point. With the first-order model that is ordinary latent class analysis. It
        converges to a log-likelihood of {started.log_likelihood:.3f}, with a proportion of
        {float(started.params["proportions"][0]):.4f} in the first class. The class probabilities
        T(x) in the paper's Table 1 differ from those at convergence by up to {gap:.2f}, and are not
        a fixed point of EM. With the full model every starting point is already a maximum, so the
        classes are not identified, and the paper's error of 0.4411 for that case does not reproduce
        either.
        """)


def trial(pair, sizes, seed):
    """Give the true misclassification rates of both fitted rules on one sample, and the optimum."""
    probabilities = np.array(PAIRS[pair])
    proportions = np.array(sizes) / sum(sizes)
    rows, truth = datasets.simulate_latent_classes(sizes, probabilities, seed=seed)
    errors = {"pair": pair, "sizes": sizes}
    for use in ("known", "start"):
        fit = bl.LatentClasses(rows, truth, use_labels=use).fit()
        errors[use] = fit.actual_error(probabilities, proportions)
    return errors | {"optimum": fit.optimum_error(probabilities, proportions)}


def table_three(page):
    runs = study(trial, [(p, s, seed) for p in PAIRS for s in SIZES for seed in range(REPLICATES)])
    lines = []
    for (pair, sizes), group in runs.groupby(["pair", "sizes"], sort=False):
        index = SIZES.index(sizes)
        lines.append({
            "pair": pair,
            "N1, N2": f"{sizes[0]}, {sizes[1]}",
            "optimum": f"{group['optimum'].iloc[0]:.5f} ({OPTIMUM[pair][index // 3]:.5f})",
            "Bahadur": f"{with_error(group['known'], 4)} ({BAHADUR[pair][index]:.4f})",
            "reformulated": f"{with_error(group['start'], 4)} ({REFORMULATED[pair][index]:.4f})",
        })  # fmt: skip
    page.heading("Table 3")
    page.text(f"""
        Each `pair` is one of the paper's four pairs of populations, which answer six items. N1 and
        N2 are the sizes of the samples from them. `optimum` is the misclassification rate of the
        rule that knows the populations. The last two columns are the true rates of two fitted
        first-order rules. "Bahadur" takes the labels as known (`use_labels="known"`), and
        "reformulated" only starts from them (`use_labels="start"`). Each is a mean over
        {REPLICATES} samples, with its standard error. The paper's values, from 50 samples, are in
        parentheses.
        """)
    page.table(pd.DataFrame(lines), index=False)
    means = runs.groupby(["pair", "sizes"])[["known", "start"]].mean()
    page.text(f"""
        The optimum rates reproduce, and the "reformulated" column does not. Run to convergence,
        that procedure forgets the labels, and is the worse of the two in
        {(means["start"] > means["known"]).sum()} of {len(means)} lines. To estimate unknown class
        proportions, it is better to keep the labels and add unlabelled rows from the population,
        with `sampling="separate"`.
        """)


def polca(page, folder):
    lines = []
    for name, (columns, published) in POLCA.items():
        rows = tables.read(folder, f"lca_{name}").iloc[:, :columns].dropna()
        for classes, value in published.items():
            ours = bl.LatentClasses(rows, classes=classes).fit().log_likelihood
            lines.append({"table": name, "classes": classes, "ours": ours, "poLCA": value})
    table = pd.DataFrame(lines)
    page.heading("poLCA's log-likelihoods")
    page.table(table, index=False)
    gap = (table["poLCA"] - table["ours"]).max()
    page.text(f"""
        These are the maximised log-likelihoods of latent class models without labels, on the
        complete rows of five tables from the R package poLCA. Ours use the default settings, and
        poLCA's are its published values. Ours is never lower by more than {gap:.4f}.
        """)


def main(folder):
    page = Page("latent_classes", "Kim & Jung (1994)")
    page.text("""
        This page repeats the examples of the paper behind
        [`LatentClasses`](../docs/models/latent-classes.md), which classifies rows of yes-or-no
        answers. In its *first-order* model the answers are independent within a class. In its
        *full* model each pattern of answers has its own probability. Equations and tables have the
        paper's numbers.

        The paper's likelihood (3.3) has a misprint: the class proportion q should also be raised to
        the power T, which marks a row's class. The library follows its (3.7).
        """)
    solomon(page)
    table_three(page)
    polca(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
