"""Correct cells of a workbook in its sheet's XML, so that charts, formulas and the rest survive.

An xlsx file is a zip archive of parts. Two are changed: the sheet's, in the corrected cells alone,
and the workbook's, which is made to ask for its formulas to be worked out again.

In the XML a cell is <c>, with its reference `r`, its style `s` and its type `t`. It holds a value
<v>, perhaps after a formula <f>, or else inline text <is>.
"""

from __future__ import annotations

import html
import io
import posixpath
import re
import zipfile
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import pandas as pd

from bayeslabels.io.edits import EXACT_DIGITS, Edit, NoCopy, replace_number
from bayeslabels.io.source import Contents, Source
from bayeslabels.io.workbook.reader import WORKBOOK_PART, is_xls, open_worksheets
from bayeslabels.io.workbook.sheet_xml import Element, SheetScan, block_with
from bayeslabels.io.workbook.xls_to_xlsx import as_xlsx

STYLES_PART = "xl/styles.xml"
FORMULA = re.compile(r"(?s)<(\w+:)?f\b(?:[^>]*/>|.*?</(\w+:)?f>)")
VALUE = re.compile(r"(?s)<(?:\w+:)?v\b[^>]*>(.*)</")
VALUE_ATTRIBUTES = ("t", "cm", "vm")  # of a cell, which describe its value and go with it

# Some of a cell's types.
NUMBER = "n"  # which it has unless it names another
DATE = "d"
FORMULA_TEXT = "str"
INLINE_TEXT = "inlineStr"

CALCULATION_TAG = re.compile(rb"<(?:\w+:)?calcPr\b")
CALCULATE_ON_LOAD = re.compile(rb"""\sfullCalcOnLoad=["'](\w+)["']""")
# The ends of the elements that must come before <calcPr>, with their tags' prefix.
BEFORE_CALCULATION_TAG = re.compile(
    rb"</(\w+:|)(?:sheets|functionGroups|externalReferences|definedNames)>|<(\w+:|)definedNames\s*/>"
)


class Value(NamedTuple):
    """A cell's type, and the XML inside it."""

    type: str
    xml: str


