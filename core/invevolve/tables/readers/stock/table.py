"""Read today's stock and the orders on their way."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.options import Period, ReadOptions
from invevolve.shop.state import StockLine
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.formats.files import Source
from invevolve.tables.mapping import OPEN
from invevolve.tables.readers import order_lines
from invevolve.tables.readers.order_lines import Coming
from invevolve.tables.readers.rows import Catalogue, Rows, catalogue_of
from invevolve.tables.readers.stock.arrivals import dated_columns, placed_by_wait, read_pipelines
from invevolve.tables.readers.stock.counts import Counts
from invevolve.tables.readers.stock.open_orders import (
    OpenOrders,
    by_sku,
    on_order_columns,
    read_order_table,
)
from invevolve.tables.roles.opening import Tables
from invevolve.tables.roles.sku_match import parts_of
from invevolve.tables.roles.states import States
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unexplained import HARMLESS, earliest_days, unexplained
from invevolve.wording import listed, shown

_PART = re.compile(r"this|next|later|soon|day", re.I)


class StockTable(dict[str, StockLine]):
    """Lines by SKU, and what had to be decided."""

    warnings: tuple[str, ...] = ()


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
    the mapping, each SKU's store, unit and pack size, and today unless that is given.

    >>> import pandas as pd
    >>> read_stock(pd.DataFrame({"sku": ["tea"], "on_hand": [4], "pipeline": ["3;0;2"]}))
    {'tea': StockLine(on_hand=4.0, pipeline=(3.0, 0.0, 2.0))}
    """
    if isinstance(skus, SalesHistory):
        tables, catalogue = Tables(options, skus.mapping), catalogue_of(skus, today)
    else:
        tables, catalogue = Tables(options), Catalogue(parts_of(skus, {}), period, today)
    return read_stock_tables(tables, source, open_orders, catalogue)


def read_stock_tables(
    tables: Tables, source: Source, open_orders: Source | None, catalogue: Catalogue
) -> StockTable:
    read = {"stock": Rows(tables.open(source, "stock"), catalogue)}
    lines = _stock_lines(read["stock"], open_orders is not None)
    if open_orders is not None:
        table = tables.open(open_orders, "open_orders", may_be_empty=True)
        if len(table.rows):
            parts = {
                **parts_of(lines.keys() - read["stock"].unplaced.keys(), {}),
                **catalogue.parts,
            }
            read["open orders"] = Rows(table, replace(catalogue, parts=parts))
            _add_open_orders(lines, read["open orders"])
        else:
            lines.warnings += ("open orders: the table has no rows",)
    tables.check_layouts()
    for title, rows in read.items():
        _finish(lines, rows, title)
    return lines


def _stock_lines(rows: Rows, has_order_table: bool) -> StockTable:
    table = rows.table
    _refuse_open_orders(table)
    pipelines = read_pipelines(rows, table.find("on_hand"))
    dues = order_lines.due_columns(rows, table.find("on_order"))
    table.take("due_in")
    counts = Counts(rows)
    ordered = {c: its * counts.current for c, its in on_order_columns(rows, bool(dues)).items()}
    order_line = _order_line(rows, ordered, dues)
    states = None if order_line is None else order_lines.line_states(rows, _of_orders(rows))
    balance = counts.balance(order_line)
    dated = rows.totals(pipelines.sum(axis=1) * counts.current)
    has_total = any(not _PART.search(column.name) for column in ordered)
    pipelines = placed_by_wait(rows, list(ordered.values()), pipelines)
    coming = order_lines.still_to_come(rows, ordered, dues, states)
    if balance.moving.any():
        days = order_lines.due_dates(rows, counts.main, dues, balance.moving > 0)
        coming.append(Coming(balance.moving, days, ~rows.everything))
    across, late = by_sku(rows, dated_columns(rows, counts.current)), np.zeros(len(rows.skus))
    for column in table.take_all("overdue"):
        late += rows.totals(rows.quantities(column).clip(0) * counts.current)
    has_orders = has_order_table or bool(table.find("on_order")) or pipelines.shape[1] > 1
    _stop_beside_unexplained(rows, counts, coming, has_orders)
    orders, lines = by_sku(rows, coming), StockTable()
    due = np.zeros((len(rows.skus), pipelines.shape[1]))
    np.add.at(due, rows.codes[counts.current], pipelines[counts.current])
    columns = (its.tolist() for its in (due.round(9), balance.free, dated, late))
    for at, (sku, arrivals, free, placed, overdue) in enumerate(
        zip(rows.skus, *columns, strict=True)
    ):
        own = orders.get(sku) or OpenOrders()
        placed += across[sku].total if sku in across else 0
        if has_total and placed + overdue:
            _take_out_of_total(rows, sku, own, placed, overdue)
        for (when, _), amount in across[sku].amounts.items() if sku in across else ():
            own.add(amount, when)
        own.add(overdue, overdue=True)
        free, lots = free + arrivals[0], balance.lots.get(at, ())
        facts = {"counted_on": counts.dates[at], "owed": max(0.0, -free), "lots": lots}
        lines[sku] = StockLine(max(0.0, free), tuple(arrivals[1:]), own.deliveries(), **facts)
    return lines


