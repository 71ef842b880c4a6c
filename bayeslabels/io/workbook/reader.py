"""Read a sheet of an Excel workbook as rows of text for `grid`: xlsx by openpyxl, xls by xlrd.

Both libraries are put behind one `Worksheet`, so that the choice of a sheet and the treatment of
merged cells are the same for both. The cells of most xlsx sheets are read faster by `plain_sheet`.
"""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from itertools import batched, islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from bayeslabels.data import limits
from bayeslabels.data.numbers import TYPED
from bayeslabels.errors import DataWarning, InputError, listing, suggestion, warn
from bayeslabels.io.grid import Row, Sheet
from bayeslabels.io.source import XLS_SIGNATURE, ZIP_SIGNATURE, first_bytes
from bayeslabels.io.workbook.cells import cell_text, unescape
from bayeslabels.io.workbook.plain_sheet import plain_lines, plain_rows

MAX_ROWS = 1_048_576  # Excel's own limit
PREVIEW_ROWS = 100  # are enough to tell whether a sheet holds a table
BATCH_ROWS = 100  # read from openpyxl at once, since silencing it for each row would be slow
MEMORY_PER_XLSX_BYTE = 3  # about what reading takes, for each byte of the unpacked parts
MEMORY_PER_XLS_BYTE = 20  # likewise for each byte of the file, as xlrd holds every cell
NAME_OF_NOTES = re.compile(
    r"(?i)read[\W_]?me|\b(notes?|about|info(rmation)?|instructions?|contents|cover|legend|sources?"
    r"|code ?book|dictionary|metadata|descriptions?|definitions?|variables|help)\b"
)

# An xlsx file is a zip archive of XML parts, whose tags may have any prefix.
WORKBOOK_PART = re.compile(r"xl/workbook\w*\.xml")
MERGED_CELLS = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
FORMULA_TAG = re.compile(rb"f(?<=[<:]f)[ >/]")  # a pattern is sought fastest by a first letter
FORMULA_CELL = re.compile(
    rb"<(?:\w+:)?c\b(?P<attributes>[^>]*)(?<!/)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*"
    rb"(?:<(?:\w+:)?v\b[^>]*(?:/>|>(?P<result>[^<]*)</[^>]*>))?"
)
ASKS_FOR_CALCULATION = re.compile(rb"""fullCalcOnLoad=["']1""")

# "Strict Open XML" has its own namespaces, but otherwise stores a table as any xlsx file does.
STRICT_NAMESPACE = re.compile(
    rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)/"
)
USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"


class Block(NamedTuple):
    """A rectangle of cells, by its first and last column and line, all counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


class Worksheet(Protocol):
    """One sheet of a workbook of either kind."""

    name: str
    is_visible: bool

    def lines(self) -> Iterator[list[str]]:
        """Yield every line's cells as text, from the first line on."""

    def preview(self) -> Iterator[list[str]]:
        """Yield the first of those lines, without the cost of reading the rest."""

    def survey(self) -> tuple[int, list[Block]]:
        """Check the sheet before it is read. Return about how many rows it has, and its merges."""


def is_xls(path: Path) -> bool:
    """Tell whether a file has the old binary format."""
    return first_bytes(path).startswith(XLS_SIGNATURE)


def is_workbook(path: Path) -> bool:
    """Tell a workbook from text, and from any other zip archive."""
    if not first_bytes(path).startswith(ZIP_SIGNATURE):
        return is_xls(path)
    with zipfile.ZipFile(path) as archive:
        return any(map(WORKBOOK_PART.fullmatch, archive.namelist()))


def open_sheet(path: Path, sheet: str | int | None) -> Sheet:
    """Open the sheet of a workbook that is asked for, or else the one that holds its table."""
    worksheet = choose_worksheet(open_worksheets(path), sheet)
    row_count, merged = worksheet.survey()

    line_spans = {(block.top, block.bottom) for block in merged if block.bottom > block.top}
    if line_spans:
        spans = listing((f"{top} to {bottom}" for top, bottom in sorted(line_spans)), 3)
        warn(f"Cells are merged over lines {spans}. Each line gets their value.", DataWarning)
    return Sheet(unmerged_rows(worksheet.lines(), merged), row_count, name=worksheet.name)


