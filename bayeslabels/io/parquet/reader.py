"""Read a Parquet file, or a folder of them, as one table.

`open_parquet` reads only the files' footers, and settles the columns and their types for all of
them. `read_table` and Dask both start from it, so that both give the same rows and types.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from bayeslabels.data import limits
from bayeslabels.errors import DataWarning, InputError, listing, warn
from bayeslabels.io.parquet import delta
from bayeslabels.io.source import PARQUET_SIGNATURE, first_bytes

type PartitionKeys = dict[str, str | None]
"""The values that all rows of a file share, which are in its folders' names as key=value."""

MISSING_KEY = "__HIVE_DEFAULT_PARTITION__"  # how a folder's name spells a missing value
PLAIN_INTEGER = "0|-?[1-9][0-9]{0,17}"  # with no leading zero, and within 64 bits
SAVED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")  # of pandas, and of Dask
MAX_EXACT_IN_FLOAT = 2**53  # above it, a float cannot hold every integer


@dataclass(frozen=True)
class Layout:
    """The columns and types that all the files are read with.

    Attributes
    ----------
    stored_schema : pyarrow.Schema
        The files' own types.
    schema : pyarrow.Schema
        The types that they are read as. Integers with gaps are floats, where that loses nothing.
    key_types : dict
        The pandas type of each partition key.
    nullable_integers : list
        The columns of integers that have gaps, and are too large for a float.
    """

    stored_schema: Any
    schema: Any
    key_types: dict[str, Any]
    nullable_integers: list[str]

    def to_frame(self, cells: Any, as_saved: bool) -> pd.DataFrame:
        """Convert an Arrow table. `as_saved` restores the index and types that pandas noted."""
        frame = cells.to_pandas(ignore_metadata=not as_saved)
        for name in frame.columns.intersection(self.nullable_integers):
            frame[name] = cells[name].to_pandas(types_mapper=nullable_type).array
        return frame


def nullable_type(arrow_type: Any) -> Any:
    """Return the pandas type that holds an Arrow type's 64-bit integers, and gaps."""
    return pd.UInt64Dtype() if str(arrow_type) == "uint64" else pd.Int64Dtype()


def is_parquet(path: Path) -> bool:
    """Tell whether a path is a Parquet file, or a folder, which is taken to hold some."""
    return path.is_dir() or first_bytes(path).startswith(PARQUET_SIGNATURE)


def read_parquet(path: Path) -> pd.DataFrame:
    """Read all rows. A saved index becomes a column, unless it only numbers the rows."""
    import pyarrow

    fragments, keys, layout = open_parquet(path)
    row_counts = [fragment.metadata.num_rows for fragment in fragments]
    size = sum(group.total_byte_size for fragment in fragments for group in fragment.row_groups)
    limits.check_cells(sum(row_counts), len(layout.schema), size)

    cells = pyarrow.concat_tables(fragment.to_table(schema=layout.schema) for fragment in fragments)
    frame = layout.to_frame(cells.replace_schema_metadata(layout.schema.metadata), as_saved=True)

    index = frame.index
    is_unnamed = index.name is None or SAVED_INDEX.fullmatch(str(index.name)) is not None
    only_numbers_rows = is_unnamed and pd.api.types.is_integer_dtype(index)
    frame = frame.reset_index(drop=only_numbers_rows or index.name in frame.columns)

    keys_by_row = keys.loc[keys.index.repeat(row_counts)].reset_index(drop=True)
    return frame.join(keys_by_row)


def open_parquet(path: Path) -> tuple[list[Any], pd.DataFrame, Layout]:
    """Return each file as an Arrow fragment, a row of partition keys for each, and the layout."""
    import pyarrow.dataset
    import pyarrow.fs

    path = path.resolve()
    keys_by_file = list_files(path) if path.is_dir() else {path: {}}
    files = list(keys_by_file)

    # In nanoseconds, Spark's timestamps would wrap around outside the years 1677 to 2262.
    file_format = pyarrow.dataset.ParquetFileFormat({"coerce_int96_timestamp_unit": "us"})
    file_system = pyarrow.fs.LocalFileSystem()
    fragments = [file_format.make_fragment(str(file), file_system) for file in files]
    if not sum(fragment.metadata.num_rows for fragment in fragments):
        raise InputError(f"{path.name} holds no rows. Give a Parquet file, or a folder of them.")

    schemas = [fragment.physical_schema for fragment in fragments]
    check_same_table(files, [set(column_names(schema)) for schema in schemas])
    stored_schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
    limits.check_limit(len(stored_schema), limits.COLUMNS, "columns", "Select or combine some.")

    schema, nullable_integers = with_room_for_gaps(stored_schema, fragments)
    keys = typed_keys(list(keys_by_file.values())).drop(columns=schema.names, errors="ignore")
    return fragments, keys, Layout(stored_schema, schema, dict(keys.dtypes), nullable_integers)


