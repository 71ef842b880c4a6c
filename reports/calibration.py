"""Simulation-based calibration: draw from the prior, simulate, sample, and rank the truth."""

from dataclasses import replace

import numpy as np
import nutpie
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from scipy.special import expit, logit, ndtr, softmax

import bayeslabels as bl
from bayeslabels.arrays import draw_categories
from bayeslabels.datasets.simulate import UNIT_PATTERNS, named_columns
from bayeslabels.inference.engine import KernelEngine
from reports.common import Page, study, with_error

ROWS = 200
KEPT = 99  # thinned draws, so that a rank takes one of 100 values
BINS = 10
COMPILED = {}  # nutpie's compiled models by name, kept for the life of a process
PRIORS = bl.Priors(epsilon=(2, 14), mean=0, mean_scale=2, covariance=1, covariance_rows=6)
OF_NOISE = bl.Priors(epsilon=PRIORS.epsilon)  # for a model without means
OF_FEATURES = replace(PRIORS, epsilon=bl.Priors.epsilon)  # for a model without wrong labels


def normal_part(rng, classes):
    """Draw class means and a covariance of two features from `PRIORS`."""
    rows = PRIORS.covariance_rows
    covariance = stats.invwishart(3 + rows, rows * np.eye(2)).rvs(random_state=rng)
    return rng.normal(0, PRIORS.mean_scale, (classes, 2)), covariance


def scatter(rng, covariance):
    """Draw each row's normal deviation from its class mean."""
    return rng.multivariate_normal([0, 0], covariance, ROWS)


def flip(rng, classes):
    """Draw epsilon from its prior, and move each of three classes to another at that rate."""
    epsilon = rng.beta(*PRIORS.epsilon)
    is_moved = rng.random(ROWS) < epsilon
    other = (classes + rng.integers(1, 3, ROWS)) % 3
    return epsilon, np.where(is_moved, other, classes)


def uncertain(rng, density="gaussian"):
    means, covariance = normal_part(rng, 3)
    given = np.arange(ROWS) % 3
    epsilon, true = flip(rng, given)
    noise = scatter(rng, covariance)
    if density == "student":
        noise /= np.sqrt(rng.chisquare(PRIORS.tail_df, (ROWS, 1)) / PRIORS.tail_df)
    model = bl.UncertainLabels(means[true] + noise, given, density=density, priors=PRIORS)
    return model, {"epsilon": epsilon, "means": means, "covariance": covariance}, given != true


def regression(rng, shape):
    """Draw standardised features, and coefficients with the intercept first."""
    x = stats.zscore(rng.normal(size=(ROWS, 2)))
    scales = np.array([5.0, 1, 1])
    coefficients = scales * rng.normal(size=(*shape, 3))
    return x, coefficients, np.c_[np.ones(ROWS), x] @ coefficients.T


def logistic(rng):
    x, coefficients, scores = regression(rng, (3,))
    epsilon, given = flip(rng, draw_categories(softmax(scores, axis=1), rng))
    if len(set(given)) < 3:  # a choice that looks only at the data leaves the ranks uniform
        return logistic(rng)
    model = bl.UncertainLabels(x, given, density="logistic", priors=OF_NOISE)
    return model, {"epsilon": epsilon, "coefficients": coefficients - coefficients.mean(0)}, None


def probit(rng):
    x, coefficients, scores = regression(rng, ())
    second = rng.random(ROWS) > ndtr(scores)
    if len(set(second)) < 2:
        return probit(rng)
    model = bl.OptimalClassifier(x, second, likelihood="probit")
    return model, {"coefficients": coefficients}, None


def partial(rng):
    means, covariance = normal_part(rng, 2)
    proportions = rng.dirichlet([1, 1])
    true = np.r_[np.arange(30) % 2, rng.choice(2, ROWS - 30, p=proportions)]
    given = np.where(np.arange(ROWS) < 30, true, np.nan)
    model = bl.PartialLabels(means[true] + scatter(rng, covariance), given, priors=OF_FEATURES)
    return model, {"proportions": proportions, "means": means, "covariance": covariance}, None


