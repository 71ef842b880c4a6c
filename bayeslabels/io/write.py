"""Write outputs whole or not at all, and safe to open in a spreadsheet."""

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
PARTS = "part.*.parquet"
STAMP = 271_828_000
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


def is_replaceable(path: Path) -> bool:
    """Tell whether a path is no folder, or one that holds nothing but a partitioned output."""
    if not path.is_dir():
        return True
    return path.suffix == ".parquet" and all(file.match(PARTS) for file in path.iterdir())


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.parent.is_dir():
        path.unlink(missing_ok=True)


def write_together(writers: Mapping[Path, Writer], guarded: Collection[Path] = ()) -> None:
    """Write each output under a hidden name, and only when all are complete move them into place.

    A failure at any point leaves earlier results as they were. An output keeps the permissions of
    the file that it replaces, and is written through a link. A `guarded` one that has been edited
    since it was written is kept under another name.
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
        kept = {targets[path]: spare_name(targets[path]) for path in edited}
        move_in({targets[path]: draft for path, draft in drafts.items()}, kept)
    finally:
        for draft in drafts.values():
            remove(draft)
    for path in edited:
        warn(
            f"{path} may have been edited, so it is kept as {kept[targets[path]].name}.",
            DataWarning,
        )


def hidden_beside(path: Path) -> Path:
    """Make up a hidden name in a file's folder."""
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")


def write_draft(write: Writer, draft: Path, target: Path) -> None:
    """Write one output to disk. It is never more widely readable than the file it will replace."""
    draft.parent.mkdir(parents=True, exist_ok=True)
    if target.is_file() and target.suffix != ".parquet":  # that may become a folder
        draft.touch(0o600)
    write(draft)
    for file in draft.iterdir() if draft.is_dir() else [draft]:
        with file.open("rb+") as written:
            os.fsync(written.fileno())
    if target.exists() and target.is_dir() == draft.is_dir():
        shutil.copymode(target, draft)


def stamp(path: Path) -> None:
    """Mark a file as untouched, in the fraction of a second of its time. Any edit wipes that."""
    about = path.stat()
    os.utime(path, ns=(about.st_atime_ns, about.st_mtime_ns // 10**9 * 10**9 + STAMP))


def is_edited(path: Path, draft: Path) -> bool:
    """Tell whether a file has lost its stamp, and holds something that the draft does not."""
    if not (path.is_file() and draft.is_file()) or path.stat().st_mtime_ns % 10**9 == STAMP:
        return False
    return not filecmp.cmp(path, draft, shallow=False)


def spare_name(path: Path) -> Path:
    """Find a free name for an edited file."""
    stem, _, endings = path.name.partition(".")
    names = (path.with_name(f"{stem}.edited-{number}.{endings}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def move_in(drafts: Mapping[Path, Path], kept: Mapping[Path, Path]) -> None:
    """Put each draft in its target's place, or else undo every move. Old files go to `kept`."""
    olds, moves = {target: hidden_beside(target) for target in drafts}, list[tuple[Path, Path]]()
    try:
        for target, draft in drafts.items():
            steps = [(target, kept.get(target, olds[target]))] * target.exists() + [(draft, target)]
            for source, place in steps:
                os.rename(source, place)
                moves.append((source, place))
    except BaseException as error:
        for source, place in reversed(moves):
            try:
                os.rename(place, source)
            except OSError:
                error.add_note(f"{place} could not be moved back to {source}.")
        raise
    for old in olds.values():
        remove(old)


def located(table: pd.DataFrame, frame: pd.DataFrame, rows: Array, identifier: Any) -> pd.DataFrame:
    """Put before a table about some of a frame's rows their index, and their identifier."""
    lead = {frame.index.name or "row": frame.index.to_flat_index()[rows]}
    if identifier is not None:
        lead[identifier] = frame[identifier].array[rows]
    table = table.reset_index(drop=True)
    for place, (name, values) in enumerate(lead.items()):
        table.insert(place, f"source_{name}" if name in table.columns else name, values)
    return table


def as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{value}" if risky else value


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame without its index. A byte-order mark tells Excel if it is not all ASCII."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)
    for place, column in safe.items():
        if not pd.api.types.is_numeric_dtype(column):
            safe[place] = column.astype(object).map(as_text)
    to_csv = partial(
        safe.to_csv,
        index=False,
        header=[as_text(str(name)) for name in frame.columns],
        float_format=lambda number: repr(float(number)).removesuffix(".0"),
    )
    text = to_csv(lineterminator="\n")
    if "\r" in text:  # some releases of Python quote a cell's carriage return only if lines end so
        text = to_csv(lineterminator="\r\n")
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
