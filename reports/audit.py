"""The audit against cleanlab, on planted and on real label errors."""

import time

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, f1_score

import bayeslabels as bl
from reports import tables
from reports.common import Page, data_folder, machine, met, study

SEEDS = range(5)
PEERS = ["cleanlab, logistic", "cleanlab, boosting"]
SCENARIOS = ["5%", "30%", "one-directional", "95:5"]


def plant(x, labels, scenario, seed):
    """Give the rows that a scenario keeps, their noisy labels and their true ones."""
    rng, order = np.random.default_rng(seed), np.argsort(-np.bincount(labels), kind="stable")
    large, second = (np.flatnonzero(labels == k) for k in order[:2])
    if scenario == "one-directional":
        noisy = labels.copy()
        noisy[rng.choice(large, round(0.25 * len(large)), replace=False)] = order[1]
        return x, noisy, labels
    if scenario == "95:5":
        kept = np.r_[large, rng.choice(second, max(5, round(len(large) / 19)), replace=False)]
        x, labels, scenario = x.iloc[kept], (labels[kept] == order[1]).astype(int), "5%"
    return x, bl.datasets.flip_labels(labels, int(scenario[:-1]) / 100, seed).to_numpy(), labels


def run(method, x, given, seed):
    """Give each row's doubt, the flags, and the estimated error rate with its interval."""
    if method not in PEERS:
        found = bl.audit(x.reset_index(drop=True), given, quick=method == "quick", seed=seed)
        review, ends = found.review().sort_index(), [np.nan] * 2
        ends = ends if method == "quick" else found.interval().values
        return review["p_wrong"].values, review["flagged"].values, found.params["error_rate"], ends

    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    if method == PEERS[1]:
        model = HistGradientBoostingClassifier(random_state=seed)
    folds = StratifiedKFold(5, shuffle=True, random_state=seed)
    chances = cross_val_predict(model, x, given, cv=folds, method="predict_proba")
    flags = find_label_issues(given, chances, n_jobs=1)
    return 1 - get_label_quality_scores(given, chances), flags, flags.mean(), [np.nan] * 2


def trial(folder, name, scenario, seed, method):
    if scenario in ("real", "gold"):
        x, given, true = tables.mislabelled(folder, name)
        given = true if scenario == "gold" else given
    else:
        x, given, true = plant(*tables.trusted(folder, name), scenario, seed)
    (doubt, flags, rate, ends), wrong = run(method, x, given, seed), given != true
    return {
        "table": name, "scenario": scenario, "method": method, "seed": seed,
        "doubt": doubt, "wrong": wrong,
        "AP": average_precision_score(wrong, doubt), "F1": f1_score(wrong, flags),
        "flags": flags.sum(), "rate": float(rate), "true rate": wrong.mean(),
        "covered": ends[0] <= wrong.mean() <= ends[1],
    }  # fmt: skip


def by_table(found, scenario, measure):
    """Average over seeds, and give cleanlab the better of its two models on each table."""
    own = found[found["scenario"] == scenario]
    means = own.pivot_table(measure, "table", "method", sort=False).astype(float)
    best = means[PEERS].min(axis=1) if measure == "flags" else means[PEERS].max(axis=1)
    return means.drop(columns=PEERS).assign(cleanlab=best)


def side_by_side(found, scenario, measures):
    parts = [by_table(found, scenario, own).add_prefix(f"{own}: ") for own in measures]
    return pd.concat(parts, axis=1)


def with_mean(frame):
    return pd.concat([frame, frame.mean().to_frame("mean").T]).rename_axis("table")


def headline(page, found):
    page.heading("15% of labels flipped at random")
    scores, clean = side_by_side(found, "15%", ["AP", "F1"]), by_table(found, "0%", "flags")
    page.table(with_mean(scores))
    lag, means = (scores["AP: cleanlab"] - scores["AP: default"]).max(), scores.mean()
    covered = found.query("scenario == '15%' and method == 'default'")["covered"].mean()
    page.text(f"""
        Targets for the default audit: mean AP 0.93, {met(means["AP: default"] >= 0.93)}; mean F1
        0.87, {met(means["F1: default"] >= 0.87)}; on no table more than 0.02 of AP behind cleanlab,
        {met(lag <= 0.02)} (the largest lag is {max(lag, 0):.3f}). The error rate's 90% interval
        holds the planted share in {covered:.0%} of the runs.
        """)
    page.heading("Flags on the clean labels")
    page.table(pd.concat([clean, clean.sum().to_frame("total").T]).rename_axis("table"), 1)
    totals = found.query("scenario == '0%' and method == 'default'").groupby("seed")["flags"].sum()
    page.text(f"""
        The target of at most 10 is {met(totals.mean() <= 10)} on average. The seed sets the folds
        and the draws, and moves the default audit's total from {totals.min()} to {totals.max()}.
        """)


