"""Read delimited text: find its delimiter, and split it into rows of cells for `grid`.

The csv module splits the rows, since it tells each one's line. Its rules bend in one way: a quote
that would join two whole rows into one is taken as a part of its cell, as in `a 5" disk`. The body
of a long, plain file is left to Arrow, which is faster.
"""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow

from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io.grid import HEAD_ROWS, Row, Sheet
from bayeslabels.io.text.compression import MAX_LINE_BYTES, count_byte, unpack
from bayeslabels.io.text.encoding import decode

DELIMITERS = "\t;|,\N{FULLWIDTH COMMA}"  # in order of preference: a comma may be part of a number
LINE_FEED = ord("\n")
CARRIAGE_RETURN = ord("\r")
NAMES_OF_TAB = ("tab", "\\t")  # since a tab is hard to type in a shell
EXCEL_HINT = re.compile(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])')  # a first line that names the delimiter
MARKDOWN_FENCE = re.compile(r"(`{3,}|~{3,})\w*")
MARKDOWN_RULER = re.compile(r"(:?--+:?)?")
LAST_RULER_LINE = 3  # after a fence and the header; further down, dashes are a row's cells

# A single name above nothing but numbers, whose commas are therefore not delimiters.
ONE_NUMERIC_COLUMN = re.compile(r"[^,;|\t\r\n]+[\r\n][-+\d,. \r\n]*")

# How much of the text is looked at to choose the delimiter, so that a long file costs no more.
ONE_COLUMN_SAMPLE_CHARACTERS = 5000
DELIMITER_SAMPLE_CHARACTERS = 2_000_000
ALIGNMENT_SAMPLE_CHARACTERS = 100_000


def open_text(path: Path, encoding: str | None, delimiter: str | None) -> Sheet:
    """Open a delimited file. The encoding and the delimiter are detected unless given."""
    text, encoding = decode(unpack(path), path.name, encoding)
    if hint := EXCEL_HINT.match(text):
        text = text[hint.end() :]
        delimiter = delimiter or hint[1]

    if delimiter in NAMES_OF_TAB:
        delimiter = "\t"
    delimiter = delimiter or find_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"The delimiter {delimiter!r} is not usable. Give one character, or tab.")

    utf8 = text.encode()
    stray_quote_lines: set[int] = set()
    return Sheet(
        rows=split_rows(utf8, delimiter, stray_quote_lines),
        row_count=count_byte(utf8, LINE_FEED) or count_byte(utf8, CARRIAGE_RETURN),
        delimiter=delimiter,
        encoding=encoding,
        stray_quote_lines=stray_quote_lines,
        split_at_once=partial(split_at_once, utf8, delimiter),
    )


# The delimiter


def find_delimiter(text: str) -> str:
    """Choose the delimiter that splits the first rows most evenly. One column gets a tab."""
    if ONE_NUMERIC_COLUMN.fullmatch(text[:ONE_COLUMN_SAMPLE_CHARACTERS]):
        return "\t"

    sample = text[:DELIMITER_SAMPLE_CHARACTERS].encode()
    scores = {delimiter: evenness(sample, delimiter) for delimiter in DELIMITERS}
    best = max(scores, key=scores.__getitem__)  # the first of equals
    if scores[best] > 0:
        return best
    return " " if is_aligned_by_spaces(text) else "\t"


def evenness(utf8: bytes, delimiter: str) -> float:
    """Return the fraction of the first rows that have the commonest width, or 0 if that is 1.

    It is rounded to tenths, so that a few odd rows do not overrule the order of preference.
    """
    rows = islice(split_rows(utf8, delimiter, set(), strict=False), HEAD_ROWS)
    widths = Counter(len(cells) for _, cells in rows)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    return round(count / widths.total(), 1) if width > 1 else 0.0


def is_aligned_by_spaces(text: str) -> bool:
    """Tell whether spaces part the first lines into columns, of which one at least is numbers."""
    whole_lines = text[:ALIGNMENT_SAMPLE_CHARACTERS].splitlines()[:-1]
    rows = [line.split() for line in whole_lines[:HEAD_ROWS] if line.strip()]
    widths = {len(row) for row in rows}
    if len(rows) < 3 or len(widths) > 1 or len(rows[0]) < 2:
        return False

    columns = zip(*rows[1:], strict=True)
    return any(all(re.fullmatch(r"[-+]?[\d.]+", cell) for cell in column) for column in columns)


# The rows


