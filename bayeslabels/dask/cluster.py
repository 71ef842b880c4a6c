"""Connect to a Dask cluster, and measure its memory.

Dask is optional. Only `cluster` imports it: `room` looks in `sys.modules`, since there can be no
cluster unless Dask has been imported already.
"""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bayeslabels.data.limits import memory
from bayeslabels.errors import InputError

CONNECT_SECONDS = 15  # after which a scheduler's address is taken to be wrong
IMPORTED_CODE_BYTES = 400e6  # what the imported libraries take of each worker's memory

LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}
"""The options of a cluster on this machine: quiet, and out of the reach of other machines."""


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Connect to the Dask scheduler at `address`. Without one, start a cluster on this machine."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A folder of Parquet files needs Dask. Install it: pip install 'bayeslabels[dask]'."
        ) from error

    try:
        client = Client(**LOCAL) if address is None else Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, or leave out "
            "--scheduler to work on this machine."
        ) from error

    with client:
        yield


def room() -> float:
    """Return the bytes that cached partitions may take, well short of where Dask spills to disk."""
    try:
        client = sys.modules["distributed"].get_client()
        workers = client.scheduler_info(n_workers=-1)["workers"]
    except (KeyError, ValueError):  # there is no cluster, so the partitions stay in this process
        return memory() / 4

    worker_limits = [
        worker["memory_limit"] or memory() / len(workers) for worker in workers.values()
    ]
    return sum(max(limit / 2 - IMPORTED_CODE_BYTES, 0) for limit in worker_limits)