def latent(rng):
    proportions = rng.dirichlet([1, 1])
    probabilities = rng.dirichlet([1, 1], (2, 6))
    items = rng.random((ROWS, 6)) < probabilities[rng.choice(2, ROWS, p=proportions), :, 1]
    if (items.all(axis=0) | ~items.any(axis=0)).any():
        return latent(rng)
    model = bl.LatentClasses(named_columns(items), classes=2)
    return model, {"proportions": proportions, "item_probabilities": probabilities}, None


def units(rng):
    means, covariance = normal_part(rng, 1)
    wrong, right = PRIORS.epsilon
    proportions = rng.dirichlet([right] + 3 * [wrong / 3])
    factors = 100.0 ** UNIT_PATTERNS[rng.choice(4, ROWS, p=proportions)]
    model = bl.UnitErrors(
        np.exp(means + scatter(rng, covariance)) * factors, factor=100, priors=PRIORS
    )
    return model, {"error_rate": 1 - proportions[0], "means": means, "covariance": covariance}, None


def ordinal(rng):
    means, covariance = normal_part(rng, 4)
    true = rng.choice(4, ROWS, p=rng.dirichlet([5] * 4))
    epsilon = rng.beta(*PRIORS.epsilon)
    one_step = rng.beta(4, 1)
    steps = abs(true[:, None] - range(4))
    near, far = (x / x.sum(axis=1, keepdims=True) for x in (steps == 1, steps > 1))
    if_wrong = one_step * near + (1 - one_step) * far
    probabilities = np.where(steps == 0, 1 - epsilon, epsilon * if_wrong)
    rows = means[true] + scatter(rng, covariance)
    given = draw_categories(probabilities, rng)
    model = bl.UncertainLabels(rows, given, noise="ordinal", priors=replace(PRIORS, proportions=5))
    return model, {"epsilon": epsilon, "one_step_share": one_step, "means": means}, None


def annotators(rng):
    """Simulate five annotators with partly pooled confusion matrices, and 30% of hard items."""
    proportions = rng.dirichlet([20] * 3)
    same = np.eye(3)
    log_odds = rng.normal(np.log(1 / 6), 1.5, (3, 3)) + rng.normal(size=(5, 3, 3))
    preferences = rng.normal(0, 0.7, (5, 1, 3))
    log_odds += rng.normal(0, 1.5, (5, 1, 1)) + preferences - preferences.mT
    confusion = softmax(log_odds * (1 - same), axis=2)
    true = rng.choice(3, ROWS, p=proportions)
    other = (true + rng.integers(1, 3, ROWS)) % 3
    is_hard = rng.random(ROWS) < 0.3
    # On a hard item, each annotator sees the other class with this probability.
    p_misled = np.where(is_hard, rng.choice([0.3, 0.7], ROWS, p=[0.7, 0.3]), 0)
    seen = np.where(rng.random((ROWS, 5)) < p_misled[:, None], other[:, None], true[:, None])
    votes = pd.DataFrame(draw_categories(confusion[range(5), seen], rng))
    if votes.stack().nunique() < 3:
        return annotators(rng)
    options = {"gold": pd.Series(true[:40]), "hard": 0.3, "priors": {"proportions": 20}}
    truth = {"proportions": proportions, "confusion": confusion}
    return bl.Annotators(votes, list(votes), **options), truth, None


def covariates(rng):
    x, coefficients, scores = regression(rng, (2,))
    true = draw_categories(softmax(scores, axis=1), rng)
    probabilities = rng.dirichlet([1, 1], (2, 4))
    items = named_columns(rng.random((ROWS, 4)) < probabilities[true, :, 1])
    if len(set(true[:40])) < 2 or (items.nunique() < 2).any():
        return covariates(rng)
    given = np.where(np.arange(ROWS) < 40, true, np.nan)
    model = bl.LatentClasses(items, given, covariates=pd.DataFrame(x))
    return model, {"coefficients": coefficients - coefficients[0]}, None


def noise_by(rng):
    x, _, scores = regression(rng, (2,))
    true = draw_categories(softmax(scores, axis=1), rng)
    site = np.arange(ROWS) % 4
    spread = stats.invgamma(3, scale=2).rvs(random_state=rng)
    typical = rng.beta(*PRIORS.epsilon)
    effects = spread * rng.standard_t(4, 4)
    rates = expit(logit(typical) + effects)
    given = true ^ (rng.random(ROWS) < rates[site])
    if len(set(given)) < 2:
        return noise_by(rng)
    options = {"density": "logistic", "noise_by": site.astype(str), "priors": OF_NOISE}
    truth = {"stratum_error_rate": rates, "group_effects": effects, "group_spread": [spread]}
    return bl.UncertainLabels(x, given, **options), truth, None