def open_worksheets(path: Path) -> Sequence[Worksheet]:
    """Return all sheets of a workbook of either kind."""
    if is_xls(path):
        book = open_xls(path)
        return [XlsWorksheet(book, sheet) for sheet in book.sheets()]

    file, asks_for_calculation = prepare_for_openpyxl(path)
    sheets = load_xlsx(file, with_results=True).worksheets
    return [XlsxWorksheet(file, sheet, asks_for_calculation) for sheet in sheets]


# Both kinds


def choose_worksheet(worksheets: Sequence[Worksheet], wanted: str | int | None) -> Worksheet:
    """Return the sheet that is wanted, or else the only visible one that shows a table.

    A hidden sheet is read only by its name.
    """
    visible = [sheet for sheet in worksheets if sheet.is_visible] or worksheets
    if wanted is None:
        return sheet_with_table(visible)

    by_key = {str(number): sheet for number, sheet in enumerate(visible, 1)}
    by_key |= {sheet.name.casefold(): sheet for sheet in worksheets}
    key = str(wanted).casefold()
    if key not in by_key:
        names = [sheet.name for sheet in visible]
        raise InputError(f"There is no sheet {wanted!r}. {suggestion(wanted, names)}")
    return by_key[key]


def sheet_with_table(worksheets: Sequence[Worksheet]) -> Worksheet:
    """Find the one sheet with a table. Prose gives way, and then a sheet named for notes."""
    filled = []
    tabular = []
    for sheet in worksheets:
        preview = [cells for cells in sheet.preview() if any(cells)]
        if len(preview) > 1:
            filled.append(sheet)
            if not is_prose(preview):
                tabular.append(sheet)

    tables = tabular or filled
    not_notes = [sheet for sheet in tables if not NAME_OF_NOTES.search(sheet.name)]
    candidates = not_notes or tables or worksheets[:1]
    if len(candidates) > 1:
        names = listing([sheet.name for sheet in candidates])
        raise InputError(f"The sheets {names} all hold data. Choose with --sheet (sheet=).")

    chosen = candidates[0]
    skipped = [sheet.name for sheet in tables if sheet is not chosen]
    if skipped:
        warn(
            f"Sheet {chosen.name!r} is read, as {listing(skipped)} seems to hold notes. "
            "Choose another with --sheet (sheet=).",
            DataWarning,
        )
    return chosen


def is_prose(rows: list[list[str]]) -> bool:
    """Tell whether a sheet is lines of text, with no number and no two cells side by side."""
    cells = [cell for row in rows for cell in row if cell]
    return len(cells) == len(rows) and not has_number(cells)


def has_number(cells: list[str]) -> bool:
    """Tell whether any of some cells is stored as a number."""
    return any(cell.startswith(TYPED) for cell in cells)


def unmerged_rows(lines: Iterator[list[str]], merged: list[Block]) -> Iterator[Row]:
    """Yield the rows that are not empty, with a merged cell's value in each row that it spans.

    It spreads across columns only in a row with numbers, since a title is merged so too.
    """
    blocks_ahead = sorted(merged, key=lambda block: block.top, reverse=True)
    spanning: list[tuple[Block, str]] = []  # the blocks that this line is in, with their values
    width = 0

    for line, cells in enumerate(lines, 1):
        if line > MAX_ROWS:
            raise InputError(
                f"The sheet goes on past Excel's last row, {MAX_ROWS:,}. Save it again."
            )
        while cells and not cells[-1]:
            cells.pop()

        while blocks_ahead and blocks_ahead[-1].top <= line:
            block = blocks_ahead.pop()
            if block.left <= len(cells) and cells[block.left - 1]:
                spanning.append((block, cells[block.left - 1]))
        if not cells:
            continue

        width = max(width, len(cells))
        if spanning:
            spanning = [(block, value) for block, value in spanning if block.bottom >= line]
            width = max([width, *(block.left for block, _ in spanning)])
        cells += [""] * (width - len(cells))
        if spanning:
            spread(spanning, cells)
        yield line, cells


