"""Correct cells of delimited text in place. Every other byte stays as it is."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bayeslabels.io.edits import Edit, renumbered
from bayeslabels.io.grid import gather
from bayeslabels.io.guard import Contents
from bayeslabels.io.read import Source
from bayeslabels.io.text_files import cell_pattern, marked_encoding, open_text
from bayeslabels.io.unpacking import packed, unpacked

ALIGNED_ROWS = 50  # are enough to tell how a column is aligned


@dataclass(frozen=True, order=True)
class Span:
    """Where a cell lies in the text, and how many delimiters a short line lacks before it."""

    start: int
    end: int
    lacking: int = 0


def write(source: Source, edits: list[Edit]) -> bytes:
    """Give the copy, in the file's encoding and compression."""
    raw, sheet = unpacked(source.path), source.sheet
    encoding = marked_encoding(raw) or codecs.lookup(sheet.encoding).name.removesuffix("-sig")
    text = raw.decode(encoding)  # a byte-order mark stays in it
    line_starts = [0, *(match.end() for match in re.finditer(r"\r\n?|\n", text))]
    text_end = len(text.rstrip("\x1a"))  # DOS ends a file so
    quoted = cell_pattern(sheet.delimiter, stray_quotes=False)
    literal = cell_pattern(sheet.delimiter, stray_quotes=True)

    def locate(row: int, column: object) -> Span:
        line = source.frame.index[row]
        pattern = literal if line in sheet.stray_quotes else quoted
        start = line_starts[line - 1]
        lacking = source.places[column]
        while cell := pattern.match(text, start, text_end):  # which always matches, if only nothing
            if not lacking:
                return Span(*cell.span(1))
            if not text.startswith(sheet.delimiter, start := cell.end()):
                break
            start += 1
            lacking -= 1
        return Span(start, start, lacking)

    @cache
    def alignment(column: object) -> str:
        """Tell from the first rows whether spaces align a column "left", "right" or "not"."""
        edges = []
        for row in range(min(len(source.frame), ALIGNED_ROWS)):
            span = locate(row, column)
            start = line_starts[source.frame.index[row] - 1]
            edges.append(np.subtract([span.start, span.end, padded(text, span).end], start))
        same_start, same_end, same_next = np.ptp(edges, axis=0) == 0
        if same_start and same_next:
            return "left"
        return "right" if same_end else "not"

    replacements = []
    for edit in edits:
        span = locate(edit.row, edit.column)
        if edit.number is None:
            like = locate(edit.like, edit.column)
            new = text[like.start : like.end]
        else:
            old = text[span.start : span.end]
            new = renumbered(old, edit.number, source.marks[edit.column], sheet.delimiter)
        if sheet.delimiter == " ":
            span, new = aligned(text, span, new, alignment(edit.column))
        replacements.append((span, sheet.delimiter * span.lacking + new))
    return packed(spliced(raw, text, encoding, sorted(replacements)), source.path)


def padded(text: str, span: Span) -> Span:
    """Widen a cell's span by the spaces that follow it, up to the one before the next cell."""
    gap = re.compile(r" *(?= [^ \r\n])").match(text, span.end)
    return span if gap is None else Span(span.start, gap.end())


def aligned(text: str, span: Span, new: str, side: str) -> tuple[Span, str]:
    """Let the spaces beside a cell make up for its new length, as far as they can."""
    if side == "left" and text.startswith(" ", span.end):
        span = padded(text, span)
        return span, new.ljust(span.end - span.start)
    if side == "right":
        start = span.start
        while text[max(0, start - 2) : start] in ("  ", "\n ", "\r "):
            start -= 1
        return Span(start, span.end), new.rjust(span.end - start)
    return span, new


def spliced(raw: bytes, text: str, encoding: str, replacements: list[tuple[Span, str]]) -> bytes:
    """Put new text in some spans, in order. `raw` is the encoded `text`."""
    if text.encode(encoding, "replace") == raw:
        ends = [0, *(span.end for span, _ in replacements)]
        parts = [text[end : span.start] + new for end, (span, new) in zip(ends, replacements)]  # noqa: B905
        return "".join([*parts, text[ends[-1] :]]).encode(encoding)

    # Some code pages have two codes for one letter, so the other cells must not be encoded anew.
    decoder = codecs.getincrementaldecoder(encoding)()
    letters = position = 0

    def bytes_up_to(letter: int) -> bytes:
        nonlocal letters, position
        start = position
        while letters < letter:
            step = letter - letters  # a letter takes at least a byte
            letters += len(decoder.decode(raw[position : position + step]))
            position += step
        return raw[start:position]

    pieces = []
    for span, new in replacements:
        pieces += [bytes_up_to(span.start), new.encode(encoding)]
        bytes_up_to(span.end)
    return b"".join([*pieces, raw[position:]])


def read_text(path: Path, source: Source) -> Contents:
    """Split a file into cells, by the csv module or by Arrow."""
    sheet = open_text(unpacked(path), path.name, source.sheet.encoding, source.sheet.delimiter)
    cells, _ = gather(sheet, source.options["header"])
    return Contents(dict(cells.items()))


READERS = (read_text,)
