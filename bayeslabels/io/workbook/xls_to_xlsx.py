"""Turn an xls workbook into an xlsx one, since no well-kept library writes the old format.

The copier then corrects the cells of that, as of any xlsx file.
"""

from __future__ import annotations

import io
import re
import struct
from pathlib import Path
from typing import Any

from bayeslabels.errors import DataWarning, warn
from bayeslabels.io.edits import NoCopy
from bayeslabels.io.workbook.reader import open_xls, xls_merged_cells, xls_number_format

RECORD_HEADER = struct.Struct("<HH")  # an xls file is a run of records, each with a type and length
FORMULA_RECORD = 0x0006
SHEET_STATES = ("visible", "hidden", "veryHidden")  # by xlrd's number
WIDTH_UNITS_PER_LETTER = 256  # xls measures a column so, and xlsx in letters

# What XML would lose: control characters, text that looks like an escape, and spaces at the end.
NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f]|_(?=x[0-9A-Fa-f]{4}_)|\s(?=\s*$)")


def as_xlsx(path: Path) -> bytes:
    """Carry over the sheets, with their values, number formats, comments and merged cells."""
    import openpyxl
    from openpyxl.utils.datetime import MAC_EPOCH

    if has_formulas(path):
        raise NoCopy("an xls file's formulas would become values (an xlsx file's are kept)")

    old_book = open_xls(path)
    new_book = openpyxl.Workbook()
    new_book.remove(new_book.active)
    if old_book.datemode:
        new_book.epoch = MAC_EPOCH

    for old_sheet in old_book.sheets():
        new_sheet = new_book.create_sheet(old_sheet.name)
        copy_values(old_book, old_sheet, new_sheet)
        copy_comments_and_links(old_sheet, new_sheet)
        copy_layout(old_sheet, new_sheet)
    new_book.active = next(sheet for sheet in new_book if sheet.sheet_state == "visible")

    buffer = io.BytesIO()
    new_book.save(buffer)
    warn(
        "No library writes .xls files, so the copy is .xlsx, without fonts, colours and charts.",
        DataWarning,
    )
    return buffer.getvalue()


def has_formulas(path: Path) -> bool:
    """Look through the file's records for a formula, of which xlrd gives only the result."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(path.read_bytes(), logfile=io.StringIO())
    stream = document.get_named_stream("Workbook") or document.get_named_stream("Book")
    offset = 0
    while offset + RECORD_HEADER.size <= len(stream):
        record_type, length = RECORD_HEADER.unpack_from(stream, offset)
        if record_type == FORMULA_RECORD:
            return True
        offset += RECORD_HEADER.size + length
    return False


def copy_values(old_book: Any, old_sheet: Any, new_sheet: Any) -> None:
    """Copy each cell's value and number format from xlrd's sheet to openpyxl's."""
    import xlrd

    for line, row in enumerate(old_sheet.get_rows(), 1):
        for column, old in enumerate(row, 1):
            if old.value == "":
                continue

            new = new_sheet.cell(line, column)
            default_format = "yyyy-mm-dd" if old.ctype == xlrd.XL_CELL_DATE else "General"
            new.number_format = xls_number_format(old_book, old) or default_format

            if old.ctype == xlrd.XL_CELL_BOOLEAN:
                new.value = bool(old.value)
            elif old.ctype == xlrd.XL_CELL_ERROR:
                new.value = xlrd.error_text_from_code[old.value]
            elif old.ctype == xlrd.XL_CELL_TEXT:
                new.value = NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", old.value)
                new.data_type = "s"  # even if it starts as a formula does
            else:
                new.value = repr(old.value).removesuffix(".0")  # openpyxl would round a float
                new.data_type = "n"


def copy_comments_and_links(old_sheet: Any, new_sheet: Any) -> None:
    """Copy the cells' comments, and the links of cells that have a value."""
    from openpyxl.comments import Comment

    for (row, column), note in old_sheet.cell_note_map.items():
        new_sheet.cell(row + 1, column + 1).comment = Comment(note.text, note.author)

    for (row, column), link in old_sheet.hyperlink_map.items():
        if link.url_or_path:
            cell = new_sheet.cell(row + 1, column + 1)
            if cell.value is not None:
                cell.hyperlink = link.url_or_path


def copy_layout(old_sheet: Any, new_sheet: Any) -> None:
    """Copy the columns' widths, the merged cells, and what is hidden."""
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.cell_range import CellRange

    new_sheet.sheet_state = SHEET_STATES[old_sheet.visibility]

    for column, settings in old_sheet.colinfo_map.items():
        dimension = new_sheet.column_dimensions[get_column_letter(column + 1)]
        dimension.width = settings.width / WIDTH_UNITS_PER_LETTER
        dimension.hidden = bool(settings.hidden)

    for row, settings in old_sheet.rowinfo_map.items():
        if settings.hidden:
            new_sheet.row_dimensions[row + 1].hidden = True

    for block in xls_merged_cells(old_sheet):
        new_sheet.merged_cells.add(CellRange(None, *block).coord)