def missing_labels(rng):
    means, covariance = normal_part(rng, 2)
    proportions = rng.dirichlet([1, 1])
    true = rng.choice(2, ROWS, p=proportions)
    missingness = rng.normal(0, [5, 2.5])
    x = means[true] + scatter(rng, covariance)
    scores = np.transpose([stats.multivariate_normal(mean, covariance).logpdf(x) for mean in means])
    entropy = stats.entropy(softmax(scores + np.log(proportions), axis=1), axis=1) + 1e-10
    hidden = rng.random(ROWS) < expit(missingness[0] + missingness[1] * np.log(entropy))
    if np.bincount(true[~hidden], minlength=2).min() < 10 or hidden.sum() < 10:
        return missing_labels(rng)
    given = np.where(hidden, np.nan, true)
    model = bl.PartialLabels(x, given, missing_labels="uncertainty", priors=OF_FEATURES)
    return model, {"missingness": missingness, "proportions": proportions, "means": means}, None


# Each model's simulator and number of replicates. A simulator returns the model, its true
# parameters, and which labels are wrong or None. The order here is part of each random seed.
MODELS = {
    "UncertainLabels": (uncertain, 400),
    "UncertainLabels, Student": (lambda rng: uncertain(rng, "student"), 100),
    "UncertainLabels, logistic": (logistic, 100),
    "PartialLabels": (partial, 100),
    "LatentClasses": (latent, 400),
    "UnitErrors": (units, 100),
    "OptimalClassifier, probit": (probit, 100),
    "UncertainLabels, ordinal": (ordinal, 100),
    "Annotators": (annotators, 100),
    "LatentClasses, covariates": (covariates, 100),
    "UncertainLabels, noise_by": (noise_by, 100),
    "PartialLabels, missing_labels": (missing_labels, 100),
}


def quantities(values):
    """Pick the three scalar quantities to rank, from arrays whose first axis is the draw."""
    if "item_probabilities" in values:
        proportions = values["proportions"]
        probabilities = values["item_probabilities"][..., 1]
        return {
            "larger share": proportions.max(axis=1),
            "P(item 1)": (proportions * probabilities[..., 0]).sum(axis=1),
            "gap in item 2": np.ptp(probabilities[..., 1], axis=1),
        }
    flat = {name: array.reshape(len(array), -1) for name, array in values.items()}
    picked = {name: array[:, 0] for name, array in flat.items() if name != "coefficients"}
    if "confusion" in flat:
        picked["another confusion"] = flat["confusion"][:, -2]
    if list(flat) == ["coefficients"] and values["coefficients"].ndim == 3:
        flat["coefficients"] = values["coefficients"][:, 1]  # the first class is the reference
    if "coefficients" in flat:
        terms = zip(["intercept", "slope 1", "slope 2"], flat["coefficients"].T, strict=False)
        picked |= dict(list(terms)[: 3 - len(picked)])
    return picked


def on_shared_graph(name, model, seed):
    """Sample a model without a kernel. Its graph is compiled once, and gets each table as data."""
    graph = model.definition.pymc_model()
    if name not in COMPILED:
        COMPILED[name] = nutpie.compile_pymc_model(graph, freeze_model=False)
    data = {x.name: x.get_value() for x in graph.data_vars}
    options = {"tune": 300, "chains": 1, "target_accept": 0.9, "progress_bar": False}
    return nutpie.sample(COMPILED[name].with_data(**data), draws=1000, seed=seed, **options)


def replicate(name, seed):
    """Simulate one table, sample its posterior, and rank the true values among the draws."""
    simulate, _ = MODELS[name]
    model, truth, wrong = simulate(np.random.default_rng([seed, list(MODELS).index(name)]))
    if isinstance(model.definition.engine, KernelEngine):
        posterior = model.sample(1000, 1, seed, progress=False)
        tree = posterior.idata
    else:
        tree = on_shared_graph(name, model, seed)
    draws = quantities({parameter: tree.posterior[parameter].values[0] for parameter in truth})
    true = quantities({parameter: np.array([value]) for parameter, value in truth.items()})
    outcome = {
        "model": name,
        "ranks": {key: (chain[::10][:KEPT] < true[key]).sum() for key, chain in draws.items()},
    }
    if name == "UncertainLabels":
        low, high = posterior.interval("epsilon").values
        outcome |= {"covered": low <= truth["epsilon"] <= high, "wrong": wrong}
        outcome |= {"p_wrong": posterior.review()["p_wrong"].sort_index().to_numpy()}
    return outcome