def spread(spanning: list[tuple[Block, str]], cells: list[str]) -> None:
    """Write the values of some merged blocks into a row that they span."""
    spreads_across = has_number(cells)
    for block, value in spanning:
        last_column = min(block.right, len(cells)) if spreads_across else block.left
        for position in range(block.left - 1, last_column):
            cells[position] = value


# xlsx


class XlsxWorksheet:
    """A sheet of a workbook that openpyxl has opened. Merges and formulas are sought in its XML."""

    def __init__(self, file: io.BytesIO, sheet: Any, asks_for_calculation: bool) -> None:
        self.file = file
        self.sheet = sheet
        self.asks_for_calculation = asks_for_calculation
        self.name: str = sheet.title
        self.is_visible: bool = sheet.sheet_state == "visible"
        self.has_placeholders = False  # until `survey` finds some

    @cached_property
    def xml(self) -> bytes:
        """The sheet's part of the file."""
        with self.sheet._get_source() as source:
            return source.read()

    def lines(self) -> Iterator[list[str]]:
        """Yield every line's cells as text. A formula with only a placeholder is empty."""
        if self.has_placeholders:
            return lines_by_openpyxl(load_xlsx(self.file, with_results=False)[self.name])
        rows = plain_rows(self.xml)
        return lines_by_openpyxl(self.sheet) if rows is None else plain_lines(rows, self.sheet)

    def preview(self) -> Iterator[list[str]]:
        """Yield the first lines, without unpacking the rest."""
        return islice(lines_by_openpyxl(self.sheet), PREVIEW_ROWS)

    def survey(self) -> tuple[int, list[Block]]:
        """Check the formulas. Return about how many rows there are, and the merged cells."""
        from openpyxl.utils import range_boundaries

        xml = self.xml
        results = formula_results(xml)
        if self.asks_for_calculation and results == {b"0"}:  # as XlsxWriter leaves them
            self.has_placeholders = True
            warn(
                f"The formulas in sheet {self.name!r} were never worked out, so they count as "
                "missing. To use them, open the workbook in a spreadsheet program and save it.",
                DataWarning,
            )

        ranges = MERGED_CELLS.findall(xml) if b"mergeCell" in xml else []  # a word is found faster
        merged = [Block(*range_boundaries(cells.decode())) for cells in ranges]
        return xml.count(b"row>"), merged


def prepare_for_openpyxl(path: Path) -> tuple[io.BytesIO, bool]:
    """Return an xlsx file in memory, and whether it asks to be calculated when it is opened.

    A file with the strict namespaces, which openpyxl does not know, gets the usual ones.
    """
    with zipfile.ZipFile(path) as archive:
        size = sum(part.file_size for part in archive.infolist())
        limits.check_memory(
            MEMORY_PER_XLSX_BYTE * size, f"{path.name} unpacks to {size / 1e6:,.0f} MB, which"
        )

        names = archive.namelist()
        book_xml = archive.read(next(filter(WORKBOOK_PART.fullmatch, names)))
        asks_for_calculation = ASKS_FOR_CALCULATION.search(book_xml) is not None

        if STRICT_NAMESPACE.search(book_xml):
            return respelled(archive), asks_for_calculation
    return io.BytesIO(path.read_bytes()), asks_for_calculation


def respelled(archive: zipfile.ZipFile) -> io.BytesIO:
    """Copy an xlsx file with the usual namespaces."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, STRICT_NAMESPACE.sub(USUAL_NAMESPACE, archive.read(name)))
    return buffer


def load_xlsx(file: io.BytesIO, with_results: bool) -> Any:
    """Open an xlsx file as a stream, with either its formulas' results or the formulas."""
    from bayeslabels.io.workbook.shared_strings import BookReader  # which imports openpyxl

    with silence_openpyxl():
        reader = BookReader(file, read_only=True, data_only=with_results)
        reader.read()
    return reader.wb


