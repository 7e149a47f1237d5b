"""What the supply forecast hands to a cohort: how suppliers deliver, and what orders meet."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.history import SalesHistory

OUTLOOK = ("delay_mean", "delay_sd", "supplier_fill")
"""An outlook's first columns. Those from the last on give the share of an open order that counts,
for one that is not yet due and then by the periods that it is overdue."""
SHARES = len(OUTLOOK) - 1


def longest_wait(calendar: Calendar) -> int:
    """An order that is more periods late than this never comes."""
    return calendar.periods(91, least=4)


def outlook_width(calendar: Calendar) -> int:
    return len(OUTLOOK) + longest_wait(calendar)


def revision_of(history: SalesHistory, periods: Ints) -> Ints:
    """Outlooks are revised every Monday, or every week or month. The first period's is 0."""
    cycle = history.calendar.cycle
    return (periods + history.start.weekday() % cycle) // cycle


@dataclass(frozen=True)
class SupplierRecord:
    """One supplier's deliveries, as known on one morning from so many `orders`, one a date.

    `hazards[k]` is the chance that an order comes `k` periods after the `lead_time`, if it has not
    come before. With `short_chance` it comes short, and then brings `short_share` of itself.
    """

    lead_time: int
    orders: int
    hazards: tuple[float, ...]
    short_chance: float = 0.0
    short_share: float = 1.0


@dataclass(frozen=True)
class SupplierReport:
    """The plain facts of a supplier's `lines` that have come or are overdue. Times are in periods.

    `taken` is the mean time from order to receipt, and `fill` the mean share of a line that came.
    Of its SKUs' `cost` a period, `lateness_cost` would go if every order came as promised.
    """

    supplier: str
    lines: int
    promised: float
    taken: float
    on_time: float
    fill: float
    booked_ahead: float
    cost: float = 0.0
    lateness_cost: float = 0.0

    @property
    def is_reliable(self) -> bool:
        return self.on_time == self.fill == 1


@dataclass(frozen=True, eq=False)
class SupplyForecast:
    """`outlooks` has a row per supplier, with one revision after another; `members` each SKU's.

    `delays` and `fills` are by SKU and period of ordering: how late that order comes, and what
    share of it. They are events, which no policy is shown.
    """

    members: Ints
    outlooks: Floats
    delays: Floats
    fills: Floats

    def select(self, rows: Ints) -> Self:
        kept, members = np.unique(self.members[rows], return_inverse=True)
        return type(self)(members, self.outlooks[kept], self.delays[rows], self.fills[rows])

    def until(self, past: SalesHistory, lead_times: Ints) -> Self:
        """As known at the end of `past`: what has not come by then may never."""
        delays = self.delays[:, : past.periods]
        came = np.arange(past.periods) + lead_times[:, None] + delays < past.periods
        stop = outlook_columns(past)[-1] + outlook_width(past.calendar)
        return replace(
            self,
            outlooks=np.ascontiguousarray(self.outlooks[:, :stop]),
            delays=np.where(came, delays, longest_wait(past.calendar) + 1),
            fills=np.where(came, self.fills[:, : past.periods], 1.0),
        )


def outlook_columns(history: SalesHistory) -> Ints:
    """Where each period's outlook begins, today's included."""
    return revision_of(history, np.arange(history.periods + 1)) * outlook_width(history.calendar)
