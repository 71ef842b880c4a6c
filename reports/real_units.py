"""`UnitErrors` on real tables, against a median rule and ratio edits."""

from itertools import combinations, product

import numpy as np
from sklearn.mixture import GaussianMixture

import bayeslabels as bl
from reports import tables
from reports.common import Page, data_folder, quiet, study

COLUMNS = {
    "tarragona": ["CURRENT.ASSETS", "SALES", "LABOR.COSTS"],
    "mu284": ["P85", "RMT85", "ME84"],
    "swiss_municipalities": ["POPTOT", "H00PTOT", "Airbat"],
}
SUMS = [
    ("tarragona", ["FIXED.ASSETS", "CURRENT.ASSETS"]),
    ("tarragona", ["LABOR.COSTS", "DEPRECIATION"]),
    ("tarragona", ["OPERATING.PROFIT", "FINANCIAL.OUTCOME"]),
    ("mu284", ["CS82", "SS82"]),
]
FACTORS = (1000, 100, 10)
SEEDS = range(5)
OURS = {"ours": {"density": "auto"}, "Gaussians only": {}}
RULES = [*OURS, "median rule", "ratio edits"]


def median_rule(logs, shift):
    """Mark the cells whose log is nearer to the column's median plus `shift` than to the median."""
    return logs - np.nanmedian(logs, axis=0) > shift / 2


def ratio_edits(logs, shift):
    """Mark the fewest cells that bring each log ratio within `shift / 2` of its median."""
    patterns = np.array(list(product([0, 1], repeat=logs.shape[1])))
    failed = np.zeros((len(logs), len(patterns)))
    for a, b in combinations(range(logs.shape[1]), 2):
        ratios = logs[:, a] - logs[:, b]
        moved = ratios[:, None] - shift * (patterns[:, a] - patterns[:, b])
        failed += np.abs(moved - np.nanmedian(ratios)) > shift / 2
    # The fewest failed ratios win, and the fewest corrected cells break a tie.
    return patterns[(10 * failed + patterns.sum(axis=1)).argmin(axis=1)] == 1


def told(logs, true_logs, shift):
    """Mark cells by a mixture fitted to the true values. Incomplete rows get the median rule."""
    density = GaussianMixture(3, random_state=0).fit(true_logs[~np.isnan(true_logs).any(axis=1)])
    patterns = np.array(list(product([0, 1], repeat=3)))
    is_wrong = median_rule(logs, shift)
    complete = ~np.isnan(logs).any(axis=1)
    # At an error rate of 0.1, each wrong cell has prior odds of 1 to 9.
    scores = [
        density.score_samples(logs[complete] - shift * pattern) - pattern.sum() * np.log(9)
        for pattern in patterns
    ]
    is_wrong[complete] = patterns[np.argmax(scores, axis=0)]
    return is_wrong


def trial(folder, name, factor, seed):
    """Count the rows that each rule leaves wrong. A seed of None plants nothing."""
    true_values = tables.read(folder, name)[COLUMNS[name]].astype(float)
    if seed is None:
        planted = np.zeros(true_values.shape, bool)
    else:
        planted = np.random.default_rng(seed).random(true_values.shape) < 0.1
    reported = true_values * np.where(planted, float(factor), 1.0)
    seen = true_values.fillna(0).to_numpy() != 0
    logs = np.log(reported.abs().where(seen)).to_numpy()
    models = [
        bl.UnitErrors(reported, factor=factor, components="auto", **options)
        for options in OURS.values()
    ]
    changed = [(model.fit().corrected() != reported).to_numpy() for model in models]
    changed += [rule(logs, np.log(factor)) for rule in (median_rule, ratio_edits)]
    changed += [told(logs, logs - np.log(factor) * planted, np.log(factor))]
    wrong = [((cells != planted) & seen).any(axis=1).sum() for cells in changed]
    line = {"table": name, "factor": factor, "clean": seed is None, "rows": len(true_values)}
    return line | dict(zip([*RULES, "if told"], wrong, strict=True))


def planted_errors(page, folder):
    runs = study(trial, list(product([folder], COLUMNS, FACTORS, [*SEEDS, None])))
    means = runs.groupby(["clean", "table", "factor"], sort=False).mean()
    planted = means.loc[False].copy()
    clean = means.loc[True].drop(columns="if told")
    planted["restored by ours"] = (1 - planted["ours"] / planted.pop("rows")).map("{:.2%}".format)
    page.heading("Planted errors")
    listed = "; ".join(f"{', '.join(columns)} in `{name}`" for name, columns in COLUMNS.items())
    page.text(f"""
        In three related columns of each table, each cell is multiplied by the factor with
        probability 0.1. The columns are {listed}. Each entry is the number of rows that still have
        a wrong cell after a method's corrections, as a mean over five random plantings. The last
        column is the percentage of all rows that are right after our corrections.

        "Ours" is what the `units` command runs: `density` and `components` are both "auto", so BIC
        chooses between a mixture of Gaussians and a skew-t density for the logs. "Gaussians only"
        keeps to the paper's mixture of Gaussians.

        Two simple rules are the comparison. The *median rule* corrects a cell that exceeds its
        column's median by more than the square root of the factor, as a ratio. *Ratio edits*
        correct the fewest cells that bring the ratio of each pair of columns within that same
        multiple of its median. "If told" shows what is attainable, and could not be used in
        practice: it is a mixture of three Gaussians that is fitted to the true values and given the
        true error rate.
        """)
    page.table(planted, 1)
    page.text("""
        A factor of 10 is within the natural spread of the ratios in `tarragona`, so even "if told"
        leaves many rows wrong. That is where the skew-t helps most. At the larger factors it does
        slightly worse there than Gaussians, because its heavy tails let some wrong values pass as
        extreme but right.
        """)
    page.heading("False corrections")
    page.text("""
        Here no errors are planted, and the published tables are taken to be right. Each entry is
        the number of rows that a method changes all the same.
        """)
    page.table(clean, 0)


