"""From a user's table to a `SalesHistory`."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import SalesHistory
from invevolve.tables import names
from invevolve.tables.column import listed
from invevolve.tables.demand import demand_by_period, demand_warnings
from invevolve.tables.entries import Entries, Placement
from invevolve.tables.extras import Extras, check_size, is_identifier
from invevolve.tables.files import open_table
from invevolve.tables.given_forecast import read_forecast
from invevolve.tables.in_stock import read_stock_outs
from invevolve.tables.item_terms import TERM_ROLES, ItemTerms, term_columns
from invevolve.tables.layouts import read_entries, read_quantities
from invevolve.tables.numerals import flag_of_text, is_numeric
from invevolve.tables.options import DEFAULT_OPTIONS, ReadOptions, Source
from invevolve.tables.periods import Timeline
from invevolve.tables.rollup import rolled_up
from invevolve.tables.sku_match import match_skus
from invevolve.tables.table import Table


def read_sales(source: Source, options: ReadOptions = DEFAULT_OPTIONS) -> SalesHistory:
    """Read a file or data frame of sales. Whatever had to be decided is in the `warnings`.

    >>> import pandas as pd
    >>> sales = {"Date": ["1 Mar 2024", "3 Mar 2024"], "Item": "00123", "Qty": [4, 6]}
    >>> history = read_sales(pd.DataFrame(sales))
    >>> history.skus, history.demand.tolist()
    (('00123',), [[4.0, 0.0, 6.0]])
    """
    table = open_table(source, options, ("date", "sku", "demand", "store"))
    _apply_column_options(table)
    entries = read_entries(table, read_quantities)
    check_size(table, entries, 0)
    _release_unused_columns(table, entries)
    demand, recorded = demand_by_period(table, entries)
    extras = Extras(table, entries, demand)
    extras.attributes = {sku: dict(parts) for sku, parts in entries.attributes.items()}
    terms = _add_other_columns(table, entries, extras)
    if options.in_stock is not None:
        flags = read_stock_outs(options.in_stock, table, entries, demand.shape[1])
        flags = np.pad(flags, ((0, 0), (0, entries.placement.width - demand.shape[1])))
        extras.features["stock_out"] = np.maximum(flags, extras.features.get("stock_out", 0))
    for sku in entries.skus:
        if described := terms.attributes(sku):
            extras.attributes.setdefault(sku, {}).update(described)
    extras.finish()
    timeline = entries.timeline
    history = SalesHistory(
        skus=tuple(entries.skus),
        start=timeline.start,
        period=timeline.period,
        demand=demand,
        recorded=recorded,
        features=extras.features,
        filled=extras.filled,
        attributes=extras.attributes,
        notes=tuple(extras.notes),
        term_overrides=terms.overrides(table),
    )
    if options.period and options.period != history.period:
        history = rolled_up(table, history, options.period)
        timeline = Timeline(history.start, history.period)
    if options.forecast is not None:
        given = read_forecast(options.forecast, table, entries.parts, timeline)
        history = replace(history, given_forecast=given)
    return replace(history, warnings=(*table.warnings, *demand_warnings(history)))


def _apply_column_options(table: Table) -> None:
    ignored = [table.named(name, "--ignore-columns") for name in table.options.ignore_columns]
    if set(ignored) == set(table.columns):
        raise table.missing("--ignore-columns leaves no column")
    table.columns = [column for column in table.columns if column not in ignored]
    for name in table.options.feature_columns:
        table.named(name, "--feature-columns")


def _release_unused_columns(table: Table, entries: Entries) -> None:
    """Timestamps and receipt numbers are most of a large file, and are not needed again."""
    asked = table.asked_features()
    unused = [c for c, _ in entries.extras if is_identifier(c.name) and c not in asked]
    if titles := [column.name for column in unused if column.name]:
        table.warn(f"columns of identifiers left out: {listed(titles)}")
    entries.extras[:] = [pair for pair in entries.extras if pair[0] not in unused]
    table.columns = [entries.cells, *(column for column, _ in entries.extras)]
    del unused
    pa.default_memory_pool().release_unused()


def _add_other_columns(table: Table, entries: Entries, extras: Extras) -> ItemTerms:
    terms = ItemTerms(entries.skus, CALENDARS[table.options.period or entries.timeline.period])
    roles = term_columns(table)
    for column, placement in entries.extras:
        if column in roles:
            terms.add(table, roles[column], column, placement)
        else:
            extras.add(column, placement)
    if table.options.items is not None:
        _add_item_table(table, entries, extras, terms)
    derives_costs = table.options.holding_rate is not None or "holding_rate" in terms.roles
    if derives_costs and "price" not in terms.roles:
        for column, placement in entries.extras:
            if names.role(column.name) == "price":
                terms.add(table, "price", column, placement)
                break
    return terms


def _add_item_table(sales: Table, entries: Entries, extras: Extras, terms: ItemTerms) -> None:
    assert sales.options.items is not None
    options = sales.options.for_other_table()
    table = open_table(sales.options.items, options, ("sku", "price", "cohort", *TERM_ROLES))
    matched = match_skus(table, sales.options, entries.parts)
    table.drop_rows(matched.owner < 0)
    owner = matched.owner[matched.owner >= 0]
    placement = Placement(owner, np.zeros_like(owner), matched.owner_of_sku)
    found = placement.present[placement.owner_of_sku, 0]
    if absent := [sku for sku, known in zip(entries.skus, found, strict=True) if not known]:
        sales.warn(f"not in the item table: {listed(absent, 5)}")
    roles = term_columns(table, is_item_table=True)
    for column in table.columns:
        if column in roles:
            terms.add(table, roles[column], column, placement)
        elif (
            names.role(column.name) == "discontinued"
            and (flags := flag_of_text(column)) is not None
        ):
            gone = np.isin(placement.owner_of_sku, owner[flags[column.codes] == 1])
            for row in np.flatnonzero(gone):
                extras.attributes.setdefault(entries.skus[row], {})["discontinued"] = "yes"
        elif column.name:
            extras.add_attribute(column, placement)
    unused = [c.name for c in table.columns if c not in roles and c.filled.any() and is_numeric(c)]
    if unused := [name for name in unused if name and not names.role(name)]:
        table.warn(f"numeric columns not recognised as costs or supply terms: {listed(unused)}")
    for warning in table.warnings:
        sales.warn(f"item table: {warning}")
