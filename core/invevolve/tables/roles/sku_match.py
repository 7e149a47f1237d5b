"""Match the rows of another table to the SKUs of the sales."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc

from invevolve.cohort.item import UNDESCRIBED, Item
from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.named_columns import ROLES
from invevolve.tables.roles import stray_rows
from invevolve.tables.roles.documents import complete_documents
from invevolve.tables.roles.groups import headed_rows
from invevolve.tables.roles.table import Table
from invevolve.wording import listed, shown

STORE_JOINER = "@"

_CODE_PLACES = [
    re.compile(form)
    for form in (
        *(r"\[(.+?)\] ", r"(\S+)(?: [-–|]|:) ", r".+ [(\[](\S+)[)\]]$"),
        *(r"([\w.-]*\d[\w.-]*)[ /]\(?[^\W\d]{3}", r".+(?: [-–|] |:)(\S*\d\S*)$"),
    )
]

Parts = Mapping[str, tuple[str, str]]
"""Each SKU's item and store. The store is empty if the sales name none."""


@dataclass(frozen=True)
class Key:
    """What some rows are about: no SKU of the sales, one, or an item's SKU in every store.

    `name` is what the SKU would be called, and `spelled` the table's spelling if that differs.
    """

    name: str
    skus: tuple[str, ...] = ()
    spelled: str = ""


def match_rows(table: Table, parts: Parts) -> tuple[Codes, list[Key]]:
    """Each row's place among the keys. Rows without a SKU, such as totals, are dropped first."""
    labels = {*parts, *(item for item, _ in parts.values())}
    shops = {store for _, store in parts.values()} - {""}
    key_column(table, "sku", labels)
    table.headed = headed_rows(table, table.find("sku") or table.columns[0], labels)
    complete_documents(table)
    stray_rows.drop_total_rows(table, table.require("sku"), labels)
    items = table.require("sku")
    stores = key_column(table, "store", shops) if shops else None
    is_joined = any(sku != item for sku, (item, _) in parts.items())
    if not parts and (stores := table.take("store")):
        is_joined = len(combinations(items.codes, stores.codes)[1]) > len(items.texts)
        stores = stores if is_joined else None
    codes, rows = combinations(items.codes, stores.codes if stores else items.codes)
    places = stores.take(rows).cells() if stores else [""] * len(rows)
    pairs = list(zip(items.take(rows).cells(), places, strict=True))
    item_of = _respellings(table, {item for item, _ in pairs}, labels)
    store_of = _respellings(table, {store for _, store in pairs}, shops)
    served: dict[tuple[str, str], list[str]] = defaultdict(list)
    for sku, (item, store) in parts.items():
        for pair in {(sku, ""), (sku, store), (item, store), (item, "")}:
            served[pair].append(sku)
    keys = []
    for spelled, shop in pairs:
        item, store = item_of.get(spelled, spelled), store_of.get(shop, shop)
        skus = tuple(served.get((item, store), ()))
        # Stock in a store without sales is not that of the SKU that sells elsewhere.
        is_placed = store and (is_joined or item in labels or store not in shops)
        name = skus[0] if len(skus) == 1 else item + (STORE_JOINER + store if is_placed else "")
        keys.append(Key(name, skus, spelled if spelled != item else ""))
    if parts and not any(key.skus for key in keys):
        raise InputError(
            f"{table.source}: none of its SKUs ({listed([key.name for key in keys], 3)}) is in "
            f"the sales ({listed(list(parts), 3)}); {table.option('sku')} names their column"
        )
    return codes, keys


def parts_of(skus: Iterable[str], items: Mapping[str, Item]) -> Parts:
    """From the items that reading the sales gave, or else from names such as `tea@North`."""
    parts = {}
    for sku in skus:
        item, _, store = sku.rpartition(STORE_JOINER) if STORE_JOINER in sku else (sku, "", "")
        known = items.get(sku, UNDESCRIBED)
        if known.product and known.store is not None and sku.startswith(known.product):
            item, store = known.product, known.store
        parts[sku] = (item, store)
    return parts


