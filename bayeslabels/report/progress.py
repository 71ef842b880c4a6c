"""One line of progress in a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_line(wanted: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that shows one line of progress in a terminal, and clear it afterwards."""

    def show(text: str) -> None:
        if wanted and sys.stderr is not None and sys.stderr.isatty():
            print(f"\r\x1b[K{text}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        show("")
