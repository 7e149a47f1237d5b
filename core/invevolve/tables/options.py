"""What a user can say about a table when the table does not say it itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from invevolve.errors import InputError

Source: TypeAlias = str | Path | pd.DataFrame

_CHOICES = {
    "date_order": (None, "dmy", "mdy", "ymd"),
    "decimal": (None, ".", ","),
    "repeats": (None, "sum", "last"),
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


DEFAULT_OPTIONS = ReadOptions()
