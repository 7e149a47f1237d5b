"""Match the rows of another table to the SKUs of the sales."""

from collections.abc import Mapping

import numpy as np

from invevolve.errors import InputError
from invevolve.tables.column import Column, listed
from invevolve.tables.entries import Placement
from invevolve.tables.options import ReadOptions
from invevolve.tables.table import Table


def sku_column(table: Table, options: ReadOptions) -> Column:
    """The column named as in the sales table, else one with a usual name."""
    return (options.sku_column and table.lookup(options.sku_column)) or table.require("sku")


def store_column(table: Table, options: ReadOptions) -> Column | None:
    return (options.store_column and table.lookup(options.store_column)) or table.find("store")


def match_skus(
    table: Table, options: ReadOptions, skus: Mapping[str, tuple[str, str]]
) -> Placement:
    """`skus` gives each SKU's item and store. A row that is about none of them has owner -1."""
    items = sku_column(table, options)
    stores = store_column(table, options) if any(store for _, store in skus.values()) else None
    item, item_names = items.labels()
    store, store_names = stores.labels() if stores else (np.zeros_like(item), [""])
    pairs, pair = np.unique(item.astype(np.int64) * len(store_names) + store, return_inverse=True)
    found = [(item_names[p // len(store_names)], store_names[p % len(store_names)]) for p in pairs]
    known = set(found)
    keys = [
        (sku, "") if (sku, "") in known else (name, shop if stores else "")
        for sku, (name, shop) in skus.items()
    ]
    owners = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    owner = np.array([owners.get(key, -1) for key in found], dtype=np.int32)[pair]
    if (owner < 0).all():
        raise InputError(
            f"{table.source}: none of its SKUs ({listed(item_names, 3)}) "
            f"is in the sales ({listed(list(skus), 3)})"
        )
    table.columns = [c for c in table.columns if c not in (items, stores)] or table.columns
    return Placement(owner, np.zeros_like(owner), np.array([owners[key] for key in keys]))
