"""Load other people's tables from the data folder, as features and labels."""

import numpy as np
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
REAL = ["nwtco", "music_genre", "cifar10h"]


def read(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def trusted(folder, name):
    """Give the numeric columns and the label codes of a table's complete rows."""
    rows = read(folder, name).dropna().drop(columns="ID", errors="ignore").reset_index(drop=True)
    labels = pd.factorize(rows.pop(LABELS[name]), sort=True)[0]
    return rows.select_dtypes("number"), labels


def mislabelled(folder, name):
    """Give the features, the given labels and the gold labels of a table with real errors."""
    rows = read(folder, name)
    if name == "nwtco":
        return rows[["stage", "age", "rel", "edrel"]], *(rows[["instit", "histol"]].values.T - 1)
    if name == "cifar10h":
        return np.log(rows.filter(regex=r"^p\d")), *rows[["given_one_human", "gold"]].values.T
    rows = rows.dropna(subset="given_first").reset_index(drop=True)
    gold, classes = pd.factorize(rows["gold"], sort=True)
    return rows.filter(like="feature"), classes.get_indexer(rows["given_first"]), gold
