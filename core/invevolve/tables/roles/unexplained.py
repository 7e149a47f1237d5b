"""Columns that have no role, and that neither their name nor their values show to be harmless."""

import re

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.dates import holds_dates, read_earliest
from invevolve.tables.cells.numerals import flag_of_text, is_numeric, numbers_in
from invevolve.tables.cells.units import header_unit
from invevolve.tables.named_columns import ROLES, UNUSED
from invevolve.tables.roles import doubts
from invevolve.tables.roles.table import Table

HARMLESS = "it cannot change an order"

_NUMBERING = names.vocabulary("id no nr num nbr number nummer code ref reference key line pos by")
# These outweigh the next list, and that the one after it.
_NEVER_GOODS = names.vocabulary(
    """upc ean gtin isbn asin fnsku barcode plu zip postal postcode phone url weight grams volume
    width height length depth dimensions price cost costs value margin markup tax vat fee discount
    rate percent pct currency suggested recommended last previous prior ytd mtd lifetime cumulative
    subtotal freight duty preis wert gewicht betrag kosten breite höhe länge prix poids precio
    peso"""
)
_OF_SUPPLY = names.vocabulary(
    """open pending outstanding order orders due waiting owed promised hold unshipped transfer lead
    delivery pack case carton box inner outer multiple multiples moq batch life not undelivered"""
)
_DESCRIPTIVE = names.vocabulary(
    """row index seq sequence position rank ranking score rating stars reviews views class abc group
    category type family division department dept segment format brand colour color option option1
    option2 option3 amount age year season version aisle shelf bay rack floor facings capacity
    safety buffer reorder forecast average avg start starting opening beginning turnover turns cover
    velocity sales sold demand usage shipments returns billed invoiced paid revenue profit image
    internationally condition vintage abv calories is has sku item product supplier vendor store
    ref note notes comment remark name title description gruppe published"""
)
# These are harmless only above words.
_OF_PAPERWORK = names.vocabulary(
    """flag default primary bin country region city address contact via terms incoterm incoterms
    method memo text project account centre priority urgent to mode company subsidiary entity origin
    destination port source tags shipping salesperson temperature bezeichnung währung désignation
    descripción fournisseur"""
)
_OF_AN_ORDER = re.compile(
    r"\b(min|mo[qv]|free|frei|fra[cn]|ship|deliver|carriage|transport|lead|threshold|handling"
    r"|(sur)?charge|fee|cost|kosten|close|holiday)"
)
_OF_AN_ACCOUNT = names.vocabulary(
    "payment pay terms credit balance account iban fax tel telephone mobile spend rebate duns otif"
)
_OF_A_BILL = names.vocabulary("total line order po net gross grand sub")
_BOUNDS = names.vocabulary("min minimum max maximum size days weeks months")
# Tomorrow, such a column may hold a word that matters.
_MAY_TELL = names.vocabulary("type class category format condition size")
_SOMEBODY = re.compile(r"(?!indicator|marker)\w{2,}[eo]r")
_STALE_DAYS = 7
_OF_THE_PAST = names.vocabulary(
    """last first created creation updated modified changed printed exported added entry entered
    manufactured manufacturing mfg production produced packed launch open since start published
    order ordered po purchase document posting invoice issue placed approved approval sent sold
    letzte letzter"""
)
_OF_NO_STATE = _DESCRIPTIVE | _NEVER_GOODS | _OF_THE_PAST | _OF_PAPERWORK


