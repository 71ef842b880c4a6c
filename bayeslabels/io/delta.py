"""The files that a Delta table has now. Its folder also holds those of its earlier versions.

The log's format is that of the Delta Transaction Log Protocol.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bayeslabels.errors import InputError

LOG = "_delta_log"
CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(\.\d+\.(\d+))?\.parquet")
EXPORT = "Export the table as plain Parquet, and give that."


def actions(log: Path) -> Iterator[dict[str, Any]]:
    """Yield the actions of the latest whole checkpoint, and then those of each later commit."""
    import pyarrow.parquet

    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for path in log.iterdir():
        if found := CHECKPOINT.fullmatch(path.name):
            checkpoints.setdefault((int(found[1]), int(found[3] or 1)), []).append(path)
    whole = [key for key, paths in checkpoints.items() if len(paths) == key[1]]
    version, parts = max(whole, default=(-1, 0))
    for path in checkpoints.get((version, parts), ()):
        yield from pyarrow.parquet.read_table(path).to_pylist(maps_as_pydicts="strict")

    commits = {int(path.stem): path for path in log.glob("*.json") if path.stem.isdigit()}
    for number in range(version + 1, max(commits, default=version) + 1):
        if number not in commits:
            raise InputError(f"The Delta log of {log.parent.name} lacks version {number}. {EXPORT}")
        yield from map(json.loads, filter(bytes.strip, commits[number].read_bytes().splitlines()))


def current_files(folder: Path) -> dict[Path, dict[str, str | None]]:
    """Replay a table's log. Give each file that is left, with its values of the partition keys."""
    added: dict[tuple[str, str], dict[str, Any]] = {}
    settings: dict[str, str] = {}
    has_sidecars = False

    def key(file: dict[str, Any]) -> tuple[str, str]:
        return unquote(file["path"]), str(file.get("deletionVector") or "")

    for action in actions(folder / LOG):
        if action.get("add"):
            added[key(action["add"])] = action["add"]
        elif action.get("remove"):
            added.pop(key(action["remove"]), None)
        elif action.get("metaData"):
            settings = action["metaData"].get("configuration") or {}
        has_sidecars |= bool(action.get("sidecar"))

    unread = {
        "marks deleted rows inside its files": any(deleted for _, deleted in added),
        "stores its columns under other names": settings.get("delta.columnMapping.mode", "none")
        != "none",
        "keeps its list of files in sidecars": has_sidecars,
    }
    for feature, is_used in unread.items():
        if is_used:
            raise InputError(f"The Delta table {folder.name} {feature}. {EXPORT}")
    return {folder / name: file.get("partitionValues") or {} for (name, _), file in added.items()}
