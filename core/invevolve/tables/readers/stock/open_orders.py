"""Read purchase-order lines, from a table of their own or from columns of the stock table."""

import re
from collections import Counter
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.shop.state import Delivery
from invevolve.tables import names
from invevolve.tables.cells.column import Column, combinations
from invevolve.tables.cells.dates import date_in, read_known_dates
from invevolve.tables.cells.numerals import NO_VALUE, flag_of_text, is_numeric
from invevolve.tables.readers.stock.rows import StockRows
from invevolve.tables.roles.doubts import holds_dates
from invevolve.tables.roles.statuses import CANCELLED, called_off, counts_units
from invevolve.wording import shown

_NOT_OPEN = (
    rf"{CANCELLED}|^(fully |all )?(closed|complete|completed|received|delivered|done|billed)"
    r"( in full)?$"
    r"|^(pending bill|to bill|draft|rfq|quot|request for|deleted|erledigt|geliefert)"
)
_STILL_OPEN = re.compile(
    r"open|outstand|remain|pending|balance|due|unreceiv|to(be)?(rec|del)|offen"
)


@dataclass
class OpenOrders:
    """One SKU's quantities, by due date and whether the table calls them overdue."""

    amounts: dict[tuple[date | None, bool], float] = field(default_factory=dict)

    def add(self, quantity: float, due: date | None = None, overdue: bool = False) -> None:
        self.amounts[due, overdue] = self.amounts.get((due, overdue), 0) + quantity

    @property
    def total(self) -> float:
        return round(sum(self.amounts.values()), 9)

    def deliveries(self) -> tuple[Delivery, ...]:
        order = sorted(self.amounts, key=lambda key: (key[0] or date.max, key[1]))
        amounts = ((round(self.amounts[key], 9), key) for key in order)
        return tuple(Delivery(amount, *key) for amount, key in amounts if amount > 0)


def read_order_table(rows: StockRows) -> dict[str, OpenOrders]:
    table = rows.table
    dues = table.take_all("due_date")
    if not dues and (plain := table.lookup("date")):
        table.use(plain, "due_date")
        table.warn(
            f"{shown(plain.name)} was taken for the due date; "
            f"{table.option('due_date')} changes that"
        )
        dues = [plain]
    is_open = _open_lines(rows)
    column = table.require("quantity")
    amounts = rows.quantities(column)
    rows.refuse(np.isnan(amounts) & is_open, column, "the open quantity is empty")
    return order_lines(rows, [(column, amounts)], dues, overdue_flags(rows), is_open)


def order_lines(
    rows: StockRows,
    columns: list[tuple[Column, Floats]],
    dues: list[Column],
    late: Flags,
    is_open: Flags | None = None,
) -> dict[str, OpenOrders]:
    """The orders in some columns of quantities, less what has come in or was called off."""
    table, found = rows.table, {name: OpenOrders() for name in rows.names}
    is_line = is_open is not None or bool(dues or table.find("order"))
    if is_open is None:
        is_open = _open_lines(rows) if is_line else np.ones(len(rows.names), dtype=bool)
    for column, ordered in columns:
        amounts = np.nan_to_num(ordered)
        is_gross = is_line and not _STILL_OPEN.search(names.key(column.name))
        if is_gross and (received := table.take("received")):
            came = np.nan_to_num(rows.quantities(received))
            amounts = np.where(amounts > 0, (amounts - came).clip(0), amounts)
        for marks in table.take_all("cancelled") if is_line else ():
            if counts_units(table, marks) and not is_gross:
                continue
            taken = called_off(table, marks, amounts)
            rows.note(taken > 0, "left out {} on cancelled orders", taken)
            amounts = amounts - taken
        rows.note(
            ~is_open & (amounts > 0), "left out {} on closed, cancelled or draft orders", amounts
        )
        rows.note(is_open & (amounts < 0), "left out an open order of {}", amounts)
        kept = is_open & (amounts > 0)
        kept &= ~_repeated_lines(rows, amounts, kept, dues)
        dates = _due_dates(rows, column, dues, kept)
        for at in np.flatnonzero(kept):
            found[rows.names[at]].add(float(amounts[at]), dates[at], bool(late[at]))
    return found


def overdue_flags(rows: StockRows) -> Flags:
    """In a stock table, an overdue column of numbers holds quantities instead."""
    table, late = rows.table, np.zeros(len(rows.names), dtype=bool)
    for column in table.candidates("overdue"):
        flags = flag_of_text(column)
        if flags is not None and (table.kind == "open_orders" or not is_numeric(column)):
            table.use(column, "overdue flag")
            late |= flags[column.codes] == 1
    return late


def _open_lines(rows: StockRows) -> Flags:
    closed = np.zeros(len(rows.names), dtype=bool)
    for column in rows.table.take_all("status"):
        # An order can be billed or paid in full before anything has come.
        is_money = re.search("bill|invoic|pay|financ", column.name, re.I)
        closed |= column.matches(CANCELLED if is_money else _NOT_OPEN) & ~column.matches("partial")
    table, ones = rows.table, np.ones(len(closed))
    for column in table.candidates("closed"):
        # The date of a part delivery does not close the line.
        if not (holds_dates(column) and table.find("received")):
            table.use(column, "closed")
            closed |= called_off(table, column, ones) > 0
    for column in (*table.candidates("received"), *filter(None, [table.lookup("open")])):
        if not is_numeric(column) and (flags := flag_of_text(column)) is not None:
            table.use(column, "closed" if names.key(column.name) != "open" else "open")
            closed |= flags[column.codes] == (names.key(column.name) != "open")
    return ~closed


def _repeated_lines(rows: StockRows, amounts: Floats, kept: Flags, dues: list[Column]) -> Flags:
    """A line that its number shows to be listed twice, as for two bins, counts once."""
    table, repeats = rows.table, np.zeros(len(amounts), dtype=bool)
    order, line = table.take("order"), table.take("line")
    keys = [column.codes for column in (order, line, *dues) if column]
    codes, firsts = combinations(rows.codes, amounts, kept, *keys)
    repeats = kept & (firsts[codes] != np.arange(len(codes)))
    certain = np.zeros_like(repeats)
    if order and (line or table.kind == "stock"):
        certain = repeats & order.filled
    rows.note(certain, "{} on an order line that is listed twice counted once", amounts)
    rows.note(repeats & ~certain, "two rows have the same open order, and both count")
    return certain


def _due_dates(
    rows: StockRows, column: Column, dues: list[Column], kept: Flags
) -> list[date | None]:
    """From the best column that has one. `po2_qty` goes with `po2_due`."""
    if own := date_in(column.name):
        return [own] * len(kept)
    digits = re.findall(r"\d", column.name)
    paired = [due for due in dues if re.findall(r"\d", due.name) == digits] or dues
    ranks = Counter({due: -fit.rank for due in paired if (fit := names.fit("due_date", due.name))})
    dates: list[date | None] = [None] * len(kept)
    for due in sorted(paired, key=ranks.__getitem__, reverse=True):
        found = read_known_dates(due, rows.table.options.date_order)
        dates = [first or second for first, second in zip(dates, found, strict=True)]
    for due in paired:
        for at in np.flatnonzero(kept & ~due.matches(NO_VALUE)):
            if dates[at] is None:
                rows.notes[rows.names[at]].append(f"the due date {shown(due.text(at))} is no date")
    return dates
