"""How often each 90% interval holds the truth: the table in calibration.md."""

import argparse
import re
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslabels as bl
from reports import coverage_designs as designs
from reports import tables
from reports.common import HERE, Page, quiet, study
from reports.real_units import COLUMNS as UNIT_COLUMNS

HEADING = "Every interval"
REPLICATES = 200
POPULATION = 400_000
CROWDS = ["bird", "rte", "dog", "face", "SP_amt", "labelme", "MS", "senti_1k"]  # gold for all items
COLUMNS = ["fit()", "regularised", "sample()", "Laplace"]


@cache
def takane_population():
    rows = bl.datasets.simulate_two_groups(POPULATION, seed=10**6)[0]
    fit = bl.OptimalClassifier(rows, "label").fit()
    return fit.params["coefficients"].values * np.sqrt(POPULATION)


# A design, and its replicates for fits and for NUTS. Poisson's has no kernel, and so is slow.
DESIGNS = {
    "UncertainLabels": (designs.uncertain, REPLICATES, REPLICATES),
    "with 2% of errors": (designs.few_errors, REPLICATES, REPLICATES),
    'noise="per_class"': (designs.per_class, REPLICATES, REPLICATES),
    'noise="matrix"': (
        partial(designs.uncertain, matrix=designs.UNEVEN_NOISE, noise="matrix"),
        REPLICATES,
        REPLICATES,
    ),
    'noise="ordinal"': (designs.ordinal, REPLICATES, REPLICATES),
    'density="student"': (partial(designs.uncertain, density="student"), REPLICATES, REPLICATES),
    'density="logistic"': (designs.logistic, REPLICATES, REPLICATES),
    'density="poisson"': (designs.counts, 40, 40),
    "noise_by, 60 clerks": (designs.clerks, 50, 50),
    "PartialLabels": (designs.partial, REPLICATES, REPLICATES),
    "missing_labels": (designs.missing_labels, REPLICATES, REPLICATES),
    "LatentClasses": (designs.latent, REPLICATES, REPLICATES),
    "covariates": (designs.covariates, REPLICATES, REPLICATES),
    "OptimalClassifier": (lambda rng: designs.takane(rng, takane_population()), 100, 100),
    'likelihood="probit"': (designs.probit, REPLICATES, REPLICATES),
    "UnitErrors": (designs.units, REPLICATES, REPLICATES),
    'density="skew_t"': (partial(designs.units, density="skew_t"), 100, 50),
    "Annotators": (designs.annotators, REPLICATES, REPLICATES),
}


def interval_of(result, name):
    """Give the (2, ...) ends of a parameter's interval, or of those that a method tabulates."""
    if not name.endswith("()"):
        return result.interval(name).values
    if name in ("review()", "probability_interval()") and not isinstance(result, bl.Posterior):
        return None
    if name == "review()":
        return result.review().sort_index()[["p_wrong_low", "p_wrong_high"]].T.to_numpy()
    if name == "explain()":
        table = pd.concat([result.explain(row).features.sort_index() for row in range(20)])
        return table[["low", "high"]].T.to_numpy().reshape(2, 20, -1)
    table = getattr(result, name.removesuffix("()"))()
    return np.array([table["low"], table["high"]])


def score(result, truth):
    """Give, for each name, the fraction of its entries that lie in their intervals.

    An entry that has no interval counts as missed.
    """
    covered = {}
    for name, value in truth.items():
        ends = interval_of(result, name)
        if ends is not None:
            slack = 1e-9 * np.abs(value)  # a total of certain rows is exact, but for rounding
            covered[name] = np.mean((ends[0] - slack <= value) & (value <= ends[1] + slack))
    return covered


def replicate(name, seed):
    """Simulate one table of a design, and score its intervals by each method."""
    design, _, posteriors = DESIGNS[name]
    model, truth = design(np.random.default_rng([seed, list(DESIGNS).index(name)]))
    results = {"fit()": model.fit(starts=2), "regularised": model.fit(regularize=True, starts=2)}
    if seed < posteriors:
        results["sample()"] = model.sample(500, 1, seed, progress=False)
    results["Laplace"] = model.sample(500, 1, seed, method="laplace", progress=False)
    return [
        {"model": name, "interval": interval, "method": method, "covered": covered}
        for method, result in results.items()
        for interval, covered in score(result, truth).items()
    ]


def simulated(names=DESIGNS):
    """Tabulate the coverage of each design's intervals, by method."""
    tasks = [(name, seed) for name in names for seed in range(DESIGNS[name][1])]
    found = study(replicate, tasks)
    table = found.pivot_table("covered", ["model", "interval"], "method", sort=False)
    return table.reindex(columns=COLUMNS)


def flipped_labels(folder, name, seed):
    """Flip a tenth of a real table's labels. The audit, not this model, is meant for any table."""
    rows, gold = tables.trusted(folder, name)
    given = bl.datasets.flip_labels(gold, 0.1, seed).to_numpy()
    truth = {"error_rate": np.mean(given != gold)}
    data = "flipped labels in real tables"

    model = bl.UncertainLabels(rows, given)
    results = {"fit()": model.fit(), "sample()": model.sample(500, 1, seed, progress=False)}
    lines = real_lines("UncertainLabels", data, results, truth)

    model = bl.UncertainLabels(rows, given, density="logistic")
    results = {
        "regularised": model.fit(regularize=True),
        "sample()": model.sample(500, 1, seed, progress=False),
    }
    return lines + real_lines('density="logistic"', data, results, truth)


