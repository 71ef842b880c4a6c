"""Correct cells of a workbook in its sheet's XML, so that charts, formulas and the rest survive."""

from __future__ import annotations

import html
import io
import posixpath
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from bayeslabels.io.edits import Edit, NoCopy, renumbered
from bayeslabels.io.guard import Contents
from bayeslabels.io.old_workbook import as_xlsx
from bayeslabels.io.read import Source
from bayeslabels.io.sheet_xml import Element, SheetScan, block_with
from bayeslabels.io.unpacking import first_bytes
from bayeslabels.io.workbooks import OLD_WORKBOOK, WORKBOOK_PART, open_pages

FORMULA = re.compile(r"(?s)<(\w+:)?f\b(?:[^>]*/>|.*?</(\w+:)?f>)")
VALUE = re.compile(r"(?s)<(?:\w+:)?v\b[^>]*>(.*)</")
CALCULATION = re.compile(rb"<(?:\w+:)?calcPr\b")
ON_LOAD = re.compile(rb"""\sfullCalcOnLoad=["'](\w+)["']""")
BEFORE_CALCULATION = re.compile(
    rb"</(\w+:|)(?:sheets|functionGroups|externalReferences|definedNames)>|<(\w+:|)definedNames\s*/>"
)
OF_THE_VALUE = ("t", "cm", "vm")  # a cell's attributes that describe its value


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy. If it has formulas, a spreadsheet program works them out when it opens it."""
    raw = as_xlsx(source.path) if is_old(source.path) else source.path.read_bytes()
    with (
        zipfile.ZipFile(io.BytesIO(raw)) as archive,
        zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy,
    ):
        book_part, sheet_part = part_names(archive, source.sheet.name)
        copy.comment = archive.comment
        for part in archive.infolist():
            data = archive.read(part)
            if part.filename == sheet_part:
                data = corrected_sheet(data, source, edits, number_formats(archive))
            elif part.filename == book_part and edits:
                data = calculated_on_load(data)
            copy.writestr(part, data)
    return buffer.getvalue()


def calculated_on_load(book: bytes) -> bytes:
    """Ask a spreadsheet program to work the formulas out again.

    The flag is spelled "true", since `read_table` takes "1" for a sign of placeholder results.
    """
    if (flag := ON_LOAD.search(book)) and flag[1] in (b"1", b"true"):
        return book
    if CALCULATION.search(book):
        return CALCULATION.sub(rb'\g<0> fullCalcOnLoad="true"', ON_LOAD.sub(b"", book))
    last = list(BEFORE_CALCULATION.finditer(book))[-1]
    element = b'<%scalcPr fullCalcOnLoad="true"/>' % (last[1] or last[2] or b"")
    return book[: last.end()] + element + book[last.end() :]


def number_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """Give the number format of each style, both by their numbers."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml")).findall("{*}cellXfs/{*}xf")
    return {str(number): style.get("numFmtId", "0") for number, style in enumerate(styles)}


def is_old(path: Path) -> bool:
    """Tell an xls file from an xlsx one."""
    return first_bytes(path).startswith(OLD_WORKBOOK)


def part_names(archive: zipfile.ZipFile, sheet: str) -> tuple[str, str]:
    """Name the workbook's own part in the archive, and that of one of its sheets."""
    book = next(name for name in archive.namelist() if WORKBOOK_PART.fullmatch(name))
    sheets = ElementTree.fromstring(archive.read(book)).findall(".//{*}sheet")
    entry = next(own for own in sheets if own.get("name") == sheet)
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{posixpath.basename(book)}.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return book, posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def corrected_sheet(
    xml: bytes, source: Source, edits: list[Edit], formats: dict[str, str]
) -> bytes:
    """Rewrite a sheet's edited cells. Each keeps its style, unless a label needs another."""
    from openpyxl.utils import get_column_letter

    lines = source.frame.index.tolist()
    wanted = {lines[row] for edit in edits for row in (edit.row, edit.like) if row >= 0}
    scan = SheetScan(xml, wanted)
    if tops := {block[1] for block in scan.merged} - wanted:  # which hold the blocks' values
        scan = SheetScan(xml, wanted | tops)
    texts = None
    replacements = []
    for edit in edits:
        line = lines[edit.row]
        column = source.places[edit.column] + 1
        reference = f"{get_column_letter(column)}{line}"
        old = scan.cells[line].get(column)
        if block_with(scan.merged, column, line):
            raise NoCopy(f"cell {reference} must change, but is merged")
        if block_with(scan.arrays, column, line) or (old and old.has_formula):
            raise NoCopy(f"cell {reference} must change, but is a formula")

        prefix = scan.rows[line].tag.removesuffix("row")
        if edit.number is None:
            place = (column, lines[edit.like])
            left, top = (block_with(scan.merged, *place) or place)[:2]
            like = scan.cells[top][left]
            kind, inside = value_of(like, xml)
            old = old or empty_cell(scan, line, column, reference, like)
            styles = [cell.attributes.get("s", "0") for cell in (old, like)]
            if kind in ("n", "d") and formats.get(styles[0]) != formats.get(styles[1]):
                old.attributes["s"] = styles[1]
        elif old and old.attributes.get("t", "n") == "n":
            kind, inside = "n", f"<{prefix}v>{edit.number:.15g}</{prefix}v>"
        else:  # a number that is stored as text
            texts = texts or own_rows(source.path, source.sheet.name)
            text = renumbered(texts[line - 1][column - 1], edit.number, source.marks[edit.column])
            kind, inside = inline_text(html.escape(text), prefix)
        assert old is not None
        replacements.append((old.start, column, old.end, cell_xml(old, kind, inside)))

    parts = []
    done = 0
    for start, _, end, new in sorted(replacements):
        parts += [xml[done:start], new]
        done = end
    return b"".join([*parts, xml[done:]])