def calibration(page, found):
    page.heading("Calibration of `p_wrong`")
    page.text("All rows of the runs with 15% flipped, binned by `p_wrong`.")
    parts = []
    for method in ("default", "quick"):
        own = found[(found["scenario"] == "15%") & (found["method"] == method)]
        doubt, wrong = (np.concatenate(list(own[name])) for name in ("doubt", "wrong"))
        bins = pd.cut(doubt, [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0], include_lowest=True)
        groups = pd.DataFrame({"mean p_wrong": doubt, "share wrong": wrong}).groupby(bins)
        parts.append(groups.mean().assign(rows=groups.size()).add_prefix(f"{method}: "))
    page.table(pd.concat(parts, axis=1).rename(lambda b: f"up to {b.right:g}").rename_axis("bin"))


def real_errors(page, found):
    page.heading("Real errors")
    scores = side_by_side(found, "real", ["AP", "F1"])
    page.table(scores)
    reached = (scores["AP: default"] >= scores["AP: cleanlab"]).map(met)
    page.text(f"Matching cleanlab's AP: {'; '.join(f'{k}, {v}' for k, v in reached.items())}.")
    own = found[found["scenario"] == "real"]
    rates = own.pivot_table("rate", "table", "method", sort=False)
    page.table(rates.assign(true=own.groupby("table")["true rate"].first()))
    page.text("""
        Above: the estimated error rate, which for cleanlab is the share that it flags. The audit
        counts errors that do not depend on the features. People mostly err on the hard cases, which
        looks like class overlap, so on such tables the estimate is too low. Below: flags when the
        gold labels are audited. Where the features say little, as in `nwtco`, a floor under a rare
        class's probability passes for noise, and the audit's overlap check warns of that.
        """)
    page.table(by_table(found, "gold", "flags"), 0)


def timing(page, folder):
    rows = tables.read(folder, "satellite").sample(5000, random_state=0)
    given = bl.datasets.flip_labels(pd.factorize(rows.pop("classes"))[0], 0.15).to_numpy()
    seconds = {}
    for method in ("quick", PEERS[1]):
        run(method, rows[:300], given[:300], 0)
        start = time.perf_counter()
        run(method, rows, given, 0)
        seconds[method] = time.perf_counter() - start
    ours, theirs = seconds.values()
    page.heading("Time")
    page.text(f"""
        On 5,000 rows of `satellite` (36 features, 6 classes) the quick audit takes {ours:.1f} s and
        cleanlab with boosting {theirs:.1f} s, on {machine()}. The target of being no slower is
        {met(ours <= theirs)}.
        """)


def main(folder):
    page, quick = Page("audit", "The audit against cleanlab"), ["quick", *PEERS]
    page.text("""
        The planted errors are in nine tables, cut to their complete rows and numeric columns. Each
        figure is a mean over five seeds. AP is the average precision of
        the ranking, and F1 is that of the flags. cleanlab 2.9 gets five-fold probabilities from
        logistic regression and from histogram gradient boosting, and is credited with the better
        of the two on each table and measure.

        The audit's members and their priors were chosen with these tables in view, so expect
        somewhat less on others. No setting depends on which table it is.
        """)
    plans = [(tables.REAL, "real", SEEDS, ["default", *quick]), (tables.REAL, "gold", [0], quick)]
    plans += [(tables.LABELS, "15%", SEEDS, ["default", *quick])]
    plans += [(tables.LABELS, "0%", SEEDS, ["default", *quick])]
    plans += [(tables.LABELS, scenario, SEEDS, quick) for scenario in SCENARIOS]
    found = study(trial, [
        (folder, name, scenario, seed, method) for names, scenario, seeds, methods in plans
        for name in names for seed in seeds for method in methods
    ])  # fmt: skip
    headline(page, found)
    page.heading("Other kinds of noise")
    page.text("""
        The quick audit. In "one-directional" a quarter of the largest class takes the second
        largest's label. "95:5" keeps those two classes, thins the second to 5% of the rows (five at
        least), and flips 5% of the labels.
        """)
    for scenario in SCENARIOS:
        page.table(with_mean(side_by_side(found, scenario, ["AP", "F1"])).rename_axis(scenario))
    calibration(page, found)
    real_errors(page, found)
    timing(page, folder)
    page.write()


if __name__ == "__main__":
    main(data_folder())
