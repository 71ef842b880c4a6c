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
    """Plant a scenario's errors. Return the features, the noisy labels and the true ones."""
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
    """Return another model's class probabilities if they are all that a table holds, or None."""
    return x.div(x.sum(axis=1), axis=0).to_numpy() if x.columns.str.startswith("p_").all() else None


def audit(x, given, **options):
    """Audit a table of features or of class probabilities. The audit is quick by default."""
    probabilities = supplied(x)
    features = x if probabilities is None else x[[]]
    return bl.audit(features, given, probabilities=probabilities, **{"quick": True} | options)


def held_out_probabilities(classifier, x, given):
    """Return five-fold class probabilities for cleanlab. Medians fill the missing values."""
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


def ranking_scores(wrong, suspicion, listed, flagged):
    """Score a ranking, a shortlist and a set of flags against the labels that are wrong."""
    return {
        "AP": average_precision_score(wrong, suspicion),
        "F1": f1_score(wrong, listed),
        "F1 of flags": f1_score(wrong, flagged),
        "listed": listed.sum(),
        "flags": flagged.sum(),
        "right flags": (wrong & flagged).sum(),
    }


def rate_scores(result, rate):
    """Score an audit's estimate and interval against the true error rate."""
    low, high = result.interval().to_numpy()
    return {
        "true": rate,
        "expected": float(result.params["error_rate"]),
        "covered": float(low <= rate <= high),
        "width": high - low,
    }


def trial(folders, suite, name, seed, method):
    """Score one method on one table: the quick or default audit, or cleanlab with a classifier."""
    from cleanlab.filter import find_label_issues
    from cleanlab.rank import get_label_quality_scores

    x, given, true = case(folders, suite, name, seed)
    wrong = given != true
    row = {"suite": suite, "table": name, "method": method, "seed": seed}
    if method in PEERS:
        probabilities = held_out_probabilities(method, x, given)
        flags = find_label_issues(given, probabilities, n_jobs=1)
        suspicion = -get_label_quality_scores(given, probabilities)
        return row | ranking_scores(wrong, suspicion, flags, flags)
    result = audit(x, given, quick=method == "quick")
    review = result.review().sort_index()
    row["log-loss"] = log_loss(wrong, review["p_wrong"].clip(1e-4, 1 - 1e-4), labels=[False, True])
    row |= ranking_scores(wrong, review["p_wrong"], review["shortlist"], review["flagged"])
    return row | rate_scores(result, wrong.mean())


