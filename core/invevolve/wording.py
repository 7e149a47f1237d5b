"""Users' names and counts, as messages write them."""

from collections.abc import Sequence
from typing import SupportsInt


def shown(text: str) -> str:
    """A user's text, quoted and cut to fit a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shown(name) for name in names[:most]) + more


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"
