"""Read the item table: each SKU's terms, groups, supplier and place in its life."""

import re

import numpy as np

from invevolve.arrays import Flags
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Column, combinations
from invevolve.tables.cells.dates import PLACEHOLDERS, holds_dates, read_earliest
from invevolve.tables.cells.numerals import flag_of_text, is_numeric, numbers_in
from invevolve.tables.mapping import OPEN
from invevolve.tables.readers.entries import Entries, Placement
from invevolve.tables.readers.items.term_cells import LEVELS
from invevolve.tables.readers.items.terms import TERM_ROLES, ItemTerms
from invevolve.tables.readers.sales.extras import Attributes, add_attribute
from invevolve.tables.roles.quantities import bare_size, could_name_packs
from invevolve.tables.roles.sku_match import match_rows
from invevolve.tables.roles.states import Owners, States
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.unexplained import unexplained
from invevolve.wording import listed

_SUPPLY_TERMS = ("lead_time", "pack_size", "min_order")
_OF_BUYING = "(purchas|order|buy).*(unit|uom)"
_OF_AN_END = (
    r"\b(end(s|ed|e|date|datum)?|until|till|to|thru|through|bis|fin|exit|sunset|stop|off sale)\b"
    r"|expir|discont|delist|withdr|retire|terminat|phase|auslauf"
)
_OF_AN_OFFER = "price|promo|discount|offer|special|campaign|warranty|new|cost|ship"
ENDED = ("discontinued", "blocked")


def read_items(table: Table, entries: Entries, terms: ItemTerms, attributes: Attributes) -> None:
    """Add to `terms` and `attributes`, also for new SKUs that have no sales yet."""
    owners = _rows_by_sku(table, entries, terms.problems)
    skus = owners.skus
    if absent := sorted(set(entries.skus) - set(skus)):
        table.warn(f"not in the item table: {listed(absent, 5)}")
    if not table.unused():
        raise table.missing("the item table has no column besides the SKU")
    lives = _lives(owners, entries.timeline.date_of(entries.placement.width).toordinal())
    placement = Placement(owners.codes, np.zeros_like(owners.codes), np.arange(len(skus)))
    roles = {role: table.take(role) for role in (*TERM_ROLES, "price", *LEVELS)}
    least = roles["reorder_point"]
    is_alone = not (roles["order_up_to"] or roles["max_stock"] or table.said_to_be("reorder_point"))
    if least and is_alone and re.fullmatch(r"min(imum)?(q.*)?", names.key(least.name)):
        roles["reorder_point"] = None
        table.use(least, "min_order or reorder_point", mapped=OPEN)
        if not roles["min_order"]:
            owners.doubt(
                numbers_in(table, least) > 1, least, "{} could be min_order or reorder_point"
            )
    for role, column in roles.items():
        if column:
            terms.add(table, role, column, placement, skus)
    # An empty text lifts what an earlier feed said.
    blanks = ["problem"] * any(roles.values()) + ["predecessor"] * bool(table.find("predecessor"))
    for at, sku in enumerate(skus):
        said = dict.fromkeys(blanks, "") | {name: "yes" * its[at] for name, its in lives.items()}
        attributes.setdefault(sku, {}).update(said)
    for role in ("cohort", "supplier", "predecessor"):
        if column := table.take(role):
            add_attribute(table, column, placement, skus, attributes, role)
    lacking = [role for role in _SUPPLY_TERMS if not roles[role]]
    for column in table.free() if "pack_size" in lacking else ():
        is_named = names.fit("pack_size", column.name) or re.search(_OF_BUYING, column.name, re.I)
        if is_named and could_name_packs(column, "items"):
            owners.doubt(column.matches(r"[2-9]|\d\d"), column, "{} could be the pack_size")
    if "pack_size" in lacking and (size := bare_size(table)):
        owners.doubt(size[1], size[0], "{} could be the pack_size")
    doubtful = unexplained(table)["counts"] if lacking else []
    if roles["lead_time"]:  # a pack or minimum of 1 changes nothing
        doubtful = [column for column in doubtful if flag_of_text(column) is None]
    for column in doubtful:
        owners.doubt(column.matches("[1-9]"), column, f"{{}} could be {' or '.join(lacking)}")
    doubtful += [column for column in table.unused() if column.name in table.in_doubt]
    for column in table.unused():
        is_rival = names.role(column.name) not in (None, "sku")
        if column.name and column.filled.any() and not (is_rival or column in doubtful):
            is_open = is_numeric(column) and table.uses[column.number].mapped == OPEN
            add_attribute(table, column, placement, skus, attributes)
            table.use(column, table.role_of(column) or "", mapped=OPEN if is_open else "attribute")


