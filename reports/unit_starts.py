"""Di Zio, Guarnera & Rocci's own recipe on T2: their start, plain EM, and their stopping rule."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

import bayeslabels as bl
from bayeslabels.arrays import select
from bayeslabels.datasets import simulate
from bayeslabels.errors import Collapsed
from bayeslabels.inference import run
from bayeslabels.inference.run import Maximum
from bayeslabels.papers.base import fit_of
from reports.common import study
from reports.unit_designs import PRINTED, Sample

THRESHOLDS = (1.0, 0.01, 0.0001)  # EM stops when a step adds less to the log-likelihood
SIZES = range(1, 7)  # numbers of components
RUNS = 100


def papers_start(sample, components, seed):
    """Give the paper's start (Section 4): a constrained k-means, and then an ordinary one."""
    centre = np.median(sample.logs, axis=0)
    previous, nearest = 0, 1  # unequal, so that the loop starts
    while np.any(previous != nearest):
        distances = ((sample.logs[:, None] - centre - sample.shifts) ** 2).sum(axis=2)
        previous = nearest
        nearest = distances.argmin(axis=1)
        cleaned = sample.logs - sample.shifts[nearest]
        centre = cleaned.mean(axis=0)
    members = KMeans(components, init="random", n_init=1, random_state=seed).fit_predict(cleaned)
    clusters = [cleaned[members == m] for m in range(components)]
    return {
        "proportions": np.bincount(nearest, minlength=4) / len(nearest),
        "component_weights": np.bincount(members) / len(members),
        "means": np.array([rows.mean(axis=0) for rows in clusters]),
        "covariance": np.array(
            [np.cov((rows if len(rows) > 2 else cleaned).T) for rows in clusters]
        ),
    }


def stops(sample, components, seed):
    """Yield the fit at which a step of EM first gains less than each threshold."""
    model = bl.UnitErrors(sample.rows, factor=sample.factor, components=components)
    objective = run.make_objective(model.definition, "likelihood")
    point = objective.pack(select(papers_start(sample, components, seed), None))[0]
    value, following = objective.step(point)
    gain = np.inf
    for threshold in THRESHOLDS:
        while gain >= threshold:
            try:
                reached, after_that = objective.step(following)
            except Collapsed:
                break
            point = following
            following = after_that
            gain = reached - value
            value = reached
        yield fit_of(model, Maximum(objective.unpack(point[None]), value, [], True, False))


def by_recipe(factor, seed):
    """Count the rows right in one sample of T2, for each number of components and threshold."""
    sample = Sample("T2", 1000, seed, factor)
    return [
        {"factor": factor, "components": size, "optimal": sample.optimal(), "stop": threshold}
        | {"right": sample.right(fit)}
        for size in SIZES
        for threshold, fit in zip(THRESHOLDS, stops(sample, size, seed), strict=True)
    ]


def restart(design, seed):
    """Fit four components to a design's first sample, from one random start."""
    sample = Sample(design, 1000, 0)
    *_, fit = stops(sample, 4, seed)
    return {"design": design, "log_likelihood": fit.log_likelihood, "right": sample.right(fit)}


def recipe(page, replicates):
    """Write the table for T2. Return it, and the optimal rule's count under normal tails."""
    page.heading("T2 by the paper's own recipe")
    page.text("""
        The paper fits its models differently from the library, which might explain the gap in T2.
        It starts from a constrained k-means, and runs EM without acceleration until a step raises
        the log-likelihood by less than a threshold, which it does not state. This table follows
        that recipe for the "hete" models, and gives the mean number of rows right. Each column
        names the factor and the threshold. The samples are those of Table 3, with the stated factor
        of 100, or with the other designs' factor of 1000.
        """)
    runs = study(by_recipe, [(f, seed) for f in (100, 1000) for seed in range(replicates)])
    table = runs.pivot_table("right", "components", ["factor", "stop"])[
        [(factor, stop) for factor in (100, 1000) for stop in THRESHOLDS]
    ]
    optimal = runs.groupby("factor")["optimal"].mean()
    table.loc["optimal rule"] = optimal[table.columns.get_level_values(0)].to_numpy()
    table.columns = [f"x{factor}, stop at {stop:g}" for factor, stop in table.columns]
    printed = PRINTED["T2", 1000].split()
    page.table(table.assign(printed=[printed[1], *printed[7:], printed[0]]), 1)
    ceiling = np.mean([Sample("T2", 1000, seed, df=np.inf).optimal() for seed in range(replicates)])
    return table, ceiling


def starts(page):
    """Write how much the fit depends on its random start."""
    page.heading("The experiment on starts")
    page.text(f"""
        The paper fits "hete4" {RUNS} times to one sample of T1 and one of T2, and reports the same
        likelihood every time. Here each run follows the same recipe, with new random centres in the
        k-means that finds the components, and a threshold of {THRESHOLDS[-1]:g}. The runs are
        compared by their log-likelihood, and `rows right` is the range over the runs. The last
        column is how far the log-likelihood of the library's default fit lies above that of the
        best run.
        """)
    runs = study(restart, [(design, seed) for design in ("T1", "T2") for seed in range(RUNS)])
    lines = {}
    for design, group in runs.groupby("design"):
        rows = Sample(design, 1000, 0).rows
        best = group["log_likelihood"].max()
        below = best - group["log_likelihood"]
        factor = simulate.UNIT_DESIGNS[design].factor
        ours = bl.UnitErrors(rows, factor=factor, components=4).fit()
        lines[design] = {
            "runs within 0.1 of the best": (below < 0.1).sum(),
            "worst run, below the best": below.max(),
            "rows right": f"{group['right'].min()} to {group['right'].max()}",
            "the library's six starts, above the best": ours.log_likelihood - best,
        }
    page.table(pd.DataFrame.from_dict(lines, "index").rename_axis("design"), 2)
