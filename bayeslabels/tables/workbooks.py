"""Excel workbooks: xlsx through openpyxl, and the old xls through xlrd."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from bayeslabels.errors import DataWarning, InputError, listing, suggestion, warn
from bayeslabels.tables import limits
from bayeslabels.tables.text_files import TYPED, Row, Sheet

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
LAST_ROW = 1_048_576
NOTES = re.compile(
    r"(?i)read[\W_]?me|\b(notes?|about|info(rmation)?|instructions?|contents|cover|legend|sources?"
    r"|code ?book|dictionary|metadata|descriptions?|definitions?|variables|help)\b"
)
MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
NO_RESULT = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
type Block = tuple[int, int, int, int]
"""Merged cells: the first column and line, and the last ones, counted from 1."""


@dataclass(frozen=True)
class Page:
    """One sheet. `survey` gives its number of rows and its merged cells."""

    name: str
    visible: bool
    lines: Callable[[], Iterator[list[str]]]
    survey: Callable[[], tuple[int, list[Block]]]


def cell_text(value: Any, style: str) -> str:
    """Write a spreadsheet's cell as text. A number keeps a mark that says it was one."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip().removesuffix(" 00:00:00")
    if len(style) > 1 and set(style) == {"0"} and float(value).is_integer():
        return f"{int(value):0{len(style)}}"  # shown as 007, so a code
    return TYPED + repr(value).removesuffix(".0")


def is_workbook(path: Path) -> bool:
    """Tell an xlsx file from any other zip archive."""
    with zipfile.ZipFile(path) as archive:
        return any(re.fullmatch(r"xl/workbook\w*\.xml", name) for name in archive.namelist())


def new_pages(path: Path) -> list[Page]:
    """Open an xlsx file. It is read as a stream, which does not tell of merges or formulas."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
    limits.check_memory(3 * size, f"{path.name} unpacks to {size / 1e6:,.0f} MB, which")

    def lines(page: Any) -> Iterator[list[str]]:
        page.reset_dimensions()  # some writers record the wrong size
        for row in page.iter_rows():
            yield [cell_text(cell.value, cell.number_format or "") for cell in row]

    def survey(page: Any) -> tuple[int, list[Block]]:
        with page._get_source() as source:
            xml = source.read()
        if formula := NO_RESULT.search(xml):
            raise InputError(
                f"Cell {formula[1].decode()} is a formula with no stored result. Open the "
                "workbook in a spreadsheet program and save it again."
            )
        blocks = [openpyxl.utils.range_boundaries(ref.decode()) for ref in MERGED.findall(xml)]
        return xml.count(b"row>"), blocks

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of styles and charts
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    return [
        Page(page.title, page.sheet_state == "visible", partial(lines, page), partial(survey, page))
        for page in book.worksheets
    ]


def open_old(path: Path) -> Any:
    """Open an xls file."""
    import xlrd

    limits.check_memory(20 * path.stat().st_size, path.name)
    try:
        return xlrd.open_workbook(path, io.StringIO(), formatting_info=True, ragged_rows=True)
    except xlrd.XLRDError as error:
        raise InputError(
            f"{path.name} is protected by a password, or is no workbook ({error}). Save the table "
            "as CSV or xlsx."
        ) from error


def old_pages(path: Path) -> list[Page]:
    """Give the sheets of an xls file."""
    import xlrd

    book = open_old(path)

    def text(cell: Any) -> str:
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode), style)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        return cell_text(
            bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value, style
        )

    def lines(page: Any) -> Iterator[list[str]]:
        return (list(map(text, row)) for row in page.get_rows())

    def survey(page: Any) -> tuple[int, list[Block]]:
        merged = page.merged_cells
        return page.nrows, [(left + 1, top + 1, right, end) for top, end, left, right in merged]

    return [
        Page(page.name, not page.visibility, partial(lines, page), partial(survey, page))
        for page in book.sheets()
    ]


def choose_page(pages: Sequence[Page], sheet: str | int | None) -> Page:
    """Give the sheet that was asked for, or the only one that shows a table.

    A hidden sheet is read only by its name.
    """
    shown = [page for page in pages if page.visible] or pages
    if sheet is not None:
        known = {str(number): page for number, page in enumerate(shown, 1)}
        known |= {page.name.casefold(): page for page in pages}
        if str(sheet).casefold() not in known:
            names = [page.name for page in shown]
            raise InputError(f"There is no sheet {sheet!r}. {suggestion(sheet, names)}")
        return known[str(sheet).casefold()]
    heads = [[row for row in islice(page.lines(), 100) if any(row)] for page in shown]
    used = [(page, head) for page, head in zip(shown, heads, strict=True) if len(head) > 1]
    tables = [page for page, head in used if not is_prose(head)] or [page for page, _ in used]
    chosen = [page for page in tables if not NOTES.search(page.name)] or tables or shown[:1]
    if len(chosen) > 1:
        names = [page.name for page in chosen]
        raise InputError(
            f"The sheets {listing(names)} all hold data. Choose with --sheet (sheet=)."
        )
    if skipped := [page.name for page in tables if page is not chosen[0]]:
        message = f"Sheet {chosen[0].name!r} is read, as {listing(skipped)} seems to hold notes."
        warn(f"{message} Choose another with --sheet (sheet=).", DataWarning)
    return chosen[0]


def is_prose(rows: list[list[str]]) -> bool:
    """Tell whether a sheet is lines of text, with no number and no two cells side by side."""
    cells = [cell for row in rows for cell in row if cell]
    return len(cells) == len(rows) and not any(cell.startswith(TYPED) for cell in cells)


def filled_rows(lines: Iterator[list[str]], blocks: list[Block]) -> Iterator[Row]:
    """Yield the rows that are not empty, with a merged cell's value in each row that it spans.

    It spreads across columns only in a row with numbers, since a title is merged so too.
    """
    waiting, width = sorted(blocks, key=lambda block: -block[1]), 0
    spanning: list[tuple[Block, str]] = []
    for line, cells in enumerate(lines, 1):
        if line > LAST_ROW:
            raise InputError(
                f"The sheet goes on past Excel's last row, {LAST_ROW:,}. Save it again."
            )
        while cells and not cells[-1]:
            cells.pop()
        while waiting and waiting[-1][1] <= line:
            block = waiting.pop()
            spanning.append((block, "".join(cells[block[0] - 1 : block[0]])))
        spanning = [(block, value) for block, value in spanning if block[3] >= line and value]
        if not cells:
            continue
        across = any(cell.startswith(TYPED) for cell in cells)
        width = max([width, len(cells), *(block[0] for block, _ in spanning)])
        cells += [""] * (width - len(cells))
        for (left, _, right, _), value in spanning:
            for place in range(left - 1, min(right, width) if across else left):
                cells[place] = value
        yield line, cells


def open_sheet(path: Path, start: bytes, sheet: str | int | None) -> Sheet:
    """Open the sheet of a workbook whose first bytes are `start`."""
    page = choose_page((old_pages if start.startswith(OLD_WORKBOOK) else new_pages)(path), sheet)
    count, blocks = page.survey()
    if tall := sorted(block[1::2] for block in blocks if block[3] > block[1]):
        spans = listing((f"{first} to {last}" for first, last in dict.fromkeys(tall)), 3)
        warn(f"Cells are merged over lines {spans}. Each line gets their value.", DataWarning)
    return Sheet(filled_rows(page.lines(), blocks), count, name=page.name)