def _rows_by_sku(table: Table, entries: Entries, problems: dict[str, str]) -> Owners:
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
    return Owners(table, pairs[:, 1].astype(np.int32), skus, problems)


def item_states(table: Table, today: int) -> States:
    states = States(table, "item", today)
    states.read(states.columns())
    for role, its, when in (
        *(("discontinued", "discontinued", True), ("active", "discontinued", False)),
        *(("blocked", "blocked", True), ("purchasable", "blocked", False)),
    ):
        states.flag(role, its, when)
    states.suspect_the_rest()
    return states


def _lives(owners: Owners, today: int) -> dict[str, list[bool]]:
    """By SKU, whether it is discontinued or blocked. Only the rows that it is bought by stay."""
    table, states = owners.table, item_states(owners.table, today)
    ended = states.are(*ENDED)
    for column in filter(_could_end_it, table.free()):
        table.use(column, "possible end", mapped=OPEN)
        days = read_earliest(column)
        is_past = (days > PLACEHOLDERS) & (days < today) & ~ended
        owners.doubt(is_past, column, "{} could be when it was discontinued")
    states.stop_unclear(owners, ~ended)
    is_over = np.bincount(owners.codes, ~ended) == 0
    is_gone = np.bincount(owners.codes, ~states.are("discontinued")) == 0
    told = {its for its, _, _ in states.marks} | set(ENDED if table.find("status") else ())
    lives = {"discontinued": is_gone, "blocked": is_over & ~is_gone}
    chosen = _preferred(owners, ~ended | is_over[owners.codes])
    table.keep_rows(chosen)
    owners.codes = owners.codes[chosen]
    if suppliers := table.take("supplier"):
        firsts = combinations(owners.codes, suppliers.codes)[1]
        counts = np.bincount(owners.codes[firsts], suppliers.filled[firsts])
        several = (counts > 1)[owners.codes] & ~is_over[owners.codes]
        owners.refuse(several, suppliers, "{} is one of several suppliers, and none is preferred")
    return {name: its.tolist() for name, its in lives.items() if name in told}


def _could_end_it(column: Column) -> bool:
    words = " ".join(names.words(column.name))
    is_named = re.search(_OF_AN_END, words) and not re.search(_OF_AN_OFFER, words)
    return bool(is_named) and (holds_dates(column) or not column.filled.any())


def _preferred(owners: Owners, usable: Flags) -> Flags:
    table, ranks = owners.table, np.zeros(len(usable))
    if (column := table.find("preferred")) and (flags := flag_of_text(column)) is not None:
        table.use(column, "preferred")
        ranks = (flags[column.codes] != 1) * 1.0
    elif column and (suppliers := table.find("supplier")) and suppliers is not column:
        table.use(column, "preferred")
        ranks = np.not_equal(column.cells(), suppliers.cells()) * 1.0
    elif (
        table.find("supplier")
        and len(usable) > len(owners.skus)
        and (column := table.take("priority"))
    ):
        ranks = np.nan_to_num(numbers_in(table, column), nan=np.inf)
    best = np.full(len(owners.skus), np.inf)
    np.minimum.at(best, owners.codes[usable], ranks[usable])
    return usable & (ranks == best[owners.codes])
