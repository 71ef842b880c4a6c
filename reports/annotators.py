"""The consensus against gold labels and its peers, and the estimates that the papers print."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslabels as bl
from reports.common import Page, quiet, study

ROLES = {"item": "item", "annotator": "annotator"}
WITH_FEATURES = ["labelme", "MS", "SP"]
MANY_VOTES = 30  # on gold items, for an annotator's accuracy to be counted
THINNED_VOTES = 3  # on each item of a thinned crowd
THINNED_ITEMS = 150  # in a small crowd
PEERS = {"majority": "majority", "dawid_skene": "Dawid-Skene", "bwa": "BWA", "ibcc": "iBCC",
         "ebcc": "EBCC"}  # fmt: skip


def read(folder, name):
    votes = pd.read_csv(folder / "crowd" / f"{name}.csv.gz")
    return votes, pd.read_csv(folder / "crowd" / f"{name}.gold.csv.gz", index_col="item")["gold"]


def scores(probabilities, gold):
    probabilities = probabilities.loc[gold.index]
    of_gold = (probabilities * (gold.to_numpy()[:, None] == probabilities.columns.to_numpy())).sum(
        axis=1
    )
    return {
        "accuracy": (probabilities.idxmax(axis=1) == gold).mean(),
        "log_loss": -np.log(of_gold.clip(1e-6)).mean(),
        "sureness": probabilities.max(axis=1).mean(),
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


def thinned_crowd(folder, name):
    """Score the consensus and its simpler rivals on two random parts of a crowd's votes."""
    votes, gold = read(folder, name)
    votes = votes.drop_duplicates(["item", "annotator"]).sample(frac=1, random_state=0)
    some_items = gold.sample(frac=1, random_state=0).index[:THINNED_ITEMS]
    parts = {
        f"{THINNED_VOTES} votes an item": votes.groupby("item").head(THINNED_VOTES),
        f"{THINNED_ITEMS} items": votes[votes["item"].isin(some_items)],
    }

    rows = []
    for part, kept in parts.items():
        known = gold[gold.index.isin(kept["item"])]
        tallies = pd.crosstab(kept["item"], kept["label"]).loc[known.index]
        is_most = tallies.eq(tallies.max(axis=1), axis=0)
        is_gold = known.to_numpy()[:, None] == tallies.columns.to_numpy()
        majority = ((is_most & is_gold).sum(axis=1) / is_most.sum(axis=1)).mean()

        plain = bl.Annotators(kept, "label", **ROLES).fit(regularize=True)
        agreed = bl.consensus(kept, "label", **ROLES, quick=True)
        rows.append(
            {
                "votes kept": part,
                "majority": majority,
                "Annotators": scores(plain.probabilities, known)["accuracy"],
                "bl.consensus": scores(agreed.probabilities, known)["accuracy"],
            }
        )
    return rows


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
    probabilities = cross_val_predict(
        model, features.loc[wide.index], majority, method="predict_proba"
    )
    found = multiannotator.get_label_quality_multiannotator(wide, probabilities, verbose=False)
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
    folder = parser.parse_args().bench
    page = Page("annotators", "Several annotators")
    peers = pd.read_csv(folder / "crowd" / "peers.csv")
    crowds = [(folder, name) for name in peers["set"].unique()]
    ours = study(one_crowd, crowds).set_index("set")
    means = ours.drop(columns="votes").mean()
    page.heading("The consensus")
    page.text(f"""
        `bl.consensus(quick=True)` is run on {len(ours)} crowds, and scored on gold labels that it
        does not see. The model's form and its priors were chosen with these crowds in view, so
        expect a little less on others.

        `log_loss` clips probabilities at 1e-6. `sureness` is the mean probability of the chosen
        class, which should equal the accuracy. `hard` is the fraction of hard items that was
        chosen. `covered` is about the annotators with {MANY_VOTES} votes or more on gold items. It
        is the fraction of them whose accuracy on those items lies in their 90% interval. In `trec`,
        `adult` and `fact` few items have gold labels, and those need not be like the rest.
        """)
    page.table(pd.concat([ours, means.to_frame("mean").T.assign(votes="")]).rename_axis("set"))
    page.text("""
        The means over those crowds, beside those in the benchmark's `peers.csv`. Its Dawid-Skene is
        crowd-kit's, and BWA, iBCC and EBCC are by Li, Rubinstein & Cohn (2019).
        """)
    table = peers.groupby("method")[["accuracy", "log_loss"]].mean().loc[list(PEERS)]
    table.loc["bl.consensus"] = means
    page.table(table.rename(index=PEERS))
    page.text("""
        The consensus is furthest behind on `ZC_us` and `ZC_all`. In `ZC_us`, two of the five
        busiest annotators err on the same items, and the model takes their agreement for accuracy.
        EBCC gives such items a subtype of their own, and gains there. It loses more on `web` and
        `llm_discourse`. In `hitspam`, `vuurens` and `mammograms` most annotators err together, and
        no method does much better than always giving the commonest class.
        """)

    page.heading("Fewer votes")
    page.text(f"""
        Many crowds are smaller than these. Here each is thinned at random: to {THINNED_VOTES} votes
        on each item, or to {THINNED_ITEMS} items. The entries are mean accuracies over the crowds.
        A tie of the majority counts as a guess, and `Annotators` is fitted with `regularize=True`.
        The weight of [the consensus's anchor](../docs/models/annotators.md#what-the-consensus-does)
        was chosen on such thinned crowds.
        """)
    page.table(study(thinned_crowd, crowds).groupby("votes kept").mean())

    page.heading("What the features add")
    page.text("""
        Three crowds have features of their items. cleanlab's multi-annotator method gets the
        cross-validated probabilities of a logistic regression on the majority vote. It gives a
        label and its quality score, shown as `sureness`, but no probability of the other classes.
        """)
    page.table(study(with_features, [(folder, name) for name in WITH_FEATURES]), index=False)
    with quiet():
        published(page, folder / "published")
    page.write()


if __name__ == "__main__":
    main()
