"""Find the Parquet files that a Delta table has now. Its folder also holds its earlier versions.

The table's log is a run of numbered commits, each a list of actions that add or remove files. Now
and then a checkpoint sums up all commits so far. See the Delta Transaction Log Protocol.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from bayeslabels.errors import InputError

LOG_FOLDER = "_delta_log"
CHECKPOINT_NAME = re.compile(r"(?P<version>\d{20})\.checkpoint(\.\d+\.(?P<parts>\d+))?\.parquet")
EXPORT_REMEDY = "Export the table as plain Parquet, and give that."


class FileKey(NamedTuple):
    """What the log tells a file by: its path, and its record of deleted rows, if it has one."""

    path: str
    deletion_vector: str

    @classmethod
    def of(cls, file: dict[str, Any]) -> FileKey:
        """Return the key of the file that an action adds or removes."""
        return cls(unquote(file["path"]), str(file.get("deletionVector") or ""))


def current_files(folder: Path) -> dict[Path, dict[str, str | None]]:
    """Replay a table's log. Return each file that is left, with its values of the partition keys.

    A table is refused if its files alone would give the wrong rows or names.
    """
    files: dict[FileKey, dict[str, Any]] = {}
    settings: dict[str, str] = {}
    has_sidecars = False
    for action in read_actions(folder / LOG_FOLDER):
        if action.get("add"):
            files[FileKey.of(action["add"])] = action["add"]
        elif action.get("remove"):
            files.pop(FileKey.of(action["remove"]), None)
        elif action.get("metaData"):
            settings = action["metaData"].get("configuration") or {}
        if action.get("sidecar"):
            has_sidecars = True

    if any(key.deletion_vector for key in files):
        raise unsupported(folder, "marks deleted rows inside its files")
    if settings.get("delta.columnMapping.mode", "none") != "none":
        raise unsupported(folder, "stores its columns under other names")
    if has_sidecars:
        raise unsupported(folder, "keeps its list of files in sidecars")
    return {folder / key.path: file.get("partitionValues") or {} for key, file in files.items()}


def unsupported(folder: Path, feature: str) -> InputError:
    """Return the error for a table that uses a feature which is not read here."""
    return InputError(f"The Delta table {folder.name} {feature}. {EXPORT_REMEDY}")


def read_actions(log: Path) -> Iterator[dict[str, Any]]:
    """Yield the actions of the latest whole checkpoint, and then those of each later commit."""
    import pyarrow.parquet

    checkpoint_version, checkpoint_files = latest_checkpoint(log)
    for path in checkpoint_files:
        yield from pyarrow.parquet.read_table(path).to_pylist(maps_as_pydicts="strict")

    commits = {int(path.stem): path for path in log.glob("*.json") if path.stem.isdigit()}
    last_version = max(commits, default=checkpoint_version)
    for version in range(checkpoint_version + 1, last_version + 1):
        if version not in commits:
            raise InputError(
                f"The Delta log of {log.parent.name} lacks version {version}. {EXPORT_REMEDY}"
            )
        for line in commits[version].read_bytes().splitlines():
            if line.strip():
                yield json.loads(line)


def latest_checkpoint(log: Path) -> tuple[int, list[Path]]:
    """Return the version and files of the last checkpoint with all its parts, or -1 and none."""
    checkpoints: dict[tuple[int, int], list[Path]] = {}
    for path in log.iterdir():
        if name := CHECKPOINT_NAME.fullmatch(path.name):
            version = int(name["version"])
            parts = int(name["parts"] or 1)
            checkpoints.setdefault((version, parts), []).append(path)

    for (version, parts), paths in sorted(checkpoints.items(), reverse=True):
        if len(paths) == parts:
            return version, paths
    return -1, []
