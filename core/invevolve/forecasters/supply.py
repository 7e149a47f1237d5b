"""The supply forecast: each supplier's delays and short deliveries, learnt from its receipts.

A record is a life table. Each period for which a line was awaited counts, whether it then came or
not, so a line that is still open is evidence too. The lines of one date share a lorry and count as
one order, and the promise counts as one more.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.luck import luck
from invevolve.cohort.receipts import Receipts
from invevolve.cohort.supply import (
    SupplierRecord,
    SupplierReport,
    SupplyForecast,
    longest_wait,
    revision_of,
)
from invevolve.cohort.terms import Terms

_HALF_LIFE_DAYS = 365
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
    ((0.0, 0.0, 1.0), [0.77, 0.43, 0.15, 0.0])
    """
    return tuple(_Records.of(record, 1).outlooks()[0].tolist())


@dataclass(frozen=True, eq=False)
class _Records:
    """One supplier's, with a row for each revision."""

    lead_time: int
    orders: Ints
    hazards: Floats
    short_chance: Floats
    short_share: Floats

    @classmethod
    def of(cls, record: SupplierRecord, revisions: int) -> "_Records":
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


class Suppliers:
    """The records of the suppliers of the SKUs in `pooled`, from the receipts of those SKUs.

    `named` has SKUs' suppliers for where the tables name none, and the rest are one supplier. A
    `stored` record stands unless the receipts show at least half as many orders.
    """

    def __init__(
        self,
        history: SalesHistory,
        pooled: Mapping[str, Terms],
        named: Mapping[str, str] | None = None,
        stored: Mapping[str, SupplierRecord] | None = None,
    ) -> None:
        self._history, self._named = history, named or {}
        self._revisions = revision_of(history, np.arange(history.periods + 1))
        self._lines: dict[str, _Lines] = {}
        self._records: dict[str, _Records] = {}
        if history.receipts and len(history.receipts.rows):
            self._learn(history.receipts, {s: t for s, t in pooled.items() if s in history.row_of})
        for name, record in (stored or {}).items():
            if name not in self._records or 2 * self._records[name].orders[-1] < record.orders:
                self._records[name] = _Records.of(record, self._revisions[-1] + 1)

    def name_of(self, sku: str) -> str:
        supplier = self._history.item(sku).supplier
        return supplier.name if supplier else self._named.get(sku, "")

    @cached_property
    def records(self) -> dict[str, SupplierRecord]:
        """As of today."""
        return {name: self._records[name].at(-1) for name in sorted(self._records)}

    @property
    def first_period(self) -> int:
        """That of the first order in the receipts."""
        firsts = (int(lines.placed[0]) for lines in self._lines.values() if len(lines.placed))
        return min(firsts, default=0)

    def reports(self) -> list[SupplierReport]:
        """On the lines of the last year, or of three years of months."""
        today, memory = self._history.periods, self._history.calendar.memory
        found = (lines.report(name, today, memory) for name, lines in self._lines.items())
        return [report for report in found if report]

    def record_of(self, sku: str, lead_time: int, period: int | None = None) -> SupplierRecord:
        """As of today, or of an earlier morning."""
        if (name := self.name_of(sku)) not in self._records:
            return promise(lead_time, self._history.calendar)
        return (
            self.records[name]
            if period is None
            else self._records[name].at(self._revisions[period])
        )

    def forecast(self, skus: Sequence[str], terms: Sequence[Terms]) -> SupplyForecast | None:
        """None if there is no record at all.

        An order meets what happened to the SKU's own line of that date, or else to another of the
        supplier's. Where there was none, its luck is drawn from the record as it then stood.
        """
        if not self._records:
            return None
        history, revisions = self._history, self._revisions[:-1]
        places: dict[tuple[str, int], list[int]] = {}
        for place, (sku, its) in enumerate(zip(skus, terms, strict=True)):
            name = self.name_of(sku)
            places.setdefault((name, -1 if name in self._records else its.lead_time), []).append(
                place
            )
        members, outlooks = np.zeros(len(skus), np.int64), []
        delays, fills = np.zeros((2, len(skus), history.periods))
        for member, ((name, lead_time), rows) in enumerate(places.items()):
            records = self._records.get(name) or _Records.of(
                promise(lead_time, history.calendar), self._revisions[-1] + 1
            )
            own = [skus[row] for row in rows]
            draws = luck("fill", own, history)
            delay = (records.awaited[revisions] > luck("delay", [name], history).T).sum(axis=1)
            is_short = draws < records.short_chance[revisions]
            events = np.broadcast_arrays(
                delay, np.where(is_short, records.short_share[revisions], 1)
            )
            if lines := self._lines.get(name):
                events = lines.laid_over(events, [history.row_of[sku] for sku in own], draws)
            members[rows], (delays[rows], fills[rows]) = member, events
            outlooks.append(records.outlooks().ravel())
        return SupplyForecast(members, np.array(outlooks), delays, fills)

    def _learn(self, receipts: Receipts, pooled: Mapping[str, Terms]) -> None:
        history, names = self._history, sorted({self.name_of(sku) for sku in pooled})
        numbers = {name: number for number, name in enumerate(names)}
        suppliers, lead_times = np.full((2, len(history.skus)), -1)
        for sku, terms in pooled.items():
            row = history.row_of[sku]
            suppliers[row], lead_times[row] = numbers[self.name_of(sku)], terms.lead_time
        receipts = receipts.where(suppliers[receipts.rows] >= 0)
        # A table that was exported long ago says nothing of the periods since its last entry.
        entries = np.unique([receipts.ordered, receipts.arrived])
        entries = entries[entries < history.periods]
        ranks = np.argsort(np.argsort(history.skus))[receipts.rows]
        keys = receipts.arrived, receipts.quantity, receipts.due, receipts.ordered
        order = np.lexsort((*keys, ranks, suppliers[receipts.rows]))
        edges = np.searchsorted(suppliers[receipts.rows[order]], np.arange(1, len(names)))
        for number, (name, its) in enumerate(zip(names, np.split(order, edges), strict=True)):
            lines = self._lines[name] = _Lines.of(receipts.where(its), lead_times, history)
            usual = int(np.median(lead_times[suppliers == number]))
            self._records[name] = lines.records(promise(usual, history.calendar), entries, history)


