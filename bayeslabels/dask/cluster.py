"""Connect to a cluster, or keep away from one."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from bayeslabels.data.limits import memory
from bayeslabels.errors import InputError

CONNECT_SECONDS, IMPORTED_CODE = 15, 400e6
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Connect to a Dask scheduler, or start one on this machine, without a dashboard."""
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
    """Give the bytes that kept partitions may take, well short of where Dask would spill them."""
    try:
        workers = sys.modules["distributed"].get_client().scheduler_info(n_workers=-1)["workers"]
    except (KeyError, ValueError):
        return memory() / 4
    sizes = (worker["memory_limit"] or memory() / len(workers) for worker in workers.values())
    return sum(max(size / 2 - IMPORTED_CODE, 0) for size in sizes)


def off_the_cluster() -> AbstractContextManager[Any]:
    """Hide any Dask client from xarray, which would ask it for a lock that it cannot give."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else nullcontext()
