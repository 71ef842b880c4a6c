"""One line that says what a long job is doing, in a terminal or a notebook.

Wrap a job in `working("Fitting")`, as a context or as a decorator, and wrap its steps likewise.
A background thread then shows a line such as "Fitting: start 3 (12 s)", and clears it at the end.
A quick job shows nothing, and BAYESLABELS_PROGRESS=0 in the environment turns the line off.
"""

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

DELAY_SECONDS = 1.5  # before the line appears, so that a quick job prints nothing
REFRESH_SECONDS = 0.5  # between updates, so that the clock skips no second
BAR_CHARACTERS = 20  # so that the line fits a terminal of 80
ERASE_LINE = "\r\x1b[K"  # ANSI: go to the start of the line, and erase to its end

# The name of each step that is under way in any thread, the outermost first. None asks for silence.
STEPS: dict[object, str | None] = {}

type Show = Callable[[str], None]
"""A function that replaces the progress line with some text."""


@contextmanager
def working(text: str | None) -> Iterator[Callable[[str], None]]:
    """Name a job, or a step of one, while it runs. None hides the line for that time.

    Yields a function that puts a detail after the name, such as "start 3".
    """
    is_outermost = not STEPS
    key = object()
    STEPS[key] = text

    def set_detail(detail: str) -> None:
        if text:
            STEPS[key] = f"{text}: {detail}"

    done = threading.Event()
    updater = start_updating(done) if is_outermost else None
    try:
        yield set_detail
    finally:
        del STEPS[key]
        done.set()
        if updater is not None:
            updater.join()


def bar(done: int, total: int) -> str:
    """Draw how much of a step is done, as a detail of the line.

    >>> bar(1, 4)
    '[#####...............] 25%'
    """
    filled = BAR_CHARACTERS * done // total
    return f"[{'#' * filled:.<{BAR_CHARACTERS}}] {done / total:.0%}"


def start_updating(done: threading.Event) -> threading.Thread | None:
    """Start the thread that shows the line, for a job in the main thread that someone can see."""
    if threading.current_thread() is not threading.main_thread():
        return None
    show = choose_display()
    if show is None:
        return None

    updater = threading.Thread(target=update_until_done, args=(show, done), daemon=True)
    updater.start()
    return updater


def update_until_done(show: Show, done: threading.Event) -> None:
    """Keep the line up to date until the job is done, and then clear it."""
    start = time.monotonic()
    shown = ""
    pause = DELAY_SECONDS
    while not done.wait(pause):
        pause = REFRESH_SECONDS
        line = current_line(time.monotonic() - start)
        if line != shown:
            show(line)
            shown = line

    if shown:
        show("")


def current_line(seconds: float) -> str:
    """Name the outermost job and its innermost step, with the time that has passed."""
    steps = list(STEPS.values())
    if None in steps:
        return ""
    names = [name for name in steps[:1] + steps[-1:] if name]
    distinct_names = dict.fromkeys(names)
    return f"{': '.join(distinct_names)} ({seconds:.0f} s)"


def choose_display() -> Show | None:
    """Return the function that shows the line, or None if nobody is there to read it."""
    is_turned_off = os.environ.get("BAYESLABELS_PROGRESS") == "0"
    is_worker_process = multiprocessing.parent_process() is not None
    if is_turned_off or is_worker_process:
        return None

    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return NotebookLine().show
    if sys.stderr is not None and sys.stderr.isatty():
        return show_in_terminal
    return None


def show_in_terminal(text: str) -> None:
    """Replace the line on stderr. The cursor goes back, so that a warning writes over the line."""
    width = shutil.get_terminal_size().columns
    print(f"{ERASE_LINE}{text[: width - 1]}\r", end="", file=sys.stderr, flush=True)


class NotebookLine:
    """One output of a notebook's cell, made on first use and then updated in place."""

    def __init__(self) -> None:
        self.handle: Any = None

    def show(self, text: str) -> None:
        """Replace the output's text."""
        contents = {"text/plain": text}
        if self.handle is None:
            display = sys.modules["IPython.display"].display
            self.handle = display(contents, raw=True, display_id=True)
        else:
            self.handle.update(contents, raw=True)
