"""Bring each SKU's sales to one unit."""

import numpy as np

from invevolve.tables.cells import units
from invevolve.tables.cells.column import combinations
from invevolve.tables.readers.entries import Entries
from invevolve.tables.readers.items.terms import ItemTerms
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unit_columns import unit_column
from invevolve.wording import listed


def unify_units(table: Table, entries: Entries, terms: ItemTerms) -> dict[str, units.Unit]:
    """Change the quantities in place, and return the unit of each SKU that names one."""
    cells = entries.cells
    stated = units.header_unit(cells)
    if stated and (
        stated.measures in ("time", "money") or (stated.name == "each" and not cells.unit)
    ):
        stated = None
    column = (unit_column(table, cells) or table.take("unit")) if entries.is_long else None
    if column is None or (stated and stated.measures != "count"):
        if stated:
            table.use(cells, "demand", stated.name)
        return dict.fromkeys(entries.skus, stated) if stated else {}
    owner = entries.placement.owner
    codes, rows = combinations(owner, column.codes)
    named = [units.unit_named(text) for text in column.texts.to_pylist()]
    sold = np.bincount(codes, np.abs(np.nan_to_num(entries.quantity))) > 0
    pairs = [(entries.skus[owner[at]], named[column.codes[at]]) for at in rows]
    sold_in: dict[str, units.Unit] = {}
    for (sku, unit), counts in zip(pairs, sold, strict=True):
        if unit and counts:
            sold_in[sku] = min(unit, sold_in.get(sku, unit), key=_preference)
    factors, mixed = np.ones(len(rows)), set()
    for at, (sku, unit) in enumerate(pairs):
        if sold[at] and unit and unit != sold_in[sku]:
            try:
                factors[at] = units.factor(unit, sold_in[sku], terms.pack_size(sku))
                mixed.add(sku)
            except units.UnitError as error:
                terms.refuse(sku, f"{column.place(rows[at])}: {error}")
    if mixed:
        np.multiply(entries.quantity, factors[codes], out=entries.quantity)
        np.round(entries.quantity, 9, out=entries.quantity)
        found = listed([f"{sku} in {sold_in[sku].name}" for sku in sorted(mixed)], 5)
        table.warn(f"mixed units were converted, so that stock and orders count {found}")
    table.use(cells, "demand", ", ".join(sorted({unit.name for unit in sold_in.values()})))
    return sold_in


def _preference(unit: units.Unit) -> tuple[bool, bool, float, str]:
    """Single items before packs, and kilograms before grams."""
    is_pack = unit.measures in ("pack", "pallets")
    return is_pack, unit.measures != "count", abs(np.log(unit.size)), unit.name
