"""Turn an xls workbook into an xlsx one, since no well-kept library writes the old format."""

from __future__ import annotations

import io
import re
import struct
from pathlib import Path
from typing import Any

from bayeslabels.errors import DataWarning, warn
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.workbooks import open_old

FORMULA_RECORD = 0x0006
NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)|\s(?=\s*$)")


def as_xlsx(path: Path) -> bytes:
    """Carry over the sheets, with their values, number formats, comments and merged cells."""
    import openpyxl
    from openpyxl.utils.datetime import MAC_EPOCH

    if has_formulas(path):
        raise NoCopy("an xls file's formulas would become values (an xlsx file's are kept)")
    old = open_old(path)
    book = openpyxl.Workbook()
    book.remove(book.active)
    if old.datemode:
        book.epoch = MAC_EPOCH
    for sheet in old.sheets():
        copy_sheet(old, sheet, book.create_sheet(sheet.name))
    book.active = next(page for page in book if page.sheet_state == "visible")
    book.save(buffer := io.BytesIO())
    warn(
        "No library writes .xls files, so the copy is .xlsx, without fonts, colours and charts.",
        DataWarning,
    )
    return buffer.getvalue()


def has_formulas(path: Path) -> bool:
    """Look through the file's records for a formula, of which xlrd gives only the result."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(path.read_bytes(), io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
    position = 0
    while position + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, position)
        if kind == FORMULA_RECORD:
            return True
        position += 4 + length
    return False


def copy_sheet(old: Any, sheet: Any, page: Any) -> None:
    """Fill an openpyxl `page` from an xlrd `sheet` of the book `old`."""
    import xlrd
    from openpyxl.comments import Comment
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.cell_range import CellRange

    page.sheet_state = ("visible", "hidden", "veryHidden")[sheet.visibility]
    for line, row in enumerate(sheet.get_rows(), 1):
        for column, cell in enumerate(row, 1):
            if cell.value == "":
                continue
            made = page.cell(line, column)
            usual = "yyyy-mm-dd" if cell.ctype == xlrd.XL_CELL_DATE else "General"
            own = old.format_map[old.xf_list[cell.xf_index].format_key].format_str
            made.number_format = own or usual  # xlrd lacks the East Asian built-in formats
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                made.value = bool(cell.value)
            elif cell.ctype == xlrd.XL_CELL_ERROR:
                made.value = xlrd.error_text_from_code[cell.value]
            elif cell.ctype == xlrd.XL_CELL_TEXT:
                made.value = NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", cell.value)
                made.data_type = "s"  # even if it starts as a formula does
            else:
                made.value = repr(cell.value).removesuffix(".0")  # openpyxl would round it
                made.data_type = "n"
    for (row, column), note in sheet.cell_note_map.items():
        page.cell(row + 1, column + 1).comment = Comment(note.text, note.author)
    for (row, column), link in sheet.hyperlink_map.items():
        if link.url_or_path and page.cell(row + 1, column + 1).value is not None:
            page.cell(row + 1, column + 1).hyperlink = link.url_or_path
    for column, about in sheet.colinfo_map.items():
        dimension = page.column_dimensions[get_column_letter(column + 1)]
        dimension.width = about.width / 256  # of a letter
        dimension.hidden = bool(about.hidden)
    for row, about in sheet.rowinfo_map.items():
        if about.hidden:
            page.row_dimensions[row + 1].hidden = True
    for top, end, left, right in sheet.merged_cells:
        page.merged_cells.add(CellRange(None, left + 1, top + 1, right, end).coord)
