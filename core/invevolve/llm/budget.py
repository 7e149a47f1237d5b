"""A token budget that concurrent requests share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from invevolve.llm.errors import BudgetSpentError

DEFAULT_TOKENS = 2_000_000
# A reply with less room than this would be cut off, and so wasted.
_SHORTEST_REPLY = 256


def estimate_tokens(text: str) -> int:
    """On the high side, since tables of numbers take about a token for two characters."""
    return len(text.encode(errors="replace")) // 2 + 1


class TokenBudget:
    """Each request sets aside the most that it can cost before it is sent.

    >>> budget = TokenBudget(1000, used=300)
    >>> with budget.reserve(prompt=200, reply=4096) as allowed:
    ...     budget.spend(450)
    >>> allowed, budget.spent
    (500, 450)
    """

    def __init__(self, limit: int, used: int = 0) -> None:
        self.limit = limit
        self.spent = 0
        self._used_before = used
        self._reserved = 0
        self._changed = threading.Condition()

    @contextmanager
    def reserve(self, prompt: int, reply: int) -> Iterator[int]:
        """Yield how long the reply may be, once the requests in flight leave room for it."""
        with self._changed:
            self._changed.wait_for(lambda: not self._reserved or self._free() >= prompt + reply)
            allowed = min(reply, self._free() - prompt)
            if allowed < min(reply, _SHORTEST_REPLY):
                raise BudgetSpentError(f"the budget of {self.limit:,} tokens is spent")
            self._reserved += prompt + allowed
        try:
            yield allowed
        finally:
            with self._changed:
                self._reserved -= prompt + allowed
                self._changed.notify_all()

    def spend(self, tokens: int) -> None:
        with self._changed:
            self.spent += tokens

    def _free(self) -> int:
        return self.limit - self._used_before - self.spent - self._reserved
