"""Find the bytes of cells in a worksheet's XML, so that the copier can replace just those.

Writers spell a sheet in many ways. ECMA-376 lets tags have a prefix, and lets a row or a cell leave
out its reference, in which case it follows the one before. So the XML is parsed, and not searched.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from bayeslabels.io.workbook.reader import Block

START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")  # an attribute may hold a >


@dataclass
class Element:
    """A row or a cell. It spans the bytes from `start` to `end`, and its contents lie `inside`."""

    tag: str
    attributes: dict[str, str]
    start: int
    end: int = 0
    inside: slice = field(default_factory=lambda: slice(0, 0))
    has_formula: bool = False


class SheetScan:
    """One pass over a sheet's XML, which notes the elements of the wanted lines.

    Attributes
    ----------
    rows : dict
        The element of each wanted line.
    cells : dict
        For each such line, its cells' elements by column. Both count from 1.
    merged : list of Block
        The merged cells of the whole sheet.
    array_formulas : list of Block
        Its blocks of cells that one formula fills.
    """

    def __init__(self, xml: bytes, wanted_lines: set[int]) -> None:
        self.xml = xml
        self.wanted_lines = wanted_lines
        self.rows: dict[int, Element] = {}
        self.cells: dict[int, dict[int, Element]] = {line: {} for line in wanted_lines}
        self.merged: list[Block] = []
        self.array_formulas: list[Block] = []

        # Where the parser is.
        self.line = 0
        self.column = 0
        self.in_sheet_data = False

        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.note_start
        self.parser.EndElementHandler = self.note_end
        self.parser.Parse(xml, True)

    def note_start(self, tag: str, attributes: dict[str, str]) -> None:
        """Note the start of a row, a cell, a formula or a merge."""
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        name = tag.rpartition(":")[2]
        if name == "sheetData":
            self.in_sheet_data = True
        elif name == "mergeCell":
            self.merged.append(Block(*range_boundaries(attributes["ref"])))
        elif not self.in_sheet_data:
            return
        elif name == "row":
            self.line = int(attributes.get("r", self.line + 1))
            self.column = 0
            if self.line in self.wanted_lines:
                self.rows[self.line] = Element(tag, attributes, self.parser.CurrentByteIndex)
        elif name == "c" and self.line in self.wanted_lines:
            reference = attributes.get("r")
            self.column = coordinate_to_tuple(reference)[1] if reference else self.column + 1
            cell = Element(tag, attributes, self.parser.CurrentByteIndex)
            self.cells[self.line][self.column] = cell
        elif name == "f":
            if attributes.get("t") in ("array", "dataTable"):
                self.array_formulas.append(Block(*range_boundaries(attributes["ref"])))
            if self.line in self.wanted_lines:
                self.cells[self.line][self.column].has_formula = True

    def note_end(self, tag: str) -> None:
        """Note the end of a wanted row or cell."""
        name = tag.rpartition(":")[2]
        if name == "sheetData":
            self.in_sheet_data = False
        elif self.in_sheet_data and self.line in self.wanted_lines:
            if name == "row":
                self.close(self.rows[self.line])
            elif name == "c":
                self.close(self.cells[self.line][self.column])

    def close(self, element: Element) -> None:
        """Record where an element ends, now that the parser is at its end tag."""
        start_tag = START_TAG.match(self.xml, element.start)
        assert start_tag is not None
        if start_tag[0].endswith(b"/>"):
            element.end = start_tag.end()
            return

        end_tag_start = self.parser.CurrentByteIndex
        element.inside = slice(start_tag.end(), end_tag_start)
        element.end = self.xml.index(b">", end_tag_start) + 1


def block_with(blocks: list[Block], column: int, line: int) -> Block | None:
    """Find the block that a cell is in."""
    for block in blocks:
        if block.left <= column <= block.right and block.top <= line <= block.bottom:
            return block
    return None