def planted_units(folder, name, seed):
    """Multiply a tenth of a real table's cells by 100."""
    right = tables.read(folder, name)[UNIT_COLUMNS[name]].astype(float).fillna(0)
    planted = np.random.default_rng([seed, len(right)]).random(right.shape) < 0.1
    model = bl.UnitErrors(right * 100.0**planted, factor=100, density="auto")
    results = {"fit()": model.fit(), "sample()": model.sample(500, 1, seed, progress=False)}
    truth = {"impact()": right.sum().to_numpy(), "cell_error_rate": 0.1}
    return real_lines("UnitErrors", "planted errors in real firms and towns", results, truth)


def real_crowd(folder, name):
    """Hold the intervals of annotators with 30 votes or more to their accuracy on gold."""
    votes = pd.read_csv(folder / "crowd" / f"{name}.csv.gz")
    gold = pd.read_csv(folder / "crowd" / f"{name}.gold.csv.gz", index_col="item")["gold"]
    right = (votes["label"] == votes["item"].map(gold)).groupby(votes["annotator"])
    accuracy = right.mean()[right.size() >= 30]
    model = bl.Annotators(votes, "label", item="item", annotator="annotator")
    lines = []
    for method, result in {
        "regularised": model.fit(regularize=True),
        "sample()": model.sample(300, 1, progress=False),
    }.items():
        table = result.annotators().loc[accuracy.index]
        covered = accuracy.between(table["low"], table["high"]).mean()
        lines.append({"method": method, "covered": covered})
    about = {"model": "Annotators", "interval": "annotators(), on real crowds"}
    return [about | line for line in lines]


def real_lines(model, data, results, truth):
    """Give a line of the table for each result and interval. `data` describes the real tables."""
    lines = []
    for method, result in results.items():
        for name, covered in score(result, truth).items():
            interval = f"{name}, on {data}"
            lines.append(
                {"model": model, "interval": interval, "method": method, "covered": covered}
            )
    return lines


def real(data, bench):
    """Tabulate the coverage on real tables whose right values are known."""
    found = pd.concat(
        [
            study(flipped_labels, list(product([data], tables.LABELS, range(5)))),
            study(planted_units, list(product([data], UNIT_COLUMNS, range(15)))),
            study(real_crowd, list(product([bench], CROWDS))),
        ]
    )
    table = found.pivot_table("covered", ["model", "interval"], "method", sort=False)
    return table.reindex(columns=COLUMNS)


def quoted(report, line, column):
    """Read a figure from another report: a column's entry in the first line that begins so."""
    header = []
    for text in (HERE / f"{report}.md").read_text().splitlines():
        cells = [cell.strip() for cell in text.strip("|").split("|")]
        if column in cells:
            header = cells
        elif header and cells[0] == line:
            return float(cells[header.index(column)].split()[0])
    raise LookupError(f"{report}.md has no {column!r} for {line!r}.")


def from_other_reports():
    """Gather the coverage of the audit and the consensus. The quick audit counts as Laplace's."""
    mistakes = "people's mistakes"
    lines = {
        ("audit", "error_rate"): {
            "sample()": quoted("audit_calibration", "default", "covered"),
            "Laplace": quoted("audit_calibration", "quick", "covered"),
        },
        ("audit", "error_rate, on planted errors in R's tables"): {
            "Laplace": quoted("audit", "R's tables, never tuned on", "covered")
        },
        ("audit", f"error_rate, on {mistakes}"): {"Laplace": quoted("audit", mistakes, "covered")},
        ("audit", "the same, after 100 spot checks"): {
            "Laplace": quoted("audit", "mean", "checked: covered")
        },
        ("consensus", "annotators(), on real crowds"): {
            "regularised": quoted("annotators", "mean", "covered")
        },
    }
    return pd.DataFrame(lines).T.reindex(columns=COLUMNS).rename_axis(["model", "interval"])


def main(data, bench):
    """Write the last section of calibration.md anew."""
    page = Page("calibration", "")
    before = re.split(f"\n## {HEADING}\n", (HERE / "calibration.md").read_text())[0]
    page.parts = [before.rstrip()]
    page.heading(HEADING)
    page.text(f"""
        Written by `python -m reports.coverage`. Each entry is the fraction of 90% intervals that
        hold the truth. It is taken over all the entries of a parameter, or of the table that a
        method gives. An entry without an interval counts as missed. "Regularised" is
        `fit(regularize=True)`, and "Laplace" is `sample(method="laplace")`. The priors are the
        defaults.

        A line that names no data is simulated from the model, at the fixed parameters of
        `coverage_designs.py`. Most designs have {REPLICATES} tables of {designs.ROWS} rows, so the
        coverage of a single number has a Monte Carlo error of 0.02. The clerks, Takane's classifier
        and the skew-t have 50 to 100 tables. Poisson has 40, and so an error of 0.05. Where a
        design fixes how many rows have each label, `proportions` cover too often, since their
        interval allows for that number to vary.

        A line that names its data is measured on real tables whose right values are known. For
        crowds, the right value is the accuracy on gold of each annotator with 30 votes or more. The
        lines of the audit and the consensus are quoted from [the audit's report](audit.md),
        [its calibration](audit_calibration.md) and [the annotators' report](annotators.md).

        Flipped labels are five plantings in each of nine tables. The widening of the error rate's
        interval was designed with those in view. Most misses are on `pima`, whose classes overlap
        so much that the overlap passes for wrong labels. `annotators()` covers too often when the
        model is true, because it allows for mistakes that all annotators share.
        """)
    page.table(pd.concat([simulated(), real(data, bench), from_other_reports()]), 2)
    page.write()


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("data", type=Path, help="folder of the tables that reports/README.md lists")
    parser.add_argument("bench", type=Path, help="folder of the benchmarks that it lists")
    with quiet():
        main(**vars(parser.parse_args()))
