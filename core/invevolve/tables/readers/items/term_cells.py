"""Read a column of costs or supply terms, in the units that its table gives."""

import re
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.supplier import PER_ORDER
from invevolve.cohort.terms import REQUIRED_TERMS
from invevolve.errors import InputError
from invevolve.options import check_term
from invevolve.spellings import weekdays_in
from invevolve.tables import names
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.numerals import NO_VALUE
from invevolve.tables.mapping import OPEN
from invevolve.tables.roles.quantities import stated_unit, unit_column
from invevolve.tables.roles.states import MEND
from invevolve.tables.roles.table import Table
from invevolve.wording import shown

LEVELS = ("reorder_point", "order_up_to")
PER_UNIT = ("unit_cost", "price")
NO_UNIT = units.Unit("")
_SPANS = ("lead_time", "shelf_life")
_TIMED = (*_SPANS, "holding_cost", "holding_rate")
_QUANTITIES = ("min_order", "max_order", "min_stock", "max_stock", *LEVELS)
_BY_SKU = (*_QUANTITIES, *PER_UNIT)
_LARGEST_RATE = 5
_OF_THE_WEEK = r"\bbus|work|weekend|fri\b"
_OF_AN_ORDER = r"order|\bpo\b|deliver|shipment|flat|net|vat|tax|value|^\W*[a-z]{2}[kfdny]\W*$"
_ZEROS = ("zero", "not entered")

Term = tuple[Any, units.Unit]
"""A value, and its unit if more must be known of the SKU to convert it."""


def read_terms(
    table: Table, role: str, column: Column, calendar: Calendar
) -> tuple[Codes, list[Term | str | None]]:
    """Each cell's place in a list of terms, in which a text says what is wrong with one."""
    if role == "order_days":
        return column.codes, _weekday_sets(table, column)
    is_timed = role in _TIMED
    stated, beside = _units_of(table, role, column)
    measured = units.measure(table, column, stated, beside)
    usual = {"holding_cost": f"per unit and {calendar.period}", "holding_rate": "per year"}
    table.use(
        column, role, measured.unit_names or usual.get(role, calendar.period * (role in _SPANS))
    )
    title = f"{column.name} {column.unit}".casefold()
    in_cells, in_title = bool(column.matches("%").any()), bool(re.search("%|pct|percent", title))
    if role == "holding_cost":
        column.refuse(
            column.matches("%") | (column.filled & in_title),
            "{} is a percentage, not a cost per unit and period; name the column holding_rate",
        )
    is_measured = role in (*_SPANS, *_QUANTITIES) or table.kind == "suppliers"
    word = re.search(r"[(\[].+", title) if is_measured else None
    is_known = any(measured.units) or bool(units.header_unit(column))
    is_known |= bool(word and role in PER_ORDER and (in_title or re.search(_OF_AN_ORDER, word[0])))
    if word and re.search(_OF_THE_WEEK, word[0]):
        is_known = stated is not None and stated.name == "working day"
    if word and not (is_known or column.unit):
        table.in_doubt.add(column.name)
        table.learnt.units[column.name] = OPEN
        cause = f"{shown(word[0].strip())} is no known unit; {MEND}"
        return measured.codes, [cause if value > 0 else None for value in measured.values]
    terms: list[Term | str | None] = []
    by_date = "working day" if (role, calendar.period) == ("lead_time", "day") else None
    zero = _zero(table, role, column, measured.values)
    values = measured.values.clip(-1e99, 1e99)
    are_percent = ((values >= 50) & (values <= 100))[values > 0].all()
    if role == "target_fill_rate" and (in_title or are_percent):
        values = np.where(values > 1, values / 100, values)
    elif role in ("holding_rate", "lifo_share") and in_title and not in_cells:
        values = values * 0.01
    shares = np.full(len(values), in_title)
    shares[measured.codes[column.matches("%")] if in_cells else []] = True
    for value, unit, bad, is_share in zip(
        values.tolist(), measured.units, measured.bad, shares, strict=True
    ):
        unit = units.known_unit("month") if is_timed and unit and unit.name == "m" else unit
        if bad or value != value or (value == 0 and zero == "not entered"):
            terms.append("{} is not a number" if bad else None)
        elif value == 0 and zero == OPEN:
            terms.append(f"{{}} could be {' or '.join(_ZEROS)}; {MEND}")
        elif role in PER_ORDER and value and (is_share or (unit and unit.measures != "money")):
            terms.append(f"{{}} is not an amount of money for the whole order, as {role} is")
        elif unit and is_timed != (unit.measures == "time"):
            terms.append(f"{{}} is in {unit.name!r}, which is no unit for {role}")
        elif unit and (role in _BY_SKU or (unit.name == by_date and 0 < value < 260)):
            terms.append((value, unit))
        else:
            terms.append(_checked(table, role, value, unit if is_timed else None, calendar))
    return measured.codes, terms


