"""Lays a new sales table over the stored one. Only the cells that were sent change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import TypeVar

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.history import GivenForecast, Note, SalesHistory
from invevolve.cohort.item import Item
from invevolve.cohort.receipts import NOT_YET, Receipts
from invevolve.cohort.supplier import updated
from invevolve.tables.readers.sales.extras import LEVEL_JOINER
from invevolve.tables.readers.sales.features import RECENT_DAYS, fill_gaps, fill_on_hand
from invevolve.tables.readers.suppliers import spelled_alike
from invevolve_services.wire.checks import check_size, require

_T = TypeVar("_T", Floats, Flags)


@dataclass(frozen=True, eq=False)
class Merged:
    history: SalesHistory
    corrections: int


@dataclass(frozen=True, eq=False)
class _Placed:
    """A table, with its rows and its first column in the merged one."""

    table: SalesHistory
    rows: Ints
    at: int

    def cells(self, width: int) -> tuple[Ints, slice]:
        return self.rows, slice(self.at, self.at + width)


def merge(old: SalesHistory | None, new: SalesHistory) -> Merged:
    """A row of `new` replaces that SKU's day, and its plan that of the days yet to sell.

    `new` must be on the calendar of `old`. Laying the same table again changes nothing.
    """
    if old is None:
        require(new.periods, "sales.demand", "a new cohort needs at least one day of sales")
        filled = {name: ~_sent(new, name) for name in new.features}
        return Merged(replace(new, filled=filled, warnings=(), dated_terms=()), 0)
    shift = old.period_of(new.start)
    skus = tuple(dict.fromkeys((*old.skus, *new.skus)))
    places = {sku: row for row, sku in enumerate(skus)}
    stored = _Placed(old, np.arange(len(old.skus)), max(-shift, 0))
    sent = _Placed(new, np.array([places[sku] for sku in new.skus]), max(shift, 0))
    periods = max(stored.at + old.periods, new.periods and sent.at + new.periods)
    ends = [
        (name, p.at + v.shape[1]) for p in (stored, sent) for name, v in p.table.features.items()
    ]
    widths = {name: max(periods, *(end for n, end in ends if n == name)) for name, _ in ends}
    check_size(len(skus), max([periods, *widths.values()]), 1 + len(widths), "sales")

    demand, recorded = np.zeros((len(skus), periods)), np.zeros((len(skus), periods), dtype=bool)
    before, after = stored.cells(old.periods), sent.cells(new.periods)
    demand[before], recorded[before] = old.demand, old.recorded
    corrections = int((recorded[after] & new.recorded & (demand[after] != new.demand)).sum())
    demand[after] = np.where(new.recorded, new.demand, demand[after])
    recorded[after] |= new.recorded

    features, filled = {}, {}
    for name, width in widths.items():
        features[name], filled[name] = _feature(name, width, stored, sent, demand, recorded)
    notes = dict.fromkeys(
        Note(note.sku, note.day + placed.at, note.text)
        for placed in (stored, sent)
        for note in placed.table.notes
    )
    described = [*new.items, *(sku for sku in new.skus if old.item(sku).doubted_on)]
    history = replace(
        old,
        skus=skus,
        start=old.date_of(-stored.at),
        demand=demand,
        recorded=recorded,
        features=features,
        filled=filled,
        items={**old.items, **{sku: _item(sku, old, new, shift) for sku in described}},
        notes=tuple(notes),
        given_forecast=_forecasts(stored, sent),
        receipts=_receipts(stored, sent),
        suppliers=updated(old.suppliers, new.suppliers),
    )
    return Merged(spelled_alike(history), corrections)


def _item(sku: str, old: SalesHistory, new: SalesHistory, shift: int) -> Item:
    """The terms in a correction of earlier days are those of then."""
    stored, sent = old.item(sku), new.item(sku)
    is_in_both = new.dated_terms and sku in old.row_of and sku in new.row_of
    if is_in_both and new.last_period[new.row_of[sku]] + shift < old.last_period[old.row_of[sku]]:
        dated = stored.attributes.keys() & new.dated_terms, stored.terms.keys() & new.dated_terms
        attributes, terms = (
            {name: value for name, value in said.items() if name not in names}
            for said, names in zip((sent.attributes, sent.terms), dated, strict=True)
        )
        sent = Item.of(attributes, terms)
    item = stored.updated(sent)
    if not stored.doubted_on:
        return item
    # A row of sales that was not understood stops its SKU until that day is sent again.
    earlier = stored.doubted_on.split()
    left = [day for day in earlier if not _has_day(new, sku, date.fromisoformat(day))]
    problem = sent.problem or ""
    if left and not sent.doubted_on:
        later = f"its sales of {left[0]} were not understood; send that day again"
        problem = (stored.problem or later) if left[0] == earlier[0] else later
    doubted_on = " ".join(sorted({*left, *(sent.doubted_on or "").split()}))
    return replace(item, problem=problem, doubted_on=doubted_on or None)


def _has_day(table: SalesHistory, sku: str, day: date) -> bool:
    at, row = table.period_of(day), table.row_of.get(sku)
    return row is not None and 0 <= at < table.periods and bool(table.recorded[row, at])


def on_calendar_of(stored: SalesHistory, new: SalesHistory) -> SalesHistory:
    """A table of a date or two reads as daily, whatever it holds. It takes `stored`'s period."""
    first, calendar = stored.period_of(new.start), stored.calendar
    expected = f"the cohort's sales are {calendar.adjective}"
    fits = new.period in (stored.period, "day")
    require(fits, "sales.period", f"this table is {new.calendar.adjective}, and {expected}")
    # A month goes by any of its dates, and a week by the cohort's weekday.
    if stored.period == "week" and stored.date_of(first) != new.start:
        misdated = f"its dates are {stored.start:%A}s, and this table has a {new.start:%A}"
        require(False, "sales.period", f"{expected}: {misdated}")
    if new.period == stored.period:
        return new

    width = max([new.periods, *(values.shape[1] for values in new.features.values())])
    count = stored.period_of(new.date_of(width - 1)) - first + 1
    starts = np.array([new.period_of(calendar.date_of(new.start, at)) for at in range(count + 1)])
    periods = int((starts < new.periods).sum())
    between = np.delete(new.recorded, starts[:periods], axis=1)
    # Lead times, holding costs and forecasts were read by the day, and would be wrong by the week.
    has_terms = any(its.terms for group in (new.items, new.suppliers) for its in group.values())
    plain = not (between.any() or has_terms or new.given_forecast)
    advice = f"read it with --period {stored.period}"
    require(plain, "sales.period", f"this table was read as daily, and {expected}; {advice}")

    def columns(tables: Mapping[str, _T]) -> dict[str, _T]:
        return {name: v[:, starts[starts < v.shape[1]]] for name, v in tables.items()}

    def periods_of(days: Ints) -> Ints:
        distinct, places = np.unique(days, return_inverse=True)
        return np.array([stored.period_of(new.date_of(day)) - first for day in distinct], int)[
            places
        ]

    return replace(
        new,
        period=stored.period,
        receipts=new.receipts and new.receipts.redated(periods_of),
        demand=new.demand[:, starts[:periods]],
        recorded=new.recorded[:, starts[:periods]],
        features=columns(new.features),
        filled=columns(new.filled),
        notes=tuple(
            replace(n, day=stored.period_of(new.date_of(n.day)) - first) for n in new.notes
        ),
    )


