"""The audit of a Dask DataFrame: the model is fitted to a sample, and then judges every row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayeslabels.auditing.record import standing_for
from bayeslabels.auditing.result import Audit, audit_of
from bayeslabels.dask.partitions import Partitions
from bayeslabels.dask.subsample import code_partition, column_roles, sample_for
from bayeslabels.data.screening import MAX_LEVELS
from bayeslabels.errors import InputError, listing


def audit_partitions(
    data: Any, roles: dict[str, Any], unsuited: dict[str, Any], audit: Callable[..., Audit]
) -> Audit:
    """Audit a sample of a Dask DataFrame, and let it stand for all rows.

    Parameters
    ----------
    data : Dask DataFrame
    roles : dict
        The arguments of `bl.audit` that name a column: label, trusted, weights and groups.
    unsuited : dict
        Its arguments that need the rows in memory. Each must be None.
    audit : function
        Audits a pandas frame, given the `roles`.
    """
    given = [name for name, argument in unsuited.items() if argument is not None]
    if given:
        raise InputError(
            f"{listing(given)} needs the rows in memory, not in a Dask DataFrame. Compute the "
            "frame, or a sample of it, and audit that."
        )

    roles = column_roles(data, roles)
    label = roles["label"]
    weights = roles["weights"]
    trusted = roles["trusted"]
    others = [name for name in data.columns if name not in roles.values()]
    sample, _, n_rows = sample_for(data, others, label, weights, trusted, most_levels=MAX_LEVELS)
    record = audit(sample, **roles).record
    table = record.table

    role_columns = [name for name in (label, weights, trusted) if name is not None]
    code = partial(code_partition, table.take(np.arange(1)), label, weights, trusted)
    partitions = Partitions(
        n_rows, False, data, [*table.features, *table.texts, *role_columns], code
    )

    totals = np.sum(partitions.each(lambda part: part.group_totals, every_column=True), axis=0)
    whole = replace(table, partitions=partitions).standing_for(totals)
    return audit_of(standing_for(record, whole))
