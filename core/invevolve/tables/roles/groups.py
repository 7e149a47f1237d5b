"""A report may state above a group of rows what holds for them, as "PO 1001 - Cancelled" does."""

import re
from collections.abc import Collection

import numpy as np

from invevolve.arrays import Flags
from invevolve.tables import names
from invevolve.tables.cells.column import Column, last_above
from invevolve.tables.cells.dates import date_in
from invevolve.tables.mapping import OPEN
from invevolve.tables.roles.stray_rows import MENTIONS_TOTAL
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.words import AGAINST, meaning, meanings_of, sense_of
from invevolve.wording import shown

_NAMES_AN_ORDER = r"^(po|(purchase )?order|bestellung)\W*\d\S* "
_SUBJECTS = {"open_orders": "order", "stock": "lot", "items": "item"}


def headed_rows(table: Table, skus: Column, known: Collection[str]) -> dict[int, str]:
    """By the number of each row below such a heading, why it gives no order."""
    if (
        not (subject := _SUBJECTS.get(table.kind))
        or not (heads := _heads(table, skus, known)).any()
    ):
        return {}
    senses = {
        (at, column): _senses(table, subject, column.text(at))
        for column in (table.columns[0], skus)
        if not names.fit("status", column.name)
        for at in np.flatnonzero(heads & column.filled & ~column.matches(MENTIONS_TOTAL)).tolist()
    }
    # A line such as "Supplier: Acme" just below a heading is a part of it.
    starts = heads & (~np.append(False, heads[:-1]) | skus.matches(_NAMES_AN_ORDER))
    # Where one heading calls its order open, another's unknown word is a status too.
    said = {at for (at, _), its in senses.items() if its}
    are_states = {"open"} in senses.values()
    causes = {
        at: f"{column.place(at)}: {shown(column.text(at))} may hold for the rows below it; "
        "give what it says a column of its own"
        for (at, column), its in senses.items()
        if its - {meanings_of(subject)[0]} or (are_states and at not in said and starts[at])
    }
    starts[list(causes)] = True
    above = last_above(starts)
    below = np.flatnonzero(np.isin(above, list(causes)) & ~heads)
    return {int(table.rows[at]): causes[above[at]] for at in below}


def _heads(table: Table, skus: Column, known: Collection[str]) -> Flags:
    """Rows about no known SKU that name an order, or that hold no quantity and little else."""
    width, first = len(table.columns), table.columns[0]
    most = width - 1 if table.kind == "open_orders" else max(width // 2, 1)
    filled = np.count_nonzero([column.filled for column in table.columns], axis=0)
    heads: Flags = (filled <= most) & (first.filled | skus.filled)
    for column in table.columns if heads.any() else ():
        heads[heads] = ~column.take(heads).matches(r"^-?\d+([.,]\d+)?$")
    if table.kind != "items":
        heads |= skus.matches(_NAMES_AN_ORDER)
    heads[heads] = [text not in known for text in skus.take(heads).cells()]
    return heads


def _senses(table: Table, subject: str, text: str) -> set[str]:
    found = {meaning(subject, part) for part in re.split(r" - |[–|:;,()\[\]]", text)}
    if subject == "order":
        found = found if any(found) else {meaning(subject, word) for word in text.split()}
        is_dated = date_in(text) and not table.find("due_date")
        found |= {OPEN} if is_dated or sense_of(subject, text) == AGAINST else set()
    return set(filter(None, found))
