"""Demand and features for many SKUs on one calendar."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve.cohort.item import UNDESCRIBED, Item
from invevolve.cohort.receipts import Receipts
from invevolve.cohort.supplier import Supplier
from invevolve.options import Period

USUAL_DAYS = 91
"""The days whose median stands in for a value that is not known."""


def continued(values: Floats, stop: int, calendar: Calendar) -> Floats:
    """A table up to period `stop`, with its recent median where it has ended."""
    if (missing := stop - values.shape[1]) <= 0:
        return values[:, :stop]
    usual = np.median(values[:, -calendar.periods(USUAL_DAYS) :], axis=1, keepdims=True)
    return np.hstack([values, np.repeat(usual, missing, axis=1)])


@dataclass(frozen=True)
class Note:
    """Free text attached to one SKU on one day, such as an event."""

    sku: str
    day: int
    text: str


@dataclass(frozen=True, eq=False)
class GivenForecast:
    """The forecasts that a team already has, as four columns of equal length.

    Each entry expects `values` of SKU `rows` in period `days`. `known_from` is the first period
    that began after it was made. Where entries repeat a SKU and period, the later one holds.
    """

    rows: Ints
    known_from: Ints
    days: Ints
    values: Floats

    def where(self, kept: Flags) -> Self:
        return type(self)(*(column[kept] for column in vars(self).values()))

    def select(self, rows: Ints, count: int) -> Self:
        """For some of `count` SKUs."""
        places = np.full(count, -1)
        places[rows] = np.arange(len(rows))
        return replace(self, rows=places[self.rows]).where(places[self.rows] >= 0)


@dataclass(frozen=True, eq=False)
class Shelf:
    """What kept demand from being sold. `closed` has one flag per period, for all the SKUs.

    Where there were stock-outs, `empty` marks them and `sales` has what the table said before
    demand was put back. `on_hand` is the stock that was counted, if any was.
    """

    closed: Flags
    empty: Flags | None = None
    sales: Floats | None = None
    on_hand: Floats | None = None

    def part(self, rows: Ints | slice, stop: int | None = None) -> Self:
        tables: dict[str, Any] = {
            name: table[rows, :stop]
            for name, table in vars(self).items()
            if name != "closed" and table is not None
        }
        return type(self)(self.closed[:stop], **tables)


@dataclass(frozen=True, eq=False)
class SalesHistory:
    """A clean sales table. Day 0 is `start`; day `periods` is today, whose demand is not known yet.

    `demand` is finite and never negative, and 0 wherever `recorded` is false. Each feature is
    finite, has a name that is a Python identifier, and runs on as far as the plan does.
    No cell is filled in from a later day. `items` may also have SKUs that are yet to sell.
    `shelf` is set once stock-outs have been looked for.

    So that a later table can be laid over this one, `filled` marks the cells of a feature that no
    row gave, and `dated_terms` names the terms that the rows gave. `items` has their latest values,
    and `items_before` gives the items that differed before a date. `mapping` is how it was read.
    """

    skus: tuple[str, ...]
    start: date
    demand: Floats
    recorded: Flags
    features: Mapping[str, Floats] = field(default_factory=dict)
    items: Mapping[str, Item] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    warnings: tuple[str, ...] = ()
    period: Period = "day"
    given_forecast: GivenForecast | None = None
    filled: Mapping[str, Flags] = field(default_factory=dict)
    shelf: Shelf | None = None
    dated_terms: tuple[str, ...] = ()
    items_before: Callable[[date], Mapping[str, Item]] | None = None
    mapping: str = ""
    receipts: Receipts | None = None
    suppliers: Mapping[str, Supplier] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        """Without what holds the reader's tables, or what another thread may be caching."""
        return {p.name: getattr(self, p.name) for p in fields(self)} | {"items_before": None}

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.period]

    @property
    def periods(self) -> int:
        return self.demand.shape[1]

    @cached_property
    def row_of(self) -> Mapping[str, int]:
        return {sku: row for row, sku in enumerate(self.skus)}

    @property
    def sales(self) -> Floats:
        """What was sold, without the demand that was put back."""
        return self.demand if self.shelf is None or self.shelf.sales is None else self.shelf.sales

    @cached_property
    def cut_short(self) -> Flags:
        """Where the shelf ran empty or the shop was closed. Treat it as read-only."""
        if self.shelf is None:
            return np.broadcast_to(False, self.demand.shape)
        if self.shelf.empty is None:
            return np.broadcast_to(self.shelf.closed, self.demand.shape)
        return self.shelf.empty | self.shelf.closed

    @cached_property
    def first_period(self) -> Ints:
        """Each SKU's first recorded day, or `periods` if it has none."""
        return np.where(self.recorded.any(axis=1), self.recorded.argmax(axis=1), self.periods)

    @cached_property
    def last_period(self) -> Ints:
        """Each SKU's last recorded day, or -1 if it has none."""
        from_end = self.recorded[:, ::-1].argmax(axis=1)
        return np.where(self.recorded.any(axis=1), self.periods - 1 - from_end, -1)

    def item(self, sku: str) -> Item:
        return self.items.get(sku, UNDESCRIBED)

    def terms_of(self, sku: str) -> Mapping[str, Any]:
        """Those that the tables give: its own, and for the rest its supplier's."""
        item = self.item(sku)
        supplier = self.suppliers.get(item.supplier or "")
        terms = {**supplier.terms, **item.terms} if supplier else item.terms
        # An epoch finds the lost-sale cost that meets a target.
        return {**terms, "lost_sale_cost": 0.0} if item.target_fill_rate else terms

    def problem_of(self, sku: str) -> str:
        """Why the tables allow it no order, if they do not."""
        item = self.item(sku)
        supplier = self.suppliers.get(item.supplier or "")
        return item.problem or (supplier.problem if supplier else "")

    @property
    def known_skus(self) -> list[str]:
        """Those of the sales, then those that only the item table has."""
        return list(dict.fromkeys([*self.skus, *self.items]))

    def date_of(self, period: int) -> date:
        return self.calendar.date_of(self.start, period)

    def weekdays(self, stop: int) -> Ints:
        """Of each column's date, with Monday as 0. Only days have different ones."""
        return (self.start.weekday() + np.arange(stop) % self.calendar.cycle) % 7

    def period_of(self, when: date) -> int:
        return self.calendar.column_of(self.start, when)

    def before(self, period: int) -> Self:
        """Without the sales of that period and later. The features stay whole."""
        given = self.given_forecast
        return replace(
            self,
            demand=self.demand[:, :period],
            recorded=self.recorded[:, :period],
            notes=tuple(note for note in self.notes if note.day < period),
            given_forecast=given and given.where(given.known_from <= period),
            receipts=self.receipts and self.receipts.before(period),
            shelf=self.shelf and self.shelf.part(slice(None), period),
        )

    def with_terms_of(self, period: int) -> Self:
        """With the terms that were known on that period's morning."""
        if not (self.items_before and (earlier := self.items_before(self.date_of(period)))):
            return self
        return replace(self, items={s: it.updated(earlier.get(s)) for s, it in self.items.items()})

    def feature(self, name: str, stop: int) -> Floats:
        """A feature's values up to period `stop`; where the plan has ended, its recent median."""
        return continued(self.features[name], stop, self.calendar)

    def with_skus(self, skus: Sequence[str]) -> Self:
        """With an empty row for each of them that has none."""
        if not (new := tuple(sku for sku in skus if sku not in self.row_of)):
            return self
        whole = self.select([*range(len(self.skus)), *[0] * len(new)])
        shelf = whole.shelf and (whole.shelf.empty, whole.shelf.sales)
        for table in (whole.demand, whole.recorded, *(shelf or ())):
            if table is not None:
                table[len(self.skus) :] = 0
        kept = {name: getattr(self, name) for name in ("items", "given_forecast", "receipts")}
        return replace(whole, skus=self.skus + new, **kept)

    def select(self, rows: Sequence[int] | Ints) -> Self:
        """The same days for some of the SKUs."""
        index = np.asarray(rows, dtype=np.int64)
        skus = tuple(self.skus[row] for row in index)
        kept, given = set(skus), self.given_forecast
        return replace(
            self,
            skus=skus,
            demand=self.demand[index],
            recorded=self.recorded[index],
            features={name: values[index] for name, values in self.features.items()},
            filled={name: cells[index] for name, cells in self.filled.items()},
            items={sku: self.items[sku] for sku in skus if sku in self.items},
            notes=tuple(note for note in self.notes if note.sku in kept),
            given_forecast=given and given.select(index, len(self.skus)),
            receipts=self.receipts and self.receipts.select(index, len(self.skus)),
            shelf=self.shelf and self.shelf.part(index),
        )
