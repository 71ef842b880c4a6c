"""Latent class regression against poLCA, and when the reason for missing labels helps."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, ndtr

import bayeslabels as bl
from reports.common import Page, data_folder, quiet, study, with_error
from reports.tables import read

ROWS, REPLICATES, HIDDEN = 200, 24, 0.7
WAYS = ("ignore", "uncertainty")
GASTRO = ["f294", "f441", "f472", "f486"]


def regressions(page, folder):
    election = read(folder, "lca_election")
    cases = {
        "cheating on GPA": (read(folder, "lca_cheating"), 2, "GPA", -429.6384),
        "election on PARTY": (election[[*election.columns[:12], "PARTY"]], 3, "PARTY", -16222.32),
    }
    rows = []
    for name, (table, classes, covariate, known) in cases.items():
        fit = bl.LatentClasses(table.dropna(), classes=classes, covariates=covariate).fit()
        ratios = ", ".join(
            f"{ratio:.2f} ({low:.2f} to {high:.2f})"
            for ratio, low, high in fit.odds_ratios().values
        )
        rows.append({"table": name, "poLCA": known, "here": fit.log_likelihood, "ratios": ratios})
    page.heading("Latent class regression")
    page.text("""
        Log-likelihoods on the complete rows, beside those of poLCA (Linzer & Lewis 2011). The odds
        ratios are of each further class against the largest, with 90% intervals.
        """)
    page.table(pd.DataFrame(rows), 4, index=False)


def simulate(distance, slope, seed):
    """Give each way's error less the best rule's, and that of a fit to all the labels."""
    rng, centre = np.random.default_rng([seed, int(10 * distance)]), np.array([distance / 2, 0, 0])
    second = rng.random(ROWS) < 0.5
    x = rng.normal(size=(ROWS, 3)) + np.where(second[:, None], centre, -centre)
    chance = expit(distance * x[:, 0])
    push = slope * np.log(stats.entropy([chance, 1 - chance]) + 1e-10)
    level = brentq(lambda level: expit(level + push).mean() - HIDDEN, -50, 50)
    given = np.where(rng.random(ROWS) < expit(level + push), np.nan, second)
    models = {
        way: bl.PartialLabels(x, given, sampling="mixture", missing_labels=way) for way in WAYS
    }
    models["all labels"] = bl.PartialLabels(x, second * 1, sampling="mixture")
    errors = {
        way: model.fit(regularize=True, starts=1)
        .rule()
        .error_rate(means=[-centre, centre], covariance=np.eye(3), proportions=[0.5, 0.5])
        for way, model in models.items()
    }
    excess = {way: 100 * (error - ndtr(-distance / 2)) for way, error in errors.items()}
    return {"distance": distance, "slope": slope, **excess}


def simulation(page):
    designs = [(distance, slope) for distance in (1.0, 2.5) for slope in (0, 3)]
    found = study(simulate, [(*design, seed) for design in designs for seed in range(REPLICATES)])
    found["gain"] = found["ignore"] - found["uncertainty"]
    page.heading("Labels that are missing on hard cases")
    page.text(f"""
        Two normal classes of three features, {ROWS} rows, and {HIDDEN:.0%} of the labels hidden.
        The log odds of hiding one are `slope` times the log entropy of its row, so at 0 they are
        missing at random. Each cell is the exact error of the posterior mode's rule less the best
        rule's, in percentage points, as the mean of {REPLICATES} samples with its standard error.
        `gain` is what `missing_labels="uncertainty"` saves against ignoring the reason.
        """)
    page.table(found.groupby(["distance", "slope"]).agg(lambda x: with_error(x, 2)), 1)


def gastro(page, folder):
    rows, lines = read(folder, "gastro"), []
    for covariance in ("shared", "per_class"):
        for way in WAYS:
            options = {"sampling": "mixture", "covariance": covariance, "missing_labels": way}
            fit = bl.PartialLabels(rows, "given", GASTRO, **options).fit(regularize=True)
            chances = fit.predict_proba(rows)[rows["given"].isna()]
            gold = rows["gold"][chances.index]
            of_gold = chances.to_numpy()[range(len(gold)), chances.columns.get_indexer(gold)]
            line = {"covariance": covariance, "missing_labels": way, "wrong": (of_gold < 0.5).sum()}
            slope = fit.params["missingness"].values[1] if way != "ignore" else np.nan
            lines.append(line | {"log-loss": -np.log(of_gold).mean(), "slope": slope})
    page.text("""
        In `gastro`, a lesion has a label only if all seven endoscopists agreed. These are the
        posterior modes, scored on the gold labels of the 41 lesions without one.
        """)
    page.table(pd.DataFrame(lines), index=False)


def main():
    folder, page = data_folder(), Page("covariates", "Covariates, and why labels are missing")
    with quiet():
        regressions(page, folder)
        simulation(page)
        gastro(page, folder)
    page.write()


if __name__ == "__main__":
    main()