def _sent(table: SalesHistory, name: str) -> Flags:
    """The cells that a row gave. Where the reader did not say, the plan counts as given."""
    values, filled = table.features[name], table.filled.get(name)
    if filled is not None and filled.shape == values.shape:
        return ~filled
    sent = np.full(values.shape, name not in ("stock_out", "on_hand"))
    sent[:, : table.periods] = table.recorded
    # A day out of stock often has a flag and no row of sales.
    return sent | (values != 0) if name == "stock_out" else sent


def _feature(
    name: str, width: int, stored: _Placed, sent: _Placed, demand: Floats, recorded: Flags
) -> tuple[Floats, Flags]:
    """The merged values, and which of them nobody sent."""
    periods, today_was = demand.shape[1], stored.at + stored.table.periods
    grid, filled = np.full((len(demand), width), np.nan), np.ones((len(demand), width), dtype=bool)
    known = periods
    if (values := stored.table.features.get(name)) is not None:
        cells = stored.cells(values.shape[1])
        grid[cells], filled[cells] = values, ~_sent(stored.table, name)
        if periods > today_was:
            # Guesses about the days ahead are made again once there are newer sales.
            grid[:, today_was:][filled[:, today_was:]] = np.nan
        else:
            known = stored.at + values.shape[1]
    if (values := sent.table.features.get(name)) is not None:
        cells = sent.cells(values.shape[1])
        # An old plan does not rewrite a day that has sold.
        writable = ~np.pad(recorded, ((0, 0), (0, width - periods)))[cells]
        writable[:, : sent.table.periods] |= sent.table.recorded
        given = _sent(sent.table, name) & writable
        taken = given | (np.isnan(grid[cells]) & (name in ("stock_out", "on_hand")))
        grid[cells] = np.where(taken, values, grid[cells])
        filled[cells] &= ~given

    if name == "on_hand":
        fill_on_hand(grid, demand)
    elif name == "stock_out" or LEVEL_JOINER in name:
        np.nan_to_num(grid, copy=False)
    else:
        fill_gaps(name, grid[:, :periods], recorded, periods)
        # Each SKU's plan goes on as an order assumes that it does, whatever the others' say.
        recent = stored.table.calendar.periods(RECENT_DAYS)
        for start, stop in ((periods, known), (known, width)):
            usual = np.median(grid[:, max(start - recent, 0) : start], axis=1, keepdims=True)
            np.copyto(grid[:, start:stop], usual, where=np.isnan(grid[:, start:stop]))
    return grid, filled