def plain_spelling(label: str) -> str:
    """Without what spreadsheets and typists change.

    >>> plain_spelling("00101") == plain_spelling("101.0"), plain_spelling("Tea  3")
    (True, 'tea 3')
    """
    plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"^0+(?=.)|\.0?$", "", plain)


def key_column(table: Table, role: str, labels: Collection[str]) -> Column | None:
    """The column that holds the most of `labels`. One named for the role has a head start."""
    if not labels:
        return None
    named = table.candidates(role)
    others = [] if table.said_to_be(role) else [c for c in table.free() if _may_be_key(table, c)]
    exact = pa.array(list(labels), pa.large_string())
    held = pc.is_in(named[0].texts, exact) if named else None
    if held and (held.true_count == len(labels) or (not held.false_count and len(named) == 1)):
        table.use(named[0], role)
        return named[0]
    plain = cache(lambda: {plain_spelling(label) for label in labels})

    def score(column: Column) -> int:
        known = pc.is_in(column.texts, exact)
        found: int = known.true_count
        strange = column.texts.filter(pc.invert(known)).to_pylist() if column in named else []
        found += sum(any(plain_spelling(c) in plain() for c in _codes_in(t)) for t in strange)
        if column in named:
            return 2 * found
        # Small numbers are SKUs or stores only by chance.
        return 0 if column.sample.matches(r"^\d{1,3}$").all() else found

    scores = {column: score(column) for column in (*named, *others)}
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or not scores[best]:
        return None
    if named and best is not named[0]:
        table.leave_out(named[0], "it does not match the sales")
        table.warn(
            f"{role} is column {shown(best.name)}, which matches the sales, not "
            f"{shown(named[0].name)}; {table.option(role)} changes that"
        )
    table.use(best, role)
    return best


def _may_be_key(table: Table, column: Column) -> bool:
    roles = set(ROLES[table.kind]) - {"sku", "store", "bin"}
    return not any(names.fit(role, column.name) for role in roles)


def _codes_in(label: str) -> list[str]:
    """
    >>> [_codes_in(label)[1:] for label in ("[101] Tea", "101 Tea", "Tea - 101", "Tea")]
    [['101'], ['101'], ['Tea', '101'], []]
    """
    found = (form.match(label) for form in _CODE_PLACES)
    return list(dict.fromkeys([label, *(parts[1] for parts in found if parts)]))


def _respellings(table: Table, found: set[str], labels: set[str]) -> dict[str, str]:
    """Spellings such as 101 for 00101, where nothing else could be meant."""
    strange = sorted(found - labels - {""})
    alike = defaultdict(list)
    for label in labels if strange else ():
        for code in _codes_in(label):
            alike[plain_spelling(code)].append(label)
    coded = Counter(code for text in strange for code in _codes_in(text)[1:])
    # A table that kept the zeros of other SKUs did not lose them from this one.
    kept_zeros = all(any(re.match(r"0\d", text) for text in side) for side in (found, labels))
    same: dict[str, str] = {}
    apart: dict[str, str] = {}
    for text in strange:
        if code := next((code for code in _codes_in(text) if code in labels), ""):
            # Two names with one code, or one beside the bare code, may be variants of it.
            (same if coded[code] == 1 and code not in found else apart)[text] = code
        elif twins := alike.get(plain_spelling(text)):
            code = next(c for c in _codes_in(twins[0]) if plain_spelling(c) == plain_spelling(text))
            lost_zeros = text != code and "0" in (text[0], code[0])
            is_sure = len(twins) == 1 and not (lost_zeros and (kept_zeros or twins[0] in found))
            (same if is_sure else apart)[text] = min(twins)
    for pairs, outcome in ((same, "taken for it"), (apart, "kept apart")):
        if pairs:
            text, label = next(iter(pairs.items()))
            more = f" (and {len(pairs) - 1:,} more alike)" if len(pairs) > 1 else ""
            table.warn(
                f"{shown(text)} looks like {shown(label)} in the sales, and was {outcome}{more}; "
                "export that column as text, spelled as in the sales"
            )
    return same
