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
    """Stand in for the logistic regression that ppi_py asks for by an argument that is now gone."""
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
        self.kind = int(np.abs(gaps).argmax())
        self.is_true = (self.gold == self.kind).astype(float)
        self.is_given = (self.given == self.kind).astype(float)

        ranks = features.select_dtypes("number").rank(pct=True).fillna(0.5)
        strengths = ranks.corrwith(pd.Series(self.is_given)).abs().dropna().sort_values()
        self.x = ranks[strengths.index[len(strengths) // 2]].to_numpy()

    def usual(self, is_kind, classes, rows, population=np.inf):
        """Give the textbook intervals, from some rows whose classes are taken as known."""
        return {
            "prevalence": mean_interval(is_kind[rows], population),
            "accuracy": mean_interval((classes == self.predicted)[rows], population),
            "label as outcome": slope_interval(logistic, is_kind[rows], self.x[rows]),
            "label as predictor": slope_interval(sm.OLS, self.x[rows], is_kind[rows]),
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
        right, seems_right = (1.0 * (x == self.predicted) for x in (self.gold, self.given))
        return {
            "prevalence": mean(self.is_true, self.is_given),
            "accuracy": mean(right, seems_right),
            "label as outcome": np.array(slopes)[:, 1],
        }

    def ours(self, result):
        """Give the intervals of an audit, with or without spot checks."""
        data = pd.DataFrame({"x": self.x})
        is_kind = f"I(1 * (label == {self.kind}))"
        calls = {
            "prevalence": lambda: result.prevalence().loc[self.kind],
            "accuracy": lambda: result.accuracy_of(self.predicted),
            "label as outcome": lambda: result.regression(
                f"{is_kind} ~ x", "binomial", data=data
            ).iloc[1],
            "label as predictor": lambda: result.regression(f"x ~ {is_kind}", data=data).iloc[1],
        }
        return {quantity: or_refused(call) for quantity, call in calls.items()}


def or_refused(call):
    """Give the interval that a call returns, or NaN if it refuses, which counts as a miss."""
    try:
        return call()[["low", "high"]].to_numpy(float)
    except bl.InputError:
        return np.nan, np.nan


def real_table(folder, name):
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

    shares = table.audit.prevalence()
    true_shares = np.bincount(table.gold) / n_rows
    every_class = ((shares["low"] <= true_shares) & (true_shares <= shares["high"])).mean()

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
    data["income"] = rng.normal(1.0 * is_b)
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
                "covered": found["low"] <= true <= found["high"],
                "bias": found["estimate"] - true,
                "naive bias": found["naive"] - true,
            }
            for quantity, (found, true) in pairs.items()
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
        The {len(names)} tables have people's labels and gold ones. Each method gets the gold labels
        of {CHECKS} rows, {REPEATS} times over: ours those of `to_check`, and the others a simple
        random sample. ppi_py {ppi_version()} runs PPI++ with the given labels as its predictions.
        It cannot take the label as a predictor. "Naive" is the usual interval from the given
        labels.

        The class is the one whose share is most off. The predictions are those that came with the
        table, or else a logistic regression's, out of fold. The regressions relate the class to the
        rank of the feature whose correlation with the given label is the median one: a logistic
        regression with the label as outcome, and a linear one with it as predictor. The truth is
        the value from all gold labels. Regressions and ppi_py aim at the population behind the
        table, so they should cover that value somewhat more than 0.90 of the time.

        Widths are medians over the repeats, as a fraction of that from the checked rows alone. Both
        figures are then averaged over the tables.

        Each cell gives how often the 90% interval covered, and at what width.
    """)
    means = by_table.groupby(["quantity", "method"], sort=False).mean()
    cells = means["covered"].map("{:.2f}".format) + means["width"].map(" at {:.2f}".format)
    page.table(cells.unstack("method").reindex(columns=METHODS).fillna(""))

    held_out = by_table.xs("ours", level="method").query("table in @names[1::2]")
    coverages = held_out["covered"].groupby("quantity").mean()
    page.text(f"""
        The constants of the interval from spot checks were chosen for prevalence on every other
        table, in alphabetical order, and its skew with all in view. On the rest, the four
        quantities are covered
        {coverages.min():.2f} to {coverages.max():.2f} of the time. Without checks each table gives
        one interval, so that column is rough, and how far errors may lean one way was chosen with
        all of these tables in view. Its prevalence is a hard test, since the class is the worst of
        up to ten. Over all classes, those intervals cover {runs["every class"].mean():.2f}.

        Here is the prevalence on each table.
    """)
    shares = by_table.loc["prevalence"].unstack("method")
    columns = {
        "covered": shares["covered", "ours"],
        "ppi_py covered": shares["covered", "ppi_py"],
        "width over ppi_py's": shares["width", "ours"] / shares["width", "ppi_py"],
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
        There are {REPLICATES} tables of 500 rows and two classes, with no spot checks. One model
        has 15% of wrong labels and two features, with the classes 2 standard deviations apart. The
        other has three annotators who are right 80% of the time. The groups, the outcomes and the
        predictions depend on the true class, and neither model saw them. The true log odds ratio
        is 1.5, and the other two coefficients are 1. A coverage has a standard error of 0.03.
    """)
    page.table(runs.groupby(["model", "quantity"], sort=False).mean(), 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path, help="the folder that reports/README.md calls BENCH")
    report = Page("conclusions", "Prevalence, regression and accuracy")
    write_real(report, parser.parse_args().bench)
    write_simulated(report)
    report.write()
