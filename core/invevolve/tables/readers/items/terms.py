"""Costs and supply terms, from columns of the sales table or of an item table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from invevolve.cohort.calendar import Calendar
from invevolve.cohort.terms import Terms
from invevolve.errors import InputError
from invevolve.options import check_term
from invevolve.spellings import weekdays_in
from invevolve.tables import names
from invevolve.tables.cells import units
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.numerals import NO_VALUE
from invevolve.tables.readers.entries import Placement
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unit_columns import unit_column
from invevolve.wording import listed, shown

TERM_ROLES = (*(term.name for term in fields(Terms)), "unit_cost", "holding_rate")
LEVELS = ("reorder_point", "order_up_to")
_SPANS = ("lead_time", "shelf_life")
_QUANTITIES = ("min_order", "max_order", *LEVELS)
_PER_UNIT = ("unit_cost", "price")
# Systems write 0 where nothing was entered.
_NEVER_ZERO = ("pack_size", *_PER_UNIT)
_LARGEST_RATE = 5
_NO_UNIT = units.Unit("")

Term = tuple[Any, units.Unit]
"""A value, and its unit if the SKU's pack size or sales are needed to convert it."""


@dataclass(eq=False)
class ItemTerms:
    """Values by SKU and role. A later `add` wins over an earlier one.

    A bad value stops only its own SKU, as one of the `problems`.
    """

    calendar: Calendar
    problems: dict[str, str] = field(default_factory=dict)
    roles: set[str] = field(default_factory=set)
    _values: dict[str, dict[str, Term]] = field(default_factory=dict)
    _faults: dict[tuple[str, str], str] = field(default_factory=dict)

    def add(
        self, table: Table, role: str, column: Column, placement: Placement, skus: Sequence[str]
    ) -> None:
        codes, parsed = (
            (column.codes, _weekday_sets(table, column))
            if role == "order_days"
            else _terms(table, role, column, self.calendar)
        )
        distinct = sorted({term for term in parsed if isinstance(term, tuple)})
        rank: dict[Any, int] = {term: at for at, term in enumerate(distinct)}
        ranks = np.array([rank.get(term, -1) for term in parsed], dtype=np.int32)[codes]
        first, changed = placement.earliest(ranks.clip(0), ranks >= 0)
        if placement.width > 1 and changed.any():
            table.warn(
                f"{role} changes within a SKU, as at row {column.rows[changed.argmax()]}; each SKU "
                "keeps its earliest, so give today's in an item table (--items)"
            )
        bad = np.array([isinstance(term, str) for term in parsed])[codes]
        cells = np.flatnonzero(bad | (changed & (placement.width == 1)))[::-1]
        faulty = dict(zip(placement.owner[cells].tolist(), cells.tolist(), strict=True))
        self.roles.add(role)
        for sku, owner in zip(skus, placement.owner_of_sku.tolist(), strict=True):
            if (at := faulty.get(owner)) is not None:
                cause = (
                    parsed[codes[at]]
                    if bad[at]
                    else f"{{}} differs from the {role} in another row of the same SKU"
                )
                text = str(cause).replace("{}", shown(column.text(at)))
                self._faults[sku, role] = f"{column.place(at)}: {text}"
            elif first[owner] >= 0:
                self._values.setdefault(sku, {})[role] = distinct[first[owner]]
                self._faults.pop((sku, role), None)

    def pack_size(self, sku: str) -> int | None:
        size: int | None = self._values.get(sku, {}).get("pack_size", (None,))[0]
        return size

    def refuse(self, sku: str, cause: str) -> None:
        self.problems.setdefault(sku, cause)

    def settle(
        self, table: Table, skus: Sequence[str], sold_in: Mapping[str, units.Unit]
    ) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, str]]]:
        """`Terms` fields and attributes by SKU. `skus` are those that have sales."""
        default_rate = table.options.holding_rate
        if default_rate is not None and "unit_cost" not in self.roles:
            raise InputError("--holding-rate needs a unit_cost column, in the sales or in --items")
        derives_costs = default_rate is not None or "holding_rate" in self.roles
        for (sku, role), cause in self._faults.items():
            if (role in TERM_ROLES and (derives_costs or role != "unit_cost")) or (
                derives_costs and role == "price"
            ):
                self.refuse(sku, cause)
            else:
                table.warn(f"some values of {role} are no usable numbers, and were left out")
        overrides, attributes, unprofitable = {}, {}, set()
        for sku in dict.fromkeys([*skus, *self._values]):
            terms = self._converted(sku, sold_in.get(sku))
            if described := {
                r: f"{terms.pop(r):.12g}" for r in (*LEVELS, "unit_cost") if r in terms
            }:
                attributes[sku] = described
            price, rate = terms.pop("price", None), terms.pop("holding_rate", default_rate)
            if "unit_cost" in described and rate is not None:
                cost = float(described["unit_cost"])
                terms.setdefault("holding_cost", cost * rate * self.calendar.days / 365)
                if price is not None and "lost_sale_cost" not in terms:
                    terms["lost_sale_cost"] = max(round(price - cost, 9), 0.0)
                    unprofitable |= {sku} if price <= cost else set()
            elif (
                rate is not None
                and "holding_cost" not in terms
                and table.options.holding_cost is None
            ):
                self.refuse(sku, "its unit_cost is empty or 0, so the holding rate gives no cost")
            if terms:
                overrides[sku] = dict(sorted(terms.items()))
        if selling := [sku for sku in skus if sku in unprofitable]:
            table.warn(f"price is not above unit_cost, so a lost sale costs 0: {listed(selling)}")
        if "unit_cost" in self.roles and not derives_costs and "holding_cost" not in self.roles:
            table.warn(
                "unit_cost sets no holding cost; give --holding-rate to derive costs from it"
            )
        return overrides, attributes

    def _converted(self, sku: str, sold_in: units.Unit | None) -> dict[str, Any]:
        terms = {}
        for role, (value, unit) in self._values.get(sku, {}).items():
            if unit is _NO_UNIT or not value:
                terms[role] = value
                continue
            try:
                size = units.factor(unit, sold_in, self.pack_size(sku))
                if (
                    unit.measures == "pack"
                    and size == 1
                    and unit != sold_in
                    and not self.pack_size(sku)
                ):
                    raise units.UnitError(
                        f"it counts by the {unit.name}, and there is no pack_size"
                    )
                terms[role] = check_term(
                    role, round(value / size if role in _PER_UNIT else value * size, 9)
                )
            except (units.UnitError, InputError) as error:
                self.refuse(sku, f"{role}: {error}")
        return terms


