"""Effective draws a second, beside the best PyMC model that we can write and nutpie's ceiling."""

import time
from functools import partial
from timeit import repeat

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
from bayeslabels.inference.threads import cores, one_thread
from reports.common import Page, machine, quiet

CHAINS = 4
MAIN = ["epsilon", "means"]  # the parameters of UncertainLabels whose ESS counts
PASSES = 50  # timed together, so that the call from Python does not count
MISSING = 0.05  # the fraction of cells that one case leaves empty


def correlated(rows):
    """Give every two of the seven features a correlation of 0.5 within a class."""
    names = list(rows.columns[:7])
    root = np.linalg.cholesky(np.where(np.eye(7), 1, 0.5))
    return rows.assign(**dict(zip(names, root @ rows[names].to_numpy().T, strict=True)))


def table(rows):
    return correlated(datasets.simulate_uncertain_labels(rows, 7, 3)[0])


def best_pymc(rows):
    """Write `UncertainLabels` in PyMC, on whitened features and with one quadratic term."""
    labels = pd.factorize(rows["label"], sort=True)[0]
    x = rows.drop(columns="label")
    cholesky = np.linalg.cholesky((x - x.groupby(labels).transform("mean")).cov())
    white = np.linalg.solve(cholesky, x.to_numpy().T).T
    same = np.eye(3)
    start = pd.DataFrame(white).groupby(labels).mean().to_numpy()
    with pm.Model() as model:
        means = pm.Normal(
            "white_means", white.mean(0), 2.5 * white.std(0), initval=start, shape=(3, 7)
        )
        pm.Deterministic("means", means @ cholesky.T)
        root = pm.LKJCholeskyCov("root", n=7, eta=2, sd_dist=pm.HalfNormal.dist(2.5))[0]
        inverse = pt.linalg.solve_triangular(root, np.eye(7), lower=True)
        epsilon = pm.Beta("epsilon", 1, 4, initval=0.1)
        precision = inverse.T @ inverse
        slopes = means @ precision
        noise = (1 - epsilon) * same + epsilon * (1 - same) / 2
        scores = white @ slopes.T - (slopes * means).sum(axis=1) / 2 + pt.log(noise)[labels]
        shared = (precision * (white.T @ white)).sum() / 2 + len(x) * pt.log(pt.diag(root)).sum()
        pm.Potential("x", pt.logsumexp(scores, axis=1).sum() - shared)
    return model


def measure(sample):
    """Give the smallest bulk ESS a second, as the median of three seeds, and the last draws."""
    rates = []
    for seed in range(3):
        start = time.perf_counter()
        parts = sample(seed)
        seconds = time.perf_counter() - start
        draws = np.concatenate([part.reshape(CHAINS, 1000, -1) for part in parts], axis=2)
        draws = np.moveaxis(draws[..., draws.std(axis=(0, 1)) > 0], 2, 0)
        rates.append(array_stats.ess(draws).min() / seconds)
    return float(np.median(rates)), draws


def peer(model, names):
    """Measure nutpie on a plain PyMC model."""
    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())

    def sample(seed):
        trace = nutpie.sample(compiled, chains=CHAINS, cores=2, seed=seed, progress_bar=False)
        return [trace.posterior[name].values for name in names]

    return measure(sample)


def ours(model, names):
    """Measure the library's sampler on one of its models."""
    run.sample(model.definition, Settings(25, 2, tune=20))  # compiles, so that is not timed

    def sample(seed):
        draws = run.sample(model.definition, Settings(), seed)[0]
        return [draws.get(name) for name in names]

    return measure(sample)


def microseconds_a_pass(model):
    """Time one pass of a model's kernel over its rows, on one core."""
    definition = model.definition
    objective = run.make_objective(definition, "posterior")
    start = objective.pack(run.starting_points(definition, 1, np.random.default_rng(0)))
    points = start.repeat(PASSES, axis=0)
    with one_thread():
        return 1e6 * min(repeat(lambda: objective.statistics(points), number=1)) / PASSES