def _units_of(table: Table, role: str, column: Column) -> tuple[units.Unit | None, Column | None]:
    """The unit in its heading, and any column that gives one for each row."""
    if role in _TIMED:
        stated = units.header_unit(column, "time")
    elif role in PER_ORDER:
        goods = ("pack", "pallets", "count", "mass", "volume")
        stated = next(filter(None, (units.header_unit(column, kind) for kind in goods)), None)
    else:
        stated = units.header_unit(column, "pack") or units.header_unit(column)
        is_plain = role == "pack_size" or (stated and stated.measures in ("money", "count"))
        stated = None if is_plain else stated
    stated, beside = stated_unit(table, column, stated), unit_column(table, column)
    if role in ("min_order", "max_order") and not (stated or beside):
        of_orders = "(purchase|order)(uom|unit)"
        beside = next((c for c in table.columns if re.match(of_orders, names.key(c.name))), None)
    if role == "min_value" and not (beside or column.unit):
        beside = table.find("unit")
    return stated, beside


def _zero(table: Table, role: str, column: Column, values: Floats) -> str:
    """Systems write 0 where nothing was entered, but a delivery can come on the same day."""
    if role not in REQUIRED_TERMS or (values != 0).all():
        return _ZEROS[role in ("pack_size", "max_stock", "target_fill_rate", *PER_UNIT)]
    said = table.told.words.get(column.name, {}).get("0", OPEN)
    if said not in _ZEROS:
        # Under the term's own name, the table was written for this program.
        is_ours = column.name == role
        said = _ZEROS[0] if is_ours or not (values > 0).any() else OPEN
        if getattr(table.options, role) and not is_ours:
            said = _ZEROS[1]
            table.warn(f"a {role} of 0 was taken as not entered, so the option holds; {MEND}")
    table.learnt.words[column.name], table.meanings[column.name] = {"0": said}, _ZEROS
    table.in_doubt |= {column.name} if said == OPEN else set()
    return said


def _checked(
    table: Table, role: str, value: float, unit: units.Unit | None, calendar: Calendar
) -> Term | str:
    if unit and role in _SPANS:
        exact = round(value * unit.size / calendar.days, 9)
        # Rounding errs towards a later arrival and an earlier expiry.
        value = (
            exact if exact <= 0 else np.ceil(exact) if role == "lead_time" else max(exact // 1, 1)
        )
        if value != exact:
            table.warn(f"{role} was rounded to whole {calendar.plural}, to the safe side")
    elif unit:
        value *= (calendar.days if role == "holding_cost" else 365) / unit.size
    if role in ("min_stock", "max_stock") and value > 0:  # a system may have worked them out
        value = np.ceil(value) if role == "min_stock" else max(value // 1, 1)
    if role == "holding_rate" and value > _LARGEST_RATE:
        return f"holding_rate is a share per year: write {value:g}% or {value / 100:g}"
    if role == "target_fill_rate" and not 0.5 <= value < 1:
        return "{} is no target_fill_rate, which is from 50% to under 100%, such as 0.98 or 98%"
    try:
        return check_term(role, round(value, 12)), NO_UNIT
    except InputError as error:
        return str(error)


def _weekday_sets(table: Table, column: Column) -> list[Term | str | None]:
    sets: list[Term | str | None] = []
    for text in column.texts.to_pylist():
        days, is_blank = weekdays_in(text), re.match(NO_VALUE, text, re.I)
        cause = "{} is not a list of weekdays such as Mon,Thu or Mon-Fri"
        sets.append((days, NO_UNIT) if days else None if is_blank else cause)
    if column.matches(r"\d").any():
        table.warn(f"numbers in {shown(column.name)} count from Monday as 0 to Sunday as 6")
    return sets
