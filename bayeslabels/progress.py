"""One line that says what a long job is doing, in a terminal or a notebook."""

from __future__ import annotations

import multiprocessing
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

PATIENCE, TICK = 1.5, 0.5
"""Seconds before the line appears, and between its updates."""
STEPS: dict[object, str | None] = {}
"""What is under way in any thread, the outermost first. None asks for silence."""


def screen() -> Callable[[str], None] | None:
    """Give what replaces the line, if someone is there to read it."""
    if os.environ.get("BAYESLABELS_PROGRESS") == "0" or multiprocessing.parent_process():
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        handles: list[Any] = []

        def in_notebook(text: str) -> None:
            if handles:
                handles[0].update({"text/plain": text}, raw=True)
            else:
                display = sys.modules["IPython.display"].display
                handles.append(display({"text/plain": text}, raw=True, display_id=True))

        return in_notebook

    def in_terminal(text: str) -> None:  # the cursor goes back, so a warning writes over the line
        line = text[: shutil.get_terminal_size().columns - 1]
        print(f"\r\x1b[K{line}\r", end="", file=sys.stderr, flush=True)

    return in_terminal if sys.stderr is not None and sys.stderr.isatty() else None


def tick(show: Callable[[str], None], done: threading.Event) -> None:
    """Keep the line up to date until the job is done, and then clear it."""
    start, shown, pause = time.monotonic(), "", PATIENCE
    while not done.wait(pause):
        steps, pause = list(STEPS.values()), TICK
        words = ": ".join(dict.fromkeys(filter(None, steps[:1] + steps[1:][-1:])))
        line = "" if None in steps else f"{words} ({time.monotonic() - start:.0f} s)"
        if line != shown:
            show(shown := line)
    if shown:
        show("")


@contextmanager
def working(text: str | None) -> Iterator[Callable[[str], None]]:
    """Name a job or a step of one, and yield a function that adds a detail to the name."""
    key, done, ticker = object(), threading.Event(), None
    outermost, STEPS[key] = not STEPS, text
    if outermost and threading.current_thread() is threading.main_thread() and (show := screen()):
        ticker = threading.Thread(target=tick, args=(show, done), daemon=True)
        ticker.start()

    try:
        yield lambda detail: STEPS.__setitem__(key, text and f"{text}: {detail}")
    finally:
        del STEPS[key]
        done.set()
        if ticker is not None:
            ticker.join()
