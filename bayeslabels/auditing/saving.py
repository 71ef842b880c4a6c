"""An audit's part of a saved file, as docs/reference/file-format.md describes it.

`describe_audit` turns a record into a *spec* of plain values and some named *groups* of arrays,
which `results/storage.py` writes. `read_audit` undoes that, and also reads the stacked audits of
formats 1 to 3.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.arrays import Params
from bayeslabels.auditing.conclusions import Totals, Verdicts
from bayeslabels.auditing.posterior import Chains, FittedModel
from bayeslabels.auditing.record import AuditRecord
from bayeslabels.auditing.scores import Scores
from bayeslabels.auditing.stacked import SpotChecks, Stack, migrated
from bayeslabels.auditing.verified import Verified
from bayeslabels.data.table import Table
from bayeslabels.results.storage import Groups, Spec, describe

DRAW_GROUPS = ("table_draws", "draws", "new_row_draws")  # a `FittedModel`'s sets of draws
BY_CLASS = ("row", "true_class")
OPTIONAL_PARAMETERS = ("group_effects", "noise_slopes", "group_spread")  # only `noise_by` has any


def describe_audit(record: AuditRecord, params: xr.Dataset) -> tuple[Spec, Groups]:
    """Return what must be saved of an audit, beside its table."""
    model = record.model
    totals = record.totals

    groups = {"audit": rows_group(record), "estimate": params}
    if totals.rate_draws:
        groups["posterior"] = by_chain({name: x[None] for name, x in totals.rate_draws.items()})

    spec: Spec = {
        "model": "audit",
        "members": record.members,
        "left_out": record.left_out,
        "sources": list(model.scores),
        "seed": model.seed,
        "quick": record.quick,
        "offered": record.offered,
        "bounds": list(totals.bounds),
        "least_listed": totals.least_listed,
        "digest": record.digest if record.table.partitions else None,
    }
    if isinstance(model, FittedModel):
        return spec, groups | model_groups(model)

    spec["results"] = {}
    for number, (name, result) in enumerate(model.results.items()):
        member_spec, member_groups = describe(result)
        spec["results"][name] = member_spec
        for group, dataset in member_groups.items():
            groups[f"member_{number}/{group}"] = dataset
    return spec, groups


def rows_group(record: AuditRecord) -> xr.Dataset:
    """Gather an audit's arrays by row, and its draws of the strata's error rates."""
    verdicts = record.verdicts
    variables: dict[str, Any] = {
        "vectors": (BY_CLASS, verdicts.true_classes),
        "held_out": (BY_CLASS, verdicts.by_features),
        "check_weights": ("row", record.check_weights),
    }
    for number, scores in enumerate(record.model.scores.values()):
        variables[f"scores_{number}"] = (BY_CLASS, scores)

    variables["verified_true"] = ("row", record.verified.true)
    variables["verified_old"] = ("row", record.verified.old)
    variables["verified_sampled"] = ("row", record.verified.sampled)

    if verdicts.interval is not None:
        variables["p_wrong_interval"] = (("row", "bound"), verdicts.interval)
    if record.totals.group_rates is not None:
        variables["group_rates"] = (("model_draw", "stratum"), record.totals.group_rates)
    return xr.Dataset(variables)


def by_chain(values: Params) -> xr.Dataset:
    """Label (chain, draw) arrays as ArviZ does."""
    dataset = xr.Dataset({name: (("chain", "draw"), x) for name, x in values.items()})
    return dataset.assign_coords({dim: np.arange(size) for dim, size in dataset.sizes.items()})


def model_groups(model: FittedModel) -> Groups:
    """Give the groups that hold a model's draws. netCDF cannot hold a parameter with no entries."""
    groups = {}
    for group in DRAW_GROUPS:
        draws = getattr(model, group)
        if draws is not None:
            variables = {
                name: (("draw", f"{name}_entry", "other_class")[: values.ndim], values)
                for name, values in draws.items()
                if values.size
            }
            groups[group] = xr.Dataset(variables)

    chains = model.chains
    if chains is not None:
        groups["sampler"] = by_chain({"departure_rate": chains.departure_rate, **chains.statistics})
    return groups


def arrays_in(group: Any) -> Params:
    """Return a group's arrays by name."""
    return {name: values.to_numpy() for name, values in group.data_vars.items()}


def read_audit(table: Table, spec: Spec, tree: Any, rebuild: Callable[..., Any]) -> AuditRecord:
    """Make an audit's record from a file. `rebuild` makes the result of a stack's member."""
    rows = arrays_in(tree["audit"])
    scores = {name: rows[f"scores_{k}"] for k, name in enumerate(spec.get("sources", ()))}
    results = {
        name: rebuild(table, member, tree[f"member_{number}"], scores)
        for number, (name, member) in enumerate(spec.get("results", {}).items())
    }
    if "estimate" not in tree.children:  # formats 1 to 3
        return read_stacked(table, spec, rows, scores, results)

    members = spec["members"]
    model: FittedModel | Stack
    if results:
        model = Stack(table, results, members["weight"].to_dict(), scores, spec["seed"])
    else:
        model = FittedModel(table, scores, spec["seed"], **read_draws(tree))

    rates = arrays_in(tree["posterior"]) if "posterior" in tree.children else {}
    totals = Totals(
        params=arrays_in(tree["estimate"]),
        rate_draws={name: values[0] for name, values in rates.items()},
        bounds=tuple(spec["bounds"]),
        least_listed=spec["least_listed"],
        group_rates=rows.get("group_rates"),
    )
    return AuditRecord(
        table=table,
        model=model,
        verified=Verified(rows["verified_true"], rows["verified_old"], rows["verified_sampled"]),
        verdicts=Verdicts(rows["vectors"], rows["held_out"], rows.get("p_wrong_interval")),
        totals=totals,
        members=members,
        left_out=spec["left_out"],
        quick=spec["quick"],
        check_weights=rows["check_weights"],
        offered=spec["offered"],
        digest=spec["digest"] or {},
    )


def read_stacked(
    table: Table, spec: Spec, rows: Params, scores: Scores, results: dict[str, Any]
) -> AuditRecord:
    """Make the record of an audit in formats 1 to 3, from its arrays by row and its members."""
    checks = {name.removeprefix("checked_"): x for name, x in rows.items() if "checked_" in name}
    return migrated(
        table,
        spec["members"],
        results,
        rows["vectors"],
        rows.get("p_wrong_interval"),
        spec["left_out"],
        held_out=rows.get("held_out"),
        scores=scores,
        checked=SpotChecks(**checks) if checks else None,
        **spec.get("stack", {}),
    )


def read_draws(tree: Any) -> dict[str, Any]:
    """Return a model's sets of draws and its chains, with None for any that it lacks."""
    parts: dict[str, Any] = dict.fromkeys((*DRAW_GROUPS, "chains"))
    for group in set(DRAW_GROUPS) & set(tree.children):
        no_entries = np.zeros((tree[group].sizes["draw"], 0))
        optional = dict.fromkeys(OPTIONAL_PARAMETERS, no_entries)
        parts[group] = optional | arrays_in(tree[group])
    if "sampler" in tree.children:
        statistics = arrays_in(tree["sampler"])
        parts["chains"] = Chains(statistics.pop("departure_rate"), statistics)
    return parts
