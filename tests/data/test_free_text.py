"""Free text is told apart from the other columns of strings."""

import numpy as np
import pandas as pd
import pytest

from bayeslabels.data.free_text import holds_text
from tests.tickets import in_script, tickets

TEXTS = tickets(200)[0]["text"]
FIRST_WORDS = TEXTS.str.split().str[:3].str.join(" ")
NUMBERS = pd.Series(range(200)).astype(str)

TEXT = {
    "sentences": TEXTS,
    "short queries": FIRST_WORDS,
    "headlines": TEXTS.str.title(),
    "mostly gaps": TEXTS.where(TEXTS.index % 4 == 0),
    "often repeated": pd.Series(np.resize(TEXTS[:40], 200)),
    "stored as a category": TEXTS.astype("category"),
    "Chinese": in_script(TEXTS, 0x4E00),
    "Thai": in_script(TEXTS, 0x0E01),
    "Arabic": in_script(TEXTS, 0x0627, " "),
}
NO_TEXT = {
    "names": "Mr. " + FIRST_WORDS.str.title(),
    "Chinese names": in_script(TEXTS.str[:3], 0x4E00),
    "addresses": NUMBERS + " " + FIRST_WORDS.str.title() + " Road",
    "codes": "ab " + NUMBERS + " x" + NUMBERS + " 7q",
    "paths": "/data/" + TEXTS.str.replace(" ", "/"),
    "stock answers": pd.Series(np.resize(TEXTS[:5], 200)),
    "a category": pd.Series(np.resize(TEXTS[:40], 200), dtype="category"),
    "Arabic names": in_script(FIRST_WORDS, 0x0627, " "),
    "dates": pd.Series(pd.date_range("2020", periods=200).strftime("%d %B %Y")),
    "numbers": pd.Series(range(200)),
    "empty": pd.Series([None] * 200),
}


@pytest.mark.parametrize("name", [*TEXT, *NO_TEXT])
def test_free_text_is_recognised(name):
    assert holds_text((TEXT | NO_TEXT)[name]) == (name in TEXT)
