"""What a user can say about a table when the table does not say it itself."""

from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Literal, Self, TypeAlias

import pandas as pd

from invevolve.cohort.calendar import Period
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_KEYS = ("sku", "store")
_TERMS = tuple(term.name for term in fields(Terms))
_ORDER_LINES = ("received", "due_date", "order", "line", "status", "cancelled", "closed", "unit")
# The roles that each kind of table can have.
ROLES = {
    "sales": (
        *("date", *_KEYS, "demand", "time", "order", "line", "status", "cancelled", "refunded"),
        *("movement", "unit", "stock_out", "in_stock", "on_hand", "price", "unit_cost"),
        *("holding_rate", *_TERMS),
    ),
    "items": (
        *(*_KEYS, *_TERMS, "unit_cost", "price", "holding_rate", "reorder_point", "order_up_to"),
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
_CHOICES = {
    "date_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "repeats": (None, "sum", "last", "once"),
    "sales_sign": (None, "positive", "negative"),
    "last_day": (None, "whole", "partial"),
    "period": (None, "day", "week", "month"),
    "returns": ("net", "ignore"),
}


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """Each field is the command-line option of the same name. None means: tell from the table.

    `item_columns` and `feature_columns` sort the columns of a table with a column per SKU.
    `items` is a table with a row per SKU. `holding_rate` is a share of unit cost per year, and
    a `holding_cost` serves the SKUs without a unit cost. `column` names the column of any role,
    as in `("stock.on_hand=Bestand",)`.
    """

    date_column: str | None = None
    sku_column: str | None = None
    demand_column: str | None = None
    store_column: str | None = None
    item_columns: tuple[str, ...] = ()
    feature_columns: tuple[str, ...] = ()
    ignore_columns: tuple[str, ...] = ()
    items: Source | None = None
    holding_rate: float | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    repeats: Literal["sum", "last", "once"] | None = None
    returns: Literal["net", "ignore"] = "net"
    period: Period | None = None
    in_stock: Source | None = None
    forecast: Source | None = None
    column: tuple[str, ...] = ()
    sales_sign: Literal["positive", "negative"] | None = None
    last_day: Literal["whole", "partial"] | None = None
    holding_cost: float | None = None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) not in allowed:
                choices = ", ".join(repr(choice) for choice in allowed if choice)
                raise InputError(f"{name} must be one of {choices}, not {value!r}")
        if isinstance(self.column, str):
            object.__setattr__(self, "column", (self.column,))
        for target in self.column:
            kind, role, column = _parts(target)
            if role not in ROLES.get(kind, ()) or not column:
                known = ", ".join(ROLES.get(kind, ROLES))
                raise InputError(
                    f"--column takes TABLE.ROLE=NAME, not {target!r}; "
                    + (f"the roles are {known}" if kind in ROLES else f"the tables are {known}")
                )
        if self.holding_rate is not None and not 0 <= self.holding_rate <= 5:
            raise InputError(
                "holding_rate is a share of unit cost per year, from 0 to 5 (0.25 for 25%), "
                f"not {self.holding_rate:g}"
            )

    def named_roles(self, kind: str) -> dict[str, str]:
        """The columns of one kind of table whose role is given, and so is not to be guessed."""
        roles = ("date", "sku", "demand", "store") if kind == "sales" else ()
        named = {role: name for role in roles if (name := getattr(self, f"{role}_column"))}
        given = map(_parts, self.column)
        return named | {role: name for table, role, name in given if table == kind}

    def named_for(self, kind: str, role: str) -> list[str]:
        """All columns that are named for one role."""
        return [name for *place, name in map(_parts, self.column) if place == [kind, role]]

    def ignored(self, kind: str) -> list[str]:
        """`stock.Notes` is a column of the stock table; a bare name is one of the sales."""
        parts = [(name, *name.partition(".")[::2]) for name in self.ignore_columns]
        placed = [(t, rest) if rest and t in ROLES else ("sales", n) for n, t, rest in parts]
        return [name for table, name in placed if table == kind]

    def for_table(self, kind: str) -> Self:
        """Without the options that are about the sales table alone."""
        if kind == "sales":
            return self
        return replace(self, sheet=None, item_columns=(), feature_columns=(), repeats="sum")


def _parts(target: str) -> tuple[str, str, str]:
    """
    >>> _parts("open-orders.due_date = Exp. date")
    ('open_orders', 'due_date', 'Exp. date')
    """
    place, _, name = target.partition("=")
    kind, _, role = place.strip().replace("-", "_").partition(".")
    return kind, role, name.strip()


DEFAULT_OPTIONS = ReadOptions()
