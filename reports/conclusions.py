"""Coverage and width of prevalence, regression and accuracy, on real tables and in simulations."""

import argparse
from importlib import metadata
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import ppi_py
import statsmodels.api as sm
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import bayeslabels as bl
from reports import tables
from reports.common import Page, study

CHECKS = 200
REPEATS = 30
REPLICATES = 100
Z = NormalDist().inv_cdf(0.95)
METHODS = ["naive", "checked rows alone", "ppi_py", "ours, no checks", "ours"]


def mean_interval(values, population=np.inf):
    """Give a mean's 90% interval, from a simple random sample of a population."""
    error = np.sqrt(values.var(ddof=1) * (1 / len(values) - 1 / population))
    return values.mean() - Z * error, values.mean() + Z * error


def slope_interval(model, outcome, predictor):
    """Give the 90% interval of a simple regression's slope, with robust errors."""
    design = np.c_[np.ones(len(predictor)), predictor]
    return tuple(model(outcome, design).fit(cov_type="HC0").conf_int(0.1)[1])


def logistic(outcome, design):
    return sm.GLM(outcome, design, sm.families.Binomial())


def unpenalised(penalty, **options):
    """Build the unpenalised regression that ppi_py asks for with the old `penalty` argument."""
    return LogisticRegression(C=np.inf, **options)


ppi_py.ppi.LogisticRegression = unpenalised


