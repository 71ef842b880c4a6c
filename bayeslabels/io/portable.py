"""Correct cells of an SPSS portable file in place.

The layout is that of "Portable File Format" in the GNU PSPP Developer's Guide: one stream of
letters in lines of 80, with numbers in base 30, and each text after its length.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction

import numpy as np

from bayeslabels.io import statistical
from bayeslabels.io.edits import Edit, by_column, renumbered
from bayeslabels.io.read import Source

READERS = (statistical.by_readstat,)
LINE = 80
HEADER_LETTERS = 465  # a banner, the table of letters, "SPSSPORT", and the version
NUMBER = re.compile(r" *(\*.|[^/]*/)")  # the first form is a missing value
BASE = 30
FIGURES = 11  # in that base, which is as many as a double has


class Stream:
    """Reads one field after another, and gives each as it is written."""

    def __init__(self, letters: str) -> None:
        self.letters = letters
        self.position = HEADER_LETTERS

    def take(self, count: int) -> str:
        """Read so many letters."""
        self.position += count
        return self.letters[self.position - count : self.position]

    def number(self) -> str:
        """Read a number."""
        found = NUMBER.match(self.letters, self.position)
        assert found is not None
        return self.take(len(found[0]))

    def text(self) -> str:
        """Read a text, with its length."""
        length = self.number()
        return length + self.take(whole_number(length))

    def value(self, is_text: bool) -> str:
        """Read a variable's value."""
        return self.text() if is_text else self.number()

    def count(self) -> int:
        """Read a whole number, and give its value."""
        return whole_number(self.number())


def whole_number(field: str) -> int:
    """Give the value of a field that counts something. SPSS writes 30 as 1+1."""
    figures, _, power = field.strip(" /").partition("+")
    return int(figures, BASE) * BASE ** int(power or "0", BASE)


def number_field(number: float) -> str:
    """Write a number in base 30."""
    if number.is_integer():
        return np.base_repr(int(number), BASE) + "/"
    decimals = max(1, FIGURES - math.ceil(math.log(abs(number), BASE)))
    figures = np.base_repr(round(abs(Fraction(number)) * BASE**decimals), BASE).zfill(decimals + 1)
    sign = "-" if number < 0 else ""
    return f"{sign}{figures[:-decimals]}.{figures[-decimals:]}/"


def read_dictionary(stream: Stream) -> list[bool]:
    """Read up to the data, and tell of each variable whether it holds text."""
    is_text: dict[str, bool] = {}
    holds_text = False
    stream.text()  # the date
    stream.text()  # the time
    while (tag := stream.take(1)) != "F":
        if tag in "1236C":  # the product, the author, the subproduct, the weight, a label
            stream.text()
        elif tag in "45":  # the number of variables, and the precision
            stream.number()
        elif tag == "7":  # a variable
            holds_text = stream.count() > 0
            is_text[stream.text()] = holds_text
            for _ in range(6):
                stream.number()
        elif tag in "89AB":  # a missing value, or the ends of a range of them
            for _ in range(2 if tag == "B" else 1):
                stream.value(holds_text)
        elif tag == "D":  # value labels
            names = [stream.text() for _ in range(stream.count())]
            for _ in range(stream.count()):
                stream.value(is_text[names[0]])
                stream.text()
        elif tag == "E":  # notes
            for _ in range(stream.count()):
                stream.text()
        else:
            raise ValueError(f"it has a record of the kind {tag!r}")
    return list(is_text.values())


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy."""
    raw = source.path.read_bytes()
    stream = Stream("".join(line.decode("latin-1").ljust(LINE) for line in raw.splitlines()))
    is_text = read_dictionary(stream)
    dictionary = stream.letters[: stream.position]
    rows = [[stream.value(kind) for kind in is_text] for _ in range(len(source.frame))]
    for position, own in by_column(edits, statistical.stored_names(source)):
        old = [row[position] for row in rows]
        for edit in own:
            if edit.number is None:
                new = old[edit.like]
            elif is_text[position]:
                text = renumbered(old[edit.row].partition("/")[2], edit.number, ".")
                new = number_field(float(len(text))) + text
            else:
                new = number_field(edit.number)
            rows[edit.row][position] = new
    letters = dictionary + "".join(map("".join, rows)) + "Z"
    ending = "\r\n" if b"\r\n" in raw else "\n"
    lines = (letters[first : first + LINE] for first in range(0, len(letters), LINE))
    return "".join(line.ljust(LINE, "Z") + ending for line in lines).encode("latin-1")
