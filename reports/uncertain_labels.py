"""Lichtenstein & Schwager: the theorems by simulation, and Tables 5.1 and 5.2 on a stand-in."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels
from bayeslabels.datasets.simulate import class_means
from bayeslabels.papers.uncertain_labels.result import UncertainFit
from reports import discriminant_vectors, tables
from reports.common import Page, data_folder, quiet, study, with_error

FEATURES, CLASSES, DISTANCE, EPSILON = 2, 3, 3.0, 0.15
MEANS = class_means(CLASSES, FEATURES, DISTANCE)
NOISE = (1 - EPSILON) * np.eye(CLASSES) + EPSILON / (CLASSES - 1) * (1 - np.eye(CLASSES))
NULLS = {
    "epsilon = 0 (Theorem 3)": (0.0, UncertainFit.test_epsilon),
    "epsilon = 0.15": (EPSILON, partial(UncertainFit.test_epsilon, value=EPSILON)),
    "one class's epsilon = 0 (Theorem 6(i))": (
        [0, 0.1, 0.2],
        partial(UncertainFit.test_epsilon, label="a"),
    ),
    "all epsilons equal (Theorem 6(ii))": (EPSILON, UncertainFit.test_equal_epsilons),
}
BOOTSTRAP, SIZES = 19, (200, 1000, 10_000)
WOMEN = ["age", "prestg10", "childs", "schooling"]


def draw(rows, seed, epsilon=EPSILON):
    options = {"epsilon": epsilon, "distance": DISTANCE, "seed": seed}
    return simulate_uncertain_labels(rows, FEATURES, CLASSES, **options)[0]


def under_the_null(name, seed):
    epsilon, test = NULLS[name]
    fit = bl.UncertainLabels(draw(1000, seed, epsilon), "label").fit(starts=1)
    found = {"hypothesis": name, "p": (plain := test(fit)).p_value}
    if plain.on_boundary:
        found["simulated"] = test(fit, bootstrap=BOOTSTRAP, seed=10**6 + seed).p_value
    return found


def at_zero(distance, rows, seed):
    table = simulate_uncertain_labels(rows, FEATURES, epsilon=0, distance=distance, seed=seed)[0]
    zero = bl.UncertainLabels(table, "label").fit(starts=1).params["epsilon"].item() < 1e-7
    return {"distance": distance, "rows": rows, "zero": zero}


def estimates(rows, seed):
    table = draw(rows, seed)
    fit = bl.UncertainLabels(table, "label").fit(starts=1)
    plain = bl.UncertainLabels(table, "label", noise="none").fit(starts=1)
    found = {"rows": rows, "traditional": float(plain.params["covariance"][0, 0])}
    shares, first = plain.params["proportions"].values, plain.params["means"].values[:, 0]
    found |= {"between": shares @ (first - shares @ first) ** 2}
    found |= {"(6)": fit.classification_error()}
    found |= {"E0": fit.classification_error(draw(rows, 10**6 + seed))}
    for name, place, true in (("epsilon", (), EPSILON), ("means", (0, 0), MEANS[0, 0]),
                              ("covariance", (0, 0), 1)):  # fmt: skip
        value, error = fit.params[name].values[place], fit.standard_errors[name].values[place]
        found |= {name: value, f"{name} covered": abs(value - true) < 1.96 * error}
    return found


def limits():
    """Give Theorem 4's limits of the traditional variances, and two Bayes risks by quadrature."""
    axis, step = np.linspace(-8, 8, 801, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
    density = np.exp(-((grid - MEANS) ** 2).sum(axis=2) / 2) / (2 * np.pi) * step**2
    with_label = 1 - (density[:, None] * NOISE).max(axis=2).sum() / CLASSES
    without = 1 - density.max(axis=1).sum() / CLASSES
    first = MEANS[:, 0]
    blur = np.mean(NOISE @ first**2 - (NOISE @ first) ** 2)  # the first entry of their U
    return 1 + blur, first.var() - blur, with_label, without


def theorems(page):
    page.heading("The theorems, by simulation")
    page.text("""
        Three classes at Mahalanobis distance 3, two features, and 15% of labels wrong unless a
        hypothesis says otherwise. Each ± is a Monte Carlo standard error. First the size of the
        tests: how often each rejects a true hypothesis, in 1,000 tables of 1,000 rows.
        """)
    found = study(under_the_null, [(name, seed) for name in NULLS for seed in range(1000)])
    groups = found.groupby("hypothesis", sort=False)["p"]
    sizes = {f"at {a:.0%}": groups.apply(lambda p, a=a: with_error(p < a)) for a in (0.05, 0.01)}
    simulated = found.dropna().groupby("hypothesis")["simulated"]
    sizes["at 5%, by bootstrap"] = simulated.apply(lambda p: with_error(p < 0.05 + 1e-9))
    page.table(pd.DataFrame(sizes).reindex(NULLS).fillna(""))
    page.text(f"""
        By the chi-square limit, the two tests on the boundary reject too seldom. The parametric
        bootstrap here has {BOOTSTRAP} simulations, the fewest that allow a level of exactly 5%.

        Theorem 2(ii) says that when epsilon is 0, its estimate is exactly 0 half of the time in the
        limit. Here is that share in 400 tables. With classes far apart, the score of epsilon at 0
        is a sum of very skewed density ratios, and nears its normal limit slowly. That is also why
        those tests reject too seldom.
        """)
    found = study(at_zero, list(product((1.0, 2.0, DISTANCE), SIZES, range(400))))
    shares = found.groupby(["distance", "rows"])["zero"].agg(with_error).unstack()
    page.table(shares.rename(columns="{:,} rows".format).rename_axis(columns=None), 0)
    page.text("""
        Next the estimates, as means over 400 tables of each size. The last column is the truth, or
        the limit that the theorem gives. Theorem 1 says that maximum likelihood is consistent, and
        Theorem 2 gives the standard errors behind the 95% intervals. By Theorem 4 the traditional
        variance within groups ends too large and that between them too small, by the same amount:
        the true one between is 1.5. By Theorem 5 the error rate estimate (6) reaches
        the Bayes risk.
        """)
    found = study(estimates, [(rows, seed) for rows in SIZES for seed in range(400)])
    variance, between, with_label, without = limits()
    lines = {
        "epsilon": ("epsilon", EPSILON),
        "means": ("first mean", MEANS[0, 0]),
        "covariance": ("first variance", 1.0),
        "epsilon covered": ("coverage of epsilon", 0.95),
        "means covered": ("coverage of the first mean", 0.95),
        "covariance covered": ("coverage of the first variance", 0.95),
        "traditional": ("traditional first variance, within", variance),
        "between": ("traditional first variance, between", between),
        "(6)": ("error rate (6), with labels", with_label),
        "E0": ("error rate E0, on new rows", without),
    }
    means = found.groupby("rows")[list(lines)].agg(with_error).T.rename(columns="{:,} rows".format)
    means["limit"] = [limit for _, limit in lines.values()]
    page.table(means.rename(lambda name: lines[name][0]).rename_axis(index="", columns=None))


def married_women(page, folder):
    rows = tables.read(folder, "gss_married_women")
    years = {"Less Than High School": 10, "High School": 12, "Junior College": 14, "Bachelor": 16}
    rows["schooling"] = rows["educcat"].map(years | {"Graduate": 18})
    rows = rows.dropna(subset=[*WOMEN, "status3"]).sample(frac=1, random_state=0)
    old, new = rows[::2], rows[1::2]
    noises = {"traditional": "none", "common": "common", "group-dependent": "per_class"}
    fits = {
        n: bl.UncertainLabels(old, "status3", WOMEN, noise=own).fit() for n, own in noises.items()
    }
    classes = fits["common"].probabilities.columns
    page.heading("Tables 5.1 and 5.2, on a stand-in")
    page.text(f"""
        The paper's 1976 survey extract is not available, so its printed values cannot be
        reproduced. These are the same tables for {len(rows):,} married women in the General Social
        Survey, by labour force status, from age, occupational prestige, number of children and
        years of schooling. Half of the rows are fitted, and the other half are the new rows.
        """)
    summary = {
        name: {
            **{
                f"epsilon of {label}": own
                for label, own in zip(classes, np.resize(fit.params["epsilon"], 3), strict=True)
            },
            "misclassification, fitted rows": fit.classification_error(
                old if name == "traditional" else None
            ),
            "misclassification, new rows": float(
                1
                - fit.predict_proba(new, None if name == "traditional" else "status3")
                .max(axis=1)
                .mean()
            ),
            "log-likelihood": fit.log_likelihood,
        }
        for name, fit in fits.items()
    }
    page.table(pd.DataFrame(summary).rename_axis("Table 5.1"))
    page.text(f"Tests. {fits['common'].test_epsilon()}. {fits['common'].test_equal_epsilons()}.")
    vectors = {}
    for name, fit in fits.items():
        space = fit.discriminants()
        table = space["standardised"].to_pandas()
        table.loc["eigenvalue"] = space["eigenvalues"]
        vectors[name] = table.add_prefix(f"{name}: ")
    page.table(pd.concat(vectors.values(), axis=1).rename_axis("Table 5.2"))
    checks = fits["group-dependent"].checks()["finding"]
    page.text(f"""
        The paper found a common rate of 0.247, and rates of 0.074, 0.671 and 0.783 for women
        outside the labour force, unemployed and employed. It warns that the classes can collapse
        onto a discrete feature (Section 5.2), and that unequal covariances pass for label errors
        (Section 5.6). These features are discrete and far from Gaussian, so large rates here
        deserve the same doubt. On the group-dependent fit, the library's checks say:
        {checks["Collapse onto a feature"]} {checks["Other maxima"]}
        {checks["Shape of the classes"]}
        """)


def main(folder):
    page = Page("uncertain_labels", "Lichtenstein & Schwager (1992)")
    page.text("""
        Two departures from the print. Theorem 3 prints the null covariance with divisor n - g, and
        the library uses n, so that the statistic is 0 when the estimate of epsilon is. Theorem 2's
        information is for one row, so the covariance of the estimates is its inverse over n.
        """)
    theorems(page)
    discriminant_vectors.section(page)
    married_women(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
