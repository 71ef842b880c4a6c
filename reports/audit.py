"""The audit against cleanlab: python -m reports.audit DATA BENCH."""

import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import beta
from sklearn.metrics import average_precision_score, f1_score

import bayeslabels as bl
from bayeslabels.auditing import audit as auditing
from bayeslabels.auditing import members
from bayeslabels.auditing.folds import fold_shares
from reports import tables
from reports.common import Page, study

SEEDS, CURVED_SEEDS, CHECKED, REPEATS = range(5), (1, 2), 100, 20
PEERS = ["logistic", "boosting", "forest"]
ABLATED = ("Gaussian", "Student", "logistic", "pooled")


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


def case(folders, suite, name, seed):
    """Give a table's features, its given labels and its true ones."""
    if suite == "real":
        return tables.with_gold(folders[1], "real", name)
    if suite == "curved":
        x, _, true = tables.with_gold(folders[1], "planted", name)
        rng, count = np.random.default_rng(seed), true.max() + 1
        other = (true + rng.integers(1, count, len(true))) % count
        return x, np.where(rng.random(len(true)) < 0.1, other, true), true
    x, given, true = plant(*tables.trusted(folders[0], name), suite, seed)
    return x.reset_index(drop=True), given, true


def supplied(x):
    """Give the probabilities of another model, if they are all that a table holds."""
    return x.div(x.sum(axis=1), axis=0).to_numpy() if x.columns.str.startswith("p_").all() else None


def cleanlab(classifier, x, given, seed):
    """Give cleanlab's doubt and its flags."""
    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores
    from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    model = {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)),
        "boosting": HistGradientBoostingClassifier(max_iter=50, random_state=seed),
        "forest": RandomForestClassifier(100, min_samples_leaf=3, random_state=seed),
    }[classifier]
    if (chances := supplied(x)) is None:
        folds, design = (
            StratifiedKFold(5, shuffle=True, random_state=seed),
            pd.get_dummies(x, dtype=float),
        )
        chances = cross_val_predict(model, design, given, cv=folds, method="predict_proba")
    return 1 - get_label_quality_scores(given, chances), find_label_issues(given, chances, n_jobs=1)


def ablations(table, verified, fitted, left_out, quick, dropped, **record):
    """Stack the same members again without each kind, and without each learner."""
    folds, scores = fold_shares(table, np.random.default_rng(0)), record["scores"]
    variants = {
        f"{kind} members": {k: m for k, m in fitted.items() if not k.startswith(kind)}
        for kind in ABLATED
    }
    for learner in scores:
        makers = members.makers(table, {k: x for k, x in scores.items() if k != learner})
        pooled = {k: members.by_folds(make, folds) for k, make in makers.items() if "pooled" in k}
        variants[f"the {learner} learner"] = fitted | pooled
    for name, kept in variants.items():
        stacked = auditing.stack(table, verified, kept, left_out, quick, {}, **record)
        yield name, stacked.review().sort_index()


def spot_checks(result, true, rate):
    """Give the coverage of the 90% interval, and its width over that from random checks."""
    true = pd.Series(true)
    ends = np.array(
        [result.with_checks(true[result.to_check(CHECKED, k)]).interval() for k in range(REPEATS)]
    )
    plain = np.ptp(beta.interval(0.9, CHECKED * rate + 0.5, CHECKED * (1 - rate) + 0.5))
    return {
        "covered": np.mean((ends[:, 0] <= rate) & (rate <= ends[:, 1])),
        "width": np.diff(ends).mean() / plain,
    }


def trial(folders, suite, name, seed, method):
    x, given, true = case(folders, suite, name, seed)
    wrong = given != true

    def scored(method, doubt, flags, listed):
        return {
            "suite": suite, "table": name, "method": method, "seed": seed, "true": wrong.mean(),
            "AP": average_precision_score(wrong, doubt), "F1": f1_score(wrong, listed),
            "F1 of flags": f1_score(wrong, flags), "flags": flags.sum(), "listed": listed.sum(),
            "doubt": np.asarray(doubt), "wrong": wrong,
        }  # fmt: skip

    if method in PEERS:
        doubt, flags = cleanlab(method, x, given, seed)
        return scored(method, doubt, flags, flags)
    options = {
        "quick": method == "quick",
        "seed": 0 if suite == "curved" else seed,
        "probabilities": supplied(x),
    }
    with mock.patch.object(auditing, "stack", wraps=auditing.stack) as stack:
        result = bl.audit(x if supplied(x) is None else x[[]], given, **options)
    review, parts = result.review().sort_index(), ["p_wrong", "flagged", "shortlist"]
    row = scored(method, *(review[part] for part in parts))
    row["lowest"], row["highest"] = result.rate_bounds()
    if method == "default":
        row["covered"] = np.ptp(np.sign(result.interval().values - wrong.mean())) > 0
    if suite == "real":
        row |= spot_checks(result, true, wrong.mean())
    ablate = method == "quick" and suite in ("15%", "curved", "real") and supplied(x) is None
    others = ablations(*stack.call_args.args, **stack.call_args.kwargs) if ablate else ()
    return [row, *(scored(k, *(review[part] for part in parts)) for k, review in others)]