class Replacement(NamedTuple):
    """New XML for a span of bytes. Cells that are added at one spot sort by their columns."""

    start: int
    column: int
    end: int
    xml: bytes


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy. A spreadsheet program works its formulas out again when it opens it."""
    raw = as_xlsx(source.path) if is_xls(source.path) else source.path.read_bytes()
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive, zipfile.ZipFile(buffer, "w") as copy:
        book_part, sheet_part = part_names(archive, source.sheet.name)
        copy.comment = archive.comment
        for part in archive.infolist():
            data = archive.read(part)
            if part.filename == sheet_part:
                data = SheetEditor(data, source, edits, number_formats(archive)).corrected_xml()
            elif part.filename == book_part and edits:
                data = with_calculation_on_load(data)
            copy.writestr(part, data)
    return buffer.getvalue()


def part_names(archive: zipfile.ZipFile, sheet_name: str) -> tuple[str, str]:
    """Name the workbook's own part in the archive, and that of one of its sheets."""
    book_part = next(filter(WORKBOOK_PART.fullmatch, archive.namelist()))
    sheets = ElementTree.fromstring(archive.read(book_part)).findall(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == sheet_name)
    link_id = next(value for name, value in sheet.items() if name.endswith("}id"))

    links = ElementTree.fromstring(archive.read(f"xl/_rels/{posixpath.basename(book_part)}.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == link_id)
    sheet_part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return book_part, sheet_part


def number_formats(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the number format of each style, both by their numbers."""
    if STYLES_PART not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read(STYLES_PART)).findall("{*}cellXfs/{*}xf")
    return {str(number): style.get("numFmtId", "0") for number, style in enumerate(styles)}


def with_calculation_on_load(book_xml: bytes) -> bytes:
    """Make a workbook ask a spreadsheet program to work its formulas out again.

    The flag is spelled "true", since `read_table` takes "1" for a sign of placeholder results.
    """
    flag = CALCULATE_ON_LOAD.search(book_xml)
    if flag and flag[1] in (b"1", b"true"):
        return book_xml

    if CALCULATION_TAG.search(book_xml):
        without_flag = CALCULATE_ON_LOAD.sub(b"", book_xml)
        return CALCULATION_TAG.sub(rb'\g<0> fullCalcOnLoad="true"', without_flag)

    previous = list(BEFORE_CALCULATION_TAG.finditer(book_xml))[-1]
    prefix = previous[1] or previous[2] or b""
    element = b'<%scalcPr fullCalcOnLoad="true"/>' % prefix
    return book_xml[: previous.end()] + element + book_xml[previous.end() :]


class SheetEditor:
    """Rewrites the edited cells of a sheet. Each keeps its style, unless a label needs another."""

    def __init__(
        self, xml: bytes, source: Source, edits: list[Edit], formats: dict[str, str]
    ) -> None:
        self.xml = xml
        self.source = source
        self.edits = edits
        self.formats = formats
        self.lines = source.frame.index.tolist()

        wanted = {self.lines[edit.row] for edit in edits}
        wanted |= {self.lines[edit.label_row] for edit in edits if edit.number is None}
        self.scan = SheetScan(xml, wanted)
        top_lines = {block.top for block in self.scan.merged}  # which hold the blocks' values
        if not top_lines <= wanted:
            self.scan = SheetScan(xml, wanted | top_lines)

    @cached_property
    def texts(self) -> list[list[str]]:
        """The sheet's cells as text, which only a number that is stored as text needs."""
        return sheet_as_text(self.source.path, self.source.sheet.name)

    def corrected_xml(self) -> bytes:
        """Return the sheet with all edits made."""
        pieces = []
        copied_up_to = 0
        for replacement in sorted(map(self.replacement, self.edits)):
            pieces += [self.xml[copied_up_to : replacement.start], replacement.xml]
            copied_up_to = replacement.end
        return b"".join([*pieces, self.xml[copied_up_to:]])

    def replacement(self, edit: Edit) -> Replacement:
        """Write one cell anew. A merged cell or a formula is refused."""
        from openpyxl.utils import get_column_letter

        line = self.lines[edit.row]
        column = self.source.positions[edit.column] + 1
        reference = f"{get_column_letter(column)}{line}"
        cell = self.scan.cells[line].get(column)
        if block_with(self.scan.merged, column, line):
            raise NoCopy(f"cell {reference} must change, but is merged")
        if block_with(self.scan.array_formulas, column, line) or (cell and cell.has_formula):
            raise NoCopy(f"cell {reference} must change, but is a formula")

        if edit.number is None:
            label_cell = self.cell_with_value(column, self.lines[edit.label_row])
            cell = cell or self.added_cell(line, column, reference, label_cell)
            value = self.value_of(label_cell)
            if value.type in (NUMBER, DATE):
                self.take_number_format(cell, label_cell)
        else:
            assert cell is not None
            value = self.new_number(cell, edit.number, line, edit.column)
        return Replacement(cell.start, column, cell.end, cell_xml(cell, value))

    def cell_with_value(self, column: int, line: int) -> Element:
        """Return a cell's element, or for a merged cell that of its block's corner."""
        block = block_with(self.scan.merged, column, line)
        if block is None:
            return self.scan.cells[line][column]
        return self.scan.cells[block.top][block.left]

    def added_cell(self, line: int, column: int, reference: str, like: Element) -> Element:
        """Make an empty element where a cell that its row leaves out belongs, styled as another."""
        cells = self.scan.cells[line]
        later_starts = (cell.start for other, cell in cells.items() if other > column)
        offset = next(later_starts, self.scan.rows[line].inside.stop)
        return Element(like.tag, like.attributes | {"r": reference}, offset, offset)

    def value_of(self, cell: Element) -> Value:
        """Return a cell's value, to put in another. A formula leaves only its result."""
        cell_type = cell.attributes.get("t", NUMBER)
        inside = FORMULA.sub("", self.xml[cell.inside].decode())
        result = VALUE.search(inside)
        if cell_type == FORMULA_TEXT and result:
            return inline_text(result[1], prefix=cell.tag.removesuffix("c"))
        return Value(cell_type, inside)

    def take_number_format(self, cell: Element, label_cell: Element) -> None:
        """Give a cell its label's style, if the label would not show the same without it."""
        style = cell.attributes.get("s", "0")
        label_style = label_cell.attributes.get("s", "0")
        if self.formats.get(style) != self.formats.get(label_style):
            cell.attributes["s"] = label_style

    def new_number(self, cell: Element, number: float, line: int, name: Any) -> Value:
        """Return a number, as text if the cell's old one is stored as text."""
        prefix = self.scan.rows[line].tag.removesuffix("row")
        if cell.attributes.get("t", NUMBER) == NUMBER:
            return Value(NUMBER, f"<{prefix}v>{number:.{EXACT_DIGITS}g}</{prefix}v>")

        old_text = self.texts[line - 1][self.source.positions[name]]
        new_text = replace_number(old_text, number, self.source.decimal_marks[name])
        return inline_text(html.escape(new_text), prefix)


def inline_text(escaped: str, prefix: str) -> Value:
    """Return the value of a cell that holds its text itself, and not in the shared strings."""
    text = f'<{prefix}t xml:space="preserve">{escaped}</{prefix}t>'
    return Value(INLINE_TEXT, f"<{prefix}is>{text}</{prefix}is>")


def cell_xml(cell: Element, value: Value) -> bytes:
    """Write a cell's element with a new value."""
    attributes = {
        name: text for name, text in cell.attributes.items() if name not in VALUE_ATTRIBUTES
    }
    if value.type != NUMBER:
        attributes["t"] = value.type
    written = "".join(f' {name}="{html.escape(text)}"' for name, text in attributes.items())
    return f"<{cell.tag}{written}>{value.xml}</{cell.tag}>".encode()


# Reading the copy back, for the guard


def contents_by_calamine(path: Path, source: Source) -> Contents:
    """Read a workbook by calamine, which shares no code with the reader or the copier."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
    # The other sheets of an xlsx file are compared as parts, byte for byte.
    names = book.sheet_names if is_xls(source.path) else [source.sheet.name]
    sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    return contents_of(path, source, sheets)


def contents_as_text(path: Path, source: Source) -> Contents:
    """Read a workbook as `read_table` does, which also sees the codes that a format pads."""
    name = source.sheet.name
    return contents_of(path, source, {name: sheet_as_text(path, name)})


def sheet_as_text(path: Path, name: str) -> list[list[str]]:
    """Read every line of a sheet as `read_table` does."""
    sheet = next(sheet for sheet in open_worksheets(path) if sheet.name == name)
    return list(sheet.lines())


def contents_of(path: Path, source: Source, sheets: dict[str, list[list[Any]]]) -> Contents:
    """Part the rows of a workbook's sheets into the table's columns, and everything else."""
    other_cells = {
        (line, position): cell
        for line, row in enumerate(sheets.pop(source.sheet.name), 1)
        for position, cell in enumerate(row)
        if cell != ""
    }
    lines = source.frame.index.tolist()
    columns = {
        name: pd.Series([other_cells.pop((line, position), "") for line in lines], dtype=object)
        for name, position in source.positions.items()
    }

    metadata: dict[str, Any] = {f"the sheet {name!r}": rows for name, rows in sheets.items()}
    metadata["the cells around the table"] = other_cells
    if not is_xls(source.path):
        metadata |= what_must_stay(path, source.sheet.name)
    return Contents(columns, metadata=metadata)


def what_must_stay(path: Path, sheet_name: str) -> dict[str, Any]:
    """Return the checksums of an xlsx file's other parts, and the sheet's layout and formulas."""
    with zipfile.ZipFile(path) as archive:
        book_part, sheet_part = part_names(archive, sheet_name)
        checksums = {
            f"the part {part.filename}": part.CRC
            for part in archive.infolist()
            if part.filename not in (book_part, sheet_part)
        }
        before_cells, cells, *after_cells = re.split(rb"sheetData\s*>", archive.read(sheet_part))
    return {
        **checksums,
        "the sheet's layout": [before_cells, *after_cells],
        "the formulas": [formula[0] for formula in FORMULA.finditer(cells.decode())],
    }


READERS = (contents_by_calamine, contents_as_text)
