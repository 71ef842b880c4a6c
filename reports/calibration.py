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

ROWS, KEPT, BINS, COMPILED = 200, 99, 10, {}
PRIORS = bl.Priors(epsilon=(2, 14), mean=0, mean_scale=2, covariance=1, covariance_rows=6)
OF_NOISE = bl.Priors(epsilon=PRIORS.epsilon)  # for a model without means
OF_FEATURES = replace(PRIORS, epsilon=bl.Priors.epsilon)  # for a model without wrong labels


def normal_part(rng, classes):
    """Draw class means and a covariance of two features from `PRIORS`."""
    rows = PRIORS.covariance_rows
    covariance = stats.invwishart(3 + rows, rows * np.eye(2)).rvs(random_state=rng)
    return rng.normal(0, PRIORS.mean_scale, (classes, 2)), covariance


def scatter(rng, covariance):
    return rng.multivariate_normal([0, 0], covariance, ROWS)


def flip(rng, classes):
    """Move each of three classes to another with a probability from the prior."""
    epsilon = rng.beta(*PRIORS.epsilon)
    return epsilon, (classes + (rng.random(ROWS) < epsilon) * rng.integers(1, 3, ROWS)) % 3


def uncertain(rng, density="gaussian"):
    (means, covariance), given = normal_part(rng, 3), np.arange(ROWS) % 3
    (epsilon, true), noise = flip(rng, given), scatter(rng, covariance)
    if density == "student":
        noise /= np.sqrt(rng.chisquare(PRIORS.tail_df, (ROWS, 1)) / PRIORS.tail_df)
    model = bl.UncertainLabels(means[true] + noise, given, density=density, priors=PRIORS)
    return model, {"epsilon": epsilon, "means": means, "covariance": covariance}, given != true


def regression(rng, shape):
    """Draw standardised features, and coefficients with the intercept first."""
    x, scales = stats.zscore(rng.normal(size=(ROWS, 2))), np.array([5.0, 1, 1])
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
    return (
        bl.OptimalClassifier(x, second, likelihood="probit"),
        {"coefficients": coefficients},
        None,
    )


def partial(rng):
    (means, covariance), shares = normal_part(rng, 2), rng.dirichlet([1, 1])
    true = np.r_[np.arange(30) % 2, rng.choice(2, ROWS - 30, p=shares)]
    given = np.where(np.arange(ROWS) < 30, true, np.nan)
    model = bl.PartialLabels(means[true] + scatter(rng, covariance), given, priors=OF_FEATURES)
    return model, {"proportions": shares, "means": means, "covariance": covariance}, None


def latent(rng):
    shares, chances = rng.dirichlet([1, 1]), rng.dirichlet([1, 1], (2, 6))
    items = rng.random((ROWS, 6)) < chances[rng.choice(2, ROWS, p=shares), :, 1]
    if (items.all(axis=0) | ~items.any(axis=0)).any():
        return latent(rng)
    model = bl.LatentClasses(named_columns(items), classes=2)
    return model, {"proportions": shares, "item_probabilities": chances}, None


def units(rng):
    (means, covariance), (wrong, right) = normal_part(rng, 1), PRIORS.epsilon
    shares = rng.dirichlet([right] + 3 * [wrong / 3])
    factors = 100.0 ** UNIT_PATTERNS[rng.choice(4, ROWS, p=shares)]
    model = bl.UnitErrors(
        np.exp(means + scatter(rng, covariance)) * factors, factor=100, priors=PRIORS
    )
    return model, {"error_rate": 1 - shares[0], "means": means, "covariance": covariance}, None


def ordinal(rng):
    (means, covariance), true = normal_part(rng, 4), rng.choice(4, ROWS, p=rng.dirichlet([5] * 4))
    epsilon, share, steps = rng.beta(*PRIORS.epsilon), rng.beta(4, 1), abs(true[:, None] - range(4))
    near, far = (x / x.sum(axis=1, keepdims=True) for x in (steps == 1, steps > 1))
    chances = (1 - epsilon) * (steps == 0) + epsilon * (share * near + (1 - share) * far)
    rows, priors = means[true] + scatter(rng, covariance), replace(PRIORS, proportions=5)
    model = bl.UncertainLabels(rows, draw_categories(chances, rng), noise="ordinal", priors=priors)
    return model, {"epsilon": epsilon, "one_step_share": share, "means": means}, None


