"""Di Zio, Guarnera & Rocci's own recipe on T2: their start, plain EM, and their stopping rule."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

import bayeslabels as bl
from bayeslabels.arrays import select
from bayeslabels.datasets import simulate
from bayeslabels.errors import Collapsed
from bayeslabels.inference import run
from bayeslabels.inference.definition import Maximum
from bayeslabels.papers.base import fit_of
from reports.common import study
from reports.unit_designs import PRINTED, Sample

THRESHOLDS, SIZES, RUNS = (1.0, 0.01, 0.0001), range(1, 7), 100


def papers_start(sample, components, seed):
    """Run Section 4's constrained k-means from the medians, and then an ordinary k-means."""
    centre, previous, nearest = np.median(sample.logs, axis=0), 0, 1
    while np.any(previous != nearest):
        distances = ((sample.logs[:, None] - centre - sample.shifts) ** 2).sum(axis=2)
        previous, nearest = nearest, distances.argmin(axis=1)
        cleaned = sample.logs - sample.shifts[nearest]
        centre = cleaned.mean(axis=0)
    members = KMeans(components, init="random", n_init=1, random_state=seed).fit_predict(cleaned)
    clusters = [cleaned[members == m] for m in range(components)]
    return {
        "proportions": np.bincount(nearest, minlength=4) / len(nearest),
        "component_weights": np.bincount(members) / len(members),
        "means": np.array([own.mean(axis=0) for own in clusters]),
        "covariance": np.array([np.cov((own if len(own) > 2 else cleaned).T) for own in clusters]),
    }


def stops(sample, components, seed):
    """Yield the fit at which a step of EM first gains less than each threshold."""
    model = bl.UnitErrors(sample.rows, factor=sample.factor, components=components)
    objective = run.make_objective(model.definition, "likelihood")
    point = objective.pack(select(papers_start(sample, components, seed), None))[0]
    (value, following), gain = objective.step(point), np.inf
    for threshold in THRESHOLDS:
        while gain >= threshold:
            try:
                point, (reached, following) = following, objective.step(following)
            except Collapsed:
                break
            gain, value = reached - value, reached
        yield fit_of(model, Maximum(objective.unpack(point[None]), value, [], True, False))


def by_recipe(factor, seed):
    sample = Sample("T2", 1000, seed, factor)
    return [
        {"factor": factor, "components": size, "optimal": sample.optimal(), "stop": threshold}
        | {"right": sample.right(fit)}
        for size in SIZES
        for threshold, fit in zip(THRESHOLDS, stops(sample, size, seed), strict=True)
    ]


def restart(design, seed):
    *_, fit = stops(sample := Sample(design, 1000, 0), 4, seed)
    return {"design": design, "height": fit.log_likelihood, "right": sample.right(fit)}


def recipe(page, replicates):
    page.heading("T2 by the paper's own recipe")
    page.text("""
        The paper starts from a constrained k-means and runs plain EM until a step gains less than a
        threshold, which it does not print. Here are three thresholds on the same samples, and on
        the same samples with the factor of the other designs, 1000, in place of 100.
        """)
    found = study(by_recipe, [(f, seed) for f in (100, 1000) for seed in range(replicates)])
    table = found.pivot_table("right", "components", ["factor", "stop"])[
        [(factor, stop) for factor in (100, 1000) for stop in THRESHOLDS]
    ]
    optimal = found.groupby("factor")["optimal"].mean()
    table.loc["optimal rule"] = optimal[table.columns.get_level_values(0)].to_numpy()
    table.columns = [f"x{factor}, stop at {stop:g}" for factor, stop in table.columns]
    printed = PRINTED["T2", 1000].split()
    page.table(table.assign(printed=[printed[1], *printed[7:], printed[0]]), 1)
    ceiling = np.mean([Sample("T2", 1000, seed, df=np.inf).optimal() for seed in range(replicates)])
    return table, ceiling


def starts(page):
    page.heading("The experiment on starts")
    page.text(f"""
        The paper fits four heteroscedastic components {RUNS} times to one sample of T1 and one of
        T2, and reports the same likelihood every time. Here each run has other random centres in
        its second k-means, and stops at a gain of {THRESHOLDS[-1]:g}.
        """)
    found = study(restart, [(design, seed) for design in ("T1", "T2") for seed in range(RUNS)])
    lines = {}
    for design, own in found.groupby("design"):
        rows, below = Sample(design, 1000, 0).rows, own["height"].max() - own["height"]
        ours = bl.UnitErrors(rows, factor=simulate.UNIT_DESIGNS[design][3], components=4).fit()
        lines[design] = {
            "runs within 0.1 of the best": (below < 0.1).sum(),
            "worst run, below the best": below.max(),
            "rows right": f"{own['right'].min()} to {own['right'].max()}",
            "the library's six starts, above the best": ours.log_likelihood - own["height"].max(),
        }
    page.table(pd.DataFrame.from_dict(lines, "index").rename_axis("design"), 2)
