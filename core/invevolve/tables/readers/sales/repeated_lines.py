"""Find the order lines that overlapping exports hold twice."""

import numpy as np
import pandas as pd

from invevolve.arrays import Flags, Ints
from invevolve.tables.cells.column import Column, combinations
from invevolve.tables.readers.entries import Entries
from invevolve.tables.roles.table import Table
from invevolve.wording import counted

_ROWS_SAMPLED = 100_000


def repeated_lines(table: Table, entries: Entries) -> Ints:
    """The copies to leave out. The last copy stays, as it has the newest status.

    A till can ring up two equal lines, so a repeat alone proves nothing. It takes a line number
    that repeats too, or days on which every line does.
    """
    order, asked, placement = table.find("order"), table.options.repeats, entries.placement
    line = table.take("line") if order else None
    nothing = np.zeros(0, dtype=np.int64)
    if asked != "once" and (asked or order is None):
        return nothing
    keys = [column for column in (order, line) if column]
    # An overlap holds all SKUs, so in a large table a few of them tell whether there is one.
    few = np.flatnonzero(placement.owner <= len(entries.skus) * _ROWS_SAMPLED // len(table.rows))
    if asked is None and len(_lines(entries, keys, few)[1]) == len(few):
        return nothing
    rows = np.flatnonzero(np.nan_to_num(entries.quantity) != 0)
    if order and asked is None:
        rows = rows[order.filled[rows]]
    codes, firsts = _lines(entries, keys, rows)
    copies = np.bincount(codes)
    later = pd.Series(codes).groupby(codes).cumcount(ascending=False).to_numpy()
    if asked or line:
        dropped = later > 0
    else:
        dropped = later >= -(-copies // _exports(placement.period[rows[firsts]], copies))[codes]
    if dropped.any():
        table.warn(
            f"repeated order lines, as from overlapping exports: {counted(dropped.sum(), 'row')} "
            f"left out, the first at row {table.rows[rows[dropped.argmax()]]}; "
            "--repeats sum keeps them"
        )
    if (kept := (later > 0) & ~dropped).any():
        table.warn(
            f"repeated order lines: {counted(kept.sum(), 'row')} with the order, SKU and quantity "
            f"of another counted too, the first at row {table.rows[rows[kept.argmax()]]}; if "
            "exports overlap, give --repeats once"
        )
    return rows[dropped]


def _lines(entries: Entries, keys: list[Column], rows: Ints) -> tuple[np.ndarray, Ints]:
    placement = entries.placement
    texts = [c.texts.take(c.codes[rows]).dictionary_encode().indices.to_numpy() for c in keys]
    return combinations(
        placement.owner[rows], placement.period[rows], entries.quantity[rows], *texts
    )


def _exports(period: np.ndarray, copies: Ints) -> Ints:
    """For each distinct line, in how many exports its day is."""
    least = np.full(period.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(least, period, copies)
    doubled: Flags = least[period] > 1
    by_chance = (copies[~doubled] > 1).mean() if not doubled.all() else 0.0
    is_overlap = doubled.sum() >= 2 and by_chance ** doubled.sum() * len(least) < 0.01
    # On a day with few lines, all of them can repeat by chance.
    lines = np.bincount(period, minlength=len(least))[period]
    telling = doubled & (by_chance**lines < 0.01)
    return np.where(telling & is_overlap, least[period], 1)
