"""Open an xlsx file by openpyxl, but for the table of texts that its cells share.

openpyxl makes several objects for each of those texts, which is slow where a column has many. It
also drops the escape of an underscore, after which "_x000D_" as text looks like an escape itself.
"""

from __future__ import annotations

from xml.etree import ElementTree

from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

STRING = f"{{{SHEET_MAIN_NS}}}si"
RUN = f"{{{SHEET_MAIN_NS}}}r"  # a stretch of rich text that has one font
TEXT = f"{{{SHEET_MAIN_NS}}}t"


class BookReader(ExcelReader):
    """openpyxl's reader of a workbook, with its own step for the shared strings."""

    def read_strings(self) -> None:
        """Read each string's text, without its fonts or its phonetic guide."""
        self.shared_strings: list[str] = []
        part = self.package.find(SHARED_STRINGS)
        if part is None:
            return

        with self.archive.open(part.PartName[1:]) as source:
            for _, element in ElementTree.iterparse(source):
                if element.tag == STRING:
                    pieces = [
                        piece.findtext(TEXT, "") for piece in (element, *element.findall(RUN))
                    ]
                    self.shared_strings.append("".join(pieces))
                    element.clear()
