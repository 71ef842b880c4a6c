"""Find the table in a sheet of cells: its header, its columns and where it ends."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import batched, chain, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from bayeslabels.data import limits
from bayeslabels.data.missing import NOT_NUMBERS
from bayeslabels.data.numbers import TYPED
from bayeslabels.data.quantities import MEASURE, QUANTITY, SIGNS
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io.text_files import SAMPLE, Row, Sheet, split_at_once

NUMBER = re.compile(r"\x1f?[-+]?[\d.,' ]*\d([eE][-+]?\d+)?")
TOTALS = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
QUALTRICS = '{"ImportId"'
BATCH_CELLS = 20_000
SPLIT_CELL = "Put quotes around a cell that holds the delimiter, or set --delimiter (delimiter=)."
TOO_WIDE = "Check the delimiter, or save fewer columns."


def filled(cells: list[str]) -> int:
    """Count the cells that hold something."""
    return len(cells) - cells.count("")


def find_header(sample: list[Row]) -> int:
    """Give the header's place among the first rows. Rows above it are titles."""
    widest = max(filled(cells) for _, cells in sample[: 1 + len(sample) // 2] + sample[-1:])
    place = next(k for k, (_, cells) in enumerate(sample) if filled(cells) > widest / 2)

    def numbers(cells: list[str]) -> list[str]:
        return [cell for cell in cells if NUMBER.fullmatch(cell)]

    numeric = any(numbers(cells) for _, cells in sample[-5:])
    for later, (_, cells) in enumerate(sample[place + 1 : place + 6], place + 1):
        if (
            numeric
            and not numbers(cells)
            and filled(cells) > filled(sample[place][1]) + (sample[place][1][0] == "")
        ):
            place = later  # what came before was a title of several cells
    line, cells = sample[place]
    figures = numbers(cells)
    columns = list(zip_longest(*(row for _, row in sample[place + 1 :]), fillvalue=""))
    recurring = [
        cell for cell, column in zip(cells, columns, strict=False) if cell and cell in column
    ]
    fractions = any("." in cell or "," in cell for cell in figures)
    if (fractions and len(figures) >= filled(cells) / 2) or len(recurring) > filled(cells) / 2:
        repeated = any(row == cells for _, row in sample[place + 1 :]) and not figures
        if not repeated:
            raise InputError(
                f"Line {line} looks like data ({listing((c.lstrip(TYPED) for c in cells), 4)}), "
                "not like column names. Add a header row, or give its line with --header (header=)."
            )
    return place


def describes_columns(cells: list[str], below: list[Row]) -> bool:
    """Tell whether a row holds units or questions: no cell is like those below it, and some jar."""
    columns, words, strangers = zip_longest(*(row for _, row in below), fillvalue=""), [], 0
    for cell, column in zip(cells, columns, strict=False):
        values = [value for value in column if value.lower() not in NOT_NUMBERS]
        if cell.lower() in NOT_NUMBERS or not values:
            continue
        if cell in values or QUANTITY.fullmatch(cell) or NUMBER.fullmatch(cell):
            return False
        if sum(NUMBER.fullmatch(value) is not None for value in values) >= 0.9 * len(values):
            words.append(cell)
        else:
            strangers += len(set(values)) <= len(values) / 3
    unit = any(re.fullmatch(rf"[\[(].*[\])]|{MEASURE}|[{SIGNS}]", word) for word in words)
    return unit or len(set(words)) > 1 or len(words) + strangers > 2


def below_header(body: list[Row]) -> list[Row]:
    """Leave out the rows of units or questions that some exports put first, and say so."""
    marked = [any(cell.startswith(QUALTRICS) for cell in cells) for _, cells in body[:3]]
    count = marked.index(True) + 1 if any(marked) else 0
    if not count and len(body) > 3 and describes_columns(body[0][1], body[2:]):
        count = 1 + describes_columns(body[1][1], body[2:])
    if count:
        lines, example = listing(line for line, _ in body[:count]), max(body[0][1], key=len)
        warn(
            f"Skipped as more of the header, with units or questions such as {example[:40]!r}: "
            f"line {lines}. To keep such a line, give the header's own with --header (header=).",
            DataWarning,
        )
    return body[count:]


def as_text_frame(columns: Iterable[Any], lines: Any) -> pd.DataFrame:
    """Make a frame of Arrow columns, indexed by line."""
    cells = {place: pd.array(column, "str") for place, column in enumerate(columns)}
    return pd.DataFrame(cells, pd.Index(lines, name="line"), copy=False)


def collect(rows: Iterable[Row], names: list[str], is_text: bool) -> tuple[pd.DataFrame, list[int]]:
    """Make a frame of rows that may differ in width, and list the lines that are short."""
    width, lines, short = len(names), list[int](), []
    parts: list[list[pyarrow.Array]] = [[] for _ in names]
    for batch in batched(rows, max(SAMPLE, BATCH_CELLS // width)):
        for line, cells in batch:
            if len(cells) == width:
                continue
            if any(cells[width:]):
                remedy = SPLIT_CELL if is_text else "Give that column a name, or clear its cells."
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. {remedy}"
                )
            if any(names[len(cells) :]):
                short.append(line)
            cells[len(cells) :] = [""] * (width - len(cells))
        lines += [line for line, _ in batch]
        for part, column in zip(
            parts, zip(*(cells for _, cells in batch), strict=False), strict=False
        ):
            part.append(pyarrow.array(column, pyarrow.large_string()))
    if not lines:
        raise InputError("The file has a header but no rows below it.")
    return as_text_frame(map(pyarrow.chunked_array, parts), lines), short


def gather(sheet: Sheet, header: int | None) -> tuple[pd.DataFrame, dict[Any, int]]:
    """Collect rows into a frame of text, indexed by line, and give each column's place in a row."""
    rows = sheet.rows if header is None else (row for row in sheet.rows if row[0] >= header)
    sample = []
    for row in islice(rows, SAMPLE):
        limits.check_limit(len(row[1]), limits.COLUMNS, f"columns in line {row[0]}", TOO_WIDE)
        sample.append(row)
    if len(sample) < 2:
        raise InputError("The file has no rows of data. It needs a header and rows below it.")
    place = 0 if header is not None else find_header(sample)
    if place:
        titles = listing((cells[0] or max(cells) for _, cells in sample[:place]), 2)
        warn(f"The header is line {sample[place][0]}. Skipped above it: {titles}.", DataWarning)
    names, body = [name.lstrip(TYPED) for name in sample[place][1]], sample[place + 1 :]
    limits.check_cells(sheet.count, len(names))
    if (
        body
        and all(len(cells) == len(names) + 1 for _, cells in body)
        and any(c[-1] for _, c in body)
    ):
        names = ["", *names]  # R writes no name above its row names

    if header is None or any(QUALTRICS in "".join(cells) for _, cells in body[:3]):
        body = below_header(body)

    columns = split_at_once(sheet, body[0][0], len(names)) if len(sample) == SAMPLE else None
    if columns is None:
        frame, short = collect(chain(body, rows), names, bool(sheet.delimiter))
    else:
        frame, short = as_text_frame(columns, body[0][0] + np.arange(len(columns[0]))), []
    frame = without_extras(frame, names)
    if short := list(frame.index.intersection(short)):
        message = f"Lines {listing(short, 5)} have fewer cells than the header."
        warn(f"{message} The rest count as missing. Check that the file is whole.", DataWarning)
    return name_columns(frame, names)


def without_extras(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Leave out repeats of the header, and notes or a total below the table, and say so."""
    extra = np.ones(len(frame), bool)
    counts = np.zeros(len(frame), int)
    for (_, column), name in zip(frame.items(), names, strict=True):
        extra &= (column == name).to_numpy()
        counts += (column != "").to_numpy()
    if not counts.all():  # empty lines
        frame, extra, counts = frame[counts > 0], extra[counts > 0], counts[counts > 0]
    end, wide = len(frame), counts.max() > 2
    while wide and end > 1 and counts[end - 1] == 1:
        end -= 1
    notes = [k for k in range(end, len(frame)) if frame.index[k] > frame.index[k - 1] + 1]
    if notes and not any(NUMBER.fullmatch(cell) for cell in frame.iloc[notes[0] :].to_numpy().flat):
        extra[notes[0] :] = True  # lone cells of text, set off by an empty line
    last = frame.iloc[np.flatnonzero(~extra)[-1:]]
    if len(frame) > 2 and any(TOTALS.fullmatch(cell) for cell in last.to_numpy().flat):
        column = next(c for c in frame if TOTALS.fullmatch(last[c].iloc[0]))
        extra[frame.index.get_loc(last.index[0])] = (
            frame[column] == last[column].iloc[0]
        ).sum() == 1
    if extra.any():
        what = "a repeated header, a total or a note"
        warn(f"Skipped as {what}: line {listing(frame.index[extra])}.", DataWarning)
    if extra.all():
        raise InputError("The file has a header but no rows below it.")
    return frame[~extra] if extra.any() else frame


def name_columns(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, dict[Any, int]]:
    """Name the columns. Empty ones go, and so does a saved index that only counts the rows."""
    names = [" ".join(re.sub(r"^Unnamed: \d+$", "", name).split()) for name in names]
    kept: dict[Any, int] = {}
    for place, name in enumerate(names):
        column = frame[place]
        if not name:
            counting = column.str.lstrip(TYPED).tolist()
            if not any(counting) or any(
                counting == list(map(str, range(first, first + len(frame)))) for first in (0, 1)
            ):
                continue
            name = "index" if not kept and "index" not in names else f"column {place + 1}"
        if name in kept:
            raise InputError(f"Two columns are called {name!r}. Rename one in the file.")
        kept[name] = place
    return frame[list(kept.values())].set_axis(list(kept), axis=1), kept
