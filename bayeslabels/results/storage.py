"""The saved file: netCDF that ArviZ opens. docs/reference/file-format.md describes it."""

from __future__ import annotations

import hashlib
import io
import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels import __version__
from bayeslabels.dask.partitions import Partitions
from bayeslabels.data.free_text import read_texts
from bayeslabels.data.table import SIDE_TABLES, Table
from bayeslabels.errors import InputError
from bayeslabels.factors.density import Density
from bayeslabels.factors.saved_density import SavedDensity
from bayeslabels.inference import run
from bayeslabels.results.codec import decode, encode, frame_from_bytes, frame_to_bytes
from bayeslabels.results.trees import sampled_groups

FORMAT_VERSION = 4
SEAL = b"bayeslabels sha256 "
"""A file ends with this and the digest of all before it. HDF5 can crash on a damaged file."""
DIGEST_BYTES = 32  # of SHA-256
FIT_ATTRIBUTES = ("log_likelihood", "history", "converged", "method", "regularized")
DENSITY_ARRAYS = {
    "draws": ("draw", "number"),
    "rows": ("distinct_row", "column"),
    "terms": ("draw", "distinct_row", "true_class"),
}
"""The fields of a `SavedDensity` that go into a group of their own, with their axes."""
type Groups = dict[str, xr.Dataset]
type Spec = dict[str, Any]


def describe(result: Any) -> tuple[Spec, Groups]:
    """Give what must be saved of a fit or a posterior, beside its table.

    Returns
    -------
    spec : dict
        What goes into the file as JSON.
    groups : dict of Dataset
        The arrays, by the name of their netCDF group.
    """
    record = result.record
    definition = result.model.definition
    spec = {
        "model": definition.tag,
        "options": definition.options,
        "priors": definition.priors,
        "selection": result.selection,
        "digest": record.digest if record.table.partitions else None,
    }
    if record.mixture.labels.integrated:
        spec["integrates_effects"] = True
    if definition.extension is not None:
        extension = definition.extension
        spec["extension"] = {"dims": extension.dims, "coords": extension.coords}

    if record.statistics:
        spec["method"] = result.method
        groups = sampled_groups(record)
        if result.method == "laplace":
            statistics = record.statistics.items()
            groups["importance"] = xr.Dataset({name: (f"{name}_draw", x) for name, x in statistics})
    else:
        spec["fit"] = {name: getattr(result, name) for name in FIT_ATTRIBUTES}
        groups = {"estimate": result.params}

    evidence = definition.extension and definition.extension.evidence
    if evidence:
        spec["evidence"] = evidence.digests
        terms = (("draw", "kind_of_row", "true_class"), evidence.terms)
        groups["evidence"] = xr.Dataset({"terms": terms, "kinds": ("row", evidence.kinds)})

    if isinstance(definition.options.get("density"), Density | SavedDensity):
        spec["options"] = definition.options | {"density": None}
        spec["density"], groups["density"] = describe_density(result)
    return spec, groups


def describe_density(result: Any) -> tuple[Spec, xr.Dataset]:
    """Give what stands for a user's density in a file, and what else would need its code."""
    record = result.record
    density = record.mixture.density
    if not isinstance(density, SavedDensity):
        values = record.mixture.density_values(record.fitted_table)
        n_parameters = run.n_parameters(result.model.definition)
        density = SavedDensity.of(density, values, record.draws, n_parameters)

    fields = asdict(density)
    arrays = {name: (dims, fields.pop(name)) for name, dims in DENSITY_ARRAYS.items()}
    needs_code = {"discrepancies": asdict(record.discrepancies)}
    if not record.statistics:
        errors = result.standard_errors
        needs_code["standard_errors"] = {name: errors[name].to_numpy() for name in errors}
    return {"fields": fields, "needs_code": needs_code}, xr.Dataset(arrays)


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
    """Write a result's rows, description and arrays.

    `kept_columns` are the columns of the input that are saved as they came.
    """
    table_spec, table_group = describe_table(table, kept_columns)
    attrs = {
        "format": "bayeslabels",
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "spec": json.dumps(encode({"table": table_spec, "result": spec})),
    }
    contents = as_netcdf(attrs, {"constant_data": table_group, **groups})
    with path.open("wb") as file:
        file.writelines([contents, SEAL, hashlib.sha256(contents).digest()])