def silence_openpyxl() -> AbstractContextManager[Any]:
    """Hide openpyxl's warnings of what it would lose if it saved the file, which it never does."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def lines_by_openpyxl(sheet: Any) -> Iterator[list[str]]:
    """Yield every line's cells as text, however the sheet's XML is spelled."""
    sheet.reset_dimensions()  # some writers record the wrong size
    batches = batched(sheet.iter_rows(), BATCH_ROWS)
    while True:
        with silence_openpyxl():
            rows = next(batches, None)
        if rows is None:
            return
        for row in rows:
            yield list(map(xlsx_cell_text, row))


def xlsx_cell_text(cell: Any) -> str:
    """Write one of openpyxl's cells as text. A formula itself is no value."""
    value = None if cell.data_type == "f" else unescape(cell.value)
    return cell_text(value, cell.number_format or "")


def formula_results(xml: bytes) -> set[bytes | None]:
    """Return the distinct results that a sheet stores for its formulas. Refuse one without any."""
    if not FORMULA_TAG.search(xml):  # which is far quicker to seek than whole cells
        return set()

    results: set[bytes | None] = set()
    for formula in FORMULA_CELL.finditer(xml):
        may_be_empty_text = b"str" in formula["attributes"].lower()
        if not formula["result"] and not may_be_empty_text:
            reference = re.search(rb"""\br=["'](\w+)""", formula["attributes"])
            cell = f"Cell {reference[1].decode()}" if reference else "A cell"
            raise InputError(
                f"{cell} is a formula with no stored result. Open the workbook in a spreadsheet "
                "program and save it again."
            )
        results.add(formula["result"])
    return results


# xls


class XlsWorksheet:
    """A sheet that xlrd has read."""

    def __init__(self, book: Any, sheet: Any) -> None:
        self.book = book
        self.sheet = sheet
        self.name: str = sheet.name
        self.is_visible: bool = sheet.visibility == 0

    def lines(self) -> Iterator[list[str]]:
        """Yield every line's cells as text, written as those of an xlsx file would be."""
        import xlrd
        from openpyxl.styles.numbers import is_timedelta_format
        from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

        epoch = MAC_EPOCH if self.book.datemode else WINDOWS_EPOCH

        def as_text(cell: Any) -> str:
            number_format = xls_number_format(self.book, cell)
            value = cell.value
            if cell.ctype == xlrd.XL_CELL_DATE:  # as in xlsx, a time of day then has no date
                value = from_excel(value, epoch, is_timedelta_format(number_format))
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                value = xlrd.error_text_from_code[value]
            elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
                value = bool(value)
            return cell_text(value, number_format)

        for row in self.sheet.get_rows():
            yield list(map(as_text, row))

    def preview(self) -> Iterator[list[str]]:
        """Yield the first lines."""
        return islice(self.lines(), PREVIEW_ROWS)

    def survey(self) -> tuple[int, list[Block]]:
        """Return the number of rows, and the merged cells."""
        return self.sheet.nrows, xls_merged_cells(self.sheet)


def open_xls(path: Path) -> Any:
    """Open an xls file by xlrd."""
    import xlrd

    limits.check_memory(MEMORY_PER_XLS_BYTE * path.stat().st_size, path.name)
    try:
        return xlrd.open_workbook(
            path, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
    except xlrd.XLRDError as error:
        raise InputError(
            f"{path.name} is protected by a password, or is no workbook ({error}). Save the table "
            "as CSV or xlsx."
        ) from error


def xls_number_format(book: Any, cell: Any) -> str:
    """Return a cell's number format. It is empty for the East Asian ones, which xlrd lacks."""
    style = book.xf_list[cell.xf_index]
    return book.format_map[style.format_key].format_str or ""


def xls_merged_cells(sheet: Any) -> list[Block]:
    """Return a sheet's merged cells, which xlrd gives as half-open ranges from 0."""
    return [
        Block(left + 1, top + 1, right, bottom) for top, bottom, left, right in sheet.merged_cells
    ]
