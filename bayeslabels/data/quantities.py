"""Numbers that are written with a unit, a per cent or a currency sign, or in full-width digits.

`bare_numbers` turns a column such as "12 kg", "7.5 kg" into "12", "7.5", and leaves any other
column as it is. The result is still text. `bayeslabels.data.numbers` reads it for files, and
`bayeslabels.data.columns` for frames.
"""

from __future__ import annotations

import re

import pandas as pd

from bayeslabels.data.notices import notice
from bayeslabels.errors import listing

# What may separate groups of thousands, or a number from its unit. The Swiss write 1'000.
SPACES = (
    " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
)
SIGNS = (
    "%$\N{PER MILLE SIGN}\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}\N{INDIAN RUPEE SIGN}\N{WON SIGN}"
)
PERCENT_SIGNS = "%\N{PER MILLE SIGN}"

# A sign or a currency's code, which may stand before or after a number.
CURRENCY = (
    rf"[A-Z]{{0,2}}[{SIGNS}]|EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|CZK|INR|CNY|kr\.?|Rs\.?"
)

# The units that may follow a number at once. Any other word needs a space, or 12B would be one.
MEASURE = (
    r"([kcdmnµμu]?([mgslL]|Hz|V|W|J|Pa|mol)|in|ft|lbs?|oz|t|h|hrs?|min|y|yrs?|ha|mph|kcal|mmHg|bpm"
    r"|[KMGT]B|°[CF]?)[23²³]?(/\w{1,5})?"
)

# A whole cell: a number, whose unit if it has one is the group "before", "after" or "word".
QUANTITY = re.compile(
    rf"[-+(]?(?:(?P<before>{CURRENCY})[{SPACES}]?)?[-+]?[\d.,{SPACES}]*\d"
    rf"(?:[{SPACES}]?(?P<after>{CURRENCY}|{MEASURE})|[{SPACES}](?P<word>[^\W\d][\w/.]{{0,11}}))?\)?"
)

# Words that multiply a number, so that "5 k" and "5" cannot be in one unit.
MULTIPLES = re.compile(r"k|m|mn|bn|mio\.?|tsd\.?|thousand|[mb]illion", re.IGNORECASE)

# A character that no plain number has. \x1f marks a spreadsheet's number: see `numbers.TYPED`.
NOT_IN_A_NUMBER = f"[^-+\\d.,()\x1f{SPACES}]"

# For `str.translate`: the full-width forms of East Asian text, and the minus sign, to usual ones.
FULL_WIDTH = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    ord("\N{IDEOGRAPHIC SPACE}"): ord(" "),
    ord("\N{FULLWIDTH YEN SIGN}"): ord("\N{YEN SIGN}"),
    ord("\N{MINUS SIGN}"): ord("-"),
}
ANY_FULL_WIDTH = "[" + "".join(re.escape(chr(code)) for code in FULL_WIDTH) + "]"

SAMPLE_ROWS = 2_000  # cells in which a unit is sought, since each takes a match in Python
MAX_CELL_LENGTH = 40  # a cell of this length is a sentence, and no quantity
MAX_CATEGORIES = 10  # so many values with a word, such as "2 stars", may be categories
MIN_UNIT_FRACTION = 0.9  # of the cells with a unit must agree on it, and the rest are slips
MAX_MIXED_UNITS = 5  # with more different words, the column is text and needs no notice


def bare_numbers(text: pd.Series, numeric: bool = False) -> pd.Series:
    """Write a text column's digits in ASCII, and take off the one unit that its cells share.

    A handful of values with a word, such as "2 stars", are categories and keep it, unless the
    column is known to be `numeric`. A column that mixes units keeps them too.

    >>> bare_numbers(pd.Series(["$12", "$7.50", "-$3"])).tolist()
    ['12', '7.50', '-3']
    """
    if text.str.contains(ANY_FULL_WIDTH).any():
        text = text.str.translate(FULL_WIDTH)

    unit = shared_unit(text, numeric)
    return text if unit is None else without_unit(text, unit)


def shared_unit(text: pd.Series, numeric: bool) -> str | None:
    """Find the unit that can be taken off a column, if any. A doubtful case gets a notice."""
    sample = text.iloc[:: 1 + len(text) // SAMPLE_ROWS].dropna()
    sample = sample[sample.str.contains(r"\d") & (sample.str.len() < MAX_CELL_LENGTH)]
    if not sample.str.contains(NOT_IN_A_NUMBER).any():
        return None

    unit_counts, n_quantities = count_units(sample)
    if unit_counts.empty or 2 * n_quantities < len(sample):
        return None

    unit = str(unit_counts.index[0])
    n_values = sample.nunique()
    looks_categorical = is_word(unit) and n_values <= min(MAX_CATEGORIES, len(sample) / 2)
    if looks_categorical and not numeric:
        return None

    # A currency is often left off. Without "kg" or "%", a number may be on another scale.
    sets_scale = is_word(unit) or unit in PERCENT_SIGNS
    is_partial = sets_scale and unit_counts.sum() < n_quantities
    has_rivals = unit_counts.iloc[0] < MIN_UNIT_FRACTION * unit_counts.sum()
    if has_rivals or (is_partial and MULTIPLES.fullmatch(unit)):
        if n_values > MAX_CATEGORIES and len(unit_counts) <= MAX_MIXED_UNITS:
            units = [*unit_counts.index, "no unit"] if is_partial else unit_counts.index
            message = f"Column {text.name!r} mixes {listing(units)}, so it is text."
            notice("mixed units", text.name, f"{message} Write it in one unit.")
        return None

    if is_partial:
        message = (
            f"Some numbers in column {text.name!r} have the unit {unit!r}, and some have none. "
            "All are taken to be in that unit."
        )
        notice("some units", text.name, message)
    return unit


def count_units(cells: pd.Series) -> tuple[pd.Series, int]:
    """Count the cells with each unit, the commonest first, and all the cells that are numbers."""
    n_quantities = 0
    units = []
    for cell in cells:
        match = QUANTITY.fullmatch(cell)
        if match is None:
            continue
        n_quantities += 1
        unit = match["before"] or match["after"] or match["word"]
        if unit:
            units.append(re.sub(r"(?<=\w\w)s$", "", unit))  # "days" counts as "day"
    return pd.Series(units).value_counts(), n_quantities


def is_word(unit: str) -> bool:
    """Tell whether a unit is a word, such as "kg" or "day", and not a sign or a currency."""
    return re.fullmatch(CURRENCY, unit) is None


def without_unit(text: pd.Series, unit: str) -> pd.Series:
    """Take a unit, or its plural, off the front or the back of each number."""
    pattern = re.escape(unit)
    if is_word(unit):
        pattern += "s?"
    text = text.str.replace(rf"^([-+(]?){pattern}[{SPACES}]?([-+]?[\d.,])", r"\1\2", regex=True)
    return text.str.replace(rf"(\d)[{SPACES}]?{pattern}(\)?)$", r"\1\2", regex=True)
