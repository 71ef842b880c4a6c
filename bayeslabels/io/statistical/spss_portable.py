"""Correct cells of an SPSS portable file. Every other field stays as it is written.

The file is one stream of letters in lines of 80: a dictionary, and then the rows. Numbers are in
base 30 and end with a slash, and each text comes after its length. The layout is that of "Portable
File Format" in the GNU PSPP Developer's Guide.
"""

from __future__ import annotations

import math
import re
from fractions import Fraction

import numpy as np

from bayeslabels.io.edits import Edit, by_column, replace_number
from bayeslabels.io.source import Source
from bayeslabels.io.statistical.reader import contents_by_readstat, stored_names

READERS = (contents_by_readstat,)

LINE_LETTERS = 80
HEADER_LETTERS = 465  # a banner, the table of letters, "SPSSPORT", and the version
END_OF_FILE = "Z"  # which also fills the last line
NUMBER = re.compile(r" *(\*.|[^/]*/)")  # the first form is a missing value
BASE = 30
SIGNIFICANT_DIGITS = 11  # in that base, which is as many as a double has

# The letter that begins each of the dictionary's records.
TEXT_RECORDS = "1236C"  # the product, the author, the subproduct, the weight, a variable's label
NUMBER_RECORDS = "45"  # the number of variables, and the precision
VARIABLE = "7"
MISSING_VALUE_RECORDS = "89A"  # one value, all up to one, and all from one
MISSING_RANGE = "B"
VALUE_LABELS = "D"
NOTES = "E"
DATA = "F"
FORMAT_FIELDS = 6  # of a variable: a type, a width and decimals, to print it and to write it


class Cursor:
    """Reads one field after another, and returns each as it is written."""

    def __init__(self, letters: str) -> None:
        self.letters = letters
        self.offset = HEADER_LETTERS

    def take(self, count: int) -> str:
        """Read so many letters."""
        self.offset += count
        return self.letters[self.offset - count : self.offset]

    def number(self) -> str:
        """Read a number."""
        match = NUMBER.match(self.letters, self.offset)
        assert match is not None
        return self.take(len(match[0]))

    def text(self) -> str:
        """Read a text, with its length."""
        length = self.number()
        return length + self.take(whole_number(length))

    def value(self, is_text: bool) -> str:
        """Read a variable's value."""
        return self.text() if is_text else self.number()

    def count(self) -> int:
        """Read a whole number, and return its value."""
        return whole_number(self.number())


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy."""
    raw = source.path.read_bytes()
    letters = "".join(line.decode("latin-1").ljust(LINE_LETTERS) for line in raw.splitlines())
    cursor = Cursor(letters)
    holds_text = read_dictionary(cursor)
    dictionary = letters[: cursor.offset]
    rows = [[cursor.value(is_text) for is_text in holds_text] for _ in range(len(source.frame))]

    for position, column_edits in by_column(edits, stored_names(source)):
        old_fields = [row[position] for row in rows]
        for edit in column_edits:
            rows[edit.row][position] = new_field(old_fields, edit, holds_text[position])

    line_end = "\r\n" if b"\r\n" in raw else "\n"
    data = "".join(map("".join, rows))
    return in_lines(dictionary + data + END_OF_FILE, line_end).encode("latin-1")


def new_field(old_fields: list[str], edit: Edit, is_text: bool) -> str:
    """Write an edited cell, given all fields of its column."""
    if edit.number is None:
        return old_fields[edit.label_row]
    if not is_text:
        return number_field(edit.number)

    _, _, old_text = old_fields[edit.row].partition("/")
    text = replace_number(old_text, edit.number, ".")
    return number_field(float(len(text))) + text


def in_lines(letters: str, line_end: str) -> str:
    """Break the stream into lines, and fill up the last."""
    starts = range(0, len(letters), LINE_LETTERS)
    lines = (letters[start : start + LINE_LETTERS] for start in starts)
    return "".join(line.ljust(LINE_LETTERS, END_OF_FILE) + line_end for line in lines)


def read_dictionary(cursor: Cursor) -> list[bool]:
    """Read up to the data, and tell of each variable whether it holds text."""
    cursor.text()  # the date
    cursor.text()  # the time

    holds_text: dict[str, bool] = {}
    last_is_text = False  # of the variable that a record of missing values is about
    while (record := cursor.take(1)) != DATA:
        if record in TEXT_RECORDS:
            cursor.text()
        elif record in NUMBER_RECORDS:
            cursor.number()
        elif record == VARIABLE:
            width = cursor.count()
            name = cursor.text()
            last_is_text = width > 0
            holds_text[name] = last_is_text
            for _ in range(FORMAT_FIELDS):
                cursor.number()
        elif record in MISSING_VALUE_RECORDS:
            cursor.value(last_is_text)
        elif record == MISSING_RANGE:
            cursor.value(last_is_text)
            cursor.value(last_is_text)
        elif record == VALUE_LABELS:
            names = [cursor.text() for _ in range(cursor.count())]
            for _ in range(cursor.count()):
                cursor.value(holds_text[names[0]])
                cursor.text()
        elif record == NOTES:
            for _ in range(cursor.count()):
                cursor.text()
        else:
            raise ValueError(f"it has a record of the kind {record!r}")
    return list(holds_text.values())


def whole_number(field: str) -> int:
    """Return the value of a field that counts something. SPSS writes 30 as 1+1."""
    digits, _, exponent = field.strip(" /").partition("+")
    return int(digits, BASE) * BASE ** int(exponent or "0", BASE)


def number_field(number: float) -> str:
    """Write a number in base 30."""
    if number.is_integer():
        return np.base_repr(int(number), BASE) + "/"

    whole_digits = math.ceil(math.log(abs(number), BASE))
    decimals = max(1, SIGNIFICANT_DIGITS - whole_digits)
    scaled = round(abs(Fraction(number)) * BASE**decimals)
    digits = np.base_repr(scaled, BASE).zfill(decimals + 1)
    sign = "-" if number < 0 else ""
    return f"{sign}{digits[:-decimals]}.{digits[-decimals:]}/"