def annotators(rng):
    """Five annotators with a matrix each, pooled, and three hard items in ten."""
    shares, same = rng.dirichlet([20] * 3), np.eye(3)
    log_odds = rng.normal(np.log(1 / 6), 1.5, (3, 3)) + rng.normal(size=(5, 3, 3))
    likings = rng.normal(0, 0.7, (5, 1, 3))
    log_odds += rng.normal(0, 1.5, (5, 1, 1)) + likings - likings.mT
    confusion, true = softmax(log_odds * (1 - same), axis=2), rng.choice(3, ROWS, p=shares)
    other = (true + rng.integers(1, 3, ROWS)) % 3
    lure = (rng.random(ROWS) < 0.3) * rng.choice([0.3, 0.7], ROWS, p=[0.7, 0.3])
    seen = np.where(rng.random((ROWS, 5)) < lure[:, None], other[:, None], true[:, None])
    votes = pd.DataFrame(draw_categories(confusion[range(5), seen], rng))
    if votes.stack().nunique() < 3:
        return annotators(rng)
    options = {"gold": pd.Series(true[:40]), "hard": 0.3, "priors": {"proportions": 20}}
    truth = {"proportions": shares, "confusion": confusion}
    return bl.Annotators(votes, list(votes), **options), truth, None


def covariates(rng):
    x, coefficients, scores = regression(rng, (2,))
    true, chances = draw_categories(softmax(scores, axis=1), rng), rng.dirichlet([1, 1], (2, 4))
    items = named_columns(rng.random((ROWS, 4)) < chances[true, :, 1])
    if len(set(true[:40])) < 2 or (items.nunique() < 2).any():
        return covariates(rng)
    given = np.where(np.arange(ROWS) < 40, true, np.nan)
    model = bl.LatentClasses(items, given, covariates=pd.DataFrame(x))
    return model, {"coefficients": coefficients - coefficients[0]}, None


def noise_by(rng):
    x, _, scores = regression(rng, (2,))
    true, site = draw_categories(softmax(scores, axis=1), rng), np.arange(ROWS) % 4
    spread, typical = stats.invgamma(3, scale=2).rvs(random_state=rng), rng.beta(*PRIORS.epsilon)
    effects = spread * rng.standard_t(4, 4)
    rates = expit(logit(typical) + effects)
    given = true ^ (rng.random(ROWS) < rates[site])
    if len(set(given)) < 2:
        return noise_by(rng)
    options = {"density": "logistic", "noise_by": site.astype(str), "priors": OF_NOISE}
    truth = {"stratum_error_rate": rates, "group_effects": effects, "group_spread": [spread]}
    return bl.UncertainLabels(x, given, **options), truth, None


def missing_labels(rng):
    (means, covariance), shares = normal_part(rng, 2), rng.dirichlet([1, 1])
    true, missingness = rng.choice(2, ROWS, p=shares), rng.normal(0, [5, 2.5])
    x = means[true] + scatter(rng, covariance)
    scores = np.transpose([stats.multivariate_normal(mean, covariance).logpdf(x) for mean in means])
    entropy = stats.entropy(softmax(scores + np.log(shares), axis=1), axis=1) + 1e-10
    hidden = rng.random(ROWS) < expit(missingness[0] + missingness[1] * np.log(entropy))
    if np.bincount(true[~hidden], minlength=2).min() < 10 or hidden.sum() < 10:
        return missing_labels(rng)
    given = np.where(hidden, np.nan, true)
    model = bl.PartialLabels(x, given, missing_labels="uncertainty", priors=OF_FEATURES)
    return model, {"missingness": missingness, "proportions": shares, "means": means}, None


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
    """Pick three numbers from (draw, ...) values. Latent classes' do not depend on their order."""
    if "item_probabilities" in values:
        shares, chances = values["proportions"], values["item_probabilities"][..., 1]
        return {
            "larger share": shares.max(axis=1),
            "P(item 1)": (shares * chances[..., 0]).sum(axis=1),
            "gap in item 2": np.ptp(chances[..., 1], axis=1),
        }
    flat = {name: own.reshape(len(own), -1) for name, own in values.items()}
    found = {name: own[:, 0] for name, own in flat.items() if name != "coefficients"}
    if "confusion" in flat:
        found["another confusion"] = flat["confusion"][:, -2]
    if list(flat) == ["coefficients"] and values["coefficients"].ndim == 3:
        flat["coefficients"] = values["coefficients"][:, 1]  # the first class is the reference
    if "coefficients" in flat:
        terms = zip(["intercept", "slope 1", "slope 2"], flat["coefficients"].T, strict=False)
        found |= dict(list(terms)[: 3 - len(found)])
    return found


