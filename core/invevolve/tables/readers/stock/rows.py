"""The rows of a stock or open-order table: whose they are, and what is wrong with each."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.options import MAX_QUANTITY
from invevolve.tables import names
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import is_numeric
from invevolve.tables.named_columns import ROLES
from invevolve.tables.roles.doubts import is_money
from invevolve.tables.roles.sku_match import Parts, match_rows
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unit_columns import unit_column
from invevolve.wording import listed, shown

_NONE = r"^(not stocked|no|false|n)$"


@dataclass(frozen=True)
class Catalogue:
    """What the sales and the item table say of each SKU."""

    parts: Parts
    units: Mapping[str, str] = field(default_factory=dict)
    pack_sizes: Mapping[str, float] = field(default_factory=dict)


class StockRows:
    """`names` has each row's SKU, and `codes` a number for it. A bad cell stops only its SKU."""

    def __init__(self, table: Table, catalogue: Catalogue) -> None:
        self.table, self._catalogue = table, catalogue
        self.notes: dict[str, list[str]] = defaultdict(list)
        self.problems: dict[str, str] = {}
        self.unplaced: dict[str, tuple[str, ...]] = {}
        codes, keys = match_rows(table, catalogue.parts)
        self.names = [keys[code].name for code in codes]
        self.skus = list(dict.fromkeys(self.names))
        places = {sku: at for at, sku in enumerate(self.skus)}
        self.codes = np.array([places[name] for name in self.names], dtype=np.int32)
        for key in keys:
            if key.spelled:
                self.notes[key.name].append(f"{shown(key.spelled)} was taken for {shown(key.name)}")
            if len(key.skus) > 1:
                self.unplaced[key.name] = key.skus

    def totals(self, values: Floats | Flags) -> Floats:
        """By SKU."""
        return np.bincount(self.codes, np.nan_to_num(values), len(self.skus)).round(9).astype(float)

    def note(self, rows: Flags, text: str, amounts: Floats | None = None) -> None:
        """Tell the SKUs of some rows. `{}` in `text` stands for the total of their `amounts`."""
        totals = self.totals(rows if amounts is None else np.where(rows, amounts, 0))
        for code in np.unique(self.codes[rows]):
            self.notes[self.skus[code]].append(text.replace("{}", f"{totals[code]:,.10g}"))

    def refuse(self, rows: Flags, column: Column, cause: str) -> None:
        """`{}` in `cause` stands for the cell."""
        for at in np.flatnonzero(rows):
            text = f"{column.place(at)}: {cause.replace('{}', shown(column.text(at)))}"
            self.problems.setdefault(self.names[at], text)

    def quantities(self, column: Column) -> Floats:
        """Each row's quantity in the unit of the sales, or NaN."""
        table = self.table
        stated = units.header_unit(column)
        stated = None if stated and stated.measures in ("time", "money") else stated
        # "Units" in a header is only a word for quantity.
        is_said = stated and (stated.name != "each" or column.unit)
        beside = unit_column(table, column) or (None if is_said else table.take("unit"))
        is_word = stated and stated.name == "each" and not column.unit
        measured = units.measure(table, column, None if is_word else stated, beside)
        table.use(column, table.role_of(column) or "quantity", measured.unit_names or "units")
        values, none = measured.values[measured.codes], column.matches(_NONE)
        values[none] = 0
        self.refuse(measured.bad[measured.codes] & ~none, column, "{} is not a number")
        self.refuse(
            np.abs(values) > MAX_QUANTITY, column, f"{{}} is over the limit of {MAX_QUANTITY:g}"
        )
        if any(measured.units):
            self._convert(column, values, [measured.units[code] for code in measured.codes])
        return values

    def _convert(self, column: Column, values: Floats, given: list[units.Unit | None]) -> None:
        packs = self._pack_sizes() if any(u and u.measures == "pack" for u in given) else None
        seen: dict[str, units.Unit] = {}
        for at in np.flatnonzero(np.nan_to_num(values)):
            sku, unit = self.names[at], given[at]
            sold_in = units.unit_named(self._catalogue.units.get(sku, ""))
            own = packs[at] if packs is not None and packs[at] > 0 else None
            try:
                size = units.factor(unit, sold_in, own or self._catalogue.pack_sizes.get(sku))
                is_measure = unit and unit.measures not in ("count", "pack")
                if unit and is_measure and not sold_in and seen.setdefault(sku, unit) != unit:
                    raise units.UnitError("it mixes units, and the sales name none")
            except units.UnitError as error:
                self.problems.setdefault(sku, f"{column.place(at)}: {error}")
                continue
            values[at] *= size
            if unit and (size != 1 or (unit.measures == "pack" and unit != sold_in)):
                self.notes[sku].append(f"one {unit.name} counted as {size:g}")

    def _pack_sizes(self) -> Floats | None:
        column = self.table.take("pack_size")
        if column is None:
            return None
        measured = units.measure(self.table, column, None)
        return measured.values[measured.codes]

    def warn_of_unused(self, role: str, meaning: str) -> None:
        """Name every unused column, and apart from them those that could be quantities."""
        unused = [column for column in self.table.unused() if column.filled.any()]
        numeric = [
            column
            for column in unused
            if is_numeric(column) and column.matches("[1-9]").any() and not is_money(column)
            if not self.table.uses[column.number].why
            if not any(names.fit(other, column.name) for other in ROLES["items"])
        ]
        if numeric:
            self.table.warn(
                f"columns of numbers not used: {listed([c.name for c in numeric], 30)}; if one "
                f"holds {meaning}, give {self.table.option(role)}"
            )
        if others := [column.name for column in unused if column not in numeric]:
            self.table.warn(f"columns not used: {listed(others, 30)}")
