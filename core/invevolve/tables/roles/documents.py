"""Give all the lines of a document what an export prints only on its first."""

import re
from dataclasses import replace

import numpy as np

from invevolve.arrays import Flags, Ints
from invevolve.tables import names
from invevolve.tables.cells.column import Column, combinations, last_above
from invevolve.tables.cells.numerals import is_numeric
from invevolve.tables.named_columns import ROLES
from invevolve.tables.roles.stray_rows import MENTIONS_TOTAL
from invevolve.tables.roles.table import Table

_OF_THE_DOCUMENT = ("date", "time", "store", "movement", "due_date", "ordered_on", "counted_on")
_MARKS = ("status", "cancelled", "refunded", "closed")
_ABOUT_THE_ORDER = re.compile(r"financial|payment|^order|at$|date$")


def complete_documents(table: Table) -> None:
    """A line belongs to the document that it names, or else to the one above it."""
    if table.kind != "sales":
        _complete_skus(table)
    gappy = [column for column in table.columns if column.filled.any() and not column.filled.all()]
    shared, marks = (
        [c for c in gappy if any(c in table.candidates(role) for role in roles)]
        for roles in (_OF_THE_DOCUMENT, _MARKS)
    )
    skus, order = table.find("sku"), table.find("order") or _unnamed_order(table, shared + marks)
    if skus is None or not gappy:
        return
    if order is None:
        _complete_unnumbered(table, [c for c in gappy if c.number < skus.number])
        return
    # In a stock table, a row without an order is only stock.
    below = ~order.filled & skus.filled & ~skus.matches(MENTIONS_TOTAL) & (table.kind != "stock")
    dates = table.find("date") if table.kind == "sales" else None
    if below.any() and not (dates and dates.filled[below].any()):
        order = copied(table, order, last_above(order.filled), below)
    orders = order.texts.dictionary_encode().indices.to_numpy()[order.codes]
    for column in (column for column in gappy if column.number not in (order.number, skus.number)):
        given = np.flatnonzero(column.filled & order.filled)
        counts = np.bincount(orders[given], minlength=orders.max() + 1)
        # A void on one line of a receipt says nothing of the other lines.
        is_general = (
            len(given) > (not names.fit("status", column.name))
            and counts[orders[order.filled]].all()
            and not is_numeric(column)
        )
        is_marked = column in marks and (
            below.any() or _ABOUT_THE_ORDER.search(names.key(column.name))
        )
        if column in shared or ((is_general or is_marked) and counts.max() == 1):
            first = np.full(len(counts), -1)
            first[orders[given[::-1]]] = given[::-1]
            copied(table, column, first[orders], ~column.filled)


def _complete_unnumbered(table: Table, leading: list[Column]) -> None:
    """Columns before the SKU that all start on the same rows are a header without a number."""
    headed = {c for role in ("date", "ordered_on", "status") for c in table.candidates(role)}
    if len(leading) < 2 or headed.isdisjoint(leading) or table.kind == "stock":
        return
    starts, skus = leading[0].filled, table.require("sku")
    if starts[0] and all(np.array_equal(column.filled, starts) for column in leading):
        for column in leading:
            copied(table, column, last_above(starts), skus.filled & ~skus.matches(MENTIONS_TOTAL))
            table.heads.add(column.number)


def _complete_skus(table: Table) -> None:
    """A report may name a SKU once, above its lots or orders."""
    named = [*filter(None, [table.find("sku")]), *table.candidates("sku")]
    if not named or (skus := named[0]).filled.all():
        return
    details = [
        c for role in ("bin", "expires_on", "due_date", "order") for c in table.candidates(role)
    ]
    if details and min(column.number for column in details) > skus.number:
        below = np.any([column.filled for column in details], axis=0)
        for column in table.columns:
            is_heading = column.number < skus.number or column in named
            below &= ~column.filled if is_heading else ~column.matches(MENTIONS_TOTAL)
        copied(table, skus, last_above(skus.filled), below)


def _unnamed_order(table: Table, headed: list[Column]) -> Column | None:
    """Shopify calls its number a name. Another column may show by its values that it is one."""
    name = table.lookup("name")
    if name and (table.find("sku") is not name or len(table.candidates("sku")) > 1):
        has_line_items = any(names.key(c.name).startswith("lineitem") for c in table.columns)
        if has_line_items or name.sample.matches(r"^#\w*\d$").all():
            table.use(name, "order")
            return name
    for column in table.free()[:3] if headed else ():
        is_known = any(names.fit(role, column.name) for role in ROLES[table.kind])
        if not is_known and _numbers_documents(column, headed):
            table.use(column, "order")
            return column
    return None


def _numbers_documents(column: Column, headed: list[Column]) -> bool:
    """Its values are numbers of one pattern, each with one run of rows, which a header starts."""
    starts = np.zeros(len(column.codes), dtype=bool)
    starts[combinations(column.codes)[1]] = True
    starts &= column.filled
    if not starts[0] or not any(np.array_equal(starts, other.filled) for other in headed):
        return False
    in_runs = (column.codes == column.codes[last_above(starts)]) | ~column.filled
    texts = column.sample.texts.to_pylist()
    patterns = {re.sub(r"\d" if text.isdecimal() else r"\d+", "9", text) for text in texts}
    return bool(in_runs.all()) and len(patterns) == 1 and "9" in min(patterns)


def copied(table: Table, column: Column, sources: Ints, rows: Flags) -> Column:
    """Give `rows` the cells of their `sources`."""
    codes = np.where(rows & (sources >= 0), column.codes[sources], column.codes)
    return table.swap(replace(column, codes=codes).take(np.arange(len(codes))))