def side_by_side(runs, suite, measures, ours):
    """Average over seeds, and give cleanlab its best classifier on each table and measure."""
    columns = {}
    for measure in measures:
        means = runs[runs["suite"] == suite].pivot_table(measure, "table", "method", sort=False)
        best = means[PEERS].min(axis=1) if suite == "0%" else means[PEERS].max(axis=1)
        columns |= {f"{measure}: {name}": means[name] for name in ours} | {
            f"{measure}: cleanlab": best
        }
    table = pd.DataFrame(columns).astype(float)
    table.loc["total" if suite == "0%" else "mean"] = table.sum() if suite == "0%" else table.mean()
    return table.rename_axis("table")


def small_tables(page, runs):
    page.heading("Nine small tables, with 15% of labels flipped")
    page.table(side_by_side(runs, "15%", ["AP", "F1 of flags"], ["default", "quick"]))
    default = runs[runs["method"] == "default"]
    flipped, totals = (
        default[default["suite"] == "15%"],
        default[default["suite"] == "0%"].groupby("seed")["flags"].sum(),
    )
    page.text(f"""
        The default audit's shortlist has a mean F1 of {flipped["F1"].mean():.3f}. Its 90% interval
        holds the planted share in {flipped["covered"].mean():.0%} of the runs. Below, its rows are
        binned by `p_wrong`.
        """)
    doubt, wrong = (np.concatenate(list(flipped[name])) for name in ("doubt", "wrong"))
    bins = pd.cut(doubt, [0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0], include_lowest=True)
    groups = pd.DataFrame({"mean p_wrong": doubt, "share wrong": wrong}).groupby(bins)
    page.table(
        groups.mean()
        .assign(rows=groups.size())
        .rename(lambda b: f"up to {b.right:g}")
        .rename_axis("bin")
    )
    page.heading("The same tables, with clean labels")
    page.table(side_by_side(runs, "0%", ["flags", "listed"], ["default"]).iloc[:, [0, 2, 1]], 1)
    page.text(f"""
        The seed moves the total of flags from {totals.min()} to {totals.max()}. The shortlist
        (`listed`) is far longer, since hard cases look the same whether they are wrong or not.
        """)
    page.heading("The same tables, with other kinds of noise")
    page.text("""
        In "one-directional" a quarter of the largest class takes the second largest's label. "95:5"
        keeps those two classes, thins the second to 5% of the rows (five at least), and flips 5% of
        the labels.
        """)
    for suite in ("one-directional", "95:5"):
        page.table(side_by_side(runs, suite, ["AP", "F1"], ["quick"]).rename_axis(suite))


def rates(page, runs):
    real = runs.query("suite == 'real' and method == 'quick'").set_index("table")
    inside = ((real["lowest"] <= real["true"]) & (real["true"] <= real["highest"])).sum()
    page.heading("The real error rate")
    page.text(f"""
        `rate_bounds()` brackets the truth on {inside} of the {len(real)} tables. `covered` is
        how often the 90% interval holds it after {CHECKED} spot checks, over {REPEATS} seeds.
        `width` is that
        interval's, over the width from as many random checks.
        """)
    table = real[["true", "lowest", "highest", "covered", "width"]].astype(float)
    page.table(pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("table"))


def ablation(page, runs):
    page.heading("What each member adds")
    page.text("""
        The change in the quick audit's mean AP when a kind of member, or one of the pooled
        learners, is left out; and the largest loss on any one table. `cifar10h` has no features, so
        sits out, as do the tables on which the audit itself drops a learner.
        """)
    means = runs[~runs["method"].isin(["default", *PEERS])].pivot_table(
        "AP", ["suite", "table"], "method", sort=False
    )
    changes = means.dropna().sub(means["quick"], axis=0).dropna().drop(columns="quick")
    table = changes.groupby("suite", sort=False).mean().T.assign(worst=changes.min())
    page.table(table.rename(columns={"15%": "nine small"}).rename_axis("left out"), 4)


def main(*folders):
    plans = [("curved", tables.CURVED, CURVED_SEEDS, []), ("real", tables.REAL, [0], [])]
    plans += [(suite, tables.LABELS, SEEDS, ["default"]) for suite in ("15%", "0%")]
    plans += [(suite, tables.LABELS, SEEDS[:3], []) for suite in ("one-directional", "95:5")]
    runs = study(trial, [
        (folders, suite, name, seed, method) for suite, names, seeds, more in plans
        for name in names for seed in seeds
        for method in [*more, *["quick"] * (suite != "0%"), *PEERS]
    ])  # fmt: skip
    page = Page("audit", "The audit against cleanlab")
    page.text("""
        AP is the average precision of the ranking. F1 is that of the `shortlist`, or of cleanlab's
        flags. cleanlab 2.9 gets five-fold probabilities from logistic regression, boosting and a
        forest, and is credited with the best of the three on each table and measure. Planted errors
        are averaged over seeds: two for the curved tables, five for the small ones, and three for
        their other kinds of noise.

        The audit's members and constants were chosen with these tables in view, so expect somewhat
        less on others. No setting depends on which table it is.
        """)
    page.heading("Curved boundaries and mixed columns, with 10% of labels flipped")
    page.table(side_by_side(runs, "curved", ["AP", "F1"], ["quick"]))
    page.heading("Mistakes that people made")
    page.table(side_by_side(runs, "real", ["AP", "F1"], ["quick"]))
    rates(page, runs)
    small_tables(page, runs)
    ablation(page, runs)
    page.write()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
