"""Find the table in a sheet of cells: its header, its columns and where it ends."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import batched, chain, islice, zip_longest

import pandas as pd

from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.tables import limits
from bayeslabels.tables.text_files import SAMPLE, Row

NUMBER = re.compile(r"\x1f?[-+]?[\d.,' ]*\d([eE][-+]?\d+)?")
TOTALS = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
TYPED = "\x1f"
"""Put before a cell that a spreadsheet stored as a number, whose point is surely a decimal one."""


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


def gather(rows: Iterator[Row], header: int | None) -> pd.DataFrame:
    """Collect rows into a frame of text, indexed by line."""
    if header is not None:
        rows = (row for row in rows if row[0] >= header)
    sample = list(islice(rows, SAMPLE))
    if len(sample) < 2:
        raise InputError("The file has no rows of data. It needs a header and rows below it.")
    place = 0 if header is not None else find_header(sample)
    if place:
        titles = listing((cells[0] or max(cells) for _, cells in sample[:place]), 2)
        warn(f"The header is line {sample[place][0]}. Skipped above it: {titles}.", DataWarning)
    names, body = [name.lstrip(TYPED) for name in sample[place][1]], sample[place + 1 :]
    limits.check_limit(len(names), 5 * limits.FEATURES, "columns", "Check the delimiter.")
    if (
        body
        and all(len(cells) == len(names) + 1 for _, cells in body)
        and any(c[-1] for _, c in body)
    ):
        names = ["", *names]  # R writes no name above its row names

    parts, short = [], []
    for batch in batched(chain(body, rows), 50_000):
        for line, cells in batch:
            if any(cells[len(names) :]):
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {len(names)}. Put "
                    "quotes around a cell that holds the delimiter, or set --delimiter "
                    "(delimiter=)."
                )
            if len(cells) < len(names) and any(names[len(cells) :]):
                short.append(line)
        cells_by_row = [(cells + [""] * len(names))[: len(names)] for _, cells in batch]
        parts.append(pd.DataFrame(cells_by_row, [line for line, _ in batch], dtype="str"))
    if not parts:
        raise InputError("The file has a header but no rows below it.")
    frame = without_extras(pd.concat(parts).rename_axis("line"), names, sample[place][0])
    if short := [line for line in short if line in frame.index]:
        message = f"Lines {listing(short, 5)} have fewer cells than the header."
        warn(f"{message} The rest count as missing. Check that the file is whole.", DataWarning)
    return name_columns(frame, names)


def without_extras(frame: pd.DataFrame, names: list[str], header_line: int) -> pd.DataFrame:
    """Leave out repeats of the header, and notes or a total below the table, and say so."""
    extra = (frame == names).all(axis=1).to_numpy().copy()
    counts = (frame != "").sum(axis=1).to_numpy()
    end = len(frame)
    while end > 1 and counts[end - 1] == 1 and counts.max() > 2:
        end -= 1
    before = [header_line, *frame.index]
    notes = [k for k in range(end, len(frame)) if frame.index[k] > before[k] + 1]
    if notes and not any(NUMBER.fullmatch(cell) for cell in frame.iloc[notes[0] :].to_numpy().flat):
        extra[notes[0] :] = True  # lone cells of text, set off by an empty line
    last = frame[~extra].iloc[-1:]
    if len(frame) > 2 and any(TOTALS.fullmatch(cell) for cell in last.to_numpy().flat):
        column = next(c for c in frame if TOTALS.fullmatch(last[c].iloc[0]))
        extra[frame.index.get_loc(last.index[0])] = (
            frame[column] == last[column].iloc[0]
        ).sum() == 1
    if extra.any():
        what = "a repeated header, a total or a note"
        warn(f"Skipped as {what}: line {listing(frame.index[extra])}.", DataWarning)
    return frame[~extra]


def name_columns(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Name the columns. Empty ones go, and so does a saved index that only counts the rows."""
    names = [" ".join(re.sub(r"^Unnamed: \d+$", "", name).split()) for name in names]
    kept: dict[str, pd.Series] = {}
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
        kept[name] = column
    return pd.DataFrame(kept)
