"""Encode the names, options and frames of a saved result, as JSON and as Arrow.

`storage.py` decides what a file holds, and this module how each value is written. Nothing is
pickled, so nothing that is read back can run code. Saved files depend on every tag here.
"""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import json
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.ipc

from bayeslabels.arrays import Array
from bayeslabels.distributions import from_saved, is_distribution, to_saved
from bayeslabels.errors import InputError
from bayeslabels.factors.noise_matrix import KnownRates
from bayeslabels.factors.unit_factors import UnitFactors
from bayeslabels.priors import Priors

DATACLASS_TAGS: dict[str, Any] = {"Priors": Priors, "Held": KnownRates, "Factors": UnitFactors}
"""The dataclasses that are saved field by field. A tag stays, whatever its class is renamed to."""

TEXT_TAGS: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),  # before "date", of which it is a subclass
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}
"""The types that are saved as `str(value)`, each with the function that parses that text."""

CONTAINER_TAGS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "array": np.array,
    "mapping": dict,
    "table": lambda parts: pd.DataFrame(parts[0], pd.Index(parts[1], name=parts[2])),
    "interval": lambda parts: pd.Interval(*parts),
    "missing": lambda _: pd.NA,
}
"""The other tags, each with the function that rebuilds a value from its decoded contents."""


def encode(value: Any) -> Any:
    """Turn a value into JSON's types. Anything but a scalar or a list becomes {tag: contents}."""
    # NumPy's dates and durations are left alone, since `item` may turn them into plain integers.
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        value = value.item()

    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | pd.Index):
        return [encode(item) for item in value]

    if isinstance(value, tuple):
        return {"tuple": encode(list(value))}
    if isinstance(value, np.ndarray):
        return {"array": encode(value.tolist())}
    if isinstance(value, Mapping | pd.Series):  # as pairs, since JSON's keys can only be text
        return {"mapping": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, pd.DataFrame):
        return {"table": encode([value.to_dict("list"), value.index, value.index.name])}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed])}
    if value is pd.NA:
        return {"missing": None}
    if is_distribution(value):
        return {"distribution": to_saved(value)}

    for tag, dataclass in DATACLASS_TAGS.items():
        if type(value) is dataclass:
            names = [field.name for field in dataclasses.fields(value)]
            return {tag: {name: encode(getattr(value, name)) for name in names}}

    for tag, (python_type, _) in TEXT_TAGS.items():
        if isinstance(value, python_type):
            return {tag: str(value)}

    raise InputError(f"A {type(value).__name__} such as {value!r} cannot be saved. Make it text.")


def decode(value: Any) -> Any:
    """Rebuild the value that `encode` turned into JSON's types."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value

    ((tag, contents),) = value.items()
    if tag in DATACLASS_TAGS:
        fields = {name: decode(field) for name, field in contents.items()}
        return DATACLASS_TAGS[tag](**fields)
    if tag == "distribution":
        return from_saved(contents)
    if tag in TEXT_TAGS:
        _, parse = TEXT_TAGS[tag]
        return parse(contents)
    return CONTAINER_TAGS[tag](decode(contents))


def frame_to_bytes(frame: pd.DataFrame) -> Array:
    """Write a frame, with its index and its dtypes, as the bytes of an Arrow file.

    Arrow's columns are the levels of the index and then the frame's columns, named "0", "1" and so
    on. The real names, which need be neither text nor unique, go in the schema's metadata. A column
    of Python objects may mix types, so each of its cells is written as JSON.
    """
    index = frame.index
    if isinstance(index, pd.RangeIndex):
        index_range = [index.start, index.stop, index.step]
        levels = []
    else:
        index_range = None
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]

    stored = {}
    json_positions = []
    for position, column in enumerate([*levels, *columns]):
        if column.dtype == object:
            stored[str(position)] = [json.dumps(encode(cell)) for cell in column]
            json_positions.append(position)
        else:
            stored[str(position)] = column.array

    layout = {
        "range": index_range,
        "index": list(index.names),
        "columns": frame.columns,
        "json": json_positions,
    }
    table = pyarrow.Table.from_pandas(pd.DataFrame(stored), preserve_index=False)
    metadata = table.schema.metadata | {b"frame": json.dumps(encode(layout))}
    table = table.replace_schema_metadata(metadata)

    sink = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def frame_from_bytes(raw: Array) -> pd.DataFrame:
    """Rebuild the frame that `frame_to_bytes` wrote."""
    table = pyarrow.ipc.open_file(raw.tobytes()).read_all()
    layout = decode(json.loads(table.schema.metadata[b"frame"]))
    stored = table.to_pandas()

    for name in map(str, layout["json"]):
        cells = [decode(json.loads(cell)) for cell in stored[name]]
        stored[name] = pd.Series(cells, dtype=object)

    index_names = layout["index"]
    if layout["range"]:
        index = pd.RangeIndex(*layout["range"], name=index_names[0])
    elif len(index_names) == 1:
        index = pd.Index(stored.pop("0"), tupleize_cols=False).rename(index_names[0])
    else:
        levels = [stored.pop(str(level)) for level in range(len(index_names))]
        index = pd.MultiIndex.from_arrays(levels, names=index_names)

    if not layout["columns"]:
        return pd.DataFrame(index=index)
    columns = pd.Index(layout["columns"], tupleize_cols=False)
    return stored.set_axis(index).set_axis(columns, axis=1)