def _fills(receipts: Receipts) -> Floats:
    """Neighbours that repeat a line which is not yet whole are its part deliveries."""
    keys = np.array([receipts.rows, receipts.ordered, receipts.due, receipts.quantity])
    is_first = np.diff(keys, prepend=np.nan).any(axis=0)
    earlier = receipts.received.cumsum() - receipts.received
    earlier -= earlier[is_first][is_first.cumsum() - 1]
    fills = receipts.received / (receipts.quantity - earlier * (earlier < receipts.quantity))
    return np.where(np.roll(is_first, -1), fills.clip(0, 1), 1.0)


@dataclass(frozen=True, eq=False)
class _Lines:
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
    def of(cls, receipts: Receipts, by_row: Ints, history: SalesHistory) -> "_Lines":
        lead_times = by_row[receipts.rows]
        slack = np.maximum(lead_times, history.calendar.periods(7))
        ahead = receipts.due - receipts.ordered > lead_times + slack
        expected = np.where(ahead, receipts.due, receipts.ordered + lead_times)
        delays = (receipts.arrived - expected).clip(0, longest_wait(history.calendar) + 1)
        columns = (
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

    def records(self, prior: SupplierRecord, entries: Ints, history: SalesHistory) -> _Records:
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
            for amounts in (fills < 1, 1 - fills)
        )
        seen = np.sort(entered[np.searchsorted(entries, self.expected[firsts])])
        return _Records(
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
