"""The roles that each kind of table can have, and the columns that the options name for them."""

from invevolve.errors import InputError
from invevolve.options import TERMS, ReadOptions

_KEYS = ("sku", "store")
_ORDER_LINES = ("received", "due_date", "order", "line", "status", "cancelled", "closed", "unit")
ROLES = {
    "sales": (
        *("date", *_KEYS, "demand", "time", "order", "line", "status", "cancelled", "refunded"),
        *("movement", "unit", "stock_out", "in_stock", "on_hand", "price", "unit_cost"),
        *("holding_rate", *TERMS),
    ),
    "items": (
        *(*_KEYS, *TERMS, "unit_cost", "price", "holding_rate", "reorder_point", "order_up_to"),
        *("cohort", "supplier", "predecessor", "discontinued", "active", "status"),
    ),
    "stock": (
        *(*_KEYS, "on_hand", "available", "committed", "unsellable", "bin", "counted_on"),
        *("pipeline", "on_order", "due_in", "overdue", "pack_size", *_ORDER_LINES),
    ),
    "open_orders": (*_KEYS, "quantity", "overdue", "pack_size", *_ORDER_LINES),
    "in_stock": ("date", *_KEYS, "in_stock", "stock_out"),
    "forecast": (*_KEYS, "made_on", "date", "forecast"),
}


def named_columns(options: ReadOptions, kind: str) -> list[tuple[str, str]]:
    """Each role that is given in one kind of table, and so is not guessed, with its column.

    >>> named_columns(ReadOptions(column="open-orders.due_date = Exp. date"), "open_orders")
    [('due_date', 'Exp. date')]
    """
    roles = ("date", "sku", "demand", "store") if kind == "sales" else ()
    named = [(role, name) for role in roles if (name := getattr(options, f"{role}_column"))]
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
    return named


def ignored_columns(options: ReadOptions, kind: str) -> list[str]:
    """`stock.Notes` is a column of the stock table; a bare name is one of the sales."""
    parts = [(name, *name.partition(".")[::2]) for name in options.ignore_columns]
    placed = [(t, rest) if rest and t in ROLES else ("sales", n) for n, t, rest in parts]
    return [name for table, name in placed if table == kind]