def _refuse_open_orders(table: Table) -> None:
    """A bare quantity, with an order's number or date on every row, is not what is on the shelf."""
    quantity = table.find("on_hand")
    if not (quantity and names.fit("quantity", quantity.name)) or table.find("on_order"):
        return
    for sign in filter(None, map(table.find, ("due_date", "due_in", "order"))):
        if sign.filled.all() and not table.find("available"):
            raise InputError(
                f"{table.source}: this looks like open orders and not like stock, since every row "
                f"has {shown(sign.name)}; give it as the open orders. If {shown(quantity.name)} is "
                f"on hand, name {shown(f'stock.{sign.name}')} in --ignore-columns"
            )


def _of_orders(rows: Rows) -> list[Column]:
    """Beside order lines, a status is that of the order, unless its words are those of stock."""
    orders, lots = States(rows.table, "order"), States(rows.table, "lot")

    def grasp(states: States, column: Column) -> int:
        return sum(its in states.meanings for its in states.understood(column))

    return [column for column in orders.columns() if grasp(orders, column) >= grasp(lots, column)]


def _stop_beside_unexplained(
    rows: Rows, counts: Counts, coming: list[Coming], has_orders: bool
) -> None:
    table = rows.table
    others, stocked = unexplained(table, rows.today), counts.kept & counts.main.matches("[1-9]")
    lacking = ["on order"] * (not has_orders)
    if not counts.available:
        roles = {"committed": "set aside for customers", "unsellable": "unfit to sell"}
        lacking += [words for role, words in roles.items() if not table.find(role)]
    for column in others["counts"] if lacking else ():
        cause = f"{{}} could be {' or '.join(lacking)}"
        rows.doubt(counts.current & column.matches("[1-9]"), column, cause)
    undated = np.any([~rows.everything, *((c.amounts > 0) & (c.due == 0) for c in coming)], axis=0)
    for column in others["dates"]:
        if not table.find("due_date"):
            rows.doubt(undated & column.filled, column, "{} could be when its order is due")
        if not counts.expiry and rows.today:
            days = earliest_days(table, column, rows.today)
            rows.doubt(stocked & (days > 0) & (days < rows.today), column, "{} could be an expiry")
    for column in (*others["labels"], *others["flags"]) if not table.find("status") else ():
        rows.doubt(counts.told_apart_by(column), column, "{} could be a place or a condition")


def _order_line(rows: Rows, ordered: dict[Column, Floats], dues: list[Column]) -> Codes | None:
    """A number for each row's purchase-order line, or -1. None if the rows are no such lines."""
    keys = [*dues, *filter(None, map(rows.table.take, ("order", "line", "due_in")))]
    if not (keys and ordered):
        return None
    total = np.sum(list(ordered.values()), axis=0)
    codes = combinations(total, *(column.codes for column in keys))[0]
    return np.where(total > 0, codes, -1).astype(np.int32)


def _take_out_of_total(rows: Rows, sku: str, orders: OpenOrders, dated: float, late: float) -> None:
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


def _add_open_orders(lines: StockTable, rows: Rows) -> None:
    """The stock table often totals the same orders, which must not count twice."""
    found = read_order_table(rows)
    for sku, orders in found.items():
        if sku not in lines:
            continue
        line, listed_total = lines[sku], orders.total
        undated = sum(delivery.quantity for delivery in line.deliveries if delivery.due is None)
        dated = [delivery for delivery in line.deliveries if delivery.due]
        own = sum(line.pipeline) + sum(delivery.quantity for delivery in dated)
        if math.isclose(own + undated, listed_total):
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
    for name in rows.unplaced.keys() - found.keys():
        del rows.unplaced[name]
    if absent := [s for s in found if s not in lines and s not in rows.unplaced]:
        rows.table.warn(f"orders for SKUs that are not in the stock table: {listed(absent, 5)}")


def _finish(lines: StockTable, rows: Rows, title: str) -> None:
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
    uses = (table.uses[column.number] for column in table.free() if column.filled.any())
    if unused := [use.name for use in uses if use.mapped == OPEN and use.why != HARMLESS]:
        table.warn(f"columns not used: {listed(unused, 30)}")
    if stopped:
        table.warn(f"no order for {listed(stopped, 5)}: {rows.problems[stopped[0]]}")
    lines.warnings += tuple(f"{title}: {warning}" for warning in table.warnings)
