"""From a user's table to a `SalesHistory`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.item import Item
from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables.cells.column import Column
from invevolve.tables.formats.files import Source
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.given_forecast import read_forecast
from invevolve.tables.readers.in_stock import read_stock_outs
from invevolve.tables.readers.items.table import read_items
from invevolve.tables.readers.items.terms import TERM_ROLES, ItemTerms
from invevolve.tables.readers.receipts import read_receipts
from invevolve.tables.readers.rows import Rows, catalogue_of
from invevolve.tables.readers.sales.demand import demand_by_period, demand_warnings
from invevolve.tables.readers.sales.extras import Attributes, Extras, check_size, is_identifier
from invevolve.tables.readers.sales.last_day import drop_unfinished_day
from invevolve.tables.readers.sales.layouts import read_entries, read_quantities
from invevolve.tables.readers.sales.lines import settle_lines
from invevolve.tables.readers.sales.one_unit import unify_units
from invevolve.tables.readers.sales.rollup import rolled_up
from invevolve.tables.readers.suppliers import with_suppliers
from invevolve.tables.roles.opening import Tables
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.states import Owners
from invevolve.tables.roles.table import Table
from invevolve.wording import listed


def read_sales(source: Source, options: ReadOptions | None = None, kept: str = "") -> SalesHistory:
    """Read a file or data frame of sales. Whatever had to be decided is in the `warnings`.

    `kept` is the `mapping` of an earlier history, which this one is then read like.

    >>> import pandas as pd
    >>> sales = {"Date": ["1 Mar 2024", "3 Mar 2024"], "Item": "00123", "Qty": [4, 6]}
    >>> history = read_sales(pd.DataFrame(sales))
    >>> history.skus, history.demand.tolist()
    (('00123',), [[4.0, 0.0, 6.0]])
    """
    return read_sales_tables(Tables(options, kept), source)


def read_sales_tables(tables: Tables, source: Source) -> SalesHistory:
    table = tables.open(source, "sales")
    options, entries = table.options, read_entries(table, read_quantities)
    check_size(table, entries, 0)
    owners = Owners(table, entries.placement.owner, entries.skus)
    settle_lines(table, entries, owners)
    drop_unfinished_day(table, entries, entries.times)
    entries, are_orders = replace(entries, times=None), table.find("order") is not None
    described: Attributes = {}
    beside = {} if options.items is None else {"item table": tables.open(options.items, "items")}
    terms = _read_terms(table, beside.get("item table"), entries, owners, described)
    terms.sold_in = unify_units(table, entries, terms.pack_size, owners)
    settled, faults = terms.settle(table, entries.skus), _faults(table, entries, owners)
    _release_used_columns(table, entries)
    demand, recorded = demand_by_period(table, entries)
    extras = Extras(table, entries, demand, are_orders)
    for column, placement in entries.extras:
        extras.add(column, placement)
    if options.in_stock is not None:
        beside["in-stock table"] = tables.open(options.in_stock, "in_stock")
        flags = read_stock_outs(beside["in-stock table"], entries, demand.shape[1])
        flags = np.pad(flags, ((0, 0), (0, entries.placement.width - demand.shape[1])))
        extras.features["stock_out"] = np.maximum(flags, extras.features.get("stock_out", 0))
    extras.finish()
    units = {sku: {"sales_unit": unit.name} for sku, unit in terms.sold_in.items()}
    levels = {sku: its[0] for sku, its in settled.items() if any(its)}
    for more in (entries.attributes, described, levels, units, faults):
        for sku, texts in more.items():
            extras.attributes.setdefault(sku, {}).update(texts)
    timeline, own = entries.timeline, {sku: its[1] for sku, its in settled.items()}
    history = SalesHistory(
        skus=tuple(entries.skus),
        start=timeline.start,
        period=timeline.period,
        demand=demand,
        recorded=recorded,
        features=extras.features,
        filled=extras.filled,
        items={s: Item.of(its, own.get(s)) for s, its in extras.attributes.items()},
        notes=tuple(extras.notes),
        dated_terms=terms.dated_terms,
        items_before=terms.before if terms.dated else None,
    )
    if options.period and options.period != history.period:
        history = rolled_up(table, history, options.period)
        timeline = Timeline(history.start, history.period)
    if options.forecast is not None:
        beside["forecast"] = tables.open(options.forecast, "forecast")
        given = read_forecast(beside["forecast"], entries.parts, timeline)
        history = replace(history, given_forecast=given)
    if options.receipts is not None:
        beside["receipts"] = tables.open(options.receipts, "receipts", may_be_empty=True)
        if len(beside["receipts"].rows):
            rows = Rows(beside["receipts"], catalogue_of(history))
            history = replace(history, receipts=read_receipts(rows, history.skus, timeline))
    if options.suppliers is not None:
        beside["suppliers"] = tables.open(options.suppliers, "suppliers", may_be_empty=True)
        if len(beside["suppliers"].rows):
            history = with_suppliers(beside["suppliers"], history)
    tables.check_layouts()
    warnings = [f"{title}: {text}" for title, other in beside.items() for text in other.warnings]
    warnings = [*table.warnings, *warnings, *demand_warnings(history)]
    return replace(history, warnings=tuple(warnings), mapping=tables.mapping().text())


def _read_terms(
    table: Table, items: Table | None, entries: Entries, owners: Owners, described: Attributes
) -> ItemTerms:
    """From the sales, and then from any item table, which wins."""
    options, timeline, placements = table.options, entries.timeline, dict(entries.extras)
    calendar = CALENDARS[options.period or timeline.period]
    terms = ItemTerms(options, timeline, calendar, owners.problems)

    def add(role: str, column: Column | None) -> None:
        if column and (placement := placements.get(column)):
            is_dated = entries.is_long or placement.width > 1
            last = entries.placement.period.max(where=~np.isnan(entries.quantity), initial=0)
            terms.add(table, role, column, placement, entries.skus, last + 1 if is_dated else None)

    for role in TERM_ROLES:
        # Beside sales, a mere "cost" or "case" can mean other things.
        add(role, table.take(role, last_resort=False))
    if items:
        read_items(items, entries, terms, described)
    if terms.derives_costs and "price" not in terms.roles and (price := table.find("price")):
        add("price", price)
        table.leave_out(price, "")  # it is a feature as well
    return terms


def _faults(table: Table, entries: Entries, owners: Owners) -> Attributes:
    problems, periods = owners.problems, entries.placement.period
    stopped = [sku for sku in entries.skus if sku in problems]
    if len(stopped) == len(entries.skus):
        raise InputError(f"SKU {stopped[0]!r}: {problems[stopped[0]]}")
    if stopped:
        table.warn(f"skipping {listed(stopped, 5)}: {problems[stopped[0]]}")
    faults = {sku: {"problem": cause} for sku, cause in problems.items()}
    doubted = np.zeros((len(entries.skus), entries.placement.width), dtype=bool)
    for cells in owners.refused:
        doubted[owners.codes[cells], periods[cells]] = True
    for row in np.flatnonzero(doubted.any(axis=1)):
        dates = entries.timeline.calendar.dates(
            entries.timeline.start, np.flatnonzero(doubted[row])
        )
        faults[entries.skus[row]]["doubted_on"] = " ".join(dates.astype(str))
    return faults


def _release_used_columns(table: Table, entries: Entries) -> None:
    """Timestamps and receipt numbers are most of a large file, and are not needed again."""
    spare = [pair for pair in entries.extras if not table.role_of(pair[0])]
    numbers = [c for c, _ in spare if is_identifier(c.name) and c.number not in table.said]
    for column in numbers:
        table.leave_out(column, "it holds identifiers", for_good=True)
    if titles := [column.name for column in numbers if column.name]:
        table.warn(f"columns of identifiers left out: {listed(titles)}")
    entries.extras[:] = [pair for pair in spare if pair[0] not in numbers]
    table.columns = [entries.cells, *(column for column, _ in entries.extras)]
    del numbers, spare
    pa.default_memory_pool().release_unused()
