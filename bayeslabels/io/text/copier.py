"""Correct cells of delimited text in place. Every other byte stays as it is."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from bayeslabels.io.edits import Edit, replace_number
from bayeslabels.io.grid import find_table
from bayeslabels.io.source import Contents, Source
from bayeslabels.io.text.compression import pack_like, unpack
from bayeslabels.io.text.encoding import DOS_END_OF_FILE, marked_encoding
from bayeslabels.io.text.reader import cell_pattern, open_text

type Alignment = Literal["left", "right"] | None

ALIGNMENT_ROWS = 50  # are enough to tell how a column is aligned
LINE_END = re.compile(r"\r\n?|\n")
PADDING = re.compile(r" *(?= [^ \r\n])")  # the spaces after a cell, less the one before the next


@dataclass(frozen=True, order=True)
class Span:
    """Where a cell lies in the text, and how many delimiters a short line lacks before it."""

    start: int
    end: int
    missing_delimiters: int = 0


class CellFinder:
    """Finds the table's cells in the text of its file."""

    def __init__(self, source: Source, text: str) -> None:
        self.source = source
        self.text = text
        self.text_end = len(text.rstrip(DOS_END_OF_FILE))
        self.line_starts = [0, *(match.end() for match in LINE_END.finditer(text))]
        self.usual_cell = cell_pattern(source.sheet.delimiter, stray_quotes=False)
        self.cell_with_stray_quotes = cell_pattern(source.sheet.delimiter, stray_quotes=True)

    def span(self, row: int, column: Any) -> Span:
        """Locate a cell. If its line ends before it, the span is empty and at that end."""
        sheet = self.source.sheet
        line = self.source.frame.index[row]
        has_stray_quotes = line in sheet.stray_quote_lines
        pattern = self.cell_with_stray_quotes if has_stray_quotes else self.usual_cell

        start = self.line_starts[line - 1]
        cells_to_skip = self.source.positions[column]
        while True:
            cell = pattern.match(self.text, start, self.text_end)
            assert cell is not None
            if cells_to_skip == 0:
                return Span(*cell.span(1))
            if not self.text.startswith(sheet.delimiter, cell.end()):
                return Span(cell.end(), cell.end(), cells_to_skip)
            start = cell.end() + 1
            cells_to_skip -= 1

    def cell(self, row: int, column: Any) -> str:
        """Return a cell as it is written, with its quotes and spaces."""
        span = self.span(row, column)
        return self.text[span.start : span.end]

    def alignment(self, column: Any) -> Alignment:
        """Tell from the first rows on which side spaces align a column, if on any."""
        starts = set()
        ends = set()
        padded_ends = set()
        for row, line in enumerate(self.source.frame.index[:ALIGNMENT_ROWS]):
            span = self.span(row, column)
            line_start = self.line_starts[line - 1]
            starts.add(span.start - line_start)
            ends.add(span.end - line_start)
            padded_ends.add(with_padding(self.text, span).end - line_start)

        if len(starts) == 1 and len(padded_ends) == 1:
            return "left"
        return "right" if len(ends) == 1 else None


def corrected_bytes(source: Source, edits: list[Edit]) -> bytes:
    """Return the copy, in the file's encoding and compression."""
    raw = unpack(source.path)
    delimiter = source.sheet.delimiter
    # This codec leaves a byte-order mark in the text, so that it is written back.
    codec = marked_encoding(raw) or codecs.lookup(source.sheet.encoding).name.removesuffix("-sig")
    text = raw.decode(codec)
    finder = CellFinder(source, text)
    alignment_of = cache(finder.alignment)

    replacements = []
    for edit in edits:
        span = finder.span(edit.row, edit.column)
        if edit.number is None:
            new_cell = finder.cell(edit.label_row, edit.column)
        else:
            mark = source.decimal_marks[edit.column]
            new_cell = replace_number(text[span.start : span.end], edit.number, mark, delimiter)
        if delimiter == " ":
            span, new_cell = keep_aligned(text, span, new_cell, alignment_of(edit.column))
        replacements.append((span, delimiter * span.missing_delimiters + new_cell))
    replacements.sort()

    if text.encode(codec, "replace") == raw:
        corrected = splice_text(text, replacements).encode(codec)
    else:
        corrected = splice_bytes(raw, codec, replacements)
    return pack_like(source.path, corrected)


def with_padding(text: str, span: Span) -> Span:
    """Widen a cell's span by the spaces that follow it, up to the one before the next cell."""
    padding = PADDING.match(text, span.end)
    return span if padding is None else Span(span.start, padding.end())


def keep_aligned(text: str, span: Span, new_cell: str, alignment: Alignment) -> tuple[Span, str]:
    """Let the spaces beside a cell make up for its new length, as far as they can."""
    if alignment == "left" and text.startswith(" ", span.end):
        span = with_padding(text, span)
        return span, new_cell.ljust(span.end - span.start)

    if alignment == "right":
        start = span.start
        while text[max(0, start - 2) : start] in ("  ", "\n ", "\r "):  # a space that is spare
            start -= 1
        return Span(start, span.end), new_cell.rjust(span.end - start)
    return span, new_cell


def splice_text(text: str, replacements: list[tuple[Span, str]]) -> str:
    """Put new text in some spans, which are in order."""
    pieces = []
    copied_up_to = 0
    for span, new_cell in replacements:
        pieces += [text[copied_up_to : span.start], new_cell]
        copied_up_to = span.end
    return "".join([*pieces, text[copied_up_to:]])


def splice_bytes(raw: bytes, codec: str, replacements: list[tuple[Span, str]]) -> bytes:
    """Put new text in some spans of an encoded text, without encoding the rest anew.

    Some code pages have two codes for one letter, and the other cells must keep theirs.
    """
    decoder = codecs.getincrementaldecoder(codec)()
    letters_read = 0
    bytes_read = 0

    def read_up_to(letter: int) -> bytes:
        nonlocal letters_read, bytes_read
        start = bytes_read
        while letters_read < letter:
            step = letter - letters_read  # a letter takes at least a byte
            letters_read += len(decoder.decode(raw[bytes_read : bytes_read + step]))
            bytes_read += step
        return raw[start:bytes_read]

    pieces = []
    for span, new_cell in replacements:
        pieces += [read_up_to(span.start), new_cell.encode(codec)]
        read_up_to(span.end)
    return b"".join([*pieces, raw[bytes_read:]])


def contents_as_text(path: Path, source: Source) -> Contents:
    """Split a file into cells for the guard, by the csv module or by Arrow."""
    sheet = open_text(path, source.sheet.encoding, source.sheet.delimiter)
    cells, _ = find_table(sheet, source.options["header"])
    return Contents(dict(cells.items()))


READERS = (contents_as_text,)
