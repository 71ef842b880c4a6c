"""Effective draws per second, against hand-written PyMC models under the same sampler."""

import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.engines.objective import Settings
from reports.common import Page, machine, quiet

FULL, SHORT = {"draws": 1000, "chains": 4}, {"draws": 1000, "chains": 2}
MAIN = ["epsilon", "means"]
CORRELATION = 0.5


def correlated(rows, correlation=CORRELATION):
    """Give every two of the seven features this correlation, and keep the classes as far apart."""
    names, root = list(rows.columns[:7]), np.linalg.cholesky(np.where(np.eye(7), 1, correlation))
    return rows.assign(**dict(zip(names, root @ rows[names].to_numpy().T, strict=True)))


def table(rows, seed=0, correlation=CORRELATION):
    return correlated(datasets.simulate_uncertain_labels(rows, 7, 3, seed=seed)[0], correlation)


def measure(idata, names, seconds):
    """Give the smallest bulk ESS of some parameters, with their means and spreads."""
    from arviz_stats.base import array_stats

    posterior = idata.posterior
    chains, draws = posterior.sizes["chain"], posterior.sizes["draw"]
    values = np.concatenate([posterior[n].values.reshape(chains, draws, -1) for n in names], axis=2)
    values = np.moveaxis(values[..., values.std(axis=(0, 1)) > 0], 2, 0)
    return {
        "ess": float(array_stats.ess(values).min()),
        "seconds": seconds,
        "steps": float(idata.sample_stats["n_steps"].mean()),
        "mean": values.mean(axis=(1, 2)).tolist(),
        "sd": values.std(axis=(1, 2)).tolist(),
    }


def peer(model, names, settings):
    """Time nutpie on a PyMC model. Compiling is not counted."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
    start = time.perf_counter()
    found = nutpie.sample(compiled, seed=0, progress_bar=False, cores=2, **settings)
    return measure(found, names, time.perf_counter() - start)


def ours(model, names, settings):
    """Time everything from the EM starts to the named draws: the median of three seeds."""
    model.definition.sample(Settings(25, 2, tune=20))
    runs = []
    for seed in range(3):
        start = time.perf_counter()
        chosen = Settings(**settings)
        draws, statistics = model.definition.sample(chosen, seed)
        posterior = bl.Posterior(model, draws, statistics=statistics, chains=chosen.chains)
        with quiet():
            runs.append(measure(posterior.idata, names, time.perf_counter() - start))
    return sorted(runs, key=rate)[1]


def rate(run):
    return run["ess"] / run["seconds"]


def line(work, own, other):
    ratio = rate(own) / rate(other)
    row = {"work": work, "ours, ESS/s": rate(own), "peer, ESS/s": rate(other), "ratio": ratio}
    row["steps, ours and peer"] = f"{own['steps']:.0f}, {other['steps']:.0f}"
    print(row, own["seconds"], other["seconds"])
    return row


def child(kind, draws):
    """Go from a new process to a posterior, and print when it was there."""
    rows = table(1000)
    if kind == "ours":
        posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        print(json.dumps({"ended": time.time(), "ok": posterior.diagnostics.ok}))
    else:
        from reports import textbook

        settings = FULL | {"draws": draws, "tune": min(draws, 400)}
        found = peer(textbook.uncertain_labels(rows), MAIN, settings)
        print(json.dumps(found | {"ended": time.time()}))


def new_process(kind, draws=1000):
    code = f"from reports.sampling_speed import child; child({kind!r}, {draws})"
    start = time.time()
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    found = json.loads(printed.splitlines()[-1])
    return found | {"process": found["ended"] - start}


def second_call():
    """Time the constructor and `sample()`, diagnostics included, on tables not seen before."""
    runs = []
    for seed in range(1, 5):
        rows, start = table(1000, seed), time.perf_counter()
        posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        seconds = time.perf_counter() - start
        runs.append(measure(posterior.idata, MAIN, seconds))
    return sorted(runs[1:], key=rate)[1]


def other_models():
    """Yield each model's name, ours, its peer, and the parameters whose ESS counts on each side."""
    from bayeslabels.auditing.members import member_options
    from reports import textbook

    rows = correlated(datasets.simulate_partial_labels(100, 900, 7, 3)[0])
    names = (["proportions", "means"],) * 2
    yield "PartialLabels", bl.PartialLabels(rows, "label"), textbook.partial_labels(rows), *names
    rows = datasets.simulate_unit_errors(1000)[0]
    yield "UnitErrors", bl.UnitErrors(rows), textbook.unit_errors(rows), *names

    chances = np.array([[0.2] * 10, [0.8] * 10, [0.2] * 5 + [0.8] * 5])
    rows = datasets.simulate_latent_classes(5000, chances)[0]
    names = ["proportions", "item_probabilities"], ["proportions", "chances"]
    model = bl.LatentClasses(rows, classes=3)
    yield "LatentClasses", model, textbook.latent_classes(rows, chances), *names

    rows, names = correlated(datasets.simulate_two_groups(5000, 7)[0]), (["coefficients"],) * 2
    model = bl.OptimalClassifier(rows, "label")
    other = textbook.profile(rows, model.definition.signs.temperature)
    yield "OptimalClassifier, profile", model, other, *names
    model = bl.OptimalClassifier(rows, "label", likelihood="probit")
    yield "OptimalClassifier, probit", model, textbook.probit(rows), *names

    for name, options in member_options(bl.UncertainLabels(table(1000), "label").definition.table):
        if "weak ridge" in name:
            continue  # the same model as the other two ridges
        if options.get("density") == "logistic":
            rows, names = table(5000), (["epsilon", "coefficients"], ["epsilon", "contrasts"])
            other = textbook.logistic(
                rows, options["priors"]["coefficient_scale"], "noise" in options
            )
        elif "density" in options:
            rows, names = table(1000), (MAIN, MAIN)
            other = textbook.student(rows, "noise" in options, "covariance" in options)
        else:
            continue  # the paper's model, measured above
        yield f"audit member: {name}", bl.UncertainLabels(rows, "label", **options), other, *names


