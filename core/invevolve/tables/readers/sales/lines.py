"""Turn the lines of an order, till or goods-movement export into demand."""

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import is_numeric
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.sales.repeated_lines import repeated_lines
from invevolve.tables.roles.states import Owners, States, units_called_off
from invevolve.tables.roles.table import Table
from invevolve.wording import counted, listed, shown

_TELLING_ROWS = 10
# A till's word for a sale can be a ledger's for something else.
_SALES_AT_A_TILL = (
    "purchase|receipt|(sales|customer)?order|payment|cash|.*card|online|pos|retail|wholesale|web.*"
    "|(in)?store|shop|b2[bc]|dinein|eatin|take(away|out)|delivery|pickup|regular|promo(tion)?"
)


def settle_lines(table: Table, entries: Entries, owners: Owners) -> None:
    """Change the quantities in place, so that sales are positive and returns negative."""
    quantity, kinds = entries.quantity, States(table, "movement")
    if not entries.is_long:
        _settle_sign(table, quantity, None)
        return
    quantity[repeated_lines(table, entries)] = 0
    typed = kinds.columns("movement") or _types_of_line(table, entries)
    kinds.read(typed[:1], "movement", sale=_SALES_AT_A_TILL)
    states = States(table, "sale")
    states.read(states.columns())
    kinds.suspect_the_rest()
    for its, column, rows in kinds.marks:
        if its == "other":
            # The line that takes back a sale is netted like a return.
            is_void = column.matches("cancel|void|storn") & (quantity < 0)
            _leave_out(table, quantity, rows & ~is_void, column, "that are no sales")
    _settle_sign(table, quantity, kinds.are("return") if table.find("movement") else None)
    _drop_cancelled(table, quantity, states)
    for each in (states, kinds):
        each.stop_unclear(owners, (quantity > 0) | (quantity < 0))


def _types_of_line(table: Table, entries: Entries) -> list[Column]:
    """A product has one type, so one that differs between its lines is theirs."""
    placement = entries.placement
    return [
        column
        for column in table.candidates("movement")
        if (entries.are_transactions or placement.has_repeats)
        and placement.earliest(column.codes, column.filled)[1].any()
    ]


def _settle_sign(table: Table, quantity: Floats, returns: Flags | None) -> None:
    own = quantity if returns is None else quantity[~returns]
    negative, positive = np.count_nonzero(own < 0), np.count_nonzero(own > 0)
    asked, habit = table.options.sales_sign, table.habits.get("sales_sign")
    shown_sign = "negative" if negative > positive else "positive"
    sign = table.habits["sales_sign"] = asked or habit or shown_sign
    are_large = negative >= _TELLING_ROWS and -2 * own[own < 0].sum() > own[own > 0].sum()
    has_turned = sign != shown_sign and negative + positive >= _TELLING_ROWS
    if not asked and (has_turned if habit else sign == "positive" and are_large):
        raise table.missing(
            f"{negative:,} quantities are negative, "
            + ("unlike those of earlier tables" if habit else "and they are too large for returns")
            + "; give --sales-sign negative if they are goods issues, or else --sales-sign positive"
        )
    if sign == "negative":
        np.subtract(0, quantity, out=quantity)
        receipts = (quantity < 0) & (returns is None)
        quantity[receipts] = 0
        table.warn(
            "negative quantities were read as goods issued, which is demand"
            + (f"; {counted(receipts.sum(), 'row')} left out as receipts" if receipts.any() else "")
            + ("" if asked else "; --sales-sign positive changes that")
        )
    if returns is not None:
        quantity[returns] = -np.abs(quantity[returns])


def _drop_cancelled(table: Table, quantity: Floats, states: States) -> None:
    order, nets_returns = table.find("order"), table.options.returns == "net"
    roles = ["cancelled", "refunded"] if nets_returns else ["cancelled"]
    before = quantity > 0 if table.find("status") else None
    for role in roles:
        # Beside daily totals, a number of returns is not about that day's sales.
        if role == "cancelled" or order or not any(map(is_numeric, table.candidates(role))):
            states.flag(role, role)
            for column, taken in units_called_off(table, role, quantity):
                quantity -= (taken := np.nan_to_num(taken))
                if taken.any():
                    table.warn(
                        f"{counted(np.count_nonzero(taken), 'row')} marked in {shown(column.name)} "
                        f"left out, with {taken.sum():,.10g} units"
                    )
    states.suspect_the_rest()
    for its, column, rows in states.marks:
        if its in roles:
            _leave_out(table, quantity, rows & (quantity > 0), column, f"that are {its}")
    if order and before is not None and (reversing := states.are(*roles) & (quantity < 0)).any():
        # The line that reverses a sale must not be taken off once the sale itself is gone.
        orders = order.texts.dictionary_encode().indices.to_numpy()[order.codes]
        quantity[reversing & np.isin(orders, orders[before & (quantity == 0)])] = 0


def _leave_out(table: Table, quantity: Floats, rows: Flags, column: Column, what: str) -> None:
    rows = rows & (np.abs(quantity) > 0)
    if rows.any():
        table.warn(
            f"{counted(rows.sum(), 'row')} {what} left out, with "
            f"{np.abs(quantity[rows]).sum():,.10g} units ({shown(column.name)} is "
            f"{listed(column.take(rows).labels()[1], 5)}); "
            f"the first is row {table.rows[rows.argmax()]}"
        )
        quantity[rows] = 0
