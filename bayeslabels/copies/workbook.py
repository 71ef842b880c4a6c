"""Correct cells of a workbook in its sheet's XML, so that charts, formulas and the rest survive."""

from __future__ import annotations

import html
import io
import re
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import Any

from bayeslabels.copies.edits import Edit
from bayeslabels.copies.text import renumbered
from bayeslabels.errors import InputError
from bayeslabels.tables.read import Source
from bayeslabels.tables.unpacking import first_bytes
from bayeslabels.tables.workbooks import MERGED, OLD_WORKBOOK, open_old

ROW = re.compile(r'(<row\b[^>]*?\br="(\d+)"[^>]*(?<!/)>)(.*?)(</row>)', re.DOTALL)
CELL = re.compile(r'<c\b[^>]*?\br="([A-Z]+)\d+"[^>]*?(?:/>|>.*?</c>)', re.DOTALL)
BY_HAND = "Correct it by hand, or save the sheet as CSV and work on that."


def as_xlsx(path: Path) -> io.BytesIO:
    """Carry an xls file's sheets, values, number formats and merged cells into an xlsx one."""
    import openpyxl
    import xlrd

    old, book = open_old(path), openpyxl.Workbook()
    book.remove(book.active)
    for sheet in old.sheets():
        page = book.create_sheet(sheet.name)
        page.sheet_state = ("visible", "hidden", "veryHidden")[sheet.visibility]
        for line, row in enumerate(sheet.get_rows(), 1):
            for place, cell in ((k, c) for k, c in enumerate(row, 1) if c.value != ""):
                value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    value = xlrd.error_text_from_code[value]
                made = page.cell(line, place, value)
                made.number_format = old.format_map[
                    old.xf_list[cell.xf_index].format_key
                ].format_str
                made.data_type = "s" if cell.ctype == xlrd.XL_CELL_TEXT else made.data_type
        for top, end, left, right in sheet.merged_cells:
            page.merge_cells(None, top + 1, left + 1, end, right)
    book.active = next(page for page in book if page.sheet_state == "visible")
    book.save(buffer := io.BytesIO())
    return buffer


def contents(cell: str) -> tuple[str, str]:
    """Give a cell's type attribute and its value's XML, less any formula."""
    head, _, rest = cell.partition(">")
    kind, inner = re.search(r' t="\w+"', head), rest.removesuffix("</c>")
    inner = re.sub(r"(?s)<f\b(?:[^>]*/>|.*?</f>)", "", inner)
    if kind and kind[0] == ' t="str"':  # a formula's text
        return ' t="inlineStr"', re.sub(r"(?s)<v>(.*)</v>", r"<is><t>\1</t></is>", inner)
    return kind[0] if kind else "", inner


def corrected_sheet(xml: str, source: Source, edits: list[Edit], values: dict[Any, Any]) -> str:
    """Rewrite a sheet's edited cells, each in its style. `values` are by line and column."""
    from openpyxl.utils import get_column_letter, range_boundaries

    rows, lines = {int(match[2]): match[3] for match in ROW.finditer(xml)}, source.frame.index
    blocks = [range_boundaries(ref.decode()) for ref in MERGED.findall(xml.encode())]

    def cells_of(line: int) -> dict[str, str]:
        return {match[1]: match[0] for match in CELL.finditer(rows.get(line, ""))}

    def block_of(place: int, line: int) -> tuple[int, int, int, int] | None:
        return next((b for b in blocks if b[0] <= place <= b[2] and b[1] <= line <= b[3]), None)

    changed: dict[int, dict[str, str]] = defaultdict(dict)
    for edit in edits:
        line, place = lines[edit.row], source.places[edit.column] + 1
        letter, cells = get_column_letter(place), cells_of(line)
        old = cells.get(letter, "")
        if not cells or block_of(place, line) or "<f" in old:
            kind = (
                "merged" if block_of(place, line) else "a formula" if cells else "not to be found"
            )
            raise InputError(f"Cell {letter}{line} must change, but is {kind}. {BY_HAND}")
        if edit.number is None:
            block = block_of(place, like := lines[edit.like]) or (place, like)
            kind, inner = contents(cells_of(block[1])[get_column_letter(block[0])])
        elif contents(old)[0] in ("", ' t="n"'):
            kind, inner = "", f"<v>{edit.number:.15g}</v>"
        else:  # a number that was stored as text
            text = renumbered(values[line, place], edit.number, source.marks[edit.column])
            kind, inner = ' t="inlineStr"', f"<is><t>{html.escape(text)}</t></is>"
        style = re.search(r' s="\d+"', old.partition(">")[0])
        changed[line][letter] = (
            f'<c r="{letter}{line}"{style[0] if style else ""}{kind}>{inner}</c>'
        )

    def rewrite(match: re.Match[str]) -> str:
        if (line := int(match[2])) not in changed:
            return match[0]
        cells = cells_of(line) | changed[line]
        ordered = sorted(cells, key=lambda letter: (len(letter), letter))
        return match[1] + "".join(cells[letter] for letter in ordered) + match[4]

    return ROW.sub(rewrite, xml)


def write_workbook(source: Source, edits: list[Edit], path: Path) -> None:
    """Write the copy. If it has formulas, a spreadsheet program works them out when it opens it."""
    import openpyxl

    old = first_bytes(source.path).startswith(OLD_WORKBOOK)
    file = as_xlsx(source.path) if old else io.BytesIO(source.path.read_bytes())
    page = openpyxl.load_workbook(file, read_only=True, data_only=True)[source.sheet.name]
    page.reset_dimensions()
    wanted = {source.frame.index[edit.row] for edit in edits if edit.number is not None}
    values = {
        (line, place): value
        for line, row in enumerate(page.iter_rows(values_only=True) if wanted else (), 1)
        for place, value in enumerate(row if line in wanted else (), 1)
    }
    with page._get_source() as part:
        name, xml = part.name, corrected_sheet(part.read().decode(), source, edits, values)
    with zipfile.ZipFile(file) as archive, zipfile.ZipFile(path, "w") as copy:
        for part in archive.infolist():
            data = xml.encode() if part.filename == name else archive.read(part)
            if part.filename == "xl/workbook.xml" and edits and b"fullCalcOnLoad" not in data:
                data = data.replace(b"<calcPr", b'<calcPr fullCalcOnLoad="1"')
            copy.writestr(part, data)
