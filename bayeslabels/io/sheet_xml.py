"""Find cells in a worksheet's XML by their bytes, however its writer spelled them.

ECMA-376 lets tags have a prefix, and lets a row or a cell leave out its reference, in which case
it follows the one before.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from bayeslabels.io.workbooks import Block

START_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")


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
    """Some of a sheet's rows, and its blocks of cells that are merged or share one formula.

    Attributes
    ----------
    rows : dict
        The element of each wanted line.
    cells : dict
        For each such line, its cells' elements by column. Both count from 1.
    merged, arrays : lists of (left, top, right, bottom)
    """

    def __init__(self, xml: bytes, lines: set[int]) -> None:
        self.xml = xml
        self.wanted = lines
        self.rows: dict[int, Element] = {}
        self.cells: dict[int, dict[int, Element]] = {line: {} for line in lines}
        self.merged: list[Block] = []
        self.arrays: list[Block] = []
        self.line = 0
        self.column = 0
        self.in_data = False
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.Parse(xml, True)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Note an element's start."""
        from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

        name = tag.rpartition(":")[2]
        if name == "sheetData":
            self.in_data = True
        elif name == "mergeCell":
            self.merged.append(range_boundaries(attributes["ref"]))
        elif not self.in_data:
            return
        elif name == "row":
            self.line = int(attributes.get("r", self.line + 1))
            self.column = 0
            if self.line in self.wanted:
                self.rows[self.line] = Element(tag, attributes, self.parser.CurrentByteIndex)
        elif name == "c" and self.line in self.wanted:
            reference = attributes.get("r")
            self.column = coordinate_to_tuple(reference)[1] if reference else self.column + 1
            element = Element(tag, attributes, self.parser.CurrentByteIndex)
            self.cells[self.line][self.column] = element
        elif name == "f":
            if attributes.get("t") in ("array", "dataTable"):
                self.arrays.append(range_boundaries(attributes["ref"]))
            if self.line in self.wanted:
                self.cells[self.line][self.column].has_formula = True

    def end(self, tag: str) -> None:
        """Note an element's end."""
        name = tag.rpartition(":")[2]
        if name == "sheetData":
            self.in_data = False
        elif self.in_data and self.line in self.wanted and name in ("row", "c"):
            element = self.rows[self.line] if name == "row" else self.cells[self.line][self.column]
            head = START_TAG.match(self.xml, element.start)
            assert head is not None
            if head[0].endswith(b"/>"):
                element.end = head.end()
            else:
                element.inside = slice(head.end(), self.parser.CurrentByteIndex)
                element.end = self.xml.index(b">", self.parser.CurrentByteIndex) + 1


def block_with(blocks: list[Block], column: int, line: int) -> Block | None:
    """Find the block that a cell is in."""
    inside = (b for b in blocks if b[0] <= column <= b[2] and b[1] <= line <= b[3])
    return next(inside, None)