def on_shared_graph(name, model, seed):
    """Sample a model without a kernel. Its graph is compiled once, and gets each table as data."""
    graph = model.definition.pymc_model()
    if name not in COMPILED:
        COMPILED[name] = nutpie.compile_pymc_model(graph, freeze_model=False)
    data = {x.name: x.get_value() for x in graph.data_vars}
    options = {"tune": 300, "chains": 1, "target_accept": 0.9, "progress_bar": False}
    return nutpie.sample(COMPILED[name].with_data(**data), draws=1000, seed=seed, **options)


def replicate(name, seed):
    model, truth, wrong = MODELS[name][0](np.random.default_rng([seed, list(MODELS).index(name)]))
    if isinstance(model.definition.engine, KernelEngine):
        posterior = model.sample(1000, 1, seed, progress=False)
        tree = posterior.idata
    else:
        tree = on_shared_graph(name, model, seed)
    draws = quantities({own: tree.posterior[own].values[0] for own in truth})
    true = quantities({own: np.array([value]) for own, value in truth.items()})
    found = {
        "model": name,
        "ranks": {n: (v[::10][:KEPT] < true[n]).sum() for n, v in draws.items()},
    }
    if name == "UncertainLabels":
        low, high = posterior.interval("epsilon").values
        found |= {"covered": low <= truth["epsilon"] <= high, "wrong": wrong}
        found |= {"p_wrong": posterior.review()["p_wrong"].sort_index().to_numpy()}
    return found


def rank_plots(page, found, file="ranks"):
    count = found["model"].nunique()
    figure, lines = Figure(figsize=(9, 1.5 * count), layout="constrained"), []
    for axes, (name, own) in zip(
        figure.subplots(count, 3), found.groupby("model", sort=False), strict=True
    ):
        chances = []
        for ax, (quantity, ranks) in zip(
            axes, pd.DataFrame(list(own["ranks"])).items(), strict=True
        ):
            counts = np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS)
            ax.axhspan(*stats.binom.interval(0.99, len(ranks), 1 / BINS), color="0.9")
            ax.bar(range(BINS), counts, width=0.9)
            ax.set(xticks=[]), ax.set_title(f"{name}: {quantity}", fontsize=9)
            chances.append(f"{quantity} {stats.chisquare(counts).pvalue:.3f}")
        lines.append({"model": name, "replicates": len(own), "p-values": ", ".join(chances)})
    page.table(pd.DataFrame(lines), index=False)
    page.figure(figure, file, "Rank histograms, with 99% bands")


def reliability(page, found):
    own = found[found["model"] == "UncertainLabels"]
    doubt, wrong = (np.concatenate(list(own[name])) for name in ("p_wrong", "wrong"))
    rows = pd.DataFrame({"mean p_wrong": doubt, "share wrong": wrong})
    curve = rows.groupby(np.minimum(doubt * BINS, BINS - 1).astype(int)).mean()
    page.heading("Intervals and `p_wrong`")
    page.text(f"""
        In the `UncertainLabels` replicates, the share of epsilon's 90% intervals that hold the
        truth is {with_error(own["covered"])}. Their {len(rows):,} rows, in ten bins of `p_wrong`,
        are wrong as often as it says to within {curve.diff(axis=1).abs().max(axis=None):.3f}.
        """)
    ax = Figure(figsize=(4, 4)).subplots()
    ax.plot([0, 1], [0, 1], color="0.7")
    ax.plot(*curve.T.values, "o")
    ax.set(xlabel="mean p_wrong", ylabel="share of labels that are wrong")
    page.figure(ax.figure, "reliability", "Reliability of p_wrong")


def main():
    page = Page("calibration", "Calibration of the posteriors")
    page.text(f"""
        Simulation-based calibration (Talts et al. 2018). Each replicate draws parameters from fixed
        priors, simulates {ROWS} rows in plain NumPy, and ranks the truth among {KEPT} thinned draws
        of one chain. If the posterior is right, the ranks are uniform. The p-values are those of a
        chi-square test on {BINS} bins; among {3 * len(MODELS)} of them, about two below 0.05 are
        expected. The last three models have no kernel, so nutpie samples their
        PyMC model. An
        array is judged by its first entry. Takane's profile form is a loss, so it has no such test.
        """)
    found = study(
        replicate, [(n, seed) for n, (_, count) in MODELS.items() for seed in range(count)]
    )
    rank_plots(page, found)
    reliability(page, found)
    page.write()


if __name__ == "__main__":
    main()