def profile(model, names, ceiling):
    """Measure a model against the ceiling, and say how much of its time goes to its passes."""
    speed, _ = ours(model, names)
    start = time.perf_counter()
    _, statistics = run.sample(model.definition, Settings())
    core_seconds = min(cores(), CHAINS) * (time.perf_counter() - start)

    passes = statistics["n_steps"].mean()
    microseconds = microseconds_a_pass(model)
    in_passes = CHAINS * (Settings.draws + Settings.tune) * passes * microseconds / 1e6
    return {
        "ESS/s": speed,
        "% of the ceiling": 100 * speed / ceiling,
        "passes a draw": passes,
        "microseconds a pass": microseconds,
        "% of the time in passes": 100 * in_passes / core_seconds,
    }


def options():
    """Yield each option's name, a model with it, and the same model without it."""
    rows = table(1000)
    rng = np.random.default_rng(0)
    sites = rng.choice(list("abcde"), len(rows))
    plain = bl.UncertainLabels(rows, "label", direction="label_given_true")
    yield "`noise_by`, five groups", bl.UncertainLabels(rows, "label", noise_by=sites), plain
    prior = {"epsilon": pm.LogitNormal.dist(-2, 0.5)}
    plain = bl.UncertainLabels(rows, "label")
    yield "a LogitNormal prior", bl.UncertainLabels(rows, "label", priors=prior), plain

    rows = correlated(datasets.simulate_partial_labels(300, 700, 7, 3)[0])
    partly = partial(bl.PartialLabels, rows, "label", sampling="mixture")
    ages = pd.DataFrame({"age": rng.normal(size=len(rows))})
    yield "`covariates`, one number", partly(covariates=ages), partly()
    yield "`missing_labels`", partly(missing_labels="uncertainty"), partly()


def seconds_to_sample(model):
    """Time `sample()` with its defaults, once it is compiled."""
    return min(repeat(lambda: model.sample(progress=False), number=1, repeat=3))


def cost_of_gaps(columns, fraction, classes=3):
    """Compare a pass over a table that has missing cells with one over the complete table."""
    rows = datasets.simulate_uncertain_labels(2000, columns, classes)[0]
    labels = rows.pop("label")
    is_missing = np.random.default_rng(0).random(rows.shape) < fraction
    complete = microseconds_a_pass(bl.UncertainLabels(rows, labels))
    incomplete = microseconds_a_pass(bl.UncertainLabels(rows.mask(is_missing), labels))

    # A row's multiplications: for its scores and moments, and then for its m missing cells.
    m = is_missing.sum(axis=1)
    usual = 2 * classes * columns
    extra = m**3 / 2 + 2 * m * columns + 2 * classes * m**2
    return {
        "columns": columns,
        "cells missing": f"{fraction:.0%}",
        "multiplications": 1 + extra.mean() / usual,
        "time": incomplete / complete,
    }


def other_models():
    """Yield each model's name, the model, and the parameters whose ESS counts."""
    rows = table(1000)
    of_mixture = ["proportions", "means"]
    is_missing = (np.random.default_rng(0).random(rows.shape) < MISSING) & (rows.columns != "label")
    yield "UncertainLabels", bl.UncertainLabels(rows, "label"), MAIN
    incomplete = bl.UncertainLabels(rows.mask(is_missing), "label")
    yield f"the same, {MISSING:.0%} of cells missing", incomplete, MAIN
    yield "the same, Student", bl.UncertainLabels(rows, "label", density="student"), MAIN
    logistic = bl.UncertainLabels(rows, "label", density="logistic")
    yield "the same, logistic", logistic, ["epsilon", "coefficients"]
    rows = correlated(datasets.simulate_partial_labels(100, 900, 7, 3)[0])
    yield "PartialLabels", bl.PartialLabels(rows, "label"), of_mixture
    yield (
        "UnitErrors, two columns",
        bl.UnitErrors(datasets.simulate_unit_errors(1000)[0]),
        of_mixture,
    )
    rows = datasets.simulate_latent_classes(1000, [[0.2] * 10, [0.8] * 10])[0]
    yield "LatentClasses, ten items", bl.LatentClasses(rows, classes=2), ["item_probabilities"]
    rows = correlated(datasets.simulate_two_groups(1000, 7)[0])
    probit = bl.OptimalClassifier(rows, "label", likelihood="probit")
    yield "OptimalClassifier, probit", probit, ["coefficients"]
    roles = {"item": "item", "annotator": "annotator"}
    votes = datasets.simulate_annotators(200)[0]
    yield "Annotators, five on 200 items", bl.Annotators(votes, "label", **roles), ["accuracy"]


