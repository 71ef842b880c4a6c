"""Sizes past which a table is refused, before anything large is allocated."""

from __future__ import annotations

from bayeslabels.errors import InputError

ROWS = 200_000_000
CELLS = 2_000_000_000
FEATURES = 20_000
CLASSES = 500
LEVELS = 1_000
COVARIANCE_ENTRIES = 10_000_000
STORED_NUMBERS = 500_000_000


def check_limit(count: int, limit: int, what: str, remedy: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"There are {count:,} {what}, and the limit is {limit:,}. {remedy}")
