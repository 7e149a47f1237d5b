"""Read today's stock and the orders on their way."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory
from invevolve.options import Period, ReadOptions
from invevolve.shop.state import StockLine
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.cells.dates import date_in
from invevolve.tables.cells.numerals import flag_of_text, is_numeric
from invevolve.tables.formats.files import Source
from invevolve.tables.readers.stock.arrivals import placed_by_wait, read_pipelines
from invevolve.tables.readers.stock.counts import Counts
from invevolve.tables.readers.stock.open_orders import (
    OpenOrders,
    order_lines,
    overdue_flags,
    read_order_table,
)
from invevolve.tables.readers.stock.rows import Catalogue, StockRows
from invevolve.tables.roles.doubts import is_money
from invevolve.tables.roles.opening import open_table
from invevolve.tables.roles.sku_match import parts_of
from invevolve.tables.roles.table import TableReport
from invevolve.wording import listed

_PART = re.compile(r"this|next|later|soon|day", re.I)
_LEAVE_OUT = "--ignore-columns stock.NAME"


class StockTable(dict[str, StockLine]):
    """Lines by SKU, with how their tables were read."""

    warnings: tuple[str, ...] = ()
    tables: tuple[TableReport, ...] = ()


def read_stock(
    source: Source,
    options: ReadOptions | None = None,
    skus: SalesHistory | Collection[str] = (),
    *,
    open_orders: Source | None = None,
    period: Period = "day",
    today: date | None = None,
) -> StockTable:
    """Read a stock table, and any table of open orders.

    `skus` are those of the sales, to match the rows to. The history itself also gives the period,
    and each SKU's store, unit and pack size.

    >>> import pandas as pd
    >>> read_stock(pd.DataFrame({"sku": ["tea"], "on_hand": [4], "pipeline": ["3;0;2"]}))
    {'tea': StockLine(on_hand=4.0, pipeline=(3.0, 0.0, 2.0))}
    """
    options, catalogue = options or ReadOptions(), _catalogue(skus)
    rows = StockRows(open_table(source, options, "stock"), catalogue)
    lines = _stock_lines(rows, skus.period if isinstance(skus, SalesHistory) else period)
    rows.warn_of_unused("on_order", "open orders")
    _finish(lines, rows, "stock")
    if open_orders is not None:
        table = open_table(open_orders, options, "open_orders", may_be_empty=True)
        if len(table.rows):
            parts = {**parts_of(lines.keys() - rows.unplaced.keys(), {}), **catalogue.parts}
            rows = StockRows(table, replace(catalogue, parts=parts))
            _add_open_orders(lines, rows)
            rows.warn_of_unused("quantity", "the quantity still to come")
            _finish(lines, rows, "open orders")
        else:
            lines.warnings += ("open orders: the table has no rows",)
            lines.tables += (table.report(),)
    return lines


def _catalogue(skus: SalesHistory | Collection[str]) -> Catalogue:
    if not isinstance(skus, SalesHistory):
        return Catalogue(parts_of(skus, {}))
    items = skus.items
    return Catalogue(
        parts_of(skus.known_skus, items),
        {sku: item.sales_unit for sku, item in items.items() if item.sales_unit},
        {sku: item.terms["pack_size"] for sku, item in items.items() if "pack_size" in item.terms},
    )


def _stock_lines(rows: StockRows, period: Period) -> StockTable:
    table = rows.table
    pipelines = read_pipelines(rows, period, table.find("on_hand"))
    dues = table.take_all("due_date") or _plain_due_date(rows)
    flagged = overdue_flags(rows)
    table.take("due_in")
    counts = Counts(rows)
    ordered = _on_order_columns(rows, dues)
    ordered = [(column, amounts * counts.current) for column, amounts in ordered]
    free, moving = counts.free_stock(_order_line(rows, ordered, dues))
    ordered += [(counts.main, moving)] if moving.any() else []
    dated = rows.totals(pipelines.sum(axis=1) * counts.current)
    has_total = any(not _PART.search(column.name) for column, _ in ordered)
    pipelines = placed_by_wait(rows, [amounts for _, amounts in ordered], pipelines, period)
    orders = order_lines(rows, ordered, dues, flagged) if ordered else defaultdict(OpenOrders)
    late = np.zeros(len(rows.skus))
    for column in table.take_all("overdue"):
        late += rows.totals(rows.quantities(column).clip(0) * counts.current)
    due = np.zeros((len(rows.skus), pipelines.shape[1]))
    np.add.at(due, rows.codes[counts.current], pipelines[counts.current])
    lines = StockTable()
    for at, sku in enumerate(rows.skus):
        today, *pipeline = due[at].round(9).tolist()
        own = orders[sku]
        if has_total:
            _take_out_of_total(rows, sku, own, float(dated[at]), float(late[at]))
        own.add(float(late[at]), overdue=True)
        lines[sku] = StockLine(
            float(free[at]) + today, tuple(pipeline), own.deliveries(), counted_on=counts.dates[at]
        )
    return lines


def _on_order_columns(rows: StockRows, dues: list[Column]) -> list[tuple[Column, Floats]]:
    """They add up, but for a column that copies or totals the others."""
    table = rows.table
    for column in table.unused():
        if date_in(column.name) and {"due", "eta", "po", "arrives"} & set(names.words(column.name)):
            table.use(column, "on_order")
    amounts_named = [
        c for c in table.candidates("on_order") if re.search("order|po", names.key(c.name))
    ]
    if len({*amounts_named, *table.candidates("quantity")}) > 1:
        # Beside "PO qty" or "Qty", a bare "PO" is the order's number.
        table.take("order")
    columns = [c for c in table.take_all("on_order") if c.filled.any()] or _beside_dates(rows, dues)
    for column in [c for c in columns if flag_of_text(c) is not None and not is_numeric(c)]:
        if len(columns) > 1:
            columns.remove(column)
            table.leave_out(column, "it holds yes or no")
    amounts = {column: np.nan_to_num(rows.quantities(column)) for column in columns}
    for column in reversed(columns):
        others = [values for other, values in amounts.items() if other is not column]
        may_total = len(others) == 1 or re.search("total|^onorder$", names.key(column.name))
        if (
            others
            and may_total
            and amounts[column].any()
            and np.allclose(amounts[column], sum(others))
        ):
            del amounts[column]
            table.leave_out(column, "it repeats the other open orders")
    for column in amounts:
        if (fit := names.fit("on_order", column.name)) and not fit.usual:
            table.warn(f"{column.name!r} was taken for open orders; {_LEAVE_OUT} changes that")
    if len(filled := [column.name for column, values in amounts.items() if values.any()]) > 1:
        table.warn(
            f"{listed(filled)} were added up as open orders; if one includes another, "
            f"give {_LEAVE_OUT}"
        )
    return list(amounts.items())


def _plain_due_date(rows: StockRows) -> list[Column]:
    """A column named "Date" that only the rows with an open order fill."""
    dates, ordered = rows.table.lookup("date"), rows.table.find("on_order")
    if not (dates and ordered) or dates.filled.all():
        return []
    if not np.array_equal(dates.filled, ordered.matches("[1-9]")):
        return []
    rows.table.use(dates, "due_date")
    return [dates]


def _beside_dates(rows: StockRows, dues: list[Column]) -> list[Column]:
    """Whatever its name, the one column with a quantity just where there is a due date or PO."""
    table = rows.table
    witness = dues[0] if dues else table.find("order")
    if witness is None or not (dated := witness.matches(r"\d")).any():
        return []
    found = [
        column
        for column in table.unused()
        if is_numeric(column)
        and not is_money(column)
        and np.array_equal(column.matches("[1-9]"), dated)
        and (not dated.all() or names.fit("quantity", column.name))
    ]
    if len(found) != 1:
        return []
    table.use(found[0], "on_order")
    table.warn(f"{found[0].name!r} was taken for the open orders beside {witness.name!r}")
    return found


def _order_line(
    rows: StockRows, ordered: list[tuple[Column, Floats]], dues: list[Column]
) -> Codes | None:
    """A number for each row's purchase-order line, or -1. None if the rows are no such lines."""
    keys = [*dues, *filter(None, map(rows.table.take, ("order", "line", "due_in")))]
    if not (keys and ordered):
        return None
    total = np.sum([amounts for _, amounts in ordered], axis=0)
    codes = combinations(total, *(column.codes for column in keys))[0]
    return np.where(total > 0, codes, -1).astype(np.int32)


