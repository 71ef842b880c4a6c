"""Write the value of a workbook's cell as text, in one way for every reader.

A cell that is stored as a number gets the prefix `TYPED`, so that no decimal mark has to be guessed
for it later.
"""

from __future__ import annotations

import re
from typing import Any

from bayeslabels.data.numbers import TYPED

ESCAPED_CHARACTER = re.compile(r"_x([0-9A-Fa-f]{4})_")


def cell_text(value: Any, number_format: str) -> str:
    """Write a cell's value as text. A date loses its time if that is midnight."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip().removesuffix(" 00:00:00")
    return number_text(value, number_format)


def number_text(number: int | float, number_format: str) -> str:
    """Write a number with the prefix `TYPED`, unless its format shows it as a code such as 007."""
    pads_with_zeros = len(number_format) > 1 and not number_format.strip("0")
    if pads_with_zeros and float(number).is_integer():
        return f"{int(number):0{len(number_format)}}"
    return TYPED + repr(number).removesuffix(".0")


def unescape(value: Any) -> Any:
    """Restore the characters that a cell's text has as _x000D_ and the like."""
    if not isinstance(value, str) or "_x" not in value:
        return value
    text = ESCAPED_CHARACTER.sub(lambda match: chr(int(match[1], 16)), value)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # joins surrogates
