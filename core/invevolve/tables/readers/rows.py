"""Rows of stock or of order lines: whose they are, and their quantities and dates."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.options import MAX_QUANTITY, Period
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.cells.dates import read_known_dates
from invevolve.tables.roles.quantities import (
    bare_size,
    could_name_packs,
    pack_sizes,
    quantity_units,
)
from invevolve.tables.roles.sku_match import Parts, match_rows, parts_of
from invevolve.tables.roles.states import Owners
from invevolve.tables.roles.table import Table
from invevolve.wording import shown

_NONE = r"^(not stocked|no|false|n)$"


@dataclass(frozen=True)
class Catalogue:
    """What the sales and the item table say of each SKU, and which day it is, if that is known.

    A SKU that the sales give no unit gets that of its stock.
    """

    parts: Parts
    period: Period = "day"
    today: date | None = None
    sold_in: dict[str, units.Unit | None] = field(default_factory=dict)
    pack_sizes: Mapping[str, float] = field(default_factory=dict)


def catalogue_of(history: SalesHistory, today: date | None = None) -> Catalogue:
    items, following = history.items.items(), history.date_of(history.periods)
    return Catalogue(
        parts_of(history.known_skus, history.items),
        history.period,
        today or (following.replace(day=1) if history.period == "month" else following),
        {sku: units.unit_named(item.sales_unit) for sku, item in items if item.sales_unit},
        {sku: item.terms["pack_size"] for sku, item in items if "pack_size" in item.terms},
    )


class Rows(Owners):
    """`unplaced` has each item that a row names without a store, and its SKUs in the stores."""

    def __init__(self, table: Table, catalogue: Catalogue) -> None:
        codes, keys = match_rows(table, catalogue.parts)
        places = {sku: at for at, sku in enumerate(dict.fromkeys(key.name for key in keys))}
        owner = np.array([places[key.name] for key in keys], dtype=np.int32)[codes]
        super().__init__(table, owner, list(places))
        self.catalogue, self.everything = catalogue, np.ones(len(codes), dtype=bool)
        self.today = catalogue.today.toordinal() if catalogue.today else 0
        self.unplaced = {key.name: key.skus for key in keys if len(key.skus) > 1}
        self.notes: dict[str, list[str]] = defaultdict(list)
        for key in (key for key in keys if key.spelled):
            self.notes[key.name].append(f"{shown(key.spelled)} was taken for {shown(key.name)}")

    def totals(self, values: Floats | Flags) -> Floats:
        """By SKU."""
        return np.bincount(self.codes, np.nan_to_num(values), len(self.skus)).round(9).astype(float)

    def note(self, rows: Flags, text: str, amounts: Floats | None = None) -> None:
        """Tell the SKUs of some rows. `{}` in `text` stands for the total of their `amounts`."""
        rows = rows if amounts is None else rows & (np.nan_to_num(amounts) != 0)
        if rows.any():
            totals = self.totals(rows if amounts is None else np.where(rows, amounts, 0))
            for code in np.unique(self.codes[rows]).tolist():
                self.notes[self.skus[code]].append(text.replace("{}", f"{totals[code]:,.10g}"))

    def dates(self, column: Column, needed: Flags, likely: range | None = None) -> Codes:
        """Each row's ordinal, or 0. Where one is `needed`, other text stops the SKU."""
        days = read_known_dates(self.table, column, likely)
        self.refuse(needed & (days < 0), column, "{} is not a date")
        return days.clip(0)

    def quantities(self, column: Column, needed: Flags | None = None) -> Floats:
        """Each row's quantity in the unit of the sales, or NaN."""
        table, needed = self.table, self.everything if needed is None else needed
        stated, beside = quantity_units(table, column)
        measured = units.measure(table, column, stated, beside)
        use = table.uses[column.number]
        table.use(column, use.role or "quantity", measured.unit_names or "units", use.mapped)
        values, none = measured.values[measured.codes], column.matches(_NONE)
        values[none] = 0
        self.refuse(measured.bad[measured.codes] & ~none & needed, column, "{} is not a number")
        too_large = np.abs(values) > MAX_QUANTITY
        self.refuse(too_large, column, f"{{}} is over the limit of {MAX_QUANTITY:g}")
        for other in table.free() if not (stated or beside or column.unit) else ():
            if could_name_packs(other, table.kind):
                self.doubt(needed & (values > 0) & other.filled, other, "{} could be the unit")
        if not (stated or beside or column.unit) and (size := bare_size(table)):
            self.doubt(needed & (values > 0) & size[1], size[0], "{} could be the size of a pack")
        if any(measured.units):
            values *= self._sizes(measured, needed & (np.nan_to_num(values) != 0), beside or column)
        return values

    def _sizes(self, measured: units.Measured, needed: Flags, column: Column) -> Floats:
        """By row, how many of the sales' unit make one of the row's."""
        table, catalogue = self.table, self.catalogue
        factors, distinct = pack_sizes(table, "factor"), list(dict.fromkeys(measured.units))
        unit_of = np.array([distinct.index(unit) for unit in measured.units])[measured.codes]
        packs = factors
        if any(unit and unit.measures == "pack" for unit in distinct):
            packs = np.where(np.isnan(factors), pack_sizes(table, "pack_size"), factors)
        codes, firsts = combinations(self.codes, unit_of, packs, needed)
        sizes, faults = np.ones(len(firsts)), defaultdict(list)
        for place, at in zip(np.flatnonzero(needed[firsts]), firsts[needed[firsts]], strict=True):
            sku, unit, own = self.skus[self.codes[at]], distinct[unit_of[at]], packs[at]
            sold_in = catalogue.sold_in.get(sku)
            if unit and unit != sold_in and factors[at] > 0 and not unit.is_known:
                unit = units.PACK
            elif unit and not sold_in and table.kind == "stock" and unit.is_amount:
                sold_in = catalogue.sold_in[sku] = unit
            try:
                pack = own if own > 0 else catalogue.pack_sizes.get(sku)
                sizes[place] = size = units.factor(unit, sold_in, pack)
            except units.UnitError as error:
                faults[str(error)].append(place)
            else:
                if unit and size != 1:
                    self.notes[sku].append(f"one {unit.name} counted as {size:g}")
        for cause, places in faults.items():
            self.doubt(np.isin(codes, places), column, cause)
        return sizes[codes]
