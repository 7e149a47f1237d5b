"""From a user's table to a `SalesHistory`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.item import Item
from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables.formats.files import Source
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.given_forecast import read_forecast
from invevolve.tables.readers.in_stock import read_stock_outs
from invevolve.tables.readers.items.table import read_items
from invevolve.tables.readers.items.terms import TERM_ROLES, ItemTerms
from invevolve.tables.readers.one_unit import unify_units
from invevolve.tables.readers.sales.demand import demand_by_period, demand_warnings
from invevolve.tables.readers.sales.extras import Attributes, Extras, check_size, is_identifier
from invevolve.tables.readers.sales.last_day import drop_unfinished_day
from invevolve.tables.readers.sales.layouts import read_entries, read_quantities
from invevolve.tables.readers.sales.lines import settle_lines
from invevolve.tables.readers.sales.rollup import rolled_up
from invevolve.tables.roles.opening import open_table
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.table import Table, TableReport
from invevolve.wording import listed

_TITLES = {"items": "item table", "in_stock": "in-stock table", "forecast": "forecast"}


def read_sales(source: Source, options: ReadOptions | None = None, kept: str = "") -> SalesHistory:
    """Read a file or data frame of sales. Whatever had to be decided is in the `warnings`.

    >>> import pandas as pd
    >>> sales = {"Date": ["1 Mar 2024", "3 Mar 2024"], "Item": "00123", "Qty": [4, 6]}
    >>> history = read_sales(pd.DataFrame(sales))
    >>> history.skus, history.demand.tolist()
    (('00123',), [[4.0, 0.0, 6.0]])
    """
    return read_sales_tables(source, options)[0]


def read_sales_tables(
    source: Source, options: ReadOptions | None = None
) -> tuple[SalesHistory, list[TableReport]]:
    """Also tell what became of each column, in the sales and in the tables beside them."""
    options = options or ReadOptions()
    table = open_table(source, options, "sales")
    entries = read_entries(table, read_quantities)
    check_size(table, entries, 0)
    settle_lines(table, entries)
    drop_unfinished_day(table, entries, entries.times)
    entries, are_orders = replace(entries, times=None), table.find("order") is not None
    described: Attributes = {}
    terms, beside = _read_terms(table, entries, described)
    sold_in = unify_units(table, entries, terms)
    overrides, levels = terms.settle(table, entries.skus, sold_in)
    _report_problems(table, entries, terms)
    _release_used_columns(table, entries)
    demand, recorded = demand_by_period(table, entries)
    extras = Extras(table, entries, demand, are_orders)
    for column, placement in entries.extras:
        extras.add(column, placement)
    if options.in_stock is not None:
        beside.append(open_table(options.in_stock, options, "in_stock"))
        flags = read_stock_outs(beside[-1], entries, demand.shape[1])
        flags = np.pad(flags, ((0, 0), (0, entries.placement.width - demand.shape[1])))
        extras.features["stock_out"] = np.maximum(flags, extras.features.get("stock_out", 0))
    extras.finish()
    units = {sku: {"sales_unit": unit.name} for sku, unit in sold_in.items()}
    problems = {sku: {"problem": cause} for sku, cause in terms.problems.items()}
    for more in (entries.attributes, described, levels, units, problems):
        for sku, texts in more.items():
            extras.attributes.setdefault(sku, {}).update(texts)
    timeline, described_skus = entries.timeline, {**extras.attributes, **overrides}
    history = SalesHistory(
        skus=tuple(entries.skus),
        start=timeline.start,
        period=timeline.period,
        demand=demand,
        recorded=recorded,
        features=extras.features,
        filled=extras.filled,
        items={s: Item.of(extras.attributes.get(s, {}), overrides.get(s)) for s in described_skus},
        notes=tuple(extras.notes),
    )
    if options.period and options.period != history.period:
        history = rolled_up(table, history, options.period)
        timeline = Timeline(history.start, history.period)
    if options.forecast is not None:
        beside.append(open_table(options.forecast, options, "forecast"))
        history = replace(
            history, given_forecast=read_forecast(beside[-1], entries.parts, timeline)
        )
    warnings = [f"{_TITLES[other.kind]}: {text}" for other in beside for text in other.warnings]
    history = replace(history, warnings=(*table.warnings, *warnings, *demand_warnings(history)))
    return history, [one.report() for one in (table, *beside)]


def _read_terms(
    table: Table, entries: Entries, described: Attributes
) -> tuple[ItemTerms, list[Table]]:
    """From the sales, and then from any item table, which wins."""
    options, placements = table.options, dict(entries.extras)
    terms = ItemTerms(CALENDARS[options.period or entries.timeline.period])
    for role in TERM_ROLES:
        # Beside sales, a mere "cost" or "case" can mean other things.
        if (column := table.take(role, last_resort=False)) and column in placements:
            terms.add(table, role, column, placements[column], entries.skus)
    items = (
        []
        if options.items is None
        else [read_items(options.items, table, entries, terms, described)]
    )
    derives_costs = options.holding_rate is not None or "holding_rate" in terms.roles
    if (
        derives_costs
        and "price" not in terms.roles
        and (price := table.find("price")) in placements
    ):
        assert price is not None
        terms.add(table, "price", price, placements[price], entries.skus)
        # It is a feature as well.
        table.leave_out(price, "")
    return terms, items


def _report_problems(table: Table, entries: Entries, terms: ItemTerms) -> None:
    stopped = [sku for sku in entries.skus if sku in terms.problems]
    if len(stopped) == len(entries.skus):
        raise InputError(f"SKU {stopped[0]!r}: {terms.problems[stopped[0]]}")
    if stopped:
        table.warn(f"skipping {listed(stopped, 5)}: {terms.problems[stopped[0]]}")


def _release_used_columns(table: Table, entries: Entries) -> None:
    """Timestamps and receipt numbers are most of a large file, and are not needed again."""
    asked = table.asked_features()
    spare = [pair for pair in entries.extras if not table.role_of(pair[0])]
    numbers = [c for c, _ in spare if is_identifier(c.name) and c not in asked]
    for column in numbers:
        table.leave_out(column, "it holds identifiers")
    if titles := [column.name for column in numbers if column.name]:
        table.warn(f"columns of identifiers left out: {listed(titles)}")
    entries.extras[:] = [pair for pair in spare if pair[0] not in numbers]
    table.columns = [entries.cells, *(column for column, _ in entries.extras)]
    del numbers, spare
    pa.default_memory_pool().release_unused()
