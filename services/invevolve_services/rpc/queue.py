"""A bounded queue in front of a few slots, which its tenants share fairly."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from invevolve_services import metrics
from invevolve_services.errors import BusyError

_CHECK_SECONDS = 0.5


@dataclass(eq=False)
class _Ticket:
    tenant: object
    runs: bool = False


class Queue:
    """`slots` calls run at once and `depth` more wait.

    A free slot goes to the tenant that runs least, and among equals to the one that has gone
    longest without. With `keeps_room`, no tenant gets the last slot or over half of the line.
    """

    def __init__(self, name: str, slots: int, depth: int, keeps_room: bool = False) -> None:
        self.name, self.slots, self.depth = name, slots, depth
        self._own_slots = max(slots - keeps_room, 1)
        self._own_places = self._own_slots + (depth // 2 if keeps_room else depth)
        self._line: list[_Ticket] = []
        self._changed = threading.Condition()
        metrics.QUEUE_SLOTS.labels(name).set(slots)
        metrics.QUEUE_RUNNING.labels(name).set_function(lambda: self._count(runs=True))
        metrics.QUEUE_WAITING.labels(name).set_function(lambda: self._count(runs=False))

    @contextmanager
    def slot(self, is_wanted: Callable[[], bool], tenant: str = "") -> Iterator[None]:
        """A call with no `tenant` is one of its own."""
        ticket = _Ticket(tenant or object())
        with self._changed:
            own = sum(other.tenant == tenant for other in self._line)
            if len(self._line) >= self.slots + self.depth or own >= self._own_places:
                raise BusyError(f"the {self.name} queue is full; try again")
            self._line.append(ticket)
            self._deal()
        try:
            with self._changed:
                while not ticket.runs:
                    if not is_wanted():
                        raise BusyError(f"the call ended while it was in the {self.name} queue")
                    self._changed.wait(_CHECK_SECONDS)
            yield
        finally:
            with self._changed:
                self._line.remove(ticket)
                self._line.sort(key=lambda other: other.tenant == tenant)
                self._deal()

    def _deal(self) -> None:
        running = Counter(ticket.tenant for ticket in self._line if ticket.runs)
        for _ in range(self.slots - running.total()):
            waiting = [t for t in self._line if not t.runs and running[t.tenant] < self._own_slots]
            if not waiting:
                return
            ticket = min(waiting, key=lambda other: running[other.tenant])
            ticket.runs = True
            running[ticket.tenant] += 1
            self._changed.notify_all()

    def _count(self, runs: bool) -> int:
        with self._changed:
            return sum(ticket.runs == runs for ticket in self._line)
