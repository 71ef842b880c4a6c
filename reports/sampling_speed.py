"""Effective draws a second, beside the best PyMC model that we can write and nutpie's ceiling."""

import time

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from arviz_stats.base import array_stats

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.inference import run
from bayeslabels.inference.objective import Settings
from reports.common import Page, machine, quiet

CHAINS, MAIN, GAPS = 4, ["epsilon", "means"], 0.05


def correlated(rows):
    """Give every two of the seven features a correlation of 0.5 within a class."""
    names, root = list(rows.columns[:7]), np.linalg.cholesky(np.where(np.eye(7), 1, 0.5))
    return rows.assign(**dict(zip(names, root @ rows[names].to_numpy().T, strict=True)))


def table(rows):
    return correlated(datasets.simulate_uncertain_labels(rows, 7, 3)[0])


def best_pymc(rows):
    """The paper's model on whitened features, with the quadratic term outside the sum."""
    labels, x = pd.factorize(rows["label"], sort=True)[0], rows.drop(columns="label")
    colour = np.linalg.cholesky((x - x.groupby(labels).transform("mean")).cov())
    white, same = np.linalg.solve(colour, x.to_numpy().T).T, np.eye(3)
    start = pd.DataFrame(white).groupby(labels).mean().to_numpy()
    with pm.Model() as model:
        means = pm.Normal(
            "white_means", white.mean(0), 2.5 * white.std(0), initval=start, shape=(3, 7)
        )
        pm.Deterministic("means", means @ colour.T)
        root = pm.LKJCholeskyCov("root", n=7, eta=2, sd_dist=pm.HalfNormal.dist(2.5))[0]
        inverse = pt.linalg.solve_triangular(root, np.eye(7), lower=True)
        epsilon, precision = pm.Beta("epsilon", 1, 4, initval=0.1), inverse.T @ inverse
        slopes, noise = means @ precision, (1 - epsilon) * same + epsilon * (1 - same) / 2
        scores = white @ slopes.T - (slopes * means).sum(axis=1) / 2 + pt.log(noise)[labels]
        shared = (precision * (white.T @ white)).sum() / 2 + len(x) * pt.log(pt.diag(root)).sum()
        pm.Potential("x", pt.logsumexp(scores, axis=1).sum() - shared)
    return model


def measure(run):
    """Give the median over three seeds of the least bulk ESS a second, and the last draws."""
    rates = []
    for seed in range(3):
        start, parts = time.perf_counter(), run(seed)
        seconds = time.perf_counter() - start
        draws = np.concatenate([part.reshape(CHAINS, 1000, -1) for part in parts], axis=2)
        draws = np.moveaxis(draws[..., draws.std(axis=(0, 1)) > 0], 2, 0)
        rates.append(array_stats.ess(draws).min() / seconds)
    return float(np.median(rates)), draws


def peer(model, names):
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())

    def run(seed):
        found = nutpie.sample(compiled, chains=CHAINS, cores=2, seed=seed, progress_bar=False)
        return [found.posterior[name].values for name in names]

    return measure(run)


def ours(model, names):
    run.sample(model.definition, Settings(25, 2, tune=20))
    return measure(
        lambda seed: list(map(run.sample(model.definition, Settings(), seed)[0].get, names))
    )


def other_models():
    """Yield each model's name, the model, and the parameters whose ESS counts."""
    rows, shares = table(1000), ["proportions", "means"]
    gaps = np.random.default_rng(0).random(rows.shape) < GAPS * (rows.columns != "label")
    yield "UncertainLabels", bl.UncertainLabels(rows, "label"), MAIN
    yield (
        f"the same, {GAPS:.0%} of cells missing",
        bl.UncertainLabels(rows.mask(gaps), "label"),
        MAIN,
    )
    yield "the same, Student", bl.UncertainLabels(rows, "label", density="student"), MAIN
    logistic = bl.UncertainLabels(rows, "label", density="logistic")
    yield "the same, logistic", logistic, ["epsilon", "coefficients"]
    rows = correlated(datasets.simulate_partial_labels(100, 900, 7, 3)[0])
    yield "PartialLabels", bl.PartialLabels(rows, "label"), shares
    yield "UnitErrors, two columns", bl.UnitErrors(datasets.simulate_unit_errors(1000)[0]), shares
    rows = datasets.simulate_latent_classes(1000, [[0.2] * 10, [0.8] * 10])[0]
    yield "LatentClasses, ten items", bl.LatentClasses(rows, classes=2), ["item_probabilities"]
    rows = correlated(datasets.simulate_two_groups(1000, 7)[0])
    probit = bl.OptimalClassifier(rows, "label", likelihood="probit")
    yield "OptimalClassifier, probit", probit, ["coefficients"]
    roles, votes = {"item": "item", "annotator": "annotator"}, datasets.simulate_annotators(200)[0]
    yield "Annotators, five on 200 items", bl.Annotators(votes, "label", **roles), ["accuracy"]


def main():
    page, lines, gaps = Page("sampling_speed", "Speed of sampling"), [], []
    page.text(f"""
        Measured in one run on {machine()}. Every line is nutpie with four chains of 1,000 kept
        draws, and the median of three seeds. ESS is the smallest bulk effective sample size over
        the main parameters. Our time includes the EM starts and the whitening, and a peer's is its
        sampling alone. Compiling is not counted.
        """)
    for size in (1000, 5000):
        rows = table(size)
        (own, first), (other, second) = (
            ours(bl.UncertainLabels(rows, "label"), MAIN),
            peer(best_pymc(rows), MAIN),
        )
        gaps += list(abs(first.mean((1, 2)) - second.mean((1, 2))) / first.std((1, 2)))
        lines.append((f"{size:,}", own, other, own / other))
    page.heading("Against the best PyMC model that we can write")
    page.text(f"""
        `UncertainLabels` with seven correlated features and three classes. The peer whitens the
        features, starts at the labels' means, and takes the quadratic term out of the sum over
        classes. The two posterior means differ by at most {max(gaps):.2f} standard deviations.
        """)
    page.table(pd.DataFrame(lines, columns=["rows", "ESS/s", "peer's", "ratio"]), 1, index=False)
    with pm.Model() as free:
        pm.Normal("z", shape=8, initval=np.ones(8))
    ceiling = peer(free, ["z"])[0]
    rates = pd.Series({name: ours(*job)[0] for name, *job in other_models()}).rename_axis("model")
    page.heading("Against nutpie's ceiling")
    page.text(f"""
        On a standard normal of eight dimensions, whose density costs nothing, nutpie makes
        {ceiling:,.0f} effective draws a second. These tables have 1,000 rows.
        """)
    page.table(pd.DataFrame({"ESS/s": rates, "% of the ceiling": 100 * rates / ceiling}), 0)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
