"""The roles that each kind of table can have, and the columns that the options name for them."""

from invevolve.errors import InputError
from invevolve.options import TERMS, ReadOptions

_KEYS = ("sku", "store")
_LINE = ("order", "line", "status", "cancelled", "unit", "factor")
_ORDER_LINE = (*_LINE, "received", "due_date", "received_on", "closed", "open", "pack_size")
_LIFE = ("status", "discontinued", "active", "blocked", "purchasable")
ROLES = {
    "sales": (
        *("date", *_KEYS, "demand", "time", *_LINE, "refunded", "movement", "stock_out"),
        *("in_stock", "on_hand", "price", "unit_cost", "holding_rate", *TERMS),
        *("target_fill_rate", "cohort", "supplier"),
    ),
    "items": (
        *(*_KEYS, *TERMS, "unit_cost", "price", "holding_rate", "reorder_point", "order_up_to"),
        *("target_fill_rate", "cohort", "supplier", "preferred", "priority", "predecessor", *_LIFE),
    ),
    "suppliers": (
        *("supplier", "order_cost", "min_value", "free_freight_value", "lead_time", "order_days"),
        *("closed_from", "closed_to", *_LIFE),
    ),
    "stock": (
        *(*_KEYS, "on_hand", "available", "committed", "owed", "unsellable", "bin", "counted_on"),
        *("expires_on", "pipeline", "on_order", "due_in", "overdue", *_ORDER_LINE),
    ),
    "open_orders": (*_KEYS, "quantity", "open_quantity", "overdue", "ordered_on", *_ORDER_LINE),
    "receipts": (*_KEYS, "quantity", "ordered_on", *_ORDER_LINE),
    "in_stock": ("date", *_KEYS, "in_stock", "stock_out"),
    "forecast": (*_KEYS, "made_on", "date", "forecast"),
}
# What else a mapping can call a column. `sku_demand` holds the sales of the SKU that it names.
UNUSED, SKU_DEMAND, DATE_PART = "unused", "sku_demand", "date_part"
EXTRAS = ("feature", "labels", "attribute", "notes")


def choices(kind: str) -> tuple[str, ...]:
    laid_out = (SKU_DEMAND, DATE_PART, *EXTRAS)
    others = {"sales": laid_out, "in_stock": laid_out, "items": ("attribute",)}
    return (UNUSED, *ROLES[kind], *others.get(kind, ()))


def named_columns(options: ReadOptions, kind: str) -> list[tuple[str, str]]:
    """Each role that is given in one kind of table, and so is not guessed, with its column.

    >>> named_columns(ReadOptions(column="open-orders.due_date = Exp. date"), "open_orders")
    [('due_date', 'Exp. date')]
    """
    roles = ("date", "sku", "demand", "store") if kind == "sales" else ()
    named = [(role, name) for role in roles if (name := getattr(options, f"{role}_column"))]
    named += [(SKU_DEMAND, name) for name in options.item_columns]
    named += [("feature", name) for name in options.feature_columns]
    for target in options.column:
        place, _, name = target.partition("=")
        table, _, role = place.strip().replace("-", "_").partition(".")
        if role not in ROLES.get(table, ()) or not name.strip():
            known = ", ".join(ROLES.get(table, ROLES))
            raise InputError(
                f"--column takes TABLE.ROLE=NAME, not {target!r}; "
                + (f"the roles are {known}" if table in ROLES else f"the tables are {known}")
            )
        named += [(role, name.strip())] * (table == kind)
    # `stock.Notes` is a column of the stock table; a bare name is one of the sales.
    parts = [(name, *name.partition(".")[::2]) for name in options.ignore_columns]
    placed = [(t, rest) if rest and t in ROLES else ("sales", n) for n, t, rest in parts]
    return named + [(UNUSED, name) for table, name in placed if table == kind]
