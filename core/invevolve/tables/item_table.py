"""Match the rows of an item table to the SKUs of a sales table."""

from collections.abc import Mapping, Sequence

import numpy as np

from invevolve.errors import InputError
from invevolve.tables.column import Column, listed
from invevolve.tables.entries import Placement
from invevolve.tables.files import open_table
from invevolve.tables.item_terms import TERM_ROLES
from invevolve.tables.options import ReadOptions, Source
from invevolve.tables.table import Table


def sku_column(table: Table, options: ReadOptions) -> Column:
    """The column named as in the sales table, else one with a usual name."""
    return (options.sku_column and table.lookup(options.sku_column)) or table.require("sku")


def store_column(table: Table, options: ReadOptions) -> Column | None:
    return (options.store_column and table.lookup(options.store_column)) or table.find("store")


def open_items(
    source: Source, sales: Table, skus: Sequence[str], parts: Mapping[str, Mapping[str, str]]
) -> tuple[Table, Placement]:
    """The item table's other columns, for the SKUs in the sales. `parts` gives item and store."""
    options = sales.options
    table = open_table(source, options.for_other_table(), ("sku", "price", "cohort", *TERM_ROLES))
    items = sku_column(table, options)
    stores = store_column(table, options) if parts else None
    table.columns = [column for column in table.columns if column not in (items, stores)]
    if not table.columns:
        raise InputError(f"{table.source}: the item table has no column besides the SKU")

    def key(sku: str) -> tuple[str, str]:
        part = parts.get(sku, {"item": sku})
        return part["item"], part["store"] if stores else ""

    listed_keys = [
        (items.text(at), stores.text(at) if stores else "") for at in range(len(items.rows))
    ]
    known = set(listed_keys)
    keys = [(sku, "") if (sku, "") in known else key(sku) for sku in skus]
    owners = {pair: at for at, pair in enumerate(dict.fromkeys(keys))}
    owner = np.array([owners.get(pair, -1) for pair in listed_keys], dtype=np.int32)
    if (owner < 0).all():
        raise InputError(
            f"{table.source}: none of its SKUs ({listed([pair[0] for pair in listed_keys], 3)}) "
            f"is in the sales ({listed(skus, 3)})"
        )
    if absent := [sku for sku, pair in zip(skus, keys, strict=True) if pair not in known]:
        sales.warn(f"not in the item table: {listed(absent, 5)}")
    table.drop_rows(owner < 0)
    owner = owner[owner >= 0]
    return table, Placement(owner, np.zeros_like(owner), np.array([owners[pair] for pair in keys]))
