"""Excel workbooks: xlsx through openpyxl, and the old xls through xlrd."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import batched, islice
from pathlib import Path
from typing import Any

from bayeslabels.data import limits
from bayeslabels.data.numbers import TYPED
from bayeslabels.errors import DataWarning, InputError, listing, suggestion, warn
from bayeslabels.io.text_files import Row, Sheet
from bayeslabels.io.unpacking import first_bytes

OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
LAST_ROW = 1_048_576
NOTES = re.compile(
    r"(?i)read[\W_]?me|\b(notes?|about|info(rmation)?|instructions?|contents|cover|legend|sources?"
    r"|code ?book|dictionary|metadata|descriptions?|definitions?|variables|help)\b"
)
WORKBOOK_PART = re.compile(r"xl/workbook\w*\.xml")
MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c\b(?P<attributes>[^>]*)(?<!/)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*"
    rb"(?:<(?:\w+:)?v\b[^>]*(?:/>|>(?P<result>[^<]*)</[^>]*>))?"
)
STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/")
"""The namespaces of "Strict Open XML", which otherwise stores a table as any xlsx file does."""
ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
ESCAPED_UNDERSCORE = b"_x005F_"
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
        return any(map(WORKBOOK_PART.fullmatch, archive.namelist()))


def as_openpyxl_needs(path: Path) -> tuple[io.BytesIO, bool]:
    """Give an xlsx file in memory, and tell whether it asks to be calculated when it is opened.

    openpyxl does not know the strict namespaces. It also drops the escape of an underscore, which
    is safe from it when spelled in lower case.
    """
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check_memory(3 * size, f"{path.name} unpacks to {size / 1e6:,.0f} MB, which")
        names = archive.namelist()
        book = archive.read(next(filter(WORKBOOK_PART.fullmatch, names)))
        uncalculated = re.search(rb"""fullCalcOnLoad=["']1""", book) is not None
        texts = (archive.read(name) for name in names if "sharedstrings" in name.lower())
        if not STRICT.search(book) and not any(ESCAPED_UNDERSCORE in text for text in texts):
            return io.BytesIO(path.read_bytes()), uncalculated
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
            for name in names:
                part = STRICT.sub(
                    rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)
                )
                copy.writestr(name, part.replace(ESCAPED_UNDERSCORE, ESCAPED_UNDERSCORE.lower()))
    return buffer, uncalculated


def unescaped(value: Any) -> Any:
    """Restore the characters that a cell's text has as _x000D_ and the like."""
    if not isinstance(value, str) or "_x" not in value:
        return value
    text = ESCAPE.sub(lambda found: chr(int(found[1], 16)), value)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def has_placeholders(xml: bytes, uncalculated: bool) -> bool:
    """Tell whether a sheet's formulas have zeros in the place of results, as XlsxWriter's do."""
    formulas = list(FORMULA_CELL.finditer(xml)) if re.search(rb"[<:]f[ >/]", xml) else []
    for formula in formulas:
        if not formula["result"] and b"str" not in formula["attributes"].lower():
            reference = re.search(rb"""\br=["'](\w+)""", formula["attributes"])
            cell = f"Cell {reference[1].decode()}" if reference else "A cell"
            raise InputError(
                f"{cell} is a formula with no stored result. Open the workbook in a spreadsheet "
                "program and save it again."
            )
    return uncalculated and bool(formulas) and all(own["result"] == b"0" for own in formulas)


def new_pages(path: Path) -> list[Page]:
    """Open an xlsx file. It is read as a stream, which does not tell of merges or formulas."""
    import openpyxl

    file, uncalculated = as_openpyxl_needs(path)
    with_placeholders = set()

    def quietly[T](work: Callable[[], T]) -> T:
        """openpyxl warns of all that it would lose if it saved the file, which it never does."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return work()

    def load(results: bool) -> Any:
        return quietly(partial(openpyxl.load_workbook, file, read_only=True, data_only=results))

    def text(cell: Any) -> str:
        value = None if cell.data_type == "f" else unescaped(cell.value)
        return cell_text(value, cell.number_format or "")

    def lines(page: Any) -> Iterator[list[str]]:
        if page.title in with_placeholders:
            page = load(results=False)[page.title]
        page.reset_dimensions()  # some writers record the wrong size
        batches = batched(page.iter_rows(), 100)
        while rows := quietly(partial(next, batches, ())):
            yield from (list(map(text, row)) for row in rows)

    def survey(page: Any) -> tuple[int, list[Block]]:
        with page._get_source() as source:
            xml = source.read()
        if has_placeholders(xml, uncalculated):
            with_placeholders.add(page.title)
            warn(
                f"The formulas in sheet {page.title!r} were never worked out, so they count as "
                "missing. To use them, open the workbook in a spreadsheet program and save it.",
                DataWarning,
            )
        blocks = [openpyxl.utils.range_boundaries(ref.decode()) for ref in MERGED.findall(xml)]
        return xml.count(b"row>"), blocks

    return [
        Page(page.title, page.sheet_state == "visible", partial(lines, page), partial(survey, page))
        for page in load(results=True).worksheets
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
    from openpyxl.styles.numbers import is_timedelta_format
    from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

    book = open_old(path)

    def text(cell: Any) -> str:
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_DATE:  # as in an xlsx file, where a time of day has no date
            epoch = MAC_EPOCH if book.datemode else WINDOWS_EPOCH
            return cell_text(from_excel(cell.value, epoch, is_timedelta_format(style)), style)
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


def open_pages(path: Path) -> list[Page]:
    """Give the sheets of a workbook of either kind."""
    return old_pages(path) if first_bytes(path).startswith(OLD_WORKBOOK) else new_pages(path)


def open_sheet(path: Path, sheet: str | int | None) -> Sheet:
    """Open a workbook's sheet."""
    page = choose_page(open_pages(path), sheet)
    count, blocks = page.survey()
    if tall := sorted(block[1::2] for block in blocks if block[3] > block[1]):
        spans = listing((f"{first} to {last}" for first, last in dict.fromkeys(tall)), 3)
        warn(f"Cells are merged over lines {spans}. Each line gets their value.", DataWarning)
    return Sheet(filled_rows(page.lines(), blocks), count, name=page.name)
