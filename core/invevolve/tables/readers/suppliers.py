"""Read the suppliers table: freight, minimum values, lead times, order days and closures."""

import re
from collections import defaultdict
from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import PER_ORDER, SUPPLIER_TERMS, Closure, Supplier, plain_name
from invevolve.options import ReadOptions
from invevolve.spellings import weekdays_in
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, last_above
from invevolve.tables.cells.dates import period_label, read_known_dates
from invevolve.tables.cells.numerals import NO_VALUE
from invevolve.tables.cells.units import header_unit
from invevolve.tables.readers.entries import Placement
from invevolve.tables.readers.items.table import ENDED, item_states
from invevolve.tables.readers.items.terms import ItemTerms
from invevolve.tables.roles.documents import copied
from invevolve.tables.roles.doubts import is_money
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.sku_match import key_column
from invevolve.tables.roles.states import Owners
from invevolve.tables.roles.stray_rows import drop_total_rows
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unexplained import earliest_days, unexplained
from invevolve.wording import listed

_CLOSURE = ("closed_from", "closed_to")
_A_TERM_IN_WORDS = r"\b(closed|holidays?|shutdown|min(imum)?|mo[qv]|free|freight|carriage)\b.*\d"
_BY_THE_GOODS = (
    r"^(per |/)?(case|carton|box|pallet|unit|piece|pc|item|line|kg|lb|weight|qty)e?s?$|%"
)
_OF_PAPERS = "expir|contract|review|audit|valid|certif|renew"


def with_suppliers(table: Table, history: SalesHistory) -> SalesHistory:
    """All are kept, since a cohort may have got its item table earlier."""
    used = {item.supplier for item in history.items.values() if item.supplier}
    owners, today = _rows_by_supplier(table, used), history.date_of(history.periods).toordinal()
    timeline = Timeline(history.start, history.period)
    terms = ItemTerms(ReadOptions(), timeline, history.calendar, owners.problems)
    placement = Placement(owners.codes, np.zeros_like(owners.codes), np.arange(len(owners.skus)))
    unsaid = [] if table.find("closed_from") else ["closures"]
    for role in (*PER_ORDER, *SUPPLIER_TERMS):
        if column := _term_column(table, role):
            terms.add(table, role, column, placement, owners.skus)
        elif role in PER_ORDER:
            unsaid.append(role)
    closures, states = _closures(owners, today), item_states(table, today)
    suppliers, settled = {}, terms.settle(table, owners.skus)
    states.stop_unclear(owners, ~states.are(*ENDED))
    for its, column, rows in states.marks:
        owners.refuse(rows & (its in ENDED), column, "{} says that the supplier takes no orders")
    _stop_beside_unexplained(owners, today)
    for name, (_, own) in settled.items():
        values = {role: own.pop(role) for role in PER_ORDER if role in own}
        closed = tuple(Closure(*span) for span in sorted(closures[name]))
        problem = owners.problems.get(name, "")
        suppliers[name] = Supplier(
            **values, closures=closed, terms=own, problem=problem, unsaid=tuple(unsaid)
        )
    if stopped := list(owners.problems):
        table.warn(f"no order from {listed(stopped, 5)}: {owners.problems[stopped[0]]}")
    history = spelled_alike(replace(history, suppliers=suppliers))
    used = {item.supplier for item in history.items.values() if item.supplier}
    if used and (spare := sorted(history.suppliers.keys() - used)):
        table.warn(f"no SKU in these tables is bought from {listed(spare, 5)}")
    if absent := sorted(used - history.suppliers.keys()):
        table.warn(f"not in the table: {listed(absent, 5)}")
    return history


def spelled_alike(history: SalesHistory) -> SalesHistory:
    """With one spelling for each of the `suppliers`, which is an item's. The later of two holds."""
    used = {item.supplier for item in history.items.values() if item.supplier}
    spelling = {
        plain_name(name): name for name in (*history.suppliers, *sorted(used, reverse=True))
    }
    suppliers = {spelling[plain_name(name)]: its for name, its in history.suppliers.items()}
    others = {
        name: its for name in used if name != (its := spelling[plain_name(name)]) in suppliers
    }
    items = {
        sku: replace(item, supplier=others[item.supplier]) if item.supplier in others else item
        for sku, item in history.items.items()
    }
    return replace(history, suppliers=suppliers, items=items)


