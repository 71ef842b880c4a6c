"""Load other people's tables from the data folder, as features and labels."""

import pandas as pd

LABELS = {
    "banknote": "Status",
    "thyroid": "Diagnosis",
    "wine": "Class",
    "seeds": "variety",
    "penguins": "species",
    "olive": "area",
    "wdbc": "Diagnosis",
    "pima": "diabetes",
    "vehicle": "Class",
}
CURVED = ["churn", "diamonds", "digits", "parabolic", "spam"]
REAL = ["cifar10h", "labelme_one", "music_one", "nhanes_obesity", "nwtco", "polarity_one"]


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def trusted(folder, name):
    """Give the numeric columns and the label codes of a table's complete rows."""
    rows = read(folder, name).dropna().drop(columns="ID", errors="ignore").reset_index(drop=True)
    labels = pd.factorize(rows.pop(LABELS[name]), sort=True)[0]
    return rows.select_dtypes("number"), labels


def with_gold(folder, suite, name):
    """Give the features, the given labels and the gold ones of a benchmark table, as codes."""
    rows = pd.read_csv(folder / suite / f"{name}.csv.gz").dropna(subset="gold", ignore_index=True)
    gold, classes = pd.factorize(rows.pop("gold"), sort=True)
    return rows, classes.get_indexer(rows.pop("label")) if "label" in rows else gold, gold
