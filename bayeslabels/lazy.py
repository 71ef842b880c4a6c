"""PyMC and PyTensor, imported on first use.

Importing them takes seconds, and a fit by the compiled kernels needs neither. So write
`from bayeslabels.lazy import pm, pt` in place of the usual imports, and use the names as usual.
"""

from importlib import import_module
from typing import Any


class LazyModule:
    """Stands in for a module, and imports it when one of its attributes is first asked for."""

    def __init__(self, name: str) -> None:
        self.module_name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self.module_name), attribute)


pm: Any = LazyModule("pymc")
pt: Any = LazyModule("pytensor.tensor")


def uncompiled() -> Any:
    """Return a context in which PyTensor evaluates its graphs in NumPy, without compiling them.

    Use it for a graph that is called a few thousand times at most: compiling would take longer.
    """
    import pytensor

    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    return pytensor.config.change_flags(cxx="", mode=mode)
