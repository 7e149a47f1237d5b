"""A bounded queue in front of a few slots."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from invevolve_services import metrics
from invevolve_services.errors import BusyError

_CHECK_SECONDS = 0.5


class Queue:
    """`slots` calls run at once and `depth` more wait, first come first served."""

    def __init__(self, name: str, slots: int, depth: int) -> None:
        self.name, self.slots, self.depth = name, slots, depth
        self._line: deque[object] = deque()
        self._changed = threading.Condition()
        metrics.QUEUE_SLOTS.labels(name).set(slots)
        metrics.QUEUE_RUNNING.labels(name).set_function(lambda: min(len(self._line), slots))
        metrics.QUEUE_WAITING.labels(name).set_function(lambda: max(len(self._line) - slots, 0))

    @contextmanager
    def slot(self, is_wanted: Callable[[], bool]) -> Iterator[None]:
        ticket = object()
        with self._changed:
            if len(self._line) >= self.slots + self.depth:
                raise BusyError(f"the {self.name} queue is full; try again")
            self._line.append(ticket)
        try:
            with self._changed:
                while self._line.index(ticket) >= self.slots:
                    if not is_wanted():
                        raise BusyError(f"the call ended while it was in the {self.name} queue")
                    self._changed.wait(_CHECK_SECONDS)
            yield
        finally:
            with self._changed:
                self._line.remove(ticket)
                self._changed.notify_all()