def _rows_by_supplier(table: Table, used: set[str]) -> Owners:
    """A closure without a name is that of the supplier above it."""
    column = key_column(table, "supplier", used) or table.take("supplier") or table.lookup("name")
    table.use(column := column or table.require("supplier"), "supplier")
    if closed := table.find("closed_from"):
        column = copied(table, column, last_above(column.filled), closed.filled)
    drop_total_rows(table, column, used)
    cells = table.require("supplier").cells()
    spelling = {plain_name(name): name for name in reversed(cells)}
    suppliers, codes = np.unique(
        [spelling[plain_name(name)] for name in cells], return_inverse=True
    )
    return Owners(table, codes.astype(np.int32), suppliers.tolist())


def _term_column(table: Table, role: str) -> Column | None:
    """Beside an item, freight is a cost per unit and a minimum is a quantity. Here they are not."""
    if (column := table.take(role)) or role not in ("order_cost", "min_value"):
        return column
    if role == "order_cost":
        return next(filter(_is_a_charge, table.candidates("freight")), None)
    return next(filter(is_money, table.candidates("min_order")), None)


def _is_a_charge(column: Column) -> bool:
    is_bare = names.key(column.name) == "delivery" and not is_money(column)
    return not (is_bare or header_unit(column, "time"))


def _closures(owners: Owners, today: int) -> dict[str, set[tuple[date, date]]]:
    starts, ends = (owners.table.take(role) for role in _CLOSURE)
    first, last = _days(owners, starts), _days(owners, ends)
    if ends:
        # It may have begun, or lie months ahead. One that is over changes no order.
        owners.refuse((first == 0) & (last >= today), ends, "{} has no closed_from")
        owners.refuse((last > 0) & (last < first), ends, "{} lies before closed_from")
        is_endless = (first > 0) & (last == 0) & ~ends.matches(NO_VALUE)
        owners.refuse(is_endless, ends, "{} does not say when the closure ends")
    found = defaultdict(set)
    for at in np.flatnonzero(first):
        span = date.fromordinal(first[at]), date.fromordinal(max(first[at], last[at]))
        found[owners.skus[owners.codes[at]]].add(span)
    return found


def _days(owners: Owners, column: Column | None) -> Codes:
    if column is None:
        return np.zeros_like(owners.codes)
    days = read_known_dates(owners.table, column)
    are_spans = np.array([bool(period_label(text)) for text in column.cells()])
    owners.refuse((days < 0) | are_spans, column, "{} is not a date")
    return days.clip(0)


def _stop_beside_unexplained(owners: Owners, today: int) -> None:
    table = owners.table
    for column in table.free():
        owners.doubt(column.matches(_A_TERM_IN_WORDS), column, "{} could be a term of supply")
        if re.search("min|mo[qv]|freight|ship|basis|\\bper\\b|unit", column.name, re.I):
            owners.doubt(column.matches(_BY_THE_GOODS), column, "{} could be the unit of a term")
    others = unexplained(table, today)
    for column in others["counts"]:
        cause = "{} could be freight, a lead time, or a minimum in money or in units"
        owners.doubt(column.matches("[1-9]"), column, cause)
    for column in (c for c in others["dates"] if not re.search(_OF_PAPERS, c.name, re.I)):
        ahead = earliest_days(table, column, today) >= today
        owners.doubt(ahead, column, f"{{}} could be {' or '.join(_CLOSURE)}")
    for column in table.free() if not table.find("order_days") else ():
        are_days = np.array([bool(weekdays_in(text)) for text in column.cells()])
        owners.doubt(are_days & column.matches(r"\pL"), column, "{} could be order_days")
