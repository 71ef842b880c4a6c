"""Correct cells of delimited text in place. Every other character stays as it is."""

from __future__ import annotations

import re
from decimal import Decimal
from pathlib import Path

from bayeslabels.copies.edits import Edit
from bayeslabels.errors import DataWarning, warn
from bayeslabels.tables.numbers import OTHER
from bayeslabels.tables.quantities import FULL_WIDTH, SPACES
from bayeslabels.tables.read import Source
from bayeslabels.tables.text_files import marked_encoding
from bayeslabels.tables.unpacking import packed, unpacked

DIGITS = re.compile(rf"[.,]?\d(?:[\d.,{SPACES}]*\d)?(?P<power>[eE][-+]?\d+)?")


def renumbered(cell: str, number: float, mark: str | None, delimiter: str = "") -> str:
    """Write a number in another's place, with its sign, unit, groups and at least its decimals.

    Where the file shows no decimal `mark`, semicolons suggest a comma.
    """
    cell = cell.translate(FULL_WIDTH)
    old = DIGITS.search(cell)
    assert old is not None
    guessed, mark = mark is None, mark or ("," if delimiter == ";" else ".")
    whole, _, fraction = old[0].removesuffix(old["power"] or "").partition(mark)
    digits, _, decimals = f"{Decimal(f'{abs(number):.15g}'):f}".partition(".")
    if len(decimals) > 9 and digits != "0":  # a factor such as 2.54 leaves no end of them
        digits, _, decimals = f"{Decimal(f'{abs(number):.12g}'):f}".partition(".")
    decimals = decimals.ljust(len(fraction), "0")
    if guessed and decimals and delimiter not in ("", ","):
        decimals += "0" * (len(decimals) == 3)  # or it could be read as thousands
        warn(f"The file shows no decimal mark, so the corrected cells have {mark!r}.", DataWarning)
    group = next((sign for sign in whole if sign in OTHER[mark] + SPACES), "")
    written = f"{int(digits):,}".replace(",", group) + (mark + decimals) * bool(decimals)
    if delimiter and delimiter in written and not cell.lstrip().startswith('"'):
        return f'"{cell[: old.start()]}{written}{cell[old.end() :]}"'
    return cell[: old.start()] + written + cell[old.end() :]


def write_text(source: Source, edits: list[Edit], path: Path) -> None:
    """Write the copy, in the file's encoding and compression."""
    raw, sheet = unpacked(source.path), source.sheet
    encoding = marked_encoding(raw) or sheet.encoding.lower().removesuffix("-sig")
    text, sign = raw.decode(encoding), re.escape(sheet.delimiter)  # a byte-order mark stays in it
    starts = [0, *(match.end() for match in re.finditer(r"\r\n?|\n", text))]
    field = re.compile(rf'(?: *"[^"]*(?:""[^"]*)*")?[^{sign}\r\n]*')

    def locate(row: int, column: object) -> tuple[int, int, int]:
        """Give a cell's start and end, and how many delimiters a short line lacks before it."""
        start = starts[source.frame.index[row] - 1]
        for lacking in range(source.places[column], -1, -1):
            end = field.match(text, start).end()  # type: ignore[union-attr]
            if not lacking or not text.startswith(sheet.delimiter, end):
                break
            start = end + 1
        return (end, end, lacking) if lacking else (start, end, 0)

    parts, done = [], 0
    for (start, end, lacking), edit in sorted(
        ((locate(edit.row, edit.column), edit) for edit in edits), key=lambda pair: pair[0]
    ):
        if edit.number is None:
            cell = text[slice(*locate(edit.like, edit.column)[:2])]
        else:
            mark = source.marks[edit.column]
            cell = renumbered(text[start:end], edit.number, mark, sheet.delimiter)
        parts += [text[done:start], sheet.delimiter * lacking, cell]
        done = end
    path.write_bytes(packed("".join([*parts, text[done:]]).encode(encoding), source.path))