def _terms(
    table: Table, role: str, column: Column, calendar: Calendar
) -> tuple[Codes, list[Term | str | None]]:
    """Each cell's place in a list of terms, in which a text says what is wrong with one."""
    is_timed = role in (*_SPANS, "holding_cost", "holding_rate")
    if is_timed:
        stated = units.header_unit(column, "time")
    else:
        stated = units.header_unit(column, "pack") or units.header_unit(column)
        is_plain = role == "pack_size" or (stated and stated.measures in ("money", "count"))
        stated = None if is_plain else stated
    beside = unit_column(table, column)
    if role in ("min_order", "max_order") and not (stated or beside):
        beside = next(
            (
                c
                for c in table.columns
                if re.fullmatch("(purchase|order)(uom|unit)", names.key(c.name))
            ),
            None,
        )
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
    word = re.search(r"[(\[].+", title)
    if (
        role in (*_SPANS, *_QUANTITIES)
        and word
        and not (any(measured.units) or units.header_unit(column))
    ):
        table.warn(
            f"{shown(word[0].strip())} is no known unit, so {role} counts in "
            + (calendar.plural if role in _SPANS else "units")
        )
    terms: list[Term | str | None] = []
    for value, unit, bad in zip(
        measured.values.clip(-1e99, 1e99).tolist(), measured.units, measured.bad, strict=True
    ):
        unit = units.known_unit("month") if is_timed and unit and unit.name == "m" else unit
        if bad or value != value or (value == 0 and role in _NEVER_ZERO):
            terms.append("{} is not a number" if bad else None)
        elif unit and is_timed != (unit.measures == "time"):
            terms.append(f"{{}} is in {unit.name!r}, which is no unit for {role}")
        elif unit and role in (*_QUANTITIES, *_PER_UNIT):
            terms.append((value, unit))
        else:
            share = 0.01 if role == "holding_rate" and in_title and not in_cells else 1
            terms.append(_checked(table, role, value * share, unit if is_timed else None, calendar))
    return measured.codes, terms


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
    if role == "holding_rate" and value > _LARGEST_RATE:
        return f"holding_rate is a share per year: write {value:g}% or {value / 100:g}"
    try:
        return check_term(role, round(value, 12)), _NO_UNIT
    except InputError as error:
        return str(error)


def _weekday_sets(table: Table, column: Column) -> list[Term | str | None]:
    sets: list[Term | str | None] = []
    for text in column.texts.to_pylist():
        days = weekdays_in(text)
        cause = (
            None
            if re.match(NO_VALUE, text, re.I)
            else "{} is not a list of weekdays such as Mon,Thu or Mon-Fri"
        )
        sets.append((days, _NO_UNIT) if days else cause)
    if column.matches(r"\d").any():
        table.warn(f"numbers in {shown(column.name)} count from Monday as 0 to Sunday as 6")
    return sets
