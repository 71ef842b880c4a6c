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

FEATURES = 2
CLASSES = 3
DISTANCE = 3.0
EPSILON = 0.15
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
BOOTSTRAP = 19
SIZES = (200, 1000, 10_000)
WOMEN = ["age", "prestg10", "childs", "schooling"]


def draw(rows, seed, epsilon=EPSILON):
    options = {"epsilon": epsilon, "distance": DISTANCE, "seed": seed}
    return simulate_uncertain_labels(rows, FEATURES, CLASSES, **options)[0]


def under_the_null(name, seed):
    """Give a test's p-value on one table where its hypothesis is true."""
    epsilon, test = NULLS[name]
    fit = bl.UncertainLabels(draw(1000, seed, epsilon), "label").fit(starts=1)
    asymptotic = test(fit)
    outcome = {"hypothesis": name, "p": asymptotic.p_value}
    if asymptotic.on_boundary:
        outcome["simulated"] = test(fit, bootstrap=BOOTSTRAP, seed=10**6 + seed).p_value
    return outcome


def at_zero(distance, rows, seed):
    """Record whether epsilon is estimated as 0 on one table without wrong labels."""
    table = simulate_uncertain_labels(rows, FEATURES, epsilon=0, distance=distance, seed=seed)[0]
    zero = bl.UncertainLabels(table, "label").fit(starts=1).params["epsilon"].item() < 1e-7
    return {"distance": distance, "rows": rows, "zero": zero}