def _take_out_of_total(
    rows: StockRows, sku: str, orders: OpenOrders, dated: float, late: float
) -> None:
    """A total on order includes what other columns date or call overdue."""
    total = orders.amounts.pop((None, False), 0)
    if dated + late and np.isclose(orders.total, dated + late):
        orders.amounts.clear()
    # A total that is too small to hold the overdue orders does not count them.
    orders.add(max(total - dated - (late if total >= dated + late else 0), 0))
    if 0 < total < dated - 1e-9:
        rows.problems.setdefault(
            sku,
            f"{rows.table.source}: {total:g} on order is not the sum of the arrivals",
        )


def _add_open_orders(lines: StockTable, rows: StockRows) -> None:
    """The stock table often totals the same orders, which must not count twice."""
    found = read_order_table(rows)
    for sku, orders in found.items():
        if sku not in lines or not orders.total:
            continue
        line, listed_total = lines[sku], orders.total
        undated = sum(delivery.quantity for delivery in line.deliveries if delivery.due is None)
        dated = [delivery for delivery in line.deliveries if delivery.due]
        own = sum(line.pipeline) + sum(delivery.quantity for delivery in dated)
        if np.isclose(own + undated, listed_total):
            line = replace(line, pipeline=())
            rows.notes[sku].append(f"both tables have {listed_total:,.10g} on order, counted once")
        else:
            orders.add(max(undated - listed_total, 0))
            for delivery in dated:
                orders.add(delivery.quantity, delivery.due, delivery.overdue)
            if undated:
                rows.notes[sku].append(
                    f"the stock table's {undated:,.10g} on order is taken to be the same orders"
                )
            if own:
                rows.notes[sku].append(f"the stock table's arrivals of {own:,.10g} count as well")
        lines[sku] = replace(line, deliveries=orders.deliveries())
    for name in rows.unplaced.keys() - {name for name in found if found[name].total}:
        del rows.unplaced[name]
    if absent := [s for s in found if found[s].total and s not in lines and s not in rows.unplaced]:
        rows.table.warn(f"orders for SKUs that are not in the stock table: {listed(absent, 5)}")


def _finish(lines: StockTable, rows: StockRows, title: str) -> None:
    table = rows.table
    for item, skus in rows.unplaced.items():
        cause = f"{table.source}: a row for {item!r} names no store, and it sells in several"
        for sku in skus:
            lines.setdefault(sku, StockLine(0))
            rows.problems.setdefault(sku, cause)
    stopped = [sku for sku in rows.problems if sku in lines]
    for sku in {*rows.notes, *stopped} & lines.keys():
        line = lines[sku]
        notes = tuple(dict.fromkeys((*line.notes, *rows.notes[sku])))
        lines[sku] = replace(line, notes=notes, problem=line.problem or rows.problems.get(sku, ""))
    if stopped:
        table.warn(f"no order for {listed(stopped, 5)}: {rows.problems[stopped[0]]}")
    lines.warnings += tuple(f"{title}: {warning}" for warning in table.warnings)
    lines.tables += (table.report(),)
