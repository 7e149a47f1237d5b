"""What a user can say about a table when the table does not say it itself."""

from dataclasses import dataclass
from os import PathLike
from typing import Literal, Self, TypeAlias

import pandas as pd

from invevolve.cohort.calendar import Period
from invevolve.errors import InputError

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_CHOICES = {
    "date_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "repeats": (None, "sum", "last"),
    "period": (None, "day", "week", "month"),
    "returns": ("net", "ignore"),
}


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """Each field is the command-line option of the same name. None means: tell from the table.

    `item_columns` and `feature_columns` sort the columns of a table with a column per SKU.
    `items` is a table with a row per SKU. `holding_rate` is a share of unit cost per year.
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
    repeats: Literal["sum", "last"] | None = None
    returns: Literal["net", "ignore"] = "net"
    period: Period | None = None
    in_stock: Source | None = None
    forecast: Source | None = None

    def __post_init__(self) -> None:
        for name, allowed in _CHOICES.items():
            if (value := getattr(self, name)) not in allowed:
                choices = ", ".join(repr(choice) for choice in allowed if choice)
                raise InputError(f"{name} must be one of {choices}, not {value!r}")
        if self.holding_rate is not None and not 0 <= self.holding_rate <= 5:
            raise InputError(
                "holding_rate is a share of unit cost per year, from 0 to 5 (0.25 for 25%), "
                f"not {self.holding_rate:g}"
            )

    @property
    def named_columns(self) -> tuple[str, ...]:
        """Columns whose meaning is given, and so is not to be guessed from their names."""
        roles = (self.date_column, self.sku_column, self.demand_column, self.store_column)
        return (*filter(None, roles), *self.item_columns, *self.feature_columns)

    def for_other_table(self) -> Self:
        """The options that also hold for an item table or a stock table."""
        return type(self)(
            holding_rate=self.holding_rate,
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
            period=self.period,
        )


DEFAULT_OPTIONS = ReadOptions()