def rank_plots(page, runs, file="ranks"):
    """Write each model's chi-square p-values, and the histograms of its ranks."""
    n_models = runs["model"].nunique()
    figure = Figure(figsize=(9, 1.5 * n_models), layout="constrained")
    by_model = runs.groupby("model", sort=False)
    lines = []
    for axes, (name, group) in zip(figure.subplots(n_models, 3), by_model, strict=True):
        all_ranks = pd.DataFrame(list(group["ranks"]))
        p_values = []
        for ax, (quantity, ranks) in zip(axes, all_ranks.items(), strict=True):
            counts = np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)
            ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.9")
            ax.bar(range(BINS), counts, width=0.9)
            ax.set(xticks=[])
            ax.set_title(f"{name}: {quantity}", fontsize=9)
            p_values.append(f"{quantity} {stats.chisquare(counts).pvalue:.3f}")
        lines.append({"model": name, "replicates": len(group), "p-values": ", ".join(p_values)})
    page.table(pd.DataFrame(lines), index=False)
    page.figure(figure, file, "Rank histograms, with 99% bands")


def reliability(page, runs):
    """Write the coverage of epsilon's interval, and the calibration of `p_wrong`."""
    group = runs[runs["model"] == "UncertainLabels"]
    p_wrong, wrong = (np.concatenate(list(group[name])) for name in ("p_wrong", "wrong"))
    rows = pd.DataFrame({"mean p_wrong": p_wrong, "fraction wrong": wrong})
    curve = rows.groupby(np.minimum(p_wrong * BINS, BINS - 1).astype(int)).mean()
    largest_gap = curve.diff(axis=1).abs().max(axis=None)
    page.heading("Intervals and `p_wrong`")
    page.text(f"""
        These figures are from the replicates of `UncertainLabels`. Its parameter epsilon is the
        probability that a label is wrong. The fraction of epsilon's 90% intervals that hold the
        true value is {with_error(group["covered"])}, with its Monte Carlo standard error.

        `p_wrong` is the posterior probability that one row's label is wrong. The plot sorts all
        {len(rows):,} rows by it into ten bins of equal width. In every bin, the fraction of labels
        that are wrong is within {largest_gap:.3f} of the mean `p_wrong`.
        """)
    ax = Figure(figsize=(4, 4)).subplots()
    ax.plot([0, 1], [0, 1], color="0.7")
    ax.plot(*curve.T.values, "o")
    ax.set(xlabel="mean p_wrong", ylabel="fraction of labels that are wrong")
    page.figure(ax.figure, "reliability", "Reliability of p_wrong")


def main():
    page = Page("calibration", "Calibration of the posteriors")
    page.text(f"""
        This page tests whether `sample()` draws from the right posterior, by simulation-based
        calibration (Talts et al. 2018). Each *replicate* draws parameters from fixed priors,
        simulates {ROWS} rows from them in plain NumPy, and samples the posterior under the same
        priors. It then ranks each true value among {KEPT} thinned draws of one chain. If the
        posterior is right, the ranks are uniform over the replicates.

        For three quantities of each model, the table gives the p-value of a chi-square test that
        the ranks are uniform over {BINS} bins. Among {3 * len(MODELS)} p-values, about two are
        expected to fall below 0.05. A parameter that is an array is tested by its first entry.
        Without labels the order of latent classes is arbitrary, so `LatentClasses` is tested on
        quantities that do not depend on it. The plots show the ranks, with a grey band that should
        hold 99% of the bars.

        The default form of `OptimalClassifier` minimises a loss and has no likelihood, so it cannot
        be tested in this way.
        """)
    runs = study(
        replicate, [(name, seed) for name, (_, count) in MODELS.items() for seed in range(count)]
    )
    rank_plots(page, runs)
    reliability(page, runs)
    page.write()


if __name__ == "__main__":
    main()
