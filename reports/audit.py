"""The audit against cleanlab: python -m reports.audit DATA BENCH."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import beta
from sklearn.metrics import average_precision_score, f1_score, log_loss

import bayeslabels as bl
from reports import tables
from reports.common import Page, study

CHECKED = 100  # rows in a round of review, or of spot checks
CHECK_SEEDS = range(20)
ROUNDS = 3
PEERS = ["logistic", "boosting", "forest"]
SUITES = {
    "unseen": "R's tables, never tuned on",
    "wild": "R's tables, planted errors",
    "real": "people's mistakes",
    "planted": "curved boundaries, 10% flipped",
    "15%": "nine small, 15% flipped",
    "one way": "nine small, one way",
    "95:5": "nine small, a rare class",
}


def plant(x, labels, scenario, seed):
    """Give the rows that a scenario keeps, their noisy labels and their true ones."""
    rng = np.random.default_rng(seed)
    order = np.argsort(-np.bincount(labels), kind="stable")
    large, second = (np.flatnonzero(labels == k) for k in order[:2])
    if scenario == "one way":
        noisy = labels.copy()
        noisy[rng.choice(large, round(0.25 * len(large)), replace=False)] = order[1]
        return x, noisy, labels
    if scenario == "95:5":
        kept = np.r_[large, rng.choice(second, max(5, round(len(large) / 19)), replace=False)]
        return plant(x.iloc[kept], (labels[kept] == order[1]).astype(int), "5%", seed)
    return x, bl.datasets.flip_labels(labels, int(scenario[:-1]) / 100, seed).to_numpy(), labels


def case(folders, suite, name, seed):
    """Give a table's features, its given labels and its true ones."""
    if suite == "unseen":
        return tables.with_drawn_errors(name)
    if suite in ("real", "wild"):
        return tables.with_gold(folders[1], suite, name)
    if suite == "planted":
        x, _, true = tables.with_gold(folders[1], suite, name)
        rng = np.random.default_rng(seed)
        other = (true + rng.integers(1, true.max() + 1, len(true))) % (true.max() + 1)
        return x, np.where(rng.random(len(true)) < 0.1, other, true), true
    x, given, true = plant(*tables.trusted(folders[0], name), suite, seed)
    return x.reset_index(drop=True), given, true


def supplied(x):
    """Give the probabilities of another model, if they are all that a table holds."""
    return x.div(x.sum(axis=1), axis=0).to_numpy() if x.columns.str.startswith("p_").all() else None


def audit(x, given, **options):
    probabilities = supplied(x)
    features = x if probabilities is None else x[[]]
    return bl.audit(features, given, probabilities=probabilities, **{"quick": True} | options)


def held_out_probabilities(classifier, x, given):
    """Give what a user of cleanlab would: five-fold probabilities, with gaps at the median."""
    from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import StratifiedKFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if (probabilities := supplied(x)) is not None:
        return probabilities
    model = {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=500)),
        "boosting": HistGradientBoostingClassifier(max_iter=50, random_state=0),
        "forest": RandomForestClassifier(100, min_samples_leaf=3, random_state=0),
    }[classifier]
    names = [name for name in x.select_dtypes(exclude="number") if x[name].nunique() > 200]
    design = pd.get_dummies(x.drop(columns=[*names, "rownames"], errors="ignore"), dtype=float)
    design = design.fillna(design.median()).fillna(0).to_numpy(float)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return cross_val_predict(model, design, given, cv=folds, method="predict_proba")


def ranking_scores(wrong, doubt, listed, flagged):
    return {
        "AP": average_precision_score(wrong, doubt),
        "F1": f1_score(wrong, listed),
        "F1 of flags": f1_score(wrong, flagged),
        "listed": listed.sum(),
        "flags": flagged.sum(),
        "right flags": (wrong & flagged).sum(),
    }


def rate_scores(result, rate):
    low, high = result.interval().to_numpy()
    return {
        "true": rate,
        "expected": float(result.params["error_rate"]),
        "covered": float(low <= rate <= high),
        "width": high - low,
    }


