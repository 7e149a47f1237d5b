"""The unit of a column of numbers: from its header, a column of units, or a factor beside it."""

import re

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import NO_VALUE, is_numeric
from invevolve.tables.cells.units import Unit, known_unit
from invevolve.tables.mapping import OPEN
from invevolve.tables.roles.table import Table
from invevolve.wording import shown

AS_SOLD = "as sold"
"""The unit of a quantity that is already in that of the sales, whatever stands beside it."""

_TERMS = ("lead_time", "shelf_life", "min_order", "max_order", "holding_cost")
_STEM = re.compile(r"(.*?)(units?|uom|unitofmeasure|period)")
_AS_SOLD = names.vocabulary("base pcs pieces eaches")
_DESCRIBES = "size|contain|option|weight|name|title|descr"
# Beside an order, these say how it was bought.
_OF_BUYING = "packag|type|format|purch|order"
_PACKED = r"^(box|case|pack|carton)|^\d+ ?-?(x|er|p[ac]*ks?|pcs|ct)\b"
_KIND_OF_DAY = (
    "(leadtime|lt)?(days?(type|kind|basis|mode)|typeofdays?|(work(ing)?|business)days)"
    "|(leadtime|lt)(basis|calendar)"
)
_OF_GARMENTS = r"\b(colou?r|farbe|apparel|clothing|footwear|shoe|boot|sneaker|shirt|dress|jean)s?\b"
_GOODS = {"count", "pack", "mass", "volume"}


def stated_unit(table: Table, column: Column, found: Unit | None) -> Unit | None:
    """The mapping's unit, or else that `found` in the header, which the next mapping then has."""
    if (told := table.told.units.get(column.name)) is None:
        table.learnt.units[column.name] = found.name if found else OPEN
        return found
    if told != AS_SOLD and not (unit := units.unit_named(told) or Unit("", "?")).is_known:
        raise InputError(f"the mapping gives {shown(column.name)} the unknown unit {shown(told)}")
    return None if told == AS_SOLD else unit


def quantity_units(table: Table, column: Column) -> tuple[Unit | None, Column | None]:
    """A quantity's own unit, and any column that gives one for each row."""
    found = units.header_unit(column)
    # "Units" in a header is only a word for quantity.
    is_word = found and found.name == "each" and not column.unit
    if found and (is_word or found.measures in ("time", "money")):
        found = None
    stated = stated_unit(table, column, found)
    if column.unit == AS_SOLD or (_AS_SOLD.intersection(names.words(column.name)) and not stated):
        table.take("unit")
        return stated, None
    if (beside := unit_column(table, column)) or stated:
        return stated, beside
    if not table.find("unit"):
        for other in filter(_names_units, table.free()):
            table.use(other, "unit")
    return None, (general := table.take("unit")) and _as_told(table, general)


def unit_column(table: Table, column: Column) -> Column | None:
    """A column such as `lead_time_unit`, which is about one other column."""
    role, mapped = table.role_of(column) or "", f"unit of {column.name}"
    for other in table.said_to_be(mapped) or table.free():
        stem = _STEM.fullmatch(names.key(other.name))
        if other.number in table.said:
            is_about = True
        elif role == "lead_time" and table.kind != "sales" and _tells_kind_of_day(other):
            is_about = (units.header_unit(column, "time") or Unit("")).size < 7
        elif not stem or other is column or other.matches(r"^\d+$").any():
            continue
        elif stem[1]:
            is_about = stem[1] == names.key(column.name)
            is_about |= role in _TERMS and names.fit(role, stem[1]) is not None
        else:
            named = map(known_unit, other.sample.texts.to_pylist())
            is_about = role == "lead_time" and {u and u.measures for u in named} == {"time"}
        if is_about:
            table.use(other, f"unit of {shown(column.name)}", mapped=mapped)
            return _as_told(table, other)
    return None


def _tells_kind_of_day(column: Column) -> bool:
    is_named = re.fullmatch(_KIND_OF_DAY, names.key(column.name)) and not is_numeric(column)
    is_shown = (
        len(column.texts) < 9 and column.sample.matches(r"^(work(ing)?|business) ?days?$").any()
    )
    return bool(is_named or is_shown)


def pack_sizes(table: Table, role: str) -> Floats:
    """By row, the units in one pack by the column with that role; NaN where it does not say."""
    if (column := table.take(role)) is None:
        return np.full(len(table.rows), np.nan)
    measured = units.measure(table, column, None)
    return np.where(measured.values > 0, measured.values, np.nan)[measured.codes]


def whole_packs(amounts: Floats, packs: Floats) -> float:
    """If every amount is a multiple of its pack, the odds against that being chance; else 0."""
    rows = (packs > 1) & (np.nan_to_num(amounts) != 0)
    return 0 if (amounts[rows] % packs[rows]).any() else float(np.prod(packs[rows][:20]))


def could_name_packs(column: Column, kind: str) -> bool:
    found = _units_in(column)
    if kind == "stock" and re.search(_OF_BUYING, column.name, re.I):
        is_mixed = "packag" in column.name.casefold() and column.matches("^(ea|each|pcs?)$").any()
        found = found if is_mixed else set()
    return any(unit.size > 1 or unit.measures == "pack" for unit in found)


def bare_size(table: Table) -> tuple[Column, Flags] | None:
    """A "Size" that could be that of a pack, and the rows in which it is more than one.

    A garment's stands beside words for garments or in the SKU, and a bottle's has a unit.
    """
    column = next((c for c in table.free() if names.key(c.name) in ("size", "größe")), None)
    if column is None or table.mentions(_OF_GARMENTS, column):
        return None
    if not column.sample.matches(rf"^\d+(\.0)?$|{_PACKED}|{NO_VALUE}|^(ea|each|single)$").all():
        return None
    cells = column.sample.rows[:50]
    pairs = zip(
        *(c.take(np.isin(c.rows, cells)).cells() for c in (column, table.require("sku"))),
        strict=True,
    )
    if all(re.search(rf"\D{re.escape(size)}$", sku) for size, sku in pairs):
        return None
    return column, column.matches(r"^([2-9]|[1-9]\d)|\pL.*\d|^(box|case|pack|carton)")


def _names_units(column: Column) -> bool:
    found = set() if re.search(_OF_BUYING, column.name, re.I) else _units_in(column)
    return len(found) > 1 and any(unit.measures != "pack" and unit.size == 1 for unit in found)


def _units_in(column: Column) -> set[Unit]:
    """None, unless most of its words are units, and its name is not that of a description."""
    if len(column.texts) > 30 or re.search(_DESCRIBES, column.name, re.I):
        return set()
    found = list(filter(None, map(units.unit_named, column.texts.to_pylist())))
    known = [unit for unit in found if unit.measures in _GOODS]
    return set(known) if 2 * len(known) >= len(found) else set()


def _as_told(table: Table, column: Column) -> Column:
    """With each word as the mapping spells it. One that is as sold is left empty."""
    if len(column.texts) > 2000:
        return column
    told = table.told.words.get(column.name, {})
    said = {word.casefold(): its for word, its in told.items() if its != OPEN}
    words = {word: said.get(word.casefold(), word) for word in column.texts.to_pylist()}
    table.learnt.words[column.name] = {
        word: its if its == AS_SOLD else unit.name if unit.is_known else OPEN
        for word, its in words.items()
        if (unit := units.unit_named(its))
    }
    spelled = (words[word] for word in column.texts.to_pylist())
    return column.respelled(["" if its == AS_SOLD else its for its in spelled])
