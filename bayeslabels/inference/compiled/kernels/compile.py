"""The decorators that compile the kernels, and the Numba set-up behind them.

`entry` marks a function that Python calls, and `callback` one that C calls. `inner` and
`allocating` mark those that only kernels call, and `method` a method of a named tuple. The first
four keep their code in a disk cache that notices a change to any kernel.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import platformdirs
from numba.core import event
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    IndexDataCacheFile,
    UserProvidedCacheLocator,
)
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import overload_method

from bayeslabels.progress import working

COMPILING_MESSAGE = "compiling a kernel, which is kept for later runs"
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


class KeyedFiles(IndexDataCacheFile):
    """A function's cache files, each of which holds its own key.

    Numba numbers the files, and writes the index first. After a lost index, a failed write or a
    race, an entry could so point to the code that was compiled for other types.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored_key, data = super().load(key) or (None, None)
        return data if stored_key == key else None


class OnlyInOurFolder(CompileResultCacheImpl):
    """Keeps the cache in `cache_folder` or nowhere.

    Numba would fall back on the package's own folder, where stale code outlives an upgrade.
    """

    _locator_classes = (UserProvidedCacheLocator,)


class ForgivingCache(FunctionCache):
    """Numba's disk cache, except that a damaged file or a full disk only costs a compilation."""

    _impl_class = OnlyInOurFolder

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = KeyedFiles(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # an index that could not be flushed is still damaged
            super().save_overload(signature, compiled)


class CompilationListener(event.Listener):
    """Shows a progress message while Numba compiles one of the kernels."""

    def __init__(self) -> None:
        self.steps: list[ExitStack] = []

    def on_start(self, started: Any) -> None:
        self.steps.append(ExitStack())
        module = str(started.data["dispatcher"].py_func.__module__)
        if module.startswith("bayeslabels"):
            self.steps[-1].enter_context(working(COMPILING_MESSAGE))

    def on_end(self, ended: Any) -> None:
        self.steps.pop().close()


event.register("numba:compile", CompilationListener())


class CalleeLibrary(JITCodeLibrary):
    """The code of a function that only kernels call, which is left for them to optimise.

    Numba would optimise it and make machine code of it here, and again in every caller above it.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # the copy that callers take
        self._finalized = False

        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"  # which may be dropped, as nothing here calls it

        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        machine = llvm.Target.from_default_triple().create_target_machine()
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options())
        passes.run(self._final_module, builder)


class CalleeCompiler(Compiler):
    """Numba's usual compiler, which writes to a `CalleeLibrary`."""

    def define_pipelines(self) -> Any:
        name = self.state.func_id.func_qualname
        self.state.library = CalleeLibrary(self.state.targetctx.codegen(), name)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


# A function that only kernels call needs no wrapper, for Python or for C.
CALLEE_OPTIONS = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": CalleeCompiler,
}


def with_cache[C](compiler: C, function: Callable[..., Any]) -> C:
    """Give a dispatcher or a C callback the disk cache, unless nowhere is writable."""
    config: Any = numba.config
    previous = config.CACHE_DIR
    config.CACHE_DIR = cache_folder()
    try:
        with suppress(RuntimeError):
            # Numba has no public way to choose the class of a cache.
            cast(Any, compiler)._cache = ForgivingCache(function)  # noqa: SLF001
    finally:
        config.CACHE_DIR = previous
    return compiler


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function on first use, or load it from the cache."""
    return with_cache(numba.njit(**OPTIONS, **options)(function), function)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile, or load, a function that C code calls."""
    types = signature.args, signature.return_type
    compiled = with_cache(CFunc(function, types, locals={}, options=dict(OPTIONS)), function)
    with working(COMPILING_MESSAGE):
        compiled.compile()
    return compiled


def entry[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that Python calls. It releases the GIL."""
    return cast(F, cached(function, nogil=True, no_cfunc_wrapper=True))


def allocating[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that only kernels call, and that makes new arrays."""
    return cast(F, cached(function, **CALLEE_OPTIONS))


def inner[F: Callable[..., Any]](function: F) -> F:
    """Compile a hot function without reference counts, on which parallel chains would queue."""
    return cast(F, cached(function, **CALLEE_OPTIONS, _nrt=False))


def method[F: Callable[..., Any]](*, allocates: bool = False) -> Callable[[F], F]:
    """Let compiled code call a protocol's method on any named tuple whose class defines it."""

    def expose(prototype: F) -> F:
        @wraps(prototype)
        def resolve(named_tuple: Any, *arguments: Any) -> Any:
            return getattr(named_tuple.instance_class, prototype.__name__)

        options = {"jit_options": OPTIONS | CALLEE_OPTIONS | {"_nrt": allocates}, "strict": False}
        overload_method(numba.types.BaseNamedTuple, prototype.__name__, **options)(resolve)
        return prototype

    return expose
