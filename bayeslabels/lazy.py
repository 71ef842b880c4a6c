"""PyMC and PyTensor, imported on first use. That takes seconds, and the kernels need neither."""

from importlib import import_module
from typing import Any


class LazyModule:
    """Stands for a module until one of its names is asked for."""

    def __init__(self, name: str) -> None:
        self.module_name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self.module_name), attribute)


pm: Any = LazyModule("pymc")
pt: Any = LazyModule("pytensor.tensor")


def uncompiled() -> Any:
    """Evaluate graphs in NumPy. A few thousand calls take less time than compiling would."""
    import pytensor

    mode = pytensor.compile.mode.Mode(linker="py", optimizer="fast_compile")
    return pytensor.config.change_flags(cxx="", mode=mode)
