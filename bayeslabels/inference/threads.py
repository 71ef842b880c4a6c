"""Run work that releases the GIL, such as the kernels, on every core.

Only one layer may be parallel at a time. So a task that `in_parallel` runs, or that Dask
schedules, keeps to one thread, and BLAS does too.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Lock
from typing import Any

from bayeslabels.errors import InputError

_single_threaded = ContextVar("single_threaded", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Make `in_parallel` keep to the calling thread, where a scheduler already fills the cores."""
    token = _single_threaded.set(True)
    try:
        yield
    finally:
        _single_threaded.reset(token)


@cache
def thread_pools(*loaded: bool) -> Any:
    """Give a controller of the BLAS and OpenMP libraries in this process.

    The search for them is cached. `loaded` is only the cache's key: it says which of the packages
    that bring such libraries have been imported.
    """
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class SerialBlas:
    """A context manager that keeps BLAS to one thread while any caller is inside.

    Its threads spin as they wait, which made fits that ran beside them ten times slower.
    """

    def __init__(self) -> None:
        self.lock = Lock()
        self.callers = 0
        self.limits = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if self.callers == 0:
                pools = thread_pools("scipy.linalg" in sys.modules)
                self.limits.enter_context(pools.limit(limits=1, user_api="blas"))
            self.callers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if self.callers == 0:
                self.limits.close()


SERIAL_BLAS = SerialBlas()  # one for the whole process, as the limit is


def cores() -> int:
    """Count the threads to use: BAYESLABELS_THREADS if it is set, or the cores we may run on."""
    setting = os.environ.get("BAYESLABELS_THREADS")
    if setting:
        if not setting.isdigit() or int(setting) < 1:
            raise InputError(f"BAYESLABELS_THREADS is {setting!r}. Set it to 1 or more.")
        return int(setting)

    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel[T, R](work: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
    """Call `work` on each task, in a pool of threads, and return the results in order."""
    if len(tasks) < 2 or _single_threaded.get() or cores() == 1:
        return [work(task) for task in tasks]

    def work_in_one_thread(task: T) -> R:
        with one_thread():
            return work(task)

    with SERIAL_BLAS, ThreadPoolExecutor(min(cores(), len(tasks))) as pool:
        return list(pool.map(work_in_one_thread, tasks))
