"""Read the cells of a sheet whose XML is spelled as Excel and most other programs spell it.

openpyxl makes several objects for each cell, which takes most of its time. Here one pattern checks
the spelling of the whole sheet. Its rows can then be cut into cells without a parser, and cells
that are written alike are read only once. A sheet with any other spelling is left to openpyxl.

calamine is faster still, but shows neither a cell's number format nor its error, and the guard
needs it as a reader that has no part in making a copy.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from bayeslabels.io.workbook.cells import cell_text, number_text, unescape

SHEET_DATA = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}sheetData"
START_OF_ROWS = b"<sheetData>"
END_OF_ROWS = b"</sheetData>"
# The start of a file in UTF-8, without a document type that could define entities.
PROLOGUE = re.compile(
    rb"""(?i)(\xef\xbb\xbf)?(<\?xml version=.1\.0.( encoding=.utf-8.)?( standalone=.\w+.)? ?\?>)?"""
    rb"\s*<worksheet\b"
)

# The plain spelling: no prefixes, comments or rich text, and every reference first in its tag.
ATTRIBUTES = r'( [\w:]+="[^"<>&]*")* ?'
FORMULA = rf"<f{ATTRIBUTES}(/>|>[^<]*</f>)"
VALUE = r"<v>[^<]*</v>|<v ?/>"
INLINE_TEXT = r'<is><t( xml:space="preserve")?( ?/>|>[^<]*</t>)</is>'
CELL = rf'<c r="[A-Z]{{1,3}}\d+"{ATTRIBUTES}(/>|>({FORMULA})?({VALUE}|{INLINE_TEXT})?</c>)'
ROW = rf'<row r="\d+"{ATTRIBUTES}(/>|>(\s*{CELL})*\s*</row>)'
PLAIN_ROWS = rf"^(\s*{ROW})*\s*$"

# Where such XML is cut.
ROW_START = re.compile(rb'<row r="(\d+)"')
CELL_START = re.compile(r'<c r="([A-Z]+)[0-9]+"')
ATTRIBUTE = re.compile(r' ([\w:]+)="([^"]*)"')
TEXT_ELEMENT = re.compile(r"<t\b[^>]*(?<!/)>([^<]*)")

CACHED_CELLS = 50_000  # hold the labels and the rounded numbers of most sheets, in about 10 MB


def plain_rows(xml: bytes) -> memoryview | None:
    """Return the XML of a sheet's rows if it is well formed and plain, and otherwise None."""
    import pyarrow.compute

    start = xml.find(START_OF_ROWS) + len(START_OF_ROWS)
    end = xml.rfind(END_OF_ROWS)
    if not len(START_OF_ROWS) < start <= end or not PROLOGUE.match(xml):
        return None
    if xml.find(b" xmlns=", start, end) >= 0:  # a tag may then not be what it seems
        return None

    offsets = pyarrow.array([start, end], pyarrow.int64()).buffers()[1]
    buffers = [None, offsets, pyarrow.py_buffer(xml)]
    rows = pyarrow.Array.from_buffers(pyarrow.large_binary(), 1, buffers)
    if not pyarrow.compute.match_substring_regex(rows, PLAIN_ROWS)[0].as_py():
        return None

    try:
        expat.ParserCreate(namespace_separator=" ").Parse(xml, True)
        without_rows = ElementTree.fromstring(xml[:start] + xml[end:])
    except (expat.ExpatError, ElementTree.ParseError):
        return None
    return None if without_rows.find(SHEET_DATA) is None else memoryview(xml)[start:end]


def plain_lines(rows: memoryview, sheet: Any) -> Iterator[list[str]]:
    """Yield every line's cells as text, from `plain_rows` and openpyxl's sheet of the same XML."""
    from openpyxl.utils import column_index_from_string, get_column_letter

    reader_for = cache(lambda attributes: cell_reader(attributes, sheet))

    @lru_cache(CACHED_CELLS)
    def text_of(after_reference: str) -> str:
        attributes, _, inside = after_reference.partition(">")
        return reader_for(attributes)(inside)

    @cache
    def first_letters(count: int) -> list[str]:
        return [get_column_letter(column) for column in range(1, count + 1)]

    next_line = 1
    for line, row in split_rows(rows):
        pieces = CELL_START.split(row)
        letters = pieces[1::2]
        cells = list(map(text_of, pieces[2::2]))
        if letters != first_letters(len(letters)):
            cells = in_columns(cells, list(map(column_index_from_string, letters)))

        for _ in range(next_line, line):
            yield []
        if line >= next_line:  # as in openpyxl, a row that is out of order does not count
            yield cells
            next_line = line + 1


def split_rows(rows: memoryview) -> Iterator[tuple[int, str]]:
    """Yield each row's line, and its XML."""
    starts = ROW_START.finditer(rows)
    row = next(starts, None)
    while row is not None:
        following = next(starts, None)
        end = len(rows) if following is None else following.start()
        yield int(row[1]), str(rows[row.end() : end], "utf-8")
        row = following


def in_columns(cells: list[str], columns: list[int]) -> list[str]:
    """Put each cell in its column, counted from 1, up to that of the last. The rest are empty."""
    by_column = dict(zip(columns, cells, strict=True))
    return [by_column.get(column, "") for column in range(1, columns[-1] + 1)]


def cell_reader(attributes: str, sheet: Any) -> Callable[[str], str]:
    """Return a function from the XML inside a cell with these attributes to the cell's text."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.styles.numbers import is_date_format, is_timedelta_format
    from openpyxl.utils.datetime import from_excel, from_ISO8601

    named = dict(ATTRIBUTE.findall(attributes))
    cell_type = named.get("t", "n")
    style = int(named.get("s", 0))
    number_format = ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format or ""
    is_date = is_date_format(number_format)
    is_duration = is_timedelta_format(number_format)

    def read_inline(inside: str) -> str:
        element = TEXT_ELEMENT.search(inside)
        return cell_text(unescape(decoded(element[1])), number_format) if element else ""

    def read_number(inside: str) -> str:
        stored = stored_value(inside)
        return number_text(as_number(stored), number_format) if stored else ""

    def value_of(stored: str) -> Any:
        match cell_type:
            case "n":
                serial = as_number(stored)
                try:
                    return from_excel(serial, sheet.parent.epoch, is_duration)
                except (OverflowError, ValueError):
                    return "#VALUE!"  # as openpyxl has a date that is out of range
            case "s":
                return unescape(sheet._shared_strings[int(stored)])
            case "b":
                return bool(int(stored))
            case "d":
                return from_ISO8601(stored)
        return unescape(stored)

    def read_other(inside: str) -> str:
        stored = stored_value(inside)
        return cell_text(value_of(stored), number_format) if stored else ""

    if cell_type == "inlineStr":
        return read_inline
    return read_number if cell_type == "n" and not is_date else read_other


def stored_value(inside: str) -> str:
    """Return the text of a cell's <v>, which is empty if it has none."""
    return decoded(inside.partition("<v>")[2].partition("<")[0])


def decoded(text: str) -> str:
    """Resolve the entities and the line ends in some text of XML."""
    if "&" not in text and "\r" not in text:
        return text
    return ElementTree.fromstring(f"<t>{text}</t>").text or ""


def as_number(stored: str) -> int | float:
    """Read a stored number. An integer keeps all of its digits."""
    return float(stored) if "." in stored or "e" in stored or "E" in stored else int(stored)
