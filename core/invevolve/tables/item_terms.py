"""Costs and supply terms, from columns of the sales table or of an item table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from invevolve.cohort.calendar import Calendar
from invevolve.cohort.terms import EVERY_DAY, Terms, check_term
from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.column import Column, listed, shown
from invevolve.tables.entries import Placement
from invevolve.tables.numerals import NO_VALUE, number_of_text
from invevolve.tables.table import Table

TERM_ROLES = (*(term.name for term in fields(Terms)), "unit_cost", "holding_rate")
_LEVELS = ("reorder_point", "order_up_to")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS_IN = {
    "day": 1,
    "daily": 1,
    "week": 7,
    "month": 365.25 / 12,
    "year": 365,
    "annual": 365,
    "hour": 1 / 24,
}
_LARGEST_RATE = 5


@dataclass(eq=False)
class ItemTerms:
    """Values by SKU and role. A later `add` wins over an earlier one."""

    skus: Sequence[str]
    calendar: Calendar
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    roles: set[str] = field(default_factory=set)

    def add(self, table: Table, role: str, column: Column, placement: Placement) -> None:
        parsed = (
            _weekday_sets(table, column)
            if role == "order_days"
            else _terms(table, role, column, self.calendar)
        )
        distinct = sorted({value for value in parsed if value is not None})
        rank = {value: at for at, value in enumerate(distinct)}
        ranks = np.array([rank.get(value, -1) for value in parsed], dtype=np.int32)[column.codes]
        first, changed = placement.earliest(ranks.clip(0), ranks >= 0)
        if placement.width == 1:
            column.refuse(changed, f"{{}} differs from the {role} in another row of the same SKU")
        elif changed.any():
            table.warn(
                f"{role} changes within a SKU, as at row {column.rows[changed.argmax()]}; each SKU "
                "keeps its earliest, so give today's in an item table (--items)"
            )
        self.roles.add(role)
        for sku, at in zip(self.skus, first[placement.owner_of_sku].tolist(), strict=True):
            if at >= 0:
                self.values.setdefault(sku, {})[role] = distinct[at]

    def attributes(self, sku: str) -> dict[str, str]:
        values = self.values.get(sku, {})
        return {role: f"{values[role]:.12g}" for role in (*_LEVELS, "unit_cost") if role in values}

    def overrides(self, table: Table) -> dict[str, dict[str, Any]]:
        """`Terms` fields by SKU. With a holding rate, h and p follow from unit cost and price."""
        default_rate = table.options.holding_rate
        if default_rate is not None and "unit_cost" not in self.roles:
            raise InputError("--holding-rate needs a unit_cost column, in the sales or in --items")
        overrides, unprofitable = {}, []
        for sku in self.skus:
            terms = {k: v for k, v in self.values.get(sku, {}).items() if k not in _LEVELS}
            cost, price = terms.pop("unit_cost", None), terms.pop("price", None)
            rate = terms.pop("holding_rate", default_rate)
            if cost is not None and rate is not None:
                terms.setdefault("holding_cost", cost * rate * self.calendar.days / 365)
                if price is not None and "lost_sale_cost" not in terms:
                    terms["lost_sale_cost"] = max(round(price - cost, 9), 0.0)
                    unprofitable += [sku] if price <= cost else []
            if terms:
                overrides[sku] = dict(sorted(terms.items()))
        if unprofitable:
            table.warn(
                f"price is not above unit_cost, so a lost sale costs 0: {listed(unprofitable)}"
            )
        has_holding = default_rate is not None or self.roles & {"holding_rate", "holding_cost"}
        if "unit_cost" in self.roles and not has_holding:
            table.warn("unit_cost is not used; give --holding-rate to derive costs from it")
        return overrides


def term_columns(table: Table, is_item_table: bool = False) -> dict[Column, str]:
    """The role of each column of terms. Beside sales, "price" and "cost" can mean other things."""
    roles = (*TERM_ROLES, *_LEVELS, "price") if is_item_table else TERM_ROLES
    return {column: role for role in roles if (column := table.find(role, is_item_table))}


def _terms(table: Table, role: str, column: Column, calendar: Calendar) -> list[Any]:
    values, bad = number_of_text(table, column)
    column.refuse(bad[column.codes], "{} is not a number")
    values = (values.clip(-1e99, 1e99) * _unit(role, column, calendar)).round(12)
    if role in ("lead_time", "shelf_life") and _unit(role, column, calendar) != 1:
        whole = np.ceil(values) if role == "lead_time" else np.maximum(values // 1, values > 0)
        if (whole != values)[~np.isnan(values)].any():
            table.warn(f"{shown(column.name)} was rounded to whole {calendar.plural}")
        values = whole
    terms: list[Any] = []
    causes = {}
    for at, value in enumerate(values.tolist()):
        try:
            terms.append(None if value != value else _checked(role, value))
        except InputError as error:
            causes[at] = str(error)
    if causes:
        cell = np.isin(column.codes, list(causes)).argmax()
        raise column.error(cell, causes[int(column.codes[cell])])
    return terms


def _checked(role: str, value: float) -> float:
    if role == "holding_rate" and value > _LARGEST_RATE:
        raise InputError(f"holding_rate is a share per year: write {value:g}% or {value / 100:g}")
    return check_term(role, value)


def _unit(role: str, column: Column, calendar: Calendar) -> float:
    """The factor that turns the unit in the header, as in `lead_time_weeks`, into ours."""
    title = column.name.casefold()
    days = next((days for word, days in _DAYS_IN.items() if word in title), None)
    if role == "holding_rate":
        in_percent = re.search("%|pct|percent", title) and not column.matches("%").any()
        per_year = 365 / (days or 365)
        return per_year / (100 if in_percent else 1)
    if role == "holding_cost":
        column.refuse(
            column.matches("%") | (column.filled & ("%" in title)),
            "{} is a percentage, not a cost per unit and day; name the column holding_rate",
        )
        return calendar.days / days if days else 1
    return days / calendar.days if days and role in ("lead_time", "shelf_life") else 1


def _weekday_sets(table: Table, column: Column) -> list[Any]:
    texts = column.texts.to_pylist()
    sets = [None if re.match(NO_VALUE, text, re.I) else _weekdays(text) for text in texts]
    column.refuse(
        np.array([days == () for days in sets])[column.codes],
        "{} is not a list of weekdays such as Mon,Thu or Mon-Fri",
    )
    if column.matches(r"\d").any():
        table.warn(f"numbers in {shown(column.name)} count from Monday as 0 to Sunday as 6")
    return sets


def _weekdays(text: str) -> tuple[int, ...]:
    """Empty if `text` is not understood.

    >>> _weekdays("Mon & Thurs"), _weekdays("Sat-Mon"), _weekdays("0;3"), _weekdays("T")
    ((0, 3), (0, 5, 6), (0, 3), ())
    """
    named = {"daily": EVERY_DAY, "everyday": EVERY_DAY, "all": EVERY_DAY, "weekdays": EVERY_DAY[:5]}
    if (key := "".join(names.words(text))) in named:
        return named[key]
    days: set[int] = set()
    text = re.sub(r"\band\b|\.0\b", " ", re.sub(r"\s*(-|–|\bto\b)\s*", "-", text.casefold()))
    for part in re.findall(r"[\w-]+", text):
        ends = [_weekday(word) for word in part.split("-")]
        if -1 in ends:
            return ()
        if len(ends) == 2:
            ends = [(ends[0] + step) % 7 for step in range((ends[1] - ends[0]) % 7 + 1)]
        days.update(ends)
    return tuple(sorted(days))


def _weekday(word: str) -> int:
    for day, name in enumerate(_WEEKDAYS):
        if word == str(day) or (len(word) >= 2 and f"{name}s".startswith(word)):
            return day
    return -1
