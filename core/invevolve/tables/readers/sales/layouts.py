"""Recognise a sales table's layout: long, a column per SKU, or a column per date."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.options import MAX_QUANTITY
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Codes, Column, combinations, made_up, stacked
from invevolve.tables.cells.dates import in_zone, is_dated, looks_like_date, minutes_of_day
from invevolve.tables.cells.labels import lacks_year
from invevolve.tables.cells.numerals import is_numeric, number_of_text, read_numbers
from invevolve.tables.mapping import OPEN
from invevolve.tables.named_columns import DATE_PART, SKU_DEMAND
from invevolve.tables.readers.entries import Entries, Placement
from invevolve.tables.readers.sales.extras import is_identifier
from invevolve.tables.readers.sales.item_columns import sort_columns
from invevolve.tables.readers.sales.key_columns import (
    date_column,
    demand_column,
    one_per_line,
    store_column,
)
from invevolve.tables.roles import stray_rows
from invevolve.tables.roles.documents import complete_documents
from invevolve.tables.roles.doubts import ROW_NUMBER, holds_cents, may_be_money, numbers_lines
from invevolve.tables.roles.periods import read_timeline
from invevolve.tables.roles.sku_match import STORE_JOINER
from invevolve.tables.roles.table import Table
from invevolve.wording import shown

CellReader = Callable[[Table, Column], Floats]


def read_entries(table: Table, read: CellReader) -> Entries:
    is_by_sku = bool(table.said_to_be(SKU_DEMAND))
    if not table.said_to_be("date", DATE_PART) and not is_by_sku and _date_headers(table):
        return _column_per_date(table, read)
    has_skus = table.find("sku", last_resort=table.find("demand") is not None) is not None
    # Beside a row number, some column of text is likelier the SKU than that there is none.
    is_numbered = any(table.doubt("sku", c) == ROW_NUMBER for c in table.candidates("sku"))
    has_labels = (
        is_numbered
        and bool(table.find("demand"))
        and sum(not is_numeric(c) for c in table.columns) > 1
    )
    if not is_by_sku and (has_skus or has_labels or table.candidates("sku", last_resort=False)):
        return _long(table, read)
    stray_rows.drop_undated_rows(table, date_column(table), None)
    return _column_per_sku(table, read)


def _long(table: Table, read: CellReader) -> Entries:
    complete_documents(table)
    table.take("order")
    _drop_sku_totals(table)
    stray_rows.drop_undated_rows(table, date_column(table), table.require("sku"))
    stray_rows.drop_unnamed_rows(table, table.require("sku"))
    _drop_dated_totals(table, read)
    dates, items, stores = date_column(table), table.require("sku"), store_column(table)
    for column in table.free():
        if names.fit("sku", column.name) and numbers_lines(column, items):
            table.use(column, "line")
    if (order := table.find("order")) and items.number not in table.said:
        _refuse_line_numbers(table, items, order)
    if table.options.time_zone:
        dates = table.swap(in_zone(dates, table.options.time_zone))
    times = table.take("time") or (dates if ":" in dates.text(0) else None)
    is_timed = bool(times and (minutes_of_day(times.sample) > 0).any())
    cells = one_per_line(table, items, is_timed) or demand_column(table)
    if may_be_money(cells) and holds_cents(cells):
        table.warn(
            f"{shown(cells.name)} looks like money, but demand must be a quantity; "
            "--demand-column names it"
        )
    sku, skus, attributes = _skus(table, *_labels(items, "SKU"), stores)
    timeline, period = read_timeline(table, dates, sku)
    placement = Placement(sku, period, np.arange(len(skus)))
    extras = [(column, placement) for column in table.unused()]
    itemised = (
        is_timed
        or bool(table.find("order"))
        or any(c.name and is_identifier(c.name) for c, _ in extras)
    )
    quantity = read(table, cells)
    return Entries(
        skus, timeline, cells, quantity, placement, extras, attributes, itemised, True, times
    )


def _refuse_line_numbers(table: Table, items: Column, order: Column) -> None:
    """Every order starts with the same small number, and some go on."""
    if len(items.texts) > 1 and items.sample.matches(r"^0*\d{1,3}$").all():
        firsts = items.take(combinations(order.codes)[1])
        if len(firsts.codes) > 1 and len(firsts.texts) == 1 and int(firsts.text(0)) in (1, 10):
            table.leave_out(items, "it numbers the lines")
            raise table.missing(f"{shown(items.name)} numbers an order's lines; give --sku-column")


def _drop_sku_totals(table: Table) -> None:
    """Rows without a date go if they add up the other rows of their SKU."""
    undated, items, cells = ~date_column(table).filled, table.require("sku"), table.find("demand")
    if cells and (undated := undated & items.filled).any():
        quantity = np.nan_to_num(number_of_text(table, cells)[0])[cells.codes]
        gap = np.bincount(items.codes, np.where(undated, -quantity, quantity))
        stray_rows.drop_reported(table, undated & (np.abs(gap) < 1e-6)[items.codes])


def _drop_dated_totals(table: Table, read: CellReader) -> None:
    """A product may be called Total, so such rows go only if they add up the others."""
    for role in ("sku", "store"):
        labels = table.find(role)
        if labels and table.find("demand") and (totals := labels.matches(names.TOTAL)).any():
            quantity = np.nan_to_num(read(table, table.require("demand")))
            times = quantity[totals].sum() / max(quantity[~totals].sum(), 1e-9)
            if np.isclose(times, (1, 2), rtol=1e-3).any():
                stray_rows.drop_reported(table, totals)


def _column_per_sku(table: Table, read: CellReader) -> Entries:
    dates, stores = date_column(table), table.take("store", last_resort=False)
    timeline, period = read_timeline(table, dates, None)
    owner = stores.labels()[0] if stores else np.zeros_like(period)
    others = table.unused()
    rows = Placement(owner, period, np.zeros(1, dtype=np.int64))
    is_by_sku = table.said_to_be(SKU_DEMAND)
    only = table.require("demand") if not is_by_sku and table.candidates("demand", False) else None
    most_rows = (1 if table.find("order") else 1.5) * np.count_nonzero(rows.present)
    if not (is_by_sku or table.options.repeats) and len(period) > most_rows:
        raise table.missing(
            "no sku column, yet dates repeat; name it with --sku-column, or give --repeats sum"
        )
    if only:
        items, shared, own = [only], [column for column in others if column is not only], {}
        table.warn(
            f"there is no sku column, so the table was read as one SKU named {shown(only.name)}; "
            "--sku-column or --item-columns changes that"
        )
    else:
        found = sort_columns(table, others)
        items, shared, own = found.items, found.shared, found.own
    labels = sorted(item.name for item in items)
    for column in items:
        table.use(column, "demand", mapped="demand" if only else SKU_DEMAND)
    if len(set(labels)) < len(labels):
        twice = next(name for name in labels if labels.count(name) > 1)
        raise table.missing(f"two columns are named {shown(twice)}; rename or remove one")
    limits.check_limit(table.source, len(period) * len(items), limits.MAX_ROWS, "quantities")
    items.sort(key=lambda item: item.name)
    item = np.repeat(np.arange(len(items), dtype=np.int32), len(period))
    all_stores = stacked(stores.name, [stores] * len(items)) if stores else None
    sku, skus, attributes = _skus(table, item, labels, all_stores)
    placement = Placement(sku, np.tile(period, len(items)), np.arange(len(skus)))
    store_of_sku = np.zeros(len(skus), dtype=np.int64)
    store_of_sku[sku] = np.tile(owner, len(items))
    by_store = Placement(owner, period, store_of_sku)
    extras = [(column, by_store) for column in shared]
    for feature, columns in own.items():
        for column in columns.values():
            table.use(column, f"feature {feature}", mapped="feature")
        chosen = np.isin(item, [labels.index(name) for name in columns])
        cells = stacked(feature, [columns[name] for name in sorted(columns)])
        extras.append(
            (cells, Placement(sku[chosen], placement.period[chosen], np.arange(len(skus))))
        )
    quantity = np.concatenate([read(table, column) for column in items])
    return Entries(skus, timeline, stacked("", items), quantity, placement, extras, attributes)


def _column_per_date(table: Table, read: CellReader) -> Entries:
    stray_rows.drop_total_rows(table, _row_labels(table))
    columns, items, stores = _date_headers(table), _row_labels(table), store_column(table)
    for column in columns:
        table.use(column, "demand", mapped=OPEN)
    count = len(table.rows)
    limits.check_limit(table.source, count * len(columns), limits.MAX_ROWS, "quantities")
    places = np.full(len(columns), table.header_row, dtype=np.int32)
    header = made_up(table.source, [c.name for c in columns], np.arange(len(columns)), places)
    timeline, period = read_timeline(table, header, None)
    sku, skus, attributes = _skus(table, *_labels(items, "SKU"), stores)
    placement = Placement(np.tile(sku, len(period)), np.repeat(period, count), np.arange(len(skus)))
    undated = Placement(sku, np.zeros_like(sku), placement.owner_of_sku)
    extras = [(column, undated) for column in table.unused() if not _is_total(column)]
    quantity = np.concatenate([read(table, column) for column in columns])
    return Entries(skus, timeline, stacked("", columns), quantity, placement, extras, attributes)


def _date_headers(table: Table) -> list[Column]:
    """A misspelt date among dates is included, so that it is reported."""
    dated = [at for at, column in enumerate(table.columns) if is_dated(column.name)]
    has_demand = bool(table.candidates("demand", last_resort=False))
    if table.candidates("date", last_resort=False) and (len(dated) < 2 or has_demand):
        return []
    if not dated and table.find("sku", last_resort=False):
        numbered, titles = r"4\d{4}|20\d\d[0-5]\d", enumerate(c.name for c in table.columns)
        dated = [at for at, name in titles if re.fullmatch(numbered, name) or lacks_year(name)]
    if not dated or (len(dated) == 1 and has_demand):
        return []
    return [
        column
        for at, column in enumerate(table.columns)
        if (dated[0] <= at <= dated[-1] and not _is_total(column))
        or re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", column.name)
    ]


def _is_total(column: Column) -> bool:
    return bool(re.search(stray_rows.MENTIONS_TOTAL, column.name, re.I))


def _row_labels(table: Table) -> Column:
    first = table.columns[0]
    if table.find("sku"):
        return table.require("sku")
    if column := next(iter(table.candidates("sku")), None):
        # With a row per SKU, it is right that none repeats.
        table.use(column, "sku")
        return column
    if names.role(first.name) or looks_like_date(first.name):
        return table.require("sku")
    table.use(first, "sku")
    table.warn("the SKUs were taken from the first column; --sku-column changes that")
    return first


def read_quantities(table: Table, cells: Column) -> Floats:
    quantity = read_numbers(table, cells)
    cells.refuse(
        (quantity > MAX_QUANTITY) | (quantity < -MAX_QUANTITY),
        f"{{}} is over the limit of {MAX_QUANTITY:g}",
    )
    return quantity


def _labels(column: Column, what: str) -> tuple[Codes, list[str]]:
    column.refuse(~column.filled, f"the {what} is empty")
    return column.labels()


def _skus(
    table: Table, item: Codes, items: list[str], stores: Column | None
) -> tuple[Codes, list[str], dict[str, dict[str, str]]]:
    """Each cell's SKU, the SKUs in order, and their item and store.

    The store is part of the name only if some item is sold in more than one.
    """
    limits.check_limit(table.source, len(items), limits.MAX_SKUS, "SKUs")
    if stores is None or not stores.filled.any():
        return item, items, {}
    store, store_names = _labels(stores, "store")
    pairs = pa.array(item.astype(np.int64) * len(store_names) + store).dictionary_encode()
    limits.check_limit(table.source, len(pairs.dictionary), limits.MAX_SKUS, "SKUs")
    parts = [divmod(pair, len(store_names)) for pair in pairs.dictionary.to_pylist()]
    joined = len(parts) > len(items)
    described = {
        items[i] + (STORE_JOINER + store_names[s] if joined else ""): {
            "item": items[i],
            "store": store_names[s],
        }
        for i, s in parts
    }
    if len(described) < len(parts):
        raise InputError(f"{table.source}: SKU and store names with {STORE_JOINER!r} collide")
    if joined:
        table.warn(
            f"each item in each store is a SKU, such as {shown(min(described))}; "
            f"to add up the stores, give --ignore-columns {shown(stores.name)}"
        )
    skus = sorted(described)
    rank = {sku: at for at, sku in enumerate(skus)}
    ranks = np.array([rank[sku] for sku in described], dtype=np.int32)
    return ranks[pairs.indices.to_numpy()], skus, described
