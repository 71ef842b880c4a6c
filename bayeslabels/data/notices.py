"""Warnings about how the cells of a column were read.

A survey may use -99 for a gap in a hundred columns, and a hundred warnings would hide the rest.
So inside `gathered()` the notices on one topic become one warning, which lists the columns.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from bayeslabels.errors import DataWarning, listing, warn


@dataclass
class PendingNotice:
    """The first message on a topic, and the further columns of which the same is true."""

    message: str
    other_columns: list[Hashable] = field(default_factory=list)

    def text(self) -> str:
        """Write the one warning that covers all the columns."""
        if not self.other_columns:
            return self.message
        return f"{self.message} Likewise {listing(self.other_columns)}."


# The notices that are held back, by topic. Outside `gathered()` it is None.
PENDING: ContextVar[dict[Hashable, PendingNotice] | None] = ContextVar("pending", default=None)


def notice(topic: Hashable, column: Hashable, message: str) -> None:
    """Warn about a column now, or inside `gathered()` together with others on the same topic."""
    pending = PENDING.get()
    if pending is None:
        warn(message, DataWarning)
    elif topic in pending:
        pending[topic].other_columns.append(column)
    else:
        pending[topic] = PendingNotice(message)


@contextmanager
def gathered() -> Iterator[None]:
    """Hold notices back, and warn once for each topic at the end, even after an error."""
    pending: dict[Hashable, PendingNotice] = {}
    token = PENDING.set(pending)
    try:
        yield
    finally:
        PENDING.reset(token)
        for held in pending.values():
            warn(held.text(), DataWarning)
