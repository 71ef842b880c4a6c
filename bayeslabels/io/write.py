"""Write outputs whole or not at all, never over an input, and safe to open in a spreadsheet.

Each output is first written as a hidden draft beside its target. Only when all drafts are complete
are they renamed into place, and a rename that fails undoes the ones before it.
"""

from __future__ import annotations

import filecmp
import os
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import DataWarning, InputError, warn

type Writer = Callable[[Path], object]
"""Writes one output, a file or a folder, at the path that it is given."""

PART_PATTERN = "part.*.parquet"  # the files of an output that is a folder
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # with which a spreadsheet may run a cell
NANOSECONDS_PER_SECOND = 10**9

# An output's time of modification is given this fraction of a second. Any edit sets a new time, so
# a file that still has it is untouched, and no record of past runs has to be kept.
STAMP_NANOSECONDS = 271_828_000


def check_not_input(outputs: Iterable[Path], inputs: Iterable[str | os.PathLike[str]]) -> None:
    """Refuse to write over a file that was read, or into or around a folder that was."""
    sources = [Path(source).resolve() for source in inputs if os.path.exists(source)]
    for output, source in product(outputs, sources):
        if output.exists() and (output.samefile(source) or output.resolve() in source.parents):
            raise InputError(
                f"{output} is the input, and would be overwritten. Choose another place (--out)."
            )
        if source in output.resolve().parents:
            raise InputError(f"{output} is inside the input folder. Choose another place (--out).")


def write_together(writers: Mapping[Path, Writer], guarded: Collection[Path] = ()) -> None:
    """Write several outputs, all or none. A failure leaves earlier results as they were.

    An output keeps the permissions of the file that it replaces, and is written through a link.

    Parameters
    ----------
    writers : mapping
        What writes each output, by its path.
    guarded : collection of paths
        The outputs that a person may edit. An edited one is kept under another name.
    """
    targets = {path: path.resolve() for path in writers}
    drafts = {path: hidden_beside(target) for path, target in targets.items()}
    for path in writers:
        if not is_replaceable(path):
            raise InputError(f"{path} is a folder. Move it, or choose another name.")

    try:
        for path, write in writers.items():
            write_draft(write, drafts[path], targets[path])
            if path in guarded and drafts[path].is_file():
                stamp(drafts[path])

        edited = [path for path in guarded if is_edited(targets[path], drafts[path])]
        kept_as = {targets[path]: spare_name(targets[path]) for path in edited}
        move_into_place({targets[path]: draft for path, draft in drafts.items()}, kept_as)
    finally:
        for draft in drafts.values():
            remove(draft)

    for path in edited:
        new_name = kept_as[targets[path]].name
        warn(f"{path} may have been edited, so it is kept as {new_name}.", DataWarning)


def is_replaceable(path: Path) -> bool:
    """Tell whether a path is no folder, or one that holds nothing but a partitioned output."""
    if not path.is_dir():
        return True
    return path.suffix == ".parquet" and all(file.match(PART_PATTERN) for file in path.iterdir())


def hidden_beside(path: Path) -> Path:
    """Make up a hidden name in a file's folder, from which a rename crosses no file systems."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")


def write_draft(write: Writer, draft: Path, target: Path) -> None:
    """Write one output to disk. It is never more widely readable than the file it will replace."""
    draft.parent.mkdir(parents=True, exist_ok=True)
    if target.is_file() and target.suffix != ".parquet":  # which may become a folder
        draft.touch(0o600)
    write(draft)

    files = draft.iterdir() if draft.is_dir() else [draft]
    for file in files:
        with file.open("rb+") as written:
            os.fsync(written.fileno())

    if target.exists() and target.is_dir() == draft.is_dir():
        shutil.copymode(target, draft)


def stamp(path: Path) -> None:
    """Mark a file as untouched, in the fraction of a second of its time of modification."""
    status = path.stat()
    whole_seconds = status.st_mtime_ns - status.st_mtime_ns % NANOSECONDS_PER_SECOND
    os.utime(path, ns=(status.st_atime_ns, whole_seconds + STAMP_NANOSECONDS))


def is_edited(path: Path, draft: Path) -> bool:
    """Tell whether a file has lost its stamp, and holds something that the draft does not."""
    if not (path.is_file() and draft.is_file()):
        return False
    if path.stat().st_mtime_ns % NANOSECONDS_PER_SECOND == STAMP_NANOSECONDS:
        return False
    return not filecmp.cmp(path, draft, shallow=False)


def spare_name(path: Path) -> Path:
    """Find a free name for an edited file, such as review.edited-1.csv."""
    stem, _, suffixes = path.name.partition(".")
    candidates = (path.with_name(f"{stem}.edited-{number}.{suffixes}") for number in count(1))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def move_into_place(drafts: Mapping[Path, Path], kept_as: Mapping[Path, Path]) -> None:
    """Rename each target's draft to it, or else undo every rename.

    The files that were there are deleted at the end, but for those that `kept_as` gives a new name.
    """
    set_aside = {target: hidden_beside(target) for target in drafts}
    renames: list[tuple[Path, Path]] = []

    def rename(old: Path, new: Path) -> None:
        os.rename(old, new)
        renames.append((old, new))

    try:
        for target, draft in drafts.items():
            if target.exists():
                rename(target, kept_as.get(target, set_aside[target]))
            rename(draft, target)
    except BaseException as error:
        for old, new in reversed(renames):
            try:
                os.rename(new, old)
            except OSError:
                error.add_note(f"{new} could not be moved back to {old}. Rename it by hand.")
        raise

    for path in set_aside.values():
        remove(path)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.parent.is_dir():
        path.unlink(missing_ok=True)


def located(table: pd.DataFrame, frame: pd.DataFrame, rows: Array, identifier: Any) -> pd.DataFrame:
    """Start a table with the columns by which a person finds its rows in the input.

    Parameters
    ----------
    table : DataFrame
        About some of the frame's rows.
    frame : DataFrame
        The input. Its index, which for a file is the line, becomes the first column.
    rows : array
        The position in the frame of each of the table's rows.
    identifier : column name or None
        A column of the frame to put second.
    """
    leading = {frame.index.name or "row": frame.index.to_flat_index()[rows]}
    if identifier is not None:
        leading[identifier] = frame[identifier].array[rows]

    table = table.reset_index(drop=True)
    for position, (name, values) in enumerate(leading.items()):
        free_name = f"source_{name}" if name in table.columns else name
        table.insert(position, free_name, values)
    return table


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame without its index. A byte-order mark tells Excel if it is not all ASCII."""
    cells = frame.set_axis(range(frame.shape[1]), axis=1)  # since names may be repeated
    for position, column in cells.items():
        if not pd.api.types.is_numeric_dtype(column):
            cells[position] = column.astype(object).map(escape_formula)

    to_csv = partial(
        cells.to_csv,
        index=False,
        header=[escape_formula(str(name)) for name in frame.columns],
        float_format=lambda number: repr(float(number)).removesuffix(".0"),
    )
    text = to_csv(lineterminator="\n")
    if "\r" in text:  # some releases of Python quote a cell's carriage return only if lines end so
        text = to_csv(lineterminator="\r\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")


def escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS):
        return f"'{value}"
    return value
