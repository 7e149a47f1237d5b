"""Turn the lines of an order, till or goods-movement export into demand."""

import re
from dataclasses import replace

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import is_numeric
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.sales.repeated_lines import repeated_lines
from invevolve.tables.roles.statuses import CANCELLED, QUALIFIED, REFUNDED, called_off
from invevolve.tables.roles.table import Table
from invevolve.wording import counted, listed, shown

_NEVER_PLACED = r"^(wc-)?(checkout-)?(draft|quot|expired|deleted|trash|test$)"
_ABOUT_THE_ORDER = re.compile(r"financial|payment|^order|at$|date$")
# The numbers are SAP's movement types.
_SALE = r"sale|sold|issue|consum|usage|shipment|^out$|warenausgang|^(201|221|251|261|281|601)$"
_RETURN = (
    r"^(sales?\W?|customer\W?)?(return|refund|credit(\W?(note|memo))?|retoure|gutschrift)s?$"
    r"|^(202|222|252|262|282|602|65[1357])$"
)
_OTHER_MOVEMENT = (
    r"^(goods|stock|inventory|positive|negative)?\W?"
    r"(recei|purchase|transfer|adj|scrap|wast|write|count|output|opening|in$)|wareneingang|^\d{3}$"
)
_TELLING_ROWS = 10


def complete_orders(table: Table) -> None:
    """Copy to all of an order's lines what the export gives only on its first."""
    order = table.take("order") or _order_named_name(table)
    shared = [table.find("date", False), table.find("time"), table.find("store")]
    marks = [c for role in ("status", "cancelled", "refunded") for c in table.candidates(role)]
    gappy = [c for c in (*shared, *marks) if c and c.filled.any() and not c.filled.all()]
    if order is None or not gappy:
        return
    orders = order.texts.dictionary_encode().indices.to_numpy()[order.codes]
    for column in gappy:
        given = column.filled & order.filled
        counts = np.bincount(orders[given], minlength=orders.max() + 1)
        # A void on one line of a receipt says nothing of the other lines.
        is_general = len(counts) > 1 and (counts == 1).all() and names.fit("status", column.name)
        is_shared = is_general or _ABOUT_THE_ORDER.search(names.key(column.name))
        if column in shared or (is_shared and counts.max() == 1):
            own = np.full(len(counts), -1, dtype=np.int32)
            np.maximum.at(own, orders[given], column.codes[given])
            codes = np.where(column.filled | (own[orders] < 0), column.codes, own[orders])
            table.swap(replace(column, codes=codes).take(np.arange(len(codes))))


def _order_named_name(table: Table) -> Column | None:
    """Shopify calls an order's number its name."""
    column = table.lookup("name")
    has_line_items = any(names.key(c.name).startswith("lineitem") for c in table.columns)
    if column is None or not (has_line_items or column.sample.matches(r"^#\w*\d$").all()):
        return None
    if table.find("sku") is column and len(table.candidates("sku")) == 1:
        return None
    table.use(column, "order")
    return column


def settle_lines(table: Table, entries: Entries) -> None:
    """Change the quantities in place, so that sales are positive and returns negative."""
    quantity = entries.quantity
    if entries.is_long:
        quantity[repeated_lines(table, entries)] = 0
    _settle_movements(table, quantity, _movement_column(table) if entries.is_long else None)
    if entries.is_long:
        _drop_cancelled(table, quantity)


def _movement_column(table: Table) -> Column | None:
    for column in table.candidates("movement"):
        is_code = is_numeric(column) and not re.search("m.*v|bew|bwart", column.name, re.I)
        telling = column.matches(_RETURN).any() or (
            column.matches(_SALE).any()
            and (column.matches(_OTHER_MOVEMENT) | column.matches(CANCELLED)).any()
        )
        if (telling and not is_code) or "movement" in table.named_roles:
            table.use(column, "movement")
            return column
    return None


def _settle_movements(table: Table, quantity: Floats, kinds: Column | None) -> None:
    returns = None
    if kinds:
        returns, sales = kinds.matches(_RETURN), kinds.matches(_SALE)
        other = kinds.matches(_OTHER_MOVEMENT) & ~sales & ~returns & sales.any()
        other |= kinds.matches(CANCELLED) & (quantity > 0)
        _leave_out(table, quantity, other, kinds, "that are no sales")
    own = quantity if returns is None else quantity[~returns]
    negative, positive = np.count_nonzero(own < 0), np.count_nonzero(own > 0)
    sign = table.options.sales_sign
    if sign == "negative" or (sign is None and negative > positive):
        np.subtract(0, quantity, out=quantity)
        receipts = (quantity < 0) & (kinds is None)
        quantity[receipts] = 0
        table.warn(
            "negative quantities were read as goods issued, which is demand"
            + (f"; {counted(receipts.sum(), 'row')} left out as receipts" if receipts.any() else "")
            + ("" if sign else "; --sales-sign positive changes that")
        )
    elif (
        sign is None and negative >= _TELLING_ROWS and -2 * own[own < 0].sum() > own[own > 0].sum()
    ):
        raise table.missing(
            f"{negative:,} quantities are negative, and they are too large for returns; give "
            "--sales-sign negative if they are goods issues, or else --sales-sign positive"
        )
    if returns is not None:
        quantity[returns] = -np.abs(quantity[returns])


def _drop_cancelled(table: Table, quantity: Floats) -> None:
    order, before = table.find("order"), quantity > 0
    nets_returns = table.options.returns == "net"
    words = [CANCELLED, _NEVER_PLACED] if order else [r"cancel|\bvoid|storn"]
    pattern = "|".join([*words, *([REFUNDED] if nets_returns else [])])
    reversing = np.zeros(len(quantity), dtype=bool)
    for column in table.candidates("status"):
        marked = column.matches(pattern) & ~column.matches(QUALIFIED)
        if marked.any() or (order and names.key(column.name) != "state"):
            table.use(column, "status")
            reversing |= marked & (quantity < 0)
            _leave_out(table, quantity, marked & (quantity > 0), column, "cancelled or refunded")
    for role in ("cancelled", "refunded") if nets_returns else ("cancelled",):
        for column in table.candidates(role):
            # Beside daily totals, a number of returns is not about that day's sales.
            if role == "cancelled" or order or not is_numeric(column):
                table.use(column, role)
                taken = np.nan_to_num(called_off(table, column, quantity))
                quantity -= taken
                if taken.any():
                    table.warn(
                        f"{counted(np.count_nonzero(taken), 'row')} marked in {shown(column.name)} "
                        f"left out, with {taken.sum():,.10g} units"
                    )
    if order and reversing.any():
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
