"""Latent class regression against poLCA, and when the reason for missing labels helps."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, ndtr

import bayeslabels as bl
from reports.common import Page, data_folder, quiet, study, with_error
from reports.tables import read

ROWS = 200
REPLICATES = 24
HIDDEN = 0.7  # the expected fraction of the labels that are missing
WAYS = ("ignore", "uncertainty")
GASTRO = ["f294", "f441", "f472", "f486"]


def regressions(page, folder):
    """Write our latent class regressions beside poLCA's published log-likelihoods."""
    election = read(folder, "lca_election")
    cases = {
        "cheating on GPA": (read(folder, "lca_cheating"), 2, "GPA", -429.6384),
        "election on PARTY": (election[[*election.columns[:12], "PARTY"]], 3, "PARTY", -16222.32),
    }
    rows = []
    for name, (table, classes, covariate, published) in cases.items():
        fit = bl.LatentClasses(table.dropna(), classes=classes, covariates=covariate).fit()
        ratios = ", ".join(
            f"{ratio:.2f} ({low:.2f} to {high:.2f})"
            for ratio, low, high in fit.odds_ratios().values
        )
        rows.append(
            {"table": name, "poLCA": published, "here": fit.log_likelihood, "ratios": ratios}
        )
    page.heading("Latent class regression")
    page.text("""
        In latent class regression, the probability of each hidden class depends on a covariate.
        Here `LatentClasses` fits two examples from the R package poLCA (Linzer & Lewis 2011), on
        their complete rows. `poLCA` and `here` are the two maximised log-likelihoods. `ratios` are
        our odds ratios for one unit of the covariate, of each other class against the largest, with
        90% intervals.
        """)
    page.table(pd.DataFrame(rows), 4, index=False)


def simulate(distance, slope, seed):
    """Give each fit's misclassification rate above the best rule's, in percentage points."""
    rng = np.random.default_rng([seed, int(10 * distance)])
    centre = np.array([distance / 2, 0, 0])
    is_second = rng.random(ROWS) < 0.5
    x = rng.normal(size=(ROWS, 3)) + np.where(is_second[:, None], centre, -centre)
    probability = expit(distance * x[:, 0])
    log_odds = slope * np.log(stats.entropy([probability, 1 - probability]) + 1e-10)
    intercept = brentq(lambda intercept: expit(intercept + log_odds).mean() - HIDDEN, -50, 50)
    given = np.where(rng.random(ROWS) < expit(intercept + log_odds), np.nan, is_second)
    models = {
        way: bl.PartialLabels(x, given, sampling="mixture", missing_labels=way) for way in WAYS
    }
    models["all labels"] = bl.PartialLabels(x, is_second.astype(int), sampling="mixture")
    errors = {
        way: model.fit(regularize=True, starts=1)
        .rule()
        .error_rate(means=[-centre, centre], covariance=np.eye(3), proportions=[0.5, 0.5])
        for way, model in models.items()
    }
    excess = {way: 100 * (error - ndtr(-distance / 2)) for way, error in errors.items()}
    return {"distance": distance, "slope": slope, **excess}


def simulation(page):
    """Write what modelling the missing labels gains, by distance and slope."""
    designs = [(distance, slope) for distance in (1.0, 2.5) for slope in (0, 3)]
    runs = study(simulate, [(*design, seed) for design in designs for seed in range(REPLICATES)])
    runs["gain"] = runs["ignore"] - runs["uncertainty"]
    page.heading("Labels that are missing on hard cases")
    page.text(f"""
        Labels are often missing because the row was hard to classify. `PartialLabels` can model
        that, with `missing_labels="uncertainty"`, or ignore it. This simulation compares the two.
        Each sample has {ROWS} rows from two normal classes with three features, and `distance` is
        the Mahalanobis distance between the classes. About {HIDDEN:.0%} of the labels are hidden.
        The log odds of hiding a label are a constant plus `slope` times the log of the entropy of
        the row's class probabilities. So at a slope of 0 the labels are missing completely at
        random.

        Each entry is the exact misclassification rate of the rule at the posterior mode, minus that
        of the best possible rule, in percentage points. It is a mean over {REPLICATES} samples,
        with its standard error. `all labels` is a fit with no label hidden, and `gain` is `ignore`
        minus `uncertainty`.
        """)
    page.table(runs.groupby(["distance", "slope"]).agg(lambda x: with_error(x, 2)), 1)


def gastro(page, folder):
    """Write the same comparison on the lesions that the endoscopists disagreed on."""
    rows = read(folder, "gastro")
    lines = []
    for covariance in ("shared", "per_class"):
        for way in WAYS:
            options = {"sampling": "mixture", "covariance": covariance, "missing_labels": way}
            fit = bl.PartialLabels(rows, "given", GASTRO, **options).fit(regularize=True)
            probabilities = fit.predict_proba(rows)[rows["given"].isna()]
            gold = rows["gold"][probabilities.index]
            gold_columns = probabilities.columns.get_indexer(gold)
            of_gold = probabilities.to_numpy()[range(len(gold)), gold_columns]
            line = {"covariance": covariance, "missing_labels": way, "wrong": (of_gold < 0.5).sum()}
            slope = fit.params["missingness"].values[1] if way != "ignore" else np.nan
            lines.append(line | {"log-loss": -np.log(of_gold).mean(), "slope": slope})
    page.text("""
        The real table `gastro` describes lesions, and a lesion has a label only if all seven
        endoscopists agreed on it. Each line is a fit at the posterior mode, scored on the 41
        lesions without a label. `wrong` counts those that it misclassifies, and `log-loss` is the
        mean negative log probability of their true classes. `slope` is the estimate of the slope
        defined above. Here modelling why the labels are missing brings no clear gain.
        """)
    page.table(pd.DataFrame(lines), index=False)


def main():
    folder = data_folder()
    page = Page("covariates", "Covariates, and why labels are missing")
    with quiet():
        regressions(page, folder)
        simulation(page)
        gastro(page, folder)
    page.write()


if __name__ == "__main__":
    main()
