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
    """Audit one table of text, and score the result. A table without errors gets planted ones."""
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
    """Tabulate the audit's scores on each table, beside cleanlab's best stored scores."""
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
        This page compares `bl.audit(..., quick=True)` with cleanlab 2.9 on [four tables of
        text](README.md#the-data-folder) whose true classes are known. In `banking77` we replaced a
        tenth of the labels at random. The other tables' errors are real: those of a GPT model, of a
        crowd worker and of keyword rules. The audit's classifiers were chosen with these four
        tables in view, so the figures may flatter it. cleanlab gets five-fold probabilities from a
        logistic regression, with the best penalty for each table and measure.

        `AP` is the average precision of the ranking of suspect rows. `F1` is the harmonic mean of
        the precision and the recall of the rows that a method lists for checking. Both are 1 at
        best. `true rate` is the fraction of the labels that are wrong, and `low` and `high` are the
        ends of the audit's 90% interval for it.
        """)
    page.heading("From n-grams alone")
    page.text("""
        An n-gram is a short run of words or of characters. Here neither method has a pretrained
        model, and cleanlab's regression runs on the TF-IDF weights of both kinds of n-gram.
        """)
    page.table(comparison(folder, None))
    page.heading("With a pretrained encoder")
    page.text(f"""
        An encoder turns each text into a vector. Both methods use `{MODEL}`. cleanlab is credited
        with the best of three sets of features: those vectors, the TF-IDF weights, and both
        together.
        """)
    page.table(comparison(folder, MODEL))
    page.write()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bench", type=Path, help="the folder that reports/README.md calls BENCH")
    with quiet():
        main(parser.parse_args().bench)
