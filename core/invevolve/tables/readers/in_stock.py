"""Read stock-out flags from a table of their own, long or with a column per date or SKU."""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.tables.cells.numerals import read_marks
from invevolve.tables.named_columns import SKU_DEMAND
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.sales.layouts import read_entries
from invevolve.tables.roles.table import Table
from invevolve.wording import listed


def read_stock_outs(table: Table, entries: Entries, periods: int) -> Floats:
    """By SKU and period, the share of it that was out of stock. Without a flag, none was."""
    inverse = table.find("stock_out")
    marks = inverse or table.find("in_stock") or table.find("on_hand")
    if marks:
        # The layouts are those of sales, with flags in the place of demand.
        table.said[marks.number] = "demand"
    elif not table.find("sku", last_resort=False):
        table.said |= {c.number: SKU_DEMAND for c in table.free() if c.name in entries.parts}
        table.options = table.options.model_copy(update={"item_columns": entries.skus})
    flags = read_entries(table, read_marks)
    role = "stock_out" if inverse else "in_stock"
    table.uses = [replace(use, role=role) if use.role == "demand" else use for use in table.uses]
    table.said |= {marks.number: role} if marks else {}
    # What was decided about the layout only repeats what was said of the sales.
    table.warnings[:] = [text for text in table.warnings if "left out" in text]
    ours, theirs = entries.timeline, flags.timeline
    if theirs.calendar.days > ours.calendar.days:
        raise InputError(
            f"{table.source}: the flags are {theirs.calendar.adjective}, but the sales are "
            f"{ours.calendar.adjective}; if the flags are for single days, give --period day"
        )
    rows = {key: row for row, (sku, part) in enumerate(flags.parts.items()) for key in (sku, part)}
    row_of_sku = np.array(
        [
            rows.get(sku, rows.get(part, rows.get((part[0], ""), -1)))
            for sku, part in entries.parts.items()
        ]
    )
    if (row_of_sku < 0).all():
        raise InputError(
            f"{table.source}: none of its SKUs ({listed(flags.skus, 3)}) "
            f"is in the sales ({listed(entries.skus, 3)})"
        )
    if absent := [sku for sku, row in zip(entries.skus, row_of_sku, strict=True) if row < 0]:
        table.warn(f"not listed, so taken as always in stock: {listed(absent, 5)}")
    period = ours.columns(theirs.ordinals(flags.placement.period))
    used = (period >= 0) & (period < periods) & ~np.isnan(flags.quantity)
    if not used.any():
        raise InputError(f"{table.source}: it has no flag for any date of the sales")
    out = flags.quantity.clip(0, 1) if inverse else 1 - flags.quantity.clip(0, 1)
    position = flags.placement.owner[used].astype(np.int64) * periods + period[used]
    # The spare last row is that of the SKUs without flags.
    size = (len(flags.skus) + 1) * periods
    shares = np.bincount(position, out[used], size) / np.bincount(position, None, size).clip(1)
    return shares.reshape(-1, periods)[row_of_sku]
