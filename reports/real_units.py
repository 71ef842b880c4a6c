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
FACTORS, SEEDS = (1000, 100, 10), range(5)
OURS = {"ours": {"density": "auto"}, "Gaussians only": {}}
RULES = [*OURS, "median rule", "ratio edits"]


def median_rule(logs, shift):
    """Correct a cell that is nearer to its column's median times the factor than to the median."""
    return logs - np.nanmedian(logs, axis=0) > shift / 2


def ratio_edits(logs, shift):
    """Correct the fewest cells that bring each ratio near enough to its median."""
    patterns = np.array(list(product([0, 1], repeat=logs.shape[1])))
    failed = np.zeros((len(logs), len(patterns)))
    for a, b in combinations(range(logs.shape[1]), 2):
        ratios = logs[:, a] - logs[:, b]
        moved = ratios[:, None] - shift * (patterns[:, a] - patterns[:, b])
        failed += np.abs(moved - np.nanmedian(ratios)) > shift / 2
    return patterns[(10 * failed + patterns.sum(axis=1)).argmin(axis=1)] == 1


def told(logs, true_logs, shift):
    """Correct by a mixture of three that was fitted to the true values, and the true error rate."""
    density = GaussianMixture(3, random_state=0).fit(true_logs[~np.isnan(true_logs).any(axis=1)])
    patterns, found = np.array(list(product([0, 1], repeat=3))), median_rule(logs, shift)
    whole = ~np.isnan(logs).any(axis=1)
    scores = [
        density.score_samples(logs[whole] - shift * p) - p.sum() * np.log(9) for p in patterns
    ]
    found[whole] = patterns[np.argmax(scores, axis=0)]
    return found


def trial(folder, name, factor, seed):
    """Count the rows that each rule leaves wrong. A seed of None plants nothing."""
    right = tables.read(folder, name)[COLUMNS[name]].astype(float)
    planted = (np.random.default_rng(seed).random(right.shape) < 0.1) & (seed is not None)
    reported, seen = right * float(factor) ** planted, right.fillna(0).to_numpy() != 0
    logs = np.log(reported.abs().where(seen)).to_numpy()
    models = [bl.UnitErrors(reported, factor=factor, components="auto", **o) for o in OURS.values()]
    changed = [(model.fit().corrected() != reported).to_numpy() for model in models]
    changed += [rule(logs, np.log(factor)) for rule in (median_rule, ratio_edits)]
    changed += [told(logs, logs - np.log(factor) * planted, np.log(factor))]
    wrong = [((own != planted) & seen).any(axis=1).sum() for own in changed]
    found = {"table": name, "factor": factor, "clean": seed is None, "rows": len(right)}
    return found | dict(zip([*RULES, "if told"], wrong, strict=True))


def planted_errors(page, folder):
    found = study(trial, list(product([folder], COLUMNS, FACTORS, [*SEEDS, None])))
    means = found.groupby(["clean", "table", "factor"], sort=False).mean()
    planted, clean = means.loc[False].copy(), means.loc[True].drop(columns="if told")
    planted["restored by ours"] = (1 - planted["ours"] / planted.pop("rows")).map("{:.2%}".format)
    page.heading("Planted errors")
    listed = "; ".join(f"{', '.join(own)} in `{name}`" for name, own in COLUMNS.items())
    page.text(f"""
        A tenth of the cells of three related columns are multiplied by the factor: {listed}. The
        table gives the rows left wrong, as a mean over five seeds. Ours is the `units` command's
        choice, with `density` and `components` both "auto"; "Gaussians only" keeps to the paper's
        density. The median rule corrects a cell that is over a root of the factor above its
        column's median. The ratio edits correct the fewest cells that bring each pair's ratio
        within a root of the factor of its median. "If told" is no usable rule: it is a mixture of
        three Gaussians fitted to the true values and given the true error rate.
        """)
    page.table(planted, 1)
    page.text("""
        At x10 the error is within the spread of `tarragona`'s own ratios, so even "if told" leaves
        many rows wrong. There the skew-t helps most. At the larger factors its heavy tails cost a
        few rows, which they take for extreme but right.
        """)
    page.heading("False corrections")
    page.text(
        "Rows that each rule changes in the tables as published, which are taken to be clean."
    )
    page.table(clean, 0)


