"""The saved file: netCDF that ArviZ opens. docs/saving.md describes the format."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels import __version__
from bayeslabels.dask.cluster import off_the_cluster
from bayeslabels.dask.partitions import Partitions
from bayeslabels.data.table import SIDE_TABLES, Table
from bayeslabels.errors import InputError
from bayeslabels.results.codec import decode, encode, frame_from_bytes, frame_to_bytes
from bayeslabels.results.trees import sampled_groups

FORMAT_VERSION = 4
SEAL = b"bayeslabels sha256 "
"""A file ends with this and the digest of all before it. HDF5 can crash on a damaged file."""
type Groups = dict[str, xr.Dataset]
type Spec = dict[str, Any]


def describe(result: Any) -> tuple[Spec, Groups]:
    """Give what must be saved of a fit or a posterior, beside its table."""
    record, definition = result.record, result.model.definition
    spec = {
        "model": definition.tag,
        "options": definition.options,
        "priors": definition.priors,
        "selection": result.selection,
        "digest": record.digest if record.table.partitions else None,
    }
    if getattr(record.mixture.labels, "integrates_effects", False):
        spec["integrates_effects"] = True
    if added := definition.extension:
        spec["extension"] = {"dims": added.dims, "coords": added.coords}
    if not record.statistics:
        names = ("log_likelihood", "history", "converged", "method", "regularized")
        return spec | {"fit": {n: getattr(result, n) for n in names}}, {"estimate": result.params}
    groups = sampled_groups(record)
    if result.method == "laplace":
        by_name = {name: (f"{name}_draw", x) for name, x in record.statistics.items()}
        groups["importance"] = xr.Dataset(by_name)
    return spec | {"method": result.method}, groups


def portable(dataset: xr.Dataset) -> xr.Dataset:
    """Write mixed or unusual coordinates as text, and spare ArviZ a dim that is called `label`."""
    coords = {
        name: np.array([str(value) for value in coord.to_index()], object)
        for name, coord in dataset.coords.items()
        if not pd.api.types.is_numeric_dtype(coord.dtype)
    }
    dataset = dataset.assign_coords(coords)
    if "label" not in dataset.dims:
        return dataset
    return dataset.rename(label="given").assign_coords(label=("given", dataset["label"].values))


def write_file(
    path: Path, table: Table, kept_columns: list[Any], spec: Spec, groups: Groups
) -> None:
    """Write a result's rows, description and arrays."""
    rows: dict[str, Any] = {
        "labels": ("row", table.labels),
        "weights": ("row", np.array(table.weights)),
        "trusted": ("row", table.trusted),
        "frame": (
            "byte",
            frame_to_bytes(table.frame.loc[:, table.frame.columns.isin(kept_columns)]),
        ),
    }
    names: dict[str, Any] = {
        "classes": table.classes,
        "label_name": table.label_name,
        "weights_name": table.weights_name,
        "input_columns": table.input_columns,
        "id": table.identifier,
        "partitions": table.partitions and [table.partitions.rows, table.partitions.complete],
        "ordered": table.ordered,
        "aliases": table.aliases,
        "inflation": table.inflation,
        "fingerprint": table.fingerprint,
    }
    for role, part in {"": table, **table.side_tables}.items():
        prefix = role and f"{role}_"
        rows[f"{prefix}numbers"] = (f"{prefix}number", "row"), part.values()
        rows[f"{prefix}codes"] = (f"{prefix}code", "row"), part.items()
        names[f"{prefix}numbers"], names[f"{prefix}levels"] = list(part.numbers), part.levels
        names[f"{prefix}missing_codes"] = part.missing_codes
    attrs = {
        "format": "bayeslabels",
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "spec": json.dumps(encode({"table": names, "result": spec})),
    }
    used = {name: value for name, value in rows.items() if value[1].size}
    groups = {"constant_data": xr.Dataset(used), **groups}
    checked = {"fletcher32": True}
    encoding = {
        f"/{g}": {str(n): checked for n, v in d.items() if v.ndim} for g, d in groups.items()
    }
    tree = {"/": xr.Dataset(attrs=attrs)} | {
        name: portable(value) for name, value in groups.items()
    }
    # In memory first: HDF5 does not survive a write that fails, as on a full disk.
    with off_the_cluster():
        whole = xr.DataTree.from_dict(tree).to_netcdf(engine="h5netcdf", encoding=encoding)
    with path.open("wb") as file:
        file.writelines([whole, SEAL, hashlib.sha256(whole).digest()])


def check_seal(path: Path) -> None:
    """Raise an `OSError` if a file's seal does not match. Old and edited files have none."""
    contents = memoryview(path.read_bytes())
    body, seal, digest = (
        contents[: -32 - len(SEAL)],
        contents[-32 - len(SEAL) : -32],
        contents[-32:],
    )
    if seal == SEAL and digest != hashlib.sha256(body).digest():
        raise OSError("The digest differs.")


def open_file(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a whole file into memory, if it is ours and not from a newer release."""
    name = Path(path).name
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. Check its name and folder.")
    try:
        check_seal(Path(path))
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as opened:
            tree = opened.load() if opened.attrs.get("format") == "bayeslabels" else None
    except Exception as error:  # h5py turns a damaged file into almost any error
        raise InputError(
            f"{name} is not a whole netCDF file: it is truncated, damaged or of another kind. "
            "Copy it again, or save the result again."
        ) from error
    if tree is None:
        raise InputError(f"{name} was not saved by bayeslabels. Open it with xarray or ArviZ.")
    if tree.attrs.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{name} has the newer format version {tree.attrs['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade bayeslabels."
        )
    return tree


def read_contents(tree: xr.DataTree) -> tuple[Table, Spec]:
    """Rebuild the table, and return it with the result's description."""
    spec, rows = decode(json.loads(tree.attrs["spec"])), tree["constant_data"]
    names, arrays = (
        spec["table"],
        {name: value.to_numpy() for name, value in rows.data_vars.items()},
    )
    frame = frame_from_bytes(arrays["frame"])
    frame.attrs["id"] = names["id"]

    def cells(prefix: str) -> dict[str, Any]:
        numbers, levels = names[f"{prefix}numbers"], names[f"{prefix}levels"]
        return {
            "numbers": dict(zip(numbers, arrays.get(f"{prefix}numbers", ()), strict=True)),
            "codes": dict(zip(levels, arrays.get(f"{prefix}codes", ()), strict=True)),
            "levels": {name: pd.Index(x, tupleize_cols=False) for name, x in levels.items()},
            "missing_codes": names.get(f"{prefix}missing_codes", {}),
        }

    table = Table(
        frame=frame,
        **cells(""),
        labels=arrays["labels"],
        classes=pd.Index(names["classes"], tupleize_cols=False),
        label_name=names["label_name"],
        weights=arrays["weights"],
        trusted=arrays["trusted"],
        weights_name=names["weights_name"],
        input_columns=names["input_columns"],
        partitions=names["partitions"] and Partitions(*names["partitions"]),
        inflation=names.get("inflation", 1.0),
        ordered=names.get("ordered", False),
        aliases=names.get("aliases", {}),
    )
    sides: dict[str, Any] = {
        role: replace(table, **cells(f"{role}_"))
        for role in SIDE_TABLES
        if f"{role}_levels" in names
    }
    table = replace(table, **sides)
    if "fingerprint" in names:  # of the whole input, of which the file holds only a part
        vars(table)["fingerprint"] = names["fingerprint"]
    return table, spec["result"]
