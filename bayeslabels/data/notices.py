"""Notices about columns. One that holds for many columns is given once."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayeslabels.errors import DataWarning, listing, warn

type Held = dict[Hashable, tuple[str, list[Hashable]]]
HELD: ContextVar[Held | None] = ContextVar("held", default=None)


def notice(topic: Hashable, column: Hashable, message: str) -> None:
    """Give a notice now, or inside `gathered` hold it for others on the same topic."""
    if (held := HELD.get()) is None:
        warn(message, DataWarning)
    else:
        held.setdefault(topic, (message, []))[1].append(column)


@contextmanager
def gathered() -> Iterator[None]:
    """Give the first notice on each topic at the end, with the other columns that it concerns."""
    held: Held = {}
    token = HELD.set(held)
    try:
        yield
    finally:
        HELD.reset(token)
        for message, (_, *others) in held.values():
            warn(message + f" Likewise {listing(others)}." * bool(others), DataWarning)
