"""Write outputs whole or not at all, and safe to open in a spreadsheet."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.errors import InputError

type Writer = Callable[[Path], object]
PARTS = "part.*.parquet"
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


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write each output under a hidden name, and only when all are complete move them into place.

    An interrupt or a full disk therefore leaves earlier results as they were.
    """
    drafts = {path: path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}") for path in writers}
    for path in writers:
        if not is_replaceable(path):
            raise InputError(f"{path} is a folder. Move it, or choose another name.")
    try:
        for path, write in writers.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write(draft := drafts[path])
            for file in draft.iterdir() if draft.is_dir() else [draft]:
                with file.open("rb+") as written:
                    os.fsync(written.fileno())
        for path, draft in drafts.items():
            old = draft.with_suffix(".old")
            if path.exists() and (draft.is_dir() or path.is_dir()):  # no rename replaces a folder
                path.rename(old)
            draft.replace(path)
            remove(old)
    finally:
        for draft in drafts.values():
            remove(draft)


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
    text = safe.to_csv(
        index=False,
        header=[as_text(str(name)) for name in frame.columns],
        lineterminator="\n",
        float_format=lambda number: repr(float(number)).removesuffix(".0"),
    )
    path.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig", newline="")