def review_rounds(folders, name):
    """Score the error rate of a real table after spot checks, and after each round of review."""
    x, given, true = case(folders, "real", name, 0)
    given = pd.Series(given)
    true = pd.Series(true)
    result = audit(x, given)
    rate = (given != true).mean()
    binomial_width = np.ptp(beta.interval(0.9, CHECKED * rate + 0.5, CHECKED * (1 - rate) + 0.5))
    rows = []
    for seed in CHECK_SEEDS:
        scores = rate_scores(result.with_checks(true[result.to_check(CHECKED, seed)]), rate)
        rows.append(
            {"table": name, "stage": "checks"}
            | scores
            | {"ratio": scores["width"] / binomial_width}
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
    """Average the quick audit's scores over seeds, beside cleanlab's best AP and F1 by table."""
    means = runs[runs["suite"] == suite].groupby(["method", "table"]).mean(numeric_only=True)
    best = means.loc[PEERS].groupby("table").max()
    return means.loc["quick"].assign(**{f"cleanlab {name}": best[name] for name in ("AP", "F1")})


def overview(table):
    """Summarise the tables of one suite in one line."""
    means = table.mean()
    names = ["AP", "cleanlab AP", "F1", "cleanlab F1", "log-loss", "covered", "width"]
    right = {"flags right": means["right flags"] / means["flags"]}
    return {"tables": str(len(table))} | means[names].to_dict() | right


def all_suites(page, runs):
    page.heading("Every suite")
    page.text("""
        A *suite* is a set of tables, and each line is the mean over one suite. "R's tables" are
        data sets from R's packages, with planted errors. To *flip* a label is to replace it with
        another class at random. The five tables with curved boundaries between their classes are
        averaged over two random plantings of errors. The nine small tables have five plantings at
        15%, and three otherwise. In "one way", a quarter of the largest class gets the label of the
        second largest. "A rare class" keeps only those two classes, thins the second to 5% of the
        rows, and flips 5% of the labels.
        """)
    lines = {title: overview(by_table(runs, suite)) for suite, title in SUITES.items()}
    for suite in ("wild", "real"):
        lines[f"{SUITES[suite]}: second half"] = overview(by_table(runs, suite)[1::2])
    page.table(pd.DataFrame.from_dict(lines, "index").rename_axis("suite"))
    page.text("""
        The first line is the fairest test. Its tables were drawn at random, at most one from each R
        package, after all of the audit's constants were fixed. Each has one of five kinds of error:
        5, 10 or 20% of the labels flipped, 15% moved to the next class, or a fifth of the largest
        class moved to the second largest.

        The other lines may flatter the audit. Its classifiers and most of its priors were chosen on
        alternate tables of the second and third suites, and on all of the curved and the small
        tables. The "second half" lines are the remaining tables of those two suites. They are not a
        clean test either: the final priors, and the measure of how much two classes overlap, were
        chosen with both halves in view, and with a separate draw from R's packages. No setting
        depends on which table is audited.
        """)
    page.heading("Where cleanlab is furthest ahead")
    page.text("""
        Of the tables in the first three suites, these are the six on which cleanlab's AP most
        exceeds the audit's.
        """)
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
        A *spot check* is a row that is picked at random, here by `to_check`, and whose true class
        is then given to the audit. The last two columns are measured after {CHECKED} spot checks,
        and averaged over {len(CHECK_SEEDS)} random picks. `checked: ratio` is the width of the
        audit's interval divided by that of a binomial (Jeffreys) interval from a simple random
        sample of the same size.
        """)
    page.heading("Rounds of review")
    page.text(f"""
        This imitates a person who works down the audit's list, on the same tables. Each round
        verifies the {CHECKED} most suspect rows, or a tenth of the table if that is fewer. It
        corrects their labels, and audits again with all the decisions so far. There are no spot
        checks. Each line describes the errors that remain after a round, as a mean over the tables.
        Round 0 is the first audit.
        """)
    stages = rounds[rounds["stage"] != "checks"].groupby("stage")
    page.table(stages[["true", "expected", "covered", "width"]].mean().rename_axis("round"))


def small_tables(page, runs):
    page.heading("NUTS and Laplace's method")
    page.text("""
        The default audit samples its posterior with NUTS, the No-U-Turn sampler, unless the table
        is large. The quick audit approximates the posterior by Laplace's method. Here are both on
        the nine small tables with 15% of the labels flipped. `F1 of flags` scores the flagged rows
        in place of the shortlist.
        """)
    by_method = runs.query("suite == '15%' and method in ['default', 'quick']").groupby("method")
    page.table(by_method[["AP", "F1", "F1 of flags", "expected", "covered", "width"]].mean())
    page.heading("Clean labels")
    clean = runs[runs["suite"] == "0%"].groupby(["method", "table"]).mean(numeric_only=True)
    ours = clean.loc["default"]
    theirs = clean.loc[PEERS].groupby("table")["flags"].min().sum()
    page.text(f"""
        With no errors planted in the nine small tables, the default audit flags
        {ours["flags"].sum():.0f} rows in all. cleanlab flags {theirs:.0f}, with whichever
        classifier flags the fewest on each table. The audit's shortlists still hold
        {ours["listed"].sum():.0f} rows, and its estimated error rate averages
        {ours["expected"].mean():.1%}. That is because a row between two classes looks the same
        whether its label is right or wrong.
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
        for suite, table_names, seeds, methods in plans
        for name in table_names
        for seed in seeds
        for method in [*methods, *PEERS]
    ]
    runs = study(trial, tasks)
    rounds = study(review_rounds, [(folders, name) for name in names["real"]])
    page = Page("audit", "The audit against cleanlab")
    page.text("""
        This page measures how well `bl.audit` finds wrong labels, on tables whose true classes are
        known. The errors are either planted by us or were made by people. The audit runs with
        `quick=True` unless a section says otherwise.

        It is compared with cleanlab 2.9, a library that flags labels from a classifier's predicted
        probabilities. cleanlab gets five-fold cross-validated probabilities from logistic
        regression, gradient boosting and a random forest, and is credited with the best of the
        three on each table and measure. Where a table holds only another model's probabilities,
        both methods get those.

        The audit gives each row `p_wrong`, the probability that its label is wrong. It *flags* the
        rows where that is above 0.5, and its *shortlist* is the rows that it advises a person to
        check. Two columns judge how well a method finds the errors, and are 1 at best. `AP` is the
        average precision: going down the rows from the most suspect, the fraction that are wrong so
        far, averaged over the wrong rows. `F1` is the harmonic mean of the precision and the recall
        of the audit's shortlist, or of cleanlab's flags.

        The other columns are of the audit alone. `log-loss` is the mean negative log probability
        that `p_wrong` gives to what is true of each label, so lower is better. `flags right` is the
        fraction of the flagged rows whose label is wrong. `true` is the *error rate*, the fraction
        of a table's labels that are wrong, and `expected` is the audit's estimate of it. `covered`
        is how often the audit's 90% interval holds the true rate, and `width` is that interval's
        mean width.
        """)
    all_suites(page, runs)
    real_tables(page, runs, rounds)
    small_tables(page, runs)
    page.write()


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
