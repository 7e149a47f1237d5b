"""A supplier's record as a life table, and the outlook that follows from it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.supply import (
    SupplierRecord,
    longest_wait,
)

# Of the orders that miss their date, with no record to go by: most follow at once, some are slow.
_PROMPT, _SLOW, _LOST = 0.75, 0.22, 0.03
_SHORTEST_IN_TIME = 4


@lru_cache(1024)
def promise(lead_time: int, calendar: Calendar) -> SupplierRecord:
    """The record of a supplier of which nothing is known: on time, until an order is overdue."""
    late, slow = np.arange(longest_wait(calendar) + 1), max(7 / calendar.days, lead_time / 2, 2)
    awaited = _PROMPT * np.exp(-late) + _SLOW * np.exp(-late / slow) + _LOST
    return SupplierRecord(lead_time, 0, (1.0, *(1 - awaited[1:] / awaited[:-1]).tolist()))


@lru_cache(4096)
def outlook_of(record: SupplierRecord) -> tuple[float, ...]:
    """The columns that `OUTLOOK` describes.

    >>> from invevolve.cohort.calendar import CALENDARS
    >>> outlook = outlook_of(promise(5, CALENDARS["day"]))
    >>> outlook[:3], [round(outlook[2 + overdue], 2) for overdue in (1, 7, 21, 49)]
    ((0.0, 0.0, 1.0), [0.78, 0.42, 0.15, 0.0])
    """
    return tuple(Records.of(record, 1).outlooks()[0].tolist())


@dataclass(frozen=True, eq=False)
class Records:
    """One supplier's, with a row for each revision."""

    lead_time: int
    orders: Ints
    hazards: Floats
    short_chance: Floats
    short_share: Floats

    @classmethod
    def of(cls, record: SupplierRecord, revisions: int) -> "Records":
        lead_time, *rest = vars(record).values()
        return cls(lead_time, *(np.repeat([value], revisions, axis=0) for value in rest))

    def at(self, revision: int) -> SupplierRecord:
        short = float(self.short_chance[revision]), float(self.short_share[revision])
        hazards = tuple(self.hazards[revision].tolist())
        return SupplierRecord(self.lead_time, int(self.orders[revision]), hazards, *short)

    @cached_property
    def awaited(self) -> Floats:
        """The chance that an order is more than so many periods late."""
        return (1 - self.hazards).cumprod(axis=1)

    def outlooks(self) -> Floats:
        """An order is in time if it comes by when the order after today's is expected."""
        late, comes = np.arange(self.hazards.shape[1]), 1 - self.awaited[:, -1:]
        chances = -np.diff(self.awaited, prepend=1) / comes
        mean = (chances * late).sum(axis=1, keepdims=True)
        spread = np.sqrt((chances * (late - mean) ** 2).sum(axis=1, keepdims=True))
        share = (1 - self.short_chance * (1 - self.short_share))[:, None]
        time = np.maximum(self.lead_time + 1 + np.rint(mean).astype(np.int64), _SHORTEST_IN_TIME)
        overdue = (1 - self.hazards[:, 1:]).cumprod(axis=1)
        then = np.take_along_axis(overdue, np.minimum(late[:-1] + time, late[-2]), axis=1)
        return np.hstack([mean, spread, share * comes, share * (1 - then / overdue)])
