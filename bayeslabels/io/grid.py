"""Find the table in a sheet of cells: its header, its columns and where it ends.

The readers of text and of workbooks both yield a `Sheet` of rows of text. People put more than a
table in those: titles above it, units below the header, and totals or notes at the end. Whatever is
left out here is named in a warning.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import batched, chain, islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from bayeslabels.arrays import Array
from bayeslabels.data import limits
from bayeslabels.data.missing import NOT_NUMBERS
from bayeslabels.data.numbers import TYPED
from bayeslabels.data.quantities import MEASURE, QUANTITY, SIGNS
from bayeslabels.errors import DataWarning, InputError, listing, warn

type Row = tuple[int, list[str]]
"""A record's first line in the file, and its cells."""

NUMBER = re.compile(r"\x1f?[-+]?[\d.,' ]*\d([eE][-+]?\d+)?")  # \x1f is a workbook's mark, TYPED
UNIT = re.compile(rf"[\[(].*[\])]|{MEASURE}|[{SIGNS}]")  # such as "(years)", "kg" or "%"
TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
QUALTRICS_MARK = '{"ImportId"'  # begins the cells of the last header row of that program's exports

HEAD_ROWS = 200  # the first rows, from which a file's layout is judged
MAX_TITLE_ROWS = 5  # wide ones, which could pass for the header that is below them
LAST_HEAD_ROWS = 5  # are data if any rows are, so they show whether the table has numbers
MAX_EXTRA_HEADER_ROWS = 3  # below the column names, in which Qualtrics' mark is sought
MIN_NUMERIC_FRACTION = 0.9  # of a column's cells, for a word above them to be out of place
MIN_CELLS_PER_LEVEL = 3  # on average, for a column to count as categorical
BATCH_CELLS = 20_000  # held as Python strings at once, before Arrow stores them compactly

QUOTE_THE_CELL = (
    "Put quotes around a cell that holds the delimiter, or set --delimiter (delimiter=)."
)
NAME_THE_COLUMN = "Give that column a name, or clear its cells."
TOO_WIDE = "Check the delimiter, or save fewer columns."
NO_ROWS = "The file has a header but no rows below it."


@dataclass(frozen=True)
class Sheet:
    """The cells of a text file, or of one sheet of a workbook.

    Attributes
    ----------
    rows : iterator of Row
        The rows that are not empty. They can be read once.
    row_count : int
        About how many there are, by which to refuse a file that would not fit in memory.
    name : str
        For a workbook: the sheet's name.
    delimiter, encoding : str
        For text. They are empty for a workbook.
    stray_quote_lines : set of int
        For text: the lines in which a quote is part of a cell. It fills as the rows are read.
    split_at_once : callable, optional
        For text: a faster way than `rows`. Given a first line and a width, it returns the Arrow
        columns of all lines from there on, or None if they are not all plain rows of that width.
    """

    rows: Iterator[Row]
    row_count: int
    name: str = ""
    delimiter: str = ""
    encoding: str = ""
    stray_quote_lines: set[int] = field(default_factory=set)
    split_at_once: Callable[[int, int], list[Any] | None] | None = None


def find_table(sheet: Sheet, header: int | None) -> tuple[pd.DataFrame, dict[Any, int]]:
    """Return a sheet's table as text, indexed by line, and each column's position in a row.

    `header` is the line of the column names, or None to find it.
    """
    rows = sheet.rows
    if header is not None:
        rows = ((line, cells) for line, cells in rows if line >= header)
    head = read_head(rows)

    header_index = find_header(head) if header is None else 0
    header_line, header_cells = head[header_index]
    if header_index > 0:
        titles = listing((cells[0] or max(cells) for _, cells in head[:header_index]), 2)
        warn(f"The header is line {header_line}. Skipped above it: {titles}.", DataWarning)

    names = [name.lstrip(TYPED) for name in header_cells]
    limits.check_cells(sheet.row_count, len(names))
    body = head[header_index + 1 :]
    if has_row_names(body, len(names)):
        names = ["", *names]

    first_rows = body[:MAX_EXTRA_HEADER_ROWS]
    if header is None or any(QUALTRICS_MARK in "".join(cells) for _, cells in first_rows):
        body = without_extra_header(body)

    frame = None
    short_lines: list[int] = []
    if len(head) == HEAD_ROWS:  # or else the whole file has been read
        frame = read_at_once(sheet, body[0][0], len(names))
    if frame is None:
        frame, short_lines = collect_rows(chain(body, rows), names, bool(sheet.delimiter))

    frame = without_extra_rows(frame, names)
    warn_of_short_lines(list(frame.index.intersection(short_lines)))
    return name_columns(frame, names)


# The header


def read_head(rows: Iterator[Row]) -> list[Row]:
    """Take the first rows, and refuse a file that has too few, or too many columns."""
    head = []
    for line, cells in islice(rows, HEAD_ROWS):
        limits.check_limit(len(cells), limits.COLUMNS, f"columns in line {line}", TOO_WIDE)
        head.append((line, cells))
    if len(head) < 2:
        raise InputError("The file has no rows of data. It needs a header and rows below it.")
    return head


