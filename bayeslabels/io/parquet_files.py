"""A Parquet file, or a folder of them, as one table. `read_table` and Dask both read it so."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from bayeslabels.data import limits
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io import delta

NO_KEY = "__HIVE_DEFAULT_PARTITION__"
SAVED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True)
class Layout:
    """What all the files have in common.

    Attributes
    ----------
    stored, schema : pyarrow.Schema
        The files' own types, and those that they are read as.
    key_types : dict
        The pandas type of each column that is written in the folders' names.
    exact : list
        The columns of integers that have gaps, and are too large for a float.
    """

    stored: Any
    schema: Any
    key_types: dict[str, Any]
    exact: list[str]

    def to_frame(self, cells: Any, as_saved: bool) -> pd.DataFrame:
        """Convert an Arrow table. `as_saved` restores the index and types that pandas noted."""
        frame = cells.to_pandas(ignore_metadata=not as_saved)
        for name in frame.columns.intersection(self.exact):
            frame[name] = cells[name].to_pandas(types_mapper=nullable).array
        return frame


def nullable(kind: Any) -> Any:
    """Give the pandas type that holds an Arrow type's 64-bit integers, and gaps."""
    return pd.UInt64Dtype() if str(kind) == "uint64" else pd.Int64Dtype()


def list_files(folder: Path) -> dict[Path, dict[str, str | None]]:
    """List the data files in order of name, with part.2 before part.10.

    Each comes with the values that its folders, named key=value, give all of its rows.
    """

    def is_data(path: Path) -> bool:
        hidden = (part[0] in "._" and "=" not in part for part in path.relative_to(folder).parts)
        return path.is_file() and not any(hidden)

    def in_order(path: Path) -> list[Any]:
        runs = re.split("([0-9]+)", path.relative_to(folder).as_posix())
        return [int(run) if place % 2 else run for place, run in enumerate(runs)]

    def keys_of(path: Path) -> dict[str, str | None]:
        pairs = (part.partition("=") for part in path.relative_to(folder).parts[:-1])
        return {unquote(key): unquote(value) for key, sign, value in pairs if sign}

    if (folder / ".hoodie").is_dir() or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{folder.name} is a Hudi or Iceberg table, whose folder holds its old versions too. "
            f"{delta.EXPORT}"
        )
    if (folder / delta.LOG).is_dir():
        files = delta.current_files(folder)
    else:
        files = {path: keys_of(path) for path in sorted(folder.rglob("*")) if is_data(path)}
    return {path: files[path] for path in sorted(files, key=in_order)}


def typed_keys(rows: list[dict[str, str | None]]) -> pd.DataFrame:
    """Tabulate each file's keys. Only plain integers become numbers."""
    keys = pd.DataFrame(rows, range(len(rows)), dtype="str").replace(NO_KEY, None)
    for name, values in keys.items():
        if values.dropna().str.fullmatch("0|-?[1-9][0-9]{0,17}").all():
            keys[name] = values.astype("Int64" if values.isna().any() else "int64")
    return keys


def needs_nullable(name: str, fragments: list[Any]) -> tuple[bool, bool]:
    """Tell from the footers whether a column of integers may have gaps, and be above 2**53."""
    gaps = large = False
    for fragment in fragments:
        footer = fragment.metadata
        paths = [column.path for column in footer.schema]
        gaps |= name not in paths
        for group in range(footer.num_row_groups if name in paths else 0):
            seen = footer.row_group(group).column(paths.index(name)).statistics
            gaps |= seen is None or not seen.has_null_count or seen.null_count > 0
            large |= seen is None or (seen.has_min_max and max(-seen.min, seen.max) > 2**53)
    return gaps, large


def open_parquet(path: Path) -> tuple[list[Any], pd.DataFrame, Layout]:
    """Give each file as an Arrow fragment, their keys, and the layout. Only footers are read."""
    import pyarrow.dataset
    import pyarrow.fs

    path = path.resolve()
    listed = list_files(path) if path.is_dir() else {path: {}}
    files = list(listed)
    # In nanoseconds, Spark's timestamps would wrap around outside the years 1677 to 2262.
    parquet = pyarrow.dataset.ParquetFileFormat({"coerce_int96_timestamp_unit": "us"})
    fragments = [parquet.make_fragment(str(f), pyarrow.fs.LocalFileSystem()) for f in files]
    if not sum(fragment.metadata.num_rows for fragment in fragments):
        raise InputError(f"{path.name} holds no rows. Give a Parquet file, or a folder of them.")
    schemas = [fragment.physical_schema for fragment in fragments]
    check_columns(files, [{n for n in s.names if not SAVED_INDEX.fullmatch(n)} for s in schemas])
    stored = schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
    limits.check_limit(len(schema), limits.COLUMNS, "columns", "Select or combine some.")
    exact = []
    for place, field in enumerate(schema):
        if pyarrow.types.is_integer(field.type):
            gaps, large = needs_nullable(field.name, fragments)
            exact += [field.name] * (gaps and large)
            if gaps and not large:  # so that a piece without a gap has the same type
                schema = schema.set(place, field.with_type(pyarrow.float64()))
    keys = typed_keys(list(listed.values())).drop(columns=schema.names, errors="ignore")
    return fragments, keys, Layout(stored, schema, dict(keys.dtypes), exact)


def check_columns(files: list[Path], names: list[set[str]]) -> None:
    """Refuse the files of different tables. Some may lack columns that the widest has."""
    widest = max(range(len(files)), key=lambda place: len(names[place]))
    for file, own in zip(files, names, strict=True):
        if own - names[widest]:
            raise InputError(
                f"{file.name} and {files[widest].name} differ in the columns "
                f"{listing(sorted(own ^ names[widest]))}. Keep only one table in the folder."
            )
    if lacking := [place for place, own in enumerate(names) if own != names[widest]]:
        absent = sorted(names[widest] - set.intersection(*names))
        message = f"{listing(absent)} is not in {listing((files[k].name for k in lacking), 3)}."
        warn(f"{message} There it counts as missing.", DataWarning)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read all rows. An index that says something becomes a column."""
    import pyarrow

    fragments, keys, layout = open_parquet(path)
    counts = [fragment.metadata.num_rows for fragment in fragments]
    stored = sum(group.total_byte_size for fragment in fragments for group in fragment.row_groups)
    limits.check_cells(sum(counts), len(layout.schema), stored)
    cells = pyarrow.concat_tables(fragment.to_table(schema=layout.schema) for fragment in fragments)
    frame = layout.to_frame(cells.replace_schema_metadata(layout.schema.metadata), as_saved=True)
    unnamed = frame.index.name is None or SAVED_INDEX.fullmatch(str(frame.index.name))
    numbers = bool(unnamed) and pd.api.types.is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=numbers or frame.index.name in frame.columns)
    return frame.join(keys.loc[keys.index.repeat(counts)].reset_index(drop=True))
