"""The `bayeslabels` command: parse the arguments, run a command, and report what went wrong.

    arguments   every command's flags
    commands    what each command does
    flags       the words after some flags, as the library's arguments
    outputs     what several commands write and print
    jobs        a command's input and outputs, for one file in memory
    folders     the same for a folder of Parquet files, on Dask
    remedies    the library's messages, reworded to name flags

`commands` is imported only once the arguments are parsed, so that --help answers at once.
"""

from __future__ import annotations

import atexit
import gc
import io
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial

from bayeslabels.cli.arguments import build_parser
from bayeslabels.cli.remedies import for_command
from bayeslabels.errors import WORDING, DataWarning, FitWarning, InputError

__all__ = ["build_parser", "main"]

STATUS_OK = 0
STATUS_FAILED = 1  # the disk or the memory gave out
STATUS_BAD_INPUT = 2  # as argparse gives for a bad flag
STATUS_INTERRUPTED = 130  # as a shell reports Ctrl-C
GC_THRESHOLD = 200_000  # the imports make a million objects, and hardly any garbage


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after `bayeslabels`. By default they are those of the running program.

    Returns
    -------
    int
        The exit status: 0, or 2 for bad input, 1 for a failed write, and 130 if interrupted.
    """
    options = build_parser().parse_args(arguments)
    reword = partial(for_command, options)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")

    old_thresholds = gc.get_threshold()
    gc.set_threshold(GC_THRESHOLD)
    if arguments is None:  # run as a program, whose last search for garbage would take a second
        atexit.register(gc.freeze)

    wording_token = WORDING.set(reword)
    try:
        run_printing_warnings(options, reword)
    except InputError as error:
        print(f"Error: {reword(str(error))}", file=sys.stderr)
        return STATUS_BAD_INPUT
    except KeyboardInterrupt as error:
        print(f"Interrupted. {state_of_outputs(error)}", file=sys.stderr)
        return STATUS_INTERRUPTED
    except (OSError, MemoryError) as error:
        cause = str(error) or "out of memory"
        print(f"Error: {cause}. {state_of_outputs(error)}", file=sys.stderr)
        return STATUS_FAILED
    finally:
        WORDING.reset(wording_token)
        gc.set_threshold(*old_thresholds)
    return STATUS_OK


def run_printing_warnings(options: Namespace, reword: Callable[[str], str]) -> None:
    """Run the command, and print each distinct warning once, as a plain line."""
    printed: set[str] = set()

    def print_warning(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) in printed:
            return
        printed.add(str(message))
        kind = "Note" if isinstance(message, DataWarning) else "Warning"
        print(f"{kind}: {reword(str(message))}", file=sys.stderr)

    with warnings.catch_warnings():
        from bayeslabels.cli import commands

        warnings.showwarning = print_warning
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", FitWarning)
        commands.run(options)


def state_of_outputs(error: BaseException) -> str:
    """Say what a failure left behind. The error has a note for each file that is out of place."""
    notes = getattr(error, "__notes__", ())
    return " ".join(notes) or "Earlier results are unchanged."
