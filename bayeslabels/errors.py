"""The errors and warnings that the library raises, and helpers that word their messages.

Whatever a user can put right raises `InputError`, whose message names the cause and the remedy.
A `DataWarning` is about how the input was read, and a `FitWarning` is about a result. Both are
issued through `warn`, so that they point at the user's code and not at ours.
"""

from __future__ import annotations

import contextlib
import difflib
import os
import warnings
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from numbers import Integral

# A warning is never attributed to these files: this package, and `contextlib`, which is on the
# stack wherever a function is decorated to show progress.
INTERNAL_FILE_PREFIXES = (os.path.dirname(__file__), contextlib.__file__.removesuffix(".py"))

# If set, `warn` calls this in place of `warnings.warn`. A Dask worker, whose output the user does
# not see, sets it to send its warnings to the client.
WARNING_FORWARDER: ContextVar[Callable[[str, type[Warning]], None] | None] = ContextVar(
    "courier", default=None
)

# Rewords a report's findings and advice for its reader. The command line sets it, so that the
# advice names flags and not Python arguments. By default the text is left as it is.
WORDING: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy.

    It is a kind of `ValueError`.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> try:
    ...     bl.Priors(epsilon=0.1)
    ... except bl.InputError as error:
    ...     print(error)
    The prior epsilon=0.1 must be two positive numbers (a, b).
    """


class Collapsed(InputError):  # noqa: N818
    """An optimiser left the parameter space, as when a covariance becomes singular."""


class DataWarning(UserWarning):
    """The data were read in a way that you should know about, such as without some column."""


class FitWarning(UserWarning):
    """A result was computed, but should not be trusted as it stands. The message says why."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Issue a warning that points at the user's line which called into the library."""
    forward = WARNING_FORWARDER.get()
    if forward is None:
        warnings.warn(message, category, skip_file_prefixes=INTERNAL_FILE_PREFIXES)
    else:
        forward(message, category)


def listing(names: Iterable[object], most: int = 8) -> str:
    """List the first `most` names for a message, with text in quotes, and count the rest.

    >>> listing(["a", 2, "c", "d"], most=2)
    "'a', 2 and 2 more"
    """
    quoted = [repr(name) if isinstance(name, str) else str(name) for name in names]
    shown = ", ".join(quoted[:most])
    if len(quoted) <= most:
        return shown
    return f"{shown} and {len(quoted) - most:,} more"


def suggestion(name: object, known: Collection[object]) -> str:
    """Write a sentence that offers the known name closest to a wrong one, or else lists them."""
    closest = difflib.get_close_matches(str(name), [str(other) for other in known], n=1)
    if closest:
        return f"Did you mean {closest[0]!r}?"
    return f"Choose from {listing(known, most=12)}."


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among an option's choices."""
    if not isinstance(value, str | Integral) or value not in choices:
        raise InputError(f"{option}={value!r} is not known. Choose from {listing(choices)}.")


def check_count(option: str, value: object, least: int = 1) -> int:
    """Return an option as an int, and refuse anything but a whole number of `least` or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option}={value!r} is not usable. Give a whole number, {least} or more.")
    return int(value)


def check_fraction(option: str, value: float) -> None:
    """Refuse an option, such as an interval's level, that is not strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{option}={value!r} is not usable. Give a number between 0 and 1.")