def balanced_trial(folder, name, parts, seed):
    """Give the fraction of rows that end up right, when a total is among the columns."""
    true_values = tables.read(folder, name)[parts].astype(float)
    true_values["total"] = true_values.sum(axis=1)
    reported = true_values * np.where(
        np.random.default_rng(seed).random(true_values.shape) < 0.05, 10, 1
    )
    rule = f"{' + '.join(parts)} == total"
    line = {"table": name, "parts": ", ".join(parts)}
    choices = {"default": {}, "auto": {"density": "auto", "components": "auto"}}
    for choice, options in choices.items():
        fit = bl.UnitErrors(reported, factor=10, rules=rule, **options).fit()
        line[choice] = np.isclose(fit.corrected(), true_values).all(axis=1).mean()
    return line


def beside_a_total(page, folder):
    runs = study(balanced_trial, [(folder, *case, seed) for case in SUMS for seed in SEEDS])
    page.heading("Beside a total")
    page.text("""
        A total of the two columns under `parts` is added to the table, and then each cell of the
        three is multiplied by ten with probability 0.05. The model is told, through `rules=`, that
        the parts should add up to the total. Each entry is the fraction of all rows that are right
        after `corrected()`, as a mean over five random plantings. "Default" has the default
        density, and "auto" lets BIC choose `density` and `components`.
        """)
    page.table(runs.groupby(["table", "parts"], sort=False).mean(), 3)


def heights(page, folder):
    rows = tables.read(folder, "reported_heights")
    fit = bl.UnitErrors(rows, ["height_numeric"], factor=[2.54, 1 / 12], components="auto").fit()
    changes = fit.changes()
    after = fit.corrected()["height_numeric"]
    implausible = ~after.between(48, 90) & after.fillna(0).ne(0)
    odd_answers = rows["height_numeric"][implausible].drop_duplicates()
    examples = ", ".join(f"{value:g}" for value in odd_answers[:6])
    page.heading("Reported heights")
    page.text(f"""
        Students were asked for their height in inches, and {rows["height_numeric"].count():,} gave
        a number. Given the factors 2.54 and 1/12, the model reads {(changes["factor"] > 1).sum()}
        answers as centimetres and {(changes["factor"] < 1).sum()} as feet. These are the two side
        clusters in the plot.

        The model knows only the factors that it is given, which shows in two ways. An answer of
        5.11 means five feet eleven, but is read as 5.11 feet and becomes 61 inches. And
        {implausible.sum()} answers remain outside 48 to 90 inches, such as {examples}. Those are in
        metres, or are not heights.
        """)
    page.figure(fit.plot_patterns().figure, "heights", "Reported heights by unit")


def shops(page, folder):
    rows = tables.read(folder, "sbs2000").set_index("id")
    money = ["turnover", "staff.costs", "total.costs"]
    model = bl.UnitErrors(rows, ["staff", *money], factor=dict.fromkeys(money, 1000))
    posterior = model.sample(progress=False)
    page.heading("Shop accounts")
    page.text("""
        `sbs2000` has the accounts of 60 shops, with some values missing. The number of staff is
        taken to be right, and three columns of money may be too large by a factor of 1000. The
        first table lists the model's corrections, each with its posterior probability. No
        respondent has confirmed them, and those of RET60 look false. Its turnover is recorded as 1
        beside a revenue of 1,411, which is a kind of error that the model does not have.

        The second table gives each column's total, with each shop weighted by the inverse of its
        inclusion probability. `before` is the total as reported, and `after` is that with the
        corrections. `expected` is the posterior mean of the true total, and `low` and `high` are
        the ends of its 90% interval. The mean can lie outside the interval, because a small
        probability that a huge value is right moves the mean and not the quantiles.
        """)
    page.table(posterior.changes()[["column", "old", "new", "probability"]], 2)
    page.table(posterior.impact(1 / rows["incl.prob"]).loc[money], 0)


def main(folder):
    page = Page("real_units", "Unit errors in real tables")
    page.text("""
        [`UnitErrors`](../docs/models/unit-errors.md) finds values that were given in the wrong
        unit, and so are off by a known factor. Di Zio, Guarnera & Rocci (2007) tried their model on
        a Labour Cost Survey that is not available. This page tries it on [other real
        tables](README.md#the-data-folder), first with planted errors and then with real ones.
        """)
    planted_errors(page, folder)
    beside_a_total(page, folder)
    heights(page, folder)
    shops(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
