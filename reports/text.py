"""The audit of text against cleanlab, without and with a pretrained encoder."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, f1_score

import bayeslabels as bl
from reports import tables
from reports.common import Page, quiet

MODEL = "sentence-transformers/all-MiniLM-L6-v2"


def score(folder, name, text_model):
    rows, given, gold = tables.with_gold(folder, "text", name)
    if (given == gold).all():
        given = bl.datasets.flip_labels(gold, 0.1, seed=1)

    result = bl.audit(rows.assign(label=given), "label", quick=True, text_model=text_model)
    review = result.review()

    wrong = np.asarray(given != gold)[review.index]
    low, high = result.interval().to_numpy()
    return {
        "AP": average_precision_score(wrong, -np.arange(len(review))),
        "F1": f1_score(wrong, review["shortlist"]),
        "true rate": wrong.mean(),
        "low": low,
        "high": high,
    }


def comparison(folder, text_model):
    peers = pd.read_csv(folder / "text" / "peers.csv")
    if text_model is None:
        peers = peers[peers["classifier"].str.startswith("tfidf")]
    best = peers.groupby("set")[["ap", "f1"]].max()

    names = tables.benchmark(folder, "text")
    table = pd.DataFrame([score(folder, name, text_model) for name in names], names)
    table.insert(1, "cleanlab's AP", best["ap"])
    table.insert(3, "cleanlab's F1", best["f1"])
    table.loc["mean"] = table.iloc[:, :4].mean()
    return table.rename_axis("table")


def main(folder):
    page = Page("text", "The audit of text")
    page.text("""
        AP is the average precision of the review's order, and F1 is that of its shortlist. `low`
        and `high` are the ends of the error rate's 90% interval.

        The labels of `banking77` have a tenth flipped. The others' errors are real: those of a
        crowd worker, of a GPT model and of keyword rules. cleanlab 2.9 gets five folds of a
        logistic regression, with its best penalty for each table and measure. Our learners were
        chosen with these four tables in view.
    """)
    page.heading("From n-grams alone")
    page.text("cleanlab has TF-IDF weights of words and of runs of characters.")
    page.table(comparison(folder, None))
    page.heading("With a pretrained encoder")
    page.text(
        f"Both have {MODEL}. cleanlab gets the best of its vectors, TF-IDF, and both together."
    )
    page.table(comparison(folder, MODEL))
    page.write()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path, help="the folder that reports/README.md calls BENCH")
    with quiet():
        main(parser.parse_args().bench)
