"""Numba set-up: a disk cache that notices any kernel change, and methods on named tuples."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import platformdirs
from numba.extending import overload_method

# Everything but the flags that assume finite numbers: NaN marks a missing cell.
OPTIONS = {"fastmath": {"arcp", "contract", "nsz", "reassoc"}, "error_model": "numpy"}


@cache
def cache_folder() -> str:
    """Name a cache folder after the kernels' source.

    Numba checks only the file that defines a function, so an upgrade that changed a callee alone
    would run stale code. The folder is outside the package, which may be read-only.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("bayeslabels")
    return os.path.join(root, digest)


def cached(decorator: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Apply a Numba decorator with the disk cache, or without it if nowhere is writable."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, cache_folder()
    try:
        return decorator(cache=True, **OPTIONS, **options)(function)
    except RuntimeError:
        return decorator(**OPTIONS, **options)(function)
    finally:
        config.CACHE_DIR = previous


def entry[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls. It releases the GIL."""
    return cast(F, cached(numba.njit, function, nogil=True, no_cfunc_wrapper=True))


def allocating[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only kernels call, and that makes new arrays."""
    return cast(F, cached(numba.njit, function, no_cpython_wrapper=True, no_cfunc_wrapper=True))


def inner[F: Callable[..., Any]](function: F) -> F:
    """Compile a hot function without reference counts, on which parallel chains would queue."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(F, cached(numba.njit, function, **options))


def expose_method(name: str) -> None:
    """Let compiled code call `part.name(...)` on any named tuple whose class defines it."""

    @overload_method(numba.types.BaseNamedTuple, name)
    def resolve(part, *args):  # type: ignore[no-untyped-def]
        method = getattr(part.instance_class, name)
        return lambda part, *args: method(part, *args)
