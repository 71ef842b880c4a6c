"""Run kernels, which release the GIL, on every core."""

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

_alone = ContextVar("alone", default=False)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep to the calling thread, where a scheduler already fills the cores."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


@cache
def thread_pools(*loaded: bool) -> Any:
    """Find BLAS and OpenMP. `loaded` tells apart the sets of libraries that may bring them."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class SerialBlas:
    """Keeps BLAS to one thread while any caller is inside.

    Its threads spin as they wait, which made fits that ran beside them ten times slower.
    """

    def __init__(self) -> None:
        self.lock, self.callers, self.limits = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.callers:
                pools = thread_pools("scipy.linalg" in sys.modules)
                self.limits.enter_context(pools.limit(limits=1, user_api="blas"))
            self.callers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.callers -= 1
            if not self.callers:
                self.limits.close()


SERIAL_BLAS = SerialBlas()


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

    def alone(task: T) -> R:
        with one_thread():
            return work(task)

    with SERIAL_BLAS, ThreadPoolExecutor(min(cores(), len(tasks))) as pool:
        return list(pool.map(alone, tasks))
