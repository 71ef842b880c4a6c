"""Numbers that carry a unit, a per cent or a currency sign, or are written in full-width digits."""

from __future__ import annotations

import re

import pandas as pd

from bayeslabels.data.notices import notice
from bayeslabels.errors import listing

SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
SIGNS = (
    "%$\N{PER MILLE SIGN}\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{INDIAN RUPEE SIGN}\N{WON SIGN}"
)
CURRENCY = (
    rf"[A-Z]{{0,2}}[{SIGNS}]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CZK|INR|CNY|kr\.?|Rs\.?"
)
MEASURE = (
    r"([kcdmnµμu]?([mgslL]|Hz|V|W|J|Pa|mol)|in|ft|lbs?|oz|t|h|hrs?|min|y|yrs?|ha|mph|kcal|mmHg|bpm"
    r"|[KMGT]B|°[CF]?)[23²³]?(/\w{1,5})?"
)
"""These may follow a number at once. Any other word needs a space, or 12B would be a number."""
QUANTITY = re.compile(
    rf"[-+(]?(?:(?P<before>{CURRENCY})[{SPACES}]?)?[-+]?[\d.,{SPACES}]*\d"
    rf"(?:[{SPACES}]?(?P<after>{CURRENCY}|{MEASURE})|[{SPACES}](?P<word>[^\W\d][\w/.]{{0,11}}))?\)?"
)
SHARES = "%\N{PER MILLE SIGN}"
MULTIPLES = re.compile(r"k|m|mn|bn|mio\.?|tsd\.?|thousand|[mb]illion", re.IGNORECASE)
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
FULL_WIDTH |= {0xFFE5: ord("\N{YEN SIGN}"), ord("\N{MINUS SIGN}"): ord("-")}
SAMPLE, FEWEST_VALUES = 2_000, 10


def bare_numbers(text: pd.Series, numeric: bool = False) -> pd.Series:
    """Write a column's digits in ASCII, and take off the one unit that its cells share.

    A few values with a word, such as "2 stars", are categories unless the column is `numeric`.
    """
    if text.str.contains(f"[{''.join(map(re.escape, map(chr, FULL_WIDTH)))}]").any():
        text = text.str.translate(FULL_WIDTH)
    sample = text.iloc[:: 1 + len(text) // SAMPLE].dropna()
    sample = sample[sample.str.contains(r"\d") & (sample.str.len() < 40)]
    if not sample.str.contains(f"[^-+\\d.,()\x1f{SPACES}]").any():
        return text
    matches = [match for cell in sample if (match := QUANTITY.fullmatch(cell))]
    units = [m["before"] or m["after"] or m["word"] for m in matches]
    counts = pd.Series([re.sub(r"(?<=\w\w)s$", "", unit) for unit in units if unit]).value_counts()
    if counts.empty or 2 * len(matches) < len(sample):
        return text
    unit, distinct = str(counts.index[0]), sample.nunique()
    is_word = not re.fullmatch(CURRENCY, unit)
    if is_word and not numeric and distinct <= min(FEWEST_VALUES, len(sample) / 2):
        return text
    partly = (is_word or unit in SHARES) and counts.sum() < len(matches)
    if counts.iloc[0] < 0.9 * counts.sum() or (partly and MULTIPLES.fullmatch(unit)):
        if distinct > FEWEST_VALUES and (len(counts) <= 5):
            found = listing([*counts.index, *["no unit"] * bool(partly)])
            message = f"Column {text.name!r} mixes {found}, so it is text. Write it in one unit."
            notice("mixed units", text.name, message)
        return text
    if partly:
        message = (
            f"Some numbers in column {text.name!r} have the unit {unit!r}, and some have none."
        )
        notice("some units", text.name, f"{message} All are taken to be in that unit.")
    unit = re.escape(unit) + "s?" * is_word
    text = text.str.replace(rf"^([-+(]?){unit}[{SPACES}]?([-+]?[\d.,])", r"\1\2", regex=True)
    return text.str.replace(rf"(\d)[{SPACES}]?{unit}(\)?)$", r"\1\2", regex=True)
