"""The one error and the warnings that the library raises."""

from __future__ import annotations

import contextlib
import difflib
import os
import warnings
from collections.abc import Callable, Collection, Iterable
from contextvars import ContextVar
from numbers import Integral

OUR_FRAMES = (os.path.dirname(__file__), contextlib.__file__.removesuffix(".py"))
"""The second is where a decorator that shows progress runs."""
COURIER: ContextVar[Callable[[str, type[Warning]], None] | None] = ContextVar(
    "courier", default=None
)
"""Takes warnings to the user, where the work is done in a process that they do not see."""
WORDING: ContextVar[Callable[[str], str]] = ContextVar("wording", default=str)
"""Rewords a report's findings and advice for its reader, who may have run a command."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class Collapsed(InputError):  # noqa: N818
    """An optimiser left the parameter space, as when a covariance becomes singular."""


class DataWarning(UserWarning):
    """The data were read in a way that the user should know about."""


class FitWarning(UserWarning):
    """A result exists but should not be trusted as it stands."""


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn at the first line of the caller's own code."""
    if (courier := COURIER.get()) is not None:
        courier(message, category)
    else:
        warnings.warn(message, category, skip_file_prefixes=OUR_FRAMES)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote some names for a message, and count the rest."""
    quoted = [repr(name) if isinstance(name, str) else str(name) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def suggestion(name: object, known: Collection[object]) -> str:
    """Say what the user may have meant by an unknown name."""
    close = difflib.get_close_matches(str(name), [str(other) for other in known], n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(known, 12)}."


def check_choice(option: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among an option's choices."""
    if not isinstance(value, str | Integral) or value not in choices:
        raise InputError(f"{option}={value!r} is not known. Choose from {listing(choices)}.")


def check_count(option: str, value: object, least: int = 1) -> int:
    """Return an option that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{option}={value!r} is not usable. Give a whole number, {least} or more.")
    return int(value)


def check_share(option: str, value: float) -> None:
    """Refuse an option that is not strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{option}={value!r} is not usable. Give a number between 0 and 1.")
