"""Sizes past which a table is refused.

Call these checks before anything large is allocated. The user then gets a message with a remedy,
and not a process that the system kills.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from bayeslabels.errors import InputError

FEATURES = 20_000  # the most features of a model, or terms of a regression
COLUMNS = FEATURES + 1_000  # the most columns of a file, which also holds some that are no features
CLASSES = 500  # a column with more values is unlikely to be the label
LEVELS = 1_000  # the most levels of a categorical feature, each a parameter in every class
COVARIANCE_ENTRIES = 10_000_000  # the most entries of a model's covariances: 80 MB for each copy
BYTES_PER_NUMBER = 24  # a float, and the two copies of it that a fit holds at its peak

# Where Linux states a container's memory limit, under cgroups version 2 and version 1.
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

# The usual remedy for a table that does not fit in memory.
TO_DASK = "Use Dask: pass a Dask DataFrame, or give the command a folder of Parquet files."


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit. `what` names the things that were counted."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")


@cache
def memory() -> int:
    """Return the bytes that this process may use.

    That is the least of the machine's memory, its container's limit and the process's own limits.
    """
    import psutil

    sizes = [psutil.virtual_memory().total]
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # there is no container, or the file says "max"
            sizes.append(int(Path(path).read_text()))

    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft_limit, _ = resource.getrlimit(kind)
            sizes.append(soft_limit)

    return int(min(size for size in sizes if size > 0))  # -1 means that there is no limit


def check_memory(size: float, what: str, remedy: str = TO_DASK) -> None:
    """Refuse work whose estimated `size` in bytes would not fit. `what` begins the message."""
    if size > memory():
        raise InputError(
            f"{what} would take about {size / 1e9:,.1f} GB of memory, and there are "
            f"{memory() / 1e9:,.1f} GB. {remedy}"
        )


def check_numbers(count: int, what: str, remedy: str = TO_DASK) -> None:
    """Refuse more numbers than a fit can hold in memory. `what` names them."""
    check_memory(count * BYTES_PER_NUMBER, f"The {count:,} {what}", remedy)


def check_cells(rows: int, columns: int, stored: int = 0) -> None:
    """Refuse a table that would not fit. `stored` is the bytes that reading it takes besides."""
    numbers = rows * (columns + 1)
    size = stored + numbers * BYTES_PER_NUMBER
    check_memory(size, f"A table of {rows:,} rows and {columns:,} columns")