class RealTable:
    """A table with gold, its audit, and the four quantities that are estimated from it."""

    def __init__(self, folder, name):
        features, self.given, self.gold = tables.with_gold(folder, "real", name)
        labels = pd.DataFrame({"label": self.given})
        if features.columns.str.startswith("p_").all():
            supplied = features.div(features.sum(axis=1), axis=0).to_numpy()
            self.audit = bl.audit(labels, "label", probabilities=supplied, quick=True)
            self.predicted = supplied.argmax(axis=1)
        else:
            self.audit = bl.audit(features.join(labels), "label", quick=True)
            learner = make_pipeline(SimpleImputer(), StandardScaler(), LogisticRegression(C=0.1))
            folds = KFold(shuffle=True, random_state=0)
            numbers = pd.get_dummies(features).astype(float)
            self.predicted = cross_val_predict(learner, numbers, self.given, cv=folds)

        n_classes = self.gold.max() + 1
        gaps = np.bincount(self.gold) - np.bincount(self.given, minlength=n_classes)
        self.target = int(np.abs(gaps).argmax())  # the class that the labels miscount most
        self.is_true = (self.gold == self.target).astype(float)
        self.is_given = (self.given == self.target).astype(float)

        ranks = features.select_dtypes("number").rank(pct=True).fillna(0.5)
        strengths = ranks.corrwith(pd.Series(self.is_given)).abs().dropna().sort_values()
        self.x = ranks[strengths.index[len(strengths) // 2]].to_numpy()

    def usual(self, is_target, classes, rows, population=np.inf):
        """Give the textbook intervals, from some rows whose classes are taken as known."""
        return {
            "prevalence": mean_interval(is_target[rows], population),
            "accuracy": mean_interval((classes == self.predicted)[rows], population),
            "label as outcome": slope_interval(logistic, is_target[rows], self.x[rows]),
            "label as predictor": slope_interval(sm.OLS, self.x[rows], is_target[rows]),
        }

    def ppi(self, rows):
        """Give the intervals of PPI++, with the given labels as its predictions."""
        others = np.setdiff1d(np.arange(len(self.gold)), rows)
        design = np.c_[np.ones(len(self.x)), self.x]

        def mean(true, given):
            return np.ravel(ppi_py.ppi_mean_ci(true[rows], given[rows], given[others]))

        labelled = design[rows], self.is_true[rows], self.is_given[rows]
        try:
            slopes = ppi_py.ppi_logistic_ci(*labelled, design[others], self.is_given[others])
        except np.linalg.LinAlgError:  # as for a rare class; like a refusal, it counts as a miss
            slopes = np.full((2, 2), np.nan)
        right = (self.gold == self.predicted).astype(float)
        seems_right = (self.given == self.predicted).astype(float)
        return {
            "prevalence": mean(self.is_true, self.is_given),
            "accuracy": mean(right, seems_right),
            "label as outcome": np.array(slopes)[:, 1],
        }

    def ours(self, result):
        """Give the intervals of an audit, with or without spot checks."""
        data = pd.DataFrame({"x": self.x})
        is_target = f"I(1 * (label == {self.target}))"
        calls = {
            "prevalence": lambda: result.prevalence().loc[self.target],
            "accuracy": lambda: result.accuracy_of(self.predicted),
            "label as outcome": lambda: result.regression(
                f"{is_target} ~ x", "binomial", data=data
            ).iloc[1],
            "label as predictor": lambda: result.regression(f"x ~ {is_target}", data=data).iloc[1],
        }
        return {quantity: or_refused(call) for quantity, call in calls.items()}


def or_refused(call):
    """Give the interval that a call returns, or NaN if it refuses, which counts as a miss."""
    try:
        return call()[["low", "high"]].to_numpy(float)
    except bl.InputError:
        return np.nan, np.nan


def real_table(folder, name):
    """Record whether each method's intervals cover on one table, and how wide they are."""
    table = RealTable(folder, name)
    n_rows = len(table.gold)
    every_row = np.arange(n_rows)
    truths = table.usual(table.is_true, table.gold, every_row)

    runs = [
        ("naive", table.usual(table.is_given, table.given, every_row)),
        ("ours, no checks", table.ours(table.audit)),
    ]
    for seed in range(REPEATS):
        rows = np.random.default_rng(seed).choice(n_rows, CHECKS, replace=False)
        picked = table.audit.to_check(CHECKS, seed)
        checked = table.audit.with_checks(pd.Series(table.gold)[picked])
        runs += [
            ("checked rows alone", table.usual(table.is_true, table.gold, rows, n_rows)),
            ("ppi_py", table.ppi(rows)),
            ("ours", table.ours(checked)),
        ]

    prevalences = table.audit.prevalence()
    true_prevalences = np.bincount(table.gold) / n_rows
    every_class = (
        (prevalences["low"] <= true_prevalences) & (true_prevalences <= prevalences["high"])
    ).mean()

    return [
        {
            "every class": every_class,
            "table": name,
            "method": method,
            "quantity": quantity,
            "covered": low <= np.mean(truths[quantity]) <= high,
            "width": high - low,
        }
        for method, intervals in runs
        for quantity, (low, high) in intervals.items()
    ]


def simulated(model_name, seed):
    """Estimate from the model alone how the class relates to variables that it did not see."""
    if model_name == "UncertainLabels":
        rows, truth = bl.datasets.simulate_uncertain_labels(
            500, 2, 2, distance=2, epsilon=0.15, seed=seed
        )
        model = bl.UncertainLabels(rows, "label")
    else:
        votes, truth = bl.datasets.simulate_annotators(
            500, classes=2, accuracy=[0.8] * 3, seed=seed
        )
        model = bl.Annotators(votes, "label", item="item", annotator="annotator")

    rng = np.random.default_rng([seed, 1])
    is_b = (truth == "b").to_numpy()
    data = pd.DataFrame(index=truth.index)
    data["ill"] = rng.random(500) < 1 / (1 + np.exp(1 - 1.5 * is_b))
    data["income"] = rng.normal(is_b.astype(float))
    predicted = truth.where(rng.random(500) < 0.85, np.where(is_b, "a", "b"))

    rows = []
    for method, result in {
        "fit()": model.fit(),
        "sample()": model.sample(300, 2, progress=False),
    }.items():
        pairs = {
            "prevalence": (result.prevalence().loc["b"], is_b.mean()),
            "prevalence by group": (
                result.prevalence("ill", data=data).loc[(True, "b")],
                is_b[data["ill"]].mean(),
            ),
            "accuracy": (result.accuracy_of(predicted), (predicted == truth).mean()),
            "log odds ratio": (
                result.regression("ill ~ label", "binomial", data=data).iloc[1],
                1.5,
            ),
            "label as outcome": (
                result.regression("label ~ income", "binomial", data=data).iloc[1],
                1,
            ),
            "difference of means": (result.regression("income ~ label", data=data).iloc[1], 1),
        }
        rows += [
            {
                "model": f"{model_name}, {method}",
                "quantity": quantity,
                "covered": estimate["low"] <= true <= estimate["high"],
                "bias": estimate["estimate"] - true,
                "naive bias": estimate["naive"] - true,
            }
            for quantity, (estimate, true) in pairs.items()
        ]
    return rows


def write_real(page, folder):
    names = tables.benchmark(folder, "real")
    runs = study(real_table, [(folder, name) for name in names])
    by_table = runs.groupby(["quantity", "method", "table"], sort=False).agg(
        covered=("covered", "mean"), width=("width", "median")
    )
    alone = by_table["width"].xs("checked rows alone", level="method")
    by_table["width"] /= alone.reindex(by_table.index.droplevel("method")).to_numpy()

    page.heading("Real tables")
    page.text(f"""
        Each of these {len(names)} tables has labels that people gave, and *gold* labels that are
        taken as the truth. A *spot check* reveals the gold label of a row that is picked at random.
        Five methods are compared. "Naive" is the usual interval from the given labels, as if they
        were right. "Ours, no checks" uses the audit alone. The other three get {CHECKS} spot
        checks, and are repeated {REPEATS} times with new picks. "Checked rows alone" is the usual
        interval from a simple random sample. ppi_py {ppi_version()} runs prediction-powered
        inference (PPI++) on the same sample, with the given labels as its predictions. "Ours" is
        the audit with the rows that `to_check` picks.

        Four quantities are estimated, and the true value of each is the one from all the gold
        labels. The prevalence is that of the class which the given labels miscount most. The
        accuracy is that of the predictions that came with the table, or else of a cross-validated
        logistic regression. The two slopes relate that same class to the ranks of one feature, the
        one whose correlation with the given label is of median strength. "Label as outcome" is a
        logistic regression, and "label as predictor" a linear one, which ppi_py cannot fit. The
        regressions and ppi_py aim at the population behind the table, so they should cover the
        table's own value somewhat more than 0.90 of the time.

        Each cell gives how often the interval covered, and at what width. The width is the median
        over the repeats, as a fraction of that from the checked rows alone. Both figures are means
        over the tables.
        """)
    means = by_table.groupby(["quantity", "method"], sort=False).mean()
    cells = means["covered"].map("{:.2f}".format) + means["width"].map(" at {:.2f}".format)
    page.table(cells.unstack("method").reindex(columns=METHODS).fillna(""))

    held_out = by_table.xs("ours", level="method").query("table in @names[1::2]")
    coverages = held_out["covered"].groupby("quantity").mean()
    page.text(f"""
        These tables helped to set our method's constants. Those of the interval from spot checks
        were chosen for prevalence on alternate tables, in alphabetical order, but its asymmetry was
        chosen with all of the tables in view. On the remaining tables, the four quantities are
        covered {coverages.min():.2f} to {coverages.max():.2f} of the time. The prior on how far
        errors may run toward one class, which matters without checks, was also chosen with all of
        the tables in view.

        Without checks each table gives only one interval, so that column is rough. Its prevalence
        is a hard test, since the class is the worst of up to ten. Over all classes, those intervals
        cover {runs["every class"].mean():.2f} of the time.

        The next table is of the prevalence on each table, with spot checks. It gives how often our
        interval and ppi_py's covered, and the ratio of their widths.
        """)
    prevalences = by_table.loc["prevalence"].unstack("method")
    columns = {
        "covered": prevalences["covered", "ours"],
        "ppi_py covered": prevalences["covered", "ppi_py"],
        "width over ppi_py's": prevalences["width", "ours"] / prevalences["width", "ppi_py"],
    }
    page.table(pd.DataFrame(columns), 2)


def ppi_version():
    return metadata.version("ppi-python")


def write_simulated(page):
    tasks = [
        (name, seed) for name in ("UncertainLabels", "Annotators") for seed in range(REPLICATES)
    ]
    runs = study(simulated, tasks)
    page.heading("When the model is true")
    page.text(f"""
        Here each model is fitted to {REPLICATES} tables that are simulated from it, with 500 rows,
        two classes and no spot checks. For `UncertainLabels`, 15% of the labels are wrong, and two
        features put the classes 2 standard deviations apart. For `Annotators`, three annotators are
        each right 80% of the time.

        Three more variables depend on the true class, and neither model sees them: an illness, an
        income, and a classifier's predictions. "Prevalence by group" is the prevalence among the
        ill. "Log odds ratio" is the effect of the class on illness, which is 1.5. "Label as
        outcome" is the logistic slope of the class on income, and "difference of means" is the
        effect of the class on income. Both are 1.

        `covered` has a Monte Carlo standard error of 0.03. `bias` is the mean of the estimate minus
        the true value, and `naive bias` is the same when the given labels are taken as right.
        """)
    page.table(runs.groupby(["model", "quantity"], sort=False).mean(), 2)


def main(folder):
    page = Page("conclusions", "Prevalence, regression and accuracy")
    page.text("""
        Wrong labels bias what is computed from them. This page tests the library's corrected 90%
        intervals for a class's *prevalence*, which is the fraction of the rows that truly belong to
        it, for a classifier's accuracy, and for regression slopes. An interval *covers* if it holds
        the true value.
        """)
    write_real(page, folder)
    write_simulated(page)
    page.write()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path, help="the folder that reports/README.md calls BENCH")
    main(parser.parse_args().bench)