def unexplained(table: Table, today: int = 0) -> dict[str, list[Column]]:
    """By what they hold: "counts", "dates", "labels" or "flags". The harmless are left out."""
    found: dict[str, list[Column]] = {"counts": [], "dates": [], "labels": [], "flags": []}
    for column in table.free():
        is_settled = table.uses[column.number].mapped == UNUSED or column.name in table.in_doubt
        if is_settled or not column.filled.any():
            continue
        words = names.words(column.name)
        if holds_dates(column) and column.sample.matches(r"\d").any():
            is_past = table.kind == "stock" and {"received", "receipt"} & set(words)
            kind, is_harmless = "dates", bool(is_past or _OF_THE_PAST.intersection(words))
            # Whatever its name says, a date that lies ahead is not of the past.
            is_harmless &= not today or read_earliest(column.sample).max() <= today + _STALE_DAYS
        elif _counts_days(table, column, words):
            kind, is_harmless = "dates", False
        elif table.kind == "suppliers" and _may_bind_orders(column, words):
            kind, is_harmless = "counts", False
        elif is_numeric(column) or column.sample.matches(r"^\d+ ?\pL+$").all():
            kind, is_harmless = "counts", _names_no_goods(table, column, words)
            if not is_harmless and _holds_no_goods(table, column):
                continue
        else:
            kind = "labels" if flag_of_text(column) is None else "flags"
            is_harmless = not _OF_NO_STATE.isdisjoint(words)
            is_harmless |= bool(words and _SOMEBODY.fullmatch(words[-1]))
            is_harmless |= bool(_NUMBERING.intersection(words[-1:]) or names.role(column.name))
        if is_harmless:
            may_tell = names.is_remark(column.name) or _MAY_TELL.intersection(words)
            why = HARMLESS if may_tell else table.uses[column.number].why or HARMLESS
            table.leave_out(column, why, for_good=not may_tell)
        # A product has one type, so one that differs between its lots is theirs.
        if not is_harmless or (table.kind, kind, words) == ("stock", "labels", ["type"]):
            found[kind].append(column)
    return found


def earliest_days(table: Table, column: Column, today: int) -> Codes:
    """For one of the "dates", which may count them from today. It is 0 for an empty cell."""
    if holds_dates(column):
        return read_earliest(column)
    return np.nan_to_num(today + numbers_in(table, column).clip(-9999, 9999)).astype(np.int32)


def _counts_days(table: Table, column: Column, words: list[str]) -> bool:
    is_ahead = re.search("due|eta|arriv|expir|(remaining|left).*life|life.*left", " ".join(words))
    is_timed = header_unit(column, "time") and not {"over", "overdue", "past"} & set(words)
    return bool(table.kind != "items" and is_ahead and is_timed and is_numeric(column))


def _may_bind_orders(column: Column, words: list[str]) -> bool:
    """Beside a supplier, a charge or a minimum matters, though beside an item it is harmless."""
    is_record = {*_NUMBERING, *_OF_PAPERWORK, "zip", "postcode", "phone", "ytd"} & set(words)
    is_named = _OF_AN_ORDER.search(" ".join(words)) and is_record <= {"shipping", "to", "line"}
    return bool(is_named and column.sample.matches(r"\d").any())


def _names_no_goods(table: Table, column: Column, words: list[str]) -> bool:
    said, is_item = set(words), table.kind == "items"
    if table.kind == "suppliers" and said & _OF_AN_ACCOUNT:
        return True
    if table.kind == "open_orders" and "received" in said and not doubts.is_money(column):
        return "amount" in said or bool(table.find("received") or table.find("open_quantity"))
    if not words or words[-1] in _NUMBERING or column.name[-1] in "#?" or said & _NEVER_GOODS:
        return True
    if words[-1] == "total" and said <= _OF_A_BILL and any(map(_is_price, table.columns)):
        return True
    if doubts.is_money(column) or any(names.fit(role, column.name) for role in ROLES["items"]):
        return True
    if not is_item and said & _BOUNDS and not any(map(str.isdigit, column.name)):
        return True
    is_of_a_span = header_unit(column, "time") or re.search(r"\d", column.name)
    if table.kind == "stock" and not is_of_a_span:
        said -= {"demand", "returns"}  # they may be what is owed, and what is unfit to sell
    is_timed = is_item and header_unit(column, "time") and not said & {"year", "safety", "cover"}
    return not (said & _OF_SUPPLY or is_timed) and bool(said & _DESCRIPTIVE or words == ["size"])


def _is_price(column: Column) -> bool:
    return doubts.is_money(column) or "amount" in names.words(column.name)


def _holds_no_goods(table: Table, column: Column) -> bool:
    """Such as barcodes, shares, row numbers, or a copy of a column that is used."""
    if "received" in names.words(column.name):
        return False
    if column.sample.matches(r"\d{7}|%|^0\d").mean() > 0.5:
        return True
    if names.fit("on_hand", column.name) and flag_of_text(column) is not None:
        return True
    values = numbers_in(table, column)
    if len(values) > 3 and values[0] <= 1 and (np.diff(values) == 1).all():
        return True
    counts = [c for c in table.columns if table.role_of(c) in ("on_hand", "available", "quantity")]
    return any(np.array_equal(values, numbers_in(table, c), equal_nan=True) for c in counts)
