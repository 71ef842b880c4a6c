"""Delimited text: find its encoding and its delimiter, and split it into rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bayeslabels.errors import DataWarning, InputError, warn

type Row = tuple[int, list[str]]
"""A record's first line in the file, and its cells."""

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = "\t;|,"  # in order of preference: a comma may be part of a number
SAMPLE = 200
ONE_COLUMN = re.compile(r"[^,;|\t\r\n]+[\r\n][-+\d,. \r\n]*")
"""A single name above nothing but numbers, whose commas are therefore not delimiters."""


def marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or UTF-16's zero bytes, show."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:2000:2], raw[1:2000:2]
    fewer, more = sorted([even.count(0), odd.count(0)])
    if more > len(odd) / 2 > 5 * fewer:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def decode(path: Path, encoding: str | None) -> str:
    """Read a file as text. One that is not Unicode passes as Windows-1252 if it looks Western."""
    raw = path.read_bytes()
    named = encoding or marked_encoding(raw)
    try:
        text = raw.decode(named or "utf-8")
    except LookupError as error:
        raise InputError(
            f"The encoding {encoding!r} is not known. Try cp1252 or utf-16."
        ) from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        foreign = re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d\x00]|\xc3[\x80-\xbf]", raw)
        if named or foreign:
            raise InputError(
                f"{path.name} is not {named or 'UTF-8'} text at line {line}. If it is a text "
                "table, name its encoding with --encoding (encoding=), such as cp1250 or cp1251."
            ) from error
        text = raw.decode("cp1252")
        example = re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, error.start - 30) :][:60])[0]
        warn(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If {example!r} in line "
            f"{line} looks wrong, name the encoding with --encoding (encoding=).",
            DataWarning,
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text table. Save it as CSV, xlsx or Parquet.")
    return text


def split_rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    """Yield the records that are not empty, with spare spaces removed."""
    lines = io.StringIO(text, newline="")
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for record in reader:
            if strict and reader.line_num > line + 1 and swallows_rows(record, delimiter):
                raise csv.Error("a quote is never closed")
            cells = [cell.strip() for cell in record]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {line} cannot be read: {error}. Check its quotes.") from error


def swallows_rows(record: list[str], delimiter: str) -> bool:
    """Tell whether a quoted cell holds what look like whole rows of the table."""
    for cell in record:
        counts = [line.count(delimiter) for line in cell.splitlines()[1:]]
        if len(counts) > 1 and len(set(counts[:-1])) == 1 and counts[0] >= max(1, len(record) - 1):
            return True
    return False


def find_delimiter(text: str) -> str:
    """Choose the delimiter that splits the first rows most evenly."""
    if ONE_COLUMN.fullmatch(text[:5000]):
        return "\t"

    def evenness(delimiter: str) -> tuple[float, int]:
        rows = islice(split_rows(text[:2_000_000], delimiter, strict=False), SAMPLE)
        widths = [len(cells) for _, cells in rows]
        if not widths:
            return 0.0, 0
        width, count = Counter(widths).most_common(1)[0]
        return round(count / len(widths), 1) * (width > 1), -DELIMITERS.index(delimiter)

    best = max(DELIMITERS, key=evenness)
    return best if evenness(best)[0] > 0 else "\t"


def text_rows(path: Path, encoding: str | None, delimiter: str | None) -> tuple[Iterator[Row], str]:
    """Open a delimited file, and return its rows and its delimiter."""
    text = decode(path, encoding)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', text):  # Excel's own hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or find_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"The delimiter {delimiter!r} is not usable. Give one character, or tab.")
    return split_rows(text, delimiter), delimiter
