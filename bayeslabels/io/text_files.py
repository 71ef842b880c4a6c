"""Delimited text: find its encoding and its delimiter, and split it into rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import islice
from typing import Any

from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io.unpacking import LONGEST_LINE

type Row = tuple[int, list[str]]
"""A record's first line in the file, and its cells."""

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
NO_TEXT = {
    rb"%PDF": "a PDF",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)\b": "an HTML or XML page",
    rb"\x89HDF": "a netCDF or HDF5 file",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
    rb"PAR1|PK\x03\x04|\xd0\xcf\x11\xe0|<stata_dta>|\$FL[23]": "another format, compressed",
}
CODE_PAGES = ["cp1251", "koi8_r", "cp866", "cp932", "euc_jp", "gb18030", "big5", "cp949", "cp1253",
              "cp1255", "cp1256", "cp874", "cp1250", "cp1254", "cp1257"]  # fmt: skip
FOREIGN = rb"[\x80-\xff]{4}|(?<![\w\x80-\xff])[\xa1-\xff]{2,3}(?!\w)|[\x81\x8d\x8f\x90\x9d\x00]"
"""Western text has no long runs or whole words outside ASCII, and never has these bytes."""
FENCE, RULER = re.compile(r"(`{3,}|~{3,})\w*"), re.compile(r"(:?--+:?)?")
DELIMITERS = "\t;|,\N{FULLWIDTH COMMA}"  # in order of preference: a comma may be part of a number
SAMPLE = 200
ONE_COLUMN = re.compile(r"[^,;|\t\r\n]+[\r\n][-+\d,. \r\n]*")
"""A single name above nothing but numbers, whose commas are therefore not delimiters."""


@dataclass(frozen=True)
class Sheet:
    """The rows of cells in a text file or a workbook, and about how many there are.

    `stray_quotes` gathers the lines in which a quote is part of a cell, as the rows are read.
    """

    rows: Iterator[Row]
    count: int
    delimiter: str = ""
    encoding: str = ""
    name: str = ""
    text: bytes = b""
    stray_quotes: set[int] = field(default_factory=set)


def marked_encoding(raw: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of UTF-16 or 32, show."""
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    if wide := re.match(rb"(?s)([^\0].\0\0){4}|(\0\0.[^\0]){4}", raw):
        return "utf-32-le" if wide[1] else "utf-32-be"
    even, odd = raw[:2000:2], raw[1:2000:2]
    fewer, more = sorted([even.count(0), odd.count(0)])
    if more > len(odd) / 2 > 5 * fewer:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    return None


def likely_code_page(raw: bytes) -> str:
    """Say which encoding the words outside ASCII seem to be in."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[^,;\t\r\n]*[\x80-\xff][^,;\t\r\n]*", raw[:1_000_000])
    guess = from_bytes(b" ".join(words[:2000]), cp_isolation=CODE_PAGES).best()
    if guess is None:
        return "If it is a text table, name its encoding with --encoding (encoding=)."
    example = words[0].decode(guess.encoding, "replace")[:30]
    return (
        f"It looks like {guess.encoding}, in which it has {example!r}. If that is right, say "
        f"--encoding {guess.encoding} (encoding=)."
    )


def decode(raw: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    """Give the text and its encoding. Without Unicode, Western text passes as Windows-1252."""
    for signature, kind in NO_TEXT.items():
        if re.match(signature, raw):
            raise InputError(f"{name} is {kind}. Give the table itself, as CSV, xlsx or Parquet.")
    named = encoding or marked_encoding(raw)
    try:
        text = raw.decode(named or "utf-8")
    except LookupError as error:
        raise InputError(
            f"The encoding {encoding!r} is not known. Try cp1252 or utf-16."
        ) from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if named:
            raise InputError(
                f"{name} is not {named} text at line {line}. Name its encoding with --encoding "
                "(encoding=), or save it as UTF-8."
            ) from error
        valid = len(re.findall(rb"[\xc2-\xef][\x80-\xbf]", head := raw[:1_000_000]))
        foreign = re.search(FOREIGN, raw)
        if (re.search(rb"\xc3[\x80-\xbf]", raw) and not foreign) or (
            valid > 5 * head.decode(errors="replace").count("\N{REPLACEMENT CHARACTER}")
        ):
            raise InputError(
                f"{name} is UTF-8 in part, but not at line {line}. Save all of it in one encoding, "
                "or name that with --encoding (encoding=)."
            ) from error
        if foreign:
            guess = likely_code_page(raw)
            raise InputError(f"{name} is not UTF-8 text at line {line}. {guess}") from error
        text = raw.decode(named := "cp1252")
        example = re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, error.start - 30) :][:60])[0]
        warn(
            f"{name} is not UTF-8, and was read as Windows-1252. If {example!r} in line "
            f"{line} looks wrong, name the encoding with --encoding (encoding=).",
            DataWarning,
        )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(
            f"{name} has a NUL byte in line {line}. It is damaged, or is no text table. Export it "
            "again as CSV, xlsx or Parquet."
        )
    return text, named or "utf-8"


