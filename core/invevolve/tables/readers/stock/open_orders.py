"""Find the open orders: in a table of their own, or in columns of the stock table."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.shop.state import Delivery
from invevolve.tables import names
from invevolve.tables.cells.column import Column, combinations
from invevolve.tables.cells.dates import date_in
from invevolve.tables.cells.numerals import flag_of_text, is_numeric
from invevolve.tables.readers import order_lines
from invevolve.tables.readers.order_lines import Coming
from invevolve.tables.readers.rows import Rows
from invevolve.tables.readers.stock.arrivals import dated_columns
from invevolve.tables.roles.states import MOST_STATES
from invevolve.tables.roles.unexplained import unexplained
from invevolve.wording import listed


@dataclass
class OpenOrders:
    """One SKU's quantities, by due date and whether the table calls them overdue."""

    amounts: dict[tuple[date | None, bool], float] = field(default_factory=dict)

    def add(self, quantity: float, due: date | None = None, overdue: bool = False) -> None:
        if quantity:
            self.amounts[due, overdue] = self.amounts.get((due, overdue), 0) + quantity

    @property
    def total(self) -> float:
        return round(sum(self.amounts.values()), 9)

    def deliveries(self) -> tuple[Delivery, ...]:
        order = sorted(self.amounts, key=lambda key: (key[0] or date.max, key[1]))
        amounts = ((round(self.amounts[key], 9), key) for key in order)
        return tuple(Delivery(amount, *key) for amount, key in amounts if amount > 0)


def by_sku(rows: Rows, lines: list[Coming]) -> dict[str, OpenOrders]:
    found: dict[str, OpenOrders] = defaultdict(OpenOrders)
    for line in lines:
        columns = (c[line.amounts > 0].tolist() for c in (rows.codes, *vars(line).values()))
        for code, amount, day, late in zip(*columns, strict=True):
            found[rows.skus[code]].add(amount, date.fromordinal(day) if day else None, late)
    return found


def read_order_table(rows: Rows) -> dict[str, OpenOrders]:
    table = rows.table
    if not table.candidates("quantity") and (across := dated_columns(rows, rows.everything)):
        return by_sku(rows, across)
    is_said = table.said_to_be("quantity") and not table.said_to_be("open_quantity")
    column = (None if is_said else table.take("open_quantity")) or table.require("quantity")
    table.take("ordered_on")
    dues = order_lines.due_columns(rows, column)
    states = order_lines.line_states(rows)
    is_open = ~states.are("closed", "cancelled")
    amounts = rows.quantities(order_lines.in_its_unit(rows, column, is_open), is_open)
    rows.refuse(np.isnan(amounts) & is_open, column, "the open quantity is empty")
    (coming,) = order_lines.still_to_come(rows, {column: amounts}, dues, states)
    others, matters = unexplained(table, rows.today), coming.amounts > 0
    for other in others["dates"] if not dues else ():
        rows.doubt(matters, other, "{} could be when it is due")
    is_whole = table.find("received") or not order_lines.is_gross(rows, column)
    for other in others["counts"] if not (is_whole and table.find("unit")) else ():
        cause = "{} could be what has been received, or the size of a pack"
        rows.doubt(matters & other.matches("[1-9]"), other, cause)
    is_told = any(map(table.find, ("status", "closed", "cancelled", "open", "open_quantity")))
    for other in others["labels"] if not is_told else ():
        if _could_be_status(rows, other):
            rows.doubt(matters & other.filled, other, "{} could be the status of its order")
    return by_sku(rows, [coming])


def _could_be_status(rows: Rows, column: Column) -> bool:
    """A few words that are not merely the names of the SKUs."""
    if not 1 < len(column.texts) <= MOST_STATES or column.matches(r"\d|.{30}").any():
        return False
    pairs = len(combinations(rows.codes, column.codes)[1])
    return not pairs == len(rows.skus) == len(column.texts)


def on_order_columns(rows: Rows, is_line: bool) -> dict[Column, Floats]:
    """The stock table's. They add up, but for a column that copies or totals the others."""
    table = rows.table
    for column in table.free():
        if {"due", "eta", "po", "arrives"} & set(names.words(column.name)) and date_in(column.name):
            table.use(column, "on_order")
    quantities = [c for c in table.candidates("quantity") if not table.doubt("quantity", c)]
    named = [c for c in table.candidates("on_order") if re.search("order|po", names.key(c.name))]
    if len({*named, *quantities}) > 1:
        # Beside "PO qty" or "Qty", a bare "PO" is the order's number.
        is_line |= table.take("order") is not None
    if is_line and len(quantities) == 1 and not table.find("on_order"):
        table.use(quantities[0], "on_order")
    columns = [column for column in table.take_all("on_order") if column.filled.any()]
    for column in [c for c in columns if flag_of_text(c) is not None and not is_numeric(c)]:
        if len(columns) > 1:
            columns.remove(column)
            table.leave_out(column, "it holds yes or no")
    amounts = {column: np.nan_to_num(rows.quantities(column)) for column in columns}
    for column in reversed(columns):
        others = [values for other, values in amounts.items() if other is not column]
        stem = re.sub("qty|quantity", "", names.key(column.name))
        is_stem = all(stem in names.key(other.name) for other in amounts)
        may_total = len(others) == 1 or is_stem or re.search("total|^onorder$", stem)
        is_sum = others and amounts[column].any() and np.allclose(amounts[column], sum(others))
        if may_total and is_sum:
            del amounts[column]
            table.leave_out(column, "it repeats the other open orders", for_good=True)
    if len(filled := [column.name for column, values in amounts.items() if values.any()]) > 1:
        table.warn(
            f"{listed(filled)} were added up as open orders; if one includes another, "
            "give --ignore-columns stock.NAME"
        )
    return amounts