def _forecasts(*placed: _Placed) -> GivenForecast | None:
    """In the order made. Of two made at once for the same SKU and period, the later sent holds."""
    parts = [
        (p.rows[given.rows], given.known_from + p.at, given.days + p.at, given.values)
        for p in placed
        if (given := p.table.given_forecast)
    ]
    if not parts:
        return None
    rows, known_from, periods, values = (np.concatenate(c)[::-1] for c in zip(*parts, strict=True))
    _, kept = np.unique(np.column_stack([known_from, rows, periods]), axis=0, return_index=True)
    return GivenForecast(rows[kept], known_from[kept], periods[kept], values[kept])


def _receipts(stored: _Placed, sent: _Placed) -> Receipts | None:
    """The lines sent for a SKU and order date replace those stored, bar earlier parts."""
    old, new = (
        (its := p.table.receipts)
        and replace(its, rows=p.rows[its.rows]).redated(partial(np.add, p.at))
        for p in (stored, sent)
    )
    if not (old and new):
        return old or new
    keys = np.concatenate([np.column_stack([each.rows, each.ordered]) for each in (old, new)])
    distinct, places = np.unique(keys, axis=0, return_inverse=True)
    olds, news = np.split(places, [len(old.rows)])
    earliest, count = np.full(len(distinct), NOT_YET), len(distinct)
    np.minimum.at(earliest, news, new.arrived)
    rest = old.quantity - old.received - np.bincount(news, new.received, count)[olds]
    is_part = (old.arrived < earliest[olds]) & (old.received < old.quantity) & (rest >= 0)
    is_part &= earliest[olds] < NOT_YET
    kept = old.where(~np.isin(olds, news) | is_part)
    return Receipts(*map(np.append, vars(kept).values(), vars(new).values()))
