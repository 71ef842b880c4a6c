"""Kim & Jung: Solomon's data and Table 3; and poLCA's published likelihoods."""

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets
from reports import tables
from reports.common import Page, data_folder, quiet, study, with_error

REPLICATES, RISING = 200, np.linspace(0.2, 0.45, 6)
PAIRS = {
    1: [[0.2] * 6, [0.4] * 6],
    2: [[0.2] * 6, [0.6] * 6],
    3: [RISING, RISING + 0.2],
    4: [RISING, [0.6] * 6],
}
SIZES = [(50, 50), (100, 100), (1000, 1000), (50, 100), (100, 200), (500, 1000)]
OPTIMUM = {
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
    rows, options = datasets.solomon(), {"label": "iq", "weights": "count"}
    full, first = (bl.LatentClasses(rows, order=o, **options).fit() for o in ("full", "first"))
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
        The first two reproduce. The third does not. The paper's EM uses the labels only as a start,
        so with the first-order model it is plain latent class analysis. It ends at a log-likelihood
        of {started.log_likelihood:.3f}, with a first class of
        {float(started.params["proportions"][0]):.4f}. Table 1's printed T(x) is up to {gap:.2f}
        away from that limit, and is no fixed point of EM. With the full model every start is
        already a maximum, so nothing is identified, and the printed 0.4411 does not reproduce
        either.
        """)


def trial(pair, sizes, seed):
    chances, shares = np.array(PAIRS[pair]), np.array(sizes) / sum(sizes)
    rows, truth = datasets.simulate_latent_classes(sizes, chances, seed=seed)
    found = {"pair": pair, "sizes": sizes}
    for use in ("known", "start"):
        fit = bl.LatentClasses(rows, truth, use_labels=use).fit()
        found[use] = fit.actual_error(chances, shares)
    return found | {"optimum": fit.optimum_error(chances, shares)}


def table_three(page):
    found = study(trial, [(p, s, seed) for p in PAIRS for s in SIZES for seed in range(REPLICATES)])
    lines = []
    for (pair, sizes), own in found.groupby(["pair", "sizes"], sort=False):
        place = SIZES.index(sizes)
        lines.append({
            "pair": pair,
            "N1, N2": f"{sizes[0]}, {sizes[1]}",
            "optimum": f"{own['optimum'].iloc[0]:.5f} ({OPTIMUM[pair][place // 3]:.5f})",
            "Bahadur": f"{with_error(own['known'], 4)} ({BAHADUR[pair][place]:.4f})",
            "reformulated": f"{with_error(own['start'], 4)} ({REFORMULATED[pair][place]:.4f})",
        })  # fmt: skip
    page.heading("Table 3")
    page.text(f"""
        Mean actual errors over {REPLICATES} samples, with their standard errors, and in parentheses
        the printed means of 50. "Bahadur" is `use_labels="known"`, and "reformulated" is
        `use_labels="start"`.
        """)
    page.table(pd.DataFrame(lines), index=False)
    means = found.groupby(["pair", "sizes"])[["known", "start"]].mean()
    page.text(f"""
        The optimum errors reproduce. The printed "Reformulated" column does not: run to
        convergence, that procedure forgets the labels, and is the worse of the two in
        {(means["start"] > means["known"]).sum()} of {len(means)} cells. To estimate unknown priors,
        keep the labels and add unlabelled rows from the population, with `sampling="separate"`.
        """)


def polca(page, folder):
    lines = []
    for name, (columns, published) in POLCA.items():
        rows = tables.read(folder, f"lca_{name}").iloc[:, :columns].dropna()
        for classes, value in published.items():
            ours = bl.LatentClasses(rows, classes=classes).fit().log_likelihood
            lines.append({"table": name, "classes": classes, "ours": ours, "poLCA": value})
    found = pd.DataFrame(lines)
    page.heading("poLCA's log-likelihoods")
    page.table(found, index=False)
    gap = (found["poLCA"] - found["ours"]).max()
    page.text(f"These are with default settings. The most that ours falls short is {gap:.4f}.")


def main(folder):
    page = Page("latent_classes", "Kim & Jung (1994)")
    page.text("The printed (3.3) should raise q to the power T too. The library follows (3.7).")
    solomon(page)
    table_three(page)
    polca(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
