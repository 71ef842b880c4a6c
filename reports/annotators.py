"""The consensus against gold labels and its peers, and the estimates that the papers print."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslabels as bl
from reports.common import Page, quiet, study

ROLES = {"item": "item", "annotator": "annotator"}
WITH_FEATURES, MANY_VOTES = ["labelme", "MS", "SP"], 30
PEERS = {"majority": "majority", "dawid_skene": "Dawid-Skene", "bwa": "BWA", "ibcc": "iBCC",
         "ebcc": "EBCC"}  # fmt: skip


def read(folder, name):
    votes = pd.read_csv(folder / "crowd" / f"{name}.csv.gz")
    return votes, pd.read_csv(folder / "crowd" / f"{name}.gold.csv.gz", index_col="item")["gold"]


def scores(chances, gold):
    chances = chances.loc[gold.index]
    of_gold = (chances * (gold.to_numpy()[:, None] == chances.columns.to_numpy())).sum(axis=1)
    return {
        "accuracy": (chances.idxmax(axis=1) == gold).mean(),
        "log_loss": -np.log(of_gold.clip(1e-6)).mean(),
        "sureness": chances.max(axis=1).mean(),
    }


def one_crowd(folder, name):
    votes, gold = read(folder, name)
    result = bl.consensus(votes, "label", **ROLES, quick=True)
    judged = votes[votes["item"].isin(gold.index)]
    right = (judged["label"] == judged["item"].map(gold)).groupby(judged["annotator"])
    busy = right.mean()[right.size() >= MANY_VOTES]
    ends = result.annotators().loc[busy.index]
    covered = ((ends["low"] <= busy) & (busy <= ends["high"])).mean()
    found = {"set": name, "votes": f"{len(votes):,}", **scores(result.probabilities, gold)}
    return found | {"hard": result.record.options["hard"], "covered": covered}


def crowdlab(votes, features):
    """cleanlab's method, with a logistic regression that is cross-validated on the majority."""
    from cleanlab import multiannotator
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.model_selection import cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    wide = votes.pivot_table("label", "item", "annotator", "first")
    np.random.seed(0)  # noqa: NPY002 (cleanlab breaks ties with the global generator)
    majority = multiannotator.get_majority_vote_label(wide)
    model = make_pipeline(StandardScaler(), LogisticRegressionCV(Cs=np.logspace(-4, 0, 5), cv=3))
    chances = cross_val_predict(model, features.loc[wide.index], majority, method="predict_proba")
    found = multiannotator.get_label_quality_multiannotator(wide, chances, verbose=False)
    return found["label_quality"].set_axis(wide.index)


def with_features(folder, name):
    votes, gold = read(folder, name)
    features = pd.read_csv(folder / "crowd" / f"{name}.features.csv.gz", index_col="item")
    rows = []
    for method, used in {"votes alone": None, "with features": features}.items():
        result = bl.consensus(votes, "label", **ROLES, features=used, quick=True)
        rows.append({"set": name, "method": method, **scores(result.probabilities, gold)})
    theirs = crowdlab(votes, features).loc[gold.index]
    accuracy = (theirs["consensus_label"] == gold).mean()
    peer = {"accuracy": accuracy, "sureness": theirs["consensus_quality_score"].mean()}
    return [*rows, {"set": name, "method": "cleanlab", **peer}]


def published(page, folder):
    model = bl.Annotators(pd.read_csv(folder / "anaesthesia.csv"), "label", **ROLES)
    fits = {"printed": None, "EM": model.fit(), "MAP": model.fit("map")}
    table = pd.DataFrame(
        {
            name: [*fit.params["proportions"].values, fit.log_likelihood]
            if fit
            else [0.400, 0.422, 0.112, 0.067, np.nan]
            for name, fit in fits.items()
        },
        ["grade 1", "grade 2", "grade 3", "grade 4", "log-likelihood"],
    )
    page.heading("Published estimates")
    page.text("""
        The prevalences of Dawid & Skene's (1979) four grades of fitness for anaesthesia. EM from
        the majority vote reaches their estimate. That is a local maximum: with 63 parameters for 45
        patients there are several, and gradient ascent from the same start ends at a higher one.
        """)
    page.table(table.T.rename(index={"printed": "known"}).rename_axis("fit"))
    cells = pd.read_csv(folder / "hui_walter.csv")
    fit = bl.Annotators(cells, ["mantoux", "tine"], groups="population", weights="count").fit()
    right = np.c_[fit.params["sensitivity"], fit.params["specificity"]].ravel()
    names = [f"{t} {rate}" for t in ("Mantoux", "Tine") for rate in ("sensitivity", "specificity")]
    known = [0.0268, 0.7168, 0.9661, 0.9933, 0.9688, 0.9841]
    table = {"known": known, "here": [*fit.class_shares()[1], *right]}
    page.text("Hui & Walter's (1980) two skin tests for tuberculosis, in two populations.")
    page.table(pd.DataFrame(table, ["prevalence 1", "prevalence 2", *names]).rename_axis(""), 4)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("bench", type=Path, help="the folder BENCH of reports/README.md")
    folder, page = parser.parse_args().bench, Page("annotators", "Several annotators")
    peers = pd.read_csv(folder / "crowd" / "peers.csv")
    ours = study(one_crowd, [(folder, name) for name in peers["set"].unique()]).set_index("set")
    means = ours.drop(columns="votes").mean()
    page.heading("The consensus")
    page.text(f"""
        `bl.consensus(quick=True)` on {len(ours)} crowds, scored on their gold labels, which it does
        not see. Log-loss clips probabilities at 1e-6. `sureness` is the mean probability of the
        chosen class, and would equal the accuracy if it were calibrated. `hard` is the share of
        hard items that was chosen. `covered` is the share of the annotators with {MANY_VOTES} votes
        or more on gold items whose accuracy on those lies in their 90% interval. In `trec`, `adult`
        and `fact` few items have gold labels, and they need not be like the rest. The model's form
        and its priors were chosen with these sets in view, so expect a little less on others.
        """)
    page.table(pd.concat([ours, means.to_frame("mean").T.assign(votes="")]).rename_axis("set"))
    page.text("""
        The means over those crowds, beside those in the benchmark's `peers.csv`. Its Dawid-Skene is
        crowd-kit's, and BWA, iBCC and EBCC are by Li, Rubinstein & Cohn (2019).
        """)
    table = peers.groupby("method")[["accuracy", "log_loss"]].mean().loc[list(PEERS)]
    table.loc["bl.consensus"] = means
    page.table(table.rename(index=PEERS))
    page.heading("What the features add")
    page.text("""
        cleanlab's multi-annotator method gets the cross-validated probabilities of a logistic
        regression on the majority vote. It gives a label and its quality score, shown as
        `sureness`, but no probability of the other classes.
        """)
    page.table(study(with_features, [(folder, name) for name in WITH_FEATURES]), index=False)
    with quiet():
        published(page, folder / "published")
    page.write()


if __name__ == "__main__":
    main()
