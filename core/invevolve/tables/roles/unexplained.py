"""Columns that have no role, and that neither their name nor their values show to be harmless."""

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.dates import holds_dates
from invevolve.tables.cells.numerals import flag_of_text, is_numeric, numbers_in
from invevolve.tables.cells.units import header_unit
from invevolve.tables.named_columns import ROLES, UNUSED
from invevolve.tables.roles import doubts
from invevolve.tables.roles.table import Table

_NUMBERING = names.vocabulary("id no nr num nbr number nummer code ref reference key line pos by")
# These outweigh the next list, and that the one after it.
_NEVER_GOODS = names.vocabulary(
    """upc ean gtin isbn asin fnsku barcode plu zip postal postcode phone url weight grams volume
    width height length depth dimensions price cost costs value margin markup tax vat fee discount
    rate percent pct currency suggested recommended last previous prior ytd mtd lifetime cumulative
    preis wert gewicht betrag kosten breite höhe länge prix poids precio peso"""
)
_OF_SUPPLY = names.vocabulary(
    """open pending outstanding order orders due waiting owed promised hold unshipped transfer lead
    delivery pack case carton box inner outer multiple moq batch life"""
)
_DESCRIPTIVE = names.vocabulary(
    """row index seq sequence position rank ranking score rating stars reviews views class abc group
    category type family division department dept segment format brand colour color option option1
    option2 option3 amount age year season version aisle shelf bay rack floor facings capacity
    safety buffer reorder forecast average avg start starting opening beginning turnover turns cover
    velocity sales sold demand usage shipments returns billed invoiced paid revenue profit image
    internationally condition vintage abv calories is has sku item product supplier vendor store
    ref note notes comment remark name title description gruppe"""
)
_BOUNDS = names.vocabulary("min minimum max maximum size days weeks months")
_OF_THE_PAST = names.vocabulary(
    """last first created creation updated modified changed printed exported added entry entered
    manufactured manufacturing mfg production produced packed launch open since start published
    order ordered po purchase document posting invoice issue placed approved approval sent sold"""
)


def unexplained(table: Table) -> dict[str, list[Column]]:
    """By what they hold: "counts", "dates" or "labels". The harmless are left out for good."""
    found: dict[str, list[Column]] = {"counts": [], "dates": [], "labels": []}
    for column in table.free():
        if table.uses[column.number].mapped == UNUSED or not column.filled.any():
            continue
        words = names.words(column.name)
        if holds_dates(column) and column.sample.matches(r"\d").any():
            is_past = table.kind == "stock" and {"received", "receipt"} & set(words)
            kind, is_harmless = "dates", bool(is_past or _OF_THE_PAST.intersection(words))
        elif is_numeric(column) or column.sample.matches(r"^\d+ ?\pL+$").all():
            kind, is_harmless = "counts", _names_no_goods(table, column, words)
            if not is_harmless and _holds_no_goods(table, column):
                continue
        else:
            kind = "labels"
            is_harmless = not (_DESCRIPTIVE | _NEVER_GOODS | _OF_THE_PAST).isdisjoint(words)
            is_harmless |= bool(_NUMBERING.intersection(words[-1:]) or names.role(column.name))
            if not is_harmless and flag_of_text(column) is not None:
                continue
        if is_harmless:
            why = table.uses[column.number].why or "it cannot change an order"
            table.leave_out(column, why, for_good=True)
        else:
            found[kind].append(column)
    return found


def _names_no_goods(table: Table, column: Column, words: list[str]) -> bool:
    said, is_item = set(words), table.kind == "items"
    if not words or words[-1] in _NUMBERING or column.name.endswith("#") or said & _NEVER_GOODS:
        return True
    if doubts.is_money(column) or any(names.fit(role, column.name) for role in ROLES["items"]):
        return True
    if not is_item and said & _BOUNDS and not any(map(str.isdigit, column.name)):
        return True
    is_timed = is_item and header_unit(column, "time") and not said & {"year", "safety", "cover"}
    return not (said & _OF_SUPPLY or is_timed) and bool(said & _DESCRIPTIVE or words == ["size"])


def _holds_no_goods(table: Table, column: Column) -> bool:
    """Such as barcodes, shares, row numbers, or a copy of a column that is used."""
    if column.sample.matches(r"\d{7}|%|^0\d").mean() > 0.5:
        return True
    if names.fit("on_hand", column.name) and flag_of_text(column) is not None:
        return True
    values = numbers_in(table, column)
    if len(values) > 3 and values[0] <= 1 and (np.diff(values) == 1).all():
        return True
    counts = [c for c in table.columns if table.role_of(c) in ("on_hand", "available", "quantity")]
    return any(np.array_equal(values, numbers_in(table, c), equal_nan=True) for c in counts)
