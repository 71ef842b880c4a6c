"""Names, options and frames as JSON and Arrow. Nothing that is read back can run code."""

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

RECORDS: dict[str, Any] = {"Priors": Priors, "Held": KnownRates, "Factors": UnitFactors}
"""The tags that files hold. They stay as they are, whatever a class comes to be called."""
BY_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}


def encode(value: Any) -> Any:
    """Turn a value into JSON's types. Anything but a scalar or a list becomes {kind: contents}."""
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
    if isinstance(value, Mapping | pd.Series):
        return {"mapping": [encode(list(pair)) for pair in value.items()]}
    if isinstance(value, pd.DataFrame):
        return {"table": encode([value.to_dict("list"), value.index, value.index.name])}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed])}
    if value is pd.NA:
        return {"missing": None}
    if is_distribution(value):
        return {"distribution": to_saved(value)}
    for tag, record in RECORDS.items():
        if type(value) is record:
            fields = dataclasses.fields(value)
            return {tag: {field.name: encode(getattr(value, field.name)) for field in fields}}
    for kind, (python_type, _) in BY_TEXT.items():
        if isinstance(value, python_type):
            return {kind: str(value)}
    raise InputError(f"A {type(value).__name__} such as {value!r} cannot be saved. Make it text.")


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, contents),) = value.items()
    if kind in RECORDS:
        return RECORDS[kind](**{name: decode(field) for name, field in contents.items()})
    if kind == "distribution":
        return from_saved(contents)
    if kind in BY_TEXT:
        return BY_TEXT[kind][1](contents)
    builders: dict[str, Callable[[Any], Any]] = {
        "tuple": tuple,
        "array": np.array,
        "mapping": dict,
        "table": lambda parts: pd.DataFrame(parts[0], pd.Index(parts[1], name=parts[2])),
        "interval": lambda parts: pd.Interval(*parts),
        "missing": lambda _: pd.NA,
    }
    return builders[kind](decode(contents))


def frame_to_bytes(frame: pd.DataFrame) -> Array:
    """Write a frame with its index and dtypes as an Arrow file. Object columns go as JSON."""
    index = frame.index
    counting = isinstance(index, pd.RangeIndex)
    levels = [] if counting else [index.get_level_values(k) for k in range(index.nlevels)]
    parts = [*levels, *(frame.iloc[:, place] for place in range(frame.shape[1]))]
    as_json = [place for place, part in enumerate(parts) if part.dtype == object]
    flat = pd.DataFrame({
        str(place): [json.dumps(encode(cell)) for cell in part] if place in as_json else part.array
        for place, part in enumerate(parts)
    })  # fmt: skip
    about = {
        "range": [index.start, index.stop, index.step] if counting else None,
        "index": list(index.names),
        "columns": frame.columns,
        "json": as_json,
    }
    table, sink = (
        pyarrow.Table.from_pandas(flat, preserve_index=False),
        pyarrow.BufferOutputStream(),
    )
    table = table.replace_schema_metadata(
        table.schema.metadata | {b"frame": json.dumps(encode(about))}
    )
    with pyarrow.ipc.new_file(sink, table.schema) as writer:
        writer.write_table(table)
    return np.frombuffer(sink.getvalue(), np.uint8)


def frame_from_bytes(raw: Array) -> pd.DataFrame:
    """Undo `frame_to_bytes`."""
    table = pyarrow.ipc.open_file(raw.tobytes()).read_all()
    about, flat = decode(json.loads(table.schema.metadata[b"frame"])), table.to_pandas()
    for name in map(str, about["json"]):
        flat[name] = pd.Series([decode(json.loads(cell)) for cell in flat[name]], dtype=object)
    names = about["index"]
    if about["range"]:
        index = pd.RangeIndex(*about["range"], name=names[0])
    elif len(names) == 1:
        index = pd.Index(flat.pop("0"), tupleize_cols=False).rename(names[0])
    else:
        index = pd.MultiIndex.from_arrays(
            [flat.pop(str(k)) for k in range(len(names))], names=names
        )
    if not about["columns"]:
        return pd.DataFrame(index=index)
    return flat.set_axis(index).set_axis(pd.Index(about["columns"], tupleize_cols=False), axis=1)
