"""Run kernels, which release the GIL, on every core."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

from bayeslabels.errors import InputError

_alone = ContextVar("alone", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep to the calling thread, where a scheduler already fills the cores."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


def cores() -> int:
    """Count the threads to use: BAYESLABELS_THREADS if it is set, or the cores we may run on."""
    if setting := os.environ.get("BAYESLABELS_THREADS"):
        if not setting.isdigit() or int(setting) < 1:
            raise InputError(f"BAYESLABELS_THREADS is {setting!r}. Set it to 1 or more.")
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel[T, R](work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """Do the tasks side by side, and return their results in order."""
    if len(tasks) < 2 or _alone.get() or cores() == 1:
        return [work(task) for task in tasks]
    with ThreadPoolExecutor(min(cores(), len(tasks))) as pool:
        return list(pool.map(work, tasks))