def cell_pattern(delimiter: str, stray_quotes: bool) -> re.Pattern[str]:
    """Match one cell, as group 1. With `stray_quotes`, only quotes around a whole cell count."""
    sign = re.escape(delimiter)
    padding = " *" if delimiter == " " else ""
    if stray_quotes:
        quoted = rf' *"[^"\r\n]*(?:""[^"\r\n]*)*"(?=[{sign}\r\n]|$)'
        return re.compile(rf"{padding}({quoted}|[^{sign}\r\n]*)")
    return re.compile(rf'{padding}((?: *"[^"]*(?:""[^"]*)*")?[^{sign}\r\n]*)')


def split_line(line: str, delimiter: str) -> list[str]:
    """Split one line, in which a quote may be part of a cell."""
    pattern = cell_pattern(delimiter, stray_quotes=True)
    cells = []
    start = 0
    while start <= len(line) and (found := pattern.match(line, start)):
        cell = found[1].strip()
        is_quoted = re.fullmatch(r'"([^"]|"")*"', cell)
        cells.append(cell[1:-1].replace('""', '"').strip() if is_quoted else cell)
        start = found.end() + 1
    return cells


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


def split_rows(
    text: bytes, delimiter: str, strict: bool = True, stray_quotes: set[int] | None = None
) -> Iterator[Row]:
    """Yield the records of UTF-8 text that are not empty, with spare spaces removed.

    Lines that stray quotes would join stay apart, and are added to `stray_quotes`.
    """
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    stream = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    all_lines = cache(text.splitlines)
    line = 1
    width = 0
    openers = []
    try:
        for record in reader:
            if reader.line_num > line:
                lines = [own.decode() for own in all_lines()[line - 1 : reader.line_num]]
                if has_stray_quotes(lines, record, delimiter, width):
                    openers.append(line)
                    if stray_quotes is not None:
                        stray_quotes.update(range(line, reader.line_num + 1))
                    rows = enumerate((split_line(own, delimiter) for own in lines), line)
                    yield from (row for row in rows if any(row[1]))
                    line = reader.line_num + 1
                    continue
                if strict and swallows_rows(record, delimiter):
                    raise csv.Error("a quote is never closed")
            cells = list(map(str.strip, record))
            if any(cells) and not is_markdown(cells, delimiter == "|" and line <= 3):
                width = len(cells)
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"Line {line} cannot be read: {error}. Check its quotes.") from error
    if strict and openers:
        warn(
            f"The quote in line {listing(openers, 5)} is read as part of its cell, since the next "
            "line is a row of its own.",
            DataWarning,
        )


def is_markdown(cells: list[str], below_header: bool) -> bool:
    """Tell whether a line is a fence around the table, or the ruler below a Markdown header."""
    if len(cells) == 1:
        return FENCE.fullmatch(cells[0]) is not None
    return below_header and all(map(RULER.fullmatch, cells))


def split_at_once(sheet: Sheet, first: int, width: int) -> list[Any] | None:
    """Give the Arrow columns of the lines from `first` on, if each is one row of `width` cells.

    Arrow's reader is several times as fast as `split_rows`, but tells no line numbers, and takes
    neither rows of other widths nor a space before a quote.
    """
    import pyarrow.compute
    import pyarrow.csv

    text, names = sheet.text, list(map(str, range(width)))
    if width < 2 or sheet.delimiter == " " or not sheet.delimiter.isascii():
        return None
    if not text or b' "' in text:
        return None
    try:
        cells = pyarrow.csv.read_csv(
            pyarrow.BufferReader(text),
            pyarrow.csv.ReadOptions(skip_rows=first - 1, column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=sheet.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.large_string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    lines = text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n") + (text[-1] not in b"\r\n")
    if len(cells) != lines - first + 1:
        return None
    return [pyarrow.compute.utf8_trim_whitespace(column) for column in cells.columns]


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
    head = text[:2_000_000].encode()

    def evenness(delimiter: str) -> tuple[float, int]:
        rows = islice(split_rows(head, delimiter, strict=False), SAMPLE)
        widths = [len(cells) for _, cells in rows]
        if not widths:
            return 0.0, 0
        width, count = Counter(widths).most_common(1)[0]
        return round(count / len(widths), 1) * (width > 1), -DELIMITERS.index(delimiter)

    best = max(DELIMITERS, key=evenness)
    if evenness(best)[0] > 0:
        return best
    return " " if is_aligned(text) else "\t"


def is_aligned(text: str) -> bool:
    """Tell whether spaces part the first lines into columns, of which one at least is numbers."""
    rows = [line.split() for line in text[:100_000].splitlines()[:-1][:SAMPLE] if line.strip()]
    if len(rows) < 3 or len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        return False
    columns = zip(*rows[1:], strict=True)
    return any(all(re.fullmatch(r"[-+]?[\d.]+", cell) for cell in own) for own in columns)


def open_text(raw: bytes, name: str, encoding: str | None, delimiter: str | None) -> Sheet:
    """Open the bytes of a delimited file."""
    text, encoding = decode(raw, name, encoding)
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=[\r\n])', text):  # Excel's own hint
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or find_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"The delimiter {delimiter!r} is not usable. Give one character, or tab.")
    count = text.count("\n") or text.count("\r")
    raw = text.encode()
    stray_quotes: set[int] = set()
    rows = split_rows(raw, delimiter, stray_quotes=stray_quotes)
    return Sheet(rows, count, delimiter, encoding, text=raw, stray_quotes=stray_quotes)
