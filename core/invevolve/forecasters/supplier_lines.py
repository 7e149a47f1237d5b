"""What one supplier's purchase-order lines say of it, and of the orders of each date.

Each period for which a line was awaited counts, whether it then came or not, so a line that is
still open is evidence too. The lines of one date share a lorry and count as one order, and the
promise counts as one more.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.receipts import Receipts
from invevolve.cohort.supply import (
    SupplierRecord,
    SupplierReport,
    longest_wait,
    revision_of,
)
from invevolve.forecasters.supplier_records import Records

_HALF_LIFE_DAYS = 365


def _fills(receipts: Receipts) -> Floats:
    """Neighbours that repeat a line which is not yet whole are its part deliveries."""
    keys = np.array([receipts.rows, receipts.ordered, receipts.due, receipts.quantity])
    is_first = np.diff(keys, prepend=np.nan).any(axis=0)
    earlier = receipts.received.cumsum() - receipts.received
    earlier -= earlier[is_first][is_first.cumsum() - 1]
    fills = receipts.received / (receipts.quantity - earlier * (earlier < receipts.quantity))
    return np.where(np.roll(is_first, -1), fills.clip(0, 1), 1.0)


@dataclass(frozen=True, eq=False)
class Lines:
    """One supplier's, by the period in which they were `placed`, or would be if not booked `ahead`.

    `delays` count from the lead time in force, whatever was promised then, and early is on time.
    """

    rows: Ints
    placed: Ints
    expected: Ints
    arrived: Ints
    delays: Ints
    fills: Floats
    ahead: Flags

    @classmethod
    def of(cls, receipts: Receipts, by_row: Ints, history: SalesHistory) -> "Lines":
        lead_times = by_row[receipts.rows]
        slack = np.maximum(lead_times, history.calendar.periods(7))
        ahead = receipts.due - receipts.ordered > lead_times + slack
        expected = np.where(ahead, receipts.due, receipts.ordered + lead_times)
        delays = (receipts.arrived - expected).clip(0, longest_wait(history.calendar) + 1)
        columns: tuple[Any, ...] = (
            receipts.rows,
            expected - lead_times,
            expected,
            receipts.arrived,
            delays,
            _fills(receipts),
            ahead,
        )
        order = np.argsort(columns[1], kind="stable")
        return cls(*(column[order] for column in columns))

    def report(self, name: str, today: int, memory: int) -> SupplierReport | None:
        recent = self.placed >= today - memory
        came = recent & (self.arrived <= today)
        if not (judged := came | (recent & (self.expected < today))).any():
            return None
        promised = (self.expected - self.placed)[judged].mean()
        taken = (self.arrived.clip(max=today) - self.placed).clip(0)[came if came.any() else judged]
        on_time = (came & (self.delays == 0))[judged].mean()
        fill = self.fills[came].mean() if came.any() else 0
        figures = promised, taken.mean(), on_time, fill, self.ahead[judged].mean()
        return SupplierReport(name, int(judged.sum()), *(round(float(f), 4) for f in figures))

    def records(self, prior: SupplierRecord, entries: Ints, history: SalesHistory) -> Records:
        """A period enters the revision after the first of the table's `entries` from it on."""
        width, calendar = len(prior.hazards), history.calendar
        count = int(revision_of(history, np.array(history.periods))) + 1
        decay = 0.5 ** (calendar.cycle * calendar.days / _HALF_LIFE_DAYS)
        entered = np.append(revision_of(history, entries) + 1, count)
        _, firsts, dates, sizes = np.unique(self.placed, True, True, True)

        def so_far(lines: Ints, late: Ints, amounts: Floats | float = 1.0) -> Floats:
            """By revision and delay, with older periods counting for less."""
            revision = entered[np.searchsorted(entries, self.expected[lines] + late)]
            weights = amounts / sizes[dates[lines]] * decay ** (-revision).clip(0)
            totals = np.zeros((count + 1, width))
            np.add.at(totals, (revision.clip(0, count), late), weights)
            for at in range(1, count):
                totals[at] += decay * totals[at - 1]
            return totals[:count]

        waits = np.minimum(self.delays + 1, width)
        awaited = np.repeat(np.arange(len(waits)), waits)
        late = np.arange(len(awaited)) - (waits.cumsum() - waits)[awaited]
        came = np.flatnonzero(self.delays < width)
        arrivals, fills = so_far(came, self.delays[came]), self.fills[came]
        hazards = (arrivals + prior.hazards) / (so_far(awaited, late) + 1)
        short, missing = (
            so_far(came, self.delays[came], amounts).sum(axis=1)
            for amounts in (np.sign(1 - fills), 1 - fills)
        )
        seen = np.sort(entered[np.searchsorted(entries, self.expected[firsts])])
        return Records(
            prior.lead_time,
            np.searchsorted(seen, np.arange(count), side="right"),
            hazards.round(6),
            (short / (arrivals.sum(axis=1) + 1)).round(6),
            (1 - missing / np.maximum(short, 1e-12)).round(6),
        )

    def laid_over(
        self, drawn: Sequence[Floats], rows: Sequence[int], draws: Floats
    ) -> list[Floats]:
        """The delays and fills of those SKUs. `draws` picks one of several lines of a date."""
        periods, places = draws.shape[1], np.full(max(*rows, self.rows.max(initial=0)) + 1, -1)
        places[rows] = np.arange(len(rows))
        cells, dated = np.arange(draws.size).reshape(draws.shape), self.placed.clip(-1, periods)
        is_own = (dated >= 0) & (dated < periods) & (places[self.rows] >= 0)
        own = np.where(is_own, places[self.rows] * periods + dated, -1)
        chosen = np.full(draws.shape, -1)
        for keys, wanted in ((dated, cells[:1]), (own, cells)):
            order = np.argsort(keys, kind="stable")
            first, stop = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
            picked = np.append(order, -1)[first + (draws * (stop - first)).astype(np.int64)]
            chosen = np.where(stop > first, picked, chosen)
        real = (np.append(column, 0)[chosen] for column in (self.delays, self.fills))
        return [np.where(chosen >= 0, *pair) for pair in zip(real, drawn, strict=True)]