def balanced_trial(folder, name, parts, seed):
    """Give the share of rows that are restored beside a total, by default and by BIC's choice."""
    right = tables.read(folder, name)[parts].astype(float)
    right["total"] = right.sum(axis=1)
    reported = right * np.where(np.random.default_rng(seed).random(right.shape) < 0.05, 10, 1)
    rule = f"{' + '.join(parts)} == total"
    line = {"table": name, "parts": ", ".join(parts)}
    for choice, options in {
        "default": {},
        "auto": {"density": "auto", "components": "auto"},
    }.items():
        fit = bl.UnitErrors(reported, factor=10, rules=rule, **options).fit()
        line[choice] = np.isclose(fit.corrected(), right).all(axis=1).mean()
    return line


def beside_a_total(page, folder):
    found = study(balanced_trial, [(folder, *case, seed) for case in SUMS for seed in SEEDS])
    page.heading("Beside a total")
    page.text("""
        Some columns get their sum as a further one, and then 5% of all cells are multiplied by ten.
        The sum is given as a rule. The table gives the share of rows that `corrected()` restores
        exactly, as a mean over five seeds. "Auto" leaves `density` and `components` to BIC.
        """)
    page.table(found.groupby(["table", "parts"], sort=False).mean(), 3)


def heights(page, folder):
    rows = tables.read(folder, "reported_heights")
    fit = bl.UnitErrors(rows, ["height_numeric"], factor=[2.54, 1 / 12], components="auto").fit()
    log, after = fit.changes(), fit.corrected()["height_numeric"]
    odd = ~after.between(48, 90) & after.fillna(0).ne(0)
    page.heading("Reported heights")
    page.text(f"""
        Students were asked for their height in inches, and {rows["height_numeric"].count():,} gave
        a number. With factors of 2.54 and 1/12 the model reads {(log["factor"] > 1).sum()} answers
        as centimetres and {(log["factor"] < 1).sum()} as feet; these are the side clusters in the
        plot. Two limits show. An answer such as 5.11 means five feet eleven, and becomes 61 inches.
        And {odd.sum()} answers remain outside 48 to 90 inches, such as
        {", ".join(f"{own:g}" for own in rows["height_numeric"][odd].drop_duplicates()[:6])}: they
        are in metres or are no height, and the model knows only the factors that it is given.
        """)
    page.figure(fit.plot_patterns().figure, "heights", "Reported heights by unit")


def shops(page, folder):
    rows = tables.read(folder, "sbs2000").set_index("id")
    money = ["turnover", "staff.costs", "total.costs"]
    model = bl.UnitErrors(rows, ["staff", *money], factor=dict.fromkeys(money, 1000))
    posterior = model.sample(progress=False)
    page.heading("Shop accounts")
    page.text("""
        `sbs2000` has 60 shops, with gaps. The head count is taken to be in the right unit, and
        anchors three columns of money. These are the corrections, and their effect on the totals
        weighted by inclusion probability. No respondent has confirmed them, and RET60's look false:
        its turnover is recorded as 1 beside a revenue of 1,411, a slip that the model has no
        pattern for. An expected total can lie outside its interval, since a small chance that a
        huge value is right moves the mean and not the quantiles.
        """)
    page.table(posterior.changes()[["column", "old", "new", "probability"]], 2)
    page.table(posterior.impact(1 / rows["incl.prob"]).loc[money], 0)


def main(folder):
    page = Page("real_units", "Unit errors in real tables")
    page.text("The paper's Labour Cost Survey is not available, and these tables stand in for it.")
    planted_errors(page, folder)
    beside_a_total(page, folder)
    heights(page, folder)
    shops(page, folder)
    page.write()


if __name__ == "__main__":
    with quiet():
        main(data_folder())
