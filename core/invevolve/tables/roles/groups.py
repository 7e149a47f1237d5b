"""A report may state above a group of rows what holds for them, as "PO 1001 - Cancelled" does."""

import re
from collections.abc import Collection

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Column, last_above
from invevolve.tables.cells.dates import date_in
from invevolve.tables.roles.stray_rows import MENTIONS_TOTAL
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.words import AGAINST, meaning, meanings_of, sense_of
from invevolve.wording import shown

_SUBJECTS = {"open_orders": "order", "stock": "lot", "items": "item"}


def headed_rows(table: Table, skus: Column, known: Collection[str]) -> dict[int, str]:
    """By the number of each row below such a heading, why it gives no order."""
    heads = sum(column.filled * 1 for column in table.columns) <= max(len(table.columns) / 2, 1)
    if table.kind not in _SUBJECTS or not heads.any():
        return {}
    heads[heads] = [text not in known for text in skus.take(heads).cells()]
    for column in table.columns[1:]:
        heads[heads] = ~column.take(heads).matches(r"^\d{1,4}([.,]\d+)?$")
    causes = {
        at: f"{column.place(at)}: {shown(column.text(at))} may hold for the rows below it; "
        "give what it says a column of its own"
        for column in (table.columns[0], skus)
        if not names.fit("status", column.name)
        for at in np.flatnonzero(heads & column.filled).tolist()
        if _tells(table, column.text(at))
    }
    above = last_above(heads)
    below = np.flatnonzero(np.isin(above, list(causes)) & ~heads)
    return {int(table.rows[at]): causes[above[at]] for at in below}


def _tells(table: Table, text: str) -> bool:
    subject = _SUBJECTS[table.kind]
    if re.search(MENTIONS_TOTAL, text, re.I):
        return False
    if subject == "order" and date_in(text) and not table.find("due_date"):
        return True
    read = {meaning(subject, part) for part in re.split(r" - |[–|:;,()\[\]]", text)} - {None}
    if subject == "order" and not read:
        read = {meaning(subject, word) for word in text.split()} - {None}
    is_stopped = " " in text and sense_of(subject, text) == AGAINST
    return is_stopped or bool(read - {meanings_of(subject)[0]})