def estimates(rows, seed):
    """Give one table's estimates, the traditional ones, and whether the intervals cover."""
    table = draw(rows, seed)
    fit = bl.UncertainLabels(table, "label").fit(starts=1)
    traditional = bl.UncertainLabels(table, "label", noise="none").fit(starts=1)
    outcome = {"rows": rows, "traditional": float(traditional.params["covariance"][0, 0])}
    proportions = traditional.params["proportions"].values
    first_means = traditional.params["means"].values[:, 0]
    outcome |= {"between": proportions @ (first_means - proportions @ first_means) ** 2}
    outcome |= {"(6)": fit.classification_error()}
    outcome |= {"E0": fit.classification_error(draw(rows, 10**6 + seed))}
    first_entries = [
        ("epsilon", (), EPSILON),
        ("means", (0, 0), MEANS[0, 0]),
        ("covariance", (0, 0), 1),
    ]
    for name, index, true in first_entries:
        value = fit.params[name].values[index]
        error = fit.standard_errors[name].values[index]
        outcome |= {name: value, f"{name} covered": abs(value - true) < 1.96 * error}
    return outcome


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
        The simulated tables have two features and three classes, a Mahalanobis distance of 3 apart.
        Epsilon is 0.15 unless a hypothesis says otherwise. Each ± is a Monte Carlo standard error.

        The first table gives how often each likelihood ratio test rejects a true hypothesis, in
        1,000 tables of 1,000 rows. That should equal the level that the column names.
        """)
    runs = study(under_the_null, [(name, seed) for name in NULLS for seed in range(1000)])
    groups = runs.groupby("hypothesis", sort=False)["p"]
    sizes = {f"at {a:.0%}": groups.apply(lambda p, a=a: with_error(p < a)) for a in (0.05, 0.01)}
    simulated = runs.dropna().groupby("hypothesis")["simulated"]
    sizes["at 5%, by bootstrap"] = simulated.apply(lambda p: with_error(p < 0.05 + 1e-9))
    page.table(pd.DataFrame(sizes).reindex(NULLS).fillna(""))
    page.text(f"""
        Two hypotheses put an epsilon at 0, the boundary of its range. With p-values from the
        chi-square limit, those tests reject too seldom. A parametric bootstrap corrects that. It
        has {BOOTSTRAP} simulations here, the fewest that allow a level of exactly 5%.

        Theorem 2(ii) says that when epsilon is 0, its estimate is exactly 0 in half of all large
        samples. The next table gives that fraction in 400 tables, by the distance between the
        classes. When they are far apart, the derivative of the log-likelihood at 0 is a sum of very
        skewed density ratios, and nears its normal limit slowly. That is also why the two tests
        reject too seldom.
        """)
    runs = study(at_zero, list(product((1.0, 2.0, DISTANCE), SIZES, range(400))))
    fractions = runs.groupby(["distance", "rows"])["zero"].agg(with_error).unstack()
    page.table(fractions.rename(columns="{:,} rows".format).rename_axis(columns=None), 0)
    page.text("""
        The next table gives the estimates, as means over 400 tables of each size. `limit` is the
        true value, or the limit that a theorem gives. "First" means of the first feature, and for a
        mean of the first class too.

        Theorem 1 says that maximum likelihood is consistent. Theorem 2 gives the standard errors,
        and "coverage" is how often the 95% intervals from them hold the truth. By Theorem 4, the
        traditional variance within classes is too large, and that between classes too small by the
        same amount. Their true values are 1 and 1.5. The last two lines estimate how often the
        model misclassifies a row: the paper's (6) for a row with its label, and its E0 for a new
        row without one. By Theorem 5 the estimate tends to the Bayes risk, the lowest rate that any
        rule can have.
        """)
    runs = study(estimates, [(rows, seed) for rows in SIZES for seed in range(400)])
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
    means = runs.groupby("rows")[list(lines)].agg(with_error).T.rename(columns="{:,} rows".format)
    means["limit"] = [limit for _, limit in lines.values()]
    page.table(means.rename(lambda name: lines[name][0]).rename_axis(index="", columns=None))


def married_women(page, folder):
    rows = tables.read(folder, "gss_married_women")
    years = {"Less Than High School": 10, "High School": 12, "Junior College": 14, "Bachelor": 16}
    rows["schooling"] = rows["educcat"].map(years | {"Graduate": 18})
    rows = rows.dropna(subset=[*WOMEN, "status3"]).sample(frac=1, random_state=0)
    old = rows[::2]
    new = rows[1::2]
    noises = {"traditional": "none", "common": "common", "group-dependent": "per_class"}
    fits = {
        name: bl.UncertainLabels(old, "status3", WOMEN, noise=noise).fit()
        for name, noise in noises.items()
    }
    classes = fits["common"].probabilities.columns
    page.heading("Tables 5.1 and 5.2, on a stand-in")
    page.text(f"""
        The paper's extract of a 1976 survey is not available, so its values cannot be reproduced.
        Here the same analysis is run on {len(rows):,} married women in the General Social Survey.
        The class is labour force status: employed, unemployed, or not in the labour force
        (`not_in_lf`). The features are age, occupational prestige (`prestg10`), number of children
        (`childs`) and years of schooling. Half of the rows are fitted, and the other half are the
        "new rows".

        The "common" model has one epsilon, and the "group-dependent" model has one for each label.
        The misclassification rates are each model's own estimates, since the true classes are
        unknown.
        """)
    summary = {}
    for name, fit in fits.items():
        if name == "traditional":  # it never doubts a label, so it classifies without them
            fitted_error = fit.classification_error(old)
            probabilities = fit.predict_proba(new, None)
        else:
            fitted_error = fit.classification_error(None)
            probabilities = fit.predict_proba(new, "status3")
        epsilons = zip(classes, np.resize(fit.params["epsilon"], 3), strict=True)
        summary[name] = {
            **{f"epsilon of {label}": epsilon for label, epsilon in epsilons},
            "misclassification, fitted rows": fitted_error,
            "misclassification, new rows": float(1 - probabilities.max(axis=1).mean()),
            "log-likelihood": fit.log_likelihood,
        }
    page.table(pd.DataFrame(summary).rename_axis("Table 5.1"))
    page.text(f"""
        The likelihood ratio tests give these results. {fits["common"].test_epsilon()}.
        {fits["common"].test_equal_epsilons()}.

        Table 5.2 has each model's two standardised discriminant vectors, LD1 and LD2, with their
        eigenvalues.
        """)
    vectors = {}
    for name, fit in fits.items():
        space = fit.discriminants()
        table = space["standardised"].to_pandas()
        table.loc["eigenvalue"] = space["eigenvalues"]
        vectors[name] = table.add_prefix(f"{name}: ")
    page.table(pd.concat(vectors.values(), axis=1).rename_axis("Table 5.2"))
    checks = fits["group-dependent"].checks()["finding"]
    page.text(f"""
        The paper found a common epsilon of 0.247, and epsilons of 0.074, 0.671 and 0.783 for women
        outside the labour force, unemployed and employed. It warns that the fitted classes can
        collapse onto the values of a discrete feature (Section 5.2), and that unequal covariances
        can pass for wrong labels (Section 5.6). The features here are discrete and far from normal,
        so our large epsilons deserve the same doubt.

        On the group-dependent fit, the library's `checks()` say:
        "{checks["Collapse onto a feature"]} {checks["Other maxima"]}
        {checks["Shape of the classes"]}"
        """)


def main(folder):
    page = Page("uncertain_labels", "Lichtenstein & Schwager (1992)")
    page.text("""
        This page tests the claims of the paper behind
        [`UncertainLabels`](../docs/models/uncertain-labels.md). It is a discriminant analysis of
        normal classes in which each label is wrong with a probability epsilon. The *traditional*
        analysis takes every label as right. Theorems, equations and tables have the paper's
        numbers.

        The library departs from the paper in two places. Theorem 3 divides the covariance under the
        null hypothesis by n - g, for n rows and g classes. The library divides by n, so that the
        test statistic is 0 when the estimate of epsilon is. And Theorem 2's information matrix is
        for one row, so the covariance of the estimates is its inverse divided by n.
        """)
    theorems(page)
    discriminant_vectors.section(page)
    married_women(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
