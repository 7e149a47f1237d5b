"""Read the item table: each SKU's terms, groups, supplier and place in its life."""

import re

import numpy as np

from invevolve.arrays import Flags
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import NO_VALUE, flag_of_text
from invevolve.tables.formats.files import Source
from invevolve.tables.readers.entries import Entries, Placement
from invevolve.tables.readers.items.terms import LEVELS, TERM_ROLES, ItemTerms
from invevolve.tables.readers.sales.extras import Attributes, add_attribute
from invevolve.tables.roles.opening import open_table
from invevolve.tables.roles.sku_match import match_rows
from invevolve.tables.roles.table import Table
from invevolve.wording import listed

_GROUP = re.compile(r"group|division|department|class|categor|format|family|segment|type|code|id$")
_ENDED = r"discont|delist|obsolete|inactive|archived|retired|end.of.life|^eol$|phase.?out|auslauf"


def read_items(
    source: Source, sales: Table, entries: Entries, terms: ItemTerms, attributes: Attributes
) -> Table:
    """Add to `terms` and `attributes`, also for new SKUs that have no sales yet."""
    table = open_table(source, sales.options, "items")
    skus, placement = _rows_by_sku(table, entries)
    if absent := sorted(set(entries.skus) - set(skus)):
        sales.warn(f"not in the item table: {listed(absent, 5)}")
    if not table.unused():
        raise table.missing("the item table has no column besides the SKU")
    for sku in skus:
        attributes.setdefault(sku, {})
    roles = {role: table.take(role) for role in (*TERM_ROLES, "price", *LEVELS)}
    least = roles["reorder_point"]
    is_alone = not (roles["order_up_to"] or "reorder_point" in table.named_roles)
    if least and is_alone and re.fullmatch(r"min(imum)?(q.*)?", names.key(least.name)):
        table.leave_out(least, "it could be min_order or reorder_point")
        roles["reorder_point"] = None
    for role, column in roles.items():
        if column:
            terms.add(table, role, column, placement, skus)
    # An empty text lifts what an earlier feed said.
    blanks = ["problem"] if any(roles.values()) else []
    blanks += ["predecessor"] if table.find("predecessor") else []
    for sku in skus:
        attributes[sku] |= dict.fromkeys(blanks, "")
    for role in ("cohort", "supplier", "predecessor"):
        if column := table.take(role):
            add_attribute(table, column, placement, skus, attributes, role)
    if (ended := _discontinued(table)) is not None:
        is_live = np.bincount(placement.owner, ~ended, len(skus)) > 0
        for sku, live in zip(skus, is_live, strict=True):
            attributes[sku]["discontinued"] = "" if live else "yes"
    _add_descriptions(table, placement, skus, attributes)
    return table


def _rows_by_sku(table: Table, entries: Entries) -> tuple[list[str], Placement]:
    """Repeat a row for each store that it serves. A store's own row wins over such a row."""
    codes, keys = match_rows(table, entries.parts)
    own = {key.skus[0] for key in keys if len(key.skus) == 1}
    served = [
        [sku for sku in key.skus if sku not in own] if len(key.skus) > 1 else [key.name]
        for key in keys
    ]
    skus = sorted({sku for group in served for sku in group})
    limits.check_limit(table.source, len(skus), limits.MAX_ROWS, "SKUs")
    places = {sku: at for at, sku in enumerate(skus)}
    pairs = np.array([(row, places[sku]) for row, code in enumerate(codes) for sku in served[code]])
    table.keep_rows(pairs[:, 0])
    owner = pairs[:, 1].astype(np.int32)
    return skus, Placement(owner, np.zeros_like(owner), np.arange(len(skus)))


def _discontinued(table: Table) -> Flags | None:
    marks = []
    for role, ended in (("discontinued", 1), ("active", 0)):
        for column in table.candidates(role):
            if (flags := flag_of_text(column)) is not None:
                table.use(column, role)
                marks.append(flags[column.codes] == ended)
    for column in (*table.candidates("status"), *table.candidates("discontinued")):
        if not table.role_of(column) and column.matches(f"{_ENDED}|^active$").any():
            table.use(column, "status")
            marks.append(column.matches(_ENDED))
    return np.any(marks, axis=0) if marks else None


def _add_descriptions(
    table: Table, placement: Placement, skus: list[str], attributes: Attributes
) -> None:
    unknown = []
    for column in table.unused():
        if not column.name or not column.filled.any():
            continue
        if _may_be_a_term(column) or table.candidates("discontinued") == [column]:
            unknown.append(column.name)
        if not table.uses[column.number].why or names.role(column.name) in (None, "sku"):
            add_attribute(table, column, placement, skus, attributes)
    if unknown:
        table.warn(
            f"columns not recognised as costs or supply terms: {listed(unknown, 30)}; "
            f"{table.option('ROLE')} gives one a role"
        )


def _may_be_a_term(column: Column) -> bool:
    if _GROUP.search(names.key(column.name)) or names.role(column.name) in ("sku", "supplier"):
        return False
    cells = column.sample
    return bool(cells.matches(rf"^\W*\d[\d\W]*\pL*\W*$|{NO_VALUE}").mean() > 0.5)
