"""Find the date, quantity and store of a sales table, where names alone do not tell."""

import re
from dataclasses import replace

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Column, combinations, joined, made_up
from invevolve.tables.cells.dates import is_dated
from invevolve.tables.cells.labels import lacks_year
from invevolve.tables.cells.numerals import is_numeric, numbers_in
from invevolve.tables.named_columns import DATE_PART
from invevolve.tables.readers.sales.extras import CALENDAR_PARTS, is_identifier
from invevolve.tables.roles.doubts import holds_cents, is_money, may_be_money
from invevolve.tables.roles.table import Table
from invevolve.wording import listed, shown

_DATE_PARTS = {
    "y": "(fiscal)?year|yr|jahr|yyyy",
    "m": "month|mon|monat|mm",
    "w": "(calendar|iso|fiscal)?week(no|number|ofyear)?|wk|kw",
    "d": "day(ofmonth)?|tag|dd",
}
_DATE_FORMS = {"ymd": "{}-{}-{}", "yw": "{}-W{}", "ym": "{}-{}"}
_NO_STORE = "none"


def date_column(table: Table) -> Column:
    in_role = [column for column in table.columns if table.role_of(column) == "date"]
    if in_role or table.candidates("date", last_resort=False):
        return table.require("date")
    dated = [
        column
        for column in table.unused()
        if np.mean([is_dated(text) for text in column.texts[:9].to_pylist()]) >= 0.5
    ]
    if len(dated) == 1:
        table.use(dated[0], "date")
    elif dated and table.find("date") not in dated:
        found = listed([column.name for column in dated])
        raise table.missing(f"{found} all hold dates; choose one with --date-column")
    elif not dated:
        _join_date_parts(table)
        labels = table.candidates("date")
        if not table.find("date") and labels and all(map(lacks_year, labels[0].sample.cells())):
            table.use(labels[0], "date")
    return table.require("date")


def _join_date_parts(table: Table) -> None:
    """Make one date column of a year and its week, or its month and perhaps day."""
    parts = {
        part: next((c for c in table.unused() if re.fullmatch(form, names.key(c.name))), None)
        for part, form in _DATE_PARTS.items()
    }
    for needed, form in _DATE_FORMS.items():
        columns = [column for part in needed if (column := parts[part])]
        if len(columns) == len(needed):
            whole = joined(columns[0].name, columns, form)
            # A row of totals has no date at all.
            texts = [text if re.search(r"[^W\W]", text) else "" for text in whole.texts.to_pylist()]
            table.swap(replace(whole.respelled(texts), number=columns[0].number))
            for column in columns:
                table.use(column, "date", mapped=DATE_PART)
            table.columns = [column for column in table.columns if column not in columns]
            return


def demand_column(table: Table) -> Column:
    """Sales that are the price times another column are money, and that column is demand."""
    best, price = table.find("demand"), table.find("price")
    if best and price and may_be_money(best) and not table.said_to_be("demand"):
        money, prices = numbers_in(table, best)[:1000], numbers_in(table, price)[:1000]
        for column in table.unused() if (prices != 1).any() and np.nansum(money) else ():
            if column in (best, price) or not is_numeric(column):
                continue
            products = prices * numbers_in(table, column)[:1000]
            if np.isclose(money, products, rtol=0.01)[money != 0].mean() > 0.8:
                table.use(column, "demand")
                table.warn(f"demand is column {shown(column.name)}, as {shown(best.name)} is money")
                break
    return table.require("demand")


def one_per_line(table: Table, items: Column, is_timed: bool) -> Column | None:
    """A till line without a quantity is one unit, unless some column could be the quantity."""
    if table.kind != "sales" or table.candidates("demand"):
        return None
    lines = (items.codes, date_column(table).codes)
    if not (is_timed or table.find("order") or len(combinations(*lines)[1]) < len(items.codes)):
        return None
    for column in table.unused():
        is_known = is_identifier(column.name) or names.role(column.name) or is_money(column)
        is_known = is_known or names.key(column.name) in CALENDAR_PARTS
        if column.filled.any() and is_numeric(column) and not (is_known or holds_cents(column)):
            return None
    table.warn(
        "there is no quantity column, so each line is one unit; --demand-column changes that"
    )
    return made_up(table.source, ["1"], np.zeros_like(items.codes), items.rows)


def store_column(table: Table) -> Column | None:
    stores = table.take("store")
    if stores is None or stores.filled.all():
        return stores
    if len(stores.labels()[1]) > 2:
        table.warn(f"rows with an empty {shown(stores.name)} count as the store {shown(_NO_STORE)}")
        named = [text or _NO_STORE for text in stores.texts.to_pylist()]
        return table.swap(stores.respelled(named))
    if stores.filled.any():
        table.warn(f"{shown(stores.name)} names one store or none, so all rows count together")
    table.leave_out(stores, "it names one store or none")
    table.columns.remove(stores)
    return None
