"""Read past purchase-order lines. They are evidence, so a line that makes no sense is left out."""

from collections.abc import Sequence

import numpy as np

from invevolve.cohort.receipts import NOT_YET, Receipts
from invevolve.tables.readers import order_lines
from invevolve.tables.readers.rows import Rows
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.stray_rows import usable_rows
from invevolve.wording import listed


def read_receipts(rows: Rows, skus: Sequence[str], timeline: Timeline) -> Receipts:
    table = rows.table
    placed, came = table.require("ordered_on"), table.require("received_on")
    column, dues = table.require("quantity"), [table.require("due_date")]
    states = order_lines.line_states(rows)
    standing = ~states.are("cancelled")
    quantity = rows.quantities(order_lines.in_its_unit(rows, column, standing), standing)
    ordered, arrived = rows.dates(placed, standing), rows.dates(came, standing)
    due, received = order_lines.due_dates(rows, column, dues, standing), quantity
    if counts := table.take("received"):
        received = rows.quantities(order_lines.like(rows, counts, column), standing)
        received = np.where(np.isnan(received), quantity * (arrived > 0), received)
    states.stop_unclear(rows, standing & (arrived == 0))
    if rows.problems:
        table.warn(
            f"left out {listed(list(rows.problems), 5)}: {next(iter(rows.problems.values()))}"
        )
    places = {sku: row for row, sku in enumerate(skus)}
    owner = np.array([places.get(sku, -1) for sku in rows.skus])[rows.codes]
    is_read = np.array([sku not in rows.problems for sku in rows.skus])[rows.codes] & standing
    is_open = (arrived == 0) & ~states.are("closed") & (counts is None or received == 0)
    usable = {
        "for SKUs that are not in the sales": owner >= 0,
        "without a quantity above 0, or with a negative receipt": (quantity > 0) & (received >= 0),
        "without the date of their order, or a due date from then on": (due >= ordered)
        & (ordered > 0),
        "received before they were ordered, or on no date": is_open | (arrived >= ordered),
    }
    kept = usable_rows(table, {why: its | ~is_read for why, its in usable.items()}) & is_read
    first, promised, last = (
        timeline.columns(days[kept]).astype(np.int64) for days in (ordered, due, arrived)
    )
    last[is_open[kept]] = NOT_YET
    return Receipts(owner[kept], first, promised, last, quantity[kept], (received * ~is_open)[kept])
