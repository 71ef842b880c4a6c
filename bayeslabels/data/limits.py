"""Sizes past which a table is refused, before anything large is allocated."""

from __future__ import annotations

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayeslabels.errors import InputError

FEATURES = 20_000
COLUMNS = FEATURES + 1_000
CLASSES = 500
LEVELS = 1_000
COVARIANCE_ENTRIES = 10_000_000
BYTES_PER_NUMBER = 24
"""A float, and the two copies of it that a fit holds at its peak."""
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
TO_DASK = "Use Dask: pass a Dask DataFrame, or give the command a folder of Parquet files."


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


@cache
def memory() -> int:
    """Give the bytes that this process may use: the machine's, its container's or its own limit."""
    import psutil

    sizes = [psutil.virtual_memory().total]
    for name in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no container, or it says "max"
            sizes.append(int(Path(name).read_text()))
    if sys.platform != "win32":
        import resource

        sizes += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    return int(min(size for size in sizes if size > 0))


def check_memory(size: float, what: str, remedy: str = TO_DASK) -> None:
    """Refuse work whose estimated bytes would not fit."""
    if size > memory():
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and there are "
            f"{memory() / 1e9:,.1f} GB. {remedy}"
        )


def check_numbers(count: int, what: str, remedy: str = TO_DASK) -> None:
    """Refuse more numbers than a fit can hold in memory."""
    check_memory(count * BYTES_PER_NUMBER, f"The {count:,} {what}", remedy)


def check_cells(rows: int, columns: int, stored: int = 0) -> None:
    """Refuse a table that is too large. `stored` are the bytes that reading it takes besides."""
    size = stored + (rows * columns + rows) * BYTES_PER_NUMBER
    check_memory(size, f"A table of {rows:,} rows and {columns:,} columns")
