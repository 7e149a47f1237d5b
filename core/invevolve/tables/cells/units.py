"""The unit of a number, from its cell, a column of units, a row of units or the header."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, combinations, matching
from invevolve.tables.cells.numerals import CURRENCY, NO_VALUE, number_of_text
from invevolve.tables.cells.sheet import Sheet


@dataclass(frozen=True, order=True)
class Unit:
    """Units that measure the same convert by `size`. A pack's size is the SKU's own."""

    name: str
    measures: str = ""
    size: float = 1.0

    @property
    def is_amount(self) -> bool:
        return self.measures in ("mass", "volume", "length")

    @property
    def is_known(self) -> bool:
        return self.measures[:1] != "?"


_SPELLINGS = {
    Unit("hour", "time", 1 / 24): "hours h hr hrs",
    Unit("day", "time"): "days d daily calendardays tag tage jours dias",
    Unit("working day", "time", 7 / 5): "workingdays workdays businessdays wd bd werktage",
    Unit("week", "time", 7): "weeks w wk wks weekly woche wochen semaines semanas",
    Unit("fortnight", "time", 14): "fortnights",
    Unit(
        "month", "time", 365.25 / 12
    ): "months mo mon mos mth mths monthly monat monate mois meses",
    Unit("year", "time", 365): "years y yr yrs yearly annual annum pa jahr jahre",
    Unit("each", "count"): """ea eaches unit units un pc pcs pce piece pieces st stk stück nos
        single singles 個 个 шт""",
    Unit("dozen", "count", 12): "dozens doz dz",
    Unit(
        "case", "pack"
    ): "cases cs cse carton cartons ctn ctns karton kar outer outers crate crates",
    Unit("box", "pack"): "boxes bx pack packs pk pkg",
    Unit("pallet", "pallets"): "pallets pal plt",
    Unit("g", "mass", 0.001): "gr gram grams gramm",
    Unit("kg", "mass"): "kgs kilo kilos kilogram kilograms",
    Unit("tonne", "mass", 1000): "tonnes",
    Unit("lb", "mass", 0.45359237): "lbs pound pounds",
    Unit("oz", "mass", 0.45359237 / 16): "ounce ounces",
    Unit("ml", "volume", 0.001): "millilitres milliliters",
    Unit("cl", "volume", 0.01): "",
    Unit("l", "volume"): "ltr litre litres liter liters",
    Unit("cm", "length", 0.01): "",
    Unit("metre", "length"): "metres meter meters",
    Unit("money", "money"): "usd eur gbp chf cad aud",
}
_UNITS = {
    spelling: unit
    for unit, others in _SPELLINGS.items()
    for spelling in (unit.name.replace(" ", ""), *others.split())
}
# These hold what is sold as one. They are units only in a column of units.
_SINGLES = names.vocabulary("item bottle btl can jar tin tub tube loaf ct count")
_OUTERS = names.vocabulary("bag tray bundle set roll sleeve shrink inner package er x")
PACK = _UNITS["case"]
_SUFFIX = re.compile(r"(.*\d) ?([^\W\d][^\d]*)")


class UnitError(ValueError):
    """A quantity cannot be put into the unit of the sales."""


@dataclass(frozen=True, eq=False)
class Measured:
    """Cell `i` is `values[codes[i]]` of `units[codes[i]]`. A blank or `bad` value is NaN."""

    codes: Codes
    values: Floats
    units: list[Unit | None]
    bad: Flags

    @property
    def unit_names(self) -> str:
        return ", ".join(sorted({unit.name for unit in self.units if unit}))


def known_unit(text: str) -> Unit | None:
    """
    >>> known_unit("[Wks.]").size, known_unit("North")
    (7, None)
    """
    plain = "".join(word for word in names.words(text) if word not in ("in", "per", "s"))
    return _UNITS.get("usd" if re.fullmatch(r"\W*[$€£¥₹]\W*", text) else plain)


@lru_cache(maxsize=4096)
def unit_named(text: str) -> Unit | None:
    """A pack may name its size. A unit that is not known measures only itself.

    >>> [unit_named(text).size for text in ("Pack of 24", "BOX/35", "6er", "12 x 500ml")]
    [24.0, 35.0, 6.0, 12.0]
    """
    if re.match(NO_VALUE, text, re.I):
        return None
    text = re.sub(r"(?<=\d) ?x ?[\d.,]+ ?(k?g|[mc]?l|oz)\b", " x", text.casefold())
    words = [w for w in re.findall(r"[^\W\d_]+", text) if w not in ("of", "s", "à", "a")]
    found = [_UNITS.get("each" if word.removesuffix("s") in _SINGLES else word) for word in words]
    if not (sizes := re.findall(r"\d[\d.,]*", text)):
        named = known_unit(text) or known_unit(f"{text} days" if words else "")
        return named or (found[0] if len(found) == 1 else None) or Unit(text, f"?{text}")
    are_packs = all(
        word in _OUTERS
        or (unit and unit.size == 1 and unit.measures in ("pack", "count", "pallets"))
        for word, unit in zip(words, found, strict=True)
    )
    if words and are_packs and len(sizes) == 1 and re.fullmatch(r"[1-9]\d{0,5}", sizes[0]):
        size = float(sizes[0])
        return _UNITS["each"] if size == 1 else Unit(f"pack of {size:.0f}", "count", size)
    return Unit(text, f"?{text}")


def header_unit(column: Column, measures: str | None = None) -> Unit | None:
    """The last unit in a name such as "Cost (EUR per case)", of one kind if `measures` is given."""
    if re.search(CURRENCY, column.name + column.unit) and measures in (None, "money"):
        return _UNITS["money"]
    words = names.words(f"{column.name} {column.unit}")
    bracketed = names.words(" ".join(re.findall(r"[(\[].*", column.name)) + f" {column.unit}")
    for at in reversed(range(len(words))):
        unit = _UNITS.get("".join(words[max(at - 1, 0) : at + 1])) or _UNITS.get(words[at])
        # A lone letter is a unit only where units are written.
        is_placed = len(words[at]) > 1 or words[at] in bracketed or 0 < at == len(words) - 1
        unit = _UNITS["month"] if (measures, words[at]) == ("time", "m") else unit
        if unit and is_placed and measures in (None, unit.measures):
            return unit
    return None


def measure(
    sheet: Sheet, column: Column, default: Unit | None, beside: Column | None = None
) -> Measured:
    """A unit in the cell wins over the one `beside` it, which wins over the `default`."""
    units = [default] * len(column.texts)
    in_cell = np.zeros(len(units), dtype=bool)
    if (worded := matching(column.texts, r"\d ?\pL\D*$")).any():
        texts = column.texts.to_pylist()
        for at in np.flatnonzero(worded):
            parts = _SUFFIX.fullmatch(texts[at])
            if parts and (unit := known_unit(parts[2])) and unit.measures != "money":
                texts[at], units[at], in_cell[at] = parts[1], unit, True
        column = column.respelled(texts)
    values, bad = number_of_text(sheet, column)
    if beside is None:
        return Measured(column.codes, values, units, bad)
    codes, rows = combinations(column.codes, beside.codes)
    own, named = column.codes[rows], [unit_named(text) for text in beside.texts.to_pylist()]
    units = [
        units[text] if in_cell[text] else named[other] or default
        for text, other in zip(own, beside.codes[rows], strict=True)
    ]
    return Measured(codes, values[own], units, bad[own])


def factor(unit: Unit | None, sold_in: Unit | None, pack_size: float | None) -> float:
    """How many units of the sales make one `unit`.

    >>> factor(known_unit("g"), known_unit("kg"), None), factor(known_unit("cs"), None, 12)
    (0.001, 12.0)
    """
    if unit is None or unit == sold_in:
        return 1
    if sold_in and sold_in.measures == unit.measures:
        return unit.size / sold_in.size
    if unit.measures == "pack" and not pack_size:
        raise UnitError(f"it counts by the {unit.name}, and no pack_size says how many that is")
    if pack_size and unit.measures == "pack":
        return pack_size / (sold_in.size if sold_in and sold_in.measures == "count" else 1)
    if sold_in is None and unit.measures == "count":
        return unit.size
    if sold_in and sold_in.measures == "pack" and unit.measures == "count" and pack_size:
        return unit.size / pack_size
    target = f"{sold_in.name!r}" if sold_in else "units"
    raise UnitError(f"its unit, {unit.name!r}, cannot be turned into the {target} of the sales")