def column_names(schema: Any) -> list[str]:
    """Return a schema's names, less those of an index that was saved without a name."""
    return [name for name in schema.names if not SAVED_INDEX.fullmatch(name)]


def list_files(folder: Path) -> dict[Path, PartitionKeys]:
    """Return a folder's data files with their keys, in order of name: part.2 before part.10."""
    if (folder / ".hoodie").is_dir() or any(folder.glob("metadata/*.metadata.json")):
        raise InputError(
            f"{folder.name} is a Hudi or Iceberg table, whose folder holds its old versions too. "
            f"{delta.EXPORT_REMEDY}"
        )

    if (folder / delta.LOG_FOLDER).is_dir():
        files = delta.current_files(folder)
    else:
        files = {
            path: keys_in_path(path.relative_to(folder))
            for path in sorted(folder.rglob("*"))
            if path.is_file() and not is_hidden(path.relative_to(folder))
        }

    in_order = sorted(files, key=lambda path: natural_order(path.relative_to(folder)))
    return {path: files[path] for path in in_order}


def is_hidden(path: Path) -> bool:
    """Tell whether a path has a part such as _SUCCESS or .crc. A key may begin with either sign."""
    return any(part[0] in "._" and "=" not in part for part in path.parts)


def keys_in_path(path: Path) -> PartitionKeys:
    """Read the folders of a path that are named key=value."""
    pairs = (folder.split("=", 1) for folder in path.parts[:-1] if "=" in folder)
    return {unquote(key): unquote(value) for key, value in pairs}


def natural_order(path: Path) -> list[Any]:
    """Return a sort key in which runs of digits compare as numbers."""
    runs: list[Any] = re.split("([0-9]+)", path.as_posix())
    runs[1::2] = map(int, runs[1::2])
    return runs


def typed_keys(keys_of_files: list[PartitionKeys]) -> pd.DataFrame:
    """Tabulate the files' keys, a row for each file. Only plain integers become numbers."""
    keys = pd.DataFrame(keys_of_files, range(len(keys_of_files)), dtype="str")
    keys = keys.replace(MISSING_KEY, None)
    for name, values in keys.items():
        if values.dropna().str.fullmatch(PLAIN_INTEGER).all():
            keys[name] = values.astype("Int64" if values.isna().any() else "int64")
    return keys


def check_same_table(files: list[Path], columns_of_files: list[set[str]]) -> None:
    """Refuse the files of different tables. Some may lack columns that the widest has."""
    columns = dict(zip(files, columns_of_files, strict=True))
    widest = max(files, key=lambda file: len(columns[file]))
    all_columns = columns[widest]
    for file in files:
        if not columns[file] <= all_columns:
            raise InputError(
                f"{file.name} and {widest.name} differ in the columns "
                f"{listing(sorted(columns[file] ^ all_columns))}. Keep only one table in the "
                "folder."
            )

    narrower = [file.name for file in files if columns[file] != all_columns]
    if narrower:
        absent = sorted(all_columns - set.intersection(*columns_of_files))
        warn(
            f"{listing(absent)} is not in {listing(narrower, 3)}. There it counts as missing.",
            DataWarning,
        )


def with_room_for_gaps(schema: Any, fragments: list[Any]) -> tuple[Any, list[str]]:
    """Turn integers that may have gaps into floats, and list those that are too large for that.

    It is settled for the whole table, so that a partition without a gap has the same types.
    """
    import pyarrow

    too_large = []
    for position, field in enumerate(schema):
        if not pyarrow.types.is_integer(field.type):
            continue
        has_gaps, is_large = gaps_and_size(field.name, fragments)
        if has_gaps and is_large:
            too_large.append(field.name)
        elif has_gaps:
            schema = schema.set(position, field.with_type(pyarrow.float64()))
    return schema, too_large


def gaps_and_size(name: str, fragments: list[Any]) -> tuple[bool, bool]:
    """Tell from the footers whether a column of integers may have gaps, and may be very large."""
    has_gaps = False
    is_large = False
    for fragment in fragments:
        footer = fragment.metadata
        paths = [column.path for column in footer.schema]
        if name not in paths:
            has_gaps = True
            continue

        for group in range(footer.num_row_groups):
            statistics = footer.row_group(group).column(paths.index(name)).statistics
            if statistics is None:
                return True, True
            has_gaps |= not statistics.has_null_count or statistics.null_count > 0
            if statistics.has_min_max:
                is_large |= max(-statistics.min, statistics.max) > MAX_EXACT_IN_FLOAT
    return has_gaps, is_large
