"""Simulated support tickets, for the tests of free text."""

import numpy as np
import pandas as pd

from bayeslabels import datasets

TOPICS = {
    "billing": "invoice refund charged payment receipt price fee overcharged",
    "delivery": "parcel courier late tracking address shipped lost driver",
    "login": "password locked account reset username code sign expired",
}
FILLERS = "please help my the is was again today why not still since thanks about with it"


def tickets(rows=300, rate=0.1, seed=0):
    """Give a table of `text` and `topic`, with some topics wrong, and the true ones."""
    rng = np.random.default_rng(seed)
    truth = pd.Series(rng.choice(list(TOPICS), rows))

    def text(topic):
        words = [*rng.choice(TOPICS[topic].split(), 3), *rng.choice(FILLERS.split(), 6)]
        return " ".join(rng.permutation(words))

    topic = datasets.flip_labels(truth, rate, seed=seed + 1) if rate else truth
    return pd.DataFrame({"text": truth.map(text), "topic": topic}), truth


def in_script(texts, first_code_point, space=""):
    """Rewrite some texts letter by letter in another script."""
    letters = {ord("a") + k: first_code_point + k for k in range(26)}
    return texts.str.translate(letters | {ord(" "): space})