def main():
    page = Page("sampling_speed", "Speed of sampling")
    lines = []
    gaps = []
    page.text(f"""
        This page measures how fast `sample()` explores a posterior, on {machine()}. The measure is
        ESS/s, effective draws a second: the smallest bulk effective sample size among a model's
        main parameters, divided by the time. Every figure is the median of three seeds, with four
        chains of 1,000 kept draws from the NUTS sampler nutpie.

        Our time includes the preparation: EM fits to find a starting point, and a rescaling of the
        parameters. The time of a plain PyMC model is its sampling alone. Compiling is not counted
        for either.
        """)
    for size in (1000, 5000):
        rows = table(size)
        our_speed, our_draws = ours(bl.UncertainLabels(rows, "label"), MAIN)
        peer_speed, peer_draws = peer(best_pymc(rows), MAIN)
        differences = abs(our_draws.mean((1, 2)) - peer_draws.mean((1, 2)))
        gaps += list(differences / our_draws.std((1, 2)))
        lines.append((f"{size:,}", our_speed, peer_speed, our_speed / peer_speed))
    page.heading("Against the best PyMC model that we can write")
    page.text(f"""
        The model is `UncertainLabels`, with seven correlated features and three classes. The *peer*
        is the same likelihood written in PyMC and tuned for speed. It decorrelates the features,
        starts at the mean of each label's rows, and takes the quadratic term out of the sum over
        classes. `ratio` is our ESS/s divided by the peer's. The two agree: their posterior means of
        epsilon, the rate of wrong labels, and of the class means differ by at most {max(gaps):.2f}
        posterior standard deviations.
        """)
    page.table(pd.DataFrame(lines, columns=["rows", "ESS/s", "peer's", "ratio"]), 1, index=False)
    with pm.Model() as free:
        pm.Normal("z", shape=8, initval=np.ones(8))
    ceiling = peer(free, ["z"])[0]
    profiles = {name: profile(*job, ceiling) for name, *job in other_models()}
    page.heading("Against nutpie's ceiling")
    page.text(f"""
        The *ceiling* is the sampler's speed on a model that costs almost nothing to evaluate, a
        standard normal in eight dimensions. There nutpie makes {ceiling:,.0f} effective draws a
        second. Each model below is sampled on a simulated table of 1,000 rows.

        The last three columns show what keeps a model from the ceiling. Each step of NUTS needs one
        *pass* over the rows, for the log-likelihood and its gradient. The time in passes is their
        number times the time of one alone, as a part of the time of all cores. The rest goes to the
        preparation, the priors and the sampler itself.
        """)
    page.table(pd.DataFrame(profiles).T.rename_axis("model"), 0)

    page.heading("What the options cost")
    page.text("""
        These are the seconds of a whole `sample()` on 1,000 rows, with an option and without it.
        Each is the least of three runs.
        """)
    times = {name: list(map(seconds_to_sample, models)) for name, *models in options()}
    costs = pd.DataFrame(times, ["with", "without"]).T.rename_axis("option")
    page.table(costs.assign(ratio=costs["with"] / costs["without"]), 2)

    page.heading("What missing cells cost")
    page.text("""
        Under a full covariance, a row that lacks m cells needs a matrix of m by m inverted. Here
        are the multiplications and the time of a pass with three classes, each as a multiple of
        those for the complete table. The time can be the larger multiple, since a missing cell's
        entries have to be looked up, while a complete row's lie side by side.
        """)
    page.table(pd.DataFrame([cost_of_gaps(7, 0.05), cost_of_gaps(100, 0.3)]), 1, index=False)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
