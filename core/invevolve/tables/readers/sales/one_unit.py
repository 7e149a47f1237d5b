"""Bring each SKU's sales to one unit."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from invevolve.tables.cells import units
from invevolve.tables.cells.column import combinations
from invevolve.tables.mapping import OPEN
from invevolve.tables.readers.entries import Entries
from invevolve.tables.roles.quantities import (
    AS_SOLD,
    bare_size,
    pack_sizes,
    quantity_units,
    whole_packs,
)
from invevolve.tables.roles.states import Owners
from invevolve.tables.roles.table import Table
from invevolve.wording import listed, shown

_TELLING_ODDS = 30


def unify_units(
    table: Table, entries: Entries, pack_size: Callable[[str], int | None], owners: Owners
) -> dict[str, units.Unit]:
    """Change the quantities in place, and return the unit of each SKU that names one."""
    cells, quantity, owner = entries.cells, entries.quantity, entries.placement.owner
    stated, column = quantity_units(table, cells) if entries.is_long else (None, None)
    if column is None:
        if entries.is_long and not (stated or cells.unit):
            _apply_bare_factor(table, entries, owners)
        if stated:
            table.use(cells, "demand", stated.name)
        return dict.fromkeys(entries.skus, stated) if stated else {}
    factors = pack_sizes(table, "factor") if table.find("factor") else None
    codes, rows = combinations(owner, column.codes, *(() if factors is None else (factors,)))
    named = [units.unit_named(text) for text in column.texts.to_pylist()]
    sold = np.flatnonzero(np.bincount(codes, np.abs(np.nan_to_num(quantity))))
    pairs = {at: (entries.skus[owner[rows[at]]], named[column.codes[rows[at]]]) for at in sold}
    sold_in: dict[str, units.Unit] = {}
    for sku, unit in pairs.values():
        if unit:
            sold_in[sku] = min(unit, sold_in.get(sku, unit), key=_preference)
    sizes, faults = np.ones(len(rows)), defaultdict(list)
    for at, (sku, unit) in pairs.items():
        own = factors[rows[at]] if factors is not None and factors[rows[at]] > 0 else None
        if unit and unit != sold_in[sku]:
            try:
                unit = units.PACK if own and not unit.is_known else unit
                sizes[at] = units.factor(unit, sold_in[sku], own or pack_size(sku))
            except units.UnitError as error:
                faults[str(error)].append(at)
    # A ledger names the unit that was sold, beside a quantity that is already in pieces.
    in_packs = (sizes > 1)[codes] if factors is None else factors > 1
    packs = sizes[codes[in_packs]] if factors is None else factors[in_packs]
    odds = whole_packs(quantity[in_packs], packs) if in_packs.any() else 0
    if odds and factors is not None and table.find("movement"):
        table.learnt.units[cells.name] = AS_SOLD
        table.warn(f"{shown(cells.name)} holds whole packs' worth, so it is already in pieces")
        return {}
    if odds >= _TELLING_ODDS:
        owners.doubt(in_packs, cells, "{} could count packs, or be in pieces already")
    for cause, places in faults.items():
        owners.doubt(np.isin(codes, places), column, cause)
    if mixed := sorted({pairs[at][0] for at in np.flatnonzero(sizes != 1)}):
        np.round(np.multiply(quantity, sizes[codes], out=quantity), 9, out=quantity)
        found = listed([f"{sku} in {sold_in[sku].name}" for sku in mixed], 5)
        table.warn(f"mixed units were converted, so that stock and orders count {found}")
    table.use(cells, "demand", ", ".join(sorted({unit.name for unit in sold_in.values()})))
    return sold_in


def _apply_bare_factor(table: Table, entries: Entries, owners: Owners) -> None:
    """Without a unit, only a mapping can say that the lines of a SKU count different packs."""
    if table.said_to_be("factor"):
        entries.quantity[:] *= np.nan_to_num(pack_sizes(table, "factor"), nan=1)
    elif column := table.find("factor") or (bare_size(table) or (None,))[0]:
        singles = column.matches(r"^(1(\.0)?|ea|each|single)$")
        is_mixed = np.bincount(owners.codes, singles)[owners.codes] > 0
        owners.doubt(is_mixed & column.filled & ~singles, column, "{} could be the size of a pack")
        if column.name in table.in_doubt:
            table.use(column, "possible factor", mapped=OPEN)


def _preference(unit: units.Unit) -> tuple[bool, bool, bool, float, str]:
    """Single items before packs, and kilograms before grams."""
    is_pack = unit.measures in ("pack", "pallets")
    return not unit.is_known, is_pack, unit.measures != "count", abs(np.log(unit.size)), unit.name
