"""The supply forecast: each supplier's delays and short deliveries, learnt from its receipts."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.luck import luck
from invevolve.cohort.receipts import Receipts
from invevolve.cohort.supply import (
    SupplierRecord,
    SupplierReport,
    SupplyForecast,
    revision_of,
)
from invevolve.cohort.terms import Terms
from invevolve.forecasters.supplier_lines import Lines
from invevolve.forecasters.supplier_records import Records, promise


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
        self._lines: dict[str, Lines] = {}
        self._records: dict[str, Records] = {}
        if history.receipts and len(history.receipts.rows):
            self._learn(history.receipts, {s: t for s, t in pooled.items() if s in history.row_of})
        for name, record in (stored or {}).items():
            if name not in self._records or 2 * self._records[name].orders[-1] < record.orders:
                self._records[name] = Records.of(record, self._revisions[-1] + 1)

    def name_of(self, sku: str) -> str:
        supplier = self._history.item(sku).supplier
        return self._named.get(sku, "") if supplier is None else supplier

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
            records = self._records.get(name) or Records.of(
                promise(lead_time, history.calendar), self._revisions[-1] + 1
            )
            own = [skus[row] for row in rows]
            draws = luck("fill", own, history)
            delay = (records.awaited[revisions] > luck("delay", [name], history).T).sum(axis=1)
            is_short = draws < records.short_chance[revisions]
            events: Sequence[Floats] = np.broadcast_arrays(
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
            lines = self._lines[name] = Lines.of(receipts.where(its), lead_times, history)
            usual = int(np.median(lead_times[suppliers == number]))
            self._records[name] = lines.records(promise(usual, history.calendar), entries, history)