def as_netcdf(attrs: dict[str, Any], groups: Groups) -> memoryview:
    """Write some groups as the bytes of a netCDF file, with a checksum on each array.

    This is done in memory, since HDF5 does not survive a write that fails, as on a full disk. And
    it is done group by group, since xarray's `to_netcdf` imports Dask and asks its client for a
    lock.
    """
    import h5netcdf

    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(attrs)
        for name, dataset in groups.items():
            checksums = {key: {"fletcher32": True} for key, x in dataset.items() if x.ndim}
            store = xr.backends.H5NetCDFStore(file.create_group(name), mode="w")
            portable(dataset).dump_to_store(store, encoding=checksums)
    return buffer.getbuffer()


def describe_table(table: Table, kept_columns: list[Any]) -> tuple[Spec, xr.Dataset]:
    """Split a table into its names, which go into the file as JSON, and its arrays."""
    kept = table.frame.loc[:, table.frame.columns.isin(kept_columns)]
    arrays: dict[str, Any] = {
        "labels": ("row", table.labels),
        "weights": ("row", np.array(table.weights)),
        "trusted": ("row", table.trusted),
        "frame": ("byte", frame_to_bytes(kept)),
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
    if table.texts:
        texts = pd.DataFrame(dict(enumerate(table.texts.values())), dtype="str")
        arrays["texts"] = ("text_byte", frame_to_bytes(texts))
        names |= {"texts": list(table.texts), "text_model": table.text_model}
    if table.vectors is not None:  # netCDF has no half precision
        arrays["vectors"] = (("row", "vector_entry"), table.vectors.view(np.uint16))

    parts = {"": table} | {f"{role}_": side for role, side in table.side_tables.items()}
    for prefix, part in parts.items():
        arrays[f"{prefix}numbers"] = (f"{prefix}number", "row"), part.values()
        arrays[f"{prefix}codes"] = (f"{prefix}code", "row"), part.items()
        names[f"{prefix}numbers"] = list(part.numbers)
        names[f"{prefix}levels"] = part.levels
        names[f"{prefix}missing_codes"] = part.missing_codes
    not_empty = {name: (dims, values) for name, (dims, values) in arrays.items() if values.size}
    return names, xr.Dataset(not_empty)


def check_seal(path: Path) -> None:
    """Raise an `OSError` if a file's seal does not match. Old and edited files have none."""
    contents = memoryview(path.read_bytes())
    body = contents[: -DIGEST_BYTES - len(SEAL)]
    seal = contents[-DIGEST_BYTES - len(SEAL) : -DIGEST_BYTES]
    digest = contents[-DIGEST_BYTES:]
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
    spec = decode(json.loads(tree.attrs["spec"]))
    names = spec["table"]
    arrays = {name: values.to_numpy() for name, values in tree["constant_data"].data_vars.items()}
    frame = frame_from_bytes(arrays["frame"])
    frame.attrs["id"] = names["id"]

    def cells(prefix: str) -> dict[str, Any]:
        """Give the features of the table, or of the side table whose names begin so."""
        numbers = names[f"{prefix}numbers"]
        levels = names[f"{prefix}levels"]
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
    if "texts" in names:
        texts = read_texts(frame_from_bytes(arrays["texts"]), range(len(names["texts"])))
        by_name = dict(zip(names["texts"], texts.values(), strict=True))
        vectors = arrays["vectors"].view(np.float16) if "vectors" in arrays else None
        table = replace(table, texts=by_name, text_model=names["text_model"], vectors=vectors)

    sides: dict[str, Any] = {
        role: replace(table, **cells(f"{role}_"))
        for role in SIDE_TABLES
        if f"{role}_levels" in names
    }
    table = replace(table, **sides)
    if "fingerprint" in names:  # of the whole input, of which the file holds only a part
        vars(table)["fingerprint"] = names["fingerprint"]
    return table, spec["result"]