def split_rows(
    utf8: bytes, delimiter: str, stray_quote_lines: set[int], strict: bool = True
) -> Iterator[Row]:
    """Yield the records that are not empty, with spare spaces removed from their cells.

    Lines that stray quotes would join stay apart, and are added to `stray_quote_lines`. Unless
    `strict`, there are no errors or warnings, as suits a delimiter that is only being tried.
    """
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    stream = io.TextIOWrapper(io.BytesIO(utf8), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    all_lines = cache(utf8.splitlines)  # needed only if a record spans lines

    line = 1  # where the record begins
    width = 0  # of the row before it
    lines_to_warn_of = []
    try:
        for record in reader:
            last_line = reader.line_num
            if last_line > line:
                texts = [raw.decode() for raw in all_lines()[line - 1 : last_line]]
                if has_stray_quotes(texts, record, delimiter, width):
                    lines_to_warn_of.append(line)
                    stray_quote_lines.update(range(line, last_line + 1))
                    yield from split_each_line(texts, delimiter, line)
                    line = last_line + 1
                    continue
                if strict and swallows_rows(record, delimiter):
                    raise csv.Error("a quote is never closed")

            cells = list(map(str.strip, record))
            if any(cells) and not is_markdown_syntax(cells, delimiter, line):
                width = len(cells)
                yield line, cells
            line = last_line + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {line} cannot be read: {error}. Check its quotes.") from error

    if strict and lines_to_warn_of:
        warn(
            f"The quote in line {listing(lines_to_warn_of, 5)} is read as part of its cell, since "
            "the next line is a row of its own.",
            DataWarning,
        )


def is_markdown_syntax(cells: list[str], delimiter: str, line: int) -> bool:
    """Tell whether a line is a fence around the table, or the ruler below a Markdown header."""
    if len(cells) == 1:
        return MARKDOWN_FENCE.fullmatch(cells[0]) is not None
    if delimiter != "|" or line > LAST_RULER_LINE:
        return False
    return all(map(MARKDOWN_RULER.fullmatch, cells))


def has_stray_quotes(lines: list[str], record: list[str], delimiter: str, width: int) -> bool:
    """Tell whether the lines that quotes join into one record are each a row of the table.

    Text with tabs seldom has any quoting. In other text, quotes that keep the rules are believed.
    """
    if width < 2 or any(len(split_line(line, delimiter)) != width for line in lines if line):
        return False
    if delimiter == "\t":
        return True
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return len(record) == width
    return False


def swallows_rows(record: list[str], delimiter: str) -> bool:
    """Tell whether a quoted cell holds what look like whole rows of the table."""
    for cell in record:
        delimiter_counts = [line.count(delimiter) for line in cell.splitlines()[1:]]
        are_even = len(set(delimiter_counts[:-1])) == 1  # the last line may be cut short
        if are_even and delimiter_counts[0] >= max(1, len(record) - 1):
            return True
    return False


def split_each_line(lines: list[str], delimiter: str, first_line: int) -> Iterator[Row]:
    """Yield each line that is not empty as a row of its own, whatever quotes it has."""
    for line, text in enumerate(lines, first_line):
        cells = split_line(text, delimiter)
        if any(cells):
            yield line, cells


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line, in which a quote may be part of a cell."""
    pattern = cell_pattern(delimiter, stray_quotes=True)
    cells = []
    start = 0
    while start <= len(line):
        match = pattern.match(line, start)
        assert match is not None
        cell = match[1].strip()
        if re.fullmatch(r'"([^"]|"")*"', cell):
            cell = cell[1:-1].replace('""', '"').strip()
        cells.append(cell)
        start = match.end() + 1
    return cells


def cell_pattern(delimiter: str, stray_quotes: bool) -> re.Pattern[str]:
    """Return a pattern whose group 1 is one cell. It always matches, if only an empty cell.

    With `stray_quotes`, quotes count only where they stand around a whole cell in one line.
    """
    ends = rf"{re.escape(delimiter)}\r\n"
    padding = " *" if delimiter == " " else ""
    unquoted = f"[^{ends}]*"
    if stray_quotes:
        quoted = rf' *"[^"\r\n]*(?:""[^"\r\n]*)*"(?=[{ends}]|$)'
        return re.compile(f"{padding}({quoted}|{unquoted})")
    quoted = r' *"[^"]*(?:""[^"]*)*"'
    return re.compile(f"{padding}((?:{quoted})?{unquoted})")


def split_at_once(utf8: bytes, delimiter: str, first_line: int, width: int) -> list[Any] | None:
    """Return the Arrow columns of the lines from one on, if each is one row of `width` cells.

    Arrow's reader is several times as fast as `split_rows`, but tells no line numbers, and takes
    neither rows of other widths nor a space before a quote.
    """
    import pyarrow.csv

    if width < 2 or delimiter == " " or not delimiter.isascii():
        return None
    if b'"' in utf8 and b' "' in utf8:  # one byte is far quicker to seek than two
        return None

    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.BufferReader(utf8),
            pyarrow.csv.ReadOptions(
                skip_rows=first_line - 1, column_names=names, use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None

    if len(table) != count_lines(utf8) - first_line + 1:  # so a record spans lines
        return None
    return [pyarrow.chunked_array(map(trimmed, column.chunks)) for column in table.columns]


def trimmed(cells: pyarrow.Array) -> pyarrow.Array:
    """Take the white space off both ends of some cells, at little cost if they have none."""
    import pyarrow.compute

    signed_bytes = np.frombuffer(cells.buffers()[2], np.int8)  # negative outside ASCII
    if (signed_bytes > ord(" ")).all():
        return cells
    return pyarrow.compute.utf8_trim_whitespace(cells)


def count_lines(utf8: bytes) -> int:
    """Count the lines of a text, whichever way they end."""
    line_ends = count_byte(utf8, LINE_FEED)
    if CARRIAGE_RETURN in utf8:
        codes = np.frombuffer(utf8, np.uint8)
        after_returns = codes[1:][codes[:-1] == CARRIAGE_RETURN]
        line_ends += int(np.count_nonzero(after_returns != LINE_FEED)) + utf8.endswith(b"\r")
    return line_ends if utf8.endswith((b"\r", b"\n")) else line_ends + 1
