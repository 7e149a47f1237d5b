"""Leave out the rows of a report that are not data: totals, units, footers, repeated headers."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from invevolve.arrays import Flags
from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.dates import looks_like_date
from invevolve.tables.cells.numerals import is_numeric
from invevolve.tables.cells.units import known_unit
from invevolve.tables.roles.table import Table
from invevolve.wording import counted, shown

MENTIONS_TOTAL = (
    r"\b((sub)?totals?|totale|totaal|sum|summe|gesamt\w*|average|avg)\b|итого|合计|合計"
)
_DATE_UNIT = re.compile(r"[(\[].*|[ymdjt\W]*|date|days?|text|utc", re.I)
_LONGEST_FOOTER = 20


def take_unit_row(table: Table) -> None:
    """A first row that names units above numbers belongs to the header."""
    texts = [column.text(0) for column in table.columns] if len(table.rows) > 1 else []
    if any(re.search(r"\d", text) for text in texts) or not any(map(known_unit, texts)):
        return
    rest = np.arange(len(table.rows)) > 0
    units = [(c.take(rest), text) for c, text in zip(table.columns, texts, strict=True)]
    if any(known_unit(text) and c.filled.any() and is_numeric(c) for c, text in units):
        table.columns = [replace(column, unit=text) for column, text in units]


def drop_undated_rows(table: Table, dates: Column, skus: Column | None) -> None:
    """Any other row without a date is left in, to be reported as an error."""
    worded = dates.matches(r"^$|[^\d\WTZ]|[^\dZ]$|^[TZ]")
    totals = np.zeros_like(worded)
    stray = _footer(table)
    if worded.any():
        own = dates.take(worded)
        totals[worded] = own.matches(MENTIONS_TOTAL)
        stray[worded] |= own.matches(rf"^(#.*\pL|\Q{dates.name}\E$)" if dates.name else "^#.*\\pL")
        stray &= ~dates.matches(r"^#[A-Z/0]+[!?]?$")
        undated = worded & ~dates.matches(r"\d")
        for column in table.columns if undated.any() else ():
            totals[undated] |= column.take(undated).matches(MENTIONS_TOTAL)
        if skus:
            totals |= ~dates.filled & ~skus.filled
        totals[-1] |= not dates.text(-1) and not (skus and skus.text(-1))
        if _DATE_UNIT.fullmatch(dates.text(0)):
            stray[0] |= not any(re.search(r"\d", column.text(0)) for column in table.columns)
    drop_reported(table, totals | stray)


def drop_total_rows(table: Table, skus: Column, known: Collection[str] = ()) -> None:
    """For a table with rows by SKU. A row about a `known` SKU always stays."""
    stray = skus.matches(names.TOTAL) | (_footer(table) & (len(table.columns) > 1))
    stray |= skus.matches(rf"^\Q{skus.name}\E$") & bool(skus.name)
    stray[stray] = [text not in known for text in skus.take(stray).cells()]
    unnamed = ~skus.filled
    for column in table.columns if unnamed.any() else ():
        stray[unnamed] |= column.take(unnamed).matches(MENTIONS_TOTAL)
    drop_unnamed_rows(table, skus, stray)


def drop_unnamed_rows(table: Table, skus: Column, stray: Flags | None = None) -> None:
    stray = np.zeros(len(table.rows), dtype=bool) if stray is None else stray
    unnamed = ~skus.filled & ~stray
    if unnamed.all():
        skus.refuse(unnamed, f"the {table.subject} is empty")
    if unnamed.any():
        table.warn(
            f"{counted(unnamed.sum(), 'row')} without a {table.subject} left out, "
            f"the first at row {table.rows[unnamed.argmax()]}"
        )
        table.drop_rows(unnamed)
    drop_reported(table, stray[~unnamed])


def drop_reported(table: Table, stray: Flags) -> None:
    if not stray.any():
        return
    if stray.all():
        raise table.missing("there are no rows of data below the header")
    at = stray.argmax()
    text = next(filter(None, (column.text(at) for column in table.columns)), "")
    table.warn(
        f"{counted(stray.sum(), 'row')} of totals or remarks left out, "
        f"the first at row {table.rows[at]} ({shown(text)})"
    )
    table.drop_rows(stray)


def usable_rows(table: Table, usable: Mapping[str, Flags]) -> Flags:
    """For a table that is only evidence. Each key says why the other rows are left out."""
    kept = np.ones(len(table.rows), dtype=bool)
    for cause, rows in usable.items():
        if (lost := kept & ~rows).any():
            first = table.rows[lost.argmax()]
            table.warn(f"{counted(lost.sum(), 'row')} left out, {cause}; the first is row {first}")
        kept &= rows
    return kept


def _footer(table: Table) -> Flags:
    """The last rows, if each has words in just one cell."""
    footer = np.zeros(len(table.rows), dtype=bool)
    for at in range(len(footer) - 1, max(len(footer) - 1 - _LONGEST_FOOTER, 0), -1):
        texts = [text for column in table.columns if (text := column.text(at))]
        if len(texts) != 1 or looks_like_date(texts[0]) or re.fullmatch(r"[\d\W]*\d", texts[0]):
            break
        footer[at] = True
    return footer