def find_header(head: list[Row]) -> int:
    """Return the header's index among the first rows. Rows above it are titles.

    It is the first row that is over half as full as the table's rows. Where the table has numbers,
    a fuller row without any, just below, takes over: the first was then a title of several cells.
    """
    rows = [cells for _, cells in head]
    width = max(map(count_filled, rows[: 1 + len(rows) // 2] + rows[-1:]))
    index = next(index for index, cells in enumerate(rows) if count_filled(cells) > width / 2)

    if any(map(numbers_among, rows[-LAST_HEAD_ROWS:])):
        next_rows = rows[index + 1 : index + 1 + MAX_TITLE_ROWS]
        for later, cells in enumerate(next_rows, index + 1):
            name_count = count_filled(rows[index])
            if rows[index][0] == "":  # a column of row names needs no name of its own
                name_count += 1
            if not numbers_among(cells) and count_filled(cells) > name_count:
                index = later

    line, cells = head[index]
    if looks_like_data(cells, rows[index + 1 :]):
        examples = listing((cell.lstrip(TYPED) for cell in cells), 4)
        raise InputError(
            f"Line {line} looks like data ({examples}), not like column names. Add a header row, "
            "or give its line with --header (header=)."
        )
    return index


def looks_like_data(cells: list[str], rows_below: list[list[str]]) -> bool:
    """Tell whether a would-be header is mostly decimal numbers, or values that recur below it."""
    numbers = numbers_among(cells)
    if not numbers and cells in rows_below:  # a header that is repeated, as in joined files
        return False

    half = count_filled(cells) / 2
    has_decimals = any("." in cell or "," in cell for cell in numbers)
    if has_decimals and len(numbers) >= half:
        return True

    columns = zip_longest(*rows_below, fillvalue="")
    pairs = zip(cells, columns, strict=False)
    recurring = [cell for cell, column in pairs if cell and cell in column]
    return len(recurring) > half


def count_filled(cells: list[str]) -> int:
    """Count the cells that hold something."""
    return len(cells) - cells.count("")


def numbers_among(cells: Iterable[str]) -> list[str]:
    """Return the cells that look like numbers, with either decimal mark."""
    return [cell for cell in cells if NUMBER.fullmatch(cell)]


def has_row_names(body: list[Row], header_width: int) -> bool:
    """Tell whether each row has one cell more than the header, as R writes its row names."""
    all_wider = all(len(cells) == header_width + 1 for _, cells in body)
    return all_wider and any(cells[-1] for _, cells in body)


def without_extra_header(body: list[Row]) -> list[Row]:
    """Leave out the rows of units or questions that some exports put first, and warn of it."""
    count = count_extra_header_rows(body)
    if count:
        lines = listing(line for line, _ in body[:count])
        example = max(body[0][1], key=len)
        warn(
            f"Skipped as more of the header, with units or questions such as {example[:40]!r}: "
            f"line {lines}. To keep such a line, give the header's own with --header (header=).",
            DataWarning,
        )
    return body[count:]


def count_extra_header_rows(body: list[Row]) -> int:
    """Count the rows up to Qualtrics' mark, or else up to two that describe the columns."""
    rows = [cells for _, cells in body]
    for count, cells in enumerate(rows[:MAX_EXTRA_HEADER_ROWS], 1):
        if any(cell.startswith(QUALTRICS_MARK) for cell in cells):
            return count

    data_rows = rows[2:]
    if len(data_rows) < 2 or not describes_columns(rows[0], data_rows):
        return 0
    return 2 if describes_columns(rows[1], data_rows) else 1


def describes_columns(cells: list[str], rows_below: list[list[str]]) -> bool:
    """Tell whether a row holds units or questions, and not data.

    No cell may be a number or recur below, and several must be out of place: words above numbers,
    or new levels of a categorical column. One is enough if it is a unit.
    """
    words_above_numbers = []
    new_levels = 0
    for cell, column in zip(cells, zip_longest(*rows_below, fillvalue=""), strict=False):
        values = [value for value in column if value.lower() not in NOT_NUMBERS]
        if cell.lower() in NOT_NUMBERS or not values:
            continue
        if cell in values or QUANTITY.fullmatch(cell) or NUMBER.fullmatch(cell):
            return False

        if len(numbers_among(values)) >= MIN_NUMERIC_FRACTION * len(values):
            words_above_numbers.append(cell)
        elif len(set(values)) <= len(values) / MIN_CELLS_PER_LEVEL:
            new_levels += 1

    return (
        any(map(UNIT.fullmatch, words_above_numbers))
        or len(set(words_above_numbers)) > 1
        or len(words_above_numbers) + new_levels > 2
    )


# The body


def read_at_once(sheet: Sheet, first_line: int, width: int) -> pd.DataFrame | None:
    """Read the body by the sheet's fast way, if it has one that suits the file."""
    if sheet.split_at_once is None:
        return None
    columns = sheet.split_at_once(first_line, width)
    if columns is None:
        return None
    return as_text_frame(columns, first_line + np.arange(len(columns[0])))


def collect_rows(
    rows: Iterable[Row], names: list[str], is_text: bool
) -> tuple[pd.DataFrame, list[int]]:
    """Make a frame of rows that may differ in width, and list the lines that are too short."""
    width = len(names)
    lines: list[int] = []
    short_lines = []
    chunks_by_column: list[list[pyarrow.Array]] = [[] for _ in names]

    for batch in batched(rows, max(HEAD_ROWS, BATCH_CELLS // width)):
        for line, cells in batch:
            if len(cells) == width:
                continue
            if any(cells[width:]):
                remedy = QUOTE_THE_CELL if is_text else NAME_THE_COLUMN
                raise InputError(
                    f"Line {line} has {len(cells)} cells, but the header has {width}. {remedy}"
                )
            if any(names[len(cells) :]):
                short_lines.append(line)
            cells.extend([""] * (width - len(cells)))

        lines += [line for line, _ in batch]
        columns = zip(*(cells for _, cells in batch), strict=False)
        for chunks, column in zip(chunks_by_column, columns, strict=False):
            chunks.append(pyarrow.array(column, pyarrow.large_string()))

    if not lines:
        raise InputError(NO_ROWS)
    return as_text_frame(map(pyarrow.chunked_array, chunks_by_column), lines), short_lines


def as_text_frame(columns: Iterable[Any], lines: Any) -> pd.DataFrame:
    """Make a frame of Arrow columns, which are named by position and indexed by line."""
    cells = {position: pd.array(column, "str") for position, column in enumerate(columns)}
    return pd.DataFrame(cells, pd.Index(lines, name="line"), copy=False)


def warn_of_short_lines(lines: list[int]) -> None:
    """Warn of the rows that end early, if there are any."""
    if lines:
        warn(
            f"Lines {listing(lines, 5)} have fewer cells than the header. The rest count as "
            "missing. Check that the file is whole.",
            DataWarning,
        )


def without_extra_rows(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Leave out empty rows. Leave out repeated headers, notes and a total, and warn of those."""
    repeats_header = np.ones(len(frame), bool)
    filled_counts = np.zeros(len(frame), int)
    for (_, column), name in zip(frame.items(), names, strict=True):
        repeats_header &= (column == name).to_numpy()
        filled_counts += (column != "").to_numpy()

    is_filled = filled_counts > 0
    if not is_filled.all():
        frame = frame[is_filled]
    is_extra = repeats_header[is_filled]
    is_extra[start_of_notes(frame, filled_counts[is_filled]) :] = True

    remaining = np.flatnonzero(~is_extra)
    if len(remaining) and is_total(frame, remaining[-1]):
        is_extra[remaining[-1]] = True

    if is_extra.any():
        lines = listing(frame.index[is_extra])
        warn(f"Skipped as a repeated header, a total or a note: line {lines}.", DataWarning)
    if is_extra.all():
        raise InputError(NO_ROWS)
    return frame[~is_extra] if is_extra.any() else frame


def start_of_notes(frame: pd.DataFrame, filled_counts: Array) -> int:
    """Return the position of the notes below a table, or the number of rows if there are none.

    Notes are lone cells of text at the end, set off by an empty line.
    """
    row_count = len(frame)
    if filled_counts.max() <= 2:  # in so narrow a table, a lone cell is a row with a gap
        return row_count

    first_lone = row_count
    while first_lone > 1 and filled_counts[first_lone - 1] == 1:
        first_lone -= 1

    lines = frame.index
    for position in range(first_lone, row_count):
        if lines[position] > lines[position - 1] + 1:
            has_numbers = any(map(NUMBER.fullmatch, frame.iloc[position:].to_numpy().flat))
            return row_count if has_numbers else position
    return row_count


def is_total(frame: pd.DataFrame, position: int) -> bool:
    """Tell whether a row says "Total", or the like, in a column where no other row does."""
    if len(frame) <= 2:
        return False
    for column, cell in frame.iloc[position].items():
        if TOTAL.fullmatch(cell):
            return (frame[column] == cell).sum() == 1
    return False


# The columns


def name_columns(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, dict[Any, int]]:
    """Name the columns, and return each one's position in a row too.

    A column without a name is left out if it is empty, or is a saved index that counts the rows.
    """
    # "Unnamed: 0" is how pandas saves a column that it read without a name.
    names = [" ".join(re.sub(r"^Unnamed: \d+$", "", name).split()) for name in names]
    positions: dict[Any, int] = {}
    for position, name in enumerate(names):
        if not name:
            if says_nothing(frame[position]):
                continue
            can_be_index = not positions and "index" not in names
            name = "index" if can_be_index else f"column {position + 1}"
        if name in positions:
            raise InputError(f"Two columns are called {name!r}. Rename one in the file.")
        positions[name] = position
    return frame[list(positions.values())].set_axis(list(positions), axis=1), positions


def says_nothing(column: pd.Series) -> bool:
    """Tell whether a column is empty, or only counts the rows from 0 or from 1."""
    cells = column.str.lstrip(TYPED).tolist()
    if not any(cells):
        return True
    return any(cells == list(map(str, range(first, first + len(cells)))) for first in (0, 1))
