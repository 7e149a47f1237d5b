"""Purchase-order lines, in whichever table they stand: what is still to come, and when."""

import re
from dataclasses import dataclass, replace

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables import names
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.cells.dates import date_in, holds_dates
from invevolve.tables.cells.numerals import flag_of_text, is_numeric, numbers_in
from invevolve.tables.readers.rows import Rows
from invevolve.tables.roles.quantities import pack_sizes, quantity_units, whole_packs
from invevolve.tables.roles.states import States, units_called_off

_STILL_OPEN = re.compile(
    r"open|outstand|remain|pending|balance|due|unreceiv|to(be)?(rec|del)|offen"
)


@dataclass(frozen=True, eq=False)
class Coming:
    """By row, a quantity, the ordinal on which it is due or 0, and whether it is called late."""

    amounts: Floats
    due: Codes
    late: Flags


def line_states(rows: Rows, statuses: list[Column] | None = None) -> States:
    table, states = rows.table, States(rows.table, "order", rows.today)
    statuses = states.columns() if statuses is None else statuses
    # An order can be billed or paid in full before anything has come.
    money = [c for c in statuses if re.search("bill|invoic|pay|financ", c.name, re.I)]
    states.glance_at(money)
    states.marks = [mark for mark in states.marks if mark[0] == "cancelled" or mark[1] not in money]
    for column in money:
        table.use(column, "status")
    states.read(column for column in statuses if column not in money)
    states.flag("cancelled", "cancelled")
    states.flag("closed", "closed")
    states.flag("open", "closed", when=False)
    # The date of a part delivery does not close the line.
    if table.kind != "receipts" and not (table.find("received") or table.find("open_quantity")):
        states.flag("received_on", "closed")
    table.take_all("received_on")
    if table.kind == "open_orders":
        states.suspect_the_rest()
    return states


def due_columns(rows: Rows, ordered: Column | None) -> list[Column]:
    """A mere "Date" is the due date if it looks ahead, or is filled only beside open orders."""
    table = rows.table
    plain = table.lookup("date")
    if not table.find("due_date") and ordered and plain in table.free() and holds_dates(plain):
        is_ahead = rows.today and rows.dates(plain, ~rows.everything).max() > rows.today + 1
        is_beside = np.array_equal(plain.filled, ordered.matches("[1-9]"))
        if is_ahead or (is_beside and not plain.filled.all()):
            table.use(plain, "due_date")
    return table.take_all("due_date")


def in_its_unit(rows: Rows, column: Column, needed: Flags) -> Column:
    """Beside a pack's size and no unit, a quantity could count packs or pieces."""
    table = rows.table
    factor = table.find("factor")
    sizes = factor or table.find("pack_size")
    is_said = column.unit or units.header_unit(column) or column.matches(r"\d ?\pL").any()
    if sizes is None or is_said or "base" in names.words(column.name):
        return column
    beside = quantity_units(table, column)[1]
    packs = pack_sizes(table, "factor" if factor else "pack_size")
    bare = needed & (packs > 1) & (~beside.filled if beside else True)
    are_whole = whole_packs(numbers_in(table, column)[bare], packs[bare]) if bare.any() else 1
    if factor and not are_whole and not beside:
        table.told.units[column.name] = table.learnt.units[column.name] = units.PACK.name
    elif factor or not are_whole:
        rows.doubt(bare, column, f"{{}} could count single units, or packs of {sizes.name!r}")
    return column


def like(rows: Rows, column: Column, ordered: Column) -> Column:
    """What has been received counts in the unit of what was ordered, unless it names its own."""
    told, stated = rows.table.told.units, units.header_unit(ordered)
    unit = told.get(ordered.name) or (stated.name if stated and stated.name != "each" else "")
    if not unit or column.name in told or units.header_unit(column):
        return column
    told[column.name] = unit
    return replace(column, unit=unit)


def still_to_come(
    rows: Rows, columns: dict[Column, Floats], dues: list[Column], states: States | None
) -> list[Coming]:
    """Less what has come in or was called off. Without `states`, the columns are only totals."""
    table, found, late = rows.table, [], _late(rows)
    ended = states.are("closed", "cancelled") if states else ~rows.everything
    for column, ordered in columns.items():
        amounts = np.nan_to_num(ordered)
        if states and is_gross(rows, column):
            if received := table.take("received"):
                came = np.nan_to_num(rows.quantities(like(rows, received, column), ~ended))
                amounts = np.where(amounts > 0, (amounts - came).clip(0), amounts)
            for cancelled, _ in units_called_off(table, "cancelled", amounts):
                taken = np.abs(np.nan_to_num(rows.quantities(like(rows, cancelled, column))))
                rows.note(~ended, "left out {} on cancelled orders", taken)
                amounts = np.where(amounts > 0, (amounts - taken).clip(0), amounts)
        elif states:
            for role in ("received", "cancelled", *["quantity"] * (table.kind != "stock")):
                table.take_all(role)
        rows.note(
            ended & (amounts > 0), "left out {} on closed, cancelled or draft orders", amounts
        )
        rows.note(~ended & (amounts < 0), "left out an open order of {}", amounts)
        kept = ~ended & (amounts > 0)
        if states:
            states.stop_unclear(rows, kept)
        kept &= ~_listed_twice(rows, amounts, kept, dues)
        found.append(Coming(amounts * kept, due_dates(rows, column, dues, kept), late))
    return found


def is_gross(rows: Rows, column: Column) -> bool:
    is_open = rows.table.role_of(column) == "open_quantity"
    return not (is_open or _STILL_OPEN.search(names.key(column.name)))


def due_dates(rows: Rows, column: Column, dues: list[Column], kept: Flags) -> Codes:
    """From the best column that has one. `po2_qty` goes with `po2_due`."""
    days = np.zeros(len(kept), dtype=np.int32)
    if own := date_in(column.name):
        return days + np.int32(own.toordinal())
    digits = re.findall(r"\d", column.name)
    paired = [due for due in dues if re.findall(r"\d", due.name) == digits] or dues
    for due in sorted(paired, key=lambda due: names.fit("due_date", due.name) or (-1,)):
        days = np.where(days > 0, days, rows.dates(due, kept & (days == 0)))
    return days


def _late(rows: Rows) -> Flags:
    """In a stock table, an overdue column of numbers holds quantities instead."""
    table, late = rows.table, ~rows.everything
    for column in table.candidates("overdue"):
        flags = flag_of_text(column)
        if flags is not None and (table.kind != "stock" or not is_numeric(column)):
            table.use(column, "overdue flag", mapped="overdue")
            late |= flags[column.codes] == 1
    return late


def _listed_twice(rows: Rows, amounts: Floats, kept: Flags, dues: list[Column]) -> Flags:
    """A line that its number shows to be listed twice, as for two bins, counts once."""
    table = rows.table
    order, line = table.take("order"), table.take("line")
    keys = [column.codes for column in (order, line, *dues) if column]
    codes, firsts = combinations(rows.codes, amounts, kept, *keys)
    repeats = kept & (firsts[codes] != np.arange(len(codes)))
    certain = repeats & (order.filled if order and (line or table.kind == "stock") else False)
    rows.note(certain, "{} on an order line that is listed twice counted once", amounts)
    rows.note(repeats & ~certain, "two rows have the same open order, and both count")
    return certain
