"""Recognise a sales table's layout: long, a column per SKU, or a column per date."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from invevolve.arrays import Floats
from invevolve.cohort.terms import MAX_QUANTITY
from invevolve.errors import InputError
from invevolve.tables import limits, names, stray_rows
from invevolve.tables.column import Codes, Column, joined, listed, shown, stacked
from invevolve.tables.dates import has_times, looks_like_date, period_label
from invevolve.tables.doubts import holds_cents, is_money
from invevolve.tables.entries import STORE_JOINER, Entries, Placement
from invevolve.tables.extras import CALENDAR_PARTS, is_identifier
from invevolve.tables.item_columns import sort_columns
from invevolve.tables.numerals import is_numeric, read_numbers
from invevolve.tables.periods import read_timeline
from invevolve.tables.sales_lines import complete_orders
from invevolve.tables.table import Table

CellReader = Callable[[Table, Column], Floats]
_DATE_PARTS = {
    "y": "year|yr|jahr|yyyy",
    "m": "month|mon|monat|mm",
    "w": "(calendar|iso)?week(no|number|ofyear)?|wk|kw",
    "d": "day(ofmonth)?|tag|dd",
}
_DATE_FORMS = {"ymd": "{}-{}-{}", "yw": "{}-W{}", "ym": "{}-{}"}
_NO_STORE = "none"
_MONEY_NAMES = ("sales", "ventas", "ventes", "vendas")


def read_entries(table: Table, read: CellReader) -> Entries:
    is_by_sku = bool(table.options.item_columns)
    if "date" not in table.named_roles and not is_by_sku and _date_headers(table):
        return _column_per_date(table, read)
    has_skus = table.find("sku", last_resort=table.find("demand") is not None) is not None
    # A column of SKUs that are mostly blank is still no quantity.
    if not is_by_sku and (has_skus or table.candidates("sku", last_resort=False)):
        return _long(table, read)
    stray_rows.drop_undated_rows(table, _date_column(table), None)
    return _column_per_sku(table, read)


def _long(table: Table, read: CellReader) -> Entries:
    complete_orders(table)
    stray_rows.drop_undated_rows(table, _date_column(table), table.require("sku"))
    stray_rows.drop_unnamed_rows(table, table.require("sku"))
    _drop_dated_totals(table, read)
    dates, items, stores = _date_column(table), table.require("sku"), _store_column(table)
    times = table.take("time") or (dates if ":" in dates.text(0) else None)
    is_timed = bool(times and has_times(times))
    cells = _one_per_line(table, items, is_timed) or table.require("demand")
    if names.key(cells.name).endswith(_MONEY_NAMES) and holds_cents(cells):
        table.warn(
            f"{shown(cells.name)} looks like money, but demand must be a quantity; "
            "--demand-column names it"
        )
    sku, skus, attributes = _skus(table, *_labels(items, "SKU"), stores)
    timeline, day = read_timeline(table, dates, sku)
    placement = Placement(sku, day, np.arange(len(skus)))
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


def _one_per_line(table: Table, items: Column, is_timed: bool) -> Column | None:
    """A till line without a quantity is one unit, unless some column could be the quantity."""
    if table.candidates("demand") or not (is_timed or table.find("order")):
        return None
    for column in table.unused():
        is_known = is_identifier(column.name) or names.role(column.name) or is_money(column)
        is_known = is_known or names.key(column.name) in CALENDAR_PARTS
        if column.filled.any() and is_numeric(column) and not (is_known or holds_cents(column)):
            return None
    table.warn(
        "there is no quantity column, so each line is one unit; --demand-column changes that"
    )
    ones = pa.array(["1"], pa.large_string())
    return Column(table.source, "", np.zeros_like(items.codes), ones, np.ones(1, bool), items.rows)


def _store_column(table: Table) -> Column | None:
    stores = table.take("store")
    if stores is None or stores.filled.all():
        return stores
    if len(stores.labels()[1]) > 2:
        table.warn(f"rows with an empty {shown(stores.name)} count as the store {shown(_NO_STORE)}")
        named = [text or _NO_STORE for text in stores.texts.to_pylist()]
        return table.swap(replace(stores, texts=pa.array(named, stores.texts.type)))
    if stores.filled.any():
        table.warn(f"{shown(stores.name)} names one store or none, so all rows count together")
    table.leave_out(stores, "it names one store or none")
    table.columns.remove(stores)
    return None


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
    dates, stores = _date_column(table), table.take("store", last_resort=False)
    timeline, day = read_timeline(table, dates, None)
    owner = stores.labels()[0] if stores else np.zeros_like(day)
    others = table.unused()
    rows = Placement(owner, day, np.zeros(1, dtype=np.int64))
    only = None if table.options.item_columns else table.take("demand", last_resort=False)
    if not (only or table.options.item_columns) and table.candidates("demand", last_resort=False):
        only = table.require("demand")
    if not (table.options.item_columns or table.options.repeats) and (
        len(day) > 1.5 * np.count_nonzero(rows.present)
    ):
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
        table.use(column, "demand")
    if len(set(labels)) < len(labels):
        twice = next(name for name in labels if labels.count(name) > 1)
        raise table.missing(f"two columns are named {shown(twice)}; rename or remove one")
    limits.check_limit(table.source, len(day) * len(items), limits.MAX_ROWS, "quantities")
    items.sort(key=lambda item: item.name)
    item = np.repeat(np.arange(len(items), dtype=np.int32), len(day))
    all_stores = stacked(stores.name, [stores] * len(items)) if stores else None
    sku, skus, attributes = _skus(table, item, labels, all_stores)
    placement = Placement(sku, np.tile(day, len(items)), np.arange(len(skus)))
    store_of_sku = np.zeros(len(skus), dtype=np.int64)
    store_of_sku[sku] = np.tile(owner, len(items))
    by_store = Placement(owner, day, store_of_sku)
    extras = [(column, by_store) for column in shared]
    for feature, columns in own.items():
        for column in columns.values():
            table.use(column, f"feature {feature}")
        chosen = np.isin(item, [labels.index(name) for name in columns])
        cells = stacked(feature, [columns[name] for name in sorted(columns)])
        extras.append((cells, Placement(sku[chosen], placement.day[chosen], np.arange(len(skus)))))
    quantity = np.concatenate([read(table, column) for column in items])
    return Entries(skus, timeline, stacked("", items), quantity, placement, extras, attributes)


def _column_per_date(table: Table, read: CellReader) -> Entries:
    stray_rows.drop_total_rows(table, _row_labels(table))
    columns, items, stores = _date_headers(table), _row_labels(table), _store_column(table)
    for column in columns:
        table.use(column, "demand")
    count = len(table.rows)
    limits.check_limit(table.source, count * len(columns), limits.MAX_ROWS, "quantities")
    header = Column(
        table.source,
        "",
        np.arange(len(columns), dtype=np.int32),
        pa.array([column.name for column in columns], pa.large_string()),
        np.zeros(len(columns), dtype=bool),
        np.full(len(columns), table.header_row, dtype=np.int32),
    )
    timeline, day = read_timeline(table, header, None)
    sku, skus, attributes = _skus(table, *_labels(items, "SKU"), stores)
    placement = Placement(np.tile(sku, len(day)), np.repeat(day, count), np.arange(len(skus)))
    undated = Placement(sku, np.zeros_like(sku), placement.owner_of_sku)
    extras = [(column, undated) for column in table.unused() if not _is_total(column)]
    quantity = np.concatenate([read(table, column) for column in columns])
    return Entries(skus, timeline, stacked("", columns), quantity, placement, extras, attributes)


def _date_headers(table: Table) -> list[Column]:
    """A misspelt date among dates is included, so that it is reported."""
    dated = [at for at, column in enumerate(table.columns) if _is_dated(column.name)]
    has_demand = bool(table.candidates("demand", last_resort=False))
    if table.candidates("date", last_resort=False) and (len(dated) < 2 or has_demand):
        return []
    if not dated and table.find("sku", last_resort=False):
        weeks = [
            c for c in table.columns if re.fullmatch(r"(w|wk|kw|week)\d\d?", names.key(c.name))
        ]
        if len(weeks) > 1:
            raise table.missing("the weeks have no year; name them as 2024-W05, or by a date")
        dated = [at for at, c in enumerate(table.columns) if re.fullmatch(r"4\d{4}", c.name)]
    if not dated or (len(dated) == 1 and has_demand):
        return []
    return [
        column
        for at, column in enumerate(table.columns)
        if (dated[0] <= at <= dated[-1] and not _is_total(column))
        or re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", column.name)
    ]


def _is_dated(text: str) -> bool:
    return looks_like_date(text) or period_label(text) is not None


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


def _date_column(table: Table) -> Column:
    held = [column for column in table.columns if table.role_of(column) == "date"]
    if held or table.candidates("date", last_resort=False):
        return table.require("date")
    dated = [
        column
        for column in table.unused()
        if np.mean([_is_dated(text) for text in column.texts[:9].to_pylist()]) >= 0.5
    ]
    if len(dated) == 1:
        table.use(dated[0], "date")
    elif dated and table.find("date") not in dated:
        found = listed([column.name for column in dated])
        raise table.missing(f"{found} all hold dates; choose one with --date-column")
    elif not dated:
        _join_date_parts(table)
    return table.require("date")


def _join_date_parts(table: Table) -> None:
    """Make one date column of a year and its week, or its month and perhaps day."""
    parts = {
        part: next((c for c in table.unused() if re.fullmatch(form, names.key(c.name))), None)
        for part, form in _DATE_PARTS.items()
    }
    for needed, form in _DATE_FORMS.items():
        columns = [column for part in needed if (column := parts[part])]
        if len(columns) == len(needed):
            whole = joined(columns[0].name, columns, form)
            # A row of totals has no date at all.
            texts = [text if re.search(r"[^W\W]", text) else "" for text in whole.texts.to_pylist()]
            table.swap(
                replace(whole, texts=pa.array(texts, whole.texts.type), number=columns[0].number)
            )
            for column in columns:
                table.use(column, "date")
            table.columns = [column for column in table.columns if column not in columns]
            return


def read_quantities(table: Table, cells: Column) -> Floats:
    quantity = read_numbers(table, cells)
    cells.refuse(np.abs(quantity) > MAX_QUANTITY, f"{{}} is over the limit of {MAX_QUANTITY:g}")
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