def ceiling():
    """Give what nutpie reaches when the density costs nothing: on a standard normal."""
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("z", shape=8, initval=np.ones(8))
    return rate(peer(model, ["z"], SHORT))


def main():
    from reports import textbook

    page = Page("sampling_speed", "Speed of sampling")
    page.text(f"""
        Measured in one run on {machine()}. The peers are in [textbook.py](textbook.py). Both sides
        run nutpie for 1,000 kept draws in each chain, after their default warm-up: 200 draws for
        ours, which starts whitened, and 400 for the peers. ESS is the smallest bulk
        effective sample size over the error rate or proportions and the means or coefficients.
        A peer's time is its sampling alone. Ours also counts the EM starts and the whitening.
        "Steps" are gradients for each draw. Every two features are correlated by {CORRELATION}
        within a class, unless a line says otherwise.
        """)
    page.heading("UncertainLabels")
    page.text("Seven features, three classes, a common error rate of 10%, four chains.")
    new_process("textbook", 2), new_process("ours")  # these fill both sides' caches
    plain = new_process("textbook")
    whole = np.median([new_process("ours")["process"] for _ in range(3)])
    small = ours(bl.UncertainLabels(table(1000), "label"), MAIN, FULL)
    large = ours(bl.UncertainLabels(table(5000), "label"), MAIN, FULL)
    fast = peer(textbook.vectorised(table(5000)), MAIN, FULL)
    lines = [
        line("1,000 rows, against `pm.Mixture`", small, plain),
        line("a second `sample()` on new data, all overhead counted", second_call(), plain),
        line("5,000 rows, against vectorised PyTensor", large, fast),
    ]
    for size, form in ((1000, textbook.uncertain_labels), (5000, textbook.vectorised)):
        rows = table(size, correlation=0)
        own, other = (
            ours(bl.UncertainLabels(rows, "label"), MAIN, FULL),
            peer(form(rows), MAIN, FULL),
        )
        lines.append(line(f"{size:,} rows, uncorrelated features", own, other))
    page.table(pd.DataFrame(lines), 1, index=False)
    page.text("""
        The ratio depends on the table. Whitening makes our speed the same at any correlation, while
        the peers' diagonal mass matrix mixes worse as it grows. Uncorrelated features are their
        best case.
        """)
    gaps, spreads = np.concatenate([
        [np.subtract(own["mean"], other["mean"]) / own["sd"], np.divide(own["sd"], other["sd"])]
        for own, other in ((small, plain), (large, fast))
    ], axis=1)  # fmt: skip
    page.text(f"""
        The posteriors agree: their means differ by at most {np.abs(gaps).max():.2f} posterior
        standard deviations, and the ratios of their standard deviations run from
        {spreads.min():.2f} to {spreads.max():.2f}.

        From the start of a new process to the posterior, with warm caches and 1,000 rows, takes
        {whole:.1f} s against the `pm.Mixture` model's {plain["process"]:.0f} s: a ratio of
        {plain["process"] / whole:.0f}.
        Most of our time is imports, and the largest is ArviZ, which nutpie loads.
        """)
    page.heading("The other models")
    page.text("""
        Tables from each paper's simulator, and two chains. There are seven features, but ten items
        for `LatentClasses` and two columns for `UnitErrors`. Models whose peer is a `pm.Mixture`
        get 1,000 rows, since it is slow even then, and the others 5,000. The profile form's
        temperature is calibrated beforehand and given to both sides.
        """)
    lines = [
        {"rows": f"{len(model.definition.table):,}"}
        | line(name, ours(model, own, SHORT), peer(other, theirs, SHORT))
        for name, model, other, own, theirs in other_models()
    ]
    page.table(pd.DataFrame(lines).set_index("work"), 1)
    page.text(f"""
        On a standard normal, whose density costs nothing, nutpie itself reaches {ceiling():,.0f}
        effective draws a second here. That bounds every ratio. The peers of `OptimalClassifier`
        are one matrix product with a well-shaped posterior, so little is left to gain on them. The
        logistic peers give every class its own slopes, so only the prior holds their sum, and they
        need many steps. The weak ridge is left out, as it differs from the others only in its
        prior.
        """)
    page.write()


if __name__ == "__main__":
    with quiet():
        main()