def trial(folders, suite, name, seed, method):
    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores

    x, given, true = case(folders, suite, name, seed)
    wrong = given != true
    row = {"suite": suite, "table": name, "method": method, "seed": seed}
    if method in PEERS:
        probabilities = held_out_probabilities(method, x, given)
        flags = find_label_issues(given, probabilities, n_jobs=1)
        doubt = -get_label_quality_scores(given, probabilities)
        return row | ranking_scores(wrong, doubt, flags, flags)
    result = audit(x, given, quick=method == "quick")
    review = result.review().sort_index()
    row["log-loss"] = log_loss(wrong, review["p_wrong"].clip(1e-4, 1 - 1e-4), labels=[False, True])
    row |= ranking_scores(wrong, review["p_wrong"], review["shortlist"], review["flagged"])
    return row | rate_scores(result, wrong.mean())


def review_rounds(folders, name):
    """Audit, verify the top of the list, correct those rows and audit again. Also spot-check."""
    x, given, true = case(folders, "real", name, 0)
    given, true = pd.Series(given), pd.Series(true)
    result = audit(x, given)
    rate = (given != true).mean()
    plain = np.ptp(beta.interval(0.9, CHECKED * rate + 0.5, CHECKED * (1 - rate) + 0.5))
    rows = []
    for seed in CHECK_SEEDS:
        scores = rate_scores(result.with_checks(true[result.to_check(CHECKED, seed)]), rate)
        rows.append(
            {"table": name, "stage": "checks"} | scores | {"ratio": scores["width"] / plain}
        )

    decisions = []
    for stage in range(ROUNDS + 1):
        rows.append({"table": name, "stage": stage} | rate_scores(result, (given != true).mean()))
        if stage < ROUNDS:
            top = result.review().head(min(CHECKED, len(x) // 10))
            decisions.append(top[["given"]].assign(decision=true))
            given = given.mask(given.index.isin(top.index), true)
            result = audit(x, given, decisions=decisions)
    return rows


def by_table(runs, suite):
    """Average the audit over seeds. Beside it, cleanlab has its best classifier on each measure."""
    means = runs[runs["suite"] == suite].groupby(["method", "table"]).mean(numeric_only=True)
    best = means.loc[PEERS].groupby("table").max()
    return means.loc["quick"].assign(**{f"cleanlab {name}": best[name] for name in ("AP", "F1")})


def overview(table):
    means = table.mean()
    names = ["AP", "cleanlab AP", "F1", "cleanlab F1", "log-loss", "covered", "width"]
    right = {"flags right": means["right flags"] / means["flags"]}
    return {"tables": str(len(table))} | means[names].to_dict() | right


def all_suites(page, runs):
    page.heading("Every suite")
    lines = {title: overview(by_table(runs, suite)) for suite, title in SUITES.items()}
    for suite in ("wild", "real"):
        lines[f"{SUITES[suite]}: second half"] = overview(by_table(runs, suite)[1::2])
    page.table(pd.DataFrame.from_dict(lines, "index").rename_axis("suite"))
    page.text("""
        The first line is the one to believe. Its tables were drawn at random, one from each of R's
        packages, after every constant was fixed. They have errors of five kinds: even at 5, 10 or
        20%, to the next class, or one way from the largest class.

        The learners and most priors were chosen on every other table of the next two suites, and on
        the curved and the small tables. The "second half" is the tables that took no part in that.
        The priors and the pairs' overlap were then revised with both halves in view, and a first
        draw from R's packages. No setting depends on which table it is.

        In "one way" a quarter of the largest class takes the second largest's label. "A rare class"
        keeps those two classes, thins the second to 5% of the rows, and flips 5% of the labels.
        """)
    page.heading("Where cleanlab is furthest ahead")
    both = pd.concat([by_table(runs, suite) for suite in ("unseen", "wild", "real")])
    worst = both.assign(gap=both["cleanlab AP"] - both["AP"]).nlargest(6, "gap")
    page.table(worst[["AP", "cleanlab AP", "true", "expected"]])


def real_tables(page, runs, rounds):
    page.heading("Mistakes that people made")
    columns = ["AP", "cleanlab AP", "F1", "cleanlab F1", "true", "expected", "covered", "width"]
    checks = rounds[rounds["stage"] == "checks"].groupby("table")[["covered", "ratio"]].mean()
    table = by_table(runs, "real")[columns].join(checks.add_prefix("checked: "))
    page.table(pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("table"))
    page.text(f"""
        The last two columns are after {CHECKED} spot checks, over {len(CHECK_SEEDS)} seeds. `ratio`
        is the interval's width over that from as many simple random checks.
        """)
    page.heading("Rounds of review")
    page.text(f"""
        On the same tables, each round verifies the top {CHECKED} rows, or a tenth of a smaller
        table. It corrects them, and audits again with all decisions so far. There are no spot
        checks. These are the means of what is left after each round.
        """)
    stages = rounds[rounds["stage"] != "checks"].groupby("stage")
    page.table(stages[["true", "expected", "covered", "width"]].mean().rename_axis("round"))


def small_tables(page, runs):
    page.heading("NUTS and Laplace's method")
    page.text("The default audit and the quick one, on the nine small tables with 15% flipped.")
    own = runs.query("suite == '15%' and method in ['default', 'quick']").groupby("method")
    page.table(own[["AP", "F1", "F1 of flags", "expected", "covered", "width"]].mean())
    page.heading("Clean labels")
    clean = runs[runs["suite"] == "0%"].groupby(["method", "table"]).mean(numeric_only=True)
    ours = clean.loc["default"]
    theirs = clean.loc[PEERS].groupby("table")["flags"].min().sum()
    page.text(f"""
        On the same tables as published, the audit flags {ours["flags"].sum():.0f} rows in all.
        cleanlab flags {theirs:.0f}, with the classifier that flags fewest on each. The shortlist
        has {ours["listed"].sum():.0f} rows and the mean expected rate is
        {ours["expected"].mean():.1%}, since hard cases look the same whether they are wrong or not.
        """)


def main(*folders):
    names = {suite: tables.benchmark(folders[1], suite) for suite in ("wild", "real", "planted")}
    tuned_on = ["_".join(name.split("/")[:2]) for name in tables.drawn_from_r(0, names["wild"])]
    plans = [
        ("unseen", tables.drawn_from_r(1, names["wild"] + tuned_on), [0], ["quick"]),
        ("wild", names["wild"], [0], ["quick"]),
        ("real", names["real"], [0], ["quick"]),
        ("planted", names["planted"], [1, 2], ["quick"]),
        ("15%", tables.LABELS, range(5), ["quick", "default"]),
        ("0%", tables.LABELS, [0], ["default"]),
        ("one way", tables.LABELS, range(3), ["quick"]),
        ("95:5", tables.LABELS, range(3), ["quick"]),
    ]
    tasks = [
        (folders, suite, name, seed, method)
        for suite, own, seeds, methods in plans
        for name in own
        for seed in seeds
        for method in [*methods, *PEERS]
    ]
    runs = study(trial, tasks)
    rounds = study(review_rounds, [(folders, name) for name in names["real"]])
    page = Page("audit", "The audit against cleanlab")
    page.text("""
        AP is the average precision of the ranking. F1 is that of the `shortlist`, or of cleanlab's
        flags. The log-loss is that of `p_wrong`. `covered` is how often the 90% interval holds the
        true error rate, and `width` is its mean width. `flags right` is the fraction of the flagged
        rows whose label is wrong.

        The audit is the quick one. cleanlab 2.9 gets five-fold probabilities from logistic
        regression, boosting and a forest, and is credited with the best of the three on each table
        and measure. The curved tables are averaged over two seeds of errors. The small ones have
        five seeds at 15%, and otherwise three.
        """)
    all_suites(page, runs)
    real_tables(page, runs, rounds)
    small_tables(page, runs)
    page.write()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