def value_of(cell: Element, xml: bytes) -> tuple[str, str]:
    """Give a cell's type and its value's XML. A formula leaves only its result."""
    kind = cell.attributes.get("t", "n")
    inside = FORMULA.sub("", xml[cell.inside].decode())
    if kind == "str" and (result := VALUE.search(inside)):
        return inline_text(result[1], cell.tag.removesuffix("c"))
    return kind, inside


def inline_text(text: str, prefix: str) -> tuple[str, str]:
    """Give the type and the XML of a cell that holds some escaped text itself."""
    return (
        "inlineStr",
        f'<{prefix}is><{prefix}t xml:space="preserve">{text}</{prefix}t></{prefix}is>',
    )


def empty_cell(scan: SheetScan, line: int, column: int, reference: str, like: Element) -> Element:
    """Find where a cell that the row leaves out belongs. It gets the style of another."""
    later = (cell.start for own, cell in scan.cells[line].items() if own > column)
    position = next(later, scan.rows[line].inside.stop)
    return Element(like.tag, like.attributes | {"r": reference}, position, position)


def cell_xml(old: Element, kind: str, inside: str) -> bytes:
    """Write a cell with a new value."""
    attributes = {name: x for name, x in old.attributes.items() if name not in OF_THE_VALUE}
    if kind != "n":
        attributes["t"] = kind
    head = "".join(f' {name}="{html.escape(value)}"' for name, value in attributes.items())
    return f"<{old.tag}{head}>{inside}</{old.tag}>".encode()


def own_rows(path: Path, sheet: str) -> list[list[Any]]:
    """Read a sheet's cells as `read_table` does, by openpyxl or xlrd."""
    return list(next(page for page in open_pages(path) if page.name == sheet).lines())


def contents(path: Path, source: Source, sheets: dict[str, list[list[Any]]]) -> Contents:
    """Part the rows of a workbook's sheets into the table's columns, and everything else."""
    grid = {
        (line, column): cell
        for line, row in enumerate(sheets.pop(source.sheet.name), 1)
        for column, cell in enumerate(row)
        if cell != ""
    }
    lines = source.frame.index.tolist()
    cells = {
        name: pd.Series([grid.pop((line, column), "") for line in lines], dtype=object)
        for name, column in source.places.items()
    }
    metadata: dict[str, Any] = {f"the sheet {name!r}": rows for name, rows in sheets.items()}
    metadata["the cells around the table"] = grid
    if not is_old(source.path):
        with zipfile.ZipFile(path) as archive:
            edited = part_names(archive, source.sheet.name)
            others = (part for part in archive.infolist() if part.filename not in edited)
            metadata |= {f"the part {part.filename}": part.CRC for part in others}
            around, inside, *rest = re.split(rb"sheetData\s*>", archive.read(edited[1]))
        metadata["the sheet's layout"] = [around, *rest]
        metadata["the formulas"] = [found[0] for found in FORMULA.finditer(inside.decode())]
    return Contents(cells, metadata=metadata)


def by_calamine(path: Path, source: Source) -> Contents:
    """Read a workbook by calamine, which shares no code with the reader or the writer."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    names = book.sheet_names if is_old(source.path) else [source.sheet.name]  # the rest are parts
    sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in names}
    return contents(path, source, sheets)


def by_own_reader(path: Path, source: Source) -> Contents:
    """Read a workbook as `read_table` does, which also sees the codes that a format pads."""
    return contents(path, source, {source.sheet.name: own_rows(path, source.sheet.name)})


READERS = (by_calamine, by_own_reader)
